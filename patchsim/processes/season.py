"""Seasons: the life cycle's projections, each a matrix of fates and perhaps one of births."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial, reduce
from typing import Annotated, Any, Self

import numpy as np
from pydantic import model_validator

from patchsim.errors import ScenarioError
from patchsim.files.keys import Keys, Name
from patchsim.formula import declared
from patchsim.formula.amounts import FINITE, SURVIVAL, Amount
from patchsim.formula.tree import Needs, call
from patchsim.processes.base import Context, Process
from patchsim.processes.effects import Moment, Projection
from patchsim.processes.function import Function
from patchsim.processes.matrices import Matrix, WrittenRows, read_matrix_of, read_rows
from patchsim.processes.sampling import Sampling
from patchsim.processes.step import Step
from patchsim.processes.wide_step import WideStep
from patchsim.processes.world import World


class SeasonKeys(Keys):
    """The keys of one entry of `[[seasons]]`."""

    name: Name
    matrix: Annotated[Any, declared.Matrix("Survival and growth")] = None
    births: Annotated[Any, declared.Matrix("Births")] = None
    function: Annotated[Any, declared.Code()] = None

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

    fates: Matrix
    births: Matrix
    survival: Mapping[int, Amount]  # with whole individuals, the sum of each stage's fates

    @cached_property
    def entries_in_all(self) -> list[tuple[tuple[int, int], Amount]]:
        """The fates and then the births, each as ((target, source), amount)."""
        return [*self.fates.items(), *self.births.items()]

    def present_after(self, present: set[int]) -> set[int]:
        return self.fates.leads_to(present) | self.births.leads_to(present)

    def write(self, step: Step) -> None:
        if isinstance(step, WideStep):
            return self._write_as_data(step, None)
        terms: list[list[str]] = [[] for _ in step.stages]
        for (target, source), amount in self.entries_in_all:
            terms[target].append(f"{step.amount(amount)} * {step.density[source]}")
        step.update({stage: " + ".join(sum_of) or "0.0" for stage, sum_of in enumerate(terms)})
        for stage, name in enumerate(step.stages):
            if terms[stage]:
                step.require_bounded(step.density[stage], f"The density of {name} after the season {self.name}")

    def write_individuals(self, step: Step, sampling: Sampling) -> None:
        if isinstance(step, WideStep):
            return self._write_as_data(step, sampling)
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

    def _write_as_data(self, step: WideStep, sampling: Sampling | None) -> None:
        fates, births = (step.matrix(each) if each else None for each in (self.fates, self.births))
        if sampling:
            for survival in (each for each in self.survival.values() if each.node.needs & Needs.REPLICATE):
                step.amount(survival)  # to check it
            step.project("count", step.area)
        draws = step.stream(f"season {self.name}") if sampling and sampling.moves_by_chance else None
        if sampling and draws:
            if fates:
                step.project("draw_fates", fates, draws, sampling.fates_one_by_one)
            if births:
                step.project("draw_births", births, draws)
        else:
            for matrix in filter(None, (fates, births)):
                step.project("multiply", matrix)
        most = step.project("settle", step.area if sampling else 0.0)
        label = f"The {'number in' if sampling else 'density of'} a stage after the season {self.name}"
        step.require_bounded(most, label, is_count=bool(sampling))

    def effect(self, moment: Moment) -> Projection:
        both = self.fates, self.births
        return Projection(
            [(*place, moment.value(amount, linear=True)) for each in both for place, amount in each.formulas.items()],
            [
                (each.numbers, moment.value(Amount(each.choice, FINITE, self.key)))
                for each in both
                if each.numbers.any()
            ],
        )

    def describe(self, world: World) -> str:
        return f"season {self.name}"


def resolve_seasons(seasons: Sequence[SeasonKeys], matrices: Mapping[str, Any], context: Context) -> list[Process]:
    """`matrices` are those that the scenario names, for seasons to share."""
    scope, names = context.scope, [season.name for season in seasons]
    if twice := [name for name in names if names.count(name) > 1]:
        raise ScenarioError(f"seasons: two seasons are named '{twice[0]}'. Give each its own name.")
    if "identity" in matrices:
        raise ScenarioError("matrices.identity: that name is built in. Choose another.")
    size = len(scope.stages)
    named = {name: read_rows(rows, f"matrices.{name}", context) for name, rows in matrices.items()}
    named["identity"], nothing = WrittenRows(np.eye(size), {}), WrittenRows(np.zeros((size, size)), {})

    def matrix(value: Any, key: str) -> Matrix:
        return Matrix(nothing if value is None else read_matrix_of(value, key, named, context), key, scope)

    def resolve(keys: SeasonKeys) -> Process:
        key = f"seasons.{keys.name}"
        if keys.function is not None:
            return Function.resolve(key, keys.function, context)[0]
        fates, survival = matrix(keys.matrix, f"{key}.matrix"), {}
        for source, stage in enumerate(scope.stages):
            column = fates.column(source) if context.world.sampling else ()  # only individuals need fates to be chances
            if column:
                total = reduce(partial(call, "+"), column)
                survival[source] = scope.checked(total, SURVIVAL, f"{key}.matrix: the sum of the fates of {stage}")
        return Season(key, fates, matrix(keys.births, f"{key}.births"), survival)

    return [resolve(keys) for keys in seasons]
