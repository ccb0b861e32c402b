"""A table with a header row."""

import copy
import re
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from itertools import chain, islice

import numpy as np

from patchsim.errors import ScenarioError, suggest
from patchsim.files.datafile import DataFile
from patchsim.files.names import essence, find, normalise, tidy, unbracketed
from patchsim.files.notation import MISSING, NumberReader, check_present, warn_of_missing_codes
from patchsim.files.sheet import Row, Sheet, filled, starts_with_hash, text_of
from patchsim.files.workbook import TOP_ROWS, Cell, Uncalculated
from patchsim.remarks import note

MAX_ROWS = 5_000_000
MAX_CELLS = 50_000_000
_NEXT_BEST = 1.5  # between rows with one and with two of the expected headers
_NO_TEXT = ("", "na", "n/a", "#n/a", "nan")


_NO_TITLES: dict[str, str] = {}


class Table:
    """Cells are checked only when their column is asked for, so unused columns do no harm.

    `headers` are normalised, and `titles` maps each to the way it is written. `above` is the row over the header, which
    may group the columns. `comments` counts the lines that were skipped as such.
    """

    def __init__(
        self, sheet: Sheet, titles: list[str], numbers: list[int], rows: list[Sequence[Cell]], above: Sequence[str] = ()
    ) -> None:
        self.name, self.comments, self.above = sheet.name, len(sheet.comments), above
        self._set_titles(titles)
        self._row_numbers = numbers
        self._rows = rows
        self._own_titles = [_NO_TITLES] * len(rows)  # for each row, those of its cells that came from other columns
        self._reader = NumberReader(sheet)
        self._cells: dict[str, list[str]] = {}

    def _set_titles(self, titles: Sequence[str]) -> None:
        self.headers = [normalise(title) or f"unnamed_{index}" for index, title in enumerate(titles, 1)]
        self.titles = dict(zip(self.headers, titles, strict=True))
        self.written = list(titles)  # of every column, also where two are alike

    def __len__(self) -> int:
        return len(self._rows)

    def find(self, name: str) -> str | None:
        """The header that is this name, but for case and punctuation."""
        header = normalise(name)
        return header if header in self.titles else None

    def find_like(self, name: str) -> str | None:
        """The same, or else the only header that stands for the name, as "Rain (mm)" does for rain."""
        header = self.find(name)
        if header:
            return header
        title = find(name, list(self.titles.values()))
        if title is None:
            return None
        note(f"{self.name}: the column '{title}' is taken for {name}, with its numbers as they are.")
        return self.find(title)

    def require(self, name: str) -> str:
        header = self.find_like(name)
        if header is None:
            raise ScenarioError(f"{self.name} has no column '{name}'. {suggest(name, self.headers)}")
        return header

    def given(self, header: str) -> list[int]:
        """The indices of the rows that have a value in this column, and not a gap or NA."""
        return [index for index, cell in enumerate(self._column(header)) if text_of(cell).lower() not in MISSING]

    def only(self, rows: Sequence[int]) -> "Table":
        """The same table with only these rows, which keep their numbers."""
        table = copy.copy(self)
        table._cells = {}
        table._rows = [self._rows[row] for row in rows]
        table._row_numbers = [self._row_numbers[row] for row in rows]
        table._own_titles = [self._own_titles[row] for row in rows]
        return table

    def stacked(self, title: str, layers: Sequence[tuple[str, Mapping[str, int]]]) -> "Table":
        """The table with a row for each of its rows in each layer, as when a column for each year becomes a row.

        A layer has a label, which goes in a new column under `title`, and the index of the column that it gives to
        each other new title. The remaining columns are repeated.
        """
        new = list(dict.fromkeys(name for _, columns in layers for name in columns))
        moved = {index for _, columns in layers for index in columns.values()}
        replaced = {normalise(name) for name in (title, *new)}
        kept = [index for index, header in enumerate(self.headers) if index not in moved and header not in replaced]
        table = self.only([row for row in range(len(self)) for _ in layers])
        table._set_titles([*(self.written[index] for index in kept), title, *new])
        table._rows = []
        for row in self._rows:
            repeated = [_cell_at(row, index) for index in kept]
            for label, columns in layers:
                own = [_cell_at(row, columns[name]) if name in columns else "" for name in new]
                table._rows.append([*repeated, label, *own])
        origins = [{normalise(name): self.written[index] for name, index in columns.items()} for _, columns in layers]
        for origin in origins:
            origin[normalise(title)] = next(iter(origin.values()))
        table._own_titles = origins * len(self)
        return table

    def row_number(self, row_index: int) -> int:
        return self._row_numbers[row_index]

    def place(self, row_index: int, header: str) -> str:
        """Where a cell is, for a message. Rows are numbered as a spreadsheet shows them."""
        title = self._own_titles[row_index].get(header) or self.titles.get(header) or header
        return f"{self.name}, row {self.row_number(row_index)}, column '{title}'"

    def cells(self, header: str) -> list[str]:
        """A column as it is written, with nothing checked. Of two with one header, it is the first."""
        if header not in self._cells:
            index = self.headers.index(header)
            column = [row[index] if index < len(row) else "" for row in self._rows]
            texts = {cell: tidy(text_of(cell)) for cell in set(column)}
            self._cells[header] = [texts[cell] for cell in column]
        return self._cells[header]

    def merged(self, header: str) -> list[int]:
        """The indices of the rows whose cell in this column only continues a merged one."""
        return [index for index, cell in enumerate(self._column(header)) if isinstance(cell, _Continued)]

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

    def names(self, headers: Sequence[str]) -> list[str]:
        """The names that one or more columns give together, as in "North / 3"."""
        if len(headers) == 1:
            return self.texts(headers[0])
        parts = [[re.sub(r"^(\d+)\.0+$", r"\1", text) for text in self.texts(header)] for header in headers]
        return [" / ".join(each) for each in zip(*parts, strict=True)]

    def _column(self, name: str) -> list[Cell]:
        header = self.require(name)
        if self.headers.count(header) > 1:
            raise ScenarioError(f"{self.name} has more than one column called '{header}'. Rename all but one.")
        index = self.headers.index(header)
        return [row[index] if index < len(row) else "" for row in self._rows]


