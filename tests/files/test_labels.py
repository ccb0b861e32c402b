"""A file's labels, units and codes mean what their author meant, or the author is told."""

import warnings

import numpy as np
import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st

import patchsim
from patchsim.files.names import match
from patchsim.files.units import per_area

pytestmark = pytest.mark.filterwarnings("error::patchsim.ScenarioWarning")
PONDS = "site,x,y,count\nPond,0,0,100\nMarsh,130,40,0\nDune,410,270,0\n"
LATTICE = "x,y\n" + "".join(f"{x},{y}\n" for y in (5, 15, 25, 35) for x in (5, 15, 25, 35))


@pytest.fixture
def load(tmp_path, monkeypatch):
    """Write the files, and load a one-year scenario of one stage with these dotted keys."""
    monkeypatch.chdir(tmp_path)

    def load(files, keys):
        for name, text in files.items():
            (tmp_path / name).write_text(text, encoding="utf-8")
        plain = {"run": {"years": 1, "seed": 1}, "species": {"stages": ["plants"]}}
        plain |= {"seasons": [{"name": "year", "matrix": "identity"}], "initial": {"density": {"plants": 1}}}
        return patchsim.load(plain).replace(keys)

    return load


def final(scenario):
    return patchsim.simulate(scenario).patch_mean.isel(strategy=0, year=-1).values.ravel().tolist()


@pytest.mark.parametrize(
    ("names", "labels", "found"),
    [
        (["seeds", "adults"], ["Adult", "seed"], [1, 0]),
        (["seed bank", "larvae"], ["larva", "Seed.bank\u200b"], [1, 0]),
        (["3", "1", "12"], ["X1", "X12", "03"], [2, 0, 1]),
        (["1.1", "11"], ["11", "X1.1"], [1, 0]),
        (["A+", "A-"], ["a-", "a+"], [1, 0]),
        (["seed", "seeds"], ["seeds", "seed"], [1, 0]),
        (["Böschung"], ["Boschung (north)"], [0]),
        (["rain"], ["rain (mm)", "rain (in)"], [None]),
    ],
)
def test_the_rule_for_names(names, labels, found):
    assert match(names, labels) == found


@given(
    st.lists(st.text(max_size=4), unique=True, max_size=6).flatmap(lambda n: st.tuples(st.just(n), st.permutations(n)))
)
def test_any_names_find_themselves(pair):
    names, labels = pair
    assert [labels[index] for index in match(names, labels)] == names


@pytest.mark.parametrize(
    "matrix",
    [
        ",adult,seed\nadult,0.6,0.05\nseed,40,0.2",
        "to/from,Adults,Seeds,Source\nAdults,0.6,0.05,trial\nSeeds,40,0.2,guess\nTotal,40.6,0.25,\n\nFrom 2019",
        "from row to column,adults,seeds\nadults,0.6,40\nseeds,0.05,0.2",
        '"","adults","seeds"\n"1",0.6,0.05\n"2",40,0.2',
        "rows = from,adults,seeds\nadults,0.6,40\nseeds,0.05,0.2",
        "From stage (columns) / to stage (rows),adults,seeds\nadults,0.6,0.05\nseeds,40,0.2",
        "Source: Brown 2004,adults,seeds\nadults,0.6,0.05\nseeds,40,0.2",
        "V1,V2\n0.2,40\n0.05,0.6",
    ],
)
def test_stage_matrices(load, matrix):
    keys = {"species.stages": ["seeds", "adults"], "seasons.year.matrix": "m.csv", "initial.density": {"seeds": 100}}
    assert final(load({"m.csv": matrix}, keys)) == [20, 5]


