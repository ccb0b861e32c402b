"""A table with a header row."""

import copy
from collections import Counter
from collections.abc import Collection, Sequence
from itertools import chain, islice

import numpy as np

from patchsim.errors import ScenarioError, suggest
from patchsim.files.datafile import DataFile
from patchsim.files.names import essence, find, normalise, tidy, unbracketed
from patchsim.files.notation import MISSING, NumberReader, check_present, warn_of_missing_codes
from patchsim.files.sheet import TOP_ROWS, Cell, Row, Sheet, Uncalculated, filled, text_of
from patchsim.remarks import note

MAX_ROWS = 5_000_000
MAX_CELLS = 50_000_000
_NO_TEXT = ("", "na", "n/a", "#n/a", "nan")


class Table:
    """Cells are checked only when their column is asked for, so unused columns do no harm.

    `headers` are normalised, and `titles` maps each to the way it is written.
    """

    def __init__(self, sheet: Sheet, titles: list[str], numbers: list[int], rows: list[Sequence[Cell]]) -> None:
        self.name = sheet.name
        self.headers = [normalise(title) or f"unnamed_{index}" for index, title in enumerate(titles, 1)]
        self.titles = dict(zip(self.headers, titles, strict=True))
        self._row_numbers = numbers
        self._rows = rows
        self._reader = NumberReader(sheet)

    def __len__(self) -> int:
        return len(self._rows)

    def find(self, name: str) -> str | None:
        """The header that is this name, but for case and punctuation."""
        return header if (header := normalise(name)) in self.titles else None

    def find_like(self, name: str) -> str | None:
        """The same, or else the only header that stands for the name, as "Rain (mm)" does for rain."""
        if header := self.find(name):
            return header
        if (title := find(name, list(self.titles.values()))) is None:
            return None
        note(f"{self.name}: the column '{title}' is taken for {name}, with its numbers as they are.")
        return self.find(title)

    def require(self, name: str) -> str:
        if (header := self.find_like(name)) is None:
            raise ScenarioError(f"{self.name} has no column '{name}'. {suggest(name, self.headers)}")
        return header

    def given(self, header: str) -> list[int]:
        """The indices of the rows that have a value in this column, and not a gap or NA."""
        return [index for index, cell in enumerate(self._column(header)) if text_of(cell).lower() not in MISSING]

    def only(self, rows: Sequence[int]) -> "Table":
        """The same table with only these rows, which keep their numbers."""
        table = copy.copy(self)
        table._rows = [self._rows[row] for row in rows]
        table._row_numbers = [self._row_numbers[row] for row in rows]
        return table

    def row_number(self, row_index: int) -> int:
        return self._row_numbers[row_index]

    def place(self, row_index: int, header: str) -> str:
        """Where a cell is, for a message. Rows are numbered as a spreadsheet shows them."""
        return f"{self.name}, row {self.row_number(row_index)}, column '{self.titles.get(header) or header}'"

    def numbers(self, header: str, rows: Sequence[int] | None = None) -> np.ndarray:
        """A column, or only those `rows` of it (by index)."""
        column = self._column(header)
        chosen = range(len(column)) if rows is None else rows

        def place(index: int) -> str:
            return self.place(chosen[index], header)

        cells, rest = (column, []) if rows is None else ([column[row] for row in rows], column)
        values = self._reader.read(cells, place, rest)
        warn_of_missing_codes(self.name, values, place)
        return values

    def texts(self, header: str) -> list[str]:
        """A column of names, tidied. An empty cell is an error."""
        cells = self._column(header)
        texts = [tidy(text_of(cell)) for cell in cells]
        for index, (cell, text) in enumerate(zip(cells, texts, strict=True)):
            if text.lower() in _NO_TEXT or isinstance(cell, Uncalculated):
                check_present(cell, self.place(index, header), _NO_TEXT)
        return texts

    def _column(self, name: str) -> list[Cell]:
        header = self.require(name)
        if self.headers.count(header) > 1:
            raise ScenarioError(f"{self.name} has more than one column called '{header}'. Rename all but one.")
        index = self.headers.index(header)
        return [row[index] if index < len(row) else "" for row in self._rows]


def read_table(file: DataFile, expected: Collection[str] = ()) -> Table:
    """Read CSV, TSV, space-separated text or .xlsx.

    The `expected` headers help to find the header row under titles, and the right sheet: one with two of them.
    """
    keys = {essence(name) for name in expected}
    sheet = Sheet(file, lambda rows: any(_count_expected(row, keys) >= min(len(keys), 2) for row in rows))
    remaining = iter(sheet)
    top = list(islice(remaining, TOP_ROWS))
    if not top:
        raise ScenarioError(f"{sheet.name} is empty. It needs a header row and at least one row of values.")
    start = _header_index(top, keys)
    header_number, header = top[start]
    titles, body = [text_of(cell) for cell in header], top[start + 1 :]
    if not body:
        raise ScenarioError(f"{sheet.name} has no values under its header (row {header_number}). Add at least one row.")
    # R's write.table gives its column of row names no header. Only the names' form tells it from a lost header.
    if sheet.separator in (" ", "\t") and all(len(row) == len(titles) + 1 and row[-1] for _, row in body):
        names = [str(row[0]) for _, row in body]
        if len(set(names)) == len(names) and file.content.lstrip().startswith(b'"'):
            titles.insert(0, "")
    while titles and not titles[-1] and sheet.separator is not None:
        titles.pop()
    width, limit = len(titles), min(MAX_ROWS, MAX_CELLS // len(titles))
    numbers: list[int] = []
    rows: list[Sequence[Cell]] = []
    for number, row in chain(body, remaining):
        # In text, a cell too many or too few may have shifted its neighbours. In a workbook it cannot.
        if len(row) != width and sheet.separator and (filled(row[width:]) or sheet.separator == " "):
            raise ScenarioError(
                f"{sheet.name}, row {number} has {len(row)} cells, but the header (row {header_number}) has {width}. "
                "Give every column a header and a value, and put quotation marks round cells that hold the separator."
            )
        if len(rows) == limit:
            raise ScenarioError(
                f"{sheet.name} is past the limit of {MAX_ROWS:,} rows or {MAX_CELLS:,} cells. Remove what is not used."
            )
        numbers.append(number)
        rows.append(row)
    return Table(sheet, titles, numbers, rows)


def _count_expected(row: Sequence[Cell], expected: set[str]) -> int:
    return len(expected & {key(text_of(cell)) for cell in row for key in (essence, unbracketed)})


def _header_index(top: list[Row], expected: set[str]) -> int:
    """The first row with most of the expected names, or else the first that is about as wide as the table."""
    widths = [filled(row) for _, row in top]
    usual = Counter(reversed(widths)).most_common(1)[0][0]
    matches = [_count_expected(row, expected) for _, row in top]
    if max(matches):
        return max(range(len(top)), key=lambda index: (matches[index], min(widths[index], usual)))
    return next(index for index, width in enumerate(widths) if width >= max(usual - 1, min(usual, 2)))
