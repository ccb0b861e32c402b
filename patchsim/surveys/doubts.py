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
from patchsim.numerals import counted
from patchsim.remarks import warn
from patchsim.surveys.choosing import SUMMARY, likeness

# Columns that number the repeats of an observation, and columns that say nothing of what was observed.
_REPEATS = re.compile(
    r"(sub_?)?(quadrat|quad|q|rep|replicate|repeat|sample|core|point|visit)(_?(id|no|nr|number))?|sub_?plot"
)
_REMARKS = re.compile(r"(record|row|observation|obs)?_?(id|no|nr|number)?|unnamed_1|notes?|remarks?|comments?")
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
    headers = [header for header in table.titles if header != "unnamed_1" or not _numbers_rows(table, header)]
    records = _records(table, headers)
    groups = _groups(records)
    if not groups:
        return
    labels = list(zip(occasions, _records(table, [header for header in headers if header != value]), strict=True))
    repeated = _groups(labels)
    differ = any(len({records[row] for row in group}) > 1 for group in repeated)
    if differ and 2 * len(repeated) >= len(set(labels)) and not _has_copied_run(groups, table.cells(value)):
        return
    first, second = (table.row_number(row) for row in groups[0][:2])
    if first != second:  # otherwise two columns of one year happen to agree
        warn(
            f"{table.name}, row {second} is the same as row {first} in every cell. Such copies make up "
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
    return [header for header in named_so if _differing(table.cells(header), groups)]


def warn_of_unlike_rows(
    table: Table, unused: Sequence[str], repeats: Sequence[str], occasions: Sequence[Hashable]
) -> None:
    """Warn of a column that tells an occasion's rows apart, as a species or a season does, and is not used."""
    groups = _groups(occasions)
    if not groups:
        return
    alike_but_for_it = _groups(zip(occasions, _records(table, repeats), strict=True))
    records = _records(table, table.titles)
    for header in unused:
        if header in repeats or _REMARKS.fullmatch(header):
            continue
        cells = table.cells(header)
        # Numbers that differ between quadrats are more likely another species' counts than codes.
        is_numeric = all(is_number(text) for text in cells if text.lower() not in MISSING)
        differing = _differing(cells, alike_but_for_it if is_numeric else groups)
        if differing and (not is_numeric or _are_codes(cells, records, alike_but_for_it)):
            title, values = table.titles[header], list(dict.fromkeys(cells[row] for row in differing if cells[row]))
            warn(
                f"{table.place(differing[0], header)}: rows of one place and year differ in this column "
                f"({some(values, 3)}), yet are fitted as repeated observations of one thing. Choose among them, as in "
                f'only = {{ "{title}" = "{values[0]}" }}, or list all its values there if they are repeats. If it is '
                "part of the place, name it under `columns`.",
                f"rows of {table.name}",
            )
            return


def _differing(cells: Sequence[str], groups: list[list[int]]) -> list[int]:
    """The rows of the first group in which a column has different values."""
    keys = {text: likeness(text) for text in set(cells) if text.lower() not in MISSING}
    return next((group for group in groups if len({keys[cells[row]] for row in group if cells[row] in keys}) > 1), [])


def _are_codes(cells: Sequence[str], records: Sequence[Hashable], groups: list[list[int]]) -> bool:
    """Whether numbers label the rows. A group then has each of its own equally often, as other groups do."""
    uses: Counter[str] = Counter()
    for group in groups:
        own = Counter(cells[row] for row in {records[row]: row for row in group}.values())
        if len(set(own.values())) > 1 or (len(own) == 1 and own.total() > 1):
            return False
        uses.update(own.keys())
    return len(groups) == 1 or 2 * len(uses) <= uses.total()


def warn_of_distant_dates(table: Table, header: str, months: np.ndarray, occasions: Sequence[Hashable]) -> None:
    """`months` count from the start of each row's year. A survey sees one moment of it, so they should lie close."""
    for group in _groups(occasions):
        earliest, latest = group[months[group].argmin()], group[months[group].argmax()]
        if months[latest] - months[earliest] >= _MONTHS_APART:
            cells = table.cells(header)
            warn(
                f"{table.place(latest, header)}: '{cells[latest]}' and '{cells[earliest]}' are of one place and year, "
                "so they are fitted as repeated observations of one moment. If the later belongs to the next crop, set "
                "year_starts. If they are different seasons, give each a survey with its own `only` and `after`.",
                f"rows of {table.name}",
            )
            return


def warn_of_summary_rows(table: Table, unused: Sequence[str]) -> None:
    """Warn of a row of totals or means that no place gives away."""
    for header in unused:
        cells = table.cells(header)
        summaries = {text for text in set(cells) if SUMMARY.fullmatch(text)}
        rows = [row for row, text in enumerate(cells) if text in summaries]
        if 0 < len(rows) < len(cells):
            warn(
                f"{table.place(rows[0], header)}: this row says '{cells[rows[0]]}', but it is fitted as one more "
                "observation. Remove it if it sums up the others.",
                f"rows of {table.name}",
            )


def warn_of_uneven_zeros(table: Table, headers: Sequence[str], occasions: Sequence[Hashable]) -> None:
    """`omitted` fills in one 0 for an occasion. Warn if one of these columns shows that it had several searches."""
    groups = _groups(occasions)
    for header in headers:
        differing = _differing(table.cells(header), groups)
        if differing:
            title = table.titles[header]
            warn(
                f"{table.place(differing[0], header)}: rows of one place and year differ in this column, but `omitted` "
                f"fills in a 0 only for a whole place and year, so zeros of single searches are missed. Make '{title}' "
                "part of the place, or give each of its values a survey with its own `only`.",
                f"zeros of {table.name}",
            )
            return
