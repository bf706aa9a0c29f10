"""The methods as modules, by name, and what is needed to write one of your own."""

from ppgtorch.engine.estimate import Estimate
from ppgtorch.engine.method import Method
from ppgtorch.engine.signals import Signals
from ppgtorch.methods.catalog import METHODS, default_settings, register
from ppgtorch.methods.spec import build
from ppgtorch.schema import Output

__all__ = [
    "METHODS",
    "Estimate",
    "Method",
    "Output",
    "Signals",
    "build",
    "default_settings",
    "register",
]
