"""A square matrix, with or without labels."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import chain, islice
from typing import Any

import numpy as np

from patchsim.errors import ScenarioError
from patchsim.files.datafile import DataFile
from patchsim.files.names import arrange, find, match, only_count, some
from patchsim.files.notation import MISSING, NumberReader, is_number, warn_of_missing_codes
from patchsim.files.sheet import Sheet, filled, text_of
from patchsim.files.units import words_of
from patchsim.files.workbook import TOP_ROWS, Cell, Uncalculated
from patchsim.remarks import note, warn

MAX_SIZE = 5_000
_WHERE_NAMED = {
    "stages": " in species.stages.",
    "patches": ', and name the column that holds them, as in landscape.columns = { name = "site" }.',
}
_SOURCE, _TARGET = re.compile("from|(source|origin|donor)s?"), re.compile("to|(target|destination|recipient)s?")
_TOTAL = re.compile("total|sum", re.IGNORECASE)


@dataclass(frozen=True, eq=False)
class Matrix:
    """A matrix as its file has it. Labels are None on a side that has none."""

    cells: Any  # a float array; where formulas are allowed, a list of rows of float | str
    row_labels: list[str] | None
    column_labels: list[str] | None
    corner: str = ""  # the cell where the two sets of labels meet
    title: str = ""  # the lines above the matrix


def read_matrix(file: DataFile, formulas: bool = False, names: Sequence[str] = ()) -> Matrix:
    """Read a square matrix. With `formulas`, a cell that is not a number is kept as text.

    The `names` that it should be labelled with tell its labels from formulas, and its cells from notes beside them.
    """
    sheet = Sheet(file, lambda rows: sum(any(map(is_number, row)) for row in rows) > 1)
    return _picked_out(sheet, formulas, names) or _whole_sheet(sheet, formulas, len(names))


def _picked_out(sheet: Sheet, formulas: bool, names: Sequence[str]) -> Matrix | None:
    """The matrix under a row and beside a column that hold all the names, if there are notes or totals around it."""
    title = ""
    rows = iter(sheet)
    for _, row in islice(rows, TOP_ROWS if names and not all(map(is_number, names)) else 0):
        top = [text_of(cell) for cell in row]
        if sum(map(is_number, top)) > len(names) / 2:  # past the header
            return None
        columns = sorted(index for index in match(names, top) if index is not None)
        if len(columns) == len(names) and columns[0] > 0:
            break
        title = " ".join([title, *top])
    else:
        return None
    left = columns[0] - 1
    below = [text_of(row[left]) if len(row) > left else "" for _, row in rows]
    chosen = sorted(index for index in match(names, below) if index is not None)
    spare = [label for index, label in enumerate(top) if label and index > left and index not in columns]
    others = [label for index, label in enumerate(below) if label and index not in chosen]
    # A label that heads both a row and a column is one stage or patch too many, unless it is a total.
    twice = [label for label in spare if find(label, others) and not _TOTAL.search(label)]
    if len(chosen) < len(names) or twice or not (spare or others):
        return None
    note(f"{sheet.name}: its labels pick out the matrix, which leaves out {some([*spare, *others])}.")
    body, reader, cells = list(sheet)[-len(below) :], NumberReader(sheet), []
    for number, row in (body[index] for index in chosen):
        values = [row[column] if column < len(row) else "" for column in columns]
        cells.append(_row(reader, values, formulas, f"{sheet.name}, row {number}", [each + 1 for each in columns]))
    labels = [below[index] for index in chosen], [top[index] for index in columns]
    return Matrix(cells if formulas else np.array(cells), *labels, top[left], title)


def _whole_sheet(sheet: Sheet, formulas: bool, expected: int) -> Matrix:
    """The matrix that fills a sheet, below any titles. Its `expected` size, or 0, tells labels from formulas."""
    shapes = []  # the rows are read twice, so that millions of cells are never held as text
    for _, row in sheet:
        shapes.append(_extent(row))
        if shapes[-1][1] - shapes[-1][0] > MAX_SIZE + 1 or len(shapes) > MAX_SIZE + TOP_ROWS:
            raise ScenarioError(f"{sheet.name} is past the limit of {MAX_SIZE:,} x {MAX_SIZE:,} for a matrix.")
    if not shapes:
        raise ScenarioError(f"{sheet.name} is empty. It needs a square matrix.")
    left, right = min(start for start, _ in shapes), max(end for _, end in shapes[len(shapes) // 2 :])
    rows = iter(sheet)
    first, title = next(rows), ""
    for _ in shapes[1:]:  # titles: text that is narrower than a header would be
        start, end = _extent(first[1])
        narrow = end - start < right - left - 1 or (end - start == 1 and start == left and right - left > 1)
        if not narrow or is_number(first[1][start]):
            break
        title, first, shapes = f"{title} {text_of(first[1][start])}", next(rows), shapes[1:]
    left = min(start for start, _ in shapes)
    width, height = right - left, len(shapes)
    top = [text_of(cell) for cell in first[1][left : shapes[0][1]]]
    side = [text_of(row[left]) if len(row) > left else "" for _, row in sheet][-height:]
    header, labelled = _layout(top, side, width, formulas, expected, sheet.name)
    size = width - labelled
    if size > MAX_SIZE:
        raise ScenarioError(f"{sheet.name} is past the limit of {MAX_SIZE:,} x {MAX_SIZE:,} for a matrix.")
    reader = NumberReader(sheet)
    cells: Any = [None] * size if formulas else np.empty((size, size))
    for index, (number, row) in enumerate(rows if header else chain([first], rows)):
        if filled(row[right:]):
            raise ScenarioError(f"{sheet.name}, row {number} is longer than the other rows. Remove the extra cells.")
        padding = [""] * min(size, right - len(row))
        values = [*row[left + labelled : right], *padding]
        cells[index] = _row(
            reader, values, formulas, f"{sheet.name}, row {number}", range(left + labelled + 1, right + 1)
        )
    corner = top[0] if header and labelled and len(top) > size else ""
    return Matrix(cells, side[header:] if labelled else None, top[-size:] if header else None, corner, title)


def _extent(row: Sequence[Cell]) -> tuple[int, int]:
    """The index of a row's first filled cell, and that after its last."""
    start = next(index for index, cell in enumerate(row) if text_of(cell))
    return start, next(index for index in range(len(row), 0, -1) if text_of(row[index - 1]))


