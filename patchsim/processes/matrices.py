"""A season's matrix, from what the scenario writes: rows, a file, a name, or a table of these."""

import math
from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from patchsim.caching import remembered
from patchsim.errors import ScenarioError, at_key, shown
from patchsim.files.datafile import DataFile, names_a_table, open_file
from patchsim.files.matrix import read_transitions
from patchsim.files.names import position
from patchsim.formula.amounts import RATE, Amount
from patchsim.formula.scope import Scope
from patchsim.formula.tree import Node, number, walk
from patchsim.numerals import counted
from patchsim.processes.base import Context

Place = tuple[int, int]  # (target stage, source stage)


@dataclass(frozen=True, eq=False)
class WrittenRows:
    """One matrix as it is written. Where it has a formula, with the text that it came from, its number is 0."""

    numbers: np.ndarray
    formulas: Mapping[Place, tuple[Node, str]]

    def entry(self, place: Place) -> tuple[Node, str]:
        return self.formulas.get(place) or (number(self.numbers[place]), f"{self.numbers[place]:.15g}")


# A matrix, or a table of them by zone, phase or type of year.
Written = WrittenRows | dict[str, "Written"]


class Matrix(Mapping[Place, Amount]):
    """The entries that are not 0, as amounts. Those of plain numbers are made only when they are asked for.

    For the engine it has the same as arrays: `numbers` by (choice, target, source), of which the formula `choice` picks
    one, and the `formulas` that take the place of some entries.
    """

    def __init__(self, written: Written, key: str, scope: Scope):
        self._written, self._key, self._scope = written, key, scope
        indices = {rows: number(0) for rows in _leaves(written)}
        reached = set(walk([self.by_choice(indices.__getitem__)]))  # a table may name crops that are in no rotation
        self._used = used = [rows for rows, node in indices.items() if node in reached]
        self.choice = self.by_choice(lambda rows: number(used.index(rows) if rows in used else 0))
        self.numbers = np.array([rows.numbers for rows in used])
        self.filled = np.any([rows.numbers != 0 for rows in indices], axis=0)
        # A number that is out of range is treated as a formula, so that it is refused in the same words.
        wrong = [(target, source) for target, source in np.argwhere(~RATE.holds(self.numbers).all(axis=0)).tolist()]
        self.formulas = {}
        for place in sorted({*wrong, *(place for rows in indices for place in rows.formulas)}):
            node, label = self._entry(place)
            self.formulas[place] = scope.checked(node, RATE, label, cell_key(key, *place))
            self.numbers[:, place[0], place[1]], self.filled[place] = 0, True

    def by_choice(self, value: Callable[[WrittenRows], Node]) -> Node:
        """The formula that gives this `value` of whichever matrix applies."""

        def choose(written: Written, key: str) -> Node:
            if isinstance(written, WrittenRows):
                return value(written)
            return self._scope.table({name: choose(item, f"{key}.{name}") for name, item in written.items()}, key)

        return choose(self._written, self._key)

    def _entry(self, place: Place) -> tuple[Node, str]:
        def text(written: Written) -> str:
            if isinstance(written, WrittenRows):
                return written.entry(place)[1]
            return f"{{ {', '.join(f'{name} = {text(item)}' for name, item in written.items())} }}"

        target, source = (self._scope.stages[stage] for stage in place)
        label = f"{self._key}, from {source} to {target} = {text(self._written)}"
        return self.by_choice(lambda rows: rows.entry(place)[0]), label

    @cached_property
    def _amounts(self) -> dict[Place, Amount]:
        made = ((place, self._entry(place)) for place in self if place not in self.formulas)
        return {place: Amount(node, RATE, label) for place, (node, label) in made} | self.formulas

    def __getitem__(self, place: Place) -> Amount:
        return self._amounts[place]

    def __iter__(self) -> Iterator[Place]:
        return ((target, source) for target, source in np.argwhere(self.filled).tolist())

    def __len__(self) -> int:
        return int(self.filled.sum())

    def column(self, source: int) -> list[Node]:
        """Formulas that sum to a column. All its plain numbers count as one."""
        found = [amount.node for (_, origin), amount in self.formulas.items() if origin == source]
        if self.numbers[:, :, source].any():
            sums = dict(zip(self._used, self.numbers[:, :, source].sum(axis=1), strict=True))
            found.append(self.by_choice(lambda rows: number(sums.get(rows, 0))))
        return found

    def leads_to(self, sources: Collection[int]) -> set[int]:
        return set(np.flatnonzero(self.filled[:, list(sources)].any(axis=1)).tolist())

    @property
    def spans(self) -> np.ndarray:
        """For each target in turn, its first source and the one after its last."""
        first, end = self.filled.argmax(axis=1), len(self.filled) - self.filled[:, ::-1].argmax(axis=1)
        return np.column_stack([first, end * self.filled.any(axis=1)]).astype(float).ravel()


def cell_key(key: str, row: int, column: int) -> str:
    """The key of one entry of the matrix at a dotted key. Random streams are named by it, so it must never change."""
    return f"{key}, row {row + 1}, column {column + 1}"


def _leaves(written: Written) -> Iterator[WrittenRows]:
    if isinstance(written, WrittenRows):
        yield written
    else:
        for item in written.values():
            yield from _leaves(item)


def read_matrix_of(value: Any, key: str, named: Mapping[str, WrittenRows], context: Context) -> Written:
    """A matrix by name, written out, or a table of these."""
    if isinstance(value, str) and not names_a_table(value):
        position(value, list(named), "matrix", key)
        return named[value]
    if isinstance(value, dict):
        return {name: read_matrix_of(item, f"{key}.{name}", named, context) for name, item in value.items()}
    return read_rows(value, key, context)


def read_rows(rows: Any, key: str, context: Context) -> WrittenRows:
    """A list of rows with one for each target stage, in the scenario or in a file."""
    stages, size = context.scope.stages, len(context.scope.stages)
    if isinstance(rows, str) and names_a_table(rows):
        with at_key(key):
            key, rows = f"{key} ({rows})", _from_file(open_file(rows, context.files), stages)
    shape = f"With the stages {', '.join(stages)} the matrix must be {size} x {size}, written as a list of rows."
    if not isinstance(rows, list) or not all(isinstance(row, list) for row in rows):
        raise ScenarioError(f"{key} = {shown(rows)}: this is not a list of rows. {shape}", key=key)
    if len(rows) != size:
        raise ScenarioError(f"{key} has {counted(len(rows), 'row')}. {shape}", key=key)
    numbers, formulas = np.zeros((size, size)), {}
    for target, row in enumerate(rows):
        if len(row) != size:
            raise ScenarioError(f"{key}: row {target + 1} has {len(row)} entries. {shape}", key=key)
        for source, value in enumerate(row):
            if isinstance(value, int | float) and not math.isnan(value):
                numbers[target, source] = value
            else:
                node = context.scope.node(value, cell_key(key, target, source))
                formulas[target, source] = node, shown(value)
    return WrittenRows(numbers, formulas)


@remembered(64)
def _from_file(file: DataFile, stages: tuple[str, ...]) -> list[list[Any]]:
    return read_transitions(file, len(stages), {"name": stages}, "stages", formulas=True)
