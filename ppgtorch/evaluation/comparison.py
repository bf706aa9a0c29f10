"""Methods and trivial baselines, side by side on one data set."""

import json
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import pandas as pd
import torch

from ppgtorch.data.labelled import Labelled
from ppgtorch.data.manifest import LABELS
from ppgtorch.engine.method import Method
from ppgtorch.engine.sensors import layout_of
from ppgtorch.errors import InputError
from ppgtorch.evaluation.beat_peers import beat_baselines
from ppgtorch.evaluation.beat_scores import has_beat_labels
from ppgtorch.evaluation.outcome import Outcome, numbered_outcomes
from ppgtorch.evaluation.published import PAPERS, Paper
from ppgtorch.evaluation.scores import by_activity, by_recording, overall
from ppgtorch.evaluation.trivial import trivial_outcomes
from ppgtorch.grid import WINDOW_S, window_count
from ppgtorch.methods.spec import MethodSpec
from ppgtorch.nn.storage import shipped_model
from ppgtorch.results.provenance import provenance

EVALUATION_VERSION = 1


@dataclass(frozen=True, eq=False)
class Entry:
    """One method's or baseline's outcomes.

    Attributes:
        provenance: as in a result; None for a trivial baseline.
        seen: for each kind of model that it used, the scored people who trained it, or None if
            the model doesn't say.
    """

    name: str
    outcomes: list[Outcome]
    provenance: dict[str, Any] | None = None
    seen: dict[str, list[str] | None] = field(default_factory=dict)

    @cached_property
    def seen_people(self) -> set[str]:
        return {person for people in self.seen.values() for person in people or ()}

    @cached_property
    def recordings(self) -> pd.DataFrame:
        """Scores a recording, and whether its person was trained on."""
        rows = by_recording(self.outcomes)
        return rows.assign(in_sample=rows.person.isin(self.seen_people))

    @cached_property
    def groups(self) -> dict[str, dict[str, float]]:
        """Scores of each activity, of the unseen people where only some are, and of all."""
        unseen = [each for each in self.outcomes if each.item.person not in self.seen_people]
        sets = {"unseen people": unseen} if unseen and self.seen_people else {}
        return by_activity(self.outcomes) | {
            name: {"recordings": len(outcomes)} | overall(outcomes)
            for name, outcomes in (sets | {"all": self.outcomes}).items()
        }


@dataclass(frozen=True, eq=False)
class Comparison:
    """The recordings that were scored, and the names of those too short to hold a window."""

    source: str
    items: list[Labelled]
    too_short: list[str]
    methods: list[Entry]
    baselines: list[Entry]

    @property
    def papers(self) -> list[Paper]:
        """The methods' own papers, if they scored any of these recordings."""
        names = {item.recording.name for item in self.items}
        papers = [PAPERS[entry.name] for entry in self.methods if entry.name in PAPERS]
        return [paper for paper in papers if any(names & set(c) for c in paper.columns.values())]

    def to_json(self) -> str:
        def described(entry: Entry) -> dict[str, Any]:
            return {
                "provenance": entry.provenance,
                "trained_on": entry.seen,
                "groups": entry.groups,
                "recordings": entry.recordings.to_dict("records"),
            }

        document = {
            "format_version": EVALUATION_VERSION,
            "data": self.source,
            "too_short": self.too_short,
            "methods": {entry.name: described(entry) for entry in self.methods},
            "baselines": {entry.name: described(entry) for entry in self.baselines},
            "published_mae_bpm": {n: c for paper in self.papers for n, c in paper.columns.items()},
        }
        return strict_json(document)


def strict_json(document: Any) -> str:
    """JSON with null for NaN, which the standard lacks."""
    return json.dumps(
        json.loads(json.dumps(document, default=float), parse_constant=lambda _: None), indent=2
    )


def compare(
    source: str,
    items: Sequence[Labelled],
    specs: Sequence[MethodSpec],
    device: torch.device,
    advance: Callable[[], None] = lambda: None,
) -> Comparison:
    """Score each method on each recording. `advance` is called as each pair is done."""
    scored = [item for item in items if window_count(item.recording.samples, item.recording.fs)]
    if not scored:
        raise InputError(
            f"{source}: every recording is shorter than one {WINDOW_S} s window, so there is "
            "nothing to score. Use longer recordings, or check their sampling rate."
        )
    if any(map(has_beat_labels, scored)):
        specs = [replace(spec, beats="beat_interval_ms" in spec.method.outputs) for spec in specs]
    # A missing channel is reported now, not after the other methods have run.
    for spec in specs:
        for item in scored:
            spec.shared(item.recording.fs, device).check(
                layout_of(item.recording), item.recording.name
            )
    methods = []
    for spec in specs:
        numbered = {}
        for number, outcome in numbered_outcomes(scored, spec, device):
            numbered[number] = outcome
            advance()
        outcomes = [numbered[number] for number in sorted(numbered)]
        method = spec.shared(scored[0].recording.fs, device)
        entry = Entry(method.name, outcomes, provenance(method), _seen(spec, method, scored))
        if len(entry.groups["all"]) == 1:
            raise _nothing_in_common(source, entry)
        methods.append(entry)
    others = trivial_outcomes(scored)
    if finder := next((e for e in methods if any(each.beats for each in e.outcomes)), None):
        others |= beat_baselines(finder.outcomes)
    baselines = [Entry(name, outcomes) for name, outcomes in others.items()]
    too_short = [item.recording.name for item in items if item not in scored]
    return Comparison(source, scored, too_short, methods, baselines)


def _seen(spec: MethodSpec, method: Method, items: list[Labelled]) -> dict[str, list[str] | None]:
    scored = {item.person for item in items}
    seen = {}
    for kind in method.digests:
        model = (spec.model and spec.model.of_kind(kind)) or shipped_model(kind)
        people = model.about.get("people")
        seen[kind] = None if people is None else sorted(scored.intersection(people))
    return seen


def _nothing_in_common(source: str, entry: Entry) -> InputError:
    labels = [
        name
        for name in LABELS
        if any(getattr(outcome.item, name) is not None for outcome in entry.outcomes)
    ]
    return InputError(
        f"{source}: nothing to score. It is labelled with {', '.join(labels) or 'nothing'}, and "
        f"{entry.name} has no estimate to set against that. Choose another --method, or check "
        "that the labels' times fall inside the recordings."
    )
