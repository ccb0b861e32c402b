"""The analyses of the life cycle as text: `analyze`, `ltre`, `break_even` and `reproductive_value`."""

import math

import numpy as np
import xarray as xr

from patchsim.analysis.headline import cautions, leading_rates
from patchsim.numerals import number
from patchsim.reporting.plain import bullets, key_to_names, lines, paragraphs, titled
from patchsim.reporting.tables import DisplayTable, as_text
from patchsim.results.display import titles

Row = tuple[str, list[float]]  # a label and its values

_MOST_ROWS = 25
# The annual rates have their own table, and the summary gives only two of the transient bounds.
_NOT_PRINTED = ("annual_", "reactivity", "first_step_", "maximum_", "kreiss_")
_UNITS = {"years": " (years)", "m-2": " (per m²)"}


def analysis_text(result: xr.Dataset) -> str:
    """Growth per year comes first, starting with the rate that takes in most of what the scenario describes."""
    rates = [row for name, meaning in leading_rates(result).items() for row in _named_rows(result[name], meaning)]
    parts = [
        lines(_by_strategy("Growth per year when rare", result, rates), bullets("\n".join(cautions(result)))),
        _by_strategy("Rates are per cycle, unless by phase", result, _small_variables(result)),
    ]
    first = result.isel(year=0, season=0)
    for name, heading in (
        ("stable_stage", f"Stable share in year 1, before {first['season'].item()}"),
        ("reproductive_value", "Reproductive value then"),
        ("life_expectancy", "Life expectancy (years)"),
    ):
        if first[name].notnull().any():
            parts.append(_by_strategy(heading, result, _rows(first[name], "strategy")))

    elasticities = sorted(filter(_size, _rows(result["elasticity"], "strategy")), key=_size, reverse=True)
    heading = "Elasticity per cycle"
    if len(elasticities) > _MOST_ROWS:
        heading += f" ({_MOST_ROWS} largest of {len(elasticities)})"
    if elasticities:
        parts.append(_by_strategy(heading, result, elasticities[:_MOST_ROWS]))
    return _framed(result, titles(result), parts)


def ltre_text(result: xr.Dataset) -> str:
    strategy, reference = result.attrs["strategy"], result.attrs["reference"]
    names = titles(result, [strategy, reference])
    zones = result["zone"].values.tolist() if "zone" in result.dims else [None]
    parts = []
    for zone in zones:
        data = result if zone is None else result.sel(zone=zone)
        parts.append(
            f"Growth rate per {int(data['cycle_years'])}-year cycle{f' in {zone}' if zone else ''}: "
            f'{_number(float(data["growth_rate"]))} with "{names[strategy]}", '
            f'{_number(float(data["reference_growth_rate"]))} with "{names[reference]}".'
        )
        parts.append(as_text(_contributions(data)))
    return _framed(result, names, parts)


def break_even_text(result: xr.Dataset) -> str:
    data = result["break_even"]
    heading = result["along"].attrs["long_name"] if "along" in data.dims else ""
    parts = [f"{data.attrs['long_name']} per cycle", _by_strategy(heading, result, _rows(data, "strategy"))]
    return _framed(result, titles(result), parts)


def reproductive_value_text(result: xr.Dataset) -> str:
    """Each strategy and stage's range of values, and the patch where the value is highest."""
    names, axes, rows = titles(result), [axis for axis in "xy" if axis in result.coords], []
    for strategy, stage in np.ndindex(result.sizes["strategy"], result.sizes["stage"]):
        layer = result.isel(strategy=strategy, stage=stage)
        top = layer.isel(patch=layer["relative_value"].values.argmax())
        values = [layer["reproductive_value"].values.min(), top["reproductive_value"], top["relative_value"]]
        place = [str(top.coords.get("patch_name", top["patch"]).item())]
        place += [number(float(top[axis]), 10) for axis in axes]
        if not top["relative_value"] > 0:
            place = ["-" for _ in place]
        numbers = [_number(float(value), 4) for value in values]
        rows.append([names[layer["strategy"].item()], layer["stage"].item(), *numbers, *place])
    header = ["Strategy", "Stage", "Lowest", "Highest", "Highest / mean", "In patch", *axes]
    table = DisplayTable(header, rows, result["reproductive_value"].attrs["long_name"], labels=2)
    return paragraphs(titled(result.attrs), lines(as_text(table), bullets(result.attrs["notes"])), key_to_names(names))


def _framed(result: xr.Dataset, names: dict[str, str], parts: list[str]) -> str:
    return paragraphs(titled(result.attrs), *parts, bullets(result.attrs["notes"], "Notes"), key_to_names(names))


def _small_variables(result: xr.Dataset) -> list[Row]:
    """The rows of every variable that has few values, and not all of them undefined."""
    rows = []
    for name, data in result.data_vars.items():
        is_small = set(data.dims) <= {"strategy", "zone", "phase", "stage"}
        is_repeat = name == "phase_growth_rate" and result.sizes["phase"] == 1
        if is_small and not is_repeat and not str(name).startswith(_NOT_PRINTED):
            rows += _named_rows(data, str(name) + _UNITS.get(data.attrs.get("units", ""), ""))
    return [(label, values) for label, values in rows if not all(map(math.isnan, values))]


def _contributions(data: xr.Dataset) -> DisplayTable:
    """The parameters that differ or contribute, from the largest exact contribution, and then the totals."""
    columns = ["difference", "sensitivity", "classical", "exact"]
    difference, exact = columns.index("difference"), columns.index("exact")
    found = _rows(data[columns].to_dataarray("column"), "column")
    found = [(label, values) for label, values in found if abs(values[difference]) > 0 or abs(values[exact]) > 0]
    found.sort(key=lambda row: -abs(row[1][exact]))
    rows = [[label, *map(_number, values)] for label, values in found]
    true, error = float(data["growth_difference"]), float(data["classical_error"])
    rows.append(["Sum", "", "", _number(true + error), _number(float(data["exact"].values.sum()))])
    rows.append(["True difference", "", "", _number(true), _number(true)])
    return DisplayTable(["", *columns], rows)


def _by_strategy(heading: str, result: xr.Dataset, rows: list[Row]) -> str:
    """A table with a column for each strategy."""
    cells = [[label, *map(_number, values)] for label, values in rows]
    return as_text(DisplayTable([heading, *titles(result).values()], cells, wraps_header=True))


def _rows(data: xr.DataArray, columns: str) -> list[Row]:
    """A row for each combination of the other dimensions. A lone phase is not named."""
    data = data.transpose(..., columns)
    labels = {name: data[name].values.tolist() for name in data.dims[:-1]}
    values, rows = data.values, []
    for index in np.ndindex(values.shape[:-1]):
        own = [
            labels[name][position]
            for name, position in zip(labels, index, strict=True)
            if name != "phase" or len(labels[name]) > 1
        ]
        label = ", ".join(_number(each) if isinstance(each, float) else str(each) for each in own)
        rows.append((label, values[index].tolist()))
    return rows


def _named_rows(data: xr.DataArray, name: str) -> list[Row]:
    return [(f"{name}: {label}" if label else name, values) for label, values in _rows(data, "strategy")]


def _size(row: Row) -> float:
    return round(max((abs(value) for value in row[1] if not math.isnan(value)), default=0), 12)


def _number(value: float, digits: int = 5) -> str:
    return "-" if math.isnan(value) else number(value, digits)
