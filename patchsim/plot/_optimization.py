"""The figure of a search."""

import json

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from patchsim.errors import ScenarioError
from patchsim.plot._style import finished, line_axes, plain
from patchsim.plot.colours import COLOURS
from patchsim.results.compare import is_directed
from patchsim.results.display import option_name, shown_search, titles


@finished
def optimization(result: xr.Dataset, *, ax: Axes | None = None) -> Axes:
    """Draw the candidates of a search, with the finalists and their 95% intervals.

    With two outcomes, they are drawn against each other. One outcome is drawn against a numeric option, or else against
    the rank.

    Args:
        result: The result of `patchsim.optimize`.
        ax: The matplotlib axes to draw on. By default a new figure is made.

    Returns:
        The matplotlib axes.

    Example:
        >>> options = {"parameters.efficacy": {"values": [0.5, 0.95]}}
        >>> changes = {"optimize": {"options": options}, "run.replicates": 50}
        >>> search = patchsim.optimize(patchsim.load("thistle-invasion").replace(changes))
        >>> ax = patchsim.plot.optimization(search)
    """
    if not isinstance(result, xr.Dataset) or result.attrs.get("content") != "optimization":
        raise ScenarioError("This figure needs the result of patchsim.optimize.")
    result = shown_search(result)
    ax, two = line_axes(ax), "on_front" in result
    searched, places = result["search_mean"].values, result["finalist"].values - 1
    label, x = (result["label"].values[1], searched[:, 1]) if two else _horizontal(result)
    met = result["search_feasible"].values
    for shown, marker, colour, name in (
        (~met, "x", "0.75", "Breaks a constraint"),
        (met, ".", COLOURS[5], "Tried in the search"),
    ):
        if shown.any():
            ax.plot(x[shown], searched[shown, 0], marker, color=colour, markersize=4, label=name)
    mean = result["mean"].values
    margin = result["mean_high"].values - mean
    x = mean[:, 1] if two else x[places]
    chosen = result["on_front" if two else "feasible"].values
    if "best" in result.attrs:
        name = f"{'Pareto front' if two else 'Finalists'}, on fresh replicates (95%)"
        across = margin[chosen, 1] if two else None
        ax.errorbar(x[chosen], mean[chosen, 0], margin[chosen, 0], across, "o", color=COLOURS[0], ms=4, label=name)
        if not two:
            best = "Best" if is_directed(result) else "Best, if lower is better"
            names = titles(result)
            if len(names) > 1:
                best += plain(f": {names[result['strategy'].values[places[0]]]}", 44)
            ax.plot(x[0], mean[0, 0], "*", color=COLOURS[1], markersize=14, zorder=5, label=best)
    title = result.attrs["title"] + ("" if "best" in result.attrs else ": no winner")
    ax.set(xlabel=plain(label), ylabel=plain(result["label"].values[0], 44), title=plain(title))
    ax.legend(frameon=False, fontsize="small")
    return ax


def _horizontal(result: xr.Dataset) -> tuple[str, np.ndarray]:
    """The numeric option with the most values, or else the rank."""
    numeric = {}
    options = result["option"].values.tolist() if "setting" in result else []
    for option in options:
        values = [json.loads(text) for text in result["setting"].sel(option=option).values]
        if all(type(value) in (int, float) for value in values):
            numeric[option_name(option)] = np.array(values)
    by_rank = ("Candidate, from the best", result["candidate"].values)
    return max(numeric.items(), key=lambda item: np.unique(item[1]).size, default=by_rank)
