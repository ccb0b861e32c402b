"""Choosing the method, so that the user has nothing to tune. The choice rests on counts of work, never on timings."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from patchsim.compiled.vectors import VECTOR
from patchsim.errors import ScenarioError
from patchsim.fitting.approximate import approximate
from patchsim.fitting.borrowing import MOST_PATCHES
from patchsim.fitting.chains import CHAINS, Learnt, learn, suits_chains
from patchsim.fitting.clouds import Cloud, Posterior
from patchsim.fitting.filtering import Filter
from patchsim.fitting.following import ByChains, ByFilter
from patchsim.fitting.problem import Problem
from patchsim.fitting.smoothing import smoothed
from patchsim.fitting.tempering import temper
from patchsim.fitting.work import Work

# The most that may be spent on one draw's likelihood, and on its state.
_PATCH_YEARS_IF_EXACT, _PATCH_YEARS_IF_SMOOTHED, _PATCH_YEARS_A_STATE = 150_000, 400_000, 60_000
# The most variance of an estimated log likelihood. Beyond the first, lucky draws get stuck. Beyond the others, its bias
# matters; that grows more gently where the errors of many patches are summed.
_VARIANCE_IF_EXACT, _VARIANCE_IF_SMOOTHED = 2.0, {"whole": 8.0, "apart": 60.0}
_APPROXIMATE = "approximate Bayesian computation on regression summaries"
_CHAINS = "Markov chains over the parameters and every patch's weather and lasting values"


@dataclass(frozen=True)
class Method:
    """How the posterior was drawn, and how to find the field's state."""

    name: str
    is_exact: bool
    follower: ByFilter | ByChains
    notes: Sequence[str] = ()


def draw_posterior(work: Work, count: int) -> tuple[Posterior, Method]:
    """Take the first method that can be afforded: tempering, the chains, and then the approximate ones."""
    problem, size = work.problem, len(work.problem.names)
    if not problem.is_random:
        exact = _exactly(work, Filter(1), Cloud.standard(size), count, most_moves=40)
        if exact is None:
            raise ScenarioError(
                "no draw from [uncertainty] can give all of the surveys together, though each row is possible alone. "
                "Check that the model can reach the places and years in which something was found."
            )
        return exact, Method("tempered sequential Monte Carlo on the exact likelihood", True, ByFilter(Filter(1)))

    enough = max(count, CHAINS)
    rough = approximate(work, enough) if size else Posterior(np.empty((enough, 0)), np.full(enough, math.nan))
    found, variance = _pilot(work, rough.normals)
    filtered = f"a filter of {found.particles:,} particles"
    if found.extent == "apart":
        filtered += " in each patch"
    if variance <= _VARIANCE_IF_EXACT and found.particles <= _most_particles(work, _PATCH_YEARS_IF_EXACT):
        exact = _exactly(work, found, Cloud.around(rough.normals, 1.1), count, most_moves=8)
        if exact:
            name = f"tempered sequential Monte Carlo, with {filtered}"
            return exact, _with_filter(problem, name, found, is_exact=True)

    learnt = learn(work, rough.normals, count) if suits_chains(problem) else None
    if learnt:
        return _from_chains(problem, learnt, rough)
    if size and variance <= _VARIANCE_IF_SMOOTHED[found.extent]:
        smooth = smoothed(work, found, rough.normals, count)
        if smooth:
            name = f"a smooth surface through the likelihoods from {filtered}"
            return smooth, _with_filter(problem, name, found)
    particles = _in_vectors(np.clip(_PATCH_YEARS_A_STATE / problem.patch_years, 64, 1024))
    local = Filter(particles, "apart" if problem.patches_are_apart else "local")
    if problem.has_common_events:
        local = Filter(24, "local", islands=32)
    name = _APPROXIMATE if size else "a filter of each patch in turn"
    return rough.only(np.arange(count)), _with_filter(problem, name, local)


def _with_filter(problem: Problem, name: str, found: Filter, *, is_exact: bool = False) -> Method:
    """A method whose states come from a filter, with what that filter leaves out."""
    notes = []
    if found.extent == "apart" and problem.chooses_patches:
        notes.append(
            "The scenario chooses an exact share of patches. The fit takes each to be chosen with that chance."
        )
        is_exact = False
    patches = problem.model.landscape.size
    unseen = patches - np.isin(np.arange(patches), problem.observations.patch[~problem.observations.withheld]).sum()
    if found.extent == "local" and patches > MOST_PATCHES and 0 < unseen < patches:
        notes.append(
            f"The {unseen:,} patches that were never surveyed learn little from the counts in the others, so their "
            "map is too flat. To learn the whole map, use larger cells, or a model whose only chance is the weather "
            "and lasting values: no whole individuals, catastrophes, types of year, shares of patches or chance()."
        )
    return Method(name, is_exact, ByFilter(found), notes)


