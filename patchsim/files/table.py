"""A table with a header row."""

import re
import unicodedata
from collections import Counter
from collections.abc import Collection, Sequence
from itertools import chain, islice

import numpy as np

from patchsim.errors import ScenarioError, suggest
from patchsim.files.datafile import DataFile
from patchsim.files.notation import NumberReader, check_present
from patchsim.files.sheet import TOP_ROWS, Cell, Row, Sheet, Uncalculated, filled, text_of

MAX_ROWS = 5_000_000
MAX_CELLS = 50_000_000
_NO_TEXT = ("", "na", "n/a", "#n/a", "nan")


def normalise(name: str) -> str:
    """Lower case, with every run of spaces and punctuation as one underscore."""
    return re.sub(r"[\W_]+", "_", unicodedata.normalize("NFKC", name).lower()).strip("_")


class Table:
    """Cells are checked only when their column is asked for, so unused columns do no harm."""

    def __init__(self, sheet: Sheet, titles: list[str], numbers: list[int], rows: list[Sequence[Cell]]) -> None:
        self.name = sheet.name
        self.headers = [normalise(title) or f"unnamed_{index}" for index, title in enumerate(titles, 1)]
        self._titles = dict(zip(self.headers, titles, strict=True))
        self._row_numbers = numbers
        self._rows = rows
        self._reader = NumberReader(sheet)

    def __len__(self) -> int:
        return len(self._rows)

    def find(self, name: str) -> str | None:
        return header if (header := normalise(name)) in self.headers else None

    def row_number(self, row_index: int) -> int:
        return self._row_numbers[row_index]

    def place(self, row_index: int, header: str) -> str:
        return f"{self.name}, row {self.row_number(row_index)}, column '{self._titles.get(header) or header}'"

    def numbers(self, header: str) -> np.ndarray:
        return self._reader.read(self._column(header), lambda index: self.place(index, header))

    def texts(self, header: str) -> list[str]:
        cells = self._column(header)
        texts = [unicodedata.normalize("NFC", text_of(cell)) for cell in cells]
        for index, (cell, text) in enumerate(zip(cells, texts, strict=True)):
            if text.lower() in _NO_TEXT or isinstance(cell, Uncalculated):
                check_present(cell, self.place(index, header), _NO_TEXT)
        return texts

    def _column(self, name: str) -> list[Cell]:
        header = self.find(name)
        if header is None:
            raise ScenarioError(f"{self.name} has no column '{name}'. {suggest(name, self.headers)}")
        if self.headers.count(header) > 1:
            raise ScenarioError(f"{self.name} has more than one column called '{header}'. Rename all but one.")
        index = self.headers.index(header)
        return [row[index] if index < len(row) else "" for row in self._rows]


def read_table(file: DataFile, expected: Collection[str] = ()) -> Table:
    """Read CSV, TSV, space-separated text or .xlsx. `expected` headers help to find the header under titles."""
    sheet = Sheet(file)
    remaining = iter(sheet)
    top = list(islice(remaining, TOP_ROWS))
    if not top:
        raise ScenarioError(f"{sheet.name} is empty. It needs a header row and at least one row of values.")
    start = _header_index(top, {normalise(name) for name in expected})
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


def _header_index(top: list[Row], expected: set[str]) -> int:
    """The first row with most of the expected names, or else the first that is about as wide as the table."""
    widths = [filled(row) for _, row in top]
    usual = Counter(reversed(widths)).most_common(1)[0][0]
    matches = [len(expected & {normalise(text_of(cell)) for cell in row}) for _, row in top]
    if max(matches):
        return max(range(len(top)), key=lambda index: (matches[index], min(widths[index], usual)))
    return next(index for index, width in enumerate(widths) if width >= max(usual - 1, min(usual, 2)))
