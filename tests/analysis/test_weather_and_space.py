"""Equilibria, stochastic growth and metapopulation growth, against theory and against the engine."""

import math

import numpy as np
import pytest

import patchsim
from patchsim.analysis.metapopulation import Linearised


def one_stage(rate, **more):
    seasons = [{"name": "growth", "matrix": [[0]], "births": [[rate]]}]
    return {"run": {"years": 1, "seed": 1}, "species": {"stages": ["n"]}, "seasons": seasons, **more}


@pytest.mark.parametrize(
    ("rate", "state", "multiplier", "note"),
    [
        ("3 / (1 + 0.01 * n)", 200, 1 / 3, ""),
        ("1.01 / (1 + 0.01 * n)", 1, 1 / 1.01, ""),
        ("exp(1.5 * (1 - n / 40))", 40, 0.5, ""),
        ("exp(3.2 * (1 - n / 40))", 40, 2.2, "unstable"),
        ("2.5 * (1 - n / 100)", 60, 0.5, ""),
        ("0.5 / (1 + n)", 0, 0.5, "extinction"),
        ("5 * n / (4 + n^2)", 4, 0.4, ""),
        ("2 + 1 / (1 + n)", math.nan, math.nan, "No equilibrium"),
    ],
)
def test_equilibria_of_textbook_models(rate, state, multiplier, note):
    rates = patchsim.analyze(one_stage(rate))
    assert rates.equilibrium.item() == pytest.approx(state, rel=1e-8, nan_ok=True)
    assert rates.equilibrium_multiplier.item() == pytest.approx(multiplier, rel=1e-6, nan_ok=True)
    assert note in rates.attrs["notes"]


def test_the_equilibrium_is_where_a_long_run_ends():
    still = {"environment": None, "dispersal": None, "run.replicates": 1, "run.years": 200, "control.patch.when": 0}
    scenario = patchsim.load("thistle-complete").replace(still | {"strategies": None})
    end = patchsim.simulate(scenario).density.isel(replicate=0, year=-1)
    np.testing.assert_allclose(patchsim.analyze(scenario).equilibrium.transpose(*end.dims), end, rtol=1e-9)


def weathered(rate, cv):
    return one_stage(rate, parameters={"w": 1}, environment={"variation": {"w": {"cv": cv}}})


def test_lognormal_growth():
    rates = patchsim.analyze(weathered("1.3 * w", 0.5))
    error = rates.stochastic_growth_rate_se.item()
    assert abs(rates.stochastic_growth_rate.item() - 1.3 / math.sqrt(1.25)) < 4 * error
    assert error == pytest.approx(1.3 / math.sqrt(1.25) * math.sqrt(math.log(1.25) / 500_000), rel=0.1)
    assert rates.mean_matrix_growth_rate.item() == pytest.approx(1.3, rel=1e-4)


def test_good_and_bad_years_shrink_a_population_whose_mean_grows():
    by_formula = patchsim.analyze(weathered("2 if w > 1 / sqrt(1.25) else 0.4", 0.5))
    by_matrices = patchsim.analyze([[[2]], [[0.4]]], probabilities=[0.5, 0.5])
    for rates in (by_formula, by_matrices):
        assert rates.stochastic_growth_rate.item() == pytest.approx(0.8944, abs=0.004)
        assert rates.mean_matrix_growth_rate.item() == pytest.approx(1.2)


@pytest.mark.parametrize(("rate", "note"), [("2 - w", "undefined"), ("3 * (w > 0.5)", "is 0")])
def test_stochastic_growth_says_why_it_fails(rate, note):
    assert (
        f"stochastic growth rate {'is ' * (note == 'undefined')}{note}" in patchsim.analyze(weathered(rate, 0.5)).notes
    )


@pytest.mark.parametrize("columns", [5, 400])
def test_a_strip_that_loses_seed_at_its_ends(columns):
    """Each cell sends m to each of four neighbours; the modes of such a strip are sine waves."""
    scenario = one_stage(
        2,
        landscape={"grid": {"columns": columns, "rows": 1, "spacing": 1}},
        dispersal={"seed": {"stages": ["n"], "rate": 0.1, "max_distance": 1}},
    )
    expected = 2 * (1 - 0.4 + 0.2 * math.cos(math.pi / (columns + 1)))
    assert patchsim.analyze(scenario).metapopulation_growth_rate.item() == pytest.approx(expected, rel=1e-8)


def test_expected_losses_to_random_control_and_extinction():
    scenario = one_stage(
        2,
        landscape={"grid": {"columns": 10, "rows": 1, "spacing": 1}},
        control={"some": {"share": 0.25, "removes": {"n": 0.5}}, "dense": {"when": "n > 1", "removes": {"n": 1}}},
        extinction={"probability": 0.1},
    )
    assert patchsim.analyze(scenario).metapopulation_growth_rate.item() == pytest.approx(2 * (1 - 0.3 * 0.5) * 0.9)


@pytest.mark.parametrize("rows", [3, 60])
def test_the_linear_cycle_is_the_engines_and_has_the_right_transpose(rows):
    scenario = patchsim.load("thistle-invasion").replace(
        {"environment": None, "ceiling": None, "strategies": None, "control.patch.when": 1, "run.replicates": 1}
        | {"rotation": {"field": ["a", "b"], "margin": ["c"]}, "parameters.seed_set": {"a": 2, "default": 0.1}}
        | {"landscape.grid.rows": rows, "dispersal.wind.rate": "0.01 * (dx > 0)", "dispersal.wind.max_distance": 20}
        | {"parameters.dispersal_ability.margin": 3, "run.years": 2}
    )
    cycle = Linearised(scenario._resolved.models["baseline"])
    start, _, end = patchsim.simulate(scenario).patch_mean.isel(strategy=0).transpose("year", "stage", "patch").values
    effects, state = cycle.effects(1)[0] + cycle.effects(2)[0], start.ravel()
    for effect in effects:
        state = effect.matrix(cycle.shape) @ state
    np.testing.assert_allclose(state, end.ravel(), rtol=1e-12)
    weights = np.random.default_rng(1).random(end.shape)
    assert (np.ldexp(*cycle.backwards(weights, 2)) * start).sum() == pytest.approx((weights * end).sum(), rel=1e-12)
