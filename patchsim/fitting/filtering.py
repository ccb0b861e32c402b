"""The particle filter: how likely the surveys are under each draw, and what state they leave the field in.

Each year the particles advance, are weighted by the surveys, and are drawn again by weight (Gordon, Salmond and Smith
1993). The product of the mean weights estimates the likelihood without bias.
"""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from patchsim.compiled.cache import compiled
from patchsim.fitting.borrowing import borrow, signal_of
from patchsim.fitting.cohort import Cohort
from patchsim.fitting.observations import Visit
from patchsim.fitting.problem import Problem
from patchsim.fitting.tempering import choose
from patchsim.runs.journal import Arrays


@dataclass(frozen=True)
class Filter:
    """`extent` says what is drawn again as one.

    That is the whole landscape, or each patch where they are `apart`, and both are exact. `local` treats linked patches
    one by one too, which gives a fair state but no likelihood.

    An event that befalls all patches cannot be drawn again patch by patch. So each draw may have several `islands`:
    filters whose particles share such events, and which are drawn again as wholes (Vergé and others 2015).
    """

    particles: int
    extent: Literal["whole", "apart", "local"] = "whole"
    islands: int = 1

    def log_likelihood(self, problem: Problem, values: np.ndarray, seed: int) -> Arrays:
        """An estimate for each draw."""
        cohort = Cohort(problem, values, self.particles, seed)
        total = np.zeros(cohort.draws)
        for year in cohort.years(problem.observations.last_year):
            total += self._assimilate(cohort, _log_densities(cohort, list(cohort.visits(year))))
        return {"log_likelihood": total[: len(values)]}

    def follow(self, problem: Problem, values: np.ndarray, seed: int) -> Arrays:
        """For each draw: one state at the last fitted survey, and each row as predicted from the years before it.

        `produced` tells which rows any particle could give, and `impossible` the share of particles that broke a rule.
        """
        together, observations = self.particles if self.islands > 1 else 1, problem.observations
        cohort = Cohort(problem, np.repeat(values, self.islands, axis=0), self.particles, seed, together)
        found = {"predicted": np.empty((cohort.draws, len(observations))), "impossible": np.zeros(cohort.draws)}
        found["produced"] = np.ones(found["predicted"].shape, bool)
        for year in cohort.years(int(observations.year.max())):
            visits = list(cohort.visits(year))
            lanes, broken = _one_lane_each(cohort), cohort.impossible.reshape(cohort.draws, -1)
            for visit, amounts in visits:
                chosen = (each[:, lanes] if each.shape[1] > 1 else each for each in amounts)
                drawn = visit.survey.observing.draw(cohort.random, *chosen)
                found["predicted"][:, visit.rows] = np.where(cohort.impossible[lanes], np.nan, drawn).T
            if year > observations.last_year:
                continue
            found["impossible"] = np.maximum(found["impossible"], broken.mean(axis=1))
            densities = _log_densities(cohort, visits)
            for visit, density in densities:
                possible = (density > -np.inf).reshape(-1, *broken.shape) & ~broken
                found["produced"][:, visit.rows] = possible.any(axis=2).T
            evidence = self._assimilate(cohort, densities)
            if self.islands > 1:
                _resample_islands(cohort, evidence.reshape(-1, self.islands))
            if year == observations.last_year:
                memory, lanes = cohort.run.memory(), _one_lane_each(cohort)
                found |= {f"state {name}": row[:, lanes].T for name, row in memory.items()}
                found["lost"] = cohort.impossible[lanes]
        islands = self.islands * np.arange(len(values)) + cohort.random.integers(self.islands, size=len(values))
        produced = found["produced"][: self.islands * len(values)].reshape(len(values), self.islands, -1).any(axis=1)
        return {name: each[islands] for name, each in found.items()} | {"produced": np.asarray(produced)}

    def try_out(self, problem: Problem, values: np.ndarray, seed: int) -> Arrays:
        """How many of the draws can give each row, as one row, and which draws are impossible."""
        found = self.follow(problem, values, seed)
        return {"produced": found["produced"].sum(axis=0, keepdims=True), "lost": found["lost"]}

    def _assimilate(self, cohort: Cohort, densities: list[tuple[Visit, np.ndarray]]) -> np.ndarray:
        """Draw the particles again, and return the log of each draw's mean weight."""
        if not densities and not cohort.impossible.any():
            return np.zeros(cohort.draws)
        whole, by_patch = np.where(cohort.impossible, -np.inf, 0.0)[None], None
        for visit, density in densities:
            if self.extent == "whole" or visit.averaging is not None:
                whole += density.sum(axis=0)
                continue
            if by_patch is None:
                by_patch = np.zeros((cohort.problem.model.landscape.size, cohort.run.lanes))
            _add_rows(by_patch, visit.patches, density)
        if self.particles == 1:
            return whole[0]
        total, ancestors = np.zeros(cohort.draws), np.arange(cohort.run.lanes)[None]
        if by_patch is None or whole.any():
            total, ancestors = _resample(cohort, whole)
            cohort.impossible = cohort.impossible[ancestors[0]]
            by_patch = None if by_patch is None else by_patch[:, ancestors[0]]
        if by_patch is not None and self.extent == "apart":
            more, within = _resample(cohort, by_patch)
            total, ancestors = total + more, ancestors[0][within]
        elif by_patch is not None:
            total += _resample(cohort, by_patch)[0] if self.islands > 1 else 0
            signal = signal_of(cohort, [visit for visit, _ in densities])[:, ancestors[0]]
            ancestors = ancestors[0][_resample_locally(cohort, by_patch, signal)]
        for row in cohort.run.memory().values():
            _inherit(row, ancestors)
        return total


