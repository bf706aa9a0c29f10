# CARMA with its table for running at every window. These are the shipped values.
version: 1
method: carma
table: running
tables:
  running:
    motion_rank: 10
    distance_bpm: 2.5
    protected_bpm: 7.11
    runner_up: 0.59
    harmonics: true
    rest_bpm: 90.64
    bpm_per_step: 0.16
    spread_bpm: 37.5
    kappa_near: 0.19
    kappa_far: 0.56
    kappa_bpm: 21.03
    lost_bpm: 5.0
    motion_discount: 4.78
    swing_discount: 8.03
    overtone_vote: 0.62
    vote_floor: 0.09
    density_weight: 0.69
