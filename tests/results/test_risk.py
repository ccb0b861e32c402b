import matplotlib.pyplot as plt
import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from probes import probe
from scipy import stats
from typer.testing import CliRunner

import patchsim
from patchsim.cli import app
from patchsim.reporting.risk_wording import risk_text


def made(paths, area=1.0):
    """A result from abundances by replicate and year."""
    values = np.array(paths, float)[None, :, :, None]
    dimensions = ("strategy", "replicate", "year", "zone")
    return xr.Dataset(
        {"density": ((*dimensions, "stage"), values[..., None] / area), "occupancy": (dimensions, 1.0 * (values > 0))},
        {"strategy": ["a"], "replicate": 1 + np.arange(len(paths)), "year": np.arange(len(paths[0]))}
        | {"zone": ["all"], "stage": ["plants"], "zone_area": ("zone", [area]), "zone_patches": ("zone", [1])},
    )


def moving(condition, *, maps=True, **keys):
    """Density 1 where the condition holds, and a trace elsewhere."""
    scenario = probe(
        growth=f"(1 if {condition} else 1e-9) / plants",
        initial={"density": {"plants": f"1 if {condition} else 1e-9"}},
        measure={"found": {"value": "plants > 0.1"}},
        **keys,
    )
    return patchsim.simulate(scenario.replace({"run.maps": maps}))


def test_counts_by_hand():
    paths = [[1, 5, 9, 9], [1, 8, 2, 7], [1, 7, 6, 0], [1, 9, 20, 30]]
    risks = patchsim.risk(made(paths, area=49.0), below=[0, 5], above=20, units="individuals").sel(strategy="a")
    assert risks.fallen.values.tolist() == [[0, 0, 0.25], [0.25, 0.5, 0.75]]
    assert risks.risen.values.tolist() == [[0, 0.25, 0.25]]
    np.testing.assert_equal(risks.time_to_fall.values, [np.nan, 2])
    assert (risks.decline.sel(threshold=5), risks.decline_final.sel(threshold=5)) == (0.75, 0.25)
    assert risks.explosion.sel(threshold=20) == risks.explosion_final.sel(threshold=20) == 0.25
    assert float(risks.expected_minimum) == pytest.approx(4)
    limits = stats.ttest_1samp([5, 2, 0, 9], 0).confidence_interval()
    assert [risks.expected_minimum_low, risks.expected_minimum_high] == pytest.approx(list(limits))
    assert risks.area_invaded.values.tolist() == [49, 49, 36.75]
    assert patchsim.risk(made(paths), years=(0, 3)).expected_minimum.item() == 0.75


@settings(derandomize=True, max_examples=15, deadline=None)
@given(st.integers(0, 30), st.integers(1, 30), st.sampled_from([0.8, 0.95]))
def test_intervals_are_scipys(dead, alive, confidence):
    risks = patchsim.risk(made([[1, 0]] * dead + [[1, 1]] * alive), below=[0, 1], confidence=confidence)
    for level, count in ((0, dead), (1, dead + alive)):
        one = risks.sel(threshold=level)
        limits = stats.binomtest(count, dead + alive).proportion_ci(confidence)
        assert [one.decline_low.item(), one.decline_high.item()] == pytest.approx(list(limits), abs=1e-9)


def test_median_limits_are_order_statistics():
    risks = patchsim.risk(made([np.arange(42) < death for death in range(1, 42)]), below=0)
    limits = stats.quantile_test(np.arange(1, 42)).confidence_interval()
    assert [risks[f"time_to_fall{end}"].item() for end in ("", "_low", "_high")] == [21, *limits]


def test_first_passage_of_a_lognormal_walk():
    drift, sd, years, barrier = -0.03, 0.2, np.arange(1, 61), 1.5
    weather = {"variation": {"rate": {"cv": float(np.sqrt(np.expm1(sd**2)))}}}
    parameters = {"rate": float(np.exp(drift + sd**2 / 2))}
    scenario = probe(years=60, replicates=4000, growth="rate", parameters=parameters, environment=weather)
    result = patchsim.simulate(scenario.replace({"run.maps": False}))
    risks = patchsim.risk(result, below=np.exp(-barrier), above=np.exp(barrier)).squeeze()
    # A walk seen once a year crosses like a diffusion whose barrier is 0.5826 SD farther (Siegmund's correction).
    far, spread = barrier + 0.5826 * sd, sd * np.sqrt(years)
    for name, toward in (("fallen", -drift), ("risen", drift)):
        theory = stats.norm.cdf((toward * years - far) / spread)
        theory += np.exp(2 * toward * far / sd**2) * stats.norm.cdf((-toward * years - far) / spread)
        assert np.abs(risks[name].values - theory).max() < (0.025 if name == "fallen" else 0.012)
    assert np.isnan(risks.time_to_rise)
    final = stats.norm.cdf(np.log(risks.threshold[1:]), drift * 60, spread[-1])
    assert np.abs(risks.decline_final[1:] - final).max() < 0.025


