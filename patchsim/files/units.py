"""Units that people write in headers, as in "Area (ha)", "Patch area [m²]" or "x_km"."""

import re
from collections.abc import Collection, Mapping

from patchsim.files.names import normalise

# Each table maps a pattern for a unit to its size: in metres, square metres and degrees.
LENGTH: Mapping[str, float] = {
    "m|metres?|meters?": 1.0,
    "km|kilometres?|kilometers?": 1000.0,
    "cm|centimetres?|centimeters?": 0.01,
    "mm": 0.001,
    "ft|feet|foot": 0.3048,
    "us_?ft|ft_?us": 1200 / 3937,
    "yd|yards?": 0.9144,
    "mi|miles?": 1609.344,
}
AREA: Mapping[str, float] = {
    "ha|hectares?": 1e4,
    "ac|acres?|acreage": 4046.8564224,
    "qm": 1.0,
    **{f"(?:{unit})_?2|(?:sq|square)_?(?:{unit})": size**2 for unit, size in LENGTH.items()},
}
ANGLE: Mapping[str, float] = {"dd|deg|degrees?|decimal_degrees|wgs_?84|[nesw]|north|east|south|west": 1.0}


def words_of(header: str) -> str:
    """The normalised header, with an underscore also between the words of "PatchArea"."""
    return normalise(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", header))


def unit_of(header: str, stems: Collection[str], units: Mapping[str, float]) -> float | None:
    """The size of the unit, if the header is one of the `stems` (patterns) alone or followed by a known unit."""
    words, stem = words_of(header), "|".join(stems)
    if re.fullmatch(stem, words):
        return 1.0
    return next((size for unit, size in units.items() if re.fullmatch(f"(?:{stem})_?(?:in_)?(?:{unit})", words)), None)


def stated_unit(header: str, units: Mapping[str, float]) -> float | None:
    """The size of the unit anywhere in a header or a title, as in "AREASQKM", "Area (ha) 2020" or "n per 0.25 m2"."""
    words = words_of(header)
    found = []
    for unit, size in units.items():
        match = re.search(f"(?:^|_|area|^[xy]|easting|northing)({unit})(?:_|$)", words)
        if match:
            found.append((len(match[1]), size))
    times = re.search(r"(?:[(\[/]|per) *(\d*\.?\d+) *[^\W\d]", header)
    return max(found)[1] * (float(times[1]) if times else 1) if found else None


def per_area(header: str) -> float | None:
    """The square metres in the area of a density's header, such as "plants per ha", "n/100 m2" or "seeds ha-1"."""
    return stated_unit(re.sub("[-\u207b\u2212](?=[2\u00b2])", "", header), AREA)
