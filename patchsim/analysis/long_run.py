"""Which years stand for the long run, when rates depend on `year` or on a series.

A growth rate describes years that repeat for ever. A spray in year 1 is no part of them, one from year 3 on is in all
of them, and one in odd years makes them repeat in pairs. Where nothing repeats, as with a trend or a record of past
weather, the run's own years are taken to come round again.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from patchsim.formula.evaluate import evaluate_all
from patchsim.formula.tree import Needs, Node, input_names, walk
from patchsim.processes.world import World

_PATIENCE = 100  # years: the longest pattern that is sought, and how long a short run is given to settle
_WITHIN_A_YEAR = Needs.REPLICATE | Needs.PAIR

# Formulas, and a function that gives their inputs in any year.
Formulas = tuple[Iterable[Node], Callable[[int], Mapping[Any, Any]]]


@dataclass(frozen=True)
class LongRun:
    """The `years` that are taken to repeat: a whole number of `turns` of the rotation, from its first phase."""

    years: range
    turns: int = 1
    assumption: str = ""  # in words for the user, if anything depends on the year


def long_run(world: World, cycle: int, *cases: Formulas) -> LongRun:
    """Find the shortest pattern that all the cases settle into. `cycle` is the rotation's length in years.

    Formulas of `year` are followed well past the run's end. A series ends with the run, so its pattern must fill at
    least the second half of the run, and come twice.
    """
    timed = [(parts, inputs) for nodes, inputs in cases if (parts := _timed_parts(list(nodes)))]
    if not timed:
        return LongRun(range(1, cycle + 1))
    latest, longest = max(world.years, _PATIENCE), max(cycle, _PATIENCE)
    horizon = latest + 3 * longest
    if any(name in world.series for parts, _ in timed for node in parts for name in input_names(node)):
        horizon, latest, longest = world.years, world.years // 2, world.years // 2
    history = _history(timed, horizon)
    for period in range(cycle, longest + 1, cycle):
        changes = ~np.isclose(history[period:], history[:-period], rtol=1e-11, atol=1e-13).all(axis=1)
        unsettled = int(np.flatnonzero(changes).max(initial=-1)) + 1  # the years before the pattern starts
        if unsettled <= min(latest, horizon - 2 * period):
            first = -(-unsettled // period) * period + 1
            pattern = "are the same every year" if period == 1 else f"repeat every {period} years"
            text = f"Rates that depend on the year {pattern} from year {unsettled + 1} on, and that is taken to last."
            text += " Earlier years are left out." * (unsettled > 0)
            text += f" The run itself ends in year {world.years}." * (unsettled >= world.years)
            return LongRun(range(first, first + period), period // cycle, text)
    turns = max(world.years // cycle, 1)
    return LongRun(
        range(1, turns * cycle + 1),
        turns,
        f"Rates depend on the year and settle into no pattern, so the run up to year {turns * cycle} is taken to "
        "repeat for ever. Growth is an average over those years, and a longer or shorter run would give another.",
    )


def _timed_parts(roots: list[Node]) -> list[Node]:
    """The largest parts of formulas that change with the year, but not with chance, density or distance."""
    mixed = [node for node in walk(roots) if node.needs & _WITHIN_A_YEAR]
    parts = dict.fromkeys([*roots, *(argument for node in mixed for argument in node.arguments)])
    return [node for node in parts if Needs.YEAR in node.needs and not node.needs & _WITHIN_A_YEAR]


def _history(timed: Sequence[Formulas], horizon: int) -> np.ndarray:
    """By (year, part), a number that changes if the part's value does in any patch or sample."""
    weights: dict[int, np.ndarray] = {}

    def summary(values: np.ndarray) -> float:
        if values.size not in weights:
            weights[values.size] = np.random.default_rng(0).uniform(1, 2, values.size) / values.size
        return np.arcsinh(np.where(np.isfinite(values), values, -1e300)).ravel() @ weights[values.size]

    def summaries(nodes: Iterable[Node], inputs: Mapping[Any, Any]) -> list[float]:
        values = evaluate_all(nodes, inputs)
        return [summary(np.asarray(values[node])) for node in nodes]

    years = range(1, horizon + 1)
    return np.hstack([[summaries(nodes, inputs(year)) for year in years] for nodes, inputs in timed])
