"""A normal distribution near the posterior of the unknowns, from a straight-line version of the model.

Let z be the unknowns, whose prior is standard normal. Near the present draws, the rows' responses are taken to be
m + J z + e, where J holds slopes from finite differences, m follows the parameters, and e is what that leaves out.
Each row's log likelihood is taken to be that of a normal observation y of its response, with precision w. With
A = sqrt(w) J and r = sqrt(w) (y - m), z is then normal with

    covariance = (I + A'A)^-1    and    mean = (I + A'A)^-1 A'r.

This is a Gauss-Newton step, with the likelihood's slope and curvature averaged over the draws (Opper and Archambeau
2009). It differs from the prior only along eigenvectors of A'A, and there are no more of them than rows (Cui and others
2014, "Likelihood-informed dimension reduction").
"""

from dataclasses import dataclass, replace

import numpy as np

from patchsim.fitting.problem import Problem
from patchsim.fitting.responses import Responses
from patchsim.runs.journal import Arrays

_UNINFORMED = 0.02  # a direction that gains less precision than this keeps the prior's spread
_BAND, _MOST_BANDS = 16, 12
_NUDGE = 1e-7
_STEEPEST = 1e4  # a greater slope is a threshold that the nudge happened to cross


class Terms:
    """The powers and products of the parameters, up to the second, on which m is regressed.

    Positive parameters mostly act through their logarithms, so those are taken. All are scaled by the `normals` given.
    """

    def __init__(self, problem: Problem, normals: np.ndarray):
        self._is_positive = problem.values(np.full((1, len(normals)), -9.0)).T > 0
        values = self._values(problem, normals)
        self._centre = values.mean(axis=1, keepdims=True)
        self._scale = values.std(axis=1, keepdims=True) + 1e-12

    def of(self, problem: Problem, normals: np.ndarray) -> np.ndarray:
        """By (term, lane). The first is 1."""
        scaled = (self._values(problem, normals) - self._centre) / self._scale
        first, second = np.triu_indices(len(scaled))
        return np.vstack([np.ones((1, scaled.shape[1])), scaled, scaled[first] * scaled[second]])

    def _values(self, problem: Problem, normals: np.ndarray) -> np.ndarray:
        values = problem.values(normals.T).T
        return np.where(self._is_positive, np.log(np.maximum(values, 1e-300)), values)


