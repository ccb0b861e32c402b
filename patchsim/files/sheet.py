"""The rows of a text file or a worksheet, before any meaning is given to them."""

import csv
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from itertools import islice
from pathlib import PurePath

from patchsim.errors import ScenarioError
from patchsim.files.datafile import DataFile
from patchsim.files.text import decode
from patchsim.files.workbook import TOP_ROWS, Cell, Suitability, read_worksheet
from patchsim.numerals import counted
from patchsim.remarks import note, warn

Row = tuple[int, Sequence[Cell]]  # with its number as a spreadsheet shows it

_HASH = re.compile(r"\s*#(?!N/A|[A-Z/0]+[!?])")  # but not a spreadsheet's error, such as #DIV/0!


class Sheet:
    """Iterates over the rows that are neither empty nor comments. `separator` is None for a workbook.

    `suitability` tells which worksheet is wanted, when none is named. `comments` are the numbers of the rows that are
    skipped as such. `merged` has the blocks of merged cells, of which only the first cell holds the value.
    """

    def __init__(self, file: DataFile, suitability: Suitability = lambda rows: True) -> None:
        self.name = f"{file.name}#{file.part}" if file.part else file.name
        self.separator: str | None = None
        self.merged: list[tuple[range, range]] = []
        suffix = PurePath(file.name).suffix.lower()
        if suffix in (".ods", ".xlsb", ".numbers") or file.content.startswith(b"\xd0\xcf\x11\xe0") or suffix == ".xls":
            raise ScenarioError(
                f"{file.name} is in a spreadsheet format that patchsim does not read, or has a password. "
                "Save it as .xlsx or CSV, without a password."
            )
        if suffix in (".xlsx", ".xlsm") or file.content.startswith(b"PK\x03\x04"):
            worksheet = read_worksheet(file, suitability)
            self._cells, self.merged = worksheet.rows, worksheet.merged
            self.comments = self._find_comments()
        elif file.part:
            raise ScenarioError(f"{file.name} is a text file, so it has no sheets. Remove '#{file.part}'.")
        else:
            text = decode(file.content, file.name)
            self._lines = text.split("\n")
            self.separator = self._find_separator()
            self.comments = self._find_comments() if "#" in text else set()

    def __iter__(self) -> Iterator[Row]:
        return (row for row in self._all_rows() if row[0] not in self.comments)

    def _find_separator(self) -> str:
        declared = re.fullmatch(r'"?sep=(.)"?\W*', self._lines[0], re.IGNORECASE)
        if declared:
            self._lines[0] = ""
            return declared[1]
        written = list(islice(filter(str.strip, self._lines), TOP_ROWS))
        plain = list(islice((line for line in self._lines if line.strip() and not _HASH.match(line)), TOP_ROWS))
        return _separator(plain if len(plain) > 1 else written)

    def _all_rows(self) -> Iterator[Row]:
        if self.separator is None:
            yield from ((number, row) for number, row in enumerate(self._cells, 1) if filled(row))
            return
        number, starts_a_row = 0, True

        def lines() -> Iterator[str]:
            nonlocal starts_a_row
            for line in self._lines:
                is_prose = starts_a_row and line.startswith("# ") and not _is_well_quoted(line, self.separator or "")
                starts_a_row = False  # until the reader has finished one, as a cell may hold line breaks
                yield line.replace('"', "'") if is_prose else line

        try:
            for number, row in enumerate(_split(lines(), self.separator, strict=True), 1):
                starts_a_row = True
                if "".join(row).strip():
                    yield number, tuple(row)
        except csv.Error as error:
            raise ScenarioError(
                f"{self.name}, row {number + 1} cannot be split into cells ({error}). Check its quotation marks."
            ) from None

    def _find_comments(self) -> set[int]:
        """A row that starts with # is a comment, unless it may be the header or hold a name such as #3."""
        marked: list[Row] = []
        plain: list[Row] = []
        for number, row in self._all_rows():
            if starts_with_hash(row):
                marked.append((number, row))
            elif len(plain) < TOP_ROWS:
                plain.append((number, row))
        if not marked or not plain:
            return set()
        lengths = {len(row) for _, row in plain}
        least = min(2, max(filled(row) for _, row in plain))
        full = [
            (number, row)
            for number, row in marked
            if filled(row) >= least and (len(row) in lengths or not self.separator)
        ]
        kept = {number for number, _ in full if number < plain[0][0]}
        below = [(number, _first_text(row)) for number, row in full if number > plain[0][0]]
        if below and not any(number > below[0][0] for number, _ in plain) and len(below) >= len(plain):
            kept |= {number for number, _ in below}  # that is how this table writes its first column
        elif not _first_text(plain[-1][1])[0].isdigit():
            names = [(number, text) for number, text in below if not text.startswith("# ") and text != "#"]
            kept |= {number for number, _ in names}
            if names:
                warn(
                    f"{self.name}, row {names[0][0]}: '{names[0][1][:60]}' may be a name, so the row is read. To make "
                    "it a comment, put a space after the #."
                )
        comments = {number for number, _ in marked} - kept
        if comments:
            note(f"{self.name}: {counted(len(comments), 'comment line')} skipped, from row {min(comments)}.")
        return comments


def starts_with_hash(row: Sequence[Cell]) -> bool:
    return bool(_HASH.match(_first_text(row)))


def _first_text(row: Sequence[Cell]) -> str:
    return text_of(row[0]) or "-"


def _is_well_quoted(line: str, separator: str) -> bool:
    try:
        next(_split([line], separator, strict=True))
    except csv.Error:
        return False
    return True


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
