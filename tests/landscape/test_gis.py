"""Rasters and boundaries in, maps out."""

import io
import json
import sys
import zipfile

import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import patchsim
from patchsim import ScenarioError
from patchsim.files.datafile import DataFile
from patchsim.landscape.boundary import boundary_landscape
from patchsim.landscape.landscape import Landscape
from patchsim.landscape.projection import to_metres
from patchsim.landscape.raster import raster_landscape, raster_layer
from patchsim.scenario.datafiles import EXAMPLES

rasterio, shapely, pyogrio, pyproj = map(pytest.importorskip, ["rasterio", "shapely", "pyogrio", "pyproj"])

UTM = "EPSG:32615"
CELLS = np.array([[1, 2, 3], [4, np.nan, 6]])
PONDED = shapely.box(0, 0, 100, 100) - shapely.box(30, 30, 70, 70)
EARTH = pyproj.Geod(ellps="WGS84")


def ascii_grid(cells="1 2 3\n4 -9999 6", west=500000, south=4900000, size=10, columns=3, rows=2):
    header = f"ncols {columns}\nnrows {rows}\nxllcorner {west}\nyllcorner {south}\ncellsize {size}\nNODATA_value -9999"
    return DataFile("map.asc", f"{header}\n{cells}\n".encode())


def geotiff(cells=CELLS, place=(10, 0, 500000, 0, -10, 4900020), crs=UTM, part=None, **options):
    bands = cells.reshape(-1, *cells.shape[-2:])
    shape = dict(zip(["count", "height", "width"], bands.shape, strict=True))
    with rasterio.MemoryFile() as memory:
        place = rasterio.Affine(*place)
        with memory.open(driver="GTiff", dtype=cells.dtype, transform=place, crs=crs, **shape, **options) as target:
            target.write(bands)
        return DataFile("map.tif", memory.read(), part)


def geojson(*shapes):
    features = [{"type": "Feature", "geometry": shapely.geometry.mapping(shape)} for shape in shapes]
    return DataFile("field.geojson", json.dumps({"type": "FeatureCollection", "features": features}).encode())


def write_layer(path, shape, **options):
    pyogrio.raw.write(path, shapely.to_wkb([shape]), [], [], geometry_type="Polygon", crs=UTM, **options)


def as_dataset(landscape, values):
    coordinates = {name: ("patch", layer) for name, layer in landscape.layers.items() if name != "value"}
    return xr.Dataset({"worth": ("patch", values)}, coordinates, {"crs": landscape.crs} if landscape.crs else {})


def network(x, y, crs=None):
    layers = {"x": np.array(x), "y": np.array(y), "area": np.ones(len(x))}
    return Landscape(layers, ("all",), np.zeros(len(x), int), crs=crs)


@settings(max_examples=15, derandomize=True, deadline=None)
@given(st.floats(-180, 180), st.floats(-75, 75), st.floats(0, 360), st.sampled_from(["EPSG:4326", "EPSG:3857"]))
def test_projected_distances_are_those_on_the_ground(longitude, latitude, bearing, crs):
    points = np.array([(longitude, latitude), EARTH.fwd(longitude, latitude, bearing, 500)[:2]])
    x, y, _ = to_metres(*pyproj.Transformer.from_crs(4326, crs, always_xy=True).transform(*points.T), crs)
    assert np.hypot(np.ptp(x), np.ptp(y)) == pytest.approx(500, rel=0.002 if crs == "EPSG:4326" else 0.02)


def test_feet_become_metres_and_swapped_degrees_are_refused():
    x, y, _ = to_metres([6.5e6, 6.501e6], [1.8e6, 1.8e6], "EPSG:2229")
    assert np.hypot(np.ptp(x), np.ptp(y)) == pytest.approx(304.8, rel=0.001)
    with pytest.raises(ScenarioError, match="swapped"):
        to_metres([45], [-93], "EPSG:4326")


