"""The chains that learn a field's map, against exact answers. Larger versions are in experiments/surveys/fields.py."""

import re
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from types import SimpleNamespace

import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import patchsim
from experiments.surveys import fields
from experiments.surveys.models import one_stage, written
from patchsim.fitting.gaussian import Stretching
from patchsim.fitting.moves import Moves
from patchsim.fitting.sampler import _memories
from patchsim.fitting.scores import crps

YEARS, SIDE, SCATTER = 4, 13, 0.2
SURVEYED = np.arange(0, SIDE**2, 7)


def assert_close(table):
    """The bounds that the manual promises."""
    parameters, (error, width) = table.drop("map"), table.loc["map", ["error", "width"]]
    assert (parameters["error"].abs() < 0.5).all(), table
    assert parameters["width"].between(0.7, 1.4).all(), table
    assert error < 0.25
    assert 0.8 < width < 1.25


def covariance(first, second):
    """Of log densities at (year, patch): a lasting start, and weather that adds up, each with its own reach."""
    (year, patch), (other_year, other) = (each[:, None] for each in first), second
    apart = np.hypot(patch % SIDE - other % SIDE, patch // SIDE - other // SIDE)
    return np.exp(-apart / 4) + 0.3**2 * np.minimum(year, other_year) * np.exp(-apart / 30)


def given_surveys(rows, seen, wanted):
    """The exact mean and SD of the log densities at the `wanted` (year, patch)."""
    gain = np.linalg.solve(covariance(rows, rows) + SCATTER**2 * np.eye(seen.size), covariance(rows, wanted))
    return seen @ gain, np.sqrt(np.diag(covariance(wanted, wanted) - covariance(wanted, rows) @ gain))


@pytest.fixture(scope="module")
def walk(tmp_path_factory):
    """169 cells, of which 25 are surveyed, with no parameter to learn."""
    rows = np.array([np.repeat(np.arange(1, YEARS + 1), SURVEYED.size), np.tile(SURVEYED, YEARS)])
    seen = stats.multivariate_normal(cov=covariance(rows, rows) + SCATTER**2 * np.eye(len(rows[0]))).rvs(random_state=1)
    place = {"year": rows[0], "column": rows[1] % SIDE + 1, "row": rows[1] // SIDE + 1}
    file = written(tmp_path_factory.mktemp("walk") / "seen.csv", **place, seen=seen)
    keys = one_stage("exp(luck)", "exp(start)", YEARS + 1, SIDE, SIDE, parameters={"luck": 0, "start": 0})
    keys["environment"] = {
        "lasting": {"start": {"sd": 1, "distribution": "normal", "correlation": "exp(-distance / 4)"}},
        "variation": {"luck": {"sd": 0.3, "distribution": "normal"}},
        "correlation": "exp(-distance / 30)",
    }
    keys["surveys"] = {"seen": {"file": file, "expected": "log(n)", "distribution": "normal", "sd": SCATTER}}
    return keys, rows, seen


def test_every_cell_is_learnt_and_forecast_as_conditioning_says(walk):
    keys, rows, seen = walk
    fitted = patchsim.fit(keys, 500)
    logs = np.log(patchsim.forecast(fitted, changes={"run.keep": 1000})["patch_density"].values[0, :, :, :, 0])
    assert fitted.attrs["exact"]
    for index, year in enumerate((YEARS, YEARS + 1)):
        mean, deviation = given_surveys(rows, seen, (np.full(SIDE**2, year), np.arange(SIDE**2)))
        assert (np.abs(logs[:, index].mean(axis=0) - mean) < 0.25 * deviation).all()
        np.testing.assert_allclose(logs[:, index].std(axis=0), deviation, rtol=0.15)
    start = given_surveys(rows, seen, (np.zeros(SIDE**2), np.arange(SIDE**2)))
    assert (np.abs(fitted["state"].sel(memory="lasting start").mean("draw") - start[0]) < 0.25 * start[1]).all()


@pytest.mark.parametrize("ahead", [None, 1, 3])
def test_each_row_is_predicted_from_just_the_surveys_that_it_may_use(walk, ahead):
    keys, rows, seen = walk
    fitted = patchsim.fit(keys, 500, until=2, ahead=ahead)
    cut_offs = {None: [0, 1, 2, 2], 1: [0, 1, 2, 3], 3: [0, 1, 0, 1]}[ahead]
    for year, cut_off in enumerate(cut_offs, 1):
        known, own = rows[0] <= cut_off, rows[0] == year
        mean, deviation = given_surveys(rows[:, known], seen[known], rows[:, own])
        deviation = np.hypot(deviation, SCATTER)
        assert (np.abs(fitted["predicted_mean"].values[own] - mean) < 0.25 * deviation).all()
        width = fitted["predicted"].sel(quantile=[0.05, 0.95]).diff("quantile").values[own, 0]
        assert (width / deviation).mean() == pytest.approx(3.29, rel=0.1)
    if ahead == 1:
        normals = stats.norm.ppf(np.linspace(0.001, 0.999, 999))
        right = np.mean([crps(m + s * normals, y) for m, s, y in zip(mean, deviation, seen[own], strict=True)])
        assert fitted["crps_by_year"].sel(forecast="model").values.ravel()[-1] == pytest.approx(right, rel=0.1)


@pytest.mark.long
def test_threads_and_interruptions_change_nothing(walk, tmp_path, monkeypatch):
    keys, output = walk[0], tmp_path / "fit.nc"
    calls, real = [], Moves.__call__

    def counted(*arguments):
        calls.append(1)
        if len(calls) == stop:
            raise KeyboardInterrupt
        return real(*arguments)

    monkeypatch.setattr(Moves, "__call__", counted)
    stop = None
    whole, needed = patchsim.fit(keys, 10, until=2, threads=2), len(calls)
    stop = 2 * needed - 1
    with pytest.raises(KeyboardInterrupt):
        patchsim.fit(keys, 10, until=2, threads=1, output=output)
    xr.testing.assert_identical(patchsim.fit(keys, 10, until=2, threads=1, output=output), whole)
    assert len(calls) - stop < needed / 2


@pytest.mark.long
def test_other_processes_give_the_same_numbers(walk):
    with ProcessPoolExecutor(2, get_context("spawn")) as executor:
        xr.testing.assert_identical(patchsim.fit(walk[0], 10, executor=executor), patchsim.fit(walk[0], 10))


@settings(max_examples=25, derandomize=True, deadline=None)
@given(st.integers(0, 1000), st.integers(0, 6))
def test_a_stretching_is_undone_and_has_the_volume_that_it_claims(seed, count):
    random = np.random.default_rng(seed)
    directions = np.linalg.qr(random.standard_normal((6, 6)))[0][:, :count]
    stretching, terms = Stretching(directions, random.normal(0, 0.5, (count, 2))), np.ones((2, 1))
    matrix = stretching.apply(np.eye(6), terms)
    np.testing.assert_allclose(stretching.apply(matrix, terms, -1), np.eye(6), atol=1e-9)
    assert np.linalg.slogdet(matrix)[1] == pytest.approx(stretching.logs(terms).sum(), abs=1e-9)


def test_the_field_of_the_reference_sampler(tmp_path, monkeypatch):
    monkeypatch.setattr("patchsim.fitting.approximate._PATCH_YEARS_A_ROUND", 0)
    assert_close(fields.field_map(None, tmp_path, draws=512))


@pytest.mark.long
def test_spreads_of_several_sources_against_the_exact_answer(tmp_path):
    assert_close(fields.linear_field(None, tmp_path, side=8, points=30, years=3, draws=512))


@pytest.mark.long
def test_under_a_threshold_spray_most_intervals_of_the_cells_hold_the_truth(tmp_path):
    """A field's cells err together, so this pools the first few fields of the long check."""
    held = []
    for seed in (1, 2, 3):
        scenario, _, densities, _ = fields.sprayed_field(tmp_path, seed)
        state = patchsim.fit(scenario, 256)["state"].sel(memory="density n").values
        held.append(np.abs((state < densities[-1]).mean(axis=0) - 0.5) <= 0.45)
    assert 0.8 < np.mean(held) < 0.98


@pytest.mark.long
def test_chains_that_thresholds_hold_fast_say_so(tmp_path):
    """They miss which cells of this field were last sprayed, so that most of the cells' intervals are wrong."""
    fitted = patchsim.fit(fields.sprayed_field(tmp_path, seed=9)[0], 256)
    assert not fitted.attrs["exact"]
    assert "seem surer than they are" in fitted.attrs["method_notes"]


def separate_cells(folder, counts, **keys):
    """One year's counts of 10 n in a row of cells, each with its own lognormal start."""
    file = written(folder / "seen.csv", year=1, column=np.arange(len(counts)) + 1, row=1, seen=counts)
    keys = one_stage("growth", "start", 2, len(counts), parameters={"start": 2, "growth": 1}, **keys)
    keys["environment"] = {"lasting": {"start": {"cv": 2}}}
    return keys | {"surveys": {"seen": {"file": file, "expected": "10 * n", "distribution": "poisson"}}}


def test_a_few_cells_that_a_threshold_holds_keep_a_fit_from_being_called_exact(tmp_path):
    # By quadrature, 28% to 35% of the last cells' draws should have been sprayed. The chains find under half of that.
    spray = {"spray": {"when": "n > 2", "removes": {"n": 0.8}}}
    fitted = patchsim.fit(separate_cells(tmp_path, [0, 1] * 8 + [4, 5, 6], control=spray), 256)
    assert not fitted.attrs["exact"]
    assert "may not have mixed" in fitted.attrs["notes"]


def test_one_unknown_that_stays_put_is_told_from_chance_among_thousands():
    before, after = np.random.default_rng(0).standard_normal((2, 3000, 256))
    narrowing = SimpleNamespace(narrowing=SimpleNamespace(directions=np.eye(3000, 100)))
    chains = [{"normals": np.empty((0, 256)), "unknowns": each} for each in (before, after)]
    assert _memories(*chains, narrowing)["longest memory"] < 0.05
    after[-1] = 0.8 * before[-1] + 0.6 * after[-1]
    assert _memories(*chains, narrowing)["longest memory"] > 0.5


def test_draws_of_equal_likelihood_still_differ(tmp_path):
    keys = separate_cells(tmp_path, [0] * 4)
    keys["parameters"]["growth"] = 0
    fitted = patchsim.fit(keys, 256)
    assert fitted["state"].sel(memory="lasting start").std() == pytest.approx(1, abs=0.1)
    assert not fitted.attrs["notes"]


def test_the_chains_say_how_often_the_weather_is_impossible(tmp_path):
    keys = separate_cells(tmp_path, [20] * 4)
    keys["environment"]["variation"] = {"growth": {"sd": 1, "distribution": "normal"}}
    share = re.search(r"left its range in up to ([\d.]+)%", patchsim.fit(keys, 1000).attrs["notes"])
    assert float(share[1]) / 100 == pytest.approx(stats.norm.cdf(-1), abs=0.04)


def test_a_survey_may_be_withheld_whole(tmp_path):
    keys = separate_cells(tmp_path, [20] * 4)
    later = written(tmp_path / "later.csv", year=2, column=[1, 2], row=1, later=[18, 23])
    keys["surveys"]["later"] = keys["surveys"]["seen"] | {"file": later}
    np.testing.assert_allclose(patchsim.fit(keys, 256, until=1, ahead=1)["predicted_mean"][4:], 20, rtol=0.1)
