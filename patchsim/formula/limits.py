"""What formulas give for a rare population: their limits as all densities tend to 0 together.

No one density will do. At 0, `recruits / plants if plants > 0 else 0` takes the wrong branch. At a tiny density,
`(1 - exp(-a * plants)) / plants` is lost to round-off, and an Allee term is not quite 0. So a value is followed as the
first terms of its expansion in a vanishing density d, such as 2 - 0.2 d + (unknown) d².

An expansion is a pair of arrays, coefficients and powers, each by (..., term) with the lowest power first. An unknown
coefficient is NaN, so a limit that these terms cannot settle is NaN too. An absent term has an infinite power.
"""

from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np

from patchsim.formula.derivatives import SLOPES
from patchsim.formula.evaluate import OPERATIONS, evaluate_all
from patchsim.formula.tree import COMPARISONS, Needs, Node, walk

Expansion = tuple[np.ndarray, np.ndarray]


def limits(
    roots: Iterable[Node], inputs: Mapping[Any, Any], random: Callable[..., Any], known: dict[Node, Any] | None = None
) -> dict[Node, Any]:
    """As `evaluate_all`, but the stages' densities in `inputs` give only the proportions in which they vanish."""
    values, found = {} if known is None else known, dict[Node, Expansion]()
    empty = {**inputs, **{key: 0.0 for key in inputs if isinstance(key, int)}}

    def is_ready(node: Node) -> bool:
        return node in found or Needs.DENSITY not in node.needs

    def expansion(root: Node) -> Expansion:
        for node in walk([root], is_ready):
            if not is_ready(node):
                arguments = [found.get(each) or _term(values[each]) for each in node.arguments]
                found[node] = _expand(node.operation, *arguments) if arguments else _term(inputs[node.value], 1)
        return found[root]

    # Most operations can be done on the limits of their arguments, which is far quicker than on expansions.
    with np.errstate(all="ignore"):
        for node in walk(roots, lambda node: node in values or Needs.DENSITY not in node.needs):
            if node not in values:
                evaluate_all([node], empty, random, values)
                if Needs.DENSITY in node.needs and _may_jump(node, values):
                    values[node] = _limit(expansion(node))
    return values


def _may_jump(node: Node, values: Mapping[Node, Any]) -> bool:
    """Whether an operation may be discontinuous or undefined at the limits of its arguments."""
    operation, arguments = node.operation, [values[each] for each in node.arguments]
    if operation in ("floor", "ceil", "%") or (not np.isfinite(values[node]).all() and operation != "mixed"):
        return True
    if operation in COMPARISONS:
        return bool(np.any(arguments[0] == arguments[1]))
    # A test, or an exponent, that tends to 0 need not be 0. A truth value is exact.
    at_risk = {"if": node.arguments[:1], "and": node.arguments, "or": node.arguments, "**": node.arguments[1:]}
    return any(
        Needs.DENSITY in each.needs and each.operation not in (*COMPARISONS, "and", "or") and not np.all(values[each])
        for each in at_risk.get(operation, ())
    )


def _term(coefficient: Any, power: Any = 0) -> Expansion:
    """The expansion with this one term, and two absent ones."""
    coefficient, power = (each[..., None] for each in np.broadcast_arrays(coefficient, power))
    present = (np.arange(3) == 0) & (coefficient != 0)
    return np.where(present, coefficient, 0.0), np.where(present, power, np.inf)


def _sum(*parts: Expansion) -> Expansion:
    """Collect like powers and keep two terms. A third stands for all the rest."""

    def in_order(coefficients: np.ndarray, powers: np.ndarray) -> list[np.ndarray]:
        powers = np.where(coefficients == 0, np.inf, powers)
        coefficients, order = np.where(powers == np.inf, 0, coefficients), np.argsort(powers)
        return [np.take_along_axis(each, order, -1) for each in (coefficients, powers)]

    coefficients, powers = in_order(
        *(np.concatenate(np.broadcast_arrays(*each), -1) for each in zip(*parts, strict=True))
    )
    for index in range(1, powers.shape[-1]):
        alike = np.abs(powers[..., index] - powers[..., index - 1]) < 1e-12
        total = coefficients[..., index] + coefficients[..., index - 1]
        total = np.where(np.abs(total) < 1e-14 * np.abs(coefficients[..., index]), 0, total)  # round-off
        coefficients[..., index] = np.where(alike, total, coefficients[..., index])
        coefficients[..., index - 1] = np.where(alike, 0, coefficients[..., index - 1])
    coefficients, powers = (each[..., :3] for each in in_order(coefficients, powers))
    return np.where(powers < np.inf, coefficients * [1, 1, np.nan], 0), powers


