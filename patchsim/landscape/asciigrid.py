"""Reading ESRI ASCII grids."""

import re

import numpy as np

from patchsim.errors import ScenarioError, suggest
from patchsim.files.datafile import DataFile
from patchsim.files.text import decode
from patchsim.landscape.cells import ALIGNMENT, Cells
from patchsim.landscape.sidefiles import Auxiliary, number
from patchsim.landscape.stored import StoredBand, checked_cells, is_no_data
from patchsim.remarks import warn

_HEADER_KEYS = (
    *("ncols", "nrows", "xllcorner", "yllcorner", "xllcenter", "yllcenter"),
    *("cellsize", "dx", "dy", "nodata_value"),
)
_HEADER_LINE = re.compile(r"\s*(?!(?:nan?|inf)\b)([a-z_]+)[ \t]+(\S+)[ \t]*(?:\n|$)", re.IGNORECASE)


def read_ascii(file: DataFile, auxiliary: Auxiliary) -> StoredBand:
    """An ESRI ASCII grid: a header of names and numbers, then the cells row by row from the north."""
    name, text = file.name, decode(file.content, file.name)
    if file.part not in (None, "1"):
        raise ScenarioError(f"{name} has a single band. Leave out '#{file.part}'.")
    header: dict[str, float] = {}
    start = 0
    line = _HEADER_LINE.match(text)
    while line:
        key, start = line[1].lower(), line.end()
        if key not in _HEADER_KEYS:
            raise ScenarioError(f"{name}: '{line[1]}' is not in an ESRI ASCII header. {suggest(key, _HEADER_KEYS)}")
        if key in header:
            raise ScenarioError(f"{name} gives {key} twice. Remove one.")
        header[key] = number(line[2], f"{name}, {key}")
        line = _HEADER_LINE.match(text, start)

    def entry(*keys: str) -> float:
        found = [header[key] for key in keys if key in header]
        if len(found) != 1:
            raise ScenarioError(
                f"{name} is not an ESRI ASCII grid: its header needs one line for {' or '.join(keys)}. "
                "It must start with ncols, nrows, xllcorner, yllcorner and cellsize, each followed by a number."
            )
        return found[0]

    columns, rows = entry("ncols"), entry("nrows")
    if not (columns.is_integer() and rows.is_integer() and min(columns, rows) >= 1):
        raise ScenarioError(f"{name}: ncols is {columns:g} and nrows {rows:g}. Both must be whole numbers from 1.")
    width, height = entry("cellsize", "dx"), entry("cellsize", "dy")
    west, south = entry("xllcorner", "xllcenter"), entry("yllcorner", "yllcenter")
    if "xllcenter" in header:
        west -= width / 2
    if "yllcenter" in header:
        south -= height / 2
    cells = checked_cells(name, int(columns), int(rows), width, height, west, south)
    numbers = _ascii_cells(name, text, start, cells).reshape(cells.rows, cells.columns)

    band = auxiliary.band(0)
    absent = is_no_data(numbers, header.get("nodata_value", -9999.0))  # the format's default
    also_absent = is_no_data(numbers, band.no_data) & ~absent
    place = (west, width, 0, south + rows * height, 0, -height)
    moved = auxiliary.place and not np.allclose(auxiliary.place, place, rtol=0, atol=ALIGNMENT * width)
    if "nodata_value" not in header:
        absent |= also_absent
    if moved or (also_absent & ~absent).any():
        warn(
            f"{auxiliary.name} gives another {'position' if moved else 'no-data value'} than the header of {name}, "
            "which is used, as in GDAL. Correct the header, or delete the side file."
        )
    return StoredBand(cells, numbers, absent, True, band.scaling)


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
