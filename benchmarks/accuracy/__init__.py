"""Tables of accuracy, each rebuilt by `python -m benchmarks.accuracy.<name>`."""
