"""Long-run growth of a rare population when its life cycle varies from year to year.

Good and bad years multiply, so a typical population grows more slowly than the mean matrix suggests. There is no
formula for the rate in general: it is the mean of the logarithm of growth over many runs of random years.
"""

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import scipy.special
import scipy.stats

from patchsim.analysis.expected import Expected
from patchsim.analysis.lifecycle import LifeCycle
from patchsim.analysis.mixture import AT_EQUAL, as_inputs
from patchsim.analysis.spectrum import classes, cohorts, growth_rates, scaled_product, spectrum
from patchsim.analysis.tables import Part
from patchsim.caching import Cache
from patchsim.formula.tree import Needs, needs_of, walk
from patchsim.processes.effects import Effect, Moment
from patchsim.weather.climate import with_normals
from patchsim.weather.distributions import Uniform, Weather
from patchsim.weather.year_types import YearTypes

_RUNS = 2000
_SETTLING, _COUNTED = 100, 250  # years
_QUANTILES = 1 << 15
_ALIKE = np.zeros(_RUNS, int)  # the timing of each run, if types of year come in no strict cycle

# Advances densities by (stage, run) through the years of the long run, with new random years each time.
Advance = Callable[[np.ndarray], np.ndarray]


def stochastic_growth(life: LifeCycle, seed: int, cache: Cache) -> Part:
    """The stochastic growth of the seasons, if they vary with the weather, the type of year or chance."""
    if drawn := [event.key for event in life.model.events if event.opens_year]:
        names = ", ".join(drawn)
        return Part(notes=[f"There is no stochastic growth rate for a life cycle with {names}. Simulate it instead."])
    model, size = life.model, len(life.model.stages)
    drawing = Expected(model, model.seasons, life.moment(1), draws=True)
    draws = [node.value for node in walk(drawing.read(model.seasons, life.moment(1))) if node.operation == "random"]
    if not draws and Needs.CHANCE not in needs_of(life.nodes):
        return Part()
    groups, types, random = model.climate.groups, model.climate.year_types, np.random.default_rng(seed)
    count = len(groups.names)
    # A good or a bad year can show timing that a mean one hides.
    extremes = [
        with_normals(dict.fromkeys(groups.names, np.array(side)), kind)
        for side in (-2.0, 2.0)
        for kind in (np.flatnonzero(types.shares) if types else [0])
    ]
    settled = life.long_run_with(*life.histories(extremes))
    years = settled.years
    normals = groups.years(list(random.standard_normal((count, _RUNS))) for _ in itertools.count())
    kinds = types.years(random.random(_RUNS) for _ in itertools.count()) if types else itertools.repeat(np.array(0))
    timings = _timings(types, kinds) if types else _ALIKE

    usual, life = life.long_run, life.over(settled)
    course = life.course()
    follows = course.mixtures is not None
    varying = Needs.CHANCE | Needs.DENSITY if follows else Needs.CHANCE
    steady = {  # what the weather does not touch is worked out once
        year: {node: value for node, value in life.values(year).items() if not node.needs & varying} for year in years
    }

    def project(
        year: int, expected: Expected, weather: Callable[..., Any], state: np.ndarray, mixtures: Any = None
    ) -> tuple[np.ndarray, list[Effect]]:
        """The state after the year, and the effects that led to it.

        Rates that depend on ratios meet those of the state itself, unless `mixtures` gives them by season.
        """
        effects = []
        moment = Moment(model, year, life.inputs(year), weather, rare=True, strict=False, known=dict(steady[year]))
        for index, season in enumerate(model.seasons):
            if follows:
                shares = as_inputs(state if mixtures is None else mixtures[index])
                moment = replace(moment, inputs=moment.inputs | shares, known=dict(steady[year]))
            if effect := expected.effect(season, moment):
                state = effect.apply(state)
                effects.append(effect)
        return state, effects

    def advance(state: np.ndarray) -> np.ndarray:
        for year in years:
            uniforms = {what: random.random(_RUNS) for what in draws if isinstance(what, Uniform)}
            weather = partial(_drawn, uniforms, with_normals(next(normals), next(kinds)))
            state = project(year, drawing, weather, state)[0]
        return state

    # A year's seasons share its weather and its type, so it is their product that is averaged.
    points = _QUANTILES if any(isinstance(node.value, Weather) for node in walk(life.nodes)) else 1
    shares = (np.arange(points)[:, None] + 0.5) / points
    if count > 1:
        shares = scipy.stats.qmc.Sobol(count, rng=seed).random(points) + 2.0**-31
    evenly = groups.mixed(scipy.special.ndtri(shares).T[:count])
    units, means = np.broadcast_to(np.eye(size)[..., None], (size, size, points)), np.zeros((len(years), size, size))
    for (index, year), (kind, share) in itertools.product(enumerate(years), enumerate(types.shares if types else [1])):
        if share:
            weather = with_normals(evenly, kind)
            mixtures = None if course.mixtures is None else np.split(course.mixtures[0], len(years))[index]
            effects = project(year, life.expected, weather, units[0], mixtures)[1]  # the same for every stage
            for stage, state in enumerate(units):
                for effect in effects:
                    state = effect.apply(state)
                means[index, :, stage] += share * state.mean(axis=1)
    part, key = Part(), ("growth", seed, model.climate, life.zone, *model.seasons)  # which strategies often share
    estimate = partial(_estimate, advance, means, settled.turns, life.present() if follows else None, timings)
    part.include(cache.get((*key, *life.origin) if follows else key, estimate))
    if follows:
        part.note("The mean matrix holds the ratios between stages at those that mean weather settles into.")
    if course.unsettled:
        part.note(f"The stochastic growth rate: {AT_EQUAL}")
    if settled != usual:
        part.note(f"The stochastic growth rate: {settled.assumption}")
    if others := life.others(life.model.seasons):
        part.note(f"The stochastic growth rate is that of the seasons alone. It leaves out {', '.join(others)}.")
    return part


