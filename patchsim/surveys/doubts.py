"""Signs that a sheet's rows are not what a fit takes them for: each a separate count of one thing.

An occasion is one place in one year. Several rows of an occasion are fitted as repeated observations of it.
"""

import re
from collections import Counter, defaultdict
from collections.abc import Hashable, Iterable, Sequence

import numpy as np

from patchsim.files.names import some
from patchsim.files.notation import MISSING, is_number
from patchsim.files.table import Table
from patchsim.files.years import as_written_date, ways_to_read
from patchsim.numerals import counted
from patchsim.remarks import warn
from patchsim.surveys.choosing import SUMMARY, likeness

# Columns that number the repeats of an observation, that number the rows, and that say nothing of what was observed.
_REPEATS = re.compile(
    r"(sub_?)?(quadrat|quad|q|rep|replicate|repeat|sample|core|point|visit)(_?(id|no|nr|number))?|sub_?plot"
)
_RUNNING = re.compile(r"(record|observation|obs)(_?(id|no|nr|number))?|(row_?)?(id|no|nr|number)|unnamed_1")
_REMARKS = re.compile(r"(note|remark|comment|observer|recorder|surveyor)s?|who|(counted_)?by|initials")
# Columns that say what was observed, and when in the year.
_SPECIES = re.compile(r"(weed_)?(species|spp?|taxon|taxa|weed|eppo|scientific|latin)(_?(name|code|id))?")
TIME_OF_YEAR = re.compile(r"season|month|period|timing|(.*_)?date")
_PLOTS = re.compile(r"(plot|transect|station|block)(_?(id|no|nr|number|name))?")
_MONTHS_APART = 3
_LONG_RUN = 3  # different values that follow one another twice only if they were copied


def _groups(keys: Iterable[Hashable]) -> list[list[int]]:
    """The rows that share each key, for the keys that have several."""
    rows = defaultdict(list)
    for row, key in enumerate(keys):
        rows[key].append(row)
    return [group for group in rows.values() if len(group) > 1]


def _records(table: Table, headers: Iterable[str]) -> list[tuple[str, ...]]:
    return list(zip(*map(table.cells, headers), strict=True)) or [()] * len(table)


def warn_of_copies(table: Table, value: str, occasions: Sequence[Hashable]) -> None:
    """Warn of rows that agree in every cell, unless the sheet has many unlabelled repeats that may do so by chance."""
    if len(set(occasions)) == len(occasions):
        return
    running = [header for header in table.titles if _RUNNING.fullmatch(header) and _numbers_rows(table, header)]
    headers = [header for header in table.titles if header not in running]
    records = _records(table, headers)
    groups = _groups(records)
    if not groups:
        return
    labels = _records(table, [header for header in headers if header != value])
    repeated = _groups(labels)
    differ = any(len({records[row] for row in group}) > 1 for group in repeated)
    may_be_chance = (differ and 2 * len(repeated) >= len(set(labels))) or set(running) - {"unnamed_1"}
    if may_be_chance and not _has_copied_run(groups, table.cells(value)):
        return
    first, second = (table.row_number(row) for row in groups[0][:2])
    if first != second:  # otherwise two columns of one year happen to agree
        which = "every cell but its number" if running else "every cell"
        warn(
            f"{table.name}, row {second} is the same as row {first} in {which}. Such copies make up "
            f"{counted(sum(len(group) - 1 for group in groups), 'observation')}, and each is fitted as new evidence. "
            "Remove them or, if they are separate counts, number them in a column `quadrat`.",
            f"copies in {table.name}",
        )


def _numbers_rows(table: Table, header: str) -> bool:
    cells = table.cells(header)
    return len(set(cells)) == len(cells)


def _has_copied_run(groups: list[list[int]], values: Sequence[str]) -> bool:
    """Whether some rows with several different values stand again further down, in the same order."""
    runs: dict[tuple[int, int], set[str]] = {}  # by the distance to the copy, and the last row so far
    for row, copy in sorted((group[0], copy) for group in groups for copy in group[1:]):
        run = runs[copy - row, row] = runs.pop((copy - row, row - 1), set()) | {values[row]}
        if len(run) >= _LONG_RUN:
            return True
    return False


def repeat_columns(table: Table, unused: Sequence[str], occasions: Sequence[Hashable], one_patch: bool) -> list[str]:
    """Those of the `unused` headers that number the repeats of an occasion. In a single patch, plots are such."""
    groups = _groups(occasions)
    named_so = [header for header in unused if _REPEATS.fullmatch(header) or (one_patch and _PLOTS.fullmatch(header))]
    numbering = [header for header in named_so if not (header in ("visit", "sample") and _holds_words(table, header))]
    return [header for header in numbering if _differing(table.cells(header), groups)]


def _holds_words(table: Table, header: str) -> bool:
    return any(text.isalpha() and len(text) > 2 for text in set(table.cells(header)))


