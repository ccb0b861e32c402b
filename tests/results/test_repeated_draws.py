"""Intervals where replicates repeat a fit's draws, against the same draws taken once and against known truths."""

import numpy as np
import pytest
import xarray as xr
from handmade import make_result
from numpy.testing import assert_allclose
from scipy import stats

import patchsim
from patchsim.reporting.answer import answer
from patchsim.results.outcomes import define
from patchsim.results.repeats import fit_draws

LIMITS = ["mean_low", "mean_high", "difference_low", "difference_high"]


def copied(result, times):
    """Every replicate so many times over, as in a forecast without chance."""
    count = result.sizes["replicate"]
    copies = result.isel(
        replicate=np.tile(np.arange(count), times), sample=np.tile(range(result.sizes["sample"]), times)
    )
    numbers = {name: 1 + np.arange(copies.sizes[name]) for name in ("replicate", "sample")}
    return copies.assign_coords(numbers).assign_attrs(fit_draws=count)


def test_copies_add_nothing_to_a_comparison():
    once = make_result(replicates=12)
    copies, expected = copied(once, 5), patchsim.compare(once)[LIMITS]
    own = patchsim.outcome(copies).drop_attrs()
    for values in (None, own, own.drop_vars("replicate"), own.sortby(own[0]), own.sel(replicate=slice(7, 30))):
        xr.testing.assert_allclose(patchsim.compare(copies, values)[LIMITS], expected)
    xr.testing.assert_identical(patchsim.compare(once.assign_attrs(fit_draws=12)), patchsim.compare(once))
    with pytest.warns(patchsim.ScenarioWarning, match="does not say which replicates"):
        patchsim.compare(copies, own[:, :20].drop_vars("replicate"))


def test_unequal_clusters_by_hand():
    """The draws have (1, 3), (2, missing) and (6), so deviations from the mean of 3 sum to -2, -1 and 3."""
    values = xr.DataArray([[1, 2, 6, 3, np.nan]], {"strategy": ["a"], "replicate": [1, 2, 3, 4, 5]})
    result = xr.Dataset(attrs={"fit_draws": 3})
    margin = stats.t.ppf(0.975, 2) * np.sqrt(3 / 2 * 14) / 4
    assert patchsim.compare(result, values)["mean_high"].item() == pytest.approx(3 + margin)
    assert patchsim.compare(result, values.sel(replicate=[1, 4]))["mean_high"].isnull()


def test_copies_add_nothing_to_risks_bands_or_the_verdict():
    once = make_result(replicates=12, scenario='species.better = "lower"')
    once = once.isel(sample=[0] * 12).assign_coords(sample=once["replicate"].values)
    once["patch_density"] = once["patch_density"] * np.random.default_rng(1).random((12, 1, 8, 1))
    copies = copied(once, 5)
    choices = {"below": 0.7, "above": 1.3, "detection": 0.5}
    expected, found = (patchsim.risk(each, **choices) for each in (once, copies))
    limits = [name for name in expected.data_vars if name.endswith(("_low", "_high"))]
    xr.testing.assert_allclose(found[limits].sel(threshold=expected["threshold"]), expected[limits])

    bands = [patchsim.plot.trajectories(each, band="mean").collections[0].get_paths()[0] for each in (once, copies)]
    assert_allclose(bands[0].vertices, bands[1].vertices)
    said = [answer(each, define(each, None)) for each in (once, copies)]
    assert said[0].verdict == said[1].verdict
    assert "repeat 12 draws" in said[1].comparison.notes[-1]


@pytest.mark.parametrize("between", [0.1, 0.9])
def test_intervals_cover_the_truth(between):
    """Each strategy is one trial of 40 draws in 220 replicates. So much of the variance lies `between` draws."""
    random, trials = np.random.default_rng(1), 1000
    normals = np.sqrt(between) * random.normal(size=(trials, 40))[:, np.arange(220) % 40]
    normals += np.sqrt(1 - between) * random.normal(size=(trials, 220))
    result = make_result([f"s{trial}" for trial in range(trials)], 220, 1, ()).assign_attrs(fit_draws=40)
    result["density"].values[:] = (10 + normals)[..., None, None, None] / 2
    table = patchsim.compare(result)
    assert 0.93 < ((table["mean_low"] < 10) & (table["mean_high"] > 10)).mean() < 0.97

    events = normals < stats.norm.ppf(0.1)
    result["density"].values[:] = ~events[..., None, None, None]
    result["density"].values[:, :, 0] = 1
    risks = patchsim.risk(result[["density", "occupancy"]], below=0, above=1)
    assert 0.94 < ((risks["fallen_low"] < 0.1) & (risks["fallen_high"] > 0.1)).mean() < 0.998


def test_a_forecast_of_an_earlier_release_tells_its_draws(fit_file, tmp_path):
    with pytest.warns(patchsim.ScenarioWarning, match="withheld"):
        result = patchsim.forecast(fit_file, 1, changes={"run.replicates": 300})
    del result.attrs["fit_draws"], result.attrs["declared"]
    assert fit_draws(result) == 100
    patchsim.save(result, tmp_path / "old.nc")
    with patchsim.open_result(tmp_path / "old.nc") as stored:
        assert stored.attrs["fit_draws"] == 100
        expected = stats.ttest_1samp(patchsim.outcome(stored)[0, :100], 0).confidence_interval()
        assert patchsim.compare(stored)["mean_low"][0] == pytest.approx(expected.low)