def test_speed_of_a_radial_front():
    result = moving("sqrt((x - 305)^2 + (y - 305)^2) <= 23 * year", columns=61, rows=61, years=12)
    for choice in ({"detection": 0.1}, {"detection": 0.1, "front": "radial"}, {"measure": "found", "front": "radial"}):
        assert patchsim.risk(result, **choice).speed.item() == pytest.approx(23, rel=0.02)
    traces = patchsim.risk(result)
    assert (traces.area_invaded == 610**2).all()
    assert np.isnan(traces.speed.item())


def test_speed_from_a_margin_ignores_the_years_after_the_far_edge():
    keys = {"columns": 21, "rows": 3, "years": 15, "zones": {"margin": "column == 1", "field": "true"}}
    risks = patchsim.risk(moving("column <= 1 + 2 * year", **keys), zone="field", detection=0.1)
    assert risks.speed.item() == pytest.approx(20)
    assert risks.area_invaded.values[0].tolist() == [600 * min(year, 10) for year in range(1, 16)]
    bare = moving("column <= 1 + 2 * year", maps=False, **keys)
    assert patchsim.risk(bare, measure="found", front=30).speed.item() == pytest.approx(20)
    assert "speed" not in patchsim.risk(bare)
    with pytest.raises(patchsim.ScenarioError, match=r"run\.keep"):
        patchsim.risk(bare, detection=0.1)


def test_unequal_patches_count_by_area(tmp_path):
    (tmp_path / "patches.csv").write_text("x,y,area\n0,0,1\n100,0,10\n200,0,100\n")
    scenario = probe(
        landscape={"table": str(tmp_path / "patches.csv")},
        initial={"density": {"plants": "x < 150"}},
        measure={"found": {"value": "plants > 0.1"}},
    )
    result = patchsim.simulate(scenario)
    for choice in ({}, {"detection": 0.1}, {"measure": "found"}):
        assert patchsim.risk(result, **choice).area_invaded.item() == pytest.approx(11)
    assert "area_invaded" not in patchsim.risk(patchsim.simulate(scenario.replace({"run.maps": False})))


def test_a_point_of_a_sweep_equals_its_own_run():
    scenario = probe(years=2, replicates=2, columns=2, growth=0.2)
    swept = patchsim.sweep(
        scenario, {"run.years": [4], "run.replicates": [3], "landscape.grid.columns": [3]}, crossed=False
    )
    with pytest.raises(patchsim.ScenarioError, match="Choose a point"):
        patchsim.risk(swept)
    for choice in ({}, {"detection": 0.1, "units": "individuals"}):
        alone = patchsim.risk(patchsim.simulate(scenario), **choice)
        xr.testing.assert_allclose(patchsim.risk(swept.sel(case="base"), **choice), alone)
    with pytest.raises(patchsim.ScenarioError, match="lacks"):
        patchsim.risk(swept.sel(case="base"), years=(1, 4))


@pytest.mark.parametrize(
    "choice",
    [{"below": value} for value in (-1, np.nan, "5", [], True)]
    + [{"units": "plants"}, {"confidence": 95}, {"front": 0}, {"front": "round"}, {"detection": -1}]
    + [{"measure": "found"}, {"zone": "field"}, {"years": 9}],
)
def test_bad_input_is_named(choice):
    with pytest.raises(patchsim.ScenarioError, match=next(iter(choice)).rstrip("s")):
        patchsim.risk(made([[1, 2]]), **choice)


def test_command_files_and_figure(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    result = patchsim.simulate(probe(years=4, replicates=3, growth=0.2))
    patchsim.save(result, "run.nc")
    ran = CliRunner().invoke(app, ["risk", "run.nc", "--below", "0.05", "-o", "risk.nc"])
    assert "always falls to 0.05 plants per m² by year 2" in ran.output
    assert "below about 71%" in " ".join(ran.output.split())  # 1 - 0.025 ** (1 / 3)
    assert "Occupancy" not in ran.output
    printed = risk_text(patchsim.risk(made([[1, 2, 0], [1, 3, 2], [1, 1, 1]]), below=0))
    assert "33.3%  0.8% to 90.6%" in printed
    assert ">2" in printed
    with patchsim.open_result("risk.nc") as stored:
        xr.testing.assert_identical(stored, patchsim.risk(result, below=0.05))
    figure = patchsim.plot.risk(result.sel(strategy="baseline"))
    assert not any(ax.lines for ax in figure.axes)
    plt.close(figure)
    figure = patchsim.plot.risk(patchsim.risk(made([[1, 2, 0], [1, 1, 1]]), below=0))
    assert figure.axes[1].lines[0].get_ydata().tolist() == [0, 0.5]
    plt.close(figure)
