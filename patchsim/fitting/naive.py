"""Forecasts that need no model: the density at a place stays as it was last seen, or as it was in any earlier year.

What is seen also depends on the search, such as the area of a quadrat. A survey's `expected` says how: it gives each
row i a curve E_i(d) of the density d. An earlier row j, in which y was seen, stands for the density at which
E_j(d) = y, and so forecasts E_i(d) for row i. Where the two were searched alike, that is y itself.
"""

import numpy as np
import xarray as xr

from patchsim.fitting.problem import Problem
from patchsim.formula.evaluate import evaluate
from patchsim.formula.tree import walk
from patchsim.weather.distributions import at_mean

_DENSITIES = np.append(0, np.logspace(-6, 9, 121))  # per m², of every stage. The curves are straight between these


class NaiveForecasts:
    """`values` are the fitted draws. A survey's `expected` may use their medians."""

    def __init__(self, problem: Problem, values: np.ndarray):
        self._observations = observations = problem.observations
        self._curves = _curves(problem, values)
        self._density, self._own = np.zeros(len(observations)), np.zeros(len(observations))
        for row, curve in enumerate(self._curves):
            rising = np.unique(curve, return_index=True)[1]
            self._density[row] = np.interp(observations.seen[row], curve[rising], _DENSITIES[rising])
            self._own[row] = np.interp(self._density[row], _DENSITIES, curve)

    def of(self, row: int, until: int) -> tuple[np.ndarray, np.ndarray]:
        """A row's ensembles from the last of its survey's years up to `until`, and from all of them.

        A place that had not been surveyed by then takes the rows of all places. If none had, both are empty.
        """
        observations = self._observations
        known = np.flatnonzero((observations.survey == observations.survey[row]) & (observations.year <= until))
        same_place = known[observations.place[known] == observations.place[row]]
        history = same_place if same_place.size else known
        change = np.interp(self._density[history], _DENSITIES, self._curves[row]) - self._own[history]
        seen = observations.seen[history]
        # Round-off must not part a forecast from an observation that equals it.
        ensemble = np.where(change == 0, seen, np.round(seen + change, 9))
        years = observations.year[history]
        return ensemble[years == years.max(initial=0)], ensemble


def observed_densities(problem: Problem, values: np.ndarray) -> xr.Variable:
    """The density that each row stands for, so that it can be drawn on a map of the state. `values` are the draws.

    It is NaN unless the row's expected value is proportional to one stage's own density at the end of the year.
    """
    observations, curves = problem.observations, _curves(problem, values)
    is_direct = np.array(
        [
            len(survey.acts_on) == 1
            and not survey.keys.after
            and not any(node.operation == "slot" for node in walk(survey.formulas[:1]))
            for survey in observations.surveys
        ]
    )
    slope = curves[:, -1] / _DENSITIES[-1]
    is_proportional = np.isclose(curves, slope[:, None] * _DENSITIES, rtol=1e-9, atol=0).all(axis=1) & (slope > 0)
    density = observations.seen / np.where(is_proportional & is_direct[observations.survey], slope, np.nan)
    return xr.Variable("observation", density, {"long_name": "The density that it stands for", "units": "m-2"})


def _curves(problem: Problem, values: np.ndarray) -> np.ndarray:
    """Each row's expected value at mean weather and the median of the draws, by (row, density).

    It is 0 throughout for scores in classes, which are not on the scale of `expected`, and so are repeated as they are.
    """
    model, observations = problem.model, problem.observations
    parameters = dict(zip(problem.stand_ins, np.median(values, axis=0), strict=True))
    curves = np.zeros((len(observations), _DENSITIES.size))
    stages = dict.fromkeys(range(len(model.stages)), _DENSITIES)
    for visit in (visit for visits in observations.visits.values() for visit in visits):
        if visit.survey.keys.breaks:
            continue
        inputs = {
            name: each[visit.patches, None] if np.ndim(each) else each
            for name, each in model.inputs(visit.year).items()
        }
        inputs |= {name: column[visit.own_rows, None] for name, column in visit.survey.records.columns.items()}
        expected = np.atleast_2d(evaluate(visit.survey.formulas[0], inputs | stages | parameters, at_mean))
        is_by_patch = visit.averaging is not None and len(expected) > 1
        curves[visit.rows] = visit.averaging @ expected if is_by_patch else expected
    # A formula may be undefined on bare ground, as a share of two stages is.
    curves[:, 0] = np.where(np.isfinite(curves[:, 0]), curves[:, 0], curves[:, 1])
    curves[~np.isfinite(curves).all(axis=1)] = 0
    return curves
