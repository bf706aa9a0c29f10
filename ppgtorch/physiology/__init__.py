"""What beats say of an epoch: heart-rate variability, the rhythm and the breathing rate."""
