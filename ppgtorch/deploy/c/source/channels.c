/* ---- What each channel shows (functional/counting.py, methods/tracker/front_end.py) ---- */

#define SLOPES (LENGTH - 2)
#define MAXIMA (LENGTH - 4)

/* How much of a signal's rising recurs after each lag. It overwrites the slope. */
static void find_pairing(float *slope, float *pairing) {
  for (int t = 0; t < SLOPES; t++) slope[t] = larger(slope[t], 0);
  const float energy = dot(slope, slope, SLOPES) + 1e-6f;
  for (int i = 0, lag = FIRST_PAIRING_LAG; i < PAIRING_LAGS; i++, lag++)
    pairing[i] = 4 * dot(slope, slope + lag, SLOPES - lag) / energy - 1;
}

/* Counts the maxima of a channel's slope at each threshold, and returns how uneven they are. */
static float count_upstrokes(tracker_work *work, int channel, float *ambiguity) {
  const float *signal = work->ppg[channel];
  float slope[SLOPES], height[MAXIMA], position[MAXIMA], third_moment = 0, cubes = 0;
  for (int t = 0; t < SLOPES; t++) {
    slope[t] = signal[t + 2] - signal[t];
    third_moment += square(slope[t]) * slope[t] / SLOPES;
  }
  const float power = mean_square(slope, SLOPES) + 1e-6f;
  work->skewness[channel] = fabsf(third_moment) / (power * sqrtf(power));
  multiply(slope, SLOPES, (float)((third_moment > 0) - (third_moment < 0)));
  for (int t = 0; t < MAXIMA; t++) {
    const float rise = slope[t + 1] - slope[t], fall = slope[t + 1] - slope[t + 2];
    const float shift = clamp(0.5f * (rise - fall) / larger(rise + fall, 1e-6f), -0.5f, 0.5f);
    const float top = slope[t + 1] + 0.25f * (rise - fall) * shift;
    height[t] = rise > 0 && fall + 1e-12f > 0 ? larger(top, 0) : 0;
    position[t] = (float)t + shift;
    cubes += square(height[t]) * height[t];
  }
  find_pairing(slope, work->pairing[channel]);
  const float energy = dot(height, height, MAXIMA) + 1e-6f, strong = cubes / energy + 1e-6f;

  for (int i = 0; i < THRESHOLD_COUNT; i++) {
    float counted[MAXIMA], so_far = 0, before = 0, span = 0;
    for (int t = 0; t < MAXIMA; t++)
      counted[t] = clamp(height[t] / (FADE * strong) + 0.5f - THRESHOLDS[i] / FADE, 0, 1);
    const float count = sum(counted, MAXIMA);
    /* Upstrokes that count in part share the roles of the first and the last. */
    for (int t = 0; t < MAXIMA; t++) {
      so_far += counted[t];
      const float started = smaller(so_far, 1) - larger(so_far - (count - 1), 0);
      span -= (started - before) * position[t];
      before = started;
    }
    work->counted_hz[channel][i] = larger(count - 1, 0) * FS / larger(span, 1);
    ambiguity[i] = count - dot(counted, counted, MAXIMA);
  }
  return larger(1 - energy / (strong * sum(height, MAXIMA) + 1e-6f), 0);
}

/* Without skew the polarity is a matter of rounding, and so the count is ignored. */
static float count_weight(const tracker_work *work, int channel) {
  return smaller(20 * work->skewness[channel], 1);
}

static float log_power(float power) { return 0.7f * logf(power + 1e-3f) + 2; }

/* What tells a pulse from noise in one channel. Returns how uneven its upstrokes are. */
static float find_statistics(tracker_work *work, int channel, float residual_power,
                             float burstiness) {
  const float *spectra[] = {work->raw[channel], work->residual[channel], work->levelled[channel]};
  float *next = work->statistics[channel], ambiguity[THRESHOLD_COUNT];
  const float unevenness = count_upstrokes(work, channel, ambiguity);
  const float weight = count_weight(work, channel);
  for (int i = 0; i < 3; i++) *next++ = log_power(mean_square(in_range(spectra[i]), RATES));
  for (int i = 0; i < 2; i++) {
    for (int band = 0; band < BANDS; band++) {
      const int first = BAND_FIRST_BIN[band];
      *next++ = log_power(mean(spectra[i] + first, BAND_FIRST_BIN[band + 1] - first));
    }
  }
  *next++ = log_power(0.1f * residual_power);
  *next++ = 2 * logf(larger(burstiness, 0.5f)) - 0.5f;
  *next++ = smaller(work->skewness[channel], 3);
  for (int i = 0; i < THRESHOLD_COUNT; i++)
    *next++ = weight * (2 * logf(smaller(work->counted_hz[channel][i] + 0.2f, 6)) - 1);
  for (int i = 0; i < THRESHOLD_COUNT; i++) *next++ = weight * 2 * smaller(ambiguity[i], 1);
  *next = weight * (8 * unevenness - 1);
  return unevenness;
}

static float log_small(float value) { return 0.7f * logf(value + 0.003f) + 1.5f; }

