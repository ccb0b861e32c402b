"""The figure of a life table response experiment."""

import xarray as xr
from matplotlib.axes import Axes

from patchsim.numerals import number
from patchsim.plot._demography import bars, by_parameter, one_zone
from patchsim.plot._style import finished, new_figure, plain
from patchsim.plot.colours import COLOURS
from patchsim.results.display import titles


@finished
def ltre(result: xr.Dataset, *, zone: str | None = None, ax: Axes | None = None) -> Axes:
    """Draw the largest contributions to a difference in growth rate, both exact and classical, as bars.

    Args:
        result: The result of `patchsim.ltre`.
        zone: The zone to draw, if the life cycle differs between zones. By default it is the first.
        ax: The matplotlib axes to draw on. By default a new figure is made.

    Returns:
        The matplotlib axes.

    Example:
        >>> effects = patchsim.ltre("foxtail", "red_clover", reference="wheat_alone")
        >>> ax = patchsim.plot.ltre(effects)
    """
    data, place = one_zone(result, "ltre", "exact", zone)
    ax = new_figure(7.5, 5.5).add_subplot() if ax is None else ax
    labels, values = by_parameter(data[["exact", "classical"]].to_dataarray("form"), "form")
    handles = bars(ax, labels, values, list(COLOURS[:2]), "Contribution to the difference in growth rate per cycle")
    if len(handles[0]):
        ax.legend(handles, ["Exact", "Classical"], frameon=False)
    one, other = (titles(result, [name])[name] for name in (result.attrs["strategy"], result.attrs["reference"]))
    ax.set_title(plain(f'"{one}" less "{other}"{place}: {number(float(data["growth_difference"]), 4, "+")}', 54))
    return ax
