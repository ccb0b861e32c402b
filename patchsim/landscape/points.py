"""A landscape from a table with one patch a row."""

import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass

import numpy as np

from patchsim.errors import ScenarioError, suggest
from patchsim.files.datafile import DataFile
from patchsim.files.matrix import read_matrix
from patchsim.files.table import Table, normalise, read_table
from patchsim.landscape import projection
from patchsim.landscape.landscape import MAX_CELLS, Grid, Landscape

MAX_PATCHES = 200_000
LATTICE_TOLERANCE = 0.01  # of the spacing
LEAST_FILL = 0.01  # of a recognised lattice's bounding rectangle

_HEADERS = {
    "x": ("x", "easting"),
    "y": ("y", "northing"),
    "longitude": ("longitude", "lon", "long", "lng"),
    "latitude": ("latitude", "lat"),
    "column": ("column", "col"),
    "row": ("row",),
}
_PAIRS = [("x", "y"), ("longitude", "latitude"), ("column", "row")]


@dataclass(frozen=True)
class Points:
    """A table and its positions as written. `kind` is "x", "longitude" or "column"."""

    table: Table
    mapped: Mapping[str, str]
    kind: str
    headers: tuple[str, str]
    first: np.ndarray
    second: np.ndarray

    def header(self, name: str) -> str | None:
        return self.mapped.get(normalise(name)) or self.table.find(name)

    def require(self, valid: np.ndarray, values: np.ndarray, header: str, problem: str) -> None:
        if not valid.all():
            index = int(np.argmin(valid))
            raise ScenarioError(f"{self.table.place(index, header)}: {values[index]:.10g} {problem}")

    def system(self, crs: str | None) -> str | None:
        """The coordinate system of the positions, where `crs` is what the scenario says."""
        if self.kind == "longitude":
            geographic = crs and not projection.is_local(crs) and projection.coordinate_system(crs).is_geographic
            return crs if geographic else projection.LONGITUDE_LATITUDE
        if self.kind == "x" and crs is None and _look_like_degrees(self.first, self.second):
            raise ScenarioError(
                f"{self.table.name}: columns '{self.headers[0]}' and '{self.headers[1]}' look like longitude and "
                'latitude. If they are, set landscape.crs = "EPSG:4326". If they are metres, set '
                'landscape.crs = "local".'
            )
        return crs


def read_points(file: DataFile, columns: Mapping[str, str], others: Collection[str] = ()) -> Points:
    """Read a table of distinct positions."""
    table = read_table(file, [*columns.values(), *others, *(name for names in _HEADERS.values() for name in names)])
    ours = {alias: name for name, aliases in _HEADERS.items() for alias in aliases}
    mapped = {}
    for name, title in columns.items():
        if (header := table.find(title)) is None:
            raise ScenarioError(f"{table.name} has no column '{title}' for {name}. {suggest(title, table.headers)}")
        mapped[ours.get(normalise(name), normalise(name))] = header
    free = set(table.headers) - {mapped[name] for name in _HEADERS if name in mapped}
    found = {name: next((alias for alias in aliases if alias in free), "") for name, aliases in _HEADERS.items()}
    found |= mapped
    chosen = [pair for pair in _PAIRS if mapped.keys() & pair] or _PAIRS
    pair = next((pair for pair in chosen if all(found[name] for name in pair)), None)
    if pair is None:
        raise ScenarioError(
            f"{table.name} needs columns x and y, longitude and latitude, or column and row, but has: "
            f'{", ".join(table.headers[:30])}. Name yours, as in columns = {{ x = "east", y = "north" }}.'
        )
    headers = found[pair[0]], found[pair[1]]
    points = Points(table, mapped, pair[0], headers, table.numbers(headers[0]), table.numbers(headers[1]))
    for values, header, degrees in zip((points.first, points.second), headers, (360, 90), strict=True):
        points.require(np.abs(values) < 1e12, values, header, "is too large for a position. Check the value.")
        if points.kind == "column":
            points.require(values % 1 == 0, values, header, "is not a whole number. Give metres as x and y.")
        elif points.kind == "longitude":
            problem = f"is not within {degrees} degrees of 0. Check that the columns are not swapped, or metres."
            points.require(np.abs(values) <= degrees, values, header, problem)
    _refuse_duplicates(points, points.first, points.second)
    return points


