"""Every use of a scenario gives the same cautions, once each, and says when something can have no effect."""

import re
import warnings

import pytest

import patchsim
from patchsim.app import jobs
from patchsim.app.draft import Draft
from patchsim.cli import main
from patchsim.reporting.samples import sample_text
from patchsim.reporting.search import search_text
from patchsim.scenario.cautions import calendar_years_in
from patchsim.scenario.obstacles import Obstacle, obstacle_to
from patchsim.scenario.scenario import resolve

# Four patches of a hectare, surveyed to year 3 of 6. Most cases differ in numbers alone, so they compile once.
DOCKS = """
rotation = ["wheat"]
phases = ["wheat", "ley"]
run = { first_year = 2020, years = 6, replicates = 4, seed = 1 }
species = { stages = ["plants"], better = "lower" }
parameters = { growth = 1.1, start = 1, end = 99, threshold = 0, kill = 0.1, price = 100, cash = 1000 }
seasons = [{ name = "summer", matrix = [["growth"]] }]
landscape.grid = { columns = 4, rows = 1, spacing = 100 }
initial.density.plants = 10
economics = { crop_value = "price", yield_loss = "plants / (99 + plants)" }
environment.variation.price.cv = 0.1
uncertainty.growth = { low = 1, high = 1.5 }
surveys.count = { file = "counts.csv", expected = "plants", distribution = "poisson" }
optimize.options.parameters.kill.values = [0.1, 0.2]

[control.mow]
removes.plants = "kill"
when = "year >= start and year <= end and plants > threshold"
phases = ["wheat"]
share = 1
cost = 70
budget.money = "cash"
"""


