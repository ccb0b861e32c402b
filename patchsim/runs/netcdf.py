"""Result files."""

import io
import math
import os
import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from patchsim.errors import ScenarioError
from patchsim.files.atomic import replacing
from patchsim.files.paths import user_path
from patchsim.landscape.labels import grid_mapping
from patchsim.scenario.migrations import migrated_attributes
from patchsim.scenario.provenance import RESULT_FORMAT

if TYPE_CHECKING:
    import h5netcdf

SLAB_BYTES = 1 << 25
_GRID_MAPPING = "patchsim_crs"


class _PatientFile(io.FileIO):
    """A file that keeps a failure to itself until `check`. HDF5 crashes the process if it cannot finish a file."""

    def __init__(self, path: os.PathLike[str]):
        super().__init__(path, "w+")
        self._failure: BaseException | None = None
        self._unwritten: list[tuple[int, bytes]] = []  # by position, since HDF5 reads back some of what it wrote

    def write(self, data: Any) -> int:
        rest = whole = memoryview(data).cast("B")
        try:
            while rest and not self._failure:
                rest = rest[super().write(rest) :]
        except OSError as error:
            self._failure = error.with_traceback(None)
        if rest:
            self._unwritten.append((self.tell(), bytes(rest)))
        return len(whole)

    def readinto(self, buffer: Any) -> int:
        view, start = memoryview(buffer).cast("B"), self.tell()
        count = super().readinto(view) or 0
        view[count:] = bytes(len(view) - count)  # HDF5 expects zeros beyond the end
        for position, data in self._unwritten:
            first, last = max(start, position), min(start + len(view), position + len(data))
            if first < last:
                view[first - start : last - start] = data[first - position : last - position]
        return len(view)

    def truncate(self, size: int | None = None) -> int:
        try:
            return super().truncate(size)
        except OSError as error:
            self._failure = self._failure or error.with_traceback(None)
            return 0

    def check(self) -> None:
        if self._failure:
            raise self._failure

    @contextmanager
    def checked(self) -> Iterator[None]:
        """Raise any failure at the end. Ctrl-C waits likewise, since it would strike in the middle of a write."""

        def interrupt(*_: object) -> None:
            self._failure = KeyboardInterrupt()

        is_main = threading.current_thread() is threading.main_thread()
        deferred = is_main and signal.getsignal(signal.SIGINT) is signal.default_int_handler
        if deferred:
            signal.signal(signal.SIGINT, interrupt)
        try:
            yield
        finally:
            if deferred:
                signal.signal(signal.SIGINT, signal.default_int_handler)
            self.check()


def save(result: xr.Dataset, path: str | os.PathLike[str]) -> None:
    """Write a result as a NetCDF file, which `open_result` and the commands can read.

    Args:
        result: The dataset from `simulate`, or from another function such as `analyze`, `risk` or `fit`.
        path: The file to write, usually ending in `.nc`. An existing file is replaced only once the new one is whole.

    Example:
        >>> patchsim.save(patchsim.simulate("thistle-invasion"), "result.nc")
        >>> patchsim.load("result.nc").title
        'Canada thistle invading a field'
    """
    import h5netcdf  # slow to import

    result = _with_grid_mapping(result)
    large = [name for name, each in result.data_vars.items() if each.dtype == float and each.nbytes > SLAB_BYTES]
    with (
        replacing(path) as temporary,
        _PatientFile(temporary) as disk,
        disk.checked(),
        h5netcdf.File(disk, "w") as file,
    ):
        result.drop_vars(large).drop_encoding().compute().dump_to_store(xr.backends.H5NetCDFStore(file))
        for name in large:
            _write_in_slabs(file, result[name], disk.check)


def _with_grid_mapping(result: xr.Dataset) -> xr.Dataset:
    """Say in the way of the CF conventions what the attribute `crs` says.

    Only the file has this variable. In a dataset it would turn up in every table and loop over variables.
    """
    if "crs" not in result.attrs or not {"x", "y"} <= set(result.coords):
        return result
    placed = {
        name: each.assign_attrs(grid_mapping=_GRID_MAPPING).variable
        for name, each in result.data_vars.items()
        if "patch" in each.dims
    }
    return result.assign(placed | {_GRID_MAPPING: xr.Variable((), np.int32(0), grid_mapping(result.attrs["crs"]))})


def _write_in_slabs(file: "h5netcdf.File", array: xr.DataArray, check: Callable[[], None]) -> None:
    """xarray would bring the whole variable into memory."""
    variable = array.variable
    for dimension, size in variable.sizes.items():
        if dimension not in file.dimensions:
            file.dimensions[dimension] = size
    stored = file.create_variable(array.name, variable.dims, float)
    stored.attrs.update(variable.attrs)
    if labels := [name for name in map(str, array.coords) if name not in array.dims and " " not in name]:
        stored.attrs["coordinates"] = " ".join(labels)
    shape = variable.shape
    axis = next(axis for axis in range(len(shape)) if 8 * math.prod(shape[axis + 1 :]) <= SLAB_BYTES)
    step = SLAB_BYTES // (8 * math.prod(shape[axis + 1 :]))
    for leading in np.ndindex(shape[:axis]):
        for start in range(0, shape[axis], step):
            slab = (*leading, slice(start, min(start + step, shape[axis])))
            stored[slab] = variable[slab].values
            check()


def open_result(path: str | os.PathLike[str]) -> xr.Dataset:
    """Open a saved result.

    Args:
        path: A NetCDF file that patchsim wrote, in this release or an earlier one.

    Returns:
        The dataset that was saved. Its values are read from disk only when they are used, so the file may be larger
        than memory. The file stays open until you call `close()` or leave the `with` block. Call `load()` first to keep
        the values.

    Example:
        >>> patchsim.save(patchsim.simulate("thistle-invasion"), "result.nc")
        >>> with patchsim.open_result("result.nc") as result:
        ...     print(result.sizes["replicate"])
        1000
    """
    path = user_path(path)
    if not path.is_file():
        raise ScenarioError(f"There is no result file {path}. Write one with `patchsim run SCENARIO -o {path}`.")
    if path.suffix.lower() == ".toml":
        raise ScenarioError(f"{path} is a scenario, not a result. Run it first: patchsim run {path} -o result.nc")
    try:
        result = xr.open_dataset(path, engine="h5netcdf", cache=False, drop_variables=_GRID_MAPPING)
    except (OSError, ValueError):
        raise ScenarioError(f"{path} is damaged, or is not a NetCDF result file. Run its scenario again.") from None
    version = result.attrs.get("patchsim_format")
    if version != RESULT_FORMAT:
        result.close()
        if version is None:
            raise ScenarioError(f"{path} is a NetCDF file, but not a result of patchsim.")
        raise ScenarioError(f"{path} has result format {version}, which is newer than this version. Upgrade patchsim.")
    for variable in result.variables.values():
        if variable.attrs.get("grid_mapping") == _GRID_MAPPING:
            del variable.attrs["grid_mapping"]
    if "scenario" in result.attrs:
        result.attrs = dict(migrated_attributes(result.attrs))
    return result
