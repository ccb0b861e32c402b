"""The command that maps where to act."""

from __future__ import annotations

import textwrap
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

import patchsim
from patchsim.cli import options
from patchsim.cli.analysis import Plot
from patchsim.cli.figures import FIGURE_SUFFIXES, save_figure, without_windows
from patchsim.cli.output import say, table
from patchsim.files.paths import user_path

if TYPE_CHECKING:
    import xarray as xr


def reproductive_value(
    source: options.Source,
    zone: Annotated[str | None, typer.Option(metavar="NAME", help="Count the descendants only in this zone.")] = None,
    years: Annotated[
        int | None, typer.Option(metavar="NUMBER", help="Count them after this many years (default: run.years).")
    ] = None,
    output: Annotated[
        Path | None, typer.Option("--output", "-o", metavar="FILE", help="Save it as .nc, .tif, .geojson or .csv.")
    ] = None,
    settings: options.Settings = None,
    plot: Plot = None,
) -> None:
    """Map where a plant now adds most to the later total.

    \b
    Example:
      patchsim reproductive-value thistle-invasion --zone field -o value.csv --plot value.png
    """
    options.check_output(output, source, ".nc", ".tif", ".tiff", ".geojson", ".csv")
    options.check_output(plot, source, *FIGURE_SUFFIXES)
    if output and plot and user_path(output).resolve() == user_path(plot).resolve():
        raise patchsim.ScenarioError(f"The map and the figure would both be {plot}. Choose another name for one.")
    result = patchsim.reproductive_value(options.load_scenario(source, settings), zone=zone, years=years)
    say(f"{result.attrs['title']}\n{textwrap.fill(result.attrs['scope'], 100)}")
    say(f"\n{result['reproductive_value'].attrs['long_name']}\n{_summary(result)}")
    for note in result.attrs["notes"].splitlines():
        say(textwrap.fill(note, 100, initial_indent="- ", subsequent_indent="  "))
    if output:
        if output.suffix.lower() == ".nc":
            patchsim.save(result, output)
        else:
            patchsim.export(result, output, table="patches")
        say(f"Saved {output}.")
    if plot:
        without_windows()
        save_figure(patchsim.plot.reproductive_value(result), plot)


def _summary(result: xr.Dataset) -> str:
    import numpy as np

    rows = [["Strategy", "Stage", "Lowest", "Highest", "Highest / mean", "In patch", "x", "y"]]
    for strategy, stage in np.ndindex(result.sizes["strategy"], result.sizes["stage"]):
        layer = result.isel(strategy=strategy, stage=stage)
        top = layer.isel(patch=layer["relative_value"].values.argmax())
        numbers = [layer["reproductive_value"].values.min(), top["reproductive_value"], top["relative_value"]]
        place = [str(top.coords.get("patch_name", top["patch"]).item()), *(f"{top[axis]:.10g}" for axis in "xy")]
        rows.append(
            [
                layer["strategy"].item(),
                layer["stage"].item(),
                *("-" if np.isnan(number) else f"{number:.4g}" for number in numbers),
                *(place if top["relative_value"] > 0 else ["-"] * 3),
            ]
        )
    return table(rows, labels=2)


COMMANDS = (reproductive_value,)
