"""Advancing one block of replicates through all years, under every strategy.

Each array is a row of cells: patch by patch, with the block's replicates (its lanes) side by side. Each replicate
has its own random streams, so its numbers do not depend on the block that it is in.
"""

import math
import threading
from collections.abc import Callable, Hashable, Iterator, Mapping
from concurrent.futures import CancelledError
from contextlib import closing
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from patchsim.compiled.product import MAX_DENSE
from patchsim.compiled.threads import Threads
from patchsim.compiled.vectors import VECTOR, aligned_empty
from patchsim.engine.plan import Plan
from patchsim.engine.record import record, record_one_lane
from patchsim.engine.run import Fault, Run
from patchsim.errors import ScenarioError
from patchsim.processes.slots import Output
from patchsim.weather.draws import Draws, Lanes

_BLOCK_CELLS = 50_000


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

    by_zone: np.ndarray  # means, by year, row, zone, lane
    means: np.ndarray  # over the replicates, by year, row, patch
    squares: np.ndarray  # the summed squares of deviations from those, by year, stage, patch
    kept: np.ndarray  # the first replicates' densities, by year, stage, patch, lane
    derived: dict[str, np.ndarray] = field(default_factory=dict)  # outputs that follow from these, with the lane first


def widest_block(patches: int) -> int:
    """Enough lanes to vectorise and to hide the interpreter's share, and few enough to stay in cache."""
    if patches > MAX_DENSE:
        return 1
    vectors = min(_BLOCK_CELLS // patches // VECTOR, 512)
    # An odd number of cache lines keeps the patches from competing for the same place in the cache. Setting the
    # last bit makes it odd, and setting the last two makes it at least three as well.
    last_bits = 0b01 if patches > 4000 else 0b11
    return VECTOR * (vectors | last_bits)


def blocks(patches: int, replicates: int, keep: int, singly: bool = False) -> Iterator[Block]:
    """Cut the replicates into blocks. The last is padded to whole vectors with lanes that nobody asked for."""
    widest = widest_block(patches)
    if widest >= 32 * VECTOR and replicates > 3 * widest:  # equal blocks, in fours, let threads finish together
        count = 4 * round(replicates / widest / 4)
        vectors = math.ceil(replicates / (count * VECTOR))
        widest = VECTOR * (vectors | 0b01)
    block_size = 1 if singly else widest
    for first in range(0, replicates, block_size):
        live = min(block_size, replicates - first)
        padded = VECTOR * math.ceil(live / VECTOR)
        kept = min(live, max(keep - first, 0))
        yield Block(first, min(widest, padded), live, kept)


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
    years = range(lanes.year, model.years + 1)
    with closing(Threads(thread_count)) as threads:
        draws = Draws(model.landscape, seed, lanes, threads)
        shared: dict[Hashable, Any] = {}
        runs = {name: Run(plan, lanes, draws, threads, shared) for name, plan in plans.items()}
        records = [_empty_records(plan, block, len(years), maps) for plan in plans.values()]
        recorders = [_recorder(run, own, block) for run, own in zip(runs.values(), records, strict=True)]
        turns = list(zip(runs, runs.values(), recorders, strict=True))
        for index, year in enumerate(years):
            if stop and stop.is_set():
                raise CancelledError
            has_begun = year > lanes.year
            if has_begun:
                draws.advance(year)
            for name, run, keep_record in turns:
                faults = run.advance(year) if has_begun else (each for _, each in run.faults_at_start(model.years))
                _stop_at_first(faults, name, block, lanes)
                keep_record(index)
    for run, own in zip(runs.values(), records, strict=True):
        for event in run.plan.model.events:
            derived = event.derive(partial(_total, run.plan, own.by_zone), run)
            own.derived.update({output.name: values for output, values in derived.items()})
    return records


def _stop_at_first(faults: Iterator[Fault], strategy: str, block: Block, lanes: Lanes) -> None:
    """A value that leaves its range ends the run."""
    for fault in faults:
        if fault.lane < block.live:  # nobody asked for the others
            values = f" ({lanes.describe(fault.lane)})" if lanes.describe else ""
            who = f", replicate {lanes.replicates[fault.lane] + 1}{values}, strategy {strategy}"
            raise ScenarioError(fault.story(who), key=fault.check.key, strategy=strategy)


def _empty_records(plan: Plan, block: Block, years: int, maps: bool) -> Records:
    landscape, stages = plan.model.landscape, len(plan.model.stages)
    mapped_rows = len(plan.mapped) if maps else 0
    mapped_stages = stages if maps else 0
    kept = block.kept if maps else 0
    return Records(
        by_zone=aligned_empty(years, len(plan.recorded), len(landscape.zones), block.lanes),
        means=np.empty((years, mapped_rows, landscape.size)),
        squares=np.zeros((years, mapped_stages, landscape.size)),
        kept=np.empty((years, stages, landscape.size, kept)),
    )


def _recorder(run: Run, records: Records, block: Block) -> Callable[[int], None]:
    """A function of the year's index, which sums the recorded slots and keeps the first replicates patch by patch."""
    landscape, stages = run.plan.model.landscape, len(run.plan.model.stages)
    weights = [slot.output.weighted_by if slot.output else "zone_area" for slot in run.plan.recorded]
    wholes = np.array([getattr(landscape, name) for name in weights], float)
    arguments = (run.state, stages, landscape.zone, landscape.area, wholes, records.by_zone, records.means)
    if block.lanes == 1:
        add_up = partial(record_one_lane, *arguments)
    else:
        wanted = (np.arange(block.lanes) < block.live).astype(float)
        add_up = partial(record, *arguments, records.squares, wanted, block.live)
    kept = run.state[:stages].reshape(stages, landscape.size, -1)[:, :, : records.kept.shape[-1]]

    def add_up_and_keep(index: int) -> None:
        add_up(index)
        records.kept[index] = kept

    return add_up_and_keep if kept.size else add_up


def _total(plan: Plan, by_zone: np.ndarray, output: Output) -> np.ndarray:
    """An output's mean by (lane, year, zone), summed over its slots."""
    rows = [row for row, slot in enumerate(plan.recorded) if slot.output == output]
    return by_zone[:, rows].sum(axis=1).transpose(2, 0, 1)
