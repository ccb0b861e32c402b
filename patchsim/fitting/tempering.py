"""The exact sampler: a population of draws is led by small steps from a simple distribution to the posterior.

This is sequential Monte Carlo with tempering (Del Moral, Doucet and Jasra 2006). It stays exact if the likelihood is
only estimated, so long as that is without bias (Andrieu and Roberts 2009).
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.special import gammaln, logsumexp

_MOST_STEPS = 200
_ENOUGH_MIXING, _POOR_MIXING = 0.6, 0.25


@dataclass(frozen=True)
class Cloud:
    """A normal distribution, or with finite `freedom` Student's t. Points are by (draw, parameter)."""

    centre: np.ndarray
    factor: np.ndarray  # times its transpose, the covariance
    freedom: float = math.inf

    @classmethod
    def standard(cls, size: int) -> Self:
        return cls(np.zeros(size), np.eye(size))

    @classmethod
    def around(cls, points: np.ndarray, widening: float = 1, freedom: float = 5) -> Self:
        deviations = points - points.mean(axis=0)
        covariance = deviations.T @ deviations / len(points)
        covariance += np.diag(1e-10 * np.diag(covariance) + 1e-24)
        return cls(points.mean(axis=0), widening * np.linalg.cholesky(covariance), freedom)

    def draw(self, count: int, random: np.random.Generator) -> np.ndarray:
        scale = 1 if self.freedom == math.inf else np.sqrt(self.freedom / random.chisquare(self.freedom, (count, 1)))
        return self.centre + scale * random.standard_normal((count, self.centre.size)) @ self.factor.T

    def log_density(self, points: np.ndarray) -> np.ndarray:
        size, freedom = self.centre.size, self.freedom
        squares = (np.linalg.solve(self.factor, (points - self.centre).T) ** 2).sum(axis=0)
        volume = np.linalg.slogdet(self.factor)[1]
        if freedom == math.inf:
            return -squares / 2 - volume - size / 2 * math.log(2 * math.pi)
        constant = gammaln((freedom + size) / 2) - gammaln(freedom / 2) - size / 2 * math.log(freedom * math.pi)
        return constant - volume - (freedom + size) / 2 * np.log1p(squares / freedom)


@dataclass(frozen=True)
class Posterior:
    """Equally weighted draws as standard normals, by (draw, parameter). `doubt` says why not to trust them."""

    normals: np.ndarray
    log_likelihood: np.ndarray
    log_evidence: float = math.nan
    doubt: str = ""

    def only(self, draws: np.ndarray) -> Self:
        return replace(self, normals=self.normals[draws], log_likelihood=self.log_likelihood[draws])


def effective_size(log_weights: np.ndarray) -> float:
    """How many equally weighted draws these are worth."""
    return math.exp(2 * logsumexp(log_weights) - logsumexp(2 * log_weights))


def choose(log_weights: np.ndarray, count: int, random: np.random.Generator) -> np.ndarray:
    """Indices in proportion to the weights, with as few repeats as can be, in random order."""
    cumulative = np.cumsum(np.exp(log_weights - log_weights.max()))
    points = (np.arange(count) + random.random()) / count * cumulative[-1] * (1 - 1e-12)
    return random.permutation(np.searchsorted(cumulative, points, side="right"))


def temper(
    log_likelihood: Callable[[np.ndarray], np.ndarray],
    start: Cloud,
    count: int,
    most_moves: int,
    random: np.random.Generator,
) -> Posterior | None:
    """Lead `count` draws from `start` to the posterior. None if none of them can give the surveys."""
    prior = Cloud.standard(start.centre.size)

    def gain(normals: np.ndarray, likelihood: np.ndarray) -> np.ndarray:
        return likelihood + prior.log_density(normals) - start.log_density(normals)

    normals = start.draw(count, random)
    likelihood = log_likelihood(normals)
    if not (likelihood > -np.inf).any():
        return None
    if not start.centre.size:  # with nothing to learn, the estimates need only be averaged
        evidence = float(logsumexp(likelihood) - math.log(count))
        return Posterior(normals, np.full(count, evidence), evidence)
    heat, evidence, mixing, fewest = 0.0, 0.0, 0.0, float((likelihood > -np.inf).sum())
    for _ in range(_MOST_STEPS):
        gains = gain(normals, likelihood)
        step = largest_step(gains, 1 - heat, 0.4 * (gains > -np.inf).sum())
        heat, evidence = 1.0 if step == 1 - heat else heat + step, evidence + logsumexp(step * gains) - math.log(count)
        chosen = choose(step * gains, count, random)
        normals, likelihood = normals[chosen], likelihood[chosen]
        before, leaping = normals.copy(), 0.7
        for _ in range(most_moves):
            cloud, leaps = Cloud.around(normals, 0.9), random.random(count) < leaping
            proposed = np.where(leaps[:, None], cloud.draw(count, random), _strolled(normals, random))
            new = log_likelihood(proposed)
            odds = heat * (gain(proposed, new) - gain(normals, likelihood))
            odds += start.log_density(proposed) - start.log_density(normals)
            odds += leaps * (cloud.log_density(normals) - cloud.log_density(proposed))
            accepted = np.log(1 - random.random(count)) < odds
            normals[accepted], likelihood[accepted] = proposed[accepted], new[accepted]
            leaping = 0.95 if accepted[leaps].sum() > 0.1 * leaps.sum() else 0.2
            # One less the correlation with where they were, for the parameter that has moved least.
            mixing = float((((normals - before) ** 2).mean(axis=0) / (2 * normals.var(axis=0) + 1e-300)).min())
            if mixing > _ENOUGH_MIXING * (1 if heat == 1 else 0.6):
                break
        if heat == 1:
            break
    doubts = {
        f"it was still on its way after {_MOST_STEPS} steps": heat < 1,
        "its draws hardly moved in the last step": mixing < _POOR_MIXING,
        f"only {fewest:.0f} of its first {count:,} draws could give the surveys": fewest < 10 * start.centre.size,
    }
    return Posterior(normals, likelihood, float(evidence), ", and ".join(text for text in doubts if doubts[text]))


def largest_step(gains: np.ndarray, most: float, worth: float) -> float:
    """The largest multiple of these log weights, up to `most`, that leaves the draws worth so many."""
    if effective_size(most * gains) >= worth:
        return most
    low, high = -700.0, math.log(most)
    for _ in range(30):
        middle = (low + high) / 2
        low, high = (middle, high) if effective_size(math.exp(middle) * gains) >= worth else (low, middle)
    return math.exp(low)


def _strolled(normals: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """Each draw moved by part of the difference of two others, which suits any shape of cloud (ter Braak 2006)."""
    count, size = normals.shape
    scale = 2.5 / math.sqrt(size) * np.exp(-3 * random.random((count, 1)) ** 2)
    difference = normals[random.permutation(count)] - normals[random.permutation(count)]
    jitter = (0.01 * normals.std(axis=0) + 1e-6 * (difference == 0)) * random.standard_normal(normals.shape)
    return normals + scale * (difference / math.sqrt(2) + jitter)
