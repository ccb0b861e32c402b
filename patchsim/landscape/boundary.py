"""Field boundaries as grids: GeoJSON, zipped shapefiles, GeoPackages, and the outline of a table's points."""

import io
import json
import math
import sqlite3
import tempfile
import warnings
import zipfile
import zlib
from contextlib import closing
from dataclasses import replace
from pathlib import Path, PurePosixPath
from typing import Any

import numpy as np

from patchsim.errors import ScenarioError, suggest
from patchsim.extras import require
from patchsim.files.datafile import DataFile, names_a_table
from patchsim.files.text import decode
from patchsim.landscape import projection
from patchsim.landscape.landscape import Grid, Landscape, full_grid
from patchsim.landscape.outline import outline_of
from patchsim.landscape.points import Columns
from patchsim.remarks import note, warn

_MOST_UNZIPPED_BYTES = 500_000_000
_PURPOSE = "Reading a field boundary"
_FORMATS = "Use GeoJSON, a GeoPackage, a zip of the shapefile's .shp, .shx, .dbf and .prj files, or a table of points."


def boundary_landscape(
    file: DataFile, spacing: float, margin_width: float | None, crs: str | None, columns: Columns | None = None
) -> Landscape:
    """Cover the fields with cells: `field` where the centre is in one, `margin` where it is near one.

    `columns` has the headers of a table's positions, if they are unusual.
    """
    margin = margin_width or 0.0
    if not (0 < spacing < math.inf and 0 <= margin < math.inf):
        raise ScenarioError(f"landscape.spacing ({spacing:g}) must be above 0, and margin_width ({margin:g}) from 0.")
    if names_a_table(file.name):
        fields, wkt, unit = outline_of(file, columns or {}, spacing, crs)
    elif columns:
        raise ScenarioError(f"landscape.columns is for a table of points, and {file.name} is none. Remove it.")
    else:
        fields, wkt, unit = _fields_in_metres(file, crs)
    bounds = np.array([field.bounds for field in fields])
    # Edges lie on multiples of the spacing, as those of most rasters do.
    low = np.floor((bounds[:, :2].min(axis=0) - margin) / spacing)
    size = np.ceil((bounds[:, 2:].max(axis=0) + margin) / spacing) - low
    try:
        across, up = (int(count) for count in np.nan_to_num(size, nan=1e18, posinf=1e18))
        grid = Grid(across, up, spacing, *(low * spacing).tolist())
    except ScenarioError as error:
        raise ScenarioError(f"{file.name} with a spacing of {spacing:g} m: {error}") from None

    distance, number = _nearest_field(fields, grid, margin)
    inside = distance == 0
    if not inside.any():
        width, height = bounds[:, 2:].max(axis=0) - bounds[:, :2].min(axis=0)
        raise ScenarioError(
            f"No cell of {spacing:g} m has its centre inside {file.name}, which spans {width:.3g} by {height:.3g} m. "
            "Use a smaller landscape.spacing, and check landscape.crs."
        )
    empty = np.setdiff1d(np.arange(len(fields)) + 1, number[inside])
    if empty.size:
        warn(
            f"{file.name}: {empty.size} of the fields got no cell, first field {empty[0]}. "
            "They are narrower than landscape.spacing, or lie within an earlier field. Use a smaller spacing, or "
            "remove them."
        )
    zone = np.where(inside, 0, np.where(distance <= margin, 1, -1))
    if margin and not (zone == 1).any():
        raise ScenarioError(
            f"A margin of {margin:g} m around {file.name} holds no centre of a {spacing:g} m cell. "
            "Make landscape.margin_width at least landscape.spacing."
        )
    landscape = full_grid(grid)
    landscape = replace(landscape, layers={**landscape.layers, "field_number": number}, crs=wkt, source_unit=unit)
    return landscape.with_zones(("field", "margin") if margin else ("field",), zone)


def _nearest_field(fields: list[Any], grid: Grid, margin: float) -> tuple[np.ndarray, np.ndarray]:
    """Return each cell's distance to a field, if within the margin, and that field's number. The first wins ties."""
    shapely = require("shapely", "gis", _PURPOSE)
    nearest = np.full((grid.rows, grid.columns), np.inf)
    number = np.zeros(nearest.shape, np.int32)
    all_x = grid.west + (np.arange(grid.columns) + 0.5) * grid.spacing
    all_y = grid.south + (np.arange(grid.rows) + 0.5) * grid.spacing
    for index, field in enumerate(fields, 1):
        west, south, east, north = field.bounds
        reach = margin + grid.spacing
        columns = slice(*np.searchsorted(all_x, [west - reach, east + reach]))
        rows = slice(*np.searchsorted(all_y, [south - reach, north + reach]))
        x, y = np.broadcast_arrays(all_x[columns], all_y[rows, None])
        shapely.prepare(field)
        distance = np.where(shapely.intersects_xy(field, x, y), 0.0, np.inf)
        if margin:
            surround = field.buffer(1.1 * margin)  # its corners are approximate, so it only picks the cells to measure
            shapely.prepare(surround)
            near = (distance > 0) & shapely.intersects_xy(surround, x, y)
            distance[near] = shapely.distance(field, shapely.points(x[near], y[near]))
        closer = distance < nearest[rows, columns]
        nearest[rows, columns][closer] = distance[closer]
        number[rows, columns][closer] = index
    return nearest.ravel(), number.ravel()


