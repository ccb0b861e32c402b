"""Formulas that draw chances, remember or look around, rewritten as formulas of one patch and one instant.

A rate is averaged over the outcomes of the chances that it reads. `last(NAME)` becomes the measure's own formula. What
an analysis cannot know, such as last year's type or how dense the neighbours are, is tried in several ways, and the
operation "agree" makes the value undefined unless they all give the same. So a survey that finds nothing when the
weed is rare does no harm, however it is written, and one that matters is never guessed at.
"""

from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import partial, reduce
from math import nan
from typing import Any

import numpy as np

from patchsim.formula.scope import PHASE
from patchsim.formula.tree import Needs, Node, call, number, replaced, walk
from patchsim.processes.base import Process
from patchsim.processes.effects import Effect, Moment, Unanalysable, formulas_read
from patchsim.processes.looking import Surroundings
from patchsim.processes.measure import Measure
from patchsim.processes.slots import Slot
from patchsim.scenario.model import Model
from patchsim.weather.climate import with_normals
from patchsim.weather.distributions import Uniform, Weather, drawn

_MOST_CHANCES = 8
_EARLIER = ", a year earlier"
_YEAR = Node("input", value="year", needs=Needs.YEAR)


def types_of_year(model: Model) -> tuple[list[Callable[..., Any]], np.ndarray, np.ndarray]:
    """For the types that occur: what random nodes give at mean weather, their shares, and which follows which."""
    types = model.climate.year_types
    if not types:
        return [with_normals({})], np.ones(1), np.ones((1, 1))
    kept = np.flatnonzero(types.shares)
    following = np.array(types.following)[np.ix_(kept, kept)]
    return [with_normals({}, index) for index in kept], np.array(types.shares)[kept], following


def lasting_notes(*models: Model) -> list[str]:
    """What every analysis says of lasting values. Formulas give their means wherever no normals have been drawn."""
    if not any(model.lasting for model in models):
        return []
    return [
        "Lasting values are taken at their means in every patch. Patches that are better than that may grow where "
        "these results show a decline. Simulate to include them."
    ]


def looks_around(node: Node) -> bool:
    return node.operation == "slot" and isinstance(node.value.filled_by, Surroundings)


def remembers(node: Node) -> bool:
    return node.operation == "slot" and node.value.output is not None


