"""Kinds of weather, catastrophes, harvest and the recipes for density dependence, each against theory."""

import re
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import patchsim


def recording(formulas, years=1, replicates=20_000, **more):
    """A scenario in which nothing grows, and each formula is a measure. Each of its two patches is a zone."""
    return {
        "run": {"years": years, "replicates": replicates, "seed": 2},
        "species": {"stages": ["n"]},
        "seasons": [{"name": "s", "matrix": "identity"}],
        "landscape": {"grid": {"columns": 2, "rows": 1, "spacing": 2}, "zones": {"west": "column == 1", "east": 1}},
        "initial": {"density": {"n": 10}},
        "measure": {f"m{index}": {"value": formula} for index, formula in enumerate(formulas)},
    } | more


def recorded(scenario):
    """By (formula, replicate, year from 1, zone)."""
    result = patchsim.simulate(scenario)
    return np.array([result[name].values[0, :, 1:] for name in scenario["measure"]])


def varying(mean, **variation):
    return recording(["p"], parameters={"p": mean}, environment={"variation": {"p": variation}})


@pytest.mark.parametrize(
    ("mean", "variation", "theory"),
    [
        (0.9, {"distribution": "beta", "sd": 0.15}, stats.beta(2.7, 0.3)),
        (0.2, {"distribution": "beta", "cv": 0.5}, stats.beta(3, 12)),
        (3, {"distribution": "gamma", "cv": 1.5}, stats.gamma(1 / 2.25, scale=3 * 2.25)),
        (3, {"distribution": "gamma", "sd": 0.3}, stats.gamma(100, scale=0.03)),
        (-2, {"distribution": "normal", "cv": 0.5}, stats.norm(-2, 1)),
        (0, {"distribution": "normal", "sd": 3}, stats.norm(0, 3)),
        (4, {"sd": 2}, stats.lognorm(np.sqrt(np.log(1.25)), scale=4 / np.sqrt(1.25))),
    ],
)
def test_distributions(mean, variation, theory):
    assert stats.kstest(recorded(varying(mean, **variation))[0, :, 0, 0], theory.cdf).pvalue > 0.001


def test_tabulated_quantiles_are_the_exact_ones_in_each_zone(monkeypatch):
    scenario = varying({"west": 0.1, "east": 0.7}, distribution="beta", sd=0.2)
    tabulated = recorded(scenario)
    monkeypatch.setattr("patchsim.weather.quantiles.MAX_TABLES", 0)
    np.testing.assert_allclose(tabulated, recorded(scenario), atol=2e-6)
    np.testing.assert_allclose(tabulated.mean(axis=(0, 1, 2)), [0.1, 0.7], atol=0.005)


@pytest.mark.parametrize(
    ("distribution", "mean", "sd"), [("beta", 0, 0.1), ("beta", 1, 0), ("gamma", 0, 1), ("gamma", 2, 0)]
)
def test_no_room_to_vary(distribution, mean, sd):
    assert (recorded(varying(mean, distribution=distribution, sd=sd)) == mean).all()


@pytest.mark.parametrize(
    ("mean", "variation", "message"),
    [
        (0.9, {"distribution": "beta", "cv": 0.5}, "below 1 in a beta"),
        (1.5, {"distribution": "beta", "cv": 0.1}, "from 0 to 1"),
        (1, {"cv": 0.1, "sd": 0.1}, "either"),
        (1, {"distribution": "weibull", "cv": 1}, "'lognormal', 'beta'"),
    ],
)
def test_impossible_distributions(mean, variation, message):
    with pytest.raises(patchsim.ScenarioError, match=f"environment.variation.p.*{message}"):
        patchsim.load(varying(mean, **variation))


def grouped(**environment):
    variation = {name: {"distribution": "normal", "sd": 1, "group": name} for name in "abc"}
    return recording("abc", 3, parameters=dict.fromkeys("abc", 0), environment={"variation": variation, **environment})


def test_correlations_between_groups_years_and_patches_multiply():
    scenario = grouped(groups={"a": {"b": -0.6}}, autocorrelation=0.5, correlation=0.3)
    draws = recorded(scenario).transpose(0, 2, 3, 1).reshape(18, -1)
    groups, years = [[1, -0.6, 0], [-0.6, 1, 0], [0, 0, 1]], 0.5 ** np.abs(np.subtract.outer(range(3), range(3)))
    np.testing.assert_allclose(np.cov(draws), np.kron(np.kron(groups, years), [[1, 0.3], [0.3, 1]]), atol=0.035)


def test_perfect_and_impossible_group_correlations():
    a, b, c = recorded(grouped(groups={"a": {"b": -1}}))
    np.testing.assert_array_equal(a, -b)
    np.testing.assert_array_equal(c, recorded(grouped())[2])
    with pytest.raises(patchsim.ScenarioError, match="cannot all hold"):
        patchsim.load(grouped(groups={"a": {"b": -0.9, "c": -0.9}}))


