"""Values that each patch draws once and keeps, and a correlation for each group of the weather."""

import json

import numpy as np
import pytest
import xarray as xr
from scipy import stats
from twin import merged

import patchsim
from patchsim import ScenarioError, ScenarioWarning
from patchsim.scenario.obstacles import Obstacle, obstacle_to
from patchsim.scenario.scenario import resolve

DISTRIBUTIONS = ["lognormal", "gamma", "beta", "normal"]


def probe(lasting=None, replicates=4, columns=3, **more):
    """Each year, the stages a and b take the values of the parameters p and q."""
    base = {
        "run": {"years": 2, "replicates": replicates, "keep": replicates, "seed": 1},
        "species": {"stages": ["one", "a", "b"]},
        "landscape": {"grid": {"columns": columns, "rows": 1, "spacing": 10}},
        "parameters": {"p": 0.4, "q": 0.4},
        "initial": {"density": {"one": 1}},
        "seasons": [{"name": "year", "matrix": np.diag([1, 0, 0]), "births": [[0, 0, 0], ["p", 0, 0], ["q", 0, 0]]}],
        "environment": {"lasting": lasting or {}},
    }
    return merged(base, more)


def values(scenario, stage="a", **options):
    """By (strategy, replicate, year, patch)."""
    return patchsim.simulate(scenario, **options)["patch_density"].sel(stage=stage).values


def theory(distribution, mean, sd):
    variance, size = np.log1p((sd / mean) ** 2), mean * (1 - mean) / sd**2 - 1
    if distribution == "beta":
        return stats.beta(mean * size, (1 - mean) * size)
    if distribution == "gamma":
        return stats.gamma((mean / sd) ** 2, scale=sd**2 / mean)
    if distribution == "normal":
        return stats.norm(mean, sd)
    return stats.lognorm(np.sqrt(variance), scale=mean * np.exp(-variance / 2))


def normals(drawn, distribution="lognormal", mean=0.4, sd=0.08):
    return stats.norm.ppf(theory(distribution, mean, sd).cdf(drawn))


@pytest.mark.parametrize("spread", [{"cv": 0.2}, {"sd": 0.08}])
@pytest.mark.parametrize("distribution", DISTRIBUTIONS)
def test_mean_spread_and_correlation(distribution, spread):
    keys = spread | {"distribution": distribution, "correlation": "exp(-distance / 20)"}
    drawn = values(probe({"p": keys}, 4000, initial={"density": {"a": "p"}}))[0]
    assert (drawn == drawn[:, :1]).all()  # from the start, and in every year
    assert drawn.mean() == pytest.approx(0.4, abs=0.004)
    assert drawn.std() == pytest.approx(0.08, rel=0.04)
    found = normals(drawn[:, 0], distribution)
    assert stats.kstest(found[:, 2], "norm").pvalue > 0.01
    assert np.corrcoef(found.T)[0] == pytest.approx(np.exp([0, -0.5, -1]), abs=0.04)


@pytest.mark.parametrize("method", ["fft", "neighbours"])
def test_the_methods_for_large_landscapes(method):
    scenario = probe({"p": {"cv": 0.2, "correlation": "exp(-distance / 20)"}}, 2000, 8, environment={"method": method})
    result = patchsim.simulate(scenario)
    found = normals(result["patch_density"].sel(stage="a", year=2).values[0])
    assert np.cov(found.T)[0] == pytest.approx(np.exp(-np.arange(8) / 2), abs=0.07)
    assert result.attrs["weather_method"] == method


def test_each_parameter_and_patch_has_its_own_normals():
    scenario = probe({"p": {"cv": 0.2}, "q": {"cv": 0.2}}, 4000)
    found = np.hstack([normals(values(scenario, stage)[0, :, 1]) for stage in "ab"])
    assert np.cov(found.T) == pytest.approx(np.eye(6), abs=0.07)


@pytest.mark.parametrize("spread", ["cv", "sd"])
@pytest.mark.parametrize("distribution", DISTRIBUTIONS)
def test_the_weather_varies_around_it(distribution, spread):
    lasting = {"p": {"cv": 0.1}}
    yearly = {spread: 0.04, "distribution": distribution}
    own = values(probe(lasting))[0, :, 1:]
    weather = values(probe(environment={"variation": {"p": {"cv": 0.2}}}))[0, :, 1:]
    expected = theory(distribution, own, 0.04 * own if spread == "cv" else 0.04).ppf(stats.norm.cdf(normals(weather)))
    assert values(probe(lasting, environment={"variation": {"p": yearly}}))[0, :, 1:] == pytest.approx(expected, 1e-6)


