"""What a seed guarantees, and that chance events happen as often as asked."""

import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from probes import densities, probe
from scipy import stats

import patchsim

BY_REPLICATE = ["density", "occupancy", "removed", "treated"]
HALVES = {"west": "column <= 3", "east": "column > 3"}


@pytest.fixture(scope="module")
def scenario():
    """It has every kind of chance: weather, starting patches, extinctions and a control's patches."""
    return patchsim.load("thistle-extinction").replace({"run.years": 12, "run.replicates": 700, "run.keep": 3})


@pytest.fixture(scope="module")
def result(scenario):
    return patchsim.simulate(scenario, threads=1)


def test_threads_change_nothing(scenario, result):
    xr.testing.assert_equal(patchsim.simulate(scenario, threads=2), result)


@pytest.mark.parametrize("replicates", [1, 5])
def test_threads_change_nothing_on_a_large_grid(scenario, replicates):
    large = scenario.replace({"landscape.grid.columns": 40, "landscape.grid.rows": 30, "run.replicates": replicates})
    xr.testing.assert_equal(patchsim.simulate(large, threads=2), patchsim.simulate(large, threads=1))


@pytest.mark.parametrize("fewer", [1, 3, 64, 257, 699])
def test_more_replicates_leave_the_earlier_ones(scenario, result, fewer):
    short = patchsim.simulate(scenario.replace({"run.replicates": fewer}))
    xr.testing.assert_equal(short[BY_REPLICATE], result[BY_REPLICATE].isel(replicate=slice(fewer)))


def test_more_years_leave_the_earlier_ones(scenario, result):
    xr.testing.assert_equal(patchsim.simulate(scenario.replace({"run.years": 5})), result.sel(year=slice(0, 5)))


@pytest.mark.parametrize("options", [{"run.maps": False}, {"run.keep": 0}, {"run.keep": 700}])
def test_recording_options_change_nothing(scenario, result, options):
    xr.testing.assert_equal(patchsim.simulate(scenario.replace(options))[BY_REPLICATE], result[BY_REPLICATE])


def test_patch_summaries_are_those_of_the_replicates(scenario, result):
    kept = patchsim.simulate(scenario.replace({"run.keep": 700}))["patch_density"]
    xr.testing.assert_equal(result["patch_density"], kept.isel(sample=slice(3)))
    xr.testing.assert_allclose(result["patch_mean"], kept.mean("sample"), rtol=1e-10, atol=0)
    xr.testing.assert_allclose(result["patch_sd"], kept.std("sample", ddof=1), rtol=1e-9, atol=1e-12)
    xr.testing.assert_allclose(result["patch_occupancy"], (kept > 0).any("stage").mean("sample"))


def test_another_seed_changes_every_replicate(scenario, result):
    other = patchsim.simulate(scenario.replace({"run.seed": 2}))
    final = {"year": 12, "zone": "margin", "stage": "shoots"}
    assert np.intersect1d(other["density"].sel(final), result["density"].sel(final)).size == 0


def test_a_drawn_seed_is_recorded(scenario):
    first, second = (patchsim.simulate(scenario.replace({"run.seed": None})) for _ in range(2))
    assert first.attrs["seed"] != second.attrs["seed"]
    xr.testing.assert_equal(patchsim.simulate(scenario.replace({"run.seed": first.attrs["seed"]})), first)


def test_a_strategy_does_not_depend_on_the_others(scenario, result):
    alone = scenario.replace({"strategies.patch_control": None, "strategies.margin_control": None})
    xr.testing.assert_equal(patchsim.simulate(alone), result.sel(strategy=["field_control"]))


def test_strategies_share_their_numbers(scenario):
    same = patchsim.simulate(scenario.replace({"parameters.dispersal_ability.margin": 0}))
    xr.testing.assert_equal(
        same.sel(strategy="patch_control", drop=True), same.sel(strategy="margin_control", drop=True)
    )


def test_adding_a_control_shifts_no_other_draw(scenario, result):
    idle = patchsim.simulate(scenario.replace({"control.a": {"share": 0.5, "removes": {"shoots": 0}, "priority": 9}}))
    assert (idle["treated"].sel(control="a").mean(["replicate", "year"]) > 0.4).all()
    xr.testing.assert_equal(idle.sel(control=result["control"]), result)


