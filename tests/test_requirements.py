"""pyproject.toml declares every library that is imported, so none is there only because another one needs it."""

import ast
import re
import sys
import tomllib
from pathlib import Path

import pytest

import tasks

ROOT = Path(__file__).parent.parent
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
# The extra that each part may import from. A file belongs to the first part that holds it.
PARTS = {
    "patchsim/app": "app",
    "patchsim": None,
    "experiments": None,
    "docs/conf.py": "docs",
    "docs": "test",
    "benchmarks": "test",
    "tests": "test",
}
USERS_EXTRAS = ("app", "cluster", "gis")
DISTRIBUTIONS = {"PIL": "pillow", "mpl_toolkits": "matplotlib"}  # where a module has another name
OWN = {path.stem for folder in (ROOT, ROOT / "tests") for path in folder.iterdir()}


def name_of(requirement):
    return re.match(r"[\w.-]+", requirement)[0].lower().replace("_", "-")


def declared(extra):
    """The libraries that are named for the package with this extra, or with none."""
    names = set(map(name_of, PROJECT["dependencies"]))
    for requirement in PROJECT["optional-dependencies"][extra] if extra else ():
        if name_of(requirement) == PROJECT["name"]:
            names = names.union(*map(declared, re.findall(r"\w+", requirement.partition("[")[2])))
        else:
            names.add(name_of(requirement))
    return names


def imports(text, extra):
    """Each module that is imported, with the extra that should bring it."""
    for node in ast.walk(ast.parse(text)):
        match node:
            case ast.Import(names=names):
                yield from ((alias.name, extra) for alias in names)
            case ast.ImportFrom(module=module, level=0):
                yield module, extra
            case ast.Call(ast.Attribute(attr="importorskip" | "import_module"), [ast.Constant(module), *_]):
                yield module, extra
            case ast.Call(ast.Name("require"), [ast.Constant(module), ast.Constant(named_extra), _]):
                yield module, named_extra


def undeclared(text, extra):
    missing = set()
    for module, source in imports(text, extra):
        top = module.partition(".")[0]
        library = name_of(DISTRIBUTIONS.get(top, top))
        if top not in sys.stdlib_module_names | OWN and library not in declared(source):
            missing.add(library)
    return missing


def part_of(path):
    return next((part for part in PARTS if path.is_relative_to(ROOT / part)), None)


@pytest.mark.parametrize("part", PARTS)
def test_every_imported_library_is_declared(part):
    paths = [path for path in (ROOT / Path(part).parts[0]).rglob("*.py") if part_of(path) == part]
    assert paths
    missing = {path: undeclared(path.read_text(encoding="utf-8"), PARTS[part]) for path in paths}
    assert {path.name: names for path, names in missing.items() if names} == {}


@pytest.mark.parametrize(
    ("text", "extra", "expected"),
    [
        ("import os, numpy.linalg, tomli_w, patchsim", None, set()),
        ("def late():\n    from dateutil.parser import parse", None, {"dateutil"}),
        ("import rasterio", None, {"rasterio"}),
        ("import rasterio", "test", set()),
        ("require('rasterio', 'gis', 'Reading')", None, set()),
        ("require('rasterio', 'app', 'Reading')", None, {"rasterio"}),
        ("pytest.importorskip('affine')", "test", {"affine"}),
    ],
)
def test_an_undeclared_library_is_noticed(text, extra, expected):
    assert undeclared(text, extra) == expected


def test_every_library_that_users_get_has_a_lowest_version_to_test():
    held = {name_of(each) for each in tasks.lowest_versions(*USERS_EXTRAS) if "==" in each.partition(";")[0]}
    assert held == set().union(*map(declared, USERS_EXTRAS))
