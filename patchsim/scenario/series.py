"""Yearly series from tables."""

import math
from functools import lru_cache

import numpy as np

from patchsim.errors import ScenarioError, suggest
from patchsim.files.datafile import DataFile
from patchsim.landscape.landscape import Landscape
from patchsim.scenario.schema import Series


@lru_cache(maxsize=16)
def read_series(name: str, series: Series, file: DataFile, years: int, landscape: Landscape) -> np.ndarray:
    """Values by year from 0, and by patch if asked. The initial state takes year 1's value unless year 0 has a row."""
    from patchsim.files.table import read_table

    wanted = [series.column or name]
    if series.by_patch:
        if series.column:
            raise ScenarioError("a series by patch takes no `column`: each patch has its own.")
        wanted = [str(each) for each in (range(1, landscape.size + 1) if landscape.names is None else landscape.names)]
    table = read_table(file, ("year", *wanted[:5]))
    headers = []
    for column in (*wanted, "year"):
        if (header := table.find(column)) is None:
            raise ScenarioError(f"{file.name} has no column '{column}'. {suggest(column, table.headers)}")
        headers.append(header)
    if len(set(headers)) < len(headers):
        raise ScenarioError(f"two patches' names lead to the same column of {file.name}. Make the names differ more.")

    rows: dict[int, int] = {}
    for row, year in enumerate(table.numbers(year_header := headers.pop()).tolist()):
        if not math.isfinite(year) or year != int(year) or year in rows:
            raise ScenarioError(f"{table.place(row, year_header)}: years must be whole numbers, each listed once.")
        rows[int(year)] = row
    first = series.first_year
    if first is None:
        first = min(rows) if min(rows, default=0) >= 1000 else 1
    if missing := [year for year in range(first, first + years) if year not in rows]:
        listed = ", ".join(map(str, missing[:20])) + (f" and {len(missing) - 20} more" if len(missing) > 20 else "")
        raise ScenarioError(
            f"{file.name} has no row for year{'s' * (len(missing) > 1)} {listed}, which a run of {years} years from "
            f"{first} needs. Add them, or change run.years or first_year."
        )
    chosen = [rows.get(first - 1, rows[first]), *(rows[year] for year in range(first, first + years))]
    values = np.column_stack([table.numbers(header)[chosen] for header in headers])
    values.flags.writeable = False
    return values if series.by_patch else values[:, 0]
