"""The landscape that every process works on."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from patchsim.errors import ScenarioError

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

    It always has x, y and area; on a grid also column and row, and the patches then run row by row from the south.
    """

    layers: Mapping[str, np.ndarray]
    zones: tuple[str, ...]
    zone: np.ndarray
    grid: Grid | None = None
    crs: str | None = None  # of x and y, as WKT
    identifiers: Mapping[str, np.ndarray] = field(default_factory=dict)  # a table's columns of names, by header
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
    def x(self) -> np.ndarray:
        return self.layers["x"]

    @property
    def y(self) -> np.ndarray:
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
        names, unit = (("column", "row"), self.grid.spacing) if self.grid else (("x", "y"), 1.0)
        dx, dy = ((self.layers[name][target] - self.layers[name][source]) * unit for name in names)
        return dx, dy

    def cells(self, width: int) -> np.ndarray:
        """Each patch's position in a flattened grid whose rows are `width` cells long."""
        return (self.layers["row"].astype(np.int64) - 1) * width + (self.layers["column"] - 1)

    def describe_patch(self, index: int) -> str:
        """Name a patch so that its owner can find it. Messages number patches from 1."""
        if self.grid:
            place = f"column {self.layers['column'][index]}, row {self.layers['row'][index]}"
        else:
            place = f"x {self.x[index]:.10g}, y {self.y[index]:.10g}"
        name = "" if self.names is None else f"{self.names[index]}, "
        zone = f", zone {self.zones[self.zone[index]]}" if len(self.zones) > 1 else ""
        return f"patch {index + 1} ({name}{place}{zone})"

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
        return zoned if (habitat := zone >= 0).all() else zoned.subset(habitat)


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
