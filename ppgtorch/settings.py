"""Settings dataclasses from YAML and mappings, checked once."""

import json
import math
import re
import reprlib
from collections.abc import Mapping
from dataclasses import fields, is_dataclass, replace
from os import PathLike
from pathlib import Path
from types import NoneType, UnionType
from typing import Any, Literal, TypeVar, Union, get_args, get_origin, get_type_hints

from ppgtorch.errors import InputError, unknown
from ppgtorch.yaml_loader import MOST_BYTES, load_yaml

CONFIG_VERSION = 1

Config = Mapping[str, Any] | str | PathLike[str]
S = TypeVar("S")


def read_config(config: Config | None) -> dict[str, Any]:
    """The keys of a YAML file or a mapping, without its `version`, which is checked."""
    if config is None:
        return {}
    where = "config" if isinstance(config, Mapping) else str(config)
    try:
        if isinstance(config, Mapping):
            loaded = config
        else:
            with Path(config).open("rb") as file:
                loaded = load_yaml(file.read(MOST_BYTES + 1))
    except OSError as error:
        raise InputError(f"{where}: {error.strerror}. Check the path of the config.") from error
    except InputError as error:
        raise InputError(f"{where}: {error}") from error
    if not isinstance(loaded, Mapping | None):
        raise InputError(f"{where}: a config holds 'key: value' lines.")
    values = dict(loaded or {})
    if (version := values.pop("version", CONFIG_VERSION)) != CONFIG_VERSION:
        raise InputError(
            f"{where}: config version {version}, and this ppgtorch reads {CONFIG_VERSION}. "
            "Upgrade ppgtorch."
        )
    return values


def override(defaults: S, values: Mapping[str, Any], prefix: str = "") -> S:
    """A copy of a settings dataclass with `values` laid over it, nested ones included."""
    assert is_dataclass(defaults) and not isinstance(defaults, type)
    hints = get_type_hints(type(defaults))
    names = [field.name for field in fields(defaults)]
    changes = {}
    for key, value in values.items():
        if key not in names:
            raise unknown("setting", f"{prefix}{key}", [prefix + name for name in names])
        changes[key] = _convert(value, hints[key], getattr(defaults, key), f"{prefix}{key}")
    return replace(defaults, **changes)


def as_json(values: Any) -> Any:
    """The values as they come back from a JSON file, so that the two compare equal."""
    return json.loads(json.dumps(values, default=str))


def require_positive(settings: Any, *ordered: tuple[str, str], **most: float) -> None:
    """Check that every number is above 0, each pair in order, and none over its `most`."""
    for name, value in vars(settings).items():
        limit = most.get(name, 1e9)
        if type(value) in (int, float) and not 0 < value <= limit:
            bound = f" and at most {limit:g}" * (name in most)
            raise InputError(f"setting {name} must be above 0{bound}, not {value:g}.")
    for low, high in ordered:
        if getattr(settings, low) >= getattr(settings, high):
            raise InputError(f"setting {low} must be below {high}.")


def _convert(value: Any, hint: Any, default: Any, key: str) -> Any:
    origin, arguments = get_origin(hint), get_args(hint)
    if origin in (Union, UnionType):
        if value is None and NoneType in arguments:
            return None
        *others, last = (option for option in arguments if option is not NoneType)
        for option in others:
            try:
                return _convert(value, option, default, key)
            except InputError:
                continue
        return _convert(value, str if str in others and _is_misread(value) else last, default, key)
    if isinstance(hint, type) and is_dataclass(hint) and isinstance(value, Mapping):
        return override(default if isinstance(default, hint) else hint(), value, f"{key}.")
    if origin is Literal:
        if value not in arguments:
            raise unknown(key, value, map(str, arguments))
        return value
    if origin is tuple and isinstance(value, list | tuple):
        items = arguments[:1] * len(value) if arguments[-1] is Ellipsis else arguments
        if len(items) != len(value):
            raise InputError(f"setting {key} takes {len(items)} values, not {len(value)}.")
        return tuple(_convert(v, item, None, key) for v, item in zip(value, items, strict=True))
    if origin in (dict, Mapping) and isinstance(value, Mapping):
        known = dict(default or {})
        return known | {
            name: _convert(item, arguments[1], known.get(name), f"{key}.{name}")
            for name, item in value.items()
        }
    if hint is float and not isinstance(value, bool):
        try:  # YAML reads 1e-3 as text
            number = float(value)
            if math.isfinite(number) or "inf" in str(value).lower():
                return number
        except (TypeError, ValueError, OverflowError):
            pass
    elif hint is int and isinstance(value, str) and re.fullmatch(r"-?\d{1,18}", value):
        return int(value)
    elif hint is int and isinstance(value, int) and abs(value) >= 2**64:
        raise InputError(f"setting {key} is too large. Give a whole number below 2^64.")
    elif hint is Any or (
        isinstance(value, origin or hint) and isinstance(value, bool) == (hint is bool)
    ):
        return value
    shown = (
        "a number so large" if isinstance(value, int) and value >> 64 > 0 else reprlib.repr(value)
    )
    remedy = " Put it in quotes." if hint is str and _is_misread(value) else ""
    raise InputError(
        f"setting {key} must be {getattr(hint, '__name__', hint)}, not {shown}.{remedy}"
    )


def _is_misread(value: Any) -> bool:
    """Whether this may be a name, such as 1.10 or no, that YAML took for something else."""
    return isinstance(value, bool | float)
