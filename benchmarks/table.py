"""Turns as lines of a Markdown table, with a column for each version."""

import textwrap
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from benchmarks.contenders import CannotRun, Turns


@dataclass(frozen=True)
class Measured:
    """One version's turns. Indexed by a workload's name, it gives the seconds of each turn on the row's clock."""

    turns: Turns
    clock: str

    def __getitem__(self, name: str) -> np.ndarray:
        return self.values(name, self.clock)

    def values(self, name: str, field: str) -> np.ndarray:
        if isinstance(taken := self.turns[name], CannotRun):
            raise taken
        return np.array([getattr(turn, field) for turn in taken])


def median(values: np.ndarray, unit: str = "") -> str:
    """To about three digits, with the range if there is more than one value."""
    middle = np.median(values)
    decimals = 2 if abs(middle) < 10 else 1 if abs(middle) < 100 else 0
    text = f"{middle:.{decimals}f} {unit}".strip()
    return f"{text} ({values.min():.{decimals}f} to {values.max():.{decimals}f})" if values.size > 1 else text


def _line(cells: list[str]) -> str:
    return f"| {' | '.join(cells)} |"


def header(versions: list[str]) -> str:
    titles = ["Work", *versions, *(f"Times as fast as {name}" for name in versions[1:])]
    return f"{_line(titles)}\n{'|---' * len(titles)}|"


def row(work: str, found: list[Turns], name: str, describe: Callable[[Measured], str], processor: bool = False) -> str:
    """Describe each version, and compare their times for the workload `name`: elapsed, or else the `processor`'s."""
    ours, *others = (Measured(turns, "processor_seconds" if processor else "seconds") for turns in found)
    cells = [f"{work} (processor time)" if processor else work, describe(ours)]
    for other in others:
        try:
            cells += [describe(other), median(other[name] / ours[name])]
        except CannotRun as reason:
            cells += [f"Cannot run this. {textwrap.shorten(str(reason), 100)}", ""]
    return _line(cells)
