"""Who is trained on, who steers the training and who is scored, for each model of a run."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass

from ppgtorch.data.folds import set_aside, split_people
from ppgtorch.errors import InputError, unknown
from ppgtorch.training.config import TrainConfig
from ppgtorch.training.sources import Member

FINAL = "final"


@dataclass(frozen=True)
class Split:
    """The recordings of one model. No person is in two of the three lists."""

    name: str
    training: list[Member]
    validation: list[Member]
    scored: list[Member]


def plan_splits(
    config: TrainConfig,
    data: list[Member],
    validation: list[Member],
    test: list[Member],
    seen_before: Collection[str] = (),
) -> list[Split]:
    """The folds, then the final model. `seen_before` are the people of the starting model."""
    if strays := sorted(set(config.validation_people) - people(data)):
        raise unknown("validation person", strays[0], sorted(people(data)))
    _apart(data, "data", validation, "validation")
    _apart(data, "data", test, "test")
    _apart(validation, "validation", test, "test")
    validation = validation + _of(data, config.validation_people)
    data = _without(data, config.validation_people)
    only_simulated = all(member.simulated for member in data)
    eligible = [
        member
        for member in data
        if member.source.holdout
        or (member.source.holdout is None and (only_simulated or not member.simulated))
    ]
    groups = {member.person: member.source_name for member in reversed(eligible)}

    def split(name: str, held_out: Sequence[str], scored: list[Member]) -> Split:
        aside: list[str] = []
        if isinstance(config.validation, float):
            rest = {person: group for person, group in groups.items() if person not in held_out}
            aside = set_aside(rest, config.validation, config.seed)
        training = _without(data, {*held_out, *aside})
        if not training:
            raise InputError("nobody is left to train on. Set fewer people aside for validation.")
        if leaked := sorted(people(scored) & set(seen_before)):
            raise InputError(
                f"the starting model was trained on {_few(leaked)}, so a score on them would "
                "flatter it. Leave them out, or give their source holdout: false."
            )
        return Split(name, training, validation + _of(data, aside), scored)

    folds = [] if config.folds is None else split_people(groups, config.folds, config.seed)
    chosen = range(len(folds)) if config.only_folds is None else config.only_folds
    if strays := [str(fold) for fold in chosen if not 0 <= fold < len(folds)]:
        raise InputError(
            f"only_folds: no fold {strays[0]}. There are {len(folds)}, counted from 0."
        )
    splits = [split(f"fold-{fold}", folds[fold], _of(eligible, folds[fold])) for fold in chosen]
    return splits + ([split(FINAL, (), test)] if config.final else [])


def people(members: Sequence[Member]) -> set[str]:
    return {member.person for member in members}


def _of(members: list[Member], chosen: Collection[str]) -> list[Member]:
    return [member for member in members if member.person in chosen]


def _without(members: list[Member], chosen: Collection[str]) -> list[Member]:
    return [member for member in members if member.person not in chosen]


def _apart(left: list[Member], left_key: str, right: list[Member], right_key: str) -> None:
    if both := sorted(people(left) & people(right)):
        drawn = any(member.simulated for member in _of(right, both))
        remedy = "Give one simulate: a higher seed" if drawn else "Keep each person on one side"
        raise InputError(
            f"{_few(both)} {'is' if len(both) == 1 else 'are'} under both {left_key}: and "
            f"{right_key}:, so the score would not be one on unseen people. {remedy}."
        )


def _few(names: Sequence[str]) -> str:
    return ", ".join(names[:3]) + (f" and {len(names) - 3} more" if len(names) > 3 else "")
