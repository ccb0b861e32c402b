"""Turning cells into numbers, without ever guessing what a comma or a point means."""

import math
import re
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from functools import cached_property
from typing import NoReturn

import numpy as np

from patchsim.errors import ScenarioError
from patchsim.files.missing import missing_codes, warn_of_missing_code
from patchsim.files.sheet import Sheet, text_of
from patchsim.files.workbook import Cell, Uncalculated

DASHES = frozenset({"-", "--", "\u2013", "\u2014", "\u2212", "."})  # some people write these for a 0
MISSING = frozenset({"", "na", "n/a", "#n/a", "nan", "null", "?", *DASHES})

_AMBIGUOUS = r"[-+]?[1-9]\d{0,2}[.,]\d{3}"
_OTHER = {".": ",", ",": "."}
_SPACES = " '\u00a0\u202f\u2009\u2019"  # and apostrophes: these can only group thousands


def _number(mark: str) -> str:
    grouped = rf"[1-9]\d{{0,2}}(?:[{_OTHER[mark]}{_SPACES}]\d{{3}})+"
    return rf"[-+]?(?:(?:\d+|{grouped})(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eE][-+]?\d+)?"


_NUMBER = {mark: re.compile(_number(mark)) for mark in _OTHER}
_IS_AMBIGUOUS = re.compile(rf"^ *{_AMBIGUOUS} *$", re.MULTILINE)
# A cell that is a number with this decimal mark, and not with the other.
_PROVES = {
    mark: re.compile(rf"^ *(?=.*[.,])(?!{_number(other)} *$){_number(mark)} *$", re.MULTILINE)
    for mark, other in _OTHER.items()
}
_PLAIN = {mark: str.maketrans({mark: ".", other: None, **dict.fromkeys(_SPACES)}) for mark, other in _OTHER.items()}


def is_number(cell: Cell) -> bool:
    """Whether a cell is a number with either decimal mark."""
    return not isinstance(cell, str) or any(pattern.fullmatch(_trim(cell)) for pattern in _NUMBER.values())


def check_present(cell: Cell, place: str, missing: Iterable[str] = MISSING) -> None:
    """Refuse an empty cell, a marker such as NA, or a formula that was saved without its value."""
    if isinstance(cell, Uncalculated):
        raise ScenarioError(
            f"{place}: the formula {cell} has no saved value. Open the workbook in a spreadsheet program and save it."
        )
    text = text_of(cell)
    if text.lower() in missing:
        shown = f" ('{text}')" if text else ""
        raise ScenarioError(f"{place}: the value is missing{shown}. Fill it in, or remove the row.")


def warn_of_missing_codes(source: str, values: np.ndarray, place: Callable[[int], str]) -> None:
    """`place` describes a value by its index in the flattened array. A file gets one warning."""
    marked = np.flatnonzero(missing_codes(values.ravel()))
    if marked.size:
        remedy = "If it is one, fill in the true value, or leave that row out."
        warn_of_missing_code(place(int(marked[0])), values.flat[marked[0]], marked.size, remedy, f"codes in {source}")


class NumberReader:
    """Reads the numbers of one sheet, whose other cells may show what a comma or a point means."""

    def __init__(self, sheet: Sheet) -> None:
        self._sheet = sheet

    def read(self, cells: Sequence[Cell], place: Callable[[int], str], rest: Sequence[Cell] = ()) -> np.ndarray:
        """Convert cells that belong together, such as a column. `place` describes one by its index.

        If they are only part of a column, the `rest` may still show what a comma or a point means.
        """
        joined = _join(cells)
        marks = _marks(joined) | _marks(_join(rest))
        doubtful = len(marks) != 1 and _IS_AMBIGUOUS.search(joined)
        if not doubtful and "_" not in joined and (marks != {","} or "." not in joined):
            plain = [str(cell).replace(",", ".") for cell in cells] if marks == {","} else cells
            with suppress(ValueError):
                values = np.array(plain, dtype=float)
                if np.isfinite(values).all():
                    return values
        values = np.empty(len(cells))
        for index, cell in enumerate(cells):
            value = self._one(cell, marks) if isinstance(cell, str) else cell
            if value is None or not math.isfinite(value):
                _refuse(cell, place(index))
            values[index] = value
        return values

    def _one(self, cell: str, marks: set[str]) -> float | None:
        """A cell's value, given the decimal `marks` that others prove. None if it is no number, or ambiguous."""
        text = _trim(cell)
        possible = [mark for mark, pattern in _NUMBER.items() if pattern.fullmatch(text)]
        if _IS_AMBIGUOUS.fullmatch(text):
            # Other columns may show that a mark is decimal, but only the cell's own that it groups thousands.
            possible = list(marks) if len(marks) == 1 else [text[-4]] if self._file_marks == {text[-4]} else []
        return float(text.translate(_PLAIN[possible[0]])) if possible else None

    @cached_property
    def _file_marks(self) -> set[str]:
        """The decimal marks that any cell of the file proves. In a file of commas or tabs with none, the point."""
        marks: set[str] = set()
        for _, row in self._sheet:
            marks |= _marks(_join(row))
        return marks or (set() if self._sheet.separator in (";", None) else {"."})


def _trim(cell: str) -> str:
    return cell.strip().replace("\u2212", "-")


def _join(cells: Sequence[Cell]) -> str:
    return "\n".join([cell for cell in cells if isinstance(cell, str)])


def _marks(joined: str) -> set[str]:
    return {mark for mark, pattern in _PROVES.items() if mark in joined and pattern.search(joined)}


def _refuse(cell: Cell, place: str) -> NoReturn:
    """Say why a cell is not a usable number."""
    check_present(cell, place)
    text = _trim(text_of(cell))
    if _IS_AMBIGUOUS.fullmatch(text):
        whole, decimal = text[:-4] + text[-3:], f"{text[:-4]}.{text[-3:]}0"
        raise ScenarioError(
            f"{place}: '{text}' is ambiguous, since '{text[-4]}' may mark decimals or thousands. "
            f"Write {whole} or {decimal}."
        )
    raise ScenarioError(
        f"{place}: '{text[:60]}' is not a finite number. Write the number alone, without units or notes."
    )
