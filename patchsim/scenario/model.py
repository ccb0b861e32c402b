"""One strategy, resolved: every amount is a formula tree over a landscape. The engine and the analyses read this."""

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from patchsim.formula.tree import Needs, Node, walk
from patchsim.landscape.landscape import Landscape
from patchsim.scenario.kernel import Kernel

# Inputs that no formula can name, which tables by zone and phase select on.
ZONE = "@zone"
PHASE = "@phase"

FATES = ("stayed", "moved", "lost")  # of a dispersal's account

# Shares such as 0.33 + 0.56 + 0.11 may pass 1 by rounding alone.
ROUNDING = 1e-12


@dataclass(frozen=True)
class Range:
    low: float
    high: float
    rule: str


LARGEST = float(np.finfo(float).max)
FINITE = Range(-LARGEST, LARGEST, "must be a finite number")
RATE = Range(0, LARGEST, "must be a finite number, 0 or more")
SHARE = Range(0, 1, "is a share, so it must be from 0 to 1")
SPREAD = Range(0, 1e100, "must be a finite number, 0 or more")
SURVIVAL = Range(0, 1 + ROUNDING, "must be at most 1, as each individual has one fate (put offspring in births)")
NUMBER = Range(0, 1e15, "is a number of individuals, so it must be from 0 to 1e15")
LIMIT = Range(0, math.inf, "must be 0 or more")


@dataclass(frozen=True, eq=False)
class Amount:
    """A formula, the range that its value must stay in, and its key and text for messages."""

    node: Node
    allowed: Range
    label: str


@dataclass(frozen=True)
class Weather:
    """A random node: this year's weather, transformed to a distribution."""

    distribution: str
    group: str


@dataclass(frozen=True)
class Struck:
    """A random node: 1 where a catastrophe strikes this year."""

    name: str


@dataclass(frozen=True)
class Since:
    """A random node: the years since a catastrophe last struck. Its argument is that number in year 0."""

    name: str


@dataclass(frozen=True)
class Uniform:
    """A random node: a number from 0 to 1 for each patch and year, or one for all patches."""

    stream: str
    shared: bool = False


@dataclass(frozen=True)
class Chosen:
    """A random node: 1 in a share of the patches of each pool of zones, and 0 elsewhere."""

    stream: str
    pools: tuple[tuple[int, ...], ...]


# Entries by (target stage, source stage). Those that are written as 0 are absent.
Matrix = Mapping[tuple[int, int], Amount]


@dataclass(frozen=True, eq=False)
class Season:
    name: str
    fates: Matrix
    births: Matrix
    survival: Mapping[int, Amount]  # with whole individuals, the sum of each stage's fates


@dataclass(frozen=True, eq=False)
class Function:
    """A season that is the user's own code."""

    name: str
    function: Callable[..., None]
    arguments: tuple[Node, ...]


@dataclass(frozen=True, eq=False)
class Ceiling:
    limit: Amount
    stages: tuple[int, ...]


@dataclass(frozen=True, eq=False)
class Control:
    """A control, or the direct effect of a catastrophe."""

    kind: str
    name: str
    applies: Amount
    chosen: Node | None  # the factor of `applies` that draws a share of the patches
    removes: Mapping[int, Amount]
    takes: Mapping[int, Amount] = field(default_factory=dict)
    adds: Mapping[int, Amount] = field(default_factory=dict)
    to: int | None = None  # the zone that gets what is removed
    cost: Amount | None = None  # per hectare treated

    @property
    def key(self) -> str:
        return f"{self.kind}.{self.name}"

    @property
    def removed_stages(self) -> list[int]:
        return sorted({*self.removes, *self.takes})


@dataclass(frozen=True, eq=False)
class Strike:
    """The draw of a catastrophe, at the start of the year."""

    name: str
    luck: Node
    probability: Amount
    struck: Node
    since: Node


@dataclass(frozen=True, eq=False)
class Extinction:
    luck: Node
    probability: Amount | None
    below: Amount | None


