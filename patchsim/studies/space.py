"""The settings that a search may try, and the order in which it tries them."""

import itertools
import json
import math
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from patchsim.scenario.changes import split_key
from patchsim.scenario.search import Option

# For each option, a number in its range or the position of a discrete choice.
Point = tuple[float, ...]

_POPULATION = 10
_OVERHANG = 0.05  # the share of the unit interval that stands for each end of a range, where optima often lie
_APART = 0.05  # the share of a range within which two settings count as one piece of advice


class Space:
    """Every setting of a search's options, and a map to them from the unit cube in which the optimiser moves.

    `size` is the number of settings (infinite if any option is a range), and `dimensions` that of the cube.
    """

    def __init__(self, options: dict[str, Option]):
        self.options = options
        self._choices = [_choices(option) for option in options.values()]
        self.size = math.prod(len(choices) or math.inf for choices in self._choices)
        self.dimensions = sum(len(option.order or [0]) for option in options.values())

    def everything(self) -> list[Point]:
        """All the points, of a space that has only discrete options."""
        return list(itertools.product(*(range(len(choices)) for choices in self._choices)))

    def point(self, unit: Iterable[float]) -> Point:
        """The point at these coordinates in the unit cube. An order is that of one coordinate per crop."""
        coordinates = iter(unit)
        point: list[float] = []
        for option, choices in zip(self.options.values(), self._choices, strict=True):
            if option.order:
                keyed = sorted((next(coordinates), crop) for crop in option.order)
                point.append(choices.index(tuple(crop for _, crop in keyed)))
            elif choices:
                point.append(min(int(next(coordinates) * len(choices)), len(choices) - 1))
            else:
                ends: Any = (option.low, option.high)
                point.append(float(np.interp(next(coordinates), (_OVERHANG, 1 - _OVERHANG), ends)))
        return tuple(point)

    def changes(self, point: Point) -> dict[str, Any]:
        """The point as dotted keys and values, ready for `replace`."""
        return {
            key: choices[int(place)] if choices else place
            for key, choices, place in zip(self.options, self._choices, point, strict=True)
        }

    def alike(self, one: Point, other: Point) -> bool:
        """Whether two points make the same discrete choices, and are close in every range."""
        return all(
            abs(first - second) <= _APART * ((option.high or 0) - (option.low or 0))
            for option, first, second in zip(self.options.values(), one, other, strict=True)
        )


def is_rotation(key: str) -> bool:
    """Whether an option sets the rotation of the scenario or of a strategy, for all zones or for one."""
    path = split_key(key)
    return (path[2:3] if path[0] == "strategies" else path[:1]) == ["rotation"]


def _choices(option: Option) -> list[Any]:
    """An option's distinct values or orders. A range has none."""
    if option.order:
        return list(dict.fromkeys(itertools.permutations(option.order)))
    return list({json.dumps(value): value for value in option.values or ()}.values())


def evolve(
    space: Space, budget: int, seed: int, run: Callable[[list[Point]], None], costs: list[Callable[[Point], float]]
) -> None:
    """Run a Latin hypercube, and then share what is left of the budget among `costs`, each minimised in turn."""
    from scipy.optimize import differential_evolution
    from scipy.stats import qmc

    random = np.random.default_rng(seed)
    tried: dict[Point, np.ndarray] = {}

    def visit(units: np.ndarray, limit: int) -> list[Point]:
        units = units.round(10)  # SciPy rescales them, and a last digit must not make a tried point new
        points = [space.point(unit) for unit in units]
        new = {point: unit.copy() for point, unit in zip(points, units, strict=True) if point not in tried}
        new = dict(itertools.islice(new.items(), max(limit - len(tried), 0)))
        run(list(new))
        tried.update(new)
        return points

    def explore(count: int, limit: int) -> None:
        visit(qmc.LatinHypercube(space.dimensions, seed=random).random(count), limit)

    def minimise(cost: Callable[[Point], float], limit: int) -> None:
        def generation(units: np.ndarray) -> np.ndarray:
            return np.array([cost(point) if point in tried else np.inf for point in visit(units.T, limit)])

        best = [tried[point] for point in sorted(tried, key=cost)[: max(_POPULATION, 2 * space.dimensions)]]
        differential_evolution(
            generation,
            [(0, 1)] * space.dimensions,
            init=np.vstack([*best, random.random((max(5 - len(best), 0), space.dimensions))]),
            maxiter=2 * math.ceil(limit / len(best)),
            callback=lambda *_, **__: len(tried) >= limit,
            tol=0,
            polish=False,
            vectorized=True,
            updating="deferred",
            seed=random,
        )

    explore(max(budget // 3, _POPULATION), budget)
    for index, cost in enumerate(costs):
        limit = len(tried) + (budget - len(tried)) // (len(costs) - index)
        for _ in range(10):  # a population that has converged leaves the budget to a wider look
            if len(tried) < limit:
                minimise(cost, limit)
            if len(tried) < limit:
                explore(max((limit - len(tried)) // 2, _POPULATION), limit)
