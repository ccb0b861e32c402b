"""A scenario made ready to run."""

import math
import threading
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from patchsim.caching import Cache
from patchsim.engine.block import Block, Records, blocks, run_block
from patchsim.engine.plan import Plan, plan_strategies
from patchsim.errors import ScenarioError, at
from patchsim.processes.base import Exchange
from patchsim.remarks import unremarked
from patchsim.runs.draws import DrawnValues, drawn_values
from patchsim.runs.layout import Layout
from patchsim.runs.machine import require_memory, single_threaded_blas, size_in_words
from patchsim.runs.workspace import Workspace
from patchsim.scenario.checks import invalid_in_any
from patchsim.scenario.describe import crops_from, year_in_words
from patchsim.scenario.resolved import Resolved
from patchsim.scenario.scenario import resolve
from patchsim.scenario.schema import Document
from patchsim.scenario.uncertainty import with_stand_ins
from patchsim.weather.draws import Lanes


def _block_bytes(strategies: list[Document], patches: int, zones: int) -> int:
    """About what one block holds while it runs."""
    run, first = strategies[0].run, strategies[0]
    controls = {name for each in strategies for name in each.control}
    lanes, years = next(blocks(patches, run.replicates, run.keep)).lanes, run.years + 1
    rows = len(strategies) * (len(first.species.stages) + 1 + 2 * len(controls) + len(first.measure))
    lasting = 3 * sum(len(each.environment.lasting) for each in strategies)  # its normals, and formulas of it
    working = (2 * rows + lasting + 24) * patches * lanes
    maps = run.maps * 2 * rows * years * patches
    return 8 * (working + maps + rows * years * zones * lanes)


def admit_to_run(strategies: list[Document], patches: int, zones: int = 1) -> None:
    """Refuse a run of which not even one block fits in memory."""
    size = _block_bytes(strategies, max(patches, 1), zones)
    require_memory(size, "Each thread", "Use fewer patches or years, or set run.maps = false.")


def load_to_run(source: Any, changes: Mapping[str, Any] | None = None) -> Resolved:
    """Load a scenario and apply the changes, but refuse one that is too large to run before it is built."""
    return resolve(source).replace(changes, admit=admit_to_run) if changes else resolve(source, admit=admit_to_run)


def _counted(error: ScenarioError, impossible: np.ndarray) -> ScenarioError:
    """One draw's error, with how many of all the draws are impossible."""
    count = f" {impossible.sum():,} of the {impossible.size:,} draws are impossible. Narrow their ranges."
    return ScenarioError(f"{error}{count if impossible.any() else ''}")


