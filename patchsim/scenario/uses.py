"""What the rest of a scenario asks of its landscape.

The landscape is built before any formula is resolved, so this goes by the words in the scenario's text.
"""

import inspect
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from typing import Any

from patchsim.files.datafile import names_a_table
from patchsim.formula.parse import FUNCTIONS, NAME
from patchsim.formula.scope import CONSTANTS, RESERVED
from patchsim.scenario import schema

_WITHOUT_FORMULAS = {
    "title", "description", "source", "rotation", "phases", "species", "landscape", "series", "measure", "outcomes",
    "surveys", "strategies",
}  # fmt: skip
_DEFINING = ("parameters", "terms", "series", "catastrophe", "matrices", "measure")
_NOT_AMOUNTS = {
    "name", "after", "zones", "phases", "stages", "to", "edges", "extent", "family", "group", "distribution",
    "method", "fates", "currency", "key", "outcomes", "order",
}  # fmt: skip


@dataclass(frozen=True)
class Uses:
    names: frozenset[str]  # that may be layers
    undefined: frozenset[str]  # those of them that can be nothing else
    starting: frozenset[str]  # that the initial densities may read
    as_network: bool


def landscape_uses(document: schema.Document, data: dict[str, Any]) -> Uses:
    """`data` has the same keys as the `document`, as they were written."""
    assert document.landscape
    strategies = list(document.strategies.values())
    everyone = data, *strategies
    formulas = [value for each in everyone for key, value in each.items() if key not in _WITHOUT_FORMULAS]
    formulas += [document.landscape.zones, *([measure.value, measure.initial] for measure in document.measure.values())]
    names = set(_names_used([*formulas, *(keys.amounts for keys in document.surveys.values())])) - RESERVED
    if not document.landscape.table:  # only a table has layers that are loaded on demand
        names = {name for name in names if name.startswith("distance_to_")}

    starting = set(_names_used([each.get("initial") for each in everyone]))
    # A table's column may have its stage's name, which in the initial state can only mean the column.
    stages = set(document.species.stages) - starting
    defined = {name for each in everyone for key in _DEFINING for name in each.get(key, ())}
    undefined = set(_names_used(formulas, _NOT_AMOUNTS)) - {*stages, *defined, *CONSTANTS, *FUNCTIONS}
    if starting & defined:
        starting |= set(_names_used([each.get("parameters") for each in everyone]))

    # One strategy's matrix must not change the landscape of the others.
    as_network = _has_patch_matrix(data) or (bool(strategies) and all(map(_has_patch_matrix, strategies)))
    return Uses(frozenset(names), frozenset(undefined & names), frozenset(starting), as_network)


def _has_patch_matrix(data: dict[str, Any]) -> bool:
    """Such a matrix follows the table's rows, so they must not be sorted into a grid."""
    dispersals, environment = (
        each if isinstance(each, dict) else {} for each in map(data.get, ("dispersal", "environment"))
    )
    by_dispersal = any(isinstance(each, dict) and "matrix" in each for each in dispersals.values())
    return by_dispersal or names_a_table(str(environment.get("correlation")))


def _names_used(value: Any, skipped: Collection[str] = ()) -> Iterator[str]:
    """The words in all text, apart from that under the `skipped` keys."""
    if isinstance(value, str):
        yield from () if names_a_table(value) else NAME.findall(value)
    elif inspect.isfunction(function := getattr(value, "py_func", value)):
        yield from list(inspect.signature(function).parameters)[1:]
    elif isinstance(value, list):
        for item in value:
            yield from _names_used(item, skipped)
    elif isinstance(value, dict):
        yield from _names_used([item for key, item in value.items() if key not in skipped], skipped)
