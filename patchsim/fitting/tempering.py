"""The exact sampler: a population of draws is led by small steps from a simple distribution to the posterior.

This is sequential Monte Carlo with tempering (Del Moral, Doucet and Jasra 2006). At a `heat` h from 0 to 1, the draws
follow start^(1 - h) * (prior * likelihood)^h. Each step raises h, draws the population again by the weights that this
gives, and moves each draw by Metropolis-Hastings. The mean weights multiply up to the evidence. It stays exact if the
likelihood is only estimated, so long as that is without bias (Andrieu and Roberts 2009).
"""

import math
from collections.abc import Callable

import numpy as np
from scipy.special import logsumexp

from patchsim.fitting.clouds import Cloud, Posterior, choose, largest_step

_MOST_STEPS = 200
_ENOUGH_MIXING, _POOR_MIXING = 0.6, 0.25


def temper(
    log_likelihood: Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]],
    start: Cloud,
    count: int,
    most_moves: int,
    random: np.random.Generator,
) -> Posterior | None:
    """Lead `count` draws from `start` to the posterior. None if none of them can give the surveys.

    `log_likelihood` gives each draw an estimate and a ticket, which stay with the draw for as long as it does not move.
    """
    prior = Cloud.standard(start.centre.size)

    def gain(normals: np.ndarray, likelihood: np.ndarray) -> np.ndarray:
        return likelihood + prior.log_density(normals) - start.log_density(normals)

    normals = start.draw(count, random)
    likelihood, tickets = log_likelihood(normals)
    if not (likelihood > -np.inf).any():
        return None
    if not start.centre.size:  # with nothing to learn, the estimates need only be averaged
        evidence = float(logsumexp(likelihood) - math.log(count))
        return Posterior(
            normals, np.full(count, evidence), evidence, tickets=tickets[choose(likelihood, count, random)]
        )
    heat = evidence = mixing = 0.0
    fewest = float((likelihood > -np.inf).sum())
    for _ in range(_MOST_STEPS):
        gains = gain(normals, likelihood)
        step = largest_step(gains, 1 - heat, 0.4 * (gains > -np.inf).sum())
        heat = 1.0 if step == 1 - heat else heat + step
        evidence += logsumexp(step * gains) - math.log(count)
        chosen = choose(step * gains, count, random)
        normals, likelihood, tickets = normals[chosen], likelihood[chosen], tickets[chosen]
        before, leaping = normals.copy(), 0.7
        for _ in range(most_moves):
            # A draw either leaps to anywhere in the cloud of them all, or strolls from where it is.
            cloud = Cloud.around(normals, 0.9)
            leaps = random.random(count) < leaping
            proposed = np.where(leaps[:, None], cloud.draw(count, random), _strolled(normals, random))
            new, new_tickets = log_likelihood(proposed)
            odds = heat * (gain(proposed, new) - gain(normals, likelihood))
            odds += start.log_density(proposed) - start.log_density(normals)
            odds += leaps * (cloud.log_density(normals) - cloud.log_density(proposed))
            accepted = np.log(1 - random.random(count)) < odds
            normals[accepted] = proposed[accepted]
            likelihood[accepted] = new[accepted]
            tickets[accepted] = new_tickets[accepted]
            leaping = 0.95 if accepted[leaps].sum() > 0.1 * leaps.sum() else 0.2
            # One less the correlation with where they were, for the parameter that has moved least.
            moved = ((normals - before) ** 2).mean(axis=0)
            mixing = float((moved / (2 * normals.var(axis=0) + 1e-300)).min())
            if mixing > _ENOUGH_MIXING * (1 if heat == 1 else 0.6):
                break
        if heat == 1:
            break
    doubts = {
        f"it was still on its way after {_MOST_STEPS} steps": heat < 1,
        "its draws hardly moved in the last step": mixing < _POOR_MIXING,
        f"only {fewest:.0f} of its first {count:,} draws could give the surveys": fewest < 10 * start.centre.size,
    }
    doubt = ", and ".join(text for text in doubts if doubts[text])
    return Posterior(normals, likelihood, float(evidence), doubt, tickets)


def _strolled(normals: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """Each draw moved by part of the difference of two others, which suits any shape of cloud (ter Braak 2006)."""
    count, size = normals.shape
    scale = 2.5 / math.sqrt(size) * np.exp(-3 * random.random((count, 1)) ** 2)
    difference = normals[random.permutation(count)] - normals[random.permutation(count)]
    jitter = (0.01 * normals.std(axis=0) + 1e-6 * (difference == 0)) * random.standard_normal(normals.shape)
    return normals + scale * (difference / math.sqrt(2) + jitter)
