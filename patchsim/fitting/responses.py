"""What the surveys would show, and how likely the real ones are, given the parameters and all of a run's chance.

A row's *response* is its expected value on the scale where it is nearest to linear in the unknowns: the logit of a
share, the logarithm of what is always positive, and otherwise the value itself. Arrays are by (row, lane).
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.special import expit, logit

from patchsim.compiled.vectors import VECTOR
from patchsim.fitting.cohort import Cohort
from patchsim.fitting.observations import Visit
from patchsim.fitting.problem import Problem
from patchsim.runs.journal import Arrays

_LEAST = 1e-9  # stands for an expected value of 0, which has no logarithm
_NUDGE = 0.01
_NUDGES = np.array([-_NUDGE, 0, _NUDGE])[:, None, None]


def cohort_of(problem: Problem, normals: np.ndarray, unknowns: np.ndarray, tickets: np.ndarray | None = None) -> Cohort:
    """One lane for each column of the parameters' `normals` and of the `unknowns`. Later years follow the `tickets`."""
    lanes = unknowns.shape[1]
    if lanes % VECTOR:
        unknowns = np.pad(unknowns, [(0, 0), (0, -lanes % VECTOR)], mode="edge")
    if tickets is None:
        tickets = np.zeros(lanes, int)
    return Cohort(problem, problem.values(normals.T), tickets, chosen=problem.unknowns.chosen(unknowns))


@dataclass(frozen=True, eq=False)
class Responses:
    """The surveys up to the year `until`. `signed` marks the rows whose expected value can be negative."""

    until: int
    signed: np.ndarray

    def of(self, problem: Problem, normals: np.ndarray, unknowns: np.ndarray) -> np.ndarray:
        """The responses. They are NaN in an impossible lane, and 0 in the rows of later years."""
        cohort = cohort_of(problem, normals, unknowns)
        response = np.zeros((len(problem.observations), cohort.draws))
        for visit, (mean, *more) in self._visits(cohort):
            response[visit.rows] = self._response(visit, mean, more)
        response[:, cohort.impossible] = np.nan
        return response[:, : normals.shape[1]]

    def with_derivatives(self, problem: Problem, normals: np.ndarray, unknowns: np.ndarray) -> Arrays:
        """The `response`, the `slope` and `curvature` of each row's log likelihood along it, and the `log_likelihood`.

        Where there are no derivatives, they are 0.
        """
        cohort = cohort_of(problem, normals, unknowns)
        response, slope, curvature = np.zeros((3, len(problem.observations), cohort.draws))
        total = np.zeros(cohort.draws)
        for visit, (mean, *more) in self._visits(cohort):
            here = self._response(visit, mean, more)
            nearby = self._mean(visit, here + _NUDGES, more)
            means = np.concatenate([mean[None], nearby])
            actual, below, middle, above = problem.observations.log_density(visit, means, *more)
            total += actual.sum(axis=0)
            response[visit.rows] = here
            with np.errstate(invalid="ignore"):
                slope[visit.rows] = (above - below) / (2 * _NUDGE)
                curvature[visit.rows] = (above - 2 * middle + below) / _NUDGE**2
        response[:, cohort.impossible] = np.nan
        total[cohort.impossible] = -np.inf
        has_none = cohort.impossible | ~np.isfinite(curvature)
        slope[has_none] = curvature[has_none] = 0
        found = {"response": response, "slope": slope, "curvature": curvature, "log_likelihood": total}
        return {name: each[..., : normals.shape[1]] for name, each in found.items()}

    def _visits(self, cohort: Cohort) -> Iterator[tuple[Visit, list[np.ndarray]]]:
        for year in cohort.years(self.until):
            yield from cohort.visits(year)

    def _response(self, visit: Visit, mean: np.ndarray, more: list[np.ndarray]) -> np.ndarray:
        if self.signed[visit.rows[0]]:
            return mean
        if "trials" in visit.survey.observing.takes:
            return logit(np.clip(mean / np.maximum(more[0], _LEAST), _LEAST, 1 - _LEAST))
        return np.log(np.maximum(mean, _LEAST))

    def _mean(self, visit: Visit, response: np.ndarray, more: list[np.ndarray]) -> np.ndarray:
        """The inverse of `_response`."""
        if self.signed[visit.rows[0]]:
            return response
        if "trials" in visit.survey.observing.takes:
            return more[0] * expit(response)
        return np.exp(response)


def fitted_responses(problem: Problem, normals: np.ndarray, unknowns: np.ndarray) -> Responses:
    """Those of the fitted years. A survey that may be negative is signed if it is so under any of these draws."""
    observations = problem.observations
    as_they_are = Responses(int(observations.year.max()), np.ones(len(observations), bool))
    is_negative = as_they_are.of(problem, normals, unknowns) < 0
    signed = [
        survey.keys.distribution == "normal" and is_negative[observations.survey == index].any()
        for index, survey in enumerate(observations.surveys)
    ]
    return Responses(observations.last_year, np.array(signed)[observations.survey])