def _look_like_degrees(x: np.ndarray, y: np.ndarray) -> bool:
    """Metres in a small plot start near 0, whereas degrees are fractional and far from 0 for their spread."""
    offset = max(np.abs(x).min(), np.abs(y).min())
    spread = max(np.ptp(x), np.ptp(y))
    tiny = x.size > 1 and spread < 0.1
    fractional = bool((x % 1).any() or (y % 1).any())
    return projection.could_be_degrees(x, y) and fractional and bool(tiny or offset > max(spread / 2, 1))


def _refuse_duplicates(points: Points, x: np.ndarray, y: np.ndarray) -> None:
    order = np.lexsort((x, y))
    same = np.flatnonzero((np.diff(x[order]) == 0) & (np.diff(y[order]) == 0))
    if same.size:
        earlier, later = order[same[0]], order[same[0] + 1]
        raise ScenarioError(
            f"{points.table.place(later, points.headers[0])}: the position ({points.first[later]:.10g}, "
            f"{points.second[later]:.10g}) is a duplicate of row {points.table.row_number(earlier)}. "
            "Keep one row for each position."
        )


def table_landscape(
    file: DataFile,
    columns: Mapping[str, str],
    spacing: float | None,
    crs: str | None,
    distances: DataFile | None,
    as_network: bool,
    wanted: Collection[str],
) -> Landscape:
    """Build a grid if the rows lie on a lattice, or else a network. Only `wanted` columns become layers."""
    points = read_points(file, columns, ["zone", "area", "name"])
    table = points.table
    x, y, wkt = _metres(points, spacing, crs)
    area = None
    if header := points.header("area"):
        area = table.numbers(header)
        points.require(area > 0, area, header, "is not an area. Give a number above 0, or remove the row.")
    names = np.array(table.texts(header)) if (header := points.header("name")) else None
    zones, zone = _zones(points)
    layers = {"x": x, "y": y, "area": np.ones(x.size) if area is None else area}
    for name in sorted(set(wanted) - layers.keys()):
        if header := points.header(name):
            layers[name] = table.numbers(header)

    grid = None if as_network or distances else _grid(points, x, y, spacing, area)
    if grid is None:
        if x.size > MAX_PATCHES:
            raise ScenarioError(
                f"{table.name} has {x.size:,} patches, past the limit of {MAX_PATCHES:,} for a network. "
                "Put them on a regular lattice of equal cells, or merge patches."
            )
        between = None if distances is None else _distances(distances, table, names)
        return Landscape(layers, zones, zone, None, wkt, names, between)

    column = np.floor((x - grid.west) / grid.spacing).astype(np.int32) + np.int32(1)
    row = np.floor((y - grid.south) / grid.spacing).astype(np.int32) + np.int32(1)
    _refuse_duplicates(points, column, row)
    for name, values in (("column", column), ("row", row)):
        if name in layers and (header := points.header(name)):
            problem = (
                f"is not the grid's own {name}, which counts from 1 in the south-west, so '{name}' in a formula is "
                f'ambiguous. Use x and y, or rename it: landscape.columns = {{ file_{name} = "{header}" }}.'
            )
            points.require(layers[name] == values, layers[name], header, problem)
    layers |= {"column": column, "row": row, "area": np.full(x.size, float(grid.spacing) ** 2)}
    order = np.lexsort((column, row))
    ordered = {name: layer[order] for name, layer in layers.items()}
    return Landscape(ordered, zones, zone[order], grid, wkt, None if names is None else names[order])


def _metres(points: Points, spacing: float | None, crs: str | None) -> tuple[np.ndarray, np.ndarray, str | None]:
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
    if system is None:
        return points.first, points.second, None
    if points.kind == "longitude" and crs and crs != system and not projection.is_local(crs):
        return projection.to_metres(*projection.transform(points.first, points.second, system, crs), crs)
    return projection.to_metres(points.first, points.second, system)


def _zones(points: Points) -> tuple[tuple[str, ...], np.ndarray]:
    header = points.header("zone")
    if header is None:
        return ("all",), np.zeros(len(points.table), np.int32)
    texts = points.table.texts(header)
    indices = {name: index for index, name in enumerate(dict.fromkeys(texts))}
    spellings: dict[str, str] = {}
    for name in indices:
        if (other := spellings.setdefault(name.lower(), name)) != name:
            raise ScenarioError(
                f"{points.table.place(texts.index(name), header)}: zone '{name}' is written '{other}' in an earlier "
                "row. Use one spelling, or names that differ by more than letter case."
            )
    return tuple(indices), np.array([indices[name] for name in texts], np.int32)


