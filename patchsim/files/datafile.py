"""A data file that a scenario names. It is read once and kept as bytes, so results and workers need no path."""

import os
import re
from collections.abc import Mapping
from dataclasses import dataclass, field

# The side files in which GIS programs keep what a format has no room for, each by its kind: how its name ends.
WORLD_FILES = (".tfw", ".tifw", ".tiffw", ".wld")
_RASTER_KINDS = (".aux.xml", ".msk", ".prj")
_KINDS = {
    ".asc": _RASTER_KINDS,
    ".tif": _RASTER_KINDS + WORLD_FILES,
    ".tiff": _RASTER_KINDS + WORLD_FILES,
    ".gpkg": ("-wal",),
}


def companion_names(name: str) -> dict[str, str]:
    """The side files that a file may have, by kind: cover.tif has cover.tif.msk, but cover.prj."""
    stem, suffix = os.path.splitext(name)
    return {kind: (stem if kind in (".prj", *WORLD_FILES) else name) + kind for kind in _KINDS.get(suffix.lower(), ())}


@dataclass(frozen=True)
class DataFile:
    """The bytes of one file, with what is needed to read them. It is hashable, so readers can cache by it."""

    name: str  # as messages call it; its suffix tells the format
    content: bytes = field(repr=False)
    part: str | None = None  # a sheet or layer, written after "#" in the scenario
    companions: tuple["DataFile", ...] = ()  # its side files, named as by `companion_names`

    def companion(self, *kinds: str) -> "DataFile | None":
        """The side file of the first of these kinds that it has."""
        return next((each for kind in kinds for each in self.companions if each.name.endswith(kind)), None)


_TABLE = re.compile(r".+\.(csv|tsv|txt|xlsx|xlsm|xls|ods)(#.*)?", re.IGNORECASE)
_PART = re.compile(r"(.+\.\w+)#([^/\\]*)")

Contents = Mapping[str, bytes]  # of files, by path


def names_a_table(text: str) -> bool:
    """Whether text, where a formula or a matrix's name could also stand, is the path of a table."""
    return bool(_TABLE.fullmatch(text))


def split_reference(reference: str) -> tuple[str, str | None]:
    """Part "book.xlsx#Survey" into the path and the sheet, layer or band."""
    match = _PART.fullmatch(reference)
    return (match[1], match[2]) if match else (reference, None)


def open_file(reference: str, contents: Contents) -> DataFile:
    """The file that a scenario names, from the contents that were read when it was loaded."""
    path, part = split_reference(reference)
    companions = (DataFile(name, contents[name]) for name in companion_names(path).values() if name in contents)
    return DataFile(path, contents[path], part, tuple(companions))
