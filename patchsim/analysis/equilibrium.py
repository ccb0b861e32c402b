"""The equilibrium of a density-dependent life cycle, and its stability.

An equilibrium is a set of densities, per m², that comes back after each cycle. Running the model finds only stable
ones, so runs merely supply guesses for a root finder. Controls and dispersal are left out, and the notes name them:
this is the level that the species would reach in a patch left alone. Of several, the one that a run from the
scenario's start reaches is given.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy.optimize

from patchsim.analysis.expected import Expected, looks_around, remembers
from patchsim.analysis.lifecycle import LifeCycle
from patchsim.analysis.long_run import history_of_parts, long_run
from patchsim.analysis.spectrum import classes, growth_rates
from patchsim.analysis.tables import Part, names_at
from patchsim.caching import Cache
from patchsim.formula.tree import walk
from patchsim.processes.effects import Moment, Unanalysable, formulas_read

_STARTS = 10.0 ** np.arange(-3, 9)  # per m²
_YEARS = 120
_ROUNDS = 10
_NEUTRAL = 1e-6  # differenced slopes cannot tell a multiplier this close to 1 from 1

# Advances densities by (stage, ...) through the years of the long run. Those that meet an invalid rate become NaN.
Advance = Callable[[np.ndarray], np.ndarray]


@dataclass(frozen=True)
class _Run:
    """What becomes of a run from the scenario's start."""

    centre: np.ndarray | None  # an equilibrium that it arrives at, or else one found from where it goes
    arrives: bool
    dies: bool


