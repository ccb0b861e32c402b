"""Recovering the decimals that a raster's maker meant, so that `value >= 0.7` holds where a GIS shows 0.7."""

import numpy as np

_PIECE = 2**15  # values worked on at a time, so that they stay in the processor's cache
_POWERS = np.array([float(10**places) for places in range(23)])  # all that 64 bits hold exactly


def as_decimals(values: np.ndarray) -> np.ndarray:
    """Return a 64-bit copy in which each 32-bit number is the shortest decimal that gives it: 0.7, not 0.699999988.

    Numbers that are already wider change only if every one is such a decimal or was printed from a 32-bit number.
    """
    wide = values.astype(float, order="C")
    if values.dtype.kind != "f":
        return wide
    is_narrow = values.dtype.itemsize <= 4
    # A printed number with 8 digits may well be exact, as are many fractions of a power of two.
    lengths = (8, 7, 6) if is_narrow else (7, 6)
    for start in range(0, wide.size, _PIECE):
        piece = wide.reshape(-1)[start : start + _PIECE]
        fractional = _is_fractional(piece)
        given = piece[fractional]
        narrow, short = given.astype(np.float32), given
        exponent = _exponent(given)
        for digits in lengths:
            rounded = _rounded(given, digits - 1 - exponent)
            short = np.where(rounded.astype(np.float32) == narrow, rounded, short)
        if not is_narrow:
            printed = np.isclose(given, narrow, rtol=5e-9, atol=5e-11)  # to 9 digits or 10 decimals
            if not (printed | (_rounded(given, 6 - exponent) == given)).all():
                return values.astype(float)
            short = np.where(printed, short, given)
        piece[fractional] = short
    return wide


def rescale(values: np.ndarray, scale: float, offset: float) -> np.ndarray:
    """Return `values * scale + offset` without the round-off in its last digits, by which 7 * 0.1 is not 0.7."""
    scale, offset = as_decimals(np.array([scale]))[0], as_decimals(np.array([offset]))[0]
    with np.errstate(over="ignore"):
        result = np.multiply(values, scale, order="C")
    for start in range(0, result.size, _PIECE):
        piece = result.reshape(-1)[start : start + _PIECE]
        size = np.abs(piece) + abs(offset)
        piece += offset
        inexact = _is_fractional(piece)
        piece[inexact] = _rounded(piece[inexact], 13 - _exponent(size[inexact]))
    return result


def _is_fractional(values: np.ndarray) -> np.ndarray:
    return np.floor(values) < values


def _exponent(values: np.ndarray) -> np.ndarray:
    return np.floor(np.log10(np.abs(values))).astype(int)


def _rounded(values: np.ndarray, places: np.ndarray) -> np.ndarray:
    """Each value to its own number of decimal places. One too small for that to be exact is left as it is."""
    power = _POWERS.take(places, mode="clip")
    return np.where(places < _POWERS.size, np.rint(values * power) / power, values)
