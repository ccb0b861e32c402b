"""What the readers of both raster formats return, and the checks that they share."""

import math
from dataclasses import dataclass

import numpy as np

from patchsim.errors import ScenarioError
from patchsim.files.missing import HUGE
from patchsim.landscape.cells import Cells
from patchsim.landscape.landscape import Grid

REPROJECT = (
    "Reproject it to north-up cells in metres: in QGIS, Raster > Projections > Warp, with your UTM zone as the target."
)


@dataclass(frozen=True)
class StoredBand:
    """A band as its format holds it."""

    cells: Cells
    numbers: np.ndarray  # by row and column
    absent: np.ndarray  # whether each has no data
    from_north: bool
    scaling: tuple[float, float] | None
    crs: str | None = None
    band: int = 0


def checked_cells(name: str, columns: int, rows: int, width: float, height: float, west: float, south: float) -> Cells:
    if not (width > 0 and height > 0 and math.isfinite(width + height + west + south)):
        raise ScenarioError(f"{name} needs a positive cell size and a finite corner. Correct its header.")
    try:
        Grid(columns, rows, width)  # refuses too many cells before they are read
    except ScenarioError as error:
        raise ScenarioError(f"{name}: {error}") from None
    return Cells(columns, rows, width, height, west, south)


def is_no_data(numbers: np.ndarray, no_data: float | None) -> np.ndarray:
    """Allow for a no-data value that was printed with other digits than the cells, or with another precision."""
    if no_data is None or math.isnan(no_data):
        return np.zeros(numbers.shape, bool)
    if numbers.dtype.kind != "f":
        return numbers == no_data
    if abs(no_data) >= HUGE:
        return numbers >= HUGE if no_data > 0 else numbers <= -HUGE
    margin = 2e-7 * abs(no_data)
    return (numbers >= no_data - margin) & (numbers <= no_data + margin)
