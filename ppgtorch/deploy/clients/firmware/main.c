/* A firmware's main loop around $header, from `ppgtorch export`. Supply the three functions below. */
#include <stddef.h>

#include "$header"

/* Sleeps until the sensor's FIFO has `samples` new samples, and copies them out, one row after the
 * other. The FIFO fills on while a step is computed. */
void read_ppg(float *rows, int samples);
void read_acc(float *rows, int samples);
void show_heart_rate(int bpm); /* 0 for none. */

static tracker_state state;
static float ppg[TRACKER_CHANNELS * TRACKER_SAMPLES];

int main(void) {
  tracker_init(&state);
  for (;;) {
    tracker_output out;
    read_ppg(ppg, TRACKER_SAMPLES);
#if TRACKER_ACC_AXES
    static float acc[TRACKER_ACC_AXES * TRACKER_ACC_SAMPLES];
    read_acc(acc, TRACKER_ACC_SAMPLES);
    tracker_step(&state, ppg, acc, &out);
#else
    tracker_step(&state, ppg, NULL, &out);
#endif
    show_heart_rate(out.usable ? (int)(out.hr_bpm + 0.5f) : 0);
  }
}
