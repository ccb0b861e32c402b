"""Values by patch as maps for a GIS."""

import itertools
import json
import math
import os
from collections import Counter
from collections.abc import Container, Iterator
from pathlib import Path

import numpy as np
import xarray as xr

from patchsim.errors import ScenarioError
from patchsim.extras import require
from patchsim.files.atomic import behind_links, replacing
from patchsim.files.paths import user_path
from patchsim.landscape.projection import LONGITUDE_LATITUDE, transform
from patchsim.results.cartography import lattice, require_positions

MAP_SUFFIXES = (".tif", ".tiff", ".geojson")
_SIDE_SUFFIXES = (".aux.xml", ".aux", ".ovr", ".ovr.aux.xml", ".msk", ".msk.ovr", ".msk.aux.xml")
_MOST_BANDS = 2000
_PATCHES_PER_PIECE = 10_000
_DESCRIPTIONS = ("patch", "patch_name", "patch_zone", "area", "x", "y", "column", "row")
_CORNERS = np.array([[-1, 1, 1, -1, -1], [-1, -1, 1, 1, -1]]) / 2  # anticlockwise and closed
_LOCAL_SYSTEM = {"type": "name", "properties": {"name": 'LOCAL_CS["Local",UNIT["metre",1]]'}}


def write_map(data: xr.Dataset, path: str | os.PathLike[str]) -> None:
    """Write a band or attribute for each variable and each combination of its dimensions other than `patch`."""
    require_positions(data)
    if varying := [name for axis in ("x", "y") for name in data[axis].dims if name != "patch"]:
        raise ScenarioError(
            f"The landscape changes with {varying[0]}, but a map shows one. Choose a point of the sweep first, with "
            "result.sel in Python or --at on the command line."
        )
    data = data.isel(patch=data["x"].notnull().values)  # a sweep pads its smaller landscapes
    bands = _bands(data)
    write = _write_geojson if Path(path).suffix.lower() == ".geojson" else _write_geotiff
    with replacing(path) as temporary:
        write(data, bands, temporary)
    if write is _write_geotiff:
        _delete_side_files(user_path(path))


def _delete_side_files(path: Path) -> None:
    """A GIS trusts the statistics, position, overviews and mask that it noted beside the old map over the new map."""
    for name, suffix in itertools.product({path, behind_links(path)}, _SIDE_SUFFIXES):
        for side in (Path(f"{name}{suffix}"), Path(f"{name}{suffix.upper()}")):
            try:
                if os.path.isfile(side):
                    side.unlink()
            except OSError as error:
                problem = f"It was saved, but {side} describes the old map and could not be deleted."
                raise OSError(error.errno, f"{problem} Close your GIS and delete that file.", str(path)) from None


def column_names(variable: xr.DataArray, rows: Container[str]) -> Iterator[str]:
    """Name each combination of the dimensions other than `rows`, as in `patch_mean.mowing.year25.shoots`."""
    parts = [
        [label if isinstance(label, str) else f"{dimension}{label}" for label in variable[dimension].values.tolist()]
        for dimension in map(str, variable.dims)
        if dimension not in rows
    ]
    return map(".".join, itertools.product([str(variable.name)], *parts))