class Job:
    """A scenario with a plan for each strategy. Building one makes the checks that need no replicate, and runs nothing.

    Costly parts, such as dispersal and weather fields, are taken over from the `previous` job where they are the same.
    A study may supply values of its own in place of `run.draws`. The result does not record those `given`.
    If the `workspace` that is to hold the result has no room for it, that is refused before any values are drawn.
    """

    def __init__(
        self,
        scenario: Resolved,
        previous: "Job | None" = None,
        given: DrawnValues | None = None,
        workspace: Workspace | None = None,
    ):
        self.scenario, self.given = scenario, given
        self.run = scenario.run
        self.cache: Cache = Cache(previous.cache if previous else None)
        with at(scenario.source), single_threaded_blas():
            admit_to_run(list(scenario.documents.values()), scenario.landscape.size, len(scenario.landscape.zones))
            if workspace and self.run.draws is True:  # other draws are no larger than their file
                workspace.require(Layout(scenario, None, self.cache).bytes(), "The result")
            self.drawn = drawn = given or drawn_values(scenario)
            self.layout = Layout(scenario, None if given else drawn, self.cache)
            by_lane = with_stand_ins(scenario, drawn.keys, drawn.values[0]) if drawn else None
            running, self._stand_ins = by_lane or (scenario, [])
            self._singly = bool(drawn and not by_lane)  # if draws shape what lanes must share, each needs its own plans
            if drawn and not given:
                self._check_draws(drawn, running)
            self.plans = plan_strategies(running.models, self.cache)

    def _check_draws(self, drawn: DrawnValues, running: Resolved) -> None:
        """Refuse draws that make an amount impossible. `replace` words the message, and checks the keys."""
        used = drawn.values[: self.run.replicates]
        invalid = np.zeros(len(used), bool)
        if self._stand_ins:
            invalid = invalid_in_any(running.models.values(), dict(zip(self._stand_ins, used.T, strict=True)))
        parameters = {f"parameters.{name}" for name in self.scenario.document.parameters}
        if self._stand_ins and not invalid.any() and parameters.issuperset(drawn.keys):
            return  # nothing is left to check, and resolving again would add a twentieth to a short run
        try:
            self._with_values(drawn, int(invalid.argmax()))
        except ScenarioError as error:
            raise _counted(error, self._impossible(drawn) if self._singly else invalid) from None

    def _impossible(self, drawn: DrawnValues) -> np.ndarray:
        """Which draws are refused, of those that cannot go by lane. This is slow, so it is only for a message."""
        refused = np.zeros(len(drawn.values[: self.run.replicates]), bool)
        for replicate in range(refused.size):
            try:
                self._with_values(drawn, replicate)
            except ScenarioError:
                refused[replicate] = True
        return refused

    def _own_plans(self, drawn: DrawnValues, replicate: int) -> dict[str, Plan]:
        try:
            scenario = self._with_values(drawn, replicate)
        except ScenarioError as error:
            raise _counted(error, self._impossible(drawn)) from None
        with at(drawn.describe(replicate)), single_threaded_blas(), unremarked():
            return plan_strategies(scenario.models, Cache(self.cache))

    def _with_values(self, drawn: DrawnValues, replicate: int) -> Resolved:
        """The scenario with one replicate's values set."""
        with at(drawn.describe(replicate)), unremarked():
            changed = self.scenario.replace(drawn.changes(replicate), self.scenario.files)
            ours, theirs = self.scenario.landscape, changed.landscape
            if ours is not theirs and not (
                np.array_equal(ours.zone, theirs.zone) and np.array_equal(ours.area, theirs.area)
            ):
                raise ScenarioError("a drawn value cannot change the patches or their zones. Use a sweep for that.")
        return changed

    def blocks(self) -> Iterator[Block]:
        return blocks(self.layout.landscape.size, self.run.replicates, self.run.keep, self._singly)

    def run_block(self, block: Block, threads: int = 1, stop: threading.Event | None = None) -> list[Records]:
        """Simulate one block of replicates, and return each strategy's records. Setting `stop` abandons it."""
        assert self.run.seed is not None
        plans = self.plans
        # Spare lanes repeat the last replicate, as only the values of real ones are checked.
        replicates = block.first + np.minimum(np.arange(block.lanes), block.live - 1)
        with at(self.scenario.source):
            if self.drawn and self._singly:
                plans = self._own_plans(self.drawn, block.first)
            lanes = self.drawn.lanes(replicates, self._stand_ins) if self.drawn else Lanes(replicates)
            return run_block(plans, self.run.seed, self.run.maps, block, lanes, threads, stop)

    def block_bytes(self) -> int:
        landscape = self.layout.landscape
        return _block_bytes(list(self.scenario.documents.values()), landscape.size, len(landscape.zones))

    def result_bytes(self) -> int:
        return self.layout.bytes()

    def _exchanges(self) -> list[Exchange]:
        return [stretch.exchange for plan in self.plans.values() for stretch in plan.stretches if stretch.exchange]

    def methods(self) -> dict[str, Any]:
        """How weather, lasting values and dispersal are computed, as attributes of the result."""
        fields = (field for plan in self.plans.values() for field in (*plan.weather_fields, *plan.lasting.values()))
        weather = {field.method for field in fields}
        dispersal = {method for each in self._exchanges() for method in each.methods}
        return {
            "weather_method": ", ".join(sorted(weather)) or "none",
            "dispersal_method": ", ".join(sorted(dispersal)) or "none",
            "dispersal_truncated": max((each.truncated for each in self._exchanges()), default=0.0),
        }

    def _crops_of_forecast(self) -> Iterator[str]:
        """A rotation counts from year 1, so a forecast takes it up midway."""
        year = self.layout.labels["year"][1]
        for name, model in self.scenario.models.items():
            if year > 1 and model.cycle > 1:
                yield f"Crops from {year_in_words(year, self.run.first_year)} under {name}: {crops_from(model, year)}\n"

    def describe(self) -> str:
        """The methods, work and memory of the run, as `patchsim check` prints them."""
        labels, methods = self.layout.labels, self.methods()
        lines = dict.fromkeys(f"{line}\n" for each in self._exchanges() for line in each.describe())
        lines |= dict.fromkeys(f"{line}\n" for line in [self.layout.attributes().get("uncertainty")] if line)
        lines |= dict.fromkeys(self._crops_of_forecast())
        work = math.prod((len(labels["strategy"]), self.run.replicates, self.run.years, self.layout.landscape.size))
        return (
            f"Weather method: {methods['weather_method']}; dispersal method: {methods['dispersal_method']}\n"
            f"{''.join(lines)}"
            f"Work: {work:,} patch-years\n"
            f"Memory: {size_in_words(self.result_bytes())} for the result, "
            f"and about {size_in_words(self.block_bytes())} for each thread"
        )
