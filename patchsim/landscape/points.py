"""Tables whose rows are places: which columns hold the positions, and in what units."""

import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass

import numpy as np

from patchsim.errors import ScenarioError, suggest
from patchsim.files.datafile import DataFile
from patchsim.files.names import normalise
from patchsim.files.table import Table, read_table
from patchsim.files.units import ANGLE, LENGTH, stated_unit, unit_of
from patchsim.landscape import projection
from patchsim.remarks import note

_HEADERS = {
    "x": ("x", "easting"),
    "y": ("y", "northing"),
    "longitude": ("longitude", "lon", "long", "lng"),
    "latitude": ("latitude", "lat"),
    "column": ("column", "col"),
    "row": ("row",),
}
_PAIRS = [("x", "y"), ("longitude", "latitude"), ("column", "row")]
# Words that may stand before or after one of those headers, as in "POINT_X" and "x coordinate".
_EXTRA = "coords?|coor|coordinates?|pos|position|point|utm|gps|centroid|centre|center|decimal"


Columns = Mapping[str, str | list[str]]  # a scenario's `columns`: the header of each name. Only `name` may have several


class NoPositions(ScenarioError):
    """A table has no columns that give positions."""


@dataclass(frozen=True)
class Places:
    """A table whose rows are places. `mapped` has the headers that the scenario gives to names, such as x or zone."""

    table: Table
    mapped: Mapping[str, str]

    def header(self, name: str) -> str | None:
        """The column that the scenario maps this name to, or else the one that has the name."""
        return self.mapped.get(normalise(name)) or self.table.find(name)

    def require(self, valid: np.ndarray, values: np.ndarray, header: str, problem: str) -> None:
        if not valid.all():
            index = int(np.argmin(valid))
            raise ScenarioError(f"{self.table.place(index, header)}: {values[index]:.10g} {problem}")


@dataclass(frozen=True)
class Points(Places):
    """Places with their positions as written. `kind` is "x", "longitude" or "column"."""

    kind: str
    headers: tuple[str, str]
    first: np.ndarray
    second: np.ndarray

    def _units(self) -> list[float]:
        """The metres in a unit of x and of y, if a header states it. One that does speaks for both."""
        first, second = (stated_unit(self.table.titles[header], LENGTH) for header in self.headers)
        either = first or second
        return [first or either, second or either] if either and self.kind == "x" else []

    def metres_per_unit(self, crs: str | None) -> float | None:
        """The unit of positions on a site's own grid, if the headers or `crs` state one."""
        if crs and not projection.is_local(crs):
            return None
        return next(iter(self._units()), projection.metres_per_unit(crs) if crs else None)

    def in_units_of(self, system: str | None) -> tuple[np.ndarray, np.ndarray]:
        """The positions in the units of their coordinate system (metres without one), if headers state other units."""
        in_degrees = system and not projection.is_local(system) and projection.coordinate_system(system).is_geographic
        sizes = [] if in_degrees else [size / projection.metres_per_unit(system) for size in self._units()]
        if np.allclose(sizes, 1, rtol=1e-5):  # people write "ft" for either kind of foot
            return self.first, self.second
        note(f"{self.table.name}: positions are multiplied by {sizes[0]:.6g}, for the units in their headers.")
        return self.first * sizes[0], self.second * sizes[1]

    def system(self, crs: str | None) -> str | None:
        """The coordinate system of the positions, where `crs` is what the scenario says."""
        if self.kind == "longitude":
            geographic = crs and not projection.is_local(crs) and projection.coordinate_system(crs).is_geographic
            return crs if geographic else projection.LONGITUDE_LATITUDE
        if self.kind == "x" and crs is None and not self._units() and _look_like_degrees(self.first, self.second):
            raise ScenarioError(
                f"{self.table.name}: columns '{self.headers[0]}' and '{self.headers[1]}' look like longitude and "
                'latitude. If they are, set landscape.crs = "EPSG:4326". If they are metres, set '
                'landscape.crs = "local".'
            )
        return crs


def read_places(file: DataFile, columns: Columns, others: Collection[str] = ()) -> Table:
    """Read a table of places. `columns` maps names to its headers, and `others` are headers to expect."""
    usual = (name for names in _HEADERS.values() for name in names)
    return read_table(file, [*titles_in(columns), *others, *usual])


def read_points(file: DataFile, columns: Columns, others: Collection[str] = ()) -> Points:
    """The same for a table of distinct positions."""
    points = points_in(read_places(file, columns, others), columns)
    refuse_duplicates(points, points.first, points.second)
    return points


def titles_in(columns: Columns) -> list[str]:
    """All the headers that a scenario's `columns` names."""
    return [title for each in columns.values() for title in ([each] if isinstance(each, str) else each)]


def name_headers(table: Table, columns: Columns) -> tuple[str, ...]:
    """The columns that are declared to name the places, if any."""
    declared = {name: titles for name, titles in columns.items() if normalise(name) == "name"}
    return tuple(map(table.require, titles_in(declared)))


