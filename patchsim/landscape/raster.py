"""Rasters as landscapes and as layers."""

from dataclasses import astuple, replace

import numpy as np

from patchsim.errors import ScenarioError
from patchsim.files.datafile import DataFile
from patchsim.files.missing import HUGE, warn_of_missing_code
from patchsim.landscape import projection
from patchsim.landscape.cells import ALIGNMENT, Cells
from patchsim.landscape.landscape import Grid, Landscape, full_grid
from patchsim.landscape.rasterfile import Raster, read_raster
from patchsim.landscape.stored import REPROJECT
from patchsim.remarks import note, unremarked, warn

RASTER_SUFFIXES = (".asc", ".tif", ".tiff")
_LOOSE_ALIGNMENT = 0.05  # of a cell, where cells were moved to make them square
_DECLARE = (
    "If it means no data, declare it: as NODATA_value in an .asc file's header, or in QGIS with Raster > Conversion > "
    "Translate."
)


def raster_landscape(file: DataFile, crs: str | None) -> Landscape:
    """Make a patch of each cell that has data, with that number as the layer `value`. Oblong cells give several."""
    raster = read_raster(file)
    system = _agreed_system(raster, crs)
    unit, wkt = _true_metres(raster, system)
    cells, values = raster.cells.scaled(unit), raster.values
    # Unlike -9999, such a number cannot be a measurement.
    huge = raster.coded & (np.abs(raster.stored) >= HUGE)
    if huge.any():
        values = np.where(huge, np.nan, values)
        warn(
            f"{file.name}, {raster.describe_cell(huge.argmax())}: {raster.stored[huge.argmax()]:.8g} is taken for no "
            f"data, so such cells ({huge.sum():,}) are not habitat. {_DECLARE}"
        )
    _warn_of_codes(raster, np.flatnonzero(raster.coded & ~huge))
    if np.isnan(values).all():
        raise ScenarioError(f"{file.name} has no data in any cell, so no habitat. Check its no-data value.")
    landscape = full_grid(_squares(file.name, cells))
    if not cells.are_square:
        values = values[cells.index(landscape.x, landscape.y)]
        landscape = replace(landscape, source_cells=astuple(cells))
    landscape = replace(landscape, layers={**landscape.layers, "value": values}, crs=wkt, source_unit=unit)
    return landscape.with_zones(("all",), np.where(np.isnan(values), -1, 0))


def raster_layer(file: DataFile, landscape: Landscape) -> np.ndarray:
    """Return the value of the cell under each patch. On a grid, the raster's cells must be the landscape's."""
    raster = read_raster(file)
    try:
        index = _cells_under(raster, landscape)
    except ScenarioError as error:
        if not projection.is_local(raster.crs) or projection.metres_per_unit(raster.crs) == landscape.source_unit:
            raise
        try:
            index = _cells_under(replace(raster, crs=None), landscape)
        except ScenarioError:
            raise error from None
        warn(
            f"{file.name} names another unit of length than the landscape's, but fits only if they are the same, and "
            "is read so. Check the unit of the landscape's coordinates, and state it in landscape.crs.",
            projection.UNIT_IN_DOUBT,
        )
    values = raster.values[index]
    missing = np.isnan(values)
    if missing.any():
        raise ScenarioError(
            f"{file.name} has no data in {raster.describe_cell(index[missing.argmax()])}, under "
            f"{_first(missing, landscape)}. Fill such cells, or leave them out of the landscape."
        )
    _warn_of_codes(raster, np.unique(index[raster.coded[index]]))
    return values


def raster_layer_at(file: DataFile, x: np.ndarray, y: np.ndarray, crs: str | None, unit: float = 1.0) -> np.ndarray:
    """Return the value under each point: NaN where the raster has no data, or a code for none, or does not reach.

    `x` and `y` are in metres, in the landscape's system `crs`. `unit` is the landscape's `source_unit`.
    """
    with unremarked():
        raster = read_raster(file)
        cells, system = _in_metres(raster, crs, unit)
    index = cells.index(*_converted(np.asarray(x, float), np.asarray(y, float), crs, system))
    return np.where((index < 0) | raster.coded[index], np.nan, raster.values[index])


def _in_metres(raster: Raster, crs: str | None, unit: float) -> tuple[Cells, str | None]:
    """A layer's cells, in metres unless they are in degrees, and their system if it is not the landscape's."""
    if raster.crs is None:
        return raster.cells.scaled(unit), None
    if crs is None or projection.is_local(raster.crs):
        return raster.cells.scaled(_true_metres(raster, raster.crs)[0]), None
    if raster.crs == crs:
        return raster.cells, None
    own_unit, system = projection.metres_per_unit(raster.crs), projection.in_metres(raster.crs)
    projection.note_unit(raster.name, raster.crs)
    return raster.cells.scaled(own_unit), None if system == crs else system


def _converted(x: np.ndarray, y: np.ndarray, crs: str | None, system: str | None) -> tuple[np.ndarray, np.ndarray]:
    return projection.transform(x, y, crs, system, strict=False) if crs and system else (x, y)


