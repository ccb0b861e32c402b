"""Where each row of a survey was made: in a patch, in a zone, or over the whole landscape."""

import re
from collections.abc import Mapping, Sequence

import numpy as np

from patchsim.errors import ScenarioError, suggest
from patchsim.files.names import match, some
from patchsim.files.table import Table
from patchsim.landscape.columns import IDENTIFIERS
from patchsim.landscape.interpolation import positions_on
from patchsim.landscape.landscape import Landscape
from patchsim.landscape.points import NoPositions, Points, points_in, position_columns
from patchsim.remarks import warn

EVERYWHERE = -1


def places_of(
    table: Table, columns: Mapping[str, str], landscape: Landscape, unread: Sequence[str], repeats: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Each row's patch index and zone index, either of which may be `EVERYWHERE`. `columns` maps names to headers.

    A row with no patch falls to its zone, and then to the landscape. `unread` are the headers that serve no other
    purpose, and `repeats` tells whether a year has several rows: both hint at places that were not recognised.
    """
    patch, zone = _patches_of(table, columns, landscape, unread), np.full(len(table), EVERYWHERE)
    if header := table.require(columns["zone"]) if "zone" in columns else table.find("zone"):
        rows = [row for row in table.given(header) if patch[row] == EVERYWHERE]
        zone[rows] = _look_up(table.only(rows), header, [landscape.zones], "zone")
    nowhere = (patch == EVERYWHERE) & (zone == EVERYWHERE)
    suspects = [each for each in unread if repeats or _may_be_a_place(table, each, landscape)]
    if nowhere.any() and not nowhere.all():
        warn(
            f"{table.name}, row {table.row_number(int(nowhere.argmax()))}: its place is empty, so this row and any "
            "like it are taken as means over the whole landscape. If that is not meant, fill in every row's place."
        )
    elif nowhere.all() and suspects and landscape.size > 1:
        warn(
            f"{table.name}: no row has a place, so each is taken as a mean over the whole landscape. If "
            f"{some([table.titles[each] for each in suspects])} should place them, say so under `columns`, as in "
            '{ name = "Plot" }, { zone = "Habitat" } or { x = "gx", y = "gy" }. Names need patches that have them.'
        )
    return patch, zone


def _patches_of(table: Table, columns: Mapping[str, str], landscape: Landscape, unread: Sequence[str]) -> np.ndarray:
    """Go by the declared columns, or else by every column of names and the positions, which must then agree."""
    like_names = [header for pattern in ("name", *IDENTIFIERS) for header in unread if re.fullmatch(pattern, header)]
    named = [each for each in dict.fromkeys(like_names) if each != "unnamed_1" and landscape.identifiers]
    placed = "name" not in columns and _has_positions(table, columns)
    if columns.keys() - {"zone"}:
        named = [table.require(columns["name"])] if "name" in columns else []
    found, failures = {}, {}
    for header in [*named, *[None] * placed]:
        way = f"the column '{table.titles[header]}'" if header else "the positions"
        try:
            found[way] = _by_name(table, header, landscape) if header else _by_position(table, columns, landscape)
        except ScenarioError as error:
            failures[way] = error
    if failures and not found:
        raise next(iter(failures.values()))
    for way, failure in failures.items():
        warn(f"{table.name}: rows are placed by {next(iter(found))}, and not by {way}. {failure}")
    patch = np.max([np.full(len(table), EVERYWHERE), *found.values()], axis=0)
    for own in found.values():
        for row in np.flatnonzero((own != patch) & (own != EVERYWHERE)).tolist():
            raise ScenarioError(
                f"{table.name}, row {table.row_number(row)}: {' and '.join(found)} do not give the same patch. Correct "
                'it, or say which to go by under `columns`, as in { name = "Plot" } or { x = "x", y = "y" }.'
            )
    return patch


def _by_name(table: Table, header: str, landscape: Landscape) -> np.ndarray:
    if not landscape.identifiers:
        raise ScenarioError(f"{table.name}: the patches have no names to match. Give the rows positions instead.")
    patch, rows = np.full(len(table), EVERYWHERE), table.given(header)
    namings = [landscape.namings[header]] if header in landscape.identifiers else list(landscape.namings.values())
    patch[rows] = _look_up(table.only(rows), header, namings, "patch")
    return patch


def _by_position(table: Table, columns: Mapping[str, str], landscape: Landscape) -> np.ndarray:
    patch, rows = np.full(len(table), EVERYWHERE), table.given(position_columns(table, _mapped(table, columns))[1][0])
    patch[rows] = _under(points_in(table.only(rows), columns), landscape) if rows else []
    return patch


def _may_be_a_place(table: Table, header: str, landscape: Landscape) -> bool:
    known = {*landscape.zones, *(() if landscape.names is None else landscape.names)}
    looks_so = any(re.fullmatch(pattern, header) for pattern in ("x|y|column|row|name", *IDENTIFIERS[:2]))
    return looks_so or bool(known & set(table.only(table.given(header)).texts(header)))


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
    x, y = positions_on(points, landscape, landscape.crs if points.kind == "x" else None)
    from scipy.spatial import KDTree  # slow to import

    distance, patch = KDTree(landscape.centres).query(np.column_stack([x, y]), p=np.inf if landscape.grid else 2)
    reach = 0.51 * landscape.grid.spacing if landscape.grid else np.sqrt(landscape.area[patch] / np.pi)
    for row in np.flatnonzero(distance > reach).tolist():
        raise ScenarioError(
            f"{points.table.place(row, points.headers[0])}: the position ({points.first[row]:.10g}, "
            f"{points.second[row]:.10g}) is in no patch of the landscape. The nearest is "
            f"{landscape.describe_patch(patch[row])}. Correct it, or remove the row."
        )
    return patch
