"""A fit's surveys beside what the model predicts of them."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from patchsim.errors import ScenarioError
from patchsim.plot import _style
from patchsim.plot._panels import MOST_PANELS, draw_panels
from patchsim.plot.colours import COLOURS
from patchsim.results.fits import check_fit, forecast_from, survey_names, survey_years
from patchsim.results.selection import as_list

_MOST_PLACES = 6


@_style.finished
def surveys(fitted: xr.Dataset, *, survey: str | None = None, figure: Figure | None = None) -> Figure:
    """Draw a fit's observations and their predictions, year by year.

    Each place has a panel. Where a survey has over six, patches are pooled by zone, or else all together. In a year
    with several rows, the lines are their means and the band is the mean of their 90% intervals. It is the range for
    one observation, not for the mean.

    Args:
        fitted: The result of `patchsim.fit`.
        survey: The name of one survey. By default all are drawn.
        figure: An empty matplotlib figure to draw in. By default a new one is made.

    Returns:
        The matplotlib figure.

    Example:
        >>> fitted = patchsim.fit("thistle-survey", draws=100)
        >>> figure = patchsim.plot.surveys(fitted, survey="quadrats")
    """
    rows = _rows(fitted, survey)
    groups = [group for name, own in rows.groupby("survey", sort=False) for group in _by_place(str(name), own)]
    figure, panels = _style.wrapped_panels(figure, len(groups), 2, (4.0, 2.7))
    for ax, (title, own) in zip(panels, groups, strict=True):
        _draw_years(ax, own)
        ax.set_title(_style.plain(title, 44), fontsize="medium")
    keys = {label: key for ax in panels for key, label in zip(*ax.get_legend_handles_labels(), strict=True)}
    layout: dict[str, Any] = {"ncols": 3 if len(groups) > 1 else 2, "frameon": False, "fontsize": "small"}
    figure.legend(keys.values(), keys.keys(), loc="outside upper center", **layout)
    if rows["withheld"].any():
        figure.supxlabel(_style.plain(forecast_from(fitted), 70), fontsize="small")
    return figure


@_style.finished
def survey_maps(
    fitted: xr.Dataset,
    *,
    survey: str | None = None,
    year: int | Sequence[int] | None = None,
    log: bool = False,
    figure: Figure | None = None,
) -> Figure:
    """Map a survey's observations above their mean predictions, with a column for each year.

    Several rows in one patch and year are averaged. Patches that were not surveyed are grey.

    Args:
        fitted: The result of `patchsim.fit`.
        survey: The name of a survey. By default it is the first that was made in single patches.
        year: A surveyed year or a list of them, by the calendar if the scenario has one. By default there are up to
            five, evenly spread.
        log: Whether the colour scale is logarithmic. Zeros are then grey too.
        figure: An empty matplotlib figure to draw in. By default a new one is made.

    Returns:
        The matplotlib figure.

    Example:
        >>> fitted = patchsim.fit("thistle-survey", draws=100)
        >>> figure = patchsim.plot.survey_maps(fitted, year=[2015, 2024])
    """
    rows, mapped = _rows(fitted, survey), survey_names(fitted, in_patches=True)
    if mapped and not survey:
        survey = mapped[0]
    if survey not in mapped:
        raise ScenarioError(
            "A map needs a survey of single patches, in a landscape of several with positions. Draw it as `surveys`."
        )
    rows = rows[(rows["survey"] == survey) & (rows["patch"] > 0)]
    known = np.unique(rows["year"])
    spread = known[np.unique(np.linspace(0, known.size - 1, 5).round().astype(int))].tolist()
    years = spread if year is None else list(dict.fromkeys(as_list(year)))
    missing = [each for each in years if each not in known]
    if missing:
        surveyed = ", ".join(map(str, known))
        raise ScenarioError(f"{survey} has no patches in year {missing[0]}. Its years are {surveyed}.")
    if not 0 < 2 * len(years) <= MOST_PANELS:
        raise ScenarioError(f"That is {2 * len(years)} maps; a figure holds 2 to {MOST_PANELS}. Choose other years.")
    means = rows.groupby(["year", "patch"])[["Observed", "Predicted"]].mean().to_xarray().to_dataarray("strategy")
    values = means.reindex(year=years, patch=fitted["patch"].values).assign_coords(fitted["patch"].coords)
    values.attrs = {"long_name": survey} | {key: fitted.attrs[key] for key in ("grid",) if key in fitted.attrs}
    withheld = set(rows["year"][rows["withheld"]])
    prefix = "" if "calendar_year" in fitted.coords else "Year "
    titles = [f"{prefix}{each}, withheld" if each in withheld else f"{prefix}{each}" for each in years]
    return draw_panels(values, "year", values["strategy"].values, titles, log, figure, grey_gaps=True)


def _rows(fitted: xr.Dataset, survey: str | None) -> pd.DataFrame:
    check_fit(fitted, survey)
    patch = fitted["in_patch"].values
    rows = pd.DataFrame({name: fitted[name].values for name in ("survey", "place", "withheld")}).assign(
        year=survey_years(fitted),
        patch=patch,
        zone=fitted["patch_zone"].values[patch - 1],
        Observed=fitted["observed"].values,
        Predicted=fitted["predicted_mean"].values,
        low=fitted["predicted"].sel(quantile=0.05).values,
        high=fitted["predicted"].sel(quantile=0.95).values,
    )
    rows["last_fitted"] = rows["year"][~rows["withheld"]].max()
    return rows if survey is None else rows[rows["survey"] == survey]


def _by_place(survey: str, rows: pd.DataFrame) -> Iterator[tuple[str, pd.DataFrame]]:
    """A survey's rows under the finest labels that are few enough. Patches are never pooled with means over many."""
    single = rows["patch"] > 0
    by_zone = rows["place"].where(~single, "patches in zone " + rows["zone"].astype(str))
    pooled = pd.Series(np.where(single, "all patches", "means over zones"), rows.index)
    choices = (rows["place"], by_zone, by_zone.where(~single, pooled), pooled)
    labels = next(each for each in choices if each.nunique() <= _MOST_PLACES)
    return ((f"{survey}: {label}", own) for label, own in rows.groupby(labels, sort=False))


