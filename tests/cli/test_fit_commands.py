import re

import pytest

import patchsim
from patchsim.cli import main


@pytest.fixture
def command(fit_file, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)

    def run(line, status=0):
        files = {"FIT": str(fit_file), "DOCKS": str(fit_file.with_name("docks.toml"))}
        returned = main([files.get(word, word) for word in line.split()])
        printed = capsys.readouterr()
        assert returned == status, printed.err
        return " ".join((printed.out + printed.err).split())

    return run


def test_fit_prints_estimates_scores_and_notes(command, fitted):
    printed = command("fit DOCKS --until 2022 --draws 100 -o again.nc")
    assert "7 observations fitted (years 2020 to 2022), 2 observations withheld (year 2023)" in printed
    median = float(re.search(r"growth (\S+) \S+ to \S+ 2.50 1.15 to 3.85", printed)[1])
    assert median == pytest.approx(float(fitted["value"].sel(parameter="growth").median()), abs=0.005)
    assert "count last survey 16.00 0% 0%" in printed  # 16 was followed by 32
    for words in ("It is exact", "Log evidence", "beats both", "Saved again.nc", *fitted.attrs["notes"].splitlines()):
        assert words in printed


def test_fit_says_what_was_forecast_from_what(command):
    printed = command("fit DOCKS --until 2021 --ahead 1 --draws 20 -o ahead.nc")
    assert "from the surveys at least 1 year before it, with parameters fitted up to 2021" in printed
    assert "count last survey 12.00" in printed  # 8 was followed by 16, and 16 by 32
    assert "Saved ahead-learnt_map.png" in command("plot ahead.nc --stage plants")


def test_a_fit_of_no_parameters_gives_the_likelihood_and_a_figure(command, tmp_path):
    printed = command("fit DOCKS --set uncertainty={} --draws 10 --plot fit.svg")
    assert "Log likelihood" in printed
    assert "Estimate" not in printed
    assert (tmp_path / "fit.svg").exists()


def test_forecast_counts_from_the_survey_and_says_what_is_uncertain(command):
    printed = command("forecast FIT --years 2 --set run.replicates=5 -o result.nc")
    assert "5 replicates, 2 years after the survey of year 3 (2022)" in printed
    assert "Chance best" in printed
    for each in (printed, command("compare result.nc"), command("risk result.nc")):
        assert "intervals include the doubt" in each


def test_run_says_that_it_leaves_out_a_fit_and_its_uncertainty(command):
    printed = command("run FIT")
    assert "without the fitted values" in printed
    assert "this run does not use it" in printed


def test_check_describes_and_checks_surveys(command):
    assert "9 observations of 2 patches and the mean of 1 zone, in years 1 to 4" in command("check DOCKS")
    assert "outside the run" in command("check DOCKS --set run.years=3", status=2)


@pytest.mark.parametrize("line", ["compare FIT", "risk FIT", "plot FIT --kind maps", "export FIT -o x.csv --year 3"])
def test_a_fit_in_place_of_a_run_points_to_forecast(command, line):
    assert "patchsim forecast" in command(line, status=2)


def test_forecast_needs_a_fit(command):
    assert "patchsim fit" in command("forecast DOCKS", status=2)


def test_the_bundled_survey_is_read_and_called_simulated(command):
    assert "420 observations of 42 patches" in command("check thistle-survey")
    assert "simulated" in patchsim.load("thistle-survey").title


@pytest.mark.parametrize("line", ["analyze {}", "ltre {}", "break-even {} growth", "reproductive-value {}"])
def test_an_analysis_of_a_forecast_says_that_it_leaves_out_the_fitted_values(command, line):
    command("forecast FIT --years 1 -o result.nc")
    assert "not the fitted ones" in command(line.format("result.nc"))
    assert "Warning" not in command(line.format("DOCKS"))


def test_an_analysis_says_that_it_leaves_out_a_table_of_draws(command, fitted):
    command("export FIT -o draws.csv")
    assert "which run.draws gives only to simulations" in command("analyze DOCKS --set run.draws=draws.csv")
    with pytest.warns(patchsim.ScenarioWarning, match="not the fitted ones"):
        patchsim.analyze(fitted)