@dataclass(frozen=True, eq=False)
class Gaussian:
    """The unknowns are a mean plus `spread(noise, deviations)`, where the noise is standard normal."""

    terms: Terms
    means: np.ndarray  # by (unknown, term)
    directions: np.ndarray  # those that the surveys tell of, by (unknown, direction)
    log_deviations: np.ndarray  # of the standard deviation along each, by (direction, term)
    steepest: np.ndarray  # by row, the slope of the log likelihood past which a Newton step would overshoot

    def given(self, problem: Problem, normals: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For these parameters, the mean by (unknown, lane) and the deviations by (direction, lane)."""
        terms = self.terms.of(problem, normals).astype(np.float32)
        return self.means @ terms, np.exp(np.clip(self.log_deviations @ terms, -20, 1))

    def spread(self, noise: np.ndarray, deviations: np.ndarray) -> np.ndarray:
        """Multiply by a square root of the covariance. One over the deviations undoes that."""
        return noise + self.directions @ ((deviations - 1) * (self.directions.T @ noise))

    def suited_to(self, problem: Problem, normals: np.ndarray, unknowns: np.ndarray) -> "Gaussian":
        """The same, corrected by draws that are near the posterior.

        A spread, of the weather or of a survey, changes how much the surveys tell. That stretches both the mean and the
        deviation along each direction, by factors that depend on how well it is known. So the directions are taken in
        bands, and the two factors of each band are regressed on the parameters.
        """
        mean, deviations = self.given(problem, normals)
        departures = self.directions.T @ (unknowns - mean) / deviations
        centre = self.directions.T @ self.means[:, 0]
        linear = self.terms.of(problem, normals)[: len(normals) + 1]
        regression = np.linalg.pinv(linear, 1e-6)
        means, log_deviations = self.means.copy(), self.log_deviations.copy()
        bands = min(centre.size // _BAND, _MOST_BANDS)
        for band in np.array_split(np.arange(centre.size), bands) if bands else []:
            pattern = centre[band] / deviations[band, 0]
            stretch = pattern @ departures[band] / (pattern @ pattern + 1e-12)
            slopes = stretch @ regression
            means[:, : len(linear)] += np.outer(self.directions[:, band] @ centre[band], slopes)
            rest = departures[band] - np.outer(pattern, slopes @ linear)
            # The mean logarithm of a mean of n squares is too low by about 1 / n.
            log_deviations[band, : len(linear)] += (np.log((rest**2).mean(axis=0)) + 1 / band.size) / 2 @ regression
        return replace(self, means=means, log_deviations=log_deviations)


def slopes(
    problem: Problem, responses: Responses, normals: np.ndarray, unknowns: np.ndarray, nudged: np.ndarray
) -> Arrays:
    """The columns of J for the `nudged` unknowns, at one value of the parameters and of the unknowns."""
    lanes = nudged.size + 1
    trials = np.repeat(unknowns[:, None], lanes, axis=1)
    trials[nudged, np.arange(1, lanes)] += _NUDGE
    found = responses.of(problem, np.repeat(normals[:, None], lanes, axis=1), trials)
    columns = (found[:, 1:] - found[:, :1]) / _NUDGE
    return {"slopes": np.where(np.abs(columns) < _STEEPEST, columns, 0).astype(np.float32)}


def approximate_by_gaussian(
    problem: Problem,
    responses: Responses,
    jacobian: np.ndarray,
    normals: np.ndarray,
    unknowns: np.ndarray,
    found: Arrays,
    *,
    with_residuals: bool,
) -> Gaussian:
    """`found` has the responses and derivatives of these draws, which must be possible ones.

    `with_residuals` adds the variance of e to that of y, so that rows which the line fits badly count for less.
    """
    terms = Terms(problem, normals)
    design = terms.of(problem, normals)
    unexplained = found["response"] - jacobian @ unknowns
    ridge = np.diag(np.minimum(np.arange(len(design)), 1))  # on all but the constant
    offsets = np.linalg.solve(design @ design.T + ridge, design @ unexplained.T).T

    # A Newton step from far away can be of any size, so the precision is raised until it is at most `reach`.
    reach = np.where(responses.signed, np.inf, 2)
    slope = found["slope"].mean(axis=1)
    precision = np.maximum(np.maximum(-found["curvature"].mean(axis=1), np.abs(slope) / reach), 1e-12)
    gaps = -offsets
    gaps[:, 0] += found["response"].mean(axis=1) + slope / precision
    steepest = reach * precision + 4 * np.sqrt(precision) + 1
    if with_residuals:
        precision = 1 / (1 / precision + (unexplained - offsets @ design).var(axis=1))

    used = problem.observations.year <= responses.until
    weights = np.sqrt(precision[used, None])
    means, directions, deviations = _condition(weights * jacobian[used], weights * gaps[used])
    log_deviations = np.zeros((deviations.size, len(design)), np.float32)
    log_deviations[:, 0] = np.log(deviations)
    return Gaussian(terms, means.astype(np.float32), directions.astype(np.float32), log_deviations, steepest)


def _condition(slopes: np.ndarray, gaps: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """From A and r to the mean by (unknown, term), the eigenvectors that matter, and the deviation along each."""
    # A'A and AA' have the same eigenvalues, so take whichever is smaller.
    is_tall = len(slopes) > slopes.shape[1]
    gains, vectors = np.linalg.eigh(slopes.T @ slopes if is_tall else slopes @ slopes.T)
    variances = 1 / (1 + np.maximum(gains, 0)[:, None])
    informed = gains > _UNINFORMED
    if is_tall:
        means = vectors @ (variances * (vectors.T @ (slopes.T @ gaps)))
        directions = vectors[:, informed]
    else:
        means = slopes.T @ (vectors @ (variances * (vectors.T @ gaps)))
        directions = slopes.T @ (vectors[:, informed] / np.sqrt(gains[informed]))
    return means, directions, np.sqrt(variances[informed, 0])
