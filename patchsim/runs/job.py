"""A scenario made ready to run."""

import math
import threading
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from patchsim.engine.block import Block, Records, blocks, run_block
from patchsim.engine.dispersal import Transport
from patchsim.engine.plan import Stock, plan_strategies
from patchsim.remarks import warn
from patchsim.runs.layout import Layout
from patchsim.runs.machine import require_memory, single_threaded_blas, size_in_words
from patchsim.scenario.doubts import (
    warn_of_doubts,
)
from patchsim.scenario.scenario import Scenario, load, load_admitted
from patchsim.scenario.schema import Document
from patchsim.scenario.scope import at


def _block_bytes(strategies: list[Document], patches: int, zones: int) -> int:
    """About what one block holds while it runs."""
    run, first = strategies[0].run, strategies[0]
    controls = {name for each in strategies for name in each.control}
    lanes, years = next(blocks(patches, run.replicates, run.keep)).lanes, run.years + 1
    rows = len(strategies) * (len(first.species.stages) + 1 + 2 * len(controls) + len(first.measure))
    working = (2 * rows + 24) * patches * lanes
    maps = run.maps * 2 * rows * years * patches
    return 8 * (working + maps + rows * years * zones * lanes)


def admit_to_run(strategies: list[Document], patches: int, zones: int = 1) -> None:
    """Refuse a run of which not even one block fits in memory."""
    size = _block_bytes(strategies, max(patches, 1), zones)
    require_memory(size, "Each thread", "Use fewer patches or years, or set run.maps = false.")


def load_to_run(source: Any, changes: Mapping[str, Any] | None = None) -> Scenario:
    """Load a scenario and apply the changes, but refuse one that is too large to run before it is built."""
    return load(source)._replaced(changes, admit_to_run) if changes else load_admitted(source, admit_to_run)


class Job:
    def __init__(self, scenario: Scenario, previous: "Job | None" = None):
        self.scenario = scenario
        self.run = scenario._document.run
        self.layout = Layout(scenario)
        self.stock: Stock = Stock(previous.stock if previous else None)
        with at(scenario._source), single_threaded_blas():
            admit_to_run(
                list(scenario._documents.values()), self.layout.landscape.size, len(self.layout.landscape.zones)
            )
            self.plans = plan_strategies(scenario._models, self.stock)

    def warn(self) -> None:
        seasons = [season for model in self.scenario._models.values() for season in model.seasons]
        if any(len(season.fates) + len(season.births) > (150 if self.run.individuals else 600) for season in seasons):
            message = f"{self.scenario._source}: the matrices are large, so the first run may take minutes to compile."
            warn(message)
        warn_of_doubts(self.scenario._documents.values(), self.scenario._models.values(), self.scenario._source)

    def blocks(self) -> Iterator[Block]:
        return blocks(self.layout.landscape.size, self.run.replicates, self.run.keep)

    def run_block(self, block: Block, threads: int = 1, stop: threading.Event | None = None) -> list[Records]:
        assert self.run.seed is not None
        with at(self.scenario._source):
            return run_block(self.plans, self.run.seed, self.run.maps, block, threads, stop)

    def block_bytes(self) -> int:
        landscape = self.layout.landscape
        return _block_bytes(list(self.scenario._documents.values()), landscape.size, len(landscape.zones))

    def result_bytes(self) -> int:
        return self.layout.bytes()

    def _transports(self) -> list[Transport]:
        return [each for plan in self.plans.values() for step in plan.transports.values() for each in step.values()]

    def methods(self) -> dict[str, Any]:
        plans = self.plans.values()
        transports = self._transports()
        return {
            "weather_method": ", ".join(sorted({plan.sky.field.method for plan in plans if plan.sky})) or "none",
            "dispersal_method": ", ".join(sorted({each.movement.method for each in transports})) or "none",
            "dispersal_truncated": max((float(each.truncated) for each in transports), default=0.0),
        }

    def _fates(self) -> Iterator[str]:
        """Where evenly spread seed goes in year 1, before any multiplier."""
        area = self.layout.landscape.area
        for plan in self.plans.values():
            for step in plan.transports:
                assert step.dispersal
                transport = plan.transport(step, 1)
                leaves, lands = (np.average(shares, weights=area) for shares in (transport.leaving, transport.landing))
                cut = f"; {100 * transport.truncated:.3g}% is cut off beyond {transport.reach:.4g} m" * (
                    transport.truncated > 0
                )
                yield (
                    f"Dispersal {step.dispersal.name}, from the average patch: {100 * (1 - leaves):.4g}% stays, "
                    f"{100 * lands:.3g}% moves, {100 * round(leaves - lands, 12):.3g}% is lost{cut}\n"
                )

    def describe(self) -> str:
        labels, methods = self.layout.labels, self.methods()
        work = math.prod((len(labels["strategy"]), self.run.replicates, self.run.years, self.layout.landscape.size))
        return (
            f"Weather method: {methods['weather_method']}; dispersal method: {methods['dispersal_method']}\n"
            f"{''.join(dict.fromkeys(self._fates()))}"
            f"Work: {work:,} patch-years\n"
            f"Memory: {size_in_words(self.result_bytes())} for the result, "
            f"and about {size_in_words(self.block_bytes())} for each thread"
        )
