"""Means and maxima over each patch's zone, or over the patches within a radius of it.

Values and answers are by (patch, lane). Only what is really there is added up, and never a running total subtracted, so
a patch with empty surroundings gets exactly 0. An undefined value makes every answer that takes it in undefined.
"""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from patchsim.compiled.arithmetic import larger
from patchsim.compiled.cache import compiled
from patchsim.errors import ScenarioError
from patchsim.landscape.landscape import REACH_TOLERANCE, Grid, Landscape

MOST_CELL_PAIRS = 20_000_000_000
MOST_PAIRS = 100_000_000


def summariser(landscape: Landscape, function: str, radius: float | None) -> Callable[[np.ndarray, np.ndarray], None]:
    """Return `summarise(values, out)` for zone_mean, landscape_mean, mean_within or max_within."""
    # Equal areas count as 1 each, so that a share of the patches comes out exactly.
    area = np.array(landscape.area, float) if np.ptp(landscape.area) else np.ones(landscape.size)
    if radius is None:
        group = landscape.zone.astype(np.int64) if function == "zone_mean" else np.zeros(landscape.size, np.int64)
        return partial(_group_means, group, np.unique(group, return_index=True)[1], area, np.bincount(group, area))
    if landscape.grid:
        return _on_grid(landscape, landscape.grid, radius * REACH_TOLERANCE, function == "max_within")
    return partial(_among_neighbours, *_neighbours(landscape, radius * REACH_TOLERANCE), area, function == "max_within")


def _refuse_past(limit: int, pairs: float) -> None:
    if pairs > limit:
        raise ScenarioError(
            f"about {pairs:,.0f} pairs of patches are within this radius, and the limit is {limit:,}. Use a smaller "
            "radius, or zone_mean() or landscape_mean(), which cost little."
        )


def _neighbours(landscape: Landscape, radius: float) -> tuple[np.ndarray, np.ndarray]:
    """The patches around each patch, one list after another, and where each list starts."""
    if landscape.distances is not None:
        centres, members = np.nonzero(landscape.distances <= radius)
    else:
        from scipy.spatial import KDTree  # slow to import

        tree = KDTree(landscape.centres)
        _refuse_past(MOST_PAIRS, tree.count_neighbors(tree, radius))
        pairs, own = tree.query_pairs(radius, output_type="ndarray").astype(np.int32).T, np.arange(landscape.size)
        centres, members = np.concatenate([*pairs, own]), np.concatenate([*pairs[::-1], own])
    order = np.lexsort((members, centres))
    return members[order].astype(np.int32), np.append(0, np.bincount(centres).cumsum())


def _on_grid(
    landscape: Landscape, grid: Grid, radius: float, largest: bool
) -> Callable[[np.ndarray, np.ndarray], None]:
    reach = radius / grid.spacing
    _refuse_past(MOST_CELL_PAIRS, landscape.size * min(landscape.size, math.pi * reach**2))
    away = np.arange(min(int(reach), grid.rows - 1) + 1)
    half_widths = np.minimum(np.sqrt(reach**2 - away**2), grid.columns - 1).astype(np.int64)
    row_starts = np.searchsorted(landscape.layers["row"], np.arange(1, grid.rows + 2))
    layout = row_starts, landscape.layers["column"].astype(np.int64) - 1, grid.columns, half_widths
    ones, counts = np.ones(landscape.size), np.empty((landscape.size, 1))
    _in_discs(*layout, False, ones, ones[:, None].copy(), counts)
    return partial(_in_discs, *layout, largest, ones if largest else counts[:, 0].copy())


@compiled(forceinline=True)
def _mean(origin: float, excess: float, whole: float) -> float:
    """From the weighted sum of what the values exceed `origin` by. Equal values and shares are free of round-off."""
    return origin if excess == 0 else (origin * whole + excess) / whole


