"""Formula trees: their nodes, what their values change with, and ways to walk and rewrite them."""

import hashlib
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from enum import Flag, auto
from functools import cache
from typing import Any

import numpy as np

COMPARISONS = ("<", "<=", ">", ">=", "==", "!=")


class Needs(Flag):
    """What a formula's value changes with. That decides where and how often it is worked out."""

    NOTHING = 0
    PATCH = auto()
    PHASE = auto()
    YEAR = auto()
    PAIR = auto()  # the distance and direction between two patches
    CHANCE = auto()
    DENSITY = auto()
    DRAW = auto()  # an uncertain parameter, of which each replicate has its own value
    LASTING = auto()  # a value that each patch of each replicate draws once. It needs PATCH and DRAW too
    ROW = auto()  # a column of a survey's file
    TIME = PHASE | YEAR
    REPLICATE = CHANCE | DENSITY

    # Flag's own operators are slow, and every node uses them.
    __hash__ = object.__hash__
    __or__, __and__, __contains__ = cache(Flag.__or__), cache(Flag.__and__), cache(Flag.__contains__)


@dataclass(frozen=True, eq=False, repr=False)
class Node:
    """One operation. Nodes compare by identity, so a tree's shape never depends on its numbers.

    Besides those of `evaluate.OPERATIONS` that only combine their arguments, `operation` is one of:

    number     the number in `value`
    input      the name in `value`
    stage      the density of the stage whose index is in `value`
    parameter  the name in `value`, and its definition as the one argument
    select     an index, and then the choices
    random     what to draw in `value`, and the distribution's arguments
    lasting    the same for a draw that lasts. `value.value(inputs, *arguments)` works it out
    slot       the engine's array in `value`, and as the one argument what is assumed outside a simulation
    looking    the function in `value`, such as zone_mean, until a `Scope` gives it a meaning
    name       the name in `value`, as the argument of last()
    """

    operation: str
    arguments: tuple["Node", ...] = ()
    value: Any = None
    needs: Needs = Needs.NOTHING


def number(value: float) -> Node:
    return Node("number", value=float(value))


def call(operation: str, *arguments: Node | float, value: Any = None, needs: Needs = Needs.NOTHING) -> Node:
    """A new node. Plain numbers among the arguments become nodes, and it needs whatever they need."""
    nodes = tuple(argument if isinstance(argument, Node) else number(argument) for argument in arguments)
    return Node(operation, nodes, value, needs | needs_of(nodes))


def needs_of(nodes: Iterable[Node]) -> Needs:
    needs = Needs.NOTHING
    for node in nodes:
        needs |= node.needs
    return needs


def walk(roots: Iterable[Node], is_leaf: Callable[[Node], bool] = lambda node: False) -> Iterator[Node]:
    """Yield each node once, after its arguments. It does not recurse, as parameters can chain to any depth."""
    seen = set()
    path: list[tuple[Node, Iterator[Node]]] = []  # each node above, and its siblings that are still to come
    pending = iter(list(roots))
    while True:
        for node in pending:
            if node in seen:
                continue
            seen.add(node)
            if node.arguments and not is_leaf(node):
                path.append((node, pending))
                pending = iter(node.arguments)
                break
            yield node
        else:
            if not path:
                return
            node, pending = path.pop()
            yield node


def input_names(root: Node) -> list[str]:
    """The names that a tree reads from outside: all of them after parsing, and layers, series and `year` once bound."""
    return list(dict.fromkeys(node.value for node in walk([root]) if node.operation == "input"))


def stages_in(root: Node) -> set[int]:
    """The indices of the stages whose densities a formula reads."""
    return {node.value for node in walk([root]) if node.operation == "stage"}


def rewrite(root: Node, substitute: Callable[[Node, list[Node]], Node | None]) -> Node:
    """Return a copy of a tree. `substitute` sees each node with its new arguments, and may put another in its place."""
    copies: dict[Node, Node] = {}
    for node in walk([root]):
        arguments = [copies[argument] for argument in node.arguments]
        own = (
            node.needs
            if node.operation in ("random", "lasting", "slot", "parameter") or not arguments
            else Needs.NOTHING
        )
        copies[node] = substitute(node, arguments) or call(node.operation, *arguments, value=node.value, needs=own)
    return copies[root]


def replaced(root: Node, change: Callable[[Node], Node | None]) -> Node:
    """A tree with some nodes changed, from the leaves up. The rest stay the same objects, so values can be shared."""
    new: dict[Node, Node] = {}
    for node in walk([root]):
        copy, arguments = node, tuple(new[argument] for argument in node.arguments)
        if arguments != node.arguments:
            own = node.needs if node.operation in ("random", "lasting", "slot") else Needs.NOTHING
            copy = call(node.operation, *arguments, value=node.value, needs=own)
        new[node] = change(copy) or copy
    return new[root]


def fingerprint(root: Node) -> tuple[Any, ...]:
    """A key that is equal for trees with the same shape and numbers."""
    order = {node: index for index, node in enumerate(walk([root]))}
    return tuple((node.operation, node.value, *(order[argument] for argument in node.arguments)) for node in order)


def digest(matrix: np.ndarray | None) -> bytes | None:
    """A key that is equal for matrices with the same numbers."""
    return None if matrix is None else hashlib.sha256(matrix.tobytes()).digest()
