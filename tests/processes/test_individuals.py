"""Whole individuals, against the theory of branching processes and against the continuous model."""

import math

import numpy as np
import pytest
import xarray as xr
from scipy import optimize, stats

import patchsim
from patchsim.compiled.cache import compiled
from patchsim.weather import samplers
from patchsim.weather.streams import open_streams

binomial, poisson = samplers.binomial, samplers.poisson


@compiled(allocates=True)
def draw_many(states, count, chance):
    return np.array(
        [binomial(states, 0, count, chance) if count else poisson(states, 0, chance) for _ in range(400_000)]
    )


@pytest.mark.parametrize(
    ("count", "chance"),
    [(1, 0.3), (19, 0.5), (21, 0.5), (30, 0.9), (1000, 0.011), (500, 0.7), (3e9, 0.4), (1e15, 2e-14), (1e15, 3e-15)]
    + [(0, mean) for mean in (0.01, 9.9, 10, 57.3, 2e5, 3e9, 1e14)],
)
def test_samplers_follow_their_distributions(count, chance):
    drawn = draw_many(open_streams(1, "test", range(1)), float(count), float(chance))
    theory = stats.binom(count, chance) if count else stats.poisson(chance)
    if theory.var() > 1e8:  # SciPy is slow or rough here, where the normal is right to 1e-5
        theory = stats.norm(theory.mean(), theory.std())
    edges = np.unique(np.floor(theory.mean() + theory.std() * np.linspace(-4, 4, 81)))
    edges = edges[(theory.cdf(edges) > 2e-5) & (theory.sf(edges) > 2e-5)]
    counts = np.bincount(np.searchsorted(edges, drawn), minlength=edges.size + 1)
    assert (drawn == np.floor(drawn)).all()
    assert stats.chisquare(counts, drawn.size * np.diff([0, *theory.cdf(edges), 1])).pvalue > 0.001


def two_stages(fates, births=((0, 0), (0, 0)), start=(1, 0), years=1, replicates=20_000, rule=None, **more):
    """Entries are parameters, so that all such scenarios share their compiled code."""
    names = [[[f"{kind}{row}{column}" for column in range(2)] for row in range(2)] for kind in "fb"]
    return patchsim.load(
        {
            "run": {"years": years, "replicates": replicates, "seed": 1, "individuals": True, "fates": rule},
            "species": {"stages": ["a", "b"]},
            "parameters": dict(zip(np.ravel(names).tolist(), np.ravel([fates, births]), strict=True)),
            "seasons": [{"name": "s", "matrix": names[0], "births": names[1]}],
            "initial": {"density": dict(zip("ab", start, strict=True))},
        }
        | more
    )


def last(scenario):
    return patchsim.simulate(scenario).density.isel(strategy=0, zone=0, year=-1).values


def test_extinction_of_a_two_type_branching_process():
    fates, births = np.array([[0.2, 0], [0.5, 0.6]]), np.array([[0, 0.9], [0, 0.1]])
    density = patchsim.simulate(two_stages(fates, births, years=25)).density.squeeze()
    extinct = np.zeros(2)
    for year in range(1, 26):
        extinct = (1 - (1 - extinct) @ fates) * np.exp((extinct - 1) @ births)
        assert abs((density.sel(year=year).sum("stage") == 0).mean() - extinct[0]) < 4 * math.sqrt(0.25 / 20_000)


def test_ultimate_extinction_with_poisson_offspring():
    extinct = (last(two_stages(np.zeros((2, 2)), [[1.5, 0], [0, 0]], start=(2, 0), years=40))[:, 0] == 0).mean()
    assert extinct == pytest.approx(optimize.brentq(lambda q: math.exp(1.5 * (q - 1)) - q, 0, 0.9) ** 2, abs=0.01)


def test_one_individual_has_one_fate():
    end = last(two_stages([[0.5, 0], [0.5, 0]]))
    assert (end.sum(axis=1) == 1).all()
    assert end[:, 0].mean() == pytest.approx(0.5, abs=0.015)


def test_fates_are_jointly_multinomial_also_for_billions():
    end = last(two_stages([[0.6, 0], [0.2, 0]], start=(3e9, 0)))
    np.testing.assert_allclose(end.mean(axis=0), [1.8e9, 6e8], rtol=2e-6)
    np.testing.assert_allclose(np.cov(end.T), 3e9 * np.array([[0.24, -0.12], [-0.12, 0.16]]), rtol=0.05)