def told(work, *arguments, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        work(*arguments, **options)
    return [str(each.message) for each in caught if each.category is patchsim.ScenarioWarning]


def assert_told_once(messages, pattern):
    assert [bool(re.search(pattern, message)) for message in messages] == [True], messages


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("docks")


@pytest.fixture(scope="module")
def docks(folder):
    (folder / "counts.csv").write_text("year,count\n1,12\n2,14\n3,17\n")
    (folder / "docks.toml").write_text(DOCKS)
    return patchsim.load(folder / "docks.toml")


@pytest.fixture(scope="module")
def docks_fit(docks):
    return patchsim.fit(docks, 50, threads=1)


@pytest.fixture
def told_by_each_use(docks, docks_fit, folder, capsys, monkeypatch):
    def in_the_app(path):
        monkeypatch.setattr(jobs, "tell", lambda kind, content: None)
        jobs.answer(jobs.Question(Draft(folder, path.name, path.read_text())), 1e9)

    def try_all(changes):
        scenario = docks.replace(changes)
        path = folder / "changed.toml"
        scenario.save(path)
        assert main(["check", str(path)]) == 0
        return {
            "check": capsys.readouterr().err.split("Warning: ")[1:],
            "run": told(patchsim.simulate, scenario, threads=1),
            "fit": told(patchsim.fit, scenario, 10, threads=1),
            "forecast": told(patchsim.forecast, docks_fit, changes=changes, threads=1),
            "sweep": told(patchsim.sweep, scenario, {"parameters.price": [100, 200]}, threads=1),
            "sample": told(patchsim.sample, scenario, 4, outcome="density", threads=1),
            "growth": told(patchsim.sample, scenario, 4),
            "optimize": told(patchsim.optimize, scenario, threads=1),
            "app": told(in_the_app, path),
        }

    return try_all


@pytest.mark.parametrize(
    ("changes", "pattern"),
    [
        ({"environment.variation.price.cv": 30}, "Write 30% as 0.3"),
        ({"control.mow.when": "year >= 2021 and year <= end and plants > threshold"}, "never reaches 2021"),
        ({"control.mow.share": 0.1}, "rounds to none"),
        ({"parameters.end": 2021}, "never reaches 2021.* 2021 is year 2"),
        ({"parameters.start": 50}, "control.mow never treats anything in years . to 6. Its time never comes"),
        ({"parameters.cash": 69}, "control.mow never treats.* pays for no patch.* total"),
        ({"control.mow.share": 0}, "control.mow never treats.* always 0"),
        ({"rotation": ["ley"]}, "control.mow never treats.*`phases`"),
    ],
)
def test_each_use_gives_each_caution_once(told_by_each_use, changes, pattern):
    for use, messages in told_by_each_use(changes).items():
        assert [bool(re.search(pattern, " ".join(each.split()))) for each in messages] == [True], (use, messages)


def test_no_use_warns_of_a_sound_scenario(told_by_each_use):
    """The control acts only after the surveys, the budget pays for exactly one patch, and the range is not drawn."""
    assert not any(told_by_each_use({"parameters.start": 5, "parameters.cash": 70}).values())


def test_only_a_run_can_tell_that_a_threshold_is_never_reached(told_by_each_use):
    for use, messages in told_by_each_use({"parameters.threshold": 1e6}).items():
        if use in ("check", "fit", "growth"):
            assert not messages
        else:
            assert_told_once(messages, "control.mow never treats.* No patch met its conditions")


@pytest.mark.parametrize(
    ("key", "values"), [("threshold", [1e6, 0, 1e7]), ("cash", [0, 70, 35]), ("start", [50, 1, 60])]
)
def test_a_control_may_be_idle_at_some_points_of_a_study(docks, key, values):
    key = f"parameters.{key}"
    assert not told(patchsim.sweep, docks, {key: values})
    assert not told(patchsim.optimize, docks.replace({"optimize.options": {key: {"values": values}}}))


def test_a_search_warns_of_any_candidate_but_not_of_a_range_that_passes_small_shares(docks):
    options = {"environment.variation.price.cv": {"values": [0.1, 30, 0.2]}}
    assert_told_once(told(patchsim.optimize, docks.replace({"optimize.options": options})), "Write 30%")
    options = {"control.mow.share": {"low": 0.01, "high": 0.3}}
    assert not told(patchsim.optimize, docks.replace({"optimize.options": options}), candidates=10)


@pytest.mark.parametrize(
    ("own", "pattern"),
    [
        ({"control": {"mow": {"share": 0}}}, None),
        ({"parameters": {"cash": 0}}, None),
        ({"parameters": {"threshold": 1e6}}, "under other.* No patch"),
        ({"parameters": {"growth": 0}}, None),
        ({"rotation": ["ley"]}, None),
        ({"parameters": {"cash": 35}}, "under other in years 1 to 6. Its budget"),
        ({"parameters": {"start": 7}}, "under other in years 1 to 6. Its time"),
        ({"control": {"mow": {"when": "year >= start and year <= end and plants > 1e6"}}}, "under other.* No patch"),
    ],
)
def test_one_strategy_may_do_without_a_control(docks, own, pattern):
    messages = told(patchsim.simulate, docks.replace({"strategies": {"usual": {}, "other": own}}))
    if pattern:
        assert_told_once(messages, pattern)
    else:
        assert not messages


def test_a_forecast_tells_a_control_of_the_past_from_one_that_comes_too_late(docks, docks_fit):
    assert not told(patchsim.forecast, patchsim.fit(docks.replace({"parameters.end": 3}), 50, threads=1))
    for changes in ({"parameters.end": 3}, {"strategies": {"usual": {}, "early": {"parameters": {"end": 3}}}}):
        assert_told_once(told(patchsim.forecast, docks_fit, changes=changes), "in years 4 to 6. Its time never comes")


def test_a_fit_lets_a_control_wait_for_a_forecast_that_goes_past_the_run(docks):
    assert not told(patchsim.fit, docks.replace({"run.years": 3, "parameters.start": 5}), 10, threads=1)


def test_a_range_that_a_forecast_does_not_draw(docks_fit):
    added = {"uncertainty.kill": {"low": 0, "high": 1}}
    assert_told_once(told(patchsim.forecast, docks_fit, changes=added), "uncertainty.kill is not drawn")
    changed = {"uncertainty.growth.high": 2}
    assert_told_once(told(patchsim.forecast, docks_fit, changes=changed), "uncertainty.growth is not drawn")


def test_a_result_counts_the_draws_of_its_fit(docks, docks_fit, monkeypatch):
    result = patchsim.forecast(docks_fit, changes={"run.replicates": 60})
    assert result.attrs["fit_draws"] == 50
    assert (result["drawn"].values[50:] == docks_fit["value"].values[:10]).all()
    assert "fit_draws" not in patchsim.simulate(docks.replace({"run.draws": True})).attrs
    seen = []

    def compare(result, values):
        seen.append(result.attrs)
        return patchsim.compare(result, values)

    monkeypatch.setattr("patchsim.studies.finalists.compare_quietly", compare)
    patchsim.optimize(result)
    assert seen[0] == {"fit_draws": 50}


def test_a_search_in_a_forecast_dates_its_crops(docks_fit, tmp_path, capsys):
    """Only wheat is mown, which here is a pure loss. The forecast's one year is year 4, the second of a turn."""
    changes = {"optimize.options": {"rotation": {"order": ["wheat", "ley"]}}}
    patchsim.forecast(docks_fit, 1, changes=changes, output=tmp_path / "forecast.nc")
    assert main(["optimize", str(tmp_path / "forecast.nc")]) == 0
    text = " ".join(capsys.readouterr().out.split())
    assert "The winner has these crops from year 4 (2023): ley, wheat." in text
    assert "are ley in year 4 (2023), wheat in year 5 (2024)," in text
    assert "Written there, these crops are wheat, ley." in text


def test_check_gives_the_unit_of_a_budget_and_the_first_year_of_a_rotation(docks):
    text = resolve(docks).describe()
    assert 'a cost of "cash" a year in total for the 4 ha of its zones (not per hectare)' in text
    assert "rotation: [wheat], from year 1 (2020)" in text


@pytest.mark.parametrize(
    ("when", "drawn", "obstacle"),
    [
        ("year > 6 or plants > 1e9", [], Obstacle.NONE),
        ("not (year < 7 or plants > 1)", [], Obstacle.TIME),
        ("plants > 1 if year > 6 else 0", [], Obstacle.TIME),
        ("chance(0.5) and year == 2.5", [], Obstacle.TIME),
        ("chance(0)", [], Obstacle.OFF),
        ("price > 150", [], Obstacle.NONE),  # in some weather
        ("x < 0", [], Obstacle.PLACE),
        ("year > 6 * start", [], Obstacle.TIME),
        ("year > 6 * start", ["parameters.start"], Obstacle.NONE),
    ],
)
def test_only_what_is_certain_counts_as_an_obstacle(docks, when, drawn, obstacle):
    model = resolve(docks.replace({"control.mow.when": when})).models["baseline"]
    (control,) = (event for event in model.events if event.key == "control.mow")
    assert obstacle_to(control, model, range(1, 7), drawn) is obstacle


@pytest.mark.parametrize(
    ("when", "dates"),
    [
        ("plants > (1 if year >= 2020 + start else 2)", [2021]),
        ("2022 - start > year", [2021]),
        ("year >= 2020 + (column > 2)", [2020, 2021]),
        ("year + 2019 >= 2021", []),
        ("plants + year > 2021", []),
        ("400 * year < 2000 and year < inf", []),
    ],
)
def test_calendar_years_are_told_by_their_values(docks, when, dates):
    model = resolve(docks.replace({"control.mow.when": when})).models["baseline"]
    assert calendar_years_in(model.written["control.mow.when"], model) == dates


def test_a_sweep_of_calendar_years_warns_once(docks):
    assert_told_once(told(patchsim.sweep, docks, {"parameters.start": [2021, 2022, 2023]}), "never reaches 2021")


def test_a_sweep_of_calendars_refuses_a_dated_outcome(docks):
    dated = docks.replace({"outcomes.late": {"variable": "density", "years": [2023, 2024]}})
    with pytest.raises(patchsim.ScenarioError, match=r"outcomes\.late\.years counts by the calendar"):
        patchsim.sweep(dated, {"run.first_year": [2020, 2021]})


def test_a_control_that_acts_only_at_the_ends_of_a_range_is_idle(docks):
    changes = {"control.mow.when": "year == start", "uncertainty.start": {"low": 2, "high": 5}}
    assert_told_once(told(patchsim.sample, docks.replace(changes), 5, outcome="density"), "control.mow never treats")


def test_a_sample_dates_its_years(docks):
    result = patchsim.sample(docks, 4, outcome="density", years=(2023, 2024), over="each")
    assert "Parameter 2023 2024" in " ".join(sample_text(result).split())
    assert patchsim.plot.sample(result).lines[0].get_xdata().tolist() == [2023, 2024]


def test_a_forecast_to_a_calendar_year(docks_fit):
    with pytest.warns(patchsim.ScenarioWarning, match=r"until 2024, the same as years = 2\. .* run\.years = 2027"):
        assert patchsim.forecast(docks_fit, 2024)["calendar_year"].values.tolist() == [2022, 2023, 2024]
    assert_told_once(told(patchsim.forecast, docks_fit, changes={"run.first_year": 2021}), "year 1 was 2020 in the fit")


def test_each_point_of_a_sweep_allows_for_its_own_fit(docks, docks_fit, tmp_path):
    files = [str(tmp_path / name) for name in ("all.nc", "some.nc", "table.csv")]
    patchsim.save(docks_fit, files[0])
    patchsim.save(docks_fit.isel(draw=slice(7)), files[1])
    patchsim.export(docks_fit, files[2])
    scenario, limits = docks.replace({"run.replicates": 120}), ["mean_low", "mean_high"]
    patchsim.sweep(scenario, {"run.draws": files}, output=tmp_path / "sweep.nc")
    with patchsim.open_result(tmp_path / "sweep.nc") as swept:
        assert "as the whole distribution" in swept.attrs["uncertainty"]
        whole = patchsim.compare(swept)
        for file in files:
            point, alone = {"run.draws": file}, patchsim.simulate(scenario.replace({"run.draws": file}))
            expected = patchsim.compare(alone)[limits].to_array().values
            for found in (whole.sel(point), patchsim.compare(swept.sel(point))):
                assert found[limits].to_array().values == pytest.approx(expected)
            assert patchsim.risk(swept.sel(point))["risen_high"].values == pytest.approx(
                patchsim.risk(alone)["risen_high"].values
            )


def test_a_search_crowns_nobody_in_an_empty_field(docks):
    empty = docks.replace({"initial.density.plants": 0, "parameters.threshold": -1})
    result = patchsim.optimize(empty)
    assert "best" not in result.attrs
    assert result.attrs["verdict"].startswith("The species is never present")
    assert patchsim.plot.optimization(result).get_title().endswith("no winner")
    assert (
        "best"
        in patchsim.optimize(empty.replace({"optimize.options": {"initial.density.plants": {"values": [0, 1]}}})).attrs
    )


def test_a_search_of_one_replicate_claims_no_intervals(docks):
    text = search_text(patchsim.optimize(docks.replace({"run.replicates": 1})))
    assert "is the best in a single replicate" in text
    assert "95%" not in text


@pytest.fixture(scope="module")
def overlapping(docks, folder):
    """Patches too large for their distances, which is found only as the shares of each kernel are worked out."""
    (folder / "near.csv").write_text("x,y,area\n0,0,4000\n10,7,4000\n3,22,5000\n")
    wind = {"stages": ["plants"], "kernel": {"family": "exponential", "mean_distance": "reach"}}
    changes = {"landscape.grid": None, "landscape.table": str(folder / "near.csv"), "dispersal.wind": wind}
    changes |= {"parameters.reach": 30, "uncertainty.reach": {"low": 20, "high": 30}, "control": None}
    return docks.replace(changes | {"strategies": {"slow": {}, "fast": {"parameters": {"growth": 1.2}}}})


@pytest.mark.parametrize("analysis", [patchsim.analyze, patchsim.reproductive_value])
def test_an_analysis_tells_a_cause_once_however_often_it_meets_it(overlapping, analysis):
    assert_told_once(told(analysis, overlapping), "overlap")


def test_a_drawn_kernel_is_warned_of_once_and_not_for_each_replicate(overlapping):
    drawn = overlapping.replace({"run.draws": True, "uncertainty.growth": None})
    assert_told_once(told(patchsim.simulate, drawn, threads=1), "overlap")
    assert_told_once(told(patchsim.sweep, drawn, {"parameters.price": [100, 200]}, threads=1), "overlap")
