"""Analyses of scenarios with chances, maps, budgets, neighbours and types of year, against theory and simulation."""

import numpy as np
import pytest

import patchsim

RUNS = {"wet": {"wet": 0.6, "dry": 0.4}, "dry": {"wet": 0.1, "dry": 0.9}}  # a fifth of all years are wet
FOLLOWING, SHARES = np.array([[0.6, 0.4], [0.1, 0.9]]), np.array([0.2, 0.8])


def field(rate=2, spray=None, **more):
    """Ten equal patches, in which a rare weed doubles unless it is sprayed down to a half."""
    return {
        "run": {"years": 4, "replicates": 4000, "seed": 1},
        "species": {"stages": ["n"]},
        "landscape": {"grid": {"columns": 10, "rows": 1, "spacing": 10}},
        "initial": {"density": {"n": 1e-9}},
        "seasons": [{"name": "growth", "matrix": [[rate]]}],
        **({"control": {"spray": {"removes": {"n": 0.5}} | spray}} if spray else {}),
        **more,
    }


def mapped(value, when="last(map)", **keys):
    return field(spray={"when": when}, measure={"map": {"value": value, **keys}})


def by_type(types, **keys):
    return field(environment={"year_types": types}, **keys)


KNOWN = {
    "chance": (field(spray={"when": "chance(0.8)"}), 1.2),
    "one chance read twice": (
        field(spray={"when": "seen", "removes": {"n": "0.5 * seen"}}, terms={"seen": "chance(0.8)"}),
        1.2,
    ),
    "chance in a season": (field("3 if chance(0.5 if chance(0.5) else 0) else 1"), 1.5),
    "a map of nothing": (mapped("n > 0.5 and chance(0.8)", "max_within(last(map), 10) > 0", initial=1), 2),
    "a buffer around a thinned map": (mapped("n * chance(0.8)", "max_within(last(map), 10) > 0.1"), 2),
    "a map of odd years": (mapped("year % 2"), 2**0.5),
    "a record of nothing": (mapped("max(last(map), n > 0.5)"), 2),
    "a budget that nobody wants": (field(spray={"when": "n > 1", "rank": "n", "budget": {"share": 0.1}}), 2),
    "a budget for all": (field(spray={"when": "chance(0.8)", "rank": "n", "budget": {"share": 1}}), 1.2),
    "a budget in random order": (field(spray={"budget": {"share": 0.35}}), 1.7),
    "a budget by position": (field(spray={"rank": "x < 20", "budget": {"hectares": 0.06}}), 1.5),
    "a mean of the landscape": (field(spray={"when": "landscape_mean(x) > 40"}), 1),
    "crowding by neighbours": (field("2 / (1 + mean_within(n * x, 10))"), 2),
    "a condition by type": (by_type({"wet": 0.3, "dry": 0.7}, spray={"when": {"wet": 1, "dry": 0}}), 1.7),
    "types in runs": (
        by_type(RUNS, rate={"wet": 3, "dry": 1}, spray={"when": {"wet": 1, "dry": 0}}),
        np.linalg.eigvals(FOLLOWING * [1.5, 1]).max(),
    ),
}


@pytest.mark.parametrize("name", KNOWN)
def test_growth_when_rare_is_that_of_theory_and_the_reproductive_value_that_of_simulation(name):
    scenario, growth = KNOWN[name]
    assert patchsim.analyze(scenario).annual_metapopulation_growth_rate.item() == pytest.approx(growth, rel=1e-8)
    totals = patchsim.simulate(patchsim.load(scenario)).density.sel(year=4).values.ravel() / 1e-9
    value = patchsim.reproductive_value(scenario).reproductive_value.mean().item()
    assert value == pytest.approx(totals.mean(), rel=1e-5, abs=4 * totals.std() / totals.size**0.5)


UNKNOWN = {
    "the densest first": field(spray={"rank": "n", "budget": {"share": 0.3}}),
    "above the mean": field(spray={"when": "n > zone_mean(n)"}),
    "one mean against another": field(spray={"when": "zone_mean(n) > landscape_mean(n)"}),
    "a map that may be empty": mapped("n > 0 and chance(0.8)"),
    "a share that may be empty": field(spray={"when": "landscape_mean(n > 0) > 0.75"}),
    "more than last year": mapped("n", "n > last(map)"),
    "a buffer around chances": mapped("chance(0.3)", "max_within(last(map), 10) > 0"),
    "a counter": mapped("last(map) + 1", "last(map) > 2"),
    "last year's type": mapped({"wet": 1, "dry": 0}) | {"environment": {"year_types": RUNS}},
    "one chance in two steps": field("1 + seen", {"when": "seen"}, terms={"seen": "chance(0.5)"}),
}


