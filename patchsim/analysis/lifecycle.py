"""A model's seasons as matrices: in one zone, at mean weather, without the processes between them."""

from collections.abc import Container, Iterator, Mapping
from typing import Any

import numpy as np

from patchsim.errors import ScenarioError
from patchsim.formula.amounts import Amount
from patchsim.formula.derivatives import gradients
from patchsim.formula.evaluate import evaluate_all
from patchsim.formula.scope import PHASE, ZONE
from patchsim.formula.tree import Node
from patchsim.processes.effects import Moment
from patchsim.processes.function import Function
from patchsim.scenario.model import Model
from patchsim.weather.distributions import at_mean


class LifeCycle:
    def __init__(self, model: Model, zone: int):
        for event in model.events:
            if isinstance(event, Function):
                event.effect(Moment(model, 1, {}))  # which says that it has none
        self.model, self.zone = model, zone
        self.rotation = model.rotations[zone if len(model.rotations) > 1 else 0]  # the phase of each year of the cycle
        self.nodes = [a.node for season in model.seasons for a in (*season.fates.values(), *season.births.values())]
        landscape = model.landscape
        self._inside = inside = landscape.zone == zone
        self._layers = {
            name: np.average(layer[inside], weights=landscape.area[inside]) for name, layer in landscape.layers.items()
        }

    def inputs(self, year: int) -> dict[Any, Any]:
        """What formulas see in a year (from 1): the zone's mean of each layer, and every density 0."""
        phase = self.rotation[(year - 1) % len(self.rotation)]
        empty = dict.fromkeys(range(len(self.model.stages)), 0.0)
        series = {
            name: np.average(value[self._inside], weights=self.model.landscape.area[self._inside])
            if np.ndim(value)
            else value
            for name, value in self.model.inputs(year).items()
            if name in self.model.series
        }
        return {**self._layers, **series, **empty, "year": year, ZONE: self.zone, PHASE: phase}

    def values(self, year: int, changes: Mapping[Any, Any] | None = None) -> dict[Node, Any]:
        """The value of every node of the seasons. `changes` sets parameters by name and densities by stage index."""
        return evaluate_all(self.nodes, self.inputs(year) | dict(changes or {}), at_mean)

    def matrices(self, values: Mapping[Node, Any]) -> tuple[np.ndarray, np.ndarray]:
        """Fates and births, by (..., season, target, source). The leading axes are those of the changed values."""
        seasons, size = self.model.seasons, len(self.model.stages)
        leading = np.broadcast_shapes(*{np.shape(values[node]) for node in self.nodes})
        fates, births = np.zeros((2, *leading, len(seasons), size, size))
        for index, season in enumerate(seasons):
            for array, entries in ((fates, season.fates), (births, season.births)):
                for (target, source), amount in entries.items():
                    array[..., index, target, source] = values[amount.node]
        return fates, births

    @property
    def phase_names(self) -> list[str]:
        """The phase of each year of the cycle."""
        return [self.model.phases[phase] for phase in self.rotation]

    def entries(self) -> Iterator[tuple[str, tuple[int, int, int], Amount]]:
        """Each entry that is not written as 0: "matrix" or "births", its (season, target, source), and its amount."""
        for index, season in enumerate(self.model.seasons):
            for kind, entries in (("matrix", season.fates), ("births", season.births)):
                for (target, source), amount in entries.items():
                    yield kind, (index, target, source), amount

    def cycle_values(self) -> list[dict[Node, Any]]:
        """The values in each year of the cycle, refusing entries that no projection matrix can have."""
        cycle = [self.values(year) for year in range(1, len(self.rotation) + 1)]
        for year, values in enumerate(cycle, 1):
            for _, _, amount in self.entries():
                if not 0 <= (value := float(values[amount.node])) < np.inf:
                    raise ScenarioError(
                        f"{amount.label} is {value:g} at density 0, in year {year} in the zone "
                        f"{self.model.landscape.zones[self.zone]}. To be analysed it must be finite and 0 or more "
                        'there. If it divides by a density, give its limit, as in "a / seeds if seeds > 0 else b".'
                    )
        return cycle

    def slopes(
        self, values: Mapping[Node, Any], sensitivity: np.ndarray, given: Container[Any] = ()
    ) -> dict[str, float]:
        """One year's sensitivity to each parameter, from that to each (season, target, source).

        `given` holds the parameters, and the entries as (kind, place), whose values did not come from their formulas.
        """
        found = gradients(self.nodes, values, given)
        slopes: dict[str, float] = {}
        for kind, place, amount in self.entries():
            if sensitivity[place] != 0 and (kind, place) not in given:
                for name, slope in found[amount.node].items():
                    slopes[name] = slopes.get(name, 0.0) + float(sensitivity[place]) * float(slope)
        return {name: slope if np.isfinite(slope) else np.nan for name, slope in slopes.items()}
