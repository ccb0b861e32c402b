"""Where each row of a survey was made: in a patch, in a zone, or over the whole landscape."""

import re
from collections.abc import Mapping, Sequence

import numpy as np

from patchsim.errors import ScenarioError, suggest
from patchsim.files.names import match
from patchsim.files.table import Table
from patchsim.landscape.columns import IDENTIFIERS
from patchsim.landscape.interpolation import positions_on
from patchsim.landscape.landscape import Landscape
from patchsim.landscape.points import NoPositions, Points, points_in, position_columns
from patchsim.remarks import warn

EVERYWHERE = -1


def places_of(table: Table, columns: Mapping[str, str], landscape: Landscape) -> tuple[np.ndarray, np.ndarray]:
    """Each row's patch index and zone index, either of which may be `EVERYWHERE`. `columns` maps names to headers.

    A patch is known by its name or else by its position. A row in which those are empty falls to the next wider place.
    """
    patch, zone = np.full((2, len(table)), EVERYWHERE)
    declared = table.require(columns["name"]) if "name" in columns else table.find("name")
    like_names = [header for pattern in IDENTIFIERS for header in table.headers if re.fullmatch(pattern, header)]
    named = declared or next((each for each in like_names if each in landscape.identifiers), None)
    named = named or next((each for each in like_names if each != "unnamed_1"), None)
    placed = False
    if (
        named
        and landscape.identifiers
        and (declared or named in landscape.identifiers or not _has_positions(table, columns))
    ):
        rows, placed = table.given(named), True
        namings = [landscape.namings[named]] if named in landscape.identifiers else list(landscape.namings.values())
        patch[rows] = _look_up(table.only(rows), named, namings, "patch")
    elif _has_positions(table, columns):
        rows, placed = table.given(position_columns(table, _mapped(table, columns))[1][0]), True
        patch[rows] = _under(points_in(table.only(rows), columns), landscape) if rows else []
    if header := table.require(columns["zone"]) if "zone" in columns else table.find("zone"):
        rows = [row for row in table.given(header) if patch[row] == EVERYWHERE]
        zone[rows] = _look_up(table.only(rows), header, [landscape.zones], "zone")
    elif named and not placed and landscape.size > 1:
        warn(
            f"{table.name}: the patches have no names to match the column '{table.titles[named]}', so each row is "
            "taken as a mean over the whole landscape. To place the rows, give them positions, or name the patches."
        )
    for row in np.flatnonzero((patch == EVERYWHERE) & (zone == EVERYWHERE))[:1].tolist() if placed or header else ():
        warn(
            f"{table.name}, row {table.row_number(row)}: its place is empty, so this row and any like it are taken as "
            "means over the whole landscape. If that is not meant, fill in the place on every row."
        )
    return patch, zone


def _mapped(table: Table, columns: Mapping[str, str]) -> dict[str, str]:
    return {name: table.require(title) for name, title in columns.items()}


def _has_positions(table: Table, columns: Mapping[str, str]) -> bool:
    try:
        return bool(position_columns(table, _mapped(table, columns)))
    except NoPositions:
        return False


def _look_up(table: Table, header: str, namings: Sequence[Sequence[str]], kind: str) -> list[int]:
    """The index of each row's label, under whichever naming knows most of them."""
    texts = table.texts(header)
    labels = list(dict.fromkeys(texts))
    names, found = min(((names, match(labels, names)) for names in namings), key=lambda each: each[1].count(None))
    indices = {}
    for label, index in zip(labels, found, strict=True):  # two spellings of one name are matched one by one
        if (index := match([label], names)[0] if index is None else index) is None:
            place = table.place(texts.index(label), header)
            raise ScenarioError(f"{place}: the landscape has no {kind} '{label}'. {suggest(label, names)}")
        indices[label] = index
    return [indices[text] for text in texts]


def _under(points: Points, landscape: Landscape) -> np.ndarray:
    """The patch in which each point lies: its cell on a grid, and in a network the nearest, as a disc of its area."""
    x, y = positions_on(points, landscape, None if points.kind != "x" or landscape.crs is None else landscape.crs)
    from scipy.spatial import KDTree  # slow to import

    distance, patch = KDTree(np.column_stack([landscape.x, landscape.y])).query(
        np.column_stack([x, y]), p=np.inf if landscape.grid else 2
    )
    reach = 0.51 * landscape.grid.spacing if landscape.grid else np.sqrt(landscape.area[patch] / np.pi)
    for row in np.flatnonzero(distance > reach).tolist():
        raise ScenarioError(
            f"{points.table.place(row, points.headers[0])}: the position ({points.first[row]:.10g}, "
            f"{points.second[row]:.10g}) is in no patch of the landscape. The nearest is "
            f"{landscape.describe_patch(patch[row])}. Correct it, or remove the row."
        )
    return patch
