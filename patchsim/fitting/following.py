"""From the fitted draws to the field's state, and to what each survey should have shown, given earlier ones.

Both ways of doing that give the arrays of `Filter.follow`. A *cut-off* is the last year whose surveys are used.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np

from patchsim.fitting.chains import CHAINS
from patchsim.fitting.clouds import Posterior
from patchsim.fitting.cohort import new_tickets
from patchsim.fitting.filtering import Filter, log_densities, one_state_each, predict
from patchsim.fitting.observations import Observations
from patchsim.fitting.problem import Problem
from patchsim.fitting.responses import Responses, cohort_of
from patchsim.fitting.sampler import OF_UNKNOWNS, Lost, Sampler, in_turn
from patchsim.fitting.work import Work
from patchsim.runs.journal import Arrays

_TITLE = "Finding the field's state"


def cut_offs(observations: Observations, ahead: int | None) -> np.ndarray:
    """For each row, the last surveyed year from which it is predicted, or -1 if there is none."""
    withheld = observations.last_year if ahead is None else observations.year - ahead
    latest = np.where(observations.withheld, withheld, observations.year - 1)
    surveyed = np.append(-1, np.unique(observations.year))
    return surveyed[np.searchsorted(surveyed, np.maximum(latest, -1), side="right") - 1]


@dataclass(frozen=True)
class ByFilter:
    filter: Filter

    def follow(self, work: Work, posterior: Posterior, ahead: int | None) -> Arrays:
        observations = work.problem.observations
        values = work.problem.values(posterior.normals)
        particles = self.filter.particles * self.filter.islands
        found = work.over(self.filter.follow, values, particles, _TITLE, tickets=posterior.tickets)
        cut_off = cut_offs(observations, ahead)
        is_left = observations.withheld & (cut_off != observations.last_year)
        for until in np.unique(cut_off[is_left]).tolist():
            again = work.over(partial(self._predict, until), values, particles, "Forecasting the withheld years")
            rows = is_left & (cut_off == until)
            found["predicted"][:, rows] = again["predicted"][:, rows]
        return found

    def _predict(self, until: int, problem: Problem, values: np.ndarray, tickets: np.ndarray) -> Arrays:
        return {"predicted": self.filter.follow(problem, values, tickets, until)["predicted"]}


@dataclass(frozen=True)
class ByChains:
    """Each draw has its `unknowns`, by (unknown, draw), and those decide its state."""

    responses: Responses
    unknowns: np.ndarray

    def follow(self, work: Work, posterior: Posterior, ahead: int | None) -> Arrays:
        observations = work.problem.observations
        draws = {"normals": posterior.normals.T, "unknowns": self.unknowns}
        count = self.unknowns.shape[1]
        found = work.step(partial(self._simulated, work, draws, count))

        # Some of the draws keep their parameters, and learn the unknowns again as the surveys come in.
        cut_off = cut_offs(observations, ahead)
        is_left = cut_off != observations.last_year
        years = np.unique(cut_off[is_left]).tolist()
        fitted = in_turn(draws, CHAINS)
        chains = fitted | {"unknowns": fitted["unknowns"][:0]}
        with work.progress(len(years), _TITLE) as advance:
            for until in years:
                if until > observations.last_year and len(chains["unknowns"]) <= len(self.unknowns):
                    chains = fitted
                rows = is_left & (cut_off == until)
                if until >= 0:
                    chains = self._updated(work, chains, until, is_scored=bool(observations.withheld[rows].any()))
                again = work.step(partial(self._simulated, work, chains, count, rows=rows))
                found["predicted"][:, rows] = again["predicted"]
                advance(1)
        return found | work.step(partial(self._in_other_weather, work, draws))

    def _in_other_weather(self, work: Work, draws: Arrays, random: np.random.Generator) -> Arrays:
        """The chains hold only weather that is possible, so new weather must show how often a forecast would stop."""
        lasting = draws | {"unknowns": draws["unknowns"][: work.problem.unknowns.size(0)]}
        failed = work.each(_failures, self._tasks(work, lasting, random))["failed"]
        return {"impossible": failed[failed.sum(axis=1).argmax()]}

    def _updated(self, work: Work, chains: Arrays, until: int, *, is_scored: bool) -> Arrays:
        """The chains, given the surveys up to the year `until`."""
        missing = work.problem.unknowns.size(until) - len(chains["unknowns"])
        unknowns = np.vstack([chains["unknowns"], work.random.standard_normal((missing, CHAINS), np.float32)])
        chains = {"normals": chains["normals"], "unknowns": unknowns}
        if not len(unknowns):
            return chains
        sampler = Sampler(work, Responses(until, self.responses.signed))
        try:
            chains = sampler.approach(chains)
            if is_scored:
                chains = sampler.exact_round(chains, sampler.guide(chains), OF_UNKNOWNS, tuning=False)
        except Lost:  # nearly all have become impossible, and their predictions will be missing
            pass
        return chains

    def _simulated(
        self, work: Work, chains: Arrays, count: int, random: np.random.Generator, rows: np.ndarray | None = None
    ) -> Arrays:
        """The arrays for `count` runs that take the chains in turn, or only the predictions of some `rows`."""
        found = work.each(partial(_run_through, rows), self._tasks(work, in_turn(chains, count), random))
        return {name: each.T for name, each in found.items()}

    def _tasks(self, work: Work, chains: Arrays, random: np.random.Generator) -> list[tuple[np.ndarray, ...]]:
        """The chains in batches, each with new tickets for the chance that their unknowns leave open."""
        batches = Sampler(work, self.responses).batches(chains)
        return [(normals, unknowns, new_tickets(normals.shape[1], random)) for normals, unknowns in batches]


def _failures(problem: Problem, normals: np.ndarray, unknowns: np.ndarray, tickets: np.ndarray) -> Arrays:
    """By (year, draw), whether an amount first left its range in that year."""
    cohort = cohort_of(problem, normals, unknowns, tickets)
    so_far = [cohort.impossible[: tickets.size].copy() for _ in cohort.years(problem.observations.last_year)]
    return {"failed": np.diff(so_far, axis=0, prepend=False)}


def _run_through(
    rows: np.ndarray | None, problem: Problem, normals: np.ndarray, unknowns: np.ndarray, tickets: np.ndarray
) -> Arrays:
    """The draws are on the last axis."""
    observations = problem.observations
    cohort = cohort_of(problem, normals, unknowns, tickets)
    predicted = np.empty((cohort.draws, len(observations)))
    produced = np.ones(predicted.shape, bool)
    last = observations.year.max() if rows is None else observations.year[rows].max()
    for year in cohort.years(int(last)):
        visits = list(cohort.visits(year))
        predict(cohort, visits, predicted)
        if rows is None and year <= observations.last_year:
            for visit, density in log_densities(cohort, visits):
                produced[:, visit.rows] = (density > -np.inf).T
        if rows is None and year == observations.last_year:
            state = one_state_each(cohort)
    if rows is None:
        found = {"predicted": predicted, "produced": produced, **state}
    else:
        found = {"predicted": predicted[:, rows]}
    return {name: each[: tickets.size].T for name, each in found.items()}
