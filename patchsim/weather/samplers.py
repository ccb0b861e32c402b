"""Binomial and Poisson draws from a replicate's own stream. Counts are floats, which are exact up to 9e15.

Large means use Hörmann's transformed rejection (BTRS and PTRS, 1993), and small ones inversion. Invalid arguments give
0: the step that passed them reports the fault.
"""

import math

import numpy as np

from patchsim.compiled.cache import compiled
from patchsim.weather.streams import next_uniform


@compiled()
def _log_factorial_ratio(top: float, bottom: float) -> float:
    if min(top, bottom) < 1e5:
        return math.lgamma(top + 1) - math.lgamma(bottom + 1)
    gap = top - bottom  # Stirling's series, arranged so that large terms do not cancel
    return (bottom + 0.5) * math.log1p(gap / bottom) + gap * (math.log(top) - 1) + (1 / top - 1 / bottom) / 12


@compiled("float64(uint64[:, ::1], int64, float64, float64)")
def binomial(states: np.ndarray, stream: int, count: float, chance: float) -> float:
    """How many of `count` individuals something befalls, if each has this chance."""
    if not (0 < count < 1e16 and chance > 0):
        return 0.0
    if chance >= 1:
        return count
    flipped = chance > 0.5
    chance = 1 - chance if flipped else chance
    odds = chance / (1 - chance)
    if count * chance < 10:
        uniform, drawn, mass = next_uniform(states, stream), 0.0, math.exp(count * math.log1p(-chance))
        while uniform >= mass and drawn < count and mass > 1e-30:
            uniform -= mass
            drawn += 1
            mass *= odds * (count - drawn + 1) / drawn
        return count - drawn if flipped else drawn
    spread = math.sqrt(count * chance * (1 - chance))
    b = 1.15 + 2.53 * spread
    a = -0.0873 + 0.0248 * b + 0.01 * chance
    mode = np.floor((count + 1) * chance)
    while True:
        across, height = next_uniform(states, stream) - 0.5, next_uniform(states, stream)
        inside = 0.5 - abs(across)
        drawn = np.floor((2 * a / inside + b) * across + count * chance + 0.5)
        if not 0 <= drawn <= count:
            continue
        if inside >= 0.07 and height <= 0.92 - 4.2 / b:
            break
        log_mass = _log_factorial_ratio(mode, drawn) + _log_factorial_ratio(count - mode, count - drawn)
        hat = (2.83 + 5.1 / b) * spread / (a / (inside * inside) + b)
        if math.log(height * hat) <= log_mass + (drawn - mode) * math.log(odds):
            break
    return count - drawn if flipped else drawn


@compiled("float64(uint64[:, ::1], int64, float64, float64, float64)")
def next_fate(states: np.ndarray, stream: int, count: float, chance: float, rest: float) -> float:
    """One part of a multinomial: among the `count` whom earlier fates have left, which had the chance `rest`."""
    return count if chance > 0 and chance >= rest - 1e-13 else binomial(states, stream, count, chance / rest)


@compiled("float64(uint64[:, ::1], int64, float64)")
def poisson(states: np.ndarray, stream: int, mean: float) -> float:
    """A count with this mean, such as the offspring of all the parents in a patch."""
    if not mean > 0:
        return 0.0
    if mean > 1e16:  # past the limit on counts, which stops the run
        return mean
    if mean < 10:
        uniform, drawn, mass = next_uniform(states, stream), 0.0, math.exp(-mean)
        while uniform >= mass and mass > 1e-30:
            uniform -= mass
            drawn += 1
            mass *= mean / drawn
        return drawn
    b = 0.931 + 2.53 * math.sqrt(mean)
    a = -0.059 + 0.02483 * b
    mode = np.floor(mean)
    while True:
        across, height = next_uniform(states, stream) - 0.5, next_uniform(states, stream)
        inside = 0.5 - abs(across)
        drawn = np.floor((2 * a / inside + b) * across + mean + 0.43)
        if inside >= 0.07 and height <= 0.9277 - 3.6224 / (b - 2):
            return drawn
        if not 0 <= drawn < math.inf or (inside < 0.013 and height > inside):
            continue
        at_mode = (
            -0.5 * math.log(2 * math.pi * mean) if mean > 1e8 else mode * math.log(mean) - mean - math.lgamma(mode + 1)
        )
        log_mass = at_mode + (drawn - mode) * math.log(mean) + _log_factorial_ratio(mode, drawn)
        if math.log(height * (1.1239 + 1.1328 / (b - 3.4)) / (a / (inside * inside) + b)) <= log_mass:
            return drawn


@compiled("float64(uint64[:, ::1], int64, float64)")
def whole(states: np.ndarray, stream: int, number: float) -> float:
    """Round up with a chance equal to the fraction, which keeps the mean. Round-off is not taken for a fraction."""
    if abs(number - np.rint(number)) <= 1e-12 * number:
        return np.rint(number)
    return np.floor(number + next_uniform(states, stream))
