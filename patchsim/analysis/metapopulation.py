"""Growth of the whole landscape's population while it is rare.

A rare population's year is linear in the densities of all stages in all patches. Each process gives its own part of
that map as an `Effect`, and `perron` bounds the growth rate of their product.
"""

import itertools
import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np
from scipy.sparse import block_diag, csr_array, eye_array, kron

from patchsim.analysis.expected import Expected, types_of_year
from patchsim.analysis.lifecycle import LifeCycle
from patchsim.analysis.long_run import History, fingerprint, history_of_parts, inputs_in, long_run, uneven_weights
from patchsim.analysis.mixture import AT_EQUAL, as_inputs, depends_on_ratios
from patchsim.analysis.perron import log_growth_bounds
from patchsim.analysis.tables import Part
from patchsim.caching import Cache
from patchsim.errors import ScenarioError
from patchsim.formula.tree import Needs, Node, needs_of, walk
from patchsim.processes.base import Process
from patchsim.processes.effects import Effect, Moment, Projection, Unanalysable
from patchsim.runs.machine import single_threaded_blas
from patchsim.scenario.model import Model

MAX_PATCHES = 20_000
_MOST_ENTRIES = 100_000_000
_EXACT, _USEFUL = 1e-6, 0.02  # widths of the bounds on the logarithm of annual growth
_SETTLING = 500  # years, at most
_SUBJECT = "The metapopulation's growth rate"


def metapopulation_growth(model: Model, known: Iterable[LifeCycle] = ()) -> Part:
    """Growth with every process, at mean weather. Nothing is given for one patch with only seasons."""
    part, rate, linear = Part(), np.nan, Linearised(model, known)
    if model.landscape.size == 1 and all(event in model.seasons or event.only_observes for event in model.events):
        return part
    try:
        rate = _annual_growth(model, linear, part)
    except ScenarioError as error:
        part.note(f"{_SUBJECT} is missing: {error}")
    part.notes += linear.omissions(_SUBJECT)
    meaning = "of the whole landscape when rare, with its controls, extinction and dispersal"
    with np.errstate(over="ignore"):
        part.add_rate("metapopulation_growth_rate", np.float64(rate) ** model.cycle, model.cycle, meaning, rate)
    part.add("metapopulation_cycle_years", (), model.cycle, "Length of the whole landscape's cycle", "years")
    return part


def _annual_growth(model: Model, linear: "Linearised", part: Part) -> float:
    """The rate, with notes added to `part` on what was assumed and on any doubt that the bounds leave."""
    if model.landscape.size > MAX_PATCHES:
        raise ScenarioError(f"it is computed for up to {MAX_PATCHES:,} patches. Use larger cells.")
    if model.cycle > 1000:
        raise ScenarioError(f"the zones' rotations repeat together only after {model.cycle:,} years.")
    settled = long_run(model, model.cycle, *linear.histories())
    if settled.assumption:
        part.note(f"{_SUBJECT}: {settled.assumption}")
    if any(node.operation == "year is" for node in walk(linear.formulas())):
        part.note(f"{_SUBJECT} is that of the mean over all runs of years. A typical run grows more slowly.")
    if linear.depends_on_ratios(settled.years):
        if any(life.is_held for life in linear.lives):
            part.note(f"{_SUBJECT}: {AT_EQUAL}")
        elif not linear.settle(settled.years):
            part.note(f"{_SUBJECT} is approximate: it depends on ratios between stages that had yet to settle.")
    years = [linear.effects(year) for year in settled.years]
    distinct = {id(effect): effect for year in years for effects in year for effect in effects}
    mixing = np.count_nonzero(linear.following) * math.prod(linear.shape) * (len(linear.following) > 1)
    if mixing + sum(effect.links(linear.shape) for effect in distinct.values()) > _MOST_ENTRIES:
        raise ScenarioError(
            f"it is computed for up to {_MOST_ENTRIES:,} links between stages and patches. Use larger cells or a "
            "shorter max_distance."
        )
    matrices = {key: effect.matrix(linear.shape) for key, effect in distinct.items()}
    steps = [[matrices[id(effect)] for effect in effects] for year in years for effects in year]
    types = len(linear.following)
    if types > 1:  # the densities are then by type of year too, as parts of the mean
        change = csr_array(kron(csr_array(linear.following.T), eye_array(math.prod(linear.shape))))
        steps = [
            [change, *(csr_array(block_diag(each)) for each in zip(*steps[first : first + types], strict=True))]
            for first in range(0, len(steps), types)
        ]
    with single_threaded_blas():  # its products are small, and more threads would mostly wait
        bounds = log_growth_bounds([matrix for year in steps for matrix in year])
    lower, upper = np.divide(bounds, len(settled.years))
    if upper == -np.inf:
        return 0.0
    if upper - lower > _EXACT:
        part.note(f"{_SUBJECT} is only known to lie between {math.exp(lower):.7g} and {math.exp(upper):.7g} a year.")
    return math.exp((lower + upper) / 2) if upper - lower <= _USEFUL else math.nan


