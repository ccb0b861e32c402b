"""Matrices from a table file, put in the scenario's order."""

from collections.abc import Sequence
from typing import Any

from patchsim.errors import ScenarioError
from patchsim.files.datafile import DataFile


def read_in_order(file: DataFile, size: int, names: Sequence[str] | None, kind: str, *, formulas: bool = False) -> Any:
    """Labels that are the scenario's names decide the order. Labels that are none of them are only headings."""
    from patchsim.files.matrix import read_matrix

    matrix = read_matrix(file, formulas=formulas)
    if len(matrix.cells) != size:
        raise ScenarioError(f"{file.name} is {len(matrix.cells)} x {len(matrix.cells)}, but there are {size} {kind}.")
    known = [name.casefold() for name in names or ()]

    def order(labels: Sequence[str] | None) -> list[int] | None:
        place = {label.strip().casefold(): index for index, label in enumerate(labels or ())}
        if not place.keys() & set(known):
            return None
        if missing := [name for name in known if name not in place]:
            raise ScenarioError(f"{file.name} labels some of the {kind}, but not '{missing[0]}'. Check the spelling.")
        return [place[name] for name in known]

    rows, columns = order(matrix.row_labels), order(matrix.column_labels)
    rows, columns = rows or columns or list(range(size)), columns or rows or list(range(size))
    return (
        [[matrix.cells[row][column] for column in columns] for row in rows]
        if formulas
        else matrix.cells[rows][:, columns]
    )
