"""Filters and samplers on models with chance in them, against the Kalman filter and other exact answers.

These are quick versions of the checks in experiments/surveys.
"""

import itertools

import numpy as np
import pytest
from scipy import stats

import patchsim
from experiments.surveys import exact, space
from experiments.surveys.models import between, one_stage, written
from patchsim.fitting import posterior
from patchsim.fitting.filtering import Filter
from patchsim.fitting.problem import Problem
from patchsim.fitting.work import Work
from patchsim.runs.workspace import Workspace
from patchsim.scenario.scenario import resolve


@pytest.fixture(autouse=True)
def _less_effort(monkeypatch):
    monkeypatch.setattr("patchsim.fitting.approximate._PATCH_YEARS_A_ROUND", 0)


def gompertz_covariance(years, sigma, autocorrelation=0.0):
    """Of the log densities, which are sums of the weather so far."""
    lags = np.arange(years)[:, None] - np.arange(years)
    carried = np.tril(np.exp(-0.1 * np.abs(lags)))
    return sigma**2 * carried @ autocorrelation ** np.abs(lags) @ carried.T


@pytest.fixture
def series(tmp_path):
    logs = stats.multivariate_normal(cov=gompertz_covariance(12, 0.2) + 0.01 * np.eye(12)).rvs(random_state=1)
    return logs, exact.gompertz_scenario(written(tmp_path / "y.csv", year=range(1, 13), Y=np.exp(logs)), 13)


def test_likelihood_and_forecast_under_lasting_weather_are_the_kalman_filters(series):
    logs, keys = series
    keys["parameters"]["sigma"], keys["environment"]["autocorrelation"] = 0.2, 0.6
    covariance = gompertz_covariance(13, 0.2, 0.6)
    seen = covariance[:12, :12] + 0.01 * np.eye(12)
    fitted = patchsim.fit(keys)
    right = stats.multivariate_normal(cov=seen).logpdf(logs) - logs.sum()
    assert fitted.attrs["log_evidence"] == pytest.approx(right, abs=0.15)
    gain = np.linalg.solve(seen, covariance[:12, 12])
    ahead = np.log(patchsim.forecast(fitted)["density"].sel(year=13).values)
    assert ahead.mean() == pytest.approx(gain @ logs, abs=0.025)
    assert ahead.std() == pytest.approx(np.sqrt(covariance[12, 12] - gain @ covariance[:12, 12]), rel=0.08)


def test_the_posterior_with_a_particle_filter_is_exact(series):
    logs, keys = series
    fitted = patchsim.fit(keys | {"uncertainty": between(sigma=(0.01, 1))})
    grid = np.linspace(0.01, 1, 400)
    density = [
        stats.multivariate_normal(cov=gompertz_covariance(12, each) + 0.01 * np.eye(12)).pdf(logs) for each in grid
    ]
    assert fitted.attrs["exact"]
    assert (
        stats.kstest(fitted["value"].values[:, 0], lambda x: np.interp(x, grid, np.cumsum(density) / sum(density)))[0]
        < 0.06
    )
    assert fitted.attrs["log_evidence"] == pytest.approx(np.log(np.mean(density)) - logs.sum(), abs=0.15)


def test_sites_that_are_apart_against_their_exact_likelihood(tmp_path, monkeypatch):
    sites, years, random = 40, 4, np.random.default_rng(1)
    found = random.binomial(3, 0.6 * (random.random((years, sites)) < 0.5))
    place = {"year": np.repeat(range(years), sites), "column": np.tile(range(1, sites + 1), years), "row": 1}
    grid = {"grid": {"columns": sites, "rows": 1, "spacing": 1}}
    keys = exact.occupancy_scenario(written(tmp_path / "f.csv", **place, found=found.ravel()), grid, years, ["found"])
    keys["surveys"]["found"] |= {"expected": "3 * detection * n", "trials": 3}
    keys["uncertainty"] = between(detection=(0, 1))
    grid = np.linspace(0.001, 0.999, 500)  # as all the chances are a half, each year is independent of the last
    right = np.log(0.5 * (found == 0) + 0.5 * stats.binom.pmf(found, 3, grid[:, None, None])).sum(axis=(1, 2))
    estimates = Filter(256, "apart").log_likelihood(Problem(resolve(keys)), np.full((40, 1), grid[300]), np.arange(40))
    assert np.log(np.exp(estimates["log_likelihood"] - right[300]).mean()) == pytest.approx(0, abs=0.4)

    monkeypatch.setattr("patchsim.fitting.posterior._PATCH_YEARS_IF_EXACT", 0)
    monkeypatch.setattr("patchsim.fitting.posterior._PATCH_YEARS_IF_SMOOTHED", 8000)
    fitted, weights = patchsim.fit(keys, 400), np.exp(right - right.max()) / np.exp(right - right.max()).sum()
    deviation = np.sqrt(weights @ grid**2 - (weights @ grid) ** 2)
    assert "smooth surface" in fitted.attrs["method"]
    assert fitted["value"].mean().item() == pytest.approx(weights @ grid, abs=0.25 * deviation)
    assert fitted["value"].std().item() == pytest.approx(deviation, rel=0.2)


