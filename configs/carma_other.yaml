# CARMA with its table for other exercise at every window. These are the shipped values.
version: 1
method: carma
table: other
tables:
  other:
    motion_rank: 2
    distance_bpm: 3.71
    protected_bpm: 2.4
    runner_up: 0.73
    harmonics: false
    rest_bpm: 76.85
    bpm_per_step: 0.34
    spread_bpm: 37.52
    kappa_near: 0.48
    kappa_far: 0.99
    kappa_bpm: 17.3
    lost_bpm: 5.0
    motion_discount: 2.78
    swing_discount: 6.53
    overtone_vote: 0.74
    vote_floor: 0.13
    density_weight: 0.91
