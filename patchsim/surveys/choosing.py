"""The rows that a survey's `only` chooses, and the zeros that its sheet leaves out."""

import re
from collections.abc import Collection, Hashable, Sequence

import numpy as np

from patchsim.errors import ScenarioError, suggest
from patchsim.files.names import essence, find, probably_meant, some
from patchsim.files.table import Table
from patchsim.remarks import warn

SUMMARY = re.compile(r"(grand |sub-? ?)?(totals?|sum|means?|averages?)\W*", re.IGNORECASE)


def likeness(text: str) -> Hashable:
    """Equal for cells that say the same: 2.5 and 2,50, or "Dock" and "dock "."""
    return float(text.replace(",", ".")) if re.fullmatch(r"[-+]?\d+([.,]\d+)?", text) else essence(text)


def rows_with(table: Table, header: str, wanted: Sequence[str]) -> np.ndarray:
    """Whether each row has one of the `wanted` values in a column. It is an error if no row has any."""
    table.given(header)  # which refuses a header that two columns have
    cells, title = table.cells(header), table.titles[header]
    keys = {text: likeness(text) for text in dict.fromkeys(cells)}
    spellings = {key: text for text, key in keys.items() if text}
    chosen, absent = set(), []
    for value in wanted:
        own = value if likeness(value) in keys.values() else find(value, list(spellings.values()))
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


def _is_a_slip(text: str, words: Sequence[str]) -> bool:
    """Whether it is one of the words in the plural, with a remark, or with letters swapped, added or lost."""
    is_shuffled = any(len(word) > 3 and sorted(word.casefold()) == sorted(text.casefold()) for word in words)
    return bool(is_shuffled or find(text, words) or probably_meant(text, words))


def closing_summaries(table: Table, meaningful: Collection[str]) -> np.ndarray:
    """Which rows close the sheet with its totals or means. Such a word may be `meaningful`, as a plot's name is."""
    names = set(map(likeness, meaningful))
    openings = [next(filter(None, row), "") for row in zip(*map(table.cells, list(table.titles)[:2]), strict=True)]
    count = 0
    for text in reversed(openings):
        if not SUMMARY.fullmatch(text) or likeness(text) in names:
            break
        count += 1
    return np.arange(len(table)) >= len(table) - (count if count < len(table) else 0)


def unrecorded(occasions: Sequence[Hashable], is_chosen: np.ndarray) -> list[int]:
    """The first row of each occasion, a place and year, that has none of the chosen rows."""
    recorded = {occasion for occasion, chosen in zip(occasions, is_chosen, strict=True) if chosen}
    first_rows: dict[Hashable, int] = {}
    for row, occasion in enumerate(occasions):
        if occasion not in recorded:
            first_rows.setdefault(occasion, row)
    return list(first_rows.values())
