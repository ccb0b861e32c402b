"""A raster in either format: its values, its coordinate system, and where it has no data."""

from dataclasses import dataclass
from pathlib import PurePath

import numpy as np

from patchsim.errors import ScenarioError
from patchsim.files.datafile import DataFile
from patchsim.files.decimals import as_decimals, rescale
from patchsim.files.missing import missing_codes
from patchsim.landscape import projection
from patchsim.landscape.asciigrid import read_ascii
from patchsim.landscape.cells import Cells
from patchsim.landscape.geotiff import masked, read_geotiff, starts_as_tiff
from patchsim.landscape.sidefiles import Auxiliary, read_auxiliary
from patchsim.remarks import note, warn


@dataclass(frozen=True)
class Raster:
    """One band. Its arrays are flat, and run row by row from the south."""

    name: str
    cells: Cells  # in the file's own coordinates
    crs: str | None
    crs_hint: str | None  # the side file that gave `crs`, if it is one that landscape.crs may overrule
    values: np.ndarray  # NaN where there is no data
    stored: np.ndarray  # before any scale and offset
    coded: np.ndarray  # whether a value looks like a code for "no data" that the file does not declare

    def describe_cell(self, index: int) -> str:
        row, column = divmod(int(index), self.cells.columns)
        return f"row {self.cells.rows - row} from the top, column {column + 1}"


def read_raster(file: DataFile) -> Raster:
    """Read an ESRI ASCII grid or a GeoTIFF, with its side files."""
    auxiliary = read_auxiliary(file)
    is_tiff = starts_as_tiff(file) or PurePath(file.name).suffix.lower() in (".tif", ".tiff")
    stored = read_geotiff(file, auxiliary) if is_tiff else read_ascii(file, auxiliary)
    absent = stored.absent | np.isnan(stored.numbers) | masked(file, stored)
    numbers, absent = (each[:: -1 if stored.from_north else 1].ravel() for each in (stored.numbers, absent))
    values = as_decimals(np.where(absent, 0, numbers))
    values[absent] = np.nan
    coded = _coded(values)
    if stored.scaling not in (None, (1, 0)):
        values = rescale(values, *stored.scaling)
        note("{}: each number is multiplied by {:.7g}, and {:.7g} is added.".format(file.name, *stored.scaling))
    raster = Raster(file.name, stored.cells, *_system(file, stored.crs, auxiliary, is_tiff), values, numbers, coded)
    infinite = np.isinf(values)
    if infinite.any():
        raise ScenarioError(f"{file.name}, {raster.describe_cell(infinite.argmax())} is infinite. Make it no-data.")
    if file.companions:
        note(f"{file.name} is read with {', '.join(PurePath(each.name).name for each in file.companions)}.")
    if absent.any():
        note(f"{file.name} has no data in {absent.sum():,} of its {absent.size:,} cells.")
    return raster


def _system(file: DataFile, own: str | None, auxiliary: Auxiliary, is_tiff: bool) -> tuple[str | None, str | None]:
    """The coordinate system and its `crs_hint`. A format's usual place for it comes first, as in GDAL."""
    prj = file.companion(".prj")
    if not is_tiff and prj:
        crs = projection.read_prj(prj)
        if crs:
            return crs, None
    if auxiliary.crs and not (projection.can_convert() or projection.is_local(auxiliary.crs)):
        if not projection.is_plainly_metric(auxiliary.crs):
            warn(
                f"{auxiliary.name} names a coordinate system, but {file.name} is taken to be in plain metres. To use "
                'that system, run in your clone of patchsim: python -m pip install ".[gis]"'
            )
    elif auxiliary.crs:
        crs = projection.read_prj(DataFile(auxiliary.name, auxiliary.crs.encode()))
        if crs:
            return crs, auxiliary.name
    if is_tiff and prj and not own:
        return projection.read_prj(prj), prj.name
    return own, None


def _coded(values: np.ndarray) -> np.ndarray:
    """Mark the usual codes, and the last value of a byte among classes or percentages."""
    coded = missing_codes(values)
    for code in (255, -128):
        found = values == code
        if found.any() and 0 < np.nanmax(np.abs(values[~found & ~coded]), initial=0) <= 100:
            coded |= found
    return coded
