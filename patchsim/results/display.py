"""What people read: strategies by their titles, and small populations in individuals.

Datasets and exported tables keep names, and densities per m². The terminal, figures, report and app come through here.
"""

from collections import Counter

import numpy as np
import xarray as xr

from patchsim.processes.slots import DENSITY, REMOVED
from patchsim.results.outcomes import Definition, by_patch, evaluate, select
from patchsim.scenario.provenance import declared

INDIVIDUALS = "individuals"


def titles(result: xr.Dataset) -> dict[str, str]:
    """What to call each strategy of any dataset that carries its scenario: its title, or else its name."""
    given = declared(result.attrs)["titles"]
    names = np.atleast_1d(result["strategy"].values).tolist()
    uses = Counter(given.get(name, name) for name in {*names, *given})
    return {
        name: title if uses[title := given.get(name, name)] == 1 or title == name else f"{title} ({name})"
        for name in names
    }


def counts_individuals(result: xr.Dataset) -> bool:
    """Whether the scenario is about numbers of individuals, and not about densities."""
    return declared(result.attrs)["counts"]


def shown(result: xr.Dataset, definition: Definition) -> xr.DataArray:
    """An outcome in the units that people read. Individuals are the total in the outcome's zones."""
    values = evaluate(result, definition)
    if definition.variable not in (DENSITY.name, REMOVED.name) or not counts_individuals(result):
        return values
    area = select(result["zone_area"], "zone", definition.zone).variable
    return _as_individuals(values, area.sum("zone") if "zone" in area.dims else area, definition)


def shown_by_patch(result: xr.Dataset, definition: Definition) -> xr.DataArray:
    """The same for a map. Individuals are the number in each patch."""
    values = by_patch(result, definition)
    if values.attrs["units"] != "m-2" or not counts_individuals(result):
        return values
    return _as_individuals(values, values["area"].variable, definition)


def _as_individuals(values: xr.DataArray, area: xr.Variable, definition: Definition) -> xr.DataArray:
    name = values.attrs["long_name"]
    if not definition.label:
        name = (
            name.replace("Density", "Number", 1) if name.startswith("Density") else name.replace("density", "number", 1)
        )
    numbers = values.copy(data=(values.variable * area).values)
    return numbers.assign_attrs(long_name=name, units=INDIVIDUALS, converted="from densities")


def units_of(data: xr.DataArray | xr.Dataset) -> str:
    """What follows a number in a sentence, as in "shoots per m²". A share has nothing."""
    units, things = data.attrs.get("units", "1"), data.attrs.get("things", "")
    return {"1": "", "m-2": f"{things} per m²".strip(), INDIVIDUALS: things or INDIVIDUALS}.get(units, units)


def with_units(data: xr.DataArray | xr.Dataset) -> str:
    """A quantity's name with its units, for a heading or an axis. What is counted is said once."""
    name, units, things = data.attrs.get("long_name", "Outcome"), units_of(data), data.attrs.get("things")
    if things and things.lower() in name.lower():
        units = units.removeprefix(things).strip()
    return f"{name} [{units}]" if units else name
