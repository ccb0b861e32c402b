"""What the approximate samplers share: each round looks where the last one found the posterior to be."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from patchsim.fitting.clouds import Cloud, Posterior, choose, effective_size, largest_step
from patchsim.fitting.work import Work
from patchsim.runs.journal import Arrays

_MOST_ROUNDS = 8

# Given a cloud to draw from and whether it is the last, long round: `normals` and their `log_weights`.
Round = Callable[[Cloud, bool, np.random.Generator], Arrays]


def narrow_down(work: Work, one_round: Round, cloud: Cloud, count: int) -> Posterior:
    """Take short rounds until they agree, and then draw from a long one."""
    is_settled = False
    for _ in range(_MOST_ROUNDS):
        found = work.step(partial(one_round, cloud, False))
        # If few draws have weight, the posterior is beyond the cloud's edge: go only part of the way.
        log_weights = found["log_weights"] * largest_step(found["log_weights"], 1, 100)
        before, cloud = cloud, somewhat_wider(found["normals"][choose(log_weights, 2000, work.random)])
        shift = np.linalg.solve(before.factor, cloud.centre - before.centre)
        narrowing = np.linalg.svd(np.linalg.solve(before.factor, cloud.factor), compute_uv=False).min()
        if is_settled := narrowing > 0.7 and np.abs(shift).max() < 0.7:
            break
    found = work.step(partial(one_round, cloud, True))
    worth = effective_size(found["log_weights"])
    doubts = {
        f"its estimates were still moving after {_MOST_ROUNDS} rounds": not is_settled,
        f"its draws are worth only {worth:.0f} independent ones": worth < 100,
    }
    normals = found["normals"][choose(found["log_weights"], count, work.random)]
    return Posterior(normals, np.full(count, math.nan), doubt=", and ".join(text for text in doubts if doubts[text]))


def somewhat_wider(normals: np.ndarray) -> Cloud:
    """The prior with a quarter of the surveys' information: up to twice as wide as the posterior, and in its place."""
    variances, axes = np.linalg.eigh(np.atleast_2d(np.cov(normals.T)))
    variances = np.maximum(variances, 1e-20)
    return Cloud(normals.mean(axis=0), axes * np.sqrt(np.maximum(4 * variances / (3 * variances + 1), variances)))
