"""An outcome against the distance from a zone."""

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from scipy.spatial import KDTree

from patchsim.errors import ScenarioError, suggest
from patchsim.plot import _style
from patchsim.results.cartography import require_positions
from patchsim.results.lines import differences
from patchsim.results.outcomes import by_patch, define, output_of
from patchsim.results.selection import Names, Years, as_list, one_run, select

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
    """Draw the mean outcome in each patch against its distance from a zone, such as a weedy margin.

    Distance runs in metres from a patch's centre to the nearest centre in that zone. A line is the mean of the patches
    at each distance, weighted by area, and its band is their range. More than 40 different distances are grouped in 40
    equal classes.

    Args:
        result: The result of `patchsim.simulate` or `patchsim.forecast`, or one point of a sweep. It must have maps, as
            it does unless `run.maps` is false.
        outcome: The name of an outcome or variable. The default is as in `patchsim.outcome`, or the density if that is
            not stored by patch.
        origin: The name of the zone to measure from, whose own patches are not drawn. By default it is the first zone.
            If you narrowed the result to one zone with `sel`, it is the zone of the first patch outside that one.
        reference: A strategy's name. If you give one, the other strategies' differences from it are drawn.
        zone: The zone or list of zones whose patches are drawn. By default they are those of the outcome, or else all.
        stage: As for `patchsim.outcome`.
        control: As for `patchsim.outcome`.
        years: As for `patchsim.outcome`.
        over: As for `patchsim.outcome`, but only `"final"`, `"sum"` or `"mean"`.
        strategy: A strategy's name or a list of them, by default all.
        ax: The matplotlib axes to draw on. By default a new figure is made.

    Returns:
        The matplotlib axes.

    Example:
        >>> result = patchsim.simulate("thistle-invasion")
        >>> patchsim.plot.distance(result, origin="margin").get_xlabel()
        'Distance from margin [m]'
    """
    run = one_run(result)
    if outcome is None and not output_of(run, define(run, None).variable).mapped:
        outcome = "density"
    definition = define(run, outcome, zone=zone, stage=stage, control=control, years=years, over=over)
    if definition.over in ("min", "max", "each"):
        raise ScenarioError(f"over = '{definition.over}' cannot be drawn against distance. Use final, sum or mean.")
    values = by_patch(run, definition)
    require_positions(values)
    origin, shown, distances = _distances(run, values, origin, definition.zone)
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


def _distances(
    run: xr.Dataset, values: xr.DataArray, origin: str | None, zones: Names
) -> tuple[str, np.ndarray, np.ndarray]:
    """Return the origin, which patches are shown, and how far each of those is from it.

    A result that was narrowed to some zones keeps all its patches. Those zones are then shown, and any other can be
    the origin.
    """
    patch_zone, kept = values["patch_zone"].values, np.atleast_1d(run["zone"].values).tolist()
    dropped = [zone for zone in dict.fromkeys(patch_zone.tolist()) if zone not in kept]
    known = [*dropped, *kept] if len(kept) == 1 else [*kept, *dropped]
    origin = known[0] if origin is None else origin
    if origin not in known:
        raise ScenarioError(f"The result has no zone '{origin}'. {suggest(origin, known)}")
    select(run["zone"], "zone", zones)
    inside = patch_zone == origin
    shown = ~inside & np.isin(patch_zone, kept if zones is None else as_list(zones))
    if not (shown.any() and inside.any()):
        raise ScenarioError(
            f"Distance from '{origin}' needs patches in that zone and patches to show outside it. "
            f"Choose another origin or zone; the zones are {', '.join(known)}."
        )
    centres = np.column_stack([values["x"], values["y"]])
    return origin, shown, KDTree(centres[inside]).query(centres[shown])[0]
