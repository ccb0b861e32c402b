"""The sampler that learns a field's map, for models whose only chance is the weather and lasting values.

All of that chance is one vector of normals, the unknowns. Many Markov chains start from rough values of the parameters,
drift to unknowns that suit the surveys, and then make exact moves of both. If those moves mix, the fit is exact. Where
thresholds keep them from it, the parameters stay the rough ones, and only the unknowns are learnt.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial
from typing import Literal

import numpy as np
from scipy.special import ndtri

from patchsim.compiled.vectors import VECTOR
from patchsim.fitting.gaussian import Gaussian, approximate_by_gaussian
from patchsim.fitting.moves import ALL_UNKNOWNS, DRIFT, PARAMETERS, SOME_UNKNOWNS, Moves
from patchsim.fitting.problem import Problem
from patchsim.fitting.responses import Responses, fitted_responses
from patchsim.fitting.slopes import Slopes, Terms, along, columns, regressed
from patchsim.fitting.work import Work
from patchsim.runs.journal import Arrays

Outcome = Literal["mixed", "slow", "stuck"]

CHAINS = 256
OF_UNKNOWNS = [ALL_UNKNOWNS, SOME_UNKNOWNS]
_MOST_SLOPES = 200_000_000  # rows times unknowns
_PATCH_YEARS = 3e9  # the work that the exact moves may take
_PRODUCTS_A_PATCH_YEAR = 200  # multiplications in a matrix product that cost as much
_SETTLING_ROUNDS, _LEAST_ROUNDS, _MOST_ROUNDS = 4, 12, 60
_MOVES_A_ROUND = 40
_FIRST_SIZES = np.array([0.3, 0.2, 0.1, 0.64])
_ACCEPTED = 0.3  # the share of moves that is aimed at
_LEAST_PACE = 0.2
_FORGOTTEN = 0.2  # a correlation with where the chains were
_OF_A_CHAIN = ("normals", "unknowns", "log_likelihood")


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
            slopes = self.slopes(chains)
            for _ in range(3):
                moves = Moves(self.responses, self.gaussian(chains, slopes), np.empty(0), _FIRST_SIZES, [DRIFT] * 5)
                chains = self.moved(chains, moves, random)
            return chains

        return self.work.step(partial(drift, chains))

    def slopes(self, chains: Arrays) -> Slopes:
        """The responses' slopes in the middle of the chains, and each source's scale as the chains show it."""
        problem, normals = self.work.problem, chains["normals"]
        middle = np.median(normals, axis=1), np.median(chains["unknowns"], axis=1).astype(float)
        source = problem.unknowns.sources(self.responses.until)
        parts = np.array_split(np.arange(source.size), math.ceil(source.size / (self.batch_size - 1)))
        matrix = self.work.each(columns, [(self.responses, *middle, part) for part in parts])["columns"]

        # Each source is tried along one direction, in which it changes all rows.
        mixed = np.random.default_rng(0).standard_normal(len(matrix)) @ matrix
        directions = np.array([np.where(source == each, mixed, 0) for each in range(source.max() + 1)])
        directions /= np.linalg.norm(directions, axis=1, keepdims=True) + 1e-300
        usual = directions @ matrix.T
        own = self.work.each(partial(along, directions, self.responses), self.batches(chains))["slopes"]
        scales = np.einsum("srn,sr->sn", own, usual) / ((usual**2).sum(axis=1, keepdims=True) + 1e-300)
        terms = Terms(problem, normals)
        log_scales = regressed(np.log(np.where(scales > 1e-3, scales, 1)), terms.of(problem, normals))
        return Slopes(terms, matrix, source, log_scales)

    def gaussian(self, chains: Arrays, slopes: Slopes) -> Gaussian:
        found = self.work.each(self.responses.with_derivatives, self.batches(chains))
        possible = np.isfinite(found["response"]).all(axis=0)
        if possible.sum() < 8:
            raise Stuck
        normals, unknowns = chains["normals"][:, possible], chains["unknowns"][:, possible]
        found = {name: each[..., possible] for name, each in found.items()}
        return approximate_by_gaussian(self.work.problem, self.responses, slopes, normals, unknowns, found)

    def guide(self, chains: Arrays) -> Callable[[], Gaussian]:
        """The Gaussian for exact moves. It is put off, since a fit that resumes may not need it."""

        @cache
        def work_out() -> Gaussian:
            gaussian = self.gaussian(chains, self.slopes(chains))
            if "pace" not in chains:  # they have only drifted, and are too far from the posterior to correct it
                return gaussian
            return gaussian.suited_to(self.work.problem, chains["normals"], chains["unknowns"])

        return work_out

    def exact_round(
        self,
        chains: Arrays,
        guide: Callable[[], Gaussian],
        kinds: list[int],
        *,
        tuning: bool,
        since: Arrays | None = None,
    ) -> Arrays:
        """Make moves of these kinds in turn.

        In the result, `pace` is how much of their past the unknowns forgot in this round, `memory` is the greatest
        correlation with the chains that were there `since`, and `sizes` are those of the next round's moves.
        """
        kinds = kinds * (_MOVES_A_ROUND // len(kinds))

        def move(random: np.random.Generator) -> Arrays:
            sizes = chains.get("sizes", _FIRST_SIZES)
            covariance = _covariance(chains["normals"])
            after = self.moved(chains, Moves(self.responses, guide(), covariance, sizes, kinds), random)
            tried = np.bincount(kinds, minlength=len(sizes))
            accepted = np.where(tried, after.pop("accepted").mean(axis=1) / np.maximum(tried, 1), _ACCEPTED)
            progress = {
                "pace": 1 - _correlations(chains, after, guide())[-1],
                "memory": _correlations(since or chains, after, guide()).max(),
                "sizes": _tuned(sizes, accepted) if tuning else sizes,
            }
            return (_without_stragglers(after, random) if tuning else after) | progress

        return self.work.step(move)

    def moved(self, chains: Arrays, move: Moves, random: np.random.Generator) -> Arrays:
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
    """The `draws` have the arrays of chains.

    Those have `mixed` if they forgot their start twice over, and are `slow` if the work ran out before. If they were
    `stuck`, the parameters are the rough ones.
    """

    responses: Responses
    draws: Arrays
    outcome: Outcome


def learn(work: Work, rough: np.ndarray, count: int) -> Learnt | None:
    """`rough` are the normals of at least `CHAINS` draws of the parameters. None if the chains find no way in."""
    problem = work.problem
    few = _from_prior(work, rough[:32])
    sampler = Sampler(work, fitted_responses(problem, few["normals"], few["unknowns"]))
    try:
        chains = _settled(sampler, rough[:CHAINS])
        if chains["pace"] >= _LEAST_PACE or not _meet_thresholds(sampler, chains):
            return _sampled(sampler, chains, count)
        # A chain that hardly moves gives only one draw, so take more chains if they can be afforded.
        more = rough[CHAINS : CHAINS * int(np.clip(_affordable_rounds(problem) / (2 * _SETTLING_ROUNDS), 1, 4))]
        parts = [chains, _settled(sampler, more)] if len(more) >= CHAINS // 2 else [chains]
    except Stuck:
        return None
    return Learnt(sampler.responses, _joined(parts, count), "stuck")


def _from_prior(work: Work, normals: np.ndarray) -> Arrays:
    size = work.problem.unknowns.size(work.problem.observations.last_year)
    return {"normals": normals.T, "unknowns": work.random.standard_normal((size, len(normals)), np.float32)}


def _settled(sampler: Sampler, normals: np.ndarray) -> Arrays:
    """Chains whose unknowns suit the surveys, for these parameters.

    Moving the parameters any sooner would draw them towards values at which the unknowns are merely easier to find.
    """
    with sampler.work.progress(2 + _SETTLING_ROUNDS, "Finding the field's map") as advance:
        chains = _from_prior(sampler.work, normals)
        for _ in range(2):
            chains = sampler.approach(chains)
            advance(1)
        for done in range(1, _SETTLING_ROUNDS + 1):
            chains = sampler.exact_round(chains, sampler.guide(chains), OF_UNKNOWNS, tuning=True)
            advance(1)
            if done > 1 and chains["pace"] > 1 - _FORGOTTEN:
                break
    return chains


def _meet_thresholds(sampler: Sampler, chains: Arrays) -> bool:
    """Whether any response jumps, on the straight way from one chain's unknowns to another's, in a few such pairs."""
    shares = np.linspace(0, 1, 128)
    for first in range(0, 8, 2):
        start, end = chains["unknowns"][:, first, None], chains["unknowns"][:, first + 1, None]
        normals = np.repeat(chains["normals"][:, first, None], shares.size, axis=1)
        responses = sampler.responses.of(sampler.work.problem, normals, start + shares * (end - start))
        bends = np.abs(np.diff(responses, 2, axis=1)).max(axis=1)
        if (bends > np.where(sampler.responses.signed, np.ptp(responses, axis=1) / 4, 0.1) + 1e-9).any():
            return True
    return False


def _sampled(sampler: Sampler, chains: Arrays, count: int) -> Learnt:
    """Move the parameters too, until the chains have forgotten their start. Then take draws until they have again."""
    problem = sampler.work.problem
    kinds = [kind for each in OF_UNKNOWNS for kind in (PARAMETERS, each)] if problem.names else OF_UNKNOWNS
    rounds = int(np.clip(_affordable_rounds(problem), _LEAST_ROUNDS, _MOST_ROUNDS))
    with sampler.work.progress(rounds, "Sampling") as advance:
        start = guided = chains
        guide = sampler.guide(chains)
        for done in range(1, rounds // 2 + 1):
            # A Gaussian suits the very chains that it was fitted to a little too well. Fitting it again and again
            # would spread their parameters, so that is done only when they have gone elsewhere.
            if _have_left(guided["normals"], chains["normals"]):
                guided, guide = chains, sampler.guide(chains)
            chains = sampler.exact_round(chains, guide, kinds, since=start, tuning=True)
            advance(1)
            if done > 1 and chains["memory"] < _FORGOTTEN:
                break

        # Nothing is tuned from here on, so the chains keep to the posterior.
        start = chains
        wanted = math.ceil(count / CHAINS)
        taken = []
        for _ in range(rounds - done):
            chains = sampler.exact_round(chains, guide, kinds, since=start, tuning=False)
            advance(1)
            taken.append(chains)
            if len(taken) >= wanted and chains["memory"] < _FORGOTTEN:
                break
    evenly = np.linspace(len(taken) - 1, 0, min(wanted, len(taken))).round().astype(int)
    outcome: Outcome = "mixed" if chains["memory"] < 2 * _FORGOTTEN else "slow"
    return Learnt(sampler.responses, _joined([taken[index] for index in evenly], count), outcome)


def _joined(parts: list[Arrays], count: int) -> Arrays:
    """So many draws from these chains, which are repeated if there are too few."""
    joined = {name: np.concatenate([each[name] for each in parts], axis=-1) for name in _OF_A_CHAIN}
    return {name: each[..., np.arange(count) % each.shape[-1]] for name, each in joined.items()}


def _have_left(before: np.ndarray, after: np.ndarray) -> bool:
    """Whether any parameter's mean has moved by half an SD, or its SD by a third."""
    shifts = np.abs(after.mean(axis=1) - before.mean(axis=1))
    ratios = after.std(axis=1) / before.std(axis=1)
    return bool((shifts > before.std(axis=1) / 2).any() or (np.abs(np.log(ratios)) > math.log(1.5)).any())


