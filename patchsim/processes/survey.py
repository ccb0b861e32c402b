"""Surveys: what was seen in the field, and what the model expects to be seen there. Only a fit resolves them.

A survey's formulas may mix the simulation with its file's columns. The step stores the parts that depend on the
simulation, and the fit works the rest out row by row.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from patchsim.caching import remembered
from patchsim.errors import ScenarioError, at, shown
from patchsim.files.datafile import DataFile, open_file
from patchsim.files.notation import is_number
from patchsim.formula.amounts import FINITE
from patchsim.formula.declared import About, NameOf, RowFormula
from patchsim.formula.evaluate import evaluate
from patchsim.formula.parse import names_in
from patchsim.formula.scope import LOCAL, POSITION_NAMES
from patchsim.formula.tree import Needs, Node, stages_in, walk
from patchsim.landscape.landscape import Landscape
from patchsim.processes.base import Context, Process, ProcessKeys
from patchsim.processes.slots import Slot
from patchsim.processes.step import Step
from patchsim.processes.world import World
from patchsim.remarks import warn
from patchsim.surveys.keys import SheetKeys
from patchsim.surveys.observing import OBSERVINGS, Censored, Measured, Observing
from patchsim.surveys.records import Records, read_records

_DISTRIBUTIONS = {
    "poisson": "Counts",
    "negative-binomial": "Counts of clumped plants",
    "binomial": "Found or not found",
    "beta-binomial": "Frequency or percent cover",
    "normal": "Measurements (normal)",
    "lognormal": "Measurements (lognormal)",
    "classes": "Scores in classes",
}


class SurveyKeys(ProcessKeys, SheetKeys):
    """The keys of `[surveys.NAME]`, which docs/scenarios.md explains."""

    expected: Annotated[
        Any,
        RowFormula(
            "What a row should show", hint="Such as plants * quadrat, where the column quadrat holds the m² searched."
        ),
    ]
    distribution: Annotated[
        Literal["poisson", "negative-binomial", "binomial", "beta-binomial", "normal", "lognormal", "classes"],
        About("The observations are", options=_DISTRIBUTIONS),
    ]
    size: Annotated[Any, RowFormula("Size", hint="The smaller it is, the more clumped the plants.", first=1)] = None
    trials: Annotated[
        Any, RowFormula("Quadrats or visits", hint="How many each row stands for. Without it there is one.", first=1)
    ] = None
    sd: Annotated[Any, RowFormula("Standard deviation", first=1)] = None
    cv: Annotated[Any, RowFormula("Coefficient of variation", first=0.5)] = None
    breaks: Annotated[
        Annotated[list[Any], Field(min_length=1, max_length=100)] | None,
        RowFormula("Limits of the classes", hint="A list, such as [1, 10, 100].", first=[1, 10, 100]),
    ] = None
    after: Annotated[str | None, NameOf("Made after", "season", blank="The whole year")] = None

    @classmethod
    def asked_for(cls, written: Mapping[str, Any]) -> list[str]:
        observing = OBSERVINGS.get(str(written.get("distribution")))
        asked = super().asked_for(written)
        return [*asked, "column", "after", *observing.takes] if observing else asked

    @model_validator(mode="after")
    def _fits_distribution(self) -> Self:
        observing = OBSERVINGS[self.distribution]
        optional = {
            "trials": self.distribution == "binomial",
            "labels": self.distribution == "classes",
            "detection_limit": isinstance(observing, Measured),
        }
        for name in ("size", "trials", "sd", "cv", "breaks", "labels", "detection_limit"):
            is_given, is_taken = getattr(self, name) is not None, name in observing.takes
            if is_given != is_taken and not optional.get(name):
                raise ValueError(f"a {self.distribution} survey {'needs' if is_taken else 'takes no'} `{name}`")
        if self.labels and self.breaks and len(self.labels) != len(self.breaks) + 1:
            raise ValueError(
                f"{len(self.breaks)} breaks make {len(self.breaks) + 1} classes, but there are {len(self.labels)} "
                "labels. Give one for each class, starting with that below the first break"
            )
        return self

    @property
    def amounts(self) -> dict[str, Any]:
        """The expected value, then what the distribution takes, and last any detection limit."""
        given = {"expected": self.expected}
        for name in OBSERVINGS[self.distribution].takes:
            value = getattr(self, name)
            if name == "breaks":
                given |= {f"breaks[{number}]": each for number, each in enumerate(value, 1)}
            else:
                given[name] = 1 if value is None else value
        if self.detection_limit is not None:
            given["detection_limit"] = self.detection_limit
        return given


@remembered(8)
def _read(
    file: DataFile, keys: str, column: str, names: tuple[str, ...], landscape: Landscape, has_calendar: bool
) -> Records:
    """Every strategy has the same surveys, so a sheet is read once. The `keys` are JSON, which can be hashed."""
    return read_records(file, SheetKeys.model_validate_json(keys), column, names, landscape, has_calendar)


@dataclass(frozen=True, eq=False)
class Survey(Process):
    """The observations of one sheet, and the formulas for what each should show."""

    table = "surveys"
    keys_class = SurveyKeys
    only_observes = for_fitting = True

    keys: SurveyKeys
    records: Records
    formulas: tuple[Node, ...]  # as `SurveyKeys.amounts`

    @classmethod
    def resolve(cls, key: str, keys: SurveyKeys, context: Context) -> list[Process]:
        scope, used = context.scope, sorted(names_in(keys.amounts, key))
        with at(key):
            records = _read(
                open_file(keys.file, context.files),
                keys.model_dump_json(include=set(SheetKeys.model_fields)),
                keys.column or key.partition(".")[2],
                tuple(name for name in used if name not in scope.names),
                context.world.landscape,
                context.world.first_year is not None,
            )
            for name in used:
                if name in scope.names and records.rows.find(name) in records.unused:
                    _require_one_meaning(name, records, context)
        _warn_of_circular_expectation(key, keys, records)
        formulas = []
        with scope.meaning_also({name: Node("input", value=name, needs=Needs.ROW) for name in records.columns}):
            for name, value in keys.amounts.items():
                may_need = Needs.ROW if name == "detection_limit" else LOCAL | Needs.ROW
                formulas.append(scope.amount(value, f"{key}.{name}", FINITE, may_need).node)
        if any(node.operation in ("slot", "chance") and Needs.ROW in node.needs for node in walk(formulas)):
            raise ScenarioError(
                f"{key}: the file's columns cannot stand inside a function such as zone_mean() or chance()."
            )
        survey = cls(key, keys, records, tuple(formulas))
        with at(key):
            survey = survey if keys.detection_limit is None else survey._censored()
            survey._check_values()
        return [survey]

    @cached_property
    def observing(self) -> Observing:
        plain = OBSERVINGS[self.keys.distribution]
        return Censored(plain) if isinstance(plain, Measured) and self.keys.detection_limit is not None else plain

    def refuse(self, wrong: np.ndarray, problem: str, *, years: bool = False) -> None:
        """Name the first of the observations that are `wrong`, by its value or else by its year."""
        if not wrong.any():
            return
        records, row = self.records, int(wrong.argmax())
        header, values = (records.year_header, records.year) if years else (records.value_header, records.seen)
        raise ScenarioError(f"{records.rows.place(row, header)}: {values[row]:.10g} {problem}")

    def _check_values(self) -> None:
        kind, seen = self.keys.distribution, self.records.seen
        observing = OBSERVINGS[kind]
        self.refuse(self.records.year % 1 != 0, "is not a whole year.", years=True)
        self.refuse(
            seen < observing.lowest, f"is negative, which a {kind} survey cannot be. Leave a missing value empty."
        )
        if observing.is_count:
            self.refuse(seen % 1 != 0, f"is not a whole number, as a {kind} survey needs. Give the count itself.")
        if self.keys.breaks:
            highest = len(self.keys.breaks)
            self.refuse(
                seen > highest, f"is past the highest class, {highest}. Scores start at 0, unless you set `labels`."
            )
        if "trials" in observing.takes and self.formulas[1].needs in Needs.ROW:
            trials = evaluate(self.formulas[1], self.records.columns)
            self.refuse(seen > trials, "is more than the number of trials. Correct it, or set `trials`.")
            self.refuse(np.broadcast_to(trials % 1 != 0, seen.shape), "has a number of trials that is not whole.")

    def _censored(self) -> Self:
        """The same with 0 for every value below the detection limit, as the model's predictions have."""
        records = self.records
        limit = np.broadcast_to(evaluate(self.formulas[-1], records.columns), records.seen.shape)
        self.refuse(~(limit > 0), "has a detection limit that is not above 0. Correct detection_limit.")
        is_at_odds = np.abs(records.stated_bound - limit) > 1e-9 * limit
        if is_at_odds.any():
            row = int(is_at_odds.argmax())
            raise ScenarioError(
                f"{records.rows.place(row, records.value_header)}: this is below {records.stated_bound[row]:g}, but "
                f"the detection limit is {limit[row]:g}. If the limit differs by row, give it a column, and name "
                "that as detection_limit."
            )
        is_below = records.seen < limit
        account = *records.account, f"Below the detection limit, and shown as 0: {is_below.sum():,}."
        return replace(self, records=replace(records, seen=np.where(is_below, 0.0, records.seen), account=account))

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
        return f"survey {self.name}: {self.records.seen.size:,} observations, {self.keys.distribution}"


