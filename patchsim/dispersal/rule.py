"""What a scenario says about where seeds or other movers go."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Annotated, Any, Self

import numpy as np
from pydantic import field_validator, model_validator

from patchsim.errors import ScenarioError, suggest
from patchsim.files.keys import Keys
from patchsim.formula.amounts import Amount, Range
from patchsim.formula.declared import About, Formula
from patchsim.formula.evaluate import evaluate
from patchsim.formula.tree import Node, digest, fingerprint

FAMILIES = {
    "exponential": "Exponential",
    "gaussian": "Gaussian",
    "exponential-power": "Exponential power",
    "2dt": "2Dt",
    "lognormal": "Lognormal",
    "wald": "WALD",
}

# For each family that has a shape: what it is, and its lowest and highest value.
SHAPES = {
    "exponential-power": ("the power of distance (1 is exponential, 2 is Gaussian)", 0.1, 20.0),
    "2dt": ("p in (1 + r^2 / u)^-(p + 1), which has no mean distance at 0.5 or less", 0.51, 1000.0),
    "lognormal": ("the standard deviation of the natural logarithm of distance", 0.01, 5.0),
    "wald": ("lambda in metres, which is mean^3 / variance", 1e-9, 1e12),
}

_BEARING = Range(-360, 360, "is a compass bearing in degrees (0 is north, 90 is east), so it must be from -360 to 360")
_DISTANCE = Range(1e-6, 1e7, "is in metres, and must be from 0.000001 to 10,000,000")
_SHAPE = Range(1e-9, 1e12, "must be above 0 (from 1e-9 to 1e12)")
_STRENGTH = Range(0, 1, "must be from 0 (all directions alike) to 1 (all straight downwind)")
_SHARE = Range(0, 1, "is a share, so it must be from 0 to 1")  # unlike SHARE, it leaves a sum's formula as it is
_ANGLE = Range(0, 45, "is an angle in degrees, and must be from 0 to 45")
_COMPASS = "0 is north, and 90 is east."


class Kernel(Keys):
    """The keys of `dispersal.NAME.kernel`."""

    family: Annotated[str, About("Family of curves", options=FAMILIES)]
    mean_distance: Annotated[Any, Formula("Mean distance", _DISTANCE, unit="in m", first=10)]
    shape: Annotated[Any, Formula("Shape of the curve", _SHAPE, first=1)] = None
    wind_from: Annotated[Any, Formula("Wind blows from", _BEARING, unit="in degrees", hint=_COMPASS)] = None
    wind_strength: Annotated[Any, Formula("Strength of the wind", _STRENGTH)] = None
    along: Annotated[Any, Formula("Machine drives towards", _BEARING, unit="in degrees", hint=_COMPASS)] = None
    forward: Annotated[Any, Formula("Share that it carries forward", _SHARE, first=1)] = None
    spread: Annotated[Any, Formula("Its sideways scatter", _ANGLE, unit="in degrees")] = None

    @classmethod
    def asked_for(cls, written: Mapping[str, Any]) -> list[str]:
        asked = super().asked_for(written)
        if str(written.get("family")).lower() in SHAPES:
            asked.append("shape")
        if written.keys() & {"wind_from", "wind_strength"}:
            asked += ["wind_from", "wind_strength"]
        return asked

    @field_validator("family")
    @classmethod
    def _known_family(cls, given: str) -> str:
        family = "-".join(given.lower().replace("_", " ").split())
        if family not in FAMILIES:
            raise ValueError(f"there is no kernel family '{given}'. {suggest(family, FAMILIES)}")
        return family

    @model_validator(mode="after")
    def _keys_go_together(self) -> Self:
        if self.mean_distance is None:
            raise ValueError("a kernel needs `mean_distance`, in metres")
        if self.family in SHAPES and self.shape is None:
            raise ValueError(f"the {self.family} family needs `shape`: {SHAPES[self.family][0]}")
        if self.family not in SHAPES and self.shape is not None:
            raise ValueError(f"the {self.family} family has no `shape`. Remove it, or use exponential-power")
        if (self.wind_from is None) != (self.wind_strength is None):
            raise ValueError("a wind needs both `wind_from` (a compass bearing) and `wind_strength` (0 to 1)")
        if self.along is None and (self.forward is not None or self.spread is not None):
            raise ValueError("`forward` and `spread` need `along`, the compass bearing that the machine drives on")
        if self.along is not None and self.wind_from is not None:
            raise ValueError("a kernel has either a wind or `along`. Give each a dispersal of its own")
        return self


@dataclass(frozen=True, eq=False)
class Rule:
    """All that decides the shares between patches. One of the `rate`, the `kernel` and the `matrix` is set."""

    key: str  # for messages
    loses: bool  # whether what lands off the habitat is gone, or stays at home
    rate: Amount | None = None
    kernel: Kernel | None = None
    kernel_values: Mapping[str, Amount] = field(default_factory=dict)
    matrix: np.ndarray | None = None  # by (target, source)
    max_distance: Amount | None = None
    attraction: Amount | None = None

    @property
    def formulas(self) -> list[Node]:
        amounts = (self.rate, self.max_distance, self.attraction, *self.kernel_values.values())
        return [amount.node for amount in amounts if amount]

    @cached_property
    def identity(self) -> Hashable:
        """Equal for rules that give the same shares from the same inputs."""
        given = self.loses, repr(self.kernel), self.max_distance is None, self.attraction is None, digest(self.matrix)
        return *given, *map(fingerprint, self.formulas)

    def reach(self, inputs: dict[Any, Any]) -> np.ndarray:
        """This year's `max_distance` in metres: one for all patches, or one for each."""
        return np.asarray(evaluate(self.max_distance.node, inputs) if self.max_distance else np.inf)

    def kernel_numbers(self, inputs: dict[Any, Any]) -> dict[str, float]:
        """This year's value of each of the kernel's keys, checked against its family's range."""
        assert self.kernel
        values, family = {}, self.kernel.family
        for name, amount in self.kernel_values.items():
            values[name] = value = float(np.ravel(evaluate(amount.node, inputs))[0])
            allowed = amount.allowed
            if name == "shape":
                meaning, low, high = SHAPES[family]
                rule = f"is, in the {family} family, {meaning}. It must be from {low:g} to {high:g}"
                allowed = Range(low, high, rule)
            if not allowed.holds(value):
                raise ScenarioError(f"{amount.label}: this {allowed.rule}, but it is {value:.6g}.", key=amount.key)
        return values
