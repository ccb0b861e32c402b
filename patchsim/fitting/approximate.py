"""Approximate Bayesian computation: the sampler that needs only to simulate surveys.

A regression learns to guess the parameters from a survey's summaries (Fearnhead and Prangle 2012). The draws whose
guesses are nearest to that of the real surveys are kept, and moved to make up the difference (Beaumont, Zhang and
Balding 2002).
"""

import math

import numpy as np

from patchsim.errors import ScenarioError
from patchsim.fitting.clouds import Cloud, Posterior
from patchsim.fitting.narrowing import narrow_down
from patchsim.fitting.summaries import Summaries, simulate_surveys
from patchsim.fitting.work import Work
from patchsim.runs.journal import Arrays

_PATCH_YEARS_A_ROUND = 15_000_000
_KEPT = 0.12


def approximate(work: Work, count: int) -> Posterior:
    simulations = int(np.clip(_PATCH_YEARS_A_ROUND // work.problem.patch_years, 5000, 15_000))

    def one_round(cloud: Cloud, is_last: bool, random: np.random.Generator) -> Arrays:
        return _round(work, cloud, max(4 * simulations, 12 * count) if is_last else simulations, random)

    return narrow_down(work, one_round, Cloud.standard(len(work.problem.names)), count)


def _round(work: Work, cloud: Cloud, simulations: int, random: np.random.Generator) -> Arrays:
    """Weighted draws from the posterior, by simulating from the cloud."""
    problem, normals = work.problem, cloud.draw(simulations, random)
    values = problem.values(normals)
    few = int(np.clip(2_000_000 // problem.patch_years, 32, 512))
    examples, possible = simulate_surveys(problem, values[:few], np.arange(few))
    summaries = Summaries(problem, examples[:, possible] if possible.any() else examples)
    found = work.over(summaries.simulate, values, 1, "Simulating surveys", random)
    possible = found["possible"] & np.isfinite(found["summaries"]).all(axis=1)
    if possible.sum() < 1000:
        raise ScenarioError(
            f"{simulations - possible.sum():,} of {simulations:,} draws make an amount impossible, which leaves too "
            "few to learn from. Narrow the ranges under [uncertainty]."
        )
    normals, real = normals[possible], summaries.of(problem.observations.seen[:, None])
    targets = np.linalg.solve(cloud.factor, (normals - cloud.centre).T).T
    features = np.concatenate([real, found["summaries"][possible]])
    guesses = _guesses(features, targets)
    first, second = np.triu_indices(guesses.shape[1])  # their products let a second regression bend
    guesses = _guesses(np.column_stack([features, guesses[:, first] * guesses[:, second], guesses**3]), targets)

    offsets = guesses[1:] - guesses[0]
    nearest = np.argsort((offsets**2).sum(axis=1), kind="stable")[: max(int(_KEPT * len(normals)), 500)]
    offsets, normals = offsets[nearest], normals[nearest]
    centred = offsets - offsets.mean(axis=0)
    ridge = 1e-4 * len(centred) * np.eye(centred.shape[1]) * (centred**2).mean() + 1e-30
    normals -= offsets @ np.linalg.solve(centred.T @ centred + ridge, centred.T @ normals)
    log_weights = Cloud.standard(normals.shape[1]).log_density(normals) - cloud.log_density(normals)
    # A few draws in the cloud's thin tails must not take over (Ionides 2008).
    ceiling = np.logaddexp.reduce(log_weights) - 0.5 * math.log(len(normals))
    return {"normals": normals, "log_weights": np.minimum(log_weights, ceiling)}


def _guesses(features: np.ndarray, targets: np.ndarray) -> np.ndarray:
    """Ridge regression. Row 0 of the features has no target, and each other row is guessed without its own."""
    features = features[:, np.ptp(features[1:], axis=0) > 0].astype(float)
    for _ in range(2):  # wild values would steer the fit, and wild real ones would be extrapolated from
        features -= features[1:].mean(axis=0)
        features /= features[1:].std(axis=0)
        np.clip(features, -4, 4, out=features)
    features -= features[1:].mean(axis=0)
    known, centred = features[1:], targets - targets.mean(axis=0)
    inverse = np.linalg.inv(known.T @ known + 1e-4 * len(known) * np.eye(known.shape[1]))
    guesses = features @ (inverse @ (known.T @ centred))
    leverage = np.einsum("ij,ij->i", known @ inverse, known)[:, None]
    guesses[1:] -= leverage / (1 - leverage) * (centred - guesses[1:])
    return guesses
