"""From a dispersal rule to the shares that move between patches, and the cheapest way to apply them."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, Protocol

import numpy as np

from patchsim.compiled.product import PackedMatrix
from patchsim.compiled.threads import Threads
from patchsim.dispersal.pairs import ALWAYS_DENSE, is_dense, shares_within
from patchsim.dispersal.rates import Rates
from patchsim.dispersal.rule import Rule
from patchsim.dispersal.stencil import Stencil
from patchsim.errors import ScenarioError
from patchsim.landscape.landscape import Landscape
from patchsim.remarks import warn

MAX_OFFSETS = 4_000_000


class Movement(Protocol):
    """One way of delivering what is sent. `method` names it in results, and `nbytes` is about what it holds."""

    method: str
    nbytes: int
    links: int  # at least the number of pairs of patches between which anything moves

    def mover(self, lanes: int, threads: Threads) -> Callable[[np.ndarray, np.ndarray], None]:
        """Return `move(sent, density)`, which adds the arrivals to `density`."""

    def arrivals(self, sent: np.ndarray, transposed: bool = False) -> np.ndarray:
        """The same product for densities by patch, or by (patch, lane); or for a vector that of the transpose."""

    def sparse(self) -> Any:
        """That matrix, by (target, source), as a SciPy sparse array."""


class Product:
    """A dense or sparse matrix, by target and source, that turns densities sent into densities arriving."""

    def __init__(self, matrix: Any):
        self._packed = PackedMatrix(matrix) if isinstance(matrix, np.ndarray) else None
        self.matrix = matrix if self._packed else matrix.tocsr()
        self.links, self.nbytes = matrix.size, 16 * matrix.size  # of a sparse matrix, the entries that it stores
        self.method = "matrix" if self._packed else "sparse matrix"

    def mover(self, lanes: int, threads: Threads) -> Callable[[np.ndarray, np.ndarray], None]:
        def move(sent: np.ndarray, density: np.ndarray) -> None:
            density += (self.matrix @ sent.reshape(-1, lanes)).reshape(-1)

        return self._packed.multiplier(lanes, threads, add=True) if self._packed else move

    def arrivals(self, sent: np.ndarray, transposed: bool = False) -> np.ndarray:
        return sent @ self.matrix if transposed else self.matrix @ sent

    def sparse(self) -> Any:
        import scipy.sparse

        return scipy.sparse.csr_array(self.matrix)


@dataclass(frozen=True, eq=False)
class Transport:
    """A dispersal in one year. Arrays are by source patch, and areas in square metres."""

    leaving: np.ndarray  # the share of each patch that leaves it, what is lost included
    movement: Movement
    area: np.ndarray
    reach: float = math.inf  # the cut-off in metres
    truncated: float = 0.0  # the share of a kernel beyond the cut-off

    @cached_property
    def landing(self) -> np.ndarray:
        """The share of each patch that reaches another patch."""
        return np.minimum(self.movement.arrivals(self.area.astype(float), transposed=True) / self.area, self.leaving)


def build_transport(landscape: Landscape, rule: Rule, inputs: dict[Any, Any]) -> Transport:
    """Work out a rule's shares for the `inputs` of one year, and choose how to apply them."""
    if rule.kernel:
        return _from_kernel(landscape, rule, inputs)
    if rule.matrix is not None:
        return _from_matrix(landscape, rule.matrix)
    rates = Rates(landscape, rule, inputs)
    leaving = rates.lattice_total() if rule.loses and landscape.grid else None
    if landscape.grid and landscape.size > ALWAYS_DENSE and not rates.by_source:
        stencil = rates.stencil()
        if _suits(stencil):
            return _by_stencil(stencil, leaving, rates.reach)
    shares = shares_within(landscape, rule.key, rates.reach, rates.between)
    return _by_matrix(landscape, shares, leaving, rates.reach)


def _suits(stencil: Stencil) -> bool:
    """Whether a stencil is faster than a matrix here."""
    size = stencil.landscape.size
    return size > ALWAYS_DENSE and (stencil.weights.size < size or size > 4000) and np.ptp(stencil.landscape.area) == 0


def _by_stencil(stencil: Stencil, leaving: np.ndarray | None, reach: float, truncated: float = 0.0) -> Transport:
    """Without `leaving`, only what lands in another patch leaves."""
    if leaving is None:
        leaving = stencil.arrivals(np.ones(stencil.landscape.size), transposed=True)
    return Transport(leaving, stencil, stencil.landscape.area, reach, truncated)


