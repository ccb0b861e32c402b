"""Results as tables for R and spreadsheets, or as maps."""

import csv
import itertools
import math
import os
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from patchsim.errors import ScenarioError, suggest
from patchsim.files.atomic import replacing
from patchsim.processes.slots import DENSITY
from patchsim.results.fits import fit_table, learnt_maps
from patchsim.results.gis import MAP_SUFFIXES, column_names, write_map
from patchsim.results.outcomes import patch_variables
from patchsim.results.selection import (
    Names,
    as_list,
    check_result,
    check_simulation,
    is_fit,
    select,
    sweep_dimensions,
    without_padding,
)
from patchsim.results.spread import NO_MAP

_ROWS = {"zones": ("strategy", "replicate", "year", "zone"), "patches": ("strategy", "year", "patch")}
_CELLS_PER_PIECE = 500_000
_FORMULA = re.compile(r"\s*[=+\-@]|[\t\r]")
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")


def export(
    result: xr.Dataset,
    path: str | os.PathLike[str],
    *,
    table: str | None = None,
    variable: Names = None,
    strategy: Names = None,
    year: int | Sequence[int] | None = None,
    stage: Names = None,
) -> None:
    """Write a result as a table for R or a spreadsheet, or as a map for a GIS.

    A table has a column for each quantity, such as `density.shoots`, and any swept keys come first. A map has a band or
    an attribute for each strategy and stage.

    Args:
        result: The result of `simulate`, `sweep`, `forecast`, `risk`, `reproductive_value` or `fit`. That of `risk`
            gives its maps of invasion. A fit gives the mean and SD of each patch's density in the last fitted year.
        path: The file to write. It is a table if it ends in `.csv`, and a map if it ends in `.tif` or `.geojson`.
        table: Which table to write. `"zones"` has a row for each strategy, replicate, year and zone, and is the default
            for a simulation. `"patches"` has one for each strategy, year and patch. A fit has `"draws"`, which is its
            default and which `run.draws` can read, `"observations"` with their predictions, and `"patches"`.
        variable: A variable's name or a list of them. By default a table has all, and a simulation's map has the mean
            density per m².
        strategy: A strategy's name or a list of them, by default all.
        year: A year or a list of years, which is not a range. Calendar years serve too, as in `patchsim.outcome`. By
            default a table has all, and a map has the last.
        stage: A stage's name or a list of them, by default all.

    Example:
        >>> import pandas
        >>> result = patchsim.simulate("thistle-invasion")
        >>> patchsim.export(result, "zones.csv", variable="density", year=25)
        >>> list(pandas.read_csv("zones.csv").columns)
        ['strategy', 'replicate', 'year', 'zone', 'zone_area', 'zone_patches', 'density.seeds', 'density.shoots']
    """
    check_result(result)
    suffix = Path(path).suffix.lower()
    if is_fit(result) and (table == "patches" or (table is None and suffix in MAP_SUFFIXES)):
        result = learnt_maps(result)
        variable = list(map(str, result.data_vars)) if variable is None else variable
    elif is_fit(result):
        if suffix != ".csv" or any(choice is not None for choice in (variable, strategy, year, stage)):
            raise ScenarioError(
                "A fit's draws or observations are written whole, to a .csv file. Its learnt map is the table "
                "'patches', or a .tif or .geojson file. For strategies, export the result of `patchsim forecast`."
            )
        write_table(fit_table(result, table or "draws"), ["table row"], path, labelled=False)
        return
    if suffix not in (".csv", *MAP_SUFFIXES):
        raise ScenarioError(f"Cannot write {path}: the name must end in .csv, .tif or .geojson.")
    is_map = suffix in MAP_SUFFIXES
    if table is None:
        table = "patches" if is_map or "replicate" not in result.dims else "zones"
    if table not in _ROWS:
        raise ScenarioError(f"There is no table '{table}'. {suggest(table, _ROWS)}")
    if is_map and table != "patches":
        raise ScenarioError(f"A map shows patches, not {table}. Leave out the table, or write a .csv file.")
    marker = "patch" if table == "patches" else "replicate"
    if result.attrs.get("content") == "risk" and table == "patches":
        if "first_invaded" not in result:
            raise ScenarioError(NO_MAP)
        result = result.assign(map_replicates=result["map_replicates"].broadcast_like(result["first_invaded"]))
    names = [str(name) for name, values in result.data_vars.items() if marker in values.dims]
    known = patch_variables(result) if table == "patches" else {name: name for name in names}
    if not names:
        check_simulation(result)
        remedy = "Run it again with run.maps = true." if table == "patches" else "Export a whole result."
        product = "map" if is_map else f"table of {table}"
        raise ScenarioError(f"The result has no values by {marker}, so it has no {product}. {remedy}")
    if variable is None and is_map and DENSITY.name in known:
        variable = DENSITY.name
    data = result[names if variable is None else _variables(variable, known, marker)]
    if is_map and year is None and "year" in data.dims:
        year = without_padding(result, "year")["year"].values.max().item()
    data = select(select(select(data, "strategy", strategy), "year", year), "stage", stage)
    if is_map:
        write_map(data, path)
    else:
        write_table(data, [*sweep_dimensions(data), *(row for row in _ROWS[table] if row in data.dims)], path)


