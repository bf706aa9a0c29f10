# CARMA with its table for running at every window. These are the shipped values.
version: 1
method: carma
table: running
tables:
  running:
    motion_rank: 10
    distance_bpm: 2.67
    protected_bpm: 4.49
    runner_up: 0.89
    harmonics: true
    rest_bpm: 103.37
    bpm_per_step: 0.34
    spread_bpm: 37.42
    kappa_near: 0.16
    kappa_far: 0.89
    kappa_bpm: 16.99
