import json

import numpy as np
import pandas as pd
import pytest

import patchsim


@pytest.fixture(scope="module")
def forecast(fit_file):
    return patchsim.forecast(fit_file, 2)


def test_exported_draws_can_be_run(fitted, tmp_path):
    patchsim.export(fitted, tmp_path / "draws.csv")
    assert list(pd.read_csv(tmp_path / "draws.csv")) == ["growth", "start", "'=<i>price"]
    result = patchsim.simulate(patchsim.load(fitted).replace({"run.draws": str(tmp_path / "draws.csv")}))
    np.testing.assert_array_equal(result["drawn"], fitted["value"][:8])


def test_exported_observations(fitted, tmp_path):
    patchsim.export(fitted, tmp_path / "rows.csv", table="observations")
    rows = pd.read_csv(tmp_path / "rows.csv")
    np.testing.assert_array_equal(rows["x"], [5, 15] * 4 + [np.nan])
    np.testing.assert_array_equal(rows["predicted_95"], fitted["predicted"].sel(quantile=0.95))
    assert rows["calendar_year"][rows["withheld"]].tolist() == [2023, 2023]


def test_money_is_discounted_to_the_last_survey(forecast):
    growth, start, price = forecast["drawn"].values.T
    plants = [start * growth**3 * (growth / 2) ** year for year in (1, 2)]
    expected = sum((1e5 * price / (100 + each) - 20) / 1.1**year for year, each in enumerate(plants, 1))
    np.testing.assert_allclose(patchsim.outcome(forecast).sel(strategy="pulling"), expected)


def test_the_surveyed_year_is_the_start_of_risks_and_maps(forecast):
    risks = patchsim.risk(forecast)
    assert risks["year"].values.tolist() == [4, 5]
    np.testing.assert_allclose(risks["expected_minimum"][0], forecast["density"][0, :, 1].mean())
    assert (risks["first_invaded"] == 3).all()
    assert patchsim.plot.invasion(risks).axes[0].images[-1].norm.vmin == 2022
    assert patchsim.plot.maps(forecast, "removed").axes[0].get_title() == "2023 (year 4)"


def test_drawn_values_make_no_rows_of_a_sweeps_padding(forecast, tmp_path):
    patchsim.export(patchsim.sweep(forecast, {"run.years": [4, 5]}), tmp_path / "zones.csv")
    rows = pd.read_csv(tmp_path / "zones.csv")
    assert rows.groupby("run.years")["year"].max().to_dict() == {4: 4, 5: 5}
    assert rows["drawn.growth"].notna().all()


def test_a_fits_patches_are_those_that_its_forecast_starts_from(fitted, tmp_path):
    patchsim.export(fitted, tmp_path / "patches.csv", table="patches")
    rows = pd.read_csv(tmp_path / "patches.csv")
    start = patchsim.forecast(fitted, 1, changes={"run.replicates": 100}).isel(strategy=0, year=0, stage=0)
    for name in ("patch_mean", "patch_sd"):
        np.testing.assert_allclose(rows[f"{name}.plants"], start[name], rtol=1e-6)
    assert rows[["year", "calendar_year", "x"]].values.tolist() == [[3, 2022, 5], [3, 2022, 15], [3, 2022, 25]]


def test_a_learnt_map_goes_to_a_gis(fitted, tmp_path):
    fitted["state"].values[:] = np.resize([[1, 2, 3], [1, 4, 9]], fitted["state"].shape)
    patchsim.export(fitted, tmp_path / "map.geojson", year=2022)
    last = json.loads((tmp_path / "map.geojson").read_text())["features"][-1]["properties"]
    assert last["patch_mean.year3.plants"] == 6
    rasterio = pytest.importorskip("rasterio")
    patchsim.export(fitted, tmp_path / "map.tif")
    with rasterio.open(tmp_path / "map.tif") as raster:
        np.testing.assert_allclose(raster.read()[:, 0], [[1, 3, 6], np.array([0, 1, 3]) * (100 / 99) ** 0.5])
