/* ---- What the network is fed (methods/tracker/{planes,front_end}.py) ---- */

static void remember_level(tracker_state *state, int signal, float level, bool valid) {
  *advance(state->levels[signal], LEVELS, 1) = level;
  *advance(state->were_valid[signal], LEVELS, 1) = valid ? 1 : 0;
}

static void remember_levels(tracker_state *state) {
  const tracker_work *work = &state->work;
  bool any_alive = false;
  for (int c = 0; c < CHANNELS; c++) {
    remember_level(state, c, work->level[c], work->alive[c]);
    any_alive = any_alive || work->alive[c];
  }
  remember_level(state, CHANNELS, work->level[CHANNELS], any_alive);
  const float effort = 0.4f * logf(1 + work->amplitude_g / LIGHT_MOTION_G);
  *advance(state->effort, LEVELS_KEPT, 1) = any_alive ? effort : 0;
}

/* A signal's log amplitude over a recent window's, the last 16 s and the quietest of late. */
static void find_loudness(const tracker_state *state, int signal, float *cues) {
  float rise[LEVELS_KEPT];
  find_rises(state, signal, rise);
  cues[0] = 2 * tanhf(2 * rise[LEVELS_KEPT - LEVEL_LAG]);
  cues[1] = 2 * tanhf(1.5f * mean(rise + LEVELS_KEPT - 8, 8));
  cues[2] = 2 * tanhf(0.7f * maximum(rise, LEVELS_KEPT));
}

/* What is known of the window as a whole. `fraction` is each channel's part in a mean. */
static void find_context(tracker_state *state, const float *fraction, float motion_weight) {
  float *context = state->work.context, own[3], motion[3];
  find_loudness(state, CHANNELS, motion);
  fill(context, CONTEXT, 0);
  for (int c = 0; c < CHANNELS; c++) {
    find_loudness(state, c, own);
    for (int i = 0; i < STATISTICS; i++) context[i] += fraction[c] * state->work.statistics[c][i];
    for (int i = 0; i < 3; i++) context[STATISTICS + i] += fraction[c] * own[i];
    const float weight = fraction[c] * count_weight(&state->work, c);
    for (int i = 0; i < PAIRING_LAGS; i++)
      context[CONTEXT - PAIRING_LAGS + i] += weight * state->work.pairing[c][i];
  }
  memcpy(context + STATISTICS + 3, motion, sizeof motion);
  context[STATISTICS + 6] = motion_weight;
  context[STATISTICS + 7] = mean(state->were_valid[CHANNELS] + LEVELS - 8, 8);
  for (int i = 0; i < EFFORT_COUNT; i++) {
    const int last = EFFORT_WINDOWS[i];
    const float seen = sum(state->were_valid[CHANNELS] + LEVELS - last, last);
    context[STATISTICS + 8 + i] = sum(state->effort + LEVELS_KEPT - last, last) / larger(seen, 1);
  }
}

/* The amplitude of the channels' weighted power in one bin. */
static float pooled(float spectra[CHANNELS][BINS], int bin, const float *weight) {
  float total = 0;
  for (int c = 0; c < CHANNELS; c++) total += weight[c] * spectra[c][bin];
  return sqrtf(total + 1e-6f);
}

static float weakest_channel(const tracker_work *work, int rate) {
  float least = 4;
  for (int c = 0; c < CHANNELS; c++)
    least = smaller(least, in_range(work->levelled[c])[rate] + larger(4 - 8 * work->weight[c], 0));
  return sqrtf(least + 1e-6f);
}

static float compressed(float amplitude) { return 0.25f * logf(amplitude + 0.01f) + 0.6f; }

/* A wide spectrum over its moving average, at a frequency that falls on a bin. */
static float local_contrast(const float *amplitude, int bpm) {
  const int middle = (bpm - FLOOR_BPM) / STEP_BPM;
  float total = 0;
  for (int bin = middle - CONTRAST_BINS / 2; bin <= middle + CONTRAST_BINS / 2; bin++)
    total += amplitude[bin < 0 ? 0 : bin < BINS ? bin : BINS - 1];
  return 0.25f * amplitude[middle] / (total / CONTRAST_BINS + 0.01f);
}