def test_stage_labels_that_do_not_match(load):
    keys = {"species.stages": ["seeds", "adults"], "seasons.year.matrix": "m.csv", "initial.density": {"seeds": 100}}
    with pytest.warns(patchsim.ScenarioWarning, match="'adlts'.*by position"):
        assert final(load({"m.csv": "stage,seeds,adults\nseeds,0.2,40\nadlts,0.05,0.6"}, keys)) == [20, 5]
    with pytest.raises(patchsim.ScenarioError, match="'flowering'"):
        load({"m.csv": ",flowering,seeds\nflowering,0.6,0.05\nseeds,40,0.2"}, keys)
    with pytest.raises(patchsim.ScenarioError, match="3 x 3, but there are 2"):
        load({"m.csv": ",seeds,eggs,adults\nseeds,0,0,1\neggs,0,0,1\nadults,1,1,0"}, keys)


@pytest.mark.parametrize(
    ("table", "matrix", "warning"),
    [
        (PONDS, ",Dune,Marsh,Pond\nDune,0,0,0\nMarsh,0,0,0.3\nPond,0,0,0", None),
        (PONDS, "from/to,Pond,Marsh,Dune\nPond,0,0.3,0\nMarsh,0,0,0\nDune,0,0,0", "rows are taken as the sources"),
        (PONDS.replace("site", "Gewann"), ",Pond,Marsh,Dune\nPond,0,0,0\nMarsh,0.3,0,0\nDune,0,0,0", "by position"),
        ("name,x,y,count\n3,0,0,100\n1,130,40,0\n2,410,270,0", "X1,X2,X3\n0,0,0.3\n0,0,0\n0,0,0", None),
        ("name,x,y,count\n3,0,0,100\n1,130,40,0\n2,410,270,0", ",X3,X1,X2\n1,0,0,0\n2,0.3,0,0\n3,0,0,0", None),
        ("id,x,y,count\n3,0,0,100\n1,130,40,0\n2,410,270,0", ",V1,V2,V3\n1,0,0,0\n2,0.3,0,0\n3,0,0,0", "in order"),
        ("site,ID,x,y,count\nP,9,0,0,100\nM,7,130,40,0\nD,8,410,270,0", ",7,8,9\n7,0,0,0.3\n8,0,0,0\n9,0,0,0", None),
    ],
)
def test_dispersal_matrices(load, table, matrix, warning):
    keys = {"landscape.table": "t.csv", "initial.density.plants": "count"}
    keys["dispersal.seed"] = {"stages": "plants", "matrix": "m.csv"}
    with pytest.warns(patchsim.ScenarioWarning, match=warning) if warning else warnings.catch_warnings():
        assert final(load({"t.csv": table, "m.csv": matrix}, keys)) == [70, 30, 0]


def test_a_series_by_patch_follows_the_tables_ids(load):
    files = {"t.csv": "id,x,y\n1,5,15\n2,15,15\n3,5,5\n4,15,5", "g.csv": "Yr,X1,X2,X3,X4\n1,1,2,3,4"}
    keys = {"landscape.table": "t.csv", "series.g": {"file": "g.csv", "by_patch": True}, "seasons.year.matrix": [["g"]]}
    assert final(load(files, keys | {"landscape.columns.name": "id"})) == [3, 4, 1, 2]
    with pytest.warns(patchsim.ScenarioWarning, match="own numbering"):
        assert final(load(files, keys)) == [3, 4, 1, 2]
    with pytest.warns(patchsim.ScenarioWarning, match="from the south-west"):
        assert final(load(files | {"t.csv": files["t.csv"].replace("id", "depth")}, keys)) == [1, 2, 3, 4]


@pytest.mark.parametrize(
    ("header", "size"),
    [
        ("Area (m2)", 1),
        ("Patch area [m²]", 1),
        ("area_ha", 1e4),
        ("AreaKm2", 1e6),
        ("AREASQKM", 1e6),
        ("areaha", 1e4),
        ("Acreage", 4046.856),
        ("acres", 4046.856),
        ("Area (sq ft)", 0.092903),
    ],
)
def test_areas_in_units(load, header, size):
    scenario = load({"t.csv": f"x,y,{header}\n0,0,2\n130,40,5"}, {"landscape.table": "t.csv"})
    np.testing.assert_allclose(patchsim.simulate(scenario).area, [2 * size, 5 * size], rtol=1e-6)
    assert f"areas are from the column '{header}'" in scenario.describe()


