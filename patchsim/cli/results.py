"""Commands that turn a saved result into numbers, tables, figures and reports."""

import inspect
from pathlib import Path
from typing import Annotated, Any

import typer

import patchsim
from patchsim.cli import options
from patchsim.cli.options import option, output_option
from patchsim.cli.output import say
from patchsim.cli.saving import FIGURE_SUFFIXES, check_output, save_figure
from patchsim.errors import ScenarioError, suggest

# Each of these kinds draws the dataset of the same name. The other kinds, and risk too, draw simulations.
_OWN_KINDS = ("analysis", "break_even", "ltre", "optimization", "reproductive_value", "risk", "sample")


def compare(
    path: options.ResultFile,
    outcome: options.Outcome = None,
    reference: options.Reference = None,
    zone: options.Zones = None,
    stage: options.Stages = None,
    control: options.Controls = None,
    years: options.Years = None,
    over: options.Over = None,
    better: Annotated[str | None, option("lower|higher", "Which direction is a win.")] = None,
    confidence: options.Confidence = 0.95,
    at: options.Point = None,
    output: Annotated[Path | None, output_option("TABLE.csv", "Also save every statistic here.")] = None,
) -> None:
    """Compare the strategies of a saved result.

    The default outcome is the first that the scenario declares, or else the net present value or final density.

    \b
    Example:
      patchsim compare result.nc --outcome density --zone field --stage shoots
    """
    from patchsim.reporting.summary import comparison_text
    from patchsim.results.compare import compare_quietly
    from patchsim.results.export import write_comparison
    from patchsim.results.outcomes import define, evaluate

    check_output(output, path, ".csv")
    with options.opened(path, at) as result:
        span = options.read_years(years)
        definition = define(result, outcome, zone=zone, stage=stage, control=control, years=span, over=over)
        say(comparison_text(result, definition, reference=reference, confidence=confidence, better=better))
        if output:
            values = evaluate(result, definition)
            table = compare_quietly(result, values, reference=reference, confidence=confidence, better=better)
            write_comparison(table, output)
            say(f"\nSaved {output}.")


def export(
    path: options.ResultFile,
    output: Annotated[Path, output_option("FILE", "The file to write: .csv, .tif or .geojson.")],
    table: Annotated[
        str | None, option("NAME", "zones (default) or patches. For a fit: draws (default), observations or patches.")
    ] = None,
    variable: Annotated[
        list[str] | None, option("NAME", "Only this variable (default for a map: density). Repeatable.")
    ] = None,
    strategy: options.Strategies = None,
    year: Annotated[
        list[int] | None, option("YEAR", "Only this year (default for a map: the last). Repeatable.")
    ] = None,
    stage: options.Stages = None,
    at: options.Point = None,
) -> None:
    """Write a saved result as a CSV table or a map for a GIS.

    \b
    Examples:
      patchsim export result.nc -o zones.csv
      patchsim export result.nc -o shoots.tif --stage shoots --year 10
      patchsim export fit.nc -o draws.csv
      patchsim export fit.nc -o learnt.tif
    """
    check_output(output, path)
    with options.opened(path, at) as result:
        patchsim.export(result, output, table=table, variable=variable, strategy=strategy, year=year, stage=stage)
    say(f"Saved {output}.")


