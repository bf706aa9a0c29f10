"""The methods: each turns a batch of signals into an estimate."""