def mapped_headers(table: Table, columns: Columns) -> dict[str, str]:
    """The header for each name of `columns` that has a single one, with our own words for positions."""
    ours = {alias: name for name, aliases in _HEADERS.items() for alias in aliases}
    mapped = {}
    for name, title in columns.items():
        if not isinstance(title, str):
            continue
        header = table.find_like(title)
        if header is None:
            raise ScenarioError(f"{table.name} has no column '{title}' for {name}. {suggest(title, table.headers)}")
        mapped[ours.get(normalise(name), normalise(name))] = header
    return mapped


def position_headers(table: Table, columns: Columns) -> tuple[str, ...]:
    """The two columns of positions, or none. If `columns` names one of a pair, the other must be there too."""
    mapped = mapped_headers(table, columns)
    try:
        return position_columns(table, mapped)[1]
    except NoPositions:
        if mapped.keys() & _HEADERS.keys():
            raise
        return ()


def points_in(table: Table, columns: Columns) -> Points:
    """Find and check the positions of a table's rows."""
    mapped = mapped_headers(table, columns)
    kind, headers = position_columns(table, mapped)
    note(f"{table.name}: positions are from the columns '{table.titles[headers[0]]}' and '{table.titles[headers[1]]}'.")
    positions = [table.numbers(header) for header in headers]
    for values, header, side in zip(positions, headers, ("w|west", "s|south"), strict=True):
        if kind == "longitude" and re.search(f"_(?:{side})$", header) and (values > 0).all():  # as in "Longitude (°W)"
            values *= -1
    points = Points(table, mapped, kind, headers, *positions)
    for values, header, degrees in zip((points.first, points.second), headers, (360, 90), strict=True):
        points.require(np.abs(values) < 1e12, values, header, "is too large for a position. Check the value.")
        if points.kind == "column":
            points.require(values % 1 == 0, values, header, "is not a whole number. Give metres as x and y.")
        elif points.kind == "longitude":
            problem = f"is not within {degrees} degrees of 0. Check that the columns are not swapped, or metres."
            points.require(np.abs(values) <= degrees, values, header, problem)
    return points


def position_columns(table: Table, mapped: Mapping[str, str]) -> tuple[str, tuple[str, str]]:
    """The kind of position and its two headers. Plain headers come before those with units or further words."""
    free = [header for header in table.headers if header not in [mapped.get(name) for name in _HEADERS]]

    def plain(name: str) -> str | None:
        return next((alias for alias in _HEADERS[name] if alias in free), None)

    def described(name: str) -> str | None:
        stems = [f"(?:(?:{_EXTRA})_?)?{alias}(?:_?(?:{_EXTRA}))?" for alias in _HEADERS[name]]
        units = LENGTH if name in ("x", "y") else ANGLE
        fitting = [header for header in free if unit_of(table.titles[header], stems, units)]
        return plain(name) or (fitting[0] if len(fitting) == 1 else None)

    for header_of in (plain, described):
        for pair in [pair for pair in _PAIRS if mapped.keys() & pair] or _PAIRS:
            first, second = (mapped.get(name) or header_of(name) for name in pair)
            if first and second:
                return pair[0], (first, second)
    raise NoPositions(
        f"{table.name} needs columns x and y, longitude and latitude, or column and row, but has: "
        f'{", ".join(table.headers[:30])}. Name yours, as in columns = {{ x = "east", y = "north" }}.'
    )


def in_metres(points: Points, spacing: float | None, crs: str | None) -> tuple[np.ndarray, np.ndarray, str | None]:
    """The points' x and y in metres, and the WKT of their coordinate system if they have one."""
    if points.kind == "column":
        if spacing is None:
            raise ScenarioError(
                f"{points.table.name} gives columns and rows. Set landscape.spacing to the metres between them."
            )
        if crs and not projection.is_local(crs):
            raise ScenarioError(
                f"{points.table.name} gives columns and rows, which have no place on a map. Remove landscape.crs."
            )
        return (points.first - 0.5) * spacing, (points.second - 0.5) * spacing, None
    system = points.system(crs)
    x, y = points.in_units_of(system)
    if system is None:
        return x, y, None
    if points.kind == "longitude" and crs and crs != system and not projection.is_local(crs):
        return projection.to_metres(*projection.transform(x, y, system, crs), crs)
    return projection.to_metres(x, y, system)


def _look_like_degrees(x: np.ndarray, y: np.ndarray) -> bool:
    """Metres in a small plot start near 0, whereas degrees are fractional and far from 0 for their spread."""
    offset = max(np.abs(x).min(), np.abs(y).min())
    spread = max(np.ptp(x), np.ptp(y))
    tiny = x.size > 1 and spread < 0.1
    fractional = bool((x % 1).any() or (y % 1).any())
    return projection.could_be_degrees(x, y) and fractional and bool(tiny or offset > max(spread / 2, 1))


def refuse_duplicates(points: Points, x: np.ndarray, y: np.ndarray) -> None:
    """Two rows at one position, or in one cell, are nearly always a slip. Name both."""
    order = np.lexsort((x, y))
    same = np.flatnonzero((np.diff(x[order]) == 0) & (np.diff(y[order]) == 0))
    if same.size:
        earlier, later = order[same[0]], order[same[0] + 1]
        raise ScenarioError(
            f"{points.table.place(later, points.headers[0])}: the position ({points.first[later]:.10g}, "
            f"{points.second[later]:.10g}) is a duplicate of row {points.table.row_number(earlier)}. "
            "Keep one row for each position."
        )
