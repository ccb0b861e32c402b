"""Moving a batch of Markov chains. Each holds the `normals` of the parameters and the `unknowns`, by (entry, chain).

The moves use a `Gaussian` that is near the posterior. The nearer it is, the larger they can be.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from patchsim.fitting.gaussian import Gaussian
from patchsim.fitting.problem import Problem
from patchsim.fitting.responses import Responses
from patchsim.runs.journal import Arrays

PARAMETERS, ALL_UNKNOWNS, SOME_UNKNOWNS, DRIFT = range(4)  # the kinds of move
_LENIENCE = 0.2  # how far a drift may lower the log likelihood, for each direction that was surveyed


@dataclass(frozen=True, eq=False)
class Moves:
    """Moves of each of the `kinds` in turn. A chain's unknowns are held as the Gaussian's noise n.

    Each move has a size s, which is that of its kind times a random factor.

    - PARAMETERS stroll by s times their `covariance`. The noise stays, so the unknowns go along with the Gaussian,
      which keeps the field as the surveys show it.
    - ALL_UNKNOWNS takes n to r n + (1 - r) f + sqrt(s) times new noise, where r = sqrt(1 - s), and the pull f is the
      gradient of the log of the posterior over the Gaussian. This is the preconditioned Crank-Nicolson Langevin move
      (Cotter, Roberts, Stuart and White 2013).
    - SOME_UNKNOWNS draws a share s of the noise again, which disturbs fewer thresholds.
    - DRIFT is like ALL_UNKNOWNS, but is refused only if it goes far astray, so that thresholds cannot stop it.

    All but the last are Metropolis-Hastings moves. They keep the posterior exactly, however poor the Gaussian is.
    """

    responses: Responses
    gaussian: Gaussian
    covariance: np.ndarray
    sizes: np.ndarray  # for each kind
    kinds: Sequence[int]

    def __call__(self, problem: Problem, normals: np.ndarray, unknowns: np.ndarray, seed: int) -> Arrays:
        """`accepted` counts each chain's moves of each kind."""
        random, gaussian = np.random.default_rng(seed), self.gaussian
        chains = normals.shape[1]
        now = self._judged(problem, normals.copy(), gaussian.noise(unknowns, gaussian.terms(problem, normals)))
        accepted = np.zeros((len(self.sizes), chains))
        drift = np.full(chains, self.sizes[DRIFT])
        for kind in self.kinds:
            size = self.sizes[kind] * np.exp(random.uniform(-3, 1, chains))  # a chain far from the rest needs less
            correction: np.ndarray | float = 0.0
            if kind == PARAMETERS:
                stroll = np.linalg.cholesky(self.covariance) @ random.standard_normal(normals.shape)
                proposed = self._judged(problem, now["normals"] + np.sqrt(size) * stroll, now["noise"])
            elif kind == SOME_UNKNOWNS:
                proposed = self._judged(problem, now["normals"], _partly_new(now["noise"], min(size[0], 1), random))
            else:
                proposed, correction = self._pulled(problem, now, drift if kind == DRIFT else size, random)
            if kind == DRIFT:
                lenience = _LENIENCE * (10 + len(gaussian.narrowing.log_factors))
                is_taken = proposed["log_likelihood"] >= now["log_likelihood"] - lenience
                drift = np.where(is_taken, np.minimum(2 * drift, self.sizes[DRIFT]), drift / 4)
            else:
                is_taken = proposed["score"] + correction > now["score"] + np.log(1 - random.random(chains))
            for name, new in proposed.items():
                if new is not now[name]:
                    np.copyto(now[name], new, where=is_taken)
            accepted[kind] += is_taken
        return {name: now[name] for name in ("normals", "unknowns", "log_likelihood")} | {"accepted": accepted}

    def _judged(self, problem: Problem, normals: np.ndarray, noise: np.ndarray) -> Arrays:
        """The `score` is the log of the posterior's density over the Gaussian's, and the `pull` is its gradient."""
        terms = self.gaussian.terms(problem, normals)
        unknowns = self.gaussian.unknowns(noise, terms)
        found = self.responses.with_derivatives(problem, normals, unknowns)
        posterior = found["log_likelihood"] - _half_square(normals) - _half_square(unknowns)
        gaussian = -_half_square(noise) - self.gaussian.log_volume(terms)
        pull = self.gaussian.gradient(unknowns, terms, found["slope"]) + noise
        # Far from the Gaussian the pull can be of any size, so it is tamed (Brosse and others 2019).
        longest = math.sqrt(1 + len(self.gaussian.narrowing.log_factors))
        pull *= longest / np.maximum(np.linalg.norm(pull, axis=0), longest)
        state = {"normals": normals, "noise": noise, "unknowns": unknowns, "log_likelihood": found["log_likelihood"]}
        return state | {"score": posterior - gaussian, "pull": pull}

    def _pulled(
        self, problem: Problem, now: Arrays, size: np.ndarray, random: np.random.Generator
    ) -> tuple[Arrays, np.ndarray]:
        """The proposal, and what its chance of being made and undone adds to the change of the score."""
        size = np.minimum(size, 1).astype(np.float32)
        kept = np.sqrt(1 - size)
        fresh = random.standard_normal(now["noise"].shape, np.float32)
        noise = kept * now["noise"] + (1 - kept) * now["pull"] + np.sqrt(size) * fresh
        proposed = self._judged(problem, now["normals"], noise)
        back = (now["noise"] - kept * noise - (1 - kept) * proposed["pull"]) / np.sqrt(size)
        return proposed, _half_square(fresh) - _half_square(back) + _half_square(now["noise"]) - _half_square(noise)


def _partly_new(noise: np.ndarray, share: float, random: np.random.Generator) -> np.ndarray:
    entries = random.choice(len(noise), math.ceil(share * len(noise)), replace=False)
    changed = noise.copy()
    changed[entries] = random.standard_normal((entries.size, noise.shape[1]), np.float32)
    return changed


def _half_square(vectors: np.ndarray) -> np.ndarray:
    return np.einsum("ij,ij->j", vectors, vectors, dtype=float) / 2
