"""Where each row of a survey was made: in a patch, in a zone, or over the whole landscape."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from patchsim.errors import ScenarioError, suggest
from patchsim.files.names import match, some
from patchsim.files.notation import MISSING, is_number
from patchsim.files.table import Table
from patchsim.landscape.columns import IDENTIFIERS
from patchsim.landscape.interpolation import positions_on
from patchsim.landscape.landscape import Landscape
from patchsim.landscape.points import Columns, Points, name_headers, points_in, position_headers
from patchsim.numerals import listed
from patchsim.remarks import warn

EVERYWHERE = -1

# Headers whose numbers often count within a plot, or down the sheet, and then match the patches' only by chance.
_MAY_ONLY_COUNT = re.compile(
    r"(quadrat|point|cell)(_?(id|no|nr|number|code))?|id|no|nr|number|code|objectid|fid|unnamed_1"
)
_OWN, _LIKELY, _FAIR, _DOUBTFUL = range(4)  # how surely a column names the patches
_MOST = 0.5  # a column that names patches in no more than this share of its rows is of something else
_MOST_MISSES, _SAMPLED = 20, 2000
_SAY_WHICH = 'say which to go by under `columns`, as in { name = "Plot" } or { x = "x", y = "y" }'


@dataclass(frozen=True)
class Placed:
    """Each row's patch index and zone index, either of which may be `EVERYWHERE`, and the headers that gave them."""

    patch: np.ndarray
    zone: np.ndarray
    names: tuple[str, ...]
    positions: tuple[str, ...]
    zones: tuple[str, ...]

    @property
    def headers(self) -> tuple[str, ...]:
        return *self.names, *self.positions, *self.zones


def place_rows(table: Table, columns: Columns, landscape: Landscape, unread: Sequence[str]) -> Placed:
    """A row with no patch falls to its zone, and then to the landscape. `unread` headers serve no other purpose."""
    names, positions = _place_columns(table, columns, landscape, unread)
    found = [_by_name(table, headers, landscape) for headers in names]
    if positions:
        found.append(_by_position(table, columns, positions, landscape))
    patch = np.max([np.full(len(table), EVERYWHERE), *found], axis=0)
    headers = tuple(header for each in names for header in each)
    differs = np.any([(own != patch) & (own != EVERYWHERE) for own in found], axis=0)
    if differs.any():
        titles = listed(f"'{table.titles[header]}'" for header in (*headers, *positions))
        raise ScenarioError(
            f"{table.name}, row {table.row_number(int(differs.argmax()))}: the columns {titles} do not give the same "
            f"patch. Correct it, or {_SAY_WHICH}."
        )

    zone, zones = np.full(len(table), EVERYWHERE), []
    header = table.require(str(columns["zone"])) if "zone" in columns else table.find("zone")
    if header and (patch == EVERYWHERE).any():
        rows = [row for row in table.given(header) if patch[row] == EVERYWHERE]
        zone[rows] = _look_up(table.only(rows), [header], [landscape.zones], "zone")
        zones = [header]
    return Placed(patch, zone, headers, positions, tuple(zones))


def warn_of_unplaced(table: Table, placed: Placed, landscape: Landscape, unused: Sequence[str], repeats: bool) -> bool:
    """Warn of rows that are taken as means over the landscape, and tell whether that is all of them, in doubt.

    An `unused` header may be a place that was not recognised, above all if a year `repeats`.
    """
    nowhere = (placed.patch == EVERYWHERE) & (placed.zone == EVERYWHERE)
    if nowhere.any() and not nowhere.all():
        warn(
            f"{table.name}, row {table.row_number(int(nowhere.argmax()))}: its place is empty, so this row and any "
            "like it are taken as means over the whole landscape. If that is not meant, fill in every row's place."
        )
    if not nowhere.all() or landscape.size == 1:
        return False
    suspects = [
        table.titles[header] or header for header in unused if repeats or _may_be_a_place(table, header, landscape)
    ]
    if suspects:
        warn(
            f"{table.name}: no row has a place, so each is taken as a mean over the whole landscape. If "
            f"{some(suspects)} should place them, say so under `columns`, as in "
            '{ name = "Plot" }, { zone = "Habitat" } or { x = "gx", y = "gy" }. Names need patches that have them.'
        )
    return bool(suspects)


