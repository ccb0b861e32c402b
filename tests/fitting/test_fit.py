"""Fits of models with nothing random, whose posteriors are known, and what a fit does with surveys and mistakes."""

import re
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from scipy import stats

import patchsim
from experiments.surveys import exact
from experiments.surveys.models import between, one_stage
from patchsim.fitting.filtering import Filter
from patchsim.reporting import fit_wording

COUNTS = "year,count\n1,9\n2,14\n3,12\n4,20\n"


@pytest.fixture
def field(tmp_path):
    """Two cells, which start at `start` and twice that, and are multiplied by `growth` each year."""

    def build(text=COUNTS, survey=None, **keys):
        (tmp_path / "counts.csv").write_text(text)
        counts = {"file": str(tmp_path / "counts.csv"), "expected": "n", "distribution": "poisson"} | (survey or {})
        usual = {"parameters": {"start": 1, "growth": 1}, "uncertainty": between(start=(0, 40))}
        return one_stage("growth", "start * column", 6, columns=2, surveys={"count": counts}, **usual | keys)

    return build


def test_the_posterior_and_evidence_of_poisson_counts_are_those_of_the_gamma(field):
    fitted = patchsim.fit(field(), 2000)
    right = stats.gamma(55 + 1, scale=1 / (4 * 1.5))  # the landscape's mean is 1.5 times the start
    assert stats.kstest(fitted["value"].values[:, 0], right.cdf).statistic < 0.04
    starts = np.linspace(0, 40, 4001)[1:, None]
    evidence = np.log(stats.poisson.pmf([9, 14, 12, 20], 1.5 * starts).prod(axis=1).mean())
    assert fitted.attrs["log_evidence"] == pytest.approx(evidence, abs=0.1)
    assert (fitted.attrs["exact"], fitted.attrs["notes"]) == (1, "")


def test_spread_with_an_unknown_distance_agrees_with_a_grid(tmp_path):
    table = exact.spread(None, tmp_path, size=9)
    assert (abs(table["mean"] - table["right mean"]) < 0.15 * table["right SD"]).all()
    np.testing.assert_allclose(table["SD"], table["right SD"], rtol=0.1)


def test_rows_in_patches_zones_and_the_landscape_with_unequal_areas(field, tmp_path):
    (tmp_path / "patches.csv").write_text("name,x,y,area,zone\nA,0,0,100,wet\nB,50,0,300,wet\nC,99,0,600,dry\n")
    rows = "year,name,zone,quadrat,count\n2020,B,,1,50\n2021,C,,0.5,90\n2021,,wet,1,85\n2022,,,2,600\n2022,A,,1,NA\n"
    keys = field(rows, {"expected": "n * quadrat"}, uncertainty={}, parameters={"growth": 2})
    keys |= {"landscape": {"table": str(tmp_path / "patches.csv")}, "initial": {"density": {"n": "x + 1"}}}
    keys["run"]["first_year"] = 2021
    means = [51, 100, 2 * (0.25 + 0.75 * 51), 8 * (0.1 + 0.3 * 51 + 0.6 * 100)]
    right = stats.poisson.logpmf([50, 90, 85, 600], means).sum()
    with pytest.warns(patchsim.ScenarioWarning, match="row 5: its place is empty"):
        assert patchsim.fit(keys).attrs["log_evidence"] == pytest.approx(right, rel=1e-12)


def test_a_forecast_goes_on_from_each_draw_under_each_strategy(field):
    keys = field(uncertainty=between(start=(0, 40), growth=(0.5, 2)))
    keys["strategies"] = {"halved": {"control": {"cut": {"removes": {"n": 0.5}, "when": "year <= 5"}}}, "left": {}}
    fitted = patchsim.fit(keys, 50)
    result = patchsim.forecast(fitted, changes={"run.replicates": 60})
    start, growth = np.resize(fitted["value"].values, (60, 2)).T
    left = 1.5 * start[:, None] * growth[:, None] ** np.array([4, 5, 6])
    assert result["year"].values.tolist() == [4, 5, 6]
    np.testing.assert_allclose(result["density"].squeeze(), [left * [1, 0.5, 0.5], left], rtol=1e-12)
    xr.testing.assert_equal(patchsim.simulate(patchsim.load(result)), result)


