"""What each strategy takes: the removals, treatments and costs of all its controls."""

from dataclasses import replace

import numpy as np
import xarray as xr

from patchsim.numerals import formatter, listed
from patchsim.reporting.tables import DisplayTable
from patchsim.results.display import shown, titles, with_units
from patchsim.results.outcomes import Definition, output_of
from patchsim.results.selection import as_list
from patchsim.scenario.provenance import declared

_MOST_STAGES = 3  # whose removals get a column each
_MOST_NAMES = 4


def effort(run: xr.Dataset, outcome: Definition) -> DisplayTable | None:
    """The totals are over the outcome's own zones and years where those can hold all effort. None without controls."""
    if not {"removed", "treated"} <= run.keys() or not {"control", "zone"} <= run.sizes.keys():
        return None
    natural = declared(run.attrs)["natural_controls"]
    controls = [name for name in run["control"].values.tolist() if name not in natural]
    run = run.sel(control=controls) if natural else run
    active = _where_positive(run["treated"], "zone") if controls else []
    if not active:
        return None
    zones = outcome.zone if set(active) <= set(as_list(outcome.zone)) else None
    years = outcome.years if output_of(run, outcome.variable).is_flow else None
    whole = Definition("effort", "removed", zones, years=years, over="sum")

    stages = _where_positive(run["removed"], "stage")
    parts = {stage: stage for stage in stages} if len(stages) <= _MOST_STAGES else {"all stages": None}
    columns = {f"{name} removed": shown(run, replace(whole, stage=stage)) for name, stage in parts.items()}
    columns["treatments"] = shown(run, replace(whole, variable="treated"))
    if "control_cost" in run and bool((run["control_cost"] > 0).any()):
        columns["cost"] = shown(run, replace(whole, variable="control_cost"))
    headings = [with_units(each.assign_attrs(long_name=name[0].upper() + name[1:])) for name, each in columns.items()]
    means = np.column_stack([values.mean("replicate") for values in columns.values()]).tolist()
    which = f"{listed(controls)} control" if len(controls) <= _MOST_NAMES else f"{len(controls)} controls"
    title = f"Effort of {which}" + columns["treatments"].attrs["long_name"].removeprefix("Share of area treated")
    rows = [
        [name, *(formatter(mean, mean)(mean) for mean in row)]
        for name, row in zip(titles(run).values(), means, strict=True)
    ]
    key = f"Treatments is how many times the average square metre{' there' if zones else ''} is treated."
    if "cost" in columns:
        key += " Costs are not discounted."
    scope = "Removals include any individuals that are moved. Those added, and changes of parameters, are not counted."
    return DisplayTable(["Strategy", *headings], rows, title, [key, scope])


def _where_positive(variable: xr.DataArray, dimension: str) -> list[str]:
    """The labels along a dimension at which anything is above 0. One strategy is read at a time."""
    found = np.zeros(variable.sizes[dimension], bool)
    for index in range(variable.sizes["strategy"]):
        own = variable.variable.isel(strategy=index)
        found |= (own > 0).any([name for name in own.dims if name != dimension]).values
    return variable[dimension].values[found].tolist()
