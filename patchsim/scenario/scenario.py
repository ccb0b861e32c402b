"""The scenario: checked once, then immutable."""

import html
import os
import re
from collections.abc import Callable, Container, Mapping
from pathlib import Path
from typing import Any

import tomli_w

from patchsim.errors import ScenarioError, suggest
from patchsim.files.atomic import check_writable, replacing
from patchsim.formula.parse import NAME
from patchsim.remarks import gathering
from patchsim.scenario import economics, schema
from patchsim.scenario.changes import apply_changes, assign_function, merge, plain
from patchsim.scenario.datafiles import Contents, collect, unpack, without_those_named, write_beside
from patchsim.scenario.describe import describe
from patchsim.scenario.effects import changed_by_keys, changed_by_merging, warn_of_idle_changes, warn_of_misspelt_names
from patchsim.scenario.landscapes import build_landscape, least_patches, zone_parameters
from patchsim.scenario.model import FATES, Model
from patchsim.scenario.reading import extend, locate, parse_toml, read
from patchsim.scenario.resolve import phases_named, resolve
from patchsim.scenario.scope import at, positions
from patchsim.scenario.series import settle_calendar

_SHARED_BY_STRATEGIES = (
    "run",
    "landscape",
    "strategies",
    "outcomes",
    "measure",
    "uncertainty",
    "optimize",
    "format",
    "extends",
)
_VARIABLES = ("density", "occupancy", "removed", "treated")
_OTHER_RESULT_NAMES = re.compile(
    r"strategy|replicate|sample|year|stage|control|case|key|value|x|y|area|column|row|(zone|patch)(_.*)?"
)


# Takes the strategies and a number of patches, and raises if that is too large for what is wanted of the scenario.
Admission = Callable[[list[schema.Document], int], None]