def test_withheld_years_are_scored_and_not_fitted(field):
    fitted = patchsim.fit(field(COUNTS.replace("4,20", "4,24")), until=2)
    xr.testing.assert_equal(fitted["value"], patchsim.fit(field("year,count\n1,9\n2,14\n"))["value"])
    ahead = stats.nbinom(24, 2 / 3).cdf(np.arange(200))  # a Poisson whose mean is gamma
    model = np.mean([((ahead - (np.arange(200) >= seen)) ** 2).sum() for seen in (12, 24)])
    np.testing.assert_allclose(fitted["crps"][0], [model, (2 + 10) / 2, (2.5 + 12.5) / 2 - 1.25], rtol=0.06)
    assert fitted["coverage"].sel(forecast="model", interval=0.9).item() == 0.5


@pytest.mark.parametrize(
    ("expected", "survey", "last_survey"),
    [
        ("n * quadrat", {}, 2),  # 20 in 10 m2 stands for 2 in 1 m2
        ("n * (10 if year < 3 else 1)", {}, 2),
        ("25 * (1 - exp(-n * quadrat))", {"distribution": "binomial", "trials": 25}, 25 * (1 - 0.2**0.1)),
    ],
)
def test_naive_forecasts_allow_for_the_area_searched(field, expected, survey, last_survey):
    text = "year,column,row,quadrat,count\n1,1,1,10,20\n2,1,1,10,20\n3,1,1,1,9\n"
    fitted = patchsim.fit(field(text, {"expected": expected} | survey, uncertainty={}), 10, until=2)
    np.testing.assert_allclose(fitted["crps"][0, 1:], 9 - last_survey, rtol=0.01)


def test_the_withheld_years_predicted_and_observed_means_are_given(field):
    fitted = patchsim.fit(
        field("year,count\n1,3\n3,4\n", uncertainty={}, parameters={"start": 1, "growth": 2}), until=1
    )
    said = " ".join(fit_wording.verdicts(fitted))
    assert re.search(r"predicted mean of 1[12](\.\d)? and an observed mean of 4\. .* do not rely on the means", said)


@pytest.mark.parametrize(
    ("text", "priors", "expected", "said"),
    [
        (COUNTS, {"start": (0, 40), "seen": (0, 1)}, "n", "taught little or nothing about seen"),
        (COUNTS, {"start": (5, 90), "seen": (0, 1)}, "n * seen", "hardly tell start and seen apart"),
        (COUNTS, {"start": (0, 8)}, "n", "start presses on the upper bound of its prior, 8"),
        ("year,count\n1,0\n2,90\n3,1\n4,200\n5,3\n6,150\n", {"start": (0, 90)}, "n", "cannot reproduce the survey"),
        (COUNTS, {"start": (0, 40), "growth": (-2, 2)}, "n", r"of 1,000 draws from the priors \((4[6-9]|5[0-4])"),
    ],
)
def test_what_to_beware_of_is_said(field, text, priors, expected, said):
    keys = field(text, {"expected": expected}, uncertainty=between(**priors))
    keys["parameters"]["seen"] = 1
    assert re.search(said, patchsim.fit(keys).attrs["notes"])


def test_a_sampler_that_has_not_converged_says_so(field, monkeypatch):
    monkeypatch.setattr("patchsim.fitting.tempering._MOST_STEPS", 1)
    fitted = patchsim.fit(field(uncertainty=between(start=(0, 400))))
    assert "has not converged" in fitted.attrs["notes"]
    with pytest.warns(patchsim.ScenarioWarning, match="did not converge"):
        patchsim.forecast(fitted)


@pytest.mark.parametrize(
    ("row", "survey", "message"),
    [
        ("2,3,1,4", {}, "is in no patch"),
        ("7,1,1,4", {}, "7 is outside the run"),
        ("2021,1,1,4", {}, "2021 is a calendar year. Set run.first_year"),
        ("2,1,1,-4", {}, "-4 is negative"),
        ("2,1,1,4.5", {}, "4.5 is not a whole number"),
        ("2,1,1,26", {"distribution": "binomial", "trials": 25}, "more than the number of trials"),
        ("2,2,1,4", {"expected": "n * (column == 1)"}, "can give this observation"),
    ],
)
def test_a_wrong_row_is_named(field, row, survey, message):
    with pytest.raises(patchsim.ScenarioError, match=f"counts.csv, row 3.*{message}"):
        patchsim.fit(field(f"year,column,row,count\n1,1,1,3\n{row}\n", survey))


def test_what_all_draws_share_cannot_be_fitted(field):
    keys = field(uncertainty={"alike": {"key": "environment.correlation", "low": 0, "high": 1}})
    with pytest.raises(patchsim.ScenarioError, match=r"uncertainty\.alike: environment\.correlation cannot be fitted"):
        patchsim.fit(keys | {"environment": {"variation": {"growth": {"cv": 0.1}}}})


