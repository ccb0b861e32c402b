"""Telling what kind of result a dataset is, and choosing from it by label without reading its values.

A sweep's points may differ in their years, replicates, zones or stages. Its result is as large as the largest, and the
other points are padded with NaN.
"""

from collections.abc import Iterable, Sequence
from typing import Any, TypeVar

import numpy as np
import xarray as xr

from patchsim.errors import ScenarioError, suggest
from patchsim.processes.slots import OCCUPANCY
from patchsim.scenario.resolved import NO_CALENDAR, year_of_run

Names = str | Sequence[str] | None
Years = int | Sequence[int] | None
Data = TypeVar("Data", xr.Dataset, xr.DataArray)

# Any other dimension comes from a sweep.
RUN_DIMENSIONS = ("strategy", "replicate", "sample", "year", "zone", "patch", "control", "stage", "parameter")


def start_year(result: xr.Dataset) -> int:
    """The year of the initial state: 0, or in a forecast the last surveyed one."""
    return int(result.attrs.get("start_year", 0))


def calendar_shift(result: xr.Dataset) -> int:
    """What to add to a forecast's years to show them as dates. It is 0 for other runs, and without one calendar."""
    if not start_year(result) or "calendar_year" not in result.coords:
        return int(result.attrs.get("calendar_shift", 0))  # as `risk` hands it on
    shifts = _shifts(result)
    return shifts[0] if len(shifts) == 1 else 0


def _shifts(data: xr.Dataset | xr.DataArray) -> list[int]:
    """The calendar year of year 0. An undated run has none, and a sweep of `run.first_year` has several."""
    if "calendar_year" not in data.coords:
        return []
    shifts = np.ravel(data.coords.variables["calendar_year"] - data.coords.variables["year"].to_base_variable())
    return np.unique(shifts[~np.isnan(shifts)]).astype(int).tolist()


def run_years(data: xr.Dataset | xr.DataArray, wanted: Any) -> list[Any]:
    """The years of the run that one year or a list stands for. Each may count as the run does, or by the calendar."""
    known, years = np.atleast_1d(data["year"].values).tolist(), as_list(wanted)
    if all(year in known for year in years):
        return years
    shifts, remedy = _shifts(data), NO_CALENDAR
    if len(shifts) == 1:
        years = [year_of_run(year, known, shifts[0]) if _is_number(year) else year for year in years]
        remedy = f"By the calendar, that is {known[0] + shifts[0]} to {known[-1] + shifts[0]}."
    elif shifts:
        remedy = "The sweep's points differ in run.first_year, so choose one point to use calendar years."
    missing = [year for year in years if year not in known]
    if missing:
        raise ScenarioError(f"The result has no year '{missing[0]}'. They run from {known[0]} to {known[-1]}. {remedy}")
    return years


def _is_number(value: Any) -> bool:
    return isinstance(value, int | float | np.number)


def check_result(result: object) -> None:
    if not isinstance(result, xr.Dataset):
        raise ScenarioError(
            f"Expected a result, not a {type(result).__name__}. "
            "Make one with patchsim.simulate, or read one with patchsim.open_result."
        )


def is_fit(result: xr.Dataset) -> bool:
    return result.attrs.get("content") == "fit"


def refuse_fit(result: xr.Dataset) -> None:
    if is_fit(result):
        raise ScenarioError(
            "This needs a simulation, but the result is a fit, which has run no strategies. Run them with "
            "`patchsim forecast FIT.nc -o result.nc`, or with patchsim.forecast, and use that result."
        )


def check_simulation(result: xr.Dataset) -> None:
    """Refuse the datasets of analyses, samples and searches, which have no replicates to reduce."""
    refuse_fit(result)
    content = result.attrs.get("content", "simulation")
    if content != "simulation":
        raise ScenarioError(
            f"This needs a simulation, as saved by `patchsim run`, but the result holds: {content}. "
            "Draw it with `patchsim plot`, or read it in Python with patchsim.open_result."
        )


def as_list(value: Any) -> list[Any]:
    """One label or many, as a list. A string counts as one."""
    return list(value) if isinstance(value, Iterable) and not isinstance(value, str) else [value]


def select(data: Data, dimension: str, wanted: Any) -> Data:
    """Keep one label of a dimension or a list of them (None keeps all), without reading any data."""
    if wanted is None:
        return data
    labels = as_list(wanted)
    if dimension not in data.coords:
        name = data.name if isinstance(data, xr.DataArray) else next(iter(data))
        raise ScenarioError(f"'{name}' is not recorded by {dimension}. Leave out the {dimension}.")
    if dimension == "year":
        labels = run_years(data, labels)
    known = np.atleast_1d(data.coords.variables[dimension].values).tolist()
    if not labels or any(labels.count(label) > 1 for label in labels):
        raise ScenarioError(f"The {dimension} list is {labels}. Name at least one {dimension}, and each only once.")
    for label in labels:
        if label not in known:
            numbered = known and isinstance(known[0], int)
            remedy = f"They run from {known[0]} to {known[-1]}." if numbered else suggest(label, known)
            raise ScenarioError(f"The result has no {dimension} '{label}'. {remedy}")
    return keep_places(data, dimension, [known.index(label) for label in labels]) if dimension in data.dims else data


def keep_places(data: Data, dimension: str, places: list[int]) -> Data:
    """Neighbouring places are taken as a slice, which copies nothing. Copying would be most of an outcome's cost."""
    span = range(places[0], places[-1] + 1)
    return data.isel({dimension: slice(span.start, span.stop) if places == list(span) else places})


def with_dimension(data: Data, dimension: str) -> Data:
    """Give back a dimension that the user has chosen one label of, as in `result.sel(strategy="mowing")`."""
    return data if dimension in data.dims else data.expand_dims(dimension)


def sweep_dimensions(data: xr.DataArray | xr.Dataset) -> list[str]:
    """The swept keys, or `case` if they were changed one at a time. A single run has none."""
    return [str(dimension) for dimension in data.dims if dimension not in RUN_DIMENSIONS]


def one_run(result: xr.Dataset, strategy: Names = None, limit: str = "Only one run can be shown") -> xr.Dataset:
    """Return the chosen strategies of a result that is not a sweep, or is one point of a sweep.

    `limit` starts the message that refuses a whole sweep.
    """
    check_result(result)
    refuse_fit(result)
    if swept := sweep_dimensions(result):
        first = {name: result[name].values.tolist()[0] for name in swept}
        options = " ".join(f'--at "{name}={value}"' for name, value in first.items())
        raise ScenarioError(
            f"{limit}, but the result is a sweep over {', '.join(swept)}. "
            f"Choose a point: result.sel({first}) in Python, or {options} on the command line."
        )
    return select(with_dimension(result, "strategy"), "strategy", strategy)


def was_run(result: xr.Dataset, dimensions: Iterable[Any]) -> xr.Variable:
    """True along `dimensions` wherever something was simulated. Only padding lacks an occupancy."""
    ran = result.variables[OCCUPANCY.name].notnull()
    return ran.any(set(ran.dims) - set(dimensions))


def without_padding(result: xr.Dataset, *dimensions: str) -> xr.Dataset:
    """Drop the labels of `dimensions` that only other points of the sweep have."""
    if "sweep" not in result.attrs or OCCUPANCY.name not in result:
        return result
    return result.isel({name: was_run(result, [name]).values for name in dimensions})
