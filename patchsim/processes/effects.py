"""A process in NumPy: what it does to expected densities, which is how the analyses apply it."""

from collections.abc import Callable, Hashable, Iterable
from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np

from patchsim.errors import ScenarioError
from patchsim.formula.amounts import Amount
from patchsim.formula.evaluate import evaluate_all
from patchsim.formula.tree import Node
from patchsim.processes.world import World
from patchsim.weather.distributions import at_mean


class Unanalysable(ScenarioError):
    """A process that no analysis of expected densities can describe. The message names it."""


class Effect(Protocol):
    """A linear map. One that depends on density holds at the densities of its `Moment`."""

    def apply(self, state: np.ndarray, transposed: bool = False) -> np.ndarray:
        """Return new densities, by (stage, patch or case). The transpose carries reproductive values back in time."""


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
    rare: bool = False  # the densities stand for any population that is small enough
    strict: bool = True  # an amount out of its range is an error, and not NaN
    left_out: list[str] = field(default_factory=list)  # processes add what their effect ignores
    cache: Cache = field(default_factory=Cache)
    _known: dict[Node, Any] = field(default_factory=dict, init=False)

    def value(self, amount: Amount) -> np.ndarray:
        values = evaluate_all([amount.node], self.inputs, self.random, self._known)[amount.node]
        if self.strict:
            self.world.check(amount, values, self.year)
        return np.where(amount.allowed.holds(values), values, np.nan)

    def total(self, stages: Iterable[int]) -> Any:
        return sum(self.inputs[stage] for stage in stages)

    @property
    def stages(self) -> range:
        return range(len(self.world.stages))
