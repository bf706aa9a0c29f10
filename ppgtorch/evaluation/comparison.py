"""Methods and trivial baselines, side by side on one data set."""

import json
from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, dataclass, field, fields, replace
from functools import cached_property
from os import PathLike
from typing import Any

import pandas as pd
import torch

from ppgtorch.atomic import atomic_write
from ppgtorch.data.fingerprints import fingerprint
from ppgtorch.data.labelled import Labelled
from ppgtorch.data.manifest import LABELS
from ppgtorch.data.people import Person, find_overlap
from ppgtorch.engine.sensors import layout_of
from ppgtorch.errors import InputError
from ppgtorch.evaluation.beat_peers import beat_baselines
from ppgtorch.evaluation.beat_scores import has_beat_labels
from ppgtorch.evaluation.detection import DETECTION_SCORES
from ppgtorch.evaluation.outcome import Outcome, is_detector, numbered_outcomes
from ppgtorch.evaluation.paired import Difference, paired_differences
from ppgtorch.evaluation.published import PAPERS, Paper
from ppgtorch.evaluation.scores import by_activity, by_recording, overall
from ppgtorch.evaluation.trivial import trivial_outcomes
from ppgtorch.grid import WINDOW_S, window_count
from ppgtorch.methods.catalog import DETECTORS
from ppgtorch.methods.spec import MethodSpec
from ppgtorch.nn.storage import shipped_model
from ppgtorch.results.provenance import provenance

EVALUATION_VERSION = 1


@dataclass(frozen=True)
class Exposure:
    """The scored people whom one model has met.

    Attributes:
        people: those who trained it; None if the model doesn't say.
        by_name: whether some of those are known by their names alone.
        namesakes: those who are taken for new, though a user's model met others of their names.
    """

    people: list[str] | None
    by_name: bool = False
    namesakes: tuple[str, ...] = ()


@dataclass(frozen=True, eq=False)
class Entry:
    """One method's or baseline's outcomes.

    Attributes:
        provenance: as in a result; None for a trivial baseline.
        description: the method, its mode and its model, in words.
        exposures: for each kind of model that it used.
    """

    name: str
    outcomes: list[Outcome]
    provenance: dict[str, Any] | None = None
    description: str = ""
    exposures: dict[str, Exposure] = field(default_factory=dict)

    @cached_property
    def seen_people(self) -> set[str]:
        return {person for each in self.relevant_exposures.values() for person in each.people or ()}

    @cached_property
    def relevant_exposures(self) -> dict[str, Exposure]:
        """Those of the models that a score rests on. Under `auto`, marks and rate are independent."""
        if not self.provenance or self.provenance["method"] != "auto":
            return self.exposures
        has_marks = "dice" in self.totals
        has_others = bool(self.totals.keys() - {"recordings", *DETECTION_SCORES})
        return {
            kind: exposure
            for kind, exposure in self.exposures.items()
            if (has_marks if kind in ("segmenter", *DETECTORS) else has_others)
        }

    @cached_property
    def totals(self) -> dict[str, float]:
        return {"recordings": len(self.outcomes)} | overall(self.outcomes)

    @cached_property
    def recordings(self) -> pd.DataFrame:
        """Scores a recording, and whether its person was trained on."""
        rows = by_recording(self.outcomes)
        return rows.assign(in_sample=rows.person.isin(self.seen_people))

    @cached_property
    def people(self) -> pd.DataFrame:
        """Scores a person."""
        own: dict[str, list[Outcome]] = {}
        for outcome in self.outcomes:
            own.setdefault(outcome.item.person, []).append(outcome)
        return pd.DataFrame(map(overall, own.values()), index=list(own))

    @cached_property
    def groups(self) -> dict[str, dict[str, float]]:
        """Scores of each activity, of the unseen people where only some are, and of all."""
        unseen = [each for each in self.outcomes if each.item.person not in self.seen_people]
        groups = by_activity(self.outcomes)
        if unseen and self.seen_people:
            groups["unseen people"] = {"recordings": len(unseen)} | overall(unseen)
        return groups | {"all": self.totals}


