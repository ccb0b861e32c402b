"""Yearly series from tables, and the calendar that they share."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from patchsim.caching import remembered
from patchsim.errors import ScenarioError, at
from patchsim.files.datafile import Contents, DataFile, open_file
from patchsim.files.names import essence, match, some
from patchsim.files.table import Table, read_table
from patchsim.files.years import read_years
from patchsim.landscape.landscape import Landscape
from patchsim.remarks import note, unremarked, warn
from patchsim.scenario import schema

_YEAR_HEADERS = ("year", "yr", "years", "calendar_year", "harvest_year")


@dataclass(frozen=True, eq=False)
class _Yearly:
    """A table with a row for each year. `rows` gives the index of each."""

    table: Table
    year_header: str
    rows: Mapping[int, int]

    @property
    def is_dated(self) -> bool:
        """Whether its years are those of the calendar, and not the run's own 1, 2, 3."""
        return min(self.rows) >= schema.EARLIEST_CALENDAR_YEAR


@remembered(16)
def _open(name: str, series: schema.Series, file: DataFile, landscape: Landscape) -> _Yearly:
    """Find the header and the years of a series' table. Its values are read later, for the years that are used."""
    names = next(iter(landscape.namings.values()), list("12345"))[:5]
    table = read_table(file, ("year", *(names if series.by_patch else [series.column or name])))
    header = next(filter(None, map(table.find, _YEAR_HEADERS)), None) or table.require("year")
    rows: dict[int, int] = {}
    for row, year in enumerate(read_years(table, header).year.tolist()):
        if year != int(year) or year in rows:
            raise ScenarioError(f"{table.place(row, header)}: years must be whole numbers, each listed once.")
        rows[int(year)] = row
    return _Yearly(table, header, rows)


def settle_calendar(documents: list[schema.Document], files: Contents, landscape: Landscape) -> int | None:
    """The calendar year of year 1: `run.first_year`, or else the first that all dated series have.

    It is None if there is no such series, or if they share too few years. Each then starts at its own first.
    """
    run = documents[0].run
    if run.first_year is not None:
        return run.first_year
    free: dict[str, _Yearly] = {}
    starts = {}
    for name, series in (item for document in documents for item in document.series.items()):
        with at(f"series.{name}"):
            yearly = _open(name, series, open_file(series.file, files), landscape)
        if yearly.is_dated:
            starts[yearly.table.name] = series.first_year or min(yearly.rows)
            free |= {} if series.first_year else {yearly.table.name: yearly}
    if not free:
        return None
    first = max(min(yearly.rows) for yearly in free.values())
    shared = all(year in yearly.rows for yearly in free.values() for year in range(first, first + run.years))
    if len(set(starts.values())) > 1:
        listed = ", ".join(f"{file} in {year}" for file, year in starts.items())
        taken = f"Those without a first_year start in {first}" if shared else "Each is used from its own start"
        warn(
            f"The series start in different years ({listed}). {taken}. Set run.first_year to the calendar year of "
            "year 1, or give each series its own first_year."
        )
    return first if shared else None


@remembered(16)
def read_series(
    name: str, series: schema.Series, file: DataFile, years: int, calendar: int | None, landscape: Landscape
) -> np.ndarray:
    """Values by year from 0, and by patch if asked. The initial state takes year 1's value unless year 0 has a row."""
    if series.by_patch and series.column:
        raise ScenarioError("a series by patch takes no `column`: each patch has its own.")
    yearly = _open(name, series, file, landscape)
    table, rows = yearly.table, yearly.rows
    headers = _patch_columns(yearly, landscape) if series.by_patch else [table.require(series.column or name)]
    first = series.first_year
    if first is None:
        first = (calendar or min(rows)) if yearly.is_dated else 1
    if missing := [year for year in range(first, first + years) if year not in rows]:
        listed = ", ".join(map(str, missing[:20])) + (f" and {len(missing) - 20} more" if len(missing) > 20 else "")
        raise ScenarioError(
            f"{file.name} has no row for {'years' if len(missing) > 1 else 'year'} {listed}, which a run of "
            f"{years} years from {first} needs. Add them, or change run.years or run.first_year."
        )
    source = "a column for each patch" if series.by_patch else f"the column '{table.titles[headers[0]]}'"
    note(f"{table.name}: the series {name} is {source}, from {first} (year 1) to {first + years - 1}.")
    chosen = [rows[year] for year in range(first, first + years)]
    values = np.column_stack([table.numbers(header, chosen) for header in headers])
    before = np.full(len(headers), np.nan) if first - 1 in rows else values[0]
    with suppress(ScenarioError, KeyError), unremarked() as remarks:  # a gap there matters only if the start reads it
        found = np.array([table.numbers(header, [rows[first - 1]])[0] for header in headers])
        before = before if remarks.warnings else found
    values = np.vstack([before, values])
    values.flags.writeable = False
    return values if series.by_patch else values[:, 0]


def _patch_columns(yearly: _Yearly, landscape: Landscape) -> list[str]:
    """The header of each patch: its name in the landscape's table, or else its number."""
    table = yearly.table
    headers = [header for header in table.headers if header != yearly.year_header]
    titles, numbers = [table.titles[header] for header in headers], [str(n + 1) for n in range(landscape.size)]
    namings = [*landscape.namings.values(), *([] if "name" in landscape.identifiers else [numbers])]
    names, found = min(((names, match(names, titles)) for names in namings), key=lambda each: each[1].count(None))
    if None in found:
        missing = [name for name, index in zip(names, found, strict=True) if index is None]
        raise ScenarioError(
            f"{table.name} has no column of its own for the patch {some(missing)}. Its columns are {some(titles)}. "
            "Head each with a patch's name, or with its number if they have no names."
        )
    if names is numbers and (
        landscape.reordered or sum(essence(title).strip("x ").isdigit() for title in titles) > len(names)
    ):
        warn(
            f"{table.name}: its columns are taken as the patches' numbers, 1 to {len(names):,}. These count only the "
            "habitat, and on a grid run row by row from the south-west, so they may not be the numbers that you mean. "
            "To be sure, give the patches names in the landscape's table, and head the columns with those."
        )
    elif "name" not in landscape.identifiers and names != numbers and sorted(names) == sorted(numbers):
        warn(
            f"{table.name}: its columns are matched to the landscape's own numbering, which is not the order of the "
            'patches in results. If that is right, say so, as in landscape.columns = { name = "id" }.'
        )
    return [headers[index] for index in found if index is not None]
