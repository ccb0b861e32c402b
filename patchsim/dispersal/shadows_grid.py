"""A seed shadow integrated over a source cell and its target cells.

A seed that starts anywhere in a cell and moves 2.3 cells east lands 2 cells away with probability 0.7 and 3 cells away
with 0.3, and likewise northwards. So the integral over both cells is the shadow, cut into small pieces, with each piece
shared bilinearly among four cells.
"""

import math
from collections.abc import Iterator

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
        for rings, edges in _bearings(shadow.directions, radii, up + 1, across + 1):
            radius, middles = radii[rings, None], (edges[:, 1:] + edges[:, :-1]) / 2
            pieces = shares[rings, None] * shadow.directions.between(edges)
            _deposit(padded, radius * np.cos(middles), radius * np.sin(middles), pieces)
        if not shadow.directions.concentration:
            padded = padded + padded[::-1]
            padded = padded + padded[:, ::-1]
    table = padded[1:-1, 1:-1]
    # The stencil does half the work if north and south are exactly alike.
    return (table + table[::-1]) / 2 if np.allclose(table, table[::-1], rtol=1e-9, atol=1e-16) else table


def _bearings(
    directions: Directions, radii: np.ndarray, up: int, across: int
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Where to cut rings: finely on the arcs that lie within the grid's offsets, and more so in narrow lobes.

    Yields the rings that have equally many cuts together, with their bearings by (ring, cut). If all directions are
    alike, these cover only the north-east quarter, which the others mirror.
    """
    first, last = np.arccos(up / np.maximum(radii, up)), np.arcsin(across / np.maximum(radii, across))
    last = np.maximum(first, last)
    counts = np.maximum(np.ceil((last - first) * radii * np.where(radii < _NEAR, _PIECES_NEAR, _PIECES_FAR)), 48)
    common = np.array([0, 2 * math.pi])
    if directions.half_width < 3:
        lobe = np.linspace(-directions.half_width, directions.half_width, 257)
        common = np.append(common, [(bearing + lobe) % (2 * math.pi) for bearing, _ in directions.lobes])
    for count in np.unique(counts):
        rings = np.flatnonzero(counts == count)
        arc = np.linspace(first[rings], last[rings], int(count) + 1, axis=1)
        if directions.concentration:
            quarters = [arc, math.pi - arc, math.pi + arc, 2 * math.pi - arc]
            arc = np.sort(np.hstack([*quarters, np.broadcast_to(common, (rings.size, common.size))]))
        yield rings, arc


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
