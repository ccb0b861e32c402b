"""Approximately correlated normals on many patches, by the method of Vecchia (1988).

Patches are drawn one after another in a fixed shuffled order, each given the nearest of those already drawn. Given all
of them, that would be exact. Early patches lie far apart, and carry the correlation over long distances.
"""

from collections.abc import Callable, Iterator

import numpy as np
import scipy.spatial

from patchsim.compiled.cache import compiled
from patchsim.compiled.threads import Threads
from patchsim.errors import ScenarioError
from patchsim.landscape.landscape import Landscape
from patchsim.weather.streams import fill_normals

NEIGHBOURS = 50
MAX_PATCHES = 1_000_000
_NUGGET = 1e-9  # keeps smooth correlations, and patches at one spot, solvable
_AT_ONCE = 500


class NeighbourField:
    """In `order`, each patch's normal is a weighted sum of its `neighbours`' plus its own times a `spread`."""

    method = "neighbours"

    def __init__(self, landscape: Landscape, correlation: Callable[[np.ndarray], np.ndarray], label: str):
        if landscape.size > MAX_PATCHES:
            raise ScenarioError(f'environment.method: "neighbours" takes up to {MAX_PATCHES:,} patches. Use "auto".')
        self.size = landscape.size
        self.order = np.random.default_rng(0).permutation(landscape.size)
        earlier = _nearest_earlier(landscape.centres[self.order])
        self.neighbours = self.order[np.maximum(earlier, 0)].astype(np.int32)
        self.weights, self.spreads = np.empty(earlier.shape), np.empty(landscape.size)
        for start in range(0, landscape.size, _AT_ONCE):
            rows = slice(start, start + _AT_ONCE)
            group = np.column_stack([self.neighbours[rows], self.order[rows]])
            real = np.column_stack([earlier[rows] >= 0, np.ones(len(group), bool)])
            matrices = correlation(landscape.distance(group[:, :, None], group[:, None, :]))
            matrices = np.where(real[:, :, None] & real[:, None, :], matrices, 0)
            matrices[:, np.eye(NEIGHBOURS + 1, dtype=bool)] = 1 + _NUGGET
            try:
                factors = np.linalg.cholesky(matrices)
                if not np.isfinite(factors).all():
                    raise np.linalg.LinAlgError
            except np.linalg.LinAlgError:
                raise ScenarioError(
                    f"{label}: no random field can have these correlations: among some neighbours their matrix is "
                    'not positive semi-definite. Use a function such as "exp(-distance / 50)".'
                ) from None
            self.weights[rows] = np.linalg.solve(matrices[:, :-1, :-1], matrices[:, :-1, -1:])[:, :, 0]
            self.spreads[rows] = factors[:, -1, -1]

    def correlate(self, normals: np.ndarray) -> None:
        """Turn independent normals, by patch and lane, into correlated ones in place."""
        _condition(self.order, self.neighbours, self.weights, self.spreads, normals)

    def correlated(self, independent: np.ndarray) -> np.ndarray:
        normals = np.array(independent, float, order="C")
        self.correlate(normals)
        return normals

    def years(self, streams: Callable[[int], np.ndarray], out: np.ndarray, threads: Threads) -> Iterator[None]:
        states = streams(1)
        while True:
            fill_normals(states, out)
            self.correlate(out)
            yield


def _nearest_earlier(points: np.ndarray) -> np.ndarray:
    """For each point, the nearest among those before it; -1 where there are too few."""
    found = np.full((len(points), NEIGHBOURS), -1)
    for index in range(min(len(points), NEIGHBOURS + 1)):
        found[index, :index] = range(index)
    start = NEIGHBOURS + 1
    while start < len(points):
        stop = min(len(points), start + start // 4)
        tree, pending, count = scipy.spatial.KDTree(points[:stop]), np.arange(start, stop), 2 * NEIGHBOURS
        while pending.size:
            near = tree.query(points[pending], min(count, stop))[1]
            before = near < pending[:, None]
            enough = before.sum(axis=1) >= NEIGHBOURS
            first = np.argsort(~before[enough], axis=1, kind="stable")[:, :NEIGHBOURS]
            found[pending[enough]] = np.take_along_axis(near[enough], first, axis=1)
            pending, count = pending[~enough], 2 * count
        start = stop
    return found


@compiled()
def _condition(
    order: np.ndarray, neighbours: np.ndarray, weights: np.ndarray, spreads: np.ndarray, normals: np.ndarray
) -> None:
    """Go through the patches in order, replacing each independent normal by its correlated one."""
    lanes = normals.shape[1]
    for index in range(order.size):
        own = normals[order[index]]
        for lane in range(lanes):
            own[lane] *= spreads[index]
        for near in range(min(index, neighbours.shape[1])):  # the first few have fewer before them
            weight, other = weights[index, near], normals[neighbours[index, near]]
            for lane in range(lanes):
                own[lane] += weight * other[lane]
