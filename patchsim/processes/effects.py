"""A process in NumPy: what it does to expected densities, which is how the analyses apply it."""

from collections.abc import Callable, Hashable, Iterable
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any, Protocol

import numpy as np

from patchsim.errors import ScenarioError
from patchsim.formula.amounts import Amount
from patchsim.formula.evaluate import evaluate_all
from patchsim.formula.limits import limits
from patchsim.formula.tree import Node
from patchsim.processes.world import World
from patchsim.weather.distributions import at_mean


class Unanalysable(ScenarioError):
    """A process that no analysis of expected densities can describe. The message names it."""


class Effect(Protocol):
    """A linear map. One that depends on density holds at the densities of its `Moment`."""

    def apply(self, state: np.ndarray, transposed: bool = False) -> np.ndarray:
        """Return new densities, by (stage, patch or case). The transpose carries reproductive values back in time."""

    def matrix(self, shape: tuple[int, int]) -> Any:
        """The same map as a SciPy sparse array, for densities of this shape (stages, patches) laid out flat."""

    def links(self, shape: tuple[int, int]) -> int:
        """The most entries that `matrix` would hold, so that one too large is never built."""


@dataclass(frozen=True)
class Projection:
    """A matrix within each patch, as (target stage, source stage, rate). Rates may differ between patches."""

    entries: list[tuple[int, int, Any]]

    @classmethod
    def scaling(cls, factors: Iterable[Any]) -> "Projection":
        """Each stage is multiplied by its factor."""
        return cls([(stage, stage, factor) for stage, factor in enumerate(factors)])

    def apply(self, state: np.ndarray, transposed: bool = False) -> np.ndarray:
        projected = np.zeros_like(state)
        for target, source, rate in self.entries:
            projected[source if transposed else target] += rate * state[target if transposed else source]
        return projected

    def matrix(self, shape: tuple[int, int]) -> Any:
        from scipy.sparse import csr_array  # slow to import

        size, flat = shape[0] * shape[1], np.arange(shape[0] * shape[1]).reshape(shape)
        targets, sources, rates = zip(*self.entries or [(0, 0, 0.0)], strict=True)
        values = np.concatenate([np.full(shape[1], rate, float) for rate in rates])
        return csr_array((values, (flat[list(targets)].ravel(), flat[list(sources)].ravel())), (size, size))

    def links(self, shape: tuple[int, int]) -> int:
        return len(self.entries) * shape[1]


class Cache:
    """Costly objects by what they were built from. Strategies share them, and the next run of a sweep inherits them."""

    def __init__(self, previous: "Cache | None" = None):
        self._inherited = previous._items if previous else {}
        self._items: dict[Hashable, Any] = {}

    def get(self, key: Hashable, build: Callable[[], Any]) -> Any:
        if key not in self._items:
            self._items[key] = self._inherited[key] if key in self._inherited else build()
        return self._items[key]


@dataclass
class Moment:
    """The conditions under which an analysis applies a process."""

    world: World
    year: int
    inputs: dict[Any, Any]  # for `evaluate`, with each stage's density by its index
    random: Callable[..., Any] = at_mean
    rare: bool = False  # amounts take their limits as the densities, kept in these proportions, tend to 0
    strict: bool = True  # an amount out of its range is an error, and not NaN
    left_out: list[str] = field(default_factory=list)  # processes add what their effect ignores
    cache: Cache = field(default_factory=Cache)
    read: list[Node] = field(default_factory=list)  # the formulas that effects have depended on
    known: dict[Node, Any] = field(default_factory=dict)  # the values of formulas that have been worked out

    def value(self, amount: Amount) -> np.ndarray:
        """One number, or one for each patch or case."""
        self.read.append(amount.node)
        values = (limits if self.rare else evaluate_all)([amount.node], self.inputs, self.random, self.known)[
            amount.node
        ]
        if self.strict:
            self.world.check(amount, values, self.year)
        return np.where(amount.allowed.holds(values), values, np.nan)

    def total(self, stages: Iterable[int]) -> Any:
        return sum(self.inputs[stage] for stage in stages)

    @property
    def stages(self) -> range:
        return range(len(self.world.stages))


def formulas_read(processes: Iterable[Any], moment: Moment) -> list[Node]:
    """The formulas on which these processes' effects depend, found by trying each. A control's cost is not one."""
    trial = replace(moment, strict=False, left_out=[], read=[], known={})
    for process in processes:
        with suppress(Unanalysable):  # it may be so only in this year
            process.effect(trial)
    return trial.read
