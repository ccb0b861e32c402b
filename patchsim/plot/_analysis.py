"""The figure of a life cycle's demography."""

import textwrap
from collections.abc import Sequence
from itertools import product

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from patchsim.analysis.headline import cautions, leading_rates
from patchsim.numerals import number
from patchsim.plot._demography import bars, by_parameter, one_zone
from patchsim.plot._style import finished, line_style, new_figure, plain
from patchsim.results.display import titles


@finished
def analysis(
    result: xr.Dataset,
    *,
    strategy: str | Sequence[str] | None = None,
    zone: str | None = None,
    figure: Figure | None = None,
) -> Figure:
    """Draw a life cycle's growth per year, its stable stages and its largest elasticities.

    The elasticities are to parameters, or to matrix entries if the seasons use no parameters.

    Args:
        result: The result of `patchsim.analyze`.
        strategy: A strategy's name or a list of them, by default all.
        zone: The zone to draw, if the life cycle differs between zones. By default it is the first.
        figure: An empty matplotlib figure to draw in. By default a new one is made.

    Returns:
        The matplotlib figure.

    Example:
        >>> figure = patchsim.plot.analysis(patchsim.analyze("thistle-invasion"))
    """
    data, place = one_zone(result, "analysis", "growth_rate", zone, strategy)
    names = data["strategy"].values.tolist()
    colours = [line_style(result, name)["color"] for name in names]
    figure = new_figure(10, max(6, 0.6 * len(names))) if figure is None else figure
    grid = figure.add_gridspec(2, 2, width_ratios=(1, 1.3))
    growth, stages, elasticities = (figure.add_subplot(cell) for cell in (grid[0, 0], grid[1, 0], grid[:, 1]))

    rates = leading_rates(data)
    rate, meaning = next(each for each in rates.items() if data[each[0]].notnull().all())
    growth.set_title(f"When rare\n{meaning}", fontsize="medium")
    drawn = growth.barh(range(len(names)), data[rate].values, 0.6, color=colours)
    growth.bar_label(drawn, fmt=number, padding=3, bbox={"facecolor": "white", "linewidth": 0, "pad": 1})
    growth.axvline(1, color="black", linewidth=0.8, linestyle="--")
    growth.set_yticks(range(len(names)), [plain(name, 24) for name in titles(data).values()])
    growth.set(xlabel="Growth rate per year", ylim=(len(names) - 0.4, -0.6), xmargin=0.15)
    growth.spines[["top", "right"]].set_visible(False)

    stable = data["stable_stage"].isel(year=0, season=0).transpose("stage", "strategy")
    season = plain(data["season"].values[0], 30)
    bars(
        stages,
        data["stage"].values.tolist(),
        stable.values,
        colours,
        f"Stable share in year 1, before {season}",
        sort=False,
    )

    labels, values = by_parameter(data["elasticity"], "strategy")
    if not np.nan_to_num(values).any():
        order = ("year", "season", "to_stage", "from_stage")
        labels = [
            f"{source} to {target}"
            + (f", {season}" if data.sizes["season"] > 1 else "")
            + (f", year {year}" if data.sizes["year"] > 1 else "")
            for year, season, target, source in product(*(data[name].values.tolist() for name in order))
        ]
        values = data["matrix_elasticity"].transpose(*order, "strategy").values.reshape(len(labels), -1)
    bars(elasticities, labels, values, colours, "Elasticity of the growth rate per cycle")
    others = [
        f"{text}: {'; '.join(map(number, data[name].values)).replace('n/a', 'none')}."
        for name, text in rates.items()
        if name != rate
    ]
    caption = cautions(data)
    if others:
        caption.insert(0, f"Other rates, in the bars' order. {' '.join(others)}")
    if lines := [line for text in caption for line in textwrap.wrap(plain(text, 400), 150)]:
        figure.supxlabel("\n".join(lines), x=0.01, horizontalalignment="left", fontsize="small")
    figure.suptitle(plain(f"{result.attrs.get('title', '')}{place}: the life cycle at low density", 100))
    return figure
