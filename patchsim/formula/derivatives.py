"""Exact derivatives of formula trees with respect to parameters, by the chain rule.

Where a formula has a corner or a jump, so that no derivative exists, the result is NaN.
"""

from collections.abc import Callable, Container, Iterable, Mapping
from typing import Any

import numpy as np

from patchsim.formula.tree import COMPARISONS, Node, walk

# By parameter. One that the value cannot depend on is absent, which keeps 0 * inf out of the chain rule.
Gradient = dict[str, float]


def _jump(is_here: Any) -> float | None:
    return np.nan if is_here else None


# From an operation's arguments and result, its slope along each argument. None is flat all around.
SLOPES: dict[str, Callable[..., tuple[Any, ...]]] = {
    "+": lambda left, right, result: (1, 1),
    "-": lambda left, right, result: (1, -1),
    "*": lambda left, right, result: (right, left),
    "/": lambda left, right, result: (1 / right, -result / right),
    "**": lambda base, power, result: (
        power * base ** (power - 1) if power else 0,
        None if base == 0 and power > 0 else result * np.log(base),
    ),
    "%": lambda left, right, result: (1, -np.floor(left / right)) if result else (np.nan, np.nan),
    "chance": lambda uniform, chance, result: (None, np.nan),
    "mixed": lambda chance, then, otherwise, result: (then - otherwise, chance or None, (1 - chance) or None),
    "slot": lambda assumed, result: (1,),
    "snap": lambda value, high, result: (1, None),
    "negative": lambda value, result: (-1,),
    "exp": lambda value, result: (result,),
    "log": lambda value, result: (1 / value,),
    "log10": lambda value, result: (1 / (value * np.log(10)),),
    "sqrt": lambda value, result: (0.5 / result,),
    "abs": lambda value, result: (np.sign(value) if value else np.nan,),
    "sin": lambda value, result: (np.cos(value),),
    "cos": lambda value, result: (-np.sin(value),),
    "tanh": lambda value, result: (1 - result**2,),
    "and": lambda left, right, result: (_jump(left == 0 and right != 0), _jump(right == 0 and left != 0)),
    "or": lambda left, right, result: (_jump(not result), _jump(not result)),
    "if": lambda test, then, otherwise, result: (
        _jump(test == 0 and then != otherwise),
        1 if test else None,
        None if test else 1,
    ),
    **dict.fromkeys(("floor", "ceil"), lambda value, result: (_jump(value == result),)),
    **dict.fromkeys(COMPARISONS, lambda left, right, result: (_jump(left == right),) * 2),
}


def gradients(roots: Iterable[Node], values: Mapping[Node, Any], given: Container[str] = ()) -> dict[Node, Gradient]:
    """The gradient of every node, from the scalar `values` of `evaluate_all`. Draws are held still.

    A parameter is perturbed at its own node, and passes on the perturbations of those that define it, unless it is
    among those whose value was `given`.
    """

    def is_leaf(node: Node) -> bool:
        return node.operation in ("random", "lasting") or (node.operation == "parameter" and node.value in given)

    found: dict[Node, Gradient] = {}
    with np.errstate(all="ignore"):
        for node in walk(roots, is_leaf):
            inner = [] if is_leaf(node) else [found[argument] for argument in node.arguments]
            if node.operation == "parameter":
                found[node] = (inner[0] if inner else {}) | {node.value: 1.0}
            elif any(inner):
                arguments = [np.float64(values[argument]) for argument in node.arguments]
                found[node] = _chain(node.operation, arguments, np.float64(values[node]), inner)
            else:
                found[node] = {}
    return found


def _chain(operation: str, arguments: list[Any], result: Any, inner: list[Gradient]) -> Gradient:
    """The gradient of one operation, from its arguments' values and their `inner` gradients."""
    if operation == "select":
        return inner[1 + int(arguments[0])]
    if operation in ("min", "max", "agree"):
        if arguments[0] != arguments[1]:
            return inner[0 if result == arguments[0] else 1]
        left, right = inner
        return {name: left.get(name, 0) if left.get(name, 0) == right.get(name, 0) else np.nan for name in left | right}
    slopes = SLOPES[operation](*arguments, result)
    gradient: Gradient = {}
    for slope, part in zip(slopes, inner, strict=True):
        if slope is not None:
            for name, change in part.items():
                gradient[name] = gradient.get(name, 0.0) + slope * change
    # A factor that is 0 whatever the parameter, as a density is here, makes the whole term flat.
    for index in {"*": (0, 1), "/": (0,)}.get(operation, ()):
        if arguments[index] == 0:
            gradient = {name: slope for name, slope in gradient.items() if name in inner[index]}
    if operation == "if":  # a condition that is about to flip hides the other branch's slope
        gradient |= {name: np.nan for name, slope in inner[0].items() if np.isnan(slope)}
    return gradient
