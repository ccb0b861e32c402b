"""How well withheld surveys were forecast, beside two forecasts that need no model."""

import numpy as np
import xarray as xr

from patchsim.fitting.naive import NaiveForecasts
from patchsim.fitting.problem import Problem

FORECASTS = ("model", "last survey", "site's history")
INTERVALS = (0.5, 0.9)


def crps(ensemble: np.ndarray, seen: float) -> float:
    """The continuous ranked probability score: of one value, its error.

    For forecasts X and X' from the ensemble, it is E|X - seen| - E|X - X'| / 2 (Gneiting and Raftery 2007).
    """
    ordered, size = np.sort(ensemble), ensemble.size
    # In order, each value is above so many more of the others than it is below.
    above_less_below = 2 * np.arange(size) - (size - 1)
    return float(np.abs(ordered - seen).mean() - ordered @ above_less_below / size**2)


def score(problem: Problem, values: np.ndarray, predicted: np.ndarray) -> xr.Dataset:
    """`values` are the fitted draws, and `predicted` is by (draw, row)."""
    observations = problem.observations
    naive = NaiveForecasts(problem, np.median(values, axis=0))
    names, scores, covered = [], [], []
    ends = [[(1 - level) / 2 for level in INTERVALS], [(1 + level) / 2 for level in INTERVALS]]
    for index, survey in enumerate(observations.surveys):
        by_row, inside = [], []
        for row in np.flatnonzero((observations.survey == index) & observations.withheld).tolist():
            seen, model = observations.seen[row], predicted[~np.isnan(predicted[:, row]), row]
            ensembles = [each if each.size else np.array([np.nan]) for each in (model, *naive.of(row))]
            by_row.append([crps(each, seen) for each in ensembles])
            limits = [np.quantile(each, ends, method="inverted_cdf") for each in ensembles]
            inside.append([(low <= seen) & (seen <= high) for low, high in limits])
        if by_row:
            names.append(survey.name)
            scores.append(np.mean(by_row, axis=0))
            covered.append(np.mean(inside, axis=0))
    variables = {
        "crps": (
            ("scored", "forecast"),
            scores,
            {"long_name": "Mean CRPS on the withheld years, in the survey's units"},
        ),
        "coverage": (
            ("scored", "forecast", "interval"),
            covered,
            {"long_name": "Share inside the interval", "units": "1"},
        ),
    }
    return xr.Dataset(variables, {"scored": names, "forecast": list(FORECASTS), "interval": list(INTERVALS)})
