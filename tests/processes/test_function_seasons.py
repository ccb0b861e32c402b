"""Measures, and seasons that are Python functions."""

import numpy as np
import pytest
import xarray as xr

import patchsim

SMALL = patchsim.load("thistle-complete").replace({"run.replicates": 3, "run.years": 6, "strategies": None})


def growth(density, seed_set, seedling_growth, plant_growth):
    density[0], density[1] = seed_set * density[1], seedling_growth * density[0] + plant_growth * density[1]


def test_a_function_gives_what_its_matrix_does_and_runs_again(tmp_path):
    result = patchsim.simulate(patchsim.load(SMALL, functions={"growth": growth}), output=tmp_path / "result.nc")
    xr.testing.assert_allclose(result, patchsim.simulate(SMALL), rtol=1e-12)
    with pytest.raises(patchsim.ScenarioError, match=r'cannot hold or name code.*functions=\{"growth"'):
        patchsim.load(tmp_path / "result.nc")
    again = patchsim.simulate(patchsim.load(tmp_path / "result.nc", functions={"growth": growth}))
    xr.testing.assert_identical(again, result)


def uses_a_file(density):
    open("x")  # noqa: SIM115


def returns(density):
    return density * 2


def misspells(density, capacty):
    density[0] = capacty


def goes_negative(density, year):
    density[1] = 3.5 - year


def overruns(density):
    density[2] = 1


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (uses_a_file, "seasons.growth.function: numba cannot compile uses_a_file"),
        (returns, "returns a value"),
        (misspells, "Did you mean 'capacity'"),
        (goes_negative, "shoots after the function.*year 4, patch 1"),
        (overruns, "seasons.growth.function raised IndexError in year 1"),
        (print, "plain Python function"),
    ],
)
def test_a_faulty_function_is_explained(function, message):
    with pytest.raises(patchsim.ScenarioError, match=message):
        patchsim.simulate(patchsim.load(SMALL, functions={"growth": function}))


def test_a_measure_sees_the_middle_of_the_year():
    scenario = {
        "run": {"years": 2},
        "species": {"stages": ["seeds", "plants"]},
        "seasons": [{"name": "spring", "matrix": [[0.5, 0], [0.5, 0]]}, {"name": "fall", "matrix": [[1, 3], [0, 0]]}],
        "landscape": {"grid": {"columns": 3, "rows": 1, "spacing": 2}, "zones": {"a": "column < 3", "b": True}},
        "initial": {"density": {"seeds": "100 * column"}},
        "control": {"hoe": {"after": "spring", "removes": {"plants": 0.5}}},
        "measure": {"adults": {"value": "plants", "after": "spring"}},
        "outcomes": {"last": {"variable": "adults"}},
    }
    result = patchsim.simulate(scenario)
    np.testing.assert_array_equal(result.adults.squeeze(), [[np.nan] * 2, [37.5, 75], [37.5 * 1.25, 75 * 1.25]])
    assert patchsim.outcome(result).item() == pytest.approx(50 * 1.25)
    with pytest.raises(patchsim.ScenarioError, match="already use"):
        patchsim.load(scenario).replace({"measure.density.value": 1})
