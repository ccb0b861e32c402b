"""A season that is the user's own Python function."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

from patchsim.errors import ScenarioError, at
from patchsim.formula.amounts import Range
from patchsim.formula.tree import Node
from patchsim.processes.base import Context, Process
from patchsim.processes.effects import Moment, Unanalysable
from patchsim.processes.sampling import Sampling
from patchsim.processes.step import Step
from patchsim.processes.world import World

_SIGNATURE = "Write it as `def season(density, first_parameter, second_parameter, ...)`, changing `density` in place."
_RETURNED = Range(0, 1e150, "must be a number from 0 to 1e150")


@dataclass(frozen=True, eq=False)
class Function(Process):
    """numba compiles it into the step. It gets one patch's densities, and changes them in place."""

    function: Callable[..., None]
    arguments: tuple[Node, ...]  # those after the first, looked up by their names as a formula's would be
    stage_count: int

    @classmethod
    def resolve(cls, key: str, keys: Any, context: Context) -> list[Process]:
        place, function = f"{key}.function", getattr(keys, "py_func", keys)  # it may be decorated by numba already
        if isinstance(function, str):
            raise ScenarioError(
                f'{place} = "{function}": a file cannot hold or name code. In Python, pass the function itself: '
                f'patchsim.load(source, functions={{"{key.partition(".")[2]}": my_function}}).'
            )
        if not inspect.isfunction(function):
            raise ScenarioError(f"{place}: this must be a plain Python function. {_SIGNATURE}")
        arguments = list(inspect.signature(function).parameters.values())
        if not arguments or any(each.kind > each.POSITIONAL_OR_KEYWORD for each in arguments):
            raise ScenarioError(f"{place}: it needs a first argument, and no * or ** arguments. {_SIGNATURE}")
        nodes = tuple(context.scope.node(each.name, f"{place}, argument") for each in arguments[1:])
        return [cls(key, function, nodes, len(context.world.stages))]

    def present_after(self, present: set[int]) -> set[int]:
        return set(range(self.stage_count))

    def write(self, step: Step) -> None:
        with at(f"{self.key}.function"):
            step.call(f"{self.key}.function", _compile(self.function, len(self.arguments)), self.arguments)
        for density, name in zip(step.density, step.stages, strict=True):
            step.require(density, _RETURNED, f"The density of {name} after the function of the season {self.name}")

    def write_individuals(self, step: Step, sampling: Sampling) -> None:
        self.write(step)
        draws = step.stream(f"season {self.name}")
        step.update_counts(
            {stage: sampling.whole(step, draws, f"{each} * {step.area}") for stage, each in enumerate(step.density)}
        )

    def effect(self, moment: Moment) -> None:
        raise Unanalysable(f"{self.key} is a Python function, which has no matrix to analyse. Simulate it instead.")

    def describe(self, world: World) -> str:
        return f"season {self.name}"


@lru_cache(maxsize=32)
def _compile(function: Callable[..., None], arguments: int) -> Any:
    """Compile the function by itself first, so that numba's complaints are about the user's code alone."""
    import numba  # slow to import

    types = (numba.float64[::1], *[numba.float64] * arguments)
    try:
        # An index past the last stage must be an error, not a wrong number.
        compiled = numba.njit([types], error_model="numpy", boundscheck=True, forceinline=True)(function)
    except Exception as error:  # numba raises many kinds, and not all share a base class
        raise ScenarioError(
            f"numba cannot compile {function.__name__}. It can use numbers, loops, `math`, much of NumPy, and other "
            f"functions that are decorated with numba.njit. numba says:\n{str(error).strip()[:1500]}"
        ) from None
    if compiled.nopython_signatures[0].return_type != numba.none:
        raise ScenarioError(f"{function.__name__} returns a value, which would be ignored. {_SIGNATURE}")
    return compiled
