"""The bundled life cycles against the papers' own equations, typed again here in NumPy."""

import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import patchsim
from patchsim.scenario.reading import example_names

EXAMPLES = example_names()

# Each function below takes a state through one year (from 0), and returns it with that year's adult plants.


def foxtail(strategy, year, state):
    """Davis and others, Figure 1 and Table 1."""
    g, summer, wheat, winter = {"wheat_alone": (0.56, 0.5, 0.003, 0.9), "red_clover": (0.44, 0.44, 4.7e-8, 0.86)}[
        strategy
    ]
    adults = 0.97 * g * state[0]
    return [winter * (summer * (1 - g) * state[0] + 57 * (wheat, 0.016, 0.36)[year % 3] * adults), 0], adults


def phalaris(strategy, year, state):
    """Gonzalez-Diaz and others, Equations 1 to 3."""
    c = {"no_herbicide": 0, "half_rate": 0.7, "three_quarter_rate": 0.8, "full_rate": 0.9}[strategy]
    plants = (1 - c) * 0.18 * state[0]
    return [0.82 * 0.5 * state[0] + 0.3 * 1454 / (1 + 0.06 * plants) * 0.34 * plants, 0], 0.3 * plants


def phalaris_fitted(strategy, year, state):
    c = {"no_herbicide": 0, "half_rate": 0.8, "three_quarter_rate": 0.9, "full_rate": 0.95}[strategy]
    adults = (1 - c) * 0.18 * 0.3 * state[0]
    return [0.82 * 0.5 * state[0] + 0.5593 * 1454 * adults / (1 + 0.06401 * adults), 0], adults


THISTLE = (0.9, 0.324, 0.516, 0.64, 0.85, 0.515, 0.85, 0.75, 0.248, 0.9, 0.9, 0.7, 0.44, 22119, 0.5, 0.058, 0.6, 0.214)
THISTLE += (0.03,)


def thistle_matrix(a, b, c, d, e, f, g, h, i, j, k, l, m, n, o, p, q, r, s):  # noqa: E741
    """Tenhumberg and others, Table 2."""
    return np.array(
        [
            [0, 0, l * m * n * o * p * q * (1 - r), l * n * p * q * (1 - r)],
            [c * f * s, 0, l * m * n * o * p * q * r * c * f, l * n * p * q * r * c * f],
            [0, a * d * g * i, b * d * g * j * (1 - l * m), 0],
            [0, (1 - a) * e * h * i, (1 - b) * e * h * j * (1 - l * m), e * h * k * (1 - l)],
        ]
    )


def spear_thistle(strategy, year, state):
    state = thistle_matrix(*THISTLE) @ state
    return state, 0.308 * state[2] + 0.7 * state[3]


CHISEL = [[0.7, 0.33, 0.02, 0], [0.23, 0.5, 0.15, 0], [0.06, 0.15, 0.68, 0.16], [0.02, 0.01, 0.16, 0.84]]
MOLDBOARD = [
    [0.02, 0.211, 0.365, 0.294],
    [0.112, 0.274, 0.255, 0.1],
    [0.404, 0.304, 0.2, 0.122],
    [0.464, 0.211, 0.18, 0.484],
]
TILLED, UNDISTURBED = np.array([1, 0.42, 0.02, 0]), np.array([1, 0, 0, 0])
CROPS = {  # c, p, f, o, l and the tillage that follows
    "two_year": [(0.333, 0.001, 0.001, 0.62, TILLED, CHISEL), (0.315, 0.0028, 230, 0.77, TILLED, np.eye(4))],
    "four_year": [
        (0.368, 0.0157, 186, 0.62, TILLED, CHISEL),
        (0.315, 0.0414, 822, 0.77, TILLED, np.eye(4)),
        (0.356, 0.0116, 23, 0.77, TILLED, np.eye(4)),
        (0.17, 0.0032, 0.001, 0.77, UNDISTURBED, MOLDBOARD),
    ],
}


def velvetleaf(strategy, year, state):
    """Westerman and others, Appendix 1 and Equations 2, 4 and 5, with new seed in the top layer."""
    c, p, f, o, depth, tillage = CROPS[strategy][year % len(CROPS[strategy])]
    adults = p * c * depth @ state[:4]
    seeds = (1 - depth * (1 - 0.73)) * (1 - c * depth) * state[:4]
    seeds[0] += f * adults
    return [*tillage @ ((1 - depth * (1 - o)) * seeds), 0], adults


PAPERS = {
    "foxtail": (foxtail, [100, 0]),
    "phalaris": (phalaris, [100, 0]),
    "phalaris-fitted": (phalaris_fitted, [100, 0]),
    "spear-thistle": (spear_thistle, [0, 1, 0, 0]),
    "velvetleaf": (velvetleaf, [500, 0, 0, 0, 0]),
}
SPECIES = ["foxtail", "phalaris", "spear-thistle", "velvetleaf"]


