"""Turning the contents of older model files into today's."""

from collections.abc import Collection, Mapping
from typing import Any, TypeVar

import torch
from torch import Tensor
from torch.nn.functional import pad

from ppgtorch.storage.terms import COMMERCIAL, RESEARCH, UNKNOWN, strictest

T = TypeVar("T")

Contents = dict[str, Any]
"""A model's `kind`, `settings`, `tensors`, `about` and stored `sha256`."""

_RENAMED_LAYERS = {
    "tracker": {
        "overview": "global_context",
        "recall": "belief_convolution",
        "verdict": "gate",
        "answer": "head",
        "even_convolution": "anchor_convolution",
        "odd_convolution": "between_convolution",
    },
    "segmenter": {"overview": "global_context", "verdict": "head"},
}
_SETTINGS_OF_FRONT_END: dict[str, dict[int, dict[str, Any]]] = {
    "tracker": {
        1: {"offline_stride": 1, "level_noise": 0.0, "level_lag": 1, "frozen": True},
        2: {"offline_stride": 1, "level_noise": 0.0, "level_lag": 1, "frozen": False},
        3: {"offline_stride": 2, "level_noise": 0.2, "level_lag": 2, "frozen": False},
    },
    "segmenter": {
        1: {"offline_stride": 1, "frozen": True},
        2: {"offline_stride": 1, "frozen": False},
        3: {"offline_stride": 2, "frozen": False},
    },
}
_RELEASED_WEIGHTS = {
    "shipped": {
        *("c57b632e72ba", "2dcd688bf616", "8278bf7f05f3", "95703b3984b0", "4043140bd7fa"),
        *("9bbeb47378f2", "76a960290064", "2d54b4c7af25", "a9bb3360c699", "9c27f0bc353b"),
        *("b0bec1482d86", "5cc956ae9c08", "640d5240fc6f", "09e52c586c7b", "8df181ed0e4f"),
        *("663f9f0fe20d", "6c24b821b76a"),
    },
    "commercial": {"682dc162cad5", "286337178594", "864f3297f7ae", "50413f705b8e"},
}
"""The first digits of the digests of the weights that were released in formats 1 and 2."""
_TERMS_OF_SET = {"shipped": RESEARCH, "commercial": COMMERCIAL}
_COMMERCIAL_SOURCES = {"dwl", "watch_daily", "mimic_af", "bidmc", "phone_rest"}
_RESEARCH_SOURCE = "finger_rest"
"""Every default network learned from it, and no commercial one did."""


def from_format_2(model: Contents) -> Contents:
    """Formats 1 and 2 have one layout, and differ only in the settings that they leave out."""
    kind, settings, tensors = model["kind"], dict(model["settings"]), model["tensors"]
    if kind in _RENAMED_LAYERS and "class_path" not in settings:
        settings, tensors = upgrade_shape(kind, settings), rename_layers(kind, tensors)
        tensors = {name: widened(name, tensor, tensors) for name, tensor in tensors.items()}
    elif kind == "tifma":
        implied = {"feature_set": "spectral", "tracking": "peaks"}
        settings["features"] = implied | settings["features"]
    about = model["about"] | _recovered_lineage(model)
    return model | {"settings": settings, "tensors": tensors, "about": about}


def upgrade_shape(kind: str, shape: Mapping[str, Any]) -> dict[str, Any]:
    """A tracker's or segmenter's shape, with settings in the place of its front end's number.

    A shape without that number is of front end 1. Other kinds' shapes stay as they are.
    """
    upgraded = dict(shape)
    if kind in _SETTINGS_OF_FRONT_END:
        upgraded |= _SETTINGS_OF_FRONT_END[kind][upgraded.pop("front_end", 1)]
    if kind == "tracker":
        upgraded = {"width": 32, "modulated": False} | upgraded
    return upgraded


def rename_layers(kind: str, tensors: Mapping[str, T], prefix: str = "") -> dict[str, T]:
    """A state dict with today's names for the layers under `prefix`, such as "network."."""
    renamed = {}
    for key, tensor in tensors.items():
        for former, present in _RENAMED_LAYERS.get(kind, {}).items():
            if key.startswith(f"{prefix}{former}."):
                key = prefix + present + key.removeprefix(prefix + former)
        renamed[key] = tensor
    return renamed


def widened(name: str, tensor: Tensor, names: Collection[str]) -> Tensor:
    """A tensor of a tracker of format 2, with zeros for the inputs and outputs that came later.

    `names` are those of all the model's tensors. Only a tracker that judges its channels has grown.
    """
    if not any("channel_judge" in each for each in names):
        return tensor
    if name.endswith("global_context.0.weight"):
        # The measures of effort and of pairing come before the last input, which is the mode.
        return torch.cat([pad(tensor[:, :-1], (0, 4 + 7)), tensor[:, -1:]], dim=1)
    if name.endswith("channel_judge.0.weight"):
        return pad(tensor, (0, 4))
    return torch.cat([tensor, torch.zeros_like(tensor)]) if "channel_judge.2" in name else tensor


def _recovered_lineage(model: Contents) -> dict[str, Any]:
    """The terms and ancestry of a model that recorded only its start's digest and its sources."""
    kind, about = model["kind"], model["about"]
    if name := _released_as(model["sha256"]):
        return {"terms": _TERMS_OF_SET[name], "ancestry": []}
    if "start" not in about:
        return {"terms": UNKNOWN, "ancestry": []}
    ancestry = []
    if start := about["start"]:
        name = _released_as(start)
        terms = _TERMS_OF_SET[name] if name else _terms_of_sources(kind, about.get("sources", ()))
        ancestry.append({"kind": kind, "digest": start, "terms": terms, "shipped_as": name})
    inherited = [ancestor["terms"] for ancestor in ancestry]
    if kind in ("beats", "breathing"):
        # Their examples were made with another model, by default with the shipped weights.
        prepared_by = about.get("training", {}).get("prepared_by") or "shipped"
        inherited.append(_TERMS_OF_SET.get(prepared_by, UNKNOWN))
    return {"terms": strictest(inherited), "ancestry": ancestry}


def _released_as(digest: str) -> str | None:
    return next((name for name, known in _RELEASED_WEIGHTS.items() if digest[:12] in known), None)


def _terms_of_sources(kind: str, sources: Collection[str]) -> str:
    """Format 2 lists the sources of all of a model's ancestors among its own."""
    if _RESEARCH_SOURCE in sources:
        return RESEARCH
    is_commercial = kind in ("tracker", "segmenter") and _COMMERCIAL_SOURCES.issubset(sources)
    return COMMERCIAL if is_commercial else UNKNOWN
