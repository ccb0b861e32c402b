"""Years as people write them: numbers, dates and cropping seasons."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date, timedelta

import numpy as np

from patchsim.errors import ScenarioError
from patchsim.files.notation import MISSING, is_number
from patchsim.files.table import Table

CALENDAR_YEARS = range(1800, 2201)  # those that a header or a date can be taken for
SPREADSHEET_DAYS = range(25_000, 75_000)  # a date that has lost its format, from 1968 to 2105
_DAY_ZERO = date(1899, 12, 30)

_MONTH_NAMES = "january february march april may june july august september october november december"
# Each by its name and by every abbreviation of three letters or more.
_MONTHS = {name[:end]: number for number, name in enumerate(_MONTH_NAMES.split(), 1) for end in range(3, 10)}
_TIMES_OF_YEAR = ("spring", "summer", "autumn", "fall", "winter", "harvest")
_CLOCK = re.compile(r"[ t,]+\d{1,2}:\d\d(:\d\d([.,]\d+)?)? ?([ap]\.?m\.?)? ?(z|utc|gmt)?([-+]\d\d:?(\d\d)?)?$")
_WEEKDAY = re.compile(r"^(mon|tues?|wed(nes)?|thu(rs?)?|fri|sat(ur)?|sun)(day)?\b")
_ORDINAL = re.compile(r"(?<=\d)(st|nd|rd|th)\b( of\b)?")
_PARTS = re.compile(r"\d+|[^\W\d_]+")


@dataclass(frozen=True)
class When:
    """One way to read a cell. `month` is None if it is not known, or if the cell names a whole season."""

    year: int
    month: int | None = None
    is_season: bool = False


@dataclass(frozen=True)
class Years:
    """Each row's `year`, and its `month` or else NaN. `kinds` are those of "dates" and "seasons" that it holds."""

    year: np.ndarray
    month: np.ndarray
    kinds: tuple[str, ...] = ()


def read_years(table: Table, header: str, year_starts: int | None = None, rest: Sequence[str] = ()) -> Years:
    """Read a column of years. A date in or after the month `year_starts` counts towards the next year.

    A season such as 2019/20 has the year in which it ends. Where a date can be read in several ways, those that suit
    the whole column are kept, and it is refused only if they still give different years. If the table has only some
    of the column's rows, the `rest` of its cells help to settle that.
    """
    written = table.cells(header)
    dates = {text: _without_time(as_written_date(text) if "date" in header else text) for text in {*written, *rest}}
    cells = [dates[text] for text in written]
    readings = {text: ways_to_read(text) for text in set(dates.values()) if not _is_plain(text)}
    plain = [row for row, text in enumerate(cells) if text not in readings]
    year, month = np.empty(len(cells)), np.full(len(cells), np.nan)
    year[plain] = table.numbers(header, plain)
    settled = _settle(readings)
    for row, text in enumerate(cells):
        if text not in readings:
            continue
        try:
            year[row] = _year_of(settled[text], year_starts)
        except ScenarioError as error:
            raise ScenarioError(f"{table.place(row, header)}: '{written[row][:60]}' {error}") from None
        months = {each.month for each in settled[text]}
        month[row] = (months.pop() or np.nan) if len(months) == 1 else np.nan
    kinds = {"seasons" if each.is_season else "dates" for text in settled.keys() & cells for each in settled[text]}
    return Years(year, month, tuple(sorted(kinds)))


def as_written_date(text: str) -> str:
    """A spreadsheet's count of days as the date that it stands for. Other text stays as it is."""
    days = re.fullmatch(r"(\d{5})([.,]\d+)?", text)
    return str(_DAY_ZERO + timedelta(int(days[1]))) if days and int(days[1]) in SPREADSHEET_DAYS else text


def _without_time(text: str) -> str:
    return _CLOCK.sub("", text.lower())


