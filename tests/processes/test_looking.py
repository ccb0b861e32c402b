"""Formulas that look at other patches, at chance and at the past; budgets; and types of year. By hand and by theory."""

import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from probes import densities, probe

import patchsim
from patchsim.compiled.allotting import allot
from patchsim.landscape.landscape import Grid, Landscape, full_grid
from patchsim.landscape.surroundings import summariser


@settings(max_examples=60)
@given(st.integers(0, 10**6), st.sampled_from([0, 1, 1.5, 2, 3.7, 40]), st.booleans(), st.sampled_from([1, 8]))
def test_surroundings_against_every_pair(seed, radius, is_grid, lanes):
    random = np.random.default_rng(seed)
    landscape = full_grid(Grid(*random.integers(1, 9, 2).tolist(), 1))
    landscape = landscape.with_zones(("a", "b"), np.append(0, random.integers(-1, 2, landscape.size - 1)))
    if not is_grid:
        area = random.uniform(1, 9, landscape.size)
        landscape = Landscape({"x": landscape.x, "y": landscape.y, "area": area}, landscape.zones, landscape.zone)
    values, patches = random.lognormal(0, 9, (landscape.size, lanes)), np.arange(landscape.size)
    values *= random.random(values.shape) < 0.4
    near = landscape.distance(patches, patches[:, None]) <= radius
    for function, members in {
        "zone_mean": landscape.zone == landscape.zone[:, None],
        "landscape_mean": np.ones_like(near),
        "mean_within": near,
        "max_within": near,
    }.items():
        summariser(landscape, function, radius if "within" in function else None)(values, out := np.empty_like(values))
        weights = members * landscape.area
        expected = weights @ values / weights.sum(axis=1, keepdims=True)
        if function == "max_within":
            expected = (members[:, :, None] * values).max(axis=1)
        np.testing.assert_allclose(out, expected, rtol=1e-12, atol=0)


@given(st.integers(0, 10**6), st.floats(0, 1.1))
def test_allotting_against_a_sort(seed, share):
    random = np.random.default_rng(seed)
    rank, order, size = (
        random.integers(0, 4, (30, 3)) * 1.0,
        random.random((30, 3)),
        random.integers(0, 5, (30, 3)) * 1.0,
    )
    rank[random.random(rank.shape) < 0.2] = np.nan
    allot(np.full(3, limit := np.floor(share * 50)), rank, order, size, out := np.empty_like(rank))
    for lane in range(3):
        queue = [patch for patch in np.lexsort((-order[:, lane], -rank[:, lane])) if not np.isnan(rank[patch, lane])]
        assert set(np.flatnonzero(out[:, lane])) == set(np.array(queue)[size[queue, lane].cumsum() <= limit])


def strip(start, **keys):
    return probe(columns=5, initial={"density": {"plants": start}}, **keys)


def test_round_off_decides_no_threshold():
    def sprayed(start, when):
        control = {"spray": {"removes": {"plants": 1}, "when": when}}
        field = probe(columns=10, rows=7, initial={"density": {"plants": start}}, control=control)
        return patchsim.simulate(field)["treated"].values[0, 0, 1].item()

    for infested in ("column <= 3", "column >= 8"):
        assert sprayed(infested, "zone_mean(plants > 0) == 0.3") == 1
    assert sprayed(0.1, "mean_within(plants, 20) == 0.1") == 1


def test_last_years_map_with_a_buffer():
    keys = {"measure": {"map": {"value": "plants > 4", "initial": "column == 1"}}}
    keys["control"] = {"patch": {"removes": {"plants": 0.5}, "when": "max_within(last(map), 10) > 0"}}
    # Year 1 sprays around the initial map, and then sees only column 5. Year 2 sprays around that.
    assert densities(strip("column", years=2, **keys))[0, 1:].tolist() == [[0.5, 1, 3, 4, 5], [0.5, 1, 3, 2, 2.5]]


def test_each_use_sees_the_densities_just_before_it():
    halve = {"removes": {"plants": 0.5}, "when": "crowded"}
    scenario = strip("column", terms={"crowded": "zone_mean(plants) > 1"}, control=dict.fromkeys("abc", halve))
    assert densities(scenario)[0, 1].tolist() == [0.25, 0.5, 0.75, 1, 1.25]


def test_a_measure_may_use_its_own_last():
    result = patchsim.simulate(probe(years=3, growth=2, measure={"sum": {"value": "last(sum) + plants", "initial": 1}}))
    np.testing.assert_array_equal(result["sum"].squeeze(), [np.nan, 3, 7, 15])


def test_chances_are_fair_independent_and_shift_no_other_draw():
    weather = {"parameters": {"g": 1}, "environment": {"variation": {"g": {"cv": 0.3}}}, "growth": "g"}
    formulas = {
        "one": "seen",
        "twice": "seen * seen",
        "pair": "chance(0.3) * chance(0.3)",
        "other": "seen * chance(0.3)",
    }
    measures = {name: {"value": value} for name, value in formulas.items()}
    scenario = probe(columns=4, years=5, replicates=2000, terms={"seen": "chance(0.3)"}, measure=measures, **weather)
    result = patchsim.simulate(scenario, threads=2)
    assert [float(result[name].mean()) for name in formulas] == pytest.approx([0.3, 0.3, 0.09, 0.09], abs=0.008)
    fewer = patchsim.simulate(scenario.replace({"measure.pair": None}), threads=1)
    xr.testing.assert_equal(fewer, result.drop_vars("pair"))
    np.testing.assert_array_equal(densities(probe(columns=4, years=5, replicates=2000, **weather)), densities(scenario))


