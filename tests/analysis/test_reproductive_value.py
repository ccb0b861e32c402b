"""The map of where to act, against the compiled engine and a dense eigenvector."""

import json
import math

import matplotlib.figure
import numpy as np
import pandas as pd
import pytest
import scipy.linalg
from numpy.testing import assert_allclose
from probes import probe
from typer.testing import CliRunner

import patchsim
from patchsim.cli import app

GRID = {"grid": {"columns": 3, "rows": 2, "spacing": 10}, "zones": {"margin": "column == 1", "field": "column > 1"}}


def weed(**changes):
    return patchsim.load(
        {
            "rotation": ["corn", "bean"],
            "run": {"years": 5, "seed": 1},
            "species": {"stages": ["seeds", "plants"]},
            "parameters": {"fecundity": {"corn": "3 + x / 10", "bean": 9}},
            "seasons": [{"name": "year", "matrix": [[0.3, 0], [0.2, 0.4]], "births": [[0, "fecundity"], [0, 0]]}],
            "landscape": GRID,
            "initial": {"density": {"plants": 1}},
            "ceiling": {"limit": "0 if x == 25 and y == 15 else 1e30", "stages": ["plants"]},
            "control": {"spray": {"zones": ["field"], "phases": ["corn"], "removes": {"plants": 0.7}}},
            "dispersal": {
                "wind": {"stages": ["seeds"], "rate": "0.1 if dx > 0 else 0.02", "max_distance": 15}
                | {"multiplier": {"margin": 1, "field": 0.5}}
            },
        }
        | changes
    )


def engine_matrix(scenario):
    """Final densities by starting density, each by (patch, stage), from one simulation for each column."""
    start = patchsim.simulate(scenario)
    columns = []
    for x, y in zip(start["x"].values, start["y"].values, strict=True):
        for stage in start["stage"].values.tolist():
            density = {"seeds": 0, "plants": 0, stage: f"1 if x == {x} and y == {y} else 0"}
            columns.append(patchsim.simulate(scenario.replace({"initial.density": density}))["patch_mean"][0, -1])
    return np.array(columns).reshape(len(columns), -1).T


@pytest.mark.parametrize("uneven", [False, True])
def test_it_is_what_one_more_plant_adds_in_the_engine(uneven, tmp_path):
    (table := tmp_path / "patches.csv").write_text("x,y,area,zone\n5,5,30,margin\n15,5,200,field\n25,5,7,field\n")
    scenario = weed(
        landscape={"table": str(table)} if uneven else GRID,
        parameters={"fecundity": {"corn": "3 + x / 10", "bean": "2 * year"}},
    )
    value = patchsim.reproductive_value(scenario, zone="field")
    area, counted = (np.repeat(each.values, 2) for each in (value["area"], value["patch_zone"] == "field"))
    expected = (area * counted) @ engine_matrix(scenario) / area
    assert_allclose(value["reproductive_value"].values.ravel(), expected, rtol=1e-12)
    mean = np.average(expected, weights=area)
    assert_allclose(value["relative_value"].values.ravel(), expected / mean, rtol=1e-12)
    assert_allclose(value["log10_mean"], math.log10(mean))


def test_it_tends_to_the_left_eigenvector():
    roots, left, _ = scipy.linalg.eig(engine_matrix(weed(run={"years": 2})), left=True)
    vector = left[:, roots.real.argmax()].real
    for zone in ("margin", "field"):
        value = patchsim.reproductive_value(weed(), zone=zone, years=600)
        assert_allclose(value["relative_value"].values.ravel(), vector / vector.mean(), rtol=1e-8)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("power", [30, -30])
def test_no_growth_overflows(power):
    value = patchsim.reproductive_value(probe(columns=2, growth=10.0**power), years=40)
    assert_allclose(value["log10_mean"], 40 * power)
    assert_allclose(value["relative_value"], 1)
    assert value["reproductive_value"].isnull().all()
    assert "too large or small" in value.attrs["notes"]


def test_a_weed_that_dies_out_has_no_relative_value():
    value = patchsim.reproductive_value(probe(growth=0))
    assert value["reproductive_value"].item() == 0
    assert np.isnan(value["relative_value"].item())
    with pytest.raises(patchsim.ScenarioError, match="nothing to draw"):
        patchsim.plot.reproductive_value(value)


@pytest.mark.parametrize(
    ("options", "message"),
    [({"zone": "feild"}, "field"), ({"years": 0}, "whole"), ({"years": 2.5}, "whole"), ({"years": 10**9}, "years")],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(patchsim.ScenarioError, match=message):
        patchsim.reproductive_value(weed(), **options)


def test_a_function_is_refused():
    def growth(density):
        density[0] *= 2

    with pytest.raises(patchsim.ScenarioError, match="Python function"):
        patchsim.reproductive_value(probe(seasons=[{"name": "growth", "function": growth}]))


def test_the_figure_shows_the_values():
    value = patchsim.reproductive_value(weed())
    figure = patchsim.plot.reproductive_value(value, stage="plants", figure=matplotlib.figure.Figure())
    assert_allclose(
        figure.axes[0].images[0].get_array()[1, 0], value["relative_value"][0, :, 1][(value.x == 5) & (value.y == 15)]
    )


def test_the_command_writes_every_format(tmp_path):
    rasterio = pytest.importorskip("rasterio")
    for suffix in ("nc", "csv", "geojson", "tif"):
        arguments = ["reproductive-value", "thistle-own-field", "--years", "3", "-o", str(tmp_path / f"v.{suffix}")]
        assert CliRunner().invoke(app, arguments).exit_code == 0
    value = patchsim.reproductive_value("thistle-own-field", years=3)
    assert patchsim.open_result(tmp_path / "v.nc").equals(value)
    seeds, band = value["reproductive_value"][0, :, 0], "reproductive_value.patch_control.seeds"
    assert_allclose(pd.read_csv(tmp_path / "v.csv")["reproductive_value.seeds"][: seeds.size], seeds)
    features = json.loads((tmp_path / "v.geojson").read_text())["features"]
    assert_allclose([feature["properties"][band] for feature in features], seeds)
    with rasterio.open(tmp_path / "v.tif") as raster:
        assert raster.crs == value.attrs["crs"]
        places = zip(value["x"].values, value["y"].values, strict=True)
        assert_allclose(np.ravel(list(raster.sample(places, raster.descriptions.index(band) + 1))), seeds)
