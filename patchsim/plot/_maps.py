"""The landscape, by strategy and year."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.colors import LogNorm, Normalize
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from matplotlib.transforms import offset_copy
from mpl_toolkits.axes_grid1.anchored_artists import AnchoredSizeBar

from patchsim.errors import ScenarioError
from patchsim.landscape.landscape import Grid
from patchsim.numerals import number
from patchsim.plot import _style
from patchsim.plot.colours import SEQUENTIAL
from patchsim.results import display
from patchsim.results.cartography import most_telling, scale_bar, spaced, zone_names
from patchsim.results.gis import lattice
from patchsim.results.outcomes import (
    Definition,
    Names,
    as_list,
    one_run,
    output_of,
    select,
    start_year,
    with_dimension,
    without_padding,
)

MOST_PANELS = 100
_MOST_BORDER_SEGMENTS = 10_000  # more would hide the map
_LOG_RANGE = 1e6
_MOST_YEARS_JUDGED = 26
_PANEL, _WIDE_PANEL, _LETTER = 1.75, 3.0, 0.06  # inches


@_style.finished
def maps(
    result: xr.Dataset,
    variable: str = "density",
    *,
    year: int | Sequence[int] | None = None,
    stage: Names = None,
    control: Names = None,
    sample: int | None = None,
    strategy: Names = None,
    log: bool = False,
    figure: Figure | None = None,
) -> Figure:
    """Draw maps of the landscape, with a row for each strategy and a column for each year.

    All panels share one colour scale.

    Args:
        result: The result of `patchsim.simulate` or `patchsim.forecast`, or one point of a sweep. It must have maps, as
            it does unless `run.maps` is false.
        variable: `"density"`, `"occupancy"` or `"removed"`, each averaged over the replicates. `"patch_sd"` is the
            standard deviation of one stage's density among them.
        year: A year or a list of years. By default there are up to five: the first, the last, the one in which patches
            and strategies differ most, and two more.
        stage: A stage's name or a list of them, by default all. They are summed.
        control: For `"removed"`, a control's name or a list of them, by default all. They are summed.
        sample: The number of one replicate, from 1 to `run.keep`, whose density is shown in place of the mean.
        strategy: A strategy's name or a list of them, by default all.
        log: Whether the colour scale is logarithmic. It then spans at most six powers of ten, and empty patches are
            grey.
        figure: An empty matplotlib figure to draw in. By default a new one is made.

    Returns:
        The matplotlib figure.

    Example:
        >>> result = patchsim.simulate("thistle-invasion")
        >>> figure = patchsim.plot.maps(result, stage="shoots", year=[5, 15])
    """
    run = one_run(result, strategy)
    values = _values(run, variable, year, stage, control, sample)
    titles = [display.year_name(run, each).capitalize() for each in values["year"].values]
    return draw_panels(values, "year", display.titles(run).values(), titles, log, figure)


def draw_panels(
    values: xr.DataArray,
    across: str,
    names: Iterable[str],
    titles: list[str],
    log: bool,
    figure: Figure | None,
    scales: dict[str, ScalarMappable] | None = None,
    grey_gaps: bool = False,
) -> Figure:
    """Draw a row of maps for each strategy, and a column for each label of `across`, on one colour scale.

    `names` head the rows, and `titles` the columns.
    `scales` gives each column a scale of its own instead, under the label of its bar. `grey_gaps` shows NaN in grey.
    """
    rows, columns = values.sizes["strategy"], values.sizes[across]
    shared, extend = _colour_scale(values.values, log)
    by_column = list(scales.values()) if scales else [shared] * columns
    unit, metres = (
        ("kilometres", 1000) if max(np.ptp(values[name].values) for name in "xy") >= 10_000 else ("metres", 1)
    )
    east, north = (_origin(values[name].values / metres) for name in "xy")
    values = values.assign_coords(x=values["x"] / metres - east, y=values["y"] / metres - north)
    grid = _Grid(values, cells) if (cells := lattice(values)) else None

    margin = grid.spacing if grid else 1
    shape = np.clip((np.ptp(values["y"].values) + margin) / (np.ptp(values["x"].values) + margin), 0.4, 2)
    labels = [_style.plain(name, 16) for name in names]
    panel = _WIDE_PANEL if scales or columns < 3 else _PANEL
    height = max(panel * shape, 0.17 * max(label.count("\n") + 2 for label in labels))
    size = (panel * columns + (2.2 if scales else 3.1), max(height * rows + (2.4 if scales else 1.3), 3))
    if figure is None:
        figure = _style.new_figure(*size)
    panels = figure.subplots(rows, columns, sharex=True, sharey=True, squeeze=False)
    for (row, column), ax in np.ndenumerate(panels):
        layer, scale = values.isel({"strategy": row, across: column}), by_column[column]
        if grid:
            grid.draw(ax, layer.values, scale, grey_gaps)
        else:
            _draw_points(ax, layer, scale)
        ax.tick_params(labelsize="small")
        ax.xaxis.set_major_locator(MaxNLocator(3, steps=[1, 2, 5, 10]))
        ax.yaxis.set_major_locator(MaxNLocator(3, steps=[1, 2, 5, 10]))
        if row == 0:
            ax.set_title(titles[column], fontsize="medium")
        if column == 0 and (rows > 1 or labels != ["baseline"]):
            ax.set_ylabel(labels[row], rotation=0, horizontalalignment="right", verticalalignment="center")
    caption = f"Axes are in {unit} east and north"
    caption += f" of x = {number(east * metres, 10)} m, y = {number(north * metres, 10)} m." if east or north else "."
    caption += " Markers are not to scale." * (not grid)
    caption += " Grey is empty." * (log and not grey_gaps and bool((values <= 0).any()))
    caption += " " + _name_zones(panels[0, -1], values, panel, bool(grid))
    figure.supxlabel(_style.plain(caption, int(14 * size[0])), fontsize="small")
    _draw_scale_bar(panels[-1, 0], metres)
    if scales:
        for column, (label, scale) in enumerate(scales.items()):
            figure.colorbar(scale, ax=panels[:, column], label=label, location="bottom", pad=0.02)
    else:
        label = _style.quantity(values, int(10 * size[1])) + "\n(logarithmic scale)" * log
        figure.colorbar(shared, ax=panels, label=label, extend=extend, shrink=0.85, aspect=5 * size[1], pad=0.02)
    return figure


def _name_zones(ax: Axes, values: xr.DataArray, inches: float, on_grid: bool) -> str:
    """Write the zones' names on one panel. Returns a sentence if some do not fit."""
    x, y = values["x"].values, values["y"].values
    letter = _LETTER / inches * max(np.ptp(ax.get_xlim()), np.ptp(ax.get_ylim()) / 2)
    names, remark = zone_names(x, y, values["patch_zone"].values, letter, on_grid)
    for name in names:
        ax.annotate(
            _style.plain(name.text),
            (x[name.patch], y[name.patch]),
            (0, 0 if on_grid else 10),
            textcoords="offset points",
            rotation=90 * name.upright,
            rotation_mode="anchor",
            horizontalalignment=("left", "center", "right")[int(2 * name.anchor)],
            verticalalignment="center",
            fontsize="x-small",
            bbox={"facecolor": "white", "alpha": 0.8, "linewidth": 0, "pad": 1},
            in_layout=False,
        )
    return remark


