"""What a fit has learnt of each patch, with the last observations on top."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patheffects import withStroke
from matplotlib.ticker import MaxNLocator
from matplotlib.transforms import offset_copy

from patchsim.errors import ScenarioError
from patchsim.numerals import number
from patchsim.plot import _style
from patchsim.plot._panels import colour_scale, draw_panels
from patchsim.plot.colours import COLOURS
from patchsim.results import display, fits
from patchsim.results.cartography import lattice
from patchsim.results.outcomes import Definition
from patchsim.results.selection import Names, as_list

_MOST_NAMED = 30  # patches along an axis


@dataclass(frozen=True)
class _Counts:
    """A survey's mean in each patch that it visited in its last fitted year. `patches` count from 0."""

    title: str
    patches: np.ndarray
    values: np.ndarray
    is_like_map: bool  # whether the values are in the map's units, and not the survey's


@_style.finished
def learnt_map(
    fitted: xr.Dataset,
    *,
    stage: Names = None,
    survey: str | None = None,
    log: bool = False,
    figure: Figure | None = None,
) -> Figure:
    """Map each patch's density at the end of the last fitted year, and its standard deviation among the draws.

    A survey's last fitted year is drawn on top. If it measures that stage's density at the end of a year, its dots take
    the map's colours. Otherwise they are rings, whose area shows what was seen. Patches without positions are drawn
    side by side.

    Args:
        fitted: The result of `patchsim.fit`, with more than one patch.
        stage: The name of one stage. By default it is the surveyed one, unless that is empty at the end of the year.
        survey: The name of the survey to draw on top. By default it is the first of that stage in single patches.
        log: Whether the scales are logarithmic. Zeros are then grey.
        figure: An empty matplotlib figure to draw in. By default a new one is made.

    Returns:
        The matplotlib figure.

    Example:
        >>> fitted = patchsim.fit("thistle-survey", draws=100)
        >>> figure = patchsim.plot.learnt_map(fitted, stage="seeds")
    """
    fits.check_fit(fitted, survey)
    if fitted.sizes["patch"] == 1:
        raise ScenarioError("This fit has one patch, so it has no map. Draw it as `surveys`.")
    stages = fits.stages_to_show(fitted, survey)[:1] if stage is None else as_list(stage)
    if len(stages) != 1:
        raise ScenarioError("A learnt map shows one stage. Name just one.")
    maps = fits.learnt_maps(fitted)
    mean, sd = (
        display.shown_by_patch(maps, Definition(name, name, stage=stages, over="each")).isel(year=0)
        for name in ("patch_mean", "patch_sd")
    )
    counts = _last_counts(fitted, stages[0], survey, mean)
    title = f"Learnt for the end of {display.year_name(maps, fitted.attrs['last_year'])}"
    if "x" not in mean.coords:
        return _side_by_side(mean, sd, counts, title, log, figure)

    coloured = np.append(mean.values, counts.values) if counts and counts.is_like_map else mean.values
    scale = colour_scale(coloured, log)[0]
    doubt = colour_scale(sd.values, log and bool(sd.any()))[0]
    doubt.set_cmap("plasma")
    scales = {_style.quantity(mean, 34): scale, _style.quantity(sd, 34): doubt}
    both = xr.concat([mean, sd], "statistic").expand_dims("strategy").assign_attrs(maps.attrs)
    on_top = partial(_draw_counts, counts, scale) if counts else None
    titles = [title, "How unsure that is"]
    return draw_panels(both, "statistic", ["baseline"], titles, log, figure, scales, on_top=on_top)


def _last_counts(fitted: xr.Dataset, stage: str, survey: str | None, mean: xr.DataArray) -> _Counts | None:
    names, stages = fitted["survey"].values, fits.surveyed_stages(fitted)
    usable = (fitted["in_patch"].values > 0) & ~fitted["withheld"].values
    candidates = [name for name in dict.fromkeys(names[usable].tolist()) if survey in (None, name)]
    if survey and not candidates:
        raise ScenarioError(f"{survey} has no fitted rows in single patches to draw on a map. Draw it as `surveys`.")
    if not candidates:
        return None
    survey = min(candidates, key=lambda name: stage not in stages[name])
    own, years = usable & (names == survey), fitted["year"].values
    last = int(years[own].max())
    rows = fitted.drop_dims("draw").isel(observation=own & (years == last))
    patches, patch = np.unique(rows["in_patch"].values - 1, return_inverse=True)
    is_like_map = stages[survey] == [stage] and "observed_density" in rows and rows["observed_density"].notnull().all()
    values = np.bincount(patch, rows["observed_density" if is_like_map else "observed"].values) / np.bincount(patch)
    if is_like_map and "converted" in mean.attrs:
        values = values * mean["area"].values[patches]
    shift = fits.year_shift(fitted)
    when = last + shift if shift else f"year {last}"
    units = "on the same scale" if is_like_map else "in the survey's units"
    return _Counts(_style.plain(f"Seen in {when} ({survey}), {units}", 70), patches, values, bool(is_like_map))