class Scenario:
    """A life cycle, a landscape and the ways to manage it. Get one from `patchsim.load`."""

    def __init__(
        self,
        data: Mapping[str, Any],
        source: str = "scenario",
        files: Contents | None = None,
        _told: Container[str] = (),
        _admit: Admission | None = None,
    ):
        """Warnings with a cause in `_told` are not given again. `_admit` may refuse the size before the slow work."""
        self._source = source
        with gathering(_told) as self._remarks, at(source):
            self._data = {"format": schema.FORMAT} | plain(data)
            if self._data["format"] != schema.FORMAT:
                raise ScenarioError(
                    f"format = {schema.shown(self._data['format'])}: this version of patchsim reads "
                    f"format = {schema.FORMAT}. If a newer version wrote the file, upgrade patchsim."
                )
            self._document = schema.validate(self._data)
            self._stored = dict(files or {})  # a sweep's result holds more files than its scenario names
            self._files = collect(self._data, files or {})
            self._documents = self._strategy_documents()
            self._priced = economics.has_economics(list(self._documents.values()))
            self._models = self._resolve_strategies(_admit or (lambda documents, patches: None))
            self._check_outcomes()
            self._check_uncertainty()
            self._check_strategies()

    @property
    def title(self) -> str:
        return self._document.title or self._document.species.name or "Untitled scenario"

    def replace(self, changes: Mapping[str, Any]) -> "Scenario":
        """Return a copy with dotted keys set to new values. None deletes a key."""
        return self._replaced(changes)

    def _replaced(self, changes: Mapping[str, Any], admit: Admission | None = None) -> "Scenario":
        if not isinstance(changes, Mapping):
            raise ScenarioError('replace takes a dict such as {"parameters.efficacy": 0.85}.')
        return self._changed(changes, without_those_named(self._stored | self._files, changes), admit)

    def _changed(self, changes: Mapping[str, Any], files: Contents, admit: Admission | None = None) -> "Scenario":
        data = self.to_dict()
        with at(self._source):
            apply_changes(data, changes)
        changed = Scenario(data, self._source, files, self._remarks.warnings, admit)
        for name in changed._unused() - self._document.parameters.keys():
            raise ScenarioError(f"{self._source}: {_unused_message(name, self._document)}")
        warn_of_misspelt_names(self._data, data, self._source)
        touched = changed_by_keys(list(changes), self._data, data)
        warn_of_idle_changes(touched, changed._models, changed._document.strategies, self._source)
        return changed

    def to_dict(self) -> dict[str, Any]:
        """Return the scenario as nested dicts and lists, with `extends` merged in."""
        return plain(self._data)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the scenario as one TOML file. Data files that are no longer on disk as they were go beside it."""
        data = _with_functions_named(self._data)
        write_beside(data, self._files, check_writable(path))
        with replacing(path) as temporary:
            temporary.write_text(tomli_w.dumps(data), encoding="utf-8")

    def describe(self) -> str:
        """Return its landscape, its start, how its files were read and the order of a year's events, in words."""
        return describe(self.title, self._documents, self._models, self._remarks.notes)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Scenario) and (self._data, self._files, self._toml()) == (
            other._data,
            other._files,
            other._toml(),
        )

    def __hash__(self) -> int:
        return hash(self._toml())

    def __repr__(self) -> str:
        return f"<patchsim.Scenario> {self.describe()}"

    def _repr_html_(self) -> str:
        title, _, rest = self.describe().partition("\n")
        return (
            f"<b>{html.escape(title)}</b><pre>{html.escape(rest)}</pre>"
            f"<details><summary>As TOML</summary><pre>{html.escape(self._toml())}</pre></details>"
        )

    def __reduce__(self) -> tuple[Any, ...]:
        return Scenario, (self._data, self._source, self._files, list(self._remarks.warnings))

    def _toml(self) -> str:
        return tomli_w.dumps(_with_functions_named(self._data))

    def _strategy_documents(self) -> dict[str, schema.Document]:
        base = {key: value for key, value in self._data.items() if key != "strategies"}
        documents = {}
        for name, changes in self._document.strategies.items():
            with at(f"strategies.{name}"):
                document = schema.validate(merge(base, changes)) if changes else self._document
                fixed = [key for key in _SHARED_BY_STRATEGIES if key in changes]
                if document.species.stages != self._document.species.stages:
                    fixed.append("species.stages")
                if zone_parameters(document) != zone_parameters(self._document):
                    fixed.append("a parameter that defines the zones")
                if fixed:
                    raise ScenarioError(
                        f"a strategy cannot change {fixed[0]}, which all strategies share. Use a sweep or another file."
                    )
            documents[name] = document
        return documents or {"baseline": self._document}

    def _resolve_strategies(self, admit: Admission) -> dict[str, Model]:
        documents = list(self._documents.values())
        admit(documents, least_patches(self._document))
        landscape = build_landscape(self._document, self._data, self._files)
        admit(documents, landscape.size)
        calendar = settle_calendar(documents, self._files, landscape)
        everyone = (self._document, *self._documents.values())
        phases = tuple(dict.fromkeys(phase for document in everyone for phase in phases_named(document, landscape)))
        models = {}
        for name, document in self._documents.items():
            try:
                models[name] = resolve(document, landscape, phases, calendar, self._files)
                for added in document.parameters.keys() - self._document.parameters.keys() - models[name].used:
                    raise ScenarioError(_unused_message(added, self._document))
            except ScenarioError as error:
                if document is self._document:
                    raise
                raise ScenarioError(f"in strategy {name}: {error}") from None
        return models

    def _check_strategies(self) -> None:
        base = {key: value for key, value in self._data.items() if key != "strategies"}
        for name, changes in self._document.strategies.items():
            merged, place = merge(base, changes), f"{self._source}: strategies.{name}"
            warn_of_misspelt_names(base, merged, place)
            warn_of_idle_changes(changed_by_merging(changes, merged), {name: self._models[name]}, {}, place)

    def _unused(self) -> set[str]:
        return self._document.parameters.keys() - {name for model in self._models.values() for name in model.used}

    def _variables(self) -> list[str]:
        """The result's variables that have a value for each replicate."""
        return [*_VARIABLES, *self._accounts(), *self._document.measure, *(economics.VARIABLES if self._priced else ())]

    def _accounts(self) -> list[str]:
        """The variables in which dispersals account for what stayed, moved and was lost."""
        names = [name for each in self._documents.values() for name, way in each.dispersal.items() if way.account]
        for name in (name for name in names if not NAME.fullmatch(name)):
            raise ScenarioError(f"dispersal.{name}: to have an account, its name must be of letters, digits and _.")
        return [f"{name}_{fate}" for name in dict.fromkeys(names) for fate in FATES]

    def _check_uncertainty(self) -> None:
        for name, uncertainty in self._document.uncertainty.items():
            if uncertainty.key is None:
                positions([name], list(self._document.parameters), "parameter", f"uncertainty.{name}")

    def _check_outcomes(self) -> None:
        model = next(iter(self._models.values()))
        controls = list(dict.fromkeys(name for document in self._documents.values() for name in document.control))
        for name in self._document.measure:
            if (
                name in (*_VARIABLES, *economics.VARIABLES, *self._accounts())
                or _OTHER_RESULT_NAMES.fullmatch(name)
                or (name == "calendar_year" and self._document.run.first_year)
                or not NAME.fullmatch(name)
            ):
                raise ScenarioError(
                    f"measure.{name}: a measure becomes a variable of the result, so its name must be made of letters, "
                    "digits and _, and must not be one that results already use."
                )
        for name, outcome in self._document.outcomes.items():
            key = f"outcomes.{name}"
            positions(
                [outcome.variable],
                self._variables(),
                "result variable",
                f"{key}.variable",
            )
            positions(outcome.zone, model.landscape.zones, "zone", f"{key}.zone")
            positions(outcome.stage, model.stages, "stage", f"{key}.stage")
            positions(outcome.control, controls, "control", f"{key}.control")
            span = outcome.years if isinstance(outcome.years, list) else [outcome.years] * 2
            whole = len(span) == 2 and all(type(year) is int for year in span)
            if outcome.years is not None and not (whole and 0 <= span[0] <= span[1] <= model.years):
                raise ScenarioError(
                    f"{key}.years = {outcome.years}: this must be a year or [first, last], from 0 to {model.years}."
                )