def test_strategies_share_it_and_get_what_they_would_alone():
    lasting = {"p": {"cv": 0.2, "distribution": "gamma"}}
    changes = {"usual": {}, "wider": {"sd": 0.2}, "alike": {"correlation": 0.9}}
    strategies = {name: {"environment": {"lasting": {"p": change}}} for name, change in changes.items()}
    together = values(probe(lasting, strategies=strategies))
    usual, wider, alike = together[:, :, 1]
    assert normals(wider, "gamma", sd=0.2) == pytest.approx(normals(usual, "gamma"))
    factor = np.linalg.cholesky(0.9 + 0.1 * np.eye(3))
    assert normals(alike, "gamma") == pytest.approx(normals(usual, "gamma") @ factor.T)
    for drawn, (name, strategy) in zip(together, strategies.items(), strict=True):
        assert (values(probe(lasting, strategies={name: strategy}))[0] == drawn).all()


def test_adding_one_shifts_no_other_draw():
    others = {
        "environment": {"variation": {"q": {"cv": 0.3}}, "correlation": 0, "lasting": {"q": {"cv": 0.3}}},
        "catastrophe": {"flood": {"probability": 0.5, "multiplies": {"q": 0.5}}},
        "initial": {"occupied": 0.7},
    }
    assert (values(probe(**others), "b") == values(probe({"p": {"cv": 1}}, **others), "b")).all()


def test_a_catastrophe_multiplies_it():
    lasting = {"p": {"cv": 0.2}}
    struck = values(probe(lasting, catastrophe={"flood": {"probability": "year == 2", "multiplies": {"p": 0.5}}}))
    assert struck == pytest.approx(values(probe(lasting)) * np.array([[1], [1], [0.5]]))


def test_threads_and_blocks_change_nothing():
    lasting = {"p": {"cv": 0.2, "correlation": "exp(-distance / 20)"}}
    few = values(probe(lasting, 3, 700), threads=1)
    many = values(probe(lasting, 160, 700), threads=2)
    assert (few == many[:, :3]).all()
    assert np.unique(many[0, :, 1, 0]).size == 160


def test_whole_individuals_survive_at_their_patch_s_rate():
    lasting = {"p": {"sd": 0.2, "distribution": "beta"}}
    rates = values(probe(lasting, 50))[0, :, 1]
    seasons = [{"name": "year", "matrix": [["p", 0, 0], [0, 1, 0], [0, 0, 0]]}]
    counted = probe(lasting, 50, seasons=seasons, run={"individuals": True}, initial={"density": {"one": 100}})
    survivors = 100 * values(counted, "one")[0, :, 1]
    errors = (survivors - 1e4 * rates) / np.sqrt(1e4 * rates * (1 - rates))
    assert (errors.mean(), errors.std()) == pytest.approx((0, 1), abs=0.2)
    message = r'at most 1.* replicate \d+.* distribution = "beta"'
    with pytest.warns(ScenarioWarning, match="exceed 1"), pytest.raises(ScenarioError, match=message):
        values(merged(counted, {"environment": {"lasting": {"p": {"distribution": "lognormal", "sd": 0.5}}}}))


def test_a_matrix_of_many_stages():
    births = np.zeros((30, 30)).tolist()
    births[1][0] = "p"
    stages = ["one", "a", *(f"s{index}" for index in range(28))]
    seasons = [{"name": "year", "matrix": np.diag([1] + 29 * [0]), "births": births}]
    scenario = probe({"p": {"cv": 0.2}})
    wide = merged(scenario, {"species": {"stages": stages}, "seasons": seasons, "parameters": {"p": "q"}})
    assert values(wide) == pytest.approx(values(scenario))


def test_prices_differ_by_patch():
    scenario = probe({"p": {"cv": 0.2}}, economics={"crop_value": "1000 * p", "yield_loss": "min(a, 1)"})
    result = patchsim.simulate(scenario)
    own = result["patch_density"].sel(stage="a", year=1).values
    assert result["gross_margin"].sel(year=1).values[..., 0] == pytest.approx((1000 * own * (1 - own)).mean(axis=-1))


@pytest.mark.parametrize("key", ["parameters.p", "environment.lasting.p.cv", "environment.lasting.p.correlation"])
def test_draws_and_sweeps_give_what_setting_the_value_does(key):
    scenario = probe({"p": {"cv": 0.2, "correlation": 0.5}}, 3)
    uncertain = {"run": {"draws": True}, "uncertainty": {"x": {"key": key, "low": 0.1, "high": 0.6}}}
    result = patchsim.simulate(merged(scenario, uncertain))
    drawn = result["drawn"].values.ravel().tolist()
    swept = patchsim.sweep(scenario, {key: drawn})
    for replicate, value in enumerate(drawn):
        alone = patchsim.simulate(patchsim.load(scenario).replace({key: value}))
        assert result["patch_density"][0, replicate].values == pytest.approx(
            alone["patch_density"][0, replicate].values
        )
        assert swept["density"][replicate].values == pytest.approx(alone["density"].values)


