"""Seed shadows against quadrature, thrown seeds and invasion theory."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from probes import densities, probe
from scipy import integrate, optimize, special, stats

import patchsim
from patchsim.dispersal.shadows import Shadow
from patchsim.dispersal.transport import build_transport
from patchsim.errors import ScenarioWarning
from patchsim.landscape.landscape import Grid, Landscape, full_grid
from patchsim.processes.dispersal import Dispersal

# Each family's distances at some scale, from SciPy's distributions.
FAMILIES = [
    ("exponential", None, stats.gamma(2)),
    ("Gaussian", None, stats.rayleigh()),
    ("exponential-power", 0.5, stats.gengamma(4, 0.5)),
    ("2Dt", 2, stats.burr12(2, 2)),
    ("lognormal", 1.5, stats.lognorm(1.5)),
    ("WALD", 3, stats.invgauss(2 / 3, scale=3)),  # at a mean of 2 m
]
EXPONENTIAL = {"family": "exponential", "mean_distance": 2}
SEEDS = 400_000


def kernel_of(family, shape, mean=2):
    return {"family": family, "mean_distance": mean} | ({"shape": shape} if shape else {})


def transport(landscape, kernel, **keys):
    rule = {"stages": ["plants"], "edges": "lose"} | ({"kernel": kernel} if kernel else {}) | keys
    model = probe(columns=min(landscape.size, 300), dispersal={"seed": rule})._resolved.models["baseline"]
    (event,) = (event for event in model.events if isinstance(event, Dispersal))
    return build_transport(landscape, event.rule, model.inputs(1))


def landed(landscape, kernel, source, **keys):
    """The share of one patch's seed that ends in each patch."""
    moves, sent = transport(landscape, kernel, **keys), np.eye(1, landscape.size, source)[0]
    return (sent * (1 - moves.leaving) + moves.movement.arrivals(sent)) * landscape.area / landscape.area[source]


