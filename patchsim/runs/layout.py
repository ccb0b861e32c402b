"""The variables, coordinates and attributes of a result."""

import math
from typing import Any

import numpy as np
import xarray as xr

from patchsim.caching import Cache
from patchsim.landscape.labels import map_attributes, patch_coordinates
from patchsim.numerals import listed
from patchsim.processes.slots import STANDARD_MAPS, STANDARD_OUTPUTS
from patchsim.runs.draws import DRAWN, DrawnValues
from patchsim.scenario.provenance import provenance
from patchsim.scenario.resolved import Resolved


def as_index(labels: Any) -> np.ndarray:
    """A dimension's labels, which are a range of numbers or a list of names, as an array."""
    return np.arange(labels.start, labels.stop) if isinstance(labels, range) else np.array(labels, str)


class Layout:
    """What a scenario's result will hold. Nothing large is allocated until it is asked for.

    `variables` has each one's `Output`, and `labels` each dimension's names or range of numbers. `calendar` is the
    calendar years from year 0 on, if the scenario gives its first year.
    """

    def __init__(self, scenario: Resolved, drawn: DrawnValues | None, cache: Cache):
        self._scenario, self._drawn, start = scenario, drawn, drawn.year if drawn else 0
        self._cache = cache
        run, self.landscape = scenario.run, scenario.landscape
        standard = (*STANDARD_OUTPUTS, *(STANDARD_MAPS if run.maps else ()))
        self.variables = {output.name: output for output in standard} | dict(scenario.outputs)
        self.labels: dict[str, Any] = {
            "strategy": list(scenario.models),
            "replicate": range(1, run.replicates + 1),
            "year": range(start, run.years + 1),
            "zone": list(self.landscape.zones),
            "stage": scenario.document.species.stages,
            "control": scenario.controls,
        }
        self.calendar = run.first_year and range(run.first_year - 1 + start, run.first_year + run.years)
        if drawn:
            self.variables[DRAWN.name], self.labels["parameter"] = DRAWN, drawn.names
        if run.maps:
            self.labels["patch"] = range(1, self.landscape.size + 1)
            self.labels["sample"] = range(1, min(run.keep, run.replicates) + 1)

    def shape(self, name: str) -> tuple[int, ...]:
        return tuple(len(self.labels[dimension]) for dimension in self.variables[name].dimensions)

    def bytes(self) -> int:
        return sum(8 * math.prod(self.shape(name)) for name in self.variables)

    def coordinates(self) -> xr.Coordinates:
        """Indexes take longer to build than a small run, so the points of a study share them where they can."""
        return self._cache.get((self.landscape, self.calendar, repr(self.labels)), self._build_coordinates)

    def _build_coordinates(self) -> xr.Coordinates:
        landscape = self.landscape
        coordinates: dict[str, Any] = {name: (name, as_index(labels)) for name, labels in self.labels.items()}
        area = {"units": "m2", "long_name": "Area of the zone"}
        coordinates["zone_area"] = ("zone", landscape.zone_area.copy(), area)
        coordinates["zone_patches"] = ("zone", landscape.zone_patches.copy(), {"long_name": "Patches in the zone"})
        if self.calendar:
            coordinates["calendar_year"] = ("year", np.array(self.calendar), {"long_name": "Calendar year"})
        if "patch" in self.labels:
            coordinates |= patch_coordinates(landscape)
        return xr.Coordinates(coordinates)

    def attributes(self) -> dict[str, Any]:
        """All but the scenario's text and files, which a study's many runs have no use for."""
        attributes = provenance("simulation", self._scenario, whole=False) | map_attributes(self.landscape)
        if self._drawn:
            own = list(self._drawn.names)
            if self._drawn.state:
                own.append("state at the last survey")
            attributes["uncertainty"] = (
                f"Each replicate has its own {listed(own)}, so the intervals include the doubt about "
                f"{'these' if len(own) > 1 else 'that'}. The interval of a mean is for the average over that doubt; "
                "the spread of replicates and the chance of being best tell how sure the result is for one field. "
                f"{self._drawn.reading}"
            ).rstrip()
        elif self._scenario.document.uncertainty:
            attributes["uncertainty"] = (
                "The scenario declares [uncertainty], but this run does not use it, so its intervals are too sure. "
                "Set run.draws = true to include it."
            )
        if self._drawn and self._drawn.is_from_fit:
            attributes["fit_draws"] = len(self._drawn.values)
        return attributes | ({"start_year": self._drawn.year} if self._drawn and self._drawn.year else {})
