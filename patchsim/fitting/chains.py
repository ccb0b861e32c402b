"""The sampler that learns a field's map, for models whose only chance is the weather and lasting values.

All of that chance is one vector of normals, the unknowns. Many Markov chains start from rough values of the parameters,
drift to unknowns that suit the surveys, and then make exact moves of both. If those moves mix, the fit is exact. Where
thresholds keep them from it, the parameters stay the rough ones, and only the unknowns are learnt.
"""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np

from patchsim.fitting.moves import PARAMETERS
from patchsim.fitting.problem import Problem
from patchsim.fitting.responses import Responses, fitted_responses
from patchsim.fitting.sampler import MOVES_A_ROUND, OF_A_CHAIN, OF_UNKNOWNS, Lost, Sampler, in_turn
from patchsim.fitting.work import Work
from patchsim.runs.journal import Arrays

Outcome = Literal["mixed", "slow", "stuck"]

CHAINS = 256
_PATCH_YEARS = 3e9  # the work that the exact moves may take, and also one set of slopes
_PRODUCTS_A_PATCH_YEAR = 200  # multiplications in a matrix product that cost as much
_MOST_SLOPES, _MOST_DIRECTIONS = 200_000_000, 5000
_SETTLING_ROUNDS, _LEAST_ROUNDS, _MOST_ROUNDS = 4, 12, 60
_LEAST_PACE = 0.2  # below this, chains that meet thresholds are stuck
_FORGOTTEN = 0.2  # a correlation with where the chains were


def suits_chains(problem: Problem) -> bool:
    """Whether all chance is normal, and the slope of every row along every unknown can be afforded."""
    rows = len(problem.observations)
    if problem.has_jumps or rows * problem.model.landscape.size > _MOST_SLOPES:
        return False
    unknowns = problem.unknowns.size(int(problem.observations.year.max()))
    is_affordable = rows * unknowns <= _MOST_SLOPES and unknowns * problem.patch_years <= _PATCH_YEARS
    has_any = problem.unknowns.size(problem.observations.last_year) > 0
    return has_any and is_affordable and min(rows, unknowns) <= _MOST_DIRECTIONS


@dataclass(frozen=True)
class Learnt:
    """The `draws` have the arrays of chains.

    Those have `mixed` if they forgot their start twice over, and are `slow` if the work ran out before or thresholds
    lie between them. If they were `stuck`, the parameters are the rough ones.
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
        has_thresholds = _meet_thresholds(sampler, chains)
        if chains["pace"] >= _LEAST_PACE or not has_thresholds:
            # The patches that a threshold holds would keep the chains going for ever, and to little effect.
            return _sampled(sampler, chains, count, "memory" if has_thresholds else "longest memory")
        # A chain that hardly moves gives only one draw, so take more chains if they can be afforded.
        more = rough[CHAINS : CHAINS * int(np.clip(_affordable_rounds(problem) / (2 * _SETTLING_ROUNDS), 1, 4))]
        parts = [chains, _settled(sampler, more)] if len(more) >= CHAINS // 2 else [chains]
    except Lost:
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
        steps = np.abs(np.diff(responses, axis=1))
        # However steep a smooth curve is, no step along it is much longer than both of its neighbours.
        jumps = (steps[:, 1:-1] - 2 * np.maximum(steps[:, :-2], steps[:, 2:])).max(axis=1)
        if (jumps > np.where(sampler.responses.signed, np.ptp(responses, axis=1) / 4, 0.1) + 1e-9).any():
            return True
    return False


def _sampled(sampler: Sampler, chains: Arrays, count: int, memory: str) -> Learnt:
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
            if done > 1 and chains[memory] < _FORGOTTEN:
                break

        # Nothing is tuned from here on, so the chains keep to the posterior.
        start = chains
        wanted = math.ceil(count / CHAINS)
        taken = []
        for _ in range(rounds - done):
            chains = sampler.exact_round(chains, guide, kinds, since=start, tuning=False)
            advance(1)
            taken.append(chains)
            if len(taken) >= wanted and chains[memory] < _FORGOTTEN:
                break
    evenly = np.linspace(len(taken) - 1, 0, min(wanted, len(taken))).round().astype(int)
    # Chains can forget their start on one side of a threshold, and yet be too few on the other.
    has_mixed = chains["longest memory"] < 2 * _FORGOTTEN and not _meet_thresholds(sampler, chains)
    outcome: Outcome = "mixed" if has_mixed else "slow"
    return Learnt(sampler.responses, _joined([taken[index] for index in evenly], count), outcome)


def _joined(parts: list[Arrays], count: int) -> Arrays:
    """So many draws from all of these chains."""
    joined = {name: np.concatenate([each[name] for each in parts], axis=-1) for name in OF_A_CHAIN}
    return in_turn(joined, count)


def _have_left(before: np.ndarray, after: np.ndarray) -> bool:
    """Whether any parameter's mean has moved by half an SD, or its SD by a third."""
    shifts = np.abs(after.mean(axis=1) - before.mean(axis=1))
    ratios = after.std(axis=1) / before.std(axis=1)
    return bool((shifts > before.std(axis=1) / 2).any() or (np.abs(np.log(ratios)) > math.log(1.5)).any())


def _affordable_rounds(problem: Problem) -> float:
    """A move simulates the field once, and takes the unknowns through the directions that were surveyed."""
    unknowns = problem.unknowns.size(problem.observations.last_year)
    products = unknowns * min(unknowns, int((~problem.observations.withheld).sum()))
    return _PATCH_YEARS / (CHAINS * MOVES_A_ROUND * (problem.patch_years + products / _PRODUCTS_A_PATCH_YEAR))
