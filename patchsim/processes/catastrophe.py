"""Catastrophes: drawn as a year opens, they change its parameters and kill a share after a season."""

from dataclasses import dataclass
from functools import partial
from typing import Annotated, Any, Literal

from pydantic import Field

from patchsim.errors import ScenarioError, reworded, shown
from patchsim.files.keys import Names
from patchsim.files.names import positions
from patchsim.formula.amounts import FINITE, RATE, SHARE, Amount
from patchsim.formula.declared import About, Entries, Formula, NameOf, range_of
from patchsim.formula.scope import FIXED, Scope
from patchsim.formula.tree import Needs, Node, call, number, walk
from patchsim.processes.base import Context, Process, ProcessKeys
from patchsim.processes.control import Removal, amounts_by_stage
from patchsim.processes.effects import Moment
from patchsim.processes.slots import Lifetime, Slot, reading
from patchsim.processes.step import Step
from patchsim.processes.world import World
from patchsim.weather.distributions import Uniform, drawn

_EXTENTS = {"local": "Each patch by itself", "regional": "All patches at once"}


class CatastropheKeys(ProcessKeys):
    """The keys of `[catastrophe.NAME]`, which docs/scenarios.md explains."""

    probability: Annotated[Any, Formula("Yearly chance", SHARE, first=0.1)]
    extent: Annotated[Literal["local", "regional"], About("Where it strikes", options=_EXTENTS)] = "local"
    zones: Annotated[Names | None, NameOf("Only in these zones", "zone")] = None
    removes: Annotated[dict[str, Any], Formula("Share of {} killed", SHARE), Entries("stage")] = Field(
        default_factory=dict
    )
    multiplies: Annotated[dict[str, Any], Formula("Factor on {}", RATE, first=1), Entries("parameter")] = Field(
        default_factory=dict
    )
    years_since: Annotated[Any, Formula("Years since the last, at the start", RATE)] = 0


@dataclass(frozen=True, eq=False)
class Catastrophe(Process):
    """The draw. Formulas then read its two slots as NAME and years_since_NAME."""

    table = "catastrophe"
    keys_class = CatastropheKeys
    example = {"probability": "min(0.1 * years_since_trial, 1)", "removes": {"plants": 0.9}}
    title = "Catastrophes"
    defines_name = True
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
            start = scope.declared(keys, "years_since", key, Needs.PATCH).node
        except ScenarioError as error:
            raise reworded(error, f"{error} It takes a number or a formula of the patch, and no parameter.") from None
        struck, clock = reading(Slot(key), 0), Slot(f"{key}.years_since", lifetime=Lifetime.RUN, start=start)
        scope.define(name, "a catastrophe", cls.table, struck)
        scope.define(f"years_since_{name}", "a catastrophe", cls.table, reading(clock, call("+", start, 1)))

        def multiplied(parameter: str, node: Node) -> Node:
            allowed = range_of(keys, "multiplies")
            factor = scope.amount(keys.multiplies[parameter], f"{key}.multiplies.{parameter}", allowed, FIXED)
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
        not_yet_drawn = set(declared[declared.index(struck) :]) - {clock}
        too_early = [node for node in walk([chance]) if node in not_yet_drawn]
        if too_early:
            raise ScenarioError(
                f"{key}.probability depends on the catastrophe {too_early[0].value.name.split('.')[1]}, which is not "
                "yet drawn. It can depend only on those listed before it."
            )
        if keys.zones:
            chance = call("if", scope.in_zones(positions(keys.zones, scope.zones, "zone", f"{key}.zones")), chance, 0)
        place = f"{key}.probability"
        probability = scope.checked(
            chance, range_of(keys, "probability"), f"{place} = {shown(keys.probability)}", place
        )
        draw = cls(key, drawn(Uniform(key, shared=keys.extent == "regional")), probability, struck.value, clock.value)
        removes = amounts_by_stage(keys, "removes", key, number(1), struck, scope)
        events = [_Tick(key, clock.value), draw]
        if removes:
            events.append(Losses(key, Amount(struck, FINITE, key), removes))
        return events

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
