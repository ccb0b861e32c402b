"""Which parameters drive an outcome."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from patchsim.errors import ScenarioError, suggest
from patchsim.plot import _style
from patchsim.plot.colours import COLOURS
from patchsim.results.display import shown_samples, titles
from patchsim.results.selection import Names, check_result, select, with_dimension

_SHOWN = ("prcc", "sensitivity_index", "outcome")
_MARKERS = "osD^v"


@_style.finished
def sample(
    result: xr.Dataset, show: str = "prcc", *, strategy: Names = None, zone: Names = None, ax: Axes | None = None
) -> Axes:
    """Draw how much each uncertain parameter matters, or how much the outcome varies.

    Args:
        result: The result of `patchsim.sample`. If it kept the years with `over="each"`, each parameter gets a line
            through them.
        show: `"prcc"` draws the partial rank correlations with their intervals, and `"sensitivity_index"` draws that
            index. `"outcome"` draws the outcome's distribution over the samples, for one year only.
        strategy: A strategy's name or a list of them, by default all. Year by year only one is drawn, by default the
            first.
        zone: A zone's name or a list of them, if the result is divided by zone. By default all are drawn.
        ax: The matplotlib axes to draw on. By default a new figure is made.

    Returns:
        The matplotlib axes.

    Example:
        >>> ranges = {"plant_growth": {"low": 1, "high": 3}, "seed_set": {"low": 0.05, "high": 0.2}}
        >>> scenario = patchsim.load("thistle-invasion").replace({"uncertainty": ranges})
        >>> ax = patchsim.plot.sample(patchsim.sample(scenario, 100), strategy="patch_control")
    """
    check_result(result)
    if result.attrs.get("content") != "sample":
        raise ScenarioError("This figure needs a result of patchsim.sample, or of `patchsim sample SCENARIO -o FILE`.")
    if show not in _SHOWN:
        raise ScenarioError(f"A sample has no figure of '{show}'. {suggest(show, _SHOWN)}")
    select(result["outcome"], "zone", zone)  # so that a complaint names the outcome
    chosen = select(select(with_dimension(shown_samples(result), "strategy"), "strategy", strategy), "zone", zone)
    cases = {title: chosen.sel(strategy=name) for name, title in titles(chosen).items()}
    if "zone" in chosen.dims:
        zones = chosen["zone"].values
        prefix = {name: f"{name}, " if len(cases) > 1 else "" for name in cases}
        cases = {f"{prefix[name]}{each}": case.sel(zone=each) for name, case in cases.items() for each in zones}

    if "year" in chosen.dims:
        if show == "outcome":
            raise ScenarioError("The distribution is drawn for one year. Choose it first, as in result.sel(year=5).")
        if strategy is not None and len(cases) > 1:
            raise ScenarioError("Year by year, the figure shows one strategy. Name only one.")
        name, case = next(iter(cases.items()))
        return _by_year(case, show, name if result["strategy"].size > 1 else None, ax)
    return _distribution(cases, ax) if show == "outcome" else _ranking(cases, show, ax)


def _axis_label(case: xr.Dataset, show: str) -> str:
    return f"PRCC, with {100 * case.attrs['confidence']:g}% interval" if show == "prcc" else "Sensitivity index"


def _strongest_first(values: np.ndarray) -> np.ndarray:
    """The order of the rows of (parameter, case or year), by their largest absolute value."""
    return np.argsort(-np.nan_to_num(np.abs(values)).max(axis=1), kind="stable")


def _ranking(cases: dict[str, xr.Dataset], show: str, ax: Axes | None) -> Axes:
    """A row for each parameter, with a marker for each case: a strategy, or a strategy in one zone."""
    first = next(iter(cases.values()))
    order = _strongest_first(np.column_stack([case[show].values for case in cases.values()]))
    height = min(1.3 + len(order) * (0.16 + 0.08 * len(cases)), 30)
    width = 8.4 if len(cases) > 1 else 6.4  # with room for a legend
    ax = _style.line_axes(ax or _style.new_figure(width, max(height, 2.4)).add_subplot())
    lines = []
    for index, (name, case) in enumerate(cases.items()):
        rows = np.arange(len(order)) + 0.7 * ((index + 0.5) / len(cases) - 0.5)
        values, colour = case[show].values[order], COLOURS[index % len(COLOURS)]
        if show == "prcc":
            ax.hlines(rows, case["prcc_low"].values[order], case["prcc_high"].values[order], colour)
        marker = _MARKERS[index % len(_MARKERS)]
        lines += ax.plot(values, rows, marker, color=colour, markersize=4, label=_style.plain(name, 30), clip_on=False)
        for row in rows[np.isnan(values)]:
            ax.text(0.02, row, "undefined", color=colour, fontsize="x-small", va="center")
    ax.axvline(0, color="0.4", linewidth=0.8, zorder=1)
    ax.xaxis.set_major_locator(MaxNLocator(4, steps=[1, 2.5, 5]))
    ax.grid(axis="y", color="0.92")
    ax.set_yticks(range(len(order)), [_style.plain(name, 30) for name in first["parameter"].values[order]])
    ax.set(xlim=(-1 if show == "prcc" else 0, 1), ylim=(len(order) - 0.5, -0.5), axisbelow=True)
    ax.set(xlabel=_axis_label(first, show), title=_style.quantity(first["outcome"]))
    if len(cases) > 1:
        _style.legend(ax, lines, None, beside=True)
    return ax


def _by_year(case: xr.Dataset, show: str, strategy: str | None, ax: Axes | None) -> Axes:
    """A line for each parameter, showing how its influence changes over the years."""
    ax = _style.line_axes(ax, case.sizes["parameter"])
    years, lines = case.coords.get("calendar_year", case["year"]).values, []
    for rank, index in enumerate(_strongest_first(case[show].transpose("parameter", "year").values)):
        one = case.isel(parameter=index)
        style = _style.nth_style(rank, _style.plain(one["parameter"].item(), 30))
        lines += ax.plot(years, one[show].values, marker=".", **style)
        if show == "prcc":
            _style.band(ax, years, one["prcc_low"], one["prcc_high"], style["color"], (rank, case.sizes["parameter"]))
    ax.axhline(0, color="0.4", linewidth=0.8, zorder=1)
    _style.year_axis(ax)
    ax.set(ylabel=_axis_label(case, show), ylim=(-1.03 if show == "prcc" else -0.03, 1.03))
    ax.set_title(_style.quantity(case["outcome"]) + (f"\n{_style.plain(strategy)}" if strategy else ""))
    _style.legend(ax, lines, None, beside=True)
    return ax


def _distribution(cases: dict[str, xr.Dataset], ax: Axes | None) -> Axes:
    """The cumulative distribution of the outcome over the samples, with a line for each case."""
    ax = _style.line_axes(ax, len(cases))
    lines = []
    for index, (name, case) in enumerate(cases.items()):
        values = np.sort(case["outcome"].values)
        shares = np.arange(1, values.size + 1) / values.size
        lines += ax.step(values, shares, where="post", **_style.nth_style(index, _style.plain(name)))
    ax.set(xlabel=_style.quantity(case["outcome"]), ylabel="Share of samples at or below", ylim=(0, 1.02))
    if len(cases) > 1:
        _style.legend(ax, lines, None)
    return ax
