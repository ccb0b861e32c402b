"""Telling whether points lie on a square lattice, and so make a grid."""

import numpy as np

from patchsim.landscape.landscape import MAX_CELLS, Grid
from patchsim.landscape.points import Points
from patchsim.remarks import note

LATTICE_TOLERANCE = 0.01  # of the spacing, for a lattice to be recognised
SNAPPING = 0.25  # of the spacing, when the scenario gives it
LEAST_FILL = 0.01  # of a recognised lattice's bounding rectangle
_SAMPLED = 5000


def fit_grid(points: Points, x: np.ndarray, y: np.ndarray, spacing: float | None) -> Grid | None:
    """The grid whose cells are centred on these positions, in metres. With a `spacing` there must be one."""
    step = spacing or _lattice_spacing(x, y)
    if step is None:
        return None
    counts, edges, farthest = [], [], 0.0
    for values, header in zip((x, y), points.headers, strict=True):
        middle = values.min() + np.angle(np.exp(2j * np.pi * (values - values.min()) / step).mean()) * step / 2 / np.pi
        index = np.rint((values - middle) / step)
        index -= index.min()
        origin = float(np.median(values - index * step))
        offsets = np.abs(values - origin - index * step)
        farthest = max(farthest, offsets.max())
        if spacing is None and farthest > LATTICE_TOLERANCE * step:
            return None
        problem = f"m is off the lattice of {step:g} m. Correct it, or remove landscape.spacing to get a network."
        if farthest > LATTICE_TOLERANCE * step:  # points that make a neat lattice of another spacing are not astray
            tolerance = LATTICE_TOLERANCE if fit_grid(points, x, y, None) else SNAPPING
            points.require(offsets <= tolerance * step, values, header, problem)
        edge = min(origin - step / 2, 0.0) if points.kind == "column" else origin - step / 2
        counts.append(int((values.max() - edge) // step) + 1)
        edges.append(edge)
    if spacing is None and counts[0] * counts[1] > min(x.size / LEAST_FILL, MAX_CELLS):
        return None
    if farthest > LATTICE_TOLERANCE * step:
        note(f"{points.table.name}: positions are moved by up to {farthest:.3g} m, to the centres of their cells.")
    return Grid(counts[0], counts[1], step, edges[0], edges[1])


def even_spacing(x: np.ndarray, y: np.ndarray) -> float | None:
    """The distance between neighbours, if it is about the same for most points, in whatever direction they run."""
    if x.size < 4:
        return None
    nearest = _nearest(x, y, 2)
    usual = float(np.median(nearest))
    return usual if (np.abs(nearest - usual) < 0.2 * usual).mean() >= 0.8 else None


def _nearest(x: np.ndarray, y: np.ndarray, count: int) -> np.ndarray:
    """The distances from some thousands of the points to their nearest neighbours, by (point, neighbour)."""
    from scipy.spatial import KDTree  # slow to import

    positions = np.column_stack([x, y])
    return KDTree(positions, balanced_tree=False).query(positions[:: max(1, x.size // _SAMPLED)], k=count + 1)[0][:, 1:]


def _lattice_spacing(x: np.ndarray, y: np.ndarray) -> float | None:
    """The spacing that a lattice through these points would have, if most have a neighbour that near."""
    if x.size < 4:
        return None  # too few to tell a lattice from chance
    nearest = _nearest(x, y, 1)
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
