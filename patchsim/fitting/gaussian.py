"""A normal distribution near the posterior of the unknowns, from a straight-line version of the model.

Let x be the unknowns, whose prior is standard normal. Near the present draws, the rows' responses are taken to be
m + J x, where J holds their slopes and m is regressed on the parameters. Each row's log likelihood is taken to be that
of a normal observation y of its response, with precision w. With A = sqrt(w) J and r = sqrt(w) (y - m), x is then
normal with

    covariance = (I + A'A)^-1    and    mean = (I + A'A)^-1 A'r.

This is a Gauss-Newton step, with the likelihood's slope and curvature averaged over the draws (Opper and Archambeau
2009). It differs from the prior only along eigenvectors of A'A, and there are no more of them than rows (Cui and others
2014, "Likelihood-informed dimension reduction"). The eigenvalue of such a *direction* is its gain of precision.

Where the surveys fix what the weather did, a draw with twice its spread needs normals of half the size. In general, a
source's scale s multiplies the gains g of its own directions by s². Their deviations then change by the factor
f = sqrt((1 + g) / (1 + g s²)), and their means by s f². This is partial centring (Papaspiliopoulos, Roberts and Sköld
2007), and it lets one J serve for all parameters.
"""

from dataclasses import dataclass, replace

import numpy as np

from patchsim.fitting.problem import Problem
from patchsim.fitting.responses import Responses
from patchsim.fitting.slopes import Slopes, regressed
from patchsim.runs.journal import Arrays

_UNINFORMED = 0.02  # a direction that gains less precision than this keeps the prior's spread
_WELL_KNOWN, _MOST_CENTRED = 1.0, 400  # the least gain of a direction that is centred, and their most for a source
_BAND, _MOST_BANDS = 16, 12


@dataclass(frozen=True, eq=False)
class Stretching:
    """Stretches vectors along some orthogonal directions, by factors that follow the parameters.

    Vectors are by (unknown, lane). All is in single precision, which halves the time of the products.
    """

    directions: np.ndarray  # by (unknown, direction)
    log_factors: np.ndarray  # by (direction, term)

    def logs(self, terms: np.ndarray) -> np.ndarray:
        """By (direction, lane)."""
        return np.clip(self.log_factors @ terms, -20, 3)

    def apply(self, vectors: np.ndarray, terms: np.ndarray, power: int = 1) -> np.ndarray:
        """A `power` of -1 undoes it."""
        along = self.directions.T @ vectors
        return vectors + self.directions @ (np.expm1(power * self.logs(terms)) * along)


