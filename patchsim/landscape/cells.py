"""Where a raster's cells lie, and the square patches that stand for them."""

import math
from dataclasses import dataclass, replace

import numpy as np

from patchsim.landscape.landscape import MAX_CELLS, Grid
from patchsim.landscape.projection import MOST_DISTORTION

ALIGNMENT = 1e-3  # of a cell
# A closer fit is not worth more patches than this for each cell, unless the landscape stays small.
_MOST_PARTS = 30
_FEW_PATCHES = 10_000


@dataclass(frozen=True)
class Cells:
    """A north-up lattice of rectangles. `west` and `south` are the coordinates of its outer edges."""

    columns: int
    rows: int
    width: float
    height: float
    west: float
    south: float

    @classmethod
    def of(cls, grid: Grid) -> "Cells":
        return cls(grid.columns, grid.rows, grid.spacing, grid.spacing, grid.west, grid.south)

    def __str__(self) -> str:
        size = f"{self.width:.10g}" + ("" if self.are_square else f" by {self.height:.10g}")
        corner = f"({self.west:.12g}, {self.south:.12g})"
        return f"{self.columns} x {self.rows} cells of {size} from the south-west corner {corner}"

    @property
    def are_square(self) -> bool:
        return abs(self.width - self.height) * self.rows <= ALIGNMENT * self.width

    @property
    def corners(self) -> tuple[np.ndarray, np.ndarray]:
        return self.position(np.array([0, 1, 0, 1]) * self.columns, np.array([0, 0, 1, 1]) * self.rows)

    def scaled(self, unit: float) -> "Cells":
        return replace(self, **{name: getattr(self, name) * unit for name in ("width", "height", "west", "south")})

    def position(self, across: np.ndarray, up: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The x and y of points given in cells from the south-west corner."""
        return self.west + across * self.width, self.south + up * self.height

    def steps(self, x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The inverse of `position`."""
        return (x - self.west) / self.width, (y - self.south) / self.height

    def index(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        """The cell under each point, counting row by row from the south; -1 where there is none."""
        across, up = self.steps(x, y)
        inside = (across >= 0) & (across <= self.columns) & (up >= 0) & (up <= self.rows)
        # A point on the north or east edge belongs to the last cell.
        row, column = np.floor(up).clip(0, self.rows - 1), np.floor(across).clip(0, self.columns - 1)
        return np.where(inside, row * self.columns + column, -1).astype(int)

    def squares(self) -> Grid:
        """Square cells with the same total area and middle, each with its centre in the cell that it stands for."""
        if self.are_square:
            return Grid(self.columns, self.rows, self.width, self.west, self.south)
        width, height = self.columns * self.width, self.rows * self.height
        columns, rows = self._even_split() or self._uneven_split(width, height)
        spacing = math.sqrt(width * height / (columns * rows))
        west, south = self.west + (width - columns * spacing) / 2, self.south + (height - rows * spacing) / 2
        return Grid(columns, rows, spacing, west, south)

    def _even_split(self) -> tuple[int, int] | None:
        """The fewest columns and rows that cut every cell into the same, nearly square parts."""
        for count in range(1, _MOST_PARTS):
            side = min(self.width, self.height) / count
            across, up = round(self.width / side), round(self.height / side)
            columns, rows = self.columns * across, self.rows * up
            if count > 1 and columns * rows > (MAX_CELLS if across * up <= _MOST_PARTS else _FEW_PATCHES):
                break
            stretch = abs(math.log(self.width / across * up / self.height))
            # Making the parts square moves the outermost by a quarter of this product, counted in parts.
            if stretch <= MOST_DISTORTION and stretch * max(columns, rows) < 1.9:
                return columns, rows
        return None

    def _uneven_split(self, width: float, height: float) -> tuple[int, int]:
        """Columns and rows of squares that are no larger than a cell's shorter side, so that none is skipped."""
        narrowest = min(width, height)
        side = narrowest / math.ceil(narrowest / min(self.width, self.height) - ALIGNMENT)
        return round(width / side), round(height / side)
