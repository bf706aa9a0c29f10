"""Every public name has a docstring that names its arguments, and every example runs as pasted."""

import doctest
import inspect
import re
from importlib import import_module
from pathlib import Path

import pytest
import torch

import ppgtorch
from ppgtorch.methods import catalog
from tests.test_public_surface import members, public

ROOT = Path(ppgtorch.__file__).parents[1]
DOCUMENTED = {name: thing for name, thing in public() if callable(thing)}
# The framework calls these, so no example does.
HOOKS = ("forward", "on_after_batch_transfer")


def examples():
    for path in sorted(ROOT.glob("ppgtorch/**/*.py")):
        if ">>>" in path.read_text():
            name = ".".join(path.relative_to(ROOT).with_suffix("").parts)
            found = doctest.DocTestFinder().find(import_module(name.removesuffix(".__init__")))
            yield from (test for test in found if test.examples)


def source_of_examples(thing):
    return "".join(each.source for each in doctest.DocTestParser().get_examples(thing.__doc__))


def unexplained_arguments(thing):
    if isinstance(thing, property) or (inspect.isclass(thing) and issubclass(thing, Exception)):
        return []
    text = thing.__doc__.partition(">>>")[0]
    names = [name for name in inspect.signature(thing).parameters if name != "self"]
    return [name for name in names if not re.search(rf"\b{name}\b", text)]


@pytest.mark.parametrize("name", DOCUMENTED)
def test_a_public_name_has_its_arguments_its_result_and_an_example(name):
    thing = DOCUMENTED[name]
    assert thing.__name__ in source_of_examples(thing)
    assert unexplained_arguments(thing) == []
    assert inspect.isclass(thing) or "Returns:" in thing.__doc__
    for attribute in members(thing):
        member = vars(thing)[attribute]
        assert member.__doc__, f"{attribute} has no docstring"
        assert unexplained_arguments(member) == [], attribute
        shown = source_of_examples(thing) + source_of_examples(member)
        assert attribute in HOOKS or re.search(rf"(\.|def ){attribute}\b", shown), attribute


@pytest.mark.parametrize("example", [*examples()], ids=lambda test: test.name)
def test_an_example_runs_with_nothing_but_its_own_imports(example, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(catalog, "_registered", {})
    assert not any(each.options.get(doctest.SKIP) for each in example.examples)
    example.globs, report = {"__name__": "__main__"}, []
    runner = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE)
    with torch.random.fork_rng(devices=[]):
        torch.manual_seed(0)
        assert not runner.run(example, out=report.append).failed, "".join(report)
