"""The maps' controls and data: a byte for each scale, strategy, year and cell, within a fixed budget."""

import base64
import json
import math
from html import escape

import numpy as np
import xarray as xr
from matplotlib import colormaps

from patchsim.numerals import tick_labels
from patchsim.plot.colours import SEQUENTIAL
from patchsim.reporting.map_layout import lay_out
from patchsim.reporting.markup import note, section, tag
from patchsim.results.cartography import NO_POSITIONS, log_bottom, most_telling, spaced
from patchsim.results.display import shown_by_patch, titles, with_units
from patchsim.results.outcomes import Definition
from patchsim.results.selection import Names, calendar_shift

_MOST_VALUES = 2_000_000
_MOST_YEARS = 51
_MOST_READ = 1_000_000  # densities at once: all years of a small landscape, or one year of a huge one


def maps(run: xr.Dataset, stage: Names) -> str:
    """The section of maps. `page.js` draws them from `levels`: bytes by (scale, strategy, year, cell)."""
    if "patch_mean" not in run:
        return section("Maps", note("This result holds no maps. Run it again with run.maps = true."))

    # Choosing years copies every variable. One replicate's density is enough to tell which stages only pad a sweep.
    needed = run[["patch_mean", "density"]].isel(replicate=slice(1))

    def frames(strategy: int, years: np.ndarray) -> xr.DataArray:
        some = needed.isel(strategy=[strategy], year=years)
        return shown_by_patch(some, Definition("density", stage=stage, over="each"))

    first = frames(0, np.arange(1))
    if first.sizes["patch"] == 1:
        return ""
    if "x" not in first.coords:
        return section("Maps", note(NO_POSITIONS))
    strategies, years = titles(run), spaced(run.sizes["year"], _MOST_YEARS)
    layout = lay_out(first, max(4, _MOST_VALUES // (len(strategies) * years.size)))
    cell, weight = layout.cell, np.ones(first.sizes["patch"]) if "converted" in first.attrs else first["area"].values
    step = max(1, _MOST_READ // (cell.size * run.sizes["stage"]))
    values = np.array(
        [
            np.bincount(cell, frame.ravel() * weight) / np.bincount(cell, weight)
            for strategy in range(len(strategies))
            for start in range(0, years.size, step)
            for frame in frames(strategy, years[start : start + step]).transpose("year", ...).values
        ]
    ).reshape(len(strategies), years.size, -1)
    levels, ticks, logarithmic = _levels(values)
    opening = most_telling(levels[int(logarithmic)].swapaxes(0, 1))
    notes = ["The mean of all replicates, with north up. Grey is empty.", *layout.notes]
    notes.append("The map opens on the year in which patches and strategies differ most.")
    if years.size < run.sizes["year"]:
        notes.append(f"Thinned to {years.size} of {run.sizes['year']:,} years.")
    colours = colormaps[SEQUENTIAL](np.linspace(0, 1, 255), bytes=True)[:, :3].tolist()
    shape = layout.data["width"] / layout.data["height"]
    data = layout.data | {
        "years": (run["year"].values[years] + calendar_shift(run)).tolist(),
        "levels": base64.b64encode(levels.tobytes()).decode(),
        "colours": [[217, 217, 217], *colours],
    }
    return section(
        "Maps",
        _switch("strategy", strategies, 0),
        "<label class=slider><span>Year <output id=shown></output></span>",
        f"<input id=year type=range autocomplete=off min=0 max={years.size - 1} value={opening}></label>",
        f'<div class=map><div class=land style="--shape:{shape:.4f}"><div class=ground>',
        f'<canvas id=map role=img aria-label="{escape(with_units(first))}"></canvas>{layout.labels}</div>{layout.bar}',
        "</div><canvas id=bar width=255 height=1></canvas>",
        *(f"<div class=ticks>{''.join(tag('span', label) for label in labels)}</div>" for labels in ticks),
        tag("p", with_units(first)),
        _switch("scale", {"linear": "Linear scale", "log": "Logarithmic scale"}, int(logarithmic)),
        "</div><noscript>The maps need JavaScript.</noscript>",
        note(" ".join(filter(None, notes))),
        # Numbers and base64 only: no name reaches a script.
        f'<script id=maps type="application/json">{json.dumps(data, separators=(",", ":"))}</script>',
    )


def _switch(name: str, choices: dict[str, str], chosen: int) -> str:
    """Radio buttons. `page.js` remembers a choice by its key."""
    buttons = "".join(
        f'<label><input type=radio name={name} autocomplete=off data-key="{escape(key)}" value={index}'
        f"{' checked' if index == chosen else ''}>{tag('span', text)}</label>"
        for index, (key, text) in enumerate(choices.items())
    )
    hidden = " hidden" if len(choices) == 1 else ""
    return f'<div class=switch role=radiogroup aria-label="{name.capitalize()}"{hidden}>{buttons}</div>'


def _levels(values: np.ndarray) -> tuple[np.ndarray, list[list[str]], bool]:
    """For the linear and the logarithmic scale: 0 for empty and 1 to 255 along it, and labels for its ends and middle.

    Also tells whether to open on the logarithmic one.
    """
    positive = values[values > 0]
    top = float(positive.max()) if positive.size else 1.0
    least = float(positive.min(initial=top))
    bottom = log_bottom(least, top)
    shares = values / top, np.log(np.maximum(values, bottom) / bottom) / math.log(top / bottom)
    levels = np.array([np.where(values > 0, 1 + np.rint(254 * share), 0) for share in shares], np.uint8)
    ticks = [
        tick_labels(float(f"{tick:.3g}") for tick in scale)
        for scale in ([0, top / 2, top], [bottom, bottom * math.sqrt(top / bottom), top])
    ]
    if least < bottom:
        ticks[1][0] = f"≤ {ticks[1][0]}"
    # On a linear scale, a few dense cells would leave all the others in one colour.
    return levels, ticks, bool(positive.size and np.quantile(positive, 0.75) < top / 30)