/* Whether a rate is near each counted one, and on which side of the last it lies. */
static void count_planes(tracker_work *work, int rate, const float *fraction, float *planes) {
  float side = 0;
  for (int i = 0; i < THRESHOLD_COUNT; i++) {
    float nearness = 0;
    side = 0.2f;
    for (int c = 0; c < CHANNELS; c++) {
      const float offset_bpm = (float)(LOW_BPM + STEP_BPM * rate) - 60 * work->counted_hz[c][i];
      const float weight = fraction[c] * count_weight(work, c);
      nearness += larger(NEAR_BPM - fabsf(offset_bpm), 0) * weight * (0.7f / NEAR_BPM);
      side += clamp(offset_bpm, -FAR_BPM, FAR_BPM) * weight * (0.2f / FAR_BPM);
    }
    planes[i] = work->nearness[rate][i] = nearness;
  }
  planes[THRESHOLD_COUNT] = side;
}

/* The first layer's input: each spectrum at each candidate rate and at its multiples. */
static void find_planes(tracker_work *work, const float *fraction) {
  float *raw = work->pooled[0], *cleaned = work->pooled[1], *level = work->pooled[2];
  float *motion = work->pooled[3], peakiness[CHANNELS];
  for (int bin = 0; bin < BINS; bin++) {
    raw[bin] = pooled(work->raw, bin, fraction);
    cleaned[bin] = pooled(work->residual, bin, fraction);
    level[bin] = pooled(work->levelled, bin, fraction);
    motion[bin] = sqrtf(work->motion[bin] + 1e-6f);
  }
  for (int c = 0; c < CHANNELS; c++)
    peakiness[c] = square(mean_square(in_range(work->levelled[c]), RATES)) * work->weight[c];
  multiply(peakiness, CHANNELS, 1 / (sum(peakiness, CHANNELS) + 1e-12f));

  for (int rate = 0; rate < RATES; rate++) {
    const float bpm = (float)(LOW_BPM + STEP_BPM * rate);
    float planes[PLANES] = {
        at(raw, bpm / 2),
        at(raw, bpm),
        at(raw, 2 * bpm),
        at(cleaned, bpm / 2),
        at(cleaned, bpm),
        at(cleaned, 2 * bpm),
        at(motion, bpm / 2),
        at(motion, bpm),
        at(motion, 2 * bpm),
        at(level, bpm),
        at(level, 2 * bpm),
        at(level, 3 * bpm),
        at(level, bpm / 3),
        comb(level, rate),
        at(motion, bpm / 3),
        comb(motion, rate),
        pooled(work->levelled, FIRST_RATE_BIN + rate, peakiness),
        weakest_channel(work, rate),
        pooled(work->halves, rate, fraction),
        pooled(work->halves, RATES + rate, fraction),
        compressed(at(cleaned, bpm)),
        compressed(at(motion, bpm)),
        (float)rate / (RATES - 1) - 0.5f,
        local_contrast(level, (int)bpm),
        local_contrast(level, 2 * (int)bpm),
    };
    count_planes(work, rate, fraction, planes + SPECTRAL_PLANES);
    for (int i = 0; i < PLANES; i++) planes[i] = 4 * planes[i] - 0.8f;
    set_input(work, rate, planes, PLANES);
  }
}

static void find_features(tracker_state *state, float motion_weight) {
  tracker_work *work = &state->work;
  float fraction[CHANNELS];
  for (int c = 0; c < CHANNELS; c++) describe_channel(work, c, motion_weight);
  remember_levels(state);
  weigh_channels(state);
  memcpy(fraction, work->weight, sizeof fraction);
  multiply(fraction, CHANNELS, 1 / larger(sum(fraction, CHANNELS), 1));
  find_context(state, fraction, motion_weight);
  find_planes(work, fraction);
}
