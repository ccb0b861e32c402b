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
from patchsim.remarks import unremarked, warn
from patchsim.surveys.keys import SheetKeys

_YEAR_HEADERS = ("year", "yr", "years", "calendar_year")
_OF_THE_SURVEY = "survey|sampling|sample|count|visit|observation|event|harvest|crop|cropping"
_OTHER_YEAR_HEADERS = re.compile(f"(?:(?:{_OF_THE_SURVEY})_)?(?:year|season|date)")
_YEAR_IN_TITLE = re.compile(r"(?<!\d)(\d{4})(?:\.0|[/_.\u2013-](\d\d|\d{4}))?(?!\d)")
_WIDEST_GAP = 15  # years between the nearest two headers. Counts near 2,000 seldom lie so close
_NO_NAME = ("", "x", "y", "yr", "year")  # as in X2019, which R writes

ByYear = dict[str, dict[tuple[str, int], int]]


@dataclass(frozen=True)
class Arranged:
    """A table with a row for each observation, and the headers of its value and year.

    `year_titles` are the columns that were turned into rows, if the sheet has one for each year.
    """

    table: Table
    value: str
    year: str
    year_titles: tuple[str, ...] = ()


def arrange(file: DataFile, keys: SheetKeys, column: str, further: Collection[str], has_calendar: bool) -> Arranged:
    """`column` names the observations, and `further` any other columns that may be wanted for each year.

    `has_calendar` tells whether the run can use calendar years.
    """

    def may_be_header(row: list[str]) -> bool:
        years = sorted(int(match[1]) for cell in row if _year_in(cell) for match in _YEAR_IN_TITLE.finditer(cell))
        is_dated = any(normalise(cell) == "time" or may_name_years(cell) for cell in row)
        return bool((np.diff(years) <= _WIDEST_GAP).any() or (is_dated and find(column, row)))

    table = read_table(file, ["year", column, *titles_in(keys.columns)], may_be_header)
    year = table.require(keys.columns["year"]) if "year" in keys.columns else _year_column(table, column, has_calendar)
    if year:
        return Arranged(table, table.require(column), year)
    by_year = _by_year(table)
    if not by_year:
        raise ScenarioError(
            f"{table.name} has no column 'year', and no years among its headers, which are {some(table.written, 30)}. "
            'Name the column of years or dates, as in columns = { year = "Harvest" }, or head columns with whole years.'
        )
    return _stacked(table, by_year, keys, column, further)


def may_name_years(title: str) -> bool:
    without_remark = re.sub(r"[(\[].*", "", title)
    return bool(_OTHER_YEAR_HEADERS.fullmatch(words_of(without_remark)))


def _year_column(table: Table, column: str, has_calendar: bool) -> str | None:
    """The header of the years, if the scenario does not name it. None if they are to be sought among the headers."""
    usual = [header for header in _YEAR_HEADERS if table.find(header)]
    if usual[:1] == ["year"] or not find(column, table.written):
        return next(iter(usual), None)
    others = [header for header in table.titles if may_name_years(table.titles[header]) and header not in usual]
    others.sort(key=lambda header: ("year" not in header, "season" not in header, header.startswith("harvest")))
    dated = [header for header in others if _holds_years(table, header)]
    like_year = [header for header in [table.find_like("year")] if header]
    candidates = list(dict.fromkeys([*usual, *like_year, *dated]))
    if table.find("time") and not usual and (not candidates or _time_counts_years(table, candidates[0], has_calendar)):
        candidates.insert(0, "time")
    rivals = [header for header in candidates[1:] if not _in_step(table, candidates[0], header)]
    if rivals:
        chosen, rival = table.titles[candidates[0]], table.titles[rivals[0]]
        warn(
            f"{table.name}: the column '{chosen}' is taken for the year, and '{rival}' says otherwise. Say which you "
            f'mean, as in columns = {{ year = "{rival}" }}.'
        )
    return next(iter(candidates), None)


def _holds_years(table: Table, header: str) -> bool:
    """Whether its first value is a calendar year, a date or a season. A column `season` may instead say "spring"."""
    first = next((text for text in table.cells(header) if text), "")
    return bool(ways_to_read(as_written_date(first))) or (is_number(first) and _year_in(first) is not None)


def _pairs_of_years(table: Table, first: str, second: str) -> np.ndarray:
    """The distinct pairs of years in two columns, by (column, pair) in rising order. Other text gives none."""
    rows = table.only(sorted({*table.given(first)} & {*table.given(second)}))
    try:
        with unremarked():
            return np.unique([read_years(rows, header).year for header in (first, second)], axis=1)
    except ScenarioError:
        return np.empty((2, 0))


