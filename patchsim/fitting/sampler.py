"""The steps of which `chains.py` makes its method. Each takes the arrays of all chains, and gives them back moved.

Those are the `normals` of the parameters and the `unknowns`, by (entry, chain), and each chain's `log_likelihood`.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial

import numpy as np
from scipy.special import ndtri

from patchsim.compiled.vectors import VECTOR
from patchsim.fitting.gaussian import Gaussian, approximate_by_gaussian
from patchsim.fitting.moves import ALL_UNKNOWNS, DRIFT, SOME_UNKNOWNS, Moves
from patchsim.fitting.responses import Responses
from patchsim.fitting.slopes import Slopes, Terms, along, columns, regressed
from patchsim.fitting.work import Work
from patchsim.runs.journal import Arrays

MOVES_A_ROUND = 40
OF_A_CHAIN = ("normals", "unknowns", "log_likelihood")
OF_UNKNOWNS = [ALL_UNKNOWNS, SOME_UNKNOWNS]
_FIRST_SIZES = np.array([0.3, 0.2, 0.1, 0.64])  # for each kind of move
_ACCEPTED = 0.3  # the share of moves that is aimed at


class Lost(Exception):
    """Most chains found no unknowns under which the surveys are possible."""


@dataclass(frozen=True)
class Sampler:
    """For the surveys that `responses` covers. A step is recorded, so that a fit can resume after it."""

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
            raise Lost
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

        In the result, `pace` is how much of their past the unknowns forgot in this round, and `sizes` are those of
        the next round's moves. `memory` and `longest memory` are of the chains that were there `since`.
        """
        kinds = kinds * (MOVES_A_ROUND // len(kinds))

        def move(random: np.random.Generator) -> Arrays:
            sizes = chains.get("sizes", _FIRST_SIZES)
            covariance = _covariance(chains["normals"])
            after = self.moved(chains, Moves(self.responses, guide(), covariance, sizes, kinds), random)
            tried = np.bincount(kinds, minlength=len(sizes))
            accepted = np.where(tried, after.pop("accepted").mean(axis=1) / np.maximum(tried, 1), _ACCEPTED)
            progress = {
                "pace": 1 - _along_directions(chains, after, guide()).mean(),
                **_memories(since or chains, after, guide()),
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


def in_turn(chains: Arrays, count: int) -> Arrays:
    """So many of the chains, which are repeated if there are too few."""
    chosen = np.arange(count) % chains["normals"].shape[1]
    return {name: chains[name][..., chosen] for name in OF_A_CHAIN if name in chains}


def _memories(before: Arrays, after: Arrays, gaussian: Gaussian) -> Arrays:
    """The greatest correlation with where the chains were: of a parameter or the field on average, and of any part too.

    A mean would hide the few patches that a threshold holds. The greatest of n correlations over c chains is too high
    by about sqrt(2 log(n) / c) on Fisher's scale, so that is taken off, with a margin.
    """
    directions = _along_directions(before, after, gaussian)
    parts = np.append(directions, _correlations(before["unknowns"], after["unknowns"]))
    by_chance = math.sqrt(2 * math.log(parts.size) / after["unknowns"].shape[1]) + 0.1
    slowest = math.tanh(math.atanh(min(parts.max(), 0.999)) - by_chance)
    memory = np.max([directions.mean(), *_correlations(before["normals"], after["normals"])])
    return {"memory": memory, "longest memory": np.maximum(memory, slowest)}


def _along_directions(before: Arrays, after: Arrays, gaussian: Gaussian) -> np.ndarray:
    """The correlation of the chains with where they were, along each direction that was surveyed."""
    directions = gaussian.narrowing.directions
    if not directions.size:
        directions = np.eye(len(directions), 1)
    return _correlations(directions.T @ before["unknowns"], directions.T @ after["unknowns"])


def _correlations(before: np.ndarray, after: np.ndarray) -> np.ndarray:
    """Of each row with its own past."""
    old, new = (each - each.mean(axis=1, keepdims=True, dtype=float) for each in (before, after))
    return (old * new).sum(axis=1) / (np.linalg.norm(old, axis=1) * np.linalg.norm(new, axis=1) + 1e-300)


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
        raise Lost
    low, high = np.quantile(likelihood[possible], [0.25, 0.75])
    is_fine = likelihood >= low - 4 * (high - low) - 3
    chosen = np.where(is_fine, np.arange(likelihood.size), random.choice(np.flatnonzero(is_fine), likelihood.size))
    return {name: chains[name][..., chosen] for name in OF_A_CHAIN}
