"""Data flows one way, no folder touches the private names of another, and the public surface is documented."""

import ast
import functools
import re
from pathlib import Path

import pytest

import patchsim

ROOT = Path(__file__).parent.parent
ORDER = """errors numerals remarks caching extras files formula compiled landscape weather dispersal surveys processes
scenario engine runs results analysis studies fitting ramas plot reporting app cli __main__""".split()  # noqa: SIM905
SOURCES = {
    path.relative_to(ROOT / "patchsim").with_suffix("").parts: path.read_text(encoding="utf-8")
    for path in (ROOT / "patchsim").rglob("*.py")
    if path != ROOT / "patchsim/__init__.py"
}


def dotted_names(module, tree):
    """Everything in patchsim that a module imports or reaches, in any spelling, as lists of parts."""
    aliases = {"patchsim"} | {
        alias.asname
        for node in ast.walk(tree)
        if isinstance(node, ast.Import)
        for alias in node.names
        if alias.name == "patchsim"
    }
    for node in ast.walk(tree):
        names = []
        if isinstance(node, ast.Import):
            names = [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            start = ["patchsim", *module][: -node.level] if node.level else []
            names = [".".join([*start, *filter(None, [node.module]), alias.name]) for alias in node.names]
        elif isinstance(node, ast.Attribute) and isinstance(node.value, ast.Name) and node.value.id in aliases:
            names = [f"patchsim.{node.attr}"]
        elif isinstance(node, ast.Call) and re.search("import", ast.unparse(node.func)) and node.args:
            names = re.findall(r"patchsim[\w.]*", ast.unparse(node.args[0]))
        yield from (name.split(".")[1:] for name in names if name.startswith("patchsim."))


def upward_imports(module, text):
    folders = [patchsim._HOMES.get(parts[0], parts[0]).split(".")[0] for parts in dotted_names(module, ast.parse(text))]
    return [folder for folder in folders if folder in ORDER[ORDER.index(module[0]) + 1 :]]


def is_private(name):
    return name.startswith("_") and not name.endswith("__")


@functools.cache
def private_names_of(folder):
    """Those that a folder defines, as functions, variables or attributes of its own objects."""
    texts = (text for module, text in SOURCES.items() if module[0] == folder)
    return {
        name
        for text in texts
        for name in re.findall(r"(?:def |class |self\.|^ *)(_\w+)(?=[(:,]| =)", text, re.MULTILINE)
    }


def foreign_private_names(module, text):
    tree = ast.parse(text)
    found = [
        name for parts in dotted_names(module, tree) if parts[0] != module[0] for name in parts if is_private(name)
    ]
    theirs = set().union(*(private_names_of(folder) for folder in ORDER if folder != module[0]))
    for node in ast.walk(tree):
        if (
            isinstance(node, ast.Attribute)
            and node.attr in theirs
            and ast.unparse(node.value) not in ("self", "cls", "dispatcher")
        ):  # the last is numba's
            found += [node.attr] * (is_private(node.attr) and node.attr not in private_names_of(module[0]))
        elif isinstance(node, ast.Call) and ast.unparse(node.func) == "getattr":
            found += [each.value for each in node.args[1:2] if isinstance(each, ast.Constant) and each.value in theirs]
    return found


def test_nothing_imports_from_a_later_folder():
    assert {module: found for module, text in SOURCES.items() if (found := upward_imports(module, text))} == {}


def test_no_folder_uses_anothers_private_names():
    assert {module: found for module, text in SOURCES.items() if (found := foreign_private_names(module, text))} == {}


@pytest.mark.parametrize(
    "text",
    [
        "import patchsim.runs.job",
        "import patchsim.runs.job as job",
        "from patchsim.runs.job import Job",
        "from patchsim import runs",
        "from patchsim import simulate",
        "from ..runs import job",
        "from .. import runs",
        "import patchsim\ndef f(): patchsim.simulate(1)",
        "import patchsim as p\np.runs",
        "importlib.import_module('patchsim.runs.job')",
        "__import__(f'patchsim.runs.{name}')",
    ],
)
def test_an_upward_import_is_caught_in_any_spelling(text):
    assert upward_imports(("engine", "plan"), text) == ["runs"]
    assert upward_imports(("cli", "running"), text) == []


@pytest.mark.parametrize(
    "text",
    ["scenario._resolved", "getattr(scenario, '_resolved')", "from patchsim.scenario.scenario import _read"],
)
def test_a_private_name_is_caught_across_folders(text):
    assert len(foreign_private_names(("runs", "job"), text)) == 1


@pytest.mark.parametrize("folder", sorted({module[0] for module in SOURCES if len(module) > 1}))
def test_each_folder_introduces_itself_and_has_tests(folder):
    assert len(ast.get_docstring(ast.parse(SOURCES[folder, "__init__"])).splitlines()) > 1
    assert list((ROOT / "tests" / folder).glob("test_*.py"))
    assert f"`{folder}/`" in (ROOT / "docs/contributing.md").read_text(encoding="utf-8")


@pytest.mark.parametrize("name", patchsim.__all__)
def test_public_names_are_documented(name):
    assert getattr(patchsim, name).__doc__
    assert re.search(rf"`{name}`", (ROOT / "docs/commands.md").read_text(encoding="utf-8"))
