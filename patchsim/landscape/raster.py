"""Rasters as landscapes and as layers: ESRI ASCII grids and GeoTIFF."""

import importlib.util
import math
import re
import warnings
from dataclasses import dataclass, replace
from pathlib import PurePath

import numpy as np

from patchsim.errors import ScenarioError, suggest
from patchsim.extras import require
from patchsim.files.datafile import DataFile
from patchsim.files.text import decode
from patchsim.landscape import projection as systems
from patchsim.landscape.landscape import Grid, Landscape, full_grid

RASTER_SUFFIXES = (".asc", ".tif", ".tiff")
ALIGNMENT = 1e-3  # of a cell

_HEADER_KEYS = (
    *("ncols", "nrows", "xllcorner", "yllcorner", "xllcenter", "yllcenter"),
    *("cellsize", "dx", "dy", "nodata_value"),
)
_HEADER_LINE = re.compile(r"\s*(?!(?:nan?|inf)\b)([a-z_]+)[ \t]+(\S+)[ \t]*(?:\n|$)", re.IGNORECASE)
_REPROJECT = (
    "Reproject it to square, north-up cells in metres: in QGIS, Raster > Projections > Warp, with your UTM zone as "
    "the target."
)


@dataclass(frozen=True)
class _Raster:
    grid: Grid
    values: np.ndarray  # by row from the south and column; NaN where there is no data
    crs: str | None

    @property
    def corners(self) -> tuple[np.ndarray, np.ndarray]:
        grid = self.grid
        x, y = np.array([[0, 1, 0, 1], [0, 0, 1, 1]]) * grid.spacing
        return grid.west + x * grid.columns, grid.south + y * grid.rows


def raster_landscape(file: DataFile, crs: str | None, projection: DataFile | None) -> Landscape:
    """Make a patch of each cell that has data, with that number as the layer `value`."""
    raster = _read(file, projection)
    wkt = _metric_system(file.name, raster, systems.agreed_system(file.name, raster.crs, crs))
    values = raster.values.ravel()
    if np.isnan(values).all():
        raise ScenarioError(f"{file.name} has no data in any cell, so no habitat. Check its no-data value.")
    landscape = full_grid(raster.grid)
    landscape = replace(landscape, layers={**landscape.layers, "value": values}, crs=wkt)
    return landscape.with_zones(("all",), np.where(np.isnan(values), -1, 0))


def raster_layer(file: DataFile, landscape: Landscape, projection: DataFile | None) -> np.ndarray:
    """Return the value of the cell under each patch. On a grid, the raster's cells must be the landscape's."""
    raster = _read(file, projection)
    grid, x, y = raster.grid, landscape.x, landscape.y
    own = systems.agreed_system(file.name, raster.crs, None)
    if not own or systems.is_local(own) or not landscape.crs:
        _metric_system(file.name, raster, own or systems.LOCAL)
    elif own != landscape.crs:
        x, y = systems.transform(x, y, landscape.crs, own)
    across, up = (x - grid.west) / grid.spacing, (y - grid.south) / grid.spacing
    if landscape.grid:
        off_centre = max(np.abs(across % 1 - 0.5).max(), np.abs(up % 1 - 0.5).max())
        if off_centre > ALIGNMENT or abs(grid.spacing / landscape.grid.spacing - 1) > ALIGNMENT:
            moved = np.hypot(x - landscape.x, y - landscape.y).max() > ALIGNMENT * landscape.grid.spacing
            raise ScenarioError(
                f"{file.name} does not line up with the landscape. It has {_describe(grid)}"
                f"{', in another coordinate system' if moved else ''}; the landscape has {_describe(landscape.grid)}. "
                f"Cells must coincide to {ALIGNMENT:g} of their width. Resample it to the landscape's cells "
                "(in QGIS, Align Rasters)."
            )
    outside = (across < 0) | (across > grid.columns) | (up < 0) | (up > grid.rows)
    if outside.any():
        raise ScenarioError(
            f"{file.name} does not reach {_first(outside, landscape)}. It has {_describe(grid)}. "
            "Use a raster that covers the whole landscape, in the same coordinates."
        )
    # A point on the north or east edge belongs to the last cell.
    row, column = np.minimum(up.astype(int), grid.rows - 1), np.minimum(across.astype(int), grid.columns - 1)
    values = raster.values[row, column]
    if (missing := np.isnan(values)).any():
        first = missing.argmax()
        raise ScenarioError(
            f"{file.name} has no data in row {grid.rows - row[first]} from the top, column {column[first] + 1}, under "
            f"{_first(missing, landscape)}. Fill such cells, or leave them out of the landscape."
        )
    return values


