"""The particle filter: how likely the surveys are under each draw, and what state they leave the field in.

Each year the particles advance, are weighted by the surveys, and are drawn again by weight (Gordon, Salmond and Smith
1993). The product of the mean weights estimates the likelihood without bias.
"""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from patchsim.compiled.cache import compiled
from patchsim.fitting.borrowing import signal_of
from patchsim.fitting.cohort import Cohort
from patchsim.fitting.observations import Visit
from patchsim.fitting.problem import Problem
from patchsim.fitting.resampling import inherit, resample, resample_islands, resample_locally
from patchsim.fitting.work import Work
from patchsim.runs.journal import Arrays

Amounts = list[tuple[Visit, list[np.ndarray]]]  # a year's visits, as `Cohort.visits` gives them
LogDensities = list[tuple[Visit, np.ndarray]]  # the same with their observations' log densities, by (row, lane)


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

    def estimate(
        self, work: Work, values: np.ndarray, title: str, within: np.random.Generator | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """Each draw's log likelihood, and the ticket that gave it. The arguments are those of `Work.over`."""
        found = work.over(self.log_likelihood, values, self.particles, title, within)
        return found["log_likelihood"], found["tickets"]

    def log_likelihood(self, problem: Problem, values: np.ndarray, tickets: np.ndarray) -> Arrays:
        """An estimate for each draw of one batch."""
        cohort = Cohort(problem, values, tickets, self.particles)
        total = np.zeros(cohort.draws)
        for year in cohort.years(problem.observations.last_year):
            total += self._assimilate(cohort, log_densities(cohort, list(cohort.visits(year))))
        return {"log_likelihood": total[: len(values)], "tickets": tickets}

    def follow(self, problem: Problem, values: np.ndarray, tickets: np.ndarray, until: int | None = None) -> Arrays:
        """For each draw: one state at the last fitted survey, and each row as predicted from the years before it.

        With the ticket of a draw's likelihood, its state comes from the very particles that gave that likelihood.
        Surveys after the year `until` are not used, and by default those are the withheld ones. `produced` tells
        which rows any particle could give, and `impossible` the share of particles that broke a rule. `lost` marks the
        draws that have no possible particle left.
        """
        observations, count = problem.observations, len(values)
        until = observations.last_year if until is None else until
        together = self.particles if self.islands > 1 else 1
        tickets = (self.islands * tickets[:, None] + np.arange(self.islands)).ravel()
        cohort = Cohort(problem, np.repeat(values, self.islands, axis=0), tickets, self.particles, together)
        predicted = np.empty((cohort.draws, len(observations)))
        produced = np.ones(predicted.shape, bool)
        impossible = np.zeros(cohort.draws)
        for year in cohort.years(int(observations.year.max())):
            visits = list(cohort.visits(year))
            predict(cohort, visits, predicted)
            if year <= until:
                broken = cohort.impossible.reshape(cohort.draws, -1)
                impossible = np.maximum(impossible, broken.mean(axis=1))
                densities = log_densities(cohort, visits)
                for visit, density in densities:
                    produced[:, visit.rows] = ((density > -np.inf).reshape(-1, *broken.shape) & ~broken).any(axis=2).T
                evidence = self._assimilate(cohort, densities)
                if self.islands > 1:
                    resample_islands(cohort, evidence.reshape(-1, self.islands))
            if year == observations.last_year:
                state = one_state_each(cohort)
        # One island at random stands for each draw, but a row counts as produced if any of them could give it.
        chosen = self.islands * np.arange(count) + cohort.random.integers(self.islands, size=count)
        found = {"predicted": predicted, "impossible": impossible, **state}
        by_island = produced[: self.islands * count].reshape(count, self.islands, -1)
        return {name: each[chosen] for name, each in found.items()} | {"produced": np.asarray(by_island.any(axis=1))}

    def try_out(self, problem: Problem, values: np.ndarray, tickets: np.ndarray) -> Arrays:
        """How many of the draws can give each row, as one row, and which draws are impossible."""
        found = self.follow(problem, values, tickets)
        return {"produced": found["produced"].sum(axis=0, keepdims=True), "lost": found["lost"]}

    def _assimilate(self, cohort: Cohort, densities: LogDensities) -> np.ndarray:
        """Draw the particles again, as wholes and then patch by patch, and return each draw's log mean weight."""
        if not densities and not cohort.impossible.any():
            return np.zeros(cohort.draws)
        whole, by_patch = self._log_weights(cohort, densities)
        if self.particles == 1:
            return whole[0]
        evidence, ancestors = np.zeros(cohort.draws), np.arange(cohort.run.lanes)[None]
        if by_patch is None or whole.any():
            evidence, ancestors = resample(cohort, whole, "wholes")
            cohort.impossible = cohort.impossible[ancestors[0]]
            by_patch = None if by_patch is None else by_patch[:, ancestors[0]]
        if by_patch is not None:
            if self.extent == "apart" or self.islands > 1:  # a local filter needs only the evidence, to weigh islands
                more, within = resample(cohort, by_patch, "patches")
                evidence = evidence + more
            if self.extent == "local":
                signal = signal_of(cohort, [visit for visit, _ in densities])[:, ancestors[0]]
                within = resample_locally(cohort, by_patch, signal)
            ancestors = ancestors[0][within]
        inherit(cohort, ancestors)
        return evidence

    def _log_weights(self, cohort: Cohort, densities: LogDensities) -> tuple[np.ndarray, np.ndarray | None]:
        """Those of the whole landscape by (1, lane), and those of single patches by (patch, lane) if there are any."""
        whole, by_patch = np.where(cohort.impossible, -np.inf, 0.0)[None], None
        for visit, density in densities:
            if self.extent == "whole" or visit.averaging is not None:
                whole += density.sum(axis=0)
                continue
            if by_patch is None:
                by_patch = np.zeros((cohort.problem.model.landscape.size, cohort.run.lanes))
            _add_rows(by_patch, visit.patches, density)
        return whole, by_patch


def log_densities(cohort: Cohort, visits: Amounts) -> LogDensities:
    return [(visit, cohort.problem.observations.log_density(visit, *amounts)) for visit, amounts in visits]


def predict(cohort: Cohort, visits: Amounts, predicted: np.ndarray) -> None:
    """Fill the visits' rows of `predicted`, by (draw, row), with what a survey of one particle might find."""
    lanes = _one_lane_each(cohort)
    for visit, amounts in visits:
        chosen = (each[:, lanes] if each.shape[1] > 1 else each for each in amounts)
        drawn = visit.survey.observing.draw(cohort.random, *chosen)
        predicted[:, visit.rows] = np.where(cohort.impossible[lanes], np.nan, drawn).T


def one_state_each(cohort: Cohort) -> Arrays:
    """All that one particle of each draw remembers, by (draw, patch), and whether it is `lost`."""
    lanes = _one_lane_each(cohort)
    shape = cohort.draws, cohort.problem.model.landscape.size
    state = {f"state {name}": np.broadcast_to(row[:, lanes].T, shape) for name, row in cohort.run.memory().items()}
    return state | {"lost": cohort.impossible[lanes]}


def _one_lane_each(cohort: Cohort) -> np.ndarray:
    """A particle of each draw at random, and a possible one if there is any."""
    keys = (cohort.random.random(cohort.impossible.size) + cohort.impossible).reshape(cohort.draws, -1)
    return keys.argmin(axis=1) + cohort.particles * np.arange(cohort.draws)


@compiled()
def _add_rows(total: np.ndarray, patches: np.ndarray, rows: np.ndarray) -> None:
    for row in range(len(patches)):
        for lane in range(total.shape[1]):
            total[patches[row], lane] += rows[row, lane]