def _grid(points: Points, x: np.ndarray, y: np.ndarray, spacing: float | None, area: np.ndarray | None) -> Grid | None:
    step = spacing or _lattice_spacing(x, y)
    if step is None or (area is not None and not np.allclose(area, step**2, rtol=1e-3, atol=0)):
        return None
    counts, edges = [], []
    for values, header in zip((x, y), points.headers, strict=True):
        index = np.rint((values - values.min()) / step)
        origin = float(np.median(values - index * step))
        fits = np.abs(values - origin - index * step) <= LATTICE_TOLERANCE * step
        if spacing is None and not fits.all():
            return None
        problem = f"m is off the lattice of {step:g} m. Correct it, or remove landscape.spacing to get a network."
        points.require(fits, values, header, problem)
        edge = min(origin - step / 2, 0.0) if points.kind == "column" else origin - step / 2
        counts.append(int((values.max() - edge) // step) + 1)
        edges.append(edge)
    if spacing is None and counts[0] * counts[1] > min(x.size / LEAST_FILL, MAX_CELLS):
        return None
    return Grid(counts[0], counts[1], step, edges[0], edges[1])


def _lattice_spacing(x: np.ndarray, y: np.ndarray) -> float | None:
    """The spacing that a lattice through these points would have, if most have a neighbour that near."""
    if x.size < 4:
        return None  # too few to tell a lattice from chance
    from scipy.spatial import KDTree  # slow to import

    positions = np.column_stack([x, y])
    tree = KDTree(positions, balanced_tree=False)
    nearest = tree.query(positions[:: max(1, x.size // 5000)], k=2)[0][:, 1]
    step = float(np.quantile(nearest, 0.6, method="lower"))
    if step == 0 or nearest.min() < 0.9 * step:
        return None
    # Rounding in the file would add up along a row, so count the steps between lines and fit the spacing to all.
    covariance = variance = 0.0
    for values in (np.sort(x), np.sort(y)):
        index = np.append(0, np.cumsum(np.rint(np.diff(values) / step)))
        index -= index.mean()
        covariance += float(index @ (values - values.mean()))
        variance += float(index @ index)
    if variance == 0 or abs(covariance / variance / step - 1) > 3 * LATTICE_TOLERANCE:
        return None
    return float(f"{covariance / variance:.9g}")


def _distances(file: DataFile, table: Table, names: np.ndarray | None) -> np.ndarray:
    matrix = read_matrix(file)
    cells = matrix.cells
    if len(cells) != len(table):
        raise ScenarioError(
            f"{file.name} has distances for {len(cells)} patches, but {table.name} has {len(table)}. "
            "Give one row and one column for each patch."
        )
    rows = _order(matrix.row_labels or matrix.column_labels, names, file.name, table)
    columns = _order(matrix.column_labels or matrix.row_labels, names, file.name, table)
    if rows is not None or columns is not None:
        unchanged = list(range(len(cells)))
        cells = cells[np.ix_(rows or unchanged, columns or unchanged)]
    rules = (
        (cells < 0, "A distance cannot be negative."),
        (np.diag(cells.diagonal() != 0), "The distance from a patch to itself must be 0."),
        (np.abs(cells - cells.T) > 1e-6 * cells, "It must equal the distance back. Fill in both halves alike."),
    )
    for wrong, rule in rules:
        if wrong.any():
            row, column = divmod(int(wrong.argmax()), len(cells))
            place = f"row {row + 1}, column {column + 1}" if rows is None else f"row {rows[row] + 1}"
            between = "" if names is None else f" ({names[row]} to {names[column]})"
            raise ScenarioError(f"{file.name}: {place} of the matrix{between} is {cells[row, column]:.10g}. {rule}")
    return (cells + cells.T) / 2


def _order(labels: list[str] | None, names: np.ndarray | None, source: str, table: Table) -> list[int] | None:
    """Where each patch is among the labels, or None if they are to be taken in the table's order."""
    if labels is None or names is None:
        return None
    position = {label: index for index, label in enumerate(labels)}
    if len(position) == len(labels) and position.keys() == set(names):
        return [position[name] for name in names]
    counted = [re.sub("^[VX]", "", label) for label in labels]  # what R and pandas write when there are no names
    if any(counted == [str(first + index) for index in range(len(labels))] for first in (0, 1)):
        return None
    missing = next((str(name) for name in names if name not in position), None)
    if missing is None:
        raise ScenarioError(f"{table.name} repeats a name, so the labels of {source} cannot be matched. Rename one.")
    raise ScenarioError(f"{source} has no label for patch '{missing}' of {table.name}. {suggest(missing, labels)}")
