"""Models and their file: safetensors, with the kind, settings and format version in the header."""

import hashlib
import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cache, cached_property
from os import PathLike
from pathlib import Path
from typing import Any

import safetensors
import safetensors.torch
import torch
from torch import Tensor, nn

from ppgtorch.errors import InputError
from ppgtorch.storage.atomic import atomic_write
from ppgtorch.storage.kinds import KINDS
from ppgtorch.storage.model_migrations import Contents, from_format_2
from ppgtorch.storage.terms import COMMERCIAL, RESEARCH, UNKNOWN, strictest
from ppgtorch.storage.user_classes import Network, class_path, import_network
from ppgtorch.storage.versions import StoredFormat

MODEL_FORMAT: StoredFormat[Contents] = StoredFormat("model", 3, {2: from_format_2})
SHIPPED = "shipped"
MODEL_SETS = {SHIPPED: RESEARCH, COMMERCIAL: COMMERCIAL}
"""The sets of weights that come with the package, and their terms."""
_KINDS_OF_A_SET = ("tracker", "segmenter", "beats", "breathing")
_HEADER = "ppgtorch"
_LOADED_FROM = "_ppgtorch_model"
_WEIGHTS = Path(__file__).parents[1] / "weights"


@dataclass(frozen=True, eq=False)
class Model:
    """Fitted tensors and what is needed to use them, or several such models that run together.

    Attributes:
        kind: the training task that made it, such as "tracker" or "tifma".
        settings: what the module is built from; plain JSON values.
        about: its terms, ancestry and scores, and the people whom it was trained on.
        parts: the models of a set. The set has no tensors of its own.
        network: for a model of a user's own network, the class that the user named. It is not saved.
        known_as: for a model that was migrated, its `checksum` and the digest that it had before.
    """

    kind: str
    settings: Mapping[str, Any]
    tensors: Mapping[str, Tensor] = field(repr=False)
    about: Mapping[str, Any] = field(default_factory=dict, repr=False)
    parts: tuple["Model", ...] = field(default=(), repr=False)
    network: type[nn.Module] | None = None
    known_as: Mapping[str, str] = field(default_factory=dict, repr=False)

    @classmethod
    def of_parts(cls, parts: Sequence["Model"], name: str | None = None) -> "Model":
        """A set of models of different kinds. A single one stays as it is."""
        if len(parts) == 1:
            return parts[0]
        people = sorted({person for part in parts for person in part.about.get("people") or ()})
        digests = {part.kind: part.digest for part in parts}
        return cls(name or " and ".join(digests), digests, {}, {"people": people}, tuple(parts))

    @property
    def members(self) -> tuple["Model", ...]:
        """The parts of a set, or else this model alone."""
        return self.parts or (self,)

    def of_kind(self, *kinds: str) -> "Model | None":
        """The first member that is of one of these kinds, if any is."""
        return next((member for member in self.members if member.kind in kinds), None)

    def supplying(self, *kinds: str) -> "Model | None":
        """As `of_kind`, but a commercial model also brings the commercial weights that it lacks."""
        follows = any(member.terms == COMMERCIAL for member in self.members)
        return self.of_kind(*kinds) or (_model_set(COMMERCIAL).of_kind(*kinds) if follows else None)

    @property
    def terms(self) -> str:
        """One of "research", "commercial", "own" and "unknown"; a set has its strictest part's."""
        return strictest(member.about.get("terms", UNKNOWN) for member in self.members)

    @property
    def ancestry(self) -> list[dict[str, Any]]:
        """The `kind`, `digest`, `terms` and `shipped_as` of each model that it was made from."""
        return [ancestor for each in self.members for ancestor in each.about.get("ancestry", ())]

    @property
    def shipped_as(self) -> str | None:
        """The name of the set that it comes in, if it is one of the package's own."""
        return self.about.get("shipped_as")

    @property
    def class_path(self) -> str | None:
        """The path of the class that it was trained with, if that was a user's own."""
        return self.settings.get("class_path")

    @property
    def digest(self) -> str:
        """What results and runs know the model by. It is the `checksum`, and survives a migration."""
        return self.known_as.get(self.checksum, self.checksum)

    @cached_property
    def checksum(self) -> str:
        """SHA-256 of everything that decides the model's output."""
        digest = hashlib.sha256(json.dumps([self.kind, self.settings], sort_keys=True).encode())
        for name, tensor in sorted(self.tensors.items()):
            digest.update(f"{name}{tuple(tensor.shape)}".encode())
            digest.update(tensor.detach().cpu().flatten().view(torch.uint8).numpy().tobytes())
        return digest.hexdigest()

    def with_networks(self, networks: Sequence[Network]) -> "Model":
        """The model with its class, out of those that the user named. A class may have moved."""
        if self.parts and networks:
            return replace(self, parts=tuple(part.with_networks(networks) for part in self.parts))
        if (path := self.class_path) is None or not networks:
            return self
        classes, name = map(import_network, networks), path.rpartition(".")[2]
        best = max(classes, key=lambda each: (class_path(each) == path, each.__name__ == name))
        return replace(self, network=best)

    def named_class(self) -> type[nn.Module]:
        if self.network is None:
            raise InputError(
                f"this {self.kind} model holds the weights of the network {self.class_path!r}, and "
                "a model file never loads code by itself. If you trust that class, name it with "
                "`network=MODULE.CLASS`, which in Python is a keyword of ppgtorch.load_model."
            )
        return self.network

    def save(self, path: str | PathLike[str]) -> None:
        """In the file of a set, each tensor's name starts with its part's kind and a slash."""
        entries = [
            {"kind": each.kind, "settings": each.settings, "about": each.about}
            | {"sha256": each.checksum, "digest": each.digest}
            for each in self.members
        ]
        header = {"version": MODEL_FORMAT.version} | (
            {"parts": entries} if self.parts else entries[0]
        )
        tensors = {
            (f"{each.kind}/{name}" if self.parts else name): tensor.detach()
            .cpu()
            .contiguous()
            .clone()
            for each in self.members
            for name, tensor in each.tensors.items()
        }
        metadata = {_HEADER: json.dumps(header, separators=(",", ":"))}
        with atomic_write(path) as temporary:
            temporary.write_bytes(safetensors.torch.save(tensors, metadata))

    def load_into(self, module: nn.Module) -> None:
        """Give the module these tensors. It remembers the model, so that it can be saved again."""
        try:
            module.load_state_dict(self.tensors)
        except RuntimeError as error:
            raise InputError(
                f"the model's weights do not fit {class_path(self.network)}. Name the class that "
                f"it was trained with, {self.class_path!r}, as it was then."
                if self.network
                else f"the {self.kind} model's tensors do not fit its settings. Train it again."
            ) from error
        setattr(module, _LOADED_FROM, self)


