"""Numbers as people write them, for the terminal, figures, the report and the app alike."""

import math
from collections.abc import Callable, Iterable

_RAISED = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
_PLAIN_POWERS = range(-5, 12)


def number(value: float, digits: int = 3, sign: str = "") -> str:
    """So many significant digits and no trailing zeros, but every whole digit: 16,850, 0.25 or 1.2 × 10⁻⁹."""
    if value == 0 or not math.isfinite(value):
        return "n/a" if math.isnan(value) else f"{value + 0.0:g}"
    whole, times, power = _written(value, _power(value, digits), digits, sign).partition(" × ")
    return (whole.rstrip("0").rstrip(".") if "." in whole else whole) + times + power


def formatter(size: float, width: float, sign: str = "") -> Callable[[float], str]:
    """Print numbers near `size` with three to six digits: enough to tell apart two that are `width` apart.

    `sign` is "+" to sign positive numbers too.
    """
    scale = max(abs(size), width if width > 0 else 0)
    if not scale > 0 or math.isinf(scale):
        return number
    power = math.floor(math.log10(scale))
    digits = min(max(3, power - math.floor(math.log10(width)) + 1), 6) if width > 0 else 4
    return lambda value: _written(value, power, digits, sign) if math.isfinite(value) else number(value)


def _power(value: float, digits: int) -> int:
    """The power of ten of the first digit, after rounding."""
    return int(f"{value:.{digits - 1}e}".partition("e")[2])


def _written(value: float, power: int, digits: int, sign: str) -> str:
    if power in _PLAIN_POWERS:
        return f"{value:{sign},.{max(0, digits - 1 - power)}f}"
    mantissa, _, exponent = f"{value:{sign}.{digits - 1}e}".partition("e")
    return f"{mantissa} × 10{str(int(exponent)).translate(_RAISED)}" if value else "0"


def tick_labels(values: Iterable[float]) -> list[str]:
    """The numbers along an axis. If any would be long, all are written with powers of ten."""
    ticks = [float(value) for value in values]
    if any(tick < 0 for tick in ticks):  # even steps from below 0 can miss it by round-off
        ticks = [tick if abs(tick) > 1e-12 * -min(ticks) or tick in (min(ticks), max(ticks)) else 0 for tick in ticks]
    long = any(tick and not -4 <= _power(tick, 10) < 9 for tick in ticks if math.isfinite(tick))

    def label(tick: float) -> str:
        power = _power(tick, 10) if long and tick and math.isfinite(tick) else 0
        if not power:
            return number(tick, 10)
        return f"{number(tick / 10.0**power, 10)} × 10{str(power).translate(_RAISED)}".removeprefix("1 × ")

    return [label(tick).replace("-", "−") for tick in ticks]


def percent(share: float, decimals: int = 0) -> str:
    """Only all is 100%, and only none is 0%."""
    if math.isnan(share):
        return "n/a"
    least = 0.01 / 10**decimals
    if 0 < share < least or 1 - least < share < 1:
        return f"<{least:.{decimals}%}" if share < least else f">{1 - least:.{decimals}%}"
    return f"{share:,.{decimals if 0 < share < 1 else 0}%}"


def plural(noun: str, count: int) -> str:
    """The noun alone, with an s unless there is one."""
    return noun if count == 1 else f"{noun}s"


def counted(count: int, singular: str, plural: str | None = None) -> str:
    return f"{count:,} {singular if count == 1 else plural or singular + 's'}"


def listed(names: Iterable[object]) -> str:
    """As in "seeds, rosettes and plants"."""
    *others, last = map(str, names)
    return f"{', '.join(others)} and {last}" if others else last