def _by_matrix(
    landscape: Landscape, shares: Any, leaving: np.ndarray | None, reach: float, truncated: float = 0.0
) -> Transport:
    """`shares` is of individuals, by (target, source). Without `leaving`, only what lands in another patch leaves."""
    if leaving is None:
        leaving = np.asarray(shares.sum(axis=0))
    if np.ptp(landscape.area) > 0:  # it is individuals that are conserved, not densities
        shares = shares * landscape.area[None, :] * (1 / landscape.area[:, None])
    return Transport(leaving, Product(shares), landscape.area, reach, truncated)


def _from_matrix(landscape: Landscape, shares: Any) -> Transport:
    """The shares that a file gives."""
    if landscape.size > ALWAYS_DENSE and not is_dense(landscape.size, int(np.count_nonzero(shares))):
        import scipy.sparse

        shares = scipy.sparse.csc_array(shares)
    return _by_matrix(landscape, shares, None, math.inf)


def _from_kernel(landscape: Landscape, rule: Rule, inputs: dict[Any, Any]) -> Transport:
    """Integrate a seed shadow over the source and the target: square cells on a grid, and discs in a network."""
    # SciPy is slow to import, and only kernels need these.
    from patchsim.dispersal.shadows import Shadow
    from patchsim.dispersal.shadows_grid import cell_shares, extent
    from patchsim.dispersal.shadows_network import Discs

    assert rule.kernel
    key, limit = rule.key, rule.reach(inputs)
    if limit.min() != limit.max():
        raise ScenarioError(f"{key}.max_distance: with a kernel this must be the same in all patches.")
    shadow = Shadow(rule.kernel.family, rule.kernel_numbers(inputs))
    reach = min(float(limit.max()) if rule.max_distance else shadow.default_reach(), _span(landscape))
    truncated = float(shadow.beyond(reach))

    if grid := landscape.grid:
        up, across = extent(grid, reach)
        count = (2 * up + 1) * (2 * across + 1)
        if count > MAX_OFFSETS:
            raise ScenarioError(
                f"{key}.kernel: its reach of {reach:,.6g} m takes in {count:,} cells around each source, and the limit "
                f"is {MAX_OFFSETS:,}. Set a shorter max_distance, or use larger cells."
            )
        table = cell_shares(shadow, grid, reach)
        staying, table[up, across] = table[up, across], 0
        leaving = np.full(landscape.size, max(1 - staying, table.sum())) if rule.loses else None
        north, east = np.nonzero(table)
        stencil = Stencil(landscape, east - across, north - up, table[north, east])
        if _suits(stencil):
            return _by_stencil(stencil, leaving, reach, truncated)
        between = partial(_look_up, landscape, np.pad(table, 1))
        shares = shares_within(landscape, key, reach + 2 * grid.spacing, between)
        return _by_matrix(landscape, shares, leaving, reach, truncated)

    if shadow.directions.concentration > 0 and landscape.size > 1 and np.ptp(landscape.x) == np.ptp(landscape.y) == 0:
        raise ScenarioError(f"{key}.kernel: a direction needs the patches' positions. Give each patch its x and y.")
    discs = Discs(shadow, landscape, reach)
    shares, staying = shares_within(landscape, key, discs.search_distance, discs.between), discs.staying()
    landing, available = np.asarray(shares.sum(axis=0)), np.maximum(1 - truncated - staying, 0)
    over = landing > available
    if over.any():
        excess = landing - 1.05 * available
        if excess.max() > 1e-6:
            patch = int(excess.argmax())
            warn(
                f"{key}.kernel: taken as discs of their area, the patches around {landscape.describe_patch(patch)} "
                f"overlap. They would catch {landing[patch]:.3g} of its seed where {available[patch]:.3g} leaves it, "
                "so their shares are scaled down. Check that areas are in square metres and positions in metres.",
                f"overlap in {key}",
            )
        shares = shares * np.divide(available, landing, out=np.ones(landscape.size), where=over)[None, :]
    return _by_matrix(landscape, shares, available + truncated if rule.loses else None, reach, truncated)


def _span(landscape: Landscape) -> float:
    """No seed that goes further than this can land in a patch."""
    if grid := landscape.grid:
        return math.hypot(grid.columns, grid.rows) * grid.spacing
    centres = math.hypot(np.ptp(landscape.x), np.ptp(landscape.y))
    if landscape.distances is not None:
        centres = float(landscape.distances.max(where=np.isfinite(landscape.distances), initial=0))
    return centres + 2 * math.sqrt(landscape.area.max() / math.pi)


def _look_up(landscape: Landscape, table: np.ndarray, source: np.ndarray, target: np.ndarray) -> np.ndarray:
    """Read a table of offsets whose border is 0."""
    row, column = (
        np.clip(landscape.layers[name][target] - landscape.layers[name][source] + side // 2, 0, side - 1)
        for name, side in zip(("row", "column"), table.shape, strict=True)
    )
    return table[row, column]