def _bands(data: xr.Dataset) -> dict[str, xr.DataArray]:
    """Cut the variables into maps, each with a name and a value for each patch, without reading them."""
    count = sum(variable.size // data.sizes["patch"] for variable in data.data_vars.values())
    if not 0 < count <= _MOST_BANDS:
        raise ScenarioError(
            f"That is {count:,} maps; a file holds from 1 to {_MOST_BANDS:,}. Choose a variable, strategy or year."
        )
    bands: list[tuple[str, xr.DataArray]] = []
    for variable in data.data_vars.values():
        others = {dimension: size for dimension, size in variable.sizes.items() if dimension != "patch"}
        maps = (variable.isel(dict(zip(others, place, strict=True))) for place in np.ndindex(*others.values()))
        bands += zip(column_names(variable, ["patch"]), maps, strict=True)
    if repeated := [name for name, times in Counter(name for name, _ in bands).items() if times > 1]:
        raise ScenarioError(f"Two maps would both be called '{repeated[0]}'. Rename a strategy or a stage.")
    return dict(bands)


def _write_geotiff(data: xr.Dataset, bands: dict[str, xr.DataArray], path: Path) -> None:
    """A raster with a band for each map. Its first row is the northernmost, and cells without a patch are NaN."""
    grid = lattice(data)
    if not grid:
        raise ScenarioError("These patches are not on a grid, so they make no raster. Export to a .geojson file.")
    rasterio = require("rasterio", "gis", "Writing GeoTIFF")
    cells = (grid.rows - data["row"].values.astype(int), data["column"].values.astype(int) - 1)
    place = rasterio.Affine(grid.spacing, 0, grid.west, 0, -grid.spacing, grid.south + grid.rows * grid.spacing)
    shape = {"width": grid.columns, "height": grid.rows, "count": len(bands), "dtype": "float64", "nodata": math.nan}
    storage = {"driver": "GTiff", "compress": "deflate", "interleave": "band", "bigtiff": "if_safer"}
    # In memory, because GDAL does not report a failed write. Without PAM, it puts nothing in a side file.
    with rasterio.Env(GDAL_PAM_ENABLED="NO"), rasterio.MemoryFile() as memory:
        with memory.open(crs=data.attrs.get("crs"), transform=place, **shape, **storage) as target:
            image = np.full((grid.rows, grid.columns), np.nan)
            for number, (name, band) in enumerate(bands.items(), 1):
                image[cells] = band.values
                target.write(image, number)
                target.set_band_description(number, name)
                target.set_band_unit(number, band.attrs.get("units", ""))
        path.write_bytes(memory.getbuffer())


def _write_geojson(data: xr.Dataset, bands: dict[str, xr.DataArray], path: Path) -> None:
    """A feature for each patch: a square on a grid, or else a point. It is in degrees if the coordinate system is
    known.
    """
    grid, crs = lattice(data), data.attrs.get("crs")
    columns = {name: data[name].values for name in _DESCRIPTIONS if name in data.coords and data[name].ndim == 1}
    columns |= {name: band.values for name, band in bands.items()}
    # GeoJSON is in degrees unless it says otherwise.
    system = "" if crs else f'"crs": {json.dumps(_LOCAL_SYSTEM)}, '
    with path.open("w", encoding="utf-8") as file:
        file.write(f'{{"type": "FeatureCollection", {system}"features": [')
        for start in range(0, data.sizes["patch"], _PATCHES_PER_PIECE):
            piece = {name: values[start : start + _PATCHES_PER_PIECE] for name, values in columns.items()}
            x, y = piece["x"], piece["y"]
            if grid:
                x, y = x[:, None, None] + _CORNERS[0] * grid.spacing, y[:, None, None] + _CORNERS[1] * grid.spacing
            if crs:
                x, y = np.round(transform(x, y, crs, LONGITUDE_LATITUDE), 9)  # a tenth of a millimetre
            rows = zip(np.stack([x, y], axis=-1).tolist(), *map(_json_values, piece.values()), strict=True)
            for index, (coordinates, *values) in enumerate(rows, start):
                geometry = {"type": "Polygon" if grid else "Point", "coordinates": coordinates}
                feature = {"type": "Feature", "geometry": geometry, "properties": dict(zip(piece, values, strict=True))}
                file.write((",\n" if index else "\n") + json.dumps(feature, ensure_ascii=False, allow_nan=False))
        file.write("\n]}\n")


def _json_values(values: np.ndarray) -> list[object]:
    """JSON has no NaN, so missing values become null."""
    return [None if isinstance(value, float) and not math.isfinite(value) else value for value in values.tolist()]
