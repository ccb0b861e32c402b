"""Filters and samplers on models with chance in them, against the Kalman filter and other exact answers.

These are quick versions of the checks in experiments/surveys.
"""

import numpy as np
import pytest
from scipy import stats

import patchsim
from experiments.surveys import exact, space
from experiments.surveys.models import between, one_stage, written
from patchsim.fitting.filtering import Filter
from patchsim.fitting.problem import Problem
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
    estimates = Filter(256, "apart").log_likelihood(Problem(resolve(keys)), np.full((40, 1), grid[300]), 1)
    assert np.log(np.exp(estimates["log_likelihood"] - right[300]).mean()) == pytest.approx(0, abs=0.4)

    monkeypatch.setattr("patchsim.fitting.posterior._PATCH_YEARS_IF_EXACT", 0)
    monkeypatch.setattr("patchsim.fitting.posterior._PATCH_YEARS_IF_SMOOTHED", 8000)
    fitted, weights = patchsim.fit(keys, 400), np.exp(right - right.max()) / np.exp(right - right.max()).sum()
    deviation = np.sqrt(weights @ grid**2 - (weights @ grid) ** 2)
    assert "smooth surface" in fitted.attrs["method"]
    assert fitted["value"].mean().item() == pytest.approx(weights @ grid, abs=0.25 * deviation)
    assert fitted["value"].std().item() == pytest.approx(deviation, rel=0.2)


def test_a_linear_gaussian_field_with_correlated_weather(tmp_path, monkeypatch):
    for budget in ("IF_EXACT", "IF_SMOOTHED", "A_STATE"):
        monkeypatch.setattr(f"patchsim.fitting.posterior._PATCH_YEARS_{budget}", 0)
    table = space.kalman(None, tmp_path, draws=400)
    parameters, patches = table[:3], table[3:]
    assert (parameters["SD"] / parameters["right SD"]).between(0.8, 1.6).all()
    assert (abs(parameters["mean"] - parameters["right mean"]) < parameters["right SD"]).all()
    assert (abs(patches["mean"] - patches["right mean"]) < 0.2 * patches["right SD"]).all()
    np.testing.assert_allclose(patches["SD"], patches["right SD"], rtol=0.15)


def test_the_published_log_likelihood_of_the_ricker_series(shared):
    ricker = patchsim.fit(exact.ricker_scenario(shared / "surveys/ricker.csv"), 200)
    assert ricker.attrs["log_evidence"] == pytest.approx(-139.0, abs=0.3)


def test_the_local_filter_learns_the_type_of_year(tmp_path):
    place = {"column": np.tile(range(1, 9), 6), "row": np.repeat(range(1, 7), 8)}
    counts = np.random.default_rng(1).poisson(7, 48)  # a dry year: a wet one would give about 13
    keys = one_stage("growth * weather", 10, 2, 8, 8, parameters={"growth": {"wet": 1.3, "dry": 0.7}, "weather": 1})
    keys["environment"] = {"variation": {"weather": {"cv": 0.2}}, "correlation": 0}
    keys["environment"]["year_types"] = {"wet": {"wet": 0.8, "dry": 0.2}, "dry": {"wet": 0.2, "dry": 0.8}}
    file = written(tmp_path / "counts.csv", year=1, **place, count=counts)
    keys["surveys"] = {"count": {"file": file, "expected": "n", "distribution": "poisson"}}
    found = Filter(24, "local", islands=32).follow(Problem(resolve(keys)), np.empty((20, 0)), 1)
    assert (found["state year type"] == 1).all()
    assert found["state density n"][:, 48:].mean() == pytest.approx(7, rel=0.04)  # where nobody looked
