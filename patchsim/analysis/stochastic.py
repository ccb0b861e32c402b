"""Long-run growth at low density when the life cycle varies from year to year."""

import itertools
from collections.abc import Callable, Sequence
from functools import reduce
from typing import Any

import numpy as np
import scipy.special
import scipy.stats

from patchsim.analysis.lifecycle import LifeCycle
from patchsim.formula.tree import Needs, needs_of
from patchsim.processes.catastrophe import Catastrophe
from patchsim.processes.effects import Moment
from patchsim.weather.climate import with_normals

_RUNS = 2000
_SETTLING, _COUNTED = 100, 250  # years
_QUANTILES = 1 << 15

# Advances states by (stage, run) through one cycle.
Cycle = Callable[[np.ndarray], np.ndarray]


def stochastic_growth(life: LifeCycle, seed: int) -> tuple[dict[str, Any], list[str]]:
    if any(isinstance(event, Catastrophe) for event in life.model.events):
        return {}, ["There is no stochastic growth rate for a life cycle with catastrophes. Simulate it instead."]
    if Needs.CHANCE not in needs_of(life.nodes):
        return {}, []
    years, size = range(1, len(life.rotation) + 1), len(life.model.stages)
    groups, random = life.model.climate.groups, np.random.default_rng(seed)
    count = len(groups.names)
    weather = map(with_normals, groups.years(list(random.standard_normal((count, _RUNS))) for _ in itertools.count()))

    def cycle(state: np.ndarray) -> np.ndarray:
        for year in years:
            state = _year(life, year, next(weather), state)
        return state

    # A year's seasons share its weather, so it is their product that is averaged.
    shares = (np.arange(_QUANTILES)[:, None] + 0.5) / _QUANTILES
    if count > 1:
        shares = scipy.stats.qmc.Sobol(count, rng=seed).random(_QUANTILES) + 2.0**-31
    evenly = with_normals(groups.mixed(scipy.special.ndtri(shares).T[:count]))
    means = [
        np.column_stack(
            [_year(life, year, evenly, np.outer(unit, np.ones(_QUANTILES))).mean(1) for unit in np.eye(size)]
        )
        for year in years
    ]
    return _estimate(cycle, reduce(lambda earlier, later: later @ earlier, means), len(years))


def growth_among_matrices(
    matrices: np.ndarray, probabilities: Sequence[float], seed: int
) -> tuple[dict[str, Any], list[str]]:
    """Each year has one of the matrices, drawn independently."""
    random = np.random.default_rng(seed)

    def cycle(state: np.ndarray) -> np.ndarray:
        drawn = random.choice(len(matrices), _RUNS, p=probabilities)
        return (matrices @ state)[drawn, :, np.arange(_RUNS)].T

    return _estimate(cycle, np.tensordot(probabilities, matrices, 1), 1)


def _year(life: LifeCycle, year: int, random: Callable[..., Any], state: np.ndarray) -> np.ndarray:
    moment = Moment(life.model, year, life.inputs(year), random, strict=False)
    for season in life.model.seasons:
        state = season.effect(moment).apply(state)
    return state


def _estimate(cycle: Cycle, mean_matrix: np.ndarray, years: int) -> tuple[dict[str, Any], list[str]]:
    """Independent runs give an honest standard error, however slowly the stage structure forgets its past."""
    rate = error = of_mean = np.nan
    logs = np.full(_RUNS, np.nan)
    if np.isfinite(mean_matrix).all():
        eigenvalues, vectors = np.linalg.eig(mean_matrix)
        of_mean, stable = eigenvalues.real.max(), np.abs(vectors[:, eigenvalues.real.argmax()]) + 1e-6
        state, logs = np.outer(stable, np.ones(_RUNS)), np.zeros(_RUNS)
        counted = max(_COUNTED // years, 20)
        with np.errstate(divide="ignore"):
            for index in range(-max(_SETTLING // years, 10), counted):
                state = cycle(state)
                totals = state.sum(axis=0)
                state /= np.where(totals > 0, totals, 1)
                logs += np.log(totals) / counted if index >= 0 else 0
    notes = []
    if np.isnan(logs).any():
        notes.append("The stochastic growth rate is undefined: some weather makes a rate negative or undefined.")
    elif np.isinf(logs).any():
        rate = error = 0.0
        notes.append("The stochastic growth rate is 0: some run of years leaves nothing alive.")
    else:
        rate = np.exp(logs.mean())
        error = rate * logs.std(ddof=1) / np.sqrt(_RUNS)
    return {
        name: ((), value, {"units": "1", "long_name": meaning})
        for name, value, meaning in (
            ("stochastic_growth_rate", rate, "Long-run growth per cycle under varying weather"),
            ("stochastic_growth_rate_se", error, "Standard error of the stochastic growth rate"),
            ("mean_matrix_growth_rate", of_mean, "Growth per cycle of the matrix averaged over the weather"),
        )
    }, notes
