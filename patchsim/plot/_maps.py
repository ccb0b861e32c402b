"""The landscape, by strategy and year."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.colors import LogNorm, Normalize
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from patchsim.errors import ScenarioError
from patchsim.landscape.landscape import Grid
from patchsim.plot import _style
from patchsim.plot.colours import SEQUENTIAL
from patchsim.results.gis import lattice
from patchsim.results.outcomes import (
    Definition,
    Names,
    as_list,
    by_patch,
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
    """Draw a row of maps for each strategy, with a column for each `year` (default: five, evenly spread).

    `variable` is "density", "occupancy" or "removed", averaged over the replicates, or "patch_sd". `sample` shows
    instead the density in one of the replicates that `run.keep` stored. Stages and controls are summed. All panels
    share one colour scale; with `log` it spans at most six powers of ten, and empty patches are grey.
    """
    run = one_run(result, strategy)
    values = _values(run, variable, year, stage, control, sample)
    return draw_panels(values, "year", [f"Year {each}" for each in values["year"].values], log, figure)


def draw_panels(
    values: xr.DataArray,
    across: str,
    titles: list[str],
    log: bool,
    figure: Figure | None,
    scales: dict[str, ScalarMappable] | None = None,
    grey_gaps: bool = False,
) -> Figure:
    """Draw a row of maps for each strategy, and a column for each label of `across`, on one colour scale.

    `scales` gives each column a scale of its own instead, under the label of its bar. `grey_gaps` shows NaN in grey.
    """
    rows, columns = values.sizes["strategy"], values.sizes[across]
    shared, extend = _colour_scale(values.values, log)
    by_column = list(scales.values()) if scales else [shared] * columns
    unit, metres = ("km", 1000) if max(np.ptp(values[name].values) for name in "xy") >= 10_000 else ("m", 1)
    east, north = (_origin(values[name].values / metres) for name in "xy")
    values = values.assign_coords(x=values["x"] / metres - east, y=values["y"] / metres - north)
    grid = _Grid(values, cells) if (cells := lattice(values)) else None

    margin = grid.spacing if grid else 1
    shape = np.clip((np.ptp(values["y"].values) + margin) / (np.ptp(values["x"].values) + margin), 0.4, 2)
    size = (1.75 * columns + 1.9, max(1.75 * shape * rows + 0.9, 2.6))
    if scales:
        size = (3.2 * columns + 0.8, 3 * shape * rows + 1.9)
    if figure is None:
        figure = _style.new_figure(*size)
    panels = figure.subplots(rows, columns, sharex=True, sharey=True, squeeze=False)
    for (row, column), ax in np.ndenumerate(panels):
        layer, scale = values.isel({"strategy": row, across: column}), by_column[column]
        if grid:
            grid.draw(ax, layer.values, scale, grey_gaps)
        else:
            _draw_points(ax, layer, scale)
        ax.ticklabel_format(useOffset=False, style="plain")
        ax.tick_params(labelsize="small")
        ax.xaxis.set_major_locator(MaxNLocator(4, steps=[1, 2, 5, 10]))
        ax.yaxis.set_major_locator(MaxNLocator(4, steps=[1, 2, 5, 10]))
        if row == 0:
            ax.set_title(titles[column], fontsize="medium")
        if row == rows - 1:
            ax.set_xlabel(_axis_label("x", east, unit))
        if column == 0:
            ax.set_ylabel(f"{_style.plain(layer['strategy'].item(), 20)}\n{_axis_label('y', north, unit)}")
    if scales:
        for column, (label, scale) in enumerate(scales.items()):
            ticks = MaxNLocator(5, integer=True, steps=[1, 2, 5, 10]) if scale.norm.vmax != 1 else None
            figure.colorbar(scale, ax=panels[:, column], label=label, location="bottom", ticks=ticks, pad=0.02)
    else:
        label = _style.quantity(values, int(11 * size[1]))
        figure.colorbar(shared, ax=panels, label=label, extend=extend, shrink=0.85, aspect=5 * size[1], pad=0.02)
    return figure


def _origin(coordinates: np.ndarray) -> float:
    """Return a round number to measure from, where coordinates such as UTM's are too long for tick labels."""
    span = max(float(np.ptp(coordinates)), 10)
    if np.abs(coordinates).max() < max(10_000, 2 * span):
        return 0.0
    step = 10 ** np.floor(np.log10(span))
    return float(np.floor(coordinates.min() / step) * step)


def _axis_label(name: str, origin: float, unit: str) -> str:
    """Such as "x [m]", with any origin that was taken off the coordinates."""
    sign = "\N{MINUS SIGN}" if origin > 0 else "+"
    return f"{name} {sign} {abs(origin):,.0f} [{unit}]" if origin else f"{name} [{unit}]"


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
    if year is None:
        years = without_padding(run, "year")["year"].values
        years = years[years > start_year(run)] if is_flow else years
        year = years[np.unique(np.linspace(0, years.size - 1, 5).round().astype(int))].tolist()
    chosen = select(run["year"], "year", year).values
    if is_flow and (start := start_year(run)) in chosen:
        raise ScenarioError(f"Year {start} is the initial state and has no '{variable}'. Start at year {start + 1}.")
    if (panels := chosen.size * run.sizes["strategy"]) > MOST_PANELS:
        raise ScenarioError(f"That is {panels} maps; a figure holds {MOST_PANELS}. Choose fewer years or strategies.")
    values = by_patch(run.sel(year=chosen), Definition(variable, variable, stage=stage, control=control, over="each"))
    if sample is not None:
        values.attrs["long_name"] += f", replicate {sample}"
    if values.isnull().all():
        raise ScenarioError(f"'{variable}' has no values to draw. It may need more replicates, or earlier years.")
    return values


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
    ax.margins(0.08)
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
