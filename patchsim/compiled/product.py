"""A dense matrix times a block of replicates.

At the size of a field BLAS spends a third of its time repacking the matrix, and gains nothing from a triangular one.
Here the matrix is packed once, and a tile of the result stays in vector registers while it is summed.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from patchsim.compiled.cache import compiled, inlined
from patchsim.compiled.threads import Threads
from patchsim.compiled.vectors import REGISTER, VECTOR, load, store, zeros

MAX_DENSE = 10_000  # patches; blocks have a multiple of VECTOR lanes up to this size, and one lane beyond it
_TILE_ROWS = 6
_TILE_LANES = max(2 * REGISTER, VECTOR)  # twelve sums in registers keep the multipliers busy


class PackedMatrix:
    """A matrix by (target, source), stored as panels of a few rows each in the order in which they are read."""

    def __init__(self, matrix: np.ndarray):
        self.shape = matrix.shape
        rows, columns = matrix.shape
        self._panels = np.zeros((-(-rows // _TILE_ROWS), columns, _TILE_ROWS))
        for offset in range(_TILE_ROWS):
            self._panels[: len(matrix[offset::_TILE_ROWS]), :, offset] = matrix[offset::_TILE_ROWS]
        # The zeros at the end of each panel, such as those above a diagonal, are skipped.
        self._lengths = columns - np.argmax(self._panels[:, ::-1].any(axis=2), axis=1)

    def multiplier(self, lanes: int, threads: Threads, *, add: bool) -> Callable[[np.ndarray, np.ndarray], Any]:
        """Return `multiply(source, out)`, which sets `out` to the product or adds it. Both are rows of cells."""
        assert lanes % VECTOR == 0
        return threads.bound(len(self._panels), _multiply, self._panels, self._lengths, lanes, add, grain=64)


def _tile_of(width: int) -> Any:
    @inlined
    def tile(
        panels: np.ndarray,
        panel: int,
        length: int,
        source: np.ndarray,
        out: np.ndarray,
        lanes: int,
        lane: int,
        add: bool,
    ) -> None:
        """Work out one panel's rows of the product, for `width` lanes from `lane` on."""
        corner, last = panel * _TILE_ROWS * lanes + lane, out.size - lanes + lane
        # Rows past the end stand in for the last one, which is stored after them.
        rows = (
            corner,
            min(corner + lanes, last),
            min(corner + 2 * lanes, last),
            min(corner + 3 * lanes, last),
            min(corner + 4 * lanes, last),
            min(corner + 5 * lanes, last),
        )
        a = b = c = d = e = f = zeros(width)
        if add:
            a, b, c = load(out, rows[0], width), load(out, rows[1], width), load(out, rows[2], width)
            d, e, f = load(out, rows[3], width), load(out, rows[4], width), load(out, rows[5], width)
        for column in range(length):
            values = load(source, column * lanes + lane, width)
            a += panels[panel, column, 0] * values
            b += panels[panel, column, 1] * values
            c += panels[panel, column, 2] * values
            d += panels[panel, column, 3] * values
            e += panels[panel, column, 4] * values
            f += panels[panel, column, 5] * values
        store(out, rows[5], f)
        store(out, rows[4], e)
        store(out, rows[3], d)
        store(out, rows[2], c)
        store(out, rows[1], b)
        store(out, rows[0], a)

    return tile


_wide_tile, _narrow_tile = _tile_of(_TILE_LANES), _tile_of(VECTOR)


@compiled()
def _multiply(
    start: int,
    stop: int,
    panels: np.ndarray,
    lengths: np.ndarray,
    lanes: int,
    add: bool,
    source: np.ndarray,
    out: np.ndarray,
) -> None:
    """Work out the rows of the product that belong to the panels from `start` to `stop`."""
    for panel in range(start, stop):
        for lane in range(0, lanes - _TILE_LANES + 1, _TILE_LANES):
            _wide_tile(panels, panel, lengths[panel], source, out, lanes, lane, add)
        if lanes % _TILE_LANES:
            _narrow_tile(panels, panel, lengths[panel], source, out, lanes, lanes - VECTOR, add)
