"""A seed shadow integrated over patches that are discs.

Of the seeds that start anywhere in a source and all make the same move, the share that lands in a target is the overlap
of the moved source with the target, over the source's area. That overlap is averaged over the shadow.
"""

import math

import numpy as np

from patchsim.dispersal.shadows import Directions, Shadow
from patchsim.landscape.landscape import Landscape

_AT_ONCE = 512
_RINGS, _SECTORS = 24, 16


class Discs:
    """The shares between the patches of a network, each taken as a disc of its area. `reach` is in metres."""

    def __init__(self, shadow: Shadow, landscape: Landscape, reach: float):
        self._shadow, self._landscape, self._reach = shadow, landscape, reach
        self._radius = np.sqrt(landscape.area / math.pi)
        self.search_distance = reach + 2 * float(self._radius.max())

    def staying(self) -> np.ndarray:
        """The share of each patch's seed that lands in the patch itself."""
        radii, which = np.unique(self._radius, return_inverse=True)
        distances, shares = self._shadow.rings(min(self._reach, 2 * radii[-1]), radii[0])
        pieces = (radii[start : start + _AT_ONCE, None] for start in range(0, radii.size, _AT_ONCE))
        areas = np.concatenate([_overlap(distances, piece, piece) @ shares for piece in pieces])
        return areas[which] / self._landscape.area

    def between(self, source: np.ndarray, target: np.ndarray) -> np.ndarray:
        """The share going from each source to its target; 0 where they are the same patch."""
        source, target = np.broadcast_arrays(source, target)
        distance = self._landscape.distance(source, target)
        used = (source != target) & (distance - self._radius[source] - self._radius[target] < self._reach)
        shares = np.zeros(source.shape)
        if self._reach > 0:
            shares[used] = self._shares(source[used], target[used], distance[used])
        return shares

    def _shares(self, source: np.ndarray, target: np.ndarray, distance: np.ndarray) -> np.ndarray:
        """For pairs of patches: by a quick rule where they are far apart for their size, and else by integration."""
        x, y = self._landscape.x, self._landscape.y
        bearing = np.arctan2(x[target] - x[source], y[target] - y[source])
        pairs = np.stack([distance, bearing, self._radius[source], self._radius[target]])
        shares, settled = np.zeros(distance.size), np.zeros(distance.size, bool)
        far = np.flatnonzero(distance > 3 * (pairs[2] + pairs[3]))
        shares[far], settled[far] = self._far(*pairs[:, far])
        rest = np.flatnonzero(~settled)
        for start in range(0, rest.size, _AT_ONCE):
            piece = rest[start : start + _AT_ONCE]
            shares[piece] = self._near(*pairs[:, piece, None])
        return shares

    def _far(
        self, distance: np.ndarray, bearing: np.ndarray, source: np.ndarray, target: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Shares from the mean density in one box, and where the shadow is even enough for that to hold."""
        directions = self._shadow.directions
        half = np.sqrt(3 * (source**2 + target**2)) / 2  # a box with the variance of the two discs
        angle = np.arcsin((source + target) / distance)
        if directions.straight:
            missed = [np.cos(bearing - lobe) < np.cos(angle) for lobe, _ in directions.lobes]
            return np.zeros(distance.size), np.logical_and.reduce(missed)
        inner, middle, outer = (self._shadow.beyond(distance + side * half) for side in (-1, 0, 1))
        even = (np.abs(inner - 2 * middle + outer) <= 0.2 * (inner - outer)) & (
            angle**2 * directions.concentration < 0.02
        )
        even &= distance + source + target <= self._reach
        sector = directions.between(bearing[:, None] + np.outer(half / distance, [-1, 1]))[:, 0]
        shares = np.maximum(inner - outer, 0) * sector * math.pi * target**2 / (2 * half) ** 2
        missed_all = directions.between(bearing[:, None] + np.outer(angle, [-1, 1]))[:, 0] == 0
        return shares, even | missed_all

    def _near(self, distance: np.ndarray, bearing: np.ndarray, source: np.ndarray, target: np.ndarray) -> np.ndarray:
        """Integrate the overlap of two discs over rings and sectors of the shadow. `source` and `target` are radii."""
        directions, both = self._shadow.directions, source + target
        first, last = np.maximum(distance - both, 0), np.minimum(distance + both, self._reach)
        # The rings are thinnest on the near side, where a short shadow puts nearly all its seed.
        edges = first + (last - first) * np.linspace(0, 1, _RINGS + 1) ** 1.5
        rings = np.maximum(-np.diff(self._shadow.beyond(edges)), 0)
        radius = ((edges[:, 1:] + edges[:, :-1]) / 2)[:, :, None]
        half = np.where(distance > both, np.arcsin(both / np.maximum(distance, both)), math.pi)
        turns, sectors = _sectors(directions, bearing, half)
        centre = distance[:, :, None]
        apart = np.sqrt((radius - centre) ** 2 + 4 * radius * centre * np.sin(turns / 2)[:, None, :] ** 2)
        overlap = _overlap(apart, source[:, :, None], target[:, :, None])
        return ((overlap * sectors[:, None, :]).sum(axis=2) * rings).sum(axis=1) / (math.pi * source[:, 0] ** 2)


def _sectors(directions: Directions, bearing: np.ndarray, half: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Cut up the angles within `half` of each bearing. Return each sector's turn from the bearing, and its share."""
    steps = np.linspace(0, 1, _SECTORS * (3 if directions.concentration > 4 else 1) + 1)
    turns, shares = [], []
    for lobe, share in directions.lobes:
        axis, width = (lobe - bearing + math.pi) % (2 * math.pi) - math.pi, directions.half_width
        if directions.straight:
            turns.append(axis)
            shares.append(np.full_like(axis, share))
            continue
        low, high = -half, half
        if width < math.pi / 2:  # only the angles that a narrow lobe covers, or it could fall within one sector
            limit = np.where(half < math.pi, half, np.inf)
            low, high = np.clip(axis - width, -limit, limit), np.clip(axis + width, -limit, limit)
        cuts = low + (high - low) * steps
        turns.append((cuts[:, 1:] + cuts[:, :-1]) / 2)
        shares.append(share * directions.about_axis(cuts - axis))
    return np.hstack(turns), np.hstack(shares)


def _overlap(apart: np.ndarray, one: np.ndarray, other: np.ndarray) -> np.ndarray:
    """The area common to two discs."""
    to_chord = (apart + (one**2 - other**2) / np.maximum(apart, 1e-100)) / 2
    return _segment(one, to_chord) + _segment(other, apart - to_chord)


def _segment(radius: np.ndarray, to_chord: np.ndarray) -> np.ndarray:
    cosine = np.clip(to_chord / radius, -1, 1)
    return radius**2 * np.maximum(np.arccos(cosine) - cosine * np.sqrt(1 - cosine**2), 0)
