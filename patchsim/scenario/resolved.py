"""A scenario as the other folders see it: checked, resolved and read-only."""

from collections.abc import Callable, Collection, Container, Mapping
from functools import cached_property
from types import MappingProxyType
from typing import Any

import tomli_w

from patchsim.caching import Cache
from patchsim.errors import ScenarioError, at, reworded, shown, suggest
from patchsim.files.datafile import Contents
from patchsim.files.names import position, positions
from patchsim.landscape.landscape import Landscape
from patchsim.processes.slots import STANDARD_OUTPUTS, Output
from patchsim.remarks import gathering
from patchsim.scenario import schema
from patchsim.scenario.changes import apply_changes, merge, plain
from patchsim.scenario.datafiles import collect, without_those_named
from patchsim.scenario.describe import describe
from patchsim.scenario.effects import (
    changed_by_keys,
    changed_by_merging,
    values_set,
    warn_of_idle_changes,
    warn_of_misspelt_names,
)
from patchsim.scenario.landscapes import build_landscape, least_patches, zone_parameters
from patchsim.scenario.model import Model
from patchsim.scenario.series import settle_calendar
from patchsim.scenario.strategy import Purpose, phases_named, resolve_model

_SHARED_BY_STRATEGIES = (
    "run",
    "landscape",
    "strategies",
    "outcomes",
    "measure",
    "surveys",
    "uncertainty",
    "optimize",
    "format",
    "extends",
)

NO_CALENDAR = "Calendar years need run.first_year."

# Takes the strategies and a number of patches, and raises if that is too large for what is wanted of the scenario.
Admission = Callable[[list[schema.Document], int], None]


