"""A data file that a scenario names. It is read once and kept as bytes, so results and workers need no path."""

import os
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
    name: str  # as messages call it; its suffix tells the format
    content: bytes = field(repr=False)
    part: str | None = None  # a sheet or layer, written after "#" in the scenario
    companions: tuple["DataFile", ...] = ()  # its side files, named as by `companion_names`

    def companion(self, *kinds: str) -> "DataFile | None":
        """The side file of the first of these kinds that it has."""
        return next((each for kind in kinds for each in self.companions if each.name.endswith(kind)), None)
