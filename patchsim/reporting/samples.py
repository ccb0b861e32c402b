"""The result of `sample` as text: a table for each strategy (and zone), with the most influential parameter first."""

import itertools
import json
import math

import xarray as xr

from patchsim.numerals import counted, number
from patchsim.reporting.plain import key_to_names, lines, paragraphs, wrapped
from patchsim.reporting.tables import Cell, DisplayTable, as_text
from patchsim.results.display import shown_samples, titles, units_of, with_units
from patchsim.studies.growth import GROWTH_RATES

_YEARS_SHOWN = 10
_PRCC = "PRCC (partial rank correlation) is how steadily the outcome rises (1) or falls (-1) with a value."
_INDEX = "Index is the share by which the outcome is lower at one end of the range than at the other."


def sample_text(result: xr.Dataset) -> str:
    result, names = shown_samples(result), titles(result)
    size = f"{counted(result.sizes['sample'], 'sample')} of {counted(result.sizes['parameter'], 'parameter')}"
    dimensions = [name for name in ("strategy", "zone") if name in result.dims]
    tabulate, key = (_by_year, [_PRCC]) if "year" in result.dims else (_ranking, [_PRCC, _INDEX])
    tables = []
    for labels in itertools.product(*(result[name].values.tolist() for name in dimensions)):
        case = result.sel(dict(zip(dimensions, labels, strict=True)))
        strength = abs(case["prcc"]).fillna(0).max(set(case["prcc"].dims) - {"parameter"})
        case = case.isel(parameter=(-strength).argsort().values)
        tables.append(tabulate(case, ", ".join([names[labels[0]], *labels[1:]])))
    return paragraphs(
        lines(f"{result.attrs['title']}: {size}, seed {result.attrs['seed']}", with_units(result["outcome"])),
        *map(as_text, tables),
        lines(*map(wrapped, [*key, *result.attrs["notes"].splitlines()])),
        key_to_names(names),
    )


def _ranking(case: xr.Dataset, name: str) -> DisplayTable:
    """The outcome's range, and each parameter's partial rank correlation (PRCC) and sensitivity index."""
    values = case["outcome"]
    low, middle, high = (number(value, 4) for value in values.quantile([0.025, 0.5, 0.975], skipna=False).values)
    median = f"{middle} {units_of(values)}".rstrip()
    title = f"{name}: median {median}; 95% of samples from {low} to {high}"
    if json.loads(case.attrs["sample"])["outcome"] in GROWTH_RATES:
        title += f"; {counted(int((values < 1).sum()), 'sample')} below 1"
    rows: list[list[Cell]] = []
    columns = ("parameter", "low", "high", "prcc", "prcc_low", "prcc_high", "sensitivity_index")
    for parameter, start, end, prcc, lower, upper, index in zip(*(case[key].values for key in columns), strict=True):
        interval = "" if math.isnan(prcc) else f"{lower:.3f} to {upper:6.3f}"
        rows.append([str(parameter), number(start, 4), number(end, 4), (_written(prcc), interval), _written(index)])
    header = ["Parameter", "Low", "High", "PRCC", "Index"]
    return DisplayTable(header, rows, title, interval=f"{100 * case.attrs['confidence']:g}% interval")


def _by_year(case: xr.Dataset, name: str) -> DisplayTable:
    """The PRCC by parameter and year, for evenly spaced years that end with the last."""
    step = math.ceil(case.sizes["year"] / _YEARS_SHOWN)
    prcc = case["prcc"].isel(year=slice((case.sizes["year"] - 1) % step, None, step))
    header = ["Parameter", *map(str, prcc.coords.get("calendar_year", prcc["year"]).values)]
    rows = [[str(each), *map(_written, row)] for each, row in zip(prcc["parameter"].values, prcc.values, strict=True)]
    thinned = " (the result holds every year)" if step > 1 else ""
    return DisplayTable(header, rows, f"{name}: PRCC by year{thinned}")


def _written(value: float) -> str:
    return "undefined" if math.isnan(value) else f"{value:.3f}"
