"""An outcome year by year."""

import xarray as xr
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from patchsim.errors import ScenarioError, suggest
from patchsim.plot import _style
from patchsim.results.display import shown
from patchsim.results.lines import differences, hides_differences, mean_and_band, needs_logarithm
from patchsim.results.outcomes import define
from patchsim.results.selection import Names, Years, calendar_shift, one_run

_BANDS = {"spread": "central {} of replicates", "mean": "{} confidence interval of the mean", "none": ""}


@_style.finished
def trajectories(
    result: xr.Dataset,
    outcome: str | None = None,
    *,
    zone: Names = None,
    stage: Names = None,
    control: Names = None,
    years: Years = None,
    strategy: Names = None,
    reference: str | None = None,
    band: str = "spread",
    confidence: float = 0.95,
    log: bool | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw each strategy's mean outcome against the year.

    If the figure would hide the differences between strategies, they get a panel of their own below it. That does not
    happen with `ax`, `reference` or a logarithmic axis.

    Args:
        result: The result of `patchsim.simulate` or `patchsim.forecast`, or one point of a sweep.
        outcome: The name of an outcome or variable, with the same default as in `patchsim.outcome`. A net present value
            is drawn as the yearly gross margin.
        zone: As for `patchsim.outcome`.
        stage: As for `patchsim.outcome`.
        control: As for `patchsim.outcome`.
        years: The `(first, last)` years to draw. By default they are those of the outcome, or else all.
        strategy: A strategy's name or a list of them, by default all.
        reference: A strategy's name. If you give one, the other strategies' paired differences from it are drawn.
        band: What is shaded. `"spread"` is the central `confidence` share of the replicates, `"mean"` is the confidence
            interval of the mean, and `"none"` is nothing.
        confidence: The level of the band, between 0 and 1.
        log: Whether the vertical axis is logarithmic. By default it is so only if a linear one would flatten most of
            the means, and you gave no `ax` or `reference`.
        ax: The matplotlib axes to draw on. By default a new figure is made.

    Returns:
        The matplotlib axes, or the upper ones if there are two.

    Example:
        >>> result = patchsim.simulate("thistle-invasion")
        >>> ax = patchsim.plot.trajectories(result, "density", zone="field", stage="shoots")
        >>> ax.figure.savefig("shoots.png")
    """
    if band not in _BANDS:
        raise ScenarioError(f"There is no band '{band}'. {suggest(band, _BANDS)}")
    if log and reference is not None:
        raise ScenarioError("Differences can be 0 or less, so they have no logarithm. Leave out log or the reference.")
    names = one_run(result, strategy)["strategy"].values.tolist()
    run = one_run(result, list(dict.fromkeys(names if reference is None else [*names, reference])))
    definition = define(run, outcome, zone=zone, stage=stage)
    if definition.yearly_variable != definition.variable:
        outcome, zone = definition.yearly_variable, definition.zone
    values = shown(run, define(run, outcome, zone=zone, stage=stage, control=control, years=years, over="each"))

    drawn, label = values, _style.quantity(values, 44)
    if reference is not None:
        drawn = differences(run, values, reference)
        label += "\n" + _style.plain(drawn.attrs["long_name"], 44)
    series = mean_and_band(run, drawn, band, confidence)
    if log and not (series[0] > 0).any():
        raise ScenarioError("The outcome is never above 0, so it has no logarithm. Use a linear scale.")
    banded = band != "none" and bool((series[1] < series[2]).any())

    lower = None
    if ax is None and reference is None:
        log = needs_logarithm(*series) if log is None else log
        if not log and hides_differences(*series):
            ax, lower = _style.new_figure(6.4 + _style.legend_width(len(names)), 7).subplots(2, sharex=True)
            paired = differences(run, values, names[0])
            _draw(_style.line_axes(lower), result, mean_and_band(run, paired, band, confidence), banded)
            lower.axhline(0, color="0.5", linewidth=0.8, zorder=0)
            lower.set_ylabel(_style.quantity(paired, 36))
            label = _style.quantity(values, 36)
    ax = _style.line_axes(ax, len(names))
    lines = _draw(ax, result, series, banded)
    ax.xaxis.label.set_visible(lower is None)
    if log:
        ax.set_yscale("log")
        label += "\n(logarithmic scale)"
    elif reference is not None:
        ax.axhline(0, color="0.5", linewidth=0.8, zorder=0)
    elif not (series[0] < 0).any():
        ax.update_datalim([(0, 0)], updatex=False)
        ax.autoscale_view()
        ax.set_ylim(bottom=0, auto=None)
    ax.set_ylabel(label)
    _style.legend(ax, lines, f"Mean, and {_BANDS[band].format(f'{100 * confidence:g}%')}" if banded else None)
    return ax


def _draw(ax: Axes, result: xr.Dataset, series: list[xr.DataArray], banded: bool) -> list[Line2D]:
    """A line for each strategy, from its mean and the ends of its band."""
    lines, names = [], series[0]["strategy"].values.tolist()
    years = series[0]["year"].values + calendar_shift(result)
    for index, name in enumerate(names):
        (mean, low, high), style = (each.sel(strategy=name) for each in series), _style.line_style(result, name)
        lines += ax.plot(years, mean, marker="o" if years.size == 1 else "", **style)
        if banded:
            _style.band(ax, years, low, high, style["color"], (index, len(names)))
    ax.margins(x=0.01)
    _style.year_axis(ax, result)
    return lines