@pytest.mark.long
def test_a_linear_gaussian_field_with_correlated_weather(tmp_path):
    table = space.kalman(None, tmp_path, draws=400)
    parameters, patches = table[:3], table[3:]
    assert (parameters["SD"] / parameters["right SD"]).between(0.8, 1.25).all()
    assert (abs(parameters["mean"] - parameters["right mean"]) < 0.3 * parameters["right SD"]).all()
    assert (abs(patches["mean"] - patches["right mean"]) < 0.2 * patches["right SD"]).all()
    np.testing.assert_allclose(patches["SD"], patches["right SD"], rtol=0.15)


def test_the_published_log_likelihood_of_the_ricker_series(shared):
    ricker = patchsim.fit(exact.ricker_scenario(shared / "surveys/ricker.csv"), 200)
    assert ricker.attrs["log_evidence"] == pytest.approx(-139.0, abs=0.3)


def test_a_rare_event_among_many_sites_does_not_rule_out_the_surface(tmp_path, monkeypatch):
    """With 32 particles, some site's 1 in 25 chance is nearly always missed. With 256 it is not."""
    place = {"year": 1, "column": range(1, 31), "row": 1}
    grid = {"grid": {"columns": 30, "rows": 1, "spacing": 1}}
    keys = exact.occupancy_scenario(written(tmp_path / "f.csv", **place, found=1), grid, 1, ["found"])
    keys |= {"uncertainty": between(detection=(0, 1)), "initial": {"density": {"n": 0}}}
    keys["parameters"]["colonisation"] = 0.04
    monkeypatch.setattr("patchsim.fitting.posterior._PATCH_YEARS_IF_EXACT", 32 * 30)
    monkeypatch.setattr("patchsim.fitting.posterior._PATCH_YEARS_IF_SMOOTHED", 256 * 30)
    work = Work(Problem(resolve(keys)), Workspace(), 1, None, False)
    found, variance = posterior._pilot(work, np.zeros((12, 1)))
    assert found.particles == 256
    assert variance == pytest.approx(30 * 24 / 256, rel=0.6)


def test_the_local_filter_learns_the_type_of_year(tmp_path):
    place = {"column": np.tile(range(1, 9), 6), "row": np.repeat(range(1, 7), 8)}
    counts = np.random.default_rng(1).poisson(7, 48)  # a dry year: a wet one would give about 13
    keys = one_stage("growth * weather", 10, 2, 8, 8, parameters={"growth": {"wet": 1.3, "dry": 0.7}, "weather": 1})
    keys["environment"] = {"variation": {"weather": {"cv": 0.2}}, "correlation": 0}
    keys["environment"]["year_types"] = {"wet": {"wet": 0.8, "dry": 0.2}, "dry": {"wet": 0.2, "dry": 0.8}}
    file = written(tmp_path / "counts.csv", year=1, **place, count=counts)
    keys["surveys"] = {"count": {"file": file, "expected": "n", "distribution": "poisson"}}
    found = Filter(24, "local", islands=32).follow(Problem(resolve(keys)), np.empty((20, 0)), np.arange(20))
    assert (found["state year type"] == 1).all()
    assert found["state density n"][:, 48:].mean() == pytest.approx(7, rel=0.04)  # where nobody looked


