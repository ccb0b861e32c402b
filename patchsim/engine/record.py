"""Summing a year's rows over each zone's patches, and over each patch's replicates."""

from typing import Any

import numpy as np

from patchsim.compiled.cache import compiled, inlined
from patchsim.compiled.vectors import VECTOR, load, store, total, where_positive, zeros


@compiled()
def record(
    rows: np.ndarray,
    stages: int,
    zone: np.ndarray,
    area: np.ndarray,
    wholes: np.ndarray,
    by_zone: np.ndarray,
    means: np.ndarray,
    squares: np.ndarray,
    wanted: np.ndarray,
    live: int,
    year: int,
) -> None:
    """`rows` starts with the stages' densities and a spare row that stands for occupancy.

    `by_zone[year]` becomes each row's sum times area (occupancy: times 1) over `wholes`, by
    (row, zone). `means[year]` and `squares[year]` (of deviations from the mean) are filled for as many rows as they
    have themselves. They count only the first `live` lanes, in which `wanted` is 1 and not 0.
    """
    _, count, zones, lanes = by_zone.shape
    for index in range(0, count * zones * lanes, VECTOR):
        store(by_zone, year * count * zones * lanes + index, zeros(VECTOR))
    alive = stages * rows.shape[1]  # a patch's total density is summed at the start of the spare row
    for patch in range(zone.size):
        for index in range(count):
            origin = index * rows.shape[1] + patch * lanes
            to = ((year * count + index) * zones + zone[patch]) * lanes
            weight = area[patch]
            # Measuring from the first replicate keeps the variance accurate, and exactly 0 if all are equal.
            first = 0.0 if index == stages else rows[index, patch * lanes]
            sums = sums_of_squares = zeros(VECTOR)
            if index < stages:
                for lane in range(0, lanes, VECTOR):
                    values = load(rows, origin + lane, VECTOR)
                    _add(rows, alive + lane, values)
                    _add(by_zone, to + lane, weight * values)
                    deviations = where_positive(load(wanted, lane, VECTOR), values - first)
                    sums += deviations
                    sums_of_squares += deviations * deviations
            elif index == stages:
                for lane in range(0, lanes, VECTOR):
                    occupied = where_positive(load(rows, alive + lane, VECTOR), 1.0)
                    store(rows, alive + lane, zeros(VECTOR))
                    _add(by_zone, to + lane, occupied)
                    sums += load(wanted, lane, VECTOR) * occupied
            else:
                for lane in range(0, lanes, VECTOR):
                    values = load(rows, origin + lane, VECTOR)
                    _add(by_zone, to + lane, weight * values)
                    sums += where_positive(load(wanted, lane, VECTOR), values - first)
            if index < means.shape[1]:
                shift = total(sums) / live
                means[year, index, patch] = first + shift
                if index < squares.shape[1]:
                    squares[year, index, patch] = total(sums_of_squares) - shift * total(sums)
    for index in range(count):
        for each in range(zones):
            whole = wholes[index, each]
            for lane in range(lanes):
                by_zone[year, index, each, lane] /= whole


@inlined
def _add(array: np.ndarray, index: int, values: Any) -> None:
    store(array, index, load(array, index, VECTOR) + values)


@compiled()
def record_one_lane(
    rows: np.ndarray,
    stages: int,
    zone: np.ndarray,
    area: np.ndarray,
    wholes: np.ndarray,
    by_zone: np.ndarray,
    means: np.ndarray,
    year: int,
) -> None:
    """`record` for a single replicate, as on very large landscapes, where the loops run along the patches."""
    occupied = rows[stages]
    for index in range(len(rows)):
        row, in_zone = rows[index], 0.0
        for each in range(wholes.shape[1]):
            by_zone[year, index, each, 0] = 0.0
        for patch in range(zone.size):
            if index < stages:
                by_earlier_stages = occupied[patch] if index > 0 else 0.0
                occupied[patch] = 1.0 if row[patch] > 0.0 else by_earlier_stages
            if patch and zone[patch] != zone[patch - 1]:
                by_zone[year, index, zone[patch - 1], 0] += in_zone
                in_zone = 0.0
            in_zone += row[patch] * (1.0 if index == stages else area[patch])
        by_zone[year, index, zone[-1], 0] += in_zone
        for each in range(wholes.shape[1]):
            by_zone[year, index, each, 0] /= wholes[index, each]
        if index < means.shape[1]:
            for patch in range(zone.size):
                means[year, index, patch] = row[patch]


@compiled()
def pool(
    means: np.ndarray, squares: np.ndarray, count: int, more_means: np.ndarray, more_squares: np.ndarray, more: int
) -> None:
    """Add a block's means and squared deviations, of `more` replicates, to those of `count` earlier ones.

    With the gap g between the two means, the mean moves by g * more / (count + more), and the squares gain
    g² * count * more / (count + more) beyond the block's own (Chan, Golub and LeVeque 1983, Am. Stat. 37: 242).
    """
    share = more / (count + more)
    for year in range(means.shape[0]):
        for index in range(means.shape[1]):
            for patch in range(means.shape[2]):
                gap = more_means[year, index, patch] - means[year, index, patch]
                means[year, index, patch] += gap * share
                if index < squares.shape[1]:
                    squares[year, index, patch] += more_squares[year, index, patch] + gap * gap * count * share
