"""The look that all figures share. Nothing here touches matplotlib's global settings."""

import textwrap
from typing import Any

import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from patchsim.plot.colours import COLOURS
from patchsim.results.display import with_units

DASHES = ("-", "--", "-.", ":")  # these tell lines apart in greyscale too
BAND: dict[str, Any] = {"alpha": 0.16, "linewidth": 0}


def plain(text: object, width: int = 60) -> str:
    """Wrap text, and keep matplotlib from reading it as mathematics."""
    return textwrap.fill(str(text), width).replace("$", r"\$")


def quantity(data: xr.DataArray | xr.Dataset, width: int = 48) -> str:
    """The name and units of the data, wrapped to `width` characters for an axis or a title."""
    text = with_units(data).replace("[per m²]", "[per\N{NO-BREAK SPACE}m²]")
    parts = text.replace(" (", "\n(", 1) if len(text) > width else text
    return "\n".join(plain(part, width) for part in parts.splitlines())


def new_figure(width: float, height: float) -> Figure:
    """An empty figure, measured in inches."""
    import matplotlib.pyplot as plt  # only for callers who bring no figure: pyplot picks a backend

    return plt.figure(figsize=(width, height), layout="compressed")


def line_axes(ax: Axes | None) -> Axes:
    """The caller's axes or new ones, without the top and right of their frame."""
    ax = new_figure(6.4, 4.2).add_subplot() if ax is None else ax
    ax.spines[["top", "right"]].set_visible(False)
    return ax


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
    return nth_style(result["strategy"].values.ravel().tolist().index(strategy), plain(strategy))


def nth_style(index: int, label: str) -> dict[str, Any]:
    """Keywords for `Axes.plot`. There are more colours than dashes, so 28 lines all differ."""
    return {"color": COLOURS[index % len(COLOURS)], "linestyle": DASHES[index % len(DASHES)], "label": label}


def legend(ax: Axes, lines: list[Line2D], note: str | None) -> None:
    """Name the lines, under a `note` such as what their bands mean."""
    # Labels are set afterwards because matplotlib hides those that start with an underscore.
    box = ax.legend(lines, ["-"] * len(lines), title=note, frameon=False, title_fontsize="small", alignment="left")
    for text, line in zip(box.get_texts(), lines, strict=True):
        text.set_text(str(line.get_label()))
