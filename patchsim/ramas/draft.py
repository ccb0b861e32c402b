"""A scenario in the making: its names, its commented TOML, its side tables, and what could not be carried over."""

import csv
import io
import re
import textwrap
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import tomli_w

from patchsim.formula.parse import FUNCTIONS
from patchsim.formula.scope import CONSTANTS, RESERVED
from patchsim.ramas.model import Setting

_COLUMNS_OF_TABLES = ("name", "zone", "area", "col", "lat", "lon", "long", "default")
_INNERMOST_LIST = re.compile(r"\[\n((?: +[^ \[\]].*,\n)+) *\]")
_ORDER = (
    "run", "species", "landscape", "initial", "series", "parameters", "terms", "seasons", "environment",
    "catastrophe", "ceiling", "control", "dispersal", "extinction", "measure", "outcomes",
)  # fmt: skip


def figure(value: Any) -> str:
    """A number for a formula or table, with the 15 digits that leave out the noise of round-off."""
    return f"{float(value):.15g}"


def product(*factors: str) -> str:
    """A formula that multiplies the factors, leaving out those that are 1."""
    return " * ".join(factor for factor in factors if factor != "1") or "1"


def summed(parts: Sequence[str]) -> str:
    """Bracketed, and in halves when long, to stay within the depth that a formula may have."""
    if len(parts) > 50:
        parts = [summed(parts[:50]), summed(parts[50:])]
    return f"({' + '.join(parts)})" if len(parts) > 1 else "".join(parts) or "0"


def printable(text: str) -> str:
    return "".join(character if character.isprintable() else " " for character in text)


def comment(text: str) -> list[str]:
    return [f"# {line}" for line in textwrap.wrap(printable(text), 116)]


def _storable(value: Any) -> Any:
    """NumPy's numbers as Python's, with the digits of `figure`, and text without control characters."""
    if isinstance(value, list):
        return list(map(_storable, value))
    if isinstance(value, str | bool):
        return printable(value) if isinstance(value, str) else value
    text = figure(value)
    return int(text) if text.removeprefix("-").isdigit() else float(text)


def _toml(entries: dict[str, Any]) -> list[str]:
    """Lines of TOML. The library gives each item of a list a line, so rows are joined again to look like a matrix."""
    text = tomli_w.dumps({key: _storable(value) for key, value in entries.items() if value is not None})
    return _INNERMOST_LIST.sub(lambda row: f"[{' '.join(map(str.strip, row[1].splitlines()))[:-1]}]", text).splitlines()


