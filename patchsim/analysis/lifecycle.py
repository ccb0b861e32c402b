"""A model's seasons as matrices: in one zone, at mean weather, when rare, without the processes between them."""

from collections.abc import Callable, Iterable, Mapping
from functools import cached_property
from typing import Any

import numpy as np

from patchsim.analysis.expected import Expected, types_of_year
from patchsim.analysis.long_run import Formulas, LongRun, long_run
from patchsim.analysis.spectrum import growth_rates
from patchsim.errors import ScenarioError
from patchsim.formula.derivatives import gradients
from patchsim.formula.limits import limits
from patchsim.formula.scope import PHASE, ZONE
from patchsim.formula.tree import Needs, Node, walk
from patchsim.processes.base import Process
from patchsim.processes.effects import NO_AVERAGE, Moment, Unanalysable
from patchsim.processes.function import Function
from patchsim.scenario.model import Model

# A matrix entry, as ("matrix" or "births", (season, target, source)).
Entry = tuple[str, tuple[int, int, int]]
# Values that replace the scenario's own, by a parameter's or series' name or by entry. Each is a number, or by case.
Changes = Mapping[Any, Any]
_NUMBERS_AT_ONCE = 2_000_000


class LifeCycle:
    """One strategy's periodic matrix model in one zone. A "step" is one season of one year of its long run.

    A caller that will change values which may bear on the timing sets `long_run` to one that allows for them.
    """

    def __init__(self, model: Model, zone: int):
        for event in model.events:
            if isinstance(event, Function):
                event.effect(Moment(model, 1, {}))  # which says that it has none
        self.model, self.zone = model, zone
        self.rotation = model.rotations[zone if len(model.rotations) > 1 else 0]  # the phase of each year of the cycle
        self._inside = model.landscape.zone == zone
        self._layers = {name: self._mean(layer) for name, layer in model.landscape.layers.items()}
        self.types, self.shares, _ = types_of_year(model)
        self.expected = Expected(model, model.seasons, self.moment(1))
        self._matrices = {
            (kind, index): matrix
            for index, season in enumerate(model.seasons)
            for kind, matrix in (("matrix", season.fates), ("births", season.births))
        }
        # The entries that are formulas, and the same with their chances averaged. Plain numbers stay in arrays.
        self._written = {
            (kind, (index, *place)): amount
            for (kind, index), matrix in self._matrices.items()
            for place, amount in matrix.formulas.items()
        }
        self.entries: dict[Entry, Node] = {
            entry: self.expected.formula(model.seasons[entry[1][0]], amount.node, True)
            for entry, amount in self._written.items()
        }
        self.nodes = [*self.entries.values(), *(matrix.choice for matrix in self._matrices.values())]

    def _mean(self, values: np.ndarray) -> Any:
        area = self.model.landscape.area
        return np.average(values[self._inside], weights=area[self._inside]) if np.ndim(values) else values

    def formulas(self, changes: Changes | None = None) -> Formulas:
        """What `long_run` needs to know of the seasons."""
        return self.nodes, lambda year: {**self.inputs(year), **(changes or {})}

    @cached_property
    def long_run(self) -> LongRun:
        return long_run(self.model, len(self.rotation), self.formulas())

    @property
    def phase_names(self) -> list[str]:
        """The phase of each year of the long run."""
        return [self.model.phases[phase] for phase in self.rotation] * self.long_run.turns

    def inputs(self, year: int) -> dict[Any, Any]:
        """What formulas see in a year (from 1): the zone's mean of each layer and series, and equal stages."""
        phase, everywhere = self.rotation[(year - 1) % len(self.rotation)], self.model.inputs(year)
        series = {name: self._mean(everywhere[name]) for name in self.model.series}
        stages = dict.fromkeys(range(len(self.model.stages)), 1.0)
        return {**self._layers, **series, **stages, "year": year, ZONE: self.zone, PHASE: phase}

    def moment(self, year: int) -> Moment:
        """The conditions of a rare population, in the first type of year."""
        return Moment(self.model, year, self.inputs(year), self.types[0], rare=True)

    def values_by_type(self, year: int, changes: Changes | None = None) -> list[dict[Node, Any]]:
        """The value of every node of the seasons for a rare population, in each type of year."""
        return [limits(self.nodes, self.inputs(year) | dict(changes or {}), random) for random in self.types]

    def values(self, year: int) -> dict[Node, Any]:
        """The same, averaged over the types."""
        by_type = self.values_by_type(year)
        with np.errstate(invalid="ignore"):
            return {
                node: self.shares @ [values[node] for values in by_type] if Needs.CHANCE in node.needs else value
                for node, value in by_type[0].items()
            }

    def others(self, applied: Iterable[Process]) -> list[str]:
        """The keys of the processes that change the population and are not among those that an analysis `applied`."""
        known = set(applied)
        return list({event.key: 0 for event in self.model.events if not (event in known or event.only_observes)})

    def cycle_values(self) -> list[dict[Node, Any]]:
        """The values in each year of the long run, refusing entries that no projection matrix can have."""
        cycle = {year: self.values(year) for year in self.long_run.years}
        for year, values in cycle.items():
            for entry, amount in self._written.items():
                if np.isnan(value := float(values[self.entries[entry]])) and self.entries[entry] is not amount.node:
                    raise Unanalysable(f"{amount.label} {NO_AVERAGE}")
                if not amount.allowed.holds(value):
                    raise ScenarioError(
                        f"{amount.label} is {value:g} at low density, in year {year} in the zone "
                        f"{self.model.landscape.zones[self.zone]}. To be analysed, it must tend to a finite number, "
                        "0 or more, as densities tend to 0."
                    )
        return list(cycle.values())

    def steps(self, changes: Callable[[int], Changes] = lambda index: {}, cases: int = 1) -> np.ndarray:
        """Fates and births, by (2, case, step, target, source). `changes` is given each year's index, from 0."""
        years, size = self.long_run.years, len(self.model.stages)
        steps = np.zeros((2, cases, len(years), len(self.model.seasons), size, size))
        for index, year in enumerate(years):
            changed = changes(index)
            for share, values in zip(self.shares, self.values_by_type(year, changed), strict=True):
                for (kind, season), matrix in self._matrices.items():
                    steps[int(kind == "births"), :, index, season] += share * matrix.numbers[int(values[matrix.choice])]
                for (kind, (season, target, source)), node in self.entries.items():
                    rate = np.where(values[node] < 0, np.nan, share * values[node])  # so that no mean hides it
                    steps[int(kind == "births"), :, index, season, target, source] += rate
            for kind, (season, target, source) in (key for key in changed if isinstance(key, tuple)):
                steps[int(kind == "births"), :, index, season, target, source] = changed[kind, (season, target, source)]
        return steps.reshape(2, cases, -1, size, size)

    def growth(self, cases: int, changes: Callable[[slice, int], Changes], *, annual: bool = False) -> np.ndarray:
        """Growth per cycle or per year in many cases, and NaN in those with an entry that is negative or not finite.

        `changes` is given a slice of the cases, so that memory stays bounded, and a year's index.
        """
        years, rates = len(self.long_run.years), np.empty(cases)
        size = max(1, _NUMBERS_AT_ONCE // (years * len(self.model.seasons) * max(len(self.model.stages) ** 2, 16)))
        for start in range(0, cases, size):
            rows = slice(start, start + size)
            steps = self.steps(lambda index: changes(rows, index), len(rates[rows]))  # noqa: B023
            with np.errstate(over="ignore"):
                matrices = np.where(steps >= 0, steps, np.nan).sum(axis=0)
            rates[rows] = growth_rates(matrices, years if annual else self.long_run.turns)
        return rates

    def slopes(self, year: int, sensitivity: np.ndarray, changes: Changes) -> dict[str, np.ndarray]:
        """One year's sensitivity to each parameter and changed series, from that to each (season, target, source).

        Each is a pair: to the same change in every type of year, and to the same proportional change.
        """
        inputs, slopes = self.inputs(year) | dict(changes), dict[str, np.ndarray]()
        for random, share, values in zip(self.types, self.shares, self.values_by_type(year, changes), strict=True):
            found = gradients(self.nodes, values, changes)
            named = {node.value: value for node, value in values.items() if node.operation in ("parameter", "input")}
            for entry, root in self.entries.items():
                if sensitivity[entry[1]] == 0 or entry in changes:
                    continue
                # The chain rule knows nothing of series, and cannot pass through 0 / 0.
                singular = _is_singular(root, values)
                gradient = {} if singular else found[root]
                for node in walk([root], lambda node: node not in values):  # noqa: B023
                    is_series = node.operation == "input" and node.value in changes
                    if node in values and (is_series or (singular and node.operation == "parameter")):
                        gradient = gradient | {node.value: _difference(root, inputs, random, node.value, values[node])}
                for name, slope in gradient.items():
                    if slope := float(share * sensitivity[entry[1]]) * float(slope):
                        slope = slope if np.isfinite(slope) else np.nan
                        slopes[name] = slopes.get(name, 0) + np.array([slope, slope * float(named[name])])
        return slopes


def _is_singular(root: Node, values: Mapping[Node, Any]) -> bool:
    """Whether a formula's limit comes by way of dividing by a density, or of some other infinity."""
    return any(
        np.isinf(values[node]) or (node.operation == "/" and values[node.arguments[1]] == 0)
        for node in walk([root], lambda node: Needs.DENSITY not in node.needs)
        if Needs.DENSITY in node.needs
    )


def _difference(root: Node, inputs: Changes, random: Callable[..., Any], name: str, value: float) -> float:
    """A formula's slope by central differences, good to about 1e-9. NaN at a corner or a jump."""
    step = 1e-5 * (abs(value) or 1)
    nearby = limits([root], {**inputs, name: value + step * np.arange(-1, 2)}, random)[root] * np.ones(3)
    below, above = np.diff(nearby)
    return (below + above) / (2 * step) if abs(above - below) <= 1e-2 * abs(above) + 1e-8 * abs(nearby[1]) else np.nan
