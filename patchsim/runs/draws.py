"""The values that `run.draws` gives each replicate: from `[uncertainty]`, from a table, or from a fit."""

import io
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from patchsim.errors import ScenarioError, at, suggest
from patchsim.files.datafile import DataFile, open_file
from patchsim.files.names import match, normalise, probably_meant, some
from patchsim.files.notation import is_number
from patchsim.files.table import Table, read_table
from patchsim.landscape.landscape import Landscape
from patchsim.numerals import listed
from patchsim.processes.slots import Output
from patchsim.remarks import unremarked, warn
from patchsim.runs.machine import require_memory
from patchsim.scenario.changes import split_key
from patchsim.scenario.resolved import Resolved
from patchsim.scenario.uncertainty import describe_values, quantiles, uncertain_keys
from patchsim.surveys.choosing import SUMMARY
from patchsim.weather.draws import Lanes
from patchsim.weather.streams import fill_uniforms, open_streams

DRAWN = Output("drawn", ("replicate", "parameter"), "1", "Value drawn for the replicate")
_MOST_NAMED = 30  # columns in a sentence
_BYTES_PER_DRAW = 40  # of one value, with its random stream and the copies made in checking it
_WORDS_FOR_WEIGHT = re.compile(
    r"weight|importance|^(log_?)?(l?w|wts?|wgt|prob|probability|freq|frequency|count|multiplicity|pct|percent)$"
)
# What samplers write beside the parameters: Stan's lp__ and y_rep[1], and the columns that number or diagnose draws.
_BOOKKEEPING = re.compile(
    r"__$|\[|\.\d|step|depth|diverg|(^|[\W_])(chain|draw|iter|iteration|sample|replicate|index|id|seed)($|[\W_])",
    re.IGNORECASE,
)


