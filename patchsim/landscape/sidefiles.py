"""What a raster's side files say. They are parsed here, because GDAL would follow the links that they can hold."""

import math
import re
from dataclasses import dataclass, field
from xml.etree import ElementTree

from patchsim.errors import ScenarioError
from patchsim.files.datafile import DataFile
from patchsim.files.text import decode
from patchsim.remarks import warn

# As GDAL orders it: x of the first cell's outer corner, its change by column and by row, and then the same for y.
Geotransform = tuple[float, ...]


@dataclass(frozen=True)
class Band:
    """How to understand a band's numbers. None means that the file does not say."""

    name: str | None = None
    no_data: float | None = None
    scaling: tuple[float, float] | None = None  # scale and offset


@dataclass(frozen=True)
class Auxiliary:
    """The content of an .aux.xml file."""

    name: str = ""
    place: Geotransform | None = None
    crs: str | None = None
    bands: dict[str, Band] = field(default_factory=dict)  # by number, from "1"

    def band(self, index: int) -> Band:
        return self.bands.get(str(index + 1), Band())


def read_auxiliary(raster: DataFile) -> Auxiliary:
    file = raster.companion(".aux.xml")
    if file is None:
        return Auxiliary()
    try:
        # GDAL writes whatever bytes it was given, but all that matters here is plain ASCII.
        is_wide = b"\0" in file.content[:4]
        text = decode(file.content, file.name) if is_wide else file.content.decode("utf-8-sig", "replace")
        root = ElementTree.fromstring(text.strip())
        place = root.findtext("GeoTransform", "").strip()
        bands = {band.get("band", ""): _band(band, file.name) for band in root.findall("PAMRasterBand")}
        geotransform = _six_numbers(place.split(","), file.name) if place else None
    except (ElementTree.ParseError, ScenarioError) as error:
        warn(
            f"{file.name} is damaged ({str(error).split('. ')[0]}), so any no-data value, scale or position in it is "
            f"not used. Export {raster.name} again, or delete this side file."
        )
        return Auxiliary()
    if root.find("GCPList/GCP") is not None or root.find(".//SourceGCPs/*") is not None:
        warn(
            f"{file.name} places {raster.name} by control points, which are not used. Apply them first: in QGIS, "
            "Raster > Projections > Warp."
        )
    crs = root.findtext("SRS") or root.findtext(".//GeodataXform/SpatialReference/WKT", "")  # the second is ArcGIS's
    return Auxiliary(file.name, geotransform, crs.strip() or None, bands)


def _band(element: ElementTree.Element, name: str) -> Band:
    def stated(tag: str) -> float | None:
        text = element.findtext(tag, "").strip()
        return number(text, f"{name}, {tag}") if text else None

    no_data, scale, offset = stated("NoDataValue"), stated("Scale"), stated("Offset")
    scaling = None if scale is None and offset is None else (1.0 if scale is None else scale, offset or 0.0)
    return Band(element.findtext("Description"), no_data, scaling)


def read_world_file(file: DataFile) -> Geotransform:
    words = decode(file.content, file.name).split()[:6]
    x_by_column, y_by_column, x_by_row, y_by_row, x, y = _six_numbers(words, file.name)
    # A world file gives the centre of the first cell.
    x, y = x - (x_by_column + x_by_row) / 2, y - (y_by_column + y_by_row) / 2
    return x, x_by_column, x_by_row, y, y_by_column, y_by_row


def _six_numbers(words: list[str], name: str) -> tuple[float, ...]:
    if len(words) != 6:
        raise ScenarioError(f"{name} has {len(words)} numbers where a raster's position takes 6. Export it again.")
    return tuple(number(word, name) for word in words)


def number(word: str, place: str) -> float:
    """Read a number that may have a decimal comma, as ArcGIS writes in much of Europe."""
    if re.fullmatch(r"[+-]?[1-9]\d{0,2},\d{3}", word):
        raise ScenarioError(f"{place}: the comma in '{word}' may mark decimals or thousands. Use decimal points.")
    try:
        return math.nan if word == "NA" else float(word.replace(",", "."))
    except ValueError:
        raise ScenarioError(f"{place}: '{word[:40]}' is not a number. Write a number or the no-data value.") from None