def sprayed(share, **keys):
    """Which patches a control picks, by replicate, year and patch."""
    control = {"share": share, "removes": {"plants": 0.5}} | keys.pop("control", {})
    plants = densities(probe(control={"spray": control}, **keys))
    return plants[:, 1:] < plants[:, :-1]


def started(share, **keys):
    return densities(probe(initial={"density": {"plants": 1}, "occupied": share}, **keys))[:, 0] > 0


@settings(max_examples=25)
@given(patches=st.integers(1, 40), sixteenths=st.integers(0, 16))
def test_a_share_is_an_exact_count_with_halves_rounded_up(patches, sixteenths):
    count = (sixteenths * patches + 8) // 16
    assert (sprayed(sixteenths / 16, columns=patches, years=2, replicates=9).sum(axis=-1) == count).all()
    assert (started(sixteenths / 16, columns=patches, replicates=9).sum(axis=-1) == count).all()


def test_starting_patches_are_counted_by_zone_and_a_controls_over_all_its_zones():
    keys = {"columns": 6, "zones": HALVES, "replicates": 200}
    assert (started(0.5, **keys).reshape(-1, 2, 3).sum(axis=-1) == 2).all()
    pooled = sprayed(0.5, **keys)[:, 0]
    assert (pooled.sum(axis=1) == 3).all()
    assert set(pooled[:, :3].sum(axis=1)) == {0, 1, 2, 3}
    assert (sprayed(0.5, control={"zones": ["east"]}, **keys).reshape(-1, 2, 3).sum(axis=-1) == [0, 2]).all()


@pytest.mark.parametrize("pick", [started, sprayed])
@pytest.mark.parametrize(("share", "subsets"), [(1 / 3, 15), (5 / 6, 6)])
def test_every_set_of_patches_is_equally_likely(pick, share, subsets):
    _, counts = np.unique(pick(share, columns=6, replicates=20_000).reshape(-1, 6), axis=0, return_counts=True)
    assert counts.size == subsets
    assert stats.chisquare(counts).pvalue > 0.001


def test_a_controls_patches_are_drawn_anew_each_year():
    picked = sprayed(0.5, columns=6, years=4, replicates=20_000)
    assert np.corrcoef(picked[..., 0].T) == pytest.approx(np.eye(4), abs=0.03)


def test_extinctions_come_at_the_rate_asked_and_independently():
    extinction = {"probability": {"west": 0.125, "east": 0.5}}
    alive = densities(probe(columns=6, zones=HALVES, years=4, replicates=20_000, extinction=extinction)) > 0
    assert alive.mean(axis=0) == pytest.approx(np.repeat([0.875, 0.5], 3) ** np.arange(5)[:, None], abs=0.014)
    assert np.corrcoef(alive[:, 1].T) == pytest.approx(np.eye(6), abs=0.03)


def test_extinction_probabilities_of_0_and_1():
    extinction = {"probability": {"west": 0, "east": 1}}
    plants = densities(probe(columns=6, zones=HALVES, replicates=1000, extinction=extinction))
    assert (plants[:, 1] == [1, 1, 1, 0, 0, 0]).all()


def test_different_decisions_are_independent():
    scenario = probe(
        columns=2,
        replicates=20_000,
        initial={"density": {"plants": 1}, "occupied": 0.5},
        control={name: {"share": 0.5, "removes": {"plants": share}} for name, share in [("a", 0.5), ("b", 0.75)]},
        extinction={"probability": 0.5},
    )
    values, counts = np.unique(densities(scenario)[:, 1, 0], return_counts=True)
    assert values.tolist() == [0, 0.125, 0.25, 0.5, 1]
    assert stats.chisquare(counts, np.array([12, 1, 1, 1, 1]) / 16 * 20_000).pvalue > 0.001


def test_round_off_does_not_change_a_count():
    # 0.58 of 25 is 14.5, but 14.499999999999998 in floating point.
    assert started(0.58, columns=25).sum() == 15