class ScenarioDraft:
    """The scenario so far. Methods that define something return what a formula should write to use it.

    `columns` become the table of populations, and `tables` holds the text of each side file by its name. `normals` are
    the random numbers that the formulas need. `assumptions` are told to the user, and any of the `refusals` stops the
    conversion.
    """

    def __init__(self, stem: str, steps: int, patches: list[str], stages: list[str]):
        self._stem, self._steps, self._patches = stem, steps, patches
        self._taken = {*RESERVED, *CONSTANTS, *FUNCTIONS, *_COLUMNS_OF_TABLES}
        self._sections: dict[str, list[str]] = {}
        self._defined: dict[str, str] = {}
        self.stages = [self.name(stage, "stage") for stage in stages]
        self.columns: dict[str, Any] = {"name": patches}
        self.tables: dict[str, str] = {}
        self.normals: dict[str, str] = {}  # the group of each
        self.assumptions: list[str] = []
        self.refusals: set[tuple[int, str]] = set()

    def name(self, wanted: str, kind: str = "value") -> str:
        """A name that formulas can use, and that nothing else has."""
        name = "_".join(re.findall(r"[a-z0-9]+", wanted.casefold().replace("+", " plus ")))[:60]
        if not name[:1].isalpha() or name.startswith(("years_since", "distance_to")):
            name = f"{kind}_{name}".rstrip("_")
        unique, number = name, 1
        while unique in self._taken:
            number += 1
            unique = f"{name}_no{number}"
        self._taken.add(unique)
        return unique

    def refuse(self, line: int, what: str) -> None:
        """Note a feature that cannot be carried over. The work goes on, so that the user hears of all of them at
        once.
        """
        self.refusals.add((line, what))

    def assume(self, text: str) -> None:
        """Note a reading of RAMAS's rules that has not been confirmed against its results."""
        if text not in self.assumptions:
            self.assumptions.append(text)

    def write(self, section: str, note: str = "", /, **entries: Any) -> None:
        """Add a comment and entries to a table such as "control.harvest". Entries that are None are left out."""
        self._sections.setdefault(section, []).extend([*comment(note), *_toml(entries)])

    def _define(self, section: str, wanted: str, value: Any, note: str) -> str:
        """Write a value the first time that it is wanted, and return its name every time."""
        if wanted not in self._defined:
            self._defined[wanted] = name = self.name(wanted)
            if section == "landscape":
                self.columns[name] = value
                self.write(section, note and f"The column {name}: {note}")
            else:
                self.write(section, note, **{name: value})
        return self._defined[wanted]

    def term(self, wanted: str, formula: str, note: str = "") -> str:
        """Name a formula under [terms], unless it is a single word already."""
        return formula if re.fullmatch(r"\w+", formula) else self._define("terms", wanted, formula, note)

    def value(self, wanted: str, values: Any, note: str = "", *, usual: float | None = None) -> str:
        """Name values by step and population as a parameter, column or series. If all are `usual`, just write that."""
        if wanted in self._defined:
            return self._defined[wanted]
        values = np.atleast_2d(np.asarray(values, float))[: self._steps]
        if usual is not None and (values == usual).all():
            return figure(usual)
        by_patch = bool((values != values[:, :1]).any())
        if (values == values[0]).all():
            section, value = ("landscape", values[0]) if by_patch else ("parameters", values[0, 0])
            return self._define(section, wanted, value, note)
        name = self._defined[wanted] = self.name(wanted)
        header = ["year", *(self._patches if by_patch else [name])]
        rows = [[year, *row] for year, row in enumerate(values if by_patch else values[:, :1], 1)]
        file = self.table(name, [header, *rows])
        if by_patch:
            self.write(f"series.{name}", note, file=file, by_patch=True)
        else:
            self.write("series", note, **{name: file})
        return name

    def setting(self, wanted: str, setting: Setting, note: str = "", *, clock: str = "year") -> str:
        """A multiplier, whose series is read at the line `clock`."""
        self.note_short_files(setting)
        if clock == "year":
            return self.value(wanted, setting.values, note, usual=1)
        return self.term(wanted, self.lookup(wanted, setting.values[: self._steps], clock), note)

    def note_short_files(self, setting: Setting) -> None:
        if setting.short:
            names = ", ".join(setting.short[:5])
            if len(setting.short) > 5:
                names += ", ..."
            self.assume(f"{names}: there are fewer lines than the {self._steps} steps, so the last value is kept.")

    def lookup(self, wanted: str, values: np.ndarray, clock: str) -> str:
        """A formula for row `clock` of the values, since a series can follow only the year."""
        starts = [0, *(np.flatnonzero((values[1:] != values[:-1]).any(axis=1)) + 1)]

        def among(rows: list[int]) -> str:
            if len(rows) > 1:
                half = len(rows) // 2
                return f"ifelse({clock} <= {rows[half]}, {among(rows[:half])}, {among(rows[half:])})"
            row = values[rows[0]]
            return self.value(f"{wanted}_from_{rows[0] + 1}", row, usual=row[0])

        return among(starts)

    def table(self, part: str, rows: Iterable[Iterable[Any]]) -> str:
        """Add a CSV side file, and return its name."""
        text = io.StringIO()
        writer = csv.writer(text, lineterminator="\n")
        writer.writerows([cell if isinstance(cell, str) else figure(cell) for cell in row] for row in rows)
        name = f"{self._stem}-{part}.csv"
        self.tables[name] = text.getvalue()
        return name

    def text(self, heading: list[str], title: str) -> str:
        """The scenario file: the `heading` and the assumptions as comments, and then the tables in their usual
        order.
        """
        lines = [line for paragraph in heading for line in comment(paragraph)]
        if self.assumptions:
            lines += ["#", "# Not confirmed against results from RAMAS:"]
            lines += [line for assumption in self.assumptions for line in comment(f"- {assumption}")]
        lines += ["", *_toml({"format": 1, "title": title})]
        for section in sorted(self._sections, key=lambda section: _ORDER.index(section.split(".")[0])):
            header = "[[seasons]]" if section.startswith("seasons.") else f"[{section}]"
            lines += ["", header, *self._sections[section]]
        return "\n".join(lines) + "\n"
