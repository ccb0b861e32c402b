"""Each case has its own long run, found from the rates that it has when rare. Expected values are worked by hand."""

import numpy as np
import pytest
from lifecycles import cycle
from numpy.testing import assert_allclose

import patchsim

ONCE = {"once": {"removes": {"s0": 0.999}, "when": "year == 1"}}
FALLING = "max(0, g - 0.02 * year)"


def weed(rate="g", years=20, parameters=None, **more):
    return cycle([[0]], {"g": 1.5} | (parameters or {}), births=[[rate]], run={"years": years, "seed": 1}, **more)


def falling(start):
    return np.prod(np.subtract.outer(start, 0.02 * np.arange(1, 21)), axis=-1) ** (1 / 20)


@pytest.mark.parametrize(
    ("when", "levels", "needed"),
    [("year >= k", [2, 10], [10, 10]), ("year % k == 0", [2, 7], [10 ** (1 / 2), 10 ** (1 / 7)])],
)
def test_an_isocline_along_timing(when, levels, needed):
    scenario = weed(f"g * (0.1 if {when} else 1)", parameters={"k": 3})
    assert_allclose(patchsim.break_even(scenario, "g", along=("k", levels)).break_even.values.ravel(), needed)


@pytest.mark.parametrize(
    "more",
    [
        {"ceiling": {"limit": "100 + year"}},
        {"rate": "g / (1 + s0 / (100 + year))"},
        {"control": ONCE | {"late": {"removes": {"s0": "0.9 * 0.99 ** year"}, "when": "s0 > 5"}}},
    ],
)
def test_a_trend_that_vanishes_when_rare_is_no_timing(more):
    assert_allclose(patchsim.analyze(weed(years=10, **{"control": ONCE} | more)).metapopulation_growth_rate, 1.5)


def test_a_series_that_vanishes_when_rare_is_no_timing(tmp_path):
    (tmp_path / "k.csv").write_text("year,k\n" + "".join(f"{year},{50 + year}\n" for year in range(1, 11)))
    rate, series = "g * (0.1 if year >= 10 else 1) / (1 + s0 / k)", {"k": str(tmp_path / "k.csv")}
    found = patchsim.analyze(weed(rate, 10, series=series, ceiling={"limit": "k"}, control=ONCE))
    assert_allclose([found.growth_rate, found.metapopulation_growth_rate], 0.15)


def test_an_ltre_gives_each_strategy_its_own_rate():
    strategies = {"steady": {}, "waning": {"parameters": {"t": 0.001}}}
    scenario = weed("g * (1 - 0.9 * (year == 1)) * exp(-t * year)", 10, {"t": 0}, strategies=strategies)
    split, averaged = patchsim.ltre(scenario, "waning"), 1.5 * 0.1**0.1
    assert_allclose([split.reference_growth_rate, split.growth_rate], [1.5, averaged * np.exp(-0.0055)])
    assert_allclose(split.exact.sel(parameter="long run"), averaged - 1.5)
    assert_allclose(split.exact.sum(), split.growth_difference)


def test_a_trend_uses_the_runs_years_in_every_analysis():
    scenario = weed(FALLING, uncertainty={"g": {"low": 1.2, "high": 2.5}})
    assert_allclose(patchsim.analyze(scenario).growth_rate, falling(1.5))
    assert_allclose(falling(patchsim.break_even(scenario, "g").break_even.item()), 1)
    sampled = patchsim.sample(scenario, 8)
    assert_allclose(sampled.outcome.values.ravel(), falling(sampled.value.values.ravel()))


def test_each_sample_has_its_own_timing():
    scenario = weed("g * (0.1 if year >= k else 1)", parameters={"k": 3}, uncertainty={"k": {"low": 2, "high": 40}})
    sampled = patchsim.sample(scenario, 8)
    assert_allclose(sampled.outcome.values.ravel(), np.where(sampled.value.values.ravel() <= 20, 0.15, 1.5))


@pytest.mark.parametrize(
    ("factor", "slope"),
    [
        ("1 - e * (year >= 3)", -1.5),
        ("1 - e * (year == 1)", 0),
        ("1 - e * (year % 2 == 0)", -0.75),
        ("exp(e * year)", 1.5 * 10.5),
        ("exp(e * year) * (1 - 0.9 * (year == 1))", np.nan),
    ],
)
def test_sensitivity_to_a_timed_effect_of_size_zero(factor, slope):
    found = patchsim.analyze(weed(f"g * ({factor})", parameters={"e": 0}))
    assert_allclose(found.sensitivity.sel(parameter=["g", "e"]).values.ravel(), [1, slope])


def test_weather_that_starts_later_is_in_the_stochastic_rate():
    found = patchsim.analyze(weed(environment={"variation": {"g": {"cv": "1.0 * (year >= 3)"}}}))
    assert_allclose(found.stochastic_growth_rate, 1.5 / np.sqrt(2), rtol=0.005)


@pytest.mark.parametrize(
    ("rate", "is_guard"),
    [
        ("g * s0 / (1 + s0) / (s0 + 1e-12)", True),
        ("g * s0 / max(s0, 1e-12) * (0.1 if year == 1 else 1)", True),
        ("g / (1 + s0) if s0 > 1e-9 else 0", True),
        ("g * s0 / (5 + s0)", False),
        ("g / (1 + 1000 * s0)", False),
    ],
)
def test_a_guard_is_pointed_out(rate, is_guard):
    notes = patchsim.analyze(weed(rate)).notes
    assert ("guard" in notes) == is_guard
    assert ("growth of 1.5 a year" in notes and rate in notes) == is_guard


def test_the_figure_says_why_a_control_may_not_show():
    found = patchsim.analyze(weed(control={"spray": {"removes": {"s0": 0.9}, "when": "s0 > 5"}}))
    assert "threshold" in patchsim.plot.analysis(found).get_supxlabel()
