"""The rows of all surveys on the run's own time line, and what a simulation expects of each."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse

from patchsim.engine.run import Run
from patchsim.errors import ScenarioError, at
from patchsim.formula.evaluate import evaluate_all, evaluate_by_lane
from patchsim.formula.tree import Node, walk
from patchsim.landscape.landscape import Landscape
from patchsim.landscape.places import EVERYWHERE
from patchsim.processes.slots import density_of
from patchsim.processes.survey import Survey
from patchsim.remarks import warn
from patchsim.scenario.model import Model
from patchsim.scenario.schema import EARLIEST_CALENDAR_YEAR


@dataclass(frozen=True, eq=False)
class Visit:
    """The rows of one survey in one year: either those made in patches, or those that are means over many."""

    survey: Survey
    year: int
    rows: np.ndarray  # among all observations
    own_rows: np.ndarray  # the survey's row for each of `patches`
    patches: np.ndarray
    averaging: scipy.sparse.csr_array | None  # by (row, entry of `patches`); None if each row has one patch

    def amounts(self, run: Run) -> list[np.ndarray]:
        """The expected value and what the distribution takes, by (row, lane). Either axis may have length 1."""
        survey, known = self.survey, {}
        for node in survey.parts:
            by_patch = self.part(run, node)
            known[node] = by_patch[self.patches] if len(by_patch) > 1 else by_patch
        columns = {name: column[self.own_rows, None] for name, column in survey.columns.items()}
        values = evaluate_all(survey.formulas, columns, known=known)
        found = [values[node] for node in survey.formulas]
        return [each if self.averaging is None or len(each) == 1 else self.averaging @ each for each in found]

    def part(self, run: Run, node: Node) -> np.ndarray:
        """One of the survey's `parts`, by (patch, lane)."""
        if node not in self.survey.stored:
            return run.evaluate(node, self.year)
        if self.year:
            return run.row(self.survey.stored[node]).reshape(-1, run.lanes)
        model = run.plan.model  # no step has run yet
        stages: dict[Any, np.ndarray] = {
            index: run.row(density_of(index)).reshape(-1, run.lanes) for index in range(len(model.stages))
        }
        return evaluate_by_lane(node, model.inputs(0), stages | dict(run.parameters))


class Observations:
    """Arrays have an entry for each row of each survey in turn. Rows after the year `until` are withheld."""

    def __init__(self, model: Model, first_year: int | None, until: int | None):
        self.surveys = [event for event in model.events if isinstance(event, Survey)]
        self.survey = np.repeat(np.arange(len(self.surveys)), [each.seen.size for each in self.surveys])
        self.seen, self.patch, self.zone = (
            np.concatenate([getattr(each, name) for each in self.surveys]) for name in ("seen", "patch", "zone")
        )
        year_zero = None if first_year is None else first_year - 1  # by the calendar
        self.year = np.concatenate([_years_of(each, model.years, year_zero) for each in self.surveys])
        # One number for each place: the patches, then the whole landscape, then the zones.
        self.place = np.where(self.patch == EVERYWHERE, model.landscape.size + 1 + self.zone, self.patch)
        self.withheld = self.year > _last_to_fit(until, self.year, year_zero)
        self.last_year = int(self.year[~self.withheld].max())
        self.visits: dict[int, list[Visit]] = {}
        for index, survey in enumerate(self.surveys):
            own = np.flatnonzero(self.survey == index)
            kinds = 2 * self.year[own] + (self.patch[own] == EVERYWHERE)
            for rows in (np.flatnonzero(kinds == kind) for kind in np.unique(kinds)):
                year = int(self.year[own[rows[0]]])
                self.visits.setdefault(year, []).append(_visit(survey, year, own[rows], rows, model.landscape))

    def __len__(self) -> int:
        return self.seen.size

    def describe(self, row: int) -> str:
        """Where a row is in its file, and what it holds."""
        survey = self.surveys[self.survey[row]]
        own = row - int(np.argmax(self.survey == self.survey[row]))
        return f"{survey.rows.place(own, survey.header)} ({self.seen[row]:.10g})"

    def places(self, landscape: Landscape) -> Sequence[str]:
        """Each row's place, in words."""
        wider = ["the whole landscape", *(f"zone {name}" for name in landscape.zones)]
        names = {
            place: landscape.describe_patch(place) if place < landscape.size else wider[place - landscape.size]
            for place in set(self.place.tolist())
        }
        return [names[place] for place in self.place.tolist()]


def _years_of(survey: Survey, years: int, year_zero: int | None) -> np.ndarray:
    """The years of the run in which a survey's rows were made. Its file may count them so, or by the calendar."""
    with at(survey.key):
        by_calendar = survey.year >= max(EARLIEST_CALENDAR_YEAR, years + 1)
        if year_zero is None:
            remedy = "is a calendar year. Set run.first_year to the calendar year of year 1."
            survey.refuse(by_calendar, remedy, survey.year_header)
        start = year_zero if year_zero is not None and (by_calendar.any() or survey.year.min() > years) else 0
        survey.refuse(
            (survey.year < start) | (survey.year > start + years),
            f"is outside the run, which starts at the end of year {start} and ends with year {start + years}. "
            "Correct the year, or change run.years or run.first_year.",
            survey.year_header,
        )
        if any(node.operation in ("slot", "random") for node in walk(survey.formulas)):
            survey.refuse(
                survey.year == start,
                "is the start of the run, which has no weather, chance or surroundings for the survey's formulas to "
                "use. Start the run a year earlier.",
                survey.year_header,
            )
    if survey.keys.after and (survey.year == start).any():
        warn(
            f"{survey.key}: rows of year {start} are compared with the initial densities, which are those at the end "
            f"of a year and not after {survey.keys.after}. If those differ, start the run a year earlier."
        )
    return (survey.year - start).astype(int)


def _last_to_fit(until: int | None, years: np.ndarray, year_zero: int | None) -> int:
    """The year of the run that `until` names. It too may count so, or by the calendar."""
    if until is None:
        return int(years.max())
    start = year_zero if year_zero is not None and until >= year_zero else 0
    if not years.min() <= until - start < years.max():
        raise ScenarioError(
            f"until = {until}: this must leave surveys both to fit and to score. They were made from year "
            f"{start + years.min()} to year {start + years.max()}."
        )
    return until - start


def _visit(survey: Survey, year: int, rows: np.ndarray, own_rows: np.ndarray, landscape: Landscape) -> Visit:
    if survey.patch[own_rows[0]] != EVERYWHERE:
        return Visit(survey, year, rows, own_rows, survey.patch[own_rows], None)
    zones = survey.zone[own_rows, None]
    row, patches = np.nonzero((zones == EVERYWHERE) | (zones == landscape.zone))
    weights = landscape.area[patches] / np.bincount(row, landscape.area[patches])[row]
    averaging = scipy.sparse.csr_array((weights, (row, np.arange(row.size))))
    return Visit(survey, year, rows, own_rows[row], patches, averaging)
