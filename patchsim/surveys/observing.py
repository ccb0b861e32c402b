"""How an observation scatters around its expected value: one class for each `distribution` of a survey.

Arrays are by (row, lane). `mean` is the expected value, and `more` holds the other amounts that the distribution takes,
in the order of `takes`. Where those are impossible, a log density is NaN.
"""

import itertools
import math
from abc import ABC, abstractmethod
from functools import reduce
from typing import Any, ClassVar

import numpy as np

from patchsim.formula.amounts import ROUNDING
from patchsim.weather.distributions import lognormal_sigma

_LARGEST_SIZE = 1e9  # past this there is no clumping left, and the terms of a density would cancel badly


class Observing(ABC):
    takes: ClassVar[tuple[str, ...]] = ()
    is_count: ClassVar[bool] = True
    lowest: ClassVar[float] = 0.0

    def allows(self, mean: np.ndarray, *more: np.ndarray) -> np.ndarray:
        """Where the distribution exists."""
        return reduce(np.logical_and, (each > 0 for each in more), (mean >= self.lowest) & (np.abs(mean) < 1e15))

    @abstractmethod
    def log_density(self, seen: np.ndarray, mean: np.ndarray, *more: np.ndarray) -> np.ndarray: ...

    @abstractmethod
    def draw(self, random: np.random.Generator, mean: np.ndarray, *more: np.ndarray) -> np.ndarray: ...


class Poisson(Observing):
    def log_density(self, seen: np.ndarray, mean: np.ndarray, *more: np.ndarray) -> np.ndarray:
        return _times_log(seen, mean) - mean - _log_gamma(seen + 1)

    def draw(self, random: np.random.Generator, mean: np.ndarray, *more: np.ndarray) -> np.ndarray:
        return random.poisson(mean)


class NegativeBinomial(Observing):
    takes = ("size",)

    def log_density(self, seen: np.ndarray, mean: np.ndarray, *more: np.ndarray) -> np.ndarray:
        size = np.minimum(more[0], _LARGEST_SIZE)
        ways = _log_gamma(seen + size) - _log_gamma(size) - _log_gamma(seen + 1)
        return ways + _times_log(seen, mean / (mean + size)) - size * np.log1p(mean / size)

    def draw(self, random: np.random.Generator, mean: np.ndarray, *more: np.ndarray) -> np.ndarray:
        size = np.minimum(more[0], _LARGEST_SIZE)
        return random.poisson(np.minimum(random.gamma(size, mean / size), 1e18))


class Binomial(Observing):
    takes: ClassVar[tuple[str, ...]] = ("trials",)

    def allows(self, mean: np.ndarray, *more: np.ndarray) -> np.ndarray:
        return super().allows(mean) & (mean <= more[0] * (1 + ROUNDING))  # there may be no trials at all

    def log_density(self, seen: np.ndarray, mean: np.ndarray, *more: np.ndarray) -> np.ndarray:
        trials, chance = np.rint(more[0]), _chance(mean, more[0])
        ways = _log_ways(trials, seen)
        return ways + _times_log(seen, chance) + _times_log(np.maximum(trials - seen, 0), 1 - chance)

    def draw(self, random: np.random.Generator, mean: np.ndarray, *more: np.ndarray) -> np.ndarray:
        return random.binomial(np.rint(more[0]).astype(np.int64), _chance(mean, more[0]))


class BetaBinomial(Binomial):
    """A binomial whose chance p is itself drawn, from a beta with the shapes a = size × p and b = size × (1 - p).

    P(k of n) = C(n, k) a^(k) b^(n - k) / size^(n), where x^(k) = x (x + 1) ... (x + k - 1) (Skellam 1948).
    """

    takes = ("trials", "size")

    def allows(self, mean: np.ndarray, *more: np.ndarray) -> np.ndarray:
        return super().allows(mean, *more) & (more[1] > 0)

    def log_density(self, seen: np.ndarray, mean: np.ndarray, *more: np.ndarray) -> np.ndarray:
        trials, chance, size = np.rint(more[0]), _chance(mean, more[0]), np.minimum(more[1], _LARGEST_SIZE)
        found = _log_rising(size * chance, seen) + _log_rising(size * (1 - chance), np.maximum(trials - seen, 0))
        return _log_ways(trials, seen) + found - _log_rising(size, trials)

    def draw(self, random: np.random.Generator, mean: np.ndarray, *more: np.ndarray) -> np.ndarray:
        chance, size = _chance(mean, more[0]), np.minimum(more[1], _LARGEST_SIZE)
        shapes = np.maximum(size * chance, 1e-300), np.maximum(size * (1 - chance), 1e-300)
        own = np.where((chance > 0) & (chance < 1), random.beta(*shapes), chance)
        return random.binomial(np.rint(more[0]).astype(np.int64), own)


class Measured(Observing):
    """A measurement, as against a count."""

    is_count = False

    @abstractmethod
    def standardised(self, value: np.ndarray, mean: np.ndarray, spread: np.ndarray) -> np.ndarray:
        """The standard normal deviate that gives this value."""