def _fields_in_metres(file: DataFile, crs: str | None) -> tuple[list[Any], str | None, float]:
    """Return the polygons, the WKT of their system, and the landscape's `source_unit`."""
    shapely = require("shapely", "gis", _PURPOSE)
    database = _with_saved_edits(file) if file.content.startswith(b"SQLite format 3\0") else b""
    if file.content.startswith(b"PK"):
        archive, prj = _shapefile(file)
        fields, declared = _read_layer(file, archive, None)
        if prj and not declared:  # GDAL reads neither WKT2 nor UTF-16 there
            declared = projection.read_prj(prj)
    elif database[68:70] == b"GP":  # the mark of a GeoPackage
        fields, declared = _read_layer(file, database, file.part)
    else:
        fields, declared = _read_geojson(file)
        declared = declared or (None if crs else projection.LONGITUDE_LATITUDE)
    _check_polygons(file.name, fields)
    x, y = shapely.get_coordinates(fields).T
    system = projection.agreed_system(file.name, declared, crs)
    if system is None:
        raise ScenarioError(
            f"{file.name} names no coordinate system (a shapefile keeps it in its .prj file). Set landscape.crs: "
            '"EPSG:4326" for longitude and latitude, another code, or "local" for plain metres.'
        )
    try:
        x, y, wkt = projection.to_metres(x, y, system)
    except ScenarioError as error:
        raise ScenarioError(f"{file.name}: {error}") from None
    unit = projection.metres_per_unit(system) if wkt is None else 1.0
    return list(shapely.transform(fields, lambda _: np.column_stack([x, y]))), wkt, unit


def _with_saved_edits(file: DataFile) -> bytes:
    """Return a GeoPackage as one file. While a GIS has it open, SQLite keeps the latest edits in a log beside it."""
    log = file.companion("-wal")
    if log is None or not log.content:
        return file.content[:18] + b"\1\1" + file.content[20:]  # which tells SQLite not to look for a log
    try:
        with tempfile.TemporaryDirectory() as folder:
            copy = Path(folder, "fields.gpkg")
            copy.write_bytes(file.content)
            Path(f"{copy}-wal").write_bytes(log.content)
            with closing(sqlite3.connect(copy)) as database:
                database.execute("pragma journal_mode = delete").fetchall()  # which applies the log
            note(f"{file.name} is read with the saved edits in {Path(log.name).name}.")
            return copy.read_bytes()
    except (OSError, sqlite3.Error) as error:
        raise ScenarioError(
            f"{file.name} cannot be read with the edits in {log.name} ({error}). Close it in your GIS and try again."
        ) from None


def _check_polygons(name: str, fields: list[Any]) -> None:
    """Refuse a feature that is not a valid polygon, by its number in the file."""
    shapely = require("shapely", "gis", _PURPOSE)
    if not fields:
        raise ScenarioError(f"{name} holds no polygon. Export the field's boundary again.")
    for number, field in enumerate(fields, 1):
        kind = "empty" if field is None or field.is_empty else f"a {field.geom_type}"
        if not kind.endswith("Polygon"):
            raise ScenarioError(
                f"{name}, feature {number} is {kind}, but a field must be a polygon. Remove it, or convert it "
                "(in QGIS, Lines to Polygons)."
            )
        if not field.is_valid:
            raise ScenarioError(
                f"{name}, feature {number} is not a valid polygon: {shapely.is_valid_reason(field)}. An outline must "
                "not cross itself, and holes must lie inside it. Redraw it there, or use Fix Geometries in QGIS."
            )


