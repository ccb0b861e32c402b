"""Seasons: the life cycle's projections, each a matrix of fates and perhaps one of births."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial, reduce
from typing import Any, Self

from pydantic import model_validator

from patchsim.errors import ScenarioError, at, shown
from patchsim.files.datafile import names_a_table, open_file
from patchsim.files.keys import Keys, Name
from patchsim.files.matrix import read_transitions
from patchsim.files.names import position
from patchsim.formula.amounts import RATE, SURVIVAL, Amount
from patchsim.formula.scope import Scope
from patchsim.formula.tree import Node, call, number
from patchsim.processes.base import Context, Process
from patchsim.processes.effects import Moment, Projection
from patchsim.processes.function import Function
from patchsim.processes.sampling import Sampling
from patchsim.processes.step import Step
from patchsim.processes.world import World

# By (target stage, source stage). Those that are written as 0 are absent.
Entries = Mapping[tuple[int, int], Amount]
# The same while it is being resolved: each entry's formula and the text it came from.
_Written = dict[tuple[int, int], tuple[Node, str]]


class SeasonKeys(Keys):
    """The keys of one entry of `[[seasons]]`."""

    name: Name
    matrix: Any = None
    births: Any = None
    function: Any = None

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        if (self.matrix is None) == (self.function is None) or (self.function and self.births):
            raise ValueError("a season needs a `matrix` (and perhaps `births`), or else in Python a `function`")
        return self


@dataclass(frozen=True, eq=False)
class Season(Process):
    """Multiplies each patch's densities by the sum of two matrices.

    `fates` are the chances of what becomes of existing individuals, and `births` the offspring of each. They differ
    only for whole individuals, whose fates are multinomial and whose births are Poisson, and for lifetime analyses.
    """

    intrinsic = True

    fates: Entries
    births: Entries
    survival: Mapping[int, Amount]  # with whole individuals, the sum of each stage's fates

    @property
    def entries_in_all(self) -> list[tuple[tuple[int, int], Amount]]:
        """The fates and then the births, each as ((target, source), amount)."""
        return [*self.fates.items(), *self.births.items()]

    def present_after(self, present: set[int]) -> set[int]:
        return {target for (target, source), _ in self.entries_in_all if source in present}

    def write(self, step: Step) -> None:
        terms: list[list[str]] = [[] for _ in step.stages]
        for (target, source), amount in self.entries_in_all:
            terms[target].append(f"{step.amount(amount)} * {step.density[source]}")
        step.update({stage: " + ".join(sum_of) or "0.0" for stage, sum_of in enumerate(terms)})
        for stage, name in enumerate(step.stages):
            if terms[stage]:
                step.require_bounded(step.density[stage], f"The density of {name} after the season {self.name}")

    def write_individuals(self, step: Step, sampling: Sampling) -> None:
        draws = step.stream(f"season {self.name}")
        counts = [step.count(stage) for stage in range(len(step.stages))]
        arriving: list[list[str]] = [[] for _ in step.stages]
        for source, survival in self.survival.items():
            fates = {target: step.amount(amount) for (target, origin), amount in self.fates.items() if origin == source}
            step.amount(survival)  # to check it
            for target, count in zip(
                fates, sampling.fates(step, draws, counts[source], [*fates.values()]), strict=True
            ):
                arriving[target].append(count)
        for target, terms in enumerate(arriving):
            if means := [
                f"{step.amount(a)} * {counts[source]}" for (to, source), a in self.births.items() if to == target
            ]:
                terms.append(sampling.births(step, draws, " + ".join(means)))
        totals = {stage: step.nearest(" + ".join(terms) or "0.0") for stage, terms in enumerate(arriving)}
        for total, name in zip(totals.values(), step.stages, strict=True):
            step.require_bounded(total, f"The number of {name} after the season {self.name}", is_count=True)
        step.update_counts(totals)

    def effect(self, moment: Moment) -> Projection:
        return Projection([(*place, moment.value(amount)) for place, amount in self.entries_in_all])

    def describe(self, world: World) -> str:
        return f"season {self.name}"


def resolve_seasons(seasons: Sequence[SeasonKeys], matrices: Mapping[str, Any], context: Context) -> list[Process]:
    """`matrices` are those that the scenario names, for seasons to share."""
    scope, names = context.scope, [season.name for season in seasons]
    if twice := [name for name in names if names.count(name) > 1]:
        raise ScenarioError(f"seasons: two seasons are named '{twice[0]}'. Give each its own name.")
    if "identity" in matrices:
        raise ScenarioError("matrices.identity: that name is built in. Choose another.")
    named = {name: _written(rows, f"matrices.{name}", context) for name, rows in matrices.items()}
    named["identity"] = {(stage, stage): (number(1), "1") for stage in range(len(scope.stages))}

    def matrix(value: Any, key: str) -> Entries:
        return {
            (target, source): scope.checked(
                node, RATE, f"{key}, from {scope.stages[source]} to {scope.stages[target]} = {text}"
            )
            for (target, source), (node, text) in sorted(
                ({} if value is None else _entries(value, key, named, context)).items()
            )
        }

    def resolve(keys: SeasonKeys) -> Process:
        key = f"seasons.{keys.name}"
        if keys.function is not None:
            return Function.resolve(key, keys.function, context)[0]
        fates, survival = matrix(keys.matrix, f"{key}.matrix"), {}
        for source, stage in enumerate(scope.stages) if context.world.sampling else ():
            if column := [amount.node for (_, origin), amount in fates.items() if origin == source]:
                total = reduce(partial(call, "+"), column)
                survival[source] = scope.checked(total, SURVIVAL, f"{key}.matrix: the sum of the fates of {stage}")
        return Season(key, fates, matrix(keys.births, f"{key}.births"), survival)

    return [resolve(keys) for keys in seasons]


def _entries(value: Any, key: str, named: dict[str, _Written], context: Context) -> _Written:
    """A matrix by name, written out, or a table of these by zone or phase."""
    scope = context.scope
    if isinstance(value, str) and not names_a_table(value):
        position(value, list(named), "matrix", key)
        return named[value]
    if not isinstance(value, dict):
        return _written(value, key, context)
    choices = {name: _entries(item, f"{key}.{name}", named, context) for name, item in value.items()}
    scope.table(dict.fromkeys(choices, number(0)), key)  # checks the names even if every entry is 0
    entries = {}
    for place in sorted({place for choice in choices.values() for place in choice}):
        cells = {name: choice.get(place, (number(0), "0")) for name, choice in choices.items()}
        text = ", ".join(f"{name} = {text}" for name, (_, text) in cells.items())
        entries[place] = scope.table({name: node for name, (node, _) in cells.items()}, key), f"{{ {text} }}"
    return entries


def _written(value: Any, key: str, context: Context) -> _Written:
    """Rows, in the scenario or in a file."""
    scope = context.scope
    if not (isinstance(value, str) and names_a_table(value)):
        return _rows(value, key, scope)
    with at(key):
        rows = read_transitions(
            open_file(value, context.files), len(scope.stages), {"name": scope.stages}, "stages", formulas=True
        )
    return _rows(rows, f"{key} ({value})", scope)


def _rows(rows: Any, key: str, scope: Scope) -> _Written:
    """A matrix that is written out as a list of rows, with a row for each target stage."""
    size = len(scope.stages)
    shape = f"With the stages {', '.join(scope.stages)} the matrix must be {size} x {size}, written as a list of rows."
    if not isinstance(rows, list) or not all(isinstance(row, list) for row in rows):
        raise ScenarioError(f"{key} = {shown(rows)}: this is not a list of rows. {shape}")
    if len(rows) != size:
        raise ScenarioError(f"{key} has {len(rows)} row{'s' * (len(rows) != 1)}. {shape}")
    entries = {}
    for target, row in enumerate(rows):
        if len(row) != size:
            raise ScenarioError(f"{key}: row {target + 1} has {len(row)} entries. {shape}")
        for source, value in enumerate(row):
            if value != 0:
                node = scope.node(value, f"{key}, row {target + 1}, column {source + 1}")
                entries[target, source] = node, shown(value)
    return entries
