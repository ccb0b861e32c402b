"""A dense matrix times a block of replicates.

At the size of a field BLAS spends a third of its time repacking the matrix, and gains nothing from a triangular one.
Here the matrix is packed once, and a tile of the result stays in vector registers while it is summed.
"""

import math
from typing import Any

import numpy as np
from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic

from patchsim.compiled.cache import compiled
from patchsim.compiled.threads import Threads

MAX_DENSE = 10_000  # patches; blocks have a multiple of TILE_LANES lanes up to this size, and one lane beyond it
TILE_LANES = 8
_TILE_ROWS = 6


def aligned_zeros(*shape: int) -> np.ndarray:
    """An array that starts on a cache line, so that vector loads do not straddle two."""
    buffer = np.zeros(math.prod(shape) + 8)
    start = -buffer.__array_interface__["data"][0] % 64 // 8
    return buffer[start : start + buffer.size - 8].reshape(shape)


class PackedMatrix:
    """A matrix by (target, source), stored as panels of a few rows each in the order in which they are read."""

    def __init__(self, matrix: np.ndarray):
        self.shape = rows, columns = matrix.shape
        self._panels = np.zeros((-(-rows // _TILE_ROWS), columns, _TILE_ROWS))
        for offset in range(_TILE_ROWS):
            self._panels[: len(matrix[offset::_TILE_ROWS]), :, offset] = matrix[offset::_TILE_ROWS]
        # The zeros at the end of each panel, such as those above a diagonal, are skipped.
        self._lengths = columns - np.argmax(self._panels[:, ::-1].any(axis=2), axis=1)

    def multiply(self, source: np.ndarray, out: np.ndarray, threads: Threads, *, add: bool) -> None:
        """Set `out` to the product, or add the product to it. Both are flat rows of cells."""
        lanes = out.size // self.shape[0]
        assert lanes % TILE_LANES == 0
        assert source.size == self.shape[1] * lanes
        threads.over(len(self._panels), _multiply, self._panels, self._lengths, source, out, lanes, add, grain=64)


@compiled()
def _multiply(
    start: int,
    stop: int,
    panels: np.ndarray,
    lengths: np.ndarray,
    source: np.ndarray,
    out: np.ndarray,
    lanes: int,
    add: bool,
) -> None:
    """Work out the rows of the product that belong to the panels from `start` to `stop`."""
    for panel in range(start, stop):
        rows = min(_TILE_ROWS, out.size // lanes - panel * _TILE_ROWS)
        for lane in range(0, lanes, TILE_LANES):
            corner = out[panel * _TILE_ROWS * lanes + lane :]
            _tile(panels[panel], source[lane:], corner, lanes, lengths[panel], rows if add else 0, rows)  # type: ignore[call-arg]


@intrinsic
def _tile(_: Any, panel: Any, source: Any, out: Any, lanes: Any, length: Any, loaded: Any, stored: Any) -> Any:
    """For each row r < stored: out[r] = (out[r] if r < loaded else 0) + sum over k < length of panel[k, r] * source[k].

    out[r] and source[k] are vectors of TILE_LANES, `lanes` apart. numba itself has no way to name a vector.
    """

    def build(context: Any, builder: ir.IRBuilder, signature: Any, arguments: Any) -> None:
        arrays = zip(signature.args[:3], arguments[:3], strict=True)
        panel, source, out = (context.make_array(kind)(context, builder, array).data for kind, array in arrays)
        lanes, length, loaded, stored = arguments[3:]
        vector = ir.VectorType(ir.DoubleType(), TILE_LANES)
        zeros, first_element = vector(None), ir.VectorType(ir.IntType(32), TILE_LANES)(None)
        rows = [lanes.type(row) for row in range(_TILE_ROWS)]

        def address(array: Any, row: Any) -> Any:
            return builder.bitcast(builder.gep(array, [builder.mul(row, lanes)]), vector.as_pointer())

        sums = [cgutils.alloca_once_value(builder, zeros) for _ in rows]
        for row, total in zip(rows, sums, strict=True):
            with builder.if_then(builder.icmp_signed("<", row, loaded)):
                builder.store(builder.load(address(out, row), align=8), total)
        with cgutils.for_range(builder, length) as loop:
            values = builder.load(address(source, loop.index), align=8)
            weights = builder.gep(panel, [builder.mul(loop.index, lanes.type(_TILE_ROWS))])
            for row, total in zip(rows, sums, strict=True):
                weight = builder.insert_element(zeros, builder.load(builder.gep(weights, [row])), rows[0])
                term = builder.fmul(builder.shuffle_vector(weight, zeros, first_element), values, flags=["contract"])
                builder.store(builder.fadd(builder.load(total), term, flags=["contract"]), total)
        for row, total in zip(rows, sums, strict=True):
            with builder.if_then(builder.icmp_signed("<", row, stored)):
                builder.store(builder.load(total), address(out, row), align=8)

    return types.void(panel, source, out, types.intp, types.intp, types.intp, types.intp), build