def _first(wrong: np.ndarray, landscape: Landscape) -> str:
    others = int(wrong.sum()) - 1
    return landscape.describe_patch(int(wrong.argmax())) + (f" and {others:,} more" if others else "")


def _describe(grid: Grid) -> str:
    return (
        f"{grid.columns} x {grid.rows} cells of {grid.spacing:.10g} from the south-west corner "
        f"({grid.west:.12g}, {grid.south:.12g})"
    )


def _metric_system(name: str, raster: _Raster, crs: str | None) -> str | None:
    """Return the system as WKT, having made sure that the cells are measured in true metres."""
    grid = raster.grid
    if crs is None:
        at_origin = max(abs(grid.west), abs(grid.south)) <= grid.spacing
        if grid.spacing <= 1 and not at_origin and systems.could_be_degrees(*raster.corners):
            raise ScenarioError(
                f"{name} names no coordinate system and may be in degrees: it has {_describe(grid)}. If these are "
                f'metres, set landscape.crs = "local". If they are degrees: {_REPROJECT}'
            )
        return None
    if systems.is_local(crs):
        return None
    if importlib.util.find_spec("pyproj") is None and _is_plainly_metric(crs):
        return crs
    system = systems.coordinate_system(crs)
    if system.is_geographic:
        raise ScenarioError(f"{name} has cells in degrees ({system.name}). {_REPROJECT}")
    if (error := systems.distortion(*raster.corners, crs)) > systems.MOST_DISTORTION:
        raise ScenarioError(
            f"{name} is in {system.name}, whose unit ({system.axis_info[0].unit_name}) differs there by {error:.0%} "
            f"from a metre on the ground. {_REPROJECT}"
        )
    return system.to_wkt()


def _is_plainly_metric(wkt: str) -> bool:
    """Recognise the usual .prj files (UTM and national grids) without a library."""
    pattern = r'PROJCS\[.*PROJECTION\["(Transverse_Mercator|Lambert_|Albers).*UNIT\["Met(er|re)",\s*1(\.0*)?[],]'
    return re.match(pattern, wkt, re.IGNORECASE | re.DOTALL) is not None


