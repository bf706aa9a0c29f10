# CARMA as its paper states it. For the paper's two-class classifier, train it with
# train/exercise_paper.yaml and pass it as --model.
version: 1
method: carma
rate_hz: 125
lags_s: 3.2
memory: 0
joint_channels: false
by_component: false
tables:
  running: &running
    motion_rank: 10
    harmonics: true
    runner_up: 1  # The first surviving vector alone
    protected_bpm: 0
    lost_bpm: 300  # No recovery
    # The paper gives no values for the rest.
    distance_bpm: 2.67
    rest_bpm: 103.37
    bpm_per_step: 0.34
    spread_bpm: 37.42
    kappa_near: 0.16
    kappa_far: 0.89
    kappa_bpm: 16.99
  other: &other
    motion_rank: 2
    harmonics: false
    runner_up: 1
    protected_bpm: 0
    lost_bpm: 300
    distance_bpm: 3.71
    kappa_near: 0.48
    kappa_far: 0.99
    kappa_bpm: 17.3
  walking: *running
  rest: *other