def test_a_sample_meets_it():
    uncertain = {"spread": {"key": "environment.lasting.p.cv", "low": 0, "high": 1}}
    scenario = probe({"p": {"cv": 0.2}}, 3000, uncertainty=uncertain, measure={"square": {"value": "a^2"}})
    result = patchsim.sample(scenario, 5, outcome="square")
    expected = 0.16 * (1 + result["value"].values.ravel() ** 2)
    assert result["outcome"].values.ravel() == pytest.approx(expected, rel=0.12)


def test_a_search_finds_the_median():
    """The mean distance from a guess is least at the median, which is 0.4 / sqrt(2) here."""
    scenario = probe(
        {"p": {"cv": 1}},
        1000,
        measure={"miss": {"value": "abs(a - q)"}},
        outcomes={"miss": {"variable": "miss", "better": "lower"}},
        optimize={"options": {"parameters": {"q": {"values": [0.2, 0.28, 0.4]}}}},
    )
    assert json.loads(patchsim.optimize(scenario).attrs["best"])["parameters.q"] == 0.28


@pytest.mark.parametrize(
    ("more", "key", "message"),
    [
        ({"control": {"hoe": {"removes": {"a": "p"}}}}, "control.hoe.removes.a", r'replicate \d+.*"beta" for a share'),
        ({"control": {"hoe": {"removes": {"a": "p * one"}}}}, "control.hoe.removes.a", "In environment.lasting, lower"),
        ({"initial": {"density": {"a": "sqrt(1 - p)"}}}, "initial.density.a", "year 0, .*never clipped"),
        ({"initial": {"density": {"a": "1 - p"}}, "run": {"individuals": True}}, "initial.density.a", "never clipped"),
        (
            {"dispersal": {"wind": {"stages": ["a"], "rate": 0.25, "max_distance": 10, "multiplier": "p"}}},
            "dispersal.wind",
            "shares that leave.*never clipped",
        ),
        (
            {"dispersal": {"wind": {"stages": ["a"], "rate": "p / 9", "max_distance": 10}}},
            "dispersal.wind.rate",
            "environment.lasting. Put that part in the dispersal's multiplier",
        ),
        ({"control": {"hoe": {"removes": {"a": 1}, "share": "min(p, 1)"}}}, "control.hoe.share", "cannot depend on"),
        ({"initial": {"occupied": "min(p, 1)"}}, "initial.occupied", "cannot depend on"),
        ({"landscape": {"zones": {"good": "p > 0.1"}}}, "landscape.zones", "'p' varies"),
        ({"environment": {"lasting": {"r": {"cv": 1}}}}, "environment.lasting.r", "no parameter 'r'"),
        ({"environment": {"lasting": {"p": {"cv": -1}}}}, "environment.lasting.p.cv", "0 or more"),
        ({"environment": {"lasting": {"p": {"distribution": "beta", "cv": 2}}}}, "environment.lasting.p", "lower the"),
        ({"environment": {"lasting": {"p": {"correlation": 2}}}}, "environment.lasting.p.correlation", "-1 to 1"),
        ({"environment": {"lasting": {"p": {"correlation": -0.9}}}}, "environment.lasting.p.correlation", "no random"),
    ],
)
def test_what_cannot_be_is_an_error(more, key, message):
    with pytest.raises(ScenarioError, match=message) as caught:
        patchsim.simulate(merged(probe({"p": {"cv": 1}}, 50), more))
    assert caught.value.key == key


def test_replicates_that_nobody_asked_for_do_no_harm():
    scenario = probe({"p": {"cv": 0.2}}, 8, 1)
    drawn = values(scenario)[0, :, 1, 0]
    assert drawn[1:].max() > drawn[0] > drawn[1:].min()
    start = {"density": {"b": f"sqrt(1e-6 - abs(p - {drawn[0]})) if p != 0.4 else 0"}}
    result = patchsim.simulate(merged(scenario, {"run": {"replicates": 1}, "initial": start}))
    assert result["patch_mean"].sel(stage="b", year=0).item() == pytest.approx(1e-3)


def test_warnings():
    with pytest.warns(ScenarioWarning, match=r"environment\.lasting\.p\.cv = 30 means 3000%"):
        patchsim.simulate(probe({"p": {"cv": 30}}))
    seasons = [{"name": "year", "matrix": [["p", 0, 0], [0, "q", 0], [0, 0, 0]]}]
    share = f"{100 * theory('lognormal', 0.4, 0.4).sf(1):.2g}"
    with pytest.warns(ScenarioWarning, match=rf"exceed 1 in about {share}% of patches.*In environment\.lasting"):
        patchsim.simulate(probe({"p": {"cv": 1}}, seasons=seasons))


