"""The one error that a user's mistake raises, and how a message names an option.

A message names an option as a Python keyword in backticks: `fs=`, `method='auto'` or `causal=True`.
The command line passes whatever it shows through `with_flags`.
"""

import re
from collections.abc import Iterable
from difflib import get_close_matches
from importlib import import_module
from types import ModuleType

_KEYWORD = re.compile(r"`([a-z][a-z0-9_]*)=([^`\s]*)`")


class InputError(ValueError):
    """A mistake that the user can correct. The message names the cause and the remedy.

    Example:
        >>> import ppgtorch
        >>> try:
        ...     ppgtorch.analyze([0.1, 0.4, 0.2])
        ... except ppgtorch.InputError as error:
        ...     print(error)
        no sampling rate. An array does not carry one; pass `fs=` in Hz.
    """


def with_flags(message: str) -> str:
    """The message for the command line, with --fs for `fs=` and --method auto for `method='auto'`."""

    def flag(match: re.Match[str]) -> str:
        value = "" if match[2] == "True" else match[2].strip("'")
        return f"--{match[1].replace('_', '-')} {value}".rstrip()

    return _KEYWORD.sub(flag, message)


def with_keys(message: str) -> str:
    """The message for the author of a YAML file, with fs: for `fs=`."""
    return _KEYWORD.sub(lambda match: f"{match[1]}: {match[2]}".rstrip(), message)


def require(module: str, extra: str, purpose: str) -> ModuleType:
    """Import an optional dependency, or say which extra brings it."""
    try:
        return import_module(module)
    except ImportError as error:
        raise InputError(
            f"{purpose} needs {module}, which is not installed. "
            f"Add the [{extra}] extra to this installation: pip install 'ppgtorch[{extra}]'"
        ) from error


def unknown(what: str, name: str, known: Iterable[str]) -> InputError:
    """The error for a name that is not among the known ones, with the nearest as a hint."""
    names = list(known)
    nearest = get_close_matches(str(name), names, n=1)
    hint = f"Did you mean {nearest[0]!r}? " if nearest else ""
    return InputError(f"unknown {what} {repr(name)[:200]}. {hint}Choose from: {', '.join(names)}.")
