"""The equilibrium of a density-dependent life cycle, and its stability."""

from typing import Any

import numpy as np
import scipy.optimize

from patchsim.analysis.lifecycle import LifeCycle
from patchsim.formula.tree import Needs, needs_of
from patchsim.processes.ceiling import Ceiling
from patchsim.processes.effects import Moment
from patchsim.processes.season import Season

_STARTS = 10.0 ** np.arange(-3, 9)
_YEARS = 120


def equilibrium(life: LifeCycle) -> tuple[dict[str, Any], list[str]]:
    """The largest state that one cycle of seasons and ceiling leaves as it is."""
    has_ceiling = any(isinstance(event, Ceiling) for event in life.model.events)
    if not has_ceiling and Needs.DENSITY not in needs_of(life.nodes):
        return {}, []
    size = len(life.model.stages)
    notes = []
    with np.errstate(all="ignore"):
        found = [state for guess in _guesses(life) if (state := _solve(life, guess)) is not None]
        state = max(found, key=np.sum, default=np.zeros(size))
        multiplier = _multiplier(life, state)
    if not found and not multiplier < 1:
        state, multiplier = np.full(size, np.nan), np.nan
        notes.append(
            "No equilibrium was found: the life cycle does not decline when rare, and nothing brings it to rest."
        )
    elif not found:
        notes.append("The only equilibrium found is extinction.")
    elif np.isnan(multiplier):
        notes.append("The equilibrium's stability is undefined, because a rate is negative or undefined next to it.")
    elif multiplier >= 1:
        notes.append("The equilibrium is unstable: densities cycle or fluctuate around it, or move away from it.")
    if found and min(map(np.sum, found)) < 0.999 * state.sum():
        notes.append("There is more than one positive equilibrium, as with an Allee effect. The largest is given.")
    meaning = "Growth of a small departure from the equilibrium, per cycle (stable below 1)"
    return {
        "equilibrium": (("stage",), state, {"units": "m-2", "long_name": "Equilibrium at the end of the cycle"}),
        "equilibrium_multiplier": ((), multiplier, {"units": "1", "long_name": meaning}),
    }, notes


def _cycle(life: LifeCycle, state: np.ndarray) -> np.ndarray:
    """Advance states by (stage, ...) through the rotation. Those that meet an invalid rate become NaN."""
    for year in range(1, len(life.rotation) + 1):
        for event in life.model.events:
            if isinstance(event, Season | Ceiling):
                inputs = life.inputs(year) | dict(enumerate(state))
                state = event.effect(Moment(life.model, year, inputs, strict=False)).apply(state)
    return state


def _guesses(life: LifeCycle) -> list[np.ndarray]:
    """Where runs from many densities settle, or the centre of their cycles."""
    states = [np.tile(_STARTS, (len(life.model.stages), 1))]
    for _ in range(max(_YEARS // len(life.rotation), 20)):
        states.append(_cycle(life, states[-1]))
    centres = np.mean(states[len(states) // 2 :], axis=0).T
    # Where crowding overshoots, runs crash or fail, so their first steps are tried as well.
    near = np.argsort(np.nan_to_num(np.abs(np.log(states[2].sum(axis=0) / states[1].sum(axis=0))), nan=np.inf))[:2]
    usable = [guess for guess in (*centres, *states[1].T[near]) if 1e-9 < guess.sum() < 1e100]
    return list({round(float(np.log(guess.sum())), 1): guess for guess in usable}.values())


def _solve(life: LifeCycle, guess: np.ndarray) -> np.ndarray | None:
    scale = guess + 1e-9 * guess.sum()

    def change(scaled: np.ndarray) -> np.ndarray:
        state = np.abs(scaled) * scale
        return (_cycle(life, state) - state) / scale

    solution = scipy.optimize.root(change, guess / scale, options={"xtol": 1e-13, "maxfev": 40 * (guess.size + 1)})
    state = _cycle(life, np.abs(solution.x) * scale)
    at_rest = np.all(np.abs(_cycle(life, state) - state) <= 1e-9 * state + 1e-14 * state.sum())
    return state if at_rest and 1e-9 * guess.sum() < state.sum() < np.inf else None


def _multiplier(life: LifeCycle, state: np.ndarray) -> float:
    """The spectral radius of the cycle's Jacobian, by differences that keep densities at 0 or more."""
    steps = np.diag(1e-6 * np.where(state > 0, state, 1e-3 * state.sum() or 1e-6))
    above, below = state[:, None] + steps, np.maximum(state[:, None] - steps, 0)
    jacobian = (_cycle(life, above) - _cycle(life, below)) / np.diag(above - below)
    return float(np.abs(np.linalg.eigvals(jacobian)).max()) if np.isfinite(jacobian).all() else np.nan
