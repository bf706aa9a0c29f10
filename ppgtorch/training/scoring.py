"""Scoring a run's models on the people whom they never saw."""

from collections.abc import Mapping, Sequence
from itertools import groupby

import pandas as pd
import torch

from ppgtorch.methods.catalog import Choice
from ppgtorch.training.sources import Member

KEYS = ["split", "source", "method"]


def score_members(
    members: Sequence[Member], choices: Mapping[str, Choice], split: str, device: torch.device
) -> list[pd.DataFrame]:
    """A table for each source and method, with a row a recording."""
    from ppgtorch.evaluation.scores import score

    tables = []
    for source, group in groupby(members, lambda member: member.source_name):
        same = list(group)
        for method, choice in choices.items():
            table = score((member.load() for member in same), choice, device)
            table = table.assign(split=split, source=source, method=method)
            tables.append(table[KEYS + [column for column in table if column not in KEYS]])
    return tables


def summarize(scores: pd.DataFrame) -> pd.DataFrame:
    """The mean over recordings, for each split, source and method."""
    groups = scores.drop(columns="model").groupby(KEYS, sort=False)
    counts = groups["person"].agg(people="nunique", recordings="size")
    return counts.join(groups.mean(numeric_only=True)).reset_index()
