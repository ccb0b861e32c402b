"""Rasters and boundaries are read as a GIS shows them: side files, units, cell shapes, decimals and missing values."""

import shutil
import sqlite3
import sys
import zipfile
from contextlib import closing

import numpy as np
import pytest
import xarray as xr

import patchsim
from patchsim import ScenarioError, ScenarioWarning
from patchsim.files.datafile import open_file
from patchsim.files.decimals import as_decimals, rescale
from patchsim.landscape.cells import Cells
from patchsim.landscape.projection import to_metres
from patchsim.landscape.raster import raster_layer_at
from patchsim.remarks import gathering
from patchsim.scenario.datafiles import collect
from patchsim.scenario.provenance import provenance
from patchsim.scenario.scenario import resolve

rasterio, shapely, pyogrio, pyproj = map(pytest.importorskip, ["rasterio", "shapely", "pyogrio", "pyproj"])
pytestmark = pytest.mark.filterwarnings("error::patchsim.ScenarioWarning", "ignore:.*(geotransform|identity matrix)")

UTM = "EPSG:32615"
PLACE = (10, 0, 500000, 0, -10, 4900020)
NUMBERS = np.array([[10, 20, 30], [40, 200, 60]], "uint8")
SITE_IN_FEET = 'LOCAL_CS["Site",UNIT["foot",0.3048]]'
KEYWORDS = "Projection UTM\nZone 15\nDatum WGS84\nUnits METERS\nParameters\n"
WORLD = "10\n0\n0\n-10\n600005\n4000015\n"
BAND = "<NoDataValue>200</NoDataValue><Scale>0.1</Scale><Offset>1</Offset>"


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def write(name, text):
    with open(name, "w", encoding="utf-8") as file:
        file.write(text)


def auxiliary(band=BAND, more=""):
    return f'<PAMDataset>{more}<PAMRasterBand band="1">{band}</PAMRasterBand></PAMDataset>'


def tiff(name="map.tif", numbers=NUMBERS, place=PLACE, crs=UTM, mask=None, **options):
    shape = {"count": 1, "height": numbers.shape[0], "width": numbers.shape[1], "dtype": numbers.dtype}
    position = {"transform": rasterio.Affine(*place)} if place else {}
    with (
        rasterio.Env(GDAL_TIFF_INTERNAL_MASK=False),
        rasterio.open(name, "w", driver="GTiff", crs=crs, **position, **shape, **options) as target,
    ):
        target.write(numbers, 1)
        if mask is not None:
            target.write_mask(mask)
    return name


def asc(name="map.asc", cells="10 20 30\n40 200 60", more="cellsize 10"):
    write(name, f"ncols 3\nnrows 2\nxllcorner 500000\nyllcorner 4900000\n{more}\n{cells}\n")
    return name


def scenario(**landscape):
    life = {"species": {"stages": ["a"]}, "seasons": [{"name": "s", "matrix": [[1]]}], "initial": {"density": {"a": 1}}}
    return patchsim.load({"run": {"years": 1}, **life, "landscape": landscape})


def patches(loaded=None, **landscape):
    return (loaded or scenario(**landscape))._resolved.models["baseline"].landscape


def values(loaded=None, **landscape):
    return patches(loaded, **landscape).layers["value"].tolist()


def assert_as_gdal_reads(name):
    landscape = patches(raster=name, layers={"again": name})
    with rasterio.open(name) as source:
        band = source.read(1, masked=True)[::-1]
        row, column = np.nonzero(~np.ma.getmaskarray(band))
        x, y = source.xy(source.height - 1 - row, column)
        expected = band.compressed() * source.scales[0] + source.offsets[0]
        assert (landscape.crs and pyproj.CRS(landscape.crs).to_epsg()) == (source.crs and source.crs.to_epsg())
    found = [landscape.x, landscape.y, landscape.layers["value"], landscape.layers["again"]]
    np.testing.assert_allclose(found, [x, y, expected, expected], rtol=1e-12)


@pytest.mark.parametrize(
    ("options", "side", "text"),
    [
        ({}, "map.tif.aux.xml", auxiliary()),
        ({"nodata": 10}, "map.tif.aux.xml", auxiliary()),
        ({}, "map.tif.aux.xml", auxiliary("", "<SRS>EPSG:32631</SRS><GeoTransform>4e5,5,0,5e6,0,-5</GeoTransform>")),
        ({"place": None, "crs": None}, "map.tfw", WORLD),
        ({"place": None}, "MAP.TIFW", WORLD),
        ({"place": None}, "map.wld", WORLD),
        ({}, "map.tfw", WORLD),
        ({"mask": NUMBERS > 20}, "map.prj", pyproj.CRS(32631).to_wkt()),
    ],
)
def test_a_tiff_with_side_files_is_read_as_gdal_reads_it(options, side, text):
    tiff(**options)
    write(side, text)
    assert_as_gdal_reads("map.tif")


