"""The cells of one worksheet of an Excel workbook."""

import io
import re
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from datetime import datetime
from itertools import islice
from typing import Any

from patchsim.errors import ScenarioError, suggest
from patchsim.files.datafile import DataFile
from patchsim.files.names import find
from patchsim.remarks import note

MAX_WORKBOOK_CELLS = 10_000_000
TOP_ROWS = 100  # searched for the separator and the header

Cell = str | float  # only a workbook's numeric cells are floats
Suitability = Callable[[list[list[Cell]]], float]  # of a worksheet, from its first rows. 0 if it cannot be meant

_MERGED = re.compile(rb"<(?:\w+:)?mergeCell\s[^>]*?ref=[\"']([A-Z]{1,3}\d{1,7}:[A-Z]{1,3}\d{1,7})[\"']")


class Uncalculated(str):
    """A spreadsheet formula that was saved without its value."""


@dataclass(frozen=True)
class Worksheet:
    """`merged` has the rows and the columns of each block of merged cells, both counted from 0."""

    title: str
    rows: list[list[Cell]]
    merged: list[tuple[range, range]]


def read_worksheet(file: DataFile, suitability: Suitability) -> Worksheet:
    """It is read a second time only if it has formulas, whose saved values then replace them."""
    sheet = _read(file, False, lambda sheets: _choose(file, sheets, suitability))
    if any(isinstance(cell, Uncalculated) for row in sheet.rows for cell in row):
        saved = _read(file, True, lambda sheets: sheet.title)
        for row, values in zip(sheet.rows, saved.rows, strict=True):
            for index, value in enumerate(values):
                if value != "":
                    row[index] = value
    return sheet


def _read(file: DataFile, values: bool, choose: Callable[[dict], str]) -> Worksheet:
    """The chosen sheet: with its formulas, or with the `values` that were saved for them."""
    import openpyxl  # slow to import, and most runs never need it

    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="openpyxl")  # about styles and extensions that it drops
            book = openpyxl.load_workbook(io.BytesIO(file.content), read_only=True, data_only=values)
            sheets = {sheet.title: sheet for sheet in book.worksheets}
            for sheet in sheets.values():
                sheet.reset_dimensions()  # some programs record a wrong size, which would cut rows off
            title = choose(sheets)
            rows, size = [], 0
            for row in sheets[title].iter_rows():
                size += len(row)
                if size > MAX_WORKBOOK_CELLS:
                    raise _too_large(file)
                rows.append(_cells(row))
            return Worksheet(title, rows, _merged_blocks(file, sheets[title], rows))
    except ScenarioError:
        raise
    except Exception as error:  # openpyxl lets zip, XML and key errors through
        raise ScenarioError(f"{file.name} is not a readable workbook ({error}). Save it again as .xlsx.") from None


def _merged_blocks(file: DataFile, sheet: Any, rows: list[list[Cell]]) -> list[tuple[range, range]]:
    """openpyxl lists them only if it holds every cell as an object, so they are taken from the sheet's own text."""
    from openpyxl.utils import range_boundaries

    with sheet._get_source() as source:
        references = _MERGED.findall(source.read())
    width = max(map(len, rows), default=0)
    blocks = []
    for reference in references:
        left, top, right, bottom = range_boundaries(reference.decode())
        blocks.append((range(top - 1, min(bottom, len(rows))), range(left - 1, min(right, width))))
    if sum(len(down) * len(across) for down, across in blocks) > MAX_WORKBOOK_CELLS:
        raise _too_large(file)
    return [(down, across) for down, across in blocks if down and across]


def _too_large(file: DataFile) -> ScenarioError:
    return ScenarioError(f"{file.name} is past the limit of {MAX_WORKBOOK_CELLS:,} cells. Save as CSV.")


def _choose(file: DataFile, sheets: dict, suitability: Suitability) -> str:
    """The sheet that is named, or else the visible one that suits best."""
    if file.part:
        title = find(file.part, list(sheets))
        if title is None:
            raise ScenarioError(f"{file.name} has no sheet '{file.part}'. {suggest(file.part, sheets)}")
        return title
    used = [
        title
        for title, sheet in sheets.items()
        if sheet.sheet_state == "visible" and any(cell is not None for row in sheet.values for cell in row)
    ]
    if len(used) < 2:
        return used[0] if used else next(iter(sheets))
    scores = {
        title: suitability([_cells(row) for row in islice(sheets[title].iter_rows(), TOP_ROWS)]) for title in used
    }
    best = [title for title in used if scores[title] == max(scores.values())]
    if len(best) > 1:
        raise ScenarioError(
            f'{file.name} has several sheets: {", ".join(best)}. Name one, as in "{file.name}#{best[0]}".'
        )
    note(f"{file.name}: the sheet '{best[0]}' is read, as no other holds what is needed.")
    return best[0]


def _cells(row: Any) -> list[Cell]:
    return [_cell(cell.value, cell.data_type) for cell in row]


def _cell(value: object, kind: str) -> Cell:
    if kind == "f":
        return Uncalculated(value if isinstance(value, str) else "=")
    if isinstance(value, int | float) and not isinstance(value, bool):
        return float(value)
    if isinstance(value, datetime):
        return str(value).removesuffix(" 00:00:00")
    return "" if value is None else str(value)