@pytest.mark.parametrize("name", UNKNOWN)
def test_what_has_no_exact_value_is_explained(name):
    rates = patchsim.analyze(UNKNOWN[name])
    assert np.isnan(rates.metapopulation_growth_rate.item())
    assert "Simulate it instead" in rates.attrs["notes"]
    with pytest.raises(patchsim.ScenarioError, match="Simulate it instead"):
        patchsim.reproductive_value(UNKNOWN[name])


def test_a_season_that_cannot_be_averaged_is_refused():
    with pytest.raises(patchsim.ScenarioError, match=r"from n to n.*no one value"):
        patchsim.analyze(field("1 + (n > zone_mean(n))"))


def test_crowding_by_neighbours_has_the_equilibrium_of_crowding_at_home():
    scenario = field("2 / (1 + 0.1 * mean_within(n, 10))", run={"years": 100})
    assert patchsim.analyze(scenario).equilibrium.item() == pytest.approx(10)
    assert patchsim.simulate(patchsim.load(scenario)).density.sel(year=100).item() == pytest.approx(10)


def test_delayed_crowding_has_a_growth_rate_and_no_equilibrium():
    rates = patchsim.analyze(field("2 / (1 + last(old))", measure={"old": {"value": "n", "initial": 5}}))
    assert rates.growth_rate.item() == pytest.approx(2)
    assert "equilibrium" not in rates
    assert "use last()" in rates.attrs["notes"]


def test_every_analysis_of_the_life_cycle_averages_a_chance():
    scenario = field("3 if chance(p) else 0.5", parameters={"p": 0.4})
    rates = patchsim.analyze(scenario)
    assert rates.growth_rate.item() == pytest.approx(1.5)
    assert rates.sensitivity.item() == pytest.approx(2.5)
    assert rates.stochastic_growth_rate.item() == pytest.approx(3**0.4 * 0.5**0.6, rel=0.005)
    assert patchsim.break_even(scenario, "p").break_even.item() == pytest.approx(0.2)
    pair = scenario | {"strategies": {"usual": {}, "lucky": {"parameters": {"p": 0.6}}}}
    assert patchsim.ltre(pair).exact.item() == pytest.approx(0.5)
    ranged = scenario | {"uncertainty": {"p": {"low": 0, "high": 1}}}
    samples = patchsim.sample(patchsim.load(ranged), 16)
    np.testing.assert_allclose(samples["outcome"].values.ravel(), 0.5 + 2.5 * samples["value"].values.ravel())


def test_a_parameter_by_type_of_year_is_averaged_after_its_formula():
    scenario = by_type(RUNS, rate="f^2", parameters={"f": {"wet": 3, "dry": 1}})
    rates = patchsim.analyze(scenario)
    assert rates.growth_rate.item() == pytest.approx(SHARES @ [9, 1])
    assert rates.sensitivity.item() == pytest.approx(SHARES @ [6, 2])
    assert rates.elasticity.item() == pytest.approx(2)
    with pytest.raises(patchsim.ScenarioError, match="averaged over the types"):
        patchsim.ltre(scenario | {"strategies": {"usual": {}, "other": {"parameters": {"f": {"wet": 4}}}}})


@pytest.mark.parametrize(("types", "after_wet"), [({"wet": 0.2, "dry": 0.8}, 0.2), (RUNS, 0.6)])
def test_stochastic_growth_of_types_of_year(types, after_wet):
    # Each matrix has rank 1, so a year's growth depends only on its type and the last: on 1.5 if both are wet.
    matrices = {"wet": [[1.5, 0.5], [0, 0]], "dry": [[0, 0], [2, 0.8]]}
    scenario = by_type(types, species={"stages": ["n", "m"]}, seasons=[{"name": "growth", "matrix": matrices}])
    switches = 0.2 * (1 - after_wet)
    expected = 1.5 ** (0.2 - switches) * (0.5 * 2) ** switches * 0.8 ** (0.8 - switches)
    rates = patchsim.analyze(scenario)
    assert abs(rates.stochastic_growth_rate.item() - expected) < 4 * rates.stochastic_growth_rate_se.item() < 0.003
    long = patchsim.simulate(patchsim.load(scenario | {"run": {"years": 400, "replicates": 200, "seed": 1}}))
    logs = np.log(long.density.sum("stage")).mean("replicate")
    assert np.exp((logs.sel(year=400) - logs.sel(year=1)).item() / 399) == pytest.approx(expected, rel=0.005)


def test_a_dense_matrix_of_200_stages():
    matrix = np.random.default_rng(1).random((200, 200)) / 100
    assert patchsim.analyze(matrix).growth_rate.item() == pytest.approx(np.abs(np.linalg.eigvals(matrix)).max())