def _draw_scale_bar(ax: Axes, metres: float) -> None:
    """Below the panel, where it hides no patch. The axes count in units of so many `metres`."""
    length, label = scale_bar(np.ptp(ax.get_xlim()) * metres)
    below = offset_copy(ax.transAxes, ax.figure, y=-22, units="points")  # type: ignore[arg-type]
    place = {"bbox_to_anchor": (0, 0), "bbox_transform": below, "pad": 0, "borderpad": 0, "frameon": False}
    bar = AnchoredSizeBar(ax.transData, length / metres, label, "upper left", fontproperties={"size": "small"}, **place)
    bar.size_bar.get_children()[0].set_linewidth(2.5)
    ax.add_artist(bar).set_clip_on(False)


def _origin(coordinates: np.ndarray) -> float:
    """Return a round number to measure from, where coordinates such as UTM's are too long for tick labels."""
    span = max(float(np.ptp(coordinates)), 10)
    if np.abs(coordinates).max() < max(10_000, 2 * span):
        return 0.0
    step = 10 ** np.floor(np.log10(span))
    return float(np.floor(coordinates.min() / step) * step)


def _values(
    run: xr.Dataset, variable: str, year: int | Sequence[int] | None, stage: Names, control: Names, sample: int | None
) -> xr.DataArray:
    """The numbers to draw, by (strategy, year, patch), once the choices have been checked against the result."""
    if sample is not None or variable == "patch_density":
        if variable not in ("density", "patch_density"):
            raise ScenarioError(
                f"Single replicates are stored for density only, not '{variable}'. Leave out the sample."
            )
        variable, sample = "patch_density", 1 if sample is None else sample
        if "sample" in run.dims:
            run = run.sel(sample=select(run["sample"], "sample", [sample]).item())
    if variable == "patch_sd" and (run.sizes.get("stage", 1) if stage is None else len(as_list(stage))) > 1:
        raise ScenarioError("Standard deviations of stages cannot be added up. Name one stage.")
    run, is_flow = with_dimension(run, "year"), output_of(run, variable).is_flow
    definition = Definition(variable, variable, stage=stage, control=control, over="each")
    if year is None:
        years = without_padding(run, "year")["year"].values
        years = years[years > start_year(run)] if is_flow else years
        year = _telling_years(run, definition, years)
    chosen = select(run["year"], "year", year).values
    if is_flow and (start := start_year(run)) in chosen:
        raise ScenarioError(f"Year {start} is the initial state and has no '{variable}'. Start at year {start + 1}.")
    if (panels := chosen.size * run.sizes["strategy"]) > MOST_PANELS:
        raise ScenarioError(f"That is {panels} maps; a figure holds {MOST_PANELS}. Choose fewer years or strategies.")
    values = display.shown_by_patch(run.sel(year=chosen), definition)
    if sample is not None:
        values.attrs["long_name"] += f", replicate {sample}"
    if values.isnull().all():
        raise ScenarioError(f"'{variable}' has no values to draw. It may need more replicates, or earlier years.")
    return values