def _log_densities(cohort: Cohort, visits: list[tuple[Visit, list[np.ndarray]]]) -> list[tuple[Visit, np.ndarray]]:
    """Each visit with the log density of its observations, by (row, lane)."""
    seen = cohort.problem.observations.seen
    with np.errstate(all="ignore"):
        found = [(visit, visit.survey.observing.log_density(seen[visit.rows, None], *each)) for visit, each in visits]
    return [(visit, np.fmax(density, -np.inf)) for visit, density in found]  # NaN comes of a chance too small to hold


def _one_lane_each(cohort: Cohort) -> np.ndarray:
    """A particle of each draw at random, and a possible one if there is any."""
    keys = (cohort.random.random(cohort.impossible.size) + cohort.impossible).reshape(cohort.draws, -1)
    return keys.argmin(axis=1) + cohort.particles * np.arange(cohort.draws)


def _resample(cohort: Cohort, log_weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each draw's log mean weight, summed over the parts, and the ancestor of each (part, lane).

    Where all of a draw's weights are 0, its particles stay as they are.
    """
    log_weights = log_weights.reshape(-1, cohort.particles)
    highest = log_weights.max(axis=1, keepdims=True)
    weights = np.exp(log_weights - np.where(highest > -np.inf, highest, 0))
    weights[highest[:, 0] == -np.inf] = 1
    sums, ancestors = weights.sum(axis=1), np.empty(weights.shape, np.intp)
    _systematic(weights, sums, cohort.random.random(len(weights)), cohort.draws, ancestors)
    log_means = highest[:, 0] + np.log(sums / cohort.particles)
    return log_means.reshape(-1, cohort.draws).sum(axis=0), ancestors.reshape(-1, cohort.run.lanes)


def _resample_islands(cohort: Cohort, evidence: np.ndarray) -> None:
    """`evidence` is each island's log weight, by (draw, island)."""
    count = evidence.shape[1]
    chosen = np.array([choose(np.maximum(own, -1e300), count, cohort.random) for own in evidence])
    islands = (chosen + count * np.arange(len(chosen))[:, None]).reshape(-1, 1)
    ancestors = (islands * cohort.particles + np.arange(cohort.particles)).reshape(1, -1)
    cohort.impossible = cohort.impossible[ancestors[0]]
    for row in cohort.run.memory().values():
        _inherit(row, ancestors)


def _resample_locally(cohort: Cohort, log_weights: np.ndarray, signal: np.ndarray) -> np.ndarray:
    """Draw each patch's particles by their own weights, and join them up again so that patches still go together."""
    shape = len(signal), cohort.draws, cohort.particles
    log_weights, pattern = borrow(log_weights.reshape(shape), signal.reshape(shape), cohort.random)
    first = cohort.particles * np.arange(cohort.draws)[:, None]
    ascending = (signal.reshape(shape).argsort(axis=2) + first).reshape(signal.shape)
    _, chosen = _resample(cohort, np.take_along_axis(log_weights.reshape(signal.shape), ascending, axis=1))
    ancestors, places = np.empty_like(chosen), (pattern.argsort(axis=2) + first).reshape(signal.shape)
    np.put_along_axis(ancestors, places, np.take_along_axis(ascending, chosen, axis=1), axis=1)
    return ancestors


@compiled()
def _systematic(weights: np.ndarray, sums: np.ndarray, offsets: np.ndarray, draws: int, out: np.ndarray) -> None:
    """Take evenly spaced points along each row's weights, and give the lanes in which they fall."""
    particles = weights.shape[1]
    for row in range(len(weights)):
        gap, ancestor, reached = sums[row] / particles, 0, weights[row, 0]
        for particle in range(particles):
            point = min((particle + offsets[row]) * gap, sums[row] * (1 - 1e-12))
            while reached <= point and ancestor < particles - 1:
                ancestor += 1
                reached += weights[row, ancestor]
            out[row, particle] = ancestor + row % draws * particles


@compiled()
def _add_rows(total: np.ndarray, patches: np.ndarray, rows: np.ndarray) -> None:
    for row in range(len(patches)):
        for lane in range(total.shape[1]):
            total[patches[row], lane] += rows[row, lane]


@compiled(allocates=True)
def _inherit(row: np.ndarray, ancestors: np.ndarray) -> None:
    """`ancestors` is by (patch, lane), or has one row for all patches."""
    before = np.empty(row.shape[1])
    for patch in range(len(row)):
        own = ancestors[patch if len(ancestors) > 1 else 0]
        for lane in range(row.shape[1]):
            before[lane] = row[patch, lane]
        for lane in range(row.shape[1]):
            row[patch, lane] = before[own[lane]]
