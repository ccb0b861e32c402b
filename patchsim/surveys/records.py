"""A survey's observations, read from its sheet with every row and column accounted for."""

from collections.abc import Hashable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import chain

import numpy as np

from patchsim.errors import ScenarioError
from patchsim.files.datafile import DataFile
from patchsim.files.names import some
from patchsim.files.notation import MISSING
from patchsim.files.table import Table
from patchsim.files.years import Years, read_years
from patchsim.landscape.landscape import Landscape
from patchsim.numerals import counted, listed
from patchsim.remarks import warn
from patchsim.surveys import doubts
from patchsim.surveys.choosing import closing_summaries, likeness, rows_with, unrecorded
from patchsim.surveys.keys import SheetKeys
from patchsim.surveys.layout import Arranged, arrange
from patchsim.surveys.places import Placed, place_rows, warn_of_unplaced
from patchsim.surveys.values import read_values, warn_of_dashes, were_surveyed

_FEW = 2  # where counts go this low, some zeros are to be expected


@dataclass(frozen=True, eq=False)
class Records:
    """Arrays have an entry for each observation, and `rows` has the row that each came from."""

    rows: Table
    value_header: str
    year_header: str
    seen: np.ndarray
    stated_bound: np.ndarray  # of a cell such as "<0.5", and otherwise NaN
    is_filled: np.ndarray  # with a 0 that the sheet omits. Its row is another of the same place and year
    year: np.ndarray  # as the sheet counts them
    patch: np.ndarray
    zone: np.ndarray
    columns: Mapping[str, np.ndarray]  # those that formulas use, by their names there
    unused: tuple[str, ...]  # headers
    account: tuple[str, ...]  # sentences that say what became of the rows and columns

    def describe(self, row: int) -> str:
        """Where an observation is in the sheet, and its value."""
        if self.is_filled[row]:
            return (
                f"{self.rows.name}, the 0 that is filled in for the place and year of row {self.rows.row_number(row)}"
            )
        return f"{self.rows.place(row, self.value_header)} ({self.seen[row]:.10g})"


def read_records(
    file: DataFile, keys: SheetKeys, column: str, names: Sequence[str], landscape: Landscape, has_calendar: bool
) -> Records:
    """`column` has the observations. `names` are those in the survey's formulas that can only be other columns."""
    return _Reading(arrange(file, keys, column, [*names, *keys.only], has_calendar), keys, names, landscape).records()


def _is_missing(table: Table, header: str) -> np.ndarray:
    return np.array([text.lower() in MISSING for text in table.cells(header)], bool)


def _summary_rows(arranged: Arranged, meaningful: Sequence[str]) -> np.ndarray:
    """The closing rows of totals or means. In a sheet with a column of years, those have no year."""
    table = arranged.table
    is_summary = closing_summaries(table, arranged.value, [*table.headers[:2], arranged.year], meaningful)
    if arranged.year_titles:
        return is_summary
    return is_summary & np.array([not any(map(str.isdigit, text)) for text in table.cells(arranged.year)], bool)