def _telling_years(run: xr.Dataset, definition: Definition, years: np.ndarray) -> list[int]:
    """The first, the last and the most telling. The others lie around that one, not in a long settled end."""
    judged = spaced(years.size, _MOST_YEARS_JUDGED)
    light = run.isel(replicate=slice(1), missing_dims="ignore")
    frames = (display.shown_by_patch(light.sel(year=slice(year, year)), definition) for year in years[judged])
    best = judged[most_telling(frame.transpose("year", "strategy", "patch").values[0] for frame in frames)]
    places = np.linspace(0, min(max(2 * best, 4), years.size - 1), 5).round().astype(int)
    places[-1] = years.size - 1
    if best not in places:
        places[1 + np.abs(places[1:-1] - best).argmin()] = best
    return years[np.unique(places)].tolist()


def _colour_scale(values: np.ndarray, log: bool) -> tuple[ScalarMappable, str]:
    """Return the scale, and whether its bar needs an arrow for values that lie below it."""
    top = float(np.nanmax(values))
    if not log:
        return ScalarMappable(Normalize(min(0, np.nanmin(values)), top if top > 0 else 1), SEQUENTIAL), "neither"
    if top <= 0:
        raise ScenarioError("No patch is above 0, so there is no logarithm to draw. Use a linear scale.")
    least = float(values[values > 0].min())
    bottom = min(max(least, top / _LOG_RANGE), top / 10)
    scale = ScalarMappable(LogNorm(bottom, top), SEQUENTIAL)
    return scale, "min" if least < bottom else "neither"


