"""Scoring a run's models on the people whom they never saw."""

from collections.abc import Mapping, Sequence
from itertools import groupby

import pandas as pd
import torch

from ppgtorch.evaluation.paired import Difference, paired_differences
from ppgtorch.evaluation.scores import score
from ppgtorch.methods.spec import MethodSpec
from ppgtorch.training.sources import DatasetEntry

KEYS = ["split", "source", "method"]
SCORE_OF_LABEL = {
    "hr_bpm": "mae_bpm",
    "artifact": "dice",
    "activity": "activity_accuracy",
    "beats_s": "beat_f1",
    "breaths_per_min": "breaths_mae_per_min",
}
"""The main score of a task, by the label that it trains on."""


def score_entries(
    entries: Sequence[DatasetEntry],
    specs: Mapping[str, MethodSpec],
    split: str,
    device: torch.device,
) -> list[pd.DataFrame]:
    """A table for each source and method, with a row per recording."""
    tables = []
    for source, group in groupby(entries, lambda entry: entry.source_name):
        same = list(group)
        for method, spec in specs.items():
            table = score((entry.load() for entry in same), spec, device)
            table = table.assign(split=split, source=source, method=method)
            tables.append(table[KEYS + [column for column in table if column not in KEYS]])
    return tables


def summarize(scores: pd.DataFrame) -> pd.DataFrame:
    """The mean over recordings, for each split, source and method, and DICE over all samples."""
    groups = scores.drop(columns="model").groupby(KEYS, sort=False)
    counts = groups["person"].agg(people="nunique", recordings="size")
    means = counts.join(groups.mean(numeric_only=True))
    # Folds that an earlier release scored lack the sums.
    if "found_s" in scores and scores.found_s.count() == scores.accuracy.count():
        means["pooled_dice"] = _pooled_dice(means)
    return means.reset_index()


def changes_from_start(scores: pd.DataFrame, start: pd.DataFrame, name: str) -> list[Difference]:
    """The trained model's score of that name against the starting model's, person by person."""
    if name not in scores or name not in start:
        return []
    before, changes = start.groupby(KEYS), list[Difference]()
    for keys, after in scores.groupby(KEYS, sort=False):
        tables = {"the starting model": before.get_group(keys), ", ".join(map(str, keys)): after}
        by_person = {label: _by_person(t, name) for label, t in tables.items()}
        changes += paired_differences(by_person)
    return changes


def _by_person(scores: pd.DataFrame, name: str) -> pd.DataFrame:
    means = scores.groupby("person").mean(numeric_only=True)
    if name == "dice" and "found_s" in means:
        means["dice"] = _pooled_dice(means)
    return means[[name]]


def _pooled_dice(means: pd.DataFrame) -> pd.Series:
    """One false mark gives a clean recording a DICE of 0, so the mean of DICEs says little."""
    return 2 * means.found_s / (2 * means.found_s + means.mistaken_s)