def _read_geojson(file: DataFile) -> tuple[list[Any], str | None]:
    """Read it without GDAL, which would follow links in the file."""
    shapely = require("shapely", "gis", _PURPOSE)
    if not file.name.lower().endswith("json"):
        raise ScenarioError(f"{file.name} is not a boundary that patchsim can read. {_FORMATS}")
    if file.part is not None:
        raise ScenarioError(f"{file.name} has a single layer. Leave out '#{file.part}'.")
    try:
        document = json.loads(decode(file.content, file.name))
    except (json.JSONDecodeError, RecursionError) as error:
        raise ScenarioError(f"{file.name} is not valid JSON ({error}). Export it again as GeoJSON.") from None
    place = file.name
    try:
        declared = str(document["crs"]["properties"]["name"]) if document.get("crs") else None
        fields = []
        for number, feature in enumerate(document.get("features", [document]), 1):
            place = f"{file.name}, feature {number}"
            geometry = feature.get("geometry", feature)
            with np.errstate(invalid="ignore"):  # a NaN coordinate is explained as an invalid polygon
                fields.append(None if geometry is None else shapely.geometry.shape(geometry))
    except (AttributeError, LookupError, TypeError, ValueError, OverflowError, shapely.errors.ShapelyError) as error:
        raise ScenarioError(f"{place} does not follow GeoJSON ({error}). Export it again as polygons.") from None
    return fields, declared


def _shapefile(file: DataFile) -> tuple[bytes, DataFile | None]:
    """Return a zip of one shapefile and nothing else, so that GDAL opens no other format, and its .prj file."""
    clean, prj = io.BytesIO(), None
    try:
        with zipfile.ZipFile(io.BytesIO(file.content)) as archive, zipfile.ZipFile(clean, "w") as target:
            members = {PurePosixPath(item.filename.replace("\\", "/")): item for item in archive.infolist()}
            shapes = [path for path in members if path.suffix.lower() == ".shp" and not path.name.startswith("._")]
            if not shapes:
                raise ScenarioError(f"{file.name} holds no .shp file. {_FORMATS}")
            stems = [path.stem for path in shapes]
            names = stems if len(set(stems)) == len(stems) else [str(path.with_suffix("")) for path in shapes]
            chosen = shapes[names.index(_choose(file, names, file.part))]
            by_lower_case = {str(path).lower(): item for path, item in members.items()}
            for suffix in (".shp", ".shx", ".dbf", ".prj"):
                item = by_lower_case.get(str(chosen.with_suffix(suffix)).lower())
                if item is None:
                    if suffix == ".shx":
                        raise ScenarioError(f"{file.name} lacks {chosen.stem}.shx. {_FORMATS}")
                    continue
                if item.file_size > _MOST_UNZIPPED_BYTES:
                    raise ScenarioError(
                        f"{file.name}: {item.filename} is past the limit of {_MOST_UNZIPPED_BYTES // 10**6} MB. "
                        "Export only your own fields."
                    )
                content = archive.read(item)
                if suffix == ".shp" and not content.startswith(b"\0\0\x27\x0a"):
                    raise ScenarioError(f"{file.name}: {item.filename} is not a shapefile. Export it again.")
                if suffix == ".prj":
                    prj = DataFile(f"{item.filename} in {file.name}", content)
                target.writestr(f"fields{suffix}", content)
    except (zipfile.BadZipFile, zlib.error, RuntimeError, EOFError) as error:
        raise ScenarioError(f"{file.name} cannot be unzipped ({error}). Zip it again, without a password.") from None
    return clean.getvalue(), prj


def _read_layer(file: DataFile, content: bytes, wanted: str | None) -> tuple[list[Any], str | None]:
    """The shapes of a shapefile's or GeoPackage's layer, and its coordinate system if it names one."""
    pyogrio, shapely = require("pyogrio", "gis", _PURPOSE), require("shapely", "gis", _PURPOSE)
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", ".*(non conformant file extension|Measured .M. geometry)")
            layers = [name for name, geometry in pyogrio.list_layers(content) if geometry]
            about, _, shapes, _ = pyogrio.raw.read(content, layer=_choose(file, layers, wanted), columns=[])
        fields = list(shapely.from_wkb(shapes, on_invalid="fix"))  # which only closes open rings
    except (pyogrio.errors.DataSourceError, pyogrio.errors.DataLayerError, shapely.errors.ShapelyError):
        raise ScenarioError(f"{file.name} is damaged or cut short. Export it again.") from None
    declared = about["crs"]
    return fields, None if not declared or "undefined" in declared[:40].lower() else declared


def _choose(file: DataFile, layers: list[str], wanted: str | None) -> str:
    """The layer that is `wanted`, or else the only one."""
    if not layers:
        raise ScenarioError(f"{file.name} holds no polygon. Export the field's boundary again.")
    if wanted in layers or (wanted is None and len(layers) == 1):
        return wanted or layers[0]
    problem = f"has {len(layers)} layers" if wanted is None else f"has no layer '{wanted}'"
    raise ScenarioError(
        f'{file.name} {problem}. Name one after "#", as in "{file.name}#{layers[0]}". {suggest(wanted or "", layers)}'
    )
