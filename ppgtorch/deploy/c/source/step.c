/* ---- A step (methods/tracker/method.py, methods/tracker/notes.py) ---- */

static int choose_note(const tracker_state *state, const float *out_of_range, bool usable) {
  int left_out = 0;
  if (out_of_range[0] > 0) return TOO_SLOW;
  if (out_of_range[1] > 0) return TOO_FAST;
  for (int c = 0; c < CHANNELS; c++) {
    if (state->work.weight[c] > 0) continue;
    if (c < NAMED_CHANNELS) left_out |= 1 << c;
    else if (!left_out) return LATER_CHANNEL;
  }
  if (left_out) return left_out - 1;
  const bool unused = mean(state->motion_weights, MOTION_WINDOWS) < LEAST_MOTION;
  return AXES && unused && !usable ? ACCELEROMETER : -1;
}

static void report(tracker_state *state, float motion_weight, tracker_output *out) {
  float probability[FINE_RATES], embedding[WIDTH], out_of_range[2] = {0};
  refine(state, probability, embedding);
  const float median = quantile(probability, QUANTILES[1]);
  const float low = median - calibrated(median - quantile(probability, QUANTILES[0]));
  const float high = median + calibrated(quantile(probability, QUANTILES[2]) - median);
  if (!is_worn(state, high - low, motion_weight)) return;
  perceptron(&RANGE_FIRST, &RANGE_LAST, embedding, out_of_range);
  const bool inside = high < HIGH_BPM && maximum(out_of_range, 2) <= 0;
  const bool usable = inside && high - low <= USABLE_WIDTH_BPM;
  *out = (tracker_output){median, low, high, usable, choose_note(state, out_of_range, usable), true};
}

void tracker_init(tracker_state *state) {
  memset(state, 0, sizeof *state);
  fill(state->belief, RATES, 1.0f / RATES);
  fill(state->motion_weights, MOTION_WINDOWS, 1);
  state->credit = FIRST_CREDIT;
}

void tracker_step(tracker_state *state, const float *ppg, const float *acc, tracker_output *out) {
  tracker_work *work = &state->work;
  float motion_weight = 0;
  *out = (tracker_output){NAN, NAN, NAN, false, -1, false};
  for (int c = 0; c < CHANNELS; c++)
    memcpy(advance(state->ppg[c], WINDOW, HOP), ppg + c * HOP, HOP * sizeof(float));
#if AXES
  for (int axis = 0; axis < AXES; axis++) take_axis(state, axis, acc ? acc + axis * ACC_HOP : NULL);
#else
  (void)acc;
#endif
  if (state->steps < WARM_UP_STEPS) {
    state->steps++;
    return;
  }

  for (int c = 0; c < CHANNELS; c++) condition_ppg(state->ppg[c], work, c);
#if AXES
  motion_weight = weigh_motion(work, condition_acc(state));
  work->amplitude_g *= motion_weight;
#endif
  *advance(state->motion_weights, MOTION_WINDOWS, 1) = motion_weight;
  find_features(state, motion_weight);

  const bool valid = maximum(work->weight, CHANNELS) > 0;
  describe(work, valid);
  relate(state);
  if (MODULATED) modulate(work, &LATE_CONTEXT_FIRST, &LATE_CONTEXT_LAST, valid);
  update_belief(state, valid);
  if (valid) report(state, motion_weight, out);
}
