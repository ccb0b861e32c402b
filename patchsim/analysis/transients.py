"""How far a population that starts away from its stable stages can stray from steady growth.

A field that has only seeds, or only adults, grows faster or more slowly for a while than the growth rate says. Sizes
here are relative: the total after t cycles, from one individual, divided by the growth rate to the power t. So 1 is
steady growth, and 3 means three times as many as that would give.
"""

import math

import numpy as np
from scipy.optimize import minimize_scalar

from patchsim.analysis.spectrum import Spectrum
from patchsim.analysis.tables import Part

_MOST_CYCLES = 20_000
_NAMES = {
    "reactivity": "Greatest relative size after one cycle",
    "first_step_attenuation": "Least relative size after one cycle",
    "maximum_amplification": "Greatest relative size ever",
    "maximum_attenuation": "Least relative size ever",
    "maximum_amplification_time": "Time of the greatest relative size",
    "maximum_attenuation_time": "Time of the least relative size",
    "inertia_upper": "Greatest relative size in the long run",
    "inertia_lower": "Least relative size in the long run",
    "kreiss_upper": "Upper Kreiss bound",
    "kreiss_lower": "Lower Kreiss bound",
}


def transients(matrix: np.ndarray, found: Spectrum) -> Part:
    """Bounds on the total relative to steady growth, over all starts in one stage."""
    part = Part()
    bounds = dict.fromkeys(_NAMES, math.nan)
    if found.growth > 0:
        matrix = matrix / found.growth
        bounds |= {"reactivity": matrix.sum(axis=0).max(), "first_step_attenuation": matrix.sum(axis=0).min()}
    if found.value is not None:
        sizes = _sizes(matrix, found.period)
        if sizes is None:
            part.note(
                f"Maximum amplification and attenuation are undefined: not settled after {_MOST_CYCLES:,} cycles."
            )
        for sign, extreme, side in ((1, "amplification", "upper"), (-1, "attenuation", "lower")):
            limit = (sign * found.value).max()
            bounds[f"kreiss_{side}"] = sign * _kreiss(matrix, sign, limit)
            if found.period == 1:
                bounds[f"inertia_{side}"] = sign * limit
            if sizes is not None:
                path = (sign * sizes).max(axis=1)
                peak, margin = max(path.max(), limit), 1e-9 * abs(limit)
                hits = np.flatnonzero(path >= peak - margin)
                only_approached = not hits.size or (peak <= limit + margin and hits[0] >= len(matrix))
                bounds[f"maximum_{extreme}"] = sign * peak
                bounds[f"maximum_{extreme}_time"] = math.inf if only_approached else hits[0] + 1
    for name, meaning in _NAMES.items():
        part.add(name, (), bounds[name], meaning, "cycles" if name.endswith("time") else "1")
    return part


def _sizes(matrix: np.ndarray, period: int) -> np.ndarray | None:
    """The total after each cycle, from one individual in each stage, until the totals repeat."""
    sizes = [np.ones(len(matrix))]
    for cycle in range(1, _MOST_CYCLES + 1):
        sizes.append(sizes[-1] @ matrix)
        if cycle >= period and np.abs(sizes[-1] - sizes[-1 - period]).max() <= 1e-13 * sizes[-1].max():
            return np.array(sizes[1:])
    return None


def _kreiss(matrix: np.ndarray, sign: int, limit: float) -> float:
    """The greatest signed column sum of (r - 1) (r I - A)^-1 over r > 1. It tends to `limit` at 1, and to 1 far off."""
    identity = np.eye(len(matrix))

    def loss(log_gap: float) -> float:
        gap = math.exp(log_gap)
        return -(sign * np.linalg.solve((1 + gap) * identity - matrix.T, np.full(len(matrix), gap))).max()

    grid = np.arange(-12, 12, 0.25)
    best = grid[np.argmin([loss(point) for point in grid])]
    return max(-minimize_scalar(loss, bounds=(best - 0.25, best + 0.25), method="bounded").fun, limit, sign)