def _place_columns(
    table: Table, columns: Columns, landscape: Landscape, unread: Sequence[str]
) -> tuple[list[tuple[str, ...]], tuple[str, ...]]:
    """The columns to go by: each set that gives the patches' names, and the pair of positions.

    They are chosen before any row is placed, so that a slip in one of them is an error, and never a cause to try
    another.
    """
    declared = name_headers(table, columns)
    if not columns.keys() - {"zone"} and landscape.named_by and set(landscape.named_by) <= set(unread):
        declared = landscape.named_by
    if declared:
        return [landscape.named_by if set(declared) == set(landscape.named_by) else declared], ()
    positions = position_headers(table, columns)
    if columns.keys() - {"zone"} or not landscape.identifiers:
        return [], positions
    if not landscape.has_positions:
        positions = ()

    candidates = [header for header in unread if _may_hold_names(table, header)]
    known = {header: _share_known(table, header, landscape) for header in candidates}
    ranks = {header: _rank(table, header, known[header], landscape) for header in candidates}
    finer = [(header,) for header in candidates if known[header]] + ([positions] if positions else [])
    has_sure_way = bool(positions) or any(known[header] > _MOST and ranks[header] < _DOUBTFUL for header in candidates)
    for header in candidates:
        is_of_something_else = has_sure_way and known[header] <= _MOST and ranks[header] != _OWN
        if is_of_something_else or (not known[header] and _only_groups(table, header, finer)):
            del ranks[header]
    best = [header for header in ranks if ranks[header] == min(ranks.values())]
    if not best or ranks[best[0]] < _DOUBTFUL:
        is_sure = bool(best) and known[best[0]] == 1
        if is_sure and positions and not _are_usable(table, columns, positions, landscape):
            positions = ()
        return [(header,) for header in best], positions

    header = max(best, key=known.__getitem__)
    if positions or known[header] <= _MOST:
        return [], positions
    if header not in landscape.identifiers:
        title = table.titles[header] or header
        warn(
            f"{table.name}: the numbers in the column '{title}' are taken for the patches' names. If "
            f'that is right, set columns = {{ name = "{title}" }}. If they count within a plot, name '
            "the plots' column there instead.",
            f"rows of {table.name}",
        )
    return [(header,)], ()


def _rank(table: Table, header: str, known: float, landscape: Landscape) -> int:
    """How surely a column names the patches, given the share of its rows that are `known` as patches."""
    is_own = header in landscape.identifiers
    if not _MAY_ONLY_COUNT.fullmatch(header):
        return _OWN if is_own else _LIKELY
    is_no_chance = is_own or not all(is_number(text) for text in table.cells(header) if text)
    return _FAIR if known == 1 and is_no_chance else _DOUBTFUL


def _may_hold_names(table: Table, header: str) -> bool:
    """R and pandas write names under an empty header, but also the rows' own numbers."""
    if not any(re.fullmatch(pattern, header) for pattern in ("name", *IDENTIFIERS)):
        return False
    cells = table.cells(header)
    return any(cells) and not (header == "unnamed_1" and len(set(cells)) == len(cells) and all(map(is_number, cells)))


