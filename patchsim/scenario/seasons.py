"""Resolving seasons and their matrices."""

from functools import reduce
from typing import Any

from patchsim.errors import ScenarioError
from patchsim.files.matrix import read_transitions
from patchsim.formula.tree import Node, call, number
from patchsim.scenario import schema
from patchsim.scenario.datafiles import names_a_table, open_file
from patchsim.scenario.functions import resolve_function
from patchsim.scenario.model import RATE, SURVIVAL, Amount, Function, Matrix, Season
from patchsim.scenario.schema import shown
from patchsim.scenario.scope import Scope, at, position

# Each entry's formula and the text it came from.
_Entries = dict[tuple[int, int], tuple[Node, str]]


def resolve_seasons(document: schema.Document, scope: Scope) -> list[Season | Function]:
    names = [season.name for season in document.seasons]
    if twice := [name for name in names if names.count(name) > 1]:
        raise ScenarioError(f"seasons: two seasons are named '{twice[0]}'. Give each its own name.")
    if "identity" in document.matrices:
        raise ScenarioError("matrices.identity: that name is built in. Choose another.")
    named = {name: _written(rows, f"matrices.{name}", scope) for name, rows in document.matrices.items()}
    named["identity"] = {(stage, stage): (number(1), "1") for stage in range(len(scope.stages))}

    def matrix(value: Any, key: str) -> Matrix:
        entries = {} if value is None else _entries(value, key, named, scope)
        amounts: dict[tuple[int, int], Amount] = {}
        for (target, source), (node, text) in sorted(entries.items()):
            label = f"{key}, from {scope.stages[source]} to {scope.stages[target]} = {text}"
            amounts[target, source] = scope.checked(node, RATE, label)
        return amounts

    def resolve(season: schema.Season) -> Season | Function:
        if season.function is not None:
            return resolve_function(season.name, season.function, scope)
        key = f"seasons.{season.name}"
        fates, survival = matrix(season.matrix, f"{key}.matrix"), {}
        for source, stage in enumerate(scope.stages) if document.run.individuals else ():
            if column := [amount.node for (_, origin), amount in fates.items() if origin == source]:
                total = reduce(lambda left, right: call("+", left, right), column)
                survival[source] = scope.checked(total, SURVIVAL, f"{key}.matrix: the sum of the fates of {stage}")
        return Season(season.name, fates, matrix(season.births, f"{key}.births"), survival)

    return [resolve(season) for season in document.seasons]


def _entries(value: Any, key: str, named: dict[str, _Entries], scope: Scope) -> _Entries:
    if isinstance(value, str) and not names_a_table(value):
        position(value, list(named), "matrix", key)
        return named[value]
    if not isinstance(value, dict):
        return _written(value, key, scope)
    choices = {name: _entries(item, f"{key}.{name}", named, scope) for name, item in value.items()}
    scope.table(dict.fromkeys(choices, number(0)), key)  # checks the names even if every entry is 0
    entries = {}
    for place in sorted({place for choice in choices.values() for place in choice}):
        cells = {name: choice.get(place, (number(0), "0")) for name, choice in choices.items()}
        text = ", ".join(f"{name} = {text}" for name, (_, text) in cells.items())
        entries[place] = scope.table({name: node for name, (node, _) in cells.items()}, key), f"{{ {text} }}"
    return entries


def _written(value: Any, key: str, scope: Scope) -> _Entries:
    """Rows, in the scenario or in a file."""
    if not (isinstance(value, str) and names_a_table(value)):
        return _rows(value, key, scope)
    with at(key):
        rows = read_transitions(
            open_file(value, scope.files), len(scope.stages), [scope.stages], "stages", formulas=True
        )
    return _rows(rows, f"{key} ({value})", scope)


def _rows(rows: Any, key: str, scope: Scope) -> _Entries:
    size = len(scope.stages)
    shape = f"With the stages {', '.join(scope.stages)} the matrix must be {size} x {size}, written as a list of rows."
    if not isinstance(rows, list) or not all(isinstance(row, list) for row in rows):
        raise ScenarioError(f"{key} = {shown(rows)}: this is not a list of rows. {shape}")
    if len(rows) != size:
        raise ScenarioError(f"{key} has {len(rows)} row{'s' * (len(rows) != 1)}. {shape}")
    entries = {}
    for target, row in enumerate(rows):
        if len(row) != size:
            raise ScenarioError(f"{key}: row {target + 1} has {len(row)} entries. {shape}")
        for source, value in enumerate(row):
            if value != 0:
                node = scope.node(value, f"{key}, row {target + 1}, column {source + 1}")
                entries[target, source] = node, shown(value)
    return entries
