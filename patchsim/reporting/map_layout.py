"""Where the report's map draws each patch, and what is written on it."""

import math
from dataclasses import dataclass
from html import escape
from typing import Any

import numpy as np
import xarray as xr

from patchsim.numerals import number
from patchsim.results.cartography import lattice, scale_bar, zone_names

_MOST_SIDE = 200
_MOST_POINTS = 3000
_LETTERS_ACROSS = 48  # on a phone


@dataclass(frozen=True)
class MapLayout:
    """The drawn `cell` of each patch, the `data` from which `page.js` draws the cells, and `notes` for the reader.

    `labels` is HTML to lay over the map, and `bar` the scale bar to put below it.
    """

    cell: np.ndarray
    data: dict[str, Any]
    notes: list[str]
    labels: str
    bar: str


def lay_out(patches: xr.DataArray, most: int) -> MapLayout:
    """Draw the patches as markers or squares, of which there are at `most` so many."""
    x, y, area = (patches[name].values for name in ("x", "y", "area"))
    x, y, grid = x - x.min(), y - y.min(), lattice(patches)
    margin = grid.spacing if grid else 0
    notes = [f"The landscape spans {number(x.max() + margin)} m by {number(y.max() + margin)} m."]
    (x, y), cuts = _without_gaps([x, y], margin)
    if any(cuts):
        notes.append("Empty land is cut out at the dashed lines, so the scale holds only between them.")
    reach = max(x.max(), y.max()) or 1.0
    data: dict[str, Any]
    markers = not grid and x.size <= min(most, _MOST_POINTS)
    if markers:
        share = area / area.max()
        radius = np.maximum(np.sqrt(share * min(0.03 / share.sum(), 0.0016)), 0.005)
        cell, unit, edge = np.arange(x.size), reach, 0.06
        places = {"x": x / unit + edge, "y": y / unit + edge, "radius": radius}
        data = {"width": x.max() / unit + 2 * edge, "height": y.max() / unit + 2 * edge}
        data |= {key: each.round(4).tolist() for key, each in places.items()}
        notes.append("Markers grow with the patches' area, but are not to scale.")
    else:
        spacing = grid.spacing if grid else reach / (_MOST_SIDE - 1)
        cell, data, block = _squares(np.rint(x / spacing).astype(int), np.rint(y / spacing).astype(int), most)
        unit, edge = block * spacing, 0.5 / block
        if block > 1 or not grid:
            notes.append(f"Thinned: {x.size:,} patches are averaged in squares of {number(unit, 6)} m.")
        else:
            zones, zone = np.unique(patches["patch_zone"].values.astype(str), return_inverse=True)
            if zones.size > 1:
                data["zone"] = zone[np.argsort(cell)].tolist()
                notes.append("White lines part the zones.")

    def share_of(side: str, position: float) -> str:
        return f"{(position / unit + edge) / data[side]:.2%}"

    letter = max(data["width"], 0.7 * data["height"]) * unit / _LETTERS_ACROSS
    names, remark = zone_names(x, y, patches["patch_zone"].values, letter, not markers)
    style = "zone above" if markers else "zone"
    labels = [
        f'<span class="{style}{" upright" if name.upright else ""}" style="--anchor:{name.anchor:.0%};'
        f'left:{share_of("width", x[name.patch])};bottom:{share_of("height", y[name.patch])}">'
        f"{escape(name.text)}</span>"
        for name in names
    ]
    labels += [f'<i class="cut east" style="left:{share_of("width", cut)}"></i>' for cut in cuts[0]]
    labels += [f'<i class="cut north" style="bottom:{share_of("height", cut)}"></i>' for cut in cuts[1]]
    length, text = scale_bar(data["width"] * unit)
    bar = f'<div class=length style="width:{length / unit / data["width"]:.2%}">{text}</div>'
    return MapLayout(cell, data, [*notes, remark], "".join(labels), bar)


def _squares(column: np.ndarray, row: np.ndarray, most: int) -> tuple[np.ndarray, dict[str, Any], int]:
    """Return each patch's square, where the squares lie, and how many cells make the side of one."""
    block = math.ceil((max(column.max(), row.max()) + 1) / _MOST_SIDE)
    while (column.max() // block + 1) * (row.max() // block + 1) > most:
        block += 1
    column, row = column // block, row // block
    width = int(column.max()) + 1
    filled, cell = np.unique(row * width + column, return_inverse=True)
    places = {"x": (filled % width).tolist(), "y": (filled // width).tolist()}
    return cell, {"width": width, "height": int(row.max()) + 1} | places, block


def _without_gaps(positions: list[np.ndarray], spacing: float) -> tuple[list[np.ndarray], list[list[float]]]:
    """Bring far-apart groups of patches together. Returns the new x and y, and along each where land was cut out.

    A gap is cut if it is over three times as wide as all the groups side by side. `spacing` is 0 off a grid.
    """
    known = [np.unique(each) for each in positions]
    gaps, reach = [np.diff(each) for each in known], max(each[-1] for each in known)
    room = max(gap[gap <= max(reach / 10, 1.5 * spacing)].sum() for gap in gaps) + spacing
    wide = [gap > 3 * room for gap in gaps]
    # Lone patches have no inside to show, and their distances are all that their map has.
    if not room or positions[0].size < 4 * (1 + max(each.sum() for each in wide)):
        return positions, [[], []]
    kept = (math.ceil(room / 8 / spacing) + 1) * spacing if spacing else room / 4
    moved, cuts = [], []
    for position, old, gap, cut in zip(positions, known, gaps, wide, strict=True):
        new = old - np.append(0, np.cumsum(np.where(cut, gap - kept, 0)))
        moved.append(new[np.searchsorted(old, position)])
        cuts.append((new[:-1][cut] + kept / 2).tolist())
    return moved, cuts
