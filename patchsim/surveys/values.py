"""What a survey's observed cells say: a number, a class's label, too little to measure, or nothing."""

import re
from collections.abc import Sequence

import numpy as np

from patchsim.errors import ScenarioError
from patchsim.files.names import some
from patchsim.files.notation import DASHES, MISSING, is_number
from patchsim.files.table import Table
from patchsim.numerals import counted
from patchsim.remarks import warn
from patchsim.surveys.choosing import likeness
from patchsim.surveys.keys import SheetKeys

_BELOW_LIMIT = re.compile(r"< ?(\d*[.,]?\d+)?[a-z ]*|bdl|lod|trace", re.IGNORECASE)


def were_surveyed(table: Table, header: str, labels: Sequence[str] | None) -> np.ndarray:
    """Whether each row has an observation. A cell that is merged over several rows is one, in its first."""
    surveyed = np.array([text.lower() not in MISSING or text in (labels or ()) for text in table.cells(header)], bool)
    merged = [row for row in table.merged(header) if surveyed[row]]
    surveyed[merged] = False
    cells = table.cells(header)
    lost = [row for row in merged if is_number(cells[row]) or cells[row] in (labels or ())]  # and not a footnote
    if lost:
        warn(
            f"{table.place(lost[0], header)}: this cell is merged with another, so its value counts only there. If "
            "it holds for each, unmerge the cells and fill them in."
        )
    return surveyed


def warn_of_dashes(skipped: Table, header: str) -> None:
    """Some people write a dash where they found nothing, and others where they did not look."""
    cells = skipped.cells(header)
    rows = [row for row, text in enumerate(cells) if text in DASHES]
    if rows:
        warn(
            f"{skipped.place(rows[0], header)}: '{cells[rows[0]]}' is read as not surveyed, which leaves out "
            f"{counted(len(rows), 'observation')}. Write 0 if nothing was found, or NA if nobody looked."
        )


def read_values(table: Table, header: str, keys: SheetKeys) -> tuple[np.ndarray, np.ndarray]:
    """Each row's number or score, and the bound that a cell such as "<0.5" states, or else NaN. That is read as 0."""
    cells, bounds = table.cells(header), np.full(len(table), np.nan)
    if keys.labels:
        return _scores(table, header, keys.labels), bounds
    below = {row: match for row, text in enumerate(cells) if (match := _BELOW_LIMIT.fullmatch(text))}
    if below and keys.detection_limit is None:
        row = next(iter(below))
        raise ScenarioError(
            f"{table.place(row, header)}: '{cells[row]}' is not a number. For a measurement that was too small to "
            "make, set the survey's detection_limit. For a class, set its `labels`."
        )
    for row, match in below.items():
        bounds[row] = float(match[1].replace(",", ".")) if match[1] else np.nan
    measured, values = [row for row in range(len(cells)) if row not in below], np.zeros(len(cells))
    values[measured] = table.numbers(header, measured)
    return values, bounds


def _scores(table: Table, header: str, labels: Sequence[str]) -> np.ndarray:
    """Each cell's place among the labels: the one that is written the same, or else the only one that is like it."""
    cells, scores = table.cells(header), {}
    for text in dict.fromkeys(cells):
        same = [score for score, label in enumerate(labels) if label == text]
        fitting = same or [score for score, label in enumerate(labels) if likeness(label) == likeness(text)]
        if len(fitting) != 1:
            raise ScenarioError(
                f"{table.place(cells.index(text), header)}: '{text[:60]}' is not one of the survey's labels, which are "
                f"{some(labels, 20)}. Correct it, or add it to `labels` with a break of its own."
            )
        scores[text] = fitting[0]
    return np.array([scores[text] for text in cells], float)