def _draw_points(ax: Axes, layer: xr.DataArray, scale: ScalarMappable) -> None:
    """Patches that lie on no grid, as discs that grow with their area but are not to scale."""
    layer = layer.isel(patch=np.argsort(layer.values))  # so that crowding does not hide the dense patches
    area = layer["area"].values / layer["area"].values.max()
    largest = min(1500 / area.sum(), 150 if area.min() < 1 else 60)  # in points squared
    size = np.maximum(largest * area, np.clip(600 / layer.size, 0.2, 6))  # the smallest stay visible
    colours = scale.to_rgba(layer.values)
    colours[colours[:, 3] == 0] = (0.85, 0.85, 0.85, 1)
    ax.scatter(layer["x"], layer["y"], s=size, c=colours, linewidths=0, rasterized=layer.size > 2000)
    reach = max(np.ptp(layer[name].values) for name in "xy") or 1.0
    for name, limit in (("x", ax.set_xlim), ("y", ax.set_ylim)):  # patches in a line must not flatten the panel
        middle, half = (layer[name].values.max() + layer[name].values.min()) / 2, np.ptp(layer[name].values) / 2
        limit(middle + np.array([-1, 1]) * max(half + 0.08 * reach, 0.23 * reach))
    ax.set_aspect("equal")


class _Grid:
    """Patches as the cells of an image. Cells that are not habitat stay blank."""

    def __init__(self, values: xr.DataArray, grid: Grid) -> None:
        x, y, column, row = (values[name].values for name in ("x", "y", "column", "row"))
        self.cells = ((row - row.min()).astype(int), (column - column.min()).astype(int))
        self.shape = (self.cells[0].max() + 1, self.cells[1].max() + 1)
        self.spacing = grid.spacing
        half = self.spacing / 2
        self.extent = (x.min() - half, x.max() + half, y.min() - half, y.max() + half)
        self.zones = self._image(np.unique(values["patch_zone"].values.astype(str), return_inverse=True)[1])
        self.borders = self._borders()

    def _image(self, values: np.ndarray) -> np.ndarray:
        """Spread values by patch over the (row, column) of the grid, with row 0 in the south."""
        image = np.full(self.shape, np.nan)
        image[self.cells] = values
        return image

    def _borders(self) -> np.ndarray:
        """Return the cell edges that part two zones, as line segments."""
        vertical = np.argwhere(np.abs(np.diff(self.zones, axis=1)) > 0)[:, None, ::-1] + np.array([[1, 0], [1, 1]])
        level = np.argwhere(np.abs(np.diff(self.zones, axis=0)) > 0)[:, None, ::-1] + np.array([[0, 1], [1, 1]])
        return np.concatenate([vertical, level]) * self.spacing + np.array(self.extent[::2])

    def draw(self, ax: Axes, values: np.ndarray, scale: ScalarMappable, grey_gaps: bool) -> None:
        """Colour the cells by `values`, one for each patch, and outline the zones. `grey_gaps` shows NaN in grey."""
        if isinstance(scale.norm, LogNorm) or grey_gaps:  # zeros on a log scale, and NaN, are transparent
            ax.imshow(self.zones * 0 + 0.85, cmap="gray", vmin=0, vmax=1, origin="lower", extent=self.extent)
        colouring: dict[str, Any] = {"cmap": scale.cmap, "norm": scale.norm}
        ax.imshow(self._image(values), origin="lower", extent=self.extent, **colouring)
        if len(self.borders) <= _MOST_BORDER_SEGMENTS:
            ax.add_collection(LineCollection(list(self.borders), colors="white", linewidths=0.8), autolim=False)