class Expected:
    """The formulas of some `events`, as an analysis that applies just those should read them.

    `moment` is any at which they can be tried. With `draws`, the analysis draws weather and chances for itself.
    """

    def __init__(self, model: Model, events: Sequence[Process], moment: Moment, *, draws: bool = False):
        self._model, self._rare, self._draws = model, moment.rare, draws
        self._measures = {event.slot: event for event in model.events if isinstance(event, Measure)}
        self._formulas: dict[tuple[Process, Node, bool], Node] = {}
        # Two effects that read one draw are not independent, so the product of their means is not the mean.
        readers: Counter[str] = Counter()
        if any(_chances(each.node for each in model.amounts)):
            for event in events:
                trees = [self._recalled(node, event) for node in formulas_read([event], moment)]
                readers.update(stream.partition(_EARLIER)[0] for stream in _chances(trees))
        self._shared = {stream for stream, count in readers.items() if count > 1}

    def formula(self, event: Process, node: Node, linear: bool) -> Node:
        """What stands for a formula of the event. It is averaged only if the event's effect is `linear` in it."""
        if Needs.DENSITY not in node.needs:
            return node
        key = (event, node, linear)
        if key not in self._formulas:
            tree = self._recalled(node, event)
            unknown = self._unknown(node) if self._rare else ()
            if unknown:
                # Other places and times may be far denser, far sparser or empty: all together, or each by itself.
                groups = dict.fromkeys([tuple(unknown), *((each,) for each in unknown)])
                trials = (dict.fromkeys(group, factor) for group in groups for factor in (1e-3, 1e3, 0))
                tree = _agreed(self._recalled(node, event, trial) for trial in trials)
            for stream in _chances([tree]):
                if not linear or stream.partition(_EARLIER)[0] in self._shared:
                    tree = _agreed(_outcomes(tree, stream))
            if not self._draws:
                while chances := _chances([tree]):
                    stream, chance = chances.popitem()  # the outermost, whose probability may read the others
                    tree = call("mixed", chance.arguments[1], *_outcomes(tree, stream))
            self._formulas[key] = tree
        return self._formulas[key]

    def effect(self, event: Process, moment: Moment) -> Effect | None:
        return event.effect(replace(moment, view=partial(self.formula, event)))

    def read(self, events: Iterable[Process], moment: Moment) -> list[Node]:
        """The rewritten formulas on which these events' effects depend."""
        return [
            node for each in events for node in formulas_read([each], replace(moment, view=partial(self.formula, each)))
        ]

    def _unknown(self, root: Node) -> list[Slot]:
        """The slots through which a formula sees other places and times, also by way of its measures."""
        found: dict[Slot, None] = {}
        pending = [root]
        while pending:
            for node in walk([pending.pop()]):
                if (looks_around(node) or remembers(node)) and node.value not in found:
                    found[node.value] = None
                    pending += [self._measures[node.value].value.node] if remembers(node) else []
        return list(found)

    def _recalled(
        self, root: Node, reader: Process, factors: Mapping[Slot, float] | None = None, within: tuple[Any, ...] = ()
    ) -> Node:
        """Put the measures' formulas in. Densities seen through a slot are its factor times the present ones.

        `within` are the slots of the measures whose own formulas are being read.
        """

        def change(node: Node) -> Node | None:
            factor = factors.get(node.value, 1) if factors and node.operation == "slot" else 1
            if looks_around(node):
                seen = _scaled(node.arguments[0], factor)
                seen = _some_by_chance(seen) if self._rare else _whatever_chance(seen)
                return call("slot", seen, value=node.value, needs=node.needs)
            if not remembers(node):
                return None
            start, measure, order = node.arguments[0], self._measures[node.value], self._model.events.index
            if node.value in within:
                return call("slot", start, value=Slot(node.value.name))  # marks a measure that reads itself
            value = _scaled(self._recalled(measure.value.node, measure, factors, (*within, node.value)), factor)
            if any(each.operation == "slot" and each.value == Slot(node.value.name) for each in walk([value])):
                return _agreed([start, _whatever_chance(self._earlier(value, any_year=True))])  # it may never change
            if order(measure) < order(reader):
                return value
            return call("if", call(">", _YEAR, 1), self._earlier(value), start)

        return replaced(root, change)

    def _earlier(self, root: Node, *, any_year: bool = False) -> Node:
        """A formula as it stood in the year before, or in any year."""

        def change(node: Node) -> Node | None:
            if node.operation == "input" and Needs.YEAR in node.needs:
                return call("-", node, 1) if node.value == "year" and not any_year else number(nan)
            if isinstance(node.value, Uniform):
                return drawn(Uniform(node.value.stream + _EARLIER))
            return number(nan) if self._draws and isinstance(node.value, Weather) else None

        root, types = replaced(root, change), self._model.climate.year_types
        root = _agreed(_given(root, PHASE, index) for index in range(len(self._model.phases)))
        return _agreed(_given(root, types, index) for index in range(len(types.names))) if types else root


def _given(root: Node, what: Any, value: float) -> Node:
    """A formula in which an input or a random node has this value."""
    return replaced(root, lambda n: number(value) if n.operation in ("input", "random") and n.value == what else None)


def _agreed(trees: Iterable[Node]) -> Node:
    return reduce(partial(call, "agree"), dict.fromkeys(trees))


def _chances(roots: Iterable[Node]) -> dict[str, Node]:
    """The calls of chance(), by their streams, with the innermost first."""
    return {node.arguments[0].value.stream: node for node in walk(roots) if node.operation == "chance"}


def _outcomes(root: Node, stream: str) -> list[Node]:
    """A formula if one of its chances comes up, and if it does not."""
    if len(_chances([root])) > _MOST_CHANCES:
        raise Unanalysable(
            f"{stream.partition(', ')[0]} is part of a formula with more than {_MOST_CHANCES} chances, which are too "
            "many to average over. Simulate it instead."
        )

    def change(outcome: int, node: Node) -> Node | None:
        return number(outcome) if node.operation == "chance" and node.arguments[0].value.stream == stream else None

    return [replaced(root, partial(change, outcome)) for outcome in (1, 0)]


def _whatever_chance(root: Node) -> Node:
    for stream in _chances([root]):
        root = _agreed(_outcomes(root, stream))
    return root


def _some_by_chance(root: Node) -> Node:
    """What surroundings hold when the weed is rare. A chance may thin it out, which the trials allow for."""
    halved = root
    for stream in _chances([root]):
        halved = call("/", call("+", *_outcomes(halved, stream)), 2)
    # It is undefined if the chances would matter even with no weed at all.
    return root if halved is root else call("+", halved, call("*", 0, _whatever_chance(_scaled(root, 0))))


def _scaled(root: Node, factor: float) -> Node:
    """A formula with each density multiplied by the factor."""

    def change(node: Node) -> Node | None:
        if node.operation != "stage" or factor == 1:
            return None
        return call("*", node, factor) if factor else number(0)

    return replaced(root, change)