def projection(name, strategy, years):
    step, start = PAPERS[name]
    states, adults = [np.array(start, float)], [np.nan]
    for year in range(years):
        state, count = step(strategy, year, states[-1])
        states.append(np.array(state))
        adults.append(count)
    return np.array(states), np.array(adults)


@pytest.mark.parametrize("name", PAPERS)
def test_one_patch_gives_the_projection(name):
    result = patchsim.simulate(patchsim.load(name)).isel(replicate=0, zone=0)
    for strategy in result["strategy"].values:
        states, adults = projection(name, strategy, result.sizes["year"] - 1)
        np.testing.assert_allclose(result["density"].sel(strategy=strategy), states, rtol=1e-12)
        np.testing.assert_allclose(result["adult_plants"].sel(strategy=strategy), adults, rtol=1e-12)


def steady_field(name, edges):
    """The spatial version without weather, with the paper's strategies and start in every patch."""
    plain, field = patchsim.load(name).to_dict(), patchsim.load(f"{name}-field").to_dict()
    field |= {"environment": {}, "initial": plain["initial"], "strategies": plain.get("strategies", {})}
    field["run"]["replicates"] = 1
    for dispersal in field["dispersal"].values():
        assert dispersal["stages"] == ["fresh_seeds"]
        dispersal["edges"] = edges
    return patchsim.load(field)


@pytest.mark.parametrize("name", SPECIES)
def test_every_patch_of_a_grid_that_keeps_its_seed_gives_the_projection(name):
    result = patchsim.simulate(steady_field(name, "keep"))
    for strategy in result["strategy"].values:
        states, adults = projection(name, strategy, result.sizes["year"] - 1)
        patches = result["patch_mean"].sel(strategy=strategy).transpose("patch", "year", "stage").values
        np.testing.assert_allclose(patches[..., :-1], np.broadcast_to(states, patches[..., :-1].shape), rtol=1e-11)
        assert not patches[..., -1].any()
        for counted in result["adult_plants"].sel(strategy=strategy).isel(replicate=0).transpose("zone", "year"):
            np.testing.assert_allclose(counted, adults, rtol=1e-11)


@pytest.mark.parametrize("name", SPECIES)
def test_an_open_grid_loses_seed_at_its_corner(name):
    final = {
        edges: patchsim.simulate(steady_field(name, edges))["patch_mean"].isel(year=-1, patch=0).sum().item()
        for edges in ("keep", "lose")
    }
    assert 0 < final["lose"] < 0.95 * final["keep"]


@pytest.mark.parametrize("name", EXAMPLES)
def test_every_example_runs_without_warnings(name):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        result = patchsim.simulate(patchsim.load(name).replace({"run.replicates": 2}))
    assert np.isfinite(result["density"]).all()
    assert (result["density"].isel(year=1).sum(["replicate", "zone", "stage"]) > 0).all()


@settings(max_examples=10, derandomize=True, deadline=None)
@given(st.lists(st.floats(0.01, 0.99), min_size=19, max_size=19))
def test_each_spear_thistle_parameter_stands_where_its_letter_does(values):
    """Several base values are equal, so the projection alone would miss two that were swapped."""
    scenario = patchsim.load("spear-thistle")
    data = scenario.to_dict()
    assert list(data["uncertainty"]) == list(data["parameters"])
    changes = {f"parameters.{name}": value for name, value in zip(data["parameters"], values, strict=True)}
    changes |= {"initial.density": {"seed_bank": 1, "small": 2, "medium": 3, "large": 5}, "run.years": 1}
    for version in (scenario, steady_field("spear-thistle", "keep")):
        state = patchsim.simulate(version.replace(changes))["patch_mean"].isel(strategy=0, year=1, patch=0)
        np.testing.assert_allclose(state[:4], thistle_matrix(*values) @ [1, 2, 3, 5], rtol=1e-12)


def test_the_phalaris_readings():
    printed, fitted = (
        patchsim.outcome(patchsim.simulate(patchsim.load(name)), "seed_bank").values.ravel()
        for name in ("phalaris", "phalaris-fitted")
    )
    assert printed == pytest.approx([4097, 3881, 3726, 3262], abs=0.5)
    assert fitted == pytest.approx([21244, 20087, 18637, 15691], abs=1)


@pytest.mark.parametrize(
    ("name", "changes", "variable", "expected"),
    [
        ("foxtail", {}, "growth_rate", ["1.8548", "0.8970"]),
        ("foxtail", {"parameters.predation_survival.corn": 0.024}, "growth_rate", ["2.497", "1.172"]),
        ("spear-thistle", {}, "growth_rate", ["1.5399"]),
        ("spear-thistle", {"parameters.floral_survival": 1}, "growth_rate", ["5.207"]),
        ("velvetleaf", {}, "annual_growth_rate", ["0.967", "1.037"]),
    ],
)
def test_growth_rates_match_an_independent_computation(name, changes, variable, expected):
    rates = patchsim.analyze(patchsim.load(name).replace(changes))[variable].values
    assert [f"{rate:.{len(text) - 2}f}" for rate, text in zip(rates, expected, strict=True)] == expected
