"""The life cycle's growth rate at each point of a sample. It needs no simulation."""

import itertools
from typing import Any

import numpy as np
import xarray as xr

from patchsim.analysis.expected import lasting_notes
from patchsim.analysis.lifecycle import LifeCycle
from patchsim.errors import ScenarioError, at
from patchsim.results.selection import select
from patchsim.scenario.resolved import Resolved
from patchsim.studies.design import Columns, Design

GROWTH_RATES = {"growth_rate": "Growth rate per cycle", "annual_growth_rate": "Growth rate per year"}


def sampled_growth(
    design: Design, stand_ins: tuple[Resolved, Columns] | None, outcome: str, selectors: dict[str, Any]
) -> tuple[xr.DataArray, list[str]]:
    """The growth rate in every sample and then at every extreme, along `sample`; and what it assumes."""
    base = design.scenario
    if misplaced := sorted(selectors.keys() - {"zone"}):
        raise ScenarioError(
            f"`{misplaced[0]}` does not apply to {outcome}. Leave it out, or choose an outcome of a spatial run, "
            "such as density."
        )
    names = list(base.landscape.zones)
    zones = xr.DataArray(range(len(names)), {"zone": names})
    if "zone" in selectors:
        zones = select(zones, "zone", selectors["zone"])

    assumptions: dict[str, None] = {}

    def rates(scenario: Resolved, columns: Columns) -> np.ndarray:
        """By (sample, strategy, zone). Without columns there is one sample, and an invalid entry is refused."""

        def in_rows(rows: np.ndarray, year: int) -> Columns:
            return {name: column[rows] for name, column in columns.items()}

        count, found = len(design.values) if columns else 1, []
        for model, zone in itertools.product(scenario.models.values(), zones.values.tolist()):
            life = LifeCycle(model, zone)
            if not columns:
                life.cycle_values()
            growth, assumed = life.growth_alone(count, in_rows, annual=outcome != "growth_rate")
            found.append(growth)
            assumptions.update(dict.fromkeys(assumed))
        return np.transpose(found).reshape(count, len(scenario.models), -1)

    parts, points = [], design.extremes()
    if stand_ins:
        parts.append(rates(*stand_ins))
        invalid = np.argwhere(np.isnan(parts[0]))[:, 0]
        if invalid.size:  # alone, the first invalid sample gets its message
            points = itertools.chain([design.sample(invalid[0])], points)
    else:
        points = itertools.chain(design.samples(), points)
    for place, changes in points:
        with at(place):
            changed = base.replace(changes)
            with at(base.source):
                parts.append(rates(changed, {}))
    where = f" (zone {', '.join(zones['zone'].values)})" if "zone" in selectors else ""
    found = xr.DataArray(
        np.concatenate(parts),
        {"strategy": list(base.models), "zone": zones["zone"].values},
        ("sample", "strategy", "zone"),
        attrs={"long_name": GROWTH_RATES[outcome] + where, "units": "1"},
    )
    alike = (found.values == found.values[..., :1]).all()
    cycles = {name: {len(each) for each in model.rotations} for name, model in base.models.items()}
    lengths = "; ".join(f"{' or '.join(map(str, sorted(years)))} in {name}" for name, years in cycles.items())
    notes = [*assumptions, *lasting_notes(*base.models.values())]
    if outcome == "growth_rate" and any(years != {1} for years in cycles.values()):
        notes.insert(0, f"A cycle lasts this many years: {lengths}.")
    return found.isel(zone=0, drop=True) if alike else found, notes