def shadow_map(kernel, side=41, spacing=1.0, **keys):
    return landed(full_grid(Grid(side, side, spacing)), kernel, side**2 // 2, **keys).reshape(side, side)


def network(x, y, area, **keys):
    layers = {"x": np.array(x, float), "y": np.array(y, float), "area": np.full(len(x), area, float)}
    return Landscape(layers, ("all",), np.zeros(len(x), np.int32), **keys)


@pytest.mark.parametrize(("family", "shape", "distances"), FAMILIES)
def test_each_family_has_its_mean_and_distribution(family, shape, distances):
    shadow = Shadow(family.lower(), {"mean_distance": 2, "shape": shape})
    assert integrate.quad(shadow.beyond, 0, np.inf, limit=200)[0] == pytest.approx(2, rel=1e-6)
    points = np.array([0, 0.01, 1, 2, 10])
    assert shadow.beyond(points) == pytest.approx(distances.sf(points * distances.mean() / 2), rel=1e-7)
    assert shadow.default_reach() == pytest.approx(
        min(distances.isf(1e-6), 2 * distances.isf(1e-3)) * 2 / distances.mean(), rel=1e-6
    )


@pytest.mark.parametrize("spacing", [0.4, 20])
@pytest.mark.parametrize(("family", "shape", "distances"), FAMILIES)
def test_cells_catch_what_thrown_seeds_do(family, shape, distances, spacing):
    random = np.random.default_rng(1)
    distance = distances.rvs(SEEDS, random_state=random) * 2 / distances.mean()
    angle = random.uniform(0, 2 * np.pi, SEEDS)
    x, y = random.uniform(-0.5, 0.5, (2, SEEDS)) + distance / spacing * np.array([np.sin(angle), np.cos(angle)])
    thrown = np.histogram2d(y, x, np.arange(-10.5, 11))[0]
    expected = SEEDS * shadow_map(kernel_of(family, shape), 21, spacing, max_distance=1e6)
    assert np.all(np.abs(thrown - expected) < 4.5 * np.sqrt(expected) + 2)
    assert thrown.sum() == pytest.approx(expected.sum(), rel=0.003)


@pytest.mark.parametrize("mean", [0.001, 0.05, 1, 10, 1000])
def test_gaussian_cells_match_the_closed_form(mean):
    sd, offsets = mean / math.sqrt(math.pi / 2), np.abs(np.arange(-40, 41))

    def ramp(x):
        return sd * stats.norm.pdf(x / sd) - x * stats.norm.sf(x / sd)

    line = ramp(offsets - 1) - 2 * ramp(offsets) + ramp(offsets + 1)
    exact, found = np.outer(line, line), shadow_map(kernel_of("gaussian", None, mean), 81, max_distance=1e6)
    assert found == pytest.approx(exact, rel=0.012, abs=1e-9)
    assert np.abs(found - exact).sum() < 5e-4


@pytest.mark.parametrize(("family", "shape"), [each[:2] for each in FAMILIES])
def test_the_share_leaving_a_square_is_the_same_at_any_cell_size(family, shape):
    kernel = kernel_of(family, shape, 0.5)
    coarse = transport(full_grid(Grid(1, 1, 10.0)), kernel).leaving[0]
    fine = transport(full_grid(Grid(10, 10, 1.0)), kernel)
    assert (fine.leaving - fine.landing).mean() == pytest.approx(coarse, rel=2e-4)
    assert coarse == pytest.approx(4 / math.pi * 0.5 / 10, rel=0.12)  # Buffon's needle, less the corners


def test_a_kilometre_on_a_small_field_is_nearly_all_lost():
    moves = transport(full_grid(Grid(100, 100, 0.5)), kernel_of("exponential", None, 1000))
    assert moves.reach == pytest.approx(50 * math.sqrt(2))
    assert moves.truncated == pytest.approx(stats.gamma(2, scale=500).sf(moves.reach))
    assert moves.movement.weights.size < 200**2
    assert moves.landing.mean() == pytest.approx(2500 / (2 * math.pi * 500**2) * math.exp(-26.07 / 500), rel=0.002)


@pytest.mark.parametrize("edges", ["lose", "keep"])
def test_settled_plus_lost_is_what_was_released(edges):
    scenario = probe(
        columns=4,
        rows=3,
        zones={"field": "column != 2 or row != 1"},
        initial={"density": {"plants": "1 if column == 1 and row == 1 else 0"}},
        dispersal={"seed": {"stages": ["plants"], "kernel": EXPONENTIAL, "edges": edges, "account": True}},
    )
    result = patchsim.simulate(scenario)
    after = 100 * result["patch_density"].values[0, 0, 1, :, 0]
    stayed, moved, lost = (1100 * result[f"seed_{fate}"].sel(year=1).item() for fate in ("stayed", "moved", "lost"))
    assert after.size == 11
    assert (stayed, moved) == pytest.approx((after[0], after[1:].sum()), rel=1e-6)
    assert after.sum() + lost == pytest.approx(100, rel=1e-6)
    assert lost > 15 if edges == "lose" else lost == pytest.approx(0, abs=1e-9)


@pytest.mark.parametrize(("edges", "total"), [("lose", 1 - 3 * math.exp(-2)), ("keep", 1)])
def test_what_is_cut_off_is_lost_or_stays_at_home(edges, total):
    assert shadow_map(EXPONENTIAL, max_distance=2, edges=edges).sum() == pytest.approx(total)


@pytest.mark.parametrize(
    ("direction", "east", "north"),
    [
        ({"wind_from": 270, "wind_strength": 0.5}, 1, 0),
        ({"wind_from": 0, "wind_strength": 0.99}, 0, -1.98),
        ({"wind_from": 225, "wind_strength": 1}, 2**0.5, 2**0.5),
        ({"wind_from": 225, "wind_strength": 0}, 0, 0),
        ({"along": 30}, 1, 3**0.5),
        ({"along": 90, "forward": 0.25}, -1, 0),
        ({"along": 0, "spread": 10}, 0, 2 * math.exp(-(math.radians(10) ** 2) / 2)),
    ],
)
def test_the_centre_of_the_shadow_moves_as_told(direction, east, north):
    shares = shadow_map(kernel_of("gaussian", None) | direction, max_distance=20)
    y, x = np.mgrid[-20:21, -20:21]
    assert (shares.sum(), (shares * x).sum(), (shares * y).sum()) == pytest.approx((1, east, north), abs=1e-3)


def test_machinery_keeps_to_its_row_and_decays_exponentially():
    shares = shadow_map(EXPONENTIAL | {"along": 90})
    assert np.count_nonzero(shares) == np.count_nonzero(shares[20, 20:])
    assert shares[20, 22:30] / shares[20, 21:29] == pytest.approx(math.exp(-1 / 2), rel=1e-4)


def test_a_kernel_can_change_from_year_to_year():
    kernel = EXPONENTIAL | {"along": "90 if year == 1 else 0"}
    start = {"density": {"plants": "1 if column == 1 and row == 1 else 0"}}
    rule = {"seed": {"stages": ["plants"], "kernel": kernel}}
    occupied = densities(probe(columns=2, rows=2, years=2, initial=start, dispersal=rule))[0] > 0
    assert occupied[1:].tolist() == [[True, True, False, False], [True] * 4]


@pytest.mark.parametrize("mean", [1, 15])
@pytest.mark.parametrize(
    ("direction", "concentration"),
    [({}, 0), ({"wind_from": 270, "wind_strength": special.i1(2) / special.i0(2)}, 2)]
    + [({"along": 90, "spread": spread}, math.radians(spread or 1e-3) ** -2) for spread in (0, 2, 15)],
)
def test_discs_catch_what_thrown_seeds_do(direction, concentration, mean):
    x, y, radius = np.array([0, 5.1, -3, 26, 12]), np.array([0, 0, 5, 1, -6]), np.array([2, 3, 1, 3, 1])
    random = np.random.default_rng(2)
    start = 2 * np.sqrt(random.random(SEEDS)) * np.exp(2j * np.pi * random.random(SEEDS))
    shape = 1 if "along" in direction else 2
    end = start + random.gamma(shape, mean / shape, SEEDS) * np.exp(1j * random.vonmises(0, concentration, SEEDS))
    thrown = (np.abs(end[:, None] - (x + 1j * y)) < radius).sum(axis=0)
    kernel = kernel_of("exponential", None, mean) | direction
    expected = SEEDS * landed(network(x, y, np.pi * radius**2), kernel, 0, max_distance=1000)
    assert np.all(np.abs(thrown - expected) < 4 * np.sqrt(expected) + 0.02 * expected + 2)


def test_overlapping_patches_warn_and_never_send_more_than_there_is():
    with pytest.warns(ScenarioWarning, match="overlap"):
        shares = landed(network(np.arange(20) / 10, np.zeros(20), 50), EXPONENTIAL, 3)
    assert shares.sum() == pytest.approx(0.999, abs=0.001)
    assert shares.sum() <= 1


def test_a_large_network_is_sparse_and_conserves_seed():
    random = np.random.default_rng(3)
    x, y = 100 * np.indices((150, 140)).reshape(2, -1) + random.uniform(0, 50, (2, 21_000))
    landscape = network(x, y, random.uniform(1, 30, x.size))
    moves = transport(landscape, kernel_of("exponential", None, 60), edges="keep")
    assert moves.movement.method == "sparse matrix"
    assert moves.landing == pytest.approx(moves.leaving)
    distance = np.delete(np.hypot(x - x[5000], y - y[5000]), 5000)
    points = np.delete(landscape.area, 5000) * np.exp(-distance / 30) / (2 * np.pi * 30**2)
    assert moves.landing[5000] == pytest.approx(points[distance < moves.reach].sum(), rel=0.01)


@pytest.mark.parametrize("size", [5, 300])
@pytest.mark.parametrize(
    "rule", [{"kernel": EXPONENTIAL}, {"kernel": None, "rate": "0.1 / distance", "max_distance": 9}]
)
def test_given_distances_replace_those_on_the_map(size, rule):
    x = 3.0 * np.arange(size)
    routed = network(100 * x, 0 * x, 1, distances=np.abs(x[:, None] - x))
    expected = landed(network(x, 0 * x, 1), source=2, **rule)
    assert expected[1] > 1e-3
    assert landed(routed, source=2, **rule) == pytest.approx(expected)


@settings(derandomize=True, max_examples=15, deadline=None)
@given(st.sampled_from(FAMILIES), st.floats(-5, 6), st.floats(0, 360), st.floats(0, 1), st.booleans())
def test_shares_are_never_negative_and_never_more_than_all(family, exponent, bearing, strength, on_grid):
    kernel = kernel_of(*family[:2], 10**exponent) | {"wind_from": bearing, "wind_strength": strength}
    landscape = full_grid(Grid(7, 3, 2.0)) if on_grid else network([0, 3, 0, 50], [0, 0, 9, 50], [1, 4, 20, 2])
    shares = landed(landscape, kernel, 1)
    assert shares.min() >= -1e-15
    assert shares.sum() <= 1 + 1e-12


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"family": "gausian"}, "Did you mean 'gaussian'"),
        ({"family": "2Dt"}, "needs `shape`"),
        ({"family": "2Dt", "shape": 0.5}, "no mean distance"),
        ({"shape": 2}, "has no `shape`"),
        ({"mean_distance": 0}, "in metres"),
        ({"wind_from": 90}, "needs both"),
        ({"spread": 3}, "need `along`"),
        ({"along": 0, "wind_from": 0, "wind_strength": 0.5}, "either a wind"),
        ({"mean_distance": 1e5}, "shorter max_distance"),
    ],
)
def test_bad_kernels_are_refused(keys, message):
    with pytest.raises(patchsim.ScenarioError, match=message):
        transport(full_grid(Grid(1001, 1001, 1.0)), EXPONENTIAL | keys)


