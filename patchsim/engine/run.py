"""One strategy's block of replicates, advanced year by year."""

import math
from collections.abc import Callable, Hashable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from patchsim.compiled.threads import GRAIN, Threads
from patchsim.compiled.vectors import aligned_zeros
from patchsim.engine.plan import Plan, Stretch
from patchsim.errors import ScenarioError
from patchsim.formula.evaluate import evaluate_by_lane
from patchsim.formula.tree import Needs, Node
from patchsim.processes.slots import ALL_DENSITIES, DENSITY, FAULTS, Lifetime, Shape, Slot
from patchsim.processes.step import NO_FAULT, Check, Data, remedy_for
from patchsim.scenario.checks import lasting_out_of_range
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
        self.plan = plan
        self.lanes = len(lanes.replicates)
        for normals, field in plan.lasting.items():
            draws.draw_lasting(normals, field)
        self.parameters: Mapping[str, np.ndarray] = draws.parameters
        self.threads = threads
        self.shared = shared
        self._draws = draws
        self._first_year = lanes.year + 1
        self._inherited = lanes.state
        model = plan.model
        patches = model.landscape.size
        self._shape = patches, self.lanes
        # Whole individuals draw from each replicate's streams patch by patch, so threads cannot share the patches.
        self._grain = patches if model.sampling else max(GRAIN // self.lanes, 1)

        self.state = aligned_zeros(len(plan.recorded), patches * self.lanes)
        self._rows: dict[Hashable, np.ndarray] = dict(zip(plan.recorded, self.state, strict=True))
        self._rows[ALL_DENSITIES] = self.state.reshape(-1)
        self._by_lane: dict[Hashable, np.ndarray] = {}
        self._memory: dict[str, np.ndarray] = {}
        self._populate()
        for slot in plan.recorded:
            self._start(slot, self._rows[slot])
        self._bound = {stretch: self._bind(stretch, min(self._first_year, model.years)) for stretch in plan.stretches}

    def evaluate(self, node: Node, year: int) -> np.ndarray:
        """A formula that depends on neither chance nor density, by (patch, lane). Either axis may have length 1."""
        if Needs.DRAW in node.needs or Needs.PATCH not in node.needs:
            return evaluate_by_lane(node, self.plan.model.inputs(year), self.parameters)
        return self.plan.by_patch(node, year)[:, None]

    def row(self, slot: Slot) -> np.ndarray:
        """The array of a slot, made when it is first asked for."""
        rows = self.shared if slot.lifetime == Lifetime.STEP else self._rows
        if slot not in rows:
            if slot.shape == Shape.STREAM:
                rows[slot] = self._draws.streams(slot.name)
            else:
                rows[slot] = aligned_zeros(self.lanes if slot.shape == Shape.LANE else math.prod(self._shape))
            self._start(slot, rows[slot])
        return rows[slot]

    def memory(self) -> dict[str, np.ndarray]:
        """All that one year hands to the next, by name: every slot that lasts the run, and the weather's past.

        The arrays are the run's own, by (patch, lane). One that is the same in all patches may have a single row.
        """
        return self._memory | self._draws.memory()

    def recall(self, year: int) -> None:
        """Take up changes to the `memory`, at the end of a year. Formulas of lasting values are worked out anew."""
        if self.plan.lasting:
            self._draws.forget()
            self._by_lane.clear()
            self._bound = {stretch: self._bind(stretch, max(year, 1)) for stretch in self.plan.stretches}

    def faults_at_start(self, last_year: int) -> Iterator[tuple[np.ndarray, Fault]]:
        """For each amount that lasting values take out of its range, the lanes in which they do, and the first."""
        landscape = self.plan.model.landscape
        for amount, year, wrong in lasting_out_of_range(self.plan.model, self.parameters, last_year):
            by_lane = np.broadcast_to(wrong, self._shape).T  # in some phases the amount may read no lasting value
            lane, patch = np.argwhere(by_lane)[0]
            check = Check(amount.label, amount.allowed, remedy_for(Needs.LASTING), amount.key)
            place = f"year {year}, {landscape.describe_patch(patch)}"
            yield np.asarray(by_lane.any(axis=1)), Fault(int(lane), check, place)

    def empty(self, lanes: np.ndarray) -> None:
        """Clear the lanes that are marked, so that values out of range do not reach the next step or exchange."""
        if not lanes.any():
            return
        for slot, row in (self._rows | self.shared).items():
            if isinstance(slot, Slot) and slot.shape == Shape.CELL:
                row.reshape(-1, self.lanes)[:, lanes] = 0

    def advance(self, year: int) -> Iterator[Fault]:
        """One year: each compiled step and the exchange after it. Yields each step's first fault, if it has any."""
        for stretch in self.plan.stretches:
            if stretch.periods[year] != stretch.periods[year - 1] and year > self._first_year:
                self._bound[stretch] = self._bind(stretch, year)
            step, exchange = self._bound[stretch]
            try:
                found = step()
            except Exception as error:
                if not stretch.source.functions:
                    raise
                names = " or ".join(stretch.source.functions)
                raise ScenarioError(f"{names} raised {type(error).__name__} in year {year}: {error}") from None
            # A step that threads have shared gives one code for each of them.
            code = min(found) if isinstance(found, list) else found
            if code != NO_FAULT:
                yield self._fault(stretch, code, year)
            if exchange:
                exchange()

    def _fault(self, stretch: Stretch, code: int, year: int) -> Fault:
        """A step's code for a fault is (lane * patches + patch) * checks + check, so the least is the first."""
        cell, check = divmod(code, len(stretch.source.checks))
        lane, patch = divmod(cell, self._shape[0])
        place = f"year {year}, {self.plan.model.landscape.describe_patch(patch)}"
        return Fault(lane, stretch.source.checks[check], place)

    def _populate(self) -> None:
        """Give each stage its initial density."""
        model = self.plan.model
        occupied = self._draws.once(self.plan.draws[model.occupied]).reshape(self._shape) if model.occupied else 1.0
        for stage, amount in enumerate(model.initial):
            density = self.state[stage].reshape(self._shape)
            density[:] = self.evaluate(amount.node, 0) * occupied
            if model.sampling:
                from patchsim.dispersal.scatter import make_whole

                streams = self._draws.streams(f"initial {stage}")
                make_whole(streams, density, model.landscape.area, model.sampling.rounds_by_chance)

    def _start(self, slot: Slot, row: np.ndarray) -> None:
        """Give a new slot its first values. One that lasts the run joins the memory, and may go on from a fit's."""
        if slot.shape == Shape.STREAM or slot == FAULTS:
            return
        by_lane = row.reshape(-1, self.lanes)
        if slot.start:
            by_lane[:] = self.evaluate(slot.start, 0)
        if slot.lifetime != Lifetime.RUN:
            return
        name = self._name_in_memory(slot)
        if name in self._memory:
            raise ScenarioError(f"Two processes remember something under the name '{name}'. Rename one of them.")
        self._memory[name] = by_lane
        if name in self._inherited:
            by_lane[:] = self._inherited[name][: len(by_lane)]

    def _name_in_memory(self, slot: Slot) -> str:
        """Stored fits hold their states under these names, so they must never change."""
        if slot.output == DENSITY:
            return f"density {self.plan.model.stages[int(slot.labels[0])]}"
        return " ".join([slot.name, *map(str, slot.labels)])

    def _bind(self, stretch: Stretch, year: int) -> tuple[Callable[[], Any], Callable[[], None] | None]:
        """The step's function with its arguments, and the exchange's."""
        exchange = stretch.exchange.bind(self, year) if stretch.exchange else None
        numbers = self.plan.numbers(stretch, year)
        rows = [self._argument(row, stretch, year) for row in stretch.source.rows]
        patches = self._shape[0]
        step = self.threads.bound(patches, stretch.function, self.lanes, patches, numbers, *rows, grain=self._grain)
        return step, exchange

    def _argument(self, row: Slot | Node | Data, stretch: Stretch, year: int) -> np.ndarray:
        """The array that a step takes for one of its rows."""
        if isinstance(row, Data):
            return row.values
        if isinstance(row, Slot):
            if stretch.exchange and row.shape == Shape.PATCH:
                return stretch.exchange.by_patch(row, year)
            return self.row(row)
        if row in self.plan.draws:
            return self._draws.row(self.plan.draws[row])
        if Needs.DRAW in row.needs:
            return self._drawn(row, year)
        return self.plan.by_patch(row, year)

    def _drawn(self, node: Node, year: int) -> np.ndarray:
        """A formula of drawn parameters, as a row by lane or by cell. A rotation's few are kept for its next turn."""
        key = node, self.plan.model.period(node.needs & ~Needs.YEAR, year)
        if Needs.YEAR in node.needs or key not in self._by_lane:
            shape = self._shape if Needs.PATCH in node.needs else (1, self.lanes)
            self._by_lane[key] = np.broadcast_to(self.evaluate(node, year), shape).flatten()
        return self._by_lane[key]
