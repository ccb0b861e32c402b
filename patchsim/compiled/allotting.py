"""Spending a budget on patches in order of rank, without sorting them."""

import numpy as np

from patchsim.compiled.cache import compiled

ROUND_OFF = 1e-9  # of the budget, by which it may be passed


@compiled(allocates=True)
def allot(limit: np.ndarray, rank: np.ndarray, order: np.ndarray, size: np.ndarray, out: np.ndarray) -> None:
    """Set `out` to 1 in the patches taken, and else 0. `limit` is by lane, and the rest by (patch, lane).

    Patches are taken from the highest `rank`, with ties by the highest `order`, until the first whose `size` does not
    fit. Those whose rank is NaN are not wanted.
    """
    patches, lanes = rank.shape
    ranks, orders, sizes = np.empty(patches), np.empty(patches), np.empty(patches)
    stop_rank, stop_order = np.empty(lanes), np.empty(lanes)
    for lane in range(lanes):
        count = np.uint64(0)
        for patch in range(patches):
            ranks[count], orders[count], sizes[count] = rank[patch, lane], order[patch, lane], size[patch, lane]
            count += np.uint64(rank[patch, lane] == rank[patch, lane])
        stop_rank[lane], stop_order[lane] = _first_left_out(ranks, orders, sizes, count, limit[lane] * (1 + ROUND_OFF))
    for patch in range(patches):
        for lane in range(lanes):
            out[patch, lane] = _ahead(rank[patch, lane], order[patch, lane], stop_rank[lane], stop_order[lane])


@compiled(forceinline=True)
def _ahead(rank: float, order: float, other_rank: float, other_order: float) -> bool:
    return (rank > other_rank) | ((rank == other_rank) & (order > other_order))


@compiled(fastmath={"reassoc"})
def _first_left_out(
    ranks: np.ndarray, orders: np.ndarray, sizes: np.ndarray, count: int, room: float
) -> tuple[float, float]:
    """The rank and order of the first patch that does not fit, by quickselect. It shuffles the first `count` entries.

    Each round asks whether one patch fits after all those ahead of it, and keeps only the side that is still in doubt.
    """
    stop, state = (-np.inf, 0.0), np.uint64(1)
    while count:
        state = state * np.uint64(6364136223846793005) + np.uint64(1442695040888963407)
        pivot = (state >> np.uint64(33)) % np.uint64(count)  # any will do, but a fixed one is slow on sorted maps
        rank, order, needed = ranks[pivot], orders[pivot], 0.0
        for index in range(np.uint64(count)):
            needed += 0.0 if _ahead(rank, order, ranks[index], orders[index]) else sizes[index]
        fits = needed <= room
        room, stop = (room - needed, stop) if fits else (room, (rank, order))
        sign, kept = -1.0 if fits else 1.0, np.uint64(0)
        for index in range(np.uint64(count)):
            own_rank, own_order = ranks[index], orders[index]
            ranks[kept], orders[kept], sizes[kept] = own_rank, own_order, sizes[index]
            kept += np.uint64(_ahead(sign * own_rank, sign * own_order, sign * rank, sign * order))
        count = kept  # type: ignore[assignment]
    return stop
