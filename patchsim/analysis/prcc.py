"""Partial rank correlation coefficients, and the range-based sensitivity index.

A PRCC runs from -1 to 1. It says how steadily an outcome rises or falls with one parameter, once the others have been
allowed for. Ranks make it indifferent to units and to curvature. A "case" is one column of outcomes, such as a strategy
in a zone.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

# Outcomes closer than this, relatively, differ by rounding alone. Their order would be noise.
TIED = 1e-12
_GROUPS = 20  # left out in turn by the jackknife

NOT_FINITE = "the outcome is undefined or infinite in some samples"
CONSTANT = "the outcome is the same in every sample"
EXPLAINED = "the other parameters alone fix the order of the outcomes or of one parameter, so nothing is left over"


def fewest_samples(parameters: int) -> int:
    return parameters + 3


@dataclass(frozen=True)
class Correlations:
    """Arrays by (parameter, case), and where each reason leaves them undefined."""

    prcc: np.ndarray
    low: np.ndarray
    high: np.ndarray
    reasons: dict[str, np.ndarray]
    tied: np.ndarray  # by case: the share of the samples that have the commonest outcome, if any share one


def correlate(values: np.ndarray, outcomes: np.ndarray, confidence: float) -> Correlations:
    """Correlate `values` (sample, parameter) with each column of `outcomes` (sample, case)."""
    finite = np.isfinite(outcomes).all(axis=0)
    inputs, outputs = _levels(values, 0), _levels(np.where(finite, outcomes, 0), TIED)
    prcc = _partial(inputs, outputs)
    constant, undefined = ~outputs.any(axis=1), np.isnan(prcc)
    reasons = {NOT_FINITE: undefined & ~finite, CONSTANT: undefined & finite & constant}
    reasons[EXPLAINED] = undefined & ~constant
    commonest = np.array([np.bincount(row).max() for row in outputs])
    tied = (commonest > 1) * commonest / len(values)
    return Correlations(prcc, *_interval(prcc, inputs, outputs, confidence), reasons, tied)


def _levels(values: np.ndarray, tolerance: float) -> np.ndarray:
    """Number each column's distinct values in order, by (column, sample). Subsets then rank without sorting."""
    levels = np.empty(values.shape[::-1], np.intp)
    for row, numbers in zip(levels, values.T, strict=True):
        order = np.argsort(numbers)
        ordered = numbers[order]
        row[order] = np.r_[0, np.cumsum(np.diff(ordered) > tolerance * np.abs(ordered[1:]))]
    return levels


def _centred_ranks(levels: np.ndarray) -> np.ndarray:
    """Ties get their average rank."""
    ranks = np.empty(levels.shape)
    for row, level in zip(ranks, levels, strict=True):
        ties = np.bincount(level)
        row[:] = (np.cumsum(ties) - (ties + len(level)) / 2)[level]
    return ranks


def _partial(input_levels: np.ndarray, output_levels: np.ndarray) -> np.ndarray:
    """By (parameter, case): the correlation of ranks that is left once the other parameters' are regressed out."""
    inputs, outputs = _centred_ranks(input_levels), _centred_ranks(output_levels)
    products = inputs @ inputs.T
    if np.linalg.matrix_rank(products, hermitian=True) < len(inputs):
        return np.full((len(inputs), len(outputs)), np.nan)
    # One regression on all parameters gives every partial correlation: leaving one out adds effect² to the residual.
    inverse = np.linalg.inv(products)
    slopes = inverse @ (inputs @ outputs.T)
    effects = slopes / np.sqrt(np.diag(inverse))[:, None]
    left = effects**2 + np.square(outputs - slopes.T @ inputs).sum(axis=1)
    return effects / np.sqrt(np.where(left > 1e-22 * np.square(outputs).sum(axis=1), left, np.nan))


def _interval(
    prcc: np.ndarray, inputs: np.ndarray, outputs: np.ndarray, confidence: float
) -> tuple[np.ndarray, np.ndarray]:
    """On Fisher's z scale, the wider of the usual interval and a jackknife's, stretched by the jackknife's bias.

    The usual one alone is far too narrow when the outcome is nearly additive in the parameters, since the residuals
    are then mostly the noise of ranking, which neighbouring samples share.
    """
    parameters, samples = inputs.shape
    level, centre = (1 + confidence) / 2, _fisher(prcc)
    reach = special.ndtri(level) * np.sqrt((1 + prcc**2 / 2) / (samples - parameters - 2))
    groups = min(_GROUPS, samples)
    kept = (np.arange(samples) % groups != group for group in range(groups))
    again = _fisher(np.array([_partial(inputs.compress(each, 1), outputs.compress(each, 1)) for each in kept]))
    reach = np.fmax(reach, special.stdtrit(groups - 1, level) * np.sqrt((groups - 1) * again.var(axis=0)))
    shift = (groups - 1) * (centre - again.mean(axis=0))
    low, high = np.tanh(centre + np.fmin(shift, 0) - reach), np.tanh(centre + np.fmax(shift, 0) + reach)
    return np.minimum(low, prcc), np.maximum(high, prcc)


def _fisher(correlations: np.ndarray) -> np.ndarray:
    return np.arctanh(correlations * (1 - np.finfo(float).eps))  # finite at 1


def sensitivity_index(at_low: np.ndarray, at_high: np.ndarray) -> np.ndarray:
    """(larger - smaller) / larger. It is undefined unless both are finite, neither is negative, and one is positive."""
    smaller, larger = np.minimum(at_low, at_high), np.maximum(at_low, at_high)
    larger = np.where((smaller >= 0) & (larger > 0) & np.isfinite(larger), larger, np.nan)
    return (larger - smaller) / larger
