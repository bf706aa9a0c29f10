# Your sensor's own curve: SpO2 in percent as a polynomial in the ratio of ratios, constant first.
version: 1
spo2:
  calibration: [110, -25]
