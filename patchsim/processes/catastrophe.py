"""Catastrophes: drawn as a year opens, they change its parameters and kill a share after a season."""

from dataclasses import dataclass
from functools import partial
from typing import Any, Literal

from pydantic import Field

from patchsim.errors import ScenarioError, shown
from patchsim.files.keys import Names
from patchsim.files.names import positions
from patchsim.formula.amounts import FINITE, RATE, SHARE, Amount
from patchsim.formula.scope import FIXED, Scope
from patchsim.formula.tree import Needs, Node, call, number, walk
from patchsim.processes.base import Context, Process, ProcessKeys
from patchsim.processes.control import Removal, amounts_by_stage
from patchsim.processes.effects import Moment
from patchsim.processes.slots import Lifetime, Slot, reading
from patchsim.processes.step import Step
from patchsim.processes.world import World
from patchsim.weather.distributions import Uniform, drawn


class CatastropheKeys(ProcessKeys):
    """The keys of `[catastrophe.NAME]`, which docs/scenarios.md explains."""

    probability: Any
    extent: Literal["local", "regional"] = "local"
    zones: Names | None = None
    removes: dict[str, Any] = Field(default_factory=dict)
    multiplies: dict[str, Any] = Field(default_factory=dict)
    years_since: Any = 0


@dataclass(frozen=True, eq=False)
class Catastrophe(Process):
    """The draw. Formulas then read its two slots as NAME and years_since_NAME."""

    table = "catastrophe"
    keys_class = CatastropheKeys
    example = {"probability": 0.2, "removes": {"plants": 0.9}}
    opens_year = True

    draw: Node
    probability: Amount
    struck: Slot
    years_since: Slot

    @classmethod
    def declare(cls, key: str, keys: CatastropheKeys, scope: Scope) -> None:
        """Define NAME and years_since_NAME, and scale the parameters that it `multiplies` in a year when it strikes."""
        name = key.partition(".")[2]
        try:
            start = scope.amount(keys.years_since, f"{key}.years_since", RATE, Needs.PATCH).node
        except ScenarioError as error:
            raise ScenarioError(f"{error} It takes a number or a formula of the patch, and no parameter.") from None
        struck, clock = reading(Slot(key), 0), Slot(f"{key}.years_since", lifetime=Lifetime.RUN, start=start)
        scope.define(name, "a catastrophe", cls.table, struck)
        scope.define(f"years_since_{name}", "a catastrophe", cls.table, reading(clock, call("+", start, 1)))

        def multiplied(parameter: str, node: Node) -> Node:
            factor = scope.amount(keys.multiplies[parameter], f"{key}.multiplies.{parameter}", RATE, FIXED)
            # Through `names`, so that no other model takes over a parameter that holds this one's node.
            return call("*", node, call("if", scope.names[name], factor.node, 1))

        for parameter, factor in keys.multiplies.items():
            scope.modify(parameter, f"{key}.multiplies", {parameter: factor}, partial(multiplied, parameter))

    @classmethod
    def resolve(cls, key: str, keys: CatastropheKeys, context: Context) -> list[Process]:
        scope, name = context.scope, key.partition(".")[2]
        struck, clock = scope.names[name], scope.names[f"years_since_{name}"]
        chance = scope.node(keys.probability, f"{key}.probability")
        declared = [
            node
            for node in scope.names.values()
            if node.operation == "slot" and node.value.name.startswith(f"{cls.table}.")
        ]
        for node in set(walk([chance])) & {*declared[declared.index(struck) :]} - {clock}:
            raise ScenarioError(
                f"{key}.probability depends on the catastrophe {node.value.name.split('.')[1]}, which is not yet "
                "drawn. It can depend only on those listed before it."
            )
        if keys.zones:
            chance = call("if", scope.in_zones(positions(keys.zones, scope.zones, "zone", f"{key}.zones")), chance, 0)
        probability = scope.checked(chance, SHARE, f"{key}.probability = {shown(keys.probability)}")
        draw = cls(key, drawn(Uniform(key, shared=keys.extent == "regional")), probability, struck.value, clock.value)
        removes = amounts_by_stage(keys.removes, f"{key}.removes", SHARE, number(1), struck, scope)
        return [
            _Tick(key, clock.value),
            draw,
            *([Losses(key, Amount(struck, FINITE, key), removes)] if removes else []),
        ]

    def write(self, step: Step) -> None:
        struck = step.let(f"1.0 if {step.value(self.draw)} < {step.amount(self.probability)} else 0.0")
        step.store(self.struck, struck)
        step.store(self.years_since, f"{step.load(self.years_since)} * (1.0 - {struck})")

    def effect(self, moment: Moment) -> None:
        moment.left_out.append(f"{self.key}, as if it never struck")

    def describe(self, world: World) -> str:
        return f"draw the catastrophe {self.name}"


@dataclass(frozen=True, eq=False)
class _Tick(Process):
    """Counts another year since the catastrophe. It comes before the draw, whose probability may read the count."""

    opens_year = only_observes = True

    years_since: Slot

    def write(self, step: Step) -> None:
        step.store(self.years_since, f"{step.load(self.years_since)} + 1.0")

    def describe(self, world: World) -> str:
        return ""


class Losses(Removal):
    """The share that a catastrophe kills where it strikes."""

    def effect(self, moment: Moment) -> None:
        """The draw has told the analysis that the catastrophe is left out."""

    def describe(self, world: World) -> str:
        return f"catastrophe {self.name}: removes {world.named(self.removes)} where it strikes"
