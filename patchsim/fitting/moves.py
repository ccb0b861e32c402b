"""Moving a batch of Markov chains. Each holds the `normals` of the parameters and the `unknowns`, by (entry, chain).

The moves use a `Gaussian` that is near the posterior. The nearer it is, the larger they can be.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from patchsim.fitting.gaussian import Gaussian
from patchsim.fitting.problem import Problem
from patchsim.fitting.responses import Responses
from patchsim.runs.journal import Arrays

PARAMETERS, ALL_UNKNOWNS, SOME_UNKNOWNS = range(3)  # the kinds of exact move
_DRIFT = 0.4  # the share of a Newton step that one drift takes


@dataclass(frozen=True, eq=False)
class Drift:
    """Steps that always go towards the surveys, and are never refused, so that no threshold can stop them.

    With the covariance C, the slopes J, the likelihood's slopes g and standard normal noise n, each is

        z + a C (J'g - z) + sqrt(a (2 - a) C) n.

    This is a preconditioned Langevin step (Cotter and others 2013). It is exact only if the posterior is that Gaussian.
    """

    responses: Responses
    gaussian: Gaussian
    jacobian: np.ndarray
    steps: int

    def __call__(self, problem: Problem, normals: np.ndarray, unknowns: np.ndarray, seed: int) -> Arrays:
        random, gaussian = np.random.default_rng(seed), self.gaussian
        steepest = gaussian.steepest[:, None]
        spread = partial(gaussian.spread, deviations=gaussian.given(problem, normals)[1])
        for _ in range(self.steps):
            slope = self.responses.with_derivatives(problem, normals, unknowns)["slope"]
            gradient = self.jacobian.T @ np.clip(slope, -steepest, steepest).astype(np.float32) - unknowns
            noise = math.sqrt(_DRIFT * (2 - _DRIFT)) * random.standard_normal(unknowns.shape, np.float32)
            unknowns = unknowns + spread(_DRIFT * spread(gradient) + noise)
        likelihood = self.responses.log_likelihood(problem, normals, unknowns)
        return {"normals": normals, "unknowns": unknowns, "log_likelihood": likelihood}


@dataclass(frozen=True, eq=False)
class Metropolis:
    """Exact moves, of each of the `kinds` in turn. They change the parameters or the Gaussian's noise, and not both.

    The parameters stroll by their `covariance` times a size s. The unknowns go along with the Gaussian's mean, which
    keeps the field as the surveys show it. The noise either becomes sqrt(1 - s) of itself plus sqrt(s) of new noise,
    which is the preconditioned Crank-Nicolson move (Cotter and others 2013), or has a share s of its entries drawn
    again, which disturbs fewer thresholds. Both leave the Gaussian as it is, so only the departure from it is judged.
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
        stroll = np.linalg.cholesky(self.covariance)
        mean, deviations = gaussian.given(problem, normals)
        noise = gaussian.spread(unknowns - mean, 1 / deviations)
        now = self._judged(problem, normals.copy(), noise)
        accepted = np.zeros((len(self.sizes), chains))
        for kind in self.kinds:
            normals, noise = now["normals"], now["noise"]
            size = self.sizes[kind] * np.exp(
                random.uniform(-3, 1, chains)
            )  # a chain far from the rest needs small ones
            if kind == PARAMETERS:
                normals = normals + np.sqrt(size) * (stroll @ random.standard_normal(normals.shape))
            else:
                noise = _stirred(noise, kind, np.minimum(size, 1).astype(np.float32), random)
            proposed = self._judged(problem, normals, noise)
            is_taken = proposed["score"] > now["score"] + np.log(1 - random.random(chains))
            for name, new in proposed.items():
                if new is not now[name]:
                    np.copyto(now[name], new, where=is_taken)
            accepted[kind] += is_taken
        return {name: now[name] for name in ("normals", "unknowns", "log_likelihood")} | {"accepted": accepted}

    def _judged(self, problem: Problem, normals: np.ndarray, noise: np.ndarray) -> Arrays:
        """The `score` is the log of the posterior's density over the Gaussian's."""
        mean, deviations = self.gaussian.given(problem, normals)
        unknowns = mean + self.gaussian.spread(noise, deviations)
        likelihood = self.responses.log_likelihood(problem, normals, unknowns)
        posterior = likelihood - _half_square(normals) - _half_square(unknowns)
        gaussian = -_half_square(noise) - np.log(deviations).sum(axis=0, dtype=float)
        found = {"normals": normals, "noise": noise, "unknowns": unknowns}
        return found | {"log_likelihood": likelihood, "score": posterior - gaussian}


def _stirred(noise: np.ndarray, kind: int, sizes: np.ndarray, random: np.random.Generator) -> np.ndarray:
    if kind == ALL_UNKNOWNS:
        return np.sqrt(1 - sizes) * noise + np.sqrt(sizes) * random.standard_normal(noise.shape, np.float32)
    entries = random.choice(len(noise), math.ceil(float(sizes[0]) * len(noise)), replace=False)
    stirred = noise.copy()
    stirred[entries] = random.standard_normal((entries.size, noise.shape[1]), np.float32)
    return stirred


def _half_square(vectors: np.ndarray) -> np.ndarray:
    return np.einsum("ij,ij->j", vectors, vectors, dtype=float) / 2
