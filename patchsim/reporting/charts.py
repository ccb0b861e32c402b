"""Lines by year, as SVG that stays legible on a phone."""

from html import escape

import numpy as np
import xarray as xr
from matplotlib.ticker import MaxNLocator

from patchsim.plot.colours import COLOURS
from patchsim.reporting.markup import note, tag

_MOST_YEARS = 401
_DASHES = ("none", "7 3", "8 3 2 3", "2 3")
_LEFT, _RIGHT, _TOP, _BOTTOM = 58, 384, 10, 215


def spaced(count: int, most: int) -> np.ndarray:
    """At most `most` positions at a regular step, with the first and the last."""
    step = max(1, -(-(count - 1) // (most - 1)))
    return np.unique(np.append(np.arange(0, count, step), count - 1))


def chart(title: str, mean: xr.DataArray, low: xr.DataArray, high: xr.DataArray) -> str:
    """A line and a band for each strategy; nothing if there is no value."""
    shown = spaced(mean.sizes["year"], _MOST_YEARS)
    years = mean["year"].values[shown]
    values = np.stack([each.transpose("strategy", "year").values[:, shown] for each in (mean, low, high)])
    if not np.isfinite(values).any():
        return ""
    bottom, top = min(0, np.nanmin(values)), max(0, np.nanmax(values))
    ticks = np.asarray(MaxNLocator(5, steps=[1, 2, 5, 10]).tick_values(bottom, top if top > bottom else 1))
    span = (years[0], years[-1]) if years.size > 1 else (years[0] - 1, years[0] + 1)
    across = np.interp(years, span, (_LEFT, _RIGHT))
    heights = np.interp(values, ticks[[0, -1]], (_BOTTOM, _TOP))

    def points(height: np.ndarray) -> list[str]:
        return [f"{x:.1f},{y:.1f}" for x, y in zip(across, height, strict=True) if np.isfinite(y)]

    parts = []
    for tick, y in zip(ticks, np.linspace(_BOTTOM, _TOP, ticks.size), strict=True):
        parts.append(f'<path class="rule" d="M{_LEFT} {y:.1f}H{_RIGHT}"/>')
        parts.append(f'<text x="{_LEFT - 6}" y="{y + 4:.1f}" text-anchor="end">{tick:.6g}</text>')
    for year in MaxNLocator(6, integer=True, steps=[1, 2, 5, 10]).tick_values(*span):
        if span[0] <= year <= span[1]:
            x = np.interp(year, span, (_LEFT, _RIGHT))
            parts.append(f'<text x="{x:.1f}" y="{_BOTTOM + 17}" text-anchor="middle">{year:.0f}</text>')
    parts.append(f'<text x="{(_LEFT + _RIGHT) / 2}" y="{_BOTTOM + 34}" text-anchor="middle">Year</text>')
    keys = []
    for index, strategy in enumerate(mean["strategy"].values):
        colour = COLOURS[index % len(COLOURS)]
        pen = f'fill="none" stroke="{colour}" stroke-width="2" stroke-dasharray="{_DASHES[index % len(_DASHES)]}"'
        line, lower, upper = map(points, heights[:, index])
        parts.append(f'<polygon points="{" ".join(lower + upper[::-1])}" fill="{colour}" opacity=".14"/>')
        parts.append(f'<polyline points="{" ".join(line)}" {pen}/>')
        if len(line) == 1:
            parts.append(f'<path d="M{line[0]}h0" stroke="{colour}" stroke-width="7" stroke-linecap="round"/>')
        keys.append(f'<span><svg viewBox="0 0 28 8"><path d="M0 4H28" {pen}/></svg>{escape(str(strategy))}</span>')
    thinned = (
        note(f"Thinned to {shown.size} of {mean.sizes['year']:,} years.") if shown.size < mean.sizes["year"] else ""
    )
    return (
        f'<figure>{tag("figcaption", title)}<svg viewBox="0 0 400 255" role="img" aria-label="{escape(title)}">'
        f"{''.join(parts)}</svg><div class=keys>{''.join(keys)}</div>{thinned}</figure>"
    )
