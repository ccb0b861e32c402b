"""What needs births apart from fates: lifetime reproduction, generation times and life expectancy.

Fates follow one individual until it dies, so they alone give its life span. R0 is the offspring that it has in that
time. Over a rotation these depend on the year of birth, so R0 is found as the divisor of all births that would stop
growth, which is the usual R0 for a single matrix.
"""

import math
from collections.abc import Sequence

import numpy as np
from scipy.optimize import brentq

from patchsim.analysis.spectrum import TIE, classes, growth_rates, product, reached, spectrum, through_cycle
from patchsim.analysis.tables import Part, names_at

_NO_GENERATIONS = "generation times are undefined"
_LOG_LIMIT = 256


def lifetime(fates: np.ndarray, births: np.ndarray, stages: Sequence[str], *, births_given: bool) -> Part:
    """`fates` and `births` are by (year, season, target, source).

    Without `births_given` the fates may hold reproduction too, and say nothing of lifetimes. Births of 0 are given.
    """
    part = Part()
    years, size = len(fates), len(stages)
    expectancy, variance = np.full((2, years, size), np.nan)
    rate = by_rate = parent_age = cohort = math.nan
    if not births_given:
        part.note("R0, generation times and life expectancy are undefined: no births are given apart from the fates.")
    else:
        gaining = (fates.sum(axis=-2) > 1 + TIE).any(axis=(0, 1))
        if gaining.any():
            part.note(
                f"The fates of {names_at(stages, gaining)} sum to more than 1 in some season. R0, generation times and "
                "life expectancy count that gain as survival; if it is reproduction, move it to births."
            )
        expectancy, variance = _life_span(np.array([product(year) for year in fates]), stages, part)
        fates, births = fates.reshape(-1, size, size), births.reshape(-1, size, size)
        parents = _between_birth_and_parenthood(fates, births)
        rate = _net_reproductive_rate(parents, births, part)
        if rate > 0:
            log_growth = math.log(growth_rates(fates + births))
            parent_age, cohort = (
                years * _cycles_per_birth(fates, births),
                years * _cycles_per_birth(parents, births / rate),
            )
            # At a growth rate of 1 the ratio is 0 / 0, and its limit is the parents' age.
            by_rate = years * math.log(rate) / log_growth if abs(log_growth) > 1e-8 else parent_age
            if math.isnan(parent_age):
                by_rate = math.nan
            if math.isnan(parent_age + cohort):
                part.note(f"Some {_NO_GENERATIONS}: no single line of descent sets the growth rate.")
    part.add("net_reproductive_rate", (), rate, "Net reproductive rate, R0")
    part.add("generation_time", (), by_rate, "Time to grow by a factor of R0", "years")
    part.add("mean_parent_age", (), parent_age, "Mean age of parents in the stable population", "years")
    part.add("cohort_generation_time", (), cohort, "Mean age at which a cohort has its offspring", "years")
    part.add("life_expectancy", ("year", "stage"), expectancy, "Life expectancy", "years")
    part.add("life_span_variance", ("year", "stage"), variance, "Variance of the remaining life span", "years^2")
    return part


def _life_span(yearly: np.ndarray, stages: Sequence[str], part: Part) -> tuple[np.ndarray, np.ndarray]:
    """The mean and variance of the number of years that an individual starts alive, this one included."""
    cycle = product(yearly)
    immortal = np.zeros(len(stages), dtype=bool)
    for mask, moduli in classes(cycle):
        immortal |= mask & (moduli.max() >= 1 - TIE)
    if immortal.any():
        part.note(
            f"Life expectancy is undefined for {names_at(stages, immortal)} and any stage that leads there: "
            "by the fates given, these never die out."
        )
    endless = np.zeros(yearly.shape[:2], dtype=bool)
    after = reached(cycle.T, immortal)
    for year in reversed(range(len(yearly))):
        after = endless[year] = (yearly[year][after] > 0).any(axis=0)
    mortal = yearly * ~endless[:, None, :]

    def accumulate(reward: np.ndarray) -> np.ndarray:
        """Solve total[year] = reward[year] + total[year + 1] @ mortal[year] around the cycle."""
        total, later = np.zeros_like(reward), np.zeros(len(stages))
        for year in reversed(range(len(mortal))):
            later = reward[year] + later @ mortal[year]
        later = np.linalg.solve(np.eye(len(stages)) - product(mortal).T, later)
        for year in reversed(range(len(mortal))):
            later = total[year] = reward[year] + later @ mortal[year]
        return total

    mean = accumulate(np.ones(endless.shape))
    variance = accumulate(2 * mean - 1) - mean**2
    impossible = (variance < -1e-9 * mean**2) & ~endless
    if impossible.any():
        part.note("The variance of the life span is undefined where fates above 1 would make it negative.")
    return np.where(endless, np.nan, mean), np.where(endless | impossible, np.nan, np.maximum(variance, 0))


def _between_birth_and_parenthood(fates: np.ndarray, births: np.ndarray) -> np.ndarray:
    """The fates without those of stages that no newborn reaches or that never breed. These have no part in R0."""
    count = len(fates)
    born, breeds = np.roll(births.any(axis=2), 1, axis=0), np.array(births.any(axis=1))
    known = -1
    while known != born.sum() + breeds.sum():  # until a pass finds no more
        known = born.sum() + breeds.sum()
        for step in range(count):
            born[(step + 1) % count] |= fates[step][:, born[step]].any(axis=1)
            breeds[-step - 1] |= fates[-step - 1][breeds[-step]].any(axis=0)
    return fates * (born & breeds)[:, None, :]


def _net_reproductive_rate(fates: np.ndarray, births: np.ndarray, part: Part) -> float:
    """The number by which all births must be divided for a growth rate of 1."""
    if growth_rates(fates) >= 1 - TIE:
        part.note(f"R0 and {_NO_GENERATIONS}: by the fates given, individuals that can breed never die out.")
        return math.nan

    def excess(log_rate: float) -> float:
        return min(float(growth_rates(fates + births * math.exp(-log_rate))), 1e100) - 1

    reach = 1
    while excess(-reach) < 0 or excess(reach) > 0:
        reach *= 2
        if reach > _LOG_LIMIT:
            if excess(0) > 0:
                part.note(f"R0 and {_NO_GENERATIONS}: R0 is above 1e111.")
                return math.nan
            part.note(f"R0 is 0 and {_NO_GENERATIONS}: every line of descent ends when rare.")
            return 0.0
    return math.exp(brentq(excess, -reach, reach, xtol=1e-15, maxiter=1000))


def _cycles_per_birth(fates: np.ndarray, births: np.ndarray) -> float:
    """The reciprocal of the summed elasticities of births."""
    found = spectrum(product(fates + births))
    total = float((through_cycle(fates + births, found)[2] * births).sum())
    return found.growth / total if total > 0 else math.nan
