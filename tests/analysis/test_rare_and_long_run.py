"""Every analysis takes "rare" and "the long run" to mean the same, and agrees with the simulator."""

import math

import numpy as np
import pytest
from lifecycles import cycle
from numpy.testing import assert_allclose

import patchsim
from patchsim.analysis import metapopulation
from patchsim.cli import main

ROW = {"grid": {"columns": 2, "rows": 1, "spacing": 1}}


@pytest.mark.parametrize(
    ("rate", "limit", "slope"),
    [
        ("a * s0 / (1 + 0.1 * s0) / s0 if s0 > 0 else 0", 2, 1),
        ("3 * (1 - exp(-a * s0)) / s0", 6, 3),
        ("(1 - (1 - a / 4) ** s0) / s0", math.log(2), 0.5),
        ("log(1 + a * s0) / max(s0, 0)", 2, 1),
        ("min(a * s0, 50) / s0", 2, 1),
        ("(sqrt(1 + a * s0) - 1) / s0", 1, 0.5),
        ("tanh(a * s0) / abs(-s0)", 2, 1),
        ("a * ceil(s0) + floor(1 - s0) + s0 % 3", 2, 1),
        ("a / (1 + 1 / s0) + 0.5", 0.5, 0),
        ("a + exp(-1 / s0)", 2, 1),
        ("a * s0 ** 0.01 + (0.5 if s0 else 0)", 0.5, 0),
        ("a * s0 / (1e-9 + s0)", 0, math.nan),
    ],
)
def test_rare_is_the_limit(rate, limit, slope):
    found = patchsim.analyze(cycle([[rate]], {"a": 2}, landscape=ROW))
    assert_allclose([found.growth_rate, found.metapopulation_growth_rate], limit, rtol=1e-12)
    assert_allclose(found.sensitivity.item(), slope, rtol=1e-8)


@pytest.mark.parametrize("rate", ["(s0 - 1 + exp(-s0)) / s0 ** 2", "exp(0.5 * log(s0)) / s0"])
def test_a_limit_that_cannot_be_found_is_refused(rate):
    with pytest.raises(patchsim.ScenarioError, match="at low density"):
        patchsim.analyze(cycle([[rate]]))


def test_rates_that_depend_on_ratios_are_pointed_out():
    assert "ratios between stages" in patchsim.analyze(cycle([["s0 / (s0 + s1)", 1], [1, 0]])).scope


@pytest.mark.parametrize(
    ("when", "share", "words"),
    [
        ("year == 1", 0, "from year 2 on"),
        ("year >= 3", 1, "from year 3 on"),
        ("year % 2 == 0", 1 / 2, "every 2 years"),
        ("year > 4 and year % 3 == 0", 1 / 3, "every 3 years"),
        ("sin(year) > 0", 3 / 6, "no pattern"),
    ],
)
def test_every_analysis_finds_the_same_long_run(when, share, words):
    """A guarded rate r, times 0.4 in some share of the years of a two-year rotation."""
    rate, factor = f"(1 - exp(-r * s0)) / s0 * (0.4 if {when} else 1)", 0.4**share
    scenario = cycle(
        [[rate]],
        {"r": 1.5},
        rotation=["corn", "oats"],
        run={"years": 6, "seed": 1},
        uncertainty={"r": {"low": 1, "high": 2}},
        landscape=ROW,
    )
    found, expected = patchsim.analyze(scenario), (1.5 * factor) ** 2
    assert words in found.scope or "every 6 years" in found.scope
    assert_allclose([found.growth_rate, found.metapopulation_growth_rate], expected)
    assert_allclose([found.annual_growth_rate, found.annual_metapopulation_growth_rate], 1.5 * factor)
    assert_allclose([found.cycle_years.item(), found.elasticity.sum()], 2)
    assert_allclose(patchsim.break_even(scenario, "r").break_even, 1 / factor)
    sampled = patchsim.sample(scenario, 5, outcome="annual_growth_rate")
    assert_allclose(sampled.outcome, sampled.value * factor)
    split = patchsim.ltre(scenario.replace({"strategies": {"old": {}, "new": {"parameters": {"r": 3}}}}), "new")
    assert_allclose([split.exact.sum(), split.classical.sum()], 3 * expected)


def test_weather_and_equilibria_pass_over_the_first_years():
    weather = {"variation": {"r": {"cv": 0.1}}}
    rate = "r * (0.1 if year < 3 else 1) * s0 / s0"
    ceiling = {"limit": "5 if year < 9 else 7"}
    found = patchsim.analyze(cycle([[rate]], {"r": 2}, environment=weather, ceiling=ceiling, run={"years": 9}))
    assert_allclose(found.annual_stochastic_growth_rate, 2 / math.sqrt(1.01), rtol=1e-3)
    assert_allclose(found.equilibrium, 7)
    assert "leaves out ceiling" in found.notes


def test_a_single_release_and_rising_costs_do_not_hide_the_long_run():
    release = {"adds": {"s0": 5}, "when": "year == 1"}
    spray = {"removes": {"s0": 0.5}, "when": "year > 2", "cost": "1.02 ** year"}
    economics = {"crop_value": 1, "yield_loss": 0}
    found = patchsim.analyze(
        cycle([[3]], run={"years": 3}, control={"release": release, "spray": spray}, economics=economics)
    )
    assert_allclose(found.metapopulation_growth_rate, 1.5)