class _Reading:
    """Reads a sheet step by step. Masks are over all its rows, and the `pool` is those that need a place and a year."""

    def __init__(self, arranged: Arranged, keys: SheetKeys, names: Sequence[str], landscape: Landscape):
        self._arranged, self._keys, self._landscape = arranged, keys, landscape
        meaningful = [*landscape.zones, *chain(*landscape.namings.values(), *keys.only.values())]
        is_summary = _summary_rows(arranged, meaningful)
        self._summaries = len({arranged.table.row_number(row) for row in np.flatnonzero(is_summary).tolist()})
        self._table = table = arranged.table.only(np.flatnonzero(~is_summary).tolist())
        self._filters = {table.require(title): wanted for title, wanted in keys.only.items()}
        self._omitted = table.require(keys.omitted) if keys.omitted else None
        found = {name: table.find_like(name) for name in names}
        self._in_formulas = {name: header for name, header in found.items() if header}
        self._choose_rows()

    def _choose_rows(self) -> None:
        table, value = self._table, self._arranged.value
        self._passes = {header: rows_with(table, header, wanted) for header, wanted in self._filters.items()}
        self._chosen = self._passing_all_but(None)
        if not self._chosen.any():
            raise ScenarioError(f"{table.name}: no row has all the values that `only` asks for together. Ask for less.")
        self._surveyed = self._chosen.copy()
        self._surveyed[self._chosen] = were_surveyed(self._rows(self._chosen), value, self._keys.labels)
        if not self._surveyed.any():
            raise ScenarioError(f"{table.name} has no value in the column '{table.titles[value]}'.")
        self._pool = self._surveyed
        if self._omitted:
            others = self._passing_all_but(self._omitted) & ~_is_missing(table, self._arranged.year)
            # A row that says NA shows no search. One with no value at all may, as the mark of an empty plot.
            is_mark = np.array(table.cells(value)) == "" if not self._arranged.year_titles else False
            self._pool = self._surveyed | (others & (self._chosen | ~_is_missing(table, value) | is_mark))

    def _passing_all_but(self, header: str | None) -> np.ndarray:
        others = [passes for own, passes in self._passes.items() if own != header]
        return np.all([np.ones(len(self._table), bool), *others], axis=0)

    def _rows(self, mask: np.ndarray) -> Table:
        return self._table.only(np.flatnonzero(mask).tolist())

    def records(self) -> Records:
        arranged, keys, pool = self._arranged, self._keys, self._rows(self._pool)
        years = read_years(pool, arranged.year, keys.year_starts, self._table.cells(arranged.year))
        read = arranged.value, arranged.year, *self._in_formulas.values()
        unread = [header for header in pool.titles if header not in read]
        place_columns = {name: title for name, title in keys.columns.items() if name != "year"}
        placed = place_rows(pool, place_columns, self._landscape, unread)
        occasions = self._occasions(pool, years, placed)

        is_observed = self._surveyed[self._pool]
        zeros = unrecorded(occasions, self._chosen[self._pool]) if self._omitted else []
        kept = sorted([*np.flatnonzero(is_observed).tolist(), *zeros])
        rows, is_filled = pool.only(kept), ~is_observed[kept]
        seen, bounds = np.zeros(len(kept)), np.full(len(kept), np.nan)
        seen[~is_filled], bounds[~is_filled] = read_values(self._rows(self._surveyed), arranged.value, keys)
        columns = {name: rows.numbers(header) for name, header in self._in_formulas.items()}

        unused = [header for header in unread if header not in (*placed.headers, *self._filters)]
        unused = [header for header in unused if pool.titles[header] or any(pool.cells(header))]
        self._warn_of_rows_left_out(seen, placed)
        repeats = self._warn_of_rows_used(pool, years, placed, occasions, unused)
        account = self._columns_in_words(years, placed, unused, repeats), self._rows_in_words(len(zeros))
        return Records(
            rows=rows,
            value_header=arranged.value,
            year_header=arranged.year,
            seen=seen,
            stated_bound=bounds,
            is_filled=is_filled,
            year=years.year[kept],
            patch=placed.patch[kept],
            zone=placed.zone[kept],
            columns=columns,
            unused=tuple(unused),
            account=account,
        )

    def _occasions(self, pool: Table, years: Years, placed: Placed) -> list[Hashable]:
        """The place and year of each row of the pool. Points within one cell of a grid are different places."""
        parts: list[Sequence[Hashable]] = [years.year.tolist(), placed.patch.tolist(), placed.zone.tolist()]
        if self._omitted and self._landscape.grid and not placed.names:
            parts += [[likeness(text) for text in pool.cells(header)] for header in placed.positions]
        return list(zip(*parts, strict=True))

    def _warn_of_rows_left_out(self, seen: np.ndarray, placed: Placed) -> None:
        """A 0 that is written as a dash, as an empty cell or as no row at all would be lost."""
        table, value = self._table, self._arranged.value
        skipped = self._rows(self._chosen & ~self._surveyed)
        warn_of_dashes(skipped, value)
        lacks_zeros = seen.min() > 0 and not self._omitted
        if (self._omitted or (lacks_zeros and seen.min() <= _FEW)) and "" in skipped.cells(value):
            warn(
                f"{skipped.place(skipped.cells(value).index(''), value)}: an empty cell is read as not surveyed, "
                "though this sheet seems to leave out its zeros. Write 0 if nothing was found, or NA if nobody looked."
            )
        for header in self._filters:
            others = self._passing_all_but(header) & ~self._chosen
            self._warn_of_unlabelled(self._rows(others), header)
            count = (
                self._count_unrecorded(others, placed) if lacks_zeros and self._may_be_species(header, placed) else 0
            )
            if count:
                title, occasions = table.titles[header], counted(count, "place and year", "places and years")
                warn(
                    f"{table.name}: this survey has no 0, and no row in {occasions} with rows for other values of "
                    f"'{title}'. Those count as not surveyed. If nothing was found there, set omitted = \"{title}\"."
                )

    def _may_be_species(self, header: str, placed: Placed) -> bool:
        is_flag = self._filters[header][0].lower() in ("true", "false", "yes", "no", "y", "n", "ok", "0", "1")
        is_time = header == self._arranged.year or doubts.TIME_OF_YEAR.fullmatch(header)
        return not (is_flag or is_time or header in placed.headers)

    def _warn_of_unlabelled(self, others: Table, header: str) -> None:
        """Warn of an observation that is filtered out only because a cell is empty, as when a name is written once."""
        cells = zip(others.cells(header), others.cells(self._arranged.value), strict=True)
        rows = [row for row, (label, value) in enumerate(cells) if not label and value.lower() not in (*MISSING, "0")]
        if rows:
            warn(
                f"{others.place(rows[0], header)}: this cell is empty, so `only` filters its observation out "
                f"({len(rows):,} in all). Fill it in."
            )

    def _count_unrecorded(self, others: np.ndarray, placed: Placed) -> int:
        """How many occasions have only `others` among their rows, at places or in years that the survey has.

        Those rows are not checked, so their places and years are compared as they are written.
        """
        columns = [self._table.cells(header) for header in (self._arranged.year, *placed.headers)]
        written = [(year, tuple(place)) for year, *place in zip(*columns, strict=True)]
        ours = {written[row] for row in np.flatnonzero(self._chosen)}
        years, places = {year for year, _ in ours}, {place for _, place in ours}
        theirs = {written[row] for row in np.flatnonzero(others)}
        return sum(year in years or place in places for year, place in theirs - ours)

    def _warn_of_rows_used(
        self, pool: Table, years: Years, placed: Placed, occasions: Sequence[Hashable], unused: Sequence[str]
    ) -> list[str]:
        """Give the doubts about the rows that are fitted, and return the headers that number their repeats."""
        keys, one_patch = self._keys, self._landscape.size == 1
        if keys.year_starts and "dates" not in years.kinds:
            warn(f"{pool.name}: year_starts has no effect, as the years are not dates. Name the dates under `columns`.")
        if self._omitted:
            searches = doubts.repeat_columns(pool, unused, occasions, one_patch)
            searches += [header for header in (*self._filters, *self._in_formulas.values()) if header != self._omitted]
            searches += [self._arranged.year, *filter(doubts.TIME_OF_YEAR.fullmatch, unused)]
            doubts.warn_of_uneven_zeros(pool, searches, occasions)
        observed = np.flatnonzero(self._surveyed[self._pool]).tolist()
        rows, occasions = pool.only(observed), [occasions[row] for row in observed]
        repeats = doubts.repeat_columns(rows, unused, occasions, one_patch)
        doubts.warn_of_copies(rows, self._arranged.value, occasions)
        doubts.warn_of_summary_rows(rows, unused)
        if not warn_of_unplaced(pool, placed, self._landscape, unused, len(set(occasions)) < len(occasions)):
            doubts.warn_of_unlike_rows(rows, unused, repeats, occasions)
        self._warn_of_distant_dates(rows, years.month[observed], occasions, unused)
        return repeats

    def _warn_of_distant_dates(
        self, rows: Table, months: np.ndarray, occasions: Sequence[Hashable], unused: Sequence[str]
    ) -> None:
        """The dates may be the years, or stand beside them. Seasons that `only` lists are meant as repeats."""
        header = self._arranged.year
        beside = next((each for each in unused if doubts.holds_dates(rows, each)), None)
        if beside and np.isnan(months).all():
            with suppress(ScenarioError):
                header, months = beside, read_years(rows, beside).month
        chosen = [rows.cells(each) for each in self._filters]
        occasions = list(zip(occasions, *chosen, strict=True))
        doubts.warn_of_distant_dates(rows, header, (months - (self._keys.year_starts or 1)) % 12, occasions)

    def _columns_in_words(self, years: Years, placed: Placed, unused: Sequence[str], repeats: Sequence[str]) -> str:
        arranged, titles = self._arranged, self._table.titles

        def quoted(headers: Sequence[str]) -> str:
            return listed(f"'{titles[header] or '(no header)'}'" for header in headers)

        when = f"the value is from {quoted([arranged.value])}, the year from {quoted([arranged.year])}"
        if arranged.year_titles:
            first, last = arranged.year_titles[0], arranged.year_titles[-1]
            span = f"'{first}'" if len(arranged.year_titles) == 1 else f"'{first}' to '{last}'"
            when = f"the values are from {span}, the years from those headers"
        remarks = {"seasons": "a season has the year in which it ends", "dates": "a date has its calendar year"}
        if self._keys.year_starts:
            remarks["dates"] = f"dates from month {self._keys.year_starts} on count towards the next"
        if years.kinds:
            when += f" ({'; '.join(remarks[kind] for kind in years.kinds)})"
        where = f"the place from {quoted(placed.headers)}" if placed.headers else "no column gives a place"
        sentences = [f"In {self._table.name}, {when}, and {where}."]
        if self._in_formulas:
            sentences.append(f"Formulas use {quoted(list(self._in_formulas.values()))}.")
        if repeats:
            sentences.append(f"Rows that differ in {quoted(repeats)} are repeats within their place.")
        others = [titles[header] or "(no header)" for header in unused if header not in repeats]
        if others:
            sentences.append(f"Not used: {some(others, 20)}.")
        return " ".join(sentences)

    def _rows_in_words(self, zeros: int) -> str:
        total, chosen, used = len(self._table), int(self._chosen.sum()), int(self._surveyed.sum())
        size = f"{counted(total, 'cell')} under those years" if self._arranged.year_titles else counted(total, "row")
        parts = [f"{used:,} used", f"{total - chosen:,} filtered out", f"{chosen - used:,} not surveyed"]
        if self._filters:
            asked = "; ".join(f"{self._table.titles[header]} is {some(own)}" for header, own in self._filters.items())
            parts[1] += f" (kept where {asked})"
        sentences = [f"Of {size}: {listed(parts)}."]
        if self._omitted:
            sentences.append(f"Filled with 0: {counted(zeros, 'place and year', 'places and years')} with no row.")
        if self._table.comments:
            sentences.append(f"Skipped: {counted(self._table.comments, 'comment line')}.")
        if self._summaries:
            sentences.append(f"Skipped: {counted(self._summaries, 'row')} of totals or means at the end.")
        return " ".join(sentences)