def _require_one_meaning(name: str, records: Records, context: Context) -> None:
    """A name that the scenario has, such as `area`, must not hide a column of numbers that say something else."""
    rows, layers = records.rows, context.world.landscape.layers
    header = rows.require(name)
    if name in (*context.world.stages, *POSITION_NAMES) or not any(map(is_number, rows.cells(header))):
        return
    is_a_layer = name in layers and (records.patch >= 0).all()
    if not is_a_layer or not np.allclose(rows.numbers(header), layers[name][records.patch]):
        raise ScenarioError(
            f"`{name}` is both a column of {rows.name} and a name in the scenario, so a formula could mean either. "
            "Rename the column, and use its new name if it is the one you mean."
        )


def _warn_of_circular_expectation(key: str, keys: SurveyKeys, records: Records) -> None:
    """`expected` is what the model says of an observation, so the sheet alone cannot give it."""
    names = names_in(keys.expected, f"{key}.expected")
    of_the_sheet = names & records.columns.keys()
    if any(records.rows.find_like(name) == records.value_header for name in of_the_sheet):
        problem = "uses the observed column itself"
    elif names and names == of_the_sheet:
        problem = "uses only the sheet's columns"
    else:
        return
    warn(
        f"{key}.expected = {shown(keys.expected)} {problem}, so the fit cannot test the model against it. Write what "
        'the model expects there, as in "plants * quadrat".'
    )
