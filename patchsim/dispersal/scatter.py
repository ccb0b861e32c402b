"""Placing whole individuals in patches: those that disperse, that a control moves, and that a run starts with."""

from typing import Any

import numpy as np

from patchsim.compiled.cache import compiled
from patchsim.weather.samplers import binomial, whole
from patchsim.weather.streams import next_uniform


class Destinations:
    """Where the individuals that leave a patch go. `shares` is a sparse matrix by target and source."""

    def __init__(self, shares: Any, area: np.ndarray, by_chance: bool):
        shares = shares.tocsc()
        starts = shares.indptr.astype(np.int64)
        self._layout = (
            starts,
            shares.indices.astype(np.int32),
            _accumulate(starts, shares.data),
            area.copy(),
            by_chance,
        )

    def scatter(self, states: np.ndarray, sent: np.ndarray, density: np.ndarray) -> None:
        """Add the individuals `sent` from each cell to the densities of the patches that they reach."""
        lanes = states.shape[1]
        _scatter(states, sent.reshape(-1, lanes), density.reshape(-1, lanes), *self._layout)


def scatter_over(
    states: np.ndarray, numbers: np.ndarray, density: np.ndarray, patches: np.ndarray, area: np.ndarray, by_chance: bool
) -> None:
    """Spread each lane's number over some patches, in proportion to their area."""
    starts = np.array([0, patches.size])
    _scatter(
        states,
        numbers[None],
        density,
        starts,
        patches.astype(np.int32),
        _accumulate(starts, area[patches]),
        area.copy(),
        by_chance,
    )


@compiled(allocates=True)
def _accumulate(starts: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """Each source's running total of shares, scaled to end at exactly 1."""
    running = np.empty(shares.size)
    for source in range(starts.size - 1):
        total = 0.0
        for pair in range(starts[source], starts[source + 1]):
            total += shares[pair]
            running[pair] = total
        for pair in range(starts[source], starts[source + 1]):
            running[pair] /= total
    return running


@compiled()
def _scatter(
    states: np.ndarray,
    sent: np.ndarray,
    density: np.ndarray,
    starts: np.ndarray,
    targets: np.ndarray,
    running: np.ndarray,
    area: np.ndarray,
    by_chance: bool,
) -> None:
    """Share out the numbers `sent`, by (source, lane), and add them to `density`, by (patch, lane).

    The pairs of a source run from `starts[source]`, each with its target and the `running` total of its shares.
    """
    for source in range(len(sent)):
        first, end = starts[source], starts[source + 1]
        for lane in range(sent.shape[1]):
            left = count = sent[source, lane] if end > first else 0.0
            if by_chance and count < end - first:  # few individuals, so each finds its own way
                for _ in range(int(count)):
                    pair = first + np.searchsorted(running[first:end], next_uniform(states, lane), side="right")
                    _arrive(density, area, targets[pair], lane, 1.0)
                continue
            before = 0.0
            for pair in range(first, end):
                if not left > 0:
                    break
                if by_chance:
                    number = binomial(states, lane, left, (running[pair] - before) / (1 - before))
                else:
                    number = np.rint(count * running[pair]) - (count - left)
                _arrive(density, area, targets[pair], lane, number)
                left, before = left - number, running[pair]


@compiled(forceinline=True)
def _arrive(density: np.ndarray, area: np.ndarray, patch: int, lane: int, number: float) -> None:
    density[patch, lane] = (np.rint(density[patch, lane] * area[patch]) + number) / area[patch]


@compiled()
def make_whole(states: np.ndarray, density: np.ndarray, area: np.ndarray, by_chance: bool) -> None:
    """Round starting densities, by (patch, lane), to whole individuals in place."""
    for patch in range(len(density)):
        for lane in range(density.shape[1]):
            number = density[patch, lane] * area[patch]
            density[patch, lane] = (whole(states, lane, number) if by_chance else np.rint(number)) / area[patch]


@compiled(allocates=True)
def pool_removed(removed: np.ndarray, area: np.ndarray, lanes: int) -> np.ndarray:
    """The number removed from all patches, in each lane."""
    numbers = np.zeros(lanes)
    for patch in range(area.size):
        for lane in range(lanes):
            numbers[lane] += removed[patch * lanes + lane] * area[patch]
    return numbers
