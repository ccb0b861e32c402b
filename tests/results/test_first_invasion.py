"""The maps of when each patch is first invaded."""

import json

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from probes import probe
from scipy import stats
from typer.testing import CliRunner

import patchsim
from patchsim.cli import app

NEVER = np.nan
FIRSTS = np.array(
    [[0, 1, 2, 3, NEVER], [0, 3, NEVER, NEVER, NEVER], [0, 2, 4, NEVER, NEVER], [0, 4, NEVER, NEVER, NEVER]]
)


@pytest.fixture
def result():
    """Each patch holds a density of 1 in just the year that FIRSTS gives, by replicate, and a trace from year 2."""
    zones = {"margin": "column == 1", "field": "true"}
    scenario = probe(columns=5, years=4, replicates=6, zones=zones, measure={"found": {"value": "plants > 0.1"}})
    run = patchsim.simulate(scenario.replace({"run.keep": 4}))
    years = np.arange(5)[:, None]
    run["patch_density"].values[0, ..., 0] = (FIRSTS[:, None] == years) + 1e-9 * (years >= 2)
    return run


def test_medians_and_shares_by_hand(result):
    risks = patchsim.risk(result, detection=0.5).squeeze("strategy")
    np.testing.assert_equal(risks.first_invaded.values, [0, 2, 4, NEVER, NEVER])
    assert risks.ever_invaded.values.tolist() == [1, 1, 0.5, 0.25, 0]
    assert risks.map_replicates == 4
    limits = stats.binomtest(1, 4).proportion_ci()
    assert [risks.ever_invaded_low[3], risks.ever_invaded_high[3]] == pytest.approx(list(limits))
    odd = patchsim.risk(result.isel(sample=[0, 1, 3]), detection=0.5)
    np.testing.assert_equal(odd.first_invaded.values[0], [0, 3, NEVER, NEVER, NEVER])


def test_the_choices_of_risk_apply(result):
    assert patchsim.risk(result).first_invaded.values[0].tolist() == [0, 2, 2, 2, 2]
    late = patchsim.risk(result, detection=0.5, zone="field", years=(3, 3))
    assert late.column.values.tolist() == [2, 3, 4, 5]
    np.testing.assert_equal(late.first_invaded.values[0], [2, NEVER, NEVER, NEVER])
    assert late.ever_invaded.values[0].tolist() == [0.75, 0.25, 0.25, 0]


def test_no_map_is_made_up(result, tmp_path):
    for risks in (patchsim.risk(result, measure="found"), patchsim.risk(result.isel(sample=[]))):
        assert "patch" not in risks.dims
        with pytest.raises(patchsim.ScenarioError, match=r"run\.keep"):
            patchsim.plot.invasion(risks)
        with pytest.raises(patchsim.ScenarioError, match=r"run\.keep"):
            patchsim.export(risks, tmp_path / "map.geojson")


def test_the_figure_leaves_unreached_patches_without_a_year(result):
    figure = patchsim.plot.invasion(patchsim.risk(result, detection=0.5).sel(strategy="baseline"))
    first, ever = (ax.images[-1].get_array().tolist() for ax in figure.axes[:2])
    assert (first, ever) == ([[0, 2, 4, None, None]], [[1, 1, 0.5, 0.25, 0]])
    assert "replicates: 4" in figure.get_suptitle()
    plt.close(figure)
    plt.close(patchsim.plot.invasion(patchsim.risk(result, detection=5)))


def test_the_command_writes_maps(result, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    patchsim.save(result, "run.nc")
    for line in (
        "risk run.nc --detection 0.5 -o map.geojson --plot-map map.svg",
        "risk run.nc --detection 0.5 -o risk.nc",
        "export risk.nc -o map.csv --variable first_invaded",
        "plot risk.nc --kind invasion -o again.svg",
    ):
        assert CliRunner().invoke(app, line.split()).exit_code == 0, line
    cells = [feature["properties"] for feature in json.loads((tmp_path / "map.geojson").read_text())["features"]]
    assert [cell["first_invaded.baseline"] for cell in cells] == [0, 2, 4, None, None]
    assert {cell["map_replicates.baseline"] for cell in cells} == {4}
    np.testing.assert_equal(pd.read_csv("map.csv")["first_invaded"].values, [0, 2, 4, NEVER, NEVER])
    assert (tmp_path / "map.svg").exists()


def test_a_raster_keeps_the_grid_and_has_no_data_where_there_is_no_year(result, tmp_path):
    rasterio = pytest.importorskip("rasterio")
    patchsim.export(patchsim.risk(result, detection=0.5, zone="field"), tmp_path / "map.tif")
    with rasterio.open(tmp_path / "map.tif") as raster:
        assert (raster.descriptions[0], tuple(raster.bounds)) == ("first_invaded.baseline", (0, 0, 50, 10))
        np.testing.assert_equal(raster.read(1), [[NEVER, 2, 4, NEVER, NEVER]])
