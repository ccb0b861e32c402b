"""One strategy, resolved: every amount is a formula tree over a landscape. The engine and the analyses read this."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

from patchsim.formula.amounts import Amount
from patchsim.formula.tree import Needs, Node, walk
from patchsim.processes.base import Process
from patchsim.processes.function import Function
from patchsim.processes.season import Season
from patchsim.processes.world import World
from patchsim.weather.climate import Climate
from patchsim.weather.distributions import Chosen
from patchsim.weather.lasting import Normals, lasting_normals


@dataclass(frozen=True, eq=False)
class Model(World):
    """A world, what happens in it each year, and how it starts."""

    parameters: Mapping[str, Node]
    events: tuple[Process, ...]  # a year, in order
    initial: tuple[Amount, ...]  # each stage's density per m²
    occupied: Node | None  # 1 in the patches that get the initial densities
    climate: Climate
    amounts: tuple[Amount, ...] = field(repr=False)  # all that have a range to keep to
    used: frozenset[str] = field(repr=False)  # the parameters that some formula names
    written: Mapping[str, Node] = field(repr=False)  # by dotted key, every amount that the scenario gives

    @cached_property
    def formulas(self) -> list[Node]:
        """All that play a part in the model."""
        roots = [amount.node for amount in (*self.amounts, *self.initial)]
        return roots + [node for event in self.events if isinstance(event, Function) for node in event.arguments]

    @cached_property
    def idle(self) -> frozenset[str]:
        """The keys of the amounts that play no part in the model."""
        reached = set(walk(self.formulas))
        return frozenset(key for key, node in self.written.items() if node not in reached)

    @cached_property
    def lasting(self) -> list[Normals]:
        """Those of each parameter in `environment.lasting`."""
        return lasting_normals(self.parameters.values())

    @property
    def seasons(self) -> list[Season]:
        return [event for event in self.events if isinstance(event, Season)]

    @cached_property
    def shares_of_patches(self) -> list[Node]:
        """The random nodes that choose a share of the patches."""
        roots = filter(None, (self.occupied, *(amount.node for amount in self.amounts)))
        nodes = walk(roots, lambda node: Needs.CHANCE not in node.needs)
        return [node for node in nodes if isinstance(node.value, Chosen)]
