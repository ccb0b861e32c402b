"""Putting the results of a sweep's points side by side."""

import hashlib
import math
from typing import Any

import numpy as np
import xarray as xr

from patchsim.processes.slots import Output
from patchsim.runs.gather import Gatherer
from patchsim.runs.layout import Layout, as_index
from patchsim.runs.workspace import Workspace

_NO_TEXT = {"patch_zone": "", "patch_name": ""}  # text cannot be padded with NaN


class Stack:
    """A sweep's result in the making: each variable has the sweep's `dimensions` in front of its own.

    Tell it what to `expect` of every point, then `allocate`, `put` each point's result, and take the `result`. Points
    may differ in size or labels. What a point lacks is NaN, except that an absent control removes 0.
    """

    def __init__(self, dimensions: dict[str, int], coordinates: dict[str, Any], workspace: Workspace):
        self._dimensions, self._coordinates, self._workspace = dimensions, coordinates, workspace
        self._variables: dict[str, Output] = {}
        self._labels: dict[str, Any] = {}
        self._arrays: dict[str, np.ndarray] = {}
        self._extras: list[xr.Dataset] = []  # each point's coordinates such as x, which may differ
        self._own_labels: list[dict[str, Any]] = []  # by point
        self._latest: Layout | None = None
        self._attributes: dict[str, list[Any]] = {}
        self._fit_draws: list[int] = []  # by point, and 0 without a fit

    def expect(self, layout: Layout, attributes: dict[str, Any]) -> None:
        """Widen the variables and labels to hold the next point. Points with the same landscape share their
        coordinates.
        """
        for name, value in attributes.items():
            if name != "declared" and value not in self._attributes.setdefault(name, []):
                self._attributes[name].append(value)
        self._fit_draws.append(attributes.get("fit_draws", 0))
        latest, self._latest = self._latest, layout
        if (
            latest
            and latest.landscape is layout.landscape
            and (latest.variables, latest.calendar) == (layout.variables, layout.calendar)
        ):
            self._extras.append(self._extras[-1])
        else:
            extras = xr.Dataset(coords=layout.coordinates())
            self._extras.append(extras.drop_dims(extras.sizes.keys() - {"zone", "patch", "year"}))
        self._variables |= layout.variables
        self._own_labels.append(layout.labels)
        for dimension, labels in layout.labels.items():
            known = self._labels.get(dimension, labels)
            longer = isinstance(labels, range) and max(known, labels, key=len)
            self._labels[dimension] = longer if isinstance(longer, range) else list(dict.fromkeys([*known, *labels]))

    def bytes(self) -> int:
        return sum(8 * math.prod(self._shape(variable.dimensions)) for variable in self._variables.values())

    def allocate(self) -> None:
        for index, (name, variable) in enumerate(self._variables.items()):
            self._arrays[name] = self._workspace.zeros(f"stack{index}", self._shape(variable.dimensions))

    def put(self, point: int, gathered: Gatherer) -> None:
        """Copy in a result. Points count from 0, with the last swept key changing fastest."""
        fits = self._own_labels[point] == self._labels
        values: Any = gathered.arrays() if fits else self._aligned(gathered.result())
        place = np.unravel_index(point, tuple(self._dimensions.values()))
        for name, array in self._arrays.items():
            array[place] = values.get(name, np.nan)

    def digests(self) -> list[str]:
        """For each point, a hash that is the same where the replicates are."""
        arrays = [array for name, array in self._arrays.items() if "replicate" in self._variables[name].dimensions]
        return [
            "".join(hashlib.sha256(array[place].tobytes()).hexdigest() for array in arrays)
            for place in np.ndindex(*self._dimensions.values())
        ]

    def result(self) -> xr.Dataset:
        """The dataset. It keeps the attributes on which all points agree, and lists the methods that any of them
        used.
        """
        variables = {
            name: ((*self._dimensions, *variable.dimensions), self._arrays[name], variable.attributes)
            for name, variable in self._variables.items()
        }
        coordinates = self._coordinates | {name: (name, as_index(labels)) for name, labels in self._labels.items()}
        aligned = {id(each): self._aligned(each) for each in {id(each): each for each in self._extras}.values()}
        for name in dict.fromkeys(
            str(name) for each in aligned.values() for name in each.coords if name not in each.dims
        ):
            coordinates[name] = self._extra([aligned[id(each)].variables.get(name) for each in self._extras])
        attributes = {name: values[0] for name, values in self._attributes.items() if len(values) == 1}
        attributes |= {name: ", ".join(values) for name, values in self._attributes.items() if name.endswith("method")}
        attributes["dispersal_truncated"] = max(self._attributes["dispersal_truncated"])
        if len(self._attributes.get("uncertainty", ())) > 1:
            attributes["uncertainty"] = " ".join(f"At some points: {each}" for each in self._attributes["uncertainty"])
        if len(set(self._fit_draws)) > 1:
            attributes.pop("fit_draws", None)
            coordinates["fit_draws"] = self._extra([xr.Variable((), count) for count in self._fit_draws])
        return xr.Dataset(variables, coordinates, attributes)

    def _shape(self, dimensions: tuple[str, ...]) -> tuple[int, ...]:
        return (*self._dimensions.values(), *(len(self._labels[dimension]) for dimension in dimensions))

    def _aligned(self, result: xr.Dataset) -> xr.Dataset:
        """Pad one point to the sweep's labels. Controls go first, so that their zeros do not spread into other
        padding.
        """
        for dimension in sorted(map(str, result.dims), key=lambda dimension: dimension != "control"):
            index = as_index(self._labels[dimension])
            if not np.array_equal(result.variables[dimension].values, index):
                fill: dict[Any, Any] = dict.fromkeys(result.data_vars, 0) if dimension == "control" else _NO_TEXT
                result = result.reindex({dimension: index}, fill_value=fill)
        return result

    def _extra(self, by_point: list[xr.Variable | None]) -> xr.Variable:
        """A coordinate gains the sweep's dimensions only if it differs between points."""
        first = next(each for each in by_point if each is not None)
        if all(each is None or each is first or each.equals(first) for each in by_point):
            return first
        blank = np.full(first.shape, "" if first.dtype.kind in "UO" else np.nan)
        values = np.stack([blank if each is None else each.values for each in by_point])
        dimensions = tuple(map(str, first.dims))
        return xr.Variable((*self._dimensions, *dimensions), values.reshape(self._shape(dimensions)), first.attrs)
