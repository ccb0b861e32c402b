"""Commands that analyse the life cycle."""

from __future__ import annotations

import math
import textwrap
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import patchsim
from patchsim.cli import options
from patchsim.cli.options import Output, Plot, Zone
from patchsim.cli.output import bullets, key_to_names, table, titled
from patchsim.cli.saving import Destinations
from patchsim.errors import ScenarioError
from patchsim.numerals import number

if TYPE_CHECKING:
    import xarray as xr

_MOST_ROWS = 25
_COLUMN = 16  # letters, past which a heading wraps
# The annual rates have their own table, and the summary gives only two of the transient bounds.
_NOT_PRINTED = ("annual_", "reactivity", "first_step_", "maximum_", "kreiss_")


def analyze(
    source: options.Source, output: Output = None, settings: options.Settings = None, plot: Plot = None
) -> None:
    """Print growth rates, elasticities and other demography.

    \b
    Example:
      patchsim analyze foxtail -o rates.nc --plot rates.png
    """
    _report(source, settings, output, plot, patchsim.analyze, _analysis_tables)


def ltre(
    source: options.Source,
    strategy: Annotated[
        str | None,
        typer.Argument(metavar="STRATEGY", help="The strategy to explain. Needed if there are more than two."),
    ] = None,
    reference: Annotated[
        str | None, typer.Option(metavar="STRATEGY", help="The strategy to compare with (default: the first other).")
    ] = None,
    zone: Zone = None,
    output: Output = None,
    settings: options.Settings = None,
    plot: Plot = None,
) -> None:
    """Split a difference in growth by parameter and phase.

    \b
    Example:
      patchsim ltre foxtail red_clover --reference wheat_alone --plot ltre.png
    """

    def compute(scenario: patchsim.Scenario) -> xr.Dataset:
        return patchsim.ltre(scenario, strategy, reference=reference, zone=zone)

    _report(source, settings, output, plot, compute, _ltre_tables)


def break_even(
    source: options.Source,
    parameter: Annotated[str, typer.Argument(metavar="PARAMETER", help="The parameter to solve for.")],
    phase: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="Set the parameter only in this phase. Repeatable.")
    ] = None,
    zone: Zone = None,
    growth: Annotated[float, typer.Option(metavar="RATE", help="The growth rate per cycle to reach.")] = 1,
    within: Annotated[str | None, typer.Option(metavar="LOW,HIGH", help="Search only these values.")] = None,
    along: Annotated[
        str | None,
        typer.Option(
            metavar="NAME=A,B,...",
            help="Solve at each of these values of another parameter, or at NAME=FIRST:LAST:COUNT.",
        ),
    ] = None,
    along_phase: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help="Set the parameter of --along only in this phase. Repeatable."),
    ] = None,
    output: Output = None,
    settings: options.Settings = None,
    plot: Plot = None,
) -> None:
    """Find the value of a parameter at which growth is 1.

    \b
    Examples:
      patchsim break-even foxtail predation_survival
      patchsim break-even foxtail predation_survival --along plant_survival=0.1:1:10 --plot isocline.png
    """
    how: dict[str, Any] = {"phase": phase or None, "zone": zone, "growth": growth, "along_phase": along_phase or None}
    if within is not None:
        how["within"] = tuple(_numbers(within, ",", "--within"))
    if along is not None:
        how["along"] = _read_along(along)
    _report(source, settings, output, plot, lambda it: patchsim.break_even(it, parameter, **how), _break_even_tables)


def _numbers(text: str, separator: str, option: str) -> list[float]:
    try:
        return [float(word) for word in text.split(separator)]
    except ValueError:
        raise ScenarioError(f"{option}: '{text}' is not a list of numbers parted by '{separator}'.") from None


def _read_along(text: str) -> tuple[str, list[float]]:
    import numpy as np

    name, _, values = text.partition("=")
    numbers = _numbers(values, ":" if ":" in values else ",", "--along") if values else []
    if numbers and ":" not in values:
        return name.strip(), numbers
    if len(numbers) != 3 or numbers[2] not in range(2, 10_001):
        raise ScenarioError(f"--along {text}: expected NAME=A,B,... or NAME=FIRST:LAST:COUNT, with COUNT 2 to 10,000.")
    return name.strip(), np.linspace(numbers[0], numbers[1], int(numbers[2])).tolist()


def _report(
    source: str,
    settings: list[str] | None,
    output: Path | None,
    plot: Path | None,
    compute: Callable[[patchsim.Scenario], xr.Dataset],
    tables: Callable[[xr.Dataset], Iterator[str]],
) -> None:
    """Analyse a scenario with `compute`, print its `tables` and notes, and save and draw it if that is asked for."""
    destinations = Destinations(source, output, plot)
    result = compute(options.load_scenario(source, settings))
    parts = [titled(result.attrs), *tables(result)]
    if notes := bullets(result.attrs["notes"]):
        parts.append("\n".join(["Notes", *notes]))
    destinations.deliver(result, "\n\n".join([*parts, *key_to_names(_titles(result))]))


def _titles(result: xr.Dataset) -> dict[str, str]:
    """An LTRE names its two strategies in attributes."""
    from patchsim.results.display import titles

    return titles(
        result, None if "strategy" in result.coords else [result.attrs["strategy"], result.attrs["reference"]]
    )


