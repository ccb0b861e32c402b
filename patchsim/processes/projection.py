"""Compiled loops over the stages of one cell, which a `WideStep` calls.

`local` has the cell's densities, and `arriving` gathers the next season's. A matrix starts at `start` in `numbers`, by
(target, source). `spans` has the first and the end of the sources that matter for each target.
"""

import numpy as np

from patchsim.compiled.arithmetic import larger
from patchsim.compiled.cache import compiled
from patchsim.weather.samplers import binomial, next_fate, poisson

_MATRIX = "float64[::1], int64, float64[::1]"
_STREAM = "uint64[:, ::1], int64"
_CELL = "float64[::1], float64[::1]"


@compiled("void(float64[::1], int64, int64, float64[::1])")
def gather(densities: np.ndarray, cell: int, cells: int, local: np.ndarray) -> None:
    for stage in range(local.size):
        local[stage] = densities[stage * cells + cell]


@compiled("void(float64[::1], int64, int64, float64[::1])")
def put_back(densities: np.ndarray, cell: int, cells: int, local: np.ndarray) -> None:
    for stage in range(local.size):
        densities[stage * cells + cell] = local[stage]


@compiled("float64(float64[::1], int64, int64)")
def total(local: np.ndarray, first: int, end: int) -> float:
    so_far = 0.0
    for stage in range(first, end):
        so_far += local[stage]
    return so_far


@compiled("void(float64[::1], int64, int64, float64)")
def scale(local: np.ndarray, first: int, end: int, factor: float) -> None:
    for stage in range(first, end):
        local[stage] *= factor


@compiled(f"void({_CELL}, {_MATRIX})", fastmath={"reassoc", "contract"})
def multiply(local: np.ndarray, arriving: np.ndarray, numbers: np.ndarray, start: int, spans: np.ndarray) -> None:
    for target in range(local.size):
        row, so_far = np.uint64(start + target * local.size), 0.0
        for source in range(np.uint64(spans[2 * target]), np.uint64(spans[2 * target + 1])):
            so_far += numbers[row + source] * local[source]
        arriving[target] += so_far


@compiled(f"void({_CELL}, float64)")
def count(local: np.ndarray, arriving: np.ndarray, area: float) -> None:
    """Turn the densities into whole numbers."""
    for stage in range(local.size):
        local[stage] = np.rint(local[stage] * area)


@compiled(f"void({_CELL}, {_MATRIX}, {_STREAM}, boolean)", allocates=True)
def draw_fates(
    local: np.ndarray,
    arriving: np.ndarray,
    numbers: np.ndarray,
    start: int,
    spans: np.ndarray,
    states: np.ndarray,
    lane: int,
    one_by_one: bool,
) -> None:
    """The draws that `Sampling.fates` writes out, in the same order; or with `one_by_one`, `RamasSampling.fates`."""
    size = local.size
    drawn = np.zeros(size)
    for source in range(size):
        left, rest, summed = local[source], 1.0, 0.0
        for target in range(size if left > 0 else 0):
            chance = numbers[start + target * size + source]
            if one_by_one:
                drawn[target] = binomial(states, lane, left, chance)
                summed += drawn[target]
            elif chance > 0:
                number = next_fate(states, lane, left, chance, rest)
                arriving[target] += number
                left, rest = left - number, rest - chance
        for target in range(size if summed > 0 else 0):
            arriving[target] += np.rint(drawn[target] * (left / summed if summed > left else 1.0))


@compiled(f"void({_CELL}, {_MATRIX}, {_STREAM})")
def draw_births(
    local: np.ndarray,
    arriving: np.ndarray,
    numbers: np.ndarray,
    start: int,
    spans: np.ndarray,
    states: np.ndarray,
    lane: int,
) -> None:
    for target in range(local.size):
        mean = 0.0
        for source in range(int(spans[2 * target]), int(spans[2 * target + 1])):
            mean += numbers[start + target * local.size + source] * local[source]
        arriving[target] += poisson(states, lane, mean)


@compiled(f"float64({_CELL}, float64)")
def settle(local: np.ndarray, arriving: np.ndarray, area: float) -> float:
    """End a season, and return the most that any stage has. With an `area` above 0, whole numbers have arrived."""
    most = 0.0
    for stage in range(local.size):
        amount = np.rint(arriving[stage]) if area > 0 else arriving[stage]
        local[stage], arriving[stage] = amount / area if area > 0 else amount, 0.0
        most = larger(amount, most)
    return most