class _Continued:
    """A cell that shows the value of the block that it is merged into."""


class _ContinuedText(_Continued, str):
    pass


class _ContinuedNumber(_Continued, float):
    pass


def _cell_at(row: Sequence[Cell], index: int) -> Cell:
    return row[index] if index < len(row) else ""


def read_table(
    file: DataFile, expected: Collection[str] = (), may_be_header: Callable[[list[str]], bool] = lambda row: False
) -> Table:
    """Read CSV, TSV, space-separated text or .xlsx.

    The `expected` headers help to find the header row under titles, and the right sheet: one with two of them. Next
    best is a row that `may_be_header`.
    """
    keys = {essence(name) for name in expected}

    def likeness(row: Sequence[Cell]) -> float:
        count = _count_expected(row, keys)
        return _NEXT_BEST if count < 2 and may_be_header([text_of(cell) for cell in row]) else count

    def suitability(rows: list[list[Cell]]) -> float:
        best, enough = max(map(likeness, rows), default=0), min(len(keys), 2)
        return 2 if best >= enough else best > 1

    sheet = Sheet(file, suitability)
    top = list(islice(_unmerged(sheet, 0, across=False), TOP_ROWS))
    if not top:
        raise ScenarioError(f"{sheet.name} is empty. It needs a header row and at least one row of values.")
    start = _header_index(top, likeness)
    header_number, header = top[start]
    remaining = (row for row in _unmerged(sheet, header_number, across=True) if row[0] > header_number)
    titles, body = [text_of(cell) for cell in header], list(islice(remaining, TOP_ROWS))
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
    return Table(sheet, titles, numbers, rows, [text_of(cell) for cell in top[start - 1][1]] if start else [])


def _count_expected(row: Sequence[Cell], expected: set[str]) -> int:
    return len(expected & {key(text_of(cell)) for cell in row for key in (essence, unbracketed)})


def _header_index(top: list[Row], likeness: Callable[[Sequence[Cell]], float]) -> int:
    """The first row that is most like a header, or else the first that is about as wide as the table."""
    widths = [filled(row) for _, row in top]
    usual = Counter(reversed(widths)).most_common(1)[0][0]
    scores = [likeness(row) for _, row in top]
    is_plain = [not starts_with_hash(row) for _, row in top]
    if max(scores) == _NEXT_BEST:  # its corner may be empty, so it need not be the widest
        return max(range(len(top)), key=lambda index: (scores[index], is_plain[index]))
    if max(scores):
        return max(range(len(top)), key=lambda index: (scores[index], min(widths[index], usual), is_plain[index]))
    return next(index for index, width in enumerate(widths) if width >= max(usual - 1, min(usual, 2)))


def _unmerged(sheet: Sheet, below: int, across: bool) -> Iterator[Row]:
    """The rows, with the value of each merged block in its other cells. Only blocks `below` that row number count.

    Unless it is spread `across`, a value fills only its own column, so that a title stays narrower than a header.
    """
    blocks = sorted((block for block in sheet.merged if block[0].start >= below), key=lambda block: -block[0].start)
    open_blocks: list[tuple[range, range, Cell]] = []
    for number, row in sheet:
        while blocks and blocks[-1][0].start < number:
            down, columns = blocks.pop()
            if down.start == number - 1:  # otherwise its first row is empty, and so is its value
                open_blocks.append((down, columns if across else columns[:1], _cell_at(row, columns.start)))
        if open_blocks:
            open_blocks = [block for block in open_blocks if number - 1 in block[0]]
            row = _with_merged(row, number - 1, open_blocks)
        yield number, row


def _with_merged(row: Sequence[Cell], index: int, blocks: Iterable[tuple[range, range, Cell]]) -> list[Cell]:
    cells = list(row)
    for down, columns, value in blocks:
        cells += [""] * (columns.stop - len(cells))
        continued = _ContinuedText(value) if isinstance(value, str) else _ContinuedNumber(value)
        covered = columns[1:] if index == down.start else columns  # the block's first cell has the value already
        for column in covered:
            cells[column] = value if isinstance(value, Uncalculated) else continued
    return cells
