# IMAR with the paper's own values, as far as settings reach. docs/methods/imar.md lists the rest.
version: 1
method: imar
low_hz: 0.66
high_hz: 3.0
iterations: 4
rank: 14            # 5% of the 288 components that 3.6 s of lags have at the paper's 80 Hz
matched: 14         # every clean component in the band is given a corrupted one
candidates: 3       # as in the paper's figure 2
rate_hz: 12.5       # the highest there is
follow_rate: false  # the rate is taken to be steady
copy_spo2: true     # the clean eigenvalues give the clean ratio
