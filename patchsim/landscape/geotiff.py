"""Reading GeoTIFF, and the masks that GDAL keeps in TIFF files beside a raster."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import PurePath
from typing import Any

import numpy as np

from patchsim.errors import ScenarioError, suggest
from patchsim.extras import require
from patchsim.files.datafile import WORLD_FILES, DataFile
from patchsim.landscape.cells import ALIGNMENT
from patchsim.landscape.sidefiles import Auxiliary, Geotransform, read_world_file
from patchsim.landscape.stored import REPROJECT, StoredBand, checked_cells, is_no_data
from patchsim.remarks import warn


def starts_as_tiff(file: DataFile) -> bool:
    return file.content[:4] in (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")


@contextmanager
def _open_tiff(file: DataFile) -> Iterator[Any]:
    """Show GDAL one TIFF, alone in memory, so that it opens no other format, file or address."""
    if not starts_as_tiff(file):
        raise ScenarioError(f"{file.name} is not a TIFF file. Export it again as GeoTIFF.")
    rasterio = require("rasterio", "gis", f"Reading {file.name}")
    try:
        with warnings.catch_warnings(), rasterio.MemoryFile(file.content) as memory:
            warnings.simplefilter("ignore", rasterio.errors.NotGeoreferencedWarning)
            with memory.open(driver="GTiff") as source:
                yield source
    except rasterio.errors.RasterioError:
        raise ScenarioError(f"{file.name} is damaged or cut short. Export it again as GeoTIFF.") from None


def read_geotiff(file: DataFile, auxiliary: Auxiliary) -> StoredBand:
    """One band of a TIFF, through GDAL, which is shown the bytes and no path."""
    with _open_tiff(file) as source:
        rows, columns = source.shape
        west, width, x_by_row, edge, y_by_column, step = _place(file, source, auxiliary)
        if abs(x_by_row) * rows + abs(y_by_column) * columns > ALIGNMENT * abs(width) or width < 0:
            raise ScenarioError(f"{file.name} is rotated or mirrored. {REPROJECT}")
        cells = checked_cells(file.name, columns, rows, width, abs(step), west, min(edge, edge + step * rows))
        names = tuple(auxiliary.band(index).name or name for index, name in enumerate(source.descriptions))
        index = _band(file, [source.descriptions, names], [colour.name for colour in source.colorinterp])
        numbers, band = source.read(index + 1), auxiliary.band(index)
        if numbers.dtype.kind == "c":
            raise ScenarioError(f"{file.name} holds complex numbers. Export it with real ones.")
        absent = is_no_data(numbers, band.no_data if band.no_data is not None else source.nodatavals[index])
        # GDAL's mask is an alpha band, a mask inside the file, or else the no-data value that a side file overrules.
        if band.no_data is None or "nodata" not in (flag.name for flag in source.mask_flag_enums[index]):
            absent |= source.read_masks(index + 1) == 0
        scaling = band.scaling or (source.scales[index], source.offsets[index])
        return StoredBand(cells, numbers, absent, step < 0, scaling, source.crs.to_wkt() if source.crs else None, index)


def _place(file: DataFile, source: Any, auxiliary: Auxiliary) -> Geotransform:
    """Look where GDAL looks, in its order."""
    if auxiliary.place:
        return auxiliary.place
    if not source.transform.is_identity:
        return source.transform.to_gdal()
    world = file.companion(*WORLD_FILES)
    if world:
        return read_world_file(world)
    raise ScenarioError(
        f"{file.name} is a picture with no position or scale. Export it as GeoTIFF, or put its world file "
        f"({PurePath(file.name).stem}.tfw) beside it."
    )


def _band(file: DataFile, namings: list[tuple[str | None, ...]], colours: list[str]) -> int:
    """The index of the band that is named after "#", or else of the only one."""
    numbers = [str(index + 1) for index in range(len(colours))]
    if file.part is None and len(colours) - colours[1:].count("alpha") == 1:
        return 0
    for labels in (numbers, *namings):
        if file.part is not None and file.part in labels:
            return labels.index(file.part)
    problem = f"has {len(numbers)} bands" if file.part is None else f"has no band '{file.part}'"
    choices = suggest(file.part or "", [*filter(None, namings[-1]), *numbers])
    raise ScenarioError(f'{file.name} {problem}. Name one after "#", as in "{file.name}#1". {choices}')


def masked(file: DataFile, stored: StoredBand) -> np.ndarray | bool:
    """Where a .msk file says that there is no data."""
    mask = file.companion(".msk")
    if mask is None:
        return False
    try:
        with _open_tiff(mask) as source:
            if source.shape == stored.numbers.shape:
                return source.read(min(stored.band + 1, source.count)) == 0
        problem = "It has another size. Delete it, or export the raster again."
    except ScenarioError as error:
        problem = str(error)
    warn(f"{mask.name} is not used, so cells that it hides in {file.name} count as data. {problem}")
    return False
