/* Measures each step on QEMU's mps2-an386. The linker's --wrap sends the calls through here. */
#include <stdio.h>

#include "pulse.h"

#define SYSTICK ((volatile uint32_t *)0xe000e010)
enum { CONTROL, RELOAD, VALUE, TICK_MASK = 0xffffff, PAINTED_WORDS = 4096 };
#define PAINT 0xdeadbeefu

static uint32_t most_ticks, most_stack_words;

void __real_pulse_step(pulse_state *, const float *, const float *, pulse_output *);

void __wrap_pulse_step(pulse_state *state, const float *ppg, const float *acc, pulse_output *out) {
  volatile uint32_t *top;
  __asm__ volatile("mov %0, sp" : "=r"(top));
  for (int word = 1; word <= PAINTED_WORDS; word++) top[-word] = PAINT;

  const uint32_t start = SYSTICK[VALUE];
  __real_pulse_step(state, ppg, acc, out);
  const uint32_t ticks = (start - SYSTICK[VALUE]) & TICK_MASK;

  uint32_t words = PAINTED_WORDS;
  while (*(top - words) == PAINT) words--;
  if (ticks > most_ticks) most_ticks = ticks;
  if (words > most_stack_words) most_stack_words = words;
}

int __real_main(void);

int __wrap_main(void) {
  SYSTICK[RELOAD] = TICK_MASK;
  SYSTICK[CONTROL] = 5; /* Count the processor's clock, without an interrupt. */

  /* A loop of a million instructions tells how many there are to a tick. */
  uint32_t turns = 500000;
  const uint32_t start = SYSTICK[VALUE];
  __asm__ volatile("1: subs %0, #1\n bne 1b" : "+r"(turns) : : "cc");
  const uint32_t million_ticks = (start - SYSTICK[VALUE]) & TICK_MASK;

  const int status = __real_main();
  const uint32_t figures[] = {most_ticks, million_ticks, 4 * most_stack_words, sizeof(pulse_state)};
  FILE *file = fopen("figures.u32", "wb");
  return status || !file || fwrite(figures, sizeof figures, 1, file) != 1 || fclose(file);
}
