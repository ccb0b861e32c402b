"""Coordinate systems. Every landscape is in metres on the ground."""

import importlib.util
import re
import secrets
from typing import Any

import numpy as np

from patchsim.errors import ScenarioError
from patchsim.extras import require
from patchsim.files.datafile import DataFile
from patchsim.files.paths import user_path
from patchsim.files.text import decode
from patchsim.remarks import note, warn

LOCAL = "local"
LONGITUDE_LATITUDE = "EPSG:4326"
MOST_DISTORTION = 0.02  # of a distance; national systems stay within it, Web Mercator only near the equator
UNIT_IN_DOUBT = "the unit of local coordinates"  # as the cause of a warning

# Where a PROJ string, WKT or PROJJSON names files for PROJ to open.
_FILES_NAMED = re.compile(
    r"""(?:(?:init|grids|file)\s*=\s*"?|PARAMETERFILE\s*[\[(]\s*"[^"]*"\s*,\s*"|"value"\s*:\s*")([^\s"]+)""",
    re.IGNORECASE,
)
_LOCAL_WKT = re.compile(r"\s*(LOCAL_CS|ENGCRS|ENGINEERINGCRS)\b", re.IGNORECASE)
_LENGTH_UNIT = re.compile(r'UNIT\s*[\[(]\s*"(?!degree)([^"]*)"\s*,\s*(\d*\.?\d+(?:e[+-]?\d+)?)', re.IGNORECASE)


def is_local(crs: str | None) -> bool:
    """Whether it is a site's own grid, with no place on the Earth: "local", or WKT that may name another unit."""
    return crs is not None and (crs.strip().lower() == LOCAL or bool(_LOCAL_WKT.match(crs)))


def can_convert() -> bool:
    return importlib.util.find_spec("pyproj") is not None


def is_plainly_metric(wkt: str) -> bool:
    """Recognise the usual .prj files (UTM and national grids) without a library."""
    pattern = r'PROJCS\[.*PROJECTION\["(Transverse_Mercator|Lambert_|Albers).*UNIT\["Met(er|re)",\s*1(\.0*)?[],]'
    return re.match(pattern, wkt.partition("VERTCS")[0], re.IGNORECASE | re.DOTALL) is not None


def read_prj(file: DataFile) -> str | None:
    """Return the system in a .prj file, which may hold any form of WKT, a code, or ESRI's keywords."""
    text = decode(file.content, file.name).strip()
    if is_local(text) or (is_plainly_metric(text) and not can_convert()):
        return text
    if text:
        require("pyproj", "gis", f"Reading {file.name}")
    if re.match(r"projection\s", text, re.IGNORECASE):
        text = _from_keywords(file.name, text)
    try:
        metres_per_unit(text)
    except ScenarioError:
        warn(
            f"{file.name} holds no coordinate system that can be read, so it is not used. Export the map again, or "
            "delete this file and name the system in landscape.crs."
        )
        return None
    return text


def _from_keywords(name: str, text: str) -> str:
    """GDAL reads this form only beside a grid, so it is given a grid of one cell, in memory."""
    rasterio, folder = require("rasterio", "gis", f"Reading {name}"), secrets.token_hex()
    cell = b"ncols 1\nnrows 1\nxllcorner 0\nyllcorner 0\ncellsize 1\n0\n"
    with (
        rasterio.MemoryFile(text.encode(), dirname=folder, filename="cell.prj"),
        rasterio.MemoryFile(cell, dirname=folder, filename="cell.asc") as memory,
        memory.open(driver="AAIGrid") as source,
    ):
        return source.crs.to_wkt() if source.crs else text


def _unit(crs: str | None) -> tuple[str, float]:
    """The name of a system's unit of length, and the metres in it. One that has none counts as in metres."""
    if crs is None or is_local(crs):
        found = _LENGTH_UNIT.search(crs or "")
        return (found[1], float(found[2]) or 1.0) if found else ("metre", 1.0)
    system = coordinate_system(crs)
    axis = system.axis_info[0]
    return (axis.unit_name, axis.unit_conversion_factor) if system.is_projected else ("metre", 1.0)


