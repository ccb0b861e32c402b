"""What every process provides. docs/contributing.md shows how to add one."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Annotated, Any, ClassVar, Protocol

import numpy as np

from patchsim.caching import Cache
from patchsim.files.datafile import Contents
from patchsim.files.keys import Keys
from patchsim.formula.declared import NameOf
from patchsim.formula.scope import Scope
from patchsim.formula.tree import Needs, Node
from patchsim.processes.effects import Effect, Moment, Unanalysable
from patchsim.processes.sampling import Sampling
from patchsim.processes.slots import Output, Slot
from patchsim.processes.step import Step
from patchsim.processes.world import World


class ProcessKeys(Keys):
    """The keys that every process takes. Each process adds its own."""

    after: Annotated[str | None, NameOf("After the season", "season", blank="The last")] = None


@dataclass(frozen=True)
class Context:
    """What a process may consult while its keys are resolved."""

    world: World
    scope: Scope
    files: Contents


class Rows(Protocol):
    """One strategy's block of replicates, as an `Exchange` sees it."""

    lanes: int
    parameters: Mapping[str, np.ndarray]  # those that are drawn, by lane
    threads: Any
    shared: dict[Hashable, Any]  # working space that the strategies take turns with

    def evaluate(self, node: Node, year: int) -> np.ndarray:
        """A formula that depends on neither chance nor density, by (patch, lane). Either axis may have length 1."""

    def row(self, slot: Slot) -> np.ndarray:
        """The slot's array. One by cell is flat, with cell = patch * lanes + lane."""


class Exchange(ABC):
    """Work that needs other patches, such as delivering seed. It comes between two compiled steps."""

    needs = Needs.NOTHING  # `bind` and `by_patch` are called again in a year when these change
    methods: Collection[str] = ()  # the ways of dispersing that it uses, for the result's attributes
    truncated = 0.0  # the largest share of a kernel that it cuts off

    @abstractmethod
    def bind(self, rows: Rows, year: int) -> Callable[[], None]:
        """Return the function that does the work on these rows."""

    def by_patch(self, slot: Slot, year: int) -> np.ndarray:
        """The values of a slot of `Shape.PATCH` that the step before it reads."""
        raise NotImplementedError

    def describe(self) -> list[str]:
        """Lines for `patchsim check`."""
        return []


@dataclass(frozen=True, eq=False)
class Process(ABC):
    """One event of the year, resolved for one strategy."""

    table: ClassVar[str]  # its key in a scenario
    keys_class: ClassVar[type[ProcessKeys]]
    example: ClassVar[Mapping[str, Any]]  # typical keys, for the stages seeds and plants. The contract tests run them
    named: ClassVar[bool] = True  # whether a scenario has many, as [control.NAME], or one, as [ceiling]
    title: ClassVar[str] = ""  # its heading in the app, if `table` will not do
    defines_name: ClassVar[bool] = False  # whether `declare` gives formulas its NAME
    opens_year: ClassVar[bool] = False  # whether it comes before the first season, whatever `after` says
    intrinsic: ClassVar[bool] = False  # whether it is part of the species' own life in a patch, and so of equilibria
    for_fitting: ClassVar[bool] = False  # whether only a fit resolves it, and other runs pass it over
    only_observes: ClassVar[bool] = False  # whether it only records, and leaves the densities as they are

    key: str  # such as "control.spray"

    @classmethod
    def entries(cls, document: Any, strategies: Sequence[Any]) -> dict[str, Any]:
        """The keys of each such process in one of the `strategies`, by dotted key, in the order in which they act."""
        found = getattr(document, cls.table)
        if cls.named:
            return {f"{cls.table}.{name}": keys for name, keys in found.items()}
        return {cls.table: found} if found else {}

    @classmethod  # noqa: B027
    def declare(cls, key: str, keys: Any, scope: Scope) -> None:
        """Add names to the formula language, or modify parameters. This comes before any parameter is resolved."""

    @classmethod
    def resolve(cls, key: str, keys: Any, context: Context) -> Sequence["Process"]:
        """From its checked keys to the events that they stand for, usually one."""
        raise NotImplementedError

    @property
    def name(self) -> str:
        return self.key.partition(".")[2]

    @property
    def slots(self) -> Sequence[Slot]:
        """The slots that it writes and that are recorded."""
        return ()

    @property
    def outputs(self) -> Sequence[Output]:
        """The variables that it adds to a result."""
        return [slot.output for slot in self.slots if slot.output]

    @abstractmethod
    def write(self, step: Step) -> None:
        """Add its lines to the compiled step, for continuous densities."""

    def write_individuals(self, step: Step, sampling: Sampling) -> None:
        """The same for whole individuals. This default suits a process that leaves whole numbers whole."""
        self.write(step)

    def prepare(self, world: World, cache: Cache) -> Exchange | None:
        """The work between patches that follows its lines, if any."""
        return None

    def derive(self, total: Callable[[Output], np.ndarray], rows: Rows) -> Mapping[Output, np.ndarray]:
        """Outputs that follow from recorded ones. `total` sums an output's slots, by (lane, year, zone)."""
        return {}

    def effect(self, moment: Moment) -> Effect | None:
        """What it does to expected densities, or None for nothing. Without its own, an analysis says that it cannot."""
        if self.only_observes:
            return None
        raise Unanalysable(f"{self.key} cannot be analysed. Simulate it instead.")

    @abstractmethod
    def describe(self, world: World) -> str:
        """Its line in `patchsim check`."""

    @property
    def acts_on(self) -> Collection[int]:
        """The stages of which it needs at least one to be present, if it is to mean anything."""
        return ()

    def present_after(self, present: set[int]) -> set[int]:
        """The stages that can be present after it, given those before."""
        return present

    def caution(self, world: World, place: str) -> None:  # noqa: B027
        """Warn of settings that run, but probably do not mean what their author thinks."""
