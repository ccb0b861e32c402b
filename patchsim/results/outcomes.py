"""Reducing a result to one number per strategy and replicate.

Much of the care here is to tell the NaN that pads a sweep's smaller points from a value that is undefined.
"""

import numbers
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from patchsim.errors import ScenarioError, suggest
from patchsim.files.names import find
from patchsim.processes.slots import DENSITY, OCCUPANCY, STANDARD_MAPS, STANDARD_OUTPUTS, TREATED, Output
from patchsim.results.naming import period_name, plain_name, things_counted
from patchsim.results.selection import (
    RUN_DIMENSIONS,
    Names,
    Years,
    as_list,
    calendar_shift,
    check_result,
    check_simulation,
    keep_places,
    run_years,
    select,
    start_year,
    was_run,
)
from patchsim.scenario.provenance import declared

_REDUCTIONS = {
    "final": "",
    "sum": "summed over",
    "mean": "averaged over",
    "min": "at its lowest in",
    "max": "at its highest in",
    "each": "",
}
_STANDARD = {output.name: output for output in (*STANDARD_OUTPUTS, *STANDARD_MAPS)}


@dataclass(frozen=True)
class Definition:
    """An outcome as a scenario declares it. None leaves the choice to the variable, or for `units` to the species."""

    name: str
    variable: str = "density"
    zone: Names = None
    stage: Names = None
    control: Names = None
    years: Years = None
    over: str | None = None
    better: str | None = None
    label: str | None = None
    units: str | None = None

    @property
    def yearly_variable(self) -> str:
        """What to follow year by year. The net present value has no years, but the margins that it sums do."""
        return "gross_margin" if self.variable == "net_present_value" else self.variable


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
    """Reduce a simulation to one number for each strategy and replicate.

    An outcome that the scenario declares brings its own zone, stage, control, years and way of combining them. Each
    argument that you give replaces that choice. The defaults below hold where neither says anything.

    Args:
        result: The result of `simulate`, `sweep` or `forecast`.
        name: An outcome that the scenario declares, or a variable of the result such as `"density"`. By default it is
            the first declared outcome. If there is none, it is the net present value where the result has one and no
            `stage` is given, and otherwise the density.
        zone: A zone's name or a list of them, by default all. Zones are averaged by their area, or for `occupancy` by
            their number of patches.
        stage: A stage's name or a list of them, by default all. Stages are summed.
        control: A control's name or a list of them, by default all. Controls are summed. This applies to `removed` and
            `treated`.
        years: One year, or `(first, last)` with both included. They count from the start of the run, or by the
            calendar if the scenario has `run.first_year`. By default all years are used. The initial state (year 0, or
            a forecast's last surveyed year) enters a sum, mean or extreme only if you include it here.
        over: How the years combine: `"final"`, `"sum"`, `"mean"`, `"min"` or `"max"`. `"each"` keeps them apart. By
            default yearly amounts such as `removed` and `treated` are summed, and states such as `density` are taken in
            the final year.

    Returns:
        An xarray `DataArray` by strategy and replicate, in the variable's units. It also has a sweep's dimensions, and
        `year` with `over="each"`.

    Example:
        >>> result = patchsim.simulate("thistle-invasion")
        >>> peak = patchsim.outcome(result, "density", zone="field", stage="shoots", over="max")
        >>> dict(peak.sizes)
        {'strategy': 3, 'replicate': 1000}
    """
    return evaluate(result, define(result, name, zone=zone, stage=stage, control=control, years=years, over=over))


def define(result: xr.Dataset, name: str | None, **selectors: Any) -> Definition:
    """Look an outcome up by name, and apply those selectors that are not None."""
    check_result(result)
    check_simulation(result)
    declarations = declared(result.attrs)
    outcomes = declarations["outcomes"]
    variables = [
        str(key)
        for key, variable in result.data_vars.items()
        if "replicate" in variable.dims and "parameter" not in variable.dims
    ]
    if name is None:
        priced = "net_present_value" in result and selectors.get("stage") is None
        name = next(iter(outcomes), "net_present_value" if priced else "density")
    if not isinstance(name, str):
        raise ScenarioError(f"An outcome is chosen by its name, not by a {type(name).__name__}.")
    definition = Definition(name, **outcomes.get(name, {"variable": name}))
    if definition.variable in (DENSITY.name, OCCUPANCY.name):
        definition = replace(definition, better=definition.better or declarations["better"])
    if definition.zone is not None and "zone" in result.coords:  # the scenario may spell a file's zones its own way
        zones = np.atleast_1d(result["zone"].values).tolist()
        definition = replace(definition, zone=[find(zone, zones) or zone for zone in as_list(definition.zone)])
    if definition.variable not in variables:
        known = variables if name in outcomes else [*outcomes, *variables]
        raise ScenarioError(
            f"The result has no outcome or variable '{definition.variable}' with a value for each replicate. "
            + suggest(definition.variable, known)
        )
    changes = {
        key: value
        for key, value in selectors.items()
        if value is not None and as_list(value) != as_list(getattr(definition, key))
    }
    if changes == {"over": "each"} and definition.label and definition.over == "sum":
        return replace(definition, label=f"{definition.label} each year", over="each")
    # The author's label describes the outcome as declared, not a variation on it.
    return replace(definition, label=None, **changes) if changes else definition


