"""Verified bounds on the growth per cycle of a population that non-negative matrices project.

Take any positive densities, project them through one cycle, and see by what ratio each has grown. The long-run growth
rate lies between the least and the greatest ratio (the Collatz-Wielandt bounds), and the two meet at the stable
distribution over stages and patches. Only such ratios are reported, so a poor search for that distribution can widen
the bounds but cannot make them wrong.

Under wind the stable densities at the two ends of a field can differ by more than any float can hold, which is what
defeats the usual eigenvalue routines. So densities are held as logarithms throughout.

An "unknown" is one stage in one patch. There are n of them: vectors have shape (n,), and matrices (n, n), with a row
for each destination and a column for each source.
"""

from collections.abc import Sequence
from functools import reduce

import numpy as np
from scipy.linalg import lu_factor, lu_solve
from scipy.sparse import csr_array, diags_array, sparray, vstack
from scipy.sparse.csgraph import connected_components, reverse_cuthill_mckee
from scipy.sparse.linalg import LinearOperator, gmres, splu

_WIDTH = 1e-10  # bounds this close end the search
_STRIDE = 1e4  # the most that a Newton step changes a log density, once the log ratios are within 1 of each other
_MAX_STEPS = 1000
_MAX_VISITS = 5e8  # entries projected over all steps, counting 2,000 more for each event and 50 for each unknown
_MAX_HELD = 5e7  # entries in a cycle's events, if copies of them are to be held
_MAX_PRODUCT = 2e7  # multiplications to join one event to those before it; ten times as many for the whole cycle
_MAX_ELIMINATION = 4e10  # multiplications to factorise the cycle's matrix as a band


def log_growth_bounds(factors: Sequence[sparray]) -> tuple[float, float]:
    """Lower and upper bounds, up to round-off, on the log spectral radius of `factors[-1] @ ... @ factors[0]`.

    The factors are the events of a cycle: one or more, finite and non-negative. Both bounds are -inf if every lineage
    comes to an end. The work is limited, so the caller must check that the bounds are close enough.

    The search is Newton's method on "every log ratio is the same". Raising the log densities by a small `change`
    raises the log ratios by `cycle @ change - change`, where row i of `cycle` says what share of unknown i came from
    each unknown a cycle earlier. Shares lie between 0 and 1 however uneven the densities are.
    """
    converted = {key: csr_array(factor, dtype=float) for key, factor in {id(each): each for each in factors}.items()}
    events = [converted[id(factor)] for factor in factors]
    size = events[0].shape[0]
    entries = sum(event.nnz + size for event in events)
    steps = int(np.clip(_MAX_VISITS / (entries + 2000 * len(events) + 50 * size), 2, _MAX_STEPS))
    if entries > _MAX_HELD:
        return _by_projection(events, steps)
    events, group = _separate(events)
    density = best = np.zeros(size)  # `best` is the density that gave `upper`
    lower, upper = -np.inf, np.full(size, np.inf)  # each group has its own upper bound
    stalled, affordable = False, True
    for step in range(steps):
        projected, origins = density, []
        for event in events:
            projected, shares = _project(event, projected)
            origins.append(shares)
        growth = projected - density
        least, most = -_greatest(-growth, group), _greatest(growth, group)
        best = np.where(most < upper, density, best)
        lower = max(lower, least.max())
        upper = np.minimum(upper, most)
        unsettled = upper > lower + _WIDTH
        if not unsettled.any():  # the other groups cannot matter, and are left alone
            break
        excess = np.subtract(growth, least, out=np.zeros(size), where=unsettled)
        # Good patches far apart hardly affect each other, so an undamped step could be of any size.
        damping = np.where(unsettled, np.clip(_greatest(excess, group) / _STRIDE, 1e-12, 1 / _STRIDE), 1)
        cycle = None
        if stalled and affordable:
            cycle = _product(origins)
            affordable = cycle is not None
        if cycle is None:
            change, stalled = _iterate(origins, damping, excess, group)
        elif step % 3:
            change = _eliminate(cycle, 1 + damping, excess)
        else:
            # Newton leaves cliffs between good patches, and moves them one cell a step. Noda's step levels them: it
            # adds up all future densities, discounted at the upper bound. It is shortened so that none can overflow.
            shortfall = np.subtract(upper, growth, out=np.ones(size), where=unsettled)
            length = 300 / max(300, np.ptp((best - density)[unsettled]))
            discount = np.exp(np.minimum(length * shortfall, 300) + _WIDTH)
            change = np.log(np.maximum(_eliminate(cycle, discount, discount), 1))
        density = density + change - _greatest(density + change, group)
    return float(min(lower, upper.max())), float(upper.max())


def _greatest(values: np.ndarray, group: np.ndarray) -> np.ndarray:
    """For each unknown, the greatest value in its group."""
    greatest = np.full(group.size, -np.inf)
    np.maximum.at(greatest, group, values)
    return greatest[group]


