"""Finding a sheet's years and values, whether it has a column of years or a column for each year."""

import re
from collections import Counter
from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from patchsim.errors import ScenarioError
from patchsim.files.datafile import DataFile
from patchsim.files.names import find, normalise, some
from patchsim.files.notation import is_number
from patchsim.files.table import Table, read_table
from patchsim.files.units import words_of
from patchsim.files.years import CALENDAR_YEARS, as_written_date, read_years, ways_to_read
from patchsim.landscape.points import titles_in
from patchsim.remarks import warn
from patchsim.surveys.keys import SheetKeys

_YEAR_HEADERS = ("year", "yr", "years", "calendar_year")
_OF_THE_SURVEY = "survey|sampling|sample|count|visit|observation|event|harvest|crop|cropping"
_OTHER_YEAR_HEADERS = re.compile(f"(?:(?:{_OF_THE_SURVEY})_)?(?:year|season|date)")
_YEAR_IN_TITLE = re.compile(r"(?<!\d)(\d{4})(?:\.0|[/_.\u2013-](\d\d|\d{4}))?(?!\d)")
_NO_NAME = ("", "x", "y", "yr", "year")  # as in X2019, which R writes


@dataclass(frozen=True)
class Arranged:
    """A table with a row for each observation, and the headers of its value and year.

    `year_titles` are the columns that were turned into rows, if the sheet has one for each year.
    """

    table: Table
    value: str
    year: str
    year_titles: tuple[str, ...] = ()


def arrange(file: DataFile, keys: SheetKeys, column: str, further: Collection[str]) -> Arranged:
    """`column` names the observations, and `further` any other columns that may be wanted for each year."""

    def may_be_header(row: list[str]) -> bool:
        is_dated = any(normalise(cell) == "time" or _may_name_years(cell) for cell in row)
        return sum(_year_in(cell) is not None for cell in row) > 1 or bool(is_dated and find(column, row))

    table = read_table(file, ["year", column, *titles_in(keys.columns)], may_be_header)
    year = table.require(keys.columns["year"]) if "year" in keys.columns else _year_column(table, column)
    if year:
        return Arranged(table, table.require(column), year)
    by_year = _by_year(table)
    if not by_year:
        table.require(column)
        raise ScenarioError(
            f"{table.name} has no column 'year', and no years among its headers, which are {some(table.written, 30)}. "
            'Name the column of years or dates, as in columns = { year = "Harvest" }.'
        )
    return _stacked(table, by_year, keys, column, further)


def _may_name_years(title: str) -> bool:
    without_remark = re.sub(r"[(\[].*", "", title)
    return bool(_OTHER_YEAR_HEADERS.fullmatch(words_of(without_remark)))


def _year_column(table: Table, column: str) -> str | None:
    """The header of the years, if the scenario does not name it. None if they are to be sought among the headers."""
    for header in _YEAR_HEADERS:
        if table.find(header):
            return header
    if not find(column, table.written):
        return None
    others = [header for header in table.headers if _may_name_years(table.titles[header])]
    others.sort(key=lambda header: ("year" not in header, "season" not in header))
    rival = table.find_like("year") or next((header for header in others if _holds_years(table, header)), None)
    if table.find("time") and (rival is None or _time_counts_years(table, rival)):
        return "time"
    return rival


def _holds_years(table: Table, header: str) -> bool:
    """Whether its first value is a calendar year, a date or a season. A column `season` may instead say "spring"."""
    first = next((text for text in table.cells(header) if text), "")
    return bool(ways_to_read(as_written_date(first))) or (is_number(first) and _year_in(first) is not None)


def _time_counts_years(table: Table, rival: str) -> bool:
    """Whether `time` numbers the steps of the run, and is not the minutes spent. It then rises with the `rival`."""
    rows = table.only(table.given("time"))
    try:
        pairs = np.unique([rows.numbers("time"), read_years(rows, rival).year], axis=1)
    except ScenarioError:
        return all(map(is_number, rows.cells("time"))) and not _holds_years(table, rival)
    time_steps, year_steps = np.diff(pairs)
    if not time_steps.size or (time_steps == 0).any() or (year_steps < 0).any() or not year_steps.any():
        return False
    if (time_steps != year_steps).any():
        warn(
            f"{table.name}: the column '{table.titles['time']}' is taken for the year, and '{table.titles[rival]}' is "
            f'not. Say which you mean, as in columns = {{ year = "{table.titles[rival]}" }}.'
        )
    return True


def _year_in(title: str) -> tuple[str, str] | None:
    """A header's year, date or season, and the rest of it, as "Dock 2019" has "2019" and "dock"."""
    if any(when.month or when.is_season for when in ways_to_read(title).values()):
        return title, ""
    match = _YEAR_IN_TITLE.search(title)
    if not match or int(match[1]) not in CALENDAR_YEARS:
        return None
    label = f"{match[1]}/{match[2]}" if match[2] else match[1]
    rest = normalise(f"{title[: match.start()]} {title[match.end() :]}")
    if (match[2] and not ways_to_read(label)) or rest.isdigit():
        return None
    return label, "" if rest in _NO_NAME else rest


def _by_year(table: Table) -> dict[str, dict[tuple[str, int], int]]:
    """The index of each column that is headed by a year: by the rest of its header, then by its year and repeat."""
    found: dict[str, dict[tuple[str, int], int]] = {}
    seen: Counter[tuple[str, str]] = Counter()
    for index, title in enumerate(table.written):
        parts = _year_in(title)
        if parts:
            label, name = parts
            found.setdefault(name, {})[label, seen[parts]] = index
            seen[parts] += 1
    return found


def _stacked(
    table: Table, by_year: dict[str, dict[tuple[str, int], int]], keys: SheetKeys, column: str, further: Collection[str]
) -> Arranged:
    """The table with a row for each cell of the observed columns."""
    names = list(by_year)
    observed = find(column, names)
    if observed is None and "" in names:
        observed = ""
    elif observed is None and len(names) == 1 and not keys.column and not find(column, table.written):
        observed = names[0]
    if observed is None:
        raise ScenarioError(
            f"{table.name} has no column 'year', and none of its columns by year is for '{column}'. They are for "
            f'{some(names)}. Name one, as in column = "{names[0]}", or name the column of years, as in '
            'columns = { year = "Harvest" }.'
        )
    wanted = {column: observed}
    for name in further:
        own = find(name, names)
        if own and own != observed and normalise(name) != normalise(column):
            wanted[name] = own
    layers = [
        (layer[0], {name: by_year[own][layer] for name, own in wanted.items() if layer in by_year[own]})
        for layer in by_year[observed]
    ]
    indices = list(by_year[observed].values())
    _check_neighbours(table, indices)
    stacked = table.stacked("year", layers)
    return Arranged(stacked, stacked.require(column), "year", tuple(table.written[index] for index in indices))


def _check_neighbours(table: Table, indices: list[int]) -> None:
    """Warn of numbers among the years' columns whose own header is no year, as under a misspelt or merged one."""
    for index in range(indices[0], min(indices[-1] + 2, len(table.headers))):
        title = table.written[index]
        is_in_doubt = not _year_in(title) and (not title or title[0].isdigit())
        if is_in_doubt and any(map(is_number, table.cells(table.headers[index]))):
            warn(
                f"{table.name}: column {index + 1}, after '{table.written[index - 1]}', holds numbers, but its header "
                f"is {f'{title!r}' if title else 'empty'}, so it is not used. If they are observations, head it with "
                "their year."
            )