def _is_plain(text: str) -> bool:
    """Whether it is a number or a gap, and not a date such as 20190614."""
    return text.lower() in MISSING or (is_number(text) and not re.fullmatch(r"\d{8}", text))


def _settle(readings: dict[str, dict[str, When]]) -> dict[str, list[When]]:
    """Drop each way of reading that some cell rules out in favour of another, unless that leaves a cell with none."""
    kinds = {frozenset(ways) for ways in readings.values()}
    settled = {}
    for text, ways in readings.items():
        rivals = [kind for kind in kinds if kind & ways.keys()]
        agreed = [when for way, when in ways.items() if all(way in kind for kind in rivals)]
        settled[text] = agreed or list(ways.values())
    return settled


def _year_of(ways: Sequence[When], year_starts: int | None) -> int:
    """The one year that all the ways give. An error's message continues a sentence about the cell."""
    if not ways:
        raise ScenarioError("is not a year, a date or a season. Write it as 2020, 2020-06-14 or 2019/20.")
    if year_starts and any(each.month is None and not each.is_season for each in ways):
        raise ScenarioError("has no month that patchsim knows, which year_starts needs. Write it as in 2020-06-14.")
    years = {each.year + bool(year_starts and each.month and each.month >= year_starts) for each in ways}
    if len(years) > 1:
        raise ScenarioError(
            f"can be read in more than one way, so its year may be {min(years)} or {max(years)}, and no other row "
            "settles that. Write dates as in 2020-06-14, and seasons as in 2019/2020."
        )
    return years.pop()


def ways_to_read(text: str) -> dict[str, When]:
    """What a date or a season may mean, by the name of each way to read it. It is empty for other text."""
    text = _ORDINAL.sub("", _WEEKDAY.sub("", _without_time(text))).strip()
    parts = [text[:4], text[4:6], text[6:]] if re.fullmatch(r"\d{8}", text) else _PARTS.findall(text)
    ways = {order: _as_date(parts, order) for order in _orders(parts, text)}
    ways["season"] = _as_season(parts)
    if ways["season"] and "/" in text:  # so 2011/12 is no December
        return {"season": ways["season"]}
    return {way: when for way, when in ways.items() if when}


def _orders(parts: list[str], text: str) -> tuple[str, ...]:
    """The orders in which these parts may be the day, the month and the year."""
    if len(parts) == 2:
        return ("ym", "my") if any(len(part) == 4 and part.isdigit() for part in parts) else ()
    if len(parts) != 3:
        return ()
    may_lead_with_year = len(parts[0]) == 4 or re.fullmatch(r"\d\d-\d\d-\d\d", text)
    return ("dmy", "mdy", "ymd") if may_lead_with_year else ("dmy", "mdy")


def _as_date(parts: list[str], order: str) -> When | None:
    named = dict(zip(order, parts, strict=True))
    year, month, day = _full_year(named["y"]), named["m"], named.get("d", "1")
    if year is None or not day.isdecimal() or len(day) > 2:
        return None
    if not month.isdecimal() and month not in _MONTHS:
        is_another_language = "d" in named and len(month) > 2
        return When(year) if len(named["y"]) == 4 and (is_another_language or month in _TIMES_OF_YEAR) else None
    try:
        return When(year, date(year, _MONTHS.get(month) or int(month), int(day)).month)
    except (ValueError, OverflowError):
        return None


def _as_season(parts: list[str]) -> When | None:
    """Two years in a row, as in 2019/20, 2019-2020 or 19/20."""
    first = _full_year(parts[0]) if len(parts) == 2 else None
    if first is None or parts[1] not in (str(first + 1), str(first + 1)[2:]):
        return None
    return When(first + 1, is_season=True)


def _full_year(text: str) -> int | None:
    """Two digits stand for 1969 to 2068, as in POSIX."""
    if not text.isdecimal() or len(text) not in (2, 4):
        return None
    year = int(text) if len(text) == 4 else 1969 + (int(text) - 69) % 100
    return year if year in CALENDAR_YEARS else None
