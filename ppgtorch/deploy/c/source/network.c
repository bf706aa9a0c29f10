/* ---- The network and its hidden Markov model (methods/tracker/network.py, functional/markov.py) ---- */

/* Makes the ReLU of the hidden layer the next convolution's input. */
static void activate(tracker_work *work) {
  for (int cell = 0; cell < CELLS; cell++)
    for (int i = 0; i < WIDTH; i++)
      work->input[i][MARGIN + cell] = larger(work->hidden[cell * WIDTH + i], 0);
}

/* Shifts, scales and tilts each channel over the rates, by what the window shows as a whole. */
static void modulate(tracker_work *work, const Layer *first, const Layer *last, bool valid) {
  /* A network that is not modulated gives the shifts alone, and the zeros change nothing. */
  float summary[2 * WIDTH + CONTEXT + 1], outputs[3 * WIDTH] = {0};
  activate(work);
  for (int i = 0; i < WIDTH; i++) {
    summary[i] = mean(work->input[i] + MARGIN, CELLS);
    summary[WIDTH + i] = 0.3f * maximum(work->input[i] + MARGIN, CELLS);
  }
  memcpy(summary + 2 * WIDTH, work->context, sizeof work->context);
  summary[2 * WIDTH + CONTEXT] = 1; /* The causal mode. */
  perceptron(first, last, summary, outputs);
  for (int i = 0; i < WIDTH; i++) {
    const float bias = valid ? outputs[i] : EMPTY_BIAS, gain = 2 * sigmoid(outputs[WIDTH + i]);
    for (int cell = 0; cell < CELLS; cell++) {
      float *hidden = work->hidden + cell * WIDTH + i;
      const float position = (float)cell * (2.0f / (CELLS - 1)) - 1;
      *hidden = bias + gain * *hidden + outputs[2 * WIDTH + i] * position;
    }
  }
}

/* The window by itself, with what the front end knows of it as a whole. */
static void describe(tracker_work *work, bool valid) {
  fill(work->hidden, CELLS * WIDTH, 0);
  convolve(&STEM, work, work->hidden);
  modulate(work, &CONTEXT_FIRST, &CONTEXT_LAST, valid);
}

/* Swaps the activations in `work->input` with those of an earlier window, which are in 16 bits. */
static void exchange_history(tracker_state *state, int slot) {
  for (int i = 0; i < WIDTH; i++) {
    float *active = state->work.input[i] + MARGIN;
    const float old_scale = state->history_scale[slot][i];
    const float scale = larger(maximum(active, CELLS), 1e-20f) / UINT16_MAX;
    for (int cell = 0; cell < CELLS; cell++) {
      const float earlier = old_scale * (float)state->history[slot][i][cell];
      state->history[slot][i][cell] = (uint16_t)smaller(active[cell] / scale + 0.5f, UINT16_MAX);
      active[cell] = earlier;
    }
    state->history_scale[slot][i] = scale;
  }
}

/* Lets the window see earlier ones. Each block's history is a ring of `delay` slots. */
static void relate(tracker_state *state) {
  tracker_work *work = &state->work;
  for (int number = 0, first_slot = 0; number < BLOCK_COUNT; number++) {
    const Block *block = &BLOCKS[number];
    activate(work);
    convolve(block->now, work, work->hidden);
    if (!block->delay) continue;
    exchange_history(state, first_slot + state->oldest[number]);
    convolve(block->past, work, work->hidden);
    state->oldest[number] = (state->oldest[number] + 1) % block->delay;
    first_slot += block->delay;
  }
}

/* One step of the forward pass. The transition depends only on the distance, off its diagonal. */
static void update_belief(tracker_state *state, bool valid) {
  float evidence[RATES] = {0}, next[RATES];
  activate(&state->work);
  if (valid) convolve(&LIKELIHOOD, &state->work, evidence);
  const float strongest = maximum(evidence, RATES);
  for (int rate = 0; rate < RATES; rate++) {
    const float moved = dot(state->belief, TRANSITION + RATES - 1 - rate, RATES);
    const float likelihood = expf(larger(evidence[rate] - strongest, LEAST_LOG_LIKELIHOOD));
    next[rate] = (moved + STAYING[rate] * state->belief[rate]) * likelihood;
  }
  multiply(next, RATES, 1 / sum(next, RATES));
  memcpy(state->belief, next, sizeof next);
}

/* Places the rate between the HMM's states: a probability for each of the fine rates. */
static void refine(tracker_state *state, float *probability, float *embedding) {
  tracker_work *work = &state->work;
  const float *belief = state->belief;
  float log_belief[RATES], gates[WIDTH + 1] = {0};
  for (int rate = 0; rate < RATES; rate++) {
    log_belief[rate] = logf(belief[rate] + 1e-6f);
    float cues[2 + THRESHOLD_COUNT] = {4 * belief[rate], 0.2f * log_belief[rate] + 1};
    for (int i = 0; i < THRESHOLD_COUNT; i++) cues[2 + i] = 3 * work->nearness[rate][i];
    set_input(work, rate, cues, 2 + THRESHOLD_COUNT);
  }
  convolve(&BELIEF_CONVOLUTION, work, work->hidden);
  activate(work);
  fill(embedding, WIDTH, 0);
  for (int i = 0; i < WIDTH; i++)
    for (int cell = 0; cell < CELLS; cell++)
      embedding[i] += (belief[2 * cell] + belief[2 * cell + 1]) * work->input[i][MARGIN + cell];

  perceptron(&GATE_FIRST, &GATE_LAST, embedding, gates);
  const float sharpness = 2 * sigmoid(gates[0]);
  for (int i = 0; i < WIDTH; i++)
    multiply(work->input[i] + MARGIN, CELLS, 2 * sigmoid(gates[i + 1]));
  fill(probability, FINE_RATES, 0);
  convolve(&HEAD, work, probability);
  for (int fine = 0; fine < FINE_RATES; fine++) {
    const int rate = fine / 2, other = fine % 2 ? rate + (rate < RATES - 1) : rate - (rate > 0);
    probability[fine] += sharpness * (0.75f * log_belief[rate] + 0.25f * log_belief[other]);
  }
  softmax(probability, FINE_RATES);
}

/* The rate in bpm below which this much of the probability lies. */
static float quantile(const float *probability, float level) {
  int fine = 0;
  while (fine < FINE_RATES - 1 && level > probability[fine]) level -= probability[fine++];
  const float within = clamp(level / larger(probability[fine], 1e-12f), 0, 1);
  return FINE_LOW_BPM - 0.5f + (float)fine + within;
}

/* One side of the interval, with the model's calibration. */
static float calibrated(float side_bpm) {
  const float unblurred = square(side_bpm) - square(BLUR_BPM);
  return sqrtf(larger(unblurred, square(LEAST_SIDE * side_bpm))) + MARGIN_BPM;
}
