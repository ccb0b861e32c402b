"""Reducing a result to one number per strategy and replicate."""

import functools
import numbers
import tomllib
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from patchsim.errors import ScenarioError, suggest
from patchsim.files.names import find

Names = str | Sequence[str] | None
Years = int | Sequence[int] | None

# Any other dimension comes from a sweep.
RUN_DIMENSIONS = ("strategy", "replicate", "sample", "year", "zone", "patch", "control", "stage")
# What happens during a year, as against the state at its end. There is none of it in year 0.
FLOWS = ("removed", "treated", "patch_removed")
BY_PATCH = {"density": "patch_mean", "occupancy": "patch_occupancy", "removed": "patch_removed"}
REDUCTIONS = {"final": "", "sum": "sum over", "mean": "mean of", "min": "lowest of", "max": "highest of", "each": ""}
_SHORT_NAMES = {
    "density": "Density",
    "occupancy": "Share of patches occupied",
    "removed": "Density removed",
    "treated": "Share of area treated",
    "patch_mean": "Mean density",
    "patch_sd": "SD of density",
    "patch_occupancy": "Share of replicates occupied",
    "patch_removed": "Mean density removed",
    "patch_density": "Density",
}


@dataclass(frozen=True)
class Definition:
    """An outcome as a scenario declares it. None leaves the choice to the variable."""

    name: str
    variable: str = "density"
    zone: Names = None
    stage: Names = None
    control: Names = None
    years: Years = None
    over: str | None = None
    better: str | None = None
    label: str | None = None


def outcome(
    result: xr.Dataset,
    name: str | None = None,
    *,
    zone: Names = None,
    stage: Names = None,
    control: Names = None,
    years: Years = None,
    over: str | None = None,
) -> xr.DataArray:
    """Return one number for each strategy and replicate (and each point of a sweep).

    `name` is an outcome declared in the scenario or a variable of the result; by default the first declared outcome,
    or else the net present value if there is one, or the final density.
    The other arguments replace what the declaration says.

    `zone`, `stage` and `control` take a name or a list (default: all). Stages and controls are summed. Zones are
    averaged by area, or for `occupancy` by number of patches. `years` is a year or `(first, last)`, both included.
    `over` is "final", "sum", "mean", "min", "max", or "each" to keep the years; `removed` and `treated` are summed by
    default, and other variables taken in the final year. Year 0 enters a sum, mean or extreme only if `years` names it.
    """
    return evaluate(result, define(result, name, zone=zone, stage=stage, control=control, years=years, over=over))


def define(result: xr.Dataset, name: str | None, **selectors: Any) -> Definition:
    """Look an outcome up by name, and apply those selectors that are not None."""
    check_result(result)
    check_simulation(result)
    declared = _declared(result.attrs.get("scenario", ""))
    variables = [str(key) for key, variable in result.data_vars.items() if "replicate" in variable.dims]
    if name is None:
        priced = "net_present_value" in result and selectors.get("stage") is None
        name = next(iter(declared), "net_present_value" if priced else "density")
    if not isinstance(name, str):
        raise ScenarioError(f"An outcome is chosen by its name, not by a {type(name).__name__}.")
    definition = Definition(name, **declared.get(name, {"variable": name}))
    if definition.zone is not None and "zone" in result.coords:  # the scenario may spell a file's zones its own way
        zones = np.atleast_1d(result["zone"].values).tolist()
        definition = replace(definition, zone=[find(zone, zones) or zone for zone in as_list(definition.zone)])
    if definition.variable not in variables:
        known = variables if name in declared else [*declared, *variables]
        raise ScenarioError(
            f"The result has no outcome or variable '{definition.variable}' with a value for each replicate. "
            + suggest(definition.variable, known)
        )
    changes = {
        key: value
        for key, value in selectors.items()
        if value is not None and as_list(value) != as_list(getattr(definition, key))
    }
    # The author's label describes the outcome as declared, not a variation on it.
    return replace(definition, label=None, **changes) if changes else definition