def _timings(types: YearTypes, kinds: Iterator[np.ndarray]) -> np.ndarray:
    """Each run's place in the strict cycle in which the types of year come, numbered from 0."""
    recurring = np.flatnonzero(types.shares)
    places = np.zeros(len(types.shares), int)
    places[recurring] = cohorts(np.array(types.following)[np.ix_(recurring, recurring)])
    return places[next(kinds)] if places.any() else _ALIKE


def _drawn(uniforms: dict[Uniform, np.ndarray], weather: Callable[..., Any], what: Any, *arguments: Any) -> Any:
    return uniforms[what] if what in uniforms else weather(what, *arguments)


def growth_among_matrices(matrices: np.ndarray, probabilities: Sequence[float], seed: int) -> Part:
    """Each year has one of the matrices, by (kind of year, target, source), drawn independently."""
    random = np.random.default_rng(seed)

    def advance(state: np.ndarray) -> np.ndarray:
        drawn = random.choice(len(matrices), _RUNS, p=probabilities)
        return (matrices @ state)[drawn, :, np.arange(_RUNS)].T

    return _estimate(advance, np.tensordot(probabilities, matrices, 1)[None], 1)


def _lineages(mean: np.ndarray, present: np.ndarray | None, cycle: int) -> Iterator[tuple[np.ndarray, np.ndarray, int]]:
    """The parts of the population that must be followed apart: each one's start by stage, stages kept and period.

    Where parts never mix, as with the two cohorts of a strict biennial, their total follows whichever has been luckier
    so far. That would overstate growth in any run of finite length. If rates depend on ratios, all the stages that
    are `present` stay together: males may lead to no other stage, and yet be needed. One cohort stands for all, unless
    they keep step with a strict `cycle` of that many types of year.
    """
    lasting, found = [mask for mask, moduli in classes(mean) if moduli.max() > 0], spectrum(mean)
    together = present is not None
    everything = np.ones(len(mean), bool) if present is None else present
    if found.stable is not None and found.period == 1 and (together or len(lasting) == 1):
        yield (found.stable / np.linalg.norm(found.stable) + 1e-6) * everything, everything, 1
        return
    for mask in lasting:
        cohort = cohorts(mean[np.ix_(mask, mask)])
        period = int(cohort.max()) + 1
        for index in range(math.gcd(period, cycle)):
            start = np.zeros(len(mean))
            start[mask] = cohort == index
            if not together:
                yield start, mask, period
                continue
            for _ in range(period * len(mean)):  # until the cohort has all its stages
                start = np.sign(mean @ start)
            yield start, everything, period


