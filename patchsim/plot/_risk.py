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
from patchsim.plot._maps import MOST_PANELS, draw_panels
from patchsim.plot.colours import SEQUENTIAL
from patchsim.results.outcomes import Names, check_result, select, start_year, with_dimension
from patchsim.results.risk import risk as estimate
from patchsim.results.spread import NO_MAP


def risk(result: xr.Dataset, *, strategy: Names = None, figure: Figure | None = None) -> Figure:
    """Draw the result of `patchsim.risk`, or of a simulation with that function's defaults.

    The panels are the decline and explosion curves, the chances of having crossed the highest `below` and the lowest
    `above` threshold by each year, the occupancy and the area invaded. Bands are confidence intervals.
    """
    check_result(result)
    result = result if result.attrs.get("content") == "risk" else estimate(result)
    data = select(with_dimension(result, "strategy"), "strategy", strategy)
    data = data.isel({"below": -1, "above": 0}, missing_dims="ignore")
    units = "per m²" if data["threshold"].attrs["units"] == "m-2" else "individuals"
    figure = _style.new_figure(12, 7) if figure is None else figure
    grid = figure.add_gridspec(2, 3)

    def panel(row: int, column: int, name: str, title: str, label: str) -> tuple[Axes, list[Line2D]]:
        ax, lines = _style.line_axes(figure.add_subplot(grid[row, column])), []
        shown = _changing(data, name) if "threshold" in data[name].dims else data
        step = {"decline": "post", "explosion": "pre", "fallen": "post", "risen": "post"}.get(name)
        for each in data["strategy"].values.tolist():
            one, style = shown.sel(strategy=each), _style.line_style(result, each)
            along = one[one[name].dims[0]].values
            marker, drawing = "o" if along.size == 1 else "", f"steps-{step}" if step else "default"
            lines += ax.plot(along, one[name], marker=marker, drawstyle=drawing, **style)
            low, high = one[f"{name}_low"], one[f"{name}_high"]
            ax.fill_between(along, low, high, step=step, color=style["color"], **_style.BAND)  # type: ignore[arg-type]
        ax.set_title(_style.plain(title, 44), fontsize="medium")
        top = max(float(data[name].fillna(0).max()), float(data[f"{name}_high"].fillna(0).max()))
        top = (top or 1) if name == "area_invaded" else 1
        ax.set(ylabel=label, ylim=(-0.02 * top, 1.02 * top), xlabel="Year")
        if "threshold" in data[name].dims:
            ax.set_xlabel(_style.quantity(data["threshold"], 40).replace(" [individuals]", ""))
            _scale(ax, shown["threshold"].values)
        else:
            ax.xaxis.set_major_locator(MaxNLocator(6, integer=True, steps=[1, 2, 5, 10], min_n_ticks=1))
        return ax, lines

    panel(0, 0, "decline", "Falls to this level in some year", "Chance")
    panel(1, 0, "explosion", "Rises to this level in some year", "Chance")
    panel(0, 1, "fallen", f"Has fallen to {float(data['below']):g} {units}", "Chance")
    panel(1, 1, "risen", f"Has risen to {float(data['above']):g} {units}", "Chance")
    ax, lines = panel(0, 2, "occupancy", "Occupancy: any trace of any stage", "Share of patches")
    if "area_invaded" in data:
        panel(1, 2, "area_invaded", f"Invaded: {data.attrs['invaded']}", "Area [m²]")
    _style.legend(ax, lines, f"Bands: {100 * data.attrs['confidence']:g}% confidence")
    return figure


def invasion(result: xr.Dataset, *, strategy: Names = None, figure: Figure | None = None) -> Figure:
    """Map the median year in which each patch is first invaded, and the share of replicates in which it ever is.

    It takes the result of `patchsim.risk`, or a simulation with that function's defaults. Each strategy has a row.
    A patch that fewer than half of the replicates reach has no median year, and is grey.
    """
    check_result(result)
    result = result if result.attrs.get("content") == "risk" else estimate(result)
    if "first_invaded" not in result:
        raise ScenarioError(NO_MAP)
    data = select(with_dimension(result, "strategy"), "strategy", strategy)
    if (panels := 2 * data.sizes["strategy"]) > MOST_PANELS:
        raise ScenarioError(f"That is {panels} maps; a figure holds {MOST_PANELS}. Choose fewer strategies.")
    first = start_year(result)
    last = max(int(result["year"].max()), first + 1)
    scales = {
        "Median year (grey: under half reach it)": ScalarMappable(Normalize(first, last), f"{SEQUENTIAL}_r"),
        "Share of replicates": ScalarMappable(Normalize(0, 1), SEQUENTIAL),
    }
    values = data[["first_invaded", "ever_invaded"]].to_dataarray("map")
    figure = draw_panels(
        values, "map", ["First invaded", data["ever_invaded"].attrs["long_name"]], False, figure, scales, grey_gaps=True
    )
    heading = f"Invaded: {data.attrs['mapped']}. Stored replicates: {int(data['map_replicates'].max())}."
    figure.suptitle(_style.plain(heading, 80), fontsize="medium")
    return figure


def _changing(data: xr.Dataset, name: str) -> xr.Dataset:
    """Keep the thresholds over which some curve moves. The flat stretch beyond would squeeze them into a corner."""
    moves = np.flatnonzero((data[name].diff("threshold") != 0).any("strategy").values)
    if moves.size < 10:
        return data
    # A decline curve steps at the upper of two thresholds, and an explosion curve at the lower.
    shift = int(name == "decline")
    first = 0 if shift and data[name].isel(threshold=0).any() else moves[0] + shift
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
