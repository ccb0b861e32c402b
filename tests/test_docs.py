"""Runs the examples in the manual.

The blocks of a page share one folder and one namespace. A TOML block whose first line is `# NAME.toml` (or a CSV block
with `# NAME.csv`) becomes that file. In shell blocks, the lines that start with `patchsim` are run.
"""

import re
import shlex
import tomllib
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

from patchsim.cli import main

ROOT = Path(__file__).parent.parent
SLOW_PAGES = ("risk", "optimize", "individuals", "own-field")
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^```(python|sh|toml|csv)\n(.*?)^```", re.MULTILINE | re.DOTALL)


def run_command(line, capsys):
    line = line.partition("  #")[0].rstrip()
    command, _, redirect = line.partition(" > ") if re.search(r" > \S+\.\w+$", line) else (line, "", "")
    capsys.readouterr()
    status = main(shlex.split(command, comments=True)[1:])
    printed = capsys.readouterr()
    assert status == 0, f"{line}\n{printed.err}"
    assert "Warning" not in printed.err
    if redirect:
        Path(redirect).write_text(printed.out, encoding="utf-8")


@pytest.mark.filterwarnings("error::patchsim.ScenarioWarning")
@pytest.mark.parametrize(
    "page", [pytest.param(page, id=page.name, marks=[pytest.mark.long] * (page.stem in SLOW_PAGES)) for page in PAGES]
)
def test_examples_run(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    namespace = {}
    for language, text in BLOCK.findall(page.read_text(encoding="utf-8")):
        if language == "python":
            exec(compile(text, page.name, "exec"), namespace)
        elif language == "sh":
            for line in text.replace("\\\n", " ").splitlines():
                if line.startswith("patchsim "):
                    run_command(line, capsys)
        elif name := re.match(r"# (\S+\.(?:toml|csv))\n", text):
            Path(name[1]).write_text(text[name.end() :], encoding="utf-8")
        elif language == "toml":
            tomllib.loads(text)
    plt.close("all")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    links = re.findall(r"\]\((?!http|#)([^)#]+)", page.read_text(encoding="utf-8"))
    assert [link for link in links if not (page.parent / link).exists()] == []
