"""Reading the lines of a RAMAS file or side file, so that every complaint names its place."""

import math
import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from patchsim.errors import ScenarioError
from patchsim.files.text import decode
from patchsim.numerals import counted

MAX_BYTES = 200_000_000
LARGEST = 1e15
_NUMBER = re.compile(r"[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?")


def _text_of(path: Path) -> str:
    try:
        if not path.is_file():
            raise ScenarioError(f"Cannot read {path}: there is no such file.")
        if path.stat().st_size > MAX_BYTES:
            raise ScenarioError(f"{path} is past the limit of {MAX_BYTES // 10**6} MB. Save it without its results.")
        content = path.read_bytes()
    except OSError as error:
        raise ScenarioError(f"Cannot read {path}: {error.strerror}.") from None
    if b"\0" not in content:  # RAMAS writes the Windows code page, so that deserves no warning
        content = content.replace(b"map=\xff", b"map=", 1)
        try:
            content.decode()
        except UnicodeDecodeError:
            content = content.decode("cp1252", errors="replace").encode()
    return decode(content, str(path))


class Lines:
    """A cursor. `line` is the number of the line last taken, counting from 1.

    The `take` methods read the next line, or the `line` given. `what` says what should be there, for the message if it
    is not.
    """

    def __init__(self, path: Path):
        self.path = path
        self.all = [line.strip() for line in _text_of(path).rstrip().split("\n")]
        self.line = 0

    def error(self, problem: str) -> ScenarioError:
        return ScenarioError(f"{self.path}, line {self.line}: {problem}")

    def unexpected(self, text: str, what: str, rule: str) -> ScenarioError:
        return self.error(f"{what} must be {rule}, but is {text[:60]!r}. Correct it, or save the file again in RAMAS.")

    def take(self, what: str, line: int | None = None) -> str:
        self.line = line or self.line + 1
        if self.line > len(self.all):
            self.line = len(self.all)
            raise self.error(f"the file ends here, before {what}. It was cut short: get a whole copy.")
        return self.all[self.line - 1]

    def number(self, text: str, what: str, low: float = 0, high: float = LARGEST) -> float:
        value = float(text) if _NUMBER.fullmatch(text.strip()) else math.nan
        if not low <= value <= high:
            raise self.unexpected(text, what, f"a number from {low:g} to {high:g}")
        return value

    def whole(self, text: str, what: str, low: float = 0, high: float = LARGEST) -> int:
        value = self.number(text, what, low, high)
        if not value.is_integer():
            raise self.unexpected(text, what, "a whole number")
        return int(value)

    def choice(self, text: str, what: str, choices: Sequence[str]) -> str:
        for choice in choices:
            if choice.casefold() == text.strip().casefold():
                return choice
        raise self.unexpected(text, what, " or ".join(map(repr, choices)))

    def take_choice(self, what: str, choices: Sequence[str], line: int | None = None) -> str:
        return self.choice(self.take(what, line), what, choices)

    def take_flag(self, what: str, line: int | None = None) -> bool:
        return self.take_choice(what, ("TRUE", "FALSE"), line) == "TRUE"

    def take_optional(self, what: str, line: int | None = None) -> float:
        """A number, where an empty line means 0."""
        return self.number(self.take(what, line) or "0", what)

    def take_fields(self, what: str, count: int, separator: str | None = None, line: int | None = None) -> list[str]:
        text = self.take(what, line)
        fields = text.removesuffix(separator or "").split(separator)
        if len(fields) != count:
            raise self.unexpected(text, what, f"{counted(count, 'value')}, not {len(fields)}")
        return fields

    def take_row(
        self, what: str, count: int, separator: str | None = None, low: float = 0, high: float = LARGEST
    ) -> list[float]:
        fields = self.take_fields(f"a row of {what}", count, separator)
        return [self.number(field, f"a value of {what}", low, high) for field in fields]

    def take_matrix(self, what: str, rows: int, columns: int, high: float = LARGEST) -> np.ndarray:
        return np.array([self.take_row(what, columns, high=high) for _ in range(rows)])

    def take_count(self, heading: str, low: int) -> int:
        """The number in front of a heading, as in "2 type(s) of stage matrix"."""
        text = self.take(f"the heading '{heading}'")
        count, _, rest = text.partition(" ")
        if " ".join(rest.casefold().split()) != heading:
            raise self.unexpected(text, "this line", f"a count followed by '{heading}'")
        return self.whole(count, f"the count of {heading}", low, 100_000)
