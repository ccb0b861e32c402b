"""One strategy's block of replicates, advanced year by year."""

import math
from collections.abc import Callable, Hashable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from patchsim.compiled.threads import GRAIN, Threads
from patchsim.compiled.vectors import aligned_zeros
from patchsim.engine.plan import Plan, Stretch
from patchsim.errors import ScenarioError
from patchsim.formula.evaluate import evaluate_by_lane
from patchsim.formula.tree import Needs, Node
from patchsim.processes.slots import ALL_DENSITIES, Lifetime, Shape, Slot, density_of
from patchsim.processes.step import NO_FAULT, Check, Data
from patchsim.weather.draws import Draws, Lanes


@dataclass(frozen=True)
class Fault:
    """A value that left its range as the model ran."""

    lane: int
    check: Check
    place: str

    def story(self, who: str = "") -> str:
        check = self.check
        return f"{check.label}: this {check.allowed.rule}, but that failed in {self.place}{who}. {check.remedy}"


class Run:
    """The state of one strategy. `shared` holds what the strategies can take turns with.

    `state` has a row for each slot of `Plan.recorded`, starting with the stages' densities.
    """

    def __init__(self, plan: Plan, lanes: Lanes, draws: Draws, threads: Threads, shared: dict[Hashable, Any]):
        self.plan, self._draws, self._first_year = plan, draws, lanes.year + 1
        self.lanes, self.parameters = len(lanes.replicates), lanes.parameters
        self.threads, self.shared = threads, shared
        model = plan.model
        self._shape = patches, _ = model.landscape.size, self.lanes
        self.state = aligned_zeros(len(plan.recorded), patches * self.lanes)
        self._rows: dict[Hashable, np.ndarray] = dict(zip(plan.recorded, self.state, strict=True))
        self._rows[ALL_DENSITIES] = self.state.reshape(-1)
        self._by_lane: dict[Hashable, np.ndarray] = {}
        for slot in plan.recorded:
            self._start(slot, self._rows[slot])
        # Whole individuals draw from each replicate's streams patch by patch, so threads cannot share the patches.
        self._grain = patches if model.sampling else max(GRAIN // self.lanes, 1)
        self._bound = {stretch: self._bind(stretch, min(self._first_year, model.years)) for stretch in plan.stretches}
        occupied = draws.once(plan.draws[model.occupied]).reshape(self._shape) if model.occupied else 1.0
        for stage, amount in enumerate(model.initial):
            density = self.state[stage].reshape(self._shape)
            density[:] = self.evaluate(amount.node, 0) * occupied
            if model.sampling:
                from patchsim.dispersal.scatter import make_whole

                make_whole(
                    draws.streams(f"initial {stage}"), density, model.landscape.area, model.sampling.rounds_by_chance
                )
        for name, row in self.memory().items():
            if name in lanes.state:
                row[:] = lanes.state[name]

    def evaluate(self, node: Node, year: int) -> np.ndarray:
        """A formula that depends on neither chance nor density, by (patch, lane). Either axis may have length 1."""
        if Needs.DRAW in node.needs or Needs.PATCH not in node.needs:
            return evaluate_by_lane(node, self.plan.model.inputs(year), self.parameters)
        return self.plan.by_patch(node, year)[:, None]

    def row(self, slot: Slot) -> np.ndarray:
        """The array of a slot, made when it is first asked for."""
        rows = self.shared if slot.lifetime == Lifetime.STEP else self._rows
        if slot not in rows:
            size = self.lanes if slot.shape == Shape.LANE else math.prod(self._shape)
            rows[slot] = self._draws.streams(slot.name) if slot.shape == Shape.STREAM else aligned_zeros(size)
            self._start(slot, rows[slot])
        return rows[slot]

    def memory(self) -> dict[str, np.ndarray]:
        """All that one year hands to the next, by name. The arrays, by (patch, lane), are the run's own."""
        stages = {f"density {name}": density_of(index) for index, name in enumerate(self.plan.model.stages)}
        others = {slot.name: slot for slot in self._rows if isinstance(slot, Slot) and slot.start}
        return {
            name: self._rows[slot].reshape(self._shape) for name, slot in (stages | others).items()
        } | self._draws.memory()

    def empty(self, lanes: np.ndarray) -> None:
        """Clear the lanes that are marked, so that values out of range do not reach the next step or exchange."""
        for slot, row in (self._rows | self.shared).items() if lanes.any() else ():
            if isinstance(slot, Slot) and slot.shape == Shape.CELL:
                row.reshape(-1, self.lanes)[:, lanes] = 0

    def advance(self, year: int) -> Iterator[Fault]:
        """One year: each compiled step and the exchange after it. Yields each step's first fault, if it has any."""
        for stretch in self.plan.stretches:
            if stretch.periods[year] != stretch.periods[year - 1] and year > self._first_year:
                self._bound[stretch] = self._bind(stretch, year)
            step, exchange = self._bound[stretch]
            try:
                faults = step()
            except Exception as error:
                if not stretch.source.functions:
                    raise
                names = " or ".join(stretch.source.functions)
                raise ScenarioError(f"{names} raised {type(error).__name__} in year {year}: {error}") from None
            if (fault := min(faults) if isinstance(faults, list) else faults) != NO_FAULT:
                cell, code = divmod(fault, len(stretch.source.checks))
                lane, patch = divmod(cell, self._shape[0])
                yield Fault(
                    lane, stretch.source.checks[code], f"year {year}, {self.plan.model.landscape.describe_patch(patch)}"
                )
            if exchange:
                exchange()

    def _start(self, slot: Slot, row: np.ndarray) -> None:
        if slot.start:
            row.reshape(self._shape)[:] = self.evaluate(slot.start, 0)

    def _bind(self, stretch: Stretch, year: int) -> tuple[Callable[[], Any], Callable[[], None] | None]:
        """The step's function with its arguments, and the exchange's."""

        def argument(row: Slot | Node | Data) -> np.ndarray:
            if isinstance(row, Data):
                return row.values
            if isinstance(row, Slot):
                return (
                    stretch.exchange.by_patch(row, year)
                    if stretch.exchange and row.shape == Shape.PATCH
                    else self.row(row)
                )
            if row in self.plan.draws:
                return self._draws.row(self.plan.draws[row])
            return self._drawn(row, year) if Needs.DRAW in row.needs else self.plan.by_patch(row, year)

        numbers, rows = self.plan.numbers(stretch, year), map(argument, stretch.source.rows)
        exchange = stretch.exchange.bind(self, year) if stretch.exchange else None
        patches = self._shape[0]
        step = self.threads.bound(patches, stretch.function, self.lanes, patches, numbers, *rows, grain=self._grain)
        return step, exchange

    def _drawn(self, node: Node, year: int) -> np.ndarray:
        """A formula of drawn parameters, as a row by lane or by cell. A rotation's few are kept for its next turn."""
        key = node, self.plan.model.period(node.needs & ~Needs.YEAR, year)
        if Needs.YEAR in node.needs or key not in self._by_lane:
            shape = self._shape if Needs.PATCH in node.needs else (1, self.lanes)
            self._by_lane[key] = np.broadcast_to(self.evaluate(node, year), shape).flatten()
        return self._by_lane[key]