def _layout(top: list[str], side: list[str], width: int, formulas: bool, expected: int, name: str) -> tuple[bool, bool]:
    """Whether there is a header row, and a column of labels. Labels may be numbers, so the shape decides first."""

    def words(cells: list[str]) -> bool:
        return bool(cells) and not any(is_number(cell) or cell.lower() in MISSING for cell in cells)

    def labels(cells: list[str]) -> bool:
        counting = [[str(number + first) for number in range(len(cells))] for first in (0, 1)]
        return words(cells) or (cells in counting and len(cells) > 2 and not formulas)

    height = len(side)
    surely_labelled = not formulas or (expected > 0 and min(height, width) > expected)
    if surely_labelled and height != width and min(height, width) > 2 and words(top[1:]) and words(side[1:]):
        raise ScenarioError(
            f"{name} has {height - 1} rows and {width - 1} columns beside its labels. A matrix must be square: "
            "remove any totals, units and notes."
        )
    if height == width + 1 and len(top) == width and labels(top):
        return True, False
    if height == width - 1 and labels(side):
        return False, True
    if height != width:
        raise ScenarioError(
            f"{name} has {height} rows and {width} columns. A matrix must be square, apart from one row and one "
            "column of labels."
        )
    if width == 1:
        return False, False
    same = [cell.lower() for cell in top[1 - width :]] == [cell.lower() for cell in side[1:]]
    if width == expected + 1 and words(top[1:]) and words(side[1:]):
        both = True
    elif len(top) == width - 1:  # R's write.table leaves the corner out
        both = same or words(top)
    elif formulas and top[0]:
        both = words(top) and words(side) and (same or sorted(top[1:]) == sorted(side[1:]))
    else:
        both = not is_number(top[0]) and (words(top[1:]) or (same and top[0].lower() not in MISSING - {""}))
    return both, both


