"""A seed shadow integrated over a source cell and its target cells.

A seed that starts anywhere in a cell and moves 2.3 cells east lands 2 cells away with probability 0.7 and 3 cells away
with 0.3, and likewise northwards. So the integral over both cells is the shadow, cut into small pieces, with each piece
shared bilinearly among four cells.
"""

import math
from functools import lru_cache, partial
from typing import Any

import numpy as np

from patchsim.compiled.cache import compiled
from patchsim.dispersal.shadows import Directions, Shadow
from patchsim.landscape.landscape import Grid

_NEAR = 24  # cells, within which the pieces are finer
_PIECES_NEAR, _PIECES_FAR = 12, 4  # to the side of a cell


def extent(grid: Grid, reach: float) -> tuple[int, int]:
    """The furthest offsets, in rows and columns, that can receive seed."""
    cells = math.ceil(reach / grid.spacing)
    return min(cells, grid.rows - 1), min(cells, grid.columns - 1)


def cell_shares(shadow: Shadow, grid: Grid, reach: float) -> np.ndarray:
    """The share that lands at each offset, by row and column, with the source in the middle."""
    up, across = extent(grid, reach)
    steps = np.append(
        np.arange(0, _NEAR, 1 / _PIECES_NEAR), np.arange(_NEAR, math.hypot(up + 1, across + 1), 1 / _PIECES_FAR)
    )
    radii, shares = shadow.rings(reach, grid.spacing, steps * grid.spacing)
    radii = radii / grid.spacing
    padded = np.zeros((2 * up + 3, 2 * across + 3))
    if shadow.directions.straight:
        for bearing, share in shadow.directions.lobes:
            # Rounded, so that driving due east sends exactly nothing north.
            north, east = round(math.cos(bearing), 14), round(math.sin(bearing), 14)
            _deposit(padded, radii * north, radii * east, shares * share)
    else:
        sectors = lru_cache(maxsize=1)(partial(_sectors, shadow.directions))  # most rings are cut like the one before
        for radius, share in zip(radii.tolist(), shares.tolist(), strict=True):
            northward, eastward, parts = sectors(*_arc(radius, up + 1, across + 1))
            _deposit(padded, radius * northward, radius * eastward, share * parts)
    table = padded[1:-1, 1:-1]
    # The stencil does half the work if north and south are exactly alike.
    return (table + table[::-1]) / 2 if np.allclose(table, table[::-1], rtol=1e-9, atol=1e-16) else table


def _arc(radius: float, up: int, across: int) -> tuple[float, float, int]:
    """The bearings between which a quarter of a ring lies within the grid's offsets, and its number of pieces."""
    first, last = math.acos(up / max(radius, up)), math.asin(across / max(radius, across))
    last = max(first, last)
    return first, last, max(math.ceil((last - first) * radius * (_PIECES_NEAR if radius < _NEAR else _PIECES_FAR)), 48)


def _sectors(directions: Directions, first: float, last: float, count: int) -> tuple[Any, Any, np.ndarray]:
    """Cut a ring finely on those arcs, and more so in narrow lobes. Return each piece's north, east and share."""
    arc = np.linspace(first, last, count + 1)
    edges = np.concatenate([[0], arc, math.pi - arc[::-1], math.pi + arc, 2 * math.pi - arc[::-1], [2 * math.pi]])
    if directions.half_width < 3:
        lobe = np.linspace(-directions.half_width, directions.half_width, 257)
        edges = np.union1d(edges, [(bearing + lobe) % (2 * math.pi) for bearing, _ in directions.lobes])
    middles = (edges[1:] + edges[:-1]) / 2
    return np.cos(middles), np.sin(middles), directions.between(edges)


@compiled()
def _deposit(padded: np.ndarray, north: np.ndarray, east: np.ndarray, shares: np.ndarray) -> None:
    """Add pieces of the shadow, which move `north` and `east` cells, to the four offsets around each.

    The order of the sums must stay: whole individuals would draw other targets from shares that differ by round-off.
    """
    up, across = padded.shape[0] // 2, padded.shape[1] // 2
    for above in range(2):
        for beside in range(2):
            for piece in range(shares.size):
                if abs(north[piece]) < up and abs(east[piece]) < across:
                    row, column = math.floor(north[piece]), math.floor(east[piece])
                    upper, right = shares[piece] * (north[piece] - row), east[piece] - column
                    part = (upper if above else shares[piece] - upper) * (right if beside else 1 - right)
                    padded[up + row + above, across + column + beside] += part
