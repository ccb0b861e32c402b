"""What a dataset needs to say where its patches lie."""

import json
from dataclasses import asdict
from typing import Any

import numpy as np

from patchsim.errors import ScenarioError
from patchsim.landscape.landscape import Landscape
from patchsim.landscape.projection import coordinate_system

_PATCH_COORDINATES = {
    "x": {"units": "m", "long_name": "East"},
    "y": {"units": "m", "long_name": "North"},
    "area": {"units": "m2", "long_name": "Area of the patch"},
    "column": {"long_name": "Column, from the west"},
    "row": {"long_name": "Row, from the south"},
}


def patch_coordinates(landscape: Landscape) -> dict[str, Any]:
    """Each patch's zone, name, position and area, as xarray coordinates along `patch`."""
    coordinates: dict[str, Any] = {
        "patch_zone": ("patch", np.array(landscape.zones)[landscape.zone], {"long_name": "Zone"})
    }
    if landscape.names is not None:
        coordinates["patch_name"] = ("patch", np.array(landscape.names, str), {"long_name": "Name"})
    for name, attributes in _PATCH_COORDINATES.items():
        if landscape.crs and name in ("x", "y"):
            attributes = attributes | {"standard_name": f"projection_{name}_coordinate"}
        if name in landscape.layers:
            coordinates[name] = ("patch", landscape.layers[name].copy(), attributes)
    return coordinates


def map_attributes(landscape: Landscape) -> dict[str, Any]:
    """The grid and the coordinate system, from which an export can rebuild the map."""
    attributes: dict[str, Any] = {}
    if landscape.grid:
        attributes["spacing"] = float(landscape.grid.spacing)
        attributes["grid"] = json.dumps(asdict(landscape.grid), default=float)
    if landscape.crs:
        attributes["crs"] = landscape.crs
    return attributes


def grid_mapping(crs: str) -> dict[str, Any]:
    """Describe a coordinate system, given as WKT, by the attributes of a CF grid-mapping variable."""
    try:
        return coordinate_system(crs).to_cf()
    except (ScenarioError, KeyError):  # without the extra gis, or a parameter that CF expects, the WKT alone serves
        return {"crs_wkt": crs}