def test_an_ascii_grid_with_side_files():
    write("map.prj", KEYWORDS)
    write("map.asc.aux.xml", auxiliary("<Scale>0.1</Scale>"))
    assert_as_gdal_reads(asc())
    write("map.asc.aux.xml", auxiliary())
    with gathering() as remarks:
        assert values(raster="map.asc") == [5, 7, 2, 3, 4]
    assert "map.asc is read with map.asc.aux.xml, map.prj." in remarks.notes
    with pytest.warns(ScenarioWarning, match="another no-data value than the header"):
        assert len(values(raster=asc(more="cellsize 10\nNODATA_value -1"))) == 6


@pytest.mark.parametrize("form", ["WKT1_GDAL", "WKT1_ESRI", "WKT2_2019", None])
def test_every_form_of_prj(form):
    write("map.PRJ", pyproj.CRS(UTM).to_wkt(form) if form else KEYWORDS)
    field = shapely.to_wkb([shapely.box(500000, 4900000, 500030, 4900020)])
    pyogrio.raw.write("field.shp", field, [], [], geometry_type="Polygon", crs=UTM)
    with zipfile.ZipFile("field.zip", "w") as archive:
        for name, inside in [("field.shp", None), ("field.shx", None), ("map.PRJ", "field.prj")]:
            archive.write(name, inside)
    for source in ({"raster": asc(), "crs": UTM}, {"raster": tiff(crs=None)}, {"boundary": "field.zip", "spacing": 10}):
        landscape = patches(**source)
        assert (landscape.area.sum(), pyproj.CRS(landscape.crs).to_epsg()) == (600, 32615)


@pytest.mark.parametrize(
    ("side", "text", "message"),
    [
        ("map.prj", " ", r"map\.prj holds no coordinate system"),
        ("map.tif.msk", "<VRTDataset/>", r"map\.tif\.msk is not a TIFF"),
        ("map.prj", "unknown", r"map\.prj holds no coordinate system"),
        ("map.prj", pyproj.CRS(32631).to_wkt(), "than landscape.crs, which is used"),
        ("map.tif.aux.xml", "<PAMDataset>", r"aux\.xml is damaged"),
        ("map.tif.aux.xml", auxiliary("", "<GCPList><GCP/></GCPList>"), "control points"),
    ],
)
def test_a_side_file_that_cannot_be_used_is_named(side, text, message):
    write(side, text)
    with pytest.warns(ScenarioWarning, match=message):
        assert len(values(raster=tiff(crs=None), crs=UTM)) == 6


def test_side_files_travel_with_results_and_saved_scenarios(tmp_path):
    def stored(loaded):
        return xr.Dataset(attrs=provenance("simulation", resolve(loaded)))

    bare = scenario(raster=tiff())
    write("MAP.TIF.AUX.XML", auxiliary())
    assert len(values(patchsim.load(stored(bare)))) == 6
    bare.save("bare.toml")
    full = bare.replace({"landscape.raster": tmp_path.joinpath("map.tif").relative_to(tmp_path)})
    (tmp_path / "MAP.TIF.AUX.XML").unlink()
    assert len(values(full.replace({"landscape": {"raster": "map.tif#1"}}).replace({"run.years": 2}))) == 6
    full.save("full.toml")
    (tmp_path / "map.tif").unlink()
    for again in (stored(full), "full.toml"):
        assert values(patchsim.load(again).replace({"title": "Not map.tif"})) == [5, 7, 2, 3, 4]
    assert len(values(patchsim.load("bare.toml"))) == 6


def test_a_geopackage_that_is_open_in_a_gis(tmp_path):
    def add(west, **options):
        field = shapely.to_wkb([shapely.box(west, 5e6, west + 20, 5e6 + 10)])
        pyogrio.raw.write("farm.gpkg", field, [], [], layer="a", geometry_type="Polygon", crs=UTM, **options)

    add(500000, SPATIAL_INDEX="NO")
    add(500100, append=True)
    with closing(sqlite3.connect("farm.gpkg")) as gis:
        gis.executescript("pragma journal_mode = wal; delete from a where fid = 2")
        loaded = scenario(boundary="farm.gpkg", spacing=10)
        shutil.copy("farm.gpkg", "without_log.gpkg")
    (tmp_path / "farm.gpkg").unlink()
    loaded.save("saved.toml")
    assert patches(loaded).area.sum() == patches(patchsim.load("saved.toml")).area.sum() == 200
    assert patches(boundary="without_log.gpkg", spacing=10).area.sum() == 400


