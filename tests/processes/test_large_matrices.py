"""Large matrices are data. They give the numbers, and the draws, that writing out every entry gives."""

import numpy as np
import pytest
import xarray as xr

import patchsim
from patchsim.engine import plan
from patchsim.runs.job import Job
from patchsim.scenario.scenario import resolve


def size_classes(count):
    fates = np.random.default_rng(count).random((count, count))
    stages = [f"size_{index}" for index in range(count)]
    return {
        "run": {"years": 30},
        "species": {"stages": stages},
        "seasons": [{"name": "year", "matrix": fates / fates.sum(axis=0).mean() * 1.019}],
        "initial": {"density": {"size_0": 1}},
        "ceiling": {"limit": 1e9},
    }


@pytest.mark.parametrize("count", [60, 200])
def test_a_dense_matrix_runs_as_a_matrix_power_in_a_few_lines(count):
    scenario = size_classes(count)
    final = patchsim.simulate(scenario).density.isel(year=-1).values.ravel()
    np.testing.assert_allclose(final, np.linalg.matrix_power(scenario["seasons"][0]["matrix"], 30)[:, 0], rtol=1e-12)
    (stretch,) = Job(resolve(scenario)).plans["baseline"].stretches
    assert stretch.source.text.count("\n") < 40


@pytest.mark.parametrize(
    "fates", [None, "multinomial", *(pytest.param(each, marks=pytest.mark.long) for each in ("binomial", "rounded"))]
)
def test_both_kinds_of_step_agree(fates, monkeypatch):
    good, poor = (
        [[0.5, 0, 0.1], ["g / (1 + 0.01 * c)", 0.3, 0], [0.1, 0.4, 0.8]],
        [[0.6, 0, 0], [0.1, 0.2, 0], [0, 0.3, 0.5]],
    )
    scenario = {
        "run": {"years": 6, "replicates": 20, "seed": 1} | ({"individuals": True, "fates": fates} if fates else {}),
        "species": {"stages": ["a", "b", "c"]},
        "parameters": {"g": 0.3},
        "environment": {"year_types": {"wet": 0.5, "dry": 0.5}},
        "seasons": [
            {
                "name": "year",
                "matrix": {"edge": poor, "inner": {"wet": good, "dry": poor}},
                "births": [[0, 0.5, "4 * g"], [0, 0, 0.2], [0, 0, 0]],
            }
        ],
        "landscape": {"grid": {"columns": 3, "rows": 1, "spacing": 3}, "zones": {"edge": "column == 1", "inner": True}},
        "initial": {"density": {"a": 9, "c": 4}},
        "ceiling": {"limit": 12, "stages": ["a", "c"]},
        "control": {"pull": {"removes": {"b": 0.5}, "when": "b > 1"}},
        "extinction": {"probability": 0.02},
    }
    written_out = patchsim.simulate(scenario)
    monkeypatch.setattr(plan, "_MOST_STAGES", 0)
    xr.testing.assert_allclose(patchsim.simulate(scenario), written_out, rtol=1e-12)