def metres_per_unit(crs: str | None) -> float:
    return _unit(crs)[1]


def note_unit(name: str, crs: str) -> None:
    unit, metres = _unit(crs)
    if metres != 1:
        note(f"The coordinates of {name} are converted to metres from their unit, {unit} ({metres:.9g} m).")


def in_metres(crs: str) -> str:
    """Return the WKT of the same projection in metres. A grid stays a grid in it, as it would not in UTM."""
    system = coordinate_system(crs)
    if metres_per_unit(crs) == 1:
        return system.to_wkt()
    whole = system.to_json_dict()
    projected = whole.get("source_crs", whole)  # a system with a datum shift wraps the projection
    for axis in projected["coordinate_system"]["axis"]:
        axis["unit"] = "metre"
    projected["name"] += " in metres"
    for key in ("id", "ids"):  # or a GIS would go by the code, which means the old unit
        projected.pop(key, None)
    return type(system).from_json_dict(whole).to_wkt()


def coordinate_system(crs: str) -> Any:
    """Return the horizontal part of a system given as a code, WKT or a PROJ string."""
    pyproj = require("pyproj", "gis", "Working with a coordinate system")
    for name in re.findall("[^,@]+", ",".join(_FILES_NAMED.findall(crs))):
        user_path(name)  # which refuses it if the scenario is confined to its folder
    try:
        system = pyproj.CRS.from_user_input(crs).to_2d()
    except pyproj.exceptions.CRSError:
        system = None
    if system is None or not (system.is_geographic or system.is_projected):
        raise ScenarioError(
            f"'{crs[:60]}' is not a coordinate system for maps. Give a code such as \"EPSG:4326\" (longitude and "
            f'latitude) or "EPSG:32615" (UTM zone 15N), or "{LOCAL}" for plain metres.'
        )
    return system


def transform(
    x: np.ndarray, y: np.ndarray, from_crs: str, to_crs: str, strict: bool = True
) -> tuple[np.ndarray, np.ndarray]:
    """Convert points. Whatever order a system declares, x is the easting or longitude.

    A point that has no place in the other system is refused, or is infinite if not `strict`.
    """
    x, y = np.asarray(x, float), np.asarray(y, float)
    if is_local(from_crs) and is_local(to_crs):
        ratio = metres_per_unit(from_crs) / metres_per_unit(to_crs)
        return x * ratio, y * ratio
    if is_local(from_crs) or is_local(to_crs):
        raise ScenarioError("Local coordinates have no place on the Earth. Name their system in landscape.crs.")
    source, target = coordinate_system(from_crs), coordinate_system(to_crs)
    if source.is_geographic:
        _refuse(x, y, (np.abs(x) > 360) | (np.abs(y) > 90), "is not a longitude and a latitude")
    pyproj = require("pyproj", "gis", "Working with a coordinate system")
    was_enabled = pyproj.network.is_network_enabled()
    pyproj.network.set_network_enabled(False)  # PROJ may otherwise download datum grids
    try:
        transformer = pyproj.Transformer.from_crs(source, target, always_xy=True)
        # Lists, because pyproj takes an array of one value for a scalar.
        new_x, new_y = np.reshape(transformer.transform(x.ravel().tolist(), y.ravel().tolist()), (2, *x.shape))
    except pyproj.exceptions.ProjError:
        raise ScenarioError(f"Cannot convert {source.name} to {target.name}. Check landscape.crs.") from None
    finally:
        pyproj.network.set_network_enabled(was_enabled)
    if strict:
        _refuse(x, y, ~np.isfinite(new_x + new_y), f"cannot be converted from {source.name} to {target.name}")
    return new_x, new_y


