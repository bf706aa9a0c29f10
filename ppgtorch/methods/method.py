"""The shape that every method has, and what it returns."""

from dataclasses import dataclass
from typing import Any, ClassVar, TypeVar

from torch import Tensor, nn

from ppgtorch.errors import InputError
from ppgtorch.grid import MIN_FS, is_too_slow
from ppgtorch.methods.signals import Signals
from ppgtorch.nn.storage import Model, shipped_model
from ppgtorch.recording import Recording

State = dict[str, Tensor]
"""What a causal method remembers between calls: float tensors of fixed shape, batch first."""
M = TypeVar("M", bound="Method")


@dataclass(frozen=True)
class Estimate:
    """A method's output. What it doesn't produce is None; a value that it doesn't have is NaN.

    Attributes:
        hr_bpm, hr_low_bpm, hr_high_bpm, artifact, spo2_pct: (batch, windows).
        usable: (batch, windows), bool.
        activity, note: (batch, windows), an index into the method's `activities` and `notes`, or -1.
        corruption: (batch, time), the probability of an artifact; over 0.5 is marked.
        signal: (batch, channels, time), the cleaned PPG, in the input's units.
        beats: (batch, time), NaN but at the sample nearest a beat, which holds the beat's offset
            from that sample, in samples.
    """

    hr_bpm: Tensor | None = None
    hr_low_bpm: Tensor | None = None
    hr_high_bpm: Tensor | None = None
    artifact: Tensor | None = None
    usable: Tensor | None = None
    spo2_pct: Tensor | None = None
    activity: Tensor | None = None
    note: Tensor | None = None
    corruption: Tensor | None = None
    signal: Tensor | None = None
    beats: Tensor | None = None


class Method(nn.Module):
    """A method, built for one sampling rate: `estimate, state = method(signals, state)`.

    A causal method sees each window once, in order, and keeps all that it remembers in the state,
    so one call on many windows equals many calls on one. An offline method starts every call from
    its initial state, and is given `context_s` of extra signal on both sides of what is kept.

    Args:
        settings: an instance of the class's `Settings`; its defaults where omitted.
        causal: let no row depend on a sample after its end.
        model: fitted weights of one of the `model_kinds`, in place of the shipped ones.
        signal: also return the cleaned waveform, if the method has one.
    """

    name: ClassVar[str]
    Settings: ClassVar[type[Any]]
    modes: ClassVar[tuple[str, ...]] = ("causal", "offline")
    model_kinds: ClassVar[tuple[str, ...]] = ()
    takes_mask: ClassVar[bool] = False
    continuous: ClassVar[bool] = False
    """Whether a difference of rounding stays one, and does not turn a draw or a choice."""
    context_s: float = 0.0
    activities: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()

    def __init__(
        self,
        fs: float,
        settings: Any = None,
        *,
        causal: bool = False,
        model: Model | None = None,
        signal: bool = False,
    ) -> None:
        super().__init__()
        if is_too_slow(fs):
            raise InputError(
                f"a sampling rate of {fs:g} Hz is too low: the methods need {MIN_FS:g} Hz or more. "
                "If the rate is wrong, pass --fs or --time-unit."
            )
        if causal and "causal" not in self.modes:
            raise InputError(
                f"{self.name} looks ahead, so it has no causal form. Drop --causal, or use "
                "--method auto."
            )
        if model is not None and model.kind not in self.model_kinds:
            takes = " or ".join(self.model_kinds) or "no"
            raise InputError(
                f"{self.name} takes {takes} model, and this is a {model.kind} model. "
                "Drop --method, and the model's own method is used."
            )
        self.fs = fs
        self.settings = self.Settings() if settings is None else settings
        self.causal = causal or "offline" not in self.modes
        self.returns_signal = signal
        self.digests: dict[str, str] = {}
        self._given = model

    def model(self, kind: str) -> Model:
        """The user's model if it is of this kind, else the shipped one. Its hash is recorded."""
        given = self._given
        model = given if given is not None and given.kind == kind else shipped_model(kind)
        self.digests[kind] = model.digest
        return model

    def part(self, kind: type[M], settings: Any) -> M:
        """Another method, as a step of this one, with the user's model if that is of its kind."""
        own = self._given if self._given and self._given.kind in kind.model_kinds else None
        part = kind(self.fs, settings, causal=self.causal, model=own)
        self.digests |= part.digests
        return part

    def check(self, recording: Recording) -> None:
        """Raise `InputError` if the recording lacks a channel that the method needs."""

    def initial_state(self, signals: Signals) -> State:
        """The state before the first window, for signals of this batch size, layout and device."""
        return {}

    def forward(self, signals: Signals, state: State) -> tuple[Estimate, State]:
        raise NotImplementedError


def require_accelerometer(method: "Method | type[Method]", recording: Recording) -> None:
    if recording.acc is None:
        raise InputError(
            f"{recording.name}: {method.name} needs an accelerometer, and there is none. Name its "
            "columns with --acc, or use --method auto, which does without."
        )
