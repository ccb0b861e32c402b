"""A process in NumPy: what it does to expected densities, which is how the analyses apply it."""

from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any, Protocol

import numpy as np

from patchsim.caching import Cache
from patchsim.errors import ScenarioError
from patchsim.formula.amounts import Amount
from patchsim.formula.evaluate import evaluate_all
from patchsim.formula.limits import limits
from patchsim.formula.scope import ZONE
from patchsim.formula.tree import Needs, Node, call, replaced
from patchsim.processes.world import World
from patchsim.weather.distributions import at_mean

NO_AVERAGE = (
    "has no one value for a rare population. It is undefined, or it depends on how densities differ between places or "
    "times, on what a measure has gathered in earlier years, or on a chance that cannot be averaged by itself. "
    "Simulate it instead."
)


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
    """A matrix within each patch, as (target stage, source stage, rate). Rates may differ between patches.

    To these are added `numbers`: whole matrices by (choice, target, source), each with the choice of each patch.
    """

    entries: list[tuple[int, int, Any]]
    numbers: Sequence[tuple[np.ndarray, np.ndarray]] = ()

    @classmethod
    def scaling(cls, factors: Iterable[Any]) -> "Projection":
        """Each stage is multiplied by its factor."""
        return cls([(stage, stage, factor) for stage, factor in enumerate(factors)])

    def _chosen(self) -> list[tuple[np.ndarray, np.ndarray]]:
        """Each matrix of numbers that is in use, and where."""
        return [(each[int(index)], choice == index) for each, choice in self.numbers for index in np.unique(choice)]

    def apply(self, state: np.ndarray, transposed: bool = False) -> np.ndarray:
        projected = np.zeros(state.shape)
        for matrix, where in self._chosen():
            columns = np.flatnonzero(where) if where.ndim else ...
            projected[:, columns] += (matrix.T if transposed else matrix) @ state[:, columns]
        for target, source, rate in self.entries:
            projected[source if transposed else target] += rate * state[target if transposed else source]
        return projected

    def matrix(self, shape: tuple[int, int]) -> Any:
        from scipy.sparse import csr_array, diags_array, kron  # slow to import

        size, flat = shape[0] * shape[1], np.arange(shape[0] * shape[1]).reshape(shape)
        targets, sources, rates = zip(*self.entries or [(0, 0, 0.0)], strict=True)
        values = np.concatenate([np.full(shape[1], rate, float) for rate in rates])
        whole = csr_array((values, (flat[list(targets)].ravel(), flat[list(sources)].ravel())), (size, size))
        for matrix, where in self._chosen():
            whole += kron(csr_array(matrix), csr_array(diags_array(np.full(shape[1], where, float))), "csr")
        return whole

    def links(self, shape: tuple[int, int]) -> int:
        return (len(self.entries) + sum(int(each.any(axis=0).sum()) for each, _ in self.numbers)) * shape[1]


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
    view: Callable[[Node, bool], Node] = lambda node, linear: node  # rewrites chances and memories

    def value(self, amount: Amount, *, linear: bool = False) -> np.ndarray:
        """One number, or one for each patch or case.

        If the effect is `linear` in the amount, this is its mean over any chances. If not, they must not matter.
        """
        node = self.view(amount.node, linear)
        self.read.append(node)
        by_patch = Needs.DENSITY in node.needs and np.ndim(self.inputs[ZONE])
        values = self._evaluate(replaced(node, self._looked_around) if by_patch else node)
        if self.strict and node is not amount.node and np.isnan(values).any():
            raise Unanalysable(f"{amount.label} {NO_AVERAGE}")
        if self.strict:
            self.world.check(amount, values, self.year)
        return np.where(amount.allowed.holds(values), values, np.nan)

    def _evaluate(self, node: Node) -> Any:
        return (limits if self.rare else evaluate_all)([node], self.inputs, self.random, self.known)[node]

    def _looked_around(self, node: Node) -> Node | None:
        """The value of a mean or maximum over other patches, unless they are all like this one."""
        surroundings: Any = node.value.filled_by if node.operation == "slot" else None
        if not hasattr(surroundings, "summariser"):
            return None
        seen = node.arguments[0]
        values = np.asarray(self._evaluate(seen))
        result = Node("input", needs=Needs.PATCH)
        self.known[result] = values
        exact = np.asarray(self._evaluate(call("==", seen, result)))  # and not just tending to that value
        if (values == values.flat[0]).all() and (exact == exact.flat[0]).all():
            return None
        summary = np.full((self.world.landscape.size, 1), np.nan)
        if (exact == 1).all():
            surroundings.summariser(self.world.landscape, self.cache)(np.full(len(summary), values)[:, None], summary)
        self.known[result] = summary[:, 0]
        return result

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
