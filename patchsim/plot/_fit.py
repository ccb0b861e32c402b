"""The figures of a fit's parameters."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from patchsim.errors import ScenarioError
from patchsim.plot import _style
from patchsim.plot.colours import COLOURS
from patchsim.results.fits import check_fit, priors

_MOST_PAIRED = 20
_MOST_DOTS = 2000


@_style.finished
def fit(fitted: xr.Dataset, *, figure: Figure | None = None) -> Figure:
    """Draw each parameter's prior and posterior, to show what the surveys taught.

    Both are scaled to the same height, so that a narrow posterior does not flatten its prior. A parameter with a
    log-uniform or lognormal prior has a logarithmic axis.

    Args:
        fitted: The result of `patchsim.fit`.
        figure: An empty matplotlib figure to draw in. By default a new one is made.

    Returns:
        The matplotlib figure, with a panel for each parameter.

    Example:
        >>> fitted = patchsim.fit("thistle-survey", draws=100)
        >>> len(patchsim.plot.fit(fitted).axes)
        3
    """
    logarithmic = _logarithmic(fitted, 1)
    figure, panels = _style.wrapped_panels(figure, len(logarithmic), 3, (2.9, 2.0))
    for ax, (name, log) in zip(panels, logarithmic.items(), strict=True):
        prior, posterior = (fitted[each].sel(parameter=name).values for each in ("prior", "value"))
        ax.stairs(*_histogram(prior, log), fill=True, color="0.85", label="Prior")
        ax.stairs(*_histogram(posterior, log), fill=True, color=COLOURS[0], alpha=0.7, label="Posterior")
        low, middle, high = np.quantile(posterior, [0.05, 0.5, 0.95], method="hazen")
        ax.plot([low, middle, high], [-0.06] * 3, "o-", markevery=[1], ms=4, color="black", label="Median and 90%")
        ax.set(xlabel=_style.plain(name, 28), yticks=[], ylim=(-0.13, 1.05))
        ax.spines["left"].set_visible(False)
        _scale(ax, "x", log)
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside upper center", ncols=3, frameon=False)
    return figure


@_style.finished
def pairs(fitted: xr.Dataset, *, figure: Figure | None = None) -> Figure:
    """Draw each pair of a fit's parameters, with a dot for each of the first 2,000 draws.

    A narrow ridge means that the surveys fix a combination of the two better than either.

    Args:
        fitted: The result of `patchsim.fit`, with at least two parameters. Choose among many with
            `fitted.sel(parameter=[...])`.
        figure: An empty matplotlib figure to draw in. By default a new one is made.

    Returns:
        The matplotlib figure.

    Example:
        >>> fitted = patchsim.fit("thistle-survey", draws=100)
        >>> figure = patchsim.plot.pairs(fitted)
    """
    logarithmic = _logarithmic(fitted, 2)
    names = list(logarithmic)
    if len(names) > _MOST_PAIRED:
        raise ScenarioError(
            f"That is {len(names)} parameters; a figure pairs {_MOST_PAIRED}. Choose some in Python, as in "
            f"fitted.sel(parameter={names[:3]})."
        )
    side, values = len(names) - 1, fitted["value"].transpose("parameter", "draw").values[:, :_MOST_DOTS]
    figure = _style.new_figure(2 * side + 1.6, 1.9 * side + 1.2) if figure is None else figure
    panels = figure.subplots(side, side, sharex="col", sharey="row", squeeze=False)
    for (row, column), ax in np.ndenumerate(panels):
        if column > row:
            ax.set_visible(False)
            continue
        _style.line_axes(ax).scatter(values[column], values[row + 1], 5, COLOURS[0], alpha=0.35, linewidths=0)
        if row == side - 1:
            ax.set_xlabel(_style.plain(names[column], 16))
            _scale(ax, "x", logarithmic[names[column]])
        if column == 0:
            ax.set_ylabel(_style.plain(names[row + 1], 16))
            _scale(ax, "y", logarithmic[names[row + 1]])
    return figure


def _logarithmic(fitted: xr.Dataset, fewest: int) -> dict[str, bool]:
    """Whether each parameter is drawn on a logarithmic axis."""
    check_fit(fitted)
    count = fitted.sizes["parameter"]
    if count < fewest:
        raise ScenarioError(f"This figure needs {fewest} or more uncertain parameters, and the fit has {count}.")
    return {name: kind.startswith("log") for name, kind in priors(fitted).items()}


def _histogram(values: np.ndarray, log: bool) -> tuple[np.ndarray, np.ndarray]:
    """Heights up to 1, and the edges of the bins."""
    bins = int(np.clip(values.size / 50, 10, 25))
    counts, edges = np.histogram(np.log(values) if log else values, bins)
    return counts / counts.max(), np.exp(edges) if log else edges


def _scale(ax: Axes, direction: str, log: bool) -> None:
    """Small panels have room for few labels."""
    ax.set(**{f"{direction}scale": "log" if log else "linear"})
    if not log:
        getattr(ax, f"{direction}axis").set_major_locator(MaxNLocator(4, steps=[1, 2, 5, 10]))
    ax.tick_params(labelsize="small")