def _read(file: DataFile, projection: DataFile | None) -> _Raster:
    # By content, so that GDAL is only ever shown a TIFF.
    if file.content[:4] in (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+"):
        raster = _read_geotiff(file)
    elif PurePath(file.name).suffix.lower() in (".tif", ".tiff"):
        raise ScenarioError(f"{file.name} is not a TIFF file. Export it again as GeoTIFF.")
    else:
        raster = _read_ascii(file)
    if (infinite := np.argwhere(np.isinf(raster.values[::-1]))).size:
        row, column = infinite[0] + 1
        raise ScenarioError(f"{file.name}, row {row} from the top, column {column} is infinite. Make it no-data.")
    if raster.crs is None and projection:
        return replace(raster, crs=decode(projection.content, projection.name).strip() or None)
    return raster


def _grid(name: str, columns: int, rows: int, width: float, height: float, west: float, south: float) -> Grid:
    if not (width > 0 and height > 0 and math.isfinite(width + height + west + south)):
        raise ScenarioError(f"{name} needs a positive cell size and a finite corner. Correct its header.")
    if abs(width - height) * rows > ALIGNMENT * width:
        raise ScenarioError(f"{name} has cells of {width:.10g} by {height:.10g}, which are not square. {_REPROJECT}")
    try:
        return Grid(columns, rows, width, west, south)
    except ScenarioError as error:
        raise ScenarioError(f"{name}: {error}") from None


def _read_ascii(file: DataFile) -> _Raster:
    name, text = file.name, decode(file.content, file.name)
    if file.part not in (None, "1"):
        raise ScenarioError(f"{name} has a single band. Leave out '#{file.part}'.")
    header: dict[str, float] = {}
    start = 0
    while line := _HEADER_LINE.match(text, start):
        key, start = line[1].lower(), line.end()
        if key not in _HEADER_KEYS:
            raise ScenarioError(f"{name}: '{line[1]}' is not in an ESRI ASCII header. {suggest(key, _HEADER_KEYS)}")
        if key in header:
            raise ScenarioError(f"{name} gives {key} twice. Remove one.")
        header[key] = _number(line[2], f"{name}, {key}")

    def entry(*keys: str) -> float:
        if len(found := [header[key] for key in keys if key in header]) != 1:
            raise ScenarioError(
                f"{name} is not an ESRI ASCII grid: its header needs one line for {' or '.join(keys)}. "
                "It must start with ncols, nrows, xllcorner, yllcorner and cellsize, each followed by a number."
            )
        return found[0]

    columns, rows = entry("ncols"), entry("nrows")
    if not (columns.is_integer() and rows.is_integer() and min(columns, rows) >= 1):
        raise ScenarioError(f"{name}: ncols is {columns:g} and nrows {rows:g}. Both must be whole numbers from 1.")
    width, height = entry("cellsize", "dx"), entry("cellsize", "dy")
    west = entry("xllcorner", "xllcenter") - width / 2 * ("xllcenter" in header)
    south = entry("yllcorner", "yllcenter") - height / 2 * ("yllcenter" in header)
    grid = _grid(name, int(columns), int(rows), width, height, west, south)

    values = _ascii_cells(name, text, start, grid)
    no_data = header.get("nodata_value", -9999.0)  # the format's default
    # The lowest 32-bit number is a common marker, printed with different digits in the header and the cells.
    values[np.isclose(values, no_data, rtol=1e-5 if abs(no_data) > 1e30 else 0, atol=0)] = np.nan
    return _Raster(grid, values.reshape(grid.rows, grid.columns)[::-1], None)


def _ascii_cells(name: str, text: str, start: int, grid: Grid) -> np.ndarray:
    lines = [np.empty(0)]
    for number, line in enumerate(text[start:].split("\n"), text.count("\n", 0, start) + 1):
        words = line.split()
        try:
            lines.append(np.array(words, float))
        except ValueError:
            places = (f"{name}, line {number}, value {index + 1}" for index in range(len(words)))
            lines.append(np.array(list(map(_number, words, places))))
    values = np.concatenate(lines)
    widths = [line.size for line in lines if line.size]
    # Rows may be wrapped over lines, but this shape means that the header is the wrong way round.
    swapped = grid.rows != grid.columns and min(grid.rows, grid.columns) > 1 and widths == [grid.rows] * grid.columns
    if values.size != grid.columns * grid.rows or swapped:
        raise ScenarioError(
            f"{name} has {values.size:,} values on {len(widths):,} lines, but its header promises {grid.rows:,} rows "
            f"of {grid.columns:,}. Correct ncols and nrows, or export the file again."
        )
    return values


def _number(word: str, place: str) -> float:
    """Read a number that may have a decimal comma, as ArcGIS writes in much of Europe."""
    if re.fullmatch(r"[+-]?[1-9]\d{0,2},\d{3}", word):
        raise ScenarioError(f"{place}: the comma in '{word}' may mark decimals or thousands. Use decimal points.")
    try:
        return math.nan if word == "NA" else float(word.replace(",", "."))
    except ValueError:
        raise ScenarioError(f"{place}: '{word[:40]}' is not a number. Write a number or the no-data value.") from None


def _read_geotiff(file: DataFile) -> _Raster:
    rasterio = require("rasterio", "gis", f"Reading {file.name}")
    try:
        with warnings.catch_warnings(), rasterio.MemoryFile(file.content) as memory:
            warnings.simplefilter("ignore", rasterio.errors.NotGeoreferencedWarning)
            with memory.open(driver="GTiff") as source:
                place, rows, columns = source.transform, source.height, source.width
                if place.is_identity:
                    raise ScenarioError(f"{file.name} is a picture with no position or scale. Export it as GeoTIFF.")
                if abs(place.b) * rows + abs(place.d) * columns > ALIGNMENT * abs(place.a) or place.a < 0:
                    raise ScenarioError(f"{file.name} is rotated or mirrored. {_REPROJECT}")
                south = min(place.f, place.f + place.e * rows)
                grid = _grid(file.name, columns, rows, place.a, abs(place.e), place.c, south)
                band = _band(file, source.descriptions, [colour.name for colour in source.colorinterp])
                values = source.read(band + 1, masked=True)
                if values.dtype.kind == "c":
                    raise ScenarioError(f"{file.name} holds complex numbers. Export it with real ones.")
                values = values.astype(float).filled(np.nan) * source.scales[band] + source.offsets[band]
                crs = source.crs.to_wkt() if source.crs else None
    except rasterio.errors.RasterioError:
        raise ScenarioError(f"{file.name} is damaged or cut short. Export it again as GeoTIFF.") from None
    return _Raster(grid, values[::-1] if place.e < 0 else values, crs)


def _band(file: DataFile, descriptions: tuple[str | None, ...], colours: list[str]) -> int:
    numbers = [str(index + 1) for index in range(len(descriptions))]
    if file.part is None and len(colours) - colours[1:].count("alpha") == 1:
        return 0
    for labels in (numbers, descriptions):
        if file.part is not None and file.part in labels:
            return labels.index(file.part)
    problem = f"has {len(numbers)} bands" if file.part is None else f"has no band '{file.part}'"
    choices = suggest(file.part or "", [*filter(None, descriptions), *numbers])
    raise ScenarioError(f'{file.name} {problem}. Name one after "#", as in "{file.name}#1". {choices}')
