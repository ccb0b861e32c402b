"""Dispersal on a grid as a direct sum over offsets.

It costs the same for each patch however large the grid. Unlike an FFT it adds only products of what is really there,
so round-off cannot colonise an empty patch.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from patchsim.compiled.cache import compiled
from patchsim.compiled.threads import GRAIN, Threads
from patchsim.compiled.vectors import REGISTER, VECTOR, aligned_zeros, load, store, zeros
from patchsim.landscape.landscape import Landscape

_AT_ONCE = 8 * REGISTER  # cells whose sums stay in registers while all offsets are added


class Stencil:
    """Moves the share `weights[k]` by `east[k]` columns and `north[k]` rows."""

    method = "stencil"

    def __init__(self, landscape: Landscape, east: np.ndarray, north: np.ndarray, weights: np.ndarray):
        assert landscape.grid
        self.landscape, self.east, self.north, self.weights = landscape, east, north, weights
        self._grid, self.nbytes = landscape.grid, 24 * weights.size + 16 * landscape.size
        self.links = weights.size * landscape.size
        self._margins = (int(np.abs(north).max(initial=0)), int(np.abs(east).max(initial=0)))
        # If north and south are alike, the rows on both sides are added first, which halves the multiplications.
        order, mirrored = np.lexsort((east, north)), np.lexsort((east, -north))
        sides = (east, east), (north, -north), (weights, weights)
        self._folds = all(np.array_equal(given[order], flipped[mirrored]) for given, flipped in sides)
        self._row_starts = np.searchsorted(landscape.layers["row"], np.arange(1, self._grid.rows + 2))
        self._columns = landscape.layers["column"].astype(np.int64) - 1

    def mover(self, lanes: int, threads: Threads) -> Callable[[np.ndarray, np.ndarray], None]:
        """Return `move(sent, density)`. It copies what is sent onto a padded grid, so edges need no special case."""
        rows, width = self._grid.rows, self._grid.columns + 2 * self._margins[1]
        # The sums run in whole vectors, which may read a little past the end.
        padded = aligned_zeros(rows + 2 * self._margins[0] + -(-_AT_ONCE // (width * lanes)), width * lanes)
        extents = np.tile(np.array([width, -1]), (len(padded), 1))
        used = self.north >= 0 if self._folds else slice(None)
        # Where each offset's source lies, for the target in the first row and column.
        source_rows = self.north if self._folds else self._margins[0] - self.north
        offsets = ((source_rows * width + self._margins[1] - self.east) * lanes)[used].astype(np.int64)
        layout = (self._row_starts, self._columns, lanes, *self._margins, padded, extents)
        grain = -(-rows // threads.count) if rows * width * lanes > GRAIN else rows
        folded_rows = (self._margins[0] + 1) * self._folds
        spare = aligned_zeros(-(-rows // grain), (folded_rows + 1) * width * lanes + _AT_ONCE)
        lay_out = threads.bound(rows, _lay_out, *layout, grain=grain)
        summing = (offsets, self.weights[used], folded_rows, grain, spare)
        arrive = threads.bound(rows, _arrive, *layout, *summing, grain=grain)

        def move(sent: np.ndarray, density: np.ndarray) -> None:
            lay_out(sent)
            arrive(density)

        return move

    def arrivals(self, sent: np.ndarray, transposed: bool = False) -> np.ndarray:
        stencil = Stencil(self.landscape, -self.east, -self.north, self.weights) if transposed else self
        total = np.zeros(sent.size)
        stencil.mover(sent.size // self.landscape.size, Threads(1))(np.ascontiguousarray(sent).reshape(-1), total)
        return total.reshape(sent.shape)

    def sparse(self) -> Any:
        from scipy.sparse import csr_array

        (up, across), size, rows = self._margins, self.landscape.size, self.landscape.layers["row"].astype(int) - 1
        patches = np.full((self._grid.rows + 2 * up, self._grid.columns + 2 * across), -1, np.int32)
        patches[rows + up, self._columns + across] = np.arange(size)
        offsets = zip(up - self.north, across - self.east, strict=True)
        sources = np.array([patches[rows + row, self._columns + column] for row, column in offsets]).reshape(-1, size).T
        inside = sources >= 0
        starts = np.r_[0, np.cumsum(inside.sum(axis=1))]
        return csr_array((np.broadcast_to(self.weights, inside.shape)[inside], sources[inside], starts), (size, size))


@compiled()
def _lay_out(
    start: int,
    stop: int,
    row_starts: np.ndarray,
    columns: np.ndarray,
    lanes: int,
    margin_rows: int,
    margin_columns: int,
    padded: np.ndarray,
    extents: np.ndarray,
    sent: np.ndarray,
) -> None:
    """Copy patches into the padded grid, and note the first and last occupied column of each row."""
    for row in range(start, stop):
        line = padded[row + margin_rows]
        first, last = line.size, -1
        for patch in range(row_starts[row], row_starts[row + 1]):
            to, origin = np.uint64((columns[patch] + margin_columns) * lanes), np.uint64(patch * lanes)
            occupied = False
            for lane in range(np.uint64(lanes)):
                line[to + lane] = sent[origin + lane]
                occupied |= sent[origin + lane] != 0.0
            if occupied:
                first, last = min(first, columns[patch]), columns[patch]
        extents[row + margin_rows, 0], extents[row + margin_rows, 1] = first, last


@compiled()
def _arrive(
    start: int,
    stop: int,
    row_starts: np.ndarray,
    columns: np.ndarray,
    lanes: int,
    margin_rows: int,
    margin_columns: int,
    padded: np.ndarray,
    extents: np.ndarray,
    offsets: np.ndarray,
    weights: np.ndarray,
    folded_rows: int,
    grain: int,
    spare: np.ndarray,
    density: np.ndarray,
) -> None:
    """Add to the patches of the grid's rows from `start` to `stop` the weighted sum of the cells at each offset.

    Only the columns within reach of an occupied cell are summed, which makes an early invasion cheap.
    """
    line, own = padded.shape[1], spare[start // grain]
    width, sums = line // lanes - 2 * margin_columns, folded_rows * line  # `own` has the folded rows, then the sums
    source = own if folded_rows else padded.reshape(-1)
    for row in range(start, stop):
        first, last = width, -1
        for near in range(row, row + 2 * margin_rows + 1):
            first, last = min(first, extents[near, 0]), max(last, extents[near, 1])
        if last < 0:
            continue
        first, last = max(first - margin_columns, 0), min(last + margin_columns, width - 1)
        low, high, base = first * lanes, (last + 1) * lanes, 0 if folded_rows else row * line
        for away in range(folded_rows):
            south, north = (row + margin_rows - away) * line, (row + margin_rows + away) * line
            other = 1.0 if away else 0.0
            for i in range(low, high + 2 * margin_columns * lanes, VECTOR):
                store(own, away * line + i, load(padded, south + i, VECTOR) + other * load(padded, north + i, VECTOR))
        for i in range(low, high, _AT_ONCE):
            arrived = zeros(_AT_ONCE)
            for k in range(weights.size):
                arrived += weights[k] * load(source, base + offsets[k] + i, _AT_ONCE)
            store(own, sums + i, arrived)
        for patch in range(row_starts[row], row_starts[row + 1]):
            if first <= columns[patch] <= last:
                to, origin = np.uint64(patch * lanes), np.uint64(sums + columns[patch] * lanes)
                for lane in range(np.uint64(lanes)):
                    density[to + lane] += own[origin + lane]
