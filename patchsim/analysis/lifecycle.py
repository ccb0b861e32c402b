"""A model's seasons as matrices: in one zone, at mean weather, when rare, without the processes between them."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from copy import copy
from functools import cached_property, partial
from typing import Any

import numpy as np

from patchsim.analysis.expected import Expected, types_of_year
from patchsim.analysis.long_run import History, LongRun, horizon, inputs_in, long_run, long_runs
from patchsim.analysis.spectrum import growth_rates
from patchsim.errors import ScenarioError
from patchsim.formula.derivatives import gradients
from patchsim.formula.evaluate import evaluate_all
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
# Gives the changes in some of the cases, by their indices, in the year of the long run that has an index.
ChangesByCase = Callable[[np.ndarray, int], Changes]
_NUMBERS_AT_ONCE = 2_000_000
_LOW_DENSITIES = 10.0 ** np.arange(-7, -1)  # per m²


class LifeCycle:
    """One strategy's periodic matrix model in one zone. A "step" is one season of one year of its long run."""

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
        self._timed = [node for node in self.nodes if Needs.YEAR in node.needs]
        self._evaluate = limits

    def _mean(self, values: np.ndarray) -> Any:
        area = self.model.landscape.area
        return np.average(values[self._inside], weights=area[self._inside]) if np.ndim(values) else values

    @cached_property
    def long_run(self) -> LongRun:
        return self.long_run_with()

    def long_run_with(self, *others: History) -> LongRun:
        """The years that suit both these seasons and the other histories."""
        return long_run(self.model, len(self.rotation), *self.histories(), *others)

    def over(self, years: LongRun) -> "LifeCycle":
        """The same life cycle in other years."""
        other = copy(self)
        other.long_run = years
        return other

    def histories(self, weathers: Sequence[Callable[..., Any]] = (), nudged: str | None = None) -> list[History]:
        """The history of the rates, if they depend on the year: in other `weathers`, or with a parameter `nudged`."""
        return [partial(self._history, 1, lambda index: {}, weathers or self.types, nudged)] if self._timed else []

    def _history(
        self,
        cases: int,
        changes: Callable[[int], Changes],
        weathers: Sequence[Callable[..., Any]],
        nudged: str | None,
        years: int,
        held: bool,
    ) -> np.ndarray:
        """Rates by (year, case, rate). All the years at one place in the rotation are worked out together."""
        cycle, history = len(self.rotation), np.empty((years, cases, len(weathers), len(self._timed)))
        for index in range(min(cycle, years)):
            dates = np.arange(index + 1, years + 1, cycle)[:, None]
            rows = self.model.years if held else np.minimum(dates, self.model.years)
            series = {name: means[rows] for name, means in self._series.items()}
            inputs = {**self.inputs(index + 1), **series, "year": dates, **changes(index)}
            for which, weather in enumerate(weathers):
                values = self._evaluate(self._timed, inputs, weather)
                if nudged and (node := self.model.parameters[nudged]) in values:
                    values = self._evaluate(self._timed, inputs | {nudged: values[node] * 1.0001 + 1e-4}, weather)
                for rate, node in enumerate(self._timed):
                    history[index::cycle, :, which, rate] = values[node]
        return history.reshape(years, cases, -1)

    @cached_property
    def _series(self) -> dict[str, np.ndarray]:
        """The zone's mean of each series, by year from 0."""
        return {name: np.array([self._mean(row) for row in rows]) for name, rows in self.model.series.items()}

    @property
    def phase_names(self) -> list[str]:
        """The phase of each year of the long run."""
        return [self.model.phases[phase] for phase in self.rotation] * self.long_run.turns

    def inputs(self, year: int, held: bool = False) -> dict[Any, Any]:
        """What formulas see in a year (from 1): the zone's mean of each layer and series, and equal stages."""
        phase, everywhere = self.rotation[(year - 1) % len(self.rotation)], inputs_in(self.model, year, held)
        series = {name: self._mean(everywhere[name]) for name in self.model.series}
        stages = dict.fromkeys(range(len(self.model.stages)), 1.0)
        return {**self._layers, **series, **stages, "year": year, ZONE: self.zone, PHASE: phase}

    def moment(self, year: int) -> Moment:
        """The conditions of a rare population, in the first type of year."""
        return Moment(self.model, year, self.inputs(year), self.types[0], rare=True)

    def values_by_type(self, year: int, changes: Changes | None = None) -> list[dict[Node, Any]]:
        """The value of every node of the seasons for a rare population, in each type of year."""
        return [self._evaluate(self.nodes, self.inputs(year) | dict(changes or {}), random) for random in self.types]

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

    def cases_by_long_run(self, cases: int, changes: ChangesByCase) -> dict[LongRun, np.ndarray]:
        """The indices of the cases that settle into each long run. `changes` must repeat with the rotation."""
        if not self._timed:
            return {self.long_run: np.arange(cases)}
        groups, cycle = dict[LongRun, list[int]](), len(self.rotation)
        size = max(1, _NUMBERS_AT_ONCE // (horizon(self.model, cycle) * max(len(self.types) * len(self._timed), 8)))
        for rows in np.split(np.arange(cases), range(size, cases, size)):
            history = partial(self._history, len(rows), partial(changes, rows), self.types, None)
            for row, years in zip(rows.tolist(), long_runs(self.model, cycle, history), strict=True):
                groups.setdefault(years, []).append(row)
        return {years: np.array(rows) for years, rows in groups.items()}

    def growth_alone(self, cases: int, changes: ChangesByCase, *, annual: bool = False) -> tuple[np.ndarray, list[str]]:
        """As `growth`, but with each case in its own long run; and what those assume."""
        rates, groups = np.empty(cases), self.cases_by_long_run(cases, changes)
        for years, own in groups.items():
            rates[own] = self.over(years).growth(len(own), lambda rows, i: changes(own[rows], i), annual=annual)  # noqa: B023
        return rates, [years.assumption for years in groups if years.assumption]

    def growth(self, cases: int, changes: ChangesByCase, *, annual: bool = False) -> np.ndarray:
        """Growth per cycle or per year in many cases, and NaN in those with an entry that is negative or not finite.

        `changes` is given a few cases at a time, so that memory stays bounded.
        """
        years, rates = len(self.long_run.years), np.empty(cases)
        size = max(1, _NUMBERS_AT_ONCE // (years * len(self.model.seasons) * max(len(self.model.stages) ** 2, 16)))
        for rows in np.split(np.arange(cases), range(size, cases, size)):
            steps = self.steps(partial(changes, rows), len(rows))
            with np.errstate(over="ignore"):
                matrices = np.where(steps >= 0, steps, np.nan).sum(axis=0)
            rates[rows] = growth_rates(matrices, years if annual else self.long_run.turns)
        return rates

    def guard_notes(self) -> list[str]:
        """Point out rates whose limit when rare is not what they are at any density that a population could have."""
        if not any(Needs.DENSITY in node.needs for node in self.nodes):
            return []
        sparse, stages = copy(self), range(len(self.model.stages))
        sparse._evaluate = evaluate_all
        rates = sparse.growth_alone(
            len(_LOW_DENSITIES), lambda rows, index: dict.fromkeys(stages, _LOW_DENSITIES[rows]), annual=True
        )[0]
        limit = self.growth(1, lambda rows, index: {}, annual=True)[0]
        # Past a guard growth levels off, which it does not on the slope of an Allee effect.
        level = np.isclose(rates[:-1], rates[1:], rtol=2e-3, atol=0) & ~np.isclose(rates[1:], limit, rtol=0.01, atol=0)
        if not level.any():
            return []
        density, rate = _LOW_DENSITIES[1:][level][0], rates[1:][level][0]
        labels = {
            self._written[entry].label: None
            for year in self.long_run.years
            for pair in zip(
                self.values_by_type(year), sparse.values_by_type(year, dict.fromkeys(stages, density)), strict=True
            )
            for entry, node in self.entries.items()
            if not np.isclose(pair[0][node], pair[1][node], rtol=1e-3, atol=10 * density)
        }
        return [
            f"The seasons give growth of {rate:.4g} a year at a density of {density:g} per m2, but {limit:.4g} as "
            f"densities tend to 0, which is what is analysed. Look for a guard or a tiny threshold in "
            f"{'; '.join(labels) or 'the seasons'}. To guard a division, write `x / n if n > 0 else 0`."
        ]

    def slopes(self, year: int, sensitivity: np.ndarray, changes: Changes) -> dict[str, np.ndarray]:
        """One year's sensitivity to each parameter and changed series, from that to each (season, target, source).

        Each is a pair: to the same change in every type of year, and to the same proportional change.
        """
        inputs, slopes = self.inputs(year) | dict(changes), dict[str, np.ndarray]()
        for random, share, values in zip(self.types, self.shares, self.values_by_type(year, changes), strict=True):
            found = gradients(self.nodes, values, changes)
            named = {node.value: value for node, value in values.items() if node.operation in ("parameter", "input")}
            wanted = {
                entry: root for entry, root in self.entries.items() if sensitivity[entry[1]] and entry not in changes
            }
            by_root, differenced = dict[Node, dict[str, float]](), dict[Node, list[Node]]()
            for root in wanted.values():
                # The chain rule knows nothing of series, and cannot pass through 0 / 0.
                singular = _is_singular(root, values)
                by_root[root] = {} if singular else dict(found[root])
                for node in walk([root], lambda node: node not in values):  # noqa: B023
                    is_series = node.operation == "input" and node.value in changes
                    if node in values and (is_series or (singular and node.operation == "parameter")):
                        differenced.setdefault(node, []).append(root)
            for node, roots in differenced.items():  # entries share most of their terms, so they are taken together
                for root, slope in zip(
                    roots, _differences(roots, inputs, random, node.value, values[node]), strict=True
                ):
                    by_root[root][node.value] = slope
            for entry, root in wanted.items():
                for name, slope in by_root[root].items():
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


def _differences(roots: list[Node], inputs: Changes, random: Callable[..., Any], name: str, value: float) -> np.ndarray:
    """Each formula's slope by central differences, good to about 1e-9. NaN at a corner or a jump."""
    step = 1e-5 * (abs(value) or 1)
    values = limits(roots, {**inputs, name: value + step * np.arange(-1, 2)}, random)
    nearby = np.transpose([values[root] * np.ones(3) for root in roots])
    below, above = np.diff(nearby, axis=0)
    smooth = abs(above - below) <= 1e-2 * abs(above) + 1e-8 * abs(nearby[1])
    return np.where(smooth, (below + above) / (2 * step), np.nan)
