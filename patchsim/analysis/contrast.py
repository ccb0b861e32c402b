"""The values in which two life cycles differ, and the life cycles that lie between them."""

from collections.abc import Collection, Mapping
from functools import partial
from typing import Any

import numpy as np

from patchsim.analysis.lifecycle import Entry, LifeCycle
from patchsim.analysis.long_run import long_run
from patchsim.analysis.mixture import UNSETTLED, Course
from patchsim.analysis.slopes import parameter_slopes
from patchsim.errors import ScenarioError
from patchsim.formula.scope import PHASE
from patchsim.formula.tree import Node, number, walk

# A parameter's or series' name, or a matrix entry as ("matrix" or "births", (season, target, source)).
Key = Any


class Contrast:
    """A value counts as different where it is written differently, so a derived one follows those that define it.

    A series differs where its values do. `factors` are the differences, each as (key, phase). The two life cycles are
    compared over the same years, those of `old.long_run`.
    """

    def __init__(self, old: LifeCycle, new: LifeCycle):
        _check_comparable(old, new)
        suiting_both = partial(
            long_run,
            new.model if new.model.series else old.model,
            len(old.rotation),
            *old.histories(),
            *new.histories(),
        )
        settled = suiting_both()
        # The parameters that cannot change without altering the long run, so these years give no slope for them.
        self.dormant = [name for name in old.model.parameters if suiting_both(*old.histories(nudged=name)) != settled]
        old, new = old.over(settled), new.over(settled)
        self.old = old
        self.unsettled = False  # whether any growth so far lacked a steady mixture of stages
        self.ends: list[dict[Key, tuple[float, float]]] = []  # by year: the two values of each thing that differs
        rewritten = {}
        before, after = _definitions(old), _definitions(new)
        cycles = old.cycle_values(), new.cycle_values()
        steps = [life.steps().reshape(2, len(settled.years), -1, *[len(old.model.stages)] * 2) for life in (old, new)]
        for year, (old_values, new_values) in enumerate(zip(*cycles, strict=True)):
            self.ends.append({})
            numbers = _entries(steps[0][:, year], steps[1][:, year], old.entries | new.entries)
            for key in [name for name in before | after if isinstance(name, str)] + sorted(numbers, key=_in_order):
                first, second = before.get(key), after.get(key)
                if key in numbers:
                    first, second = first or number(numbers[key][0]), second or number(numbers[key][1])
                    old_values[first], new_values[second] = numbers[key]
                if first and second and first in old_values and second in new_values:
                    forms = _form(first, old_values), _form(second, new_values)
                    if forms[0] != forms[1] or (first.value == key and old_values[first] != new_values[second]):
                        self.ends[-1][key] = float(old_values[first]), float(new_values[second])
                        if forms[0] != forms[1] and any(isinstance(form, tuple) for form in forms):
                            rewritten[self.label(key)] = True
        self.factors = list(
            dict.fromkeys((key, phase) for phase, ends in zip(old.phase_names, self.ends, strict=True) for key in ends)
        )
        if old.model.climate.year_types or new.model.climate.year_types:
            for end, own in enumerate(steps):
                mixed = old.steps(lambda year: self._mixed(year, np.full(len(self.factors), end)))  # noqa: B023
                if not np.allclose(mixed.ravel(), own.ravel(), rtol=1e-9, atol=0):
                    raise ScenarioError(
                        "an LTRE compares values averaged over the types of year, and here those averages do not give "
                        "the strategies' mean matrices. Use analyze to compare their growth rates."
                    )
        self.notes = []
        if rewritten:
            self.notes.append(
                f"The strategies have different formulas for {', '.join(rewritten)}. Each is credited with the whole "
                "difference in its value, including what comes from its parameters."
            )
        if not self.factors:
            self.notes.append("The two strategies have the same life cycle, so every contribution is 0.")

    def label(self, key: Key) -> str:
        if isinstance(key, str):
            return key
        kind, (season, target, source) = key
        model = self.old.model
        return f"{model.seasons[season].name}.{kind}[{model.stages[target]}, {model.stages[source]}]"

    def change(self, key: Key, year: int) -> float:
        first, second = self.ends[year].get(key, (0.0, 0.0))
        return second - first

    def growth(self, weights: np.ndarray) -> np.ndarray:
        """Growth per cycle for weights by (mixture, factor): 0 is the reference's value and 1 the other's."""
        assumed: list[str] = []
        rates = self.old.growth(len(weights), lambda rows, year: self._mixed(year, weights[rows]), notes=assumed)
        self.unsettled |= UNSETTLED in assumed
        return rates

    def midpoint(self, year: int) -> dict[Key, Any]:
        """Each thing that differs in the year with this index, halfway between its two values."""
        return self._mixed(year, np.full(len(self.factors), 0.5))

    def midpoint_slopes(self, year: int, by_entry: np.ndarray, course: Course) -> dict[Key, float]:
        """The sensitivity to each value, from that to each (season, target, source)."""
        mixed = self.midpoint(year)
        entries = {key: float(by_entry[key[1]]) for key in mixed if not isinstance(key, str)}
        slopes = parameter_slopes(self.old, year, by_entry, mixed, course)
        return {**{name: float(pair[0]) for name, pair in slopes.items()}, **entries}

    def _mixed(self, year: int, weights: np.ndarray) -> dict[Key, Any]:
        mixed, phase = {}, self.old.phase_names[year]
        for index, (key, its_phase) in enumerate(self.factors):
            if its_phase == phase and key in self.ends[year]:
                (first, second), weight = self.ends[year][key], weights[..., index]
                mixed[key] = np.select([weight == 0, weight == 1], [first, second], (first + second) / 2)
        return mixed