@pytest.mark.parametrize(
    ("budget", "left"),
    [
        ({"share": 0.4}, [1, 2, 0, 0, 5]),
        ({"hectares": 0.039}, [1, 0, 0, 0, 5]),
        ({"money": 0.8}, [1, 2, 0, 0, 5]),  # 0.4 + 0.3 are spent; column 2 does not fit, so column 1 is not reached
        ({"money": 0}, [1, 2, 3, 4, 5]),
    ],
)
def test_budgets_stop_at_the_first_that_does_not_fit(budget, left):
    rogue = {"removes": {"plants": 1}, "when": "plants < 5", "rank": "plants", "cost": "10 * plants", "budget": budget}
    assert densities(strip("column", control={"rogue": rogue}))[0, 1].tolist() == left


def test_ties_are_in_random_order():
    scenario = strip(1, replicates=4000, control={"rogue": {"removes": {"plants": 1}, "budget": {"share": 0.4}}})
    left = densities(scenario)[:, 1]
    assert (left.sum(axis=1) == 3).all()
    np.testing.assert_allclose(left.mean(axis=0), 0.6, atol=0.03)


def test_years_come_in_runs():
    chain = {"wet": {"wet": 0.6, "dry": 0.4}, "dry": {"wet": 0.1, "dry": 0.9}}
    scenario = probe(
        columns=2, years=6, replicates=20_000, growth={"wet": 2, "dry": 1}, environment={"year_types": chain}
    )
    plants = densities(scenario)
    wet = plants[:, 1:, 0] > plants[:, :-1, 0]
    assert (plants[..., 0] == plants[..., 1]).all()
    np.testing.assert_allclose(wet.mean(axis=0), 0.2, atol=0.01)
    assert [wet[:, 1:][wet[:, :-1] == was].mean() for was in (True, False)] == pytest.approx([0.6, 0.1], abs=0.01)


def test_each_type_of_year_has_its_own_beta():
    variation = {"s": {"distribution": "beta", "sd": {"wet": 0.02, "dry": 0.05}}}
    keys = {"parameters": {"s": {"wet": 0.9, "dry": 0.3}}, "growth": "s", "replicates": 20_000}
    drawn = densities(probe(environment={"year_types": {"wet": "1/3", "dry": "2/3"}, "variation": variation}, **keys))[
        :, 1, 0
    ]
    wet, dry = drawn[drawn > 0.65], drawn[drawn < 0.65]
    assert [wet.mean(), wet.std(), dry.mean(), dry.std()] == pytest.approx([0.9, 0.02, 0.3, 0.05], abs=0.002)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"control.c.when": "max_within(plants, -1)"}, "radius in metres.*but it is -1"),
        ({"control.c.when": "mean_within(plants, 1e9)"}, "from 0 to 1,000,000"),
        ({"control.c.when": "mean_within(plants, x)"}, "must be one number"),
        ({"control.c.when": "last(plants)"}, "'plants' is none"),
        ({"control.c.when": "last(plants + 1)"}, "takes the name of a measure"),
        ({"control.c.when": "chance(80)"}, "value in chance.*Write 65% as 0.65"),
        ({"parameters.p": "zone_mean(1)"}, r"zone_mean\(\) looks at the simulation.*\[terms\]"),
        ({"initial.density.plants": "chance(0.5)"}, "only where stage names can"),
        ({"environment.year_types": {"wet": 0.3, "dry": 0.6}}, "sum to 0.9"),
        ({"environment.year_types": {"all": 1}}, "'all' is also a zone"),
        ({"environment.year_types": {"a": {"a": 1}, "b": {"b": 1}}}, "never lead to each other"),
        ({"environment.year_types": {"a": 0.5, "b": 0.5}, "control.c.removes.plants": {"a": 1.2, "b": 0}}, "is 1.2"),
        ({"control.c.budget": {"money": 5}}, "needs control.c.cost"),
        ({"control.c.budget": {"money": 5, "share": 1}}, "give one of"),
        ({"control.c.budget": {"share": 10}}, "Write 65% as 0.65"),
    ],
)
def test_mistakes_are_refused_on_loading(changes, message):
    with pytest.raises(patchsim.ScenarioError, match=message):
        probe(control={"c": {"removes": {"plants": 0.5}}}).replace(changes)


def test_the_new_words_are_still_free_as_names():
    words = ["last", "chance", "zone_mean", "max_within", "rank", "budget"]
    assert densities(probe(parameters=dict.fromkeys(words, 2), growth=" * ".join(words)))[0, 1, 0] == 64


def test_check_describes_them():
    control = {"removes": {"plants": 1}, "when": "max_within(last(m), 6) * chance(0.5)", "budget": {"hectares": 2}}
    text = probe(
        control={"c": control}, measure={"m": {"value": 1}}, environment={"year_types": {"a": 0.25, "b": 0.75}}
    ).describe()
    for words in (
        "a 25%, b 75%",
        "up to 2 ha a year, in random order",
        "largest value within 6 m",
        "draws a chance",
        "last(m)",
    ):
        assert words in text