@pytest.mark.parametrize(
    "file",
    [
        ascii_grid(),
        ascii_grid("1,0 2 3 4\nnan 6\n\n"),
        DataFile("map.asc", ascii_grid().content.decode().upper().replace("\n", " \r").encode("utf-16")),
        DataFile("map.asc", ascii_grid(west=500005, south=4900005).content.replace(b"corner", b"center")),
        geotiff(),
        geotiff(np.nan_to_num(CELLS, nan=255).astype("uint8"), nodata=255),
        geotiff(CELLS[::-1], (10, 0, 500000, 0, 10, 4900000)),
        geotiff(np.array([CELLS * 9, CELLS]), part="2"),
    ],
)
def test_north_stays_north_and_no_data_is_not_habitat(file):
    landscape = raster_landscape(file, None)
    found = zip(landscape.x - 500000, landscape.y - 4900000, landscape.layers["value"], strict=True)
    assert list(found) == [(5, 5, 4), (25, 5, 6), (5, 15, 1), (15, 15, 2), (25, 15, 3)]


@pytest.mark.parametrize(
    ("file", "crs", "message"),
    [
        (ascii_grid(columns=100000, rows=100000), None, "past the limit"),
        (ascii_grid("1 2 3\n4 5"), None, "has 5 values"),
        (ascii_grid("1 2\n3 4\n5 6"), None, "promises 2 rows of 3"),
        (ascii_grid("1 2 3\n4 five 6"), None, "line 8, value 2"),
        (ascii_grid("1 2 3\n4 1,234 6"), None, "decimals or thousands"),
        (ascii_grid("1 2 3\n4 inf 6"), None, "row 2 from the top, column 2"),
        (ascii_grid("-9999 " * 6), None, "no habitat"),
        (ascii_grid(west=-93, south=45, size=0.001), None, "may be in degrees"),
        (geotiff(place=(0.1, 0, -93, 0, -0.1, 45), crs="EPSG:4326"), None, "in degrees"),
        (geotiff(place=(0.1, 0, -93, 0, -0.1, 45), crs="EPSG:4326"), "local", "in WGS 84"),
        (geotiff(crs="EPSG:3857"), None, "from a metre on the ground"),
        (geotiff(), "EPSG:32616", "zone 15N"),
        (geotiff(place=(10, 1, 500000, 1, -10, 4900000)), None, "rotated"),
        (geotiff(np.array([CELLS, CELLS])), None, "has 2 bands"),
        (DataFile("map.tif", geotiff().content[:60]), None, "damaged"),
        (DataFile("map.tif", b"<VRTDataset/>"), None, "not a TIFF"),
    ],
)
def test_a_bad_raster_is_explained(file, crs, message):
    with pytest.raises(ScenarioError, match=message):
        raster_landscape(file, crs)


def test_layers_must_line_up_and_have_data():
    landscape = raster_landscape(ascii_grid(), None)
    assert raster_layer(ascii_grid(west=500000.0000001), landscape).tolist() == [4, 6, 1, 2, 3]
    wider = ascii_grid("0 0 0 0\n0 1 2 3\n0 4 5 6", west=499990, columns=4, rows=3)
    assert raster_layer(wider, landscape).tolist() == [4, 6, 1, 2, 3]
    for file, message in [
        (ascii_grid(west=500005), r"\(500005, 4900000\).*\(500000, 4900000\)"),
        (ascii_grid(west=499990, south=4899990, size=30), "does not line up"),
        (ascii_grid(west=500010), "does not reach patch 1"),
        (ascii_grid("1 nan 3\n4 5 6"), "row 1 from the top, column 2, under patch 4"),
    ]:
        with pytest.raises(ScenarioError, match=message):
            raster_layer(file, landscape)


def test_a_network_takes_the_cell_under_each_patch_in_any_system():
    x, y = [500001.0, 500029.0], [4900019.0, 4900002.0]
    assert raster_layer(geotiff(), network(x, y)).tolist() == [1, 6]
    moved = network(*pyproj.Transformer.from_crs(UTM, 32614).transform(x, y), "EPSG:32614")
    assert raster_layer(geotiff(), moved).tolist() == [1, 6]


