"""Reading ESRI ASCII grids and GeoTIFF, with their side files."""

import math
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import PurePath
from typing import Any

import numpy as np

from patchsim.errors import ScenarioError, suggest
from patchsim.extras import require
from patchsim.files.datafile import WORLD_FILES, DataFile
from patchsim.files.decimals import as_decimals, rescale
from patchsim.files.missing import HUGE, missing_codes
from patchsim.files.text import decode
from patchsim.landscape import projection
from patchsim.landscape.cells import ALIGNMENT, Cells
from patchsim.landscape.landscape import Grid
from patchsim.landscape.sidefiles import Auxiliary, Geotransform, number, read_auxiliary, read_world_file
from patchsim.remarks import note, warn

_HEADER_KEYS = (
    *("ncols", "nrows", "xllcorner", "yllcorner", "xllcenter", "yllcenter"),
    *("cellsize", "dx", "dy", "nodata_value"),
)
_HEADER_LINE = re.compile(r"\s*(?!(?:nan?|inf)\b)([a-z_]+)[ \t]+(\S+)[ \t]*(?:\n|$)", re.IGNORECASE)
REPROJECT = (
    "Reproject it to north-up cells in metres: in QGIS, Raster > Projections > Warp, with your UTM zone as the target."
)


@dataclass(frozen=True)
class Raster:
    """One band. Its arrays are flat, and run row by row from the south."""

    name: str
    cells: Cells  # in the file's own coordinates
    crs: str | None
    crs_hint: str | None  # the side file that gave `crs`, if it is one that landscape.crs may overrule
    values: np.ndarray  # NaN where there is no data
    stored: np.ndarray  # before any scale and offset
    coded: np.ndarray  # whether a value looks like a code for "no data" that the file does not declare

    def describe_cell(self, index: int) -> str:
        row, column = divmod(int(index), self.cells.columns)
        return f"row {self.cells.rows - row} from the top, column {column + 1}"


@dataclass(frozen=True)
class _Stored:
    """A band as its format holds it."""

    cells: Cells
    numbers: np.ndarray  # by row and column
    absent: np.ndarray  # whether each has no data
    from_north: bool
    scaling: tuple[float, float] | None
    crs: str | None = None
    band: int = 0


def read_raster(file: DataFile) -> Raster:
    """Read an ESRI ASCII grid or a GeoTIFF, with its side files."""
    auxiliary = read_auxiliary(file)
    is_tiff = _is_tiff(file) or PurePath(file.name).suffix.lower() in (".tif", ".tiff")
    stored = _read_geotiff(file, auxiliary) if is_tiff else _read_ascii(file, auxiliary)
    absent = stored.absent | np.isnan(stored.numbers) | _masked(file, stored)
    numbers, absent = (each[:: -1 if stored.from_north else 1].ravel() for each in (stored.numbers, absent))
    values = as_decimals(np.where(absent, 0, numbers))
    values[absent] = np.nan
    coded = _coded(values)
    if stored.scaling not in (None, (1, 0)):
        values = rescale(values, *stored.scaling)
        note("{}: each number is multiplied by {:.7g}, and {:.7g} is added.".format(file.name, *stored.scaling))
    raster = Raster(file.name, stored.cells, *_system(file, stored.crs, auxiliary, is_tiff), values, numbers, coded)
    if (infinite := np.isinf(values)).any():
        raise ScenarioError(f"{file.name}, {raster.describe_cell(infinite.argmax())} is infinite. Make it no-data.")
    if file.companions:
        note(f"{file.name} is read with {', '.join(PurePath(each.name).name for each in file.companions)}.")
    if absent.any():
        note(f"{file.name} has no data in {absent.sum():,} of its {absent.size:,} cells.")
    return raster


def _system(file: DataFile, own: str | None, auxiliary: Auxiliary, is_tiff: bool) -> tuple[str | None, str | None]:
    """The coordinate system and its `crs_hint`. A format's usual place for it comes first, as in GDAL."""
    prj = file.companion(".prj")
    if not is_tiff and prj and (crs := projection.read_prj(prj)):
        return crs, None
    if auxiliary.crs and not (projection.can_convert() or projection.is_local(auxiliary.crs)):
        if not projection.is_plainly_metric(auxiliary.crs):
            warn(
                f"{auxiliary.name} names a coordinate system, but {file.name} is taken to be in plain metres. To use "
                'that system, run in your clone of patchsim: python -m pip install ".[gis]"'
            )
    elif auxiliary.crs and (crs := projection.read_prj(DataFile(auxiliary.name, auxiliary.crs.encode()))):
        return crs, auxiliary.name
    if is_tiff and prj and not own:
        return projection.read_prj(prj), prj.name
    return own, None


