"""What the maps of the figures and of the report share: the grid, the year to show, scales and the zones' names."""

import json
import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import xarray as xr

from patchsim.errors import ScenarioError
from patchsim.landscape.landscape import Grid
from patchsim.numerals import number

NO_POSITIONS = (
    "A map needs the coordinates x and y, and these patches have none. Give landscape.table their positions, or export "
    "the table of patches as CSV."
)
_MOST_NAMES = 12
_LONGEST_NAME = 40
_LOG_RANGE = 1e6


def require_positions(data: xr.Dataset | xr.DataArray) -> None:
    if "x" not in data.coords or "y" not in data.coords:
        raise ScenarioError(NO_POSITIONS)


def lattice(data: xr.Dataset | xr.DataArray) -> Grid | None:
    """Return the grid that the patches lie on, if any.

    The recorded one is used if it fits the patches. Otherwise it is worked out from their columns, rows and centres.
    """
    if not all(name in data.coords and data[name].notnull().all() for name in ("column", "row")):
        return None
    x, y, column, row = (data[name].values for name in ("x", "y", "column", "row"))
    if "grid" in data.attrs:  # but a sweep may vary the grid, and records only one
        grid = Grid(**json.loads(data.attrs["grid"]))
        centres = [grid.west + (column - 0.5) * grid.spacing, grid.south + (row - 0.5) * grid.spacing]
        fits = column.max() <= grid.columns and row.max() <= grid.rows
        if fits and np.allclose(centres, [x, y], rtol=0, atol=1e-3 * grid.spacing):
            return grid
    steps = np.ptp(column) + np.ptp(row)
    spacing = float((np.ptp(x) + np.ptp(y)) / steps if steps else np.sqrt(data["area"].item()))
    west, south = x[0] - (column[0] - 0.5) * spacing, y[0] - (row[0] - 0.5) * spacing
    return Grid(int(column.max()), int(row.max()), spacing, float(west), float(south))


def spaced(count: int, most: int) -> np.ndarray:
    """At most `most` positions at a regular step, with the first and the last."""
    step = max(1, -(-(count - 1) // (most - 1)))
    return np.unique(np.append(np.arange(0, count, step), count - 1))


def most_telling(frames: Iterable[np.ndarray]) -> int:
    """The place of the frame, by (strategy, patch), in which strategies and patches differ most.

    Each of the two standard deviations counts as a share of its own largest. Of equal frames the last is taken, and
    the first, which shows only how the run began, only if no other shows anything.
    """
    spreads = np.nan_to_num([[_spread(frame, 0), _spread(frame, 1)] for frame in frames])
    if spreads[1:].any():
        spreads[0] = 0
    largest = spreads.max(axis=0)
    scores = (spreads / np.where(largest > 0, largest, 1)).sum(axis=1).round(9)
    return int(np.flatnonzero(scores == scores.max())[-1])


def _spread(frame: np.ndarray, axis: int) -> float:
    """Round-off is no difference."""
    spread = float(frame.std(axis=axis).mean())
    return spread if spread > 1e-9 * np.abs(frame).max() else 0.0


def log_bottom(least: float, top: float) -> float:
    """Where a logarithmic colour scale starts: at the `least` positive value, but one to six powers below the top."""
    return min(max(least, top / _LOG_RANGE), top / 10)


def scale_bar(width: float) -> tuple[float, str]:
    """A round length in metres, of at most two fifths of a map's `width`, and its label."""
    power = 10.0 ** math.floor(math.log10(0.4 * width))
    length = max(step * power for step in (1, 2, 5) if step == 1 or step * power <= 0.4 * width)
    return length, f"{number(length / 1000)} km" if length >= 1000 else f"{number(length)} m"


@dataclass(frozen=True)
class ZoneName:
    """A name on a `patch` of its zone. `anchor` is the share of its length that lies before that patch."""

    text: str
    patch: int
    upright: bool
    anchor: float


def zone_names(
    x: np.ndarray, y: np.ndarray, zones: np.ndarray, letter: float, on_grid: bool
) -> tuple[list[ZoneName], str]:
    """Place the names that fit, and say in a sentence if some do not. `letter` is a letter's width, in units of `x`."""
    names, zone = np.unique(zones.astype(str), return_inverse=True)
    if names.size < 2:
        return [], ""
    if names.size > _MOST_NAMES:
        return [], f"The {names.size:,} zones are too many to name."
    placed, points = [], np.column_stack([x, y])
    boxes: list[tuple[np.ndarray, np.ndarray]] = []
    for index in np.argsort(np.bincount(zone), kind="stable"):  # small zones have the fewest places to choose from
        text, members = str(names[index]), np.flatnonzero(zone == index)
        if len(text) > _LONGEST_NAME:
            continue
        own, length = points[members], letter * (len(text) + 1)
        nearest = np.argsort(np.hypot(*(own - own.mean(axis=0)).T), kind="stable")
        for member in nearest[spaced(nearest.size, 12)]:
            point = own[member]
            apart = np.abs(own - point).max(axis=1)
            wide, tall = np.ptp(own[apart <= max(length, np.sort(apart)[:3].max())], axis=0)
            way = int(on_grid and tall > 2 * wide)
            before, after = point[way] - points[:, way].min(), points[:, way].max() - point[way]
            anchor = 0.5 if min(before, after) > length / 3 or before == after else float(before > after)
            size = np.roll([length, 2.4 * letter], way)
            corner = point - size * np.roll([anchor, 0.5], way)
            if not any((corner < high).all() and (low < corner + size).all() for low, high in boxes):
                boxes.append((corner, corner + size))
                placed.append(ZoneName(text, int(members[member]), bool(way), anchor))
                break
    return placed, f"There is room to name {len(placed)} of the {names.size} zones." if len(placed) < names.size else ""
