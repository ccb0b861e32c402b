"""A dispersal as an explicit sparse matrix, for what a stencil or a product cannot do."""

from typing import Any

import numpy as np
import scipy.sparse

from patchsim.dispersal.pairs import MAX_PAIRS
from patchsim.dispersal.stencil import Stencil
from patchsim.dispersal.transport import Product, Transport
from patchsim.errors import ScenarioError


def density_matrix(transport: Transport, key: str) -> Any:
    """The matrix, by target and source, that turns densities sent into densities arriving."""
    stencil = transport.movement
    if isinstance(stencil, Product):
        return scipy.sparse.csc_array(stencil.matrix)
    assert isinstance(stencil, Stencil)
    landscape, grid = stencil.landscape, stencil.landscape.grid
    assert grid
    pairs = landscape.size * stencil.weights.size
    if pairs > MAX_PAIRS:
        raise ScenarioError(
            f"{key}: with whole individuals or `attraction`, at most {MAX_PAIRS:,} pairs of patches may be within "
            f"reach, and there are about {pairs:,}. Set a shorter max_distance, or use larger cells."
        )
    up, across = (int(np.abs(steps).max(initial=0)) for steps in (stencil.north, stencil.east))
    width = grid.columns + 2 * across
    cells = landscape.cells(width) + up * width + across
    patch_at = np.full((grid.rows + 2 * up) * width, -1, np.int32)
    patch_at[cells] = np.arange(landscape.size)
    targets = patch_at[cells[:, None] + (stencil.north * width + stencil.east)]
    habitat = targets >= 0
    starts = np.concatenate([[0], np.cumsum(habitat.sum(axis=1))])
    weights = np.broadcast_to(stencil.weights, targets.shape)[habitat]
    return scipy.sparse.csc_array((weights, targets[habitat], starts), shape=(landscape.size,) * 2)


def individual_shares(transport: Transport, key: str) -> Any:
    """The share of a source's individuals that goes to each target."""
    area = transport.area
    shares = (density_matrix(transport, key) * area[:, None] * (1 / area[None, :])).tocsc()
    shares.eliminate_zeros()
    return shares


def attracted(transport: Transport, attraction: np.ndarray, key: str) -> Transport:
    """Scale what goes to each target. What is lost on the way stays the same."""
    matrix = density_matrix(transport, key) * attraction[:, None]
    area = transport.area
    leaving = transport.leaving - transport.landing + (area @ matrix) / area
    return Transport(leaving, Product(matrix), area, transport.reach, transport.truncated)