def _refuse(x: np.ndarray, y: np.ndarray, wrong: np.ndarray, problem: str) -> None:
    if wrong.any():
        raise ScenarioError(
            f"The point x {x[wrong][0]:.10g}, y {y[wrong][0]:.10g} {problem}. "
            "Check that x and y are not swapped, and that landscape.crs names their coordinate system."
        )


def distortion(x: np.ndarray, y: np.ndarray, crs: str) -> float:
    """Return the largest relative error of taking a step of 1 in a projected system for a metre, near the points."""
    extremes = [np.argmin(x), np.argmax(x), np.argmin(y), np.argmax(y)]
    angle = np.linspace(0, np.pi, 4, endpoint=False)
    steps_x, steps_y = np.append(0, np.cos(angle))[:, None], np.append(0, np.sin(angle))[:, None]
    longitude, latitude = transform(x[extremes] + steps_x, y[extremes] + steps_y, crs, LONGITUDE_LATITUDE)
    ends = np.broadcast_arrays(longitude[:1], latitude[:1], longitude[1:], latitude[1:])
    metres = coordinate_system(LONGITUDE_LATITUDE).get_geod().inv(*(end.flatten() for end in ends))[2]
    return float(np.abs(metres - 1).max())


def to_metres(x: np.ndarray, y: np.ndarray, crs: str) -> tuple[np.ndarray, np.ndarray, str | None]:
    """Return the points in true metres, and the WKT of their system: the given one if it serves, else UTM."""
    x, y = np.asarray(x, float), np.asarray(y, float)
    note_unit("the landscape", crs)
    if is_local(crs):
        return *transform(x, y, crs, LOCAL), None
    system = coordinate_system(crs)
    if system.is_projected and distortion(x, y, crs) <= MOST_DISTORTION:
        return x, y, system.to_wkt()
    longitude, latitude = transform(x, y, crs, LONGITUDE_LATITUDE)
    middle = np.degrees(np.angle(np.exp(1j * np.radians(longitude)).mean()))  # right across the date line too
    zone = f"EPSG:{(32601 if latitude.mean() >= 0 else 32701) + int((middle + 180) // 6) % 60}"
    x, y = transform(x, y, crs, zone)
    note(f"The landscape is projected from {system.name} to {coordinate_system(zone).name}.")
    error = distortion(x, y, zone)
    if error > MOST_DISTORTION:
        warn(
            f"The landscape is too wide for one UTM zone: distances are off by up to {error:.0%}. "
            "Check for stray points, or project it to a system made for the region."
        )
    return x, y, coordinate_system(zone).to_wkt()


def could_be_degrees(x: np.ndarray, y: np.ndarray) -> bool:
    return bool(np.abs(x).max() <= 360 and np.abs(y).max() <= 90.5)


def agreed_system(name: str, declared: str | None, crs: str | None) -> str | None:
    """Return a file's system, from what the file declares and what the scenario says."""
    if crs and is_local(declared):
        if abs(metres_per_unit(declared) / metres_per_unit(crs) - 1) > 1e-5:  # the two feet differ by less
            warn(
                f"{name} says that its unit is the {_unit(declared)[0]}, but that of landscape.crs, the "
                f"{_unit(crs)[0]}, is used. If the file is right, leave out landscape.crs.",
                UNIT_IN_DOUBT,
            )
        return crs
    if declared is None or crs is None:
        return declared or crs
    own = coordinate_system(declared)
    if is_local(crs):
        if own.is_projected:
            return declared
    else:
        stated = coordinate_system(crs)
        if own.equals(stated, ignore_axis_order=True) or (own.to_epsg() or "unknown") == stated.to_epsg():
            return crs
    raise ScenarioError(
        f"{name} says that its coordinates are in {own.name}, but landscape.crs is '{crs[:60]}'. "
        "Leave out landscape.crs, or correct the file."
    )
