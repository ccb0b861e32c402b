"""From a formula's text to a tree. The text is parsed, never run."""

import ast
import itertools
import re
from functools import lru_cache, reduce
from typing import Any

from patchsim.errors import ScenarioError, at, shown, suggest
from patchsim.formula.tree import Node, call, input_names, number
from patchsim.numerals import counted

MAX_LENGTH = 20_000
MAX_DEPTH = 150

NAME = re.compile(r"(?<![\w.])[^\W\d]\w*")
KEYWORDS = {"and", "or", "not", "if", "else"}
ONE_ARGUMENT = ("exp", "log", "log10", "sqrt", "abs", "floor", "ceil", "sin", "cos", "tanh")
# These look at the simulation as it runs, and a `Scope` gives them their meaning. Each has this many arguments.
LOOKING = {"zone_mean": 1, "landscape_mean": 1, "mean_within": 2, "max_within": 2, "chance": 1, "last": 1}
FUNCTIONS = (*ONE_ARGUMENT, "min", "max", "ifelse", *LOOKING)

_OPERATORS: dict[type, str] = {
    ast.Add: "+", ast.Sub: "-", ast.Mult: "*", ast.Div: "/", ast.Pow: "**", ast.Mod: "%",
    ast.Lt: "<", ast.LtE: "<=", ast.Gt: ">", ast.GtE: ">=", ast.Eq: "==", ast.NotEq: "!=",
    ast.And: "and", ast.Or: "or",
}  # fmt: skip
_MISTAKES = {
    r"&": "Write 'and' instead of '&'.",
    r"\|": "Write 'or' instead of '|'.",
    r"!(?!=)": "Write 'not' instead of '!'.",
    r"(?<![<>=!])=(?!=)": "Write '==' to compare two values.",
    r"^\s*-?[\d.]+\s*%\s*$": "Write a share as a number from 0 to 1, not as a percentage.",
    r"^[^(]*\d,\d": "Write decimals with a point, not a comma, and no thousands separators.",
    r"(?<!\w)\d[\d.]*+(?:[eE][-+]?\d+)?+(?:[^\W\d]|\s*\()": "Write '*' between a number and what it multiplies.",
    r"[^\w\s.,+\-*/%^()<>=!]": "A formula holds only numbers, names, round brackets and + - * / ** ^ % < > == !=.",
}


@lru_cache(maxsize=4096)
def parse(text: str) -> Node:
    """Return the tree, with every name as an `input` node."""
    if len(text) > MAX_LENGTH:
        raise ScenarioError(f"the formula is longer than {MAX_LENGTH:,} characters. Split it into parameters.")
    for pattern, remedy in _MISTAKES.items():
        if mistake := re.search(pattern, text):
            raise ScenarioError(f"the formula cannot be read at '{text[max(0, mistake.end() - 12) :][:24]}'. {remedy}")

    # Placeholders let users call a parameter `lambda` or `yield`.
    names: dict[str, str] = {}

    def placeholder(match: re.Match[str]) -> str:
        if match[0] in KEYWORDS:
            return match[0]
        names[f"name{len(names)}"] = match[0]
        return f"name{len(names) - 1}"

    source = " ".join(NAME.sub(placeholder, text).replace("^", "**").split())
    try:
        return _convert(ast.parse(source, mode="eval").body, names, 0)
    except (RecursionError, MemoryError):
        raise _too_deep() from None
    except SyntaxError:
        if max(itertools.accumulate((sign == "(") - (sign == ")") for sign in source), default=0) > MAX_DEPTH:
            raise _too_deep() from None
        raise ScenarioError(
            "the formula cannot be read. Check that brackets match, that every operator has a value on each side, "
            "and that every 'if' has an 'else'."
        ) from None


def _too_deep() -> ScenarioError:
    return ScenarioError(f"the formula is nested more than {MAX_DEPTH} operations deep. Split it into parameters.")


