"""A fit's numbers in words, for the terminal and the report alike."""

import math

import numpy as np
import xarray as xr

from patchsim.numerals import counted, formatter, listed, number, percent, plural
from patchsim.reporting.plain import bullets, lines, paragraphs, wrapped
from patchsim.reporting.tables import Cell, DisplayTable, as_text
from patchsim.results.display import counts_individuals
from patchsim.results.fits import densities, forecast_from, priors, survey_names, survey_years, year_shift

_ESTIMATES = "Estimates are medians. Intervals hold the central 90% of the draws."
_SCORES = "CRPS is the mean error of a forecast, in the survey's units: lower is better."
_FAR_OUT = 2  # times


def fit_text(fitted: xr.Dataset) -> str:
    parts = [lines(fitted.attrs.get("title", ""), facts(fitted))]
    if fitted.sizes["parameter"]:
        parts.append(as_text(estimates(fitted)))
    parts.append(lines(*method(fitted)))
    if "crps" in fitted:
        sentences = map(wrapped, [*verdicts(fitted), *scoring(fitted)])
        parts.append(lines("The withheld years:", as_text(scores(fitted)), *sentences))
    parts.append(surveys_text(reading(fitted)))
    return paragraphs(*parts, bullets(fitted.attrs["notes"], "Before you rely on it:"))


def surveys_text(account: list[str]) -> str:
    """How the surveys were read, for `fit` and `check`."""
    return lines("Surveys:", *(wrapped(f"  {line}") for line in account))


def facts(fitted: xr.Dataset) -> str:
    """What was fitted and what was withheld."""
    years, withheld, parts = survey_years(fitted), fitted["withheld"].values, []
    for rows, verb in ((~withheld, "fitted"), (withheld, "withheld")):
        if rows.any():
            first, last = years[rows].min(), years[rows].max()
            period = f"year {last}" if first == last else f"years {first} to {last}"
            parts.append(f"{counted(int(rows.sum()), 'observation')} {verb} ({period})")
    seed = [f"seed {fitted.attrs['seed']}"] if "seed" in fitted.attrs else []
    return ", ".join([*parts, counted(fitted.sizes["draw"], "draw"), *seed])


def median_and_interval(values: np.ndarray) -> tuple[str, str]:
    """Each number has its own digits, because an interval may span several powers of ten."""
    # Hazen's rule gives back a prior's own quantiles from its evenly spaced draws.
    low, middle, high = np.quantile(values, [0.05, 0.5, 0.95], method="hazen")
    ends = [formatter(each, min(high - low, abs(each)) / 2)(each) for each in (middle, low, high)]
    return ends[0], f"{ends[1]} to {ends[2]}"


def estimates(fitted: xr.Dataset) -> DisplayTable:
    rows: list[list[Cell]] = []
    for name in priors(fitted):
        posterior, prior = (fitted[each].sel(parameter=name).values for each in ("value", "prior"))
        rows.append([name, median_and_interval(posterior), median_and_interval(prior)])
    return DisplayTable(["Parameter", "Estimate", "Prior"], rows, notes=[_ESTIMATES], interval="90% interval")


def abundances(fitted: xr.Dataset) -> DisplayTable:
    """Each stage in the whole landscape, at the end of the last fitted year."""
    is_total, area = counts_individuals(fitted), fitted["area"].values
    weights = area if is_total else area / area.sum()
    state = densities(fitted)
    rows: list[list[Cell]] = [
        [stage, median_and_interval(state.sel(stage=stage).values @ weights)]
        for stage in state["stage"].values.tolist()
    ]
    header = ["Stage", "Individuals in all patches" if is_total else "Per m², over all patches"]
    return DisplayTable(header, rows, notes=[_ESTIMATES], interval="90% interval")