def _share_known(table: Table, header: str, landscape: Landscape) -> float:
    """The share of a column's filled cells that name a patch. A long column is judged by a sample."""
    cells = [text for text in table.cells(header) if text.lower() not in MISSING]
    cells = cells[:: max(1, len(cells) // _SAMPLED)]
    indices = _indices(cells, _namings((header,), landscape))[1]
    return sum(indices[text] is not None for text in cells) / max(len(cells), 1)


def _only_groups(table: Table, header: str, finer: Sequence[Sequence[str]]) -> bool:
    """Whether a column is the same throughout, or for each place of a `finer` one, as a farm's name is."""
    cells = table.cells(header)
    for headers in ((), *finer):
        columns = [table.cells(each) for each in headers]
        pairs = set(zip(cells, *columns, strict=True))
        if len(pairs) == len({pair[1:] for pair in pairs}):
            return True
    return False


def _are_usable(table: Table, columns: Columns, positions: Sequence[str], landscape: Landscape) -> bool:
    """Where names place every row, positions only confirm them, and may well be in other coordinates."""
    try:
        _by_position(table, columns, positions, landscape)
    except ScenarioError as error:
        warn(f"{table.name}: rows are placed by their names, and the positions are not used. {error}")
        return False
    return True


def _namings(headers: Sequence[str], landscape: Landscape) -> list[list[str]]:
    """The ways of naming the patches that these columns may use."""
    namings = landscape.namings
    return [namings[headers[0]]] if len(headers) == 1 and headers[0] in namings else list(namings.values())


def _by_name(table: Table, headers: Sequence[str], landscape: Landscape) -> np.ndarray:
    if not landscape.identifiers:
        raise ScenarioError(f"{table.name}: the patches have no names to match. Give the rows positions instead.")
    patch = np.full(len(table), EVERYWHERE)
    rows = sorted({row for header in headers for row in table.given(header)})
    patch[rows] = _look_up(table.only(rows), headers, _namings(headers, landscape), "patch")
    return patch


def _by_position(table: Table, columns: Columns, positions: Sequence[str], landscape: Landscape) -> np.ndarray:
    patch, rows = np.full(len(table), EVERYWHERE), table.given(positions[0])
    patch[rows] = _under(points_in(table.only(rows), columns), landscape) if rows else []
    return patch


def _may_be_a_place(table: Table, header: str, landscape: Landscape) -> bool:
    known = {*landscape.zones, *(() if landscape.names is None else landscape.names)}
    looks_so = any(re.fullmatch(pattern, header) for pattern in ("x|y|column|row|name", *IDENTIFIERS[:2]))
    return looks_so or bool(known & set(table.cells(header)))


def _indices(texts: Sequence[str], namings: Sequence[Sequence[str]]) -> tuple[Sequence[str], dict[str, int | None]]:
    """The naming that knows most of the labels, and each label's index in it."""
    labels = list(dict.fromkeys(texts))
    names, found = min(((names, match(labels, names)) for names in namings), key=lambda each: each[1].count(None))
    indices = dict(zip(labels, found, strict=True))
    # Two spellings of one name stand in each other's way, so they are matched one by one. That is slow, so it stops
    # once it is plain that these labels are of something else.
    misses = 0
    for label in labels:
        if indices[label] is None and misses < _MOST_MISSES:
            indices[label] = match([label], names)[0]
            misses += indices[label] is None
    return names, indices


def _look_up(table: Table, headers: Sequence[str], namings: Sequence[Sequence[str]], kind: str) -> list[int]:
    """The index of each row's patch or zone."""
    texts = table.names(headers)
    names, indices = _indices(texts, namings)
    found = []
    for row, text in enumerate(texts):
        index = indices[text]
        if index is None:
            place = table.place(row, headers[0])
            raise ScenarioError(f"{place}: the landscape has no {kind} '{text}'. {suggest(text, names)}")
        found.append(index)
    return found


def _under(points: Points, landscape: Landscape) -> np.ndarray:
    """The patch in which each point lies: its cell on a grid, and in a network the nearest, as a disc of its area."""
    x, y = positions_on(points, landscape, landscape.crs if points.kind == "x" else None)
    from scipy.spatial import KDTree  # slow to import

    distance, patch = KDTree(landscape.centres).query(np.column_stack([x, y]), p=np.inf if landscape.grid else 2)
    reach = 0.51 * landscape.grid.spacing if landscape.grid else np.sqrt(landscape.area[patch] / np.pi)
    if (distance > reach).any():
        row = int((distance > reach).argmax())
        raise ScenarioError(
            f"{points.table.place(row, points.headers[0])}: the position ({points.first[row]:.10g}, "
            f"{points.second[row]:.10g}) is in no patch of the landscape. The nearest is "
            f"{landscape.describe_patch(patch[row])}. Correct it, or remove the row."
        )
    return patch