def test_series_are_averaged_and_get_their_own_contribution(tmp_path):
    for name, values in {"weak": [0.9, 0.4, 0.6], "strong": [0.2, 0.2, 0.2]}.items():
        rows = "".join(f"{year},{value}\n" for year, value in enumerate(values, 1))
        (tmp_path / f"{name}.csv").write_text("year,escape\n" + rows)
    strategies = {name: {"series": {"escape": str(tmp_path / f"{name}.csv")}} for name in ("weak", "strong")}
    strategies["strong"]["parameters"] = {"r": 4}
    scenario = cycle([["r * escape"]], {"r": 2}, run={"years": 3}, strategies=strategies, **strategies["weak"])
    assert_allclose(patchsim.analyze(scenario).growth_rate, [1.2, 0.8])
    split = patchsim.ltre(scenario, "strong")
    assert_allclose(split.exact.sel(parameter=["r", "escape"]).values.ravel(), [2 * 0.4, 3 * -0.4])
    assert split.classical.notnull().all()


@pytest.mark.parametrize(
    ("years", "rate"),
    [
        ([[[0, 12], [0.4, 0]], [[0, 0.5], [0.4, 0]]], (0.4 * 6**0.5) ** 0.5),
        ([[[4, 0], [0, 0.25]], [[0.25, 0], [0, 3.9]]], 1),
    ],
)
def test_stages_that_never_mix_do_not_inflate_stochastic_growth(years, rate):
    found = patchsim.analyze(years, probabilities=[0.5, 0.5])
    assert abs(found.stochastic_growth_rate - rate) < 3 * found.stochastic_growth_rate_se


def test_births_of_zero_are_births():
    found = patchsim.analyze([[0.5, 0], [0.25, 0.8]], births=np.zeros((2, 2)))
    assert_allclose([*found.life_expectancy.values.ravel(), found.net_reproductive_rate.item()], [4.5, 5, 0])


def windy(columns):
    wind = {"stages": ["s0"], "rate": "(0.3 if dx > 0 else 0.05) * (dy == 0)", "max_distance": 1}
    return cycle([[1.1]], landscape={"grid": {"columns": columns, "rows": 3, "spacing": 1}}, dispersal={"wind": wind})


def test_growth_under_wind():
    exact = 1.1 * (0.65 + 2 * math.sqrt(0.3 * 0.05) * math.cos(math.pi / 301))
    assert_allclose(patchsim.analyze(windy(300)).metapopulation_growth_rate, exact, rtol=1e-9)


def test_wide_bounds_are_given_in_place_of_a_rate(monkeypatch):
    monkeypatch.setattr(metapopulation, "log_growth_bounds", lambda factors: np.log([0.9, 1.2]))
    found = patchsim.analyze(windy(3))
    assert found.metapopulation_growth_rate.isnull().all()
    assert "between 0.9 and 1.2 a year" in found.notes


@pytest.mark.parametrize(
    ("more", "first"),
    [
        ("control.spray.removes.n = 0.5", "Whole landscape, mean weather 0.6"),
        ("environment.variation.r.cv = 1\ncontrol.spray.removes.n = 0.01", "Seasons alone, varying weather 0.8"),
        (
            "catastrophe.fire = { probability = 0.5, removes.n = 0.9 }",
            "Whole landscape, mean weather, no catastrophes 1.2",
        ),
        ("environment.variation.r.cv = 1\nceiling.limit = 9", "Seasons alone, varying weather 0.8"),
    ],
)
def test_the_command_leads_with_the_rate_that_answers_the_question(more, first, tmp_path, capsys):
    text = 'run.years = 1\nspecies.stages = ["n"]\nparameters.r = 1.2\nseasons = [{ name = "a", matrix = [["r"]] }]\n'
    (tmp_path / "weed.toml").write_text(text + more)
    assert main(["analyze", str(tmp_path / "weed.toml")]) == 0
    assert f"Growth per year when rare baseline {first}" in " ".join(capsys.readouterr().out.split())


@pytest.mark.parametrize("seed", range(12))
def test_generated_landscapes_grow_as_a_long_simulation_does(seed):
    """The scenarios differ only in their numbers, so they share compiled code. Extinction is certain or absent."""
    random = np.random.default_rng(seed)
    rotation = ["corn", "oats", *random.choice(["corn", "oats"], random.integers(3)).tolist()]
    parameters = {name: {phase: random.uniform(0.3, 0.8) for phase in rotation[:2]} for name in "abc"}
    start, once, every = (int(each) for each in random.integers(1, 5, 3))
    scenario = cycle(
        [["a", "2 * b * (1 + (year % 2) / 4)"], ["c / 2", 0.2]],
        parameters,
        run={"years": 480, "seed": seed},
        rotation=rotation,
        initial={"density": {"s0": 1}},
        landscape={"grid": {"columns": 5, "rows": 2, "spacing": 1}},
        control={
            "once": {"removes": {"s0": 0.9}, "when": f"year == {once}"},
            "spray": {"removes": {"s1": random.random()}, "when": f"year >= {start} and year % {every} == 0"},
        },
        extinction={"probability": f"column == {random.choice([1, 5, 9])} and year % 3 == 0"},
        dispersal={
            "wind": {"stages": ["s0"], "rate": f"{random.uniform(0.15, 0.3)} if dx > 0 else 0.1", "max_distance": 1}
        },
    )
    closed = scenario.replace({"control": None, "extinction": None, "dispersal": None})
    found = patchsim.analyze(scenario)
    for run, rate in ((scenario, found.annual_metapopulation_growth_rate), (closed, found.annual_growth_rate)):
        totals = patchsim.simulate(run).density.sum("stage").values.ravel()
        assert_allclose(rate, (totals[-1] / totals[-13]) ** (1 / 12), rtol=1e-6)
