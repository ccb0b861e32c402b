"""The manual's recipe for a new process works as written: one file, and one name in the registry."""

import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]

# Half of the trials worked, so the trap takes a half: 32 seeds, then 16, and then it is full.
SCENARIO = """
run = { years = 4, seed = 1 }
species.stages = ["seeds"]
seasons = [{ name = "summer", matrix = [[1]] }]
landscape.table = "plots.csv"
initial.density.seeds = 64
surveys.seen = { file = "seen.csv", expected = "seeds", distribution = "normal", sd = 1 }
trap.north = { stage = "seeds", share = "exposed", capacity = 40, trials = "trials.csv" }
"""
FILES = {
    "mine.toml": SCENARIO,
    "plots.csv": "name,area,exposed\na,1,1\n",
    "seen.csv": "year,seen\n1,32\n2,16\n",
    "trials.csv": "trial,worked\n1,1\n2,0\n",
}
USES = """
from pathlib import Path

import patchsim
from patchsim.app import forms, opening
from patchsim.app.fields import Fields
from patchsim.app.jobs import Facts
from patchsim.cli import main

assert main(["check", "field/mine.toml"]) == 0
run = patchsim.simulate("field/mine.toml", threads=1, output="run.nc")
assert run["north_caught"].values.ravel().tolist() == [0, 32, 16, 0, 0]

Path("app").mkdir()
draft = opening.started("field/mine.toml", Path("app").resolve())
assert "trials.csv" in draft.files()
shown = forms.forms(Fields(draft), Facts(), {"outcome": None, "reference": None}, draft.files())["form-cycle"]
assert "Full at, per m²" in shown and 'data-name="trap.north.trials"' in shown

fit = patchsim.fit("field/mine.toml", draws=10, threads=1)
Path("field/trials.csv").unlink()
assert patchsim.simulate("run.nc")["density"].equals(run["density"])
assert patchsim.forecast(fit, threads=1)["density"].sel(year=4).mean() == 16
"""


@pytest.fixture(scope="module")
def copy(tmp_path_factory):
    """A folder that holds patchsim with the manual's process."""
    folder = tmp_path_factory.mktemp("adding")
    shutil.copytree(ROOT / "patchsim", folder / "patchsim", ignore=shutil.ignore_patterns("*.pyc"))
    code = re.search(r"^```py\n(.*?)^```", (ROOT / "docs/contributing.md").read_text("utf-8"), re.MULTILINE | re.DOTALL)
    (folder / "patchsim/processes/trap.py").write_text(code[1], encoding="utf-8")
    with (folder / "patchsim/processes/registry.py").open("a") as registry:
        registry.write("from patchsim.processes.trap import Trap\nPROCESSES += (Trap,)\n")
    return folder


def python(folder, *arguments):
    done = subprocess.run([sys.executable, *arguments], cwd=folder, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.mark.long
def test_the_manuals_process_passes_the_contract(copy):
    shutil.copy(Path(__file__).with_name("test_contract.py"), copy)
    assert " passed" in python(copy, "-m", "pytest", "-q", "-k", "trap")


@pytest.mark.long
def test_the_manuals_process_works_in_every_use(copy):
    (copy / "field").mkdir()
    for name, text in FILES.items():
        (copy / "field" / name).write_text(text, encoding="utf-8")
    assert "trap north: catches seeds" in python(copy, "-c", USES)