def test_positions_and_distances_in_units(load):
    files = {"t.csv": "Easting (km),Northing (km)\n0.5,1\n2,3", "d.csv": "km,a,b\na,0,2.5\nb,2.5,0"}
    with pytest.warns(patchsim.ScenarioWarning, match="by position"):
        scenario = load(
            files,
            {
                "landscape": {"table": "t.csv", "distances": "d.csv", "zones": {"a": "x < 600", "b": 1}},
                "initial.density.plants": "distance_to_a",
            },
        )
    result = patchsim.simulate(scenario)
    assert (result.x.values.tolist(), result.y.values.tolist(), final(scenario)) == (
        [500, 2000],
        [1000, 3000],
        [0, 2500],
    )


@pytest.mark.parametrize(
    ("table", "keys", "warning", "area"),
    [
        ("x,y,Shape_Area\n0,0,2\n130,40,5", {}, "'Shape_Area' is not taken for the patches' area", 2),
        ("x,y,Zone name\n0,0,a\n130,40,b", {}, "'Zone name' is not taken for the patches' zone", 2),
        ("x,y,area_ha\n0,0,2\n130,40,5", {"initial.density.plants": "area_ha"}, "'area_ha' is not taken", 2),
        ("x,y,n per ha\n0,0,2\n130,40,5", {"initial.density.plants": "n_per_ha"}, "Divide it by 10000", 2),
        ("x,y,n\n0,0,-999\n130,40,5", {"initial.density.plants": "n > 0"}, "row 2, column 'n': -999 looks like", 2),
        ("x,y,Area (m2)\n0,0,1\n10,0,1\n0,10,1\n10,10,1", {}, "grid with cells of 100 m²", 400),
        ("x,y\n0,0\n10,0\n20,0\n0,20\n10,20\n20,20", {}, "rows are 20 m apart", 600),
        (LATTICE.replace("25,15", "25.2,15"), {}, "landscape.spacing = 10", 16),
        (
            "x,y\n" + "".join(f"{8 * i - 6 * j},{6 * i + 8 * j}\n" for i in range(3) for j in range(3)),
            {},
            "north-up",
            9,
        ),
    ],
)
def test_doubtful_tables_run_as_before_with_one_warning(load, table, keys, warning, area):
    with pytest.warns(patchsim.ScenarioWarning, match=warning) as caught:
        result = patchsim.simulate(load({"t.csv": table}, {"landscape.table": "t.csv"} | keys))
    assert (len(caught), float(result.area.sum())) == (1, area)


def test_a_given_spacing_takes_in_stray_points(load):
    scenario = load({"t.csv": LATTICE.replace("25,15", "25.9,14")}, {"landscape": {"table": "t.csv", "spacing": 10}})
    result = patchsim.simulate(scenario)
    assert (float(result.area.sum()), set(result.x.values)) == (1600, {5, 15, 25, 35})
    assert "moved by up to 1 m" in scenario.describe()


def test_spellings_of_a_zone(load):
    table = "x,y,zone\n0,0,Field margin\n130,40,Field\u00a0margin\n410,270,Field  margin\n900,100,{}"
    keys = {"landscape.table": "t.csv", "control.mow": {"removes": {"plants": {"field_margin": 1, "default": 0}}}}
    keys["outcomes.left"] = {"variable": "density", "zone": "field margin"}
    scenario = load({"t.csv": table.format("crop")}, keys)
    assert (final(scenario), patchsim.outcome(patchsim.simulate(scenario)).item()) == ([0, 0, 0, 1], 0)
    with pytest.warns(patchsim.ScenarioWarning, match="taken as one zone"):
        assert final(load({"t.csv": table.format("FIELD MARGIN")}, keys)) == [0, 0, 0, 0]
    with pytest.warns(patchsim.ScenarioWarning, match=r"'Field margin\.'.*two zones"):
        load({"t.csv": table.format("Field margin.")}, {"landscape.table": "t.csv"})


