"""The command that estimates risks."""

from __future__ import annotations

import contextlib
import math
import textwrap
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import patchsim
from patchsim.cli import options
from patchsim.cli.options import option, output_option
from patchsim.cli.output import table
from patchsim.cli.saving import FIGURE_SUFFIXES, Destinations, check_output, save_figure
from patchsim.errors import ScenarioError
from patchsim.files.paths import user_path
from patchsim.numerals import counted

if TYPE_CHECKING:
    import xarray as xr


def risk(
    path: options.ResultFile,
    below: Annotated[list[float] | None, option("N", "A threshold of extinction or eradication. Repeatable.")] = None,
    above: Annotated[list[float] | None, option("N", "A threshold of explosion. Repeatable.")] = None,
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
        Path | None, output_option("FILE", "Save everything (.nc), or the maps of invasion (.tif, .geojson, .csv).")
    ] = None,
    plot: options.Plot = None,
    plot_map: Annotated[Path | None, option("FILE", "Draw when each patch is first invaded, in this file.")] = None,
) -> None:
    """Estimate the chances of extinction and explosion, and spread.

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
    """A table of chances for each threshold, then the expected minimum and the spread, each with a row by strategy."""
    first, last = risks["year"].values[[0, -1]]
    end, scale = risks.isel(year=-1), risks["threshold"].attrs
    units = "per m²" if scale["units"] == "m-2" else "individuals"
    blocks = [
        f"{scale['long_name']}, years {first} to {last}, {counted(risks.attrs['replicates'], 'replicate')}. "
        f"In brackets: {100 * risks.attrs['confidence']:g}% confidence intervals."
    ]

    def add(title: str, data: xr.Dataset, columns: dict[str, str]) -> None:
        columns = {name: heading for name, heading in columns.items() if name in data}
        rows = [
            [strategy, *(_estimate(data.sel(strategy=strategy), name, last) for name in columns)]
            for strategy in data["strategy"].values.tolist()
        ]
        blocks.append(f"{title}\n{table([['Strategy', *columns.values()], *rows])}")

    for side, verb, name, curve in (("below", "fall", "fallen", "decline"), ("above", "rise", "risen", "explosion")):
        for level in risks[side].values:
            columns = {name: "In any year", f"{curve}_final": f"In year {last}", f"time_to_{verb}": "Median first year"}
            add(f"Chance of being at or {side} {level:g} {units}", end.sel({side: level, "threshold": level}), columns)
    add(f"Expected minimum [{units}]", end, {"expected_minimum": "Mean"})
    columns = {"occupancy": "Occupancy", "area_invaded": "Area invaded [m²]", "speed": "Speed [m a year]"}
    add(f"Spread by year {last}", end, columns)
    notes = [f"{key.capitalize()}: {risks.attrs[key]}." for key in ("invaded", "front") if key in risks.attrs]
    if "speed" not in risks:
        notes.append("A speed needs replicates stored patch by patch, or --front radial, or --front LENGTH.")
    else:
        counts = ", ".join(map(str, risks["speed_replicates"].values))
        notes.append(f"Replicates with a speed (it takes two years with room to advance), by strategy: {counts}.")
    if "first_invaded" in risks:
        counts = ", ".join(map(str, risks["first_invaded"].count("patch").values))
        notes.append(
            f"Patches invaded by year {last} in at least half of the stored replicates "
            f"({int(risks['map_replicates'].max())}), out of {risks.sizes['patch']}, by strategy: {counts}."
        )
    notes += textwrap.wrap(risks.attrs.get("uncertainty", ""), 100)
    return "\n\n".join([*blocks, "\n".join(notes)])


def _estimate(data: xr.Dataset, name: str, last: int) -> str:
    """A value with its interval. A median year is missing if it comes after the `last`."""
    is_year = data[name].attrs["units"] == "year"
    missing = f">{last}" if is_year else "-"
    numbers = [float(data[name + suffix]) for suffix in ("", "_low", "_high")]
    value, low, high = (
        missing if math.isnan(number) else f"{number:,.0f}" if 1000 <= abs(number) < 1e12 else f"{number:.3g}"
        for number in numbers
    )
    return value if math.isnan(numbers[1]) and not is_year else f"{value} ({low} to {high})"
