"""Numbers that instruments, databases and GIS programs write where they have no value."""

import numpy as np

from patchsim.remarks import warn

# No measurement is this large. The usual markers are the largest 32-bit number (3.4e38) and NetCDF's 9.97e36.
HUGE = 1e30
_CODES = (-999, -999.9, -999.99, -9999, -9999.9, -9999.99, -99999, -999999, -32767, -32768, -(2**31) + 1, -(2**31))
# These are also ordinary numbers, so they count only when they dwarf all the others.
_DOUBTFUL_CODES = (
    -99, -99.9, -99.99, 999, 999.9, 9999, 9999.9, 99999, 999999, 32767, 65535, 2**31 - 1, 2**32 - 1, 1e20,
)  # fmt: skip


def missing_codes(values: np.ndarray) -> np.ndarray:
    """Mark the values that look like a code for "no value". A code among close neighbours, as in positions, is data."""
    marked = np.abs(values) >= HUGE
    with np.errstate(over="ignore"):
        narrow = values.astype(np.float32)  # a code may have been rounded to 32 bits on its way
    large = narrow[np.abs(narrow) >= 99]
    certain, doubtful = np.array(_CODES, np.float32), np.array(_DOUBTFUL_CODES, np.float32)
    codes = np.unique(large[np.isin(large, [*certain, *doubtful])])
    if codes.size:
        ordinary = ~marked & ~np.isnan(values) & ~np.isin(narrow, np.intersect1d(codes, certain))
    for code in codes:
        others = narrow[ordinary & (narrow != code)]
        if code in certain:
            is_code = not (np.abs(others - code) < 0.1 * abs(code)).any()
        else:
            is_code = bool(others.size > 0 and abs(code) > 10 * np.abs(others).max())
        marked |= (narrow == code) & is_code
    return marked


def warn_of_missing_code(place: str, value: float, count: int, remedy: str, cause: str | None = None) -> None:
    """`place` names the first of `count` cells that `missing_codes` marked."""
    more = f" (as do {count - 1:,} more)" if count > 1 else ""
    warn(f"{place}: {value:.8g} looks like a code for a missing value{more}, but is read as a number. {remedy}", cause)
