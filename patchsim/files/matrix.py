"""A square matrix, with or without labels."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import chain
from typing import Any

import numpy as np

from patchsim.errors import ScenarioError
from patchsim.files.datafile import DataFile
from patchsim.files.notation import MISSING, NumberReader, is_number
from patchsim.files.sheet import TOP_ROWS, Cell, Sheet, Uncalculated, filled, text_of

MAX_SIZE = 5_000


@dataclass(frozen=True, eq=False)
class Matrix:
    cells: Any  # a float array; where formulas are allowed, a list of rows of float | str
    row_labels: list[str] | None
    column_labels: list[str] | None


def read_matrix(file: DataFile, formulas: bool = False) -> Matrix:
    """Read a square matrix. With `formulas`, a cell that is not a number is kept as text."""
    sheet = Sheet(file)
    shapes = []  # the rows are read twice, so that millions of cells are never held as text
    for _, row in sheet:
        shapes.append(_extent(row))
        if shapes[-1][1] - shapes[-1][0] > MAX_SIZE + 1 or len(shapes) > MAX_SIZE + TOP_ROWS:
            raise ScenarioError(f"{sheet.name} is past the limit of {MAX_SIZE:,} x {MAX_SIZE:,} for a matrix.")
    if not shapes:
        raise ScenarioError(f"{sheet.name} is empty. It needs a square matrix.")
    left, right = min(start for start, _ in shapes), max(end for _, end in shapes[len(shapes) // 2 :])
    rows = iter(sheet)
    first = next(rows)
    for _ in shapes[1:]:  # titles: text that is narrower than a header would be
        start, end = _extent(first[1])
        narrow = end - start < right - left - 1 or (end - start == 1 and start == left and right - left > 1)
        if not narrow or is_number(first[1][start]):
            break
        first, shapes = next(rows), shapes[1:]
    left = min(start for start, _ in shapes)
    width, height = right - left, len(shapes)
    top = [text_of(cell) for cell in first[1][left : shapes[0][1]]]
    side = [text_of(row[left]) if len(row) > left else "" for _, row in sheet][-height:]
    header, labelled = _layout(top, side, width, formulas, sheet.name)
    size = width - labelled
    if size > MAX_SIZE:
        raise ScenarioError(f"{sheet.name} is past the limit of {MAX_SIZE:,} x {MAX_SIZE:,} for a matrix.")
    reader = NumberReader(sheet)
    cells: Any = [None] * size if formulas else np.empty((size, size))
    for index, (number, row) in enumerate(rows if header else chain([first], rows)):
        if filled(row[right:]):
            raise ScenarioError(f"{sheet.name}, row {number} is longer than the other rows. Remove the extra cells.")
        values = [*row[left + labelled : right], *[""] * min(size, right - len(row))]
        cells[index] = _row(reader, values, formulas, f"{sheet.name}, row {number}", left + labelled + 1)
    return Matrix(cells, side[header:] if labelled else None, top[-size:] if header else None)


def _extent(row: Sequence[Cell]) -> tuple[int, int]:
    start = next(index for index, cell in enumerate(row) if text_of(cell))
    return start, next(index for index in range(len(row), 0, -1) if text_of(row[index - 1]))


def _layout(top: list[str], side: list[str], width: int, formulas: bool, name: str) -> tuple[bool, bool]:
    """Whether there is a header row, and a column of labels. Labels may be numbers, so the shape decides first."""

    def words(cells: list[str]) -> bool:
        return bool(cells) and not any(is_number(cell) or cell.lower() in MISSING for cell in cells)

    def labels(cells: list[str]) -> bool:
        counting = [[str(number + first) for number in range(len(cells))] for first in (0, 1)]
        return words(cells) or (cells in counting and len(cells) > 2 and not formulas)

    height = len(side)
    if not formulas and height != width and min(height, width) > 2 and words(top[1:]) and words(side[1:]):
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
    if len(top) == width - 1:  # R's write.table leaves the corner out
        both = same or words(top)
    elif formulas and top[0]:
        both = words(top) and words(side) and (same or sorted(top[1:]) == sorted(side[1:]))
    else:
        both = not is_number(top[0]) and (words(top[1:]) or (same and top[0].lower() not in MISSING - {""}))
    return both, both


def _row(reader: NumberReader, cells: list[Cell], formulas: bool, place: str, first: int) -> Any:
    if not formulas:
        return reader.read(cells, lambda index: f"{place}, column {first + index}")
    text = [not (is_number(c) or isinstance(c, Uncalculated) or text_of(c).lower() in MISSING) for c in cells]
    numbers = _row(reader, [0.0 if is_text else c for c, is_text in zip(cells, text, strict=True)], False, place, first)
    return [text_of(c) if is_text else float(n) for c, is_text, n in zip(cells, text, numbers, strict=True)]
