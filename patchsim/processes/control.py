"""Controls: removing a share, taking or adding a number, or moving individuals, where and when a rule says so."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from patchsim.caching import Cache
from patchsim.errors import ScenarioError, shown
from patchsim.files.keys import Finite, Names
from patchsim.files.names import position, positions
from patchsim.formula.amounts import FINITE, NUMBER, SHARE, Amount
from patchsim.formula.declared import About, Condition, Entries, Formula, NameOf, range_of
from patchsim.formula.scope import FIXED, Scope
from patchsim.formula.tree import Needs, Node, call, number
from patchsim.processes.base import Context, Exchange, Process, ProcessKeys, Rows
from patchsim.processes.budget import Budget, BudgetKeys
from patchsim.processes.effects import Effect, Moment, Projection, Unanalysable
from patchsim.processes.sampling import Sampling
from patchsim.processes.slots import BY_ZONE, REMOVED, TREATED, Output, Slot, density_of, reading, recorded, stream
from patchsim.processes.step import Step
from patchsim.processes.world import World
from patchsim.remarks import warn
from patchsim.weather.distributions import Chosen, chance_of_being_chosen, drawn

# Per hectare treated. It is recorded for each control, but results hold only the sum.
COST = Output("cost", (*BY_ZONE, "control"), "", "Cost of one control")


class ControlKeys(ProcessKeys):
    """The keys of `[control.NAME]`, which docs/scenarios.md explains."""

    removes: Annotated[dict[str, Any], Formula("Share of {} removed", SHARE), Entries("stage")] = Field(
        default_factory=dict
    )
    takes: Annotated[dict[str, Any], Formula("Number of {} taken", NUMBER), Entries("stage")] = Field(
        default_factory=dict
    )
    adds: Annotated[dict[str, Any], Formula("Number of {} added", NUMBER), Entries("stage")] = Field(
        default_factory=dict
    )
    to: Annotated[str | None, NameOf("Move what is removed to the zone", "zone")] = None
    cost: Annotated[Any, Formula("Cost per hectare treated", FINITE)] = None
    zones: Annotated[Names | None, NameOf("Only in these zones", "zone")] = None
    phases: Annotated[Names | None, NameOf("Only in these crops", "phase")] = None
    when: Annotated[
        Any, Condition("Only when", FINITE, hint="A condition, such as plants > 5. Type false to switch it off.")
    ] = None
    share: Annotated[
        Any, Formula("Share of the patches treated", SHARE, hint="They are picked anew each year.", first=1)
    ] = None
    budget: Annotated[BudgetKeys | None, About("A budget")] = None
    rank: Annotated[Any, Formula("Treat first where this is highest", FINITE, hint="It needs a budget.")] = None
    priority: Annotated[Finite, About("Priority", hint="A control with a higher one acts first.")] = 0
    natural: Annotated[bool, About("A natural loss", hint="Nobody chose it, so it counts as no effort.")] = False


@dataclass(frozen=True, eq=False)
class Removal(Process):
    """What controls and catastrophes share: a change in some stages, in the patches where it `applies`."""

    applies: Amount
    removes: Mapping[int, Amount]  # shares, by stage
    takes: Mapping[int, Amount] = field(default_factory=dict)  # individuals in each patch
    adds: Mapping[int, Amount] = field(default_factory=dict)

    @property
    def acts_on(self) -> list[int]:
        """The stages that it removes or takes."""
        return sorted({*self.removes, *self.takes})

    def present_after(self, present: set[int]) -> set[int]:
        return present | self.adds.keys()

    def write(self, step: Step) -> None:
        self._write(step, partial(self._change_density, step))

    def write_individuals(self, step: Step, sampling: Sampling) -> None:
        self._write(step, partial(self._change_count, step, sampling))

    def _write(self, step: Step, change: Callable[[int, str], tuple[str, str]]) -> None:
        """`change` gives the density of a stage that is removed, and its density afterwards."""
        treated = step.let(f"1.0 if {step.amount(self.applies)} != 0.0 else 0.0")
        changes = {stage: change(stage, treated) for stage in sorted({*self.acts_on, *self.adds})}
        self._record(step, treated, {stage: changes[stage][0] for stage in self.acts_on})
        step.update({stage: remaining for stage, (_, remaining) in changes.items()})

    def _record(self, step: Step, treated: str, removed: dict[int, str]) -> None:
        """Only controls keep an account."""

    def _change_density(self, step: Step, stage: int, treated: str) -> tuple[str, str]:
        """First the share is removed, then the number is taken from what is left, and last the number is added."""
        density, removed = step.density[stage], "0.0"
        if stage in self.removes:
            removed = step.let(f"{density} * {step.amount(self.removes[stage])} * {treated}")
        if stage in self.takes:
            removed = step.let(f"{removed} + {step.amount(self.takes[stage])} * {treated} / {step.area}")
            # Round-off must not leave a trace, from which a population would grow back.
            removed = step.let(f"{density} if {removed} >= {density} * (1 - 1e-9) else {removed}")
        added = f" + {step.amount(self.adds[stage])} * {treated} / {step.area}" if stage in self.adds else ""
        return removed, f"{density} - {removed}{added}"

    def _change_count(self, step: Step, sampling: Sampling, stage: int, treated: str) -> tuple[str, str]:
        """The same for whole individuals, each of which is removed by chance."""
        source, count, removed, added = step.stream(self.key), step.count(stage), "0.0", "0.0"
        if stage in self.removes:
            removed = sampling.some(step, source, count, f"{step.amount(self.removes[stage])} * {treated}")
        if stage in self.takes:
            taken = sampling.whole(step, source, f"{step.amount(self.takes[stage])} * {treated}")
            removed = step.let(f"smaller({removed} + {taken}, {count})")
        if stage in self.adds:
            added = sampling.whole(step, source, f"{step.amount(self.adds[stage])} * {treated}")
        return step.let(f"{removed} / {step.area}"), f"({count} - {removed} + {added}) / {step.area}"


def amounts_by_stage(
    keys: ProcessKeys, name: str, key: str, eligible: Node, applies: Node, scope: Scope
) -> dict[int, Amount]:
    """An amount has to be in range only where it is used: where it is `eligible`, or in a run where it `applies`."""
    amounts = {}
    for stage, value in getattr(keys, name).items():
        place = f"{key}.{name}.{stage}"
        node = scope.node(value, place)
        if node.needs:
            node = call("if", applies if node.needs & Needs.REPLICATE else eligible, node, 0)
        amount = scope.checked(node, range_of(keys, name), f"{place} = {shown(value)}", place)
        amounts[position(stage, scope.stages, "stage", f"{key}.{name}")] = amount
    return amounts


@dataclass(frozen=True, eq=False, kw_only=True)
class Control(Removal):
    """A management action. It records the area that it treats, what it removes and what it costs."""

    table = "control"
    keys_class = ControlKeys
    example = {"removes": {"plants": 0.6}, "when": "plants > 5", "share": 0.5}

    keys: ControlKeys
    chosen: Node | None  # the factor of `applies` that draws a share of the patches
    to: int | None  # the zone that gets what is removed
    cost: Amount | None
    budget: Budget | None

    @classmethod
    def entries(cls, document: Any, strategies: Sequence[Any]) -> dict[str, Any]:
        """Higher priorities act first, and equal ones in the file's order."""
        return dict(sorted(super().entries(document, strategies).items(), key=lambda item: -item[1].priority))

    @classmethod
    def resolve(cls, key: str, keys: ControlKeys, context: Context) -> list[Process]:
        scope = context.scope
        if not keys.model_fields_set & {"removes", "takes", "adds"} or (keys.to and not (keys.removes or keys.takes)):
            raise ScenarioError(
                f"{key}.removes is missing. A control `removes` a share, `takes` a number or `adds` one."
            )
        zones = positions(keys.zones, scope.zones, "zone", f"{key}.zones")
        phases = positions(keys.phases, scope.known_phases, "phase", f"{key}.phases")
        eligible = scope.in_zones(zones) if keys.zones else number(1)
        if keys.phases:
            eligible = call("*", eligible, scope.in_phases(phases))
        applies, chosen = eligible, None
        if keys.share is not None:
            share = scope.declared(keys, "share", key, FIXED & ~Needs.LASTING).node  # one for a whole zone
            pools = tuple((zone,) for zone in zones) if Needs.PATCH in share.needs else (zones,)
            chosen = drawn(Chosen(f"{key}.share", pools), share)
            applies = call("*", applies, chosen)
        if keys.when is not None:
            when = scope.node(keys.when, f"{key}.when")
            applies = call("and", applies, when)
            eligible = eligible if when.needs & Needs.REPLICATE else call("and", eligible, when)
        condition = scope.checked(applies, range_of(keys, "when"), f"{key}.when = {shown(keys.when)}", f"{key}.when")
        budget = Budget.of(key, keys, condition, zones, context) if keys.budget else None
        if budget:
            applies = reading(budget.slot, condition.node, Needs.DENSITY)
            condition = replace(condition, node=applies)
        elif keys.rank is not None:
            warn(f"{key}.rank has no effect without {key}.budget. Give it one, such as {{ share = 0.1 }}.")
        removes, takes, adds = (
            amounts_by_stage(keys, name, key, eligible, applies, scope) for name in ("removes", "takes", "adds")
        )
        to = None if keys.to is None else position(keys.to, scope.zones, "zone", f"{key}.to")
        cost = None if keys.cost is None else scope.declared(keys, "cost", key)
        return [cls(key, condition, removes, takes, adds, keys=keys, chosen=chosen, to=to, cost=cost, budget=budget)]

    @property
    def wanted(self) -> Node:
        """Not 0 where it would act if it had no budget."""
        return self.budget.wanted.node if self.budget else self.applies.node

    @property
    def slots(self) -> list[Slot]:
        removed = [recorded(REMOVED, self.name, stage) for stage in self.acts_on]
        return [*removed, recorded(TREATED, self.name), *([recorded(COST, self.name)] if self.cost else [])]

    @property
    def outputs(self) -> list[Output]:
        return [REMOVED, TREATED]

    def _record(self, step: Step, treated: str, removed: dict[int, str]) -> None:
        step.store(recorded(TREATED, self.name), treated)
        if self.cost:
            step.store(recorded(COST, self.name), f"{step.amount(self.cost)} * {treated}")
        for stage, density in removed.items():
            step.store(recorded(REMOVED, self.name, stage), density)

    def prepare(self, world: World, cache: Cache) -> Exchange | None:
        return None if self.to is None else _Translocation(self, world)

    @cached_property
    def _where_treated(self) -> dict[int | None, Amount]:
        """Each stage's share where the control acts, else 0. Its mean counts a chance in both `when` and it once."""
        treated = replace(self.applies, node=call("!=", self.applies.node, 0))
        shares = (
            (stage, replace(each, node=call("*", treated.node, each.node))) for stage, each in self.removes.items()
        )
        return dict([(None, treated), *shares])

    def effect(self, moment: Moment) -> Effect:
        means = {stage: moment.value(amount, linear=True) for stage, amount in self._where_treated.items()}
        reached = chance_of_being_chosen(self.chosen, moment.world.landscape, moment.inputs) if self.chosen else 1
        if self.budget:
            reached = reached * self.budget.chance_of_fitting(moment, means[None], reached)
        if (self.takes or self.adds or self.to is not None) and (means[None] * reached).any():
            raise Unanalysable(f"{self.key} takes, adds or moves individuals, which no growth rate describes.")
        return Projection.scaling(1 - reached * means[stage] if stage in means else 1 for stage in moment.stages)

    def describe(self, world: World) -> str:
        keys = self.keys
        kinds = {"removes": self.removes, "takes": self.takes, "adds": self.adds}
        actions = " and ".join(f"{verb} {world.named(stages)}" for verb, stages in kinds.items() if stages)
        return (
            f"control {self.name}: {actions or 'does nothing'}"
            + (f" (moved to {keys.to})" if keys.to else "")
            + (f" in {', '.join(keys.zones)}" if keys.zones else "")
            + (f" during {', '.join(keys.phases)}" if keys.phases else "")
            + (f" from a share {shown(keys.share)} of the patches" if keys.share is not None else "")
            + (f" when {shown(keys.when)}" if keys.when is not None else "")
            + (f"; {self.budget.describe(world)}" if self.budget else "")
        )


@dataclass(frozen=True)
class _Translocation(Exchange):
    """What a control removed is spread over its target zone, in proportion to area."""

    control: Control
    world: World

    def bind(self, rows: Rows, year: int) -> Callable[[], None]:
        from patchsim.dispersal.scatter import pool_removed, scatter_over  # numba is slow to import

        control, landscape, sampling = self.control, self.world.landscape, self.world.sampling
        area, inside = landscape.area, np.flatnonzero(landscape.zone == control.to)
        states = rows.row(stream(f"{control.key} arrivals"))
        pairs = [
            (rows.row(recorded(REMOVED, control.name, stage)), rows.row(density_of(stage)).reshape(-1, rows.lanes))
            for stage in control.acts_on
        ]

        def translocate() -> None:
            for removed, density in pairs:
                numbers = pool_removed(removed, area, density.shape[1])
                if sampling:
                    scatter_over(states, np.rint(numbers), density, inside, area, sampling.moves_by_chance)
                else:
                    density[inside] += numbers / area[inside].sum()

        return translocate