def test_threads_executors_and_interruptions_change_nothing(field, tmp_path, monkeypatch):
    keys, output = field(), tmp_path / "fit.nc"
    whole = patchsim.fit(keys, threads=1)
    with ThreadPoolExecutor(2) as executor:
        xr.testing.assert_identical(patchsim.fit(keys, executor=executor), whole)
    calls, real = [], Filter.log_likelihood

    def counted(*arguments):
        calls.append(1)
        if len(calls) == 3:
            raise KeyboardInterrupt
        return real(*arguments)

    monkeypatch.setattr(Filter, "log_likelihood", counted)
    with pytest.raises(KeyboardInterrupt):
        patchsim.fit(keys, output=output)
    xr.testing.assert_identical(patchsim.fit(keys, output=output), whole)
    resumed = len(calls)
    patchsim.fit(keys)
    assert len(calls) - resumed == resumed - 1  # only the call that was interrupted was made twice
    xr.testing.assert_equal(patchsim.open_result(output)["value"], whole["value"])
    assert not list(tmp_path.glob("*.partial"))


def test_a_column_that_the_scenario_hides_is_refused(field):
    with pytest.raises(patchsim.ScenarioError, match="`area` is both a column"):
        patchsim.fit(field("year,column,row,area,count\n1,1,1,0.5,5\n", {"expected": "n * area"}))


@pytest.mark.parametrize("text", ["year,column,count\n1,1,5\n", "year,gx,gy,count\n1,0.5,0.5,5\n1,1.5,0.5,9\n"])
def test_places_that_were_not_recognised_are_pointed_out(field, text):
    with pytest.warns(patchsim.ScenarioWarning, match="no row has a place"):
        patchsim.fit(field(text, uncertainty={}))


def test_names_and_positions_must_agree(field, tmp_path):
    (tmp_path / "patches.csv").write_text("id,x,y,area\n1,0,0,100\n2,50,0,100\n")
    place = {"landscape": {"table": str(tmp_path / "patches.csv")}, "initial": {"density": {"n": "x + 1"}}}
    text = "id,year,x,y,count\n1,1,50,0,48\n"
    with pytest.raises(patchsim.ScenarioError, match=r"row 2: .* do not give the same patch"):
        patchsim.fit(field(text, uncertainty={}) | place)
    fitted = patchsim.fit(field(text, {"columns": {"x": "x", "y": "y"}}, uncertainty={}) | place)
    assert fitted.attrs["log_evidence"] == pytest.approx(stats.poisson.logpmf(48, 51))


def test_strategies_do_not_shape_the_posterior(field):
    strategies = {"cut": {"control": {"cut": {"removes": {"n": "start / 10"}}}}}
    fitted = patchsim.fit(field(strategies=strategies))
    xr.testing.assert_equal(fitted["value"], patchsim.fit(field())["value"])
    assert "out of its range under a strategy" in fitted.attrs["notes"]


def test_a_start_that_a_forecast_ignores_is_pointed_out(field):
    fitted = patchsim.fit(field(strategies={"clean": {"initial": {"density": {"n": 0}}}}), 10)
    with pytest.warns(patchsim.ScenarioWarning, match="clean.initial changes nothing"):
        patchsim.forecast(fitted)


def test_a_cut_off_that_decides_the_estimate_is_pointed_out(field):
    keys = field("year,column,row,count\n1,1,1,9\n1,2,1,1\n", uncertainty=between(growth=(0.5, 2)))
    keys["dispersal"] = {"seed": {"stages": ["n"], "rate": 0.1, "max_distance": "growth"}}
    keys["initial"] = {"density": {"n": "10 * (column == 1)"}}
    assert re.search(r"rules out 3\d% of the priors' draws.*row 3.*max_distance", patchsim.fit(keys).attrs["notes"])


def test_a_season_of_your_own_code_is_fitted_and_forecast(field):
    def double(density):
        density[0] *= 2

    functions = {"growth": double}
    fitted = patchsim.fit(patchsim.load(field(parameters={"start": 1, "growth": 2}), functions=functions), 10)
    ahead = patchsim.forecast(fitted, 1, functions=functions)["density"].values[0, :10, 1].ravel()
    np.testing.assert_allclose(ahead, 1.5 * 2**5 * fitted["value"].values[:, 0])


def test_a_stored_fit_opens_and_forecasts():
    path = Path(__file__).parents[1] / "samples/stored-fit-1.nc"
    with patchsim.open_result(path) as fitted:
        start = fitted["value"].values[:, 0]
    np.testing.assert_allclose(patchsim.forecast(path)["density"].sel(year=3).values.ravel(), 1.5 * 2**3 * start)
