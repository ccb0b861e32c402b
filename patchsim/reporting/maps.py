"""The maps' controls and data: a byte for each cell, year and strategy, within a fixed budget."""

import base64
import json
import math
from html import escape
from typing import Any

import numpy as np
import xarray as xr
from matplotlib import colormaps

from patchsim.plot.colours import SEQUENTIAL
from patchsim.reporting.charts import spaced
from patchsim.reporting.markup import note, section, tag
from patchsim.results.display import with_units
from patchsim.results.gis import lattice
from patchsim.results.outcomes import Definition, Names, by_patch

_MOST_BYTES = 2_000_000
_MOST_YEARS = 51
_MOST_SIDE = 200
_MOST_POINTS = 3000
_MOST_READ = 1_000_000  # densities at once: all years of a small landscape, or one year of a huge one
_LOG_RANGE = 1e6


def maps(run: xr.Dataset, stage: Names) -> str:
    """The section of maps of mean density. `page.js` draws them from `levels`: bytes by (strategy, year, cell)."""
    if "patch_mean" not in run:
        return section("Maps", note("This result holds no maps. Run it again with run.maps = true."))

    # Choosing years copies every variable. One replicate's density is enough to tell which stages only pad a sweep.
    needed = run[["patch_mean", "density"]].isel(replicate=slice(1))

    def frames(strategy: int, years: np.ndarray) -> xr.DataArray:
        some = needed.isel(strategy=[strategy], year=years)
        return by_patch(some, Definition("density", stage=stage, over="each"))

    first = frames(0, np.arange(1))
    if first.sizes["patch"] == 1:
        return ""
    strategies, years = run["strategy"].values.tolist(), spaced(run.sizes["year"], _MOST_YEARS)
    cell, data, notes = _layout(first, max(4, _MOST_BYTES // (len(strategies) * years.size)))
    area = first["area"].values
    step = max(1, _MOST_READ // (area.size * run.sizes["stage"]))
    values = np.array(
        [
            np.bincount(cell, frame.ravel() * area) / np.bincount(cell, area)
            for strategy in range(len(strategies))
            for start in range(0, years.size, step)
            for frame in frames(strategy, years[start : start + step]).transpose("year", ...).values
        ]
    )
    levels, ticks, logarithmic = _levels(values)
    if years.size < run.sizes["year"]:
        notes.append(f"Thinned to {years.size} of {run.sizes['year']:,} years.")
    colours = colormaps[SEQUENTIAL](np.linspace(0, 1, 255), bytes=True)[:, :3].tolist()
    data |= {
        "years": run["year"].values[years].tolist(),
        "levels": base64.b64encode(levels.tobytes()).decode(),
        "colours": [[217, 217, 217], *colours],
    }
    buttons = "".join(
        f'<label><input type=radio name=strategy autocomplete=off data-key="{escape(name)}" value={index}'
        f"{'' if index else ' checked'}>{tag('span', name)}</label>"
        for index, name in enumerate(strategies)
    )
    scale = "logarithmic; smaller densities take its darkest colour" if logarithmic else "linear"
    return section(
        "Maps",
        f'<div class=switch role=radiogroup aria-label="Strategy">{buttons}</div>',
        "<label class=slider><span>Year <output id=shown></output></span>",
        f"<input id=year type=range autocomplete=off min=0 max={years.size - 1} value={years.size - 1}></label>",
        '<div class=map><canvas id=map role=img aria-label="Map of mean density"></canvas>',
        "<canvas id=bar width=255 height=1></canvas><div class=ticks>",
        *(tag("span", f"{float(f'{tick:.3g}'):g}") for tick in ticks),
        f"</div>{tag('p', with_units(first))}</div><noscript>The maps need JavaScript.</noscript>",
        note(" ".join([f"The mean of all replicates, with north up. The scale is {scale}. Grey is empty.", *notes])),
        # Numbers and base64 only: no name reaches a script.
        f'<script id=maps type="application/json">{json.dumps(data, separators=(",", ":"))}</script>',
    )


def _layout(first: xr.DataArray, most: int) -> tuple[np.ndarray, dict[str, Any], list[str]]:
    """Return the drawn cell of each patch, where the cells lie, and what a reader should know of them."""
    x, y, area = (first[name].values for name in ("x", "y", "area"))
    x, y, grid = x - x.min(), y - y.min(), lattice(first)
    reach = max(x.max(), y.max()) or 1.0
    margin = grid.spacing if grid else 0
    notes = [f"The landscape spans {x.max() + margin:,.0f} m by {y.max() + margin:,.0f} m."]
    if not grid and x.size <= min(most, _MOST_POINTS):
        share = area / area.max()
        radius = np.maximum(np.sqrt(share * min(0.03 / share.sum(), 0.0016)), 0.005)
        places = {"x": x / reach + 0.06, "y": y / reach + 0.06, "radius": radius}
        size = {"width": x.max() / reach + 0.12, "height": y.max() / reach + 0.12}
        notes.append("Markers grow with the patches' area, but are not to scale.")
        return np.arange(x.size), size | {key: each.round(4).tolist() for key, each in places.items()}, notes

    spacing = grid.spacing if grid else reach / (_MOST_SIDE - 1)
    column, row = np.rint(x / spacing).astype(int), np.rint(y / spacing).astype(int)
    block = math.ceil((max(column.max(), row.max()) + 1) / _MOST_SIDE)
    while (column.max() // block + 1) * (row.max() // block + 1) > most:
        block += 1
    column, row = column // block, row // block
    width = int(column.max()) + 1
    filled, member, cell = np.unique(row * width + column, return_index=True, return_inverse=True)
    data = {"width": width, "height": int(row.max()) + 1, "x": (filled % width).tolist()}
    data["y"] = (filled // width).tolist()
    if block > 1 or not grid:
        notes.append(f"Thinned: {x.size:,} patches are averaged in squares of {block * spacing:,.6g} m.")
    else:
        zones, zone = np.unique(first["patch_zone"].values[member].astype(str), return_inverse=True)
        if zones.size > 1:
            data["zone"] = zone.tolist()
            notes.append("White lines part the zones.")
    return cell, data, notes


def _levels(values: np.ndarray) -> tuple[np.ndarray, list[float], bool]:
    """Return 0 for empty and 1 to 255 along the scale, the scale's ends and middle, and whether it is logarithmic."""
    positive = values[values > 0]
    top = float(positive.max()) if positive.size else 1.0
    # On a linear scale, a few dense cells would leave all the others in one colour.
    logarithmic = bool(positive.size and np.quantile(positive, 0.75) < top / 30)
    if logarithmic:
        bottom = max(float(positive.min()), top / _LOG_RANGE)
        share = np.log(np.maximum(values, bottom) / bottom) / math.log(top / bottom)
        ticks = [bottom, bottom * math.sqrt(top / bottom), top]
    else:
        share, ticks = values / top, [0, top / 2, top]
    return np.where(values > 0, 1 + np.rint(254 * share), 0).astype(np.uint8), ticks, logarithmic