def evaluate(result: xr.Dataset, definition: Definition) -> xr.DataArray:
    """Select, then read, then reduce a variable. Dimensions that a definition does not speak of are kept.

    A search calls this for every candidate. So the sums are on bare `Variable`s, which have no labels to align.
    """
    data, output = result[definition.variable], output_of(result, definition.variable)
    for dimension in ("stage", "zone", "control"):
        data = select(data, dimension, getattr(definition, dimension))

    over, period = "each", ""
    if "year" in data.dims:
        over = definition.over or output.over
        data, period = _select_years(result, data, definition, over)
    elif definition.years is not None or definition.over is not None:
        raise ScenarioError(f"'{definition.variable}' does not vary by year here. Leave out `years` and `over`.")

    values = data.variable.compute()
    for dimension in ("stage", "control"):
        if dimension in data.dims:
            present = _present(result, data, dimension, getattr(definition, dimension))
            values = (values if present is None else values.where(present, 0)).sum(dimension, skipna=False)
    if "control" in data.dims and "sweep" in result.attrs and "replicate" in data.dims:
        # A point without controls sums to 0, even in the replicates and years that only pad it.
        chosen = result.sel({key: data[key].values for key in ("year", "zone") if key in data.dims})
        values = values.where(was_run(chosen, values.dims))
    if "zone" in data.dims:
        values = _pool_zones(result, data, values, definition)
    if over != "each":
        values = _reduce_years(values, over, _present(result, data, "year", definition.years))

    # A sweep's own coordinates (`key`, `value`) stay; those of the dimensions just reduced go.
    coordinates = {
        name: labels
        for name, labels in data.coords.variables.items()
        if {*labels.dims} <= {*values.dims} and name not in ("zone_area", "zone_patches")
    }
    stages = np.atleast_1d(data["stage"].values).tolist() if "stage" in data.coords else []
    zones, controls = ([] if names is None else as_list(names) for names in (definition.zone, definition.control))
    name = definition.label or plain_name(output, stages, definition.stage is None, zones, controls) + period
    attributes = {"long_name": name, "units": output.units, "better": definition.better or output.better or "lower"}
    attributes |= {} if definition.better or output.better else {"better_is": "assumed"}
    if things := things_counted(stages):
        attributes["things"] = things
    return xr.DataArray(values.values.copy(), coordinates, values.dims, definition.name, attributes)


def by_patch(result: xr.Dataset, definition: Definition) -> xr.DataArray:
    """Evaluate an outcome patch by patch, from the stored statistics of its variable."""
    stored = patch_variables(result)
    if not stored:
        raise ScenarioError("The result has no values by patch. Run it again with run.maps = true.")
    if definition.variable not in stored:
        remedy = suggest(definition.variable, stored)
        raise ScenarioError(f"The result does not hold '{definition.variable}' patch by patch. {remedy}")
    values = evaluate(result, replace(definition, variable=stored[definition.variable], zone=None))
    real = values["area"].notnull().values  # a sweep pads its smaller landscapes
    return values if real.all() else values.isel(patch=real)


def output_of(result: xr.Dataset, name: str) -> Output:
    """How to treat a variable of a result. The standard ones are known by name, and others by their attributes."""
    if name not in result.variables:  # a run without maps lacks some standard ones
        return _STANDARD.get(name) or Output(name, (), "1", name)
    variable = result.variables[name]
    stated = Output.from_attributes(name, tuple(map(str, variable.dims)), variable.attrs)
    return replace(_STANDARD[name], units=stated.units, better=stated.better) if name in _STANDARD else stated