def test_stochastic_growth_knows_of_groups_and_autocorrelation():
    variation = {"a": {"cv": 0.5}, "b": {"cv": 0.5, "group": "other"}}
    environment = {"variation": variation, "groups": {"weather": {"other": -0.5}}, "autocorrelation": 0.6}
    seasons = [{"name": "s", "matrix": [["a * b"]]}]
    rates = patchsim.analyze(recording([], parameters={"a": 1, "b": 1}, seasons=seasons, environment=environment))
    assert rates.mean_matrix_growth_rate.item() == pytest.approx(1.25**-0.5, rel=1e-3)
    error = 0.8 * np.sqrt(np.log(1.25) * 1.6 / 0.4 / 500_000)
    assert rates.stochastic_growth_rate_se.item() == pytest.approx(error, rel=0.1)
    assert rates.stochastic_growth_rate.item() == pytest.approx(0.8, abs=4 * error)


@pytest.mark.parametrize(("extent", "both"), [("local", 0.3 * 0.5), ("regional", 0.3)])
def test_catastrophes_act_on_abundance_and_parameters(extent, both):
    flood = {
        "probability": {"west": 0.3, "east": 0.5},
        "extent": extent,
        "removes": {"n": 0.9},
        "multiplies": {"p": 0.5},
    }
    scenario = recording(["flood", "n", "q"], parameters={"p": 4, "q": "p + 1"}, catastrophe={"flood": flood})
    struck, density, derived = recorded(scenario)[:, :, 0]
    np.testing.assert_allclose([*struck.mean(axis=0), struck.prod(axis=1).mean()], [0.3, 0.5, both], atol=0.012)
    np.testing.assert_allclose(density, 10 - 9 * struck)
    np.testing.assert_allclose(derived, 5 - 2 * struck)


def test_the_years_since_a_catastrophe():
    fire = {"probability": "years_since_fire >= 3", "years_since": 1, "zones": ["west"]}
    clock = recorded(recording(["years_since_fire"], 6, 1, catastrophe={"fire": fire}))[0, 0]
    assert clock.T.tolist() == [[2, 0, 1, 2, 0, 1], [2, 3, 4, 5, 6, 7]]
    with pytest.raises(patchsim.ScenarioError, match="not yet drawn"):
        patchsim.load(recording([], catastrophe={"fire": {"probability": "0.5 * fire"}}))


@pytest.mark.parametrize("individuals", [False, True])
def test_harvest_introduction_and_translocation_count_individuals(individuals):
    control = {"move": {"zones": "west", "takes": {"n": 18}, "to": "east"}, "sow": {"zones": "west", "adds": {"n": 2}}}
    scenario = patchsim.load(recording([], 3, 1, control=control)).replace({"run.individuals": individuals})
    result = patchsim.simulate(scenario).squeeze()
    assert (4 * result.density.T).values.tolist() == [[40, 24, 8, 2], [40, 58, 76, 84]]
    assert (4 * result.removed.sel(control="move", zone="west")).values.tolist() == [0, 18, 18, 8]


RECIPES = dict(
    re.findall(
        r"^\| (\w+)[^|]*\| `([^`]+)` \|",
        (Path(__file__).parents[2] / "docs/life-cycle.md").read_text("utf-8"),
        re.M,
    )
)


@pytest.mark.parametrize(
    ("rate", "start", "years", "expected"),
    [
        (RECIPES["Ricker"], 1, 60, 50),
        (RECIPES["Beverton"], 1, 3, 50 / (1 + 49 / 2**3)),  # the logistic curve, exactly
        (f"2 * {RECIPES['Allee']}", 5, 20, 5),  # the threshold is `half` when growth is 2
        (f"2 * {RECIPES['Allee']}", 4.9, 60, 0),
    ],
)
def test_recipes_for_density_dependence(rate, start, years, expected):
    more = {"parameters": {"growth": 2, "capacity": 50, "half": 5}, "seasons": [{"name": "s", "matrix": [[rate]]}]}
    end = recorded(recording(["n"], years, 1, initial={"density": {"n": start}}, **more))[0, 0, -1, 0]
    assert end == pytest.approx(expected, abs=1e-9)


def test_recipe_for_emigration_and_attraction():
    walk = {
        "stages": ["n"],
        "rate": 0.1,
        "edges": "keep",
        "multiplier": RECIPES["Emigration"],
        "attraction": "column / 2",
    }
    start = {"density": {"n": {"west": 10, "east": 100}}}
    end = recorded(recording(["n"], 1, 1, parameters={"capacity": 20}, dispersal={"walk": walk}, initial=start))
    np.testing.assert_allclose(end.ravel(), [10 - 0.5 + 10, 100 - 10 + 0.5])