@dataclass(frozen=True, eq=False)
class Dispersal:
    name: str
    stages: tuple[int, ...]
    rate: Amount | None  # one of the rate, the kernel and the matrix is set
    kernel: Kernel | None
    kernel_values: Mapping[str, Amount]
    matrix: np.ndarray | None
    max_distance: Amount | None
    multiplier: Amount
    attraction: Amount | None
    loses: bool
    account: bool

    @property
    def formulas(self) -> list[Node]:
        """Those on which the shares between patches depend."""
        return [
            amount.node
            for amount in (self.rate, self.max_distance, self.attraction, *self.kernel_values.values())
            if amount
        ]


@dataclass(frozen=True, eq=False)
class Measure:
    name: str
    value: Amount


@dataclass(frozen=True, eq=False)
class Climate:
    """How the weather's standard normals are related."""

    correlation: Amount  # between patches, unless there is a matrix
    matrix: np.ndarray | None
    method: str
    groups: tuple[str, ...]
    mixing: tuple[tuple[float, ...], ...]  # the lower-triangular factor of the groups' correlations
    autocorrelation: float


Event = Strike | Season | Function | Ceiling | Control | Extinction | Dispersal | Measure


@dataclass(frozen=True, eq=False)
class Model:
    stages: tuple[str, ...]
    years: int
    landscape: Landscape
    phases: tuple[str, ...]
    rotations: tuple[tuple[int, ...], ...]  # phase indices: one rotation for all zones, or one for each
    series: Mapping[str, np.ndarray]  # by year from 0, and perhaps by patch
    parameters: Mapping[str, Node]
    events: tuple[Event, ...]  # a year, in order
    initial: tuple[Amount, ...]
    occupied: Node | None  # 1 in the patches that get the initial densities
    climate: Climate
    discount_rate: float
    fates: str | None  # how whole individuals are drawn; None for continuous densities
    amounts: tuple[Amount, ...] = field(repr=False)  # all that have a range to keep to
    used: frozenset[str] = field(repr=False)  # the parameters that some formula names
    written: Mapping[str, Node] = field(repr=False)  # by dotted key, every amount that the scenario gives

    @cached_property
    def idle(self) -> frozenset[str]:
        """The keys of the amounts that play no part in the model."""
        roots = [amount.node for amount in (*self.amounts, *self.initial)]
        roots += [node for event in self.events if isinstance(event, Function) for node in event.arguments]
        reached = set(walk(roots))
        return frozenset(key for key, node in self.written.items() if node not in reached)

    @property
    def seasons(self) -> list[Season]:
        return [event for event in self.events if isinstance(event, Season)]

    @property
    def cycle(self) -> int:
        """The years after which every zone's rotation starts again."""
        return math.lcm(*map(len, self.rotations))

    def phases_in(self, year: int) -> tuple[int, ...]:
        return tuple(rotation[(max(year, 1) - 1) % len(rotation)] for rotation in self.rotations)

    def inputs(self, year: int) -> dict[Any, Any]:
        """What formulas see in that year, apart from chance and density."""
        phases = self.phases_in(year)
        phase = phases[0] if len(phases) == 1 else np.array(phases)[self.landscape.zone]
        series = {name: values[year] if year < len(values) else np.nan for name, values in self.series.items()}
        return {**self.landscape.layers, **series, "year": year, ZONE: self.landscape.zone, PHASE: phase}

    def occasion(self, needs: Needs, year: int) -> Any:
        """A key that is equal for years in which a formula with these needs has the same value."""
        return year if Needs.YEAR in needs else self.phases_in(year) if Needs.PHASE in needs else None

    def occasions(self, needs: Needs) -> list[Any]:
        """The occasion of each year, from 0."""
        years = range(self.years + 1)
        return [self.occasion(needs, year) for year in years] if needs & Needs.TIME else [None] * len(years)

    def distinct_years(self, needs: Needs) -> Iterator[int]:
        """Enough years to meet every value that a formula with these needs takes."""
        last = self.years if Needs.YEAR in needs else min(self.cycle, max(self.years, 100)) if needs & Needs.TIME else 1
        return iter(range(1, last + 1))
