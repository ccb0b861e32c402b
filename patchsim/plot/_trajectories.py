"""An outcome year by year."""

import xarray as xr
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from patchsim.errors import ScenarioError, suggest
from patchsim.plot import _style
from patchsim.results.compare import compare_quietly
from patchsim.results.outcomes import Names, Years, define, one_run

_BANDS = {"spread": "central {} of replicates", "mean": "{} confidence interval of the mean", "none": ""}


def trajectories(
    result: xr.Dataset,
    outcome: str | None = None,
    *,
    zone: Names = None,
    stage: Names = None,
    control: Names = None,
    years: Years = None,
    strategy: Names = None,
    band: str = "spread",
    confidence: float = 0.95,
    log: bool = False,
    ax: Axes | None = None,
) -> Axes:
    """Draw each strategy's mean outcome against the year.

    `outcome` and the selectors are those of `patchsim.outcome`. The `band` is "spread" (the central `confidence` share
    of replicates), "mean" (the confidence interval of the mean) or "none". `log` makes the vertical axis logarithmic.
    """
    if band not in _BANDS:
        raise ScenarioError(f"There is no band '{band}'. {suggest(band, _BANDS)}")
    run = one_run(result, strategy)
    definition = define(run, outcome, zone=zone, stage=stage)
    if definition.yearly_variable != definition.variable:
        outcome, zone = definition.yearly_variable, definition.zone
    table = compare_quietly(
        run, outcome, confidence=confidence, zone=zone, stage=stage, control=control, years=years, over="each"
    )
    if log and not (table["mean"] > 0).any():
        raise ScenarioError("The outcome is never above 0, so it has no logarithm. Use a linear scale.")
    banded = band != "none" and bool((table["replicates"] > 1).any())

    ax = _style.line_axes(ax)
    lines = []
    for each in table["strategy"].values:
        series, style = table.sel(strategy=each), _style.line_style(result, each)
        lines += ax.plot(series["year"], series["mean"], marker="o" if series.sizes["year"] == 1 else "", **style)
        if banded:
            low, high = series[f"{band}_low"], series[f"{band}_high"]
            ax.fill_between(series["year"], low, high, color=style["color"], **_style.BAND)
    if log:
        ax.set_yscale("log")
    elif not (table["mean"] < 0).any():
        ax.set_ylim(bottom=0, auto=None)
    ax.margins(x=0)
    ax.xaxis.set_major_locator(MaxNLocator(integer=True, steps=[1, 2, 5, 10], min_n_ticks=1))
    ax.set(xlabel="Year", ylabel=_style.quantity(table))
    _style.legend(ax, lines, f"Mean, and {_BANDS[band].format(f'{100 * confidence:g}%')}" if banded else None)
    return ax
