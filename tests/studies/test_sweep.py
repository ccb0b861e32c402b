from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import patchsim
from patchsim.runs.job import Job

SMALL = patchsim.load("thistle-invasion").replace({"run.replicates": 5, "run.years": 8})


def assert_same(point, changes):
    expected = patchsim.simulate(SMALL.replace(changes).to_dict())  # loaded anew, so that it inherits nothing
    for name, variable in expected.data_vars.items():
        labels = {dimension: variable[dimension].values for dimension in variable.dims}
        np.testing.assert_array_equal(point[name].sel(labels), variable)


def test_crossed_keys_become_dimensions():
    result = patchsim.sweep(
        SMALL, {"parameters.efficacy": np.array([0.3, 0.9]), "control.patch.when": ["shoots > 1", "shoots > 2", "0"]}
    )
    assert result.density.dims[:3] == ("parameters.efficacy", "control.patch.when", "strategy")
    assert result.x.dims == ("patch",)
    changes = {"parameters.efficacy": 0.9, "control.patch.when": "shoots > 1"}
    assert_same(result.sel(changes), changes)


def test_one_at_a_time():
    result = patchsim.sweep(SMALL, {"parameters.efficacy": [0.3], "parameters.seed_set": [1, 2]}, crossed=False)
    assert list(result.case) == ["base", "parameters.efficacy=0.3", "parameters.seed_set=1", "parameters.seed_set=2"]
    assert_same(result.sel(case="base"), {})
    assert_same(result.isel(case=3), {"parameters.seed_set": 2})


def test_no_point_keeps_anything_of_another():
    values = {
        "environment.variation.capacity.cv": [0.6],
        "environment.correlation": [0.2],
        "dispersal.wind.max_distance": [15],
        "initial.density.seeds": [3],
        "landscape.grid.spacing": [12],
        "run.first_year": [2001],
    }
    result = patchsim.sweep(SMALL, values, crossed=False)
    for case, (key, (value,)) in enumerate(values.items(), 1):
        assert_same(result.isel(case=case), {key: value})


def test_points_that_start_in_different_years_are_refused():
    fit = Path(__file__).parents[1] / "samples/stored-fit-1.nc"
    scenario = patchsim.load(fit).replace({"run.draws": fit, "run.years": 6})
    with pytest.raises(patchsim.ScenarioError, match=r"points start in years 0 and \d"):
        patchsim.sweep(scenario, {"run.from_fit": [False, True]})


def test_points_of_different_size_are_padded(tmp_path):
    values = {"run.years": [3, 6], "landscape.grid.columns": [9, 5]}
    result = patchsim.sweep(SMALL, values, output=tmp_path / "sweep.nc")
    changes = {"run.years": 3, "landscape.grid.columns": 5}
    point = result.sel(changes)
    assert_same(point, changes)
    assert point.density.sel(year=slice(4, None)).isnull().all()
    assert point.x.count() == 30
    assert point.zone_area.sel(zone="field") == 2400
    with patchsim.open_result(tmp_path / "sweep.nc") as reopened:
        xr.testing.assert_identical(reopened, result)


def test_points_share_a_drawn_seed():
    result = patchsim.sweep(SMALL.replace({"run.seed": None}), {"title": ["a", "b"]})
    np.testing.assert_array_equal(*result.density)
    assert patchsim.load(result).to_dict()["run"]["seed"] == result.attrs["seed"]


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({}, "at least one key"),
        ({"parameters.efficacy": 0.5}, "needs a list"),
        ({"parameters.efficacy": [1, 1.0]}, "twice"),
        ({"parameters.efficacy": [0.5, 1.5]}, "With parameters.efficacy=1.5.*from 0 to 1"),
        ({"parameters.eficacy": [0.5]}, "Did you mean 'efficacy'"),
        ({"run.seed": range(1000), "run.years": range(1, 1000)}, "limit"),
        ({"run.replicates": [1, 10**9]}, "memory"),
    ],
)
def test_bad_sweeps_are_refused_before_any_run(values, message, monkeypatch):
    monkeypatch.setattr("patchsim.runs.job.run_block", None)
    with pytest.raises(patchsim.ScenarioError, match=message):
        patchsim.sweep(SMALL, values)


@pytest.mark.parametrize(("room_for", "builds"), [(10, 4), (2, 6)])
def test_a_job_is_built_again_only_if_there_was_no_room_to_keep_it(room_for, builds, monkeypatch):
    built = []
    monkeypatch.setattr("patchsim.studies.sweep.Job", lambda *arguments: built.append(1) or Job(*arguments))
    monkeypatch.setattr("patchsim.studies.waiting.memory_in_use", lambda: len(built))
    monkeypatch.setattr("patchsim.studies.waiting.total_memory", lambda: 20 * room_for)
    values = [0.2, 0.4, 0.6, 0.8]
    result = patchsim.sweep(SMALL, {"parameters.efficacy": values})
    assert len(built) == builds
    for value in values:
        assert_same(result.sel({"parameters.efficacy": value}), {"parameters.efficacy": value})
