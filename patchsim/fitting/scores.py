"""How well withheld surveys were forecast, beside two forecasts that need no model."""

import numpy as np
import xarray as xr

from patchsim.fitting.observations import Observations

FORECASTS = ("model", "last survey", "site's history")
INTERVALS = (0.5, 0.9)


def crps(ensemble: np.ndarray, seen: float) -> float:
    """The continuous ranked probability score (Gneiting and Raftery 2007): of one value, its error."""
    ordered, size = np.sort(ensemble), ensemble.size
    return float(np.abs(ordered - seen).mean() - ordered @ (2 * np.arange(size) - size + 1) / size**2)


def score(observations: Observations, predicted: np.ndarray) -> xr.Dataset:
    """`predicted` is by (draw, row). A place with no fitted survey has the history of all places."""
    names, scores, covered = [], [], []
    ends = [[(1 - level) / 2 for level in INTERVALS], [(1 + level) / 2 for level in INTERVALS]]
    for index, survey in enumerate(observations.surveys):
        own = observations.survey == index
        fitted, by_row, inside = np.flatnonzero(own & ~observations.withheld), [], []
        for row in np.flatnonzero(own & observations.withheld):
            same, seen = fitted[observations.place[fitted] == observations.place[row]], observations.seen[row]
            history = same if same.size else fitted
            latest = history[observations.year[history] == observations.year[history].max(initial=0)]
            ensembles = (
                predicted[~np.isnan(predicted[:, row]), row],
                *(observations.seen[each] for each in (latest, history)),
            )
            ensembles = tuple(each if each.size else np.array([np.nan]) for each in ensembles)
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