def evaluate(result: xr.Dataset, definition: Definition) -> xr.DataArray:
    """Select, then read, then reduce a variable. Dimensions that a definition does not speak of are kept."""
    data = source = result[definition.variable]
    notes = []
    for dimension in ("stage", "zone", "control"):
        if (wanted := getattr(definition, dimension)) is not None:
            data = select(data, dimension, wanted)
            prefix = "" if dimension == "stage" else f"{dimension} "
            notes.append(prefix + " + ".join(map(str, as_list(wanted))))

    over, period = "each", ""
    if "year" in data.dims:
        over = definition.over or ("sum" if is_flow(result, definition) else "final")
        data, period = select_years(result, data, definition, over)
    elif definition.years is not None or definition.over is not None:
        raise ScenarioError(f"'{definition.variable}' does not vary by year here. Leave out `years` and `over`.")

    data = data.reset_coords(drop=True).compute()
    for dimension in ("stage", "control"):
        if dimension in data.dims:
            data = _fill_padding(result, data, dimension, getattr(definition, dimension)).sum(dimension, skipna=False)
    if "control" in source.dims and "sweep" in result.attrs and "replicate" in data.dims:
        # A point without controls sums to 0, even in the replicates and years that only pad it.
        ran = result["occupancy"].sel({key: data[key].values for key in ("year", "zone") if key in data.dims})
        ran = ran.reset_coords(drop=True).notnull()
        data = data.where(ran.any([key for key in ran.dims if key not in data.dims]))
    if "zone" in data.dims:
        data = _pool_zones(result, data, definition)
    if over != "each":
        data = _reduce_years(result, data, definition, over)

    # A sweep's own coordinates (`key`, `value`) stay; those of the dimensions just reduced go.
    data = data.assign_coords(
        {key: value for key, value in source.coords.items() if key not in data.dims and {*value.dims} <= {*data.dims}}
    ).drop_vars([key for key in ("zone_area", "zone_patches") if key in source.coords], errors="ignore")
    subject = _SHORT_NAMES.get(definition.variable) or source.attrs.get("long_name", definition.variable)
    description = subject + (f" ({', '.join(notes)})" if notes else "") + (f", {period}" if period else "")
    data.attrs = {
        "long_name": definition.label or description,
        "units": source.attrs.get("units", "1"),
        "better": definition.better or source.attrs.get("better", "lower"),
    }
    return data.rename(definition.name)


def check_result(result: object) -> None:
    if not isinstance(result, xr.Dataset):
        raise ScenarioError(
            f"Expected a result, not a {type(result).__name__}. "
            "Make one with patchsim.simulate, or read one with patchsim.open_result."
        )


def check_simulation(result: xr.Dataset) -> None:
    if (content := result.attrs.get("content", "simulation")) != "simulation":
        raise ScenarioError(
            f"This needs a simulation, as saved by `patchsim run`, but the result holds: {content}. "
            "Draw it with `patchsim plot`, or read it in Python with patchsim.open_result."
        )


def as_list(value: Any) -> list[Any]:
    return list(value) if isinstance(value, Iterable) and not isinstance(value, str) else [value]


def select(data: xr.DataArray, dimension: str, wanted: Any) -> xr.DataArray:
    """Keep the given labels of a dimension, without reading any data."""
    labels = as_list(wanted)
    if dimension not in data.coords:
        raise ScenarioError(f"'{data.name}' is not recorded by {dimension}. Leave out the {dimension}.")
    known = np.atleast_1d(data[dimension].values).tolist()
    if not labels or any(labels.count(label) > 1 for label in labels):
        raise ScenarioError(f"The {dimension} list is {labels}. Name at least one {dimension}, and each only once.")
    for label in labels:
        if label not in known:
            numbered = known and isinstance(known[0], int)
            remedy = f"They run from {known[0]} to {known[-1]}." if numbered else suggest(label, known)
            raise ScenarioError(f"The result has no {dimension} '{label}'. {remedy}")
    return data.isel({dimension: [known.index(label) for label in labels]}) if dimension in data.dims else data


def sweep_dimensions(data: xr.DataArray | xr.Dataset) -> list[str]:
    return [str(dimension) for dimension in data.dims if dimension not in RUN_DIMENSIONS]


def with_units(data: xr.DataArray | xr.Dataset) -> str:
    """Return a quantity's name with its units, for a heading or an axis."""
    name, units = data.attrs.get("long_name", "Outcome"), data.attrs.get("units", "1")
    return name if units == "1" else f"{name} [{'per m²' if units == 'm-2' else units}]"


