"""Kinds of year, such as wet and dry. Each year of a replicate is one of them, everywhere at once."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from patchsim.errors import ScenarioError, shown
from patchsim.files.names import position
from patchsim.formula.evaluate import evaluate
from patchsim.formula.scope import Scope
from patchsim.formula.tree import Needs, Node, call, number, rewrite

_MOST = 200
_KEY = "environment.year_types"


@dataclass(frozen=True)
class YearTypes:
    """A random node: the index of this year's type. The types follow each other as a Markov chain."""

    names: tuple[str, ...]
    following: tuple[tuple[float, ...], ...]  # the chances, by (last year's type, this year's)
    shares: tuple[float, ...]  # of all years, in the long run

    def years(self, uniforms: Iterable[np.ndarray]) -> Iterator[np.ndarray]:
        """From a uniform number for each replicate, year after year, to each one's type."""
        current = np.array(-1)
        for uniform in uniforms:
            current = self.after(current, uniform)
            yield current

    def after(self, previous: np.ndarray, uniform: np.ndarray) -> np.ndarray:
        """Each replicate's next type. Where there is no previous one, which is -1, the long-run shares decide."""
        bounds = np.cumsum([*self.following, self.shares], axis=1)
        return (uniform[:, None] >= (bounds / bounds[:, -1:])[previous]).sum(axis=1)

    def describe(self) -> str:
        shares = ", ".join(f"{name} {100 * share:.3g}%" for name, share in zip(self.names, self.shares, strict=True))
        if len(set(self.following)) > 1:
            shares += ", in runs"
        return f"draw the type of year ({shares})"


def declare_year_types(written: Mapping[str, Any], scope: Scope) -> YearTypes | None:
    """Check the chances, and let tables name the types."""
    names = tuple(written)
    if not names:
        return None
    if len(names) > _MOST:
        raise ScenarioError(f"{_KEY} has {len(names):,} types, and the limit is {_MOST}.")
    taken = dict.fromkeys(scope.known_phases, "a phase") | {"default": "the fallback in tables"}
    taken |= dict.fromkeys(scope.zones, "a zone")
    for name in names:
        if name in taken:
            raise ScenarioError(
                f"{_KEY}: '{name}' is also {taken[name]}, so tables could not tell them apart. Rename one."
            )
    in_runs = [isinstance(row, dict) for row in written.values()]
    if any(in_runs) != all(in_runs):
        raise ScenarioError(f"{_KEY}: give every type a chance, or else every type a table of next year's chances.")
    if all(in_runs):
        following = np.array([_chances(row, names, f"{_KEY}.{name}") for name, row in written.items()])
        shares = _long_run(following)
    else:
        shares = _chances(written, names, _KEY)
        following = np.tile(shares, (len(names), 1))
    types = YearTypes(names, tuple(map(tuple, following.tolist())), tuple(shares.tolist()))
    index = call("random", value=types, needs=Needs.CHANCE)
    scope.year_types = {name: call("year is", index, place, shares[place]) for place, name in enumerate(names)}
    return types


def _chances(row: Mapping[str, Any], names: tuple[str, ...], key: str) -> np.ndarray:
    """A chance for each type. Those that are not listed have none."""
    chances = np.zeros(len(names))
    for name, value in row.items():
        chance = float(evaluate(Scope((), ()).node(value, f"{key}.{name}", Needs.NOTHING), {}))
        if not 0 <= chance <= 1:
            raise ScenarioError(f"{key}.{name} = {shown(value)}: this is a chance, so it must be from 0 to 1.")
        chances[position(name, names, "year type", key)] = chance
    if abs(chances.sum() - 1) > 1e-9:
        raise ScenarioError(f'{key}: the chances sum to {chances.sum():.10g}, but must sum to 1. A third is "1/3".')
    return chances


def _long_run(following: np.ndarray) -> np.ndarray:
    """The shares that one more year leaves as they are."""
    equations = np.vstack([following.T - np.eye(len(following)), np.ones(len(following))])
    shares, _, rank, _ = np.linalg.lstsq(equations, np.eye(len(equations))[-1], rcond=1e-12)
    if rank < len(following):
        raise ScenarioError(
            f"{_KEY}: some types never lead to each other, so there are no long-run shares from which to draw year 1. "
            "Give a chance of passing between them."
        )
    return np.where(shares < 1e-14, 0, shares)


def in_year_type(node: Node, index: int) -> Node:
    """A formula as it stands in one type of year."""
    return rewrite(node, lambda each, given: number(given[1].value == index) if each.operation == "year is" else None)
