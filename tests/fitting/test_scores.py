"""Scores some years ahead, against sums done by hand."""

import numpy as np
import pytest

import patchsim
from experiments.surveys.models import one_stage
from patchsim.reporting import fit_wording


@pytest.fixture
def fit(tmp_path):
    """One plot holds 2, 4, 8, 14 and 22 plants per m² in years 1 to 5. Year 4 has a quadrat of twice the size."""
    (tmp_path / "counts.csv").write_text("year,quadrat,count\n1,1,2\n2,1,4\n3,1,8\n4,2,28\n5,1,22\n")

    def run(survey=None, **choices):
        counts = {"file": str(tmp_path / "counts.csv"), "expected": "n * quadrat", "distribution": "poisson"}
        return patchsim.fit(one_stage(1.5, 3, 6, surveys={"count": counts | (survey or {})}), 20, **choices)

    return run


def test_naive_forecasts_a_year_ahead_use_the_withheld_years_before(fit):
    fitted = fit(until=3, ahead=1)
    last = [28 - 2 * 8, 22 - 14]
    # The mean error, less half the mean distance between two members: of 4, 8 and 16, and then of 2, 4, 8 and 14.
    history = [28 - 28 / 3 - (4 + 12 + 8) / 9, 22 - 7 - (2 + 6 + 12 + 4 + 10 + 6) / 16]
    np.testing.assert_allclose(fitted["crps_by_year"][0, :, 1:].T, [last, history])
    np.testing.assert_allclose(fitted["crps"][0], fitted["crps_by_year"][0].mean("scored_year"))
    assert fitted["coverage"].dims == ("scored", "forecast", "interval")
    assert len(fit_wording.scoring(fitted)) == 1


def test_without_ahead_they_use_only_the_fitted_years(fit):
    fitted = fit(until=3)
    np.testing.assert_allclose(fitted["crps_by_year"].sel(forecast="last survey")[0], [28 - 2 * 8, 22 - 8])


def test_a_year_without_a_naive_forecast_is_left_out_of_all_three_scores(fit):
    fitted = fit(until=2, ahead=3)
    by_year = fitted["crps_by_year"][0]
    np.testing.assert_allclose(by_year.sel(forecast="last survey"), [np.nan, 28 - 2 * 2, 22 - 4])
    assert by_year.sel(forecast="model").notnull().all()
    np.testing.assert_allclose(fitted["crps"][0], by_year.sel(scored_year=[4, 5]).mean("scored_year"))
    said = " ".join(fit_wording.scoring(fitted))
    assert "For years 3 and 4, the parameters were fitted to later surveys" in said
    assert "naive forecast of year 3. All three scores leave those rows out" in said


def test_with_no_naive_forecast_at_all_only_the_model_is_scored(fit):
    fitted = fit(until=3, ahead=5)
    assert fitted["crps"][0].notnull().values.tolist() == [True, False, False]
    assert fitted["coverage"][0, 1:].isnull().all()
    assert "Only the model is scored" in fit_wording.fit_text(fitted).replace("\n", " ")


def test_only_a_count_in_proportion_to_the_years_last_density_stands_for_one(fit):
    np.testing.assert_allclose(fit()["observed_density"], [2, 4, 8, 14, 22])
    assert fit({"expected": "n * quadrat + 1"})["observed_density"].isnull().all()
