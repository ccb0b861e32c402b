"""The rows of all surveys on the run's own time line, and what a simulation expects of each."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse

from patchsim.engine.run import Run
from patchsim.errors import ScenarioError, at
from patchsim.files.years import SPREADSHEET_DAYS
from patchsim.formula.evaluate import evaluate_all, evaluate_by_lane
from patchsim.formula.tree import Node, walk
from patchsim.landscape.landscape import Landscape
from patchsim.numerals import counted, listed
from patchsim.processes.slots import density_of
from patchsim.processes.survey import Survey
from patchsim.remarks import warn
from patchsim.scenario.model import Model
from patchsim.scenario.schema import EARLIEST_CALENDAR_YEAR
from patchsim.surveys.places import EVERYWHERE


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
        columns = {name: column[self.own_rows, None] for name, column in survey.records.columns.items()}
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
        self.survey = np.repeat(np.arange(len(self.surveys)), [each.records.seen.size for each in self.surveys])
        self.seen, self.patch, self.zone = (
            np.concatenate([getattr(each.records, name) for each in self.surveys]) for name in ("seen", "patch", "zone")
        )
        self._year_zero = year_zero = None if first_year is None else first_year - 1  # by the calendar
        _warn_of_double_counting(self.surveys)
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

    def log_density(self, visit: Visit, *amounts: np.ndarray) -> np.ndarray:
        """That of what a visit saw, by (row, lane), given the amounts of its distribution."""
        with np.errstate(all="ignore"):
            density = visit.survey.observing.log_density(self.seen[visit.rows, None], *amounts)
        return np.fmax(density, -np.inf)  # NaN comes of a chance too small to hold

    def describe(self, row: int) -> str:
        """Where a row is in its file, and what it holds."""
        survey = self.surveys[self.survey[row]]
        own = row - int(np.argmax(self.survey == self.survey[row]))
        return survey.records.describe(own)

    def remedy_if_impossible(self, row: int) -> str:
        """Why the model may be unable to give a row, and what to do about it."""
        keys = self.surveys[self.survey[row]].keys
        if keys.distribution == "lognormal" and self.seen[row] == 0 and keys.detection_limit is None:
            return (
                "A lognormal survey gives 0 only where the model has nothing at all. If 0 stands for too little to "
                "measure, set the survey's detection_limit."
            )
        return (
            "Usually the model has nothing at that place and time. Correct the row, or let the species get there, by "
            "its initial density or by dispersal, which stops at its max_distance. For a count made during the year, "
            "name the season in the survey's `after`."
        )

    def account(self) -> list[str]:
        """For each survey a line that says what was observed, and indented ones on how its sheet was read."""
        lines = []
        for index, survey in enumerate(self.surveys):
            years = self.year[self.survey == index]
            period = f"years {years.min()} to {years.max()} of the run"
            if self._year_zero is not None:
                period += f" ({years.min() + self._year_zero} to {years.max() + self._year_zero})"
            lines.append(f"{survey.name}: {counted(years.size, 'observation')} of {_places_of(survey)}, in {period}")
            details = f"{survey.keys.distribution}, with the mean {survey.keys.expected}", *survey.records.account
            lines += [f"  {' '.join(detail.split())}" for detail in details]
        return lines

    def places(self, landscape: Landscape) -> Sequence[str]:
        """Each row's place, in words."""
        wider = ["the whole landscape", *(f"zone {name}" for name in landscape.zones)]
        names = {
            place: landscape.describe_patch(place) if place < landscape.size else wider[place - landscape.size]
            for place in set(self.place.tolist())
        }
        return [names[place] for place in self.place.tolist()]


def _places_of(survey: Survey) -> str:
    patch, zone = survey.records.patch, survey.records.zone
    patches, zones = (np.unique(each[each != EVERYWHERE]).size for each in (patch, zone))
    places = {
        counted(patches, "patch", "patches"): patches,
        f"the mean of {counted(zones, 'zone')}": zones,
        "the mean of the whole landscape": ((patch == EVERYWHERE) & (zone == EVERYWHERE)).any(),
    }
    return listed(words for words, is_there in places.items() if is_there)


def _warn_of_double_counting(surveys: Sequence[Survey]) -> None:
    """Two surveys that read the same cell would take it as evidence twice."""

    def cells(survey: Survey) -> set[str]:
        records = survey.records
        return {records.rows.place(row, records.value_header) for row in np.flatnonzero(~records.is_filled).tolist()}

    for first, second in itertools.combinations(surveys, 2):
        columns = {(each.records.rows.name, each.records.value_header) for each in (first, second)}
        shared = cells(first) & cells(second) if len(columns) == 1 else set()
        if shared:
            warn(
                f"{first.key} and {second.key} both fit {min(shared)}, so such observations count twice. Give each its "
                "own `column`, or its own rows with `only`."
            )


def _years_of(survey: Survey, years: int, year_zero: int | None) -> np.ndarray:
    """The years of the run in which a survey's rows were made. Its file may count them so, or by the calendar."""
    written = survey.records.year
    with at(survey.key):
        by_calendar = written >= max(EARLIEST_CALENDAR_YEAR, years + 1)
        start = year_zero if year_zero is not None and (by_calendar.any() or written.min() > years) else 0
        is_outside = (written < start) | (written > start + years)
        survey.refuse(
            is_outside & (written >= SPREADSHEET_DAYS.start) & (written < SPREADSHEET_DAYS.stop),
            "looks like a spreadsheet's number for a date. Format the column as dates, and save it again.",
            years=True,
        )
        if year_zero is None:
            survey.refuse(
                by_calendar, "is a calendar year. Set run.first_year to the calendar year of year 1.", years=True
            )
        survey.refuse(
            is_outside,
            f"is outside the run, which starts at the end of year {start} and ends with year {start + years}. "
            "Correct the year, or change run.years or run.first_year.",
            years=True,
        )
        if any(node.operation in ("slot", "random") for node in walk(survey.formulas)):
            survey.refuse(
                written == start,
                "is the start of the run, which has no weather, chance or surroundings for the survey's formulas to "
                "use. Start the run a year earlier.",
                years=True,
            )
    if survey.keys.after and (written == start).any():
        warn(
            f"{survey.key}: rows of year {start} are compared with the initial densities, which are those at the end "
            f"of a year and not after {survey.keys.after}. If those differ, start the run a year earlier."
        )
    return (written - start).astype(int)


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
    records = survey.records
    if records.patch[own_rows[0]] != EVERYWHERE:
        return Visit(survey, year, rows, own_rows, records.patch[own_rows], None)
    zones = records.zone[own_rows, None]
    row, patches = np.nonzero((zones == EVERYWHERE) | (zones == landscape.zone))
    weights = landscape.area[patches] / np.bincount(row, landscape.area[patches])[row]
    averaging = scipy.sparse.csr_array((weights, (row, np.arange(row.size))))
    return Visit(survey, year, rows, own_rows[row], patches, averaging)
