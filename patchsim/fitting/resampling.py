"""Drawing a cohort's particles again by their weights.

A part is what is drawn as one: a patch, or the whole landscape. Weights and ancestors are by (part, lane).
"""

import numpy as np

from patchsim.compiled.cache import compiled
from patchsim.fitting.borrowing import borrow
from patchsim.fitting.clouds import choose
from patchsim.fitting.cohort import Cohort


def resample(cohort: Cohort, log_weights: np.ndarray, parts: str) -> tuple[np.ndarray, np.ndarray]:
    """Each draw's log mean weight, summed over the parts, and the ancestor of each (part, lane).

    `parts` names their kind, for its random numbers. Where all of a draw's weights are 0, its particles stay put.
    """
    offsets = cohort.uniforms(f"resampling {parts}", len(log_weights)).ravel()
    log_weights = log_weights.reshape(-1, cohort.particles)
    highest = log_weights.max(axis=1, keepdims=True)
    weights = np.exp(log_weights - np.where(highest > -np.inf, highest, 0))
    weights[highest[:, 0] == -np.inf] = 1
    sums, ancestors = weights.sum(axis=1), np.empty(weights.shape, np.intp)
    _systematic(weights, sums, offsets, cohort.draws, ancestors)
    log_means = highest[:, 0] + np.log(sums / cohort.particles)
    return log_means.reshape(-1, cohort.draws).sum(axis=0), ancestors.reshape(-1, cohort.run.lanes)


def resample_islands(cohort: Cohort, evidence: np.ndarray) -> None:
    """`evidence` is each island's log weight, by (draw, island)."""
    count = evidence.shape[1]
    chosen = np.array([choose(np.maximum(own, -1e300), count, cohort.random) for own in evidence])
    islands = (chosen + count * np.arange(len(chosen))[:, None]).reshape(-1, 1)
    ancestors = (islands * cohort.particles + np.arange(cohort.particles)).reshape(1, -1)
    cohort.impossible = cohort.impossible[ancestors[0]]
    inherit(cohort, ancestors)


def resample_locally(cohort: Cohort, log_weights: np.ndarray, signal: np.ndarray) -> np.ndarray:
    """Draw each patch's particles by their own weights, and join them up again so that patches still go together."""
    shape = len(signal), cohort.draws, cohort.particles
    log_weights, pattern = borrow(log_weights.reshape(shape), signal.reshape(shape), cohort.random)
    first = cohort.particles * np.arange(cohort.draws)[:, None]
    ascending = (signal.reshape(shape).argsort(axis=2) + first).reshape(signal.shape)
    _, chosen = resample(cohort, np.take_along_axis(log_weights.reshape(signal.shape), ascending, axis=1), "in order")
    ancestors, places = np.empty_like(chosen), (pattern.argsort(axis=2) + first).reshape(signal.shape)
    np.put_along_axis(ancestors, places, np.take_along_axis(ascending, chosen, axis=1), axis=1)
    return ancestors


def inherit(cohort: Cohort, ancestors: np.ndarray) -> None:
    """Give each particle all that its ancestor remembers."""
    for row in cohort.run.memory().values():
        _inherit(row, ancestors)
    cohort.run.recall(cohort.year)


@compiled()
def _systematic(weights: np.ndarray, sums: np.ndarray, offsets: np.ndarray, draws: int, out: np.ndarray) -> None:
    """Take evenly spaced points along each row's weights, and give the lanes in which they fall."""
    particles = weights.shape[1]
    for row in range(len(weights)):
        gap, ancestor, reached = sums[row] / particles, 0, weights[row, 0]
        for particle in range(particles):
            point = min((particle + offsets[row]) * gap, sums[row] * (1 - 1e-12))
            while reached <= point and ancestor < particles - 1:
                ancestor += 1
                reached += weights[row, ancestor]
            out[row, particle] = ancestor + row % draws * particles


@compiled(allocates=True)
def _inherit(row: np.ndarray, ancestors: np.ndarray) -> None:
    """`ancestors` is by (patch, lane), or has one row for all patches."""
    before = np.empty(row.shape[1])
    for patch in range(len(row)):
        own = ancestors[patch if len(ancestors) > 1 else 0]
        for lane in range(row.shape[1]):
            before[lane] = row[patch, lane]
        for lane in range(row.shape[1]):
            row[patch, lane] = before[own[lane]]