def patch_variables(result: xr.Dataset) -> dict[str, str]:
    """The variable that each name stands for in a map: "density" is drawn from "patch_mean", as is that itself."""
    stored = {str(name): str(name) for name, variable in result.data_vars.items() if "patch" in variable.dims}
    mapped = {output.name: output.mapped.name for output in STANDARD_OUTPUTS if output.mapped}
    return {name: source for name, source in mapped.items() if source in stored} | stored


def _select_years(
    result: xr.Dataset, data: xr.DataArray, definition: Definition, over: str
) -> tuple[xr.DataArray, str]:
    """Keep the years that the reduction needs, and say in words which they are."""
    if over not in _REDUCTIONS:
        raise ScenarioError(f"over = '{over}' is not a way to combine years. {suggest(over, _REDUCTIONS)}")
    years = data["year"].values
    if definition.years is not None:
        bounds = as_list(definition.years)
        whole = all(isinstance(year, numbers.Integral) and not isinstance(year, bool) for year in bounds)
        if whole:
            bounds = run_years(data, bounds)
        if not whole or len(bounds) not in (1, 2) or bounds[0] > bounds[-1]:
            raise ScenarioError(f"years = {definition.years!r} must be one year, or the first and last, as in [1, 10].")
        years = years[(years >= bounds[0]) & (years <= bounds[-1])]
    if output_of(result, definition.variable).is_flow or (definition.years is None and over not in ("final", "each")):
        years = years[years > start_year(result)]
    if not years.size:
        raise ScenarioError(
            f"Year {start_year(result)} is the initial state and has no {over} of '{definition.variable}'. Start later."
        )

    data, ends = keep_places(data, "year", np.flatnonzero(np.isin(data["year"].values, years)).tolist()), years[-1:]
    present = _present(result, data, "year", definition.years)
    if present is not None and present.any():
        ends = np.intersect1d(years, data["year"].variable.to_base_variable().where(present, -1).max("year"))
    shift = calendar_shift(result)
    if over == "final":
        last = period_name(ends[0], ends[0], shift) if ends.size == 1 else "the final year"
        return data.sel(year=ends), f" in {last}"
    if over == "each":
        return data, ""
    span = period_name(years[0], ends[0], shift)
    if ends.size > 1:
        span = f"years {years[0] + shift} to the last"
    return data, f" in {span}" if years.size == 1 else f", {_REDUCTIONS[over]} {span}"


def _present(result: xr.Dataset, data: xr.DataArray, dimension: str, wanted: Any) -> xr.Variable | None:
    """Tell which labels each point of a sweep has, if some are padding that should be passed over.

    Labels asked for by name are never passed over: a sum over years 1 to 20 of a 10-year run is NaN. The answer comes
    from a variable that is always defined, so that an undefined value is not mistaken for padding.
    """
    if wanted is not None or "sweep" not in result.attrs or not data.sizes[dimension]:
        return None
    marker = result.get((TREATED if dimension == "control" else DENSITY).name, data)
    marker = marker.isel(replicate=0, missing_dims="ignore").sel({dimension: data[dimension].values})
    present = marker.variable.notnull().any(
        [name for name in marker.dims if name in RUN_DIMENSIONS and name != dimension]
    )
    return None if present.all() else present


def _pool_zones(result: xr.Dataset, data: xr.DataArray, values: xr.Variable, definition: Definition) -> xr.Variable:
    """The mean of `values` over the zones that `data` has, weighted by their areas or numbers of patches."""
    if values.sizes["zone"] == 1:
        return values.isel(zone=0)
    sizes = data[output_of(result, definition.variable).weighted_by].variable
    present = _present(result, data, "zone", definition.zone)
    if present is not None:
        sizes = sizes.where(present, 0)
    weights = sizes / sizes.sum("zone", skipna=False)
    return (values.where(weights != 0, 0) * weights).sum("zone", skipna=False)


def _reduce_years(values: xr.Variable, over: str, present: xr.Variable | None) -> xr.Variable:
    """Combine the years. In a sweep, each point combines those that are `present` in it."""
    if values.sizes["year"] == 1:
        return values.isel(year=0)
    if present is None:
        return getattr(values, over)("year", skipna=False)
    count = present.sum("year")
    if over in ("min", "max"):
        reduced = getattr(values.where(present, np.inf if over == "min" else -np.inf), over)("year", skipna=False)
    else:
        counted = present.cumsum("year") == count if over == "final" else True
        reduced = values.where(present & counted, 0).sum("year", skipna=False)
    reduced = reduced.where(count > 0)
    return reduced / count if over == "mean" else reduced
