"""A calendar year gives exactly what its year of the run does."""

import pytest
import xarray as xr
from handmade import make_result, make_sweep
from typer.testing import CliRunner

import patchsim
from patchsim.cli import app
from patchsim.reporting.answer import answer
from patchsim.results.outcomes import define


def dated(shift=2020, **choices):
    result = make_result(**choices)
    return result.assign_coords(calendar_year=result["year"] + shift)


def test_outcomes_risks_figures_and_tables(tmp_path):
    result = dated()
    for function in (patchsim.outcome, patchsim.compare, patchsim.risk):
        xr.testing.assert_identical(function(result, years=(2022, 2023)), function(result, years=(2, 3)))
    assert patchsim.plot.trajectories(result, years=(2022, 2023)).lines[0].get_xdata().tolist() == [2, 3]
    assert patchsim.plot.maps(result, year=2023).axes[0].get_title() == "Year 3"
    for year in (2023, 3):
        patchsim.export(result, tmp_path / f"{year}.csv", year=year)
    assert (tmp_path / "2023.csv").read_text() == (tmp_path / "3.csv").read_text()


def test_a_year_of_the_run_keeps_its_meaning():
    result = dated(999, years=1002, replicates=1)
    assert patchsim.outcome(result, years=(1001, 1002), over="each")["year"].values.tolist() == [1001, 1002]
    assert patchsim.outcome(result, years=1003, over="each")["year"].values.tolist() == [4]


def test_a_sweep_needs_one_calendar():
    swept = make_sweep({2: dated(years=2), 4: dated()})
    xr.testing.assert_identical(patchsim.outcome(swept, years=2023), patchsim.outcome(swept, years=3))
    with pytest.raises(patchsim.ScenarioError, match="choose one point"):
        patchsim.outcome(make_sweep({2021: dated(), 2022: dated(2021)}, "run.first_year"), years=2023)


@pytest.mark.parametrize(
    ("result", "years", "message"),
    [
        (dated(), 2025, "from 0 to 4. By the calendar, that is 2020 to 2024"),
        (dated(), (2023, 1), "the first and last"),
        (make_result(), 2023, "need run.first_year"),
    ],
)
def test_other_years_are_refused(result, years, message):
    with pytest.raises(patchsim.ScenarioError, match=message):
        patchsim.outcome(result, years=years)


def test_a_scenarios_outcome_and_a_forecasts_tables(fit_file, tmp_path):
    late = {"outcomes.late": {"variable": "removed", "years": [2024, 2025]}}
    with pytest.warns(patchsim.ScenarioWarning, match="withheld"):
        result = patchsim.forecast(fit_file, changes=late, output=tmp_path / "forecast.nc")
    xr.testing.assert_equal(patchsim.outcome(result), patchsim.outcome(result, "removed", years=(5, 6)))
    assert answer(result, define(result, None)).effort.title.endswith("summed over 2024 to 2025 (years 5 to 6)")
    printed = CliRunner().invoke(app, ["compare", str(tmp_path / "forecast.nc"), "--outcome=density", "--years=2024"])
    assert "Density of plants in 2024 (year 5)" in printed.output
    with pytest.raises(patchsim.ScenarioError, match="by the calendar from 2019 to 2025"):
        patchsim.load(fit_file).replace({"outcomes.late": {"variable": "density", "years": 2026}})
