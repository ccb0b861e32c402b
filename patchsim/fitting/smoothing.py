"""The sampler for a likelihood that can be estimated, but too noisily for the exact one.

A polynomial through many estimates of the log likelihood stands in for it (Ionides and others 2017). That takes many
observations, which also make the true surface nearly quadratic.
"""

import numpy as np

from patchsim.fitting.clouds import Cloud, Posterior
from patchsim.fitting.filtering import Filter
from patchsim.fitting.narrowing import narrow_down, somewhat_wider
from patchsim.fitting.work import Work
from patchsim.runs.journal import Arrays


class _TooRough(Exception):
    """Too many estimates were 0 for a surface to be drawn through the rest."""


def smoothed(work: Work, likelihood: Filter, near: np.ndarray, count: int) -> Posterior | None:
    """`near` are draws that are roughly right. None if the likelihood has no smooth surface there."""
    problem, size = work.problem, near.shape[1]

    def one_round(cloud: Cloud, is_last: bool, random: np.random.Generator) -> Arrays:
        points = random.standard_normal((max(250, 4 * size * (size + 5)) * (3 if is_last else 1), size))
        values = problem.values(cloud.centre + points @ cloud.factor.T)
        estimates, _ = likelihood.estimate(work, values, "Mapping the likelihood", random)
        known = estimates > -np.inf
        if known.sum() < 0.7 * (~problem.are_invalid(values)).sum() or known.mean() < 0.3:
            raise _TooRough
        points, estimates, weights = points[known], estimates[known], np.ones(known.sum())
        for _ in range(4):  # the surface must be right near its top, whatever it does far below
            terms = _terms(points)
            coefficients = np.linalg.lstsq(terms * weights[:, None], estimates * weights)[0]
            depth = np.quantile(terms @ coefficients, 0.9) - terms @ coefficients
            weights = 1 / (1 + (np.maximum(depth, 0) / np.median(depth)) ** 2 / 4)
        fresh = random.standard_normal((max(40_000, 20 * count), size))
        fresh = fresh[(fresh**2).sum(axis=1) <= np.quantile((points**2).sum(axis=1), 0.97)]  # no extrapolating
        normals = cloud.centre + fresh @ cloud.factor.T
        log_weights = (
            _terms(fresh) @ coefficients + Cloud.standard(size).log_density(normals) - cloud.log_density(normals)
        )
        return {
            "normals": normals,
            "log_weights": np.where(problem.are_invalid(problem.values(normals)), -np.inf, log_weights),
        }

    try:
        return narrow_down(work, one_round, somewhat_wider(near), count)
    except _TooRough:
        return None


def _terms(points: np.ndarray) -> np.ndarray:
    """A full quadratic, and cubes for skew."""
    first, second = np.triu_indices(points.shape[1])
    return np.column_stack([np.ones(len(points)), points, points[:, first] * points[:, second], points**3])