def warn_of_unlike_rows(
    table: Table, unused: Sequence[str], repeats: Sequence[str], occasions: Sequence[Hashable]
) -> None:
    """Warn of a column that tells an occasion's rows apart, as a species or a season does, and is not used."""
    groups, everything = _groups(occasions), [list(range(len(table)))]
    within_repeats = _groups(zip(occasions, _records(table, repeats), strict=True))
    for header in unused:
        is_clock = holds_dates(table, header) or (header == "time" and not _holds_words(table, header))
        if header in repeats or _RUNNING.fullmatch(header) or _REMARKS.fullmatch(header) or is_clock:
            continue
        if _SPECIES.fullmatch(header):
            differing, problem = _differing(table.cells(header), everything), "its rows are of several species"
        else:
            differing = _differing(table.cells(header), groups) if groups else []
            problem = "rows of one place and year differ in this column"
            if differing and _is_measured(table, header, within_repeats):
                continue
        if differing:
            cells = table.cells(header)
            title, values = (
                table.titles[header] or header,
                list(dict.fromkeys(cells[row] for row in differing if cells[row])),
            )
            warn(
                f"{table.place(differing[0], header)}: {problem} ({some(values, 3)}), yet all are fitted as one thing. "
                f'Choose among them, as in only = {{ "{title}" = "{values[0]}" }}, or list all its values there if '
                "they are repeats. If it is part of the place, name it under `columns`.",
                f"rows of {table.name}",
            )
            return


def holds_dates(table: Table, header: str) -> bool:
    first = next((text for text in table.cells(header) if text), "") if TIME_OF_YEAR.fullmatch(header) else ""
    return any(when.month for when in ways_to_read(as_written_date(first)).values())


def _differing(cells: Sequence[str], groups: list[list[int]]) -> list[int]:
    """The rows of the first group in which a column has different values."""
    for group in groups:
        texts = {cells[row] for row in group}
        if len(texts) > 1 and len({likeness(text) for text in texts if text.lower() not in MISSING}) > 1:
            return group
    return []


def _is_measured(table: Table, header: str, groups: list[list[int]]) -> bool:
    """Whether a column's numbers are measurements, such as another species' counts, and not codes that label rows.

    Codes are whole, and each of the `groups` has several of them, all equally often.
    """
    cells = table.cells(header)

    def has_codes(group: list[int]) -> bool:
        uses = Counter(cells[row] for row in group)
        return len(uses) > 1 and len(set(uses.values())) == 1 and all(map(str.isdigit, uses))

    are_numbers = all(is_number(text) for text in set(cells) if text.lower() not in MISSING)
    return are_numbers and not (groups and all(map(has_codes, groups)))


def warn_of_distant_dates(table: Table, header: str, months: np.ndarray, occasions: Sequence[Hashable]) -> None:
    """`months` count from the start of each row's year. A survey sees one moment of it, so they should lie close."""
    if np.isnan(months).all():
        return
    for group in _groups(occasions):
        earliest, latest = group[months[group].argmin()], group[months[group].argmax()]
        if months[latest] - months[earliest] >= _MONTHS_APART:
            cells = table.cells(header)
            warn(
                f"{table.place(latest, header)}: '{cells[latest]}' and '{cells[earliest]}' are of one place and year, "
                "so they are fitted as repeated observations of one moment. Check year_starts, if the later belongs to "
                "the next crop. Or else name each row's season in a column, and choose by that with `only`.",
                f"rows of {table.name}",
            )
            return


def warn_of_summary_rows(table: Table, unused: Sequence[str]) -> None:
    """Warn of a row of totals or means that no place gives away."""
    for header in set(unused) & set(table.headers[:2]):
        cells = table.cells(header)
        summaries = {text for text in set(cells) if SUMMARY.fullmatch(text)}
        rows = [row for row, text in enumerate(cells) if text in summaries] if summaries else []
        if 0 < len(rows) < len(cells):
            warn(
                f"{table.place(rows[0], header)}: this row says '{cells[rows[0]]}', but it is fitted as one more "
                "observation. Remove it if it sums up the others.",
                f"rows of {table.name}",
            )


def warn_of_uneven_zeros(table: Table, headers: Sequence[str], occasions: Sequence[Hashable]) -> None:
    """`omitted` fills in one 0 for an occasion. Warn if one of these columns shows that it had several searches."""
    groups, everything = _groups(occasions), [list(range(len(table)))]
    for header in headers:
        is_season = header in ("season", "period", "timing")  # even a lone row in autumn gives no 0 for the spring
        differing = _differing(table.cells(header), everything if is_season and _holds_words(table, header) else groups)
        if differing:
            warn(
                f"{table.place(differing[0], header)}: this column shows separate searches of a place in a year, but "
                "`omitted` fills in one 0 for the whole place and year, so zeros of single searches are missed or "
                "misplaced. Make the column part of the place, or give each search a survey with its own `only`.",
                f"zeros of {table.name}",
            )
            return
