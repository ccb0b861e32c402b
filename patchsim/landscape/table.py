"""A landscape from a table with one patch a row."""

from collections.abc import Collection
from dataclasses import dataclass, field, replace

import numpy as np

from patchsim.errors import ScenarioError
from patchsim.files.datafile import DataFile
from patchsim.files.matrix import read_in_order
from patchsim.files.units import LENGTH, stated_unit
from patchsim.landscape.columns import read_areas, read_names, read_zones, warn_of_lookalike
from patchsim.landscape.landscape import Grid, Landscape
from patchsim.landscape.lattice import LATTICE_TOLERANCE, even_spacing, fit_grid
from patchsim.landscape.points import (
    Columns,
    Places,
    Points,
    in_metres,
    mapped_headers,
    name_headers,
    points_in,
    position_headers,
    read_places,
    refuse_duplicates,
)
from patchsim.remarks import note, warn

MAX_PATCHES = 200_000


@dataclass(frozen=True)
class Request:
    """What a scenario says about its table, and needs from it."""

    columns: Columns = field(default_factory=dict)  # the header of each name
    spacing: float | None = None
    crs: str | None = None
    distances: DataFile | None = None
    as_network: bool = False  # a matrix follows the table's rows, so they must not be sorted into a grid
    has_zones: bool = False  # of its own, in place of the table's
    wanted: Collection[str] = ()  # the names in its formulas. Only such columns become layers
    undefined: Collection[str] = ()  # those that can only mean a column, whose header may then differ more


def table_landscape(file: DataFile, request: Request) -> Landscape:
    """Build a grid if the rows lie on a lattice, or else a network."""
    table = read_places(file, request.columns, ["zone", "area", "name"])
    places = Places(table, mapped_headers(table, request.columns))
    points, layers, wkt = None, {}, None
    if request.spacing or request.crs or position_headers(table, request.columns):
        points = points_in(table, request.columns)
        refuse_duplicates(points, points.first, points.second)
        layers["x"], layers["y"], wkt = in_metres(points, request.spacing, request.crs)
    else:
        note(f"{table.name}: no columns give positions, so the patches have none.")
    area, area_header = read_areas(places, request.wanted) or (None, None)
    layers["area"] = np.ones(len(table)) if area is None else area
    further, titles = _further_layers(places, request, layers.keys())
    if not request.has_zones and not places.header("zone"):
        warn_of_lookalike(places, request.wanted, "zone", "all patches are in one zone")
    named_by = name_headers(table, request.columns)
    network = Landscape(
        layers | further,
        *read_zones(places),
        crs=wkt,
        identifiers=read_names(places, named_by, points.headers if points else ()),
        named_by=named_by if len(named_by) > 1 else (),
        titles=titles,
        headers=tuple(table.headers),
        source_unit=(points and points.metres_per_unit(request.crs)) or 1.0,
    )

    grid = _grid_if_any(points, request, network, area_header) if points else None
    if points and grid:
        return _as_grid(points, network, grid)
    if network.size > MAX_PATCHES:
        raise ScenarioError(
            f"{table.name} has {network.size:,} patches, past the limit of {MAX_PATCHES:,} for a network. "
            "Put them on a regular lattice of equal cells, or merge patches."
        )
    if area_header:
        note(f"{table.name}: areas are from the column '{table.titles[area_header]}'.")
    else:
        warn_of_lookalike(places, request.wanted, "area", "each has 1 m²")
    return replace(network, distances=_distances(request.distances, network)) if request.distances else network


def _further_layers(
    places: Places, request: Request, known: Collection[str]
) -> tuple[dict[str, np.ndarray], dict[str, str]]:
    """The columns that formulas name, and their titles.

    A faulty cell is an error, unless its name has another meaning, as a parameter's has: that column is then not used.
    """
    table, layers, titles = places.table, {}, {}
    for name in sorted(set(request.wanted) - set(known)):
        is_needed = name in request.undefined
        header = places.header(name) or (table.find_like(name) if is_needed else None)
        if header is None:
            continue
        try:
            layers[name], titles[name] = table.numbers(header), table.titles[header]
        except ScenarioError:
            if is_needed:
                raise
    return layers, titles


