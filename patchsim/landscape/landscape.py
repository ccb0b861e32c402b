"""The landscape that every process works on."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from patchsim.errors import ScenarioError
from patchsim.files.names import some

MAX_CELLS = 25_000_000

REACH_TOLERANCE = 1 + 1e-12  # three cells of 0.1 m are within 0.3 m


@dataclass(frozen=True)
class Grid:
    """A lattice of square cells. `west` and `south` are the coordinates of its outer edges."""

    columns: int
    rows: int
    spacing: float
    west: float = 0.0
    south: float = 0.0

    def __post_init__(self) -> None:
        if self.columns * self.rows > MAX_CELLS:
            raise ScenarioError(
                f"a grid of {self.columns:,} x {self.rows:,} cells is past the limit of {MAX_CELLS:,} cells. "
                "Use larger cells or a smaller area."
            )


@dataclass(frozen=True, eq=False)
class Landscape:
    """Patches. `layers` holds one number per patch for each name that formulas can use.

    It always has area, and x and y unless its table gives no positions. On a grid it also has column and row, and the
    patches then run row by row from the south.
    """

    layers: Mapping[str, np.ndarray]
    zones: tuple[str, ...]
    zone: np.ndarray
    grid: Grid | None = None
    crs: str | None = None  # of x and y, as WKT
    identifiers: Mapping[str, np.ndarray] = field(default_factory=dict)  # a table's columns of names, by header
    named_by: tuple[str, ...] = ()  # the table's headers, if the patches' names take several columns
    distances: np.ndarray | None = None  # by (target, source), in place of straight lines. Only a network has them
    titles: Mapping[str, str] = field(default_factory=dict)  # the header of each layer that is a table's column
    headers: tuple[str, ...] = ()  # all of that table's, for suggestions
    reordered: bool = False  # whether the patches are not in the order of that table
    outside: Mapping[str, np.ndarray] = field(default_factory=dict)  # layers of the places that are not habitat
    source_unit: float = 1.0  # metres in a unit of the source's coordinates, which layers that name no system share
    source_cells: tuple[int, int, float, float, float, float] | None = None  # a raster's `Cells`, if not square

    def __post_init__(self) -> None:
        for array in (self.zone, *self.layers.values()):
            array.flags.writeable = False

    @property
    def size(self) -> int:
        return self.zone.size

    @property
    def names(self) -> np.ndarray | None:
        return next(iter(self.identifiers.values()), None)

    @property
    def namings(self) -> dict[str, list[str]]:
        """Each way in which a file may label the patches."""
        return {header: names.tolist() for header, names in self.identifiers.items()}

    @property
    def has_positions(self) -> bool:
        return "x" in self.layers

    def require_positions(self) -> None:
        if not self.has_positions:
            raise ScenarioError(
                "this needs the patches' positions, which landscape.table does not give. Add columns x and y, or "
                "longitude and latitude. If it has them under other headers, name those, as in "
                f'landscape.columns = {{ x = "east", y = "north" }}. Its columns are {some(self.headers, 30)}.'
            )

    @cached_property
    def placed_anyhow(self) -> "Landscape":
        """For work whose result does not depend on positions. Patches that have none are all put at one spot."""
        if self.has_positions:
            return self
        return replace(self, layers={**self.layers, "x": np.zeros(self.size), "y": np.zeros(self.size)})

    @property
    def x(self) -> np.ndarray:
        self.require_positions()
        return self.layers["x"]

    @property
    def y(self) -> np.ndarray:
        self.require_positions()
        return self.layers["y"]

    @property
    def centres(self) -> np.ndarray:
        """By (patch, x or y)."""
        return np.column_stack([self.x, self.y])

    @property
    def area(self) -> np.ndarray:
        return self.layers["area"]

    @cached_property
    def zone_area(self) -> np.ndarray:
        """Square metres, by zone."""
        return np.bincount(self.zone, self.area, len(self.zones))

    @cached_property
    def zone_patches(self) -> np.ndarray:
        return np.bincount(self.zone, minlength=len(self.zones))

    def distance(self, source: np.ndarray, target: np.ndarray) -> np.ndarray:
        """Between patches given by index; the two arrays broadcast."""
        if self.distances is not None:
            return self.distances[target, source]
        return np.hypot(self.x[target] - self.x[source], self.y[target] - self.y[source])

    def offsets(self, source: np.ndarray, target: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The same east and north. On a grid they are whole cells, and so alike wherever on the map it lies."""
        self.require_positions()
        names, unit = (("column", "row"), self.grid.spacing) if self.grid else (("x", "y"), 1.0)
        dx, dy = ((self.layers[name][target] - self.layers[name][source]) * unit for name in names)
        return dx, dy

    def cells(self, width: int) -> np.ndarray:
        """Each patch's position in a flattened grid whose rows are `width` cells long."""
        return (self.layers["row"].astype(np.int64) - 1) * width + (self.layers["column"] - 1)

    def describe_patch(self, index: int) -> str:
        """Name a patch so that its owner can find it. Messages number patches from 1."""
        details = [] if self.names is None else [str(self.names[index])]
        if self.grid:
            details.append(f"column {self.layers['column'][index]}, row {self.layers['row'][index]}")
        elif self.has_positions:
            details.append(f"x {self.x[index]:.10g}, y {self.y[index]:.10g}")
        if len(self.zones) > 1:
            details.append(f"zone {self.zones[self.zone[index]]}")
        return f"patch {index + 1} ({', '.join(details)})" if details else f"patch {index + 1}"

    def subset(self, patches: np.ndarray) -> "Landscape":
        """Only these patches, given by index in their new order or by a mask."""
        return replace(
            self,
            layers={name: layer[patches] for name, layer in self.layers.items()},
            zone=self.zone[patches],
            identifiers={header: names[patches] for header, names in self.identifiers.items()},
            distances=None if self.distances is None else self.distances[np.ix_(patches, patches)],
        )

    def with_zones(self, zones: tuple[str, ...], zone: np.ndarray) -> "Landscape":
        """Assign zones by index, leaving out the patches whose index is negative."""
        zoned = replace(self, zones=zones, zone=zone.astype(np.int32))
        habitat = zone >= 0
        return zoned if habitat.all() else zoned.subset(habitat)


def one_patch() -> Landscape:
    """The landscape of a scenario that describes none: 1 m², so that a density is also a count."""
    return Landscape({"x": np.zeros(1), "y": np.zeros(1), "area": np.ones(1)}, ("all",), np.zeros(1, np.int32))


def full_grid(grid: Grid) -> Landscape:
    """A patch for every cell, all in one zone."""
    return grid_cells(grid, np.arange(grid.rows * grid.columns, dtype=np.int32))


def grid_cells(grid: Grid, cells: np.ndarray) -> Landscape:
    """A patch for each of these cells, which count from 0 row by row."""
    row, column = (part + np.int32(1) for part in np.divmod(cells.astype(np.int32), np.int32(grid.columns)))
    layers = {
        "x": grid.west + (column - 0.5) * grid.spacing,
        "y": grid.south + (row - 0.5) * grid.spacing,
        "area": np.full(row.size, float(grid.spacing) ** 2),
        "column": column,
        "row": row,
    }
    return Landscape(layers, ("all",), np.zeros(row.size, np.int32), grid)
