"""Imports run one way, and the public surface is the documented one."""

import ast
import re
from pathlib import Path

import pytest

import patchsim

ROOT = Path(__file__).parent.parent
ORDER = """errors remarks extras files formula compiled landscape weather dispersal processes scenario engine runs results analysis studies
ramas plot reporting cli __main__"""


def test_nothing_imports_from_a_later_stage():
    order, backwards = ORDER.split(), []
    for path in (ROOT / "patchsim").rglob("*.py"):
        stage = path.relative_to(ROOT / "patchsim").parts[0].removesuffix(".py")
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))) if stage != "__init__" else ():
            if isinstance(node, ast.ImportFrom) and node.module.startswith("patchsim."):
                imported = node.module.split(".")[1]
                backwards += [(path.name, node.module)] * (order.index(imported) > order.index(stage))
    assert backwards == []


@pytest.mark.parametrize("name", patchsim.__all__)
def test_public_names_are_documented(name):
    assert getattr(patchsim, name).__doc__
    assert re.search(rf"`{name}`", (ROOT / "docs/commands.md").read_text(encoding="utf-8"))