def _grid_if_any(points: Points, request: Request, network: Landscape, area_header: str | None) -> Grid | None:
    """The grid that the patches make, if any. A network that its author may take for a grid gets a warning."""
    name, x, y, area = points.table.name, network.x, network.y, network.area
    follows_rows = request.as_network or request.distances is not None
    own_areas = area_header is not None and area_header == points.header("area")
    if request.spacing and own_areas and not np.allclose(area, request.spacing**2, rtol=1e-3, atol=0):
        grid = None
    else:
        grid = None if follows_rows else fit_grid(points, x, y, request.spacing)
    if grid and (area_header is None or np.allclose(area, grid.spacing**2, rtol=1e-3, atol=0)):
        return grid
    if grid and area_header and not own_areas:  # it may be the area of the quadrat that stands for the cell
        title = points.table.titles[area_header]
        warn(
            f"{name}: the points make a grid with cells of {grid.spacing**2:.6g} m², so the column '{title}' is not "
            f'used. For a network with those areas, set landscape.columns = {{ area = "{title}" }}. To keep the grid, '
            "give the column another name there."
        )
        return grid
    step = request.spacing or even_spacing(x, y)
    if step and area_header is None:
        remedy = f"For a grid, set landscape.spacing = {step:.3g}, and correct any point that it refuses. For a network"
        warn(
            f"{name}: the points are about {step:.3g} m apart, but "
            + ("a matrix of patches needs a network" if follows_rows else "not all on one north-up square lattice")
            + f", so each patch has 1 m² and not a cell's {step**2:.4g}. {'To mend that' if follows_rows else remedy}, "
            "add a column `area`."
        )
    elif step and not follows_rows and np.median(np.abs(area / step**2 - 1)) < 0.05:
        warn(
            f"{name}: the points are about {step:.3g} m apart and nearly fill a grid, but their areas or positions are "
            f"uneven, so they make a network. For a grid, remove the areas and set landscape.spacing = {step:.3g}."
        )
    return None


def _as_grid(points: Points, network: Landscape, grid: Grid) -> Landscape:
    """The same patches as cells, row by row from the south."""
    layers = dict(network.layers)
    column = np.floor((network.x - grid.west) / grid.spacing).astype(np.int32) + np.int32(1)
    row = np.floor((network.y - grid.south) / grid.spacing).astype(np.int32) + np.int32(1)
    refuse_duplicates(points, column, row)
    for name, values, axis, edge in (("column", column, "x", grid.west), ("row", row, "y", grid.south)):
        header = points.header(name) if name in layers else None
        if header:
            problem = (
                f"is not the grid's own {name}, which counts from 1 in the south-west, so '{name}' in a formula is "
                f'ambiguous. Use x and y, or rename it: landscape.columns = {{ file_{name} = "{header}" }}.'
            )
            points.require(layers[name] == values, layers[name], header, problem)
        centres = edge + (values - 0.5) * grid.spacing
        if np.abs(centres - layers[axis]).max() > LATTICE_TOLERANCE * grid.spacing * (1 + 1e-6):
            layers[axis] = centres
        gaps = np.diff(np.unique(values))
        if gaps.size and gaps.min() > 1:
            warn(
                f"{points.table.name}: the points make a grid of {grid.spacing:g} m cells, but its {name}s are "
                f"{gaps.min() * grid.spacing:g} m apart, and the ground between them is not habitat. If each point "
                "stands for more than its cell, add a column `area`."
            )
    layers |= {"column": column, "row": row, "area": np.full(column.size, float(grid.spacing) ** 2)}
    order = np.lexsort((column, row))
    return replace(network, layers=layers, grid=grid, reordered=bool((np.diff(order) < 0).any())).subset(order)


def _distances(file: DataFile, landscape: Landscape) -> np.ndarray:
    """Metres between patches, by (target, source). The matrix's corner or title may state other units."""
    matrix = read_in_order(file, landscape.size, landscape.namings, "patches")
    cells, unit = matrix.cells, stated_unit(matrix.corner, LENGTH) or stated_unit(matrix.title, LENGTH) or 1
    rules = (
        (cells < 0, "A distance cannot be negative."),
        (np.diag(cells.diagonal() != 0), "The distance from a patch to itself must be 0."),
        (np.abs(cells - cells.T) > 1e-6 * cells, "It must equal the distance back. Fill in both halves alike."),
    )
    for wrong, rule in rules:
        if wrong.any():
            row, column = divmod(int(wrong.argmax()), len(cells))
            between = f"{landscape.describe_patch(row)} to {landscape.describe_patch(column)}"
            raise ScenarioError(f"{file.name}: the distance from {between} is {cells[row, column]:.10g}. {rule}")
    others = np.arange(1, landscape.size)
    straight = landscape.distance(np.zeros(1, int), others) if landscape.has_positions else np.empty(0)
    if straight.size and np.median(cells[0, 1:] * unit / straight) < 0.01:
        warn(
            f"{file.name}: its distances are under a hundredth of those between the patches' positions. They are used "
            "as metres. If they are kilometres, write km in the matrix's corner, or in a title above it."
        )
    if unit != 1:
        note(f"{file.name}: distances are multiplied by {unit:g}, for the units that it states.")
    return (cells + cells.T) / 2 * unit