def _times(left: Expansion, right: Expansion) -> Expansion:
    return _sum(*((left[0] * right[0][..., [term]], left[1] + right[1][..., [term]]) for term in range(3)))


def _limit(value: Expansion) -> np.ndarray:
    coefficient, power = value[0][..., 0], value[1][..., 0]
    return np.select([power > 1e-12, power < -1e-12], [0.0, coefficient * np.inf], coefficient)


def _tangent(value: Any, slope: Any, change: Expansion) -> Expansion:
    """A smooth function's expansion, from its value and slope and the vanishing `change` in its argument."""
    return _sum(_term(value), _times(_term(slope), change), _term(np.nan, 2 * change[1][..., 0]))


def _power(base: Expansion, exponent: Any) -> Expansion:
    """The first term's power, times that of 1 plus the other terms' ratio to it."""
    first, power = base[0][..., :1], np.where(base[0][..., :1] == 0, 0, base[1][..., :1])
    ratio = _sum((np.where((np.arange(3) > 0) & (first != 0), base[0] / first, 0), base[1] - power))
    return _times(_term(first[..., 0] ** exponent, power[..., 0] * exponent), _tangent(1.0, exponent, ratio))


def _choose(operation: str, test: np.ndarray, *choices: Expansion) -> Expansion:
    coefficients, powers = (OPERATIONS[operation](test[..., None], *each) for each in zip(*choices, strict=True))
    return coefficients, np.where(np.isnan(powers), 0, powers)


def _expand(operation: str, *arguments: Expansion) -> Expansion:
    """An operation of the formula language on expansions. A value's sign is that of its first coefficient."""
    left, right = arguments[0], arguments[-1]
    sign = left[0][..., 0]
    match operation:
        case "+" | "-":
            return _sum(left, (right[0] if operation == "+" else -right[0], right[1]))
        case "*" | "/":
            return _times(left, right if operation == "*" else _power(right, -1.0))
        case "negative" | "abs":
            return _times(left, _term(np.sign(sign) if operation == "abs" else -1.0))
        case "sqrt":
            return _power(left, 0.5)
        case "**":
            varies = np.isfinite(right[1]).any(-1, where=right[1] != 0) & (sign != 0)
            by_logarithm = _expand("exp", _times(right, _expand("log", left)))
            return _choose("if", varies, by_logarithm, _power(left, right[0][..., 0]))
        case "if" | "select":
            return _choose(operation, sign, *arguments[1:])
        case "and" | "or":
            return _term(OPERATIONS[operation](sign, right[0][..., 0]))
        case _ if operation in COMPARISONS:
            return _term(OPERATIONS[operation](_expand("-", left, right)[0][..., 0], 0.0))
        case "min" | "max":
            return _choose("if", _limit(_expand("<" if operation == "min" else ">", left, right)), left, right)
        case "%":
            return _expand("-", left, _times(right, _expand("floor", _expand("/", left, right))))
        case "chance":
            return _term(OPERATIONS[operation](_limit(left), _limit(right)))
        case "mixed":
            return _sum(right, _times(left, _expand("-", arguments[1], right)))
        case "agree":  # two that vanish from different sides still have a limit
            limit = OPERATIONS[operation](_limit(left), _limit(right))
            sides = [np.sign(_sum(each, _term(-limit))[0][..., 0]) for each in arguments]
            return _choose("if", sides[0] == sides[1], left, _sum(_term(limit), _term(np.nan, 1e-9)))
        case "snap" | "slot":
            return left
    centre = _limit(left)
    change = _sum(left, _term(-centre))
    if operation in ("floor", "ceil"):
        return _term(OPERATIONS[operation](np.nextafter(centre, centre + np.sign(change[0][..., 0]))))
    value = OPERATIONS[operation](centre)
    smooth = _tangent(value, SLOPES[operation](centre, value)[0], change)
    # Next to an infinity, all that is known of the rest is that it vanishes.
    return _choose("if", np.isfinite(centre + value), smooth, _sum(_term(value), _term(np.nan, 1e-9)))