def _variables(wanted: Names, known: dict[str, str], marker: str) -> list[str]:
    """The stored names of the wanted variables. `marker` is the dimension that they must have."""
    for name in as_list(wanted) or [""]:
        if name not in known:
            raise ScenarioError(f"The result does not hold '{name}' by {marker}. {suggest(name, known)}")
    return [known[name] for name in as_list(wanted)]


def write_comparison(table: xr.Dataset, path: str | os.PathLike[str]) -> None:
    """Write what `compare` gives as CSV, with its outcome and reference in each row."""
    table = table.assign_coords(outcome=table.attrs["long_name"], reference=table.attrs["reference"])
    write_table(table, list(map(str, table["mean"].dims)), path)


def write_table(data: xr.Dataset, rows: list[str], path: str | os.PathLike[str], labelled: bool = True) -> None:
    """Write CSV with a row for each combination of the dimensions `rows`; the other dimensions spread into columns.

    The data is read piece by piece, so the table may be larger than memory. Unless it is `labelled`, the rows'
    coordinates are left out.
    """
    described = [str(name) for name, values in data.coords.items() if name not in rows and {*values.dims} <= {*rows}]
    labels = [*rows, *described] if labelled else []
    header = [*labels, *(column for variable in data.data_vars.values() for column in column_names(variable, rows))]
    if repeated := [name for name, count in Counter(header).items() if count > 1]:
        raise ScenarioError(f"Two columns would both be called '{repeated[0]}'. Rename a stage or a control.")
    # What has no years, such as a drawn value, repeats in the years that only pad a sweep.
    yearly = ["year" in variable.dims or "year" not in rows for variable in data.data_vars.values()]
    yearly = yearly if any(yearly) else [True] * len(yearly)
    with replacing(path) as temporary, temporary.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file)
        writer.writerow(map(_as_text, header))
        for piece in _pieces(data, rows, max(1, _CELLS_PER_PIECE // len(header))):
            sizes = {row: piece.sizes[row] for row in rows}
            blocks = [_as_columns(variable.variable, sizes) for variable in piece.data_vars.values()]
            # Rows with no value at all only pad the shorter points of a sweep.
            real = np.any([(block == block).any(axis=1) for block in itertools.compress(blocks, yearly)], axis=0)
            real |= data.attrs.get("content") == "risk"  # there, it is a patch that is not reached
            columns = [_as_columns(_cells(piece[label].variable), sizes)[real, 0] for label in labels]
            for block in blocks:
                columns.extend(_cells(xr.Variable(("row", "column"), block[real])).values.T)
            writer.writerows(zip(*(column.tolist() for column in columns), strict=True))


def _pieces(data: xr.Dataset, rows: list[str], limit: int) -> Iterator[xr.Dataset]:
    """Cut the data into consecutive pieces of at most `limit` rows, without reading it."""
    if math.prod(data.sizes[row] for row in rows) <= limit:
        yield data
        return
    first, *rest = rows
    step = max(1, limit // math.prod(data.sizes[row] for row in rest))
    for start in range(0, data.sizes[first], step):
        yield from _pieces(data.isel({first: slice(start, start + step)}), rest, limit)


def _as_columns(variable: xr.Variable, sizes: dict[str, int]) -> np.ndarray:
    """The values as (row, column). `sizes` gives the dimensions of the rows; any that the variable lacks repeat it."""
    spread: dict[Any, int] = {name: size for name, size in variable.sizes.items() if name not in sizes}
    shape = (math.prod(sizes.values()), math.prod(spread.values()))
    return variable.set_dims(sizes | spread).values.reshape(shape) if shape[1] else np.empty(shape)


def _cells(variable: xr.Variable) -> xr.Variable:
    """Return Python values, which the csv module prints with every digit needed to read them back exactly."""
    values = variable.values
    cells = values.astype(object)
    if values.dtype.kind in "OUT":
        cells = np.vectorize(_as_text, otypes=[object])(cells)
    cells[values != values] = None
    return xr.Variable(variable.dims, cells)


def _as_text(value: object) -> object:
    """Put an apostrophe before text that a spreadsheet would run as a formula."""
    dangerous = isinstance(value, str) and _FORMULA.match(value) and not _NUMBER.fullmatch(value)
    return f"'{value}" if dangerous else value