def _draw_counts(counts: _Counts, scale: ScalarMappable, ax: Axes, layer: xr.DataArray) -> None:
    x, y = (layer[axis].values[counts.patches] for axis in "xy")
    size = float(np.clip(2500 / x.size, 4, 56))  # in points squared, so that the map shows between them
    shift = 0 if lattice(layer) else 7  # points up and to the right, so that a patch's own marker shows
    place = offset_copy(ax.transData, ax.figure, shift, shift, units="points")  # type: ignore[arg-type]
    ring: dict[str, Any] = {"linestyle": "", "markerfacecolor": "none", "markeredgecolor": "black"}
    legend: dict[str, Any] = {"loc": "outside upper center", "frameon": False, "fontsize": "small"}
    outline: dict[str, Any] = {
        "linewidths": size**0.5 / 7,
        "edgecolors": "white",
        "transform": place,
        "path_effects": [withStroke(linewidth=size**0.5 / 3.5, foreground="black")],
    }
    if counts.is_like_map:
        colours = scale.to_rgba(counts.values)
        is_grey = colours[:, 3] == 0  # off a logarithmic scale
        colours[is_grey] = (0.85, 0.85, 0.85, 1)
        ax.scatter(x, y, size, colours, **outline)
        label = f"{counts.title}. Grey is 0" if is_grey.any() else counts.title
        ax.figure.legend([Line2D([], [], marker="o", **ring)], [label], **legend)
        return
    is_found, top = counts.values > 0, counts.values.max()
    areas = 3 * size * counts.values[is_found] / top
    ax.scatter(x[is_found], y[is_found], areas, facecolors="none", **outline)
    ax.scatter(x[~is_found], y[~is_found], size / 3, "black" if shift else "white", marker="x", transform=place)
    keys = {"0 or less" if counts.values.min() < 0 else "0": Line2D([], [], marker="x", ms=4, **ring)}
    found = np.unique(counts.values[is_found])
    examples = found[[0, found.size // 2, -1]] if found.size > 3 else found
    for value in examples:
        keys[number(value)] = Line2D([], [], marker="o", ms=(3 * size * value / top) ** 0.5, **ring)
    ax.figure.legend(keys.values(), keys.keys(), title=counts.title, title_fontsize="small", ncols=4, **legend)


def _side_by_side(
    mean: xr.DataArray, sd: xr.DataArray, counts: _Counts | None, title: str, log: bool, figure: Figure | None
) -> Figure:
    """For patches without positions. A survey in units of its own gets a panel of its own."""
    is_apart = counts is not None and not counts.is_like_map
    figure, panels = _style.wrapped_panels(figure, 1 + is_apart, 1, (6.4, 3.2))
    patches, upper, lower = mean["patch"].values, panels[0], panels[-1]
    bars = [np.minimum(mean.values, sd.values), sd.values]
    upper.errorbar(patches, mean.values, bars, fmt="o", ms=4, color=COLOURS[0], label="Mean ± SD, down to 0 at most")
    upper.set(title=title, ylabel=_style.quantity(mean, 34), yscale="log" if log else "linear")
    if counts:
        lower.plot(patches[counts.patches], counts.values, "x", color=COLOURS[1], label=counts.title)
    if is_apart:
        lower.sharex(upper)
        lower.set_ylabel("Value in the survey")
    lower.set_xlabel("Patch")
    lower.xaxis.set_major_locator(MaxNLocator(integer=True))
    if "patch_name" in mean.coords and patches.size <= _MOST_NAMED:
        lower.set_xticks(patches, [_style.plain(name, 20) for name in mean["patch_name"].values], rotation=90)
        upper.tick_params(labelbottom=not is_apart)
    figure.legend(loc="outside upper center", frameon=False, fontsize="small")
    return figure
