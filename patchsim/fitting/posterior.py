"""Choosing the method, so that the user has nothing to tune. The choice rests on counts of work, never on timings."""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np

from patchsim.errors import ScenarioError
from patchsim.fitting.approximate import approximate
from patchsim.fitting.filtering import Filter
from patchsim.fitting.tempering import Cloud, Posterior, temper
from patchsim.fitting.work import Work

_PATCH_YEARS_A_LIKELIHOOD = 150_000  # the most that the exact sampler may spend on one draw
_PATCH_YEARS_A_STATE = 60_000
_MOST_VARIANCE = 2.0  # of an estimated log likelihood; beyond it, lucky draws get stuck


@dataclass(frozen=True)
class Method:
    """How the posterior was drawn, and the filter that finds the field's state."""

    name: str
    is_exact: bool
    filter: Filter


def draw_posterior(work: Work, count: int) -> tuple[Posterior, Method]:
    """Exactly if nothing is random, or if a pilot run shows that a particle filter can be afforded."""
    problem, size = work.problem, len(work.problem.names)
    if not problem.is_random:
        exact = _exactly(work, Filter(1), Cloud.standard(size), count, most_moves=40)
        if exact is None:
            raise ScenarioError(
                "no draw from [uncertainty] can give all of the surveys together, though each row is possible alone. "
                "Check that the model can reach the places and years in which something was found."
            )
        return exact, Method("tempered sequential Monte Carlo on the exact likelihood", True, Filter(1))
    rough = approximate(work, count) if size else Posterior(np.empty((count, 0)), np.full(count, math.nan))
    if (found := _affordable_filter(work, rough.normals)) and (
        exact := _exactly(work, found, Cloud.around(rough.normals, 1.1), count, most_moves=8)
    ):
        each = " in each patch" if found.extent == "apart" else ""
        name = f"tempered sequential Monte Carlo, with a filter of {found.particles:,} particles{each}"
        return exact, Method(name, True, found)
    particles = _in_vectors(np.clip(_PATCH_YEARS_A_STATE / problem.patch_years, 64, 1024))
    name = "approximate Bayesian computation on regression summaries" if size else "a filter of each patch in turn"
    return rough, Method(name, False, Filter(particles, "apart" if problem.patches_are_apart else "local"))


def _exactly(work: Work, likelihood: Filter, start: Cloud, count: int, most_moves: int) -> Posterior | None:
    def log_likelihood(normals: np.ndarray) -> np.ndarray:
        values = work.problem.values(normals)
        return work.over(likelihood.log_likelihood, values, likelihood.particles, "Sampling")["log_likelihood"]

    population = max(count, 2000, 300 * start.centre.size if likelihood.particles == 1 else 0)
    found = temper(log_likelihood, start, population if start.centre.size else max(count, 200), most_moves, work.random)
    return found and Posterior(found.normals[:count], found.log_likelihood[:count], found.log_evidence, found.doubt)


def _affordable_filter(work: Work, normals: np.ndarray) -> Filter | None:
    """One with enough particles for the variance of its log likelihood to be about 1, near the posterior."""
    problem, repeats = work.problem, 8
    extent: Literal["apart", "whole"] = "apart" if problem.patches_are_apart else "whole"
    most = _PATCH_YEARS_A_LIKELIHOOD * (1 if problem.names else 10) / problem.patch_years
    values, particles = np.repeat(problem.values(np.resize(normals, (12, normals.shape[1]))), repeats, axis=0), 32
    while particles <= most:
        trial = Filter(particles, extent)
        estimates = work.over(trial.log_likelihood, values, particles, "Choosing the method")["log_likelihood"]
        with np.errstate(invalid="ignore"):
            variance = np.median(np.nan_to_num(estimates.reshape(-1, repeats).var(axis=1, ddof=1), nan=1e6))
        if variance <= 1 or (particles * 1.5 > most and variance <= _MOST_VARIANCE):
            return trial
        if particles * 1.5 > most:
            break
        particles = _in_vectors(min(particles * np.clip(1.1 * variance, 1.5, 8), most))
    return None


def _in_vectors(particles: float) -> int:
    return int(particles) // 8 * 8
