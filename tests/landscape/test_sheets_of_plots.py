"""Landscapes from what a field sheet has: plots without positions, and a field known only by its points."""

import numpy as np
import pytest
import xarray as xr

import patchsim
from patchsim import ScenarioError
from patchsim.cli import main
from patchsim.scenario.scenario import resolve

NAMED = "plot,area,zone\nA,10,wet\nB,30,dry\nC,20,dry\n"


@pytest.fixture
def scenario(tmp_path):
    def build(table, source="table", landscape=None, **keys):
        (tmp_path / "plots.csv").write_text(table)
        return {
            "run": {"years": 3, "replicates": 4, "seed": 1},
            "species": {"stages": ["plants"]},
            "parameters": {"growth": 1.2},
            "seasons": [{"name": "summer", "matrix": [["growth"]]}],
            "initial": {"density": {"plants": "area"}},
            "landscape": {source: str(tmp_path / "plots.csv")} | (landscape or {}),
        } | keys

    return build


def test_plots_without_positions_give_the_numbers_of_any_positions(scenario):
    keys = {
        "environment": {"variation": {"growth": {"cv": 0.3}}, "correlation": 0.5},
        "dispersal": {"mixing": {"stages": ["plants"], "rate": 0.1}},
    }
    placed = patchsim.simulate(scenario("plot,area,zone,x,y\nA,10,wet,0,0\nB,30,dry,50,9\nC,20,dry,7,80\n", **keys))
    unplaced = patchsim.simulate(scenario(NAMED, **keys))
    xr.testing.assert_equal(unplaced, placed.drop_vars(["x", "y"]))


def test_a_matrix_of_distances_stands_in_for_positions(scenario, tmp_path):
    (tmp_path / "apart.csv").write_text(",A,B,C\nA,0,10,99\nB,10,0,99\nC,99,99,0\n")
    dispersal = {"seed": {"stages": ["plants"], "rate": "1 / distance", "max_distance": 50}}
    keys = scenario(NAMED, landscape={"distances": str(tmp_path / "apart.csv")}, dispersal=dispersal)
    found = patchsim.simulate(keys)["patch_mean"].sel(year=1).values.ravel()
    np.testing.assert_allclose(found, 1.2 * np.array([9 + 90 / 10, 27 + 10 / 30, 20]))


@pytest.mark.parametrize(
    "keys",
    [
        {"dispersal": {"seed": {"stages": ["plants"], "rate": "0.1 * exp(-distance)"}}},
        {"dispersal": {"seed": {"stages": ["plants"], "rate": 0.1, "max_distance": 5}}},
        {"dispersal": {"seed": {"stages": ["plants"], "kernel": {"family": "exponential", "mean_distance": 2}}}},
        {"environment": {"variation": {"growth": {"cv": 0.3}}, "correlation": "exp(-distance / 9)"}},
        {"control": {"cut": {"removes": {"plants": 1}, "when": "mean_within(plants, 10) > 1"}}},
        {"initial": {"density": {"plants": "distance_to_wet"}}},
        {"initial": {"density": {"plants": "x"}}},
    ],
)
def test_whatever_uses_positions_asks_for_them(scenario, keys):
    with pytest.raises(ScenarioError, match="needs the patches' positions"):
        patchsim.simulate(scenario(NAMED, **keys))


def test_every_command_copes_without_positions(scenario, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "counts.csv").write_text("year,plot,count\n1,A,11\n1,B,40\n2,C,30\n")
    survey = {"file": "counts.csv", "expected": "plants", "distribution": "poisson"}
    keys = scenario(NAMED, surveys={"count": survey}, uncertainty={"growth": {"low": 1, "high": 2}})
    patchsim.load(keys).save("plots.toml")
    for command in (
        "fit plots.toml --draws 20 -o fit.nc",
        "export fit.nc --table observations -o seen.csv",
        "forecast fit.nc -o result.nc",
        "report result.nc",
        "risk result.nc",
        "export result.nc --table patches -o patches.csv",
        "reproductive-value plots.toml",
    ):
        assert main(command.split()) == 0, command
    for command in ("plot result.nc --kind maps", "plot result.nc --kind distance", "export result.nc -o map.geojson"):
        assert main(command.split()) == 2
        assert "these patches have none" in capsys.readouterr().err


def test_a_sheet_of_counts_taken_for_the_table_of_plots_is_pointed_out(scenario):
    with pytest.warns(
        patchsim.ScenarioWarning, match="each of its 3 rows is a patch, but the names under 'plot' repeat"
    ):
        patchsim.load(scenario("year,plot,count\n1,A,2\n1,B,3\n2,A,4\n"))


def test_a_text_column_with_a_zones_name_is_not_read(scenario):
    control = {"spray": {"zones": ["wet"], "removes": {"plants": 0.5}}}
    result = patchsim.simulate(scenario("plot,zone,wet\nA,wet,very\nB,dry,no\n", control=control))
    np.testing.assert_allclose(result["patch_mean"].sel(year=1).values.ravel(), [0.6, 1.2])


def test_a_lattice_of_points_outlines_the_cells_that_they_stand_for(scenario):
    rows = [
        f"{year},{110 + 20 * east},{210 + 20 * north}" for year in (1, 2) for east in range(5) for north in range(4)
    ]
    table = "\n".join(["year,east,north", *rows, "3,,"])
    field = resolve(scenario(table, "boundary", {"spacing": 5, "columns": {"x": "east", "y": "north"}})).landscape
    assert (field.area.sum(), field.x.min(), field.y.max()) == (100 * 80, 102.5, 277.5)


def test_points_in_a_line_outline_a_strip(scenario):
    assert resolve(scenario("x,y\n5,5\n15,5\n25,5\n", "boundary", {"spacing": 2})).landscape.area.sum() == 30 * 10


def test_every_point_of_a_walk_lies_in_a_cell_of_its_outline(scenario):
    random = np.random.default_rng(1)
    points = np.repeat(random.uniform(0, 0.003, (20, 2)), 3, axis=0) + random.normal(0, 1e-5, (60, 2))  # as a GPS errs
    table = "\n".join(["year,lon,lat,count", *(f"1,{1 + east},{52 + north},4" for east, north in points)])
    keys = scenario(table, "boundary", {"spacing": 25}, initial={"density": {"plants": 3}})
    keys["surveys"] = {
        "count": {"file": keys["landscape"]["boundary"], "expected": "plants", "distribution": "poisson"}
    }
    assert (patchsim.fit(keys, 10)["in_patch"] > 0).sum() == 60


def test_a_stray_point_is_pointed_out_and_a_single_one_refused(scenario):
    with pytest.warns(patchsim.ScenarioWarning, match="row 5.*from all the others"):
        patchsim.load(scenario("x,y\n0,0\n10,0\n0,10\n1000,10\n", "boundary", {"spacing": 10}))
    with pytest.raises(ScenarioError, match="a single position"):
        patchsim.load(scenario("x,y\n5,5\n5,5\n", "boundary", {"spacing": 10}))
