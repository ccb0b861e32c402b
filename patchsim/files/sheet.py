"""The rows of a text file or a worksheet, before any meaning is given to them."""

import csv
import io
import re
import warnings
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import islice
from pathlib import PurePath

from patchsim.errors import ScenarioError, suggest
from patchsim.files.datafile import DataFile
from patchsim.files.names import find
from patchsim.files.text import decode
from patchsim.remarks import note

MAX_WORKBOOK_CELLS = 10_000_000
TOP_ROWS = 100  # searched for the separator and the header

Cell = str | float  # only a workbook's numeric cells are floats
Row = tuple[int, Sequence[Cell]]  # with its number as a spreadsheet shows it


class Uncalculated(str):
    """A spreadsheet formula that was saved without its value."""


class Sheet:
    """Iterates over the rows that are not empty. `separator` is None for a workbook.

    `suits` tells from its first rows whether a worksheet could be the one that is wanted, when none is named.
    """

    def __init__(self, file: DataFile, suits: Callable[[list[list[Cell]]], bool] = lambda rows: True) -> None:
        self.name = f"{file.name}#{file.part}" if file.part else file.name
        self.separator: str | None = None
        suffix = PurePath(file.name).suffix.lower()
        if suffix in (".ods", ".xlsb", ".numbers") or file.content.startswith(b"\xd0\xcf\x11\xe0") or suffix == ".xls":
            raise ScenarioError(
                f"{file.name} is in a spreadsheet format that patchsim does not read, or has a password. "
                "Save it as .xlsx or CSV, without a password."
            )
        if suffix in (".xlsx", ".xlsm") or file.content.startswith(b"PK\x03\x04"):
            self._cells = _workbook_cells(file, suits)
            return
        if file.part:
            raise ScenarioError(f"{file.name} is a text file, so it has no sheets. Remove '#{file.part}'.")
        self._lines = decode(file.content, file.name).split("\n")
        if declared := re.fullmatch(r'"?sep=(.)"?\W*', self._lines[0], re.IGNORECASE):
            self._lines[0], self.separator = "", declared[1]
        else:
            self.separator = _separator(list(islice(filter(str.strip, self._lines), TOP_ROWS)))

    def __iter__(self) -> Iterator[Row]:
        if self.separator is None:
            yield from ((number, row) for number, row in enumerate(self._cells, 1) if filled(row))
            return
        number = 0
        try:
            for number, row in enumerate(_split(self._lines, self.separator, strict=True), 1):
                if "".join(row).strip():
                    yield number, tuple(row)
        except csv.Error as error:
            raise ScenarioError(
                f"{self.name}, row {number + 1} cannot be split into cells ({error}). Check its quotation marks."
            ) from None


def text_of(cell: Cell) -> str:
    return cell.strip() if isinstance(cell, str) else f"{cell:.15g}"


def filled(cells: Iterable[Cell]) -> int:
    """How many of the cells are not blank."""
    return sum(not isinstance(cell, str) or bool(cell.strip()) for cell in cells)


def _split(lines: Iterable[str], separator: str, strict: bool = False) -> Iterator[list[str]]:
    """Part lines into cells. The separator " " stands for any run of spaces and tabs."""
    if separator == " ":
        lines = (line.replace("\t", " ").strip() for line in lines)
    # Spaces after a closing quotation mark are harmless, but the strict reader refuses them.
    padding = re.compile(f'" +(?={re.escape(separator)}|$)' if separator != " " else "(?!)")
    ended = ((padding.sub('"', line) if '" ' in line else line) + "\n" for line in lines)
    return csv.reader(ended, delimiter=separator, skipinitialspace=True, strict=strict)