@dataclass(frozen=True, eq=False)
class Gaussian:
    """The unknowns are `centring(mean + narrowing(noise))`, where the noise is standard normal."""

    slopes: Slopes
    means: np.ndarray  # by (unknown, term)
    narrowing: Stretching
    centring: Stretching
    steepest: np.ndarray  # by (row, 1), the slope of the log likelihood past which a Newton step would overshoot

    def terms(self, problem: Problem, normals: np.ndarray) -> np.ndarray:
        return self.slopes.terms.of(problem, normals).astype(np.float32)

    def unknowns(self, noise: np.ndarray, terms: np.ndarray) -> np.ndarray:
        return self.centring.apply(self.means @ terms + self.narrowing.apply(noise, terms), terms)

    def noise(self, unknowns: np.ndarray, terms: np.ndarray) -> np.ndarray:
        return self.narrowing.apply(self.centring.apply(unknowns, terms, -1) - self.means @ terms, terms, -1)

    def log_volume(self, terms: np.ndarray) -> np.ndarray:
        """The log determinant of the way from noise to unknowns."""
        return self.narrowing.logs(terms).sum(axis=0, dtype=float) + self.centring.logs(terms).sum(axis=0, dtype=float)

    def gradient(self, unknowns: np.ndarray, terms: np.ndarray, by_row: np.ndarray) -> np.ndarray:
        """That of the log posterior along the noise, given the likelihood's slopes along the responses."""
        by_unknown = self.slopes.gradient(terms, np.clip(by_row, -self.steepest, self.steepest)) - unknowns
        return self.narrowing.apply(self.centring.apply(by_unknown, terms), terms)

    def suited_to(self, problem: Problem, normals: np.ndarray, unknowns: np.ndarray) -> "Gaussian":
        """The same, corrected by draws that are near the posterior.

        A spread, of the weather or of a survey, changes how much the surveys tell. That stretches both the mean and the
        deviation along each direction, by factors that depend on its gain. So the directions are taken in bands, and
        the two factors of each band are regressed on the parameters.
        """
        terms, directions = self.terms(problem, normals), self.narrowing.directions
        departures = directions.T @ self.noise(unknowns, terms)
        centre = directions.T @ self.means[:, 0]
        linear = terms[: len(normals) + 1]
        means, log_factors = self.means.copy(), self.narrowing.log_factors.copy()
        bands = min(centre.size // _BAND, _MOST_BANDS)
        for band in np.array_split(np.arange(centre.size), bands) if bands else []:
            pattern = centre[band] / np.exp(log_factors[band, 0])
            stretch = regressed(pattern @ departures[band] / (pattern @ pattern + 1e-12), linear)
            means[:, : len(linear)] += np.outer(directions[:, band] @ centre[band], stretch)
            rest = departures[band] - np.outer(pattern, stretch @ linear)
            # The logarithm of a mean of n squares is too low by about 1 / n.
            log_variances = np.log((rest**2).mean(axis=0)) + 1 / band.size
            log_factors[band, : len(linear)] += regressed(log_variances / 2, linear)
        return replace(self, means=means, narrowing=Stretching(directions, log_factors))


def approximate_by_gaussian(
    problem: Problem, responses: Responses, slopes: Slopes, normals: np.ndarray, unknowns: np.ndarray, found: Arrays
) -> Gaussian:
    """`found` has the responses and derivatives of these draws, which must be possible ones."""
    # A Newton step from far away can be of any size, so the precision is raised until it is at most `reach`.
    reach = np.where(responses.signed, np.inf, 2)
    slope = found["slope"].mean(axis=1)
    precision = np.maximum(np.maximum(-found["curvature"].mean(axis=1), np.abs(slope) / reach), 1e-12)
    steepest = reach * precision + 4 * np.sqrt(precision) + 1
    used = problem.observations.year <= responses.until
    weights = np.sqrt(precision[used, None])
    weighted = weights * slopes.matrix[used]

    terms = slopes.terms.of(problem, normals)
    scales = slopes.scales(terms)
    gaps = -regressed(found["response"] - slopes.matrix @ (scales[slopes.source] * unknowns), terms)
    gaps[:, 0] += found["response"].mean(axis=1) + slope / precision

    directions, gains = _informed(weighted, 1e-8)
    means = directions @ (directions.T @ (weighted.T @ (weights * gaps[used])) / (1 + gains[:, None]))
    centring = _centring(weighted, slopes, terms)
    means = regressed(centring.apply(scales[slopes.source] * (means @ terms), terms), terms)
    is_informed = gains > _UNINFORMED
    log_factors = np.zeros((is_informed.sum(), len(terms)), np.float32)
    log_factors[:, 0] = -np.log1p(gains[is_informed]) / 2
    narrowing = Stretching(directions[:, is_informed].astype(np.float32), log_factors)
    return Gaussian(slopes, means.astype(np.float32), narrowing, centring, steepest[:, None])


def _centring(weighted: np.ndarray, slopes: Slopes, terms: np.ndarray) -> Stretching:
    """For each source whose scale follows the parameters."""
    directions = [np.zeros((slopes.source.size, 0), np.float32)]
    log_factors = [np.zeros((0, slopes.log_scales.shape[1]))]
    for source, log_scale in enumerate(slopes.log_scales):
        if np.abs(log_scale[1:]).max(initial=0) < 0.01:
            continue
        own, gains = _informed(weighted[:, slopes.source == source], _WELL_KNOWN)
        own, gains = own[:, -_MOST_CENTRED:], gains[-_MOST_CENTRED:]
        directions.append(np.zeros((slopes.source.size, gains.size), np.float32))
        directions[-1][slopes.source == source] = own
        scaled_gains = np.outer(gains, slopes.scales(terms)[source] ** 2)
        log_factors.append(regressed((np.log1p(gains[:, None]) - np.log1p(scaled_gains)) / 2, terms))
    return Stretching(np.hstack(directions), np.vstack(log_factors).astype(np.float32))


def _informed(weighted: np.ndarray, least: float) -> tuple[np.ndarray, np.ndarray]:
    """The eigenvectors of A'A by (unknown, direction), and their eigenvalues, which rise from the `least`."""
    # A'A and AA' have the same eigenvalues, so take whichever is smaller.
    is_tall = len(weighted) > weighted.shape[1]
    gains, vectors = np.linalg.eigh(weighted.T @ weighted if is_tall else weighted @ weighted.T)
    kept = gains > max(least, 1e-12 * gains.max(initial=0))
    gains, vectors = gains[kept], vectors[:, kept]
    return (vectors if is_tall else weighted.T @ (vectors / np.sqrt(gains))), gains
