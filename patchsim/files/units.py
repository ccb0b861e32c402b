"""Units that people write in headers, as in "Area (ha)", "Patch area [m²]" or "x_km"."""

import re
from collections.abc import Collection, Mapping

from patchsim.files.names import normalise

_LENGTHS = {
    "m|metres?|meters?": 1.0,
    "km|kilometres?|kilometers?": 1000.0,
    "cm|centimetres?|centimeters?": 0.01,
    "mm": 0.001,
    "ft|feet|foot": 0.3048,
    "us_?ft|ft_?us": 1200 / 3937,
    "yd|yards?": 0.9144,
    "mi|miles?": 1609.344,
}
# Each maps a pattern for a unit to its size: in metres, square metres and degrees.
LENGTH: Mapping[str, float] = _LENGTHS
AREA: Mapping[str, float] = {
    "ha|hectares?": 1e4,
    "ac|acres?": 4046.8564224,
    "qm": 1.0,
    **{f"(?:{unit})_?2|(?:sq|square)_?(?:{unit})": size**2 for unit, size in _LENGTHS.items()},
}
ANGLE: Mapping[str, float] = {"dd|deg|degrees?|decimal_degrees|wgs_?84|n|e": 1.0}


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
    """The size of the unit that ends a header or a title, whatever comes before it."""
    words = words_of(header)
    return next((size for unit, size in units.items() if re.search(f"(?:^|_)(?:{unit})$", words)), None)


def per_area(header: str) -> float | None:
    """The square metres in the area of a header such as "plants per ha", "n/ha" or "seeds ha-1"."""
    found = re.search(
        r"(?:/|[\W_]per[\W_])(.+)|([a-z]+)\W*[-\u207b\u2212]([12\u00b9\u00b2])\W*$", header, re.IGNORECASE
    )
    return found and (stated_unit(found[1] or found[2], AREA) or stated_unit(f"{found[2]}{found[3]}", AREA))
