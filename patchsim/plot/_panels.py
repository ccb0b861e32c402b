"""Rows and columns of maps, as every figure with maps draws them."""

from collections.abc import Callable, Iterable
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
from patchsim.results.cartography import lattice, log_bottom, require_positions, scale_bar, zone_names

MOST_PANELS = 100
_MOST_BORDER_SEGMENTS = 10_000  # more would hide the map
_PANEL, _WIDE_PANEL, _LETTER = 1.75, 3.0, 0.06  # inches


def check_panels(count: int, choices: str) -> None:
    """Refuse too many maps. `choices` names what the user could ask for fewer of."""
    if count > MOST_PANELS:
        raise ScenarioError(f"That is {count} maps; a figure holds {MOST_PANELS}. Choose fewer {choices}.")


def draw_panels(
    values: xr.DataArray,
    across: str,
    names: Iterable[str],
    titles: list[str],
    log: bool,
    figure: Figure | None,
    scales: dict[str, ScalarMappable] | None = None,
    grey_gaps: bool = False,
    on_top: Callable[[Axes, xr.DataArray], None] | None = None,
) -> Figure:
    """Draw a row of maps for each strategy, and a column for each label of `across`, on one colour scale.

    `names` head the rows, and `titles` the columns.
    `scales` gives each column a scale of its own instead, under the label of its bar. `grey_gaps` shows NaN in grey.
    `on_top` draws more on the first map. It is given that map's values, with their x and y as they are drawn.
    """
    require_positions(values)
    rows, columns = values.sizes["strategy"], values.sizes[across]
    shared, extend = colour_scale(values.values, log)
    by_column = list(scales.values()) if scales else [shared] * columns
    span = max(np.ptp(values[name].values) for name in "xy")
    unit, metres = ("kilometres", 1000) if span >= 10_000 else ("metres", 1)
    east, north = (_origin(values[name].values / metres) for name in "xy")
    values = values.assign_coords(x=values["x"] / metres - east, y=values["y"] / metres - north)
    cells = lattice(values)
    grid = _Grid(values, cells) if cells else None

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
        if on_top and row == column == 0:
            on_top(ax, layer)
        ax.tick_params(labelsize="small")
        ax.xaxis.set_major_locator(MaxNLocator(3, steps=[1, 2, 5, 10]))
        ax.yaxis.set_major_locator(MaxNLocator(3, steps=[1, 2, 5, 10]))
        if row == 0:
            ax.set_title(titles[column], fontsize="medium")
        if column == 0 and (rows > 1 or labels != ["baseline"]):
            ax.set_ylabel(labels[row], rotation=0, horizontalalignment="right", verticalalignment="center")
    caption = f"Axes are in {unit} east and north"
    caption += f" of x = {number(east * metres, 10)} m, y = {number(north * metres, 10)} m." if east or north else "."
    if not grid:
        caption += " Markers are not to scale."
    if log and not grey_gaps and (values <= 0).any():
        caption += " Grey is empty."
    caption += " " + _name_zones(panels[0, -1], values, panel, bool(grid))
    figure.supxlabel(_style.plain(caption, int(14 * size[0])), fontsize="small")
    _draw_scale_bar(panels[-1, 0], metres)
    if scales:
        for column, (label, scale) in enumerate(scales.items()):
            figure.colorbar(scale, ax=panels[:, column], label=label, location="bottom", pad=0.04)
    else:
        label = _style.quantity(values, int(10 * size[1]))
        if log:
            label += "\n(logarithmic scale)"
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


def colour_scale(values: np.ndarray, log: bool) -> tuple[ScalarMappable, str]:
    """Return the scale, and whether its bar needs an arrow for values that lie below it."""
    top = float(np.nanmax(values))
    if not log:
        return ScalarMappable(Normalize(min(0, np.nanmin(values)), top if top > 0 else 1), SEQUENTIAL), "neither"
    if top <= 0:
        raise ScenarioError("No patch is above 0, so there is no logarithm to draw. Use a linear scale.")
    least = float(values[values > 0].min())
    bottom = log_bottom(least, top)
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
