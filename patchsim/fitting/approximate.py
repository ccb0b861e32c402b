"""The approximate sampler, which needs only to simulate surveys.

A regression learns to guess the parameters from a survey's summaries (Fearnhead and Prangle 2012). The draws whose
guesses are nearest to that of the real surveys are kept, and moved to make up the difference (Beaumont, Zhang and
Balding 2002). Each round then simulates where the last found the posterior to be.
"""

import math
from functools import partial

import numpy as np

from patchsim.errors import ScenarioError
from patchsim.fitting.summaries import Summaries, simulate_surveys
from patchsim.fitting.tempering import Cloud, Posterior, choose, effective_size
from patchsim.fitting.work import Work

_MOST_ROUNDS = 8
_PATCH_YEARS_A_ROUND = 15_000_000
_KEPT = 0.12


def approximate(work: Work, count: int) -> Posterior:
    """Narrow down in short rounds until they agree, and then draw from a long one."""
    size = len(work.problem.names)
    simulations = int(np.clip(_PATCH_YEARS_A_ROUND // work.problem.patch_years, 5000, 15_000))
    cloud, is_settled = Cloud.standard(size), False
    for number in range(1, _MOST_ROUNDS + 1):
        found = work.step(partial(_round, work, cloud, simulations, f"Narrowing down, round {number}"))
        normals = found["normals"][choose(found["log_weights"], 2000, work.random)]
        before, cloud = cloud, _somewhat_wider(normals)
        shift = np.linalg.solve(before.factor, cloud.centre - before.centre)
        narrowing = np.linalg.svd(np.linalg.solve(before.factor, cloud.factor), compute_uv=False).min()
        if is_settled := narrowing > 0.7 and np.abs(shift).max() < 0.7:
            break
    found = work.step(partial(_round, work, cloud, max(4 * simulations, 12 * count), "Simulating surveys"))
    worth = effective_size(found["log_weights"])
    doubts = {
        f"its estimates were still moving after {_MOST_ROUNDS} rounds": not is_settled,
        f"its draws are worth only {worth:.0f} independent ones": worth < 100,
    }
    normals = found["normals"][choose(found["log_weights"], count, work.random)]
    return Posterior(normals, np.full(count, math.nan), doubt=", and ".join(text for text in doubts if doubts[text]))


def _somewhat_wider(normals: np.ndarray) -> Cloud:
    """The prior with a quarter of the surveys' information: up to twice as wide as the posterior, and in its place."""
    variances, axes = np.linalg.eigh(np.atleast_2d(np.cov(normals.T)))
    variances = np.maximum(variances, 1e-20)
    return Cloud(normals.mean(axis=0), axes * np.sqrt(np.maximum(4 * variances / (3 * variances + 1), variances)))


def _round(
    work: Work, cloud: Cloud, simulations: int, title: str, random: np.random.Generator
) -> dict[str, np.ndarray]:
    """Weighted draws from the posterior, by simulating from the cloud."""
    problem, normals = work.problem, cloud.draw(simulations, random)
    values = problem.values(normals)
    examples, possible = simulate_surveys(problem, values[: max(2_000_000 // problem.patch_years, 32)][:512], 0)
    summaries = Summaries(problem, examples[:, possible] if possible.any() else examples)
    found = work.over(summaries.simulate, values, 1, title, random)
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