def _log_growth(
    advance: Advance, start: np.ndarray, kept: np.ndarray, period: int, settling: int, counted: int
) -> np.ndarray:
    """The logarithm of growth per advance, and its fall from the first half to the second, by (2, run).

    A cohort's size swings as it passes through its stages, so only whole periods show its growth.
    """
    counted = period * max(math.ceil(counted / period), 2)
    state, logs = np.outer(start, np.ones(_RUNS)), []
    with np.errstate(divide="ignore", invalid="ignore"):
        for _ in range(settling + counted):
            state = advance(state) * kept[:, None]
            totals = state.sum(axis=0)
            state /= np.where(totals > 0, totals, 1)
            logs.append(np.log(totals))
        periods = np.reshape(logs[settling:], (-1, period, _RUNS)).mean(axis=1)
        first, second = np.array_split(periods, 2)
        return np.array([periods.mean(axis=0), first.mean(axis=0) - second.mean(axis=0)])


def _fastest(found: list[np.ndarray], timings: np.ndarray) -> np.ndarray:
    """From each lineage's `_log_growth`, that of the one which is fastest among the runs of the same timing.

    To choose run by run would count luck as growth.
    """
    fastest = np.full((2, _RUNS), -np.inf)
    if found:
        for timing in np.unique(timings):
            runs = timings == timing
            fastest[:, runs] = found[np.argmax([each[0, runs].mean() for each in found])][:, runs]
    return fastest


def _timing_notes(logs: np.ndarray, timings: np.ndarray) -> list[str]:
    """What a strict cycle of year types means for the rate, from the logarithm of each run's growth."""
    if not timings.any():
        return []
    text = "The types of year come in a strict cycle. The stochastic growth rate is that of the cohort it favours most."
    groups = sorted((logs[timings == timing] for timing in np.unique(timings)), key=np.mean)
    slow, fast = groups[0], groups[-1]
    if fast.mean() - slow.mean() > 4 * np.sqrt(slow.var() / slow.size + fast.var() / fast.size) + 1e-4:
        text += (
            f" It is a mean over runs that grow by {np.exp(slow.mean()):.4g} to {np.exp(fast.mean()):.4g} per rotation "
            "cycle, depending on which type comes first."
        )
    return [text]


def _estimate(
    advance: Advance, means: np.ndarray, turns: int, present: np.ndarray | None = None, timings: np.ndarray = _ALIKE
) -> Part:
    """`means` is the mean matrix of each year. Independent runs give an honest standard error."""
    part, years = Part(), len(means)
    logs, drift = np.full((2, _RUNS), np.nan)
    if np.isfinite(means).all():
        # Each lineage takes whole cycles of the types of year, so that a run has the same timing for all of them.
        types = int(timings.max()) + 1
        settling = types * math.ceil(max(_SETTLING // years, 10 / turns) / types)
        counted = max(_COUNTED // years, 20 // turns, 2)
        found = [
            _log_growth(advance, start, kept, math.lcm(period, types), settling, counted) / turns
            for start, kept, period in _lineages(scaled_product(means)[0], present, types)
        ]
        logs, drift = _fastest(found, timings)
    rate = error = np.nan
    if np.isnan(logs).any():
        part.note(
            "The stochastic growth rate is undefined: some weather makes a rate negative or undefined, or a rate "
            "recalls the weather of an earlier year."
        )
    elif np.isinf(logs).any():
        rate = error = 0.0
        part.note("The stochastic growth rate is 0: some run of years leaves nothing alive.")
    else:
        rate = np.exp(logs.mean())
        error = rate * logs.std(ddof=1) / np.sqrt(_RUNS)
        part.notes += _timing_notes(logs, timings)
        if abs(drift.mean()) > 4 * drift.std() / np.sqrt(_RUNS) + 1e-4:
            part.note("The stochastic growth rate is less sure than its standard error says: the stages mix slowly.")
    cycle = years // turns
    part.add_rate("stochastic_growth_rate", rate, cycle, "under varying weather")
    part.add("stochastic_growth_rate_se", (), error, "Standard error of the stochastic growth rate")
    annual_error = error * rate ** (1 / cycle - 1) / cycle if rate else 0.0
    part.add("annual_stochastic_growth_rate_se", (), annual_error, "Standard error of the annual stochastic rate")
    part.add_rate("mean_matrix_growth_rate", growth_rates(means, turns), cycle, "of the mean matrix over the weather")
    return part