@functools.lru_cache(maxsize=8)
def _declared(scenario_text: str) -> dict[str, dict[str, Any]]:
    return tomllib.loads(scenario_text).get("outcomes", {})


def is_flow(result: xr.Dataset, definition: Definition) -> bool:
    return definition.variable in FLOWS or result[definition.variable].attrs.get("over") == "sum"


def select_years(result: xr.Dataset, data: xr.DataArray, definition: Definition, over: str) -> tuple[xr.DataArray, str]:
    """Keep the years that the reduction needs, and say in words which they are."""
    if over not in REDUCTIONS:
        raise ScenarioError(f"over = '{over}' is not a way to combine years. {suggest(over, REDUCTIONS)}")
    years = data["year"].values
    if definition.years is not None:
        bounds = as_list(definition.years)
        whole = all(isinstance(year, numbers.Integral) and not isinstance(year, bool) for year in bounds)
        if not whole or len(bounds) not in (1, 2) or bounds[0] > bounds[-1]:
            raise ScenarioError(f"years = {definition.years!r} must be one year, or the first and last, as in [1, 10].")
        select(data, "year", set(bounds))
        years = years[(years >= bounds[0]) & (years <= bounds[-1])]
    if is_flow(result, definition) or (definition.years is None and over not in ("final", "each")):
        years = years[years > 0]
    if not years.size:
        raise ScenarioError(f"Year 0 is the initial state and has no {over} of '{definition.variable}'. Start at 1.")

    ends = years[-1:]
    if (present := _present(result, data.sel(year=years), "year", definition.years)) is not None:
        ends = np.intersect1d(years, present["year"].where(present, -1).max("year")) if present.any() else ends
    last = str(ends[0]) if ends.size == 1 else "the last"
    if over == "final":
        return data.sel(year=ends), f"year {last}" if ends.size == 1 else "final year"
    period = f"year {last}" if years.size == 1 else f"{REDUCTIONS[over]} years {years[0]} to {last}"
    return data.sel(year=years), "" if over == "each" else period


def _present(result: xr.Dataset, data: xr.DataArray, dimension: str, wanted: Any) -> xr.DataArray | None:
    """Tell which labels each point of a sweep has, if some are padding that should be passed over.

    Labels asked for by name are never passed over: a sum over years 1 to 20 of a 10-year run is NaN. The answer comes
    from a variable that is always defined, so that an undefined value is not mistaken for padding.
    """
    if wanted is not None or "sweep" not in result.attrs or not data.sizes[dimension]:
        return None
    marker = result.get("treated" if dimension == "control" else "density", data)
    marker = marker.isel(replicate=0, missing_dims="ignore").sel({dimension: data[dimension].values})
    others = [other for other in marker.dims if other in RUN_DIMENSIONS and other != dimension]
    present = marker.reset_coords(drop=True).notnull().any(others)
    return None if present.all() else present


def _fill_padding(result: xr.Dataset, data: xr.DataArray, dimension: str, wanted: Any) -> xr.DataArray:
    present = _present(result, data, dimension, wanted)
    return data if present is None else data.where(present, 0)


def _pool_zones(result: xr.Dataset, data: xr.DataArray, definition: Definition) -> xr.DataArray:
    if data.sizes["zone"] == 1:
        return data.isel(zone=0, drop=True)
    sizes = result["zone_patches" if definition.variable == "occupancy" else "zone_area"]
    sizes = _fill_padding(result, sizes.sel(zone=data["zone"].values).reset_coords(drop=True), "zone", definition.zone)
    weights = sizes / sizes.sum("zone", skipna=False)
    return (data.where(weights != 0, 0) * weights).sum("zone", skipna=False)


def _reduce_years(result: xr.Dataset, data: xr.DataArray, definition: Definition, over: str) -> xr.DataArray:
    if data.sizes["year"] == 1:
        return data.isel(year=0, drop=True)
    present = _present(result, data, "year", definition.years)
    if present is None:
        return getattr(data, over)("year", skipna=False)
    count = present.sum("year")
    if over in ("min", "max"):
        reduced = getattr(data.where(present, np.inf if over == "min" else -np.inf), over)("year", skipna=False)
    else:
        counted = present.cumsum("year") == count if over == "final" else True
        reduced = data.where(present & counted, 0).sum("year", skipna=False)
    reduced = reduced.where(count > 0)
    return reduced / count if over == "mean" else reduced