def _draw_years(ax: Axes, rows: pd.DataFrame) -> None:
    means = rows.groupby("year")[["Observed", "Predicted", "low", "high"]].mean()
    years, pooled = means.index.to_numpy(), len(rows) > len(means)
    interval: dict[str, Any] = {"color": COLOURS[0], "alpha": 0.2, "label": "90% interval of one observation"}
    if years.size > 1:
        ax.fill_between(years, means["low"], means["high"], linewidth=0, **interval)
    else:
        ax.vlines(years, means["low"], means["high"], linewidth=12, **interval)
    marker = "_" if years.size == 1 else ""
    ax.plot(years, means["Predicted"], color=COLOURS[0], marker=marker, ms=12, label="Predicted mean")
    if pooled:  # side by side within their year, so that equal counts do not hide one another
        within = rows.groupby("year")["year"]
        across = rows["year"] + 0.5 * ((within.cumcount() + 0.5) / within.transform("size") - 0.5)
        dots: dict[str, Any] = {"alpha": 0.45, "linewidths": 0, "rasterized": len(rows) > 5000}
        ax.scatter(across, rows["Observed"], 5, "0.35", label="One of several observations", **dots)
    ax.plot(years, means["Observed"], "o", color=COLOURS[1], ms=4, label="Observed, or the year's mean")
    if rows["withheld"].any():
        ax.axvline(rows["last_fitted"].iloc[0] + 0.5, color="0.3", linestyle=":", label="Withheld from here on")
    if years.size == 1:
        ax.set_xlim(min(ax.get_xlim()[0], years[0] - 1), years[0] + 1)
    _style.year_axis(ax)
    ax.set_ylabel("Value in the survey")