def _is_no_data(numbers: np.ndarray, no_data: float | None) -> np.ndarray:
    """Allow for a no-data value that was printed with other digits than the cells, or with another precision."""
    if no_data is None or math.isnan(no_data):
        return np.zeros(numbers.shape, bool)
    if numbers.dtype.kind != "f":
        return numbers == no_data
    if abs(no_data) >= HUGE:
        return numbers >= HUGE if no_data > 0 else numbers <= -HUGE
    margin = 2e-7 * abs(no_data)
    return (numbers >= no_data - margin) & (numbers <= no_data + margin)


def _coded(values: np.ndarray) -> np.ndarray:
    """Mark the usual codes, and the last value of a byte among classes or percentages."""
    coded = missing_codes(values)
    for code in (255, -128):
        if (found := values == code).any() and 0 < np.nanmax(np.abs(values[~found & ~coded]), initial=0) <= 100:
            coded |= found
    return coded


def _masked(file: DataFile, stored: _Stored) -> np.ndarray | bool:
    """Where a .msk file says that there is no data."""
    if (mask := file.companion(".msk")) is None:
        return False
    try:
        with _open_tiff(mask) as source:
            if source.shape == stored.numbers.shape:
                return source.read(min(stored.band + 1, source.count)) == 0
        problem = "It has another size. Delete it, or export the raster again."
    except ScenarioError as error:
        problem = str(error)
    warn(f"{mask.name} is not used, so cells that it hides in {file.name} count as data. {problem}")
    return False


def _cells(name: str, columns: int, rows: int, width: float, height: float, west: float, south: float) -> Cells:
    if not (width > 0 and height > 0 and math.isfinite(width + height + west + south)):
        raise ScenarioError(f"{name} needs a positive cell size and a finite corner. Correct its header.")
    try:
        Grid(columns, rows, width)  # refuses too many cells before they are read
    except ScenarioError as error:
        raise ScenarioError(f"{name}: {error}") from None
    return Cells(columns, rows, width, height, west, south)


def _read_ascii(file: DataFile, auxiliary: Auxiliary) -> _Stored:
    """An ESRI ASCII grid: a header of names and numbers, then the cells row by row from the north."""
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
        header[key] = number(line[2], f"{name}, {key}")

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
    cells = _cells(name, int(columns), int(rows), width, height, west, south)
    numbers = _ascii_cells(name, text, start, cells).reshape(cells.rows, cells.columns)

    band = auxiliary.band(0)
    absent = _is_no_data(numbers, header.get("nodata_value", -9999.0))  # the format's default
    also_absent = _is_no_data(numbers, band.no_data) & ~absent
    place = (west, width, 0, south + rows * height, 0, -height)
    moved = auxiliary.place and not np.allclose(auxiliary.place, place, rtol=0, atol=ALIGNMENT * width)
    if "nodata_value" not in header:
        absent |= also_absent
    if moved or (also_absent & ~absent).any():
        warn(
            f"{auxiliary.name} gives another {'position' if moved else 'no-data value'} than the header of {name}, "
            "which is used, as in GDAL. Correct the header, or delete the side file."
        )
    return _Stored(cells, numbers, absent, True, band.scaling)


def _ascii_cells(name: str, text: str, start: int, cells: Cells) -> np.ndarray:
    """The numbers after the header, as one flat array. Rows may be wrapped over several lines."""
    lines = [np.empty(0)]
    for line_number, line in enumerate(text[start:].split("\n"), text.count("\n", 0, start) + 1):
        words = line.split()
        try:
            lines.append(np.array(words, float))
        except ValueError:
            places = (f"{name}, line {line_number}, value {index + 1}" for index in range(len(words)))
            lines.append(np.array(list(map(number, words, places))))
    values = np.concatenate(lines)
    widths = [line.size for line in lines if line.size]
    # Rows may be wrapped over lines, but this shape means that the header is the wrong way round.
    swapped = (
        cells.rows != cells.columns and min(cells.rows, cells.columns) > 1 and widths == [cells.rows] * cells.columns
    )
    if values.size != cells.columns * cells.rows or swapped:
        raise ScenarioError(
            f"{name} has {values.size:,} values on {len(widths):,} lines, but its header promises {cells.rows:,} rows "
            f"of {cells.columns:,}. Correct ncols and nrows, or export the file again."
        )
    return values


