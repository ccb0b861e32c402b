"""A seed shadow integrated over a source cell and its target cells.

A seed that starts anywhere in a cell and moves 2.3 cells east lands 2 cells away with probability 0.7 and 3 cells away
with 0.3, and likewise northwards. So the integral over both cells is the shadow, cut into small pieces, with each piece
shared bilinearly among four cells.
"""

import math

import numpy as np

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
        for radius, share in zip(radii, shares, strict=True):
            edges = _bearings(shadow.directions, radius, up + 1, across + 1)
            middles = (edges[1:] + edges[:-1]) / 2
            pieces = share * shadow.directions.between(edges)
            _deposit(padded, radius * np.cos(middles), radius * np.sin(middles), pieces)
    table = padded[1:-1, 1:-1]
    # The stencil does half the work if north and south are exactly alike.
    return (table + table[::-1]) / 2 if np.allclose(table, table[::-1], rtol=1e-9, atol=1e-16) else table


def _bearings(directions: Directions, radius: float, up: int, across: int) -> np.ndarray:
    """Where to cut a ring: finely on the arcs that lie within the grid's offsets, and more so in narrow lobes."""
    first, last = math.acos(up / max(radius, up)), math.asin(across / max(radius, across))
    last = max(first, last)
    count = math.ceil((last - first) * radius * (_PIECES_NEAR if radius < _NEAR else _PIECES_FAR))
    arc = np.linspace(first, last, max(count, 48) + 1)
    edges = np.concatenate([[0], arc, math.pi - arc[::-1], math.pi + arc, 2 * math.pi - arc[::-1], [2 * math.pi]])
    if directions.half_width < 3:
        lobe = np.linspace(-directions.half_width, directions.half_width, 257)
        edges = np.union1d(edges, [(bearing + lobe) % (2 * math.pi) for bearing, _ in directions.lobes])
    return edges


def _deposit(padded: np.ndarray, north: np.ndarray, east: np.ndarray, shares: np.ndarray) -> None:
    """Add pieces of the shadow, which move `north` and `east` cells, to the four offsets around each."""
    up, across = (side // 2 for side in padded.shape)
    inside = (np.abs(north) < up) & (np.abs(east) < across)
    north, east, shares = north[inside], east[inside], shares[inside]
    row, column, width = np.floor(north), np.floor(east), padded.shape[1]
    corner = ((row + up) * width + column + across).astype(np.intp)
    upper, right, flat = shares * (north - row), east - column, padded.reshape(-1)
    for cell, part in ((corner, shares - upper), (corner + width, upper)):
        np.add.at(flat, cell, part * (1 - right))
        np.add.at(flat, cell + 1, part * right)
