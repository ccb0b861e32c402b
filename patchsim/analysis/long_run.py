"""Which years stand for the long run, when rates depend on `year` or on a series.

A growth rate describes years that repeat for ever. A spray in year 1 is no part of them, one from year 3 on is in all
of them, and one in odd years makes them repeat in pairs. Where nothing repeats, as with a trend or a record of past
weather, the run's own years are taken to come round again.

The pattern is sought in the rates that an analysis uses, for each case by itself. So a trend in a term that vanishes
when rare counts for nothing, and one sample's timing has no bearing on another's.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from patchsim.formula.evaluate import evaluate_all
from patchsim.formula.tree import Needs, Node, walk
from patchsim.processes.world import World

_LONGEST_PATTERN = 100  # years
_WITHIN_A_YEAR = Needs.REPLICATE | Needs.PAIR

# Gives the rates by (year, case, rate) in a number of years from the first. The flag holds the series still.
History = Callable[[int, bool], np.ndarray]


@dataclass(frozen=True)
class LongRun:
    """The `years` that are taken to repeat: a whole number of `turns` of the rotation, from its first phase."""

    years: Sequence[int]
    turns: int = 1
    assumption: str = ""  # in words for the user, if anything depends on the year


def horizon(world: World, cycle: int) -> int:
    """How many years formulas are followed: long enough after the run that a near repeat, as of sin(year), fails."""
    return max(world.years, _LONGEST_PATTERN) + 3 * max(cycle, _LONGEST_PATTERN)


def inputs_in(world: World, year: int, held: bool = False) -> dict[Any, Any]:
    """What formulas see in a year. Series keep their last values after the run, or throughout if `held`."""
    last = world.years if held else min(year, world.years)
    return world.inputs(year) | {name: values[last] for name, values in world.series.items()}


def long_run(world: World, cycle: int, *histories: History) -> LongRun:
    """The years that suit all these histories of one case. With none, nothing depends on the year."""
    if not histories:
        return LongRun(range(1, cycle + 1))
    return long_runs(world, cycle, lambda years, held: np.dstack([each(years, held) for each in histories]))[0]


def long_runs(world: World, cycle: int, history: History) -> list[LongRun]:
    """The shortest pattern that each case settles into. `cycle` is the rotation's length in years.

    A pattern must start within the run, or it would describe years that are never simulated. It must also last well
    past the run's end. Failing that, as with a series, it must fill the second half of the run and come twice.
    """
    ahead = history(horizon(world, cycle), True)
    run = history(world.years, False) if world.series else ahead[: world.years]
    ignores_series = np.ravel(_alike(run, ahead[: world.years]).all(axis=0))
    lasting = _patterns(ahead, cycle, world.years - 1, max(cycle, _LONGEST_PATTERN))
    within = _patterns(run, cycle, world.years // 2, world.years // 2)
    turns = max(world.years // cycle, 1)
    whole = LongRun(
        range(1, turns * cycle + 1),
        turns,
        f"Rates depend on the year and settle into no pattern within the run, so the run up to year {turns * cycle} is "
        "taken to repeat for ever. Growth is an average over those years, and a longer or shorter run would give "
        "another.",
    )
    return [
        (lasting.get(case) if known else None) or within.get(case, whole) for case, known in enumerate(ignores_series)
    ]


def _alike(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return np.isclose(first, second, rtol=1e-11, atol=1e-13, equal_nan=True).all(axis=-1)


def _patterns(history: np.ndarray, cycle: int, latest: int, longest: int) -> dict[int, LongRun]:
    """By case, the shortest pattern that comes twice and has at most `latest` years before it, if there is one."""
    found: dict[int, LongRun] = {}
    periods = np.arange(cycle, longest + 1, cycle)
    possible = _alike(history[-1 - periods], history[-1])  # by (period, case): the last year rules out most at once
    for period, candidates in zip(periods.tolist(), possible, strict=True):
        cases = np.flatnonzero(candidates)
        if not cases.size:
            continue
        changes = ~_alike(history[period:, cases], history[:-period, cases])
        unsettled = (changes * np.arange(1, len(changes) + 1)[:, None]).max(axis=0)
        fits = unsettled <= min(latest, len(history) - 2 * period)
        possible[:, cases[fits]] = False
        for case, before in zip(cases[fits].tolist(), unsettled[fits].tolist(), strict=True):
            found[case] = _repeating(period, before, cycle)
    return found


def _repeating(period: int, unsettled: int, cycle: int) -> LongRun:
    first = -(-unsettled // period) * period + 1
    pattern = "are the same every year" if period == 1 else f"repeat every {period} years"
    text = f"Rates that depend on the year {pattern} from year {unsettled + 1} on, and that is taken to last."
    if unsettled > 0:
        text += " Earlier years are left out."
    return LongRun(range(first, first + period), period // cycle, text)


def history_of_parts(formulas: Iterable[Node], inputs: Callable[[int, bool], Mapping[Any, Any]]) -> list[History]:
    """For formulas that must hold at any density or distance: the history of their largest parts that use neither.

    The list is empty if nothing depends on the year.
    """
    roots = list(formulas)
    inner = [argument for node in walk(roots) if node.needs & _WITHIN_A_YEAR for argument in node.arguments]
    parts = [
        node for node in dict.fromkeys(roots + inner) if Needs.YEAR in node.needs and not node.needs & _WITHIN_A_YEAR
    ]

    def history(years: int, held: bool) -> np.ndarray:
        values = (evaluate_all(parts, inputs(year, held)) for year in range(1, years + 1))
        return np.array([[[fingerprint(each[node]) for node in parts]] for each in values])

    return [history] if parts else []


def fingerprint(values: Any) -> float:
    """One number that changes if any of the values does, so that a history need not hold every patch."""
    return np.arcsinh(np.where(np.isfinite(values), values, -1e300)).ravel() @ uneven_weights(np.size(values))


@lru_cache(maxsize=8)
def uneven_weights(size: int) -> np.ndarray:
    """Weights with no pattern of their own, so that changes cannot cancel."""
    return np.random.default_rng(0).uniform(1, 2, size) / size
