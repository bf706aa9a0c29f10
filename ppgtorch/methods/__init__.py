"""The methods. They are chosen by name, in `analyze`, `run` and `Stream`."""

from ppgtorch.methods.catalog import METHODS, default_settings

__all__ = ["METHODS", "default_settings"]