def _cells_under(raster: Raster, landscape: Landscape) -> np.ndarray:
    """The index of the raster's cell under each patch."""
    cells, system = _in_metres(raster, landscape.crs, landscape.source_unit)
    x, y = _converted(landscape.x, landscape.y, landscape.crs, system)
    grid = landscape.grid
    if grid and not _lines_up(cells, system, x, y, landscape, grid):
        moved = np.hypot(x - landscape.x, y - landscape.y).max() > ALIGNMENT * grid.spacing
        own = Cells(*landscape.source_cells) if landscape.source_cells else Cells.of(grid)
        raise ScenarioError(
            f"{raster.name} does not line up with the landscape. It has {cells}"
            f"{', in another coordinate system' if moved else ''}; the landscape has {own}. "
            f"Cells must coincide to {ALIGNMENT:g} of their width. Resample it to the landscape's cells "
            "(in QGIS, Align Rasters)."
        )
    index = cells.index(x, y)
    if (index < 0).any():
        raise ScenarioError(
            f"{raster.name} does not reach {_first(index < 0, landscape)}. It has {cells}. "
            "Use a raster that covers the whole landscape, in the same coordinates."
        )
    return index


def _lines_up(cells: Cells, system: str | None, x: np.ndarray, y: np.ndarray, landscape: Landscape, grid: Grid) -> bool:
    """Whether a layer has the cells that the landscape was made from, or gives the same squares.

    `x` and `y` are the patches in the layer's `system`.
    """
    if landscape.source_cells:
        source = Cells(*landscape.source_cells)
        centres = source.position(*(np.floor(steps) + 0.5 for steps in source.steps(landscape.x, landscape.y)))
        if _coincide(cells, source, *_converted(*centres, landscape.crs, system), ALIGNMENT):
            return True
    tolerance = ALIGNMENT if cells.are_square and not landscape.source_cells else _LOOSE_ALIGNMENT
    return _coincide(Cells.of(cells.squares()), Cells.of(grid), x, y, tolerance)


def _coincide(cells: Cells, other: Cells, x: np.ndarray, y: np.ndarray, tolerance: float) -> bool:
    """Whether the two are of one size, and the points, which are centres of `other`, are centres of `cells`."""
    stretch = max(abs(cells.width / other.width - 1), abs(cells.height / other.height - 1))
    return stretch <= tolerance and all(np.abs(steps % 1 - 0.5).max() <= tolerance for steps in cells.steps(x, y))


def _first(wrong: np.ndarray, landscape: Landscape) -> str:
    others = int(wrong.sum()) - 1
    return landscape.describe_patch(int(wrong.argmax())) + (f" and {others:,} more" if others else "")


def _warn_of_codes(raster: Raster, index: np.ndarray) -> None:
    if index.size:
        place = f"{raster.name}, {raster.describe_cell(index[0])}"
        warn_of_missing_code(place, float(raster.stored[index[0]]), index.size, _DECLARE)


def _squares(name: str, cells: Cells) -> Grid:
    """The grid of patches, having told the user how it differs from the cells, which are in metres."""
    described = f"{name} has cells of {cells.width:.6g} by {cells.height:.6g} m"
    try:
        grid = cells.squares()
    except ScenarioError as error:
        raise ScenarioError(f"{described}, to be split into squares, but {error}") from None
    if grid.columns % cells.columns or grid.rows % cells.rows:
        warn(
            f"{described}, which do not split evenly into squares. Each patch of {grid.spacing:.6g} m takes the cell "
            "under its centre, so some cells count for more than others. To choose for yourself, resample it to "
            "square cells: in QGIS, Raster > Projections > Warp."
        )
    elif not cells.are_square:
        shift = np.hypot(grid.west - cells.west, grid.south - cells.south)
        note(
            f"{described}. Each becomes {grid.columns // cells.columns} x {grid.rows // cells.rows} square patches of "
            f"{grid.spacing:.6g} m, with the same area"
            + (f", moved by {shift:.2g} m at most." if shift > 1e-6 else ".")
        )
    return grid


def _agreed_system(raster: Raster, crs: str | None) -> str | None:
    """The raster's coordinate system. The scenario's wins over a side file's, with a warning."""
    try:
        return projection.agreed_system(raster.name, raster.crs, crs)
    except ScenarioError:
        if not raster.crs_hint:
            raise
    warn(
        f"{raster.crs_hint} names another coordinate system than landscape.crs, which is used. Leave out "
        "landscape.crs, or delete that side file."
    )
    return crs


def _true_metres(raster: Raster, crs: str | None) -> tuple[float, str | None]:
    """Return the metres in a unit of `crs`, and the WKT of that system in metres. Refuse cells of no fixed size."""
    name, cells = raster.name, raster.cells
    if crs is None:
        at_origin = max(abs(cells.west), abs(cells.south)) <= cells.width
        if cells.width <= 1 and not at_origin and projection.could_be_degrees(*cells.corners):
            raise ScenarioError(
                f"{name} names no coordinate system and may be in degrees: it has {cells}. If these are "
                f'metres, set landscape.crs = "local". If they are degrees: {REPROJECT}'
            )
        return 1.0, None
    if not projection.can_convert() and projection.is_plainly_metric(crs):
        return 1.0, crs
    unit = projection.metres_per_unit(crs)
    projection.note_unit(name, crs)
    if projection.is_local(crs):
        return unit, None
    system, wkt = projection.coordinate_system(crs), projection.in_metres(crs)
    if system.is_geographic:
        raise ScenarioError(f"{name} has cells in degrees ({system.name}). {REPROJECT}")
    error = projection.distortion(*cells.scaled(unit).corners, wkt)
    if error > projection.MOST_DISTORTION:
        raise ScenarioError(
            f"{name} is in {system.name}, in which a metre differs there by {error:.0%} from a metre on the ground. "
            f"{REPROJECT}"
        )
    return unit, wkt
