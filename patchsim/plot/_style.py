"""The look that all figures share. Nothing here touches matplotlib's global settings."""

import functools
import math
import textwrap
from collections.abc import Callable, Sequence
from typing import Any, ParamSpec, TypeVar

import numpy as np
import xarray as xr
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.legend import Legend
from matplotlib.lines import Line2D
from matplotlib.transforms import offset_copy

from patchsim.numerals import tick_labels
from patchsim.plot._fonts import add_fonts, drawable
from patchsim.plot.colours import COLOURS, DASHES
from patchsim.remarks import gathering
from patchsim.results.display import titles, with_units, year_heading
from patchsim.results.lines import MOST_BANDS, bar_places
from patchsim.results.selection import calendar_shift

Arguments = ParamSpec("Arguments")
Drawing = TypeVar("Drawing", bound=Axes | Figure)

_MOST_KEYS_INSIDE = 5
_KEYS: dict[str, Any] = {"frameon": False, "title_fontsize": "small", "alignment": "left", "handlelength": 2.6}


class Numerals(ticker.Formatter):
    """Tick labels as people write numbers."""

    def __call__(self, x: float, pos: int | None = None) -> str:
        return tick_labels([x])[0]

    def format_ticks(self, values: Sequence[float]) -> list[str]:
        # Locators offer ticks beyond the ends, which must not decide how the others are written.
        low, high = sorted(self.axis.get_view_interval()) if self.axis else (-np.inf, np.inf)
        seen = [value for value in values if low - 1e-9 * abs(low) <= value <= high + 1e-9 * abs(high)]
        labels = dict(zip(seen, tick_labels(seen), strict=True))
        return [labels.get(value) or self(value) for value in values]


def finished(draw: Callable[Arguments, Drawing]) -> Callable[Arguments, Drawing]:
    """Give a public figure its numerals and fonts, and its user one warning for each cause."""

    @functools.wraps(draw)
    def drawn(*arguments: Arguments.args, **choices: Arguments.kwargs) -> Drawing:
        given: Any = choices.get("figure") or getattr(choices.get("ax"), "figure", None)
        theirs = [ax for ax in (given.axes if given else ()) if ax is not choices.get("ax")]
        with gathering():
            drawing = draw(*arguments, **choices)
        figure: Any = drawing.figure
        for axis in (axis for ax in figure.axes if ax not in theirs for axis in (ax.xaxis, ax.yaxis)):
            if isinstance(axis.get_major_formatter(), ticker.ScalarFormatter | ticker.LogFormatter):
                write_numerals(axis)
        add_fonts(figure)
        return drawing

    return drawn


def write_numerals(axis: Axis) -> None:
    """A logarithmic axis of under a power of ten would have no labels, so it gets even steps."""
    low, high = sorted(axis.get_view_interval())
    if axis.get_scale() == "log" and high > 8 * low:
        most = 5 if axis.axis_name == "x" else 8  # type: ignore[attr-defined]
        axis.set_major_locator(ticker.LogLocator(subs=(1, 3) if high < 100 * low else (1,), numticks=most))
    elif axis.get_scale() == "log" or (type(axis.get_major_locator()) is ticker.AutoLocator and high >= 10_000):
        axis.set_major_locator(ticker.MaxNLocator(4, steps=[1, 2, 5, 10]))  # long numbers need room too
    axis.set_major_formatter(Numerals())
    axis.set_minor_formatter(ticker.NullFormatter())


def year_axis(ax: Axes, result: xr.Dataset | None = None) -> None:
    """Whole years without commas. A dated forecast says how its years count, since formulas use those."""
    shift = 0 if result is None else calendar_shift(result)
    ax.xaxis.set_major_locator(ticker.MaxNLocator(6, integer=True, steps=[1, 2, 5, 10], min_n_ticks=1))
    ax.xaxis.set_major_formatter("{x:.0f}")
    ax.set_xlabel(year_heading(shift))


def plain(text: object, width: int = 60) -> str:
    """Wrap text, and keep matplotlib from reading it as mathematics."""
    return textwrap.fill(drawable(str(text)), width).replace("$", r"\$")


def quantity(data: xr.DataArray | xr.Dataset, width: int = 48) -> str:
    """The name and units of the data, wrapped to `width` characters for an axis or a title."""
    name, bracket, units = with_units(data).rpartition(" [")
    return plain(name + bracket + (units.replace(" ", "\N{NO-BREAK SPACE}") if bracket else units), width).replace(
        "\N{NO-BREAK SPACE}", " "
    )


