"""Dispersal whose rule differs between the lanes of a block, because each has drawn its own parameters.

A rate is worked out for all lanes at once. Anything else is built as for a single run, once for each set of values.
"""

from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import lru_cache
from typing import Any

import numpy as np
import scipy.sparse

from patchsim.compiled.cache import compiled
from patchsim.dispersal.rule import Rule
from patchsim.dispersal.scatter import Destinations
from patchsim.dispersal.shares import attracted, individual_shares
from patchsim.dispersal.transport import build_transport
from patchsim.errors import ScenarioError
from patchsim.formula.evaluate import evaluate, evaluate_by_lane
from patchsim.formula.tree import Needs, walk
from patchsim.landscape.landscape import REACH_TOLERANCE, Landscape

_MOST_PATCHES = 3000
_MOST_WEIGHTS = 30_000_000

# `move(streams, sent, density)` adds the arrivals to the densities. Both are rows of cells.
Move = Callable[[np.ndarray, np.ndarray, np.ndarray], None]


def transport_by_lane(
    landscape: Landscape,
    rule: Rule,
    inputs: dict[Any, Any],
    parameters: Mapping[str, np.ndarray],
    by_chance: bool | None,
) -> tuple[np.ndarray, np.ndarray, Move]:
    """The shares that leave and that land, by (patch, lane), and the way to move them. NaN marks an impossible lane.

    `by_chance` is None for densities, and otherwise says how whole individuals choose their targets.
    """
    parameters = {node.value: parameters[node.value] for node in walk(rule.formulas) if node.value in parameters}
    quick = rule.rate and not rule.attraction and by_chance is None and landscape.size <= _MOST_PATCHES
    found = _all_at_once(landscape, rule, inputs, parameters) if quick else None
    return found or _set_by_set(landscape, rule, inputs, parameters, by_chance)


def _all_at_once(
    landscape: Landscape, rule: Rule, inputs: dict[Any, Any], parameters: Mapping[str, np.ndarray]
) -> tuple[np.ndarray, np.ndarray, Move] | None:
    """None if there would be too many numbers to hold."""
    assert rule.rate
    rate, grid, lanes = rule.rate.node, landscape.grid, len(next(iter(parameters.values())))
    reach = REACH_TOLERANCE * (
        evaluate_by_lane(rule.max_distance.node, inputs, parameters) if rule.max_distance else np.full((1, 1), np.inf)
    )
    by_source = Needs.PATCH in rate.needs or len(reach) > 1

    def rates(source: np.ndarray, dx: np.ndarray, dy: np.ndarray, distance: np.ndarray) -> np.ndarray:
        own = {name: value[source] if np.ndim(value) else value for name, value in inputs.items()}
        values = evaluate_by_lane(rate, own | {"dx": dx, "dy": dy, "distance": distance}, parameters)
        values = np.where(distance[:, None] <= reach[source * (len(reach) > 1)], values, 0.0)
        return np.where(values >= 0, values, np.nan) * np.ones(lanes)

    target, source, dx, dy, distance = _pairs(landscape, float(np.nanmax(reach)))
    # On a grid, many pairs are at one offset, and share its weight.
    _, first, kind = np.unique(
        np.arange(dx.size) if by_source or not grid else dx + 1j * dy, return_index=True, return_inverse=True
    )
    cells = float(np.nanmax(reach)) / grid.spacing if grid and rule.loses else 0
    if (first.size + (2 * cells + 1) ** 2 * (landscape.size if by_source else 1)) * lanes > _MOST_WEIGHTS:
        return None
    weights = rates(source[first], dx[first], dy[first], distance[first])
    leaving = landing = (
        scipy.sparse.csr_array((np.ones(kind.size), (source, kind)), (landscape.size, first.size)) @ weights
    )
    if grid and rule.loses:  # the share that would leave if the grid went on without end
        north, east = np.mgrid[-int(cells) : int(cells) + 1, -int(cells) : int(cells) + 1].reshape(2, -1) * grid.spacing
        north, east = (axis[(north != 0) | (east != 0)] for axis in (north, east))
        sources = range(landscape.size if by_source else 1)
        leaving = np.array(
            [rates(np.full(east.size, each), east, north, np.hypot(east, north)).sum(axis=0) for each in sources]
        )
    layout = target, source, kind, landscape.area[source] / landscape.area[target], weights
    return leaving, np.minimum(landing, leaving), lambda _, sent, density: _deliver(*layout, sent, density)


@lru_cache(maxsize=4)
def _pairs(landscape: Landscape, reach: float) -> tuple[np.ndarray, ...]:
    """The target, source, offset east and north, and distance of each pair within reach, target by target."""
    patches = np.arange(landscape.size)
    dx, dy = landscape.offsets(patches, patches[:, None])
    distance = np.hypot(dx, dy) if landscape.distances is None else landscape.distances
    near = (distance <= reach) & ~np.eye(landscape.size, dtype=bool)
    return *np.nonzero(near), dx[near], dy[near], distance[near]


@compiled(fastmath={"contract"})
def _deliver(
    target: np.ndarray,
    source: np.ndarray,
    kind: np.ndarray,
    scale: np.ndarray,
    weights: np.ndarray,
    sent: np.ndarray,
    density: np.ndarray,
) -> None:
    lanes, flat = weights.shape[1], weights.reshape(-1)
    for pair in range(target.size):
        to, origin, own = (
            np.uint64(target[pair] * lanes),
            np.uint64(source[pair] * lanes),
            np.uint64(kind[pair] * lanes),
        )
        factor = scale[pair]  # individuals are conserved, not densities
        for lane in range(np.uint64(lanes)):
            density[to + lane] += factor * flat[own + lane] * sent[origin + lane]


def _set_by_set(
    landscape: Landscape,
    rule: Rule,
    inputs: dict[Any, Any],
    parameters: Mapping[str, np.ndarray],
    by_chance: bool | None,
) -> tuple[np.ndarray, np.ndarray, Move]:
    sets, which = np.unique(np.column_stack(list(parameters.values())), axis=0, return_inverse=True)
    leaving, landing = np.full((2, landscape.size, which.size), np.nan)
    ways: list[tuple[np.ndarray, Any]] = []
    for index, values in enumerate(sets):
        own, lanes = inputs | dict(zip(parameters, values, strict=True)), np.flatnonzero(which.ravel() == index)
        with suppress(ScenarioError):  # the step then reports these lanes
            transport = build_transport(landscape, rule, own)
            if rule.attraction:
                transport = attracted(transport, np.full(landscape.size, evaluate(rule.attraction.node, own)), rule.key)
            leaving[:, lanes], landing[:, lanes] = transport.leaving[:, None], transport.landing[:, None]
            if by_chance is None:
                ways.append((lanes, transport.movement))
            else:
                ways.append((lanes, Destinations(individual_shares(transport, rule.key), transport.area, by_chance)))

    def move(streams: np.ndarray, sent: np.ndarray, density: np.ndarray) -> None:
        sent, density = sent.reshape(landscape.size, -1), density.reshape(landscape.size, -1)
        for lanes, way in ways:
            if by_chance is None:
                density[:, lanes] += way.arrivals(sent.take(lanes, axis=1))
            else:
                states, arrived = streams.take(lanes, axis=1), density.take(lanes, axis=1)
                way.scatter(states, sent.take(lanes, axis=1), arrived)
                streams[:, lanes], density[:, lanes] = states, arrived

    return leaving, landing, move