/* What tells a living pulse from a machine's steady wave. It follows the other statistics. */
static void find_wear_statistics(tracker_work *work, int channel, float unevenness,
                                 float burstiness, float motion_weight) {
  float *next = work->statistics[channel] + STATISTICS, combed = -LARGEST, cubes = 0;
  for (int band = 0; band < BANDS; band++) {
    const int first = BAND_FIRST_BIN[band], stop = BAND_FIRST_BIN[band + 1];
    float total = 0;
    for (int bin = first; bin < stop; bin++) total += logf(work->raw[channel][bin] + 1e-5f);
    *next++ = 0.4f * total / (float)(stop - first) + 2;
  }
  for (int rate = 0; rate < RATES; rate++)
    combed = larger(combed, comb(work->levelled[channel], rate));
  for (int t = 0; t < LENGTH; t++) cubes += square(work->ppg[channel][t]) * work->ppg[channel][t];
  *next++ = log_small(unevenness);
  *next++ = log_small(work->skewness[channel]);
  *next++ = log_small(fabsf(burstiness - 1));
  *next++ = combed;
  *next++ = maximum(in_range(work->levelled[channel]), RATES);
  *next++ = smaller(fabsf(cubes) / LENGTH, 3);
  *next = motion_weight;
}

/* The spectra of a channel, of what motion leaves of it, and of that over its envelope. */
static void describe_channel(tracker_work *work, int channel, float motion_weight) {
  float signal[LENGTH];
  for (int t = 0; t < LENGTH; t++)
    signal[t] = work->ppg[channel][t] - motion_weight * work->fit[channel][t];
  const float residual_power = mean_square(signal, LENGTH);
  multiply(signal, LENGTH, 1 / sqrtf(residual_power + 1e-4f));
  wide_spectrum(work->ppg[channel], work->raw[channel]);
  wide_spectrum(AXES ? signal : work->ppg[channel], work->residual[channel]);
  const float burstiness = level_envelope(signal);
  wide_spectrum(signal, work->levelled[channel]);
  for (int half = 0; half < 2; half++)
    power_spectrum(signal + half * LENGTH / 2, HALF_TAPER, LENGTH / 2, FIRST_RATE_BIN, RATES,
                   work->halves[channel] + half * RATES);
  const float unevenness = find_statistics(work, channel, residual_power, burstiness);
  find_wear_statistics(work, channel, unevenness, burstiness, motion_weight);
}

/* A signal's log amplitude over each of those before it, oldest first. */
static void find_rises(const tracker_state *state, int signal, float *rise) {
  const float *levels = state->levels[signal];
  for (int i = 0; i < LEVELS_KEPT; i++) {
    rise[i] = (levels[LEVELS_KEPT] - levels[i]) * state->were_valid[signal][i];
    if (fabsf(rise[i]) >= 40) rise[i] = 0;
    rise[i] -= clamp(rise[i], -LEVEL_NOISE, LEVEL_NOISE);
  }
}

/* How far a channel has grown over its quietest and its usual level of late. */
static void find_growth(const tracker_state *state, int channel, float *growth) {
  float rise[LEVELS_KEPT];
  find_rises(state, channel, rise);
  growth[0] = clamp(maximum(rise, LEVELS_KEPT), -5, 5);
  growth[1] = clamp(mean(rise, LEVELS_KEPT), -5, 5);
}

/* The lasting and the sudden part of the logit that a channel is useful. */
static void judge_channel(const tracker_state *state, int channel, float *logits) {
  const tracker_work *work = &state->work;
  const float *own = work->statistics[channel], *power = in_range(work->levelled[channel]);
  float compared[2 * STATISTICS + 5], *growth = compared + 2 * STATISTICS + 1;
  float others[STATISTICS + 2] = {0}, count = 0, likeness = 0;
  for (int other = 0; other < CHANNELS; other++) {
    if (other == channel || !work->alive[other]) continue;
    const float *theirs = in_range(work->levelled[other]);
    likeness += dot(power, theirs, RATES) / sqrtf(dot(theirs, theirs, RATES) + 1e-6f);
    find_growth(state, other, growth);
    for (int i = 0; i < STATISTICS; i++) others[i] += work->statistics[other][i];
    for (int i = 0; i < 2; i++) others[STATISTICS + i] += growth[i];
    count++;
  }
  count = larger(count, 1);
  for (int i = 0; i < STATISTICS; i++) {
    compared[i] = own[i];
    compared[STATISTICS + i] = own[i] - others[i] / count;
  }
  compared[2 * STATISTICS] = 4 * likeness / sqrtf(dot(power, power, RATES) + 1e-6f) / count - 2;
  find_growth(state, channel, growth);
  for (int i = 0; i < 2; i++) growth[2 + i] = growth[i] - others[STATISTICS + i] / count;
  perceptron(&JUDGE_FIRST, &JUDGE_LAST, compared, logits);
}

/* Each channel's probability of being useful, against the best channel's. */
static void weigh_channels(tracker_state *state) {
  tracker_work *work = &state->work;
  for (int c = 0; c < CHANNELS; c++) work->weight[c] = work->alive[c] ? 1 : 0;
  if (CHANNELS == 1) return;
  for (int c = 0; c < CHANNELS; c++) {
    float logits[2] = {0};
    if (work->alive[c]) judge_channel(state, c, logits);
    *advance(state->logits[c], LOGITS_AVERAGED, 1) = logits[0];
    const float count = sum(state->were_valid[c] + LEVELS - LOGITS_AVERAGED, LOGITS_AVERAGED);
    const float logit = sum(state->logits[c], LOGITS_AVERAGED) / larger(count, 1) + logits[1];
    work->weight[c] *= sigmoid(clamp(logit, -20, 20));
  }
  const float best = larger(maximum(work->weight, CHANNELS), 1e-12f);
  for (int c = 0; c < CHANNELS; c++)
    work->weight[c] = clamp((work->weight[c] / best - 0.15f) / 0.7f, 0, 1);
}
