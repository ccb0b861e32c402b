"""Surveys: what was seen in the field, and what the model expects to be seen there. Only a fit resolves them.

A survey's formulas may mix the simulation with its file's columns. The step stores the parts that depend on the
simulation, and the fit works the rest out row by row.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from patchsim.errors import ScenarioError, at
from patchsim.files.datafile import open_file
from patchsim.files.table import Table, read_table
from patchsim.formula.amounts import FINITE
from patchsim.formula.evaluate import evaluate
from patchsim.formula.scope import LOCAL, names_in
from patchsim.formula.tree import Needs, Node, stages_in, walk
from patchsim.landscape.places import places_of
from patchsim.processes.base import Context, Process, ProcessKeys
from patchsim.processes.observing import OBSERVINGS, Observing
from patchsim.processes.slots import Slot
from patchsim.processes.step import Step
from patchsim.processes.world import World

_YEAR_HEADERS = ("year", "yr", "years", "calendar_year", "time")


class SurveyKeys(ProcessKeys):
    """The keys of `[surveys.NAME]`, which docs/scenarios.md explains."""

    file: str
    column: str | None = None  # by default, the survey's name
    columns: dict[str, str] = {}  # the headers of the year and the place, if they are not the usual ones
    expected: Any
    distribution: Literal["poisson", "negative-binomial", "binomial", "normal", "lognormal", "classes"]
    size: Any = None
    trials: Any = None
    sd: Any = None
    cv: Any = None
    breaks: Annotated[list[Any], Field(min_length=1, max_length=100)] | None = None

    @model_validator(mode="after")
    def _fits_distribution(self) -> Self:
        takes = OBSERVINGS[self.distribution].takes
        for name in ("size", "trials", "sd", "cv", "breaks"):
            if (getattr(self, name) is None) == (name in takes) and not (name == "trials" and name in takes):
                raise ValueError(f"a {self.distribution} survey {'needs' if name in takes else 'takes no'} `{name}`")
        return self

    @property
    def amounts(self) -> dict[str, Any]:
        """The expected value, and then what the distribution takes."""
        given = {"expected": self.expected}
        for name in OBSERVINGS[self.distribution].takes:
            value = getattr(self, name)
            given |= (
                {f"breaks[{n}]": each for n, each in enumerate(value, 1)}
                if name == "breaks"
                else {name: 1 if value is None else value}
            )
        return given


@dataclass(frozen=True, eq=False)
class Survey(Process):
    """The rows of one file that were surveyed. Arrays have one entry for each."""

    table = "surveys"
    keys_class = SurveyKeys
    only_observes = for_fitting = True

    keys: SurveyKeys
    rows: Table
    header: str  # of the observed column
    formulas: tuple[Node, ...]  # as `SurveyKeys.amounts`
    seen: np.ndarray
    year: np.ndarray  # as the file has it
    patch: np.ndarray
    zone: np.ndarray
    columns: Mapping[str, np.ndarray]  # those of the file that the formulas use
    year_header: str

    @classmethod
    def resolve(cls, key: str, keys: SurveyKeys, context: Context) -> list[Process]:
        scope, column = context.scope, keys.column or key.partition(".")[2]
        with at(key):
            table = read_table(open_file(keys.file, context.files), ["year", column, *keys.columns.values()])
            header = table.require(column)
            if not (rows := table.only(table.given(header))):
                raise ScenarioError(f"{table.name} has no value in the column '{table.titles[header]}'.")
            year_header = None if "year" in keys.columns else next(filter(None, map(table.find, _YEAR_HEADERS)), None)
            year_header = year_header or table.require(keys.columns.get("year", "year"))
            used = sorted(names_in(keys.amounts, key))
            own = {name: found for name in used if name not in scope.names and (found := rows.find_like(name))}
            columns = {name: rows.numbers(found) for name, found in own.items()}
            seen, year = rows.numbers(header), rows.numbers(year_header)
            places = {name: title for name, title in keys.columns.items() if name != "year"}
            unread = [each for each in rows.headers if each not in (header, year_header, *own.values())]
            patch, zone = places_of(rows, places, context.world.landscape, unread, np.unique(year).size < year.size)
            for name in (name for name in used if name in scope.names and rows.find(name) in unread):
                _require_one_meaning(name, rows, patch, context)
        with scope.meaning_also({name: Node("input", value=name, needs=Needs.ROW) for name in columns}):
            formulas = tuple(
                scope.amount(value, f"{key}.{name}", FINITE, LOCAL | Needs.ROW).node
                for name, value in keys.amounts.items()
            )
        if any(node.operation in ("slot", "chance") and Needs.ROW in node.needs for node in walk(formulas)):
            raise ScenarioError(
                f"{key}: the file's columns cannot stand inside a function such as zone_mean() or chance()."
            )
        with at(key):
            survey = cls(key, keys, rows, header, formulas, seen, year, patch, zone, columns, year_header)
            survey._check_values()
        return [survey]

    @property
    def observing(self) -> Observing:
        return OBSERVINGS[self.keys.distribution]

    def refuse(self, wrong: np.ndarray, problem: str, header: str | None = None) -> None:
        """Name the first of the rows that are `wrong`."""
        for row in np.flatnonzero(wrong).tolist():
            value = (self.year if header else self.seen)[row]
            raise ScenarioError(f"{self.rows.place(row, header or self.header)}: {value:.10g} {problem}")

    def _check_values(self) -> None:
        observing, kind = self.observing, self.keys.distribution
        self.refuse(self.year % 1 != 0, "is not a whole year.", self.year_header)
        self.refuse(
            self.seen < observing.lowest, f"is negative, which a {kind} survey cannot be. Leave a missing value empty."
        )
        if observing.is_count:
            self.refuse(self.seen % 1 != 0, f"is not a whole number, as a {kind} survey needs. Give the count itself.")
        if self.keys.breaks:
            self.refuse(
                self.seen > len(self.keys.breaks),
                f"is past the highest class, {len(self.keys.breaks)}. Scores start at 0.",
            )
        if kind == "binomial" and self.formulas[1].needs in Needs.ROW:
            trials = evaluate(self.formulas[1], self.columns)
            self.refuse(self.seen > trials, "is more than the number of trials. Correct it, or set `trials`.")
            self.refuse(np.broadcast_to(trials % 1 != 0, self.seen.shape), "has a number of trials that is not whole.")

    @cached_property
    def parts(self) -> list[Node]:
        """The largest parts of its formulas that depend on no column of the file."""
        nodes = walk(self.formulas, lambda node: Needs.ROW not in node.needs)
        return [node for node in nodes if Needs.ROW not in node.needs]

    @cached_property
    def stored(self) -> dict[Node, Slot]:
        """Those of the `parts` that depend on the simulation, each with its slot."""
        simulated = [node for node in self.parts if node.needs & Needs.REPLICATE]
        return {node: Slot(self.key, (index,)) for index, node in enumerate(simulated)}

    @property
    def acts_on(self) -> set[int]:
        return stages_in(self.formulas[0])

    def write(self, step: Step) -> None:
        for node, slot in self.stored.items():
            step.store(slot, step.value(node))

    def describe(self, world: World) -> str:
        return f"survey {self.name}: {self.seen.size:,} observations, {self.keys.distribution}"


def _require_one_meaning(name: str, rows: Table, patch: np.ndarray, context: Context) -> None:
    """A name that the scenario has, such as `area`, must not hide a column of the file that says something else."""
    layers = context.world.landscape.layers
    if name in (*context.world.stages, "x", "y", "column", "row"):
        return
    if (
        name not in layers
        or (patch < 0).any()
        or not np.allclose(rows.numbers(rows.require(name)), layers[name][patch])
    ):
        raise ScenarioError(
            f"`{name}` is both a column of {rows.name} and a name in the scenario, so a formula could mean either. "
            "Rename the column, and use its new name if it is the one you mean."
        )
