"""Result files, stored samples of each format, and the cache of compiled code."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import patchsim
from patchsim.scenario.scenario import resolve

SMALL = patchsim.load("thistle-extinction").replace({"run.replicates": 4, "run.years": 3})
SAMPLES = Path(__file__).parents[1] / "samples"


@pytest.mark.parametrize("changes", [{"run.seed": None}, {"run.seed": 2**63 - 1, "run.keep": 0, "title": "Mühle ☂"}])
def test_a_result_file_alone_runs_again(changes, tmp_path):
    result = patchsim.simulate(SMALL.replace(changes), output=tmp_path / "result.nc")
    with patchsim.open_result(tmp_path / "result.nc") as reopened:
        xr.testing.assert_identical(reopened, result)
    xr.testing.assert_identical(patchsim.simulate(tmp_path / "result.nc"), result)


def test_a_result_without_controls_is_saved(tmp_path):
    result = patchsim.simulate(SMALL.replace({"control": None, "strategies": None, "outcomes": None}))
    patchsim.save(result, tmp_path / "result.nc")
    with patchsim.open_result(tmp_path / "result.nc") as reopened:
        xr.testing.assert_identical(reopened, result)


def test_a_failed_run_or_write_leaves_the_old_file(tmp_path):
    path = tmp_path / "result.nc"
    result = patchsim.simulate(SMALL, output=path)
    before = path.read_bytes()
    with pytest.raises(patchsim.ScenarioError, match="year 2"):
        patchsim.simulate(SMALL.replace({"ceiling": None, "parameters.plant_growth": 1e100}), output=path)
    with pytest.raises(TypeError):
        patchsim.save(result.assign_attrs(unwritable=None), path)
    assert path.read_bytes() == before
    assert list(tmp_path.iterdir()) == [path]


def test_foreign_damaged_and_newer_files_are_refused(tmp_path):
    path = tmp_path / "result.nc"
    for dataset, message in ((xr.Dataset(), "not a result"), (xr.Dataset(attrs={"patchsim_format": 99}), "Upgrade")):
        patchsim.save(dataset, path)
        with pytest.raises(patchsim.ScenarioError, match=message):
            patchsim.open_result(path)
    path.write_bytes(path.read_bytes()[:100])
    for read in (patchsim.open_result, patchsim.load):
        with pytest.raises(patchsim.ScenarioError, match="damaged"):
            read(path)


@pytest.mark.parametrize("sample", ["grid", "network"])
def test_the_samples_of_format_1_open_and_give_their_stored_numbers(sample):
    with patchsim.open_result(SAMPLES / f"{sample}-format-1.nc") as stored:
        for source in (stored, SAMPLES / f"{sample}-format-1.toml"):
            again = patchsim.simulate(source)
            for name, variable in stored.data_vars.items():
                np.testing.assert_allclose(again[name], variable, rtol=1e-9, atol=1e-15)


@pytest.mark.parametrize("sample", ["grid", "network"])
def test_outcomes_are_known_from_an_attribute_or_else_from_a_released_files_scenario(sample):
    with xr.open_dataset(SAMPLES / f"{sample}-format-1.nc") as stored:
        assert "declared" not in stored.attrs
        again = patchsim.simulate(stored).assign_attrs(scenario="not TOML")
        for name in (None, "removed", "occupancy", *patchsim.load(stored).to_dict().get("outcomes", ())):
            old, new = patchsim.outcome(stored, name), patchsim.outcome(again, name)
            assert (old.name, old.attrs) == (new.name, new.attrs)
            np.testing.assert_allclose(new, old, rtol=1e-9, atol=1e-15)


def run_python(script, cache):
    environment = os.environ | {"PATCHSIM_CACHE_DIR": str(cache), "NUMBA_DEBUG_CACHE": "1"}
    return subprocess.run(
        [sys.executable, "-c", script], env=environment, check=True, capture_output=True, text=True
    ).stdout


SCRIPT = """
import patchsim
scenario = patchsim.load("thistle-complete").replace({{"run.replicates": 2, "strategies": None, **{}}})
print(patchsim.simulate(scenario).sizes["year"], "years")
"""


@pytest.mark.long
def test_other_numbers_compile_nothing(tmp_path):
    assert "data saved" in run_python(SCRIPT.format({}), tmp_path)
    numbers = {"parameters.plant_growth": 3, "control.patch.when": "shoots > 2", "landscape.grid.rows": 9}
    second = run_python(SCRIPT.format(numbers), tmp_path)
    assert "data loaded" in second
    assert "data saved" not in second


@pytest.mark.long
def test_it_runs_with_nowhere_to_cache(tmp_path):
    (tmp_path / "file").touch()
    assert "26 years" in run_python(SCRIPT.format({}), tmp_path / "file" / "cache")


def test_generated_code_holds_none_of_the_users_text():
    from patchsim.runs.job import Job

    text = "".join(step.source.text for plan in Job(resolve(SMALL)).plans.values() for step in plan.stretches)
    assert "for patch in range" in text
    assert not [word for word in ("shoots", "efficacy", "extra", "wind", "growth", "2.22") if word in text]


def test_individuals_scattered_by_a_kernel_keep_the_first_releases_draws():
    """Equal shares tie in the draws, so even round-off in a kernel's integral would send seeds elsewhere."""
    keys = {
        "run": {"years": 4, "replicates": 20, "seed": 3, "individuals": True, "fates": "binomial"},
        "species": {"stages": ["n"]},
        "seasons": [{"name": "growth", "matrix": [[0]], "births": [[1.5]]}],
        "landscape": {"grid": {"columns": 4, "rows": 3, "spacing": 3}},
        "initial": {"density": {"n": 5}},
        "dispersal": {"seed": {"stages": "n", "kernel": {"family": "exponential", "mean_distance": 2}}},
    }
    totals = patchsim.simulate(keys)["patch_mean"].values[0, -1, :, 0] * 9 * 20
    np.testing.assert_allclose(totals, [1199, 1800, 1882, 1238, 1642, 2522, 2607, 1726, 1239, 1821, 1856, 1206])
