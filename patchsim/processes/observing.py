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
        size = np.minimum(more[0], 1e9)  # past this it is a Poisson, and the terms below would cancel badly
        ways = _log_gamma(seen + size) - _log_gamma(size) - _log_gamma(seen + 1)
        return ways + _times_log(seen, mean / (mean + size)) - size * np.log1p(mean / size)

    def draw(self, random: np.random.Generator, mean: np.ndarray, *more: np.ndarray) -> np.ndarray:
        size = np.minimum(more[0], 1e9)
        return random.poisson(np.minimum(random.gamma(size, mean / size), 1e18))


class Binomial(Observing):
    takes = ("trials",)

    def allows(self, mean: np.ndarray, *more: np.ndarray) -> np.ndarray:
        return super().allows(mean) & (mean <= more[0] * (1 + ROUNDING))  # there may be no trials at all

    def log_density(self, seen: np.ndarray, mean: np.ndarray, *more: np.ndarray) -> np.ndarray:
        trials, chance = np.rint(more[0]), np.minimum(mean / np.maximum(more[0], 1e-300), 1)
        ways = _log_gamma(trials + 1) - _log_gamma(seen + 1) - _log_gamma(np.maximum(trials - seen, -1) + 1)
        return ways + _times_log(seen, chance) + _times_log(np.maximum(trials - seen, 0), 1 - chance)

    def draw(self, random: np.random.Generator, mean: np.ndarray, *more: np.ndarray) -> np.ndarray:
        return random.binomial(np.rint(more[0]).astype(np.int64), np.minimum(mean / np.maximum(more[0], 1e-300), 1))


class Normal(Observing):
    takes, is_count, lowest = ("sd",), False, -math.inf

    def log_density(self, seen: np.ndarray, mean: np.ndarray, *more: np.ndarray) -> np.ndarray:
        return -0.5 * ((seen - mean) / more[0]) ** 2 - np.log(more[0] * math.sqrt(2 * math.pi))

    def draw(self, random: np.random.Generator, mean: np.ndarray, *more: np.ndarray) -> np.ndarray:
        return mean + more[0] * random.standard_normal(mean.shape)


class Lognormal(Observing):
    """Its arithmetic mean is the expected value. It is 0 exactly where that is 0."""

    takes, is_count = ("cv",), False

    def log_density(self, seen: np.ndarray, mean: np.ndarray, *more: np.ndarray) -> np.ndarray:
        sigma = lognormal_sigma(more[0])
        normal = (np.log(seen) - np.log(mean)) / sigma + sigma / 2
        usual = -0.5 * normal**2 - np.log(sigma * math.sqrt(2 * math.pi)) - np.log(seen)
        return usual if seen.all() else np.where(seen > 0, usual, np.where(mean > 0, -np.inf, 0))

    def draw(self, random: np.random.Generator, mean: np.ndarray, *more: np.ndarray) -> np.ndarray:
        sigma = lognormal_sigma(more[0])
        return mean * np.exp(sigma * random.standard_normal(mean.shape) - sigma**2 / 2)


class Classes(Observing):
    """How many of the `breaks` a lognormal measurement reaches. After the CV, `more` has each break."""

    takes = ("cv", "breaks")

    def allows(self, mean: np.ndarray, *more: np.ndarray) -> np.ndarray:
        return reduce(
            np.logical_and, (low < high for low, high in itertools.pairwise(more[1:])), super().allows(mean, *more)
        )

    def log_density(self, seen: np.ndarray, mean: np.ndarray, *more: np.ndarray) -> np.ndarray:
        from scipy.special import log_ndtr

        sigma = lognormal_sigma(more[0])
        edges: list[Any] = [0, *more[1:], np.inf]
        ends = (np.select([seen == score - side for score in range(len(edges))], edges) for side in (0, 1))
        low, high = ((np.log(end) - np.log(mean)) / sigma + sigma / 2 for end in ends)
        # Work in the nearer tail, so that a class far from the mean keeps its small chance.
        low, high = log_ndtr(np.where(low > 0, -high, low)), log_ndtr(np.where(low > 0, -low, high))
        return np.where(mean > 0, high + np.log1p(-np.exp(low - high)), np.where(seen == 0, 0, -np.inf))

    def draw(self, random: np.random.Generator, mean: np.ndarray, *more: np.ndarray) -> np.ndarray:
        measured = Lognormal().draw(random, mean, more[0])
        return sum((measured >= edge for edge in more[1:]), np.zeros(mean.shape))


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
    "normal": Normal(),
    "lognormal": Lognormal(),
    "classes": Classes(),
}