def test_ramas_rules():
    # Two separate draws of 0.4 give both fates in 16%; the halves then round to even, which is none.
    assert last(two_stages([[0.4, 0], [0.4, 0]], rule="binomial")).sum(axis=1).mean() == pytest.approx(0.48, abs=0.015)
    assert last(
        two_stages([[0.26, 0], [0.4, 0]], [[0, 0], [0.03, 0]], (10.4, 0), replicates=1, rule="rounded")
    ).tolist() == [[3, 4]]


def test_fates_that_sum_above_one_are_refused_by_stage():
    matrix = [[0.33, 0, 0], [0.56, 0, 0], [0.11, 0, 0]]
    scenario = two_stages(np.zeros((2, 2))).replace(
        {"species.stages": ["a", "b", "c"], "seasons": [{"name": "s", "matrix": matrix}]}
    )
    assert (last(scenario).sum(axis=1) == 1).all()
    with pytest.raises(patchsim.ScenarioError, match=r"fates of b.*at most 1.*1\.2"):
        two_stages([[0, 0.7], [0, 0.5]])


def test_a_fractional_start_keeps_its_mean_and_the_ceiling_its_limit():
    result = patchsim.simulate(two_stages(np.eye(2), start=(30.25, 10), ceiling={"limit": 10.9})).density.squeeze()
    assert set(np.unique(result.sel(year=0, stage="a"))) == {30, 31}
    assert result.sel(year=0, stage="a").mean() == pytest.approx(30.25, abs=0.015)
    assert (result.sel(year=1).sum("stage") == 10).all()
    assert result.sel(year=1, stage="b").mean() == pytest.approx(100 / 40.25, abs=0.015)


def test_runaway_growth_stops():
    with pytest.raises(patchsim.ScenarioError, match=r"number of a .*1e15.*year 4"):
        last(two_stages(np.eye(2), [[1e4, 0], [0, 0]], years=9, replicates=2))


def spreading(columns, rows, start, rate, **changes):
    middle = f"column == {columns // 2 + 1} and row == {rows // 2 + 1}"
    scenario = two_stages(
        np.eye(2),
        start=(f"{start} / area if {middle} else 0", 0),
        landscape={"grid": {"columns": columns, "rows": rows, "spacing": 3}},
        dispersal={"walk": {"stages": ["a"], "rate": rate, "max_distance": 3, "account": True}},
    )
    return scenario.replace({"run.replicates": 400, "run.keep": 400} | changes)


@pytest.mark.parametrize("side", [3, 19])
def test_one_individual_goes_to_one_of_four_places(side):
    result = patchsim.simulate(spreading(side, side, 1, 0.25)).sel(year=1, stage="a").squeeze()
    np.testing.assert_allclose(9 * result.patch_density.sum("patch"), 1)
    reached = 9 * result.patch_mean.values[result.patch_mean > 0]
    np.testing.assert_allclose(reached, [0.25] * 4, atol=0.07)


def test_settled_and_lost_individuals_add_up():
    result = patchsim.simulate(spreading(3, 1, 1000, "0.1 + 0.05 * (dx > 0)")).sel(year=1, stage="a").squeeze()
    np.testing.assert_allclose(27 * (result.density + result.walk_lost), 1000)
    np.testing.assert_allclose(9 * result.patch_mean, [100, 550, 150], rtol=0.015)
    np.testing.assert_allclose(9 * result.patch_sd, np.sqrt([90, 247.5, 127.5]), rtol=0.12)


def test_a_linear_model_keeps_its_mean_on_patches_of_unequal_area(tmp_path):
    (tmp_path / "p.csv").write_text("x,y,area,zone\n0,0,2,u\n9,1,0.7,v\n3,20,11,v\n")
    scenario = two_stages(
        [[0.3, 0], [0.5, 0.7]],
        [[0, 0.8], [0, 0]],
        start=(20, 5),
        years=4,
        landscape={"table": tmp_path / "p.csv"},
        dispersal={"walk": {"stages": ["a", "b"], "rate": "0.3 * exp(-distance / 20)", "attraction": "1 - x / 10"}},
        control={"move": {"zones": ["u"], "removes": {"b": 0.4}, "to": "v"}, "sow": {"adds": {"a": 1.5}}},
    )
    whole, continuous = patchsim.simulate(scenario), patchsim.simulate(scenario.replace({"run.individuals": False}))
    assert (abs(whole.patch_mean - continuous.patch_mean) <= 4 * whole.patch_sd / math.sqrt(20_000) + 1e-12).all()
    counts = whole.patch_density * whole.area
    np.testing.assert_allclose(counts, counts.round(), atol=1e-9)
    fewer = patchsim.simulate(scenario.replace({"run.replicates": 11}), threads=1)
    xr.testing.assert_equal(fewer.density, whole.density.isel(replicate=slice(11)))
