"""A model's seasons as matrices: in one zone, at mean weather, when rare, without the processes between them."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from copy import copy
from functools import cached_property, partial
from typing import Any

import numpy as np

from patchsim.analysis import mixture
from patchsim.analysis.expected import Expected, lasting_notes, types_of_year
from patchsim.analysis.long_run import History, LongRun, horizon, inputs_in, long_run, long_runs
from patchsim.analysis.mixture import Course
from patchsim.analysis.spectrum import growth_rates, scaled_product, separate_groups, spectrum
from patchsim.analysis.tables import names_at
from patchsim.errors import ScenarioError
from patchsim.formula.evaluate import evaluate_all
from patchsim.formula.limits import limits
from patchsim.formula.scope import PHASE, ZONE
from patchsim.formula.tree import Needs, Node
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
        self.model, self.zone, self.size = model, zone, len(model.stages)
        self.rotation = model.rotations[zone if len(model.rotations) > 1 else 0]  # the phase of each year of the cycle
        self._inside = model.landscape.zone == zone
        self._layers = {name: self.mean(layer) for name, layer in model.landscape.layers.items()}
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
        self._crowded = [node for node in self.nodes if Needs.DENSITY in node.needs]
        self._evaluate = limits

    def mean(self, values: np.ndarray) -> Any:
        """The mean over the zone's area of values by patch."""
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
        is_held, other = self.is_held, copy(self)
        other.long_run, other.is_held = years, is_held
        if years != self.long_run:
            vars(other).pop("depends_on_ratios", None)
        return other

    def held(self) -> "LifeCycle":
        """The same life cycle, with any ratios between stages held at 1."""
        other = copy(self)
        other.is_held = True
        return other

    @cached_property
    def is_held(self) -> bool:
        """Whether ratios between stages are held at 1. This is decided once, so that all cases are comparable."""
        return bool(self._drift)

    @cached_property
    def depends_on_ratios(self) -> bool:
        """Whether a rare population's rates change with its mixture of stages, as mating makes them."""
        return self._ratios_matter(lambda index: {})

    def _ratios_matter(self, changes: Callable[[int], Changes]) -> bool:
        return bool(self._crowded) and any(
            mixture.depends_on_ratios(self._crowded, {**self.inputs(year), **changes(index)}, self.size, self.types)
            for index, year in enumerate(self.long_run.years)
        )

    @cached_property
    def _drift(self) -> str:
        """Why no one mixture of the stages can stand for a rare population, if that is so."""
        if not self.depends_on_ratios:
            return ""
        course, settled = self._settled_from(np.ones((1, self.size)))
        if not settled[0]:
            return "No mixture was found that a rare population settles into."
        assert course.mixtures is not None
        matrices, years = self.held().steps()[:, 0].sum(axis=0), len(self.long_run.years)
        at_equal, equal_rate = spectrum(scaled_product(matrices)[0]), growth_rates(matrices, years)
        rate = growth_rates(course.steps[:, 0].sum(axis=0), years)
        if at_equal.stable is None or rate < equal_rate * (1 - 1e-9):
            return ""
        if rate < equal_rate * (1 + 1e-9):
            is_neutral = course.response(float(rate) ** (years / len(matrices)))[1].stable is None
            return "Many mixtures grow equally fast, as genotypes do without selection." if is_neutral else ""
        # Selection among genotypes leaves only the fittest, whose rates say little of the population on its way there.
        lost = at_equal.leaders[0] & (course.mixtures[0, 0] < 1e-6 * at_equal.stable)
        if not lost.any() or (lost == at_equal.leaders[0]).all():
            return ""
        names = names_at(self.model.stages, lost)
        return f"From there, a rare population loses {names}, and the growth of its seasons tends to {rate:.4g} a year."

    def _settled_from(self, starts: np.ndarray) -> tuple[Course, np.ndarray]:
        """The course at the mixture that follows from each start by (case, stage), and whether that was found."""
        course_from = partial(self._course_from, lambda index: {}, self.held().steps(cases=len(starts)))
        shares, settled = mixture.settle(course_from, starts)
        return course_from(shares), settled

    @cached_property
    def start(self) -> np.ndarray:
        """The zone's mean initial densities by stage, as if all its patches were occupied."""
        return np.array([self.mean(densities) for densities in self._initial])

    @cached_property
    def _initial(self) -> np.ndarray:
        """Initial densities by (stage, patch)."""
        nodes = [amount.node for amount in self.model.initial]
        values = evaluate_all(nodes, self.model.inputs(0), self.types[0])
        return np.array([np.broadcast_to(values[node], self._inside.shape) for node in nodes], float)

    @cached_property
    def _founders(self) -> np.ndarray:
        """The start, in any unit. An empty zone will be settled from the rest of the landscape."""
        return self.start if self.start.any() else self._initial @ self.model.landscape.area

    @property
    def origin(self) -> np.ndarray:
        """The shares from which the stable mixture is sought: those of the start, or failing that, equal ones."""
        densities = self._founders if self._is_from_start else np.ones(self.size)
        return densities / densities.sum()

    @cached_property
    def _is_from_start(self) -> bool:
        if not (self.depends_on_ratios and self._founders.sum() > 0):
            return False
        return bool(self._settled_from(self._founders[None])[1][0])

    @property
    def _at_settled(self) -> str:
        source = "the scenario's start" if self._is_from_start else "equal densities"
        return f"{mixture.AT_SETTLED} from {source}."

    def present(self) -> np.ndarray:
        """The mask of the stages that the `origin` leads to, at the start of the cycle."""
        course_from = partial(self._course_from, lambda index: {}, self.held().steps())
        return mixture.filled(course_from, self.origin[None])[0] > 0

    def _start_notes(self) -> list[str]:
        """Say so if the mixture that a rare population settles into depends on how it starts."""
        if self.is_held or not self.depends_on_ratios:
            return []
        ahead = np.eye(self.size)[:: self.size // 12 + 1] + 1e-3
        course, settled = self._settled_from(np.vstack([self.origin, np.ones(self.size), ahead]))
        rates = growth_rates(course.steps.sum(axis=0), len(self.long_run.years))
        others = rates[settled & ~np.isclose(rates, rates[0], rtol=1e-3, atol=1e-9)]
        notes = []
        if self._founders.sum() > 0 and not self._is_from_start:
            notes.append(
                "The scenario's start leads to no stable mixture, or lacks stages that would outgrow the rest. Growth "
                "rates are those of a population that starts with equal densities of all stages."
            )
        if others.size:
            listed = " or ".join(dict.fromkeys(f"{rate:.4g}" for rate in np.sort(others)))
            notes.append(f"{self._at_settled} From other starts, the seasons give growth of {listed} a year.")
        return notes

    @property
    def ratio_assumption(self) -> str:
        """In words for the user, if any rate depends on the ratios between stages."""
        if not self.depends_on_ratios:
            return ""
        return mixture.AT_EQUAL if self.is_held else self._at_settled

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
                if nudged and self.model.parameters[nudged] in values:
                    slightly_more = values[self.model.parameters[nudged]] * 1.0001 + 1e-4
                    values = self._evaluate(self._timed, inputs | {nudged: slightly_more}, weather)
                for rate, node in enumerate(self._timed):
                    history[index::cycle, :, which, rate] = values[node]
        return history.reshape(years, cases, -1)

    @cached_property
    def _series(self) -> dict[str, np.ndarray]:
        """The zone's mean of each series, by year from 0."""
        return {name: np.array([self.mean(row) for row in rows]) for name, rows in self.model.series.items()}

    @property
    def phase_names(self) -> list[str]:
        """The phase of each year of the long run."""
        return [self.model.phases[phase] for phase in self.rotation] * self.long_run.turns

    def inputs(self, year: int, held: bool = False) -> dict[Any, Any]:
        """What formulas see in a year (from 1): the zone's mean of each layer and series, and equal stages."""
        phase, everywhere = self.rotation[(year - 1) % len(self.rotation)], inputs_in(self.model, year, held)
        series = {name: self.mean(everywhere[name]) for name in self.model.series}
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
                value = float(values[self.entries[entry]])
                if np.isnan(value) and self.entries[entry] is not amount.node:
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
        return self.course(changes, cases).steps

    def course(self, changes: Callable[[int], Changes] = lambda index: {}, cases: int = 1) -> Course:
        """The steps, with the mixtures of stages at which they hold if that matters."""
        if not self._follows_mixture(changes):
            years = [self._year(year, changes(index), cases) for index, year in enumerate(self.long_run.years)]
            return Course(np.concatenate(years, axis=2))
        at_equal = self.held().steps(changes, cases)
        course_from = partial(self._course_from, changes, at_equal)
        shares, settled = mixture.settle(course_from, np.tile(self.origin, (cases, 1)))
        course = course_from(shares)
        if settled.all():
            return course
        is_valid = (np.isfinite(at_equal) & (at_equal >= 0)).all(axis=(0, 2, 3, 4))
        steps = np.where(settled[:, None, None, None], course.steps, at_equal)
        return Course(steps, unsettled=bool((is_valid & ~settled).any()))

    def _follows_mixture(self, changes: Callable[[int], Changes]) -> bool:
        if self.is_held:
            return False
        is_changed = any(changes(index) for index in range(len(self.long_run.years)))
        return self._ratios_matter(partial(_some_cases, changes)) if is_changed else self.depends_on_ratios

    def _year(self, year: int, changed: Changes, cases: int) -> np.ndarray:
        """Fates and births, by (2, case, season, target, source)."""
        steps = np.zeros((2, cases, len(self.model.seasons), self.size, self.size))
        for share, values in zip(self.shares, self.values_by_type(year, changed), strict=True):
            for (kind, season), matrix in self._matrices.items():
                steps[int(kind == "births"), :, season] += share * matrix.numbers[int(values[matrix.choice])]
            for (kind, (season, target, source)), node in self.entries.items():
                rate = np.where(values[node] < 0, np.nan, share * values[node])  # so that no mean hides it
                steps[int(kind == "births"), :, season, target, source] += rate
        for kind, (season, target, source) in (key for key in changed if isinstance(key, tuple)):
            steps[int(kind == "births"), :, season, target, source] = changed[kind, (season, target, source)]
        return steps

    @np.errstate(all="ignore")
    def _course_from(self, changes: Callable[[int], Changes], at_equal: np.ndarray, start: np.ndarray) -> Course:
        """Take mixtures by (case, stage) through the long run. Each season's rates are at the mixture that it meets."""
        steps = at_equal.copy()
        jacobians, mixtures = np.zeros(steps.shape[1:]), np.zeros(steps.shape[1:-1])
        state, at_corner = start, False
        for step in range(steps.shape[2]):
            index, season = divmod(step, len(self.model.seasons))
            changed = changes(index)
            shares = np.array(list(mixture.as_inputs(state.T).values()))
            variants = mixture.nudged(shares)
            inputs = {**self.inputs(self.long_run.years[index]), **changed, **dict(enumerate(variants))}
            entries = {
                entry: node
                for entry, node in self.entries.items()
                if entry[1][0] == season and Needs.DENSITY in node.needs and entry not in changed
            }
            by_type = [limits(entries.values(), inputs, random) for random in self.types]
            for (kind, (_, target, source)), node in entries.items():
                rates = np.array([np.broadcast_to(values[node], variants.shape[1:]) for values in by_type])
                rates = np.tensordot(self.shares, np.where(rates < 0, np.nan, rates), 1)
                slopes, is_sharp = mixture.slopes_by_stage(rates, shares)
                steps[int(kind == "births"), :, step, target, source] = rates[0]
                jacobians[:, step, target] += slopes * shares[source, :, None]
                at_corner |= is_sharp and bool((shares[source] > 1e-12).any())
            matrices = steps[:, :, step].sum(axis=0)
            jacobians[:, step] += matrices
            mixtures[:, step] = shares.T
            state = (matrices @ shares.T[..., None])[..., 0]
        return Course(steps, jacobians, mixtures, at_corner=at_corner)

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
        notes = [years.assumption for years in groups if years.assumption]
        for years, own in groups.items():
            life, in_group = self.over(years), partial(_among, changes, own)
            rates[own] = life.growth(len(own), in_group, annual=annual, notes=notes)
        return rates, list(dict.fromkeys(notes))

    def growth(
        self, cases: int, changes: ChangesByCase, *, annual: bool = False, notes: list[str] | None = None
    ) -> np.ndarray:
        """Growth per cycle or per year in many cases, and NaN in those with an entry that is negative or not finite.

        `changes` is given a few cases at a time, so that memory stays bounded. What the rates assume of the mixture of
        stages is added to `notes`.
        """
        years, rates = len(self.long_run.years), np.empty(cases)
        size = max(1, _NUMBERS_AT_ONCE // (years * len(self.model.seasons) * max(self.size**2, 16)))
        for rows in np.split(np.arange(cases), range(size, cases, size)):
            course = self.course(partial(changes, rows), len(rows))
            with np.errstate(over="ignore"):
                matrices = np.where(course.steps >= 0, course.steps, np.nan).sum(axis=0)
            rates[rows] = growth_rates(matrices, years if annual else self.long_run.turns)
            if notes is not None:
                notes += self._assumptions(course, matrices)
        return rates

    def _assumptions(self, course: Course, matrices: np.ndarray) -> list[str]:
        """What growth rates assume of the mixture of stages, from their matrices by (case, step, target, source)."""
        notes = []
        if self.is_held:
            notes.append(mixture.AT_EQUAL)
        if course.mixtures is not None:
            notes.append(self._at_settled)
        if course.unsettled:
            notes += [self._at_settled, mixture.UNSETTLED]
        valid = np.flatnonzero(np.isfinite(matrices).all(axis=(1, 2, 3)))
        groups = self._species(matrices[valid[0]]) if valid.size else []
        if len(groups) > 1:
            notes.append(self._only_the_fastest(groups))
        return notes

    def _species(self, matrices: np.ndarray) -> list[np.ndarray]:
        """The masks of the separate groups of stages, without those that are merely unused."""
        is_fed = np.zeros(self.size, bool)  # perhaps only at a higher density, as a parasitoid is
        is_fed[[target for (_, (_, target, _)), node in self.entries.items() if Needs.DENSITY in node.needs]] = True
        groups = separate_groups(matrices)
        return [mask for mask in groups if is_fed[mask].any() or growth_rates(matrices * mask) > 0]

    def _only_the_fastest(self, groups: list[np.ndarray]) -> str:
        names = "; ".join(names_at(self.model.stages, mask) for mask in groups)
        return (
            f"Some groups of stages do not feed each other when rare, as with two species ({names}). A growth rate "
            "is only that of the fastest group."
        )

    def notes(self) -> list[str]:
        """What a reader of this life cycle's growth rate must know."""
        notes = lasting_notes(self.model) + self.held()._guard_notes() + self._start_notes()
        if self._drift:
            notes.append(f"{mixture.AT_EQUAL} {self._drift} Every growth rate and sensitivity rests on this.")
        matrices = self.steps()[:, 0].sum(axis=0)
        groups = self._species(matrices) if np.isfinite(matrices).all() else []
        if len(groups) > 1:
            text = self._only_the_fastest(groups)
            if not self.depends_on_ratios:  # or a slower group's rates would be those of no real mixture
                rates = [f"{growth_rates(matrices * mask, len(self.long_run.years)):.4g}" for mask in groups]
                text += f" In that order, their seasons give growth of {' and '.join(rates)} a year while all are rare."
            notes.append(text)
        return notes

    def _guard_notes(self) -> list[str]:
        """Point out rates whose limit when rare is not what they are at any density that a population could have."""
        if not self._crowded:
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


def _among(changes: ChangesByCase, own: np.ndarray, rows: np.ndarray, index: int) -> Changes:
    return changes(own[rows], index)


def _some_cases(changes: Callable[[int], Changes], index: int) -> Changes:
    """The changes in a few cases, evenly spread."""
    return {key: value[:: len(value) // 16 + 1] if np.ndim(value) else value for key, value in changes(index).items()}