def _number(value: float) -> str:
    return "-" if math.isnan(value) else number(value, 5)


def _rows(data: xr.DataArray, columns: str) -> list[tuple[str, list[float]]]:
    """A label and the values for each combination of the other dimensions."""
    import numpy as np

    data = data.transpose(..., columns)
    others = [data[name].values.tolist() for name in data.dims[:-1]]
    values = data.values
    return [
        (
            ", ".join(
                _number(labels[i]) if isinstance(labels[i], float) else str(labels[i])
                for name, labels, i in zip(data.dims, others, index, strict=False)
                if name != "phase" or len(labels) > 1
            ),
            values[index].tolist(),
        )
        for index in np.ndindex(values.shape[:-1])
    ]


def _table(heading: str, result: xr.Dataset, rows: list[tuple[str, list[float]]]) -> str:
    """A column for each strategy."""
    columns = [
        [heading],
        *(textwrap.wrap(title, _COLUMN, break_long_words=False) for title in _titles(result).values()),
    ]
    height = max(map(len, columns))
    header = zip(*([""] * (height - len(lines)) + lines for lines in columns), strict=True)
    return table([*header, *([label, *map(_number, values)] for label, values in rows)])


def _largest(rows: list[tuple[str, list[float]]]) -> tuple[str, list[tuple[str, list[float]]]]:
    """The rows that are not all 0, largest first, and words to say so if some were left out."""

    def size(row: tuple[str, list[float]]) -> float:
        return round(max((abs(value) for value in row[1] if not math.isnan(value)), default=0), 12)

    rows = sorted(filter(size, rows), key=size, reverse=True)
    return f" ({_MOST_ROWS} largest of {len(rows)})" * (len(rows) > _MOST_ROWS), rows[:_MOST_ROWS]


def _leading_table(result: xr.Dataset) -> str:
    """Growth per year, starting with the rate that takes in most of what the scenario describes."""
    from patchsim.analysis.headline import cautions, leading_rates

    rows = [
        (meaning + f": {label}" * bool(label), values)
        for name, meaning in leading_rates(result).items()
        for label, values in _rows(result[name], "strategy")
    ]
    rates = _table("Growth per year when rare", result, rows)
    return "\n".join([rates, *bullets("\n".join(cautions(result)))])


def _analysis_tables(result: xr.Dataset) -> Iterator[str]:
    yield _leading_table(result)
    rows = []
    for name, data in result.data_vars.items():
        is_small = set(data.dims) <= {"strategy", "zone", "phase", "stage"}
        is_repeat = name == "phase_growth_rate" and result.sizes["phase"] == 1
        if is_small and not is_repeat and not str(name).startswith(_NOT_PRINTED):
            meaning = f"{name}" + {"years": " (years)", "m-2": " (per m²)"}.get(data.attrs.get("units", ""), "")
            rows += [(meaning + f": {label}" * bool(label), values) for label, values in _rows(data, "strategy")]
    yield _table(
        "Rates are per cycle, unless by phase",
        result,
        [row for row in rows if not all(map(math.isnan, row[1]))],
    )
    first = result.isel(year=0, season=0)
    for name, heading in (
        ("stable_stage", f"Stable share in year 1, before {first['season'].item()}"),
        ("reproductive_value", "Reproductive value then"),
        ("life_expectancy", "Life expectancy (years)"),
    ):
        if first[name].notnull().any():
            yield _table(heading, result, _rows(first[name], "strategy"))
    cut, rows = _largest(_rows(result["elasticity"], "strategy"))
    if rows:
        yield _table(f"Elasticity per cycle{cut}", result, rows)


def _ltre_tables(result: xr.Dataset) -> Iterator[str]:
    strategy, reference = (f'"{_titles(result)[result.attrs[key]]}"' for key in ("strategy", "reference"))
    for zone in result["zone"].values.tolist() if "zone" in result.dims else [None]:
        data = result if zone is None else result.sel(zone=zone)
        yield (
            f"Growth rate per {int(data['cycle_years'])}-year cycle{f' in {zone}' if zone else ''}: "
            f"{_number(float(data['growth_rate']))} with "
            f"{strategy}, {_number(float(data['reference_growth_rate']))} with "
            f"{reference}."
        )
        columns = ["difference", "sensitivity", "classical", "exact"]
        rows = _rows(data[columns].to_dataarray("column"), "column")
        rows = sorted((row for row in rows if abs(row[1][0]) > 0 or abs(row[1][3]) > 0), key=lambda r: -abs(r[1][3]))
        true, error = float(data["growth_difference"]), float(data["classical_error"])
        totals = [("Sum", [true + error, float(data["exact"].values.sum())]), ("True difference", [true, true])]
        cells = [[label, *map(_number, values)] for label, values in rows]
        yield table([["", *columns], *cells, *([label, "", "", *map(_number, values)] for label, values in totals)])


def _break_even_tables(result: xr.Dataset) -> Iterator[str]:
    data = result["break_even"]
    yield f"{data.attrs['long_name']} per cycle"
    heading = result["along"].attrs["long_name"] if "along" in data.dims else ""
    yield _table(heading, result, _rows(data, "strategy"))