def _check_comparable(old: LifeCycle, new: LifeCycle) -> None:
    seasons = [[season.name for season in life.model.seasons] for life in (old, new)]
    rotations = [[life.model.phases[phase] for phase in life.rotation] for life in (old, new)]
    for what, (ours, theirs) in (("rotation", rotations), ("seasons", seasons)):
        if ours != theirs:
            raise ScenarioError(
                f"an LTRE needs the same {what} in both strategies, but the reference has {', '.join(ours)} and "
                f"the other {', '.join(theirs)}. Use analyze to compare their annual growth rates."
            )


def _entries(old: np.ndarray, new: np.ndarray, formulas: Collection[Entry]) -> dict[Key, tuple[float, float]]:
    """Both values of the entries that differ or are `formulas`. Arrays are by (2, season, target, source)."""
    return {
        (kind, place): (float(old[side][place]), float(new[side][place]))
        for side, kind in enumerate(("matrix", "births"))
        for place in [
            *map(tuple, np.argwhere(old[side] != new[side]).tolist()),
            *(place for its_kind, place in formulas if its_kind == kind),
        ]
    }


def _definitions(life: LifeCycle) -> dict[Key, Node]:
    """All that could differ: parameters, the series and layers that the seasons read, and entries with formulas."""
    parameters = {name: node.arguments[0] for name, node in life.model.parameters.items()}
    data = {node.value: node for node in walk(life.nodes) if node.operation == "input" and node.value != PHASE}
    return {**parameters, **data, **life.entries}


def _in_order(entry: Key) -> tuple[Any, ...]:
    """By season, with fates before births."""
    return entry[1][0], entry[0] == "births", entry[1]


def _form(node: Node, values: Mapping[Node, Any]) -> Any:
    """A formula as written for this zone and phase, without its draws: a number, or nested tuples."""
    if node.operation == "select":
        return _form(node.arguments[1 + int(values[node.arguments[0]])], values)
    if node.operation == "*" and node.arguments[1].operation in ("random", "lasting"):
        return _form(node.arguments[0], values)
    if node.operation in ("parameter", "input", "stage"):
        return node.operation, node.value
    inner = [_form(argument, values) for argument in node.arguments]
    return (node.operation, *inner) if any(isinstance(form, tuple) for form in inner) else float(values[node])
