"""What people read: strategies by their titles, and small populations in individuals.

Datasets and exported tables keep names, and densities per m². The terminal, figures, report and app come through here.
"""

from collections import Counter
from collections.abc import Sequence

import numpy as np
import xarray as xr

from patchsim.processes.slots import DENSITY, REMOVED
from patchsim.remarks import warn
from patchsim.results.naming import period_name
from patchsim.results.outcomes import Definition, by_patch, evaluate
from patchsim.results.selection import calendar_shift, select
from patchsim.scenario.migrations import speaks_of_density
from patchsim.scenario.provenance import declared

INDIVIDUALS = "individuals"


def titles(result: xr.Dataset, names: Sequence[str] | None = None) -> dict[str, str]:
    """What to call each strategy of any dataset that carries its scenario: its title, or else its name.

    `names` are the strategies, for a dataset that does not list them.
    """
    given = declared(result.attrs)["titles"]
    names = np.atleast_1d(result["strategy"].values).tolist() if names is None else names
    uses = Counter(given.get(name, name) for name in {*names, *given})
    found = {}
    for name in names:
        title = given.get(name, name)
        is_ambiguous = uses[title] > 1 and title != name
        found[name] = f"{title} ({name})" if is_ambiguous else title
    return found


def counts_individuals(result: xr.Dataset, units: str | None = None) -> bool:
    """Whether people read abundance in individuals. An outcome's own `units` come before those of the species."""
    return (units or declared(result.attrs)["units"]) == INDIVIDUALS


def _counted_area(result: xr.Dataset, definition: Definition) -> xr.Variable | None:
    """The area that turns an outcome's density into the individuals that people read. None if it is read as it is."""
    if definition.variable not in (DENSITY.name, REMOVED.name) or not counts_individuals(result, definition.units):
        return None
    area = select(result["zone_area"], "zone", definition.zone).variable
    return area.sum("zone") if "zone" in area.dims else area


def shown(result: xr.Dataset, definition: Definition) -> xr.DataArray:
    """An outcome in the units that people read. Individuals are the total in the outcome's zones."""
    values, area = evaluate(result, definition), _counted_area(result, definition)
    if area is None:
        return values
    if definition.units is None and speaks_of_density(definition.label):
        warn(
            f"outcomes.{definition.name} is shown in individuals, but its label speaks of a density. Give it "
            'units = "density" to show it per m², or units = "individuals" if that is what you mean.'
        )
    return _as_individuals(values, area, definition)


def shown_scale(result: xr.Dataset, definition: Definition) -> float:
    """What `shown` multiplies an outcome of a single run by."""
    area = _counted_area(result, definition)
    return 1.0 if area is None else float(area)


def shown_by_patch(result: xr.Dataset, definition: Definition) -> xr.DataArray:
    """The same for a map. Individuals are the number in each patch."""
    values = by_patch(result, definition)
    if values.attrs["units"] != "m-2" or not counts_individuals(result, definition.units):
        return values
    numbers = _as_individuals(values, values["area"].variable, definition)
    return numbers.assign_attrs(long_name=f"{numbers.attrs['long_name']} in each patch")


def shown_risks(risks: xr.Dataset) -> xr.Dataset:
    """The same for the result of `risk`. No chance changes, only the units of the abundances."""
    if risks["threshold"].attrs["units"] != "m-2" or "area" not in risks.attrs or not counts_individuals(risks):
        return risks

    def converted(name: str) -> xr.Variable:
        old = risks[name]
        meaning = {"long_name": old.attrs["long_name"].replace("Density", "Number", 1), "units": INDIVIDUALS}
        return xr.Variable(old.dims, old.values * risks.attrs["area"], old.attrs | meaning)

    minimum = {name: converted(name) for name in ("expected_minimum", "expected_minimum_low", "expected_minimum_high")}
    return risks.assign(minimum).assign_coords({name: converted(name) for name in ("threshold", "below", "above")})


def shown_samples(samples: xr.Dataset) -> xr.Dataset:
    """The same for the `outcome` in the result of `sample`. No correlation or index changes."""
    values = samples["outcome"]
    if "shown_scale" not in values.attrs:
        return samples
    numbers = values.copy(data=values.values * values.attrs["shown_scale"])
    return samples.assign(outcome=numbers.assign_attrs(long_name=values.attrs["shown_name"], units=INDIVIDUALS))


def shown_search(search: xr.Dataset) -> xr.Dataset:
    """The same for the outcomes in the result of `optimize`. Constraints keep the units of their limits."""
    if "shown_scale" not in search.coords:
        return search
    scale = search["shown_scale"].variable
    scaled = {name: each.variable * scale for name, each in search.data_vars.items() if "outcome" in each.dims}
    return search.assign(scaled).assign_coords(label=search["shown_label"].variable)


def option_name(key: str) -> str:
    """What to call an option of a search. A parameter goes by its own name."""
    return key.removeprefix("parameters.")


def year_name(result: xr.Dataset, year: int) -> str:
    """As in "year 9", or in a dated forecast "2025 (year 9)"."""
    return period_name(year, year, calendar_shift(result))


def year_heading(shift: int) -> str:
    """The label of an axis of years, given the `calendar_shift`."""
    return f"Year ({shift + 1} is year 1)" if shift else "Year"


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
