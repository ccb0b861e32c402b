"""Evaluating formula trees on NumPy arrays.

Truth is 1 or 0. An undefined value (NaN) stays undefined through comparisons and choices, so it is never hidden,
but a branch that is not taken does no harm.
"""

from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np

from patchsim.formula.tree import Node, walk


def _choose(condition: Any, then: Any, otherwise: Any) -> Any:
    return np.where(np.isnan(condition), np.nan, np.where(condition != 0, then, otherwise))


def _comparison(test: Callable[[Any, Any], Any]) -> Callable[[Any, Any], Any]:
    return lambda left, right: np.where(np.isnan(left) | np.isnan(right), np.nan, test(left, right))


def _select(index: Any, *choices: Any) -> Any:
    if np.ndim(index) == 0:
        return choices[int(index)]
    if all(np.ndim(choice) == 0 for choice in choices):
        return np.array(choices)[np.asarray(index, dtype=np.intp)]
    return np.select([index == position for position in range(len(choices))], list(choices), np.nan)


def _snap(value: Any, high: Any) -> Any:
    """Undo round-off that takes a value such as 1 - 0.9 - 0.1 just below 0, or just above `high`."""
    inside = np.clip(value, 0, high)
    return np.where(np.abs(value - inside) <= 1e-14, inside, value)


def _mixed(chance: Any, then: Any, otherwise: Any) -> Any:
    """The mean of two outcomes. One that never happens may be undefined."""
    mean = np.where(chance == 0, 0, chance * then) + np.where(chance == 1, 0, (1 - chance) * otherwise)
    return np.where(then == otherwise, then, np.where((chance >= 0) & (chance <= 1), mean, np.nan))


OPERATIONS: dict[str, Callable[..., Any]] = {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    "**": lambda base, power: np.where(np.isnan(base) | np.isnan(power), np.nan, np.power(base, power)),
    "snap": _snap,
    "%": np.mod,
    "negative": np.negative,
    "<": _comparison(np.less),
    "<=": _comparison(np.less_equal),
    ">": _comparison(np.greater),
    ">=": _comparison(np.greater_equal),
    "==": _comparison(np.equal),
    "!=": _comparison(np.not_equal),
    "and": lambda left, right: _choose(left, _choose(right, 1.0, 0.0), 0.0),
    "or": lambda left, right: _choose(left, 1.0, _choose(right, 1.0, 0.0)),
    "if": _choose,
    "select": _select,
    "parameter": lambda definition: definition,
    "chance": lambda uniform, chance: np.where((chance >= 0) & (chance <= 1), uniform < chance, np.nan),
    "year is": lambda index, wanted, share: np.where(index < 0, share, index == wanted),  # below 0: the average year
    "slot": lambda assumed: assumed,
    "mixed": _mixed,  # this and the next are only in the analyses' rewritten formulas
    "agree": lambda left, right: np.where(np.isclose(left, right, rtol=1e-12, atol=0), left, np.nan),
    "exp": np.exp,
    "log": np.log,
    "log10": np.log10,
    "sqrt": np.sqrt,
    "abs": np.abs,
    "floor": np.floor,
    "ceil": np.ceil,
    "sin": np.sin,
    "cos": np.cos,
    "tanh": np.tanh,
    "min": np.minimum,
    "max": np.maximum,
}


def evaluate_all(
    roots: Iterable[Node],
    inputs: Mapping[Any, Any],
    random: Callable[..., Any] | None = None,
    known: dict[Node, Any] | None = None,
) -> dict[Node, Any]:
    """Return the value of every node under the roots.

    `inputs` holds inputs by name and stage densities by index; a parameter or slot there takes that value instead of
    its definition. `random(what, *arguments)` gives the value of random nodes. Values that are `known` already
    are not worked out again, and that dict gains the new ones.
    """

    def is_given(node: Node) -> bool:
        return node.operation in ("input", "stage") or (
            node.operation in ("parameter", "slot") and node.value in inputs
        )

    values = {} if known is None else known
    with np.errstate(all="ignore"):
        for node in walk(roots, lambda node: node in values or is_given(node)):
            if node in values:
                continue
            if node.operation == "number":
                values[node] = np.float64(node.value)
            elif is_given(node):
                values[node] = np.asarray(inputs[node.value], dtype=float)
            elif node.operation == "random" and random:
                values[node] = random(node.value, *(values[argument] for argument in node.arguments))
            elif node.operation == "lasting":
                values[node] = node.value.value(inputs, *(values[argument] for argument in node.arguments))
            else:
                values[node] = OPERATIONS[node.operation](*(values[argument] for argument in node.arguments))
    return values


def evaluate(root: Node, inputs: Mapping[Any, Any], random: Callable[..., Any] | None = None) -> np.ndarray:
    return np.asarray(evaluate_all([root], inputs, random)[root])


def inputs_by_lane(inputs: Mapping[Any, Any], parameters: Mapping[Any, np.ndarray]) -> dict[Any, Any]:
    """Both together, with the inputs' patches on the first axis and the parameters' lanes on the last."""
    columns = {name: value[:, None] if np.ndim(value) else value for name, value in inputs.items()}
    return {**columns, **parameters}


def evaluate_by_lane(root: Node, inputs: Mapping[Any, Any], parameters: Mapping[Any, np.ndarray]) -> np.ndarray:
    """The value by (patch, lane), where `parameters` has a value for each lane. An axis that it lacks has length 1."""
    return np.array(evaluate(root, inputs_by_lane(inputs, parameters)), ndmin=2)