def test_blanks_of_either_kind_part_cells(load):
    files = {"t.txt": "plot x\ty\tplants\nA\t0\t0\t3\nB\t40\t0\t5\n"}
    assert final(load(files, {"landscape.table": "t.txt", "initial.density.plants": "plants"})) == [3, 5]


def test_the_only_sheet_that_fits_is_read(load):
    book = openpyxl.Workbook()
    book.active.append(["Counted in the year 2020"])
    for title, rows in {
        "Survey": [["x", "y", "Count (n)"], [0, 0, 12], [9, 70, 3]],
        "Rain": [["year", "rain"], [1, 2]],
    }.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save("b.xlsx")
    keys = {"landscape.table": "b.xlsx", "series.rain": "b.xlsx", "seasons.year.matrix": [["rain"]]}
    assert final(load({}, keys | {"initial.density.plants": "count"})) == [24, 6]


WEATHER = {
    "r.csv": "year,rain\n2019,0.4\n2020,0.6\n2021,1\n2022,1.5\n2023,2\n2024,-9999",
    "w.csv": "Year,Warmth (index)\n2023,1.3\n2021,1.1\n2022,1.2\n2024,NA",
}
GROWING = {"run.years": 3, "series": {"rain": "r.csv", "warmth": "w.csv"}, "seasons.year.matrix": [["rain * warmth"]]}


def test_series_share_one_calendar(load, tmp_path):
    scenario = load(WEATHER, GROWING | {"run.first_year": 2021})
    assert final(scenario) == pytest.approx([1.1 * 1.5 * 1.2 * 2 * 1.3])
    assert "from 2021 (year 1) to 2023" in scenario.describe()
    with pytest.warns(patchsim.ScenarioWarning, match=r"r\.csv in 2019, w\.csv in 2021"):
        assert final(load(WEATHER, GROWING)) == final(scenario)
    with pytest.raises(patchsim.ScenarioError, match=r"w\.csv has no row for year 2020"):
        scenario.replace({"run.first_year": 2020})
    result = patchsim.simulate(scenario, output=tmp_path / "r.nc")
    assert patchsim.open_result(tmp_path / "r.nc").calendar_year.values.tolist() == [2020, 2021, 2022, 2023]
    assert patchsim.outcome(result).item() == pytest.approx(5.148)


def test_a_sweep_over_the_calendar(load):
    scenario = load(WEATHER, GROWING | {"run.years": 1, "run.first_year": 2021})
    result = patchsim.sweep(scenario, {"run.first_year": [2021, 2022]})
    np.testing.assert_allclose(patchsim.outcome(result).squeeze(), [1.1, 1.8])
    assert result.calendar_year.values.tolist() == [[2020, 2021], [2021, 2022]]


def test_a_missing_value_code_in_a_year_that_is_used(load):
    keys = {"run.first_year": 2024, "series.rain": "r.csv", "seasons.year.matrix": [["rain > 1"]]}
    with pytest.warns(patchsim.ScenarioWarning, match=r"r\.csv, row 7, column 'rain': -9999 looks like"):
        load(WEATHER, keys)


def test_check_says_what_it_understood(load):
    files = {"t.csv": "Plot,x,y,Area (ha),zone,n\nA,0,0,0.25,wet,2\nB,130,40,1.2,dry,1"}
    text = load(files, {"landscape.table": "t.csv", "initial.density.plants": "n"}).describe()
    for fact in ("a network; 2,500 to 12,000 m² a patch, 14,500 m² in all", "wet 1, dry 1", "17,000 plants", "'Plot'"):
        assert fact in text


