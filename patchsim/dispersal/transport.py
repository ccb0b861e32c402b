"""From a dispersal rule to the shares that move between patches, and the cheapest way to apply them."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, Protocol

import numpy as np

from patchsim.compiled.product import MAX_DENSE, PackedMatrix
from patchsim.compiled.threads import Threads
from patchsim.dispersal.rule import KERNEL_RANGES, SHAPES, Rule
from patchsim.dispersal.stencil import Stencil
from patchsim.errors import ScenarioError
from patchsim.formula.evaluate import evaluate
from patchsim.formula.tree import Needs
from patchsim.landscape.landscape import REACH_TOLERANCE, Grid, Landscape
from patchsim.remarks import warn

MAX_PAIRS = 100_000_000
MAX_STENCIL_PAIRS = 20_000_000_000
MAX_OFFSETS = 4_000_000
MAX_EVALUATIONS = 500_000_000
_ALWAYS_DENSE = 256
_PIECE = 1 << 20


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
        return _from_matrix(landscape, rule, inputs)
    rates = _Rates(landscape, rule, inputs)
    leaving = rates.lattice_total() if rule.loses and _lattice(landscape) else None
    if _lattice(landscape) and landscape.size > _ALWAYS_DENSE and not rates.by_source:
        stencil = rates.stencil()
        if _suits(stencil):
            return _by_stencil(stencil, leaving, rates.reach)
    shares = _shares(landscape, rule.key, rates.reach, rates.between)
    return _by_matrix(landscape, shares, leaving, rates.reach)


def _lattice(landscape: Landscape) -> Grid | None:
    """The grid, unless a matrix of distances overrides its geometry."""
    return landscape.grid if landscape.distances is None else None


def _suits(stencil: Stencil) -> bool:
    """Whether a stencil is faster than a matrix here."""
    size = stencil.landscape.size
    return size > _ALWAYS_DENSE and (stencil.weights.size < size or size > 4000) and np.ptp(stencil.landscape.area) == 0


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


def _limit(rule: Rule, inputs: dict[Any, Any]) -> np.ndarray:
    """`max_distance` in metres: one for all patches, or one for each."""
    return np.asarray(evaluate(rule.max_distance.node, inputs) if rule.max_distance else np.inf)


def _from_matrix(landscape: Landscape, rule: Rule, inputs: dict[Any, Any]) -> Transport:
    """The shares that a file gives."""
    shares: Any = rule.matrix
    limit, patches = _limit(rule, inputs), np.arange(landscape.size)
    if rule.max_distance:
        shares = np.where(landscape.distance(patches[None, :], patches[:, None]) <= limit * REACH_TOLERANCE, shares, 0)
    if landscape.size > _ALWAYS_DENSE and not _is_dense(landscape.size, int(np.count_nonzero(shares))):
        import scipy.sparse

        shares = scipy.sparse.csc_array(shares)
    return _by_matrix(landscape, shares, None, float(limit.max()))


def _from_kernel(landscape: Landscape, rule: Rule, inputs: dict[Any, Any]) -> Transport:
    """Integrate a seed shadow over the source and the target: square cells on a grid, and discs in a network."""
    # SciPy is slow to import, and only kernels need these.
    from patchsim.dispersal.shadows import Shadow
    from patchsim.dispersal.shadows_grid import cell_shares, extent
    from patchsim.dispersal.shadows_network import Discs

    assert rule.kernel
    key, limit = rule.key, _limit(rule, inputs)
    if limit.min() != limit.max():
        raise ScenarioError(f"{key}.max_distance: with a kernel this must be the same in all patches.")
    shadow = Shadow(rule.kernel.family, _kernel_values(rule, inputs))
    reach = min(float(limit.max()) if rule.max_distance else shadow.default_reach(), _span(landscape))
    truncated = float(shadow.beyond(reach))

    if grid := _lattice(landscape):
        up, across = extent(grid, reach)
        if (count := (2 * up + 1) * (2 * across + 1)) > MAX_OFFSETS:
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
        return _by_matrix(
            landscape, _shares(landscape, key, reach + 2 * grid.spacing, between), leaving, reach, truncated
        )

    if shadow.directions.concentration > 0 and landscape.size > 1 and np.ptp(landscape.x) == np.ptp(landscape.y) == 0:
        raise ScenarioError(f"{key}.kernel: a direction needs the patches' positions. Give each patch its x and y.")
    discs = Discs(shadow, landscape, reach)
    shares, staying = _shares(landscape, key, discs.search_distance, discs.between), discs.staying()
    landing, available = np.asarray(shares.sum(axis=0)), np.maximum(1 - truncated - staying, 0)
    if (over := landing > available).any():
        if (excess := landing - 1.05 * available).max() > 1e-6:
            patch = int(excess.argmax())
            warn(
                f"{key}.kernel: taken as discs of their area, the patches around {landscape.describe_patch(patch)} "
                f"overlap. They would catch {landing[patch]:.3g} of its seed where {available[patch]:.3g} leaves it, "
                "so their shares are scaled down. Check that areas are in square metres and positions in metres.",
                f"overlap in {key}",
            )
        shares = shares * np.divide(available, landing, out=np.ones(landscape.size), where=over)[None, :]
    return _by_matrix(landscape, shares, available + truncated if rule.loses else None, reach, truncated)


def _kernel_values(rule: Rule, inputs: dict[Any, Any]) -> dict[str, float]:
    """This year's value of each of the kernel's keys, checked against its family's range."""
    assert rule.kernel
    values, family = {}, rule.kernel.family
    for name, amount in rule.kernel_values.items():
        values[name] = value = float(np.ravel(evaluate(amount.node, inputs))[0])
        low, high, demand = KERNEL_RANGES[name]
        if name == "shape":
            meaning, low, high = SHAPES[family]
            demand = f"is, in the {family} family, {meaning}. It must be from {low:g} to {high:g}"
        if not low <= value <= high:
            raise ScenarioError(f"{amount.label}: this {demand}, but it is {value:.6g}.")
    return values