def front_speed(stages, season, kernel, **keys):
    """In metres a year, from years 60 to 90, along the middle of a strip of 0.25 m cells."""
    scenario = probe(
        years=90,
        species={"stages": stages},
        seasons=[{"name": "growth"} | season],
        landscape={"grid": {"columns": 640, "rows": 100, "spacing": 0.25}},
        initial={"density": {stages[0]: "1 if x < 3 else 0"}},
        dispersal={"seed": {"stages": stages[:1], "kernel": kernel} | keys},
    )
    profiles = densities(scenario)[0].reshape(-1, 100, 640)[[60, 90], 50].astype(float)
    early, late = (
        np.interp(0.001, np.maximum.accumulate(line[::-1]), -0.25 * np.arange(640)[::-1]) for line in profiles
    )
    return (early - late) / 30


def slowest_wave(growth, steepest):
    return optimize.minimize_scalar(lambda s: math.log(growth(s)) / s, bounds=(0.01, steepest), method="bounded").fun


@pytest.mark.parametrize(
    ("family", "keys", "generating"),
    [
        ("gaussian", {}, lambda s: math.exp(s**2 / math.pi)),
        ("exponential", {}, lambda s: (1 - s**2 / 4) ** -1.5),
    ],
)
def test_a_front_moves_at_the_speed_of_kot_lewis_and_van_den_driessche(family, keys, generating):
    season = {"matrix": [[0]], "births": [["2 / (1 + plants)"]]}
    speed = front_speed(["plants"], season, kernel_of(family, None, 1), **keys)
    assert speed == pytest.approx(slowest_wave(lambda s: 2 * generating(s), 1.99), rel=0.03)


def test_a_staged_front_moves_at_the_speed_of_neubert_and_caswell():
    def growth(s):
        return np.linalg.eigvals([[0, 8 * math.exp(s**2 / math.pi)], [0.4, 0.6]]).real.max()

    season = {"matrix": [[0, 0], [0.4, 0.6]], "births": [[0, "8 / (1 + plants)"], [0, 0]]}
    speed = front_speed(["seeds", "plants"], season, kernel_of("gaussian", None, 1), max_distance=5)
    assert speed == pytest.approx(slowest_wave(growth, 5), rel=0.03)