def _separate(events: list[csr_array]) -> tuple[list[csr_array], np.ndarray]:
    """The events without the links between groups, and the group of each unknown at the start of the cycle.

    A group is a set of unknowns that can all have descendants in each other (a strongly connected component). What
    leaves a group never returns, so the landscape grows as fast as its best group does alone. The graph has a node for
    each unknown before each event, so that the events need not be multiplied.
    """
    size, count = events[0].shape[0], len(events)
    shape = (size, count * size)
    blocks = [
        csr_array((event.data > 0, event.indices + time * size, event.indptr), shape)
        for time, event in enumerate(events)
    ]
    graph = vstack(blocks[-1:] + blocks[:-1]) > 0  # a stored zero would count as a link
    group = connected_components(graph, connection="strong")[1].reshape(count, size)
    kept = [event.copy() for event in events]
    for event, before, after in zip(kept, group, np.roll(group, -1, axis=0), strict=True):
        event.data *= before[event.indices] == after.repeat(np.diff(event.indptr))
        event.eliminate_zeros()
    return kept, np.unique(group[0], return_inverse=True)[1]


@np.errstate(divide="ignore", invalid="ignore")  # an empty unknown has a log density of -inf
def _project(event: csr_array, density: np.ndarray) -> tuple[np.ndarray, csr_array]:
    """The log densities after an event, and the share of each that came from each source."""
    counts = np.diff(event.indptr)
    filled = np.flatnonzero(counts)
    starts, counts = event.indptr[filled], counts[filled]
    terms = np.log(event.data) + density[event.indices]
    largest = np.maximum(np.maximum.reduceat(terms, starts), np.finfo(float).min)
    terms = np.exp(terms - largest.repeat(counts))
    totals = np.add.reduceat(terms, starts)
    projected = np.full(density.size, -np.inf)
    projected[filled] = largest + np.log(totals)
    return projected, csr_array((terms / totals.repeat(counts), event.indices, event.indptr), event.shape)


def _iterate(
    origins: list[csr_array], damping: np.ndarray, excess: np.ndarray, group: np.ndarray
) -> tuple[np.ndarray, bool]:
    """Newton's step by GMRES, and whether that stalled, as it does where crossing the landscape takes many cycles."""

    def mean(values: np.ndarray) -> np.ndarray:
        return (np.bincount(group, values) / np.bincount(group))[group]

    def apply(change: np.ndarray) -> np.ndarray:
        inherited = reduce(lambda values, shares: shares @ values, origins, change)
        return (1 + damping) * change - inherited + mean(change)  # the mean pins each group's arbitrary level

    operator = LinearOperator(origins[0].shape, apply, dtype=float)
    change, failed = gmres(operator, excess - mean(excess), rtol=1e-3, restart=60, maxiter=1)
    return change, bool(failed)


def _product(origins: list[csr_array]) -> csr_array | None:
    """The shares over a whole cycle, unless forming or factorising them would cost too much."""
    cycle, work = origins[0], 0
    for shares in origins[1:]:
        cost = np.diff(cycle.indptr)[shares.indices].sum()
        work += cost
        if cost > _MAX_PRODUCT or work > 10 * _MAX_PRODUCT:
            return None
        cycle = shares @ cycle
    links = cycle + cycle.T + diags_array(np.ones(cycle.shape[0]))
    place = np.argsort(reverse_cuthill_mckee(links, symmetric_mode=True))
    widths = place - np.minimum.reduceat(place[links.indices], links.indptr[:-1])
    return cycle if widths @ widths <= _MAX_ELIMINATION else None


def _eliminate(cycle: csr_array, diagonal: np.ndarray, target: np.ndarray) -> np.ndarray:
    """Solves `diagonal * x - cycle @ x = target`. This is an M-matrix, which is best factorised without pivoting."""
    matrix = diags_array(diagonal) - cycle
    if 20 * cycle.nnz > diagonal.size**2 and diagonal.size <= 2000:  # its factors would be full anyway
        # The diagonal dominates each column of the transpose, so LAPACK swaps no rows.
        return lu_solve(lu_factor(matrix.toarray().T, check_finite=False), target, trans=1, check_finite=False)
    return splu(matrix.tocsc(), diag_pivot_thresh=0).solve(target)


def _by_projection(events: list[csr_array], steps: int) -> tuple[float, float]:
    """Bounds from projecting cycle after cycle, which needs no copies of the events but may leave them far apart."""

    def project(density: np.ndarray) -> np.ndarray:
        return reduce(lambda values, event: _project(event, values)[0], events, density)

    projected = np.zeros(events[0].shape[0])
    for _ in range(steps):
        density = projected - projected.max()
        projected = project(density)
        if projected.max() == -np.inf:
            return -np.inf, -np.inf
    growth = projected - np.nan_to_num(density, neginf=0)  # -inf for the empty, which stay empty
    # Any part of the landscape, left alone, gives a lower bound too. Slower zones would hold down that of the whole.
    fastest = growth >= growth.max() - 1e-6
    alone = project(np.where(fastest, density, -np.inf))[fastest] - density[fastest]
    return float(min(max(growth[density > -np.inf].min(), alone.min()), growth.max())), float(growth.max())
