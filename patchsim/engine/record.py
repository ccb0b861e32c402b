"""Summing a year's rows over each zone's patches, and over each patch's replicates."""

import numpy as np

from patchsim.compiled.cache import compiled


@compiled(fastmath={"reassoc", "contract"})
def record(
    rows: np.ndarray,
    stages: int,
    zone: np.ndarray,
    area: np.ndarray,
    live: int,
    by_zone: np.ndarray,
    means: np.ndarray,
    squares: np.ndarray,
) -> None:
    """`rows` starts with the stages' densities and a spare row that stands for occupancy.

    Only the first `live` lanes count. `by_zone` gains each row's sum times area (occupancy: times 1). `means` and
    `squares` (of deviations from the mean) are filled for as many rows as they have themselves.
    """
    lanes = by_zone.shape[2]
    if lanes == 1:
        _record_one_lane(rows, stages, zone, area, by_zone, means, squares)
        return
    cells, sums = rows.reshape(-1), by_zone.reshape(-1)
    wanted = np.uint64(live)
    alive = np.zeros(lanes)  # the patch's total density
    for patch in range(zone.size):
        for index in range(len(rows)):
            origin = np.uint64(index * rows.shape[1] + patch * lanes)
            to = np.uint64((index * by_zone.shape[1] + zone[patch]) * lanes)
            # Measuring from the first replicate keeps the variance accurate, and exactly 0 if all are equal.
            weight, first, total, total_of_squares = area[patch], cells[origin], 0.0, 0.0
            if index < stages:
                for lane in range(wanted):
                    value = cells[origin + lane]
                    alive[lane] += value
                    sums[to + lane] += weight * value
                    deviation = _minus(value, first)
                    total += deviation
                    total_of_squares += deviation * deviation
            elif index == stages:
                first = 0.0
                for lane in range(wanted):
                    occupied = 1.0 if alive[lane] > 0.0 else 0.0
                    alive[lane] = 0.0
                    sums[to + lane] += occupied
                    total += occupied
            else:
                for lane in range(wanted):
                    sums[to + lane] += weight * cells[origin + lane]
                    total += _minus(cells[origin + lane], first)
            if index < len(means):
                means[index, patch] = first + total / live
            if index < len(squares):
                squares[index, patch] = total_of_squares - total * total / live


@compiled(fastmath=False)
def _record_one_lane(
    rows: np.ndarray,
    stages: int,
    zone: np.ndarray,
    area: np.ndarray,
    by_zone: np.ndarray,
    means: np.ndarray,
    squares: np.ndarray,
) -> None:
    """`record` for a single replicate, as on very large landscapes, where the loops run along the patches."""
    occupied = rows[stages]
    for index in range(len(rows)):
        row, total = rows[index], 0.0
        for patch in range(zone.size):
            if index < stages:
                occupied[patch] = 1.0 if row[patch] > 0.0 else occupied[patch] if index else 0.0
            if patch and zone[patch] != zone[patch - 1]:
                by_zone[index, zone[patch - 1], 0] += total
                total = 0.0
            total += row[patch] * (1.0 if index == stages else area[patch])
        by_zone[index, zone[-1], 0] += total
        if index < len(means):
            for patch in range(zone.size):
                means[index, patch] = row[patch]
    squares[:] = 0.0


@compiled(fastmath=False, forceinline=True)
def _minus(left: float, right: float) -> float:
    """A subtraction that the compiler may not rearrange with the sum around it."""
    return left - right


@compiled()
def pool(
    means: np.ndarray, squares: np.ndarray, count: int, more_means: np.ndarray, more_squares: np.ndarray, more: int
) -> None:
    """Add a block's means and squared deviations to those of `count` earlier replicates (Chan, Golub and LeVeque)."""
    share = more / (count + more)
    for year in range(means.shape[0]):
        for index in range(means.shape[1]):
            for patch in range(means.shape[2]):
                gap = more_means[year, index, patch] - means[year, index, patch]
                means[year, index, patch] += gap * share
                if index < squares.shape[1]:
                    squares[year, index, patch] += more_squares[year, index, patch] + gap * gap * count * share
