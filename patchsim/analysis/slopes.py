"""From the sensitivity of growth to each matrix entry to that to each parameter, by the chain rule."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from patchsim.analysis.lifecycle import Changes, LifeCycle
from patchsim.analysis.mixture import Course
from patchsim.formula.derivatives import gradients
from patchsim.formula.limits import limits
from patchsim.formula.tree import Needs, Node, walk


def parameter_slopes(
    life: LifeCycle, index: int, sensitivity: np.ndarray, changes: Changes, course: Course
) -> dict[str, np.ndarray]:
    """The sensitivity to each parameter and changed series in the year that has this index in the `course`.

    It follows from that to each (season, target, source). Each is a pair: to the same change in every type of
    year, and to the same proportional change.
    """
    year, seasons = life.long_run.years[index], len(life.model.seasons)
    if course.mixtures is None:
        return _in_year(life, year, sensitivity, changes)
    slopes = dict[str, np.ndarray]()
    for season, shares in enumerate(course.mixtures[0, index * seasons : (index + 1) * seasons]):
        own = np.where(np.arange(seasons)[:, None, None] == season, sensitivity, 0)
        for name, pair in _in_year(life, year, own, {**changes, **dict(enumerate(shares))}).items():
            slopes[name] = slopes.get(name, 0) + pair
    return slopes


def _in_year(life: LifeCycle, year: int, sensitivity: np.ndarray, changes: Changes) -> dict[str, np.ndarray]:
    inputs, slopes = life.inputs(year) | dict(changes), dict[str, np.ndarray]()
    for random, share, values in zip(life.types, life.shares, life.values_by_type(year, changes), strict=True):
        found = gradients(life.nodes, values, changes)
        named = {node.value: value for node, value in values.items() if node.operation in ("parameter", "input")}
        wanted = {entry: root for entry, root in life.entries.items() if sensitivity[entry[1]] and entry not in changes}
        by_root, differenced = dict[Node, dict[str, float]](), dict[Node, list[Node]]()
        for root in wanted.values():
            # The chain rule knows nothing of series, and cannot pass through 0 / 0.
            singular = _is_singular(root, values)
            by_root[root] = {} if singular else dict(found[root])
            for node in walk([root], lambda node: node not in values):  # noqa: B023
                is_series = node.operation == "input" and node.value in changes
                if node in values and (is_series or (singular and node.operation == "parameter")):
                    differenced.setdefault(node, []).append(root)
        for node, roots in differenced.items():  # entries share most of their terms, so they are taken together
            for root, slope in zip(roots, _differences(roots, inputs, random, node.value, values[node]), strict=True):
                by_root[root][node.value] = slope
        for entry, root in wanted.items():
            for name, slope in by_root[root].items():
                if slope := float(share * sensitivity[entry[1]]) * float(slope):
                    slope = slope if np.isfinite(slope) else np.nan
                    slopes[name] = slopes.get(name, 0) + np.array([slope, slope * float(named[name])])
    return slopes


def _is_singular(root: Node, values: Mapping[Node, Any]) -> bool:
    """Whether a formula's limit comes by way of dividing by a density, or of some other infinity."""
    return any(
        np.isinf(values[node]) or (node.operation == "/" and values[node.arguments[1]] == 0)
        for node in walk([root], lambda node: Needs.DENSITY not in node.needs)
        if Needs.DENSITY in node.needs
    )


def _differences(roots: list[Node], inputs: Changes, random: Callable[..., Any], name: str, value: float) -> np.ndarray:
    """Each formula's slope by central differences, good to about 1e-9. NaN at a corner or a jump."""
    step = 1e-5 * (abs(value) or 1)
    values = limits(roots, {**inputs, name: value + step * np.arange(-1, 2)}, random)
    nearby = np.transpose([values[root] * np.ones(3) for root in roots])
    below, above = np.diff(nearby, axis=0)
    smooth = abs(above - below) <= 1e-2 * abs(above) + 1e-8 * abs(nearby[1])
    return np.where(smooth, (below + above) / (2 * step), np.nan)
