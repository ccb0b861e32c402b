"""Advancing one block of replicates through all years, under every strategy.

Each array is a row of cells: patch by patch, with the block's replicates (its lanes) side by side. Each replicate
has its own random streams, so its numbers do not depend on the block that it is in.
"""

import threading
from collections.abc import Callable, Hashable, Iterator, Mapping
from concurrent.futures import CancelledError
from dataclasses import dataclass
from typing import Any

import numpy as np

from patchsim.compiled.product import MAX_DENSE, TILE_LANES, aligned_zeros
from patchsim.compiled.threads import GRAIN, Threads
from patchsim.engine.plan import Plan, Stretch
from patchsim.engine.record import record
from patchsim.errors import ScenarioError
from patchsim.formula.tree import Node
from patchsim.processes.slots import ALL_DENSITIES, Lifetime, Shape, Slot
from patchsim.processes.step import NO_FAULT, Data
from patchsim.weather.draws import Draws

_BLOCK_CELLS = 30_000


@dataclass(frozen=True)
class Block:
    """Some replicates that advance together."""

    first: int  # replicate, from 0
    lanes: int
    live: int  # the lanes that are wanted
    kept: int  # those of them that are stored patch by patch


@dataclass(frozen=True)
class Records:
    """One strategy's results for one block. Rows are those of `Plan.recorded`."""

    by_zone: np.ndarray  # year, row, zone, lane
    means: np.ndarray  # year, row, patch
    squares: np.ndarray  # year, stage, patch
    kept: np.ndarray  # year, stage, patch, lane


