"""Commands that turn a saved result into numbers."""

from pathlib import Path
from typing import Annotated

import typer

import patchsim
from patchsim.cli import options
from patchsim.cli.output import say


def compare(
    path: options.ResultFile,
    outcome: options.Outcome = None,
    reference: Annotated[
        str | None, typer.Option(metavar="STRATEGY", help="The strategy to compare with (default: the first).")
    ] = None,
    zone: options.Zones = None,
    stage: options.Stages = None,
    control: options.Controls = None,
    years: options.Years = None,
    over: options.Over = None,
    better: Annotated[str | None, typer.Option(metavar="lower|higher", help="Which direction is a win.")] = None,
    confidence: Annotated[float, typer.Option(metavar="LEVEL", help="The level of the intervals.")] = 0.95,
    at: options.Point = None,
    output: Annotated[
        Path | None, typer.Option("--output", "-o", metavar="TABLE.csv", help="Also save every statistic here.")
    ] = None,
) -> None:
    """Compare the strategies of a saved result.

    The default outcome is the first that the scenario declares, or else the net present value or final density.

    \b
    Example:
      patchsim compare result.nc --outcome density --zone field --stage shoots
    """
    from patchsim.cli.summary import heading, summary
    from patchsim.results.compare import compare_quietly
    from patchsim.results.export import write_table

    options.check_output(output, path, ".csv")
    with patchsim.open_result(path) as stored:
        result = options.select_point(stored, at)
        span = options.read_years(years)
        values = patchsim.outcome(result, outcome, zone=zone, stage=stage, control=control, years=span, over=over)
        say(f"{heading(result)}\n\n{summary(values, reference=reference, confidence=confidence, better=better)}")
        if output:
            table = compare_quietly(result, values, reference=reference, confidence=confidence, better=better)
            table = table.assign_coords(outcome=table.attrs["long_name"], reference=table.attrs["reference"])
            write_table(table, list(map(str, table["mean"].dims)), output)
            say(f"\nSaved {output}.")


def export(
    path: options.ResultFile,
    output: Annotated[
        Path, typer.Option("--output", "-o", metavar="FILE", help="The file to write: .csv, .tif or .geojson.")
    ],
    table: Annotated[
        str | None,
        typer.Option(metavar="zones|patches", help="Rows by replicate, year and zone (default), or by year and patch."),
    ] = None,
    variable: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="Only this variable (in a map: density). Repeatable.")
    ] = None,
    strategy: Annotated[list[str] | None, typer.Option(metavar="NAME", help="Only this strategy. Repeatable.")] = None,
    year: Annotated[
        list[int] | None, typer.Option(metavar="N", help="Only this year (in a map: the last). Repeatable.")
    ] = None,
    stage: options.Stages = None,
    at: options.Point = None,
) -> None:
    """Write a saved result as a CSV table, or as a map for a GIS.

    \b
    Examples:
      patchsim export result.nc -o zones.csv
      patchsim export result.nc -o shoots.tif --stage shoots --year 10
    """
    options.check_output(output, path)
    with patchsim.open_result(path) as stored:
        result = options.select_point(stored, at)
        patchsim.export(result, output, table=table, variable=variable, strategy=strategy, year=year, stage=stage)
    say(f"Saved {output}.")