@pytest.mark.parametrize(("crs", "unit"), [("EPSG:2229", 1200 / 3937), ("EPSG:2222", 0.3048)])
def test_a_raster_in_feet_is_exported_where_it_lay(crs, unit):
    place = (100, 0, 6.5e6 if crs == "EPSG:2229" else 7e5, 0, -100, 1.8e6)
    layers = {"same": tiff(place=place, crs=crs), "unnamed": tiff("bare.tif", place=place, crs=None)}
    landscape = patches(raster="map.tif", layers=layers)
    assert landscape.area == pytest.approx((100 * unit) ** 2)
    assert landscape.layers["same"].tolist() == landscape.layers["unnamed"].tolist() == [40, 200, 60, 10, 20, 30]
    coordinates = {name: ("patch", landscape.layers[name]) for name in ("x", "y", "area", "column", "row")}
    patchsim.export(xr.Dataset({"v": ("patch", landscape.area)}, coordinates, {"crs": landscape.crs}), "out.tif")
    with rasterio.open("out.tif") as written:
        corner = pyproj.Transformer.from_crs(written.crs, crs, always_xy=True).transform(*written.xy(0, 0, offset="ul"))
    assert corner == pytest.approx((place[2], place[5]), abs=0.001)


def test_a_site_grid_in_feet():
    write("map.prj", SITE_IN_FEET)
    write("soil.csv", "x,y,soil\n500005,4900005,1\n500025,4900005,2")
    layers = {
        "soil": {"file": "soil.csv", "method": "nearest"},
        "own": tiff("a.tif", crs=SITE_IN_FEET),
        "bare": asc("b.asc"),
    }
    landscape = patches(raster=asc(), layers=layers)
    assert landscape.area == pytest.approx(3.048**2)
    assert landscape.layers["soil"][[0, 2]].tolist() == [1, 2]
    assert landscape.layers["own"].tolist() == landscape.layers["bare"].tolist() == [40, 200, 60, 10, 20, 30]
    with pytest.warns(ScenarioWarning, match="its unit is the foot"), gathering():
        assert patches(raster="map.asc", crs="local", layers=layers).area.sum() == 600

    field = shapely.to_wkb([shapely.box(0, 0, 1000, 1000)])
    pyogrio.raw.write("site.gpkg", field, [], [], geometry_type="Polygon", crs=SITE_IN_FEET)
    assert patches(boundary="site.gpkg", spacing=30.48).size == 100
    assert to_metres([100], [200], pyproj.CRS(SITE_IN_FEET).to_wkt())[:2] == pytest.approx((30.48, 60.96))


def test_ascii_grids_with_side_files_need_no_extra(monkeypatch):
    write("map.asc.aux.xml", auxiliary(more=f"<SRS>{pyproj.CRS(UTM).to_wkt('WKT1_GDAL')}</SRS>"))
    for module in ("rasterio", "pyproj"):
        monkeypatch.setitem(sys.modules, module, None)
    assert values(raster=asc()) == [5, 7, 2, 3, 4]
    write("map.prj", SITE_IN_FEET)
    assert patches(raster=asc(more="dx 10\ndy 20")).area.sum() == pytest.approx(5 * 3.048 * 6.096)


@pytest.mark.parametrize(("width", "height", "parts"), [(10.0003, 9.9898, 1), (10, 20, 2), (15, 10, 6), (30.1, 10, 3)])
def test_cells_that_are_not_square_keep_their_area_and_place(width, height, parts):
    numbers = np.arange(48.0).reshape(6, 8)
    tiff("wider.tif", np.pad(numbers, (3, 9)), (width, 0, 5e5 - 3 * width, 0, -height, 5e6 + 3 * height))
    landscape = patches(raster=tiff(numbers=numbers, place=(width, 0, 5e5, 0, -height, 5e6)), layers={"w": "wider.tif"})
    assert landscape.area.sum() == pytest.approx(48 * width * height)
    assert np.bincount(landscape.layers["value"].astype(int)).tolist() == [parts] * 48
    with rasterio.open("map.tif") as source:
        under = np.ravel(list(source.sample(zip(landscape.x, landscape.y, strict=True))))
    assert landscape.layers["value"].tolist() == landscape.layers["w"].tolist() == under.tolist()
    tiff("shifted.tif", np.pad(numbers, 1), (width, 0, 5e5 - 0.6 * width, 0, -height, 5e6 + height))
    with pytest.raises(ScenarioError, match="does not line up"):
        scenario(raster="map.tif", layers={"w": "shifted.tif"})