def _with_functions_named(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _with_functions_named(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_with_functions_named(item) for item in value]
    return value.__name__ if callable(value) else value


def _unused_message(name: str, original: schema.Document) -> str:
    return (
        f"parameters.{name}: no formula uses this, so setting it changes nothing. {suggest(name, original.parameters)}"
    )


def load(source: Any, *, functions: Mapping[str, Callable[..., None]] | None = None) -> Scenario:
    """Read and check a scenario.

    `source` is a TOML file's path, a bundled example's name, a dict of the same shape as the file, or a result
    (a dataset or its NetCDF file), which holds the scenario that made it. `functions` replaces seasons, by name, with
    Python functions. Bad input raises `ScenarioError`.
    """
    return load_admitted(source, None, functions)


def load_admitted(source: Any, admit: Admission | None, functions: Any = None) -> Scenario:
    """`load`, with the chance to refuse a scenario for its size before the slow work."""
    if functions is not None and not isinstance(functions, Mapping):
        raise ScenarioError('functions maps the names of seasons to functions, as in {"growth": my_function}.')
    if isinstance(source, Scenario) and not functions:
        return source
    own, path, name, files = _read(source)
    link = {"extends": own.pop("extends")} if "extends" in own else {}
    inherited = extend(link, path.parent if path else Path(), name, (path.resolve(),) if path else ())
    data = merge(inherited, own)
    with at(name):
        for season, function in (functions or {}).items():
            assign_function(data, season, function)
    scenario = Scenario(data, name, files, (), admit)
    if inherited:  # a misspelt override would otherwise leave the inherited value in force, unnoticed
        warn_of_misspelt_names(inherited, data, name)
        strategies = {} if "strategies" in own else scenario._document.strategies
        warn_of_idle_changes(changed_by_merging(own, data), scenario._models, strategies, name)
    return scenario


def _read(source: Any) -> tuple[dict[str, Any], Path | None, str, Contents]:
    """The data, the file it came from, what messages call it, and the data files that it carries."""
    if isinstance(source, Scenario):
        return source.to_dict(), None, source._source, source._files
    if hasattr(source, "attrs"):
        return _from_attributes(source.attrs, "the result")
    if isinstance(source, Mapping):
        return plain(source), None, "scenario", {}
    if not isinstance(source, str | os.PathLike):
        raise ScenarioError(f"load takes a path, an example's name, a dict or a result, not {type(source).__name__}.")
    name = os.fspath(source)
    path = locate(name, Path())
    return _from_attributes(_attributes_of(path), name) if _is_netcdf(path) else (read(path), path, name, {})


def _is_netcdf(path: Path) -> bool:
    try:
        with path.open("rb") as file:
            return file.read(4) in (b"\x89HDF", b"CDF\x01", b"CDF\x02")
    except OSError as error:
        raise ScenarioError(f"Cannot read {path}: {error.strerror}.") from None


def _attributes_of(path: Path) -> dict[str, Any]:
    import h5netcdf

    try:
        with h5netcdf.File(path, "r") as file:
            return dict(file.attrs)
    except OSError:
        raise ScenarioError(f"{path} is damaged, or is not a result file of patchsim.") from None


def _from_attributes(attributes: Mapping[str, Any], name: str) -> tuple[dict[str, Any], None, str, Contents]:
    if not isinstance(attributes.get("scenario"), str):
        raise ScenarioError(f"{name} holds no scenario. Use a result as patchsim returned or saved it.")
    with at(name):
        files = unpack(attributes.get("files", "{}"))
    return parse_toml(attributes["scenario"], name), None, name, files