@dataclass(frozen=True, eq=False, repr=False)
class Comparison:
    """What `evaluate` returns. Printing it gives the command's tables.

    Attributes:
        items: the recordings that were scored.
        too_short: the names of those that hold no window.
    """

    source: str
    items: list[Labelled]
    too_short: list[str]
    methods: list[Entry]
    baselines: list[Entry]

    @property
    def summary(self) -> pd.DataFrame:
        """The scores over all recordings, with a row for each method and baseline."""
        entries = [*self.methods, *self.baselines]
        rows = [entry.groups["all"] | {"in_sample": bool(entry.seen_people)} for entry in entries]
        return pd.DataFrame(rows, index=pd.Index([entry.name for entry in entries], name="method"))

    @property
    def recordings(self) -> pd.DataFrame:
        """The scores with a row for each method and recording."""
        tables = {entry.name: entry.recordings for entry in self.methods}
        return pd.concat(tables, names=["method"]).reset_index(level=0).reset_index(drop=True)

    @property
    def differences(self) -> pd.DataFrame:
        """Each method's main scores less those of the first, with a 95% interval over people."""
        return pd.DataFrame(map(asdict, self.paired), columns=[f.name for f in fields(Difference)])

    @cached_property
    def paired(self) -> list[Difference]:
        if len(self.methods) < 2:
            return []
        return list(paired_differences({entry.name: entry.people for entry in self.methods}))

    @property
    def papers(self) -> list[Paper]:
        """The methods' own papers, if they scored any of these recordings."""
        names = {item.recording.name for item in self.items}
        methods = {entry.provenance["method"]: None for entry in self.methods if entry.provenance}
        papers = [PAPERS[method] for method in methods if method in PAPERS]
        return [paper for paper in papers if any(names & set(c) for c in paper.columns.values())]

    def to_json(self) -> str:
        def described(entry: Entry) -> dict[str, Any]:
            return {
                "provenance": entry.provenance,
                "trained_on": {kind: each.people for kind, each in entry.exposures.items()},
                "matched_by_name": [k for k, each in entry.exposures.items() if each.by_name],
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
            "differences": [asdict(difference) for difference in self.paired],
        }
        return strict_json(document)

    def write_report(self, path: str | PathLike[str]) -> None:
        """Write the tables and plots as one HTML page."""
        from ppgtorch.report.evaluation import render_evaluation

        try:
            with atomic_write(path) as temporary:
                temporary.write_text(render_evaluation(self), encoding="utf-8")
        except OSError as error:
            raise InputError(f"{path}: {error.strerror}. Pass another `report=`.") from error

    def __repr__(self) -> str:
        from ppgtorch.evaluation.tables import render

        return render(self)


def strict_json(document: Any) -> str:
    """JSON with null for NaN, which the standard lacks."""
    return json.dumps(
        json.loads(json.dumps(document, default=float), parse_constant=lambda _: None), indent=2
    )


def compare(
    source: str,
    study: str,
    items: Sequence[Labelled],
    specs: Mapping[str, MethodSpec],
    device: torch.device,
    progress: Callable[[int, int], None] | None = None,
) -> Comparison:
    """Score each named method on each recording. `progress` is told how many of all are done."""
    scored = [item for item in items if window_count(item.recording.samples, item.recording.fs)]
    if not scored:
        raise InputError(
            f"{source}: every recording is shorter than one {WINDOW_S} s window, so there is "
            "nothing to score. Use longer recordings, or check their sampling rate."
        )
    derive_marks = any(map(is_detector, specs.values()))
    if any(map(has_beat_labels, scored)):
        specs = {
            name: replace(spec, beats="beat_interval_ms" in spec.method.outputs)
            for name, spec in specs.items()
        }
    # A missing channel is reported now, not after the other methods have run.
    for spec in specs.values():
        for item in scored:
            spec.shared(item.recording.fs, device).check(
                layout_of(item.recording), item.recording.name
            )
    people = [Person(study, item.person, tuple(fingerprint(item.recording))) for item in scored]
    methods: list[Entry] = []
    for name, spec in specs.items():
        numbered = {}
        for number, outcome in numbered_outcomes(scored, spec, device, derive_marks):
            numbered[number] = outcome
            if progress:
                progress(len(methods) * len(scored) + len(numbered), len(specs) * len(scored))
        outcomes = [numbered[number] for number in sorted(numbered)]
        method = spec.shared(scored[0].recording.fs, device)
        exposures = {kind: _exposure(spec, kind, people) for kind in method.digests}
        entry = Entry(name, outcomes, provenance(method), spec.description, exposures)
        if len(entry.groups["all"]) == 1:
            raise _nothing_in_common(source, entry)
        methods.append(entry)
    others = trivial_outcomes(methods[0].outcomes)
    if finder := next((e for e in methods if any(each.beats for each in e.outcomes)), None):
        others |= beat_baselines(finder.outcomes)
    baselines = [Entry(name, outcomes) for name, outcomes in others.items()]
    too_short = [item.recording.name for item in items if item not in scored]
    return Comparison(source, scored, too_short, methods, baselines)


def _exposure(spec: MethodSpec, kind: str, people: Sequence[Person]) -> Exposure:
    given = spec.model and spec.model.of_kind(kind)
    overlap = find_overlap((given or shipped_model(kind)).about, people)
    if overlap is None:
        return Exposure(None)
    seen = sorted({people[index].name for index in overlap.certain | overlap.by_name})
    # Nobody's own s2 is the s2 of a public set, so a shipped model's namesakes need no word.
    is_own = given is not None and given is spec.model
    namesakes = sorted({people[index].name for index in overlap.namesakes if is_own})
    return Exposure(seen, bool(overlap.by_name), tuple(namesakes))


def _nothing_in_common(source: str, entry: Entry) -> InputError:
    labels = [
        name
        for name in LABELS
        if any(getattr(outcome.item, name) is not None for outcome in entry.outcomes)
    ]
    return InputError(
        f"{source}: nothing to score. It is labelled with {', '.join(labels) or 'nothing'}, and "
        f"{entry.name} has no estimate to set against that. Choose another `method=`, or check "
        "that the labels' times fall inside the recordings."
    )
