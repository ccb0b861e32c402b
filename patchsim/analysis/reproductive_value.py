"""Where to act: how much a later total depends on one individual in each patch now.

Simulating one introduction in each patch would take as many runs as there are patches and stages. Carrying the total
backwards through each year's transposed effects gives them all in one pass. It follows the actual years from 1, so
nothing is assumed about the long run.
"""

import math
from numbers import Integral
from typing import Any

import numpy as np
import xarray as xr

from patchsim.analysis.expected import lasting_notes
from patchsim.analysis.metapopulation import Linearised
from patchsim.analysis.mixture import AT_EQUAL
from patchsim.analysis.sources import analysed
from patchsim.errors import ScenarioError, at, suggest
from patchsim.landscape.labels import map_attributes, patch_coordinates
from patchsim.remarks import gathering
from patchsim.scenario.model import Model
from patchsim.scenario.provenance import provenance

_SCOPE = (
    "At low density and mean weather, with controls, extinction and dispersal. Crowding, and controls that wait for a "
    "threshold, do not act on so few plants. Values are means over any chances and types of year."
)


@gathering()
def reproductive_value(scenario: Any, *, zone: str | None = None, years: int | None = None) -> xr.Dataset:
    """Map where a plant now adds most to the later population, and so where removing one does most good.

    Nothing is simulated. The values hold at low density and in mean weather.

    Args:
        scenario: A `Scenario`, or anything that `load` takes.
        zone: The name of the zone in which descendants are counted. By default they are counted everywhere.
        years: After how many years they are counted. By default it is the scenario's `run.years`.

    Returns:
        A dataset. `reproductive_value` is the number of individuals, of all stages, that one individual in year 0 adds
        to that count. It is by strategy, patch and stage. `relative_value` divides it by the strategy's mean over the
        stages and the whole area, so 2 means twice the average. `log10_mean` is the logarithm of that mean. The
        attribute `notes` gives the reason for each undefined value.

    Example:
        >>> values = patchsim.reproductive_value("thistle-invasion", zone="field", years=10)
        >>> shoots = values["relative_value"].sel(strategy="patch_control", stage="shoots")
        >>> shoots.groupby("patch_zone").mean().round(3).to_pandas().to_dict()
        {'field': 1.191, 'margin': 0.003}
    """
    scenario = analysed(scenario)
    years = scenario.run.years if years is None else years
    if isinstance(years, bool) or not isinstance(years, Integral) or years < 1:
        raise ScenarioError(f"years = {years!r}: this must be a whole number, 1 or more.")
    years = int(years)
    if years > scenario.run.years:  # so that series and formulas are checked for the further years
        scenario = scenario.replace({"run.years": years})
    first = next(iter(scenario.models.values()))
    landscape = first.landscape
    if zone is not None and zone not in landscape.zones:
        raise ScenarioError(f"There is no zone '{zone}'. {suggest(zone, landscape.zones)}")
    counted = np.ones(landscape.size, bool) if zone is None else landscape.zone == landscape.zones.index(zone)

    rows, notes = [], lasting_notes(*scenario.models.values())
    for name, model in scenario.models.items():
        with at(f"{scenario.source}, strategy {name}"):
            linear = Linearised(model)
            absolute, relative, log_mean = _values(model, linear, counted, years)
        rows.append((absolute.T, relative.T, log_mean))
        notes += linear.omissions("The reproductive value")
        if linear.depends_on_ratios(range(1, years + 1)):
            notes.append(
                f"{AT_EQUAL} So the values leave out what an individual adds as a mate. Simulate to check them."
            )
        if log_mean == -math.inf:
            notes.append(f"{name}: nothing is left there by year {years}, so the relative value is undefined.")
        elif np.isnan(absolute).any():
            notes.append(f"{name}: values too large or small to store are NaN. Use relative_value and log10_mean.")

    where = "the landscape" if zone is None else zone
    by_patch = ("strategy", "patch", "stage")
    variables = {
        "reproductive_value": (by_patch, f"Individuals in {where} in year {years}, per individual now"),
        "relative_value": (by_patch, f"Relative contribution to {where} in year {years}"),
        "log10_mean": (("strategy",), "Logarithm to base 10 of the mean reproductive value"),
    }
    return xr.Dataset(
        {
            name: (dimensions, np.array(values), {"units": "1", "long_name": meaning})
            for (name, (dimensions, meaning)), values in zip(variables.items(), zip(*rows, strict=True), strict=True)
        },
        {
            "strategy": np.array(list(scenario.models), str),
            "patch": np.arange(1, landscape.size + 1),
            "stage": np.array(first.stages, str),
            **patch_coordinates(landscape),
        },
        provenance("reproductive_value", scenario)
        | map_attributes(landscape)
        | ({} if zone is None else {"zone": zone})
        | {"years": years, "scope": _SCOPE, "notes": "\n".join(dict.fromkeys(notes))},
    )


def _values(model: Model, linear: Linearised, counted: np.ndarray, years: int) -> tuple[np.ndarray, np.ndarray, float]:
    """The absolute and relative values by (stage, patch), and the logarithm of their mean."""
    area = model.landscape.layers["area"]
    weights = np.tile(counted * area, (len(model.stages), 1)).astype(float)
    by_density, exponent = linear.backwards(weights, years)
    scaled = by_density / area  # one individual is a density of 1 / area
    mean = np.average(scaled.mean(axis=0), weights=area)
    if mean == 0:
        return scaled, np.full_like(scaled, np.nan), -math.inf
    with np.errstate(over="ignore", under="ignore"):
        absolute = np.ldexp(scaled, exponent)
    absolute[np.isinf(absolute) | ((absolute < np.finfo(float).tiny) & (scaled > 0))] = np.nan
    return absolute, scaled / mean, math.log10(mean) + exponent * math.log10(2)