def _separator(lines: list[str]) -> str:
    """Judge by the later lines, since the first may be titles. Commas may be decimal, so they come late."""
    lines = [line[:100_000] for line in lines]
    later = lines[-max(1, min(len(lines) // 2, 20)) :]

    def splits(separator: str) -> bool:
        return 2 * sum(len(next(_split([line], separator))) > 1 for line in later) >= max(len(later), 1)

    def agreement(separator: str) -> int:
        widths = Counter(len(next(_split([line], separator))) for line in lines)
        return max(count for width, count in widths.items() if width > 1)

    if splits("\t") and _only_blanks_fit(lines):
        return " "
    for separator in "\t;|":
        if splits(separator):
            return separator
    if not splits(" "):
        return ","
    if not splits(","):
        return " "
    words = (word for line in later for word in line.split() if "," in word)
    decimal = all(re.fullmatch(r"[-+]?\d+,\d+([eE][-+]?\d+)?", word) for word in words)
    return " " if decimal and agreement(" ") >= agreement(",") else ","


def _only_blanks_fit(lines: list[str]) -> bool:
    """Whether tabs leave rows of unequal length, but any run of blanks gives equal ones, as in R's read.table."""
    by_tab, by_blank = ([len(next(_split([line], separator))) for line in lines] for separator in "\t ")
    return len(set(by_tab)) > 1 and set(by_blank) == {max(by_tab)} and by_tab[0] > 1 and not _has_gaps(lines)


def _has_gaps(lines: list[str]) -> bool:
    return any(re.search(r"^ *\t|\t *\t|\t *$", line) for line in lines)


def _workbook_cells(file: DataFile, suits: Callable[[list[list[Cell]]], bool]) -> list[list[Cell]]:
    """A worksheet's rows. It is read a second time only if it has formulas, whose saved values then replace them."""
    title, rows = _worksheet(file, False, lambda sheets: _choose_sheet(file, sheets, suits))
    if any(isinstance(cell, Uncalculated) for row in rows for cell in row):
        for row, values in zip(rows, _worksheet(file, True, lambda sheets: title)[1], strict=True):
            for index, value in enumerate(values):
                if value != "":
                    row[index] = value
    return rows


def _worksheet(file: DataFile, values: bool, choose: Callable[[dict], str]) -> tuple[str, list[list[Cell]]]:
    """The chosen sheet's title and cells: with its formulas, or with the `values` that were saved for them."""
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
                    raise ScenarioError(f"{file.name} is past the limit of {MAX_WORKBOOK_CELLS:,} cells. Save as CSV.")
                rows.append([_cell(cell.value, cell.data_type) for cell in row])
            return title, rows
    except ScenarioError:
        raise
    except Exception as error:  # openpyxl lets zip, XML and key errors through
        raise ScenarioError(f"{file.name} is not a readable workbook ({error}). Save it again as .xlsx.") from None


def _choose_sheet(file: DataFile, sheets: dict, suits: Callable[[list[list[Cell]]], bool]) -> str:
    """The sheet that is named, or else the only visible one that could be meant."""
    if file.part:
        if (title := find(file.part, list(sheets))) is None:
            raise ScenarioError(f"{file.name} has no sheet '{file.part}'. {suggest(file.part, sheets)}")
        return title
    used = [
        title
        for title, sheet in sheets.items()
        if sheet.sheet_state == "visible" and any(cell is not None for row in sheet.values for cell in row)
    ]
    if len(used) < 2:
        return used[0] if used else next(iter(sheets))
    tops = {title: islice(sheets[title].iter_rows(), TOP_ROWS) for title in used}
    fit = [t for t in used if suits([[_cell(cell.value, cell.data_type) for cell in row] for row in tops[t]])] or used
    if len(fit) > 1:
        raise ScenarioError(
            f'{file.name} has several sheets: {", ".join(fit)}. Name one, as in "{file.name}#{fit[0]}".'
        )
    note(f"{file.name}: the sheet '{fit[0]}' is read, as no other holds what is needed.")
    return fit[0]


def _cell(value: object, kind: str) -> Cell:
    if kind == "f":
        return Uncalculated(value if isinstance(value, str) else "=")
    if isinstance(value, int | float) and not isinstance(value, bool):
        return float(value)
    return "" if value is None else str(value)
