"""The command that estimates risks."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import patchsim
from patchsim.cli import options
from patchsim.cli.options import option, output_option
from patchsim.cli.output import key_to_names, table, wrapped
from patchsim.cli.saving import FIGURE_SUFFIXES, Destinations, check_output, save_figure
from patchsim.errors import ScenarioError
from patchsim.files.paths import user_path
from patchsim.numerals import counted, number, percent

if TYPE_CHECKING:
    import xarray as xr

_SHARES = ("chance", "final", "occupancy")


def risk(
    path: options.ResultFile,
    below: Annotated[
        list[float] | None, option("THRESHOLD", "A threshold of extinction or eradication. Repeatable.")
    ] = None,
    above: Annotated[list[float] | None, option("THRESHOLD", "A threshold of explosion. Repeatable.")] = None,
    units: Annotated[str, option("density|individuals", "What the thresholds count.")] = "density",
    zone: options.Zones = None,
    stage: options.Stages = None,
    years: options.Years = None,
    detection: Annotated[float | None, option("DENSITY", "A patch is invaded above this density per m².")] = None,
    measure: Annotated[str | None, option("NAME", "A patch is invaded where this measure is true.")] = None,
    front: Annotated[str, option("HOW", "farthest, radial, or the length of a straight front in metres.")] = "farthest",
    confidence: options.Confidence = 0.95,
    at: options.Point = None,
    output: Annotated[
        Path | None, output_option("FILE", "Save the result (.nc), or its maps (.tif, .geojson, .csv).")
    ] = None,
    plot: options.Plot = None,
    plot_map: Annotated[Path | None, option("FIGURE", "Draw when each patch is first invaded, as for --plot.")] = None,
) -> None:
    """Estimate the risks of extinction, explosion and spread.

    \b
    Examples:
      patchsim risk result.nc --below 20 --units individuals --plot risk.png
      patchsim risk result.nc --detection 0.5 -o invasion.tif --plot-map invasion.png
    """
    from patchsim.results.spread import NO_MAP

    destinations = Destinations(path, output, plot, ".tif", ".tiff", ".geojson", ".csv")
    check_output(plot_map, path, *FIGURE_SUFFIXES)
    if plot_map and user_path(plot_map).resolve() in [user_path(other).resolve() for other in (output, plot) if other]:
        raise ScenarioError(f"Two of the outputs would both be {plot_map}. Choose another name for one.")
    shape: str | float = front
    with contextlib.suppress(ValueError):
        shape = float(front)
    with options.opened(path, at) as result:
        risks = patchsim.risk(
            result,
            below=below or None,
            above=above or None,
            zone=zone,
            stage=stage,
            years=options.read_years(years),
            units=units,
            detection=detection,
            measure=measure,
            front=shape,
            confidence=confidence,
        )
    if "first_invaded" not in risks and (plot_map or (output and output.suffix.lower() != ".nc")):
        raise ScenarioError(NO_MAP)
    destinations.deliver(risks, _report(risks))
    if plot_map:
        save_figure(plot_map, "invasion", risks)


def _report(risks: xr.Dataset) -> str:
    """Tables with a row for each strategy: the chances, the expected minimum and the spread. What says nothing gets
    one sentence instead.
    """
    from patchsim.results.display import titles, units_of, year_name
    from patchsim.results.notable import notable
    from patchsim.results.selection import calendar_shift

    found, names, shift = notable(risks), titles(risks), calendar_shift(risks)
    risks, (first, last) = found.risks, (year_name(risks, year) for year in risks["year"].values[[0, -1]])
    blocks = [
        wrapped(
            f"{risks['threshold'].attrs['long_name']}, from {first} to {last}, in "
            f"{counted(risks.attrs['replicates'], 'replicate')}. "
            f"In brackets: {100 * risks.attrs['confidence']:g}% confidence intervals, cut to what is possible."
        ),
        wrapped(risks.attrs.get("arrival", "")),
    ]

    def written(value: float, name: str) -> str:
        if name == "median":  # it is missing if it comes after the last year
            return f">{risks['year'].values[-1] + shift}" if math.isnan(value) else f"{value + shift:.0f}"
        if math.isnan(value):
            return "-"
        return (
            percent(min(max(value, 0), 1), 1)
            if name in _SHARES
            else number(value if name == "speed" else max(value, 0))
        )

    def cell(one: xr.Dataset, name: str) -> str:
        if name == "median" and one["chance"].isnull():
            return "-"
        value, low, high = (written(float(one[name + suffix]), name) for suffix in ("", "_low", "_high"))
        return value if low == "-" or (name == "median" and low.startswith(">")) else f"{value} ({low} to {high})"

    def add(title: str, data: xr.Dataset, columns: dict[str, str]) -> None:
        end = data.isel(year=-1)
        rows = [[label, *(cell(end.sel(strategy=each), name) for name in columns)] for each, label in names.items()]
        blocks.append(f"{title}\n{table([['Strategy', *columns.values()], *rows])}")

    certain = []
    for each in found.crossings:
        if each.varies or (each.data["final"] != each.data["chance"].max()).any():
            columns = {"chance": "In any year", "final": f"In {last}", "median": "Median first year"}
            add(f"Chance that it {each.event} or {each.side}", each.data, columns)
        else:
            certain.append(each)
    blocks += map(wrapped, found.sentences(certain))
    add(f"Expected minimum [{units_of(risks['threshold'])}]", risks, {"expected_minimum": "Mean"})
    columns = {"occupancy": "Occupancy", "area_invaded": "Area invaded [m²]", "speed": "Speed [m a year]"}
    if columns := {name: heading for name, heading in columns.items() if name in found.telling}:
        add(f"Spread by {last}", risks, columns)
    blocks.append("\n".join(map(wrapped, [*found.constants, *_notes(risks, found.telling, last)])))
    return "\n\n".join(filter(None, [*blocks, *key_to_names(names)]))


def _notes(risks: xr.Dataset, telling: list[str], last: str) -> Iterator[str]:
    """How the spread was measured, as far as any is shown."""
    if "invaded" in risks.attrs:
        yield f"Invaded: {risks.attrs['invaded']}."
    if "speed" in telling:
        counts = "; ".join(map(number, risks["speed_replicates"].values))
        yield f"Front: {risks.attrs['front']}."
        yield f"Replicates with a speed (it takes two years with room to advance), by strategy: {counts}."
    elif "area_invaded" in telling and "speed" not in risks:
        yield "A speed needs replicates stored patch by patch, or --front radial, or --front LENGTH."
    elif "speed" in risks and (speeds := risks["speed"].dropna("strategy")).any():
        yield f"Under every strategy, the front moves {number(float(speeds[0]))} m a year."
    if "first_invaded" in risks and ((reached := risks["first_invaded"].count("patch")) < risks.sizes["patch"]).any():
        yield (
            f"Patches invaded by {last} in at least half of the stored replicates "
            f"({int(risks['map_replicates'].max()):,}), out of {risks.sizes['patch']:,}, by strategy: "
            f"{'; '.join(map(number, reached.values))}."
        )
    if "uncertainty" in risks.attrs:
        yield risks.attrs["uncertainty"]