class Resolved:
    """Everything that follows from a scenario's keys and files.

    `source` is what messages call it. `data` has the keys as they were written, `document` the same once checked, and
    `documents` and `models` each strategy's, by name. `outputs` are the variables that a result has for each replicate.
    `first_year` is the calendar year of year 1, if that is known. `replaced` lists the values that `replace` has set.

    Warnings with a cause in `told` are not given again, and `admit` may refuse the size before the slow work. What is
    the same as in an `earlier` scenario is taken over from it.
    """

    def __init__(
        self,
        data: Mapping[str, Any],
        source: str = "scenario",
        files: Contents | None = None,
        told: Container[str] = (),
        admit: Admission | None = None,
        purpose: Purpose = Purpose(),  # noqa: B008
        replaced: tuple[tuple[str, ...], ...] = (),
        earlier: "Resolved | None" = None,
    ):
        self.source, self.purpose, self.replaced = source, purpose, replaced
        self._parts: Cache = Cache(earlier._parts if earlier else None)
        with gathering(told) as self.remarks, at(source):
            self.data = MappingProxyType({"format": schema.FORMAT} | plain(data))
            if self.data["format"] != schema.FORMAT:
                raise ScenarioError(
                    f"format = {shown(self.data['format'])}: this version of patchsim reads "
                    f"format = {schema.FORMAT}. If a newer version wrote the file, upgrade patchsim."
                )
            self.document = schema.validate(dict(self.data))
            self.files = MappingProxyType(collect(dict(self.data), files or {}))
            # Also files that it no longer names, as a sweep's result holds those of all its points.
            self.stored = MappingProxyType({**(files or {}), **self.files})
            self.documents = MappingProxyType(self._strategy_documents())
            self.models = MappingProxyType(self._resolve_strategies(admit or (lambda documents, patches: None)))
            self.outputs = MappingProxyType(self._gather_outputs())
            self._check_outcomes()
            self._check_uncertainty()
            self._check_strategies()

    def __setattr__(self, name: str, value: Any) -> None:
        if name in vars(self):
            raise AttributeError(f"A resolved scenario is read-only. Use `replace` in place of setting {name}.")
        super().__setattr__(name, value)

    def __reduce__(self) -> tuple[Any, ...]:
        return Resolved, (
            dict(self.data),
            self.source,
            dict(self.files),
            list(self.remarks.warnings),
            None,
            self.purpose,
        )

    @property
    def title(self) -> str:
        return self.document.title or self.document.species.name or "Untitled scenario"

    @property
    def run(self) -> schema.RunKeys:
        return self.document.run

    @property
    def landscape(self) -> Landscape:
        return next(iter(self.models.values())).landscape

    @property
    def controls(self) -> list[str]:
        """The names of the controls of all strategies."""
        return list(dict.fromkeys(name for document in self.documents.values() for name in document.control))

    @cached_property
    def toml(self) -> str:
        return tomli_w.dumps(with_functions_named(dict(self.data)))

    def describe(self) -> str:
        return describe(self.title, self.documents, self.models, self.remarks.notes)

    def replace(
        self, changes: Mapping[str, Any], files: Contents | None = None, admit: Admission | None = None
    ) -> "Resolved":
        """A copy with dotted keys changed. A file that they name is read anew, unless `files` holds it."""
        data = plain(self.data)
        with at(self.source):
            apply_changes(data, changes)
        files = without_those_named(self.stored, changes) if files is None else files
        touched = changed_by_keys(list(changes), dict(self.data), data)
        replaced = tuple(dict.fromkeys([*self.replaced, *values_set(touched, self.document.parameters)]))
        changed = Resolved(data, self.source, files, self.remarks.warnings, admit, self.purpose, replaced, self)
        with at(self.source):
            _refuse_unused_parameters(changed.document, self.document, changed.models.values())
        warn_of_misspelt_names(self.data, data, self.source)
        warn_of_idle_changes(touched, changed.models, changed.document.strategies, self.source)
        return changed

    def _strategy_documents(self) -> dict[str, schema.Document]:
        """Merge each strategy's changes into the rest. With no strategies there is one, called baseline."""
        base = {key: value for key, value in self.data.items() if key != "strategies"}
        documents = {}
        for name, changes in self.document.strategies.items():
            with at(f"strategies.{name}", strategy=name):
                document = schema.validate(merge(base, changes)) if changes else self.document
                if changes.keys() == {"title"}:  # so that a fault of the scenario is not put down to this strategy
                    document = self.document
                fixed = [key for key in _SHARED_BY_STRATEGIES if key in changes]
                if document.species.stages != self.document.species.stages:
                    fixed.append("species.stages")
                if document.species.better != self.document.species.better:
                    fixed.append("species.better")
                if document.species.units != self.document.species.units:
                    fixed.append("species.units")
                if zone_parameters(document) != zone_parameters(self.document):
                    fixed.append("a parameter that defines the zones")
                if fixed:
                    raise ScenarioError(
                        f"a strategy cannot change {fixed[0]}, which all strategies share. Use a sweep or another file."
                    )
            documents[name] = document
        return documents or {"baseline": self.document}

    def _resolve_strategies(self, admit: Admission) -> dict[str, Model]:
        """Build the landscape and the calendar, which all strategies share, and then each one's model."""
        documents = list(self.documents.values())
        admit(documents, least_patches(self.document))
        landscape = build_landscape(self.document, dict(self.data), self.files)
        admit(documents, landscape.size)
        self.first_year = calendar = settle_calendar(documents, self.files, landscape)
        everyone = (self.document, *self.documents.values())
        phases = tuple(dict.fromkeys(phase for document in everyone for phase in phases_named(document, landscape)))
        models = {}
        for name, document in self.documents.items():
            try:
                models[name] = resolve_model(
                    document, documents, landscape, phases, calendar, self.files, self.purpose, self._parts
                )
                _refuse_unused_parameters(document, self.document, [models[name]])
            except ScenarioError as error:
                if document is self.document:
                    raise
                raise reworded(error, f"in strategy {name}: {error}", strategy=name) from None
        return models

    def _check_strategies(self) -> None:
        """Warn of a strategy's changes that are misspelt or do nothing."""
        base = {key: value for key, value in self.data.items() if key != "strategies"}
        for name, changes in self.document.strategies.items():
            merged, place = merge(base, changes), f"{self.source}: strategies.{name}"
            warn_of_misspelt_names(base, merged, place)
            warn_of_idle_changes(changed_by_merging(changes, merged), {name: self.models[name]}, {}, place)

    def _gather_outputs(self) -> dict[str, Output]:
        """The standard outputs, then the measures in the file's order, then those of other processes."""
        outputs = {output.name: output for output in STANDARD_OUTPUTS}
        for event in (event for model in self.models.values() for event in model.events):
            for output in event.outputs:
                if outputs.setdefault(output.name, output) != output or (
                    output.name == "calendar_year" and self.run.first_year
                ):
                    raise ScenarioError(
                        f"{event.key}: the result would have two variables called {output.name}. Rename one."
                    )
        first = [*(output.name for output in STANDARD_OUTPUTS), *self.document.measure]
        return {name: outputs[name] for name in first} | outputs

    def _check_uncertainty(self) -> None:
        for name, uncertainty in self.document.uncertainty.items():
            if uncertainty.key is None:
                position(name, list(self.document.parameters), "parameter", f"uncertainty.{name}")

    def _check_outcomes(self) -> None:
        """An outcome must name things that the result will have, or the mistake would show only after the run."""
        for name, outcome in self.document.outcomes.items():
            key = f"outcomes.{name}"
            position(outcome.variable, list(self.outputs), "result variable", f"{key}.variable")
            if outcome.units and outcome.variable not in ("density", "removed"):
                raise ScenarioError(f"{key}.units applies only to density and removed. Leave it out.", key=key)
            positions(outcome.zone, self.landscape.zones, "zone", f"{key}.zone")
            positions(outcome.stage, self.document.species.stages, "stage", f"{key}.stage")
            positions(outcome.control, self.controls, "control", f"{key}.control")
            if outcome.years is not None:
                self._check_years(outcome.years, f"{key}.years")

    def _check_years(self, years: Any, key: str) -> None:
        last = self.run.years
        shift = self.run.first_year - 1 if self.run.first_year else 0
        span = years if isinstance(years, list) else [years] * 2
        if len(span) == 2 and all(type(year) is int for year in span):
            start, end = (year_of_run(year, range(last + 1), shift) for year in span)
            if 0 <= start <= end <= last:
                return
        dated = f", or by the calendar from {shift} to {shift + last}." if shift else f". {NO_CALENDAR}"
        raise ScenarioError(f"{key} = {years}: this must be a year or [first, last], from 0 to {last}{dated}", key=key)


def year_of_run(year: int, years: Container[int], shift: int) -> int:
    """The one of a run's `years` that a number stands for: itself if it can be, or else the one with that date.

    `shift` is the calendar year of year 0. A number that is neither comes back as it is.
    """
    return year - shift if year not in years and year - shift in years else year


def with_functions_named(value: Any) -> Any:
    """A copy that TOML can hold: a file records only the name of a season's function."""
    if isinstance(value, dict):
        return {key: with_functions_named(item) for key, item in value.items()}
    if isinstance(value, list):
        return [with_functions_named(item) for item in value]
    return value.__name__ if callable(value) else value


def _refuse_unused_parameters(changed: schema.Document, original: schema.Document, models: Collection[Model]) -> None:
    """A new parameter that no formula uses is probably a misspelt one."""
    for name in changed.parameters.keys() - original.parameters.keys():
        if not any(name in model.used for model in models):
            key, remedy = f"parameters.{name}", suggest(name, original.parameters)
            raise ScenarioError(f"{key}: no formula uses this, so setting it changes nothing. {remedy}", key=key)