@pytest.mark.parametrize("when", ["p > 0.5", {"wet": 1, "dry": 0}])
def test_a_rule_that_only_some_draws_meet_is_not_called_idle(when):
    hoe = {"when": when, "removes": {"b": 1}}
    scenario = probe({"p": {"cv": 0.2}}, control={"hoe": hoe}, environment={"year_types": {"wet": 0.5, "dry": 0.5}})
    model = resolve(scenario).models["baseline"]
    assert obstacle_to(model.events[-1], model, range(1, 3), ()) is Obstacle.NONE


def test_a_rule_treats_the_good_patches():
    result = patchsim.simulate(
        probe({"p": {"cv": 0.2}}, 4000, control={"hoe": {"when": "p > 0.5", "removes": {"b": 1}}})
    )
    assert result["treated"].sel(year=1).mean() == pytest.approx(theory("lognormal", 0.4, 0.08).sf(0.5), abs=0.01)


def test_it_is_described_saved_and_run_again(tmp_path):
    scenario = patchsim.load(probe({"p": {"cv": 0.2, "correlation": 0.5}}, initial={"density": {"a": "p"}}))
    assert "lasting: each patch keeps its own p" in scenario.describe()
    assert "120 a, 0 b in all, with lasting values at their means" in scenario.describe()
    result = patchsim.simulate(scenario, output=tmp_path / "run.nc")
    xr.testing.assert_equal(patchsim.simulate(tmp_path / "run.nc"), result)
    patchsim.report(result, tmp_path / "run.html")
    assert "each patch keeps its own p" in (tmp_path / "run.html").read_text(encoding="utf-8")


def by_group(correlation, replicates=4, **more):
    variation = {"p": {"cv": 0.2}, "q": {"cv": 0.2, "group": "local"}}
    return probe(None, replicates, environment={"variation": variation, "correlation": correlation} | more)


def test_each_group_has_its_own_correlation():
    scenario = by_group({"local": "exp(-distance / 20)"}, 4000, autocorrelation=0.5)
    shared, local = (normals(values(scenario, stage)[0, :, 2]) for stage in "ab")
    assert (shared == shared[:, :1]).all()
    assert np.cov(local.T, shared[:, 0])[0] == pytest.approx([*np.exp([0, -0.5, -1]), 0], abs=0.06)


def test_a_table_of_equal_entries_draws_the_same_as_one_value():
    related = {"groups": {"weather": {"local": 0.5}}}
    assert (
        values(by_group({"weather": 0.3, "local": 0.3}, **related), "b") == values(by_group(0.3, **related), "b")
    ).all()


@pytest.mark.parametrize(
    ("scenario", "key", "message"),
    [
        (by_group({"locl": 0}), "environment.correlation", "no group .* 'locl'.*local"),
        (by_group({"local": 2}), "environment.correlation.local", "-1 to 1"),
        (by_group({"local": -0.9}), "environment.correlation.local", "no random field"),
        (by_group({"local": 0}, groups={"weather": {"local": 0.5}}), "environment.correlation", "the same entry"),
    ],
)
def test_a_wrong_table_is_an_error(scenario, key, message):
    with pytest.raises(ScenarioError, match=message) as caught:
        patchsim.simulate(scenario)
    assert caught.value.key == key


def test_a_group_s_matrix_follows_the_table_s_rows_and_is_carried(tmp_path):
    """The patches lie on a lattice, but are not listed in its order."""
    patches, matrix = tmp_path / "patches.csv", tmp_path / "alike.csv"
    patches.write_text("x,y,area\n15,15,100\n5,5,100\n15,5,100\n5,15,100\n")
    matrix.write_text("1,1,0,0\n1,1,0,0\n0,0,1,0\n0,0,0,1\n")
    scenario = by_group({"local": str(matrix)}) | {"landscape": {"table": str(patches)}}
    result = patchsim.simulate(scenario, output=tmp_path / "run.nc")
    drawn = result["patch_density"].sel(stage="b", year=1).values[0]
    alike = np.isclose(drawn, drawn[:, :1]).all(axis=0)
    assert (result["x"].values[alike].tolist(), result["y"].values[alike].tolist()) == ([15, 5], [15, 5])
    matrix.unlink()
    patchsim.load(tmp_path / "run.nc").save(tmp_path / "again.toml")
    xr.testing.assert_equal(patchsim.simulate(tmp_path / "again.toml"), result)
