"""What keeps a control from ever treating a patch, as far as that can be told without a run.

A condition is worked out with NaN for all that only a run knows: densities, chance and drawn values. NaN spreads
through a formula, except that 0 times anything is 0, and so is "0 and anything". This is Kleene's three-valued logic,
so a condition that comes to 0 is false in every replicate.
"""

from collections.abc import Collection, Container, Iterable, Mapping, Sequence
from enum import Enum
from typing import Any

import numpy as np

from patchsim.formula.evaluate import OPERATIONS
from patchsim.formula.tree import Needs, Node, call, walk
from patchsim.processes.control import Control
from patchsim.scenario.changes import split_key
from patchsim.scenario.model import Model
from patchsim.weather.distributions import Chosen

_SHAPING_INPUTS = ("landscape", "series")  # a value drawn in these tables may change any input of a formula


class Obstacle(Enum):
    """Each value gives the reason and its remedy."""

    NONE = (
        "No patch met its conditions in any replicate. Check its `when`, and that its `after` names the season in "
        "which that can hold."
    )
    OFF = "Its `when`, `share` or `budget` is always 0. Change that, or remove the control."
    PLACE = (
        "No patch is in its `zones` and `phases` and meets its `when`. Check these against the map and the rotation."
    )
    TIME = (
        "Its time never comes. `year` counts from 1 at the start of the scenario, in a forecast too, so write its "
        "`when` in those years, or run for longer."
    )
    BUDGET = (
        "Its budget pays for no patch. A budget is a total for the whole area of the control's zones, not an amount "
        "per hectare, and a patch is treated whole or not at all. Raise it, or use smaller patches."
    )


def obstacle_to(control: Control, model: Model, years: range, drawn_keys: Collection[str]) -> Obstacle:
    """Why the control can treat nothing in these years, whatever values the `drawn_keys` take."""
    paths = [split_key(key) for key in drawn_keys]
    if any(_outside_strategy(path)[0] in _SHAPING_INPUTS for path in paths):
        return Obstacle.NONE
    drawn = amounts_at(paths, model)

    def never(condition: Node, hidden: Needs = Needs.NOTHING) -> bool:
        periods = _one_year_of_each_period(model, condition, years, hidden)
        return not any(np.any(_value(condition, model.inputs(year), drawn, hidden) != 0) for year in periods)

    wanted, budget = control.wanted, control.budget
    funded = call("and", wanted, budget.limit.node) if budget else wanted
    if not never(call("and", wanted, budget.affords) if budget else wanted):
        return Obstacle.NONE
    if control.keys.phases and set(control.keys.phases).isdisjoint(model.phases):
        return Obstacle.PLACE
    if never(funded, Needs.TIME | Needs.PATCH):
        return Obstacle.OFF
    if never(wanted, Needs.YEAR):
        return Obstacle.PLACE
    if never(funded):
        return Obstacle.TIME
    return Obstacle.BUDGET


def amounts_at(paths: Iterable[Sequence[str]], model: Model) -> set[Node]:
    """The amounts that are written at or under these paths of keys."""
    prefixes = tuple(f"{'.'.join(_outside_strategy(path))}." for path in paths)
    return {node for key, node in model.written.items() if f"{key}.".startswith(prefixes)}


def _outside_strategy(path: Sequence[str]) -> Sequence[str]:
    return path[2:] if len(path) > 2 and path[0] == "strategies" else path


def _one_year_of_each_period(model: Model, condition: Node, years: range, hidden: Needs) -> Iterable[int]:
    needs = condition.needs & ~hidden
    if Needs.YEAR in needs:
        return years
    return years[: model.cycle if Needs.PHASE in needs else 1]


def _value(root: Node, inputs: Mapping[Any, Any], drawn: Container[Node], hidden: Needs) -> Any:
    """The value in each patch, or NaN where it is not known. Inputs with `hidden` needs count as not known."""

    def is_unknown(node: Node) -> bool:
        if node.operation == "input" and node.needs & hidden:
            return True
        if node.operation == "random" and not isinstance(node.value, Chosen):
            return True
        return node in drawn or node.operation in ("stage", "slot", "lasting", "year is")

    values: dict[Node, Any] = {}
    with np.errstate(all="ignore"):
        for node in walk([root], is_unknown):
            if is_unknown(node):
                values[node] = np.nan
            elif node.operation == "number":
                values[node] = node.value
            elif node.operation == "input":
                values[node] = np.asarray(inputs[node.value], float)
            else:
                values[node] = _combined(node.operation, [values[each] for each in node.arguments])
    return values[root]


def _combined(operation: str, arguments: list[Any]) -> Any:
    if operation in ("and", "*"):
        left, right = arguments
        return np.where((left == 0) | (right == 0), 0.0, OPERATIONS[operation](left, right))
    if operation in ("random", "chance"):  # the last argument is a share of the patches, or a probability
        return np.where(arguments[-1] == 0, 0.0, np.nan)
    if operation == "select" and np.isnan(arguments[0]).any():
        return np.where(sum(np.abs(choice) for choice in arguments[1:]) == 0, 0.0, np.nan)
    return OPERATIONS[operation](*arguments)
