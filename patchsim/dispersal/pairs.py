"""Finding the pairs of patches within reach of each other, and holding their shares as a dense or sparse matrix."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from patchsim.compiled.product import MAX_DENSE
from patchsim.errors import ScenarioError
from patchsim.landscape.landscape import Landscape

MAX_PAIRS = 100_000_000
ALWAYS_DENSE = 256  # patches
_PIECE = 1 << 20


def is_dense(size: int, filled: int) -> bool:
    return size <= MAX_DENSE and filled > size**2 / 8


def shares_within(
    landscape: Landscape, key: str, reach: float, between: Callable[[np.ndarray, np.ndarray], Any]
) -> Any:
    """The share going from each patch to each other, by target and source. `between` is 0 beyond `reach`."""
    size, patches = landscape.size, np.arange(landscape.size)
    if size <= ALWAYS_DENSE:
        return between(patches[None, :], patches[:, None])

    import scipy.sparse
    import scipy.spatial

    reach *= 1 + 1e-6
    points, distances = landscape.centres, landscape.distances
    tree = scipy.spatial.KDTree(points)
    count = tree.count_neighbors(tree, reach) if distances is None else int(np.count_nonzero(distances <= reach))
    if count > MAX_PAIRS:
        raise ScenarioError(
            f"{key}: {count:,} pairs of patches are within reach, and the limit is {MAX_PAIRS:,}. "
            "Set a shorter max_distance."
        )
    columns = []
    for sources in pieces(patches, count // size):
        if distances is None:
            pairs = scipy.spatial.KDTree(points[sources]).sparse_distance_matrix(tree, reach, output_type="ndarray")
            target, source = pairs["j"], pairs["i"]
        else:
            target, source = np.nonzero(distances[:, sources[0] : sources[-1] + 1] <= reach)
        rates = between(sources[source], target)
        columns.append(scipy.sparse.csc_array((rates, (target, source)), shape=(size, sources.size)))
    shares = scipy.sparse.hstack(columns, format="csc")
    shares.eliminate_zeros()
    return shares.toarray() if is_dense(size, shares.nnz) else shares


def pieces(items: np.ndarray, cost_each: int) -> Iterator[np.ndarray]:
    """Cut work into pieces of about a million numbers, to bound memory."""
    count = max(1, _PIECE // max(cost_each, 1))
    return (items[start : start + count] for start in range(0, items.size, count))
