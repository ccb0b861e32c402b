"""The rows that a survey's `only` chooses, and the zeros that its sheet leaves out."""

import re
from collections.abc import Collection, Hashable, Sequence

import numpy as np

from patchsim.errors import ScenarioError, suggest
from patchsim.files.names import essence, find, probably_meant, some
from patchsim.files.notation import MISSING, is_number
from patchsim.files.table import Table
from patchsim.remarks import warn

SUMMARY = re.compile(r"(grand |sub-? ?)?(totals?|sum|means?|averages?)\W*", re.IGNORECASE)
_STATISTIC = re.compile(r"(s\.?[de]|st\.?\s?dev|variance|median|min|max|n)\W*", re.IGNORECASE)  # after a summary


def likeness(text: str) -> Hashable:
    """Equal for cells that say the same: 02 and 2.0, 2.5 and 2,5, or "Dock" and "dock ". Plot 1.10 is not plot 1.1."""
    number = re.fullmatch(r"(-?)0*(\d+)(?:[.,]0+|[.,](\d+))?", text)
    return number.groups() if number else essence(text)


def rows_with(table: Table, header: str, wanted: Sequence[str]) -> np.ndarray:
    """Whether each row has one of the `wanted` values in a column. It is an error if no row has any."""
    table.given(header)  # which refuses a header that two columns have
    cells, title = table.cells(header), table.titles[header]
    keys = {text: likeness(text) for text in dict.fromkeys(cells)}
    spellings = {key: text for text, key in keys.items() if text}
    chosen, absent = set(), []
    for value in wanted:
        own = value if likeness(value) in keys.values() else _nearest(value, list(spellings.values()))
        if own is None:
            absent.append(value)
        else:
            chosen.add(likeness(own))
    if absent:
        problem = f"{table.name} has no row with '{absent[0]}' in the column '{title}', which `only` asks for."
        problem += f" {suggest(absent[0], spellings.values())}"
        if not chosen:
            raise ScenarioError(problem)
        warn(problem)
    _warn_of_near_misses(table, header, [text for key, text in spellings.items() if key not in chosen], wanted)
    return np.array([keys[text] in chosen for text in cells])


def _nearest(value: str, spellings: Sequence[str]) -> str | None:
    """The one that stands for a value. A number may have been saved with more zeros, as 0.50."""
    if not is_number(value):
        return find(value, spellings)
    return next(
        (text for text in spellings if likeness(text.rstrip("0")) == likeness(value) and not text.isdigit()), None
    )


def _warn_of_near_misses(table: Table, header: str, left_out: Sequence[str], wanted: Sequence[str]) -> None:
    """Warn of a value that is filtered out, but looks like a slip of the pen for one that is wanted."""
    words = [value for value in wanted if not any(map(str.isdigit, value))]
    near = [text for text in left_out if _is_a_slip(text, words)]
    if near:
        place = table.place(table.cells(header).index(near[0]), header)
        warn(
            f"{place}: rows with {some(near)} are filtered out, though that is much like {some(words)}. If it is the "
            "same, correct it or add it to `only`."
        )


def _is_a_slip(text: str, wanted: Sequence[str]) -> bool:
    """Whether it is a wanted name in the plural, with an author or a remark, abbreviated, or with a letter astray."""
    words = re.findall(r"\w+", text.casefold())
    for name in wanted:
        own = re.findall(r"\w+", name.casefold())
        is_shuffled = len(name) > 3 and sorted(name.casefold()) == sorted(text.casefold())
        is_abbreviated = len(own) > 1 and words[1 : len(own)] == own[1:] and own[0].startswith(words[0])
        if own and (is_shuffled or is_abbreviated or words[: len(own)] == own):
            return True
    return bool(find(text, wanted) or probably_meant(text, wanted))


def closing_summaries(
    table: Table, value: str, label_headers: Sequence[str], meaningful: Collection[str]
) -> np.ndarray:
    """Which rows close the sheet, from a row of totals or means on. They are known by a word under `label_headers`.

    Such a word may be `meaningful`, as a plot's name is.
    """
    names, start = set(map(likeness, meaningful)), len(table)
    labels = [table.cells(header) for header in label_headers]
    for row in range(len(table) - 1, 0, -1):
        words = [column[row] for column in labels if likeness(column[row]) not in names]
        if any(map(SUMMARY.fullmatch, words)):
            start = row
        elif table.cells(value)[row].lower() not in MISSING and not any(map(_STATISTIC.fullmatch, words)):
            break
    return np.arange(len(table)) >= start


def unrecorded(occasions: Sequence[Hashable], is_chosen: np.ndarray) -> list[int]:
    """The first row of each occasion, a place and year, that has none of the chosen rows."""
    recorded = {occasion for occasion, chosen in zip(occasions, is_chosen, strict=True) if chosen}
    first_rows: dict[Hashable, int] = {}
    for row, occasion in enumerate(occasions):
        if occasion not in recorded:
            first_rows.setdefault(occasion, row)
    return list(first_rows.values())
