"""Result files."""

import math
import os

import h5netcdf
import numpy as np
import xarray as xr

from patchsim.errors import ScenarioError
from patchsim.files.atomic import replacing
from patchsim.files.paths import user_path
from patchsim.provenance import RESULT_FORMAT

SLAB_BYTES = 1 << 25


def save(result: xr.Dataset, path: str | os.PathLike[str]) -> None:
    """Write a dataset as NetCDF. An existing file is replaced only once the new one is whole."""
    with replacing(path) as temporary:
        large = [name for name, each in result.data_vars.items() if each.dtype == float and each.nbytes > SLAB_BYTES]
        result.drop_vars(large).drop_encoding().to_netcdf(temporary, engine="h5netcdf")
        if large:
            with h5netcdf.File(temporary, "a") as file:
                for name in large:
                    _write_in_slabs(file, str(name), result.variables[name])


def _write_in_slabs(file: h5netcdf.File, name: str, variable: xr.Variable) -> None:
    """xarray would bring the whole variable into memory."""
    for dimension, size in variable.sizes.items():
        if dimension not in file.dimensions:
            file.dimensions[dimension] = size
    stored = file.create_variable(name, variable.dims, float)
    stored.attrs.update(variable.attrs)
    shape = variable.shape
    axis = next(axis for axis in range(len(shape)) if 8 * math.prod(shape[axis + 1 :]) <= SLAB_BYTES)
    step = SLAB_BYTES // (8 * math.prod(shape[axis + 1 :]))
    for leading in np.ndindex(shape[:axis]):
        for start in range(0, shape[axis], step):
            slab = (*leading, slice(start, min(start + step, shape[axis])))
            stored[slab] = variable[slab].values


def open_result(path: str | os.PathLike[str]) -> xr.Dataset:
    """Open a result file. Values are read from disk when they are used, so the file may be larger than memory."""
    path = user_path(path)
    if not path.is_file():
        raise ScenarioError(f"There is no result file {path}. Write one with `patchsim run SCENARIO -o {path}`.")
    if path.suffix.lower() == ".toml":
        raise ScenarioError(f"{path} is a scenario, not a result. Run it first: patchsim run {path} -o result.nc")
    try:
        result = xr.open_dataset(path, engine="h5netcdf", cache=False)
    except (OSError, ValueError):
        raise ScenarioError(f"{path} is damaged, or is not a NetCDF result file. Run its scenario again.") from None
    version = result.attrs.get("patchsim_format")
    if version != RESULT_FORMAT:
        result.close()
        if version is None:
            raise ScenarioError(f"{path} is a NetCDF file, but not a result of patchsim.")
        raise ScenarioError(f"{path} has result format {version}, which is newer than this version. Upgrade patchsim.")
    return result
