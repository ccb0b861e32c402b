"""The sampler that learns a field's map, for models whose only chance is the weather and lasting values.

All of that chance is one vector of normals, the unknowns. Many Markov chains start from rough values of the parameters,
drift to unknowns that suit the surveys, and then make exact moves of both. If those moves mix, the fit is exact. Where
thresholds keep them from it, the parameters stay the rough ones, and only the unknowns are learnt.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial

import numpy as np
from scipy.special import ndtri

from patchsim.compiled.vectors import VECTOR
from patchsim.fitting.gaussian import Gaussian, approximate_by_gaussian, slopes
from patchsim.fitting.moves import ALL_UNKNOWNS, PARAMETERS, SOME_UNKNOWNS, Drift, Metropolis
from patchsim.fitting.problem import Problem
from patchsim.fitting.responses import Responses, fitted_responses
from patchsim.fitting.work import Work
from patchsim.runs.journal import Arrays

CHAINS = 256
_MOST_SLOPES = 200_000_000  # rows times unknowns
_PATCH_YEARS = 6e9  # the most that the exact moves may simulate, unless that is too few for the least of these:
_LEAST_ROUNDS, _MOST_ROUNDS = 12, 48
_MOVES_A_ROUND = 40
_ACCEPTED = 0.28
_FORGOTTEN = 3.0  # the chains have forgotten their start once their memory of it is e to the minus this


class Stuck(Exception):
    """Most chains found no unknowns under which the surveys are possible."""


def suits_chains(problem: Problem) -> bool:
    observations = problem.observations
    if problem.has_jumps:
        return False
    return 0 < len(observations) * problem.unknowns.size(int(observations.year.max())) <= _MOST_SLOPES


@dataclass(frozen=True)
class Sampler:
    """The steps of the method, for the surveys that `responses` covers. They take and give the arrays of all chains."""

    work: Work
    responses: Responses

    def approach(self, chains: Arrays) -> Arrays:
        """Drift towards the surveys, with the parameters held."""

        def drift(chains: Arrays, random: np.random.Generator) -> Arrays:
            jacobian = self.jacobian(chains)
            for _ in range(3):
                gaussian = self.gaussian(chains, jacobian, with_residuals=False)
                chains = self.moved(chains, Drift(self.responses, gaussian, jacobian, steps=4), random)
            return chains

        return self.work.step(partial(drift, chains))

    def jacobian(self, chains: Arrays) -> np.ndarray:
        """The responses' slopes along every unknown, in the middle of the chains."""
        middle = np.median(chains["normals"], axis=1), chains["unknowns"].mean(axis=1, dtype=float)
        count, size = len(chains["unknowns"]), self.batch_size - 1
        tasks = [
            (self.responses, *middle, np.arange(first, min(first + size, count))) for first in range(0, count, size)
        ]
        return self.work.each(slopes, tasks)["slopes"]

    def gaussian(self, chains: Arrays, jacobian: np.ndarray, *, with_residuals: bool) -> Gaussian:
        found = self.work.each(self.responses.with_derivatives, self.batches(chains))
        possible = np.isfinite(found["response"]).all(axis=0)
        if possible.sum() < 8:
            raise Stuck
        normals, unknowns = chains["normals"][:, possible], chains["unknowns"][:, possible]
        found = {name: each[:, possible] for name, each in found.items()}
        return approximate_by_gaussian(
            self.work.problem, self.responses, jacobian, normals, unknowns, found, with_residuals=with_residuals
        )

    def guide(self, chains: Arrays) -> Callable[[], Gaussian]:
        """The Gaussian for exact moves. It is put off, since a fit that resumes may not need it."""

        @cache
        def work_out() -> Gaussian:
            gaussian = self.gaussian(chains, self.jacobian(chains), with_residuals=True)
            if "moved" not in chains:
                return gaussian
            return gaussian.suited_to(self.work.problem, chains["normals"], chains["unknowns"])

        return work_out

    def exact_round(self, chains: Arrays, guide: Callable[[], Gaussian], kinds: list[int], *, tuning: bool) -> Arrays:
        """`moved` in the result is how far they went, and `sizes` how large the next moves are to be."""
        kinds = kinds * (_MOVES_A_ROUND // len(kinds))

        def move(random: np.random.Generator) -> Arrays:
            normals, sizes = chains["normals"], chains.get("sizes", np.array([0.3, 0.1, 0.1]))
            deviations = normals - normals.mean(axis=1, keepdims=True)
            covariance = deviations @ deviations.T / normals.shape[1] + 1e-14 * np.eye(len(normals))
            after = self.moved(chains, Metropolis(self.responses, guide(), covariance, sizes, kinds), random)
            accepted = after.pop("accepted").mean(axis=1) / np.maximum(np.bincount(kinds, minlength=3), 1)
            after["watched"] = _watched(after, guide())
            after["moved"] = _moved(_watched(chains, guide()), after["watched"], len(normals))
            if tuning:
                return _without_stragglers(after, random) | {"sizes": _tuned(sizes, accepted), "moved": after["moved"]}
            return after | {"sizes": sizes}

        return self.work.step(move)

    def moved(self, chains: Arrays, move: Drift | Metropolis, random: np.random.Generator) -> Arrays:
        return self.work.each(move, [(*batch, int(random.integers(2**62))) for batch in self.batches(chains)])

    def batches(self, chains: Arrays) -> list[tuple[np.ndarray, np.ndarray]]:
        size = self.batch_size
        parts = (slice(first, first + size) for first in range(0, chains["normals"].shape[1], size))
        return [(chains["normals"][:, part], chains["unknowns"][:, part]) for part in parts]

    @property
    def batch_size(self) -> int:
        """A share of the chains that suits the cache. It does not depend on the machine."""
        return 4 * VECTOR * 2 ** int(np.clip(math.log2(2000 / self.work.problem.model.landscape.size), 0, 2))


@dataclass(frozen=True)
class Learnt:
    """The `draws` have the arrays of chains. `worth` is how many independent draws they stand for."""

    responses: Responses
    draws: Arrays
    is_exact: bool
    worth: int


def learn(work: Work, rough: np.ndarray, count: int) -> Learnt | None:
    """`rough` are the normals of at least `CHAINS` draws of the parameters. None if the chains find no way in."""
    problem = work.problem
    start = _from_prior(work, rough[:CHAINS])
    sampler = Sampler(work, fitted_responses(problem, *(start[name][:, :32] for name in ("normals", "unknowns"))))
    try:
        with work.progress(1, "Finding the field's map"):
            chains = sampler.approach(sampler.approach(start))
        return _exactly(sampler, chains, count) or _roughly(sampler, rough, count)
    except Stuck:
        return None


def _from_prior(work: Work, normals: np.ndarray) -> Arrays:
    size = work.problem.unknowns.size(work.problem.observations.last_year)
    return {"normals": normals.T, "unknowns": work.random.standard_normal((size, len(normals)), np.float32)}


def _exactly(sampler: Sampler, chains: Arrays, count: int) -> Learnt | None:
    """Tune the moves until the chains have forgotten their start, and then take draws. None if that takes too long."""
    problem = sampler.work.problem
    kinds = [PARAMETERS, ALL_UNKNOWNS, PARAMETERS, SOME_UNKNOWNS] if problem.names else [ALL_UNKNOWNS, SOME_UNKNOWNS]
    affordable = _PATCH_YEARS / (CHAINS * _MOVES_A_ROUND * problem.patch_years)
    rounds = int(np.clip(affordable, _LEAST_ROUNDS, _MOST_ROUNDS))
    forgotten = 0.0
    with sampler.work.progress(rounds, "Sampling") as advance:
        for done in range(1, rounds // 2 + 1):
            if done < 4 or done % 2:
                guide = sampler.guide(chains)
            chains = sampler.exact_round(chains, guide, kinds, tuning=True)
            advance(1)
            rate = -math.log(1 - min(chains["moved"].min(), 0.8))
            forgotten += rate
            if done >= 3 and forgotten >= _FORGOTTEN:
                break
            if done >= 4 and forgotten + rate * (rounds // 2 - done) < _FORGOTTEN:
                return None
        else:
            return None

        # Nothing is tuned from here on, so the chains keep to the posterior.
        wanted = math.ceil(count / CHAINS)
        taken = []
        for _ in range(rounds - done):
            chains = sampler.exact_round(chains, guide, kinds, tuning=False)
            advance(1)
            taken.append(chains)
            memory = 1 - _moved(taken[0]["watched"], chains["watched"], len(problem.names)).min()
            if len(taken) >= max(wanted, 2) and memory < 0.15:
                break
    if memory > 0.4:
        return None
    kept = [taken[index] for index in np.linspace(len(taken) - 1, 0, wanted).round().astype(int)]
    draws = {name: np.concatenate([each[name] for each in kept], axis=-1)[..., :count] for name in _OF_A_CHAIN}
    return Learnt(sampler.responses, draws, True, count)


def _roughly(sampler: Sampler, rough: np.ndarray, count: int) -> Learnt:
    """One chain for each of the rough draws, which learns only the unknowns."""
    work = sampler.work
    with work.progress(3, "Finding the field's state") as advance:
        chains = sampler.approach(sampler.approach(_from_prior(work, rough[: int(np.clip(count, CHAINS, 4 * CHAINS))])))
        for _ in range(3):
            chains = sampler.exact_round(chains, sampler.guide(chains), [ALL_UNKNOWNS, SOME_UNKNOWNS], tuning=True)
            advance(1)
    chosen = np.arange(count) % chains["normals"].shape[1]
    return Learnt(sampler.responses, {name: chains[name][..., chosen] for name in _OF_A_CHAIN}, False, count)


_OF_A_CHAIN = ("normals", "unknowns", "log_likelihood")


def _watched(chains: Arrays, gaussian: Gaussian) -> np.ndarray:
    """What shows whether the chains mix: the parameters, and the unknowns along the directions that were surveyed."""
    along = gaussian.directions.T @ chains["unknowns"] if gaussian.directions.size else chains["unknowns"][:1]
    return np.vstack([chains["normals"], along])


def _moved(before: np.ndarray, after: np.ndarray, parameters: int) -> np.ndarray:
    """One less the correlation with where the chains were, for each parameter and then for the unknowns on average."""
    before, after = (each - each.mean(axis=1, keepdims=True) for each in (before, after))
    scale = np.sqrt((before**2).sum(axis=1) * (after**2).sum(axis=1)) + 1e-300
    moved = 1 - (before * after).sum(axis=1) / scale
    return np.append(moved[:parameters], moved[parameters:].mean())


def _tuned(sizes: np.ndarray, accepted: np.ndarray) -> np.ndarray:
    """A move of size s is accepted with the chance 2 Phi(-c sqrt(s)), for some c (Roberts, Gelman and Gilks 1997)."""
    factors = (ndtri(_ACCEPTED / 2) / ndtri(np.clip(accepted, 0.005, 0.95) / 2)) ** 2
    return np.minimum(sizes * np.minimum(factors, 10), 3)


def _without_stragglers(chains: Arrays, random: np.random.Generator) -> Arrays:
    """Chains that fit the surveys far worse than the rest are stuck somewhere. They start again from others."""
    likelihood = chains["log_likelihood"]
    possible = likelihood > -np.inf
    if possible.mean() < 0.5:
        raise Stuck
    low, high = np.quantile(likelihood[possible], [0.25, 0.75])
    is_fine = likelihood >= low - 4 * (high - low) - 3
    chosen = np.where(is_fine, np.arange(likelihood.size), random.choice(np.flatnonzero(is_fine), likelihood.size))
    return {name: chains[name][..., chosen] for name in _OF_A_CHAIN}
