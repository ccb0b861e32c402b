"""What a user should know before trusting a fit, in plain sentences."""

import itertools
from collections.abc import Iterator

import numpy as np
from scipy import stats
from scipy.special import ndtr, ndtri

from patchsim.fitting.observations import Observations
from patchsim.fitting.problem import Problem
from patchsim.numerals import listed, number
from patchsim.scenario.uncertainty import quantiles

_MOST_DRAWS = 1000  # that places are ranked among
_SHUFFLES = 2000


def about_parameters(problem: Problem, normals: np.ndarray) -> Iterator[str]:
    """`normals` are by (draw, parameter). Under the priors, each column would be standard normal."""
    if len(normals) < 20:
        return
    values, priors = problem.values(normals), problem.scenario.document.uncertainty
    for (name, prior), own, drawn in zip(priors.items(), normals.T, values.T, strict=True):
        valley = valley_in(own)
        if valley is not None:
            is_lower = own < valley
            yield (
                f"{name} has two peaks, near {number(np.median(drawn[is_lower]))} ({is_lower.mean():.0%} of the draws) "
                f"and {number(np.median(drawn[~is_lower]))}. Its median and interval describe neither, but forecasts "
                "keep both. If you can rule one out, narrow the range."
            )
            continue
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
    ranks, unpaired = stats.rankdata(normals, axis=0), set(range(len(problem.names)))
    for first, second in itertools.combinations(range(len(problem.names)), 2):
        correlation = np.corrcoef(ranks[:, first], ranks[:, second])[0, 1]
        if abs(correlation) > 0.9:
            unpaired.discard(second)
            yield (
                f"The surveys can hardly tell {problem.names[first]} and {problem.names[second]} apart (rank "
                f"correlation {correlation:.2f}). They fix a combination of the two much better than either."
            )
    for group in combinations_in(values, sorted(unpaired)):
        yield (
            f"The surveys fix a combination of {listed(problem.names[index] for index in group)} much better than any "
            "one of them, so quote none alone. An outside estimate of one would narrow the others."
        )


def valley_in(draws: np.ndarray) -> float | None:
    """A value between two peaks of the draws' density, or None if one peak could have given them.

    Under one peak, no bin of a histogram expects fewer draws than both a bin to its left and one to its right. A valley
    has under half as many as each, and fails that binomial test at 1 in 10,000, which allows for the many bins tried.
    """
    draws = np.unique(draws)  # a sampler's copies of a draw are no further evidence
    low, high = np.quantile(draws, [0.01, 0.99])
    for bins in (5, 10, 20, 40):
        counts, edges = np.histogram(draws, bins, (low, high))
        peak = np.minimum(np.maximum.accumulate(counts), np.maximum.accumulate(counts[::-1])[::-1])
        chance = np.where(counts < peak / 2, stats.binom.cdf(counts, counts + peak, 0.5), 1)
        if chance.min() < 1e-4:
            return float(edges[chance.argmin() :][:2].mean())
    return None


def combinations_in(values: np.ndarray, columns: list[int]) -> Iterator[list[int]]:
    """Groups of three or more `columns` of the draws, in which the others all but decide one, and none can be spared.

    To decide is to predict with a rank correlation above 0.95, by a weighted sum of the values or of their logarithms.
    """
    values = np.unique(values, axis=0)
    if len(values) < 10 * len(columns):  # so few draws could be fitted by chance
        return
    logarithms = np.log(values, out=values.copy(), where=(values > 0).all(axis=0))
    scales = [stats.zscore(each) for each in (values, logarithms)]

    def closeness(target: int, others: list[int]) -> float:
        fits = (each[:, others] @ np.linalg.lstsq(each[:, others], each[:, target], rcond=None)[0] for each in scales)
        return max(stats.spearmanr(fit, values[:, target]).statistic for fit in fits)

    left = list(columns)
    for target in columns:
        others = [column for column in left if column != target]
        if target not in left or len(others) < 2 or not closeness(target, others) > 0.95:
            continue
        for spare in list(others):
            fewer = [column for column in others if column != spare]
            if fewer and closeness(target, fewer) > 0.95:
                others = fewer
        if len(others) > 1:
            yield sorted([target, *others])
            left = [column for column in left if column not in (target, *others)]


def about_places(problem: Problem, predicted: np.ndarray) -> Iterator[str]:
    """Whether some places of a survey stay above their predictions, by (draw, row), and others below."""
    observations = problem.observations
    for index, survey in enumerate(observations.surveys):
        rows = np.flatnonzero((observations.survey == index) & ~observations.withheld)
        own = predicted[:_MOST_DRAWS, rows]
        excess = lasting_excess(own, observations.seen[rows], observations.place[rows], observations.year[rows])
        if excess is not None:
            places = observations.places(problem.model.landscape)
            yield (
                f"In the survey {survey.name}, some places stay above their predictions year after year, most of all "
                f"{places[rows[excess.argmax()]]}, and others below, most of all {places[rows[excess.argmin()]]}. The "
                "fitted map misses these differences. Under [environment.lasting], let each patch have its own "
                "starting density or rate, as in start = { cv = 1 }."
            )


def lasting_excess(predicted: np.ndarray, seen: np.ndarray, place: np.ndarray, year: np.ndarray) -> np.ndarray | None:
    """For each row, how far its place stays above its predictions, or None if chance explains the places' differences.

    A residual r is the normal score of a row's rank among its predictions, averaged by place and year, less the year's
    mean. The statistic is the sum over places of (the sum of r over years)², over the sum of all r². A right model's
    errors one year ahead are independent between years, but not within one. So the statistic is set against surveys
    that take each whole year from a draw at random. It must pass 99.8% of them, and their mean by a quarter.
    """
    pool = np.vstack([seen, predicted[~np.isnan(predicted).any(axis=1)]])
    if len(pool) <= 50 or not seen.size:
        return None
    scores = ndtri(stats.rankdata(pool, axis=0) / (len(pool) + 1))
    scores -= scores.mean(axis=0)
    place = np.unique(place, return_inverse=True)[1]
    random = np.random.default_rng(0)
    sums, squares = np.zeros((1 + _SHUFFLES, place.max() + 1)), np.zeros(1 + _SHUFFLES)
    for each in np.unique(year):
        rows = np.flatnonzero(year == each)
        rows = rows[np.argsort(place[rows], kind="stable")]
        visited, first, repeats = np.unique(place[rows], return_index=True, return_counts=True)
        residuals = np.add.reduceat(scores[:, rows], first, axis=1) / repeats
        residuals -= residuals.mean(axis=1, keepdims=True)
        chosen = residuals[np.append(0, random.integers(len(pool), size=_SHUFFLES))]  # the real survey comes first
        sums[:, visited] += chosen
        squares += (chosen**2).sum(axis=1)
    statistic = np.divide((sums**2).sum(axis=1), squares, out=np.ones(squares.size), where=squares > 1e-12)
    real, by_chance = statistic[0], statistic[1:]
    is_lasting = real > max(np.quantile(by_chance, 0.998) + 1e-9, 1.25 * by_chance.mean())
    return sums[0, place] if is_lasting else None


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
