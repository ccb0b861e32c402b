"""Measures: any formula, recorded in mid-year as a variable of the result."""

import math
import re
from dataclasses import dataclass
from functools import cache
from typing import Annotated, Any

from patchsim.errors import ScenarioError
from patchsim.formula.amounts import FINITE, Amount
from patchsim.formula.declared import About, Formula
from patchsim.formula.parse import NAME
from patchsim.formula.scope import FIXED, Scope
from patchsim.formula.tree import Needs, Node, stages_in
from patchsim.processes.base import Context, Process, ProcessKeys
from patchsim.processes.slots import BY_ZONE, Lifetime, Output, Slot, reading
from patchsim.processes.step import Step
from patchsim.processes.world import World

_TAKEN = re.compile(
    r"density|occupancy|removed|treated|yield_loss|control_cost|gross_margin|net_present_value|"
    r"strategy|replicate|sample|year|stage|control|case|key|value|x|y|area|column|row|(zone|patch)(_.*)?"
)


class MeasureKeys(ProcessKeys):
    """The keys of `[measure.NAME]`, which docs/scenarios.md explains."""

    value: Annotated[Any, Formula("What to record", FINITE, hint="A formula, such as a stage's name.")]
    initial: Annotated[Any, Formula("Its value before the first year", FINITE)] = 0
    units: Annotated[str, About("Units")] = "m-2"
    label: Annotated[str | None, About("What tables and figures call it")] = None


@dataclass(frozen=True, eq=False)
class Measure(Process):
    """The result gets its mean over each zone's area, in every replicate and year."""

    table = "measure"
    keys_class = MeasureKeys
    example = {"value": "last(trial) + plants"}
    title = "Measures"
    only_observes = True

    value: Amount
    slot: Slot

    @classmethod
    def declare(cls, key: str, keys: MeasureKeys, scope: Scope) -> None:
        """Its slot lasts from year to year, so that last(NAME) can read it."""
        name = key.partition(".")[2]
        if _TAKEN.fullmatch(name) or not NAME.fullmatch(name):
            raise ScenarioError(
                f"{key}: a measure becomes a variable of the result, so its name must be made of letters, digits and "
                "_, and must not be one that results already use."
            )
        output = Output(name, BY_ZONE, keys.units, keys.label or name, at_start=math.nan)

        @cache
        def memory() -> Node:  # put off, since the initial value may use parameters
            start = scope.declared(keys, "initial", key, FIXED & ~Needs.YEAR).node
            return reading(Slot(name, lifetime=Lifetime.RUN, output=output, start=start), start, Needs.DENSITY)

        scope.memories[name] = memory

    @classmethod
    def resolve(cls, key: str, keys: MeasureKeys, context: Context) -> list[Process]:
        slot = context.scope.memories[key.partition(".")[2]]().value
        return [cls(key, context.scope.declared(keys, "value", key), slot)]

    @property
    def slots(self) -> list[Slot]:
        return [self.slot]

    @property
    def acts_on(self) -> set[int]:
        return stages_in(self.value.node)

    def write(self, step: Step) -> None:
        step.store(self.slot, step.amount(self.value))

    def describe(self, world: World) -> str:
        return f"measure {self.name}"
