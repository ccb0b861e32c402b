"""Advancing one block of replicates through all years, under every strategy.

Each array is a row of cells: patch by patch, with the block's replicates (its lanes) side by side. Each replicate
has its own random streams, so its numbers do not depend on the block that it is in.
"""

import threading
from collections.abc import Hashable, Iterator, Mapping
from concurrent.futures import CancelledError
from contextlib import closing
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from patchsim.compiled.product import MAX_DENSE, TILE_LANES
from patchsim.compiled.threads import Threads
from patchsim.engine.plan import Plan
from patchsim.engine.record import record
from patchsim.engine.run import Run
from patchsim.errors import ScenarioError
from patchsim.processes.slots import Output
from patchsim.weather.draws import Draws, Lanes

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
    derived: dict[str, np.ndarray] = field(default_factory=dict)  # outputs that follow from these, with the lane first


def widest_block(patches: int) -> int:
    """Enough lanes to vectorise and to hide the interpreter's share, and few enough to stay in cache."""
    if patches > MAX_DENSE:
        return 1
    # An odd number of cache lines keeps the patches from competing for the same place in the cache.
    return TILE_LANES * (min(_BLOCK_CELLS // patches // TILE_LANES, 512) | (1 if patches > 4000 else 3))


def blocks(patches: int, replicates: int, keep: int, singly: bool = False) -> Iterator[Block]:
    """Cut the replicates into blocks. The last is padded to whole vectors with lanes that nobody asked for."""
    widest = widest_block(patches)
    for first in range(0, replicates, most := 1 if singly else widest):
        live = min(most, replicates - first)
        yield Block(first, min(widest, -(-live // TILE_LANES) * TILE_LANES), live, min(live, max(keep - first, 0)))


def run_block(
    plans: Mapping[str, Plan],
    seed: int,
    maps: bool,
    block: Block,
    lanes: Lanes,
    thread_count: int = 1,
    stop: threading.Event | None = None,
) -> list[Records]:
    """Return each strategy's records. Strategies advance year by year in turn, so that they can share the draws."""
    model = next(iter(plans.values())).model
    landscape, years = model.landscape, range(lanes.year, model.years + 1)
    with closing(Threads(thread_count)) as threads:
        draws, shared = Draws(landscape, seed, lanes, threads), dict[Hashable, Any]()
        runs = {name: Run(plan, lanes, draws, threads, shared) for name, plan in plans.items()}
        records = [_empty_records(plan, block, len(years), maps) for plan in plans.values()]
        for index, year in enumerate(years):
            if stop and stop.is_set():
                raise CancelledError
            if index:
                draws.advance(year)
            for (name, run), own in zip(runs.items(), records, strict=True):
                for fault in run.advance(year) if index else ():
                    if fault.lane < block.live:  # nobody asked for the others
                        values = f" ({lanes.describe(fault.lane)})" if lanes.describe else ""
                        who = f", replicate {lanes.replicates[fault.lane] + 1}{values}, strategy {name}"
                        raise ScenarioError(fault.story(who))
                _record(run, own, index, block.live)
    for run, own in zip(runs.values(), records, strict=True):
        for event in run.plan.model.events:
            derived = event.derive(partial(_total, run.plan, own.by_zone), run)
            own.derived.update({output.name: values for output, values in derived.items()})
    return records


def _empty_records(plan: Plan, block: Block, years: int, maps: bool) -> Records:
    landscape, stages = plan.model.landscape, len(plan.model.stages)
    return Records(
        np.zeros((years, len(plan.recorded), len(landscape.zones), block.lanes)),
        np.empty((years, len(plan.mapped) * maps, landscape.size)),
        np.empty((years, stages * maps, landscape.size)),
        np.empty((years, stages, landscape.size, block.kept * maps)),
    )


def _record(run: Run, records: Records, index: int, live: int) -> None:
    """Sum the recorded slots by zone, and keep the first replicates patch by patch."""
    landscape, stages = run.plan.model.landscape, len(run.plan.model.stages)
    arrays = (records.by_zone[index], records.means[index], records.squares[index])
    record(run.state, stages, landscape.zone, landscape.area, live, *arrays)
    if kept := records.kept.shape[-1]:
        records.kept[index] = run.state[:stages].reshape(stages, landscape.size, -1)[:, :, :kept]


def _total(plan: Plan, sums: np.ndarray, output: Output) -> np.ndarray:
    """An output's mean by (lane, year, zone), summed over its slots."""
    rows = [row for row, slot in enumerate(plan.recorded) if slot.output == output]
    return sums[:, rows].sum(axis=1).transpose(2, 0, 1) / plan.model.landscape.zone_area