class Normal(Measured):
    takes, lowest = ("sd",), -math.inf

    def standardised(self, value: np.ndarray, mean: np.ndarray, spread: np.ndarray) -> np.ndarray:
        return (value - mean) / spread

    def log_density(self, seen: np.ndarray, mean: np.ndarray, *more: np.ndarray) -> np.ndarray:
        return -0.5 * self.standardised(seen, mean, more[0]) ** 2 - np.log(more[0] * math.sqrt(2 * math.pi))

    def draw(self, random: np.random.Generator, mean: np.ndarray, *more: np.ndarray) -> np.ndarray:
        return mean + more[0] * random.standard_normal(mean.shape)


class Lognormal(Measured):
    """Its arithmetic mean is the expected value. It is 0 exactly where that is 0."""

    takes = ("cv",)

    def standardised(self, value: np.ndarray, mean: np.ndarray, spread: np.ndarray) -> np.ndarray:
        sigma = lognormal_sigma(spread)
        return (np.log(value) - np.log(mean)) / sigma + sigma / 2

    def log_density(self, seen: np.ndarray, mean: np.ndarray, *more: np.ndarray) -> np.ndarray:
        sigma, normal = lognormal_sigma(more[0]), self.standardised(seen, mean, more[0])
        usual = -0.5 * normal**2 - np.log(sigma * math.sqrt(2 * math.pi)) - np.log(seen)
        return usual if seen.all() else np.where(seen > 0, usual, np.where(mean > 0, -np.inf, 0))

    def draw(self, random: np.random.Generator, mean: np.ndarray, *more: np.ndarray) -> np.ndarray:
        sigma = lognormal_sigma(more[0])
        return mean * np.exp(sigma * random.standard_normal(mean.shape) - sigma**2 / 2)


class Censored(Observing):
    """A measurement with a detection limit, which is the last of `more`. All that is below it is recorded as 0."""

    is_count = False

    def __init__(self, measured: Measured):
        self._measured = measured

    def allows(self, mean: np.ndarray, *more: np.ndarray) -> np.ndarray:
        return self._measured.allows(mean, *more)

    def log_density(self, seen: np.ndarray, mean: np.ndarray, *more: np.ndarray) -> np.ndarray:
        from scipy.special import log_ndtr

        spread, limit = more
        below = log_ndtr(self._measured.standardised(limit, mean, spread))
        return np.where(seen > 0, self._measured.log_density(seen, mean, spread), below)

    def draw(self, random: np.random.Generator, mean: np.ndarray, *more: np.ndarray) -> np.ndarray:
        spread, limit = more
        value = self._measured.draw(random, mean, spread)
        return np.where(value < limit, 0.0, value)


class Classes(Observing):
    """How many of the `breaks` a lognormal measurement reaches. After the CV, `more` has each break."""

    takes = ("cv", "breaks")

    def allows(self, mean: np.ndarray, *more: np.ndarray) -> np.ndarray:
        return reduce(
            np.logical_and, (low < high for low, high in itertools.pairwise(more[1:])), super().allows(mean, *more)
        )

    def log_density(self, seen: np.ndarray, mean: np.ndarray, *more: np.ndarray) -> np.ndarray:
        from scipy.special import log_ndtr

        edges: list[Any] = [0, *more[1:], np.inf]
        ends = (np.select([seen == score - side for score in range(len(edges))], edges) for side in (0, 1))
        low, high = (Lognormal().standardised(end, mean, more[0]) for end in ends)
        # Work in the nearer tail, so that a class far from the mean keeps its small chance.
        low, high = log_ndtr(np.where(low > 0, -high, low)), log_ndtr(np.where(low > 0, -low, high))
        return np.where(mean > 0, high + np.log1p(-np.exp(low - high)), np.where(seen == 0, 0, -np.inf))

    def draw(self, random: np.random.Generator, mean: np.ndarray, *more: np.ndarray) -> np.ndarray:
        measured = Lognormal().draw(random, mean, more[0])
        return sum((measured >= edge for edge in more[1:]), np.zeros(mean.shape))


def _chance(mean: np.ndarray, trials: np.ndarray) -> np.ndarray:
    return np.minimum(mean / np.maximum(trials, 1e-300), 1)


def _log_ways(trials: np.ndarray, successes: np.ndarray) -> np.ndarray:
    """The log of the binomial coefficient, which is -inf for more successes than trials."""
    return _log_gamma(trials + 1) - _log_gamma(successes + 1) - _log_gamma(np.maximum(trials - successes, -1) + 1)


def _log_rising(first: np.ndarray, count: np.ndarray) -> np.ndarray:
    """The log of first × (first + 1) × ..., with `count` factors."""
    first = np.where(count > 0, first, 1)
    return _log_gamma(first + count) - _log_gamma(first)


def _times_log(factor: np.ndarray, value: np.ndarray) -> np.ndarray:
    """factor * log(value), which is 0 wherever the factor is."""
    return factor * np.log(np.where(factor > 0, value, 1))


def _log_gamma(value: np.ndarray) -> np.ndarray:
    from scipy.special import gammaln  # slow to import

    return gammaln(value)


OBSERVINGS: dict[str, Observing] = {
    "poisson": Poisson(),
    "negative-binomial": NegativeBinomial(),
    "binomial": Binomial(),
    "beta-binomial": BetaBinomial(),
    "normal": Normal(),
    "lognormal": Lognormal(),
    "classes": Classes(),
}