def test_squares_of_any_cells_have_their_area_and_skip_none():
    random = np.random.default_rng(1)
    for _ in range(300):
        cells = Cells(*random.integers(1, 300, 2).tolist(), 10, 10 * np.exp(random.normal() ** 3 / 8), 0, 0)
        grid = cells.squares()
        assert grid.columns * grid.rows * grid.spacing**2 == pytest.approx(np.prod(np.max(cells.corners, 1)), rel=1e-3)
        centres = Cells.of(grid).position(np.arange(grid.columns) + 0.5, np.arange(grid.rows) + 0.5)
        for steps, count in zip(cells.steps(*centres), (cells.columns, cells.rows), strict=True):
            assert set(np.floor(steps)) == set(range(count))


def test_an_uneven_split_is_told():
    with pytest.warns(ScenarioWarning, match="do not split evenly"):
        landscape = patches(raster=tiff(numbers=np.ones((40, 40)), place=(10, 0, 5e5, 0, -13.7, 5e6)))
    assert landscape.area.sum() == pytest.approx(400 * 548)


def test_seven_tenths_is_seven_tenths():
    write("scaled.tif.aux.xml", auxiliary("<Scale>0.100000001490116</Scale>"))
    for name in (
        tiff(numbers=np.full((2, 3), 0.7, "float32")),
        tiff("widened.tif", np.full((2, 3), 0.7, "float32").astype(float)),
        tiff("scaled.tif", np.full((2, 3), 7, "int16")),
        asc(cells="0.69999998807907 0.699999988079071045 0.699999988\n0.7 0.70 7e-1"),
    ):
        assert values(raster=name) == [0.7] * 6


def test_decimals_are_the_shortest_and_wide_numbers_are_untouched():
    random = np.random.default_rng(1)
    typed = random.integers(-999999, 999999, 40000) / 10.0 ** random.integers(0, 12, 40000)
    assert (as_decimals(typed.astype("float32")) == typed).all()
    wide = random.lognormal(0, 9, 40000)
    assert (as_decimals(wide) == wide).all()
    assert (as_decimals(wide.astype("float32")).astype("float32") == wide.astype("float32")).all()
    assert (rescale(np.arange(40000.0), 0.01, -273.15) == (np.arange(40000) - 27315) / 100).all()


@pytest.mark.parametrize(("cell", "declared"), [(-3.4028235e38, -3.4e38), (-9999.9, -9999.9), (-(2**31), 1 - 2**31)])
def test_a_no_data_value_matches_despite_round_off(cell, declared):
    numbers = np.array([[1, 2, 3], [4, cell, 6]], "float32")
    text = asc(cells=f"1 2 3\n4 {float(numbers[1, 1])} 6", more=f"cellsize 10\nNODATA_value {declared}")
    assert values(raster=text) == values(raster=tiff(numbers=numbers, nodata=declared)) == [4, 6, 1, 2, 3]


@pytest.mark.parametrize(
    ("code", "kind", "count"),
    [(3.4028235e38, "float32", 5), (-1.797e308, "float64", 5), (-9999.9, "float32", 6), (255, "uint8", 6)],
)
def test_an_undeclared_code_is_never_data_in_silence(code, kind, count):
    tiff("coded.tif", np.array([[1, 2, 3], [4, code, 6]], kind))
    with pytest.warns(ScenarioWarning, match="row 2 from the top, column 2"):
        assert len(values(raster="coded.tif")) == count
    with pytest.warns(ScenarioWarning, match="row 2 from the top, column 2.*looks like a code"):
        scenario(raster=tiff(), layers={"cover": "coded.tif"})
    scenario(raster=tiff(nodata=200), layers={"cover": "coded.tif"})  # under no patch, it does no harm


def test_values_under_any_points():
    name = tiff(numbers=np.array([[1, 2, -9999], [4, 200, 6]], "int16"), nodata=200)
    file = open_file(name, collect({"landscape": {"raster": name}}, {}))
    x, y = 500000 + np.array([1, 29, 15, 25, -1, 1e12, np.nan]), 4900000 + np.array([19, 2, 5, 15, 5, 0, 0])
    expected = [1, 6, *[np.nan] * 5]
    np.testing.assert_array_equal(raster_layer_at(file, x, y, None), expected)
    moved = pyproj.Transformer.from_crs(UTM, 32614).transform(x, y)
    np.testing.assert_array_equal(raster_layer_at(file, *moved, "EPSG:32614"), expected)
