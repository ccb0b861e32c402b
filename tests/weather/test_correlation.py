"""The weather has the means, CVs and correlations asked for. Limits are about four standard errors."""

import numpy as np
import pytest
from probes import densities, probe
from scipy import stats

import patchsim


def weather(*, mean=2, cv=0.4, correlation=0, **keys):
    """Draws of a growth rate by replicate, year and patch."""
    environment = {"variation": {"rate": {"cv": cv}}, "correlation": correlation}
    plants = densities(probe(growth="rate", parameters={"rate": mean}, environment=environment, **keys))
    return plants[:, 1:] / plants[:, :-1]


@pytest.mark.parametrize(("mean", "cv"), [(0.103, 0.05), (2.22, 0.5), (1500, 1)])
def test_draws_are_lognormal_with_the_arithmetic_mean_and_cv(mean, cv):
    draws = weather(mean=mean, cv=cv, columns=10, years=10, replicates=4000).ravel()
    assert draws.mean() == pytest.approx(mean, rel=4 * cv / np.sqrt(draws.size))
    assert draws.std() / draws.mean() == pytest.approx(cv, rel=0.02)
    variance = np.log1p(cv**2)
    lognormal = stats.lognorm(np.sqrt(variance), scale=mean * np.exp(-variance / 2))
    assert stats.kstest(draws, lognormal.cdf).pvalue > 0.001


def test_each_position_of_the_matrix_has_its_own_cv_and_one_normal_drives_all():
    cvs = {"a": 0.1, "b": 0.25, "c": 0.4, "d": 0.6}
    scenario = probe(
        replicates=50_000,
        species={"stages": ["young", "old"]},
        parameters={"a": 1, "b": 2, "c": 3, "d": 4},
        seasons=[{"name": "growth", "matrix": [[0, 0], [0, 0]], "births": [["a", "b"], ["c", "d"]]}],
        environment={"variation": {name: {"cv": cv} for name, cv in cvs.items()}},
        initial={},
        strategies={stage: {"initial": {"density": {stage: 1}}} for stage in ("young", "old")},
    )
    columns = patchsim.simulate(scenario)["density"].sel(year=1, zone="all")
    draws = columns.transpose("stage", "strategy", "replicate").values.reshape(4, -1)
    assert draws.mean(axis=1) == pytest.approx([1, 2, 3, 4], rel=0.011)
    assert draws.std(axis=1) / draws.mean(axis=1) == pytest.approx(list(cvs.values()), rel=0.025)
    assert np.corrcoef(np.log(draws)) == pytest.approx(np.ones((4, 4)), abs=1e-9)


def test_means_and_cvs_follow_zones():
    zones = {"west": "column == 1", "east": "column == 2"}
    draws = weather(
        mean={"west": 1, "east": 5}, cv={"west": 0.5, "east": 0.2}, zones=zones, columns=2, replicates=40_000
    )
    assert draws[:, 0].mean(axis=0) == pytest.approx([1, 5], rel=0.01)
    assert stats.variation(draws[:, 0]) == pytest.approx([0.5, 0.2], rel=0.025)


def test_formulas_see_the_drawn_value():
    keys = {"replicates": 20, "environment": {"variation": {"rate": {"cv": 0.4}}}}
    plain = densities(probe(growth="rate", parameters={"rate": 2}, **keys))
    derived = densities(probe(growth="square", parameters={"square": "rate * rate", "rate": 2}, **keys))
    assert plain.std() > 0.3
    assert derived == pytest.approx(plain**2, rel=1e-12)


@pytest.mark.parametrize(
    ("formula", "function"),
    [
        ("exp(-distance**0.5 / 5)", lambda distance: np.exp(-np.sqrt(distance) / 5)),
        ("0.6 * exp(-distance / 20)", lambda distance: 0.6 * np.exp(-distance / 20)),
        (0.3, lambda distance: 0.3),
        (0, lambda distance: 0),
    ],
)
def test_correlation_between_patches(formula, function):
    normals = np.log(weather(correlation=formula, columns=5, rows=3, years=10, replicates=4000)).reshape(-1, 15)
    row, column = np.divmod(np.arange(15), 5)
    distance = 10 * np.hypot(row[:, None] - row, column[:, None] - column)
    assert np.corrcoef(normals.T) == pytest.approx(np.where(distance == 0, 1, function(distance)), abs=0.02)
    assert normals.std(axis=0) == pytest.approx(np.sqrt(np.log1p(0.4**2)), rel=0.015)


def test_years_and_replicates_are_independent():
    normals = np.log(weather(years=8, replicates=20_000))[..., 0]
    assert np.corrcoef(normals.T) == pytest.approx(np.eye(8), abs=0.03)
    assert np.corrcoef(normals[1:].ravel(), normals[:-1].ravel())[0, 1] == pytest.approx(0, abs=0.01)
    assert np.unique(normals).size == normals.size


def test_without_a_correlation_all_patches_share_one_weather():
    environment = {"variation": {"rate": {"cv": 0.4}}}
    plants = densities(probe(growth="rate", parameters={"rate": 2}, environment=environment, columns=4, replicates=50))
    assert plants[:, 1, 0].std() > 0.3
    assert (plants == plants[..., :1]).all()
