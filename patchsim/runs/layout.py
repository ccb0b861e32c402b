"""The variables, coordinates and attributes of a result."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from patchsim.landscape.labels import map_attributes, patch_coordinates
from patchsim.provenance import provenance
from patchsim.scenario.scenario import Scenario


@dataclass(frozen=True)
class Variable:
    dimensions: tuple[str, ...]
    units: str
    long_name: str
    flow: bool = False  # an amount per year, which is summed over the years by default
    wanted: bool = False  # more is better

    @property
    def attributes(self) -> dict[str, str]:
        hints = ({"over": "sum"} if self.flow else {}) | ({"better": "higher"} if self.wanted else {})
        return {"units": self.units, "long_name": self.long_name} | hints


_BY_ZONE = ("strategy", "replicate", "year", "zone")
_BY_PATCH = ("strategy", "year", "patch")
_ZONE_VARIABLES = {
    "density": Variable((*_BY_ZONE, "stage"), "m-2", "Density"),
    "occupancy": Variable(_BY_ZONE, "1", "Share of patches occupied"),
    "removed": Variable((*_BY_ZONE, "control", "stage"), "m-2", "Density removed"),
    "treated": Variable((*_BY_ZONE, "control"), "1", "Share of the area treated"),
}
_PATCH_VARIABLES = {
    "patch_mean": Variable((*_BY_PATCH, "stage"), "m-2", "Mean density"),
    "patch_sd": Variable((*_BY_PATCH, "stage"), "m-2", "Standard deviation of density"),
    "patch_occupancy": Variable(_BY_PATCH, "1", "Share of replicates in which the patch is occupied"),
    "patch_removed": Variable((*_BY_PATCH, "control", "stage"), "m-2", "Mean density removed"),
    "patch_density": Variable(("strategy", "sample", "year", "patch", "stage"), "m-2", "Density in one replicate"),
}


class Layout:
    """What a scenario's result will hold. Nothing large is allocated until it is asked for."""

    def __init__(self, scenario: Scenario):
        self._scenario = scenario
        run, model = scenario._document.run, next(iter(scenario._models.values()))
        self.landscape = model.landscape
        self.variables = _ZONE_VARIABLES | (_PATCH_VARIABLES if run.maps else {})
        for name, measure in scenario._document.measure.items():
            self.variables[name] = Variable(_BY_ZONE, measure.units, measure.label or name)
        for name in scenario._accounts():
            dispersal, fate = name.rsplit("_", 1)
            self.variables[name] = Variable(
                _BY_ZONE, "m-2", f"Dispersal {dispersal}: density that {fate.replace('lost', 'was lost')}", flow=True
            )
        if scenario._priced:
            money = f"{next(iter(scenario._documents.values())).economics.currency} per ha"
            self.variables |= {
                "yield_loss": Variable(_BY_ZONE, "1", "Share of the yield lost"),
                "control_cost": Variable(_BY_ZONE, money, "Cost of control", flow=True),
                "gross_margin": Variable(_BY_ZONE, money, "Gross margin", flow=True, wanted=True),
                "net_present_value": Variable(
                    ("strategy", "replicate", "zone"), money, "Net present value", wanted=True
                ),
            }
        self.labels: dict[str, Any] = {
            "strategy": list(scenario._models),
            "replicate": range(1, run.replicates + 1),
            "year": range(run.years + 1),
            "zone": self.landscape.zones,
            "stage": model.stages,
            "control": list(dict.fromkeys(name for each in scenario._documents.values() for name in each.control)),
        }
        self.calendar = run.first_year and range(run.first_year - 1, run.first_year + run.years)
        if run.maps:
            self.labels["patch"] = range(1, self.landscape.size + 1)
            self.labels["sample"] = range(1, min(run.keep, run.replicates) + 1)

    def shape(self, name: str) -> tuple[int, ...]:
        return tuple(len(self.labels[dimension]) for dimension in self.variables[name].dimensions)

    def bytes(self) -> int:
        return sum(8 * math.prod(self.shape(name)) for name in self.variables)

    def coordinates(self) -> dict[str, Any]:
        landscape = self.landscape
        coordinates: dict[str, Any] = {
            name: (name, np.arange(labels.start, labels.stop) if isinstance(labels, range) else np.array(labels, str))
            for name, labels in self.labels.items()
        }
        coordinates["zone_area"] = (
            "zone",
            landscape.zone_area.copy(),
            {"units": "m2", "long_name": "Area of the zone"},
        )
        coordinates["zone_patches"] = ("zone", landscape.zone_patches.copy(), {"long_name": "Patches in the zone"})
        if self.calendar:
            coordinates["calendar_year"] = ("year", np.array(self.calendar), {"long_name": "Calendar year"})
        if "patch" in self.labels:
            coordinates |= patch_coordinates(landscape)
        return coordinates

    def attributes(self) -> dict[str, Any]:
        return provenance("simulation", self._scenario) | map_attributes(self.landscape)
