"""An outcome against the distance from a zone."""

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from scipy.spatial import KDTree

from patchsim.errors import ScenarioError
from patchsim.plot import _style
from patchsim.results.lines import differences
from patchsim.results.outcomes import Names, Years, as_list, by_patch, define, one_run, output_of, select

_MOST_CLASSES = 40


@_style.finished
def distance(
    result: xr.Dataset,
    outcome: str | None = None,
    *,
    origin: str | None = None,
    reference: str | None = None,
    zone: Names = None,
    stage: Names = None,
    control: Names = None,
    years: Years = None,
    over: str | None = None,
    strategy: Names = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw the mean outcome in the patches outside the zone `origin` (default: the first) against distance from it.

    Distance runs from a patch's centre to the nearest centre in `origin`; more than 40 different distances are
    grouped in 40 equal classes. A line is the area-weighted mean of the patches at each distance, and its band their
    range. With a `reference` strategy, the other strategies' differences from it are drawn. `outcome` and the
    selectors are those of `patchsim.outcome`; `over` is "final", "sum" or "mean".
    """
    run = one_run(result)
    if outcome is None and not output_of(run, define(run, None).variable).mapped:
        outcome = "density"
    definition = define(run, outcome, zone=zone, stage=stage, control=control, years=years, over=over)
    if definition.over in ("min", "max", "each"):
        raise ScenarioError(f"over = '{definition.over}' cannot be drawn against distance. Use final, sum or mean.")
    values = by_patch(run, definition)
    origin = str(run["zone"].values[0]) if origin is None else origin
    shown, distances = _distances(run, values, origin, definition.zone)
    label = _style.quantity(values)
    names = one_run(run, strategy)["strategy"].values.tolist()
    if reference is not None:
        values = differences(run, select(values, "strategy", list(dict.fromkeys([*names, reference]))), reference)
        names = values["strategy"].values.tolist()
        label += "\n" + _style.plain(values.attrs["long_name"], 48)

    classes = np.round(distances, 6)  # equal on a grid, but for round-off
    if np.unique(classes).size > _MOST_CLASSES:
        classes = pd.cut(distances, _MOST_CLASSES, labels=False)
    area = values["area"].values[shown]
    ax = _style.line_axes(ax, len(names))
    lines, banded = [], False
    for index, name in enumerate(names):
        value, style = values.sel(strategy=name).values[shown], _style.line_style(result, name)
        patches = pd.DataFrame({"value": value, "area": area, "amount": value * area, "moment": distances * area})
        groups = patches.groupby(classes)
        totals, low, high = groups.sum(min_count=1), groups["value"].min(), groups["value"].max()
        position = totals["moment"] / totals["area"]
        lines += ax.plot(position, totals["amount"] / totals["area"], marker="o", markersize=4, **style)
        _style.band(ax, position, low, high, style["color"], (index, len(names)))
        banded |= bool((low < high).any())
    if reference is not None:
        ax.axhline(0, color="0.5", linewidth=0.8, zorder=0)
    ax.set(xlabel=_style.plain(f"Distance from {origin} [m]"), ylabel=label)
    _style.legend(ax, lines, "Mean, and range of patches" if banded else None)
    return ax


def _distances(run: xr.Dataset, values: xr.DataArray, origin: str, zones: Names) -> tuple[np.ndarray, np.ndarray]:
    """Return which patches are shown, and how far each of those is from the origin."""
    select(run["zone"], "zone", [origin])
    inside = values["patch_zone"].values == origin
    shown = ~inside
    if zones is not None:
        select(run["zone"], "zone", zones)
        shown &= np.isin(values["patch_zone"].values, as_list(zones))
    if not (shown.any() and inside.any()):
        raise ScenarioError(
            f"Distance from '{origin}' needs patches in that zone and patches to show outside it. "
            f"Choose another origin or zone; the zones are {', '.join(run['zone'].values)}."
        )
    centres = np.column_stack([values["x"], values["y"]])
    return shown, KDTree(centres[inside]).query(centres[shown])[0]