def equilibrium(life: LifeCycle, cache: Cache) -> Part:
    """The densities that the intrinsic processes, such as seasons and a ceiling, leave as they are."""
    model, size = life.model, len(life.model.stages)
    events = [event for event in model.events if event.intrinsic]
    if events == model.seasons and not any(node.operation == "stage" for node in walk(life.nodes)):
        return Part()
    trial = replace(life.moment(1), rare=False)
    written, expected = list(walk(formulas_read(events, trial))), Expected(model, events, trial)
    if any(map(remembers, written)):
        return Part(notes=["The equilibrium is missing: it is not worked out for rates that use last(). Simulate it."])
    formulas = expected.read(events, trial)
    if any(node.operation == "agree" for node in walk(formulas)):
        return Part(notes=["The equilibrium is missing: it depends on a chance that cannot be averaged by itself."])
    settled = long_run(model, len(life.rotation), *history_of_parts(formulas, life.inputs))
    part = Part(labels={"stage": model.stages})

    def through(year: int, random: Callable[..., Any], state: np.ndarray) -> np.ndarray:
        for event in events:
            moment = Moment(model, year, life.inputs(year) | dict(enumerate(state)), random, strict=False)
            effect = expected.effect(event, moment)
            state = effect.apply(state) if effect else state
        return state

    def advance(state: np.ndarray, years: Sequence[int] = settled.years) -> np.ndarray:
        for year in years:
            state = np.tensordot(life.shares, [through(year, random, state) for random in life.types], 1)
        return state

    cycles = max(_YEARS // len(settled.years), 20 // settled.turns, 4)
    with np.errstate(all="ignore"):
        try:
            guesses = cache.get(("guesses", model.climate, life.zone, *events), lambda: _guesses(advance, size, cycles))
            start = advance(life.start[:, None], range(1, settled.years[0]))[:, 0]
        except Unanalysable as error:
            return Part(notes=[f"The equilibrium is missing: {error}"])
        solutions = [_solve(advance, guess) for guess in guesses]
        found = [state for state in solutions if state is not None]
        run = _follow(advance, start, cycles) if start.sum() > 0 else None
        if life.depends_on_ratios:  # there are then no slopes at 0: one sex alone cannot grow
            when_rare = float(growth_rates(life.over(settled).steps()[:, 0].sum(axis=0)))
        else:
            when_rare = _radius(_jacobian(advance, np.zeros(size)))
        state, multiplier = _choose(advance, found, run, when_rare, part)
    if any(node.operation in ("chance", "year is") for node in written):
        part.note("The equilibrium is that of an average year. Densities vary around it, and their mean may differ.")
    if any(map(looks_around, written)):
        part.note("The equilibrium and its stability are those of a landscape whose patches all stay alike.")
    if others := life.others(events):
        part.note(f"The equilibrium leaves out {', '.join(others)}.")
    if settled.assumption and settled != life.long_run:
        part.note(f"The equilibrium: {settled.assumption}")
    meaning = "Growth of a small departure from the equilibrium, per cycle (stable below 1)"
    part.add("equilibrium", ("stage",), state, "Equilibrium at the end of the cycle", "m-2")
    part.add("equilibrium_multiplier", (), multiplier ** (1 / settled.turns), meaning)
    return part


def _follow(advance: Advance, state: np.ndarray, cycles: int) -> _Run:
    """Run from these densities, that many `cycles` at a time, until they are next to an equilibrium that holds them."""
    start, present, centre = state, state > 0, None
    for _ in range(_ROUNDS):
        states = []
        for _ in range(cycles):
            before, state = state, advance(state[:, None])[:, 0]
            states.append(state)
            if np.allclose(state, before, rtol=1e-6, atol=0):
                break
        present |= np.any(states, axis=0)
        if not 1e-30 * start.sum() < state.sum() < 1e100:
            break
        centre = _solve(advance, np.mean(states[len(states) // 2 :], axis=0))
        if centre is None or not _alike(state, centre):
            continue
        # A run lingers by an equilibrium that one of its own stages is about to invade.
        if not _radius(_jacobian(advance, centre)[np.ix_(present, present)]) > 1 + _NEUTRAL:
            return _Run(centre, arrives=True, dies=False)
    if centre is None:
        centre = _solve(advance, start)
    return _Run(centre, arrives=False, dies=bool(state.sum() <= 1e-9 * start.sum()))


def _alike(first: np.ndarray, second: np.ndarray) -> bool:
    return np.allclose(first, second, rtol=1e-2, atol=1e-5 * second.sum())


def _choose(
    advance: Advance, found: list[np.ndarray], run: _Run | None, when_rare: float, part: Part
) -> tuple[np.ndarray, float]:
    """The equilibrium to give and its multiplier, with notes added to `part` on it and on the others."""
    stages = part.labels["stage"]
    if run and run.centre is not None:
        found = [*found, run.centre]
    if not found and when_rare < 1:
        part.note("The only equilibrium found is extinction.")
        return np.zeros(len(stages)), when_rare
    if not found:
        part.note("No equilibrium was found: the life cycle does not decline when rare, and nothing brings it to rest.")
        return np.full(len(stages), np.nan), np.nan
    jacobians = [_jacobian(advance, state) for state in found]
    multipliers = [_radius(jacobian) for jacobian in jacobians]
    invaders = [_invaders(state, jacobian) for state, jacobian in zip(found, jacobians, strict=True)]

    def merit(index: int) -> tuple[bool, bool, float]:
        return multipliers[index] < 1 + _NEUTRAL, not invaders[index].any(), found[index].sum()

    best = len(found) - 1 if run and run.arrives else max(range(len(found)), key=merit)
    state, multiplier = found[best], multipliers[best]
    if np.isnan(multiplier):
        part.note("The equilibrium's stability is undefined, because a rate is negative or undefined next to it.")
    elif invaders[best].any():
        part.note(f"The equilibrium is unstable: it lacks {names_at(stages, invaders[best])}, which can invade it.")
    elif multiplier > 1 + _NEUTRAL:
        part.note("The equilibrium is unstable: densities cycle or fluctuate around it, or move away from it.")
    elif multiplier > 1 - _NEUTRAL:
        part.note("The equilibrium is neutral: some departures from it hardly fade, so it may depend on the start.")
    elif run and not run.arrives:
        outcome = "dies out" if run.dies else "did not come to rest"
        part.note(f"The equilibrium is stable, but a patch run from the scenario's mean start {outcome}.")
    others = [
        other for other, own in zip(found, multipliers, strict=True) if own < 1 - _NEUTRAL and not _alike(other, state)
    ]
    if others:
        given = (
            "the one that a run from the scenario's start reaches" if run and run.arrives else "the largest stable one"
        )
        other = max(others, key=np.sum)
        densities = [f"{stages[stage]} {other[stage]:.4g}" for stage in np.flatnonzero(~_absent(other))]
        shown = ", ".join(densities) if len(densities) <= 6 else f"a total of {other.sum():.4g}"
        part.note(f"There is more than one equilibrium, and {given} is given. One that is stable has {shown} per m2.")
    if when_rare < 1 - _NEUTRAL:
        part.note("Extinction is a stable equilibrium too: a sparse population declines, as with an Allee effect.")
    return state, multiplier


def _absent(state: np.ndarray) -> np.ndarray:
    return state <= 1e-12 * state.sum()


def _invaders(state: np.ndarray, jacobian: np.ndarray) -> np.ndarray:
    """The mask of the stages that an equilibrium lacks, and that would increase from a trace."""
    absent = _absent(state)
    among_absent = np.where(np.outer(absent, absent) & np.isfinite(jacobian), np.abs(jacobian), 0)
    growing = np.zeros(len(state), bool)
    for mask, moduli in classes(among_absent):
        growing |= mask & (moduli.max() > 1 + _NEUTRAL)
    return growing


def _guesses(advance: Advance, size: int, steps: int) -> list[np.ndarray]:
    """Where runs from many densities settle, or the centre of their cycles. Each guess is by stage."""
    # Rivals that start level may always have the same winner, so some stages also get a head start in turn.
    ahead = np.eye(size)[:, :: size // 12 + 1] + 1e-6
    states = [np.hstack([np.tile(_STARTS, (size, 1)), ahead])]
    for _ in range(steps):
        states.append(advance(states[-1]))
    centres = np.mean(states[len(states) // 2 :], axis=0).T
    # Where crowding overshoots, runs crash or fail, so their first steps are tried as well.
    changes = (states[2].sum(axis=0) / states[1].sum(axis=0))[: len(_STARTS)]
    near = np.argsort(np.nan_to_num(np.abs(np.log(changes)), nan=np.inf))[:2]
    usable = [guess for guess in (*centres, *states[1].T[near]) if 1e-9 < guess.sum() < 1e100]
    return list({(round(float(np.log(guess.sum())), 1), guess.argmax()): guess for guess in usable}.values())


def _solve(advance: Advance, guess: np.ndarray) -> np.ndarray | None:
    """The positive equilibrium that a root finder reaches from the guess, stable or not, if it reaches one."""
    scale = guess + 1e-9 * guess.sum()

    def change(scaled: np.ndarray) -> np.ndarray:
        state = np.abs(scaled) * scale
        return (advance(state) - state) / scale

    def slopes(scaled: np.ndarray) -> np.ndarray:
        jacobian = _jacobian(advance, np.abs(scaled) * scale) - np.eye(guess.size)
        return jacobian * np.copysign(scale, scaled) / scale[:, None]

    solution = scipy.optimize.root(change, guess / scale, jac=slopes, options={"xtol": 1e-13, "maxfev": 120})
    state = advance(np.abs(solution.x) * scale)
    at_rest = np.all(np.abs(advance(state) - state) <= 1e-9 * state + 1e-14 * state.sum())
    return state if at_rest and 1e-9 * guess.sum() < state.sum() < np.inf else None


def _jacobian(advance: Advance, state: np.ndarray) -> np.ndarray:
    """The cycle's slopes, for all stages at once, by differences that keep densities at 0 or more."""
    steps = np.diag(1e-6 * np.where(_absent(state), 1e-3 * state.sum() or 1e-6, state))
    above, below = state[:, None] + steps, np.maximum(state[:, None] - steps, 0)
    return (advance(above) - advance(below)) / np.diag(above - below)


def _radius(jacobian: np.ndarray) -> float:
    """The spectral radius, by which a small departure grows in the end."""
    return float(np.abs(np.linalg.eigvals(jacobian)).max()) if np.isfinite(jacobian).all() else np.nan
