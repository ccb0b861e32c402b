"""Landscapes from tables, interpolated samples and distances to zones."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import patchsim
from patchsim import ScenarioError
from patchsim.files.datafile import DataFile
from patchsim.landscape import table
from patchsim.landscape.interpolation import distance_to_zone, interpolate_samples
from patchsim.landscape.landscape import Grid, full_grid

SQUARE = "x,y,Count,notes,name\n110,210,4,,d\n100,200,1,wet,a\n100,210,3,NA,c\n110,200,2,,b\n"
THREE = "name,x,y,zone\na,0,0,wood\nb,30,40,field\nc,7,100,field\n"


def build(content, columns=None, spacing=None, crs=None, distances=None, as_network=False, wanted=()):
    matrix = distances and DataFile("d.csv", distances.encode())
    file = DataFile("t.csv", content.encode())
    return table.table_landscape(
        file, table.Request(columns or {}, spacing, crs, matrix, as_network, False, wanted, wanted)
    )


def test_a_lattice_is_a_grid_from_the_south():
    landscape = build(SQUARE, wanted=["COUNT", "other"])
    assert landscape.grid == Grid(2, 2, 10, 95, 195)
    assert landscape.layers["COUNT"].tolist() == [1, 2, 3, 4]
    assert landscape.names.tolist() == list("abcd")
    assert landscape.area.tolist() == [100] * 4


@settings(derandomize=True, max_examples=30, deadline=None)
@given(st.floats(1, 500), st.integers(0, 1000))
def test_rounded_shuffled_lattices_with_holes(spacing, seed):
    cells = np.random.default_rng(seed).permutation(600)[:500]
    rows = (f"{5e5 + cell % 60 * spacing:.3f},{4e6 + cell // 60 * spacing:.3f},{cell}" for cell in cells)
    landscape = build("x,y,cell\n" + "\n".join(rows), crs="local", wanted=["cell"])
    assert landscape.grid.spacing == pytest.approx(spacing, rel=1e-4)
    assert landscape.cells(60).tolist() == landscape.layers["cell"].tolist() == sorted(cells)


def test_networks_keep_file_order():
    for landscape in (build(SQUARE, as_network=True), build(SQUARE.replace("110,210", "113,210"))):
        assert landscape.grid is None
        assert landscape.names.tolist() == list("dacb")
        assert landscape.area.tolist() == [1] * 4
    assert build(SQUARE, {"area": "count"}).area.tolist() == [4, 1, 3, 2]
    assert build("x,y\n0,0\n10,0\n0,20\n10,20\n0,40\n10,40\n35,7").grid is None


def test_columns_and_rows_keep_their_numbers():
    landscape = build("row,col\n2,3\n2,4", spacing=30, wanted=["row"])
    assert landscape.grid == Grid(4, 2, 30)
    assert (landscape.x.tolist(), landscape.layers["column"].tolist()) == ([75, 105], [3, 4])


def test_degrees_become_metres():
    pytest.importorskip("pyproj")
    for landscape in (build("lat,lon\n45,9\n45.01,9"), build("y,x\n45,9\n45.01,9", crs="EPSG:4326")):
        assert landscape.distance(0, 1) == pytest.approx(1111.3, rel=1e-3)  # a degree at 45 N is 111.13 km
    samples = DataFile("s.csv", b"lon,lat,v\n9,45.01,7\n9,45,2")
    assert interpolate_samples(samples, "v", {}, "idw", landscape, None) == pytest.approx([2, 7])


def test_distances_follow_their_labels():
    landscape = build(THREE, distances=",c,a,b\nc,0,5,6\na,5,0,9\nb,6,9,0")
    assert landscape.distances.tolist() == [[0, 9, 5], [9, 0, 6], [5, 6, 0]]
    assert distance_to_zone(landscape, 0).tolist() == [0, 9, 5]


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        (SQUARE + "100,200,1,,e", {}, "t.csv, row 6, column 'x'.*duplicate of row 3"),
        (SQUARE, {"wanted": ["notes"]}, "row 2, column 'notes'.*missing"),
        (SQUARE, {"columns": {"n": "cont"}}, "Did you mean 'count'"),
        (SQUARE, {"spacing": 7}, "off the lattice"),
        ("x,y\n9.001,45.002\n9.003,45.001", {}, "EPSG:4326"),
        ("lon,lat\n45,120", {}, "swapped"),
        ("a,b\n1,2", {"spacing": 5}, "needs columns x and y"),
        ("row,col\n1,2", {}, "landscape.spacing"),
        ("row,col\n1,1\n900000,900000", {"spacing": 1}, "past the limit"),
        ("x,y,area\n1,2,0", {}, "not an area"),
        (THREE, {"distances": "0,1\n1,0"}, "2 x 2, but there are 3 patches"),
        (THREE, {"distances": "0,1,2\n1,0,3\n2,4,0"}, "patch 2.*patch 3.*distance back"),
        (THREE, {"distances": "0,-1,2\n-1,0,3\n2,3,0"}, "negative"),
        (THREE, {"distances": "1,1,2\n1,0,3\n2,3,0"}, "itself"),
        (THREE, {"distances": "b,a,z\n0,1,2\n1,0,3\n2,3,0"}, "labels 'z'.*no label for 'c'"),
    ],
)
def test_refusals(content, options, message):
    with pytest.raises(ScenarioError, match=message):
        build(content, **options)


def test_network_limit(monkeypatch):
    monkeypatch.setattr(table, "MAX_PATCHES", 2)
    with pytest.raises(ScenarioError, match="limit of 2"):
        build(THREE)


def test_interpolation_by_hand():
    line = full_grid(Grid(4, 1, 10))
    samples = DataFile("s.csv", b"x,y,v\n5,5,0\n35,5,10")
    assert interpolate_samples(samples, "v", {}, "idw", line, None) == pytest.approx([0, 2, 8, 10])
    assert interpolate_samples(samples, "v", {}, "nearest", line, None).tolist() == [0, 0, 10, 10]
    with pytest.raises(ScenarioError, match="another coordinate system"):
        interpolate_samples(DataFile("s.csv", b"x,y,v\n500000,4000000,1"), "v", {}, "idw", line, None)


@pytest.mark.parametrize("as_network", [False, True])
def test_distance_to_zone_matches_brute_force(as_network):
    cells = np.random.default_rng(1).permutation(120)[:90]
    rows = (f"{cell % 12 * 3},{cell // 12 * 3},{'ab'[int(cell % 17 == 0)]}" for cell in cells)
    landscape = build("x,y,zone\n" + "\n".join(rows), as_network=as_network)
    index = landscape.zones.index("b")
    expected = landscape.distance(np.arange(90)[:, None], np.flatnonzero(landscape.zone == index)).min(axis=1)
    assert (landscape.grid is None) == as_network
    assert distance_to_zone(landscape, index) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("landscape", "start", "total"),
    [
        ('table = "{0}/holland.arthropods.txt"\nspacing = 30', "weedcover", None),
        (
            'table = "{0}/bodie_patch_coordinates.txt"\ncolumns = {{ x = "xcoor1", y = "ycoor1" }}\n'
            'distances = "{0}/bodie_inter_patch_distances.txt"',
            "2",
            2 * 79,
        ),
    ],
    ids=["holland", "bodie"],
)
def test_real_tables_run_with_a_bundled_species(shared, tmp_path, landscape, start, total):
    maps = shared / "maps"
    total = total or 900 * np.loadtxt(maps / "holland.arthropods.txt", skiprows=1)[:, -1].sum()
    path = tmp_path / "field.toml"
    path.write_text(
        f'extends = "foxtail"\n[run]\nyears = 2\n[landscape]\n{landscape.format(maps.as_posix())}\n'
        f'[initial.density]\nseeds = "{start}"\n'
    )
    result = patchsim.simulate(patchsim.load(path))
    seeds = (result["density"] * result["zone_area"]).sel(stage="seeds").isel(year=0, strategy=0, replicate=0)
    assert float(seeds.sum()) == pytest.approx(total)
