# TifMA with the paper's own values and equations. It runs an SVM that was trained on those features.
version: 1
method: tifma
feature_set: paper
tracking: peaks
low_hz: 0.6
high_hz: 2.4
band_hz: 0.2
usable_bpm: 5.0
lost_bpm: 10.0
