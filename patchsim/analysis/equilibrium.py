"""The equilibrium of a density-dependent life cycle, and its stability.

An equilibrium is a set of densities, per m², that comes back after each cycle. Running the model finds only stable
ones, so runs merely supply guesses for a root finder. Controls and dispersal are left out, and the notes name them:
this is the level that the species would reach in a patch left alone.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import scipy.optimize

from patchsim.analysis.expected import Expected, looks_around, remembers
from patchsim.analysis.lifecycle import LifeCycle
from patchsim.analysis.long_run import history_of_parts, long_run
from patchsim.analysis.tables import Part
from patchsim.formula.tree import walk
from patchsim.processes.effects import Cache, Moment, Unanalysable, formulas_read

_STARTS = 10.0 ** np.arange(-3, 9)  # per m²
_YEARS = 120

# Advances densities by (stage, ...) through the years of the long run. Those that meet an invalid rate become NaN.
Advance = Callable[[np.ndarray], np.ndarray]


def equilibrium(life: LifeCycle, cache: Cache) -> Part:
    """The largest densities that the intrinsic processes, such as seasons and a ceiling, leave as they are."""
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
            state = effect.apply(state) if (effect := expected.effect(event, moment)) else state
        return state

    def advance(state: np.ndarray) -> np.ndarray:
        for year in settled.years:
            state = np.tensordot(life.shares, [through(year, random, state) for random in life.types], 1)
        return state

    cycles = max(_YEARS // len(settled.years), 20 // settled.turns, 4)
    try:
        guesses = cache.get(("guesses", model.climate, life.zone, *events), lambda: _guesses(advance, size, cycles))
    except Unanalysable as error:
        return Part(notes=[f"The equilibrium is missing: {error}"])
    with np.errstate(all="ignore"):
        found = [state for guess in guesses if (state := _solve(advance, guess)) is not None]
        state = max(found, key=np.sum, default=np.zeros(size))
        multiplier = _multiplier(advance, state)
    if not found and not multiplier < 1:
        state, multiplier = np.full(size, np.nan), np.nan
        part.note("No equilibrium was found: the life cycle does not decline when rare, and nothing brings it to rest.")
    elif not found:
        part.note("The only equilibrium found is extinction.")
    elif np.isnan(multiplier):
        part.note("The equilibrium's stability is undefined, because a rate is negative or undefined next to it.")
    elif multiplier >= 1:
        part.note("The equilibrium is unstable: densities cycle or fluctuate around it, or move away from it.")
    if found and min(map(np.sum, found)) < 0.999 * state.sum():
        part.note("There is more than one positive equilibrium, as with an Allee effect. The largest is given.")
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


@np.errstate(all="ignore")
def _guesses(advance: Advance, size: int, steps: int) -> list[np.ndarray]:
    """Where runs from many densities settle, or the centre of their cycles. Each guess is by stage."""
    states = [np.tile(_STARTS, (size, 1))]
    for _ in range(steps):
        states.append(advance(states[-1]))
    centres = np.mean(states[len(states) // 2 :], axis=0).T
    # Where crowding overshoots, runs crash or fail, so their first steps are tried as well.
    near = np.argsort(np.nan_to_num(np.abs(np.log(states[2].sum(axis=0) / states[1].sum(axis=0))), nan=np.inf))[:2]
    usable = [guess for guess in (*centres, *states[1].T[near]) if 1e-9 < guess.sum() < 1e100]
    return list({round(float(np.log(guess.sum())), 1): guess for guess in usable}.values())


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
    steps = np.diag(1e-6 * np.where(state > 0, state, 1e-3 * state.sum() or 1e-6))
    above, below = state[:, None] + steps, np.maximum(state[:, None] - steps, 0)
    return (advance(above) - advance(below)) / np.diag(above - below)


def _multiplier(advance: Advance, state: np.ndarray) -> float:
    """The spectral radius of the cycle's Jacobian."""
    jacobian = _jacobian(advance, state)
    return float(np.abs(np.linalg.eigvals(jacobian)).max()) if np.isfinite(jacobian).all() else np.nan
