"""Splitting people into folds."""

import hashlib
from collections import Counter
from collections.abc import Iterable, Mapping
from typing import Literal

from ppgtorch.errors import InputError


def split_people(
    groups: Mapping[str, str], folds: int | Literal["person"], seed: int = 0
) -> list[list[str]]:
    """The people whom each fold holds out. "person" leaves one out at a time.

    `groups` gives each person's source or class. The folds are stratified by it, so their sizes
    differ by one person at most, overall and within each group.
    """
    count = len(groups) if folds == "person" else folds
    if not 2 <= count <= len(groups):
        raise InputError(
            f"folds: {folds} cannot be made of {len(groups)} people. It takes at least two folds, "
            "and a person for each: lower it, or set folds: null."
        )
    if folds == "person":
        return [[person] for person in sorted(groups)]
    ordered = sorted(_shuffled(groups, seed), key=groups.__getitem__)
    return [sorted(ordered[fold::count]) for fold in range(count)]


def set_aside(groups: Mapping[str, str], fraction: float, seed: int = 0) -> list[str]:
    """A fraction of the people, at least one, drawn evenly from the groups. Each group keeps one."""
    left, wanted = Counter(groups.values()), max(round(fraction * len(groups)), 1)
    sizes, chosen = left.copy(), list[str]()
    candidates = _shuffled(groups, seed + 1)
    while len(chosen) < wanted and (spare := [p for p in candidates if left[groups[p]] > 1]):
        person = max(spare, key=lambda p: (left[groups[p]] - 0.5) / sizes[groups[p]])
        candidates.remove(person)
        left[groups[person]] -= 1
        chosen.append(person)
    if not chosen:
        raise InputError("validation: too few people to set any aside. Remove it, or add people.")
    return sorted(chosen)


def _shuffled(people: Iterable[str], seed: int) -> list[str]:
    """An order that depends on the names and the seed alone, in any release of any library."""
    return sorted(people, key=lambda person: hashlib.sha256(f"{seed}:{person}".encode()).digest())