@compiled(allocates=True)
def _group_means(
    group: np.ndarray, first: np.ndarray, weight: np.ndarray, whole: np.ndarray, values: np.ndarray, out: np.ndarray
) -> None:
    """Measured from each group's `first` patch. `whole` is the sum of each group's weights."""
    patches, lanes = values.shape
    origin = values[first]
    means, flat, answers = np.zeros_like(origin), values.reshape(-1), out.reshape(-1)
    if lanes == 1:  # a run of patches in one group is summed in a register
        so_far = 0.0
        for patch in range(patches):
            so_far += weight[patch] * (flat[patch] - origin[group[patch], 0])
            if patch == patches - 1 or group[patch + 1] != group[patch]:
                means[group[patch], 0] += so_far
                so_far = 0.0
        for each in range(len(means)):
            means[each, 0] = _mean(origin[each, 0], means[each, 0], whole[each])
        for patch in range(patches):
            answers[patch] = means[group[patch], 0]
        return
    for patch in range(patches):
        own, share = group[patch], weight[patch]
        for lane in range(lanes):
            means[own, lane] += share * (values[patch, lane] - origin[own, lane])
    for each in range(len(means)):
        for lane in range(lanes):
            means[each, lane] = _mean(origin[each, lane], means[each, lane], whole[each])
    for patch in range(patches):
        own = group[patch]
        for lane in range(lanes):
            out[patch, lane] = means[own, lane]


@compiled()
def _among_neighbours(
    members: np.ndarray, starts: np.ndarray, area: np.ndarray, largest: bool, values: np.ndarray, out: np.ndarray
) -> None:
    for patch in range(len(values)):
        own, answer, around = values[patch], out[patch], members[starts[patch] : starts[patch + 1]]
        whole = 0.0
        for lane in range(own.size):
            answer[lane] = own[lane] if largest else 0.0
        for other in around:
            whole += area[other]
            for lane in range(own.size):
                if largest:
                    answer[lane] = larger(answer[lane], values[other, lane])
                else:
                    answer[lane] += area[other] * (values[other, lane] - own[lane])
        for lane in range(0 if largest else own.size):
            answer[lane] = _mean(own[lane], answer[lane], whole)


@compiled(forceinline=True)
def _take_in(into: np.ndarray, line: np.ndarray, shift: int, largest: bool) -> None:
    """Add `line`, from `shift` on, to `into`; or keep the larger."""
    offset = np.uint64(shift)
    if largest:
        for index in range(np.uint64(into.size)):
            into[index] = larger(into[index], line[offset + index])
    else:
        for index in range(np.uint64(into.size)):
            into[index] += line[offset + index]


@compiled(allocates=True)
def _in_discs(
    row_starts: np.ndarray,
    columns: np.ndarray,
    width: int,
    half_widths: np.ndarray,
    largest: bool,
    divisor: np.ndarray,
    values: np.ndarray,
    out: np.ndarray,
) -> None:
    """A disc is a stack of strips, which reach `half_widths[k]` cells east and west in the rows k away.

    Each row of the grid is widened cell by cell, and handed to the rows whose disc has a strip of that width there.
    So the work grows with the radius, and not with its square. `sums` holds only the rows that are within reach.
    """
    rows, lanes, up, margin = row_starts.size - 1, values.shape[1], half_widths.size - 1, half_widths[0]
    nothing = -np.inf if largest else 0.0
    line, strip = np.empty((width + 2 * margin) * lanes), np.empty(width * lanes)
    sums = np.full((min(2 * up + 1, rows), width * lanes), nothing)
    flat, answers = values.reshape(-1), out.reshape(-1)
    for row in range(rows + up):
        if row < rows:
            line[:], strip[:] = nothing, nothing
            for patch in range(row_starts[row], row_starts[row + 1]):
                for lane in range(lanes):
                    line[np.uint64((columns[patch] + margin) * lanes + lane)] = flat[np.uint64(patch * lanes + lane)]
            _take_in(strip, line, margin * lanes, largest)
            reached = 0
            for away in range(up, -1, -1):
                while reached < half_widths[away]:
                    reached += 1
                    _take_in(strip, line, (margin - reached) * lanes, largest)
                    _take_in(strip, line, (margin + reached) * lanes, largest)
                if row + away < rows:
                    _take_in(sums[(row + away) % len(sums)], strip, 0, largest)
                if away > 0 and away <= row:
                    _take_in(sums[(row - away) % len(sums)], strip, 0, largest)
        if row >= up:
            done = row - up
            whole = sums[done % len(sums)]
            for patch in range(row_starts[done], row_starts[done + 1]):
                for lane in range(lanes):
                    cell = np.uint64(patch * lanes + lane)
                    answer, own = whole[np.uint64(columns[patch] * lanes + lane)] / divisor[patch], flat[cell]
                    # The mean of equal values must be that value, or thresholds and ties would go by round-off.
                    answers[cell] = own if not largest and abs(answer - own) < 1e-13 * abs(own) else answer
            whole[:] = nothing