@pytest.mark.parametrize("corner", ["0.2", "-9999"])
def test_starting_plants_outside_the_habitat(load, corner):
    header = "ncols 3\nnrows 2\nxllcorner 0\nyllcorner 0\ncellsize 10\n"
    files = {"s.asc": f"{header}0.9 0.8 {corner}\n0.9 0.6 0.1", "f.asc": f"{header}0 0 8\n2 0 0"}
    keys = {"landscape": {"raster": "s.asc", "layers": {"found": "f.asc"}, "zones": {"good": "value >= 0.5"}}}
    with pytest.warns(patchsim.ScenarioWarning, match="800 of 1,000 plants outside the habitat"):
        assert sum(final(load(files, keys | {"initial.density.plants": "found"}))) == 2
    with pytest.warns(patchsim.ScenarioWarning, match="0 in every patch"):
        final(load(files, keys | {"initial.density.plants": "column == 3"}))
    assert sum(final(load(files, keys | {"initial.density.plants": "value"}))) == pytest.approx(3.2)


def test_grid_north_far_from_true_north(load):
    pytest.importorskip("pyproj")
    keys = {"landscape": {"table": "t.csv", "crs": "EPSG:5070"}}
    kernel = {"family": "gaussian", "mean_distance": 40, "wind_from": 270, "wind_strength": 0.8}
    # At 121 W, Albers' cone (n = 0.603) has turned by 0.603 * (121 - 96) = 15 degrees.
    scenario = load({"t.csv": "x,y\n-1920000,2810000\n-1920030,2810070"}, keys)
    with pytest.warns(patchsim.ScenarioWarning, match="15 degrees west of true north.*add 15"):
        patchsim.simulate(scenario.replace({"dispersal.wind": {"stages": "plants", "kernel": kernel}}))


@pytest.mark.parametrize(
    ("header", "size"),
    [
        ("Area (ha) 2020", 1e4),
        ("Area 2020 (ha)", 1e4),
        ("Area (1000 m2)", 1e3),
        ("Shoots per 0.25 m2", 0.25),
        ("n m-2", 1),
    ],
)
def test_units_anywhere_in_a_header(header, size):
    assert per_area(header) == size


def test_degrees_west(load):
    pytest.importorskip("pyproj")
    scenario = load({"t.csv": "Longitude (°W),Latitude (°N)\n93.1,45\n93.11,45.01"}, {"landscape.table": "t.csv"})
    assert "UTM zone 15N" in scenario.describe()


@pytest.mark.parametrize(
    ("files", "keys", "warning"),
    [
        ({"t.csv": "xkm,ykm\n0,0\n3,4", "d.csv": "0,5\n5,0"}, {"landscape.distances": "d.csv"}, "under a hundredth"),
        ({"t.csv": "x,y,n\n0,0,0\n3,40,9999"}, {"initial.density.plants": "n"}, "9999 looks like a code"),
        ({"t.csv": "x,y,GIS_ACRES\n0,0,1\n3,40,2"}, {}, "'GIS_ACRES' is not taken"),
        (
            {"t.csv": "x,y\n0,0\n70,9\n99,80", "g.csv": "year,1,2,3\n1,1,2,3"},
            {"landscape.zones.a": "x != 70", "series.g": {"file": "g.csv", "by_patch": True}},
            "count only the habitat",
        ),
        (
            {},
            {"landscape": {"grid": {"columns": 3, "rows": 1, "spacing": 1}, "zones": {"a": "column > 1"}}}
            | {"initial.density.plants": "10 * (column <= 2)"},
            "10 of 20 plants outside",
        ),
    ],
)
def test_slips_between_files(load, files, keys, warning):
    with pytest.warns(patchsim.ScenarioWarning, match=warning):
        patchsim.simulate(load(files, {"landscape.table": "t.csv"} | keys))


def test_a_sweep_over_series_of_different_years(load):
    files = {"a.csv": "year,g\n2001,1\n2005,2", "b.csv": "year,g\n2005,3"}
    scenario = load(files, {"series.g": "a.csv", "seasons.year.matrix": [["g"]]})
    with pytest.warns(patchsim.ScenarioWarning, match="2001.*2005"):
        patchsim.sweep(scenario, {"series.g": ["a.csv", "b.csv"]})
    assert final(scenario.replace({"series.g.first_year": 2005})) == [2]
