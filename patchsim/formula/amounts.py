"""Amounts: formulas whose values must stay in a range."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from patchsim.formula.tree import Node

# Shares such as 0.33 + 0.56 + 0.11 may pass 1 by rounding alone.
ROUNDING = 1e-12
USE_BETA = 'A varying share stays from 0 to 1 with distribution = "beta" in environment.variation.'
LASTING_REMEDY = (
    'In environment.lasting, lower the spread, or use distribution = "beta" for a share and "lognormal" for what '
    "cannot be negative."
)


@dataclass(frozen=True)
class Range:
    """The values from `low` to `high`. `rule` completes "this ..." in the message about any other."""

    low: float
    high: float
    rule: str

    def holds(self, values: Any) -> np.ndarray:
        return np.asarray((values >= self.low) & (values <= self.high))


LARGEST = float(np.finfo(float).max)
FINITE = Range(-LARGEST, LARGEST, "must be a finite number")
RATE = Range(0, LARGEST, "must be a finite number, 0 or more")
SHARE = Range(0, 1, "is a share, so it must be from 0 to 1")
SPREAD = Range(0, 1e100, "must be a finite number, 0 or more")
SURVIVAL = Range(0, 1 + ROUNDING, "must be at most 1, as each individual has one fate (put offspring in births)")
NUMBER = Range(0, 1e15, "is a number of individuals, so it must be from 0 to 1e15")
LIMIT = Range(0, math.inf, "must be 0 or more")


@dataclass(frozen=True, eq=False)
class Amount:
    """A formula, the range that its value must stay in, and its key and text as messages give them."""

    node: Node
    allowed: Range
    label: str
    key: str = ""  # the dotted key that an error is about
