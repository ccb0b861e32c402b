"""What a user should know before trusting a fit, in plain sentences."""

import itertools
from collections.abc import Iterator

import numpy as np
from scipy import stats
from scipy.special import ndtr

from patchsim.fitting.observations import Observations
from patchsim.fitting.problem import Problem
from patchsim.scenario.uncertainty import quantiles


def about_parameters(problem: Problem, normals: np.ndarray) -> Iterator[str]:
    """`normals` are by (draw, parameter). Under the priors, each column would be standard normal."""
    if len(normals) < 20:
        return
    for (name, prior), own in zip(problem.scenario.document.uncertainty.items(), normals.T, strict=True):
        if stats.kstest(own, "norm").statistic < 0.06 + 1.2 / np.sqrt(own.size):
            yield f"The surveys taught little or nothing about {name}: its posterior is much like its prior."
            continue
        for side, end, shares in (("lower", 0.0, ndtr(own)), ("upper", 1.0, ndtr(-own))):
            near, middle = np.quantile(shares, [0.05, 0.5])
            bound = float(quantiles(prior, end))
            is_closed = getattr(prior, "high" if end else "low") is not None
            if is_closed and middle < 0.3 and near < 0.15 * middle:
                yield (
                    f"{name} presses on the {side} bound of its prior, {bound:.6g}, so that bound shapes its estimate. "
                    "Widen the range if values beyond it are possible."
                )
            elif not is_closed and middle < 0.005:
                yield f"{name} lies far in the {side} tail of its prior. The surveys and the prior disagree."
    ranks = stats.rankdata(normals, axis=0)
    for first, second in itertools.combinations(range(len(problem.names)), 2):
        correlation = np.corrcoef(ranks[:, first], ranks[:, second])[0, 1]
        if abs(correlation) > 0.9:
            yield (
                f"The surveys can hardly tell {problem.names[first]} and {problem.names[second]} apart (rank "
                f"correlation {correlation:.2f}). They fix a combination of the two much better than either."
            )


def share_below(predicted: np.ndarray, seen: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """Where each value falls among its predictions, by (draw, row), with ties broken by chance.

    For a right model this probability integral transform is uniform from 0 to 1.
    """
    below, equal = (predicted < seen).sum(axis=0), (predicted == seen).sum(axis=0)
    return (below + random.random(seen.size) * (equal + 1)) / (np.isfinite(predicted).sum(axis=0) + 1)


def about_surveys(
    observations: Observations, predicted: np.ndarray, produced: np.ndarray, random: np.random.Generator
) -> Iterator[str]:
    """Whether the model can reproduce each survey: row by row, and in each year's level."""
    for index, survey in enumerate(observations.surveys):
        rows = np.flatnonzero((observations.survey == index) & ~observations.withheld)
        if not rows.size or len(predicted) < 50:
            continue
        own, seen, year, reasons = predicted[:, rows], observations.seen[rows], observations.year[rows], []
        outside = int((np.abs(share_below(own, seen, random) - 0.5) > 0.45).sum())
        if outside > 0.25 * rows.size and stats.binom.sf(outside - 1, rows.size, 0.1) < 0.001:
            reasons.append(f"{outside / rows.size:.0%} of its rows fall outside their 90% intervals")
        by_year = (year[:, None] == np.unique(year)).astype(float)
        levels = share_below(np.arcsinh(own) @ by_year, np.arcsinh(seen) @ by_year, random)
        missed = int((np.abs(levels - 0.5) > 0.48).sum())
        if missed > 0.2 * levels.size and stats.binom.sf(missed - 1, levels.size, 0.04) < 0.002:
            reasons.append(f"its overall level is missed in {missed} of {levels.size} years")
        rare = rows[produced[:, rows].mean(axis=0) < 0.5]
        if rare.size:
            reasons.append(
                f"most draws cannot give {rare.size:,} of its rows, such as {observations.describe(rare[0])}"
            )
        if reasons:
            yield (
                f"The model cannot reproduce the survey {survey.name}: {', and '.join(reasons)}. Estimates and "
                "forecasts are then too sure. Allow more scatter or weather, or add what the model lacks."
            )