def test_a_pond_gets_a_margin_and_fields_get_numbers():
    landscape = boundary_landscape(geojson(PONDED, shapely.box(200, 0, 220, 20)), 10, 10, "local")
    assert landscape.zones == ("field", "margin")
    counts = np.bincount(2 * (landscape.layers["field_number"] - 1) + landscape.zone)
    assert counts.tolist() == [100 - 16, 44 + 12, 4, 12]


def test_zone_areas_approach_those_of_a_disc_and_its_ring():
    landscape = boundary_landscape(geojson(shapely.Point(3, 4).buffer(50, 64)), 1, 10, "local")
    assert landscape.zone_area == pytest.approx(np.pi * np.array([50**2, 60**2 - 50**2]), rel=0.01)


def test_geopackages_and_shapefiles(tmp_path):
    field = shapely.affinity.translate(PONDED, 500000, 4900000)
    write_layer(tmp_path / "farm.gpkg", field.envelope, layer="farm")
    write_layer(tmp_path / "farm.gpkg", field, layer="field")
    write_layer(tmp_path / "field.shp", field)

    def zipped(*suffixes):
        content = io.BytesIO()
        with zipfile.ZipFile(content, "w") as archive:
            for suffix in suffixes:
                archive.write(tmp_path / f"field.{suffix}", f"export/FIELD.{suffix.upper()}")
        return DataFile("field.zip", content.getvalue())

    package = (tmp_path / "farm.gpkg").read_bytes()
    for file, crs in [
        (DataFile("farm.gpkg", package, "field"), None),
        (zipped("shp", "shx", "dbf", "prj"), None),
        (zipped("shp", "shx"), UTM),
    ]:
        landscape = boundary_landscape(file, 10, None, crs)
        assert (landscape.size, landscape.x.min(), pyproj.CRS(landscape.crs).to_epsg()) == (84, 500005, 32615)
    for file, message in [
        (DataFile("farm.gpkg", package), "has 2 layers"),
        (zipped("shp", "shx", "dbf"), "names no coordinate system"),
        (zipped("shp"), r"lacks FIELD\.shx"),
    ]:
        with pytest.raises(ScenarioError, match=message):
            boundary_landscape(file, 10, None, None)


@pytest.mark.parametrize(
    ("file", "spacing", "margin", "message"),
    [
        (geojson(PONDED), 1e-4, 0, "past the limit"),
        (geojson(PONDED), 10, 2, "margin_width at least"),
        (geojson(PONDED), 1000, 0, "smaller landscape.spacing"),
        (geojson(shapely.Polygon([(0, 0), (9, 9), (9, 0), (0, 9)])), 1, 0, r"Self-intersection\[4.5 4.5\]"),
        (geojson(PONDED, shapely.Point(0, 0)), 10, 0, "feature 2 is a Point"),
        (geojson(), 10, 0, "no polygon"),
        (DataFile("field.json", b"[1]"), 10, 0, "does not follow GeoJSON"),
        (DataFile("field.json", b"{"), 10, 0, "not valid JSON"),
        (DataFile("field.kml", b"<kml/>"), 10, 0, "Use GeoJSON"),
    ],
)
def test_a_bad_boundary_is_explained(file, spacing, margin, message):
    with pytest.raises(ScenarioError, match=message):
        boundary_landscape(file, spacing, margin, "local")


def test_without_the_extra_only_ascii_grids_work(monkeypatch):
    tiff, prj = geotiff(), DataFile("map.prj", pyproj.CRS(UTM).to_wkt("WKT1_ESRI").encode())
    for module in ("rasterio", "shapely", "pyogrio", "pyproj"):
        monkeypatch.setitem(sys.modules, module, None)
    assert "UTM_Zone_15N" in raster_landscape(DataFile("map.asc", ascii_grid().content, None, (prj,)), None).crs
    for action in (lambda: raster_landscape(tiff, None), lambda: boundary_landscape(geojson(PONDED), 1, 0, None)):
        with pytest.raises(ScenarioError, match=r'pip install "\.\[gis\]"'):
            action()


