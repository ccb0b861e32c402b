"""How well withheld surveys were forecast, beside two forecasts that need no model."""

import numpy as np
import xarray as xr

from patchsim.fitting.following import cut_offs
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


def score(problem: Problem, values: np.ndarray, predicted: np.ndarray, ahead: int | None) -> xr.Dataset:
    """`values` are the fitted draws, and `predicted` is by (draw, row).

    A year that no survey precedes by `ahead` years has no naive forecast. It is then left out of the model's overall
    scores too, so that all three are of the same rows, unless that would leave none.
    """
    observations, naive = problem.observations, NaiveForecasts(problem, values)
    rows, until = np.flatnonzero(observations.withheld), cut_offs(observations, ahead)
    by_row = np.empty((rows.size, len(FORECASTS), 1 + len(INTERVALS)))
    for index, row in enumerate(rows.tolist()):
        model = predicted[~np.isnan(predicted[:, row]), row]
        by_row[index] = [_marks(each, observations.seen[row]) for each in (model, *naive.of(row, until[row]))]
    has_naive = ~np.isnan(by_row[:, -1, 0])
    survey, year = observations.survey[rows], observations.year[rows]
    surveys, years = np.unique(survey), np.unique(year)
    overall = np.empty((surveys.size, *by_row.shape[1:]))
    yearly = np.full((surveys.size, years.size, *by_row.shape[1:]), np.nan)
    for index, own in enumerate(survey == surveys[:, None]):
        compared = own & has_naive
        overall[index] = by_row[compared if compared.any() else own].mean(axis=0)
        for each in np.unique(year[own]):
            yearly[index, years == each] = by_row[own & (year == each)].mean(axis=0)

    error = {"long_name": "Mean CRPS on the withheld years, in the survey's units"}
    inside = {"long_name": "Share inside the interval", "units": "1"}
    variables = {
        "crps": (("scored", "forecast"), overall[..., 0], error),
        "coverage": (("scored", "forecast", "interval"), overall[..., 1:], inside),
        "crps_by_year": (("scored", "scored_year", "forecast"), yearly[..., 0], error),
        "coverage_by_year": (("scored", "scored_year", "forecast", "interval"), yearly[..., 1:], inside),
    }
    names = [observations.surveys[index].name for index in surveys]
    labels = {"scored": names, "scored_year": years, "forecast": list(FORECASTS), "interval": list(INTERVALS)}
    return xr.Dataset(variables, labels)


def _marks(ensemble: np.ndarray, seen: float) -> list[float]:
    """The CRPS, and then whether each interval holds what was seen. All are NaN if there is no forecast."""
    if not ensemble.size:
        return [np.nan] * (1 + len(INTERVALS))
    ends = [[(1 - level) / 2 for level in INTERVALS], [(1 + level) / 2 for level in INTERVALS]]
    low, high = np.quantile(ensemble, ends, method="inverted_cdf")
    return [crps(ensemble, seen), *((low <= seen) & (seen <= high))]