@pytest.mark.parametrize("priors", [{}, between(growth=(0.9, 1.4))])
def test_an_exact_fits_state_belongs_to_its_likelihood(tmp_path, priors):
    """The last count proves a flood. A new filter of 32 particles would miss it three times in a hundred."""
    counts = np.array([55, 60, 67, 4])
    keys = one_stage("growth", 50, 4, parameters={"growth": 1.1}, uncertainty=priors)
    keys["catastrophe"] = {"flood": {"probability": 0.1, "removes": {"n": 0.95}}}
    file = written(tmp_path / "counts.csv", year=[1, 2, 3, 4], count=counts)
    keys["surveys"] = {"count": {"file": file, "expected": "n", "distribution": "poisson"}}
    growth = np.linspace(0.9, 1.4, 501) if priors else np.array([1.1])
    total = weighted = 0
    for floods in map(np.array, itertools.product((0, 1), repeat=4)):
        plants = 50 * np.cumprod(np.where(floods[:, None], 0.05, 1) * growth, axis=0)
        weights = np.where(floods, 0.1, 0.9).prod() * stats.poisson.pmf(counts[:, None], plants).prod(axis=0)
        total += weights.sum()
        weighted += weights @ plants[-1]
    state = patchsim.fit(keys)["state"].sel(memory="density n").values
    assert state.max() < 10
    assert state.mean() == pytest.approx(weighted / total, rel=0.02)


def test_a_ticket_gives_the_same_likelihood_in_any_batch(series):
    problem, values = Problem(resolve(series[1])), np.empty((5, 0))
    together = Filter(16).log_likelihood(problem, values, np.arange(5))["log_likelihood"]
    alone = Filter(16).log_likelihood(problem, values[:1], np.array([3]))["log_likelihood"]
    assert alone[0] == together[3] != together[2]


def test_particles_hand_on_their_lasting_values(tmp_path):
    """Each plot has its own log growth g ~ N(0, 0.5²), and t years give the log density t g. A flood never comes."""
    years, rates = np.array([1, 2, 3]), np.array([0.4, -0.3])
    keys = one_stage("exp(g)", 1, 4, columns=2, parameters={"g": 0})
    keys["environment"] = {"lasting": {"g": {"sd": 0.5, "distribution": "normal"}}}
    keys["catastrophe"] = {"flood": {"probability": 0, "removes": {"n": 1}}}
    place = {"year": np.repeat(years, 2), "column": [1, 2] * 3, "row": 1}
    file = written(tmp_path / "seen.csv", **place, seen=np.outer(years, rates).ravel())
    keys["surveys"] = {"seen": {"file": file, "expected": "log(n)", "distribution": "normal", "sd": 0.5}}
    fitted = patchsim.fit(keys)
    logs = np.log(patchsim.forecast(fitted, changes={"run.keep": 1000})["patch_density"].values[0, :, :, :, 0])
    assert "filter" in fitted.attrs["method"]
    np.testing.assert_allclose(logs[:, 1] / 4, logs[:, 0] / 3, atol=1e-12)
    np.testing.assert_allclose(logs[:, 0].mean(axis=0) / 3, rates * 14 / 15, atol=0.02)
    np.testing.assert_allclose(logs[:, 0].std(axis=0) / 3, 0.5 / 15**0.5, rtol=0.1)


def test_a_large_field_with_jumps_says_that_its_map_is_flat(tmp_path):
    keys = one_stage("weather", 5, 1, 13, 12, parameters={"weather": 1})
    keys["environment"] = {"variation": {"weather": {"cv": 1}}, "correlation": "exp(-distance / 3)"}
    keys["catastrophe"] = {"flood": {"probability": 0.1, "removes": {"n": 0.5}}}
    place = {"column": np.tile(range(1, 13), 5), "row": np.repeat(range(1, 6), 12)}
    file = written(tmp_path / "seen.csv", year=1, **place, seen=np.tile([2, 12], 30))
    keys["surveys"] = {"seen": {"file": file, "expected": "n", "distribution": "lognormal", "cv": 0.1}}
    fitted, said = patchsim.fit(keys, 10), "The 96 patches that were never surveyed learn little"
    assert said in fitted.attrs["notes"]
    with pytest.warns(patchsim.ScenarioWarning, match=said):
        patchsim.forecast(fitted, 1, changes={"run.replicates": 10})
