"""What in the result of `risk` is worth a table or a panel, for the terminal, the figure and the report alike."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from patchsim.numerals import counted, number, percent
from patchsim.results.display import shown_risks, units_of, year_name
from patchsim.results.selection import with_dimension

# For each side: the variables of the chance by year, of the curve and of the median year, and the verb.
_SIDES = {
    "below": ("fallen", "decline", "time_to_fall", "falls to"),
    "above": ("risen", "explosion", "time_to_rise", "rises to"),
}


@dataclass(frozen=True)
class Crossing:
    """One threshold. `data` has the `chance` by year, the `final` chance and the `median` year, with their limits.

    `certainty` is "always" if every replicate reaches it, "never" if none does, and otherwise empty. It `varies` if
    its chances by year say more than that and the year by which it is so.
    """

    side: str
    event: str
    data: xr.Dataset
    certainty: str
    varies: bool


@dataclass(frozen=True)
class Notable:
    """`risks` is in the units that people read. `telling` names those of its curves and measures of spread that say
    something, and `constants` has a sentence for each measure that never changes.
    """

    risks: xr.Dataset
    crossings: list[Crossing]
    telling: list[str]
    constants: list[str]

    def sentences(self, crossings: list[Crossing]) -> list[str]:
        """Put in words those of the crossings that are certain."""
        replicates = counted(self.risks.attrs["replicates"], "replicate")
        if self.risks.sizes["strategy"] > 1:
            replicates += " of each strategy"
        found = []
        if never := [each for each in crossings if each.certainty == "never"]:
            limit = number(100 * float(never[0].data["chance_high"].max()), 2)
            events = ", nor ".join(each.event for each in never)
            bound = f" That puts the chance below about {limit}%." if self.risks.attrs["replicates"] > 1 else ""
            found.append(f"In {replicates}, it never {events}.{bound}")
        if always := [each for each in crossings if each.certainty == "always"]:
            years = (each.data["year"].values[each.data["chance"].values.min(axis=0).argmax()] for each in always)
            events = ", and ".join(
                f"{each.event} by {year_name(self.risks, year)}" for each, year in zip(always, years, strict=True)
            )
            found.append(f"In {replicates}, it always {events}.")
        return found


def notable(risks: xr.Dataset) -> Notable:
    """Judge the result of `risk`, or some of its strategies or thresholds."""
    risks = shown_risks(with_dimension(risks, "strategy"))
    crossings = [
        _crossing(risks.isel({side: index}, missing_dims="ignore"), side)
        for side in _SIDES
        for index in range(risks[side].size)
        if side == "above" or _can_decline(risks).any()
    ]
    telling = [name for name in ("decline", "explosion") if _is_a_curve(risks[name])]
    constants = []
    for name in (name for name in ("occupancy", "area_invaded") if name in risks):
        if _differ(risks[name]):
            telling.append(name)
        elif name == "occupancy":
            share = percent(float(risks[name].max()))
            constants.append(f"In every year, {share} of the patches hold a trace of some stage.")
        elif not risks.attrs["invaded"].startswith("any trace"):  # which would repeat the occupancy
            constants.append(f"In every year, the area invaded is {number(float(risks[name].max()))} m².")
    if "speed" in risks and (abs(risks["speed"]) > 1e-9).any():
        # Any trace moves as far as dispersal reaches, whatever is done.
        only_reach = risks.attrs["invaded"].startswith("any trace") and risks.sizes["strategy"] > 1
        if not only_reach or _differ(risks["speed"]):
            telling.append("speed")
    return Notable(risks, crossings, telling, constants)


def _crossing(risks: xr.Dataset, side: str) -> Crossing:
    by_year, curve, median, verb = _SIDES[side]
    level = float(risks[side])
    one = risks.isel(threshold=np.abs(risks["threshold"].values - level).argmin())  # as individuals, some may repeat
    names = {"chance": by_year, "final": f"{curve}_final", "median": median}
    data = xr.Dataset(
        {new + end: one[old + end].variable for new, old in names.items() for end in ("", "_low", "_high")},
        {name: one[name].variable for name in ("strategy", "year")},
    )
    event = f"{verb} {number(level, 6)} {units_of(risks[side])}"
    end = data["chance"].isel(year=-1)
    certainty = "never" if not end.any() else "always" if end.min() == 1 else ""
    if side == "below" and (_can_decline(risks) < risks.attrs["replicates"]).any():
        certainty = ""  # a sentence would speak of all replicates
    # What all have reached by the second year has no course to show.
    varies = not certainty or (_is_a_curve(data["chance"]) and bool((data["chance"][:, 1:] < 1).any()))
    return Crossing(side, event, data, certainty, varies)


def _is_a_curve(chances: xr.DataArray) -> bool:
    """A single step from 0 to 1 that all strategies share is one number."""
    return bool(((chances > 0) & (chances < 1)).any() or (chances.max("strategy") > chances.min("strategy")).any())


def _can_decline(risks: xr.Dataset) -> xr.DataArray:
    """How many replicates the chances of decline rest on. In the files of earlier releases, it is all."""
    return risks.get("decline_replicates", xr.DataArray(risks.attrs["replicates"]))


def _differ(values: xr.DataArray) -> bool:
    return not np.allclose(values, float(values.max()), rtol=1e-9, atol=0)
