"""A few hundred numbers that describe a set of surveys, real or simulated: its levels, and how it varies.

A cell is one place in one year. Arrays are by (row or cell, set of surveys).
"""

import numpy as np
import scipy.sparse
from scipy.spatial import KDTree

from patchsim.fitting.cohort import Cohort
from patchsim.fitting.problem import Problem

_NEIGHBOURS = 4


def simulate_surveys(problem: Problem, values: np.ndarray, tickets: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The fitted years' observations as each draw might give them, by (row, draw), and which draws are possible."""
    cohort, observations = Cohort(problem, values, tickets), problem.observations
    seen = np.zeros((len(observations), cohort.draws))
    for year in cohort.years(observations.last_year):
        for visit, amounts in cohort.visits(year):
            seen[visit.rows] = visit.survey.observing.draw(cohort.random, *amounts)
    return seen[:, : len(values)], ~cohort.impossible[: len(values)]


class Summaries:
    """`examples` are some simulated surveys. They show which cells are alike, and what is usual in each."""

    def __init__(self, problem: Problem, examples: np.ndarray):
        observations = problem.observations
        # Surveys of the same thing, such as a column for each visit, tell most by how well they agree.
        kinds = [repr((each.keys.amounts, each.keys.distribution, each.keys.after)) for each in observations.surveys]
        kind_of_row = np.array([kinds.index(kind) for kind in kinds])[observations.survey]
        rows = [(kind_of_row == kind) & ~observations.withheld for kind in np.unique(kind_of_row)]
        self._surveys = [_OfSurvey(problem, np.flatnonzero(own), examples) for own in rows if own.any()]

    def of(self, seen: np.ndarray) -> np.ndarray:
        """By (set of surveys, summary)."""
        return np.concatenate([survey.of(seen) for survey in self._surveys]).T.astype(np.float32)

    def simulate(self, problem: Problem, values: np.ndarray, tickets: np.ndarray) -> dict[str, np.ndarray]:
        seen, possible = simulate_surveys(problem, values, tickets)
        return {"summaries": self.of(seen), "possible": possible}


class _OfSurvey:
    """The summaries of one survey: mean departures from what is usual, and their variation in time and space."""

    def __init__(self, problem: Problem, rows: np.ndarray, examples: np.ndarray):
        observations, landscape = problem.observations, problem.model.landscape
        seen, self._rows = observations.seen[rows], rows
        # Counts and the like are compared as logarithms. Values that may be negative only have their tails drawn in.
        if observations.surveys[observations.survey[rows[0]]].observing.lowest == 0:
            self._zero, self._unit = 0.0, seen[seen > 0].min() / 2 if seen.any() else 1.0
        else:
            self._zero, self._unit = np.median(seen), 3 * seen.std() or 1.0
        cells, self._cell = np.unique([observations.place[rows], observations.year[rows]], axis=1, return_inverse=True)
        place, year = cells
        self._year = np.unique(year, return_inverse=True)[1]
        self._to_cells, self._to_years = _means(self._cell), _means(self._year)
        simulated = self._to_cells @ self._scaled(examples)
        self._usual = np.median(simulated, axis=1) / 2 + simulated.mean(axis=1) / 2

        in_patch, by_place = place < landscape.size, np.unique(place, return_inverse=True)[1]
        zone = np.where(in_patch, landscape.zone[place * in_patch], place)
        place_group = _in_groups(_means(by_place) @ self._usual, 24)[by_place]
        period = _in_groups(np.arange(year.max() + 1.0), 12)[year]
        self._thirds = _in_groups(self._usual, 3)
        groupings = [_in_groups(np.unique(year), 30)[self._year], place_group, _in_groups(self._usual, 16)]
        groupings.append(period + 12 * (zone if np.unique(zone).size <= 4 else place_group * 4 // 24))
        self._levels = scipy.sparse.vstack([_means(each) for each in groupings])
        self._by_third = _means(self._thirds)

        # Cells are in the order of their places, so the same place's next survey is the next cell.
        pairs = {lag: np.flatnonzero(place[lag:] == place[:-lag]) for lag in (1, 2)}
        self._pairs = [(lag, same, _means(self._thirds[same])) for lag, same in pairs.items() if same.size]
        positions = landscape.placed_anyhow.centres[place * in_patch]
        self._nearby = _nearby(positions, np.where(in_patch & landscape.has_positions, year, -1))

    def _scaled(self, seen: np.ndarray) -> np.ndarray:
        return np.arcsinh(((seen[self._rows] - self._zero) / self._unit).astype(np.float32))

    def of(self, seen: np.ndarray) -> np.ndarray:
        rows = self._scaled(seen)
        cells = self._to_cells @ rows
        departures = cells - self._usual[:, None].astype(np.float32)
        found = [
            self._levels @ departures,
            self._by_third @ (cells == 0),
            self._by_third @ (departures**2 * departures),
        ]
        if len(cells) < len(rows):
            found.append(_log(self._by_third @ (self._to_cells @ (rows - cells[self._cell]) ** 2)))
        years = self._to_years @ departures
        for series in (years - years.mean(axis=0), *(years[lag:] - years[:-lag] for lag in (1, 2, 3, 5))):
            found += [_log((series**2).mean(axis=0, keepdims=True))] if len(series) > 1 else []
        fields = [departures]
        if len(years) < len(cells):
            fields += [departures - years[self._year], self._nearby @ departures]
        for field in fields:
            found.append(_log(self._by_third @ field**2))
            for lag, same, by_third in self._pairs:
                change = field[same + lag] - field[same]
                found.append(_log(by_third @ change**2))
                if lag == 1:  # whether rises differ from falls, and whether changes depend on the level
                    found += [np.arcsinh(by_third @ (change**2 * each)) for each in (change, departures[same])]
        return np.concatenate(found)


def _log(mean_square: np.ndarray) -> np.ndarray:
    return np.log(mean_square + 1e-6)


def _in_groups(values: np.ndarray, most: int) -> np.ndarray:
    """Number the values by size, in groups of about equal count."""
    return values.argsort(kind="stable").argsort() * min(most, values.size) // values.size


def _means(labels: np.ndarray) -> scipy.sparse.csr_array:
    """The matrix that takes the mean of the entries with each label."""
    _, group, sizes = np.unique(labels, return_inverse=True, return_counts=True)
    return scipy.sparse.csr_array((1 / sizes[group], (group, np.arange(labels.size))), dtype=np.float32)


def _nearby(positions: np.ndarray, year: np.ndarray) -> scipy.sparse.csr_array:
    """The matrix that takes from each cell the mean of the nearest in its year. Cells of year -1 have no position."""
    matrix = scipy.sparse.lil_array((year.size, year.size), dtype=np.float32)
    for cells in (np.flatnonzero(year == each) for each in np.unique(year[year >= 0])):
        count = min(_NEIGHBOURS, cells.size - 1)
        nearest = KDTree(positions[cells]).query(positions[cells], list(range(1, count + 2)))[1]
        matrix[cells[:, None], cells[nearest]] = -1 / max(count, 1)
        matrix[cells, cells] = count > 0
    return matrix.tocsr()
