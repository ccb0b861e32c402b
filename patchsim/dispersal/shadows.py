"""A seed shadow: how far a seed goes and, independently, in which direction."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

_RING_RATIO = 1.04
_TURN = 2 * math.pi

Survival = Callable[[np.ndarray], np.ndarray]


@dataclass(frozen=True)
class Directions:
    """Von Mises lobes, each a bearing in radians clockwise from north and its share of the seeds."""

    lobes: tuple[tuple[float, float], ...] = ((0.0, 1.0),)
    concentration: float = 0.0

    @property
    def straight(self) -> bool:
        return self.concentration == math.inf

    @cached_property
    def half_width(self) -> float:
        """The angle from a lobe's bearing past which less than 1e-13 of it lies."""
        return 2 * math.asin(4 / math.sqrt(max(self.concentration, 16)))

    @cached_property
    def _table(self) -> tuple[np.ndarray, np.ndarray]:
        edges = np.linspace(-self.half_width, self.half_width, 4097)
        density = np.exp(-2 * self.concentration * np.sin((edges[1:] + edges[:-1]) / 4) ** 2)
        cumulative = np.append(0, density.cumsum())
        return edges, cumulative / cumulative[-1]

    def between(self, edges: np.ndarray) -> np.ndarray:
        """The shares between successive bearings along the last axis. Not for straight lines."""
        if self.concentration == 0:
            return np.diff(edges) / _TURN
        return np.sum([share * self.about_axis(edges - bearing) for bearing, share in self.lobes], axis=0)

    def about_axis(self, edges: np.ndarray) -> np.ndarray:
        """The shares of one lobe between successive angles from its own bearing."""
        turns, angle = np.divmod(edges + math.pi, _TURN)
        return np.maximum(np.diff(turns + np.interp(angle - math.pi, *self._table)), 0)


class Shadow:
    """`values` holds the kernel's numeric keys."""

    def __init__(self, family: str, values: Mapping[str, float]):
        self.mean = values["mean_distance"]
        self.directions = _directions(values)
        self._survival = _survival(family, self.mean, values.get("shape", 0), 1 if "along" in values else 2)

    def beyond(self, distance: np.ndarray | float) -> np.ndarray:
        """The share that goes further than a distance."""
        with np.errstate(divide="ignore", over="ignore", under="ignore"):
            return self._survival(np.asarray(distance, float))

    def default_reach(self) -> float:
        """Far enough for a front's speed, which the furthest seeds drive, but bounded for fat tails."""
        return min(self._holding_all_but(1e-6), 2 * self._holding_all_but(1e-3))

    def _holding_all_but(self, tail: float) -> float:
        low, high = self.mean * 1e-9, self.mean / tail  # Markov's inequality
        for _ in range(60):
            middle = math.sqrt(low * high)
            low, high = (middle, high) if self.beyond(middle) > tail else (low, middle)
        return high

    def rings(self, reach: float, finest: float, also: np.ndarray | None = None) -> tuple[np.ndarray, np.ndarray]:
        """Cut the shadow into thin rings, and return the mean distance and the share of each that holds seed.

        Shares are differences of the distribution function, so an infinite density at 0 does no harm.
        """
        if reach == 0:
            return np.zeros(0), np.zeros(0)
        first = min(finest, self.mean, reach) / 1000
        edges = np.append(0, np.geomspace(first, reach, math.ceil(math.log(reach / first, _RING_RATIO))))
        if also is not None:
            edges = np.union1d(edges, also[also < reach])
        beyond, width = self.beyond(edges), np.diff(edges)
        shares = -np.diff(beyond)
        nodes, weights = np.polynomial.legendre.leggauss(8)
        inside = self.beyond(edges[:-1, None] + width[:, None] * (nodes + 1) / 2) - beyond[1:, None]
        held = shares > 0
        position = np.clip((inside @ weights / 2)[held] / shares[held], 0, 1)  # the mean, by parts
        return edges[:-1][held] + width[held] * position, shares[held]


def _survival(family: str, mean: float, shape: float, dimensions: int) -> Survival:
    """The function that gives the share going further than a distance, for a family with this `mean` in metres.

    `dimensions` is 2 for seed that spreads over a plane, and 1 for seed that is carried along a line.
    """
    if family == "lognormal":
        return lambda distance: special.ndtr(-np.log(distance / mean) / shape - shape / 2)
    if family == "wald":

        def wald(distance: np.ndarray) -> np.ndarray:
            root = np.sqrt(shape / distance)
            below, above = root * (distance / mean - 1), root * (distance / mean + 1)
            # erfcx keeps exp(2 shape / mean) from overflowing.
            mirrored = np.exp(-(below**2) / 2) * special.erfcx(above / math.sqrt(2)) / 2
            return np.maximum(special.ndtr(-below) - mirrored, 0)

        return wald
    if family == "2dt":
        half = dimensions / 2
        scale = mean * math.exp(special.betaln(half, shape) - special.betaln(half + 0.5, shape - 0.5))
        return lambda distance: special.betainc(shape, half, 1 / (1 + (distance / scale) ** 2))
    power = {"exponential": 1.0, "gaussian": 2.0}.get(family, shape)
    scale = mean * math.exp(math.lgamma(dimensions / power) - math.lgamma((dimensions + 1) / power))
    return lambda distance: special.gammaincc(dimensions / power, (distance / scale) ** power)


def _directions(values: Mapping[str, float]) -> Directions:
    """The lobes of a machine's track or a wind, from a kernel's keys. Bearings are in degrees from north."""
    if "along" in values:
        bearing, forward = math.radians(values["along"]), values.get("forward", 1.0)
        spread = math.radians(values.get("spread", 0.0))
        lobes = ((bearing, forward), (bearing + math.pi, 1 - forward))
        return Directions(tuple(lobe for lobe in lobes if lobe[1] > 0), spread**-2 if spread > 1e-6 else math.inf)
    strength = values.get("wind_strength", 0.0)
    if strength == 0:
        return Directions()
    low, high = 1e-12, 1e12
    for _ in range(60):  # the concentration whose mean cosine is the strength
        middle = math.sqrt(low * high)
        low, high = (middle, high) if special.i1e(middle) / special.i0e(middle) < strength else (low, middle)
    return Directions(((math.radians(values["wind_from"] + 180), 1.0),), high if strength < 1 else math.inf)
