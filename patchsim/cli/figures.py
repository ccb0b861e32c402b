"""The command that draws."""

import inspect
import io
from pathlib import Path
from typing import Annotated, Any

import typer

import patchsim
from patchsim.cli import options
from patchsim.cli.output import say
from patchsim.errors import ScenarioError, suggest
from patchsim.files.atomic import replacing

FIGURE_SUFFIXES = (".png", ".pdf", ".svg", ".tif", ".tiff")
# Each of these kinds draws the dataset of the same name. The other kinds, and risk too, draw simulations.
_OWN_KINDS = ("analysis", "break_even", "ltre", "optimization", "reproductive_value", "risk", "sample")


def save_figure(figure: Any, path: Path) -> None:
    """Write a figure, close it and say so."""
    import matplotlib
    import matplotlib.pyplot as plt

    drawn = io.BytesIO()  # the writers of PDF and TIFF do not fail cleanly on a full disk
    try:
        with matplotlib.rc_context({"pdf.fonttype": 42}):  # journals ask for fonts that stay editable
            figure.savefig(drawn, format=path.suffix[1:].lower(), dpi=300)
    finally:
        plt.close(figure)
    with replacing(path) as temporary:
        temporary.write_bytes(drawn.getbuffer())
    say(f"Saved {path}.")


def without_windows() -> None:
    """Call before drawing, so that no window opens."""
    import matplotlib.pyplot as plt

    plt.switch_backend("agg")


def plot(
    path: options.ResultFile,
    kind: Annotated[
        str | None,
        typer.Option(
            "--kind", metavar="KIND", help="For a simulation: trajectories (default), maps, distance or risk."
        ),
    ] = None,
    output: Annotated[
        Path | None,
        typer.Option("--output", "-o", metavar="FILE", help="A .png, .pdf, .svg or .tif (default: RESULT-KIND.png)."),
    ] = None,
    outcome: options.Outcome = None,
    strategy: Annotated[list[str] | None, typer.Option(metavar="NAME", help="Only this strategy. Repeatable.")] = None,
    zone: options.Zones = None,
    stage: options.Stages = None,
    control: options.Controls = None,
    years: options.Years = None,
    over: options.Over = None,
    band: Annotated[str | None, typer.Option(metavar="spread|mean|none", help="Trajectories: what is shaded.")] = None,
    year: Annotated[list[int] | None, typer.Option(metavar="N", help="Maps: a year to show. Repeatable.")] = None,
    sample: Annotated[int | None, typer.Option(metavar="N", help="Maps: one stored replicate, not the mean.")] = None,
    origin: Annotated[str | None, typer.Option(metavar="ZONE", help="Distance: the zone to measure from.")] = None,
    reference: Annotated[
        str | None, typer.Option(metavar="STRATEGY", help="Distance: draw differences from this strategy.")
    ] = None,
    log: Annotated[bool, typer.Option("--log", help="Trajectories and maps: a logarithmic scale.")] = False,
    at: options.Point = None,
) -> None:
    """Draw a figure of a saved result.

    The results of analyze, ltre, break-even, risk and sample each have their own figure.

    \b
    Examples:
      patchsim plot result.nc -o effort.png
      patchsim plot result.nc --kind maps --stage shoots --year 5 --year 10
      patchsim plot result.nc --kind distance --origin margin -o distance.pdf
    """
    if kind is not None and kind not in patchsim.plot.__all__:
        raise ScenarioError(f"There is no kind of figure '{kind}'. {suggest(kind, patchsim.plot.__all__)}")
    with patchsim.open_result(path) as stored:
        content = stored.attrs.get("content")
    kinds = [content] if content in _OWN_KINDS else ["trajectories", "maps", "distance", "risk"]
    kind = kind or kinds[0]
    if kind not in kinds:
        raise ScenarioError(f"--kind {kind} does not fit {path}, which can be drawn as: {', '.join(kinds)}.")
    output = output or path.with_name(f"{path.stem}-{kind}.png")
    options.check_output(output, path, *FIGURE_SUFFIXES)
    draw = getattr(patchsim.plot, kind)
    given: dict[str, Any] = {"strategy": strategy, "zone": zone, "stage": stage, "control": control, "over": over}
    given |= {"years": options.read_years(years), "band": band, "year": year, "sample": sample}
    given |= {"origin": origin, "reference": reference, "log": log or None}
    given = {name: value for name, value in given.items() if value is not None}
    accepted = inspect.signature(draw).parameters
    misplaced = [name for name in given if name not in accepted]
    if outcome and "outcome" not in accepted and kind in _OWN_KINDS:
        misplaced.append("outcome")
    if misplaced:
        fitting = ", ".join(f"--{name}" for name in accepted if name in inspect.signature(plot).parameters)
        raise ScenarioError(f"--{misplaced[0]} does not apply to {kind}. These do: {fitting or 'none'}.")

    without_windows()
    with patchsim.open_result(path) as stored:
        figure = draw(options.select_point(stored, at), *([outcome] if outcome else []), **given).figure
    save_figure(figure, output)
