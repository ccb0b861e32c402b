"""A dispersal's `rate`, evaluated between patches or at the offsets of a grid."""

from typing import Any

import numpy as np

from patchsim.dispersal.pairs import pieces
from patchsim.dispersal.rule import Rule
from patchsim.dispersal.stencil import Stencil
from patchsim.errors import ScenarioError
from patchsim.formula.evaluate import evaluate
from patchsim.formula.tree import Needs
from patchsim.landscape.landscape import REACH_TOLERANCE, Landscape

MAX_STENCIL_PAIRS = 20_000_000_000
MAX_EVALUATIONS = 500_000_000


class Rates:
    """The rate in one year. It is `by_source` if it, or its reach, differs between the patches that send."""

    def __init__(self, landscape: Landscape, rule: Rule, inputs: dict[Any, Any]):
        self._landscape, self._inputs = landscape, inputs
        self._key = rule.key
        assert rule.rate
        self._amount, limit = rule.rate, rule.reach(inputs)
        self.reach, self._reach = float(limit.max()), limit * REACH_TOLERANCE
        self.by_source = Needs.PATCH in rule.rate.node.needs or self._reach.ndim > 0

    def stencil(self) -> Stencil:
        """The rate at each offset within reach, for a grid on which every source is alike."""
        grid = self._landscape.grid
        assert grid
        across, up = (int(min(float(self._reach) / grid.spacing, side - 1)) for side in (grid.columns, grid.rows))
        north, east = np.mgrid[-up : up + 1, -across : across + 1].reshape(2, -1)
        weights = self._rate(np.zeros(1, int), east * grid.spacing, north * grid.spacing, (east != 0) | (north != 0))
        pairs = np.count_nonzero(weights) * self._landscape.size
        if pairs > MAX_STENCIL_PAIRS:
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
        for rows in pieces(steps, steps.size):
            east, north = (axis.ravel() for axis in np.meshgrid(steps, rows))
            for piece in pieces(sources, east.size):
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
        wrong = ~((values >= 0) & (values < np.inf))
        if wrong.any():
            raise ScenarioError(
                f"{rate.label}: this {rate.allowed.rule}, but it is {values[wrong][0]:.6g} at a distance of "
                f"{np.broadcast_to(distance, values.shape)[wrong][0]:.6g} m."
            )
        return values
