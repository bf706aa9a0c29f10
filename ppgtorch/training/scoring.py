"""Scoring a run's models on the people whom they never saw."""

from collections.abc import Mapping, Sequence
from itertools import groupby

import pandas as pd
import torch

from ppgtorch.methods.spec import MethodSpec
from ppgtorch.training.sources import Member

KEYS = ["split", "source", "method"]


def score_members(
    members: Sequence[Member], specs: Mapping[str, MethodSpec], split: str, device: torch.device
) -> list[pd.DataFrame]:
    """A table for each source and method, with a row a recording."""
    from ppgtorch.evaluation.scores import score

    tables = []
    for source, group in groupby(members, lambda member: member.source_name):
        same = list(group)
        for method, spec in specs.items():
            table = score((member.load() for member in same), spec, device)
            table = table.assign(split=split, source=source, method=method)
            tables.append(table[KEYS + [column for column in table if column not in KEYS]])
    return tables


def summarize(scores: pd.DataFrame) -> pd.DataFrame:
    """The mean over recordings, for each split, source and method."""
    groups = scores.drop(columns="model").groupby(KEYS, sort=False)
    counts = groups["person"].agg(people="nunique", recordings="size")
    return counts.join(groups.mean(numeric_only=True)).reset_index()
