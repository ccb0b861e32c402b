"""Everything public is explained in the reference, its examples are true, and what a release accepted still is."""

import doctest
import functools
import inspect
import json
import re
from pathlib import Path

import pytest
from samples.interface import interface, public_objects

import patchsim
from experiments.ramas import model_text
from patchsim.reporting.page import Report

ROOT = Path(__file__).parent.parent
PUBLIC = public_objects() | {"reporting.page.Report": Report}
FUNCTIONS = [name for name, subject in PUBLIC.items() if inspect.isfunction(subject)]
# By default a released figure was linear. It now is logarithmic where a linear one would show little.
HARMLESS_DEFAULTS = {("plot.trajectories", "log"): "None", ("patchsim plot", "--log"): "None"}

shared_fit = functools.cache(patchsim.fit)


def section(name, heading):
    found = re.search(rf"^{heading}:\n((?: .*\n|\n)+)", f"{inspect.getdoc(PUBLIC[name])}\n", re.MULTILINE)
    return found[1] if found else ""


def test_the_page_has_every_public_name_once():
    page = (ROOT / "docs/api.md").read_text(encoding="utf-8")
    listed = re.findall(r"^\.\. auto\w+:: patchsim\.([\w.]+)", page, re.MULTILINE)
    assert sorted(listed) == sorted(name for name in PUBLIC if not name.startswith("Scenario."))
    assert "patchsim.Scenario()\n   :members:" in page


@pytest.mark.parametrize("name", FUNCTIONS)
def test_every_argument_and_result_is_explained(name):
    signature = inspect.signature(PUBLIC[name])
    explained = re.findall(r"^    (\w+): \S", section(name, "Args"), re.MULTILINE)
    assert explained == [argument for argument in signature.parameters if argument != "self"]
    assert bool(section(name, "Returns")) == (signature.return_annotation not in (None, "None"))


@pytest.mark.parametrize(
    "name",
    [pytest.param(name, marks=[pytest.mark.long] * ("patchsim.fit(" in section(name, "Example"))) for name in PUBLIC],
)
def test_the_example_prints_what_it_shows(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setitem(vars(patchsim), "fit", shared_fit)
    Path("lizard.mp").write_text(model_text([[0, 2], [0.3, 0.6]], [{"initial": [20, 10]}], {7: 10, 8: 3}))
    example = doctest.DocTestParser().get_doctest(section(name, "Example"), {"patchsim": patchsim}, name, None, None)
    failed, attempted = doctest.DocTestRunner(verbose=False, optionflags=doctest.NORMALIZE_WHITESPACE).run(example)
    assert attempted
    assert not failed


@pytest.mark.parametrize("record", sorted((ROOT / "tests/samples").glob("interface-*.json")), ids=lambda it: it.stem)
def test_the_calls_and_flags_of_a_release_are_still_accepted(record):
    current = interface()
    for name, released in json.loads(record.read_text(encoding="utf-8")).items():
        for argument, was in released.items():
            expected = was | {"default": HARMLESS_DEFAULTS.get((name, argument), was["default"])}
            assert current[name].get(argument) == expected, f"{name}: {argument}"
        required = {argument for argument, now in current[name].items() if now["default"] == "required"}
        assert required <= released.keys(), name