def _span(landscape: Landscape) -> float:
    """No seed that goes further than this can land in a patch."""
    if grid := _lattice(landscape):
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


def _is_dense(size: int, filled: int) -> bool:
    return size <= MAX_DENSE and filled > size**2 / 8


def _shares(landscape: Landscape, key: str, reach: float, between: Callable[[np.ndarray, np.ndarray], Any]) -> Any:
    """The share going from each patch to each other, by target and source. `between` is 0 beyond `reach`."""
    size, patches = landscape.size, np.arange(landscape.size)
    if size <= _ALWAYS_DENSE:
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
    for sources in _pieces(patches, count // size):
        if distances is None:
            pairs = scipy.spatial.KDTree(points[sources]).sparse_distance_matrix(tree, reach, output_type="ndarray")
            target, source = pairs["j"], pairs["i"]
        else:
            target, source = np.nonzero(distances[:, sources[0] : sources[-1] + 1] <= reach)
        rates = between(sources[source], target)
        columns.append(scipy.sparse.csc_array((rates, (target, source)), shape=(size, sources.size)))
    shares = scipy.sparse.hstack(columns, format="csc")
    shares.eliminate_zeros()
    return shares.toarray() if _is_dense(size, shares.nnz) else shares


class _Rates:
    """A dispersal's rate in one year."""

    def __init__(self, landscape: Landscape, rule: Rule, inputs: dict[Any, Any]):
        self._landscape, self._inputs = landscape, inputs
        self._key = rule.key
        assert rule.rate
        self._amount, limit = rule.rate, _limit(rule, inputs)
        self.reach, self._reach = float(limit.max()), limit * REACH_TOLERANCE
        self.by_source = Needs.PATCH in rule.rate.node.needs or self._reach.ndim > 0

    def stencil(self) -> Stencil:
        """The rate at each offset within reach, for a grid on which every source is alike."""
        grid = self._landscape.grid
        assert grid
        across, up = (int(min(float(self._reach) / grid.spacing, side - 1)) for side in (grid.columns, grid.rows))
        north, east = np.mgrid[-up : up + 1, -across : across + 1].reshape(2, -1)
        weights = self._rate(np.zeros(1, int), east * grid.spacing, north * grid.spacing, (east != 0) | (north != 0))
        if (pairs := np.count_nonzero(weights) * self._landscape.size) > MAX_STENCIL_PAIRS:
            raise ScenarioError(
                f"{self._key}: about {pairs:,} pairs of cells are within reach, and the limit is "
                f"{MAX_STENCIL_PAIRS:,}. Set a shorter max_distance, or use larger cells."
            )
        return Stencil(self._landscape, east[weights > 0], north[weights > 0], weights[weights > 0])

    def lattice_total(self) -> np.ndarray:
        """The share leaving each patch if the grid went on without end."""
        assert self._landscape.grid
        spacing = self._landscape.grid.spacing
        sources = np.arange(self._landscape.size if self.by_source else 1)
        radius = self._reach.max() / spacing
        if sources.size * (2 * min(radius, 1e9) + 1) ** 2 > MAX_EVALUATIONS:
            raise ScenarioError(
                f"{self._key}.max_distance = {self._reach.max():.6g}: this reaches {radius:,.0f} cells, too many "
                "to sum over. Shorten it, use larger cells, or move what differs between patches to the multiplier."
            )
        steps = np.arange(-int(radius), int(radius) + 1)
        total = np.zeros(sources.size)
        for rows in _pieces(steps, steps.size):
            east, north = (axis.ravel() for axis in np.meshgrid(steps, rows))
            for piece in _pieces(sources, east.size):
                others = (east != 0) | (north != 0)
                total[piece] += self._rate(piece[:, None], east * spacing, north * spacing, others).sum(axis=1)
        return np.full(self._landscape.size, total)

    def between(self, source: np.ndarray, target: np.ndarray) -> np.ndarray:
        """The rate from each source to its target. The two arrays of patch indices broadcast."""
        landscape = self._landscape
        dx, dy = landscape.offsets(source, target)
        if landscape.distances is None:
            return self._rate(source, dx, dy, source != target)
        distance = landscape.distance(source, target)
        return self._rate(source, dx, dy, (source != target) & np.isfinite(distance), distance)

    def _rate(
        self, source: np.ndarray, dx: np.ndarray, dy: np.ndarray, others: np.ndarray, distance: np.ndarray | None = None
    ) -> np.ndarray:
        """Evaluate the formula for offsets in metres. It counts only for `others`, the pairs that are not one patch."""
        if distance is None:
            distance = np.hypot(dx, dy)
        inputs = {name: value[source] if np.ndim(value) else value for name, value in self._inputs.items()}
        rate = self._amount
        values = evaluate(rate.node, inputs | {"distance": distance, "dx": dx, "dy": dy})
        reach = np.broadcast_to(self._reach, self._landscape.size)[source]
        values = np.where(others & (distance <= reach), values, 0.0)
        if (wrong := ~((values >= 0) & (values < np.inf))).any():
            raise ScenarioError(
                f"{rate.label}: this {rate.allowed.rule}, but it is {values[wrong][0]:.6g} at a distance of "
                f"{np.broadcast_to(distance, values.shape)[wrong][0]:.6g} m."
            )
        return values


def _pieces(items: np.ndarray, cost_each: int) -> Iterator[np.ndarray]:
    """Cut work into pieces of about a million numbers, to bound memory."""
    count = max(1, _PIECE // max(cost_each, 1))
    return (items[start : start + count] for start in range(0, items.size, count))