@dataclass(frozen=True, eq=False)
class DrawnValues:
    """`values` is by (row, parameter). Replicate k takes row k, and they start again when the rows run out.

    With `repeats`, each row instead has that many lanes in a row, and they meet the chance of the first replicates.
    """

    names: list[str]
    keys: list[str]  # the dotted key that each sets
    values: np.ndarray
    year: int = 0  # of a forecast, the last surveyed one
    state: Mapping[str, np.ndarray] = field(default_factory=dict)  # of a forecast, by (row, patch)
    repeats: int | None = None
    is_from_fit: bool = False
    reading: str = ""  # sentences on how a table was understood

    def of(self, replicates: np.ndarray) -> np.ndarray:
        return self.values[replicates // (self.repeats or 1) % len(self.values)]

    def lanes(self, replicates: np.ndarray, stand_ins: Sequence[str]) -> Lanes:
        values, chance = self.of(replicates), replicates % self.repeats if self.repeats else replicates
        parameters = {name: column.copy() for name, column in zip(stand_ins, values.T, strict=False)}
        state = {name: rows[replicates % len(rows)].T for name, rows in self.state.items()}
        return Lanes(chance, parameters, self.year, state, lambda lane: describe_values(self.names, values[lane]))

    def changes(self, replicate: int) -> dict[str, float]:
        return dict(zip(self.keys, self.of(np.array(replicate)).tolist(), strict=True))

    def describe(self, replicate: int) -> str:
        return f"in replicate {replicate + 1} ({describe_values(self.names, self.changes(replicate).values())})"

    def overriding(self, path: Sequence[str], wholly: bool = False) -> str | None:
        """The drawn key that takes the place of the value at this path, or (unless `wholly`) of a part of it."""
        for key in self.keys:
            own = split_key(key)
            if own[: len(path)] == list(path[: len(own)]) and (len(own) <= len(path) or not wholly):
                return key
        return None

    def warn_of_overriding(self, scenario: Resolved) -> None:
        """Warn of values that `replace` has set, and that these draws take the place of."""
        remedy = "take it out of what is drawn, or set run.draws = false"
        if scenario.run.from_fit:
            remedy = "set it in a strategy"
        for path in scenario.replaced:
            drawn_key = self.overriding(path)
            if drawn_key:
                key = ".".join(path)
                warn(
                    f"{scenario.source}: {key} was set, but run.draws overrides it: each replicate draws its own "
                    f"{drawn_key}. To fix its value, {remedy}.",
                    f"no effect of {key}",
                )


def drawn_values(scenario: Resolved) -> DrawnValues | None:
    run, keys = scenario.run, uncertain_keys(scenario) if scenario.run.draws else {}
    file = open_file(run.draws, scenario.files) if isinstance(run.draws, str) else None
    is_fit = file is not None and file.content.startswith(b"\x89HDF")
    if run.from_fit and not is_fit:
        raise ScenarioError("run.from_fit starts from the last survey of a fit, so run.draws must name the fit's file.")
    if run.draws and DRAWN.name in scenario.outputs:
        raise ScenarioError("run.draws adds the variable `drawn` to the result. Rename the measure that has that name.")
    if file:
        with at("run.draws"):
            return _from_fit(file, scenario, keys) if is_fit else _from_table(file, scenario, keys)
    if not run.draws:
        return None
    if not keys:
        raise ScenarioError(
            "run.draws = true needs ranges under [uncertainty], as in survival = { low = 0.2, high = 0.6 }."
        )
    assert run.seed is not None
    require_memory(_BYTES_PER_DRAW * len(keys) * run.replicates, "Drawing from [uncertainty]", "Use fewer replicates.")
    shares = np.empty((len(keys), 1, run.replicates))
    for name, row in zip(keys, shares, strict=True):  # a stream each, so that no other parameter or replicate matters
        fill_uniforms(open_streams(run.seed, f"uncertainty.{name}", np.arange(run.replicates)), row)
    columns = map(quantiles, scenario.document.uncertainty.values(), shares[:, 0] + 2.0**-53)
    return DrawnValues(list(keys), list(keys.values()), np.column_stack(list(columns)))


def _from_table(file: DataFile, scenario: Resolved, keys: dict[str, str]) -> DrawnValues:
    """Every uncertain parameter needs a column. Any other parameter that has one is drawn too."""
    others = {
        name: f"parameters.{name}" for name in scenario.document.parameters if f"parameters.{name}" not in keys.values()
    }
    table = read_table(file, [*keys, *others])
    titles, named = list(table.titles.values()), {**keys, **others, **keys}
    places = dict(zip(named, match(list(named), titles), strict=True))
    absent = [name for name in keys if places[name] is None]
    if absent:
        name = absent[0]
        raise ScenarioError(f"{table.name} has no column for the uncertain parameter {name}. {suggest(name, titles)}")
    found = {name: titles[place] for name, place in places.items() if place is not None}
    if not found:
        raise ScenarioError(f"{table.name} has no column with a parameter's name. Its columns are {some(titles)}.")
    unused = [title for title in titles if title not in found.values()]
    misspelt = [title for title in unused if probably_meant(title, named)]
    for title in misspelt:
        warn(f"{table.name}: the column '{title}' is not used. {suggest(title, named)}")
    weights = [title for title in unused if title not in misspelt and _may_hold_weights(table, title)]
    if weights:
        warn(
            f"{table.name}: {_not_used(weights)}, so every row has the same weight. If it holds weights, resample the "
            "rows by them first. Then remove it."
        )
    _warn_of_summaries(table, unused)
    if len(table) > 2 * scenario.run.replicates:
        warn(
            f"{table.name}: only the first {scenario.run.replicates:,} of its {len(table):,} rows are used, one for "
            f"each replicate. Set run.replicates = {len(table)}, or keep a random choice of the rows.",
            f"unused rows of {table.name}",
        )
    values = np.column_stack([table.numbers(title) for title in found.values()])
    reading = f"The rows of {table.name} count equally" + (f", and {_not_used(unused)}." if unused else ".")
    if scenario.run.replicates > len(table):
        reading += (
            " The replicates repeat them, so the intervals take the table as the whole distribution. If it is a sample "
            "from a fit, name the fit's file in run.draws to allow for its sampling error."
        )
    return DrawnValues(list(found), [named[name] for name in found], values, reading=reading)


def _not_used(titles: Sequence[str]) -> str:
    names = listed(f"'{title}'" for title in titles[:_MOST_NAMED])
    if len(titles) > _MOST_NAMED:
        return f"{len(titles):,} columns, starting with {names}, are not used"
    return f"the columns {names} are not used" if len(titles) > 1 else f"the column {names} is not used"


def _may_hold_weights(table: Table, title: str) -> bool:
    """Whether a column has unequal numbers that are called weights, or that are counts or shares of 1 or 100."""
    is_called_so = bool(_WORDS_FOR_WEIGHT.search(normalise(title)))
    try:
        with unremarked():
            values = table.numbers(title)
    except ScenarioError:  # a column that is not used is never refused
        return is_called_so
    if is_called_so:
        return bool(values.min() < values.max())
    if _BOOKKEEPING.search(title) or values.min() < 0 or values.min() == values.max():
        return False
    steps = np.diff(values)
    numbers_the_rows = steps[0] > 0 and (steps == steps[0]).all()
    are_counts = (values % 1 == 0).all() and bool(title) and not numbers_the_rows
    return bool(are_counts or abs(values.sum() - 1) < 0.01 or abs(values.sum() - 100) < 0.2)


def _warn_of_summaries(table: Table, unused: Sequence[str]) -> None:
    """Warn of a row after the draws that is labelled as a summary, or with any word where they are numbered."""
    for header in (header for header, title in table.titles.items() if title in unused):
        labels = table.cells(header)
        is_numbered = header == table.headers[0] and all(map(str.isdigit, labels[:2]))
        for row, label in enumerate(labels[2:], 2):
            if SUMMARY.fullmatch(label) or (is_numbered and not is_number(label)):
                warn(
                    f"{table.place(row, header)}: the row labelled '{label}' is used as a draw, as are any below it. "
                    "If they sum up the draws, remove them."
                )
                return


def _stands_alone(content: bytes) -> bool:
    """HDF5 lets a variable take its values from any other file, which a fit never does."""
    import h5py

    with h5py.File(io.BytesIO(content)) as stored:
        return all(isinstance(stored.get(name, getlink=True), h5py.HardLink) for name in stored) and all(
            isinstance(each, h5py.Dataset) and not (each.external or each.is_virtual) for each in stored.values()
        )


def _from_fit(file: DataFile, scenario: Resolved, keys: dict[str, str]) -> DrawnValues:
    import xarray as xr

    try:
        fit = (
            xr.load_dataset(io.BytesIO(file.content), engine="h5netcdf")
            if _stands_alone(file.content)
            else xr.Dataset()
        )
    except (OSError, ValueError):
        raise ScenarioError(f"{file.name} is damaged. Fit again.") from None
    if fit.attrs.get("content") != "fit":
        raise ScenarioError(f"{file.name} is not the result of a fit. Name one that `patchsim fit` saved, or a table.")
    names, fitted_keys = fit["parameter"].values.tolist(), fit["key"].values.tolist()
    draws = DrawnValues(names, fitted_keys, fit["value"].values, is_from_fit=True)
    for name, key in keys.items():
        if not draws.overriding(split_key(key), wholly=True):
            warn(
                f"{scenario.source}: uncertainty.{name} is not drawn, because the fit was made without it, so the "
                "intervals are too sure. Fit again with this range."
            )
    if not scenario.run.from_fit:
        return draws
    state = dict(
        zip(fit["memory"].values.tolist(), fit["state"].transpose("memory", "draw", "patch").values, strict=True)
    )
    landscape, year = scenario.landscape, int(fit.attrs["last_year"])
    stages = {name.removeprefix("density ") for name in state if name.startswith("density ")}
    if not _has_patches_of(fit, landscape) or stages != set(scenario.document.species.stages):
        raise ScenarioError(
            f"{file.name} was fitted on other patches or stages, so this run cannot start from it. Fit again."
        )
    if scenario.run.years <= year:
        raise ScenarioError(f"{file.name} ends in year {year}, so run.years must be more than that.")
    first_year = fit.attrs.get("first_year")
    if first_year and scenario.first_year not in (None, first_year):
        warn(
            f"{scenario.source}: year 1 was {first_year} in the fit, so starting in {scenario.first_year} gives its "
            "surveys other dates. Leave run.first_year as it was, or fit again.",
            "surveys redated",
        )
    for name in (name for name, changes in scenario.document.strategies.items() if "initial" in changes):
        warn(
            f"strategies.{name}.initial changes nothing, as a forecast starts from the fitted state. Use a control in "
            f"year {year + 1}."
        )
    return replace(draws, year=year, state=state)


def _has_patches_of(fit: Any, landscape: Landscape) -> bool:
    """Whether a fit's patches are the landscape's: by their positions, or by their names if either has none."""
    if fit.sizes["patch"] != landscape.size:
        return False
    if landscape.has_positions and "x" in fit.coords:
        return all(np.allclose(fit[axis], landscape.layers[axis]) for axis in "xy")
    fitted_names = fit["patch_name"].values.tolist() if "patch_name" in fit.coords else None
    return fitted_names == (None if landscape.names is None else landscape.names.tolist())
