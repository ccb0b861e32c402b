"""Everything that can be prepared before the first replicate: compiled steps, weather fields and dispersal shares."""

import itertools
from collections.abc import Callable, Hashable, Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from patchsim.caching import Cache
from patchsim.compiled.product import MAX_DENSE
from patchsim.engine.compiling import compile_step
from patchsim.errors import ScenarioError, concerning, reworded
from patchsim.formula.evaluate import evaluate, evaluate_all, evaluate_by_lane
from patchsim.formula.tree import Needs, Node, fingerprint, needs_of
from patchsim.processes.base import Exchange, Process
from patchsim.processes.slots import OCCUPANCY, Slot, density_of, recorded
from patchsim.processes.step import Source, Step
from patchsim.processes.wide_step import WideStep
from patchsim.scenario.model import Model
from patchsim.weather.correlation import Correlation
from patchsim.weather.distributions import Weather
from patchsim.weather.draws import Draw, prepare
from patchsim.weather.fields import Field, build_field

MAX_FORMULAS = 2500  # each is compiled into the step
_MOST_STAGES, _MOST_NUMBERS = 24, 80  # past these, writing out every entry takes too long to compile
_REMEMBERED_BYTES = 1 << 28


@dataclass(frozen=True, eq=False)
class Stretch:
    """A stretch of the year: one compiled step within patches, and the exchange between them that ends it, if any."""

    source: Source
    exchange: Exchange | None
    periods: list[Hashable]  # by year; the step's arguments change only when this does

    @property
    def function(self) -> Callable[..., Any]:
        source = self.source
        return compile_step(source.text, source.streams, tuple(source.functions.values()), source.allocates)


class Plan:
    """One strategy, ready to run. It is read-only apart from what it remembers, so threads can share it.

    `recorded` lists the slots that are summed by zone each year. The first `mapped` are also averaged by patch.
    """

    def __init__(self, model: Model, cache: Cache, draws: dict[Hashable, Draw]):
        self.model = model
        self.stretches = list(_stretches(model, cache))
        self._values = Cache(most_bytes=_REMEMBERED_BYTES)  # of formulas, for other blocks and years

        slots = [*map(density_of, range(len(model.stages))), recorded(OCCUPANCY)]
        slots += [slot for event in model.events for slot in event.slots]
        self.mapped = [slot for slot in slots if slot.output and slot.output.mapped]
        self.recorded = list(dict.fromkeys([*self.mapped, *slots]))

        rows = [row for stretch in self.stretches for row in stretch.source.rows if isinstance(row, Node)]
        random = [node for node in filter(None, [*rows, model.occupied]) if node.operation == "random"]
        self.weather_fields: tuple[Field, ...] = ()  # for each group
        if any(isinstance(node.value, Weather) for node in random):
            self.weather_fields = tuple(_field(model, each, cache) for each in model.climate.correlations)
        self.lasting = {normals: _field(model, normals.correlation, cache) for normals in model.lasting}
        self.draws = {node: self._draw(node, draws) for node in random}

    def numbers(self, stretch: Stretch, year: int) -> np.ndarray:
        """The values that a step takes as its argument `numbers`."""

        def work_out() -> np.ndarray:
            values = evaluate_all(stretch.source.numbers, self.model.inputs(year))
            return np.array([values[node] for node in stretch.source.numbers], dtype=float)

        return self._values.get((stretch, stretch.periods[year]), work_out)

    def by_patch(self, node: Node, year: int) -> np.ndarray:
        """The value in each patch of a formula that depends on neither chance nor density."""

        def work_out() -> np.ndarray:
            return np.full(self.model.landscape.size, evaluate(node, self.model.inputs(year)))

        return self._values.get((node, self.model.period(node.needs, year)), work_out)

    def _draw(self, node: Node, draws: dict[Hashable, Draw]) -> Draw:
        """Strategies that draw the same thing get the same object from `draws`, and so the same row."""
        periods = self.model.periods(node.needs)

        def arguments(year: int, parameters: Mapping[str, np.ndarray]) -> list[np.ndarray]:
            def work_out() -> list[np.ndarray]:
                values = [evaluate_by_lane(each, self.model.inputs(year), parameters) for each in node.arguments]
                return prepare(node.value, values, bool(parameters))

            return work_out() if parameters else self._values.get((node, "arguments", periods[year]), work_out)

        normals = None
        if isinstance(node.value, Weather):
            normals = self.weather_fields, self.model.climate.groups
        rotations = self.model.rotations if Needs.PHASE in node.needs else None
        key = (fingerprint(node), self.model.series_read_by([node]), normals, rotations)
        return draws.setdefault(key, Draw(node.value, normals, arguments, periods, Needs.DRAW in node.needs))


def plan_strategies(models: Mapping[str, Model], cache: Cache) -> dict[str, Plan]:
    """Plan them together, so that they share their weather and other draws."""
    draws: dict[Hashable, Draw] = {}
    plans = {}
    for name, model in models.items():
        try:
            plans[name] = Plan(model, cache, draws)
        except ScenarioError as error:
            message = f"in strategy {name}: {error}" if len(models) > 1 else str(error)
            raise reworded(error, message, strategy=name) from None
    return plans


def _field(model: Model, correlation: Correlation, cache: Cache) -> Field:
    landscape, method = model.landscape, model.climate.method
    with concerning(correlation.formula.key):
        return cache.get((landscape, correlation.key, method), partial(build_field, landscape, correlation, method))


def _stretches(model: Model, cache: Cache) -> Iterator[Stretch]:
    """Have each process write its lines. One that needs other patches ends the step."""
    matrices = [matrix for season in model.seasons for matrix in (season.fates, season.births)]
    formulas = sum(len(matrix.formulas) for matrix in matrices)
    if formulas > MAX_FORMULAS:
        raise ScenarioError(
            f"seasons: the matrices hold {formulas:,} formulas, and the limit is {MAX_FORMULAS:,}. Plain numbers have "
            "no limit, so write the matrix as numbers, and apply what varies in a season of its own."
        )
    is_fit = any(event.for_fitting for event in model.events)
    has_full_matrix = any(np.count_nonzero(each.numbers) > _MOST_NUMBERS for each in matrices)
    is_wide = len(model.stages) > _MOST_STAGES or has_full_matrix
    has_one_lane = model.landscape.size > MAX_DENSE and not is_fit
    new_step = partial(WideStep if is_wide else Step, model.stages, has_one_lane)

    def write(event: Process, step: Step) -> Step:
        if model.sampling:
            event.write_individuals(step, model.sampling)
        else:
            event.write(step)
        return step

    def forerunners(event: Process) -> list[Process]:
        """Whatever fills the slots that it reads, as a trial of its lines shows."""
        rows = write(event, new_step()).finish().rows
        return [row.filled_by for row in rows if isinstance(row, Slot) and row.filled_by]

    def with_forerunners(event: Process) -> Iterator[Process]:
        for forerunner in cache.get((event, "forerunners", is_wide), partial(forerunners, event)):
            yield from with_forerunners(forerunner)
        yield event

    step = new_step()
    for event in itertools.chain(*map(with_forerunners, model.events)):
        write(event, step)
        exchange = event.prepare(model, cache)
        if exchange or event is model.events[-1]:
            source = step.finish(is_fit)
            needs = needs_of(node for node in (*source.numbers, *source.rows) if isinstance(node, Node))
            if exchange:
                needs |= exchange.needs
            yield Stretch(source, exchange, model.periods(needs))
            step = new_step()