def loaded_from(module: nn.Module) -> Model | None:
    """The model that was loaded into this very module, if one was."""
    return vars(module).get(_LOADED_FROM)


def lineage(*parents: Model) -> dict[str, Any]:
    """The `terms` and `ancestry` of a model that is trained from these, or on their outputs."""
    ancestors = [
        {"kind": each.kind, "digest": each.digest, "terms": each.terms}
        | {"shipped_as": each.shipped_as}
        for each in parents
    ]
    ancestors += [ancestor for parent in parents for ancestor in parent.ancestry]
    return {
        "terms": strictest(parent.terms for parent in parents),
        "ancestry": list({ancestor["digest"]: ancestor for ancestor in ancestors}.values()),
    }


def load_model(path: str | PathLike[str], network: Network | None = None) -> Model:
    """Open a model file, to pass as `model=`. Opening never imports or runs anything by itself.

    Args:
        path: a file written by `train` or `save_model`. Or a set of the package's own weights:
            "shipped" for the default ones, or "commercial".
        network: for a model of your own network, its class or the class's path.

    Returns:
        The model's `kind`, `settings`, `tensors`, `terms` and `ancestry`, and its provenance and
        scores in `about`. A set has its models in `parts`.

    Example:
        >>> import ppgtorch
        >>> model = ppgtorch.load_model("commercial")
        >>> [part.kind for part in model.parts]
        ['tracker', 'segmenter', 'beats', 'breathing']
        >>> result = ppgtorch.analyze(ppgtorch.simulate(20).recording, model=model)
    """
    if Path(path).is_file():
        model = _read(path)
    elif str(path) in MODEL_SETS:
        model = _model_set(str(path))
    else:
        raise InputError(
            f"{path}: no such model file. Pass a file written by `ppgtorch train`, or the name "
            f"{' or '.join(MODEL_SETS)}."
        )
    if network is not None and not any(member.class_path for member in model.members):
        raise InputError(f"{path}: holds one of ppgtorch's own networks. Drop `network=`.")
    return model.with_networks([network] if network else [])


def model_for(kind: str, given: Model | None) -> Model:
    """The weights of that kind that run when the user gives this model, or none."""
    return (given and given.supplying(kind)) or shipped_model(kind)


@cache
def shipped_model(kind: str, name: str = SHIPPED) -> Model:
    """The weights of that kind in one of the package's sets."""
    model = _read(_WEIGHTS / f"{kind if name == SHIPPED else f'{kind}_{name}'}.safetensors")
    return replace(model, about={**model.about, "terms": MODEL_SETS[name], "shipped_as": name})


@cache
def _model_set(name: str) -> Model:
    return Model.of_parts([shipped_model(kind, name) for kind in _KINDS_OF_A_SET], name)


def _read(path: str | PathLike[str]) -> Model:
    """Refuses a file that is damaged, foreign or newer than this release."""
    try:
        with safetensors.safe_open(path, "pt") as file:
            header = json.loads((file.metadata() or {})[_HEADER])
            tensors = {name: file.get_tensor(name).clone() for name in file.keys()}  # noqa: SIM118
        version = MODEL_FORMAT.check(header["version"], path)
        if "parts" not in header:
            return _verified(header, tensors, version, path)
        parts = []
        for entry in header["parts"]:
            prefix = f"{entry['kind']}/"
            own = {n.removeprefix(prefix): x for n, x in tensors.items() if n.startswith(prefix)}
            parts.append(_verified(entry, own, version, path))
        return Model.of_parts(parts)
    except InputError:
        raise
    except (safetensors.SafetensorError, OSError, KeyError, TypeError, ValueError) as error:
        raise InputError(
            f"{path}: damaged, or not a ppgtorch model. Copy it again, or pass the .safetensors "
            "file that `ppgtorch train` wrote."
        ) from error


def _verified(entry: Contents, tensors: dict[str, Tensor], version: int, path: object) -> Model:
    """The model of a header's entry, in today's format."""
    if Model(entry["kind"], entry["settings"], tensors).checksum != entry["sha256"]:
        raise ValueError("the checksum differs")
    if entry["kind"] not in KINDS:
        raise ValueError("the kind is unknown")
    contents = MODEL_FORMAT.upgrade(entry | {"tensors": tensors}, version, path)
    model = Model(*(contents[name] for name in ("kind", "settings", "tensors", "about")))
    return replace(model, known_as={model.checksum: entry.get("digest") or entry["sha256"]})
