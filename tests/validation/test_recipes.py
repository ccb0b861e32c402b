"""The recipes of docs/life-cycle.md and docs/management.md, against calculations that do not use the engine."""

import re
import tomllib
from pathlib import Path

import numpy as np
import pytest

import patchsim

DOCS = Path(__file__).parents[2] / "docs"
PAGE = "".join((DOCS / name).read_text(encoding="utf-8") for name in ("life-cycle.md", "management.md"))
PROSE = " ".join(PAGE.split())
pytestmark = pytest.mark.filterwarnings("error::patchsim.ScenarioWarning")


def run(name):
    return patchsim.simulate(patchsim.load(tomllib.loads(re.search(rf"# {name}\.toml\n(.*?)```", PAGE, re.DOTALL)[1])))


def test_crop_switch():
    result = run("switch").squeeze().isel(year=slice(1, None))
    plants = np.array([3, 9, 2.25, 6.75, 1.6875, 5.0625, 1.265625, 3.796875])
    barley = np.isin(result.year, [3, 5, 7])
    np.testing.assert_array_equal(result.barley, barley)
    np.testing.assert_allclose(result.density, plants)
    np.testing.assert_allclose(result.gross_margin, np.where(barley, 1100, 1600) * 200 / (200 + plants))
    assert "in years 3, 5 and 7" in PROSE


def test_surveillance():
    site = sum(0.3 * 0.7 ** (found - 1) * (1 - 0.2 ** (11 - found)) ** 4 for found in range(1, 11))
    assert patchsim.risk(run("surveillance"), below=0).fallen.sel(year=10).item() == pytest.approx(site**5, abs=0.03)
    assert f"The exact value is {site**5:.2f}." in PROSE


def test_a_matrix_drawn_each_year():
    wet, dry = np.array([[0.2, 2], [0.5, 0.9]]), np.array([[0.1, 0.4], [0.2, 0.7]])
    random, state, logs = np.random.default_rng(1), np.full((2, 5000), 0.5), []
    for _ in range(210):
        state = np.where(random.random(5000) < 0.3, wet @ state, dry @ state)
        logs.append(np.log(state.sum(axis=0)).mean())
        state /= state.sum(axis=0)
    rate, mean = np.exp(np.mean(logs[10:])), np.linalg.eigvals(0.3 * wet + 0.7 * dry).max()
    total = np.log(run("years").density.sum("stage")).mean("replicate").values.ravel()
    assert np.exp((total[50] - total[10]) / 40) == pytest.approx(rate, abs=0.004)
    assert f"is {rate:.2f} a year, although the mean matrix grows by {mean:.2f}." in PROSE


def test_size_classes():
    # Growth and births are linear in size, so the number of plants and their total size follow a 2 x 2 matrix.
    rate = np.linalg.eigvals([[0.7, 0.12], [0.7 * 1, 0.7 * 0.8 + 0.12 * 2]]).max()
    exec(re.search(r"```python\n(.*?)```", PAGE, re.DOTALL)[1], namespace := {})
    total = patchsim.simulate(namespace["sized"]).density.sum("stage").values.ravel()
    assert total[-1] / total[-2] == pytest.approx(rate, abs=1e-4)
    assert f"a factor of {rate:.3f} a year" in PROSE


def test_biocontrol():
    # At rest, plants = 0.1 seeds / (1 + 0.02 seeds) and 0.6 seeds = 60 escape plants, so plants = 5 - 0.5 / escape.
    # Where weevils persist, escape = 1 / plants, and so weevils = 10 (plants - 1).
    plants, result = 5 / 1.5, run("biocontrol")
    assert patchsim.outcome(result, "weed").values.ravel() == pytest.approx([4.5, plants])
    assert patchsim.outcome(result, "agent").values.ravel() == pytest.approx([0, 10 * (plants - 1)])
    assert f"at 4.5 plants per m² alone, and at {plants:.1f} with {10 * (plants - 1):.0f} weevils" in PROSE