def test_any_values_by_patch_come_back_from_a_geotiff(tmp_path):
    landscape = raster_landscape(geotiff(), None)
    patchsim.export(as_dataset(landscape, landscape.layers["value"]), tmp_path / "map.tif")
    with rasterio.open(tmp_path / "map.tif") as written:
        np.testing.assert_array_equal(written.read(1), CELLS)
        assert (written.descriptions, written.crs.to_epsg()) == (("worth",), 32615)
        assert tuple(written.bounds) == (500000, 4900000, 500030, 4900020)
    assert [path.name for path in tmp_path.iterdir()] == ["map.tif"]


def test_a_network_becomes_points_that_are_not_taken_for_degrees(tmp_path):
    data = as_dataset(network([1.0, 7.0], [2.0, 3.0]), [0.1, np.nan])
    patchsim.export(data, tmp_path / "map.geojson")
    features = json.loads((tmp_path / "map.geojson").read_text())["features"]
    found = [(each["geometry"]["coordinates"], each["properties"]["worth"]) for each in features]
    assert found == [([1, 2], 0.1), ([7, 3], None)]
    assert pyproj.CRS(pyogrio.read_info(tmp_path / "map.geojson")["crs"]).is_engineering
    with pytest.raises(ScenarioError, match="not on a grid"):
        patchsim.export(data, tmp_path / "map.tif")


def test_the_example_lands_on_its_field(tmp_path):
    scenario = patchsim.load("thistle-own-field").replace({"run.replicates": 2, "run.years": 3})
    patchsim.save(patchsim.simulate(scenario), tmp_path / "field.nc")
    with patchsim.open_result(tmp_path / "field.nc") as result:
        patchsim.export(result, tmp_path / "map.tif", stage="shoots")
        patchsim.export(result, tmp_path / "map.geojson", strategy="margin_control", year=[1, 3])
        expected = result.patch_mean.sel(strategy="margin_control", year=3, stage="shoots").load()
        with pytest.raises(ScenarioError, match="no year '4'"):
            patchsim.export(result, tmp_path / "map.tif", year=4)
    band = "patch_mean.margin_control.year3.shoots"
    back = raster_landscape(DataFile("map.tif", (tmp_path / "map.tif").read_bytes(), band), None)
    np.testing.assert_array_equal([back.x, back.y, back.layers["value"]], [expected.x, expected.y, expected])

    features = json.loads((tmp_path / "map.geojson").read_text())["features"]
    assert [each["properties"][band] for each in features] == expected.values.tolist()
    cells = [shapely.geometry.shape(each["geometry"]) for each in features]
    assert EARTH.geometry_area_perimeter(cells[0])[0] == pytest.approx(100, rel=0.002)
    outline = shapely.from_geojson((EXAMPLES / "thistle-own-field.geojson").read_text()).geoms[0]
    np.testing.assert_array_equal(outline.contains(shapely.centroid(cells)), expected.patch_zone == "field")


@pytest.mark.parametrize(
    "name",
    [
        "example_001.asc",
        "example_001.tif",
        pytest.param("fiboa_example.json", marks=pytest.mark.long),
        "henrys_bbox.zip",
    ],
)
def test_real_maps_run(shared, name):
    path = shared / "maps" / name
    if name.startswith("example"):
        landscape = {"raster": str(path), "zones": {"margin": "column < 25", "field": "true"}}
        with rasterio.open(path) as source:
            area = source.read(1, masked=True).count() * source.res[0] ** 2
    else:
        landscape = {"boundary": str(path), "spacing": 10, "margin_width": 10}
        shapes = shapely.from_wkb(pyogrio.raw.read(path, columns=[])[2])
        area = sum(abs(EARTH.geometry_area_perimeter(shape)[0]) for shape in shapes)
    run = {"replicates": 2, "years": 2}
    result = patchsim.simulate(patchsim.load({"extends": "thistle-complete", "run": run, "landscape": landscape}))
    measured = result.zone_area.sum() if "raster" in landscape else result.zone_area.sel(zone="field")
    assert measured.item() == pytest.approx(area, rel=0.02)
    assert (result.density.sel(year=2, stage="shoots") > 0).all()
