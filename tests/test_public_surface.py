"""What is public stays. A name may be added to surface.json; none may leave it or change."""

import inspect
import json
from pathlib import Path

import typer

import ppgtorch
from ppgtorch.cli import app

PINNED = Path(__file__).with_name("surface.json")
MEMBERS = {
    "Recording": ["duration_s", "gaps", "piece", "samples"],
    "Result": ["plot"],
    "Stream": ["push"],
    "Svm": ["forward", "decision", "fit", "start", "accumulate", "update"],
    "Gmm": ["forward", "fit", "components"],
    "Klt": ["forward", "fit"],
    "BayesClassifier": ["forward", "fit"],
}


def arguments(thing):
    if not (
        inspect.isfunction(thing) or (inspect.isclass(thing) and not issubclass(thing, Exception))
    ):
        return []
    return [
        str(p.replace(annotation=p.empty)) + " (keyword)" * (p.kind == p.KEYWORD_ONLY)
        for p in inspect.signature(thing).parameters.values()
    ]


def keys(settings, prefix=""):
    for name, value in settings.items():
        yield from keys(value, f"{prefix}{name}.") if isinstance(value, dict) else [prefix + name]


def surface():
    found = {}
    for module in (ppgtorch, ppgtorch.functional, ppgtorch.nn, ppgtorch.methods):
        for name in module.__all__:
            found[f"{module.__name__}.{name}"] = arguments(thing := getattr(module, name))
            for member in MEMBERS.get(name, ()):
                found[f"{module.__name__}.{name}.{member}"] = arguments(getattr(thing, member))
    for name, command in typer.main.get_command(app).commands.items():
        found[f"ppgtorch {name}"] = [
            flag for parameter in command.params for flag in parameter.opts
        ]
    for name in ppgtorch.methods.METHODS:
        found[f"settings of {name}"] = list(keys(ppgtorch.methods.default_settings(name)))
    return found


def test_the_public_surface_is_as_pinned():
    assert surface() == json.loads(PINNED.read_text())
