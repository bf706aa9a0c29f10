"""What the topics share: inputs, clocks, memory gauges and the printed table."""
