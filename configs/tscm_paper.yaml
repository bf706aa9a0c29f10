# TSCM with the values that its paper states, and without what ppgtorch adds.
version: 1
method: tscm
rate_hz: 25  # The paper's is 125 Hz, but its smoothing leaves almost nothing above 6 Hz
smooth_s: 0.25
trend_s: 3
lags_s: 4
velocity: false
motion_weight: 1
low_bpm: 30
high_bpm: 200
readings: 20
particles: 400
step_bpm: 3
reading_bpm: 5
regain: 1.0e-20
overtone_vote: 0
motion_discount: 0
spread_bpm: 1000000  # No prior on the rate