def method(fitted: xr.Dataset) -> list[str]:
    """Sentences on how the draws were made, and on the evidence."""
    uncertain, evidence = fitted.sizes["parameter"] > 0, float(fitted.attrs["log_evidence"])
    sentences = [] if uncertain else ["No parameter is uncertain, so the fit finds only the field's state."]
    sentences.append(f"Method: {fitted.attrs['method']}.")
    sentences.append(
        "It is exact, but for sampling error." if fitted.attrs["exact"] else "It is approximate, not exact."
    )
    if not math.isnan(evidence):
        sentences.append(f"Log {'evidence' if uncertain else 'likelihood'}: {evidence:,.2f}.")
    return sentences


def scores(fitted: xr.Dataset) -> DisplayTable:
    """Three rows for each survey with withheld years."""
    levels = fitted["interval"].values
    header = ["Survey", "Forecast", "CRPS", *(f"In its {level:.0%} interval" for level in levels)]
    rows = []
    for survey in fitted["scored"].values.tolist():
        for forecast in fitted["forecast"].values.tolist():
            one = fitted[["crps", "coverage"]].sel(scored=survey, forecast=forecast)
            error = float(one["crps"])
            shares = [percent(math.nan if math.isnan(error) else share) for share in one["coverage"].values]
            rows.append([survey, forecast, formatter(error, 0)(error), *shares])
    return DisplayTable(header, rows, notes=[_SCORES], labels=2)


def scoring(fitted: xr.Dataset) -> list[str]:
    """What was forecast from what, and where the comparison with the naive forecasts falls short."""
    sentences = [f"{forecast_from(fitted)} The naive forecasts use the same years."]
    if "crps_by_year" not in fitted:
        return sentences
    years = fitted["scored_year"].values
    is_early = years - fitted.attrs.get("ahead", 0) < fitted.attrs["last_year"]
    if is_early.any():
        sentences.append(
            f"For {_years(fitted, years[is_early])}, the parameters were fitted to later surveys than those, which "
            "favours the model."
        )
    for survey in fitted["scored"].values.tolist():
        model, naive, _ = fitted["crps_by_year"].sel(scored=survey).notnull().transpose("forecast", ...).values
        if (model & ~naive).any():
            outcome = "All three scores leave those rows out." if naive.any() else "Only the model is scored."
            sentences.append(
                f"The survey {survey} began too late for a naive forecast of {_years(fitted, years[model & ~naive])}. "
                + outcome
            )
    return sentences


def _years(fitted: xr.Dataset, years: np.ndarray) -> str:
    named = listed(years + year_shift(fitted))
    return named if "calendar_year" in fitted.coords else f"{plural('year', years.size)} {named}"


def verdicts(fitted: xr.Dataset) -> list[str]:
    """For each scored survey, whether the model did better than the forecasts that need none, and at what level."""
    sentences = []
    for survey in (name for name in survey_names(fitted) if name in fitted["scored"].values):
        model, *naive = fitted["crps"].sel(scored=survey).values
        if not np.isnan([model, *naive]).any():
            beaten = ("neither naive forecast", "only one naive forecast", "both naive forecasts")
            sentences.append(f"On {survey}, the model beats {beaten[int((model < np.array(naive)).sum())]}.")
        sentences += _level(fitted, survey)
    return sentences


def _level(fitted: xr.Dataset, survey: str) -> list[str]:
    """A wide forecast can score well though its mean, on which any economics rests, is far out."""
    rows = (fitted["survey"].values == survey) & fitted["withheld"].values
    predicted, observed = (float(fitted[name].values[rows].mean()) for name in ("predicted_mean", "observed"))
    if math.isnan(predicted):
        return []
    line = f"The withheld rows of {survey} have a predicted mean of {number(predicted)}"
    line += f" and an observed mean of {number(observed)}."
    low, high = sorted((predicted, observed))
    is_far_out = low >= 0 and high > _FAR_OUT * low
    return [f"{line} Whatever its score, do not rely on the means of its forecasts." if is_far_out else line]


def reading(fitted: xr.Dataset) -> list[str]:
    """How each survey's sheet was read. A line with details is indented. Fits of version 1.1 did not record it."""
    return fitted.attrs.get("reading", "").splitlines()
