"""Many draws of the parameters, simulated side by side."""

import math
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from patchsim.compiled.threads import Threads
from patchsim.compiled.vectors import VECTOR
from patchsim.engine.run import Run
from patchsim.fitting.observations import Visit
from patchsim.fitting.problem import Problem
from patchsim.processes.slots import FAULTS
from patchsim.weather.draws import Draws, Lanes
from patchsim.weather.streams import fill_uniforms, open_streams

_CELLS = 50_000


def _draws_a_vector(particles: int) -> int:
    """The fewest draws whose particles fill whole vectors."""
    return VECTOR // math.gcd(particles, VECTOR)


def new_tickets(count: int, random: np.random.Generator) -> np.ndarray:
    """A draw's ticket decides all the chance that its particles meet, so the same ticket gives the same run again."""
    return random.integers(2**36, size=count)


def batches(problem: Problem, values: np.ndarray, tickets: np.ndarray, particles: int) -> list[tuple]:
    """Cut draws into batches that suit the cache. Nothing here depends on the machine."""
    size = max(_CELLS // max(problem.model.landscape.size, 2) // particles, 1)
    size += -size % _draws_a_vector(particles)
    return [(values[first : first + size], tickets[first : first + size]) for first in range(0, len(values), size)]


class Cohort:
    """Each of the `values`, by (draw, parameter), gets so many `particles`: lanes in a row, each with its own chance.

    There may be spare draws at the end, to fill the last vector. `impossible` marks the lanes in which an amount has
    left its range. Their densities mean nothing. `together` and `chosen` are those of `Lanes`.
    """

    def __init__(
        self,
        problem: Problem,
        values: np.ndarray,
        tickets: np.ndarray,
        particles: int = 1,
        together: int = 1,
        chosen: Mapping[str, Sequence[np.ndarray]] | None = None,
    ):
        spare = -len(values) % _draws_a_vector(particles)
        values = np.concatenate([values, np.repeat(values[-1:], spare, axis=0)])
        self._tickets = np.concatenate([tickets, np.repeat(tickets[-1:], spare)])
        self._seed = problem.scenario.run.seed or 0
        self.problem = problem
        self.draws = len(values)
        self.particles = particles
        self.year = 0
        self.random = np.random.default_rng([self._seed, tickets[0]])  # for whatever need not come out the same again

        by_lane = {name: np.repeat(column, particles) for name, column in zip(problem.stand_ins, values.T, strict=True)}
        replicates = (self._tickets[:, None] * particles + np.arange(particles)).ravel()
        lanes = Lanes(replicates, by_lane, together=together, chosen=chosen or {})
        threads = Threads(1)
        self._weather = Draws(problem.model.landscape, self._seed, lanes, threads)
        self.run = Run(problem.plan, lanes, self._weather, threads, {})

        self.impossible = np.repeat(problem.are_invalid(values), particles)
        for wrong, _ in self.run.faults_at_start(problem.observations.last_year):
            self.impossible |= wrong
        self.run.empty(self.impossible)

    def uniforms(self, purpose: str, count: int) -> np.ndarray:
        """Numbers from 0 to 1 by (`count`, draw), which depend only on the purpose, the year and each draw's ticket."""
        out = np.empty((count, self.draws))
        fill_uniforms(open_streams(self._seed, f"{purpose} in year {self.year}", self._tickets), out)
        return out

    def years(self, last: int) -> Iterator[int]:
        """Advance to the end of each year in turn, from year 0."""
        yield 0
        for year in range(1, last + 1):
            self.year = year
            self._weather.advance(year)
            for _ in self.run.advance(year):
                faults = self.run.row(FAULTS)
                self.impossible |= faults > 0
                self.run.empty(self.impossible)
                faults[:] = 0
            yield year

    def visits(self, year: int) -> Iterator[tuple[Visit, list[np.ndarray]]]:
        """Each of the year's visits with its amounts. Lanes in which its distribution does not exist are impossible."""
        for visit in self.problem.observations.visits.get(year, ()):
            amounts = visit.amounts(self.run)
            amounts[0] = np.broadcast_to(amounts[0], (visit.rows.size, self.run.lanes))
            allowed = visit.survey.observing.allows(*amounts)
            if not allowed.all():
                self.impossible |= ~allowed.all(axis=0)
                amounts = [np.where(allowed, each, 1.0) for each in amounts]
            yield visit, amounts
