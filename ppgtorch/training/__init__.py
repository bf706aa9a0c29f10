"""Training on Lightning. Only the modules that fit a model import it."""
