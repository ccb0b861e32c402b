"""What the rest of a scenario asks of its landscape, which is built before any formula is resolved."""

import inspect
from collections import defaultdict
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from patchsim.errors import ScenarioError
from patchsim.files.datafile import names_a_table
from patchsim.formula.declared import Code, Entries, Formula, Matrix, PairFormula, PatchMatrix, RowFormula
from patchsim.formula.parse import names_in
from patchsim.formula.scope import CONSTANTS, RESERVED
from patchsim.scenario import schema
from patchsim.scenario.datafiles import tables_named
from patchsim.scenario.places import Place, places


@dataclass(frozen=True)
class Uses:
    names: frozenset[str]  # that may be layers
    undefined: frozenset[str]  # those of them that can be nothing else
    starting: frozenset[str]  # that the initial densities may read
    as_network: bool


def landscape_uses(document: schema.Document, data: dict[str, Any]) -> Uses:
    """`data` has the same keys as the `document`, as they were written."""
    assert document.landscape
    names, in_surveys = set[str](), set[str]()
    by_section: defaultdict[str | int, set[str]] = defaultdict(set)
    for place in places(data, Formula, Matrix, Code):
        used = set(_names_at(place))
        by_section[place.section] |= used
        if isinstance(place.declared.about, RowFormula):
            in_surveys |= used
        else:
            names |= used

    defined = set[str]()
    for place in places(data, Entries):
        if place.declared.entries and place.declared.entries.defines:
            defined.update(place.value)
    starting = by_section["initial"]
    # A table's column may have its stage's name, which in the initial state can only mean the column.
    stages = set(document.species.stages) - starting
    undefined = names - {*stages, *defined, *CONSTANTS}
    if starting & defined:
        starting |= by_section["parameters"]
    names = (names | in_surveys) - RESERVED
    if not document.landscape.table:  # only a table has layers that are loaded on demand
        names = {name for name in names if name.startswith("distance_to_")}

    # One strategy's matrix must not change the landscape of the others.
    shared = {key: value for key, value in data.items() if key != "strategies"}
    strategies = document.strategies.values()
    as_network = _has_patch_matrix(shared) or (bool(strategies) and all(map(_has_patch_matrix, strategies)))
    return Uses(frozenset(names), frozenset(undefined & names), frozenset(starting), as_network)


def _has_patch_matrix(data: dict[str, Any]) -> bool:
    """Such a matrix follows the table's rows, so they must not be sorted into a grid."""
    found = places(data, PatchMatrix, PairFormula)
    return any(
        isinstance(each.declared.about, PatchMatrix) or any(tables_named(each.holder, each.key[-1])) for each in found
    )


def _names_at(place: Place) -> Iterable[str]:
    if isinstance(place.declared.about, Code):
        function = getattr(place.value, "py_func", place.value)
        return list(inspect.signature(function).parameters)[1:] if inspect.isfunction(function) else []
    return _names_used(place.value, isinstance(place.declared.about, Formula))


def _names_used(value: Any, is_formula: bool) -> Iterator[str]:
    """Text that stands for a matrix is its name, and only that in its rows is a formula."""
    if isinstance(value, dict):
        for item in value.values():
            yield from _names_used(item, is_formula)
    elif isinstance(value, list):
        for item in value:
            yield from _names_used(item, True)
    elif isinstance(value, str) and is_formula and not names_a_table(value):
        with suppress(ScenarioError):  # resolving it will tell of the fault
            yield from names_in(value, "")
