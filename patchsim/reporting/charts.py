"""Lines by year, as SVG that stays legible on a phone."""

import math
from html import escape

import numpy as np
import xarray as xr
from matplotlib.ticker import MaxNLocator

from patchsim.numerals import percent, tick_labels
from patchsim.plot.colours import COLOURS, DASHES
from patchsim.reporting.markup import note, tag
from patchsim.results.cartography import spaced
from patchsim.results.display import titles, year_heading
from patchsim.results.lines import MOST_BANDS, bar_places
from patchsim.results.selection import calendar_shift

_MOST_YEARS = 401

_RIGHT, _TOP, _BOTTOM = 384, 10, 215  # the edges of the axes, in a picture of 400 by 255
_LETTER = 8  # the width of one


def chart(run: xr.Dataset, title: str, series: list[xr.DataArray], scale: str = "linear") -> str:
    """A line and its range for each strategy, from the `series` mean, low and high; nothing if there is no value.

    The `scale` is "linear", "log" or "chance". A strategy looks the same in every chart of the `run`.
    """
    count = series[0].sizes["year"]
    shown = spaced(count, _MOST_YEARS)
    shift = calendar_shift(run)
    years = series[0]["year"].values[shown] + shift
    values = np.stack([each.transpose("strategy", "year").values[:, shown] for each in series])
    if not np.isfinite(values).any():
        return ""
    values = np.log10(values) if scale == "log" else values
    ticks, labels = _ticks(values, scale)
    left = 10 + _LETTER * max(4, *map(len, labels))
    span = (years[0], years[-1]) if years.size > 1 else (years[0] - 1, years[0] + 1)
    across = np.interp(years, span, (left, _RIGHT))
    heights = np.interp(values, ticks[[0, -1]], (_BOTTOM, _TOP))

    parts = []
    for tick, label, y in zip(ticks, labels, np.linspace(_BOTTOM, _TOP, ticks.size), strict=True):
        style = "zero" if tick == 0 and scale != "log" else "rule"
        parts.append(f'<path class="{style}" d="M{left} {y:.1f}H{_RIGHT}"/>')
        parts.append(f'<text x="{left - 6}" y="{y + 4:.1f}" text-anchor="end">{escape(label)}</text>')
    for year in MaxNLocator(6, integer=True, steps=[1, 2, 5, 10]).tick_values(*span):
        if span[0] <= year <= span[1]:
            x = np.interp(year, span, (left, _RIGHT))
            parts.append(f'<text x="{x:.1f}" y="{_BOTTOM + 17}" text-anchor="middle">{year:.0f}</text>')
    axis = year_heading(shift)
    parts.append(f'<text x="{(left + _RIGHT) / 2}" y="{_BOTTOM + 34}" text-anchor="middle">{axis}</text>')
    names, drawn, keys = titles(run), series[0]["strategy"].values.tolist(), []
    for turn, strategy in enumerate(drawn):
        index, name = list(names).index(strategy), escape(names[strategy])
        colour = COLOURS[index % len(COLOURS)]
        dashes = " ".join(f"{2 * dash:g}" for dash in DASHES[index % len(DASHES)])
        pen = f'fill="none" stroke="{colour}" stroke-width="2" stroke-dasharray="{dashes or "none"}"'
        line = _points(across, heights[0, turn])
        marks = _range(across, heights[1, turn], heights[2, turn], colour, (turn, len(drawn)))
        marks += f'<polyline points="{" ".join(line)}" {pen}/>'
        if len(line) == 1:
            marks += f'<path d="M{line[0]}h0" stroke="{colour}" stroke-width="7" stroke-linecap="round"/>'
        parts.append(f'<g class="series"><title>{name}</title>{marks}</g>')
        keys.append(f'<span><svg viewBox="0 0 28 8"><path d="M0 4H28" {pen}/></svg>{name}</span>')
    thinned = note(f"Thinned to {shown.size} of {count:,} years.") if shown.size < count else ""
    if scale == "log":
        title += ", on a logarithmic scale"
    caption = tag("figcaption", title.replace("per m²", "per\N{NO-BREAK SPACE}m²"))
    return (
        f'<figure>{caption}<svg viewBox="0 0 400 255" role="img" aria-label="{escape(title)}">'
        f"{''.join(parts)}</svg><div class=keys>{''.join(keys)}</div>{thinned}</figure>"
    )


def _ticks(values: np.ndarray, scale: str) -> tuple[np.ndarray, list[str]]:
    """Evenly spaced ticks that enclose the values, which on a log scale are powers of ten, and their labels."""
    bottom, top = np.nanmin(values), np.nanmax(values)
    if scale == "log":
        step = max(1, math.ceil((top - bottom) / 5))
        ticks = step * np.arange(math.floor(bottom / step), math.ceil(top / step) + 1.0)
        return ticks, tick_labels(10**ticks)
    bottom, top = min(0, bottom), max(0, top, 0.05 if scale == "chance" else 0)
    ticks = np.asarray(MaxNLocator(6, steps=[1, 2, 5, 10]).tick_values(bottom, top if top > bottom else 1))
    return ticks, [percent(round(tick, 9)) for tick in ticks] if scale == "chance" else tick_labels(ticks)


def _points(across: np.ndarray, heights: np.ndarray) -> list[str]:
    return [f"{x:.1f},{y:.1f}" for x, y in zip(across, heights, strict=True) if np.isfinite(y)]


def _range(across: np.ndarray, low: np.ndarray, high: np.ndarray, colour: str, turn: tuple[int, int]) -> str:
    """A band with edges, or among many lines a few bars. The line is number `turn[0]` of `turn[1]`."""
    if turn[1] <= MOST_BANDS and across.size > 1:
        outline = " ".join(_points(across, low) + _points(across, high)[::-1])
        return f'<polygon class="band" points="{outline}" fill="{colour}" stroke="{colour}"/>'
    bars = zip(*bar_places(*turn, across), strict=True)
    path = "".join(f"M{x:.1f} {low[point]:.1f}V{high[point]:.1f}" for point, x in bars if np.isfinite(low[point]))
    return f'<path class="bars" d="{path}" stroke="{colour}"/>'