def new_figure(width: float, height: float) -> Figure:
    """An empty figure, measured in inches."""
    import matplotlib.pyplot as plt  # only for callers who bring no figure: pyplot picks a backend

    return plt.figure(figsize=(width, height), layout="compressed")


def line_axes(ax: Axes | None, lines: int = 0) -> Axes:
    """The caller's axes or new ones, without the top and right of their frame. New ones have room to name `lines`."""
    ax = new_figure(6.4 + legend_width(lines), 4.6).add_subplot() if ax is None else ax
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def legend_width(lines: int) -> float:
    """The inches that a legend of so many lines takes beside its axes."""
    return 2.6 * math.ceil(lines / 18) if lines > _MOST_KEYS_INSIDE else 0


def wrapped_panels(
    figure: Figure | None, count: int, across: int, size: tuple[float, float]
) -> tuple[Figure, list[Axes]]:
    """So many panels in rows of at most `across`. A new figure gives each that `size` in inches."""
    rows, columns = -(-count // across), min(count, across)
    figure = new_figure(max(size[0] * columns + 1, 5.5), size[1] * rows + 0.8) if figure is None else figure
    grid = figure.add_gridspec(rows, columns)
    return figure, [line_axes(figure.add_subplot(grid[index])) for index in range(count)]


def line_style(result: xr.Dataset, strategy: str) -> dict[str, Any]:
    """A strategy looks the same in every figure of a result, whichever others are drawn."""
    return nth_style(result["strategy"].values.ravel().tolist().index(strategy), plain(titles(result)[strategy], 32))


def nth_style(index: int, label: str) -> dict[str, Any]:
    """Keywords for `Axes.plot`."""
    dashes = DASHES[index % len(DASHES)]
    return {"color": COLOURS[index % len(COLOURS)], "linestyle": (0, dashes) if dashes else "-", "label": label}


def band(ax: Axes, along: Any, low: Any, high: Any, colour: str, turn: tuple[int, int], step: Any = None) -> None:
    """The range about a line, which is number `turn[0]` of `turn[1]`: a band with edges, or among many a few bars."""
    along, low, high = np.asarray(along), np.asarray(low), np.asarray(high)
    if turn[1] > MOST_BANDS or along.size == 1:
        points, places = bar_places(*turn, along)
        ax.vlines(places, low[points], high[points], colour, linewidth=1, alpha=0.6)
    else:
        edged: dict[str, Any] = {"facecolor": (colour, 0.1), "edgecolor": (colour, 0.55), "linewidth": 0.5}
        ax.fill_between(along, low, high, step=step, **edged)


def legend(ax: Axes, lines: list[Line2D], note: str | None, beside: bool = False) -> None:
    """Name the lines, under a `note` such as what their bands mean. It goes below, if the figure makes room.

    Many names would take the room of the data, so they go `beside`.
    """
    figure: Any = ax.figure
    place: dict[str, Any] = {}
    if figure.figure.get_layout_engine():
        below = offset_copy(ax.transAxes, figure, y=-34 if ax.xaxis.label.get_visible() else 0, units="points")
        place = {
            "loc": "upper left",
            "bbox_to_anchor": (0, 0),
            "bbox_transform": below,
            "ncols": 2,
            "fontsize": "small",
        }
    if beside or len(lines) > _MOST_KEYS_INSIDE:
        columns = math.ceil(len(lines) / 18)
        place = {"loc": "upper left", "bbox_to_anchor": (1, 1), "ncols": columns, "fontsize": "small"}
    _name(ax.legend(lines, ["-"] * len(lines), title=note, **_KEYS, **place), lines)


def legend_above(figure: Figure, lines: list[Line2D], note: str | None) -> None:
    """One legend for all of a figure's panels."""
    across = max(
        1, int(figure.bbox.width / figure.dpi / (0.8 + 0.075 * max(len(str(each.get_label())) for each in lines)))
    )
    keys = _KEYS | {"alignment": "center", "ncols": across}
    _name(figure.legend(lines, ["-"] * len(lines), title=note, loc="outside upper center", **keys), lines)


def _name(box: Legend, lines: list[Line2D]) -> None:
    """Labels are set afterwards because matplotlib hides those that start with an underscore."""
    for text, line in zip(box.get_texts(), lines, strict=True):
        text.set_text(str(line.get_label()))
