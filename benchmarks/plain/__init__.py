"""The methods as one would first write them: numpy and scipy, a window at a time."""
