# ICA with the paper's own values and its own choice of component and fundamental.
version: 1
method: ica
selection: correlation
low_hz: 0.5
high_hz: 5.0
band_hz: 0.3
filter_s: 10.0
