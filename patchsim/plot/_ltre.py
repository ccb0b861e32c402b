"""The figure of a life table response experiment."""

import xarray as xr
from matplotlib.axes import Axes

from patchsim.plot._demography import bars, by_parameter, select
from patchsim.plot._style import new_figure, plain
from patchsim.plot.colours import COLOURS


def ltre(result: xr.Dataset, *, zone: str | None = None, ax: Axes | None = None) -> Axes:
    """Draw the largest contributions in the result of `patchsim.ltre`, exact and classical."""
    data, place = select(result, "ltre", "exact", zone)
    ax = new_figure(7.5, 5.5).add_subplot() if ax is None else ax
    labels, values = by_parameter(data[["exact", "classical"]].to_dataarray("form"), "form")
    handles = bars(ax, labels, values, list(COLOURS[:2]), "Contribution to the difference in growth rate per cycle")
    if len(handles[0]):
        ax.legend(handles, ["Exact", "Classical"], frameon=False)
    pair = f"{result.attrs['strategy']} less {result.attrs['reference']}"
    ax.set_title(plain(f"{pair}{place}: {float(data['growth_difference']):+.4g}"))
    return ax