def _row(reader: NumberReader, cells: list[Cell], formulas: bool, place: str, columns: Sequence[int]) -> Any:
    """One row's values. `columns` numbers its cells as a spreadsheet does, for messages."""
    if not formulas:
        return reader.read(cells, lambda index: f"{place}, column {columns[index]}")
    text = [not (is_number(c) or isinstance(c, Uncalculated) or text_of(c).lower() in MISSING) for c in cells]
    numbers = _row(
        reader, [0.0 if is_text else c for c, is_text in zip(cells, text, strict=True)], False, place, columns
    )
    return [text_of(c) if is_text else float(n) for c, is_text, n in zip(cells, text, numbers, strict=True)]


def read_in_order(
    file: DataFile, size: int, namings: Mapping[str, Sequence[str]], kind: str, *, formulas: bool = False
) -> Matrix:
    """Read a matrix of `size` "stages" or "patches", and put it in their order by its labels. See `arrange`."""
    matrix = read_matrix(file, formulas, next(iter(namings.values()), ()))
    found = len(matrix.cells)
    if found != size:
        raise ScenarioError(
            f"{file.name} is {found} x {found}, but there are {size} {kind}. Give one row and one column for each, "
            "and remove any totals and notes."
        )
    rows, columns = _orders(matrix, namings, file.name, kind)
    if formulas:
        cells = [[matrix.cells[row][column] for column in columns] for row in rows]
        numbers = np.array([[0 if isinstance(cell, str) else cell for cell in row] for row in matrix.cells], float)
    else:
        cells, numbers = matrix.cells[np.ix_(rows, columns)], matrix.cells
    warn_of_missing_codes(
        file.name, numbers, lambda index: f"{file.name}, matrix row {index // size + 1}, column {index % size + 1}"
    )
    return replace(matrix, cells=cells)


def _orders(
    matrix: Matrix, namings: Mapping[str, Sequence[str]], source: str, kind: str
) -> tuple[list[int], list[int]]:
    """The row and the column of each stage or patch. A side without useful labels follows the other."""
    remedy = "Label the rows and columns with their names" + _WHERE_NAMED[kind]
    side, top = matrix.row_labels or [], matrix.column_labels or []
    if not side and not top:
        note(f"{source} has no labels, so the {kind} are taken in order.")
    columns = arrange(top, namings, source, kind, remedy) if top else None
    # R numbers the rows of any table that it writes, whatever heads the columns.
    numbered_by_r = columns and only_count(side) and not only_count(top) and not all(map(is_number, top))
    rows = arrange(side, namings, source, kind, remedy) if side and not numbered_by_r else None
    unchanged = list(range(len(matrix.cells)))
    return rows or columns or unchanged, columns or rows or unchanged


def read_transitions(
    file: DataFile, size: int, namings: Mapping[str, Sequence[str]], kind: str, *, formulas: bool = False
) -> Any:
    """The cells of `read_in_order` by (target, source): turned over if the corner says that rows are the sources."""
    matrix = read_in_order(file, size, namings, kind, formulas=formulas)
    words = words_of(matrix.corner).split("_")
    are_sources = [
        bool(_SOURCE.fullmatch(word)) for word in words if _SOURCE.fullmatch(word) or _TARGET.fullmatch(word)
    ]
    are_rows = [word.startswith("row") for word in words if re.fullmatch("rows?|col(umn)?s?", word)]
    message = f"{file.name}: its corner says '{matrix.corner}', so its rows are taken as the sources"
    is_citation = re.search(r"\d|: *\w+ \w", matrix.corner)  # as in "from Smith 1990"
    if are_sources and are_rows and are_sources[0] == are_rows[0]:
        note(f"{message}.")
    elif are_sources[:1] == [True] and not are_rows and not is_citation:
        warn(f"{message}. If that is right, write 'from row to column' there. If it is not, write 'to/from'.")
    else:
        return matrix.cells
    return [list(column) for column in zip(*matrix.cells, strict=True)] if formulas else matrix.cells.T.copy()
