"""What all samplers share: distributions to draw from, weighted draws, and the posterior that comes of them."""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.special import gammaln, logsumexp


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
    tickets: np.ndarray | None = None  # those that gave each draw its likelihood

    def only(self, draws: np.ndarray) -> Self:
        tickets = None if self.tickets is None else self.tickets[draws]
        return replace(self, normals=self.normals[draws], log_likelihood=self.log_likelihood[draws], tickets=tickets)


def effective_size(log_weights: np.ndarray) -> float:
    """How many equally weighted draws these are worth."""
    return math.exp(2 * logsumexp(log_weights) - logsumexp(2 * log_weights))


def choose(log_weights: np.ndarray, count: int, random: np.random.Generator) -> np.ndarray:
    """Indices in proportion to the weights, with as few repeats as can be, in random order."""
    cumulative = np.cumsum(np.exp(log_weights - log_weights.max()))
    points = (np.arange(count) + random.random()) / count * cumulative[-1] * (1 - 1e-12)
    return random.permutation(np.searchsorted(cumulative, points, side="right"))


def largest_step(gains: np.ndarray, most: float, worth: float) -> float:
    """The largest multiple of these log weights, up to `most`, that leaves the draws worth so many."""
    if effective_size(most * gains) >= worth:
        return most
    low, high = -700.0, math.log(most)
    for _ in range(30):
        middle = (low + high) / 2
        low, high = (middle, high) if effective_size(math.exp(middle) * gains) >= worth else (low, middle)
    return math.exp(low)
