"""What a patch learns from the surveys of the others, when each is filtered on its own.

Each patch's weights are boiled down to a normal message about one number, its signal. The particles' correlations
carry those messages between patches, as in an ensemble Kalman filter. Arrays are by (patch, draw, particle).

The signals s are scaled to a prior N(0, R). If a patch's own weights give its signal the mean m and the variance v, its
message has the precision p = 1 / v - 1 and the shift h = m / v. All messages together give the covariance
C = (R^-1 + diag p)^-1 and the mean C h. Taking a patch's own message and prior out of its marginal leaves what the
others tell it, as in expectation propagation (Minka 2001). The pattern is a draw of the signals' errors under C, by
perturbed observations (Burgers, van Leeuwen and Evensen 1998).
"""

from collections.abc import Sequence

import numpy as np

from patchsim.fitting.cohort import Cohort
from patchsim.fitting.observations import Visit

MOST_PATCHES = 150  # beyond this, the correlations would cost too much and be mostly noise
_SHRINKAGE = 0.02


def signal_of(cohort: Cohort, visits: Sequence[Visit]) -> np.ndarray:
    """By (patch, lane): the simulated quantity that the year's first survey of patches looks at."""
    for visit in visits:
        if visit.averaging is None and visit.survey.stored:
            first = next(iter(visit.survey.stored))
            return np.nan_to_num(visit.part(cohort.run, first), posinf=0, neginf=0)
    return np.zeros((cohort.problem.model.landscape.size, cohort.run.lanes))


def borrow(log_weights: np.ndarray, signal: np.ndarray, random: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """The weights with the other patches' evidence added, and a pattern in whose order to arrange the new particles."""
    patches = len(signal)
    if signal.min() >= 0:  # densities are nearer to normal as logarithms
        signal = np.log(signal + 0.05 * signal.mean(axis=2, keepdims=True) + 1e-300)
    signal = signal - signal.mean(axis=2, keepdims=True)
    signal /= np.maximum(np.sqrt((signal**2).mean(axis=2, keepdims=True)), 1e-9)
    noise = random.standard_normal(signal.shape)
    if patches > MOST_PATCHES:
        return log_weights, signal + 1e-3 * noise

    highest = log_weights.max(axis=2, keepdims=True)
    weights = np.exp(np.maximum(log_weights, -1e300) - np.maximum(highest, -1e300))
    weights /= weights.sum(axis=2, keepdims=True)
    mean = (weights * signal).sum(axis=2)
    # Few particles with weight would claim too much.
    variance = np.clip((weights * signal**2).sum(axis=2) - mean**2, 0.2 * (weights**2).sum(axis=2) ** 2 + 1e-3, 1)
    precision, shift = (1 / variance - 1).T, (mean / variance).T  # by (draw, patch)

    flat = signal.reshape(patches, -1)  # the draws pool their correlations, which differ little
    correlation = (1 - _SHRINKAGE) * flat @ flat.T / flat.shape[1]
    np.fill_diagonal(correlation, 1)
    covariance = np.linalg.solve(np.eye(patches) + correlation * precision[:, None], correlation[None])
    own = np.einsum("dpp->dp", covariance)
    others_precision = (1 / own - precision - 1).T[..., None]
    others_shift = (np.einsum("dpq,dq->dp", covariance, shift) / own - shift).T[..., None]

    pull = np.sqrt(precision.T)[..., None] * noise - precision.T[..., None] * signal
    pattern = signal + (covariance @ pull.transpose(1, 0, 2)).transpose(1, 0, 2) + 1e-3 * noise
    return log_weights + signal * (others_shift - 0.5 * others_precision * signal), pattern
