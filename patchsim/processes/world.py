"""Where and when one strategy takes place."""

import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from patchsim.errors import ScenarioError
from patchsim.formula.amounts import Amount
from patchsim.formula.scope import PHASE, ZONE
from patchsim.formula.tree import Needs, Node, input_names
from patchsim.landscape.landscape import Landscape
from patchsim.processes.sampling import Sampling


@dataclass(frozen=True, eq=False)
class World:
    """The stages, the landscape and the years: what every process may consult. Year 0 is the initial state."""

    stages: tuple[str, ...]
    years: int
    first_year: int | None  # the calendar year of year 1, if that is known
    landscape: Landscape
    phases: tuple[str, ...]
    rotations: tuple[tuple[int, ...], ...]  # phase indices: one rotation for all zones, or one for each
    series: Mapping[str, np.ndarray]  # by year from 0, and perhaps by patch
    sampling: Sampling | None  # how whole individuals are drawn; None for continuous densities

    @property
    def cycle(self) -> int:
        """The years after which every zone's rotation starts again."""
        return math.lcm(*map(len, self.rotations))

    def phases_in(self, year: int) -> tuple[int, ...]:
        """The phase of that year: one for all zones, or one for each."""
        return tuple(rotation[(max(year, 1) - 1) % len(rotation)] for rotation in self.rotations)

    def inputs(self, year: int) -> dict[Any, Any]:
        """What formulas see in that year, apart from chance and density."""
        phases = self.phases_in(year)
        phase = phases[0] if len(phases) == 1 else np.array(phases)[self.landscape.zone]
        series = {name: values[year] if year < len(values) else np.nan for name, values in self.series.items()}
        return {**self.landscape.layers, **series, "year": year, ZONE: self.landscape.zone, PHASE: phase}

    def period(self, needs: Needs, year: int) -> Any:
        """A key that is equal for years in which a formula with these needs has the same value."""
        if Needs.YEAR in needs:
            return year
        return self.phases_in(year) if Needs.PHASE in needs else None

    def periods(self, needs: Needs) -> list[Any]:
        """The period of each year, from 0."""
        years = range(self.years + 1)
        return [self.period(needs, year) for year in years] if needs & Needs.TIME else [None] * len(years)

    def distinct_years(self, needs: Needs) -> Iterator[int]:
        """Enough years to meet every value that a formula with these needs takes."""
        if Needs.YEAR in needs:
            last = self.years
        elif Needs.PHASE in needs:
            last = min(self.cycle, max(self.years, 100))
        else:
            last = 1
        return iter(range(1, last + 1))

    def series_read_by(self, nodes: Iterable[Node]) -> tuple[bytes, ...]:
        """A formula's fingerprint names its series, but strategies may give that name other values."""
        return tuple(self.series[name].tobytes() for node in nodes for name in input_names(node) if name in self.series)

    def named(self, stages: Iterable[int]) -> str:
        return ", ".join(self.stages[stage] for stage in stages)

    def check(self, amount: Amount, values: Any, year: int) -> None:
        """Refuse values of an amount, one for all patches or one for each, that are out of its range."""
        allowed = amount.allowed.holds(values)
        if allowed.all():
            return
        patch = int(np.argmin(allowed))
        value = np.ravel(values)[patch]
        where = f" in year {year}" if amount.node.needs & Needs.TIME else ""
        if np.ndim(values):
            where += f" in {self.landscape.describe_patch(patch)}"
        found = "undefined (NaN)" if np.isnan(value) else f"{value:.12g}"
        remedy = " Write 65% as 0.65." if amount.allowed.high == 1 and 2 <= value <= 100 else ""
        message = f"{amount.label}: this {amount.allowed.rule}, but it is {found}{where}.{remedy}"
        raise ScenarioError(message, key=amount.key)