def _from_chains(problem: Problem, learnt: Learnt, rough: Posterior) -> tuple[Posterior, Method]:
    """Chains that have not mixed have not left the rough draws behind, and so share any doubt about them."""
    normals, unknowns, likelihood = (learnt.draws[name] for name in ("normals", "unknowns", "log_likelihood"))
    names = {
        "mixed": _CHAINS,
        "slow": f"{_CHAINS}, which may not have mixed",
        "stuck": f"{_APPROXIMATE}, and then Markov chains for each patch's weather and lasting values",
    }
    name = names["slow" if learnt.outcome == "stuck" and not len(normals) else learnt.outcome]
    notes = []
    # Stuck chains still follow each year's weather closely. It is a lasting map that they can get wrong.
    if learnt.outcome == "slow" or (learnt.outcome == "stuck" and problem.plan.lasting):
        notes.append(
            "The chains may not have mixed, so some estimates or patches may be off, and seem surer than they are. "
            "Thresholds, precise surveys, many cells and many uncertain spreads slow them. Test the fit with `until`."
        )
    distinct = np.unique(unknowns.sum(axis=0, dtype=float)).size
    if 2 * distinct < likelihood.size:
        notes.append(
            f"Only {distinct:,} of the {likelihood.size:,} draws differ, because more chains would take too long. A "
            "forecast's intervals of a mean are then too narrow, but not its spread between replicates."
        )
    is_exact = learnt.outcome == "mixed"
    posterior = Posterior(normals.T, likelihood, doubt="" if is_exact else rough.doubt)
    return posterior, Method(name, is_exact, ByChains(learnt.responses, unknowns), notes)


def _exactly(work: Work, likelihood: Filter, start: Cloud, count: int, most_moves: int) -> Posterior | None:
    def log_likelihood(normals: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return likelihood.estimate(work, work.problem.values(normals), "Sampling")

    population = max(count, 2000, 300 * start.centre.size if likelihood.particles == 1 else 0)
    found = temper(log_likelihood, start, population if start.centre.size else max(count, 200), most_moves, work.random)
    return found and found.only(np.arange(count))


def _pilot(work: Work, normals: np.ndarray) -> tuple[Filter, float]:
    """Add particles until the variance of the log likelihood near the posterior is about 1, or they cost too much."""
    problem, repeats = work.problem, 8
    extent: Literal["apart", "whole"] = "apart" if problem.patches_are_apart else "whole"
    has_chains = suits_chains(problem)  # which make the surface needless
    if has_chains and problem.plan.lasting and problem.model.landscape.size > 1:
        return Filter(0, extent), math.inf  # particles cannot renew a map that never changes
    values = np.repeat(problem.values(np.resize(normals, (12, normals.shape[1]))), repeats, axis=0)
    trial, variance = Filter(0, extent), math.inf
    budgets = [(_PATCH_YEARS_IF_EXACT, 1.0), (_PATCH_YEARS_IF_SMOOTHED, _VARIANCE_IF_EXACT)]
    if has_chains:
        budgets.pop()
    for patch_years, enough in budgets:
        most = _most_particles(work, patch_years)
        while variance > enough and max(trial.particles, 24) < most:
            wanted = max(trial.particles * np.clip(1.1 * variance, 1.5, 8), 32)
            trial = Filter(min(_in_vectors(wanted), most), extent)
            estimates, _ = trial.estimate(work, values, "Choosing the method")
            with np.errstate(invalid="ignore"):
                variance = float(np.median(np.nan_to_num(estimates.reshape(-1, repeats).var(axis=1, ddof=1), nan=1e6)))
            # At best, the variance falls in proportion as particles are added.
            if has_chains and variance * trial.particles / most > 2 * _VARIANCE_IF_EXACT:
                return trial, math.inf
        # Among many separate patches, one whose few particles all fail gives an estimate of 0. A few more cure that.
        if extent == "whole" and variance > 10 * _VARIANCE_IF_SMOOTHED[extent] and trial.particles:
            break
    return trial, variance


def _most_particles(work: Work, patch_years: int) -> int:
    """With no parameter to learn, few likelihoods are needed, and each may cost more."""
    return _in_vectors(patch_years * (1 if work.problem.names else 10) / work.problem.patch_years)


def _in_vectors(particles: float) -> int:
    return int(particles) // VECTOR * VECTOR