def plot(
    path: options.ResultFile,
    kind: Annotated[
        str | None, option("KIND", "For a simulation: trajectories (default), maps, distance, risk or invasion.")
    ] = None,
    output: Annotated[
        Path | None, output_option("FIGURE", "A .png, .pdf, .svg or .tif (default: RESULT-KIND.png).")
    ] = None,
    outcome: Annotated[
        str | None,
        option(
            "NAME",
            "A declared outcome, or a variable such as density. Maps take only variables.",
            "--outcome",
            "--variable",
        ),
    ] = None,
    strategy: options.Strategies = None,
    zone: options.Zones = None,
    stage: options.Stages = None,
    control: options.Controls = None,
    years: options.Years = None,
    over: options.Over = None,
    band: Annotated[str | None, option("spread|mean|none", "Trajectories: what is shaded.")] = None,
    year: Annotated[list[int] | None, option("YEAR", "Maps: only this year. Repeatable.")] = None,
    sample: Annotated[
        int | None, option("N", "Maps: one stored replicate, not the mean.", "--replicate", "--sample")
    ] = None,
    origin: Annotated[str | None, option("ZONE", "Distance: the zone to measure from.")] = None,
    reference: Annotated[
        str | None, option("STRATEGY", "The strategy to compare with. Trajectories and distance then show differences.")
    ] = None,
    log: Annotated[bool | None, typer.Option("--log/--linear", help="Trajectories and maps: the scale.")] = None,
    survey: Annotated[str | None, option("NAME", "For a fit: only this survey.")] = None,
    at: options.Point = None,
) -> None:
    """Draw a figure of a saved result.

    The results of analyze, ltre, break-even, risk and sample each have their own figure. A fit has the kinds
    learnt_map (default), fit (prior and posterior), pairs, surveys, survey_maps and scores.

    \b
    Examples:
      patchsim plot result.nc -o effort.png
      patchsim plot result.nc --kind maps --stage shoots --year 5 --year 10
      patchsim plot result.nc --kind distance --origin margin -o distance.pdf
    """
    from patchsim.results.fits import figure_kinds

    if kind is not None and kind not in patchsim.plot.__all__:
        raise ScenarioError(f"There is no kind of figure '{kind}'. {suggest(kind, patchsim.plot.__all__)}")
    with patchsim.open_result(path) as stored:
        content = stored.attrs.get("content")
        kinds = [content] if content in _OWN_KINDS else ["trajectories", "maps", "distance", "risk"]
        kinds = figure_kinds(stored) if content == "fit" else kinds
    if "risk" in kinds:
        kinds.append("invasion")
    kind = kind or kinds[0]
    if kind not in kinds:
        more = " To draw its strategies, run `patchsim forecast` first." if content == "fit" else ""
        raise ScenarioError(f"--kind {kind} does not fit {path}, which can be drawn as: {', '.join(kinds)}.{more}")
    output = output or path.with_name(f"{path.stem}-{kind}.png")
    check_output(output, path, *FIGURE_SUFFIXES)
    given: dict[str, Any] = {"strategy": strategy, "zone": zone, "stage": stage, "control": control, "over": over}
    given |= {"years": options.read_years(years), "band": band, "year": year, "sample": sample}
    given |= {"origin": origin, "reference": reference, "log": log, "survey": survey}
    given = {name: value for name, value in given.items() if value is not None}
    accepted = inspect.signature(getattr(patchsim.plot, kind)).parameters
    misplaced = [name for name in given if name not in accepted]
    if outcome and "outcome" not in accepted and (content == "fit" or kind in (*_OWN_KINDS, "invasion")):
        misplaced.append("outcome")
    if misplaced:
        flags = {name: f"--{name}" for name in inspect.signature(plot).parameters}
        flags |= {"sample": "--replicate", "variable": "--variable"}
        fitting = ", ".join(flags[name] for name in accepted if name in flags)
        raise ScenarioError(f"{flags[misplaced[0]]} does not apply to {kind}. These do: {fitting or 'none'}.")

    with options.opened(path, at) as result:
        save_figure(output, kind, result, *([outcome] if outcome else []), **given)


def report(
    path: options.ResultFile,
    output: Annotated[Path | None, output_option("PAGE.html", "The page to write (default: RESULT.html).")] = None,
    outcome: options.Outcome = None,
    reference: options.Reference = None,
    at: options.Point = None,
) -> None:
    """Write a saved result or fit as one offline web page.

    \b
    Example:
      patchsim report result.nc -o report.html
    """
    with options.opened(path, at) as result:
        output = output or path.with_suffix(".html")
        check_output(output, path)
        patchsim.report(result, output, outcome=outcome, reference=reference)
    say(f"Saved {output}.")
