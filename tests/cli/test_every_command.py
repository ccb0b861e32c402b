"""Every command once, on a model that can be worked by hand. `tasks.py oldest` runs this on the oldest libraries."""

import shlex
import urllib.request
from contextlib import chdir
from pathlib import Path

import pandas as pd
import pytest
from samples.interface import commands

import patchsim
from benchmarks.browser import running_app
from experiments.ramas import model_text
from patchsim.cli import main

pytestmark = pytest.mark.long

# Plants double from 1. Pulling takes three quarters of them each year, so they then halve.
SCENARIO = """
run = { years = 4, replicates = 8, seed = 1 }
species = { stages = ["plants"], better = "lower" }
parameters = { growth = 2, left = 1 }
seasons = [{ name = "summer", matrix = [["growth * left"]] }]
initial.density.plants = 1
landscape.grid = { columns = 3, rows = 2, spacing = 10 }
uncertainty.growth = { low = 1, high = 3 }
surveys.seen = { file = "seen.xlsx", expected = "plants", distribution = "normal", sd = 0.02 }
optimize.options.parameters.growth = { values = [1.5, 2.5] }
[strategies.nothing]
[strategies.pulling]
parameters.left = 0.25
"""
# Each line, and some words that it prints.
LINES = {
    "examples": "thistle-invasion",
    "check docks.toml": "pulling",
    "convert model.mp -o model.toml": "model.toml",
    "run docks.toml": "16.0",
    "sweep docks.toml --vary parameters.growth=1,3 -o sweep.nc": "81.0",
    "compare run.nc -o compared.csv": "16.0",
    "risk run.nc --below 0.1 --plot risk.png": "100%",
    "plot run.nc -o years.pdf": "years.pdf",
    "plot run.nc --kind maps -o maps.png": "maps.png",
    "report run.nc -o run.html": "run.html",
    "report fit.nc -o fit.html": "fit.html",
    "export run.nc -o zones.csv": "zones.csv",
    "export run.nc -o plants.tif": "plants.tif",
    "fit docks.toml --draws 50 --plot fit.png": "2.00",
    "forecast fit.nc --years 2": "94%",
    "optimize docks.toml --candidates 10 --best best.toml --plot search.png": "1.5",
    "reproductive-value docks.toml --plot value.png": "value.png",
    "sample docks.toml --samples 20 --plot sample.png": "growth",
    "analyze docks.toml --plot rates.png": "0.5",
    "ltre docks.toml --plot ltre.png": "1.5",
    "break-even docks.toml growth": " 4",
}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("commands")
    with chdir(folder):
        Path("docks.toml").write_text(SCENARIO)
        Path("model.mp").write_text(model_text([[1.5]], [{"initial": [10]}]))
        pd.DataFrame({"year": [1, 2], "seen": [2, 4]}).to_excel("seen.xlsx", index=False)
        patchsim.simulate(patchsim.load("docks.toml"), output="run.nc", progress=True).close()
        patchsim.fit("docks.toml", 50, output="fit.nc")
    return folder


def test_no_command_is_left_out():
    tried = {"app", *(line.split()[0] for line in LINES)}
    assert {f"patchsim {name}" for name in tried} == commands().keys() - {"patchsim"}


@pytest.mark.parametrize("line", LINES)
def test_a_command(line, folder, monkeypatch, capsys):
    monkeypatch.chdir(folder)
    status = main(shlex.split(line))
    printed = "".join(capsys.readouterr())
    assert status == 0, printed
    assert LINES[line] in printed


def test_the_app_serves_its_page(folder):
    browser = urllib.request.build_opener(urllib.request.ProxyHandler({}), urllib.request.HTTPCookieProcessor())
    with running_app(str(folder / "docks.toml")) as address, browser.open(address, timeout=60) as page:
        assert b"<title>patchsim" in page.read()