def widest_block(patches: int) -> int:
    """Enough lanes to vectorise and to hide the interpreter's share, and few enough to stay in cache."""
    if patches > MAX_DENSE:
        return 1
    # An odd number of cache lines keeps the patches from competing for the same place in the cache.
    return TILE_LANES * (min(_BLOCK_CELLS // patches // TILE_LANES, 512) | (1 if patches > 4000 else 3))


def blocks(patches: int, replicates: int, keep: int) -> Iterator[Block]:
    """Cut the replicates into blocks. The last is padded to whole vectors with lanes that nobody asked for."""
    widest = widest_block(patches)
    for first in range(0, replicates, widest):
        live = min(widest, replicates - first)
        yield Block(first, min(widest, -(-live // TILE_LANES) * TILE_LANES), live, min(live, max(keep - first, 0)))


def run_block(
    plans: Mapping[str, Plan],
    seed: int,
    maps: bool,
    block: Block,
    thread_count: int = 1,
    stop: threading.Event | None = None,
) -> list[Records]:
    """Return each strategy's records. Strategies advance year by year in turn, so that they can share the draws."""
    model = next(iter(plans.values())).model
    threads = Threads(thread_count)
    try:
        draws = Draws(model.landscape, seed, range(block.first, block.first + block.lanes), threads)
        shared: dict[Hashable, Any] = {}
        runs = [_Run(name, plan, block, maps, draws, threads, shared) for name, plan in plans.items()]
        for year in range(1, model.years + 1):
            if stop and stop.is_set():
                raise CancelledError
            draws.advance(year)
            for run in runs:
                run.advance(year)
        return [run.records for run in runs]
    finally:
        threads.close()


class _Run:
    """The state of one strategy. `shared` holds what the strategies can take turns with."""

    def __init__(
        self,
        name: str,
        plan: Plan,
        block: Block,
        maps: bool,
        draws: Draws,
        threads: Threads,
        shared: dict[Hashable, Any],
    ):
        self._name, self._plan, self._block, self._draws = name, plan, block, draws
        self.lanes, self.threads, self.shared = block.lanes, threads, shared
        model = plan.model
        patches, stages, years = model.landscape.size, len(model.stages), model.years + 1
        self._patches, self._cells = patches, patches * block.lanes
        self._state = aligned_zeros(len(plan.recorded), self._cells)
        self._rows: dict[Hashable, np.ndarray] = dict(zip(plan.recorded, self._state, strict=True))
        self._rows[ALL_DENSITIES] = self._state.reshape(-1)
        for slot in plan.recorded:
            self._start(slot, self._rows[slot])
        # Whole individuals draw from each replicate's streams patch by patch, so threads cannot share the patches.
        self._grain = patches if model.sampling else GRAIN // block.lanes
        self._bound = {stretch: self._bind(stretch, 1) for stretch in plan.stretches}
        self.records = Records(
            np.zeros((years, len(plan.recorded), len(model.landscape.zones), block.lanes)),
            np.empty((years, len(plan.mapped) * maps, patches)),
            np.empty((years, stages * maps, patches)),
            np.empty((years, stages, patches, block.kept * maps)),
        )
        occupied = draws.once(plan.draws[model.occupied]).reshape(patches, -1) if model.occupied else 1.0
        for stage, amount in enumerate(model.initial):
            density = self._state[stage].reshape(patches, -1)
            density[:] = plan.by_patch(amount.node, 0)[:, None] * occupied
            if model.sampling:
                from patchsim.dispersal.scatter import make_whole

                make_whole(
                    draws.streams(f"initial {stage}"), density, model.landscape.area, model.sampling.rounds_by_chance
                )
        self._record(0)

    def row(self, slot: Slot) -> np.ndarray:
        """The array of a slot, made when it is first asked for."""
        rows = self.shared if slot.lifetime == Lifetime.STEP else self._rows
        if slot not in rows:
            rows[slot] = self._draws.streams(slot.name) if slot.shape == Shape.STREAM else aligned_zeros(self._cells)
            self._start(slot, rows[slot])
        return rows[slot]

    def _start(self, slot: Slot, row: np.ndarray) -> None:
        if slot.start:
            row.reshape(self._patches, -1)[:] = self._plan.by_patch(slot.start, 0)[:, None]

    def advance(self, year: int) -> None:
        """One year: each compiled step and the exchange after it, and then the record."""
        for stretch in self._plan.stretches:
            if stretch.periods[year] != stretch.periods[year - 1] and year > 1:
                self._bound[stretch] = self._bind(stretch, year)
            step, exchange = self._bound[stretch]
            try:
                fault = min(self.threads.over(self._patches, *step, grain=self._grain))
            except Exception as error:
                if not stretch.source.functions:
                    raise
                names = " or ".join(stretch.source.functions)
                raise ScenarioError(f"{names} raised {type(error).__name__} in year {year}: {error}") from None
            if fault != NO_FAULT:
                self._report_fault(stretch, year, fault)
            if exchange:
                exchange()
        self._record(year)

    def _record(self, year: int) -> None:
        """Sum the recorded slots by zone, and keep the first replicates patch by patch."""
        landscape, records, stages = self._plan.model.landscape, self.records, len(self._plan.model.stages)
        arrays = (records.by_zone[year], records.means[year], records.squares[year])
        record(self._state, stages, landscape.zone, landscape.area, self._block.live, *arrays)
        if kept := records.kept.shape[-1]:
            records.kept[year] = self._state[:stages].reshape(stages, landscape.size, -1)[:, :, :kept]

    def _bind(self, stretch: Stretch, year: int) -> tuple[tuple[Any, ...], Callable[[], None] | None]:
        """The step's function with its arguments, and the exchange's."""

        def argument(row: Slot | Node | Data) -> np.ndarray:
            if isinstance(row, Data):
                return row.values
            if isinstance(row, Node):
                return (
                    self._draws.row(self._plan.draws[row])
                    if row in self._plan.draws
                    else self._plan.by_patch(row, year)
                )
            return (
                stretch.exchange.by_patch(row, year) if stretch.exchange and row.shape == Shape.PATCH else self.row(row)
            )

        numbers, rows = self._plan.numbers(stretch, year), map(argument, stretch.source.rows)
        exchange = stretch.exchange.bind(self, year) if stretch.exchange else None
        return (stretch.function, self.lanes, self._patches, numbers, *rows), exchange

    def _report_fault(self, stretch: Stretch, year: int, fault: int) -> None:
        """Turn a step's fault code into an error that names the amount, year, patch, replicate and strategy."""
        cell, code = divmod(fault, len(stretch.source.checks))
        lane, patch = divmod(cell, self._patches)
        if lane >= self._block.live:  # nobody asked for this replicate
            return
        check = stretch.source.checks[code]
        raise ScenarioError(
            f"{check.label}: this {check.allowed.rule}, but that failed in year {year}, "
            f"{self._plan.model.landscape.describe_patch(patch)}, replicate {self._block.first + lane + 1}, "
            f"strategy {self._name}. {check.remedy}"
        )
