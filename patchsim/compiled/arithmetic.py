"""Scalar functions that compiled loops call. They have no branches or library calls, so the loops vectorise."""

import math
from functools import partial

import numpy as np

from patchsim.compiled.cache import compiled, inlined
from patchsim.compiled.vectors import use_widest_registers

_ROUNDER = 1.5 * 2.0**52  # adding this rounds to a whole number, and leaves that number in the low bits
_LOG2_E = 1 / math.log(2)
_LN2_HIGH = math.floor(math.log(2) * 2**32) / 2**32  # short enough that whole multiples of it are exact
_LN2_LOW = 1.9082149292705877e-10  # ln 2 - _LN2_HIGH
# A Chebyshev fit to (exp(r) - 1 - r) / r**2 for |r| <= ln(2) / 2, highest power first. It errs by under 2e-17 in exp.
_FIT = (
    2.510038549551032e-08, 2.7620088445409746e-07, 2.7557268459997064e-06, 2.4801521295954376e-05,
    0.00019841269863053618, 0.0013888888917213717, 0.008333333333330062, 0.04166666666662413,
    0.16666666666666669, 0.5000000000000001,
)  # fmt: skip
_FIT_IN_TWOS = tuple(each * math.log(2) ** (11 - index) for index, each in enumerate((*_FIT, 1, 1)))  # for 2**r

_fused = partial(inlined, fastmath={"contract"})


@inlined
def _power_of_two(rounded: float) -> float:
    return np.int64((np.float64(rounded).view(np.int64) + 1023) << 52).view(np.float64)


@_fused
def _exp_near_zero(r: float) -> float:
    c, square = _FIT, r * r
    even = (((c[1] * square + c[3]) * square + c[5]) * square + c[7]) * square + c[9]
    odd = (((c[0] * square + c[2]) * square + c[4]) * square + c[6]) * square + c[8]
    return ((odd * r + even) * square + r) + 1.0


@_fused
def exp(x: float) -> float:
    """e to the x, within 2 units in the last place. It overflows, underflows and passes NaN on as `math.exp` does."""
    x = 710.0 if x > 710.0 else x
    x = -746.0 if x < -746.0 else x
    twos = (x * _LOG2_E + _ROUNDER) - _ROUNDER
    series = _exp_near_zero((x - twos * _LN2_HIGH) - twos * _LN2_LOW)
    # In two halves, since 2**twos itself may be out of range when the result is not.
    half = twos * 0.5 + _ROUNDER
    return series * _power_of_two(half) * _power_of_two((twos - (half - _ROUNDER)) + _ROUNDER)


@_fused
def _lognormal(sigma: float, normal: float) -> float:
    """A multiplier with mean 1, in as few multiplications as will do.

    The exponent cannot pass 700 in size for any CV below 1e100, so this needs none of the guards of `exp`.
    """
    twos = (sigma * _LOG2_E) * normal - 0.5 * _LOG2_E * sigma * sigma
    rounded = twos + _ROUNDER
    fraction, series = twos - (rounded - _ROUNDER), _FIT_IN_TWOS[0]
    for coefficient in _FIT_IN_TWOS[1:]:
        series = series * fraction + coefficient
    return np.int64(np.float64(series).view(np.int64) + (np.float64(rounded).view(np.int64) << 52)).view(np.float64)


@inlined
def choose(condition: float, then: float, otherwise: float) -> float:
    chosen = then if condition != 0.0 else otherwise
    return chosen if condition == condition else condition


@inlined
def truth(holds: bool, left: float, right: float) -> float:
    value = 1.0 if holds else 0.0
    return math.nan if (left != left) | (right != right) else value


@inlined
def snap(value: float, high: float) -> float:
    inside = min(max(value, 0.0), high)
    return inside if abs(value - inside) <= 1e-14 else value


@inlined
def smaller(left: float, right: float) -> float:
    return left if (left < right) | (left != left) else right


@inlined
def larger(left: float, right: float) -> float:
    return left if (left > right) | (left != left) else right


@compiled()
def fill_lognormals(start: int, stop: int, lanes: int, normal: np.ndarray, sigma: np.ndarray, out: np.ndarray) -> None:
    """Lognormal multipliers with mean 1. `sigma` has one value, or one for each patch, or one for each cell."""
    use_widest_registers()
    if sigma.size == 1:
        common = sigma[0]
        for i in range(np.uint64(start), np.uint64(stop)):
            out[i] = _lognormal(common, normal[i])
    elif sigma.size == out.size:
        for i in range(np.uint64(start), np.uint64(stop)):
            out[i] = _lognormal(sigma[i], normal[i])
    else:
        for i in range(np.uint64(start), np.uint64(stop)):
            out[i] = _lognormal(sigma[i // np.uint64(lanes)], normal[i])
