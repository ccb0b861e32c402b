"""The figures of risks and spread."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from patchsim.errors import ScenarioError
from patchsim.plot import _style
from patchsim.plot._panels import check_panels, draw_panels
from patchsim.plot.colours import SEQUENTIAL
from patchsim.results.display import titles, year_name
from patchsim.results.notable import Notable, notable
from patchsim.results.risk import risk as estimate
from patchsim.results.selection import Names, calendar_shift, check_result, select, start_year, with_dimension
from patchsim.results.spread import NO_MAP

_MOST_THRESHOLDS = 3  # on each side


@_style.finished
def risk(result: xr.Dataset, *, strategy: Names = None, figure: Figure | None = None) -> Figure:
    """Draw the risks of decline and explosion, and the course of an invasion.

    The panels are the decline and explosion curves, the chance of having reached each threshold by each year, the
    occupancy and the area invaded. Those that say nothing become a sentence. Bands are confidence intervals.

    Args:
        result: The result of `patchsim.risk`. A simulation is first given to that function, with its defaults.
        strategy: A strategy's name or a list of them, by default all.
        figure: An empty matplotlib figure to draw in. By default a new one is made.

    Returns:
        The matplotlib figure.

    Example:
        >>> result = patchsim.simulate("thistle-invasion")
        >>> figure = patchsim.plot.risk(patchsim.risk(result, zone="field", above=2))
    """
    result = _as_risks(result)
    found = notable(select(with_dimension(result, "strategy"), "strategy", strategy))
    data, (panels, remarks) = found.risks, _panels(found)
    across = 2 if len(panels) == 4 else 3
    own = figure is None
    figure, axes = _style.wrapped_panels(figure, max(len(panels), 1), across, (3.7, 3.1))
    for ax, (title, shown, name) in zip(axes, panels, strict=False):
        lines = _draw(ax, result, shown, name)
        ax.set_title(_style.plain(title, 40), fontsize="medium")
    first, last = (year_name(data, year) for year in data["year"].values[[0, -1]])
    caption = " ".join([f"{data['threshold'].attrs['long_name']}, from {first} to {last}.", *remarks])
    caption = f"{caption} {data.attrs.get('arrival', '')}".rstrip()
    caption = _style.plain(caption, int(14 * figure.bbox.width / figure.dpi))
    if panels:
        _style.legend_above(figure, lines, f"With {100 * data.attrs['confidence']:g}% confidence intervals")
        figure.supxlabel(caption, fontsize="small")
    else:
        axes[0].set_axis_off()
        axes[0].text(0.5, 0.5, caption, fontsize="small", ha="center", va="center")
    if own:  # the legend and the caption must not squeeze the panels
        figure.set_figheight(figure.get_figheight() + 0.1 * data.sizes["strategy"] + 0.15 * caption.count("\n"))
    return figure


def _as_risks(result: xr.Dataset) -> xr.Dataset:
    check_result(result)
    return result if result.attrs.get("content") == "risk" else estimate(result)


def _panels(found: Notable) -> tuple[list[tuple[str, xr.Dataset, str]], list[str]]:
    """The title, data and variable of each panel that says something, and sentences for the rest."""
    data, panels = found.risks, []
    flat = [each for each in found.crossings if not each.varies]
    remarks = found.sentences(flat)
    if len(flat) > 2 * _MOST_THRESHOLDS:
        remarks = [f"{len(flat)} thresholds are reached never or always, and are not drawn."]
    for side, curve, verb in (("below", "decline", "Falls"), ("above", "explosion", "Rises")):
        if curve in found.telling:
            panels.append((f"{verb} to this level in some year", _changing(data, curve), curve))
        varied = [each for each in found.crossings if each.side == side and each.varies]
        nearest = (varied[::-1] if side == "below" else varied)[:_MOST_THRESHOLDS]
        panels += [(f"{each.event[0].upper()}{each.event[1:]} by this year", each.data, "chance") for each in nearest]
        if len(nearest) < len(varied):
            remarks.append(f"Of {len(varied)} thresholds {side}, the {len(nearest)} most often reached are drawn.")
    if "occupancy" in found.telling:
        panels.append(("Occupancy: any trace of any stage", data, "occupancy"))
    if "area_invaded" in found.telling:
        if np.allclose(data["area_invaded"], data["occupancy"] * data.attrs.get("area", np.nan), rtol=1e-9, atol=0):
            remarks.append("The area invaded follows the occupancy.")
        else:
            panels.append((f"Invaded: {data.attrs['invaded']}", data, "area_invaded"))
    return panels, remarks + found.constants


def _draw(ax: Axes, result: xr.Dataset, data: xr.Dataset, name: str) -> list[Line2D]:
    """One variable against its thresholds or years, with a line for each strategy."""
    lines, by_year = [], "year" in data[name].dims
    along = data["year"].values + calendar_shift(result) if by_year else data["threshold"].values
    step = {"decline": "post", "explosion": "pre", "chance": "post"}.get(name)
    for index, each in enumerate(data["strategy"].values.tolist()):
        one, style = data.sel(strategy=each), _style.line_style(result, each)
        marker, drawing = "o" if along.size == 1 else "", f"steps-{step}" if step else "default"
        lines += ax.plot(along, one[name], marker=marker, drawstyle=drawing, **style)
        turn = (index, data.sizes["strategy"])
        _style.band(ax, along, one[f"{name}_low"], one[f"{name}_high"], style["color"], turn, step)
    top = max(float(data[name + end].fillna(0).max()) for end in ("", "_high"))
    top = top if name == "area_invaded" or 0 < top < 0.5 else 1  # small chances must not lie flat
    label = {"occupancy": "Share of patches", "area_invaded": "Area [m²]"}.get(name, "Chance")
    ax.set(ylabel=label, ylim=(-0.02 * top, 1.02 * top))
    if by_year:
        _style.year_axis(ax, result)
    else:
        _scale(ax, along)
        scale = "" if ax.get_xscale() == "linear" else "\n(logarithmic scale)"
        ax.set_xlabel(_style.quantity(data["threshold"], 40) + scale)
    return lines


def _changing(data: xr.Dataset, name: str) -> xr.Dataset:
    """Keep the thresholds over which some curve moves. The flat stretch beyond would squeeze them into a corner."""
    moves = np.flatnonzero((abs(data[name].diff("threshold")) > 0).any("strategy").values)
    if moves.size < 10:
        return data
    # A decline curve steps at the upper of two thresholds, and an explosion curve at the lower.
    shift = int(name == "decline")
    first = 0 if shift and (data[name].isel(threshold=0) > 0).any() else moves[0] + shift
    return data.isel(threshold=slice(first, moves[-1] + shift + 1))


def _scale(ax: Axes, thresholds: np.ndarray) -> None:
    """Make the axis logarithmic if the thresholds span over two powers of ten, keeping a linear stretch for 0."""
    positive = thresholds[thresholds > 0]
    if positive.size and positive[-1] > 100 * positive[0]:
        if positive.size == thresholds.size:
            ax.set_xscale("log")
        else:
            linear = 10 ** np.ceil(np.log10(max(positive[0], 1e-6 * positive[-1])))
            ax.set_xscale("symlog", linthresh=linear)
            ax.set_xlim(0, positive[-1])
            ax.locator_params("x", numticks=4)


@_style.finished
def invasion(result: xr.Dataset, *, strategy: Names = None, figure: Figure | None = None) -> Figure:
    """Map the median year in which each patch is first invaded, and the share of replicates in which it ever is.

    Each strategy has a row. A patch that fewer than half of the replicates reach has no median year, and is grey.

    Args:
        result: The result of `patchsim.risk`. A simulation is first given to that function, with its defaults.
        strategy: A strategy's name or a list of them, by default all.
        figure: An empty matplotlib figure to draw in. By default a new one is made.

    Returns:
        The matplotlib figure.

    Example:
        >>> result = patchsim.simulate("thistle-invasion")
        >>> figure = patchsim.plot.invasion(patchsim.risk(result, detection=0.5))
    """
    result = _as_risks(result)
    if "first_invaded" not in result:
        raise ScenarioError(NO_MAP)
    data = select(with_dimension(result, "strategy"), "strategy", strategy)
    check_panels(2 * data.sizes["strategy"], "strategies")
    shift, end = calendar_shift(result), int(result["year"].max())
    first = start_year(result) + shift
    last = max(end + shift, first + 1)
    scales = {
        "Median year (grey: under half reach it)": ScalarMappable(Normalize(first, last), f"{SEQUENTIAL}_r"),
        "Share of replicates": ScalarMappable(Normalize(0, 1), SEQUENTIAL),
    }
    values = data[["first_invaded", "ever_invaded"]].assign(first_invaded=data["first_invaded"] + shift)
    columns = ["First invaded", f"Invaded by {year_name(result, end)}"]
    figure = draw_panels(
        values.to_dataarray("map"), "map", titles(data).values(), columns, False, figure, scales, grey_gaps=True
    )
    years = figure.axes[-2].xaxis  # of the first colour bar
    years.set_major_locator(MaxNLocator(5, integer=True, steps=[1, 2, 5, 10]))
    years.set_major_formatter("{x:.0f}")
    heading = f"Invaded: {data.attrs['mapped']}. Stored replicates: {int(data['map_replicates'].max())}."
    figure.suptitle(_style.plain(heading, 80), fontsize="medium")
    return figure