def _affordable_rounds(problem: Problem) -> float:
    """A move simulates the field once, and takes the unknowns through the directions that were surveyed."""
    unknowns = problem.unknowns.size(problem.observations.last_year)
    products = unknowns * min(unknowns, int((~problem.observations.withheld).sum()))
    return _PATCH_YEARS / (CHAINS * _MOVES_A_ROUND * (problem.patch_years + products / _PRODUCTS_A_PATCH_YEAR))


def _correlations(before: Arrays, after: Arrays, gaussian: Gaussian) -> np.ndarray:
    """Of the chains with where they were: for each parameter, and last for the surveyed directions on average."""
    directions = gaussian.narrowing.directions
    if not directions.size:
        directions = np.eye(len(directions), 1)
    old, new = (np.vstack([each["normals"], directions.T @ each["unknowns"]]) for each in (before, after))
    old -= old.mean(axis=1, keepdims=True)
    new -= new.mean(axis=1, keepdims=True)
    found = (old * new).sum(axis=1) / (np.linalg.norm(old, axis=1) * np.linalg.norm(new, axis=1) + 1e-300)
    parameters = len(after["normals"])
    return np.append(found[:parameters], found[parameters:].mean())


def _tuned(sizes: np.ndarray, accepted: np.ndarray) -> np.ndarray:
    """A move of size s is accepted with the chance 2 Phi(-c sqrt(s)), for some c (Roberts, Gelman and Gilks 1997)."""
    factors = (ndtri(_ACCEPTED / 2) / ndtri(np.clip(accepted, 0.005, 0.95) / 2)) ** 2
    return np.minimum(sizes * np.minimum(factors, 10), 3)


def _covariance(normals: np.ndarray) -> np.ndarray:
    deviations = normals - normals.mean(axis=1, keepdims=True)
    return deviations @ deviations.T / normals.shape[1] + 1e-14 * np.eye(len(normals))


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