class Linearised:
    """A rare population's expected densities, by (stage, patch), from year to year at mean weather."""

    def __init__(self, model: Model, known: Iterable[LifeCycle] = ()):
        """Life cycles that are `known` already need not find their mixtures again."""
        self._model = model
        self._known = {life.zone: life for life in known if life.model is model}
        self.shape = (len(model.stages), model.landscape.size)
        self._cache, self._left_out = Cache(), list[str]()
        self._types, self._shares, self.following = types_of_year(model)
        self._mixtures: dict[tuple[int, Process], dict[Any, Any]] = {}  # by year and event, once they have settled

    @cached_property
    def lives(self) -> list[LifeCycle]:
        zones = range(len(self._model.landscape.zones))
        return [self._known.get(zone) or LifeCycle(self._model, zone) for zone in zones]

    def depends_on_ratios(self, years: Iterable[int]) -> bool:
        """Whether any process changes with a rare population's mixture of stages, at some zone's mean position."""
        formulas = [node for node in self.formulas() if Needs.DENSITY in node.needs and Needs.PAIR not in node.needs]
        return bool(formulas) and any(
            depends_on_ratios(formulas, life.inputs(year), self.shape[0], self._types)
            for year, life in itertools.product(years, self.lives)
        )

    def settle(self, years: Sequence[int]) -> bool:
        """Run a rare population until each patch's mixture is steady, and fix the rates there. Say if it was."""
        origins = np.transpose([life.origin for life in self.lives])
        state, change = origins[:, self._model.landscape.zone] / self.shape[1], np.inf
        for _ in range(max(_SETTLING // len(years), 30)):
            following = state
            for year, event in itertools.product(years, self._model.events):
                self._mixtures[year, event] = as_inputs(following)
                effects = [self._effect(event, self._moment(year, random)) for random in self._types]
                if effects[0]:
                    following = np.tensordot(self._shares, [each.apply(following) for each in effects if each], 1)
                if not following.any():
                    return True
                following = following / following.sum()
            before, state = state, (state + following) / 2  # half steps, so that a strict cycle comes to rest too
            change = np.abs(state - before * state.sum(axis=0) / before.sum(axis=0)).sum()
            if change < 1e-11:
                break
        return change < 1e-7

    def _effect(self, event: Process, moment: Moment) -> Effect | None:
        if shares := self._mixtures.get((moment.year, event)):
            moment = replace(moment, inputs=moment.inputs | shares, known={})
        return self._expected.effect(event, moment)

    @cached_property
    def _expected(self) -> Expected:
        return Expected(self._model, self._model.events, self._moment(1, self._types[0]))

    def omissions(self, subject: str) -> list[str]:
        """Notes on what the processes applied so far have left out."""
        return [f"{subject} leaves out {what}." for what in dict.fromkeys(self._left_out)]

    def _moment(self, year: int, random: Callable[..., Any], held: bool = False) -> Moment:
        inputs = inputs_in(self._model, year, held) | dict.fromkeys(range(self.shape[0]), 1.0)
        return Moment(self._model, year, inputs, random, rare=True, left_out=self._left_out, cache=self._cache)

    def formulas(self) -> list[Node]:
        """All that the effects depend on."""
        return self._expected.read(self._model.events, self._moment(1, self._types[0]))

    def histories(self) -> list[History]:
        """What each event that depends on the year does to a rare population."""
        found: list[History] = []
        for event in self._model.events:
            formulas = self._expected.read([event], self._moment(1, self._types[0]))
            if Needs.YEAR not in needs_of(formulas):
                continue
            parts = history_of_parts(formulas, partial(inputs_in, self._model))
            # Movement between patches is too costly to build for hundreds of years, so its formulas stand for it.
            is_local = isinstance(self._tried(event, self._moment(1, self._types[0])), Projection | None)
            found += [partial(self._history, event, each) for each in parts] if is_local else parts
        return found

    def _tried(self, event: Process, moment: Moment) -> Effect | None:
        """The effect, with NaN in place of any complaint: this year may turn out to be no part of the long run."""
        try:
            return self._expected.effect(event, replace(moment, strict=False, left_out=[]))
        except Unanalysable:
            return Projection.scaling([np.nan])

    def _history(self, event: Process, parts: History, years: int, held: bool) -> np.ndarray:
        """By (year, 1, type), a fingerprint of the event's effect. It changes only if the formulas' `parts` do."""
        size, known, rows = math.prod(self.shape), {}, []
        state = uneven_weights(size).reshape(self.shape) * size
        for year, values in enumerate(parts(years, held), 1):
            key = (values.tobytes(), self._model.phases_in(year))
            if key not in known:
                effects = [self._tried(event, self._moment(year, random, held)) for random in self._types]
                known[key] = [fingerprint(effect.apply(state) if effect else state) for effect in effects]
            rows.append([known[key]])
        return np.array(rows)

    def effects(self, year: int) -> list[list[Effect]]:
        """For each type of year, the events of that year in order."""
        by_type = []
        for random in self._types:
            moment = self._moment(year, random)
            effects = [self._effect(event, moment) for event in self._model.events]
            by_type.append([effect for effect in effects if effect])
        return by_type

    def backwards(self, weights: np.ndarray, years: int) -> tuple[np.ndarray, int]:
        """The derivative, by the starting densities, of the weighted sum of the densities after `years`.

        It is the array times 2 to the power of the integer, so that no number of years overflows.
        """
        exponent, by_type = 0, np.array([weights] * len(self._types))
        for year in range(years, 0, -1):
            by_type = np.tensordot(self.following, by_type, 1)
            for effects in reversed(list(zip(*self.effects(year), strict=True))):
                by_type = np.array([effect.apply(each, True) for effect, each in zip(effects, by_type, strict=True)])
                shift = int(np.frexp(by_type.max())[1])
                by_type, exponent = np.ldexp(by_type, -shift), exponent + shift
        return np.tensordot(self._shares, by_type, 1), exponent