def _in_step(table: Table, first: str, second: str) -> bool:
    """Whether two columns give the same years, but for a harvest's being the next, or one's counting from 1."""
    own, other = _pairs_of_years(table, first, second)
    both_by_calendar = (np.minimum(own, other) >= CALENDAR_YEARS.start).all()
    return bool((np.abs(own - other) <= 1).all() if both_by_calendar else np.ptp(own - other) == 0)


def _time_counts_years(table: Table, rival: str, has_calendar: bool) -> bool:
    """Whether `time` numbers the steps of the run, and is not the minutes spent. It then rises with the `rival`."""
    times, years = _pairs_of_years(table, "time", rival)
    if not times.size:
        return all(is_number(text) for text in table.cells("time") if text) and not _holds_years(table, rival)
    if not has_calendar and years.min() in CALENDAR_YEARS:  # so the rival cannot be used
        return True
    return bool((np.diff(times) > 0).all() and (np.diff(years) >= 0).all() and np.ptp(years) > 0)


def _year_in(title: str) -> tuple[str, str] | None:
    """A header's year, date or season, and the rest of it, as "Dock 2019" has "2019" and "dock"."""
    if any(when.month or when.is_season for when in ways_to_read(title).values()):
        return title, ""
    match = _YEAR_IN_TITLE.search(title)
    if not match or int(match[1]) not in CALENDAR_YEARS:
        return None
    label = f"{match[1]}/{match[2]}" if match[2] else match[1]
    rest = normalise(re.sub(r"[(\[].*[)\]]", "", f"{title[: match.start()]} {title[match.end() :]}"))
    if (match[2] and not ways_to_read(label)) or rest.isdigit():
        return None
    return label, "" if rest in _NO_NAME else rest


def _by_year(table: Table) -> ByYear:
    """The index of each column that is headed by a year: by the rest of its header, then by its year and repeat."""
    headed = {index: parts for index, title in enumerate(table.written) if (parts := _year_in(title))}
    if len(set(headed.values())) < len(headed):  # so the row above may group them, as by species
        groups = [*table.above, *[""] * len(table.written)]
        for index in range(1, len(groups)):  # a group's name stands only over its first column
            groups[index] = groups[index] or groups[index - 1]
        grouped = {index: (label, name or normalise(groups[index])) for index, (label, name) in headed.items()}
        headed = grouped if len(set(grouped.values())) > len(set(headed.values())) else headed
    found: ByYear = {}
    seen: Counter[tuple[str, str]] = Counter()
    for index, (label, name) in headed.items():
        found.setdefault(name, {})[label, seen[label, name]] = index
        seen[label, name] += 1
    return found


def _stacked(table: Table, by_year: ByYear, keys: SheetKeys, column: str, further: Collection[str]) -> Arranged:
    """The table with a row for each cell of the observed columns."""
    names = list(by_year)
    observed = find(column, names)
    is_another_named = keys.column and any(set(name.split("_")) & set(normalise(column).split("_")) for name in names)
    if observed is None and "" in names and not is_another_named:
        observed = ""
    elif observed is None and len(names) == 1 and not keys.column and not find(column, table.written):
        observed = names[0]
    if observed is None:
        raise ScenarioError(
            f"{table.name} has no column 'year', and none of its columns by year is for '{column}'. They are for "
            f'{some(names)}. Name one, as in column = "{max(names, key=bool)}", or name the column of years, as in '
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
    _warn_of_odd_years(table, by_year, set(wanted.values()), observed)
    _check_neighbours(table, indices)
    stacked = table.stacked("year", layers)
    return Arranged(stacked, stacked.require(column), "year", tuple(table.written[index] for index in indices))


def _warn_of_odd_years(table: Table, by_year: ByYear, used: Collection[str], observed: str) -> None:
    """Warn of a year that seems to be left out for its header's sake, and of one that has several columns."""
    labels = [label for label, _ in by_year[observed]]
    for name, columns in by_year.items():
        is_own_series = len(columns) > 1 or any(label in labels for label, _ in columns)
        if name not in used and not is_own_series:
            title = table.written[next(iter(columns.values()))]
            warn(
                f"{table.name}: the column '{title}' is not used, as its header says more than those of the other "
                "years. If it holds the same observations, head it as they are.",
                f"years of {table.name}",
            )
    are_seasons = {"season" in ways_to_read(label) for label in labels}
    if len(set(labels)) < len(labels) or len(are_seasons) > 1:
        titles = [table.written[index] for index in by_year[observed].values()]
        warn(
            f"{table.name}: all of the columns {some(titles, 12)} are fitted as observations of one thing, though some "
            "are of the same year, or of a span of years. If they differ, say how in their headers, as in 'dock 2019', "
            "and set the survey's `column`."
        )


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