def _convert(syntax: ast.expr, names: dict[str, str], depth: int) -> Node:
    """Python's parser does the grammar. This keeps only the syntax that formulas have, and refuses the rest."""
    if depth > MAX_DEPTH:
        raise _too_deep()

    def convert(child: ast.expr) -> Node:
        return _convert(child, names, depth + 1)

    match syntax:
        case ast.Constant(value=int() | float() as value):
            if abs(value) > 1.7e308:
                raise ScenarioError("the formula holds a number too large to compute with (above 1.7e308).")
            return number(value)
        case ast.Name(id=name) if name in names:
            return Node("input", value=names[name])
        case ast.UnaryOp(op=ast.UAdd(), operand=operand):
            return convert(operand)
        case ast.UnaryOp(op=ast.USub(), operand=operand):
            return call("negative", convert(operand))
        case ast.UnaryOp(op=ast.Not(), operand=operand):
            return call("==", convert(operand), 0)
        case ast.BinOp(op=ast.Pow(), left=left, right=ast.Constant(value=2)):
            base = convert(left)
            return call("*", base, base)
        case ast.BinOp(op=operator, left=left, right=right) if type(operator) in _OPERATORS:
            return call(_OPERATORS[type(operator)], convert(left), convert(right))
        case ast.BoolOp(op=operator, values=values):
            return _fold(_OPERATORS[type(operator)], [convert(value) for value in values])
        case ast.Compare(left=left, ops=operators, comparators=rest) if all(type(o) in _OPERATORS for o in operators):
            sides = [convert(side) for side in (left, *rest)]
            return _fold("and", [call(_OPERATORS[type(o)], *sides[i : i + 2]) for i, o in enumerate(operators)])
        case ast.IfExp(test=test, body=body, orelse=otherwise):
            return call("if", convert(test), convert(body), convert(otherwise))
        case ast.Call(func=ast.Name(id=name), args=arguments, keywords=[]) if name in names:
            return _function(names[name], [convert(argument) for argument in arguments])
    raise ScenarioError(
        "the formula uses something outside the formula language, which has numbers, names, + - * / ** %, "
        f"comparisons, and, or, not, 'a if c else b' and the functions {', '.join(FUNCTIONS)}. "
        "Decimals take a point, not a comma."
    )


def _fold(operation: str, nodes: list[Node]) -> Node:
    return reduce(lambda left, right: call(operation, left, right), nodes)


def _function(name: str, arguments: list[Node]) -> Node:
    """A call by name. `min` and `max` of several values become a chain of pairs."""
    if name not in FUNCTIONS:
        raise ScenarioError(f"there is no function '{name}' (to multiply, write '*'). {suggest(name, FUNCTIONS)}")
    if name in ("min", "max"):
        if len(arguments) < 2:
            raise ScenarioError(f"{name}() takes two or more values, but has {len(arguments)}.")
        return _fold(name, arguments)
    expected = 3 if name == "ifelse" else LOOKING.get(name, 1)
    if len(arguments) != expected:
        raise ScenarioError(f"{name}() takes {counted(expected, 'value')}, but has {len(arguments)}.")
    if name == "last":
        if arguments[0].operation != "input":
            raise ScenarioError("last() takes the name of a measure. Declare the formula as measure.NAME.value first.")
        arguments = [Node("name", value=arguments[0].value)]
    if name in LOOKING:
        return call("looking", *arguments, value=name)
    return call("if" if name == "ifelse" else name, *arguments)


def names_in(value: Any, key: str) -> set[str]:
    """The names that an amount's formulas use."""
    if isinstance(value, dict):
        return {name for entry, item in value.items() for name in names_in(item, f"{key}.{entry}")}
    if not isinstance(value, str):
        return set()
    with at(f"{key} = {shown(value)}", key):
        return set(_names_in_formula(value))


@lru_cache(maxsize=4096)
def _names_in_formula(text: str) -> tuple[str, ...]:
    return tuple(input_names(parse(text)))
