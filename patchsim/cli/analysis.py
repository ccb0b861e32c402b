"""Commands that analyse the life cycle."""

from typing import Annotated, Any

import typer

import patchsim
from patchsim.cli import options
from patchsim.cli.options import Output, Plot, Zone
from patchsim.cli.saving import Destinations
from patchsim.errors import ScenarioError


def analyze(
    source: options.Source, output: Output = None, settings: options.Settings = None, plot: Plot = None
) -> None:
    """Print growth rates, elasticities and other demography.

    \b
    Example:
      patchsim analyze foxtail -o rates.nc --plot rates.png
    """
    from patchsim.reporting.analyses import analysis_text

    destinations = Destinations(source, output, plot)
    result = patchsim.analyze(options.load_scenario(source, settings))
    destinations.deliver(result, analysis_text(result))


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
    from patchsim.reporting.analyses import ltre_text

    destinations = Destinations(source, output, plot)
    result = patchsim.ltre(options.load_scenario(source, settings), strategy, reference=reference, zone=zone)
    destinations.deliver(result, ltre_text(result))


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
    from patchsim.reporting.analyses import break_even_text

    how: dict[str, Any] = {"phase": phase or None, "zone": zone, "growth": growth, "along_phase": along_phase or None}
    if within is not None:
        how["within"] = tuple(_numbers(within, ",", "--within"))
    if along is not None:
        how["along"] = _read_along(along)
    destinations = Destinations(source, output, plot)
    result = patchsim.break_even(options.load_scenario(source, settings), parameter, **how)
    destinations.deliver(result, break_even_text(result))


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
