"""Layers computed from positions: point samples spread over the patches, and distances to a zone."""

from collections.abc import Mapping
from typing import Any, Literal

import numpy as np

from patchsim.errors import ScenarioError
from patchsim.files.datafile import DataFile
from patchsim.landscape import projection
from patchsim.landscape.landscape import Landscape
from patchsim.landscape.points import Points, read_points

NEIGHBOURS = 8
_BLOCK = 250_000  # patches at a time, to bound memory


def interpolate_samples(
    file: DataFile,
    column: str,
    columns: Mapping[str, str],
    method: Literal["idw", "nearest"],
    landscape: Landscape,
    crs: str | None,
) -> np.ndarray:
    """Weight the 8 nearest samples by inverse squared distance, or take the nearest. Both are exact at a sample."""
    points = read_points(file, columns, [column])
    values = points.table.numbers(column)
    x, y = positions_on(points, landscape, crs)
    _refuse_far(points, x, y, landscape)
    tree = _tree(x, y)
    ranks = list(range(1, 2 if method == "nearest" else min(NEIGHBOURS, x.size) + 1))
    result = np.empty(landscape.size)
    for start in range(0, landscape.size, _BLOCK):
        block = slice(start, start + _BLOCK)
        distance, index = tree.query(np.column_stack([landscape.x[block], landscape.y[block]]), k=ranks)
        # Relative to the nearest sample, so that a patch on it needs no special case and equal samples stay exact.
        weight = np.divide(distance[:, :1], distance, out=np.ones_like(distance), where=distance > 0) ** 2
        nearest = values[index[:, 0]]
        result[block] = nearest + (weight * (values[index] - nearest[:, None])).sum(axis=1) / weight.sum(axis=1)
    return result


def positions_on(points: Points, landscape: Landscape, crs: str | None) -> tuple[np.ndarray, np.ndarray]:
    """The samples' x and y, in metres and in the landscape's coordinate system."""
    name, (x, y) = points.table.name, points.in_units_of(crs)
    if points.kind == "column":
        grid = landscape.grid
        if grid is None:
            raise ScenarioError(f"{name} gives columns and rows, but the landscape is not a grid. Give x and y.")
        return grid.west + (x - 0.5) * grid.spacing, grid.south + (y - 0.5) * grid.spacing
    if points.kind == "x" and (crs is None or projection.is_local(crs)):
        unit = landscape.source_unit if points.metres_per_unit(crs) is None else projection.metres_per_unit(crs)
        x, y = x * unit, y * unit
    if points.kind == "x" and crs is None and landscape.crs is None and _among(x, y, landscape).all():
        return x, y
    system = points.system(crs)
    if system is None or projection.is_local(system):
        return x, y
    if landscape.crs is None:
        raise ScenarioError(
            f"{name} has map coordinates, but the landscape has no coordinate system to convert them to. "
            "Set landscape.crs, or give the samples in the landscape's own x and y."
        )
    return projection.transform(x, y, system, landscape.crs)


def _among(x: np.ndarray, y: np.ndarray, landscape: Landscape) -> np.ndarray:
    """Which points are no farther outside the landscape than it is wide."""
    reach = max(np.ptp(landscape.x), np.ptp(landscape.y)) + np.sqrt(landscape.area.max())
    inside = [
        (ours.min() - reach <= theirs) & (theirs <= ours.max() + reach)
        for ours, theirs in ((landscape.x, x), (landscape.y, y))
    ]
    return inside[0] & inside[1]


def _refuse_far(points: Points, x: np.ndarray, y: np.ndarray, landscape: Landscape) -> None:
    """Samples that all lie far from the landscape are in other coordinates, and would give one value everywhere."""
    surrounded = x.min() <= landscape.x.mean() <= x.max() and y.min() <= landscape.y.mean() <= y.max()
    if not surrounded and not _among(x, y, landscape).any():
        raise ScenarioError(
            f"{points.table.name}: every sample is far from the landscape (the first is at x {x[0]:.10g}, "
            f"y {y[0]:.10g}; the first patch at x {landscape.x[0]:.10g}, y {landscape.y[0]:.10g}). They are probably "
            "in another coordinate system. Name it with crs, and check that x and y are not swapped."
        )


def distance_to_zone(landscape: Landscape, zone_index: int) -> np.ndarray:
    """From each patch's centre to the nearest centre in the zone, so 0 inside it."""
    inside = landscape.zone == zone_index
    if not inside.any():
        raise ScenarioError(f"Zone '{landscape.zones[zone_index]}' has no patches, so there is no distance to it.")
    if landscape.distances is not None:
        return landscape.distances[:, inside].min(axis=1)
    grid = landscape.grid
    if grid:
        from scipy.ndimage import distance_transform_edt  # slow to import

        cells = landscape.cells(grid.columns)
        outside = np.ones(grid.rows * grid.columns, bool)
        outside[cells[inside]] = False
        return distance_transform_edt(outside.reshape(grid.rows, grid.columns)).ravel()[cells] * grid.spacing
    return _tree(landscape.x[inside], landscape.y[inside]).query(landscape.centres)[0]


def _tree(x: np.ndarray, y: np.ndarray) -> Any:
    from scipy.spatial import KDTree  # slow to import

    return KDTree(np.column_stack([x, y]))
