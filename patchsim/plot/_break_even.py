"""The figure of break-even values."""

from collections.abc import Sequence

import xarray as xr
from matplotlib.axes import Axes

from patchsim.numerals import number
from patchsim.plot._demography import one_zone
from patchsim.plot._style import finished, legend, line_axes, line_style, plain


@finished
def break_even(
    result: xr.Dataset,
    *,
    strategy: str | Sequence[str] | None = None,
    zone: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw the growth rate against a parameter, with a dot at the break-even value.

    If the result was made with `along`, its isocline is drawn instead.

    Args:
        result: The result of `patchsim.break_even`.
        strategy: A strategy's name or a list of them, by default all.
        zone: The zone to draw, if the life cycle differs between zones. By default it is the first.
        ax: The matplotlib axes to draw on. By default a new figure is made.

    Returns:
        The matplotlib axes.

    Example:
        >>> found = patchsim.break_even("thistle-invasion", "plant_growth")
        >>> patchsim.plot.break_even(found).get_ylabel()
        'Growth rate per rotation cycle'
    """
    data, place = one_zone(result, "break_even", "break_even", zone, strategy)
    ax, lines = line_axes(ax, data.sizes["strategy"]), []
    parameter, growth = plain(result.attrs["parameter"], 48), result.attrs["growth"]
    for name in data["strategy"].values.tolist():
        one, style = data.sel(strategy=name), line_style(result, name)
        if "along" in data.dims:
            one = one.sortby("along")
            lines += ax.plot(one["along"], one["break_even"], marker="o", markersize=3, **style)
        else:
            lines += ax.plot(one["value"], one["growth_rate"], **style)
            ax.plot(float(one["break_even"]), growth, "o", color=style["color"])
    if "along" in data.dims:
        ax.set(xlabel=plain(data["along"].attrs["long_name"]), ylabel=parameter)
    else:
        ax.axhline(growth, color="black", linewidth=0.8)
        ax.set(xlabel=parameter, ylabel="Growth rate per rotation cycle")
    ax.set_title(plain(f"Where the growth rate per cycle is {number(growth, 6)}{place}"))
    legend(ax, lines, "No break-even value" if data["break_even"].isnull().all() else None)
    return ax