def _is_tiff(file: DataFile) -> bool:
    return file.content[:4] in (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")


@contextmanager
def _open_tiff(file: DataFile) -> Iterator[Any]:
    """Show GDAL one TIFF, alone in memory, so that it opens no other format, file or address."""
    if not _is_tiff(file):
        raise ScenarioError(f"{file.name} is not a TIFF file. Export it again as GeoTIFF.")
    rasterio = require("rasterio", "gis", f"Reading {file.name}")
    try:
        with warnings.catch_warnings(), rasterio.MemoryFile(file.content) as memory:
            warnings.simplefilter("ignore", rasterio.errors.NotGeoreferencedWarning)
            with memory.open(driver="GTiff") as source:
                yield source
    except rasterio.errors.RasterioError:
        raise ScenarioError(f"{file.name} is damaged or cut short. Export it again as GeoTIFF.") from None


def _read_geotiff(file: DataFile, auxiliary: Auxiliary) -> _Stored:
    """One band of a TIFF, through GDAL, which is shown the bytes and no path."""
    with _open_tiff(file) as source:
        rows, columns = source.shape
        west, width, x_by_row, edge, y_by_column, step = _place(file, source, auxiliary)
        if abs(x_by_row) * rows + abs(y_by_column) * columns > ALIGNMENT * abs(width) or width < 0:
            raise ScenarioError(f"{file.name} is rotated or mirrored. {REPROJECT}")
        cells = _cells(file.name, columns, rows, width, abs(step), west, min(edge, edge + step * rows))
        names = tuple(auxiliary.band(index).name or name for index, name in enumerate(source.descriptions))
        index = _band(file, [source.descriptions, names], [colour.name for colour in source.colorinterp])
        numbers, band = source.read(index + 1), auxiliary.band(index)
        if numbers.dtype.kind == "c":
            raise ScenarioError(f"{file.name} holds complex numbers. Export it with real ones.")
        absent = _is_no_data(numbers, band.no_data if band.no_data is not None else source.nodatavals[index])
        # GDAL's mask is an alpha band, a mask inside the file, or else the no-data value that a side file overrules.
        if band.no_data is None or "nodata" not in (flag.name for flag in source.mask_flag_enums[index]):
            absent |= source.read_masks(index + 1) == 0
        scaling = band.scaling or (source.scales[index], source.offsets[index])
        return _Stored(cells, numbers, absent, step < 0, scaling, source.crs.to_wkt() if source.crs else None, index)


def _place(file: DataFile, source: Any, auxiliary: Auxiliary) -> Geotransform:
    """Look where GDAL looks, in its order."""
    if auxiliary.place:
        return auxiliary.place
    if not source.transform.is_identity:
        return source.transform.to_gdal()
    if world := file.companion(*WORLD_FILES):
        return read_world_file(world)
    raise ScenarioError(
        f"{file.name} is a picture with no position or scale. Export it as GeoTIFF, or put its world file "
        f"({PurePath(file.name).stem}.tfw) beside it."
    )


def _band(file: DataFile, namings: list[tuple[str | None, ...]], colours: list[str]) -> int:
    """The index of the band that is named after "#", or else of the only one."""
    numbers = [str(index + 1) for index in range(len(colours))]
    if file.part is None and len(colours) - colours[1:].count("alpha") == 1:
        return 0
    for labels in (numbers, *namings):
        if file.part is not None and file.part in labels:
            return labels.index(file.part)
    problem = f"has {len(numbers)} bands" if file.part is None else f"has no band '{file.part}'"
    choices = suggest(file.part or "", [*filter(None, namings[-1]), *numbers])
    raise ScenarioError(f'{file.name} {problem}. Name one after "#", as in "{file.name}#1". {choices}')
