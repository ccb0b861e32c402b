"""The functions by which formulas look beyond one patch and one instant: at neighbours, at chance, and at the past.

A mean or a maximum over other patches cannot be worked out inside the loop over cells. So the formula reads a slot,
and `Surroundings` fills that slot just before each process that uses it.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from patchsim.caching import Cache
from patchsim.errors import ScenarioError, at, suggest
from patchsim.formula.amounts import SHARE, Range
from patchsim.formula.evaluate import evaluate
from patchsim.formula.scope import Scope
from patchsim.formula.tree import Needs, Node, call
from patchsim.landscape.landscape import Landscape
from patchsim.processes.base import Exchange, Process, Rows
from patchsim.processes.slots import Lifetime, Slot, reading
from patchsim.processes.step import Step
from patchsim.processes.world import World
from patchsim.weather.distributions import Uniform, drawn

MOST_RADIUS = 1e6
_RADIUS = Range(0, MOST_RADIUS, "is a radius in metres, so it must be from 0 to 1,000,000")
_SEEN = Slot("seen", lifetime=Lifetime.STEP)  # the formula's value in each cell, before it is summed up


@dataclass(frozen=True, eq=False)
class Surroundings(Process):
    """Works a formula out in every patch, and gives each patch the `function` of it that was asked for."""

    function: str
    value: Node
    radius: float | None  # in metres

    @property
    def slot(self) -> Slot:
        return Slot(self.function, lifetime=Lifetime.STEP, filled_by=self)

    def write(self, step: Step) -> None:
        step.store(_SEEN, step.value(self.value))

    def summariser(self, landscape: Landscape, cache: Cache) -> Callable[[np.ndarray, np.ndarray], None]:
        """The function that fills an array from the values, both by (patch, lane)."""
        from patchsim.landscape.surroundings import summariser  # numba is slow to import

        with at(self.key):
            key = landscape, self.function, self.radius
            return cache.get(key, partial(summariser, *key))

    def prepare(self, world: World, cache: Cache) -> Exchange:
        return _Summary(self.slot, self.summariser(world.landscape, cache))

    def describe(self, world: World) -> str:
        what = {"zone_mean": "the mean of each zone", "landscape_mean": "the mean of the landscape"}.get(self.function)
        return what or f"the {'mean' if self.function == 'mean_within' else 'largest value'} within {self.radius:g} m"


@dataclass(frozen=True)
class _Summary(Exchange):
    slot: Slot
    summarise: Callable[[np.ndarray, np.ndarray], None]

    def bind(self, rows: Rows, year: int) -> Callable[[], None]:
        return partial(self.summarise, *(rows.row(slot).reshape(-1, rows.lanes) for slot in (_SEEN, self.slot)))


def declare_functions(scope: Scope) -> None:
    """Give the functions of `formula.parse.LOOKING` their meanings."""

    def surroundings(function: str, arguments: list[Node], place: str) -> Node:
        radius = None
        if len(arguments) > 1:
            if arguments[1].needs:
                raise ScenarioError(f"the radius of {function}() must be one number, or a parameter that is one.")
            radius = float(evaluate(scope.checked(arguments[1], _RADIUS, f"{place}: its second value").node, {}))
            if not _RADIUS.holds(radius):
                raise ScenarioError(f"the second value of {function}() {_RADIUS.rule}, but it is {radius:g}.")
        # With only one patch to look at, as in a life cycle's matrix, its surroundings are taken to be like it.
        return reading(Surroundings(place, function, arguments[0], radius).slot, arguments[0], Needs.DENSITY)

    def chance(arguments: list[Node], place: str) -> Node:
        label = f"{place.rpartition(', ')[0]}: the value in chance()"
        return call(
            "chance", drawn(Uniform(place)), scope.checked(arguments[0], SHARE, label).node, needs=Needs.DENSITY
        )

    def last(arguments: list[Node], place: str) -> Node:
        name = arguments[0].value
        if name not in scope.memories:
            raise ScenarioError(
                f"last() takes the name of a measure, and '{name}' is none. {suggest(name, scope.memories)} To "
                f'remember a value, record it first, as in measure.seen.value = "{name}".'
            )
        return scope.memories[name]()

    scope.functions |= {
        name: partial(surroundings, name) for name in ("zone_mean", "landscape_mean", "mean_within", "max_within")
    }
    scope.functions |= {"chance": chance, "last": last}
