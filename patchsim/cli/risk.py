"""The command that estimates risks."""

import contextlib
from pathlib import Path
from typing import Annotated

import patchsim
from patchsim.cli import options
from patchsim.cli.options import option, output_option
from patchsim.cli.saving import FIGURE_SUFFIXES, Destinations, check_output, save_figure
from patchsim.errors import ScenarioError
from patchsim.files.paths import user_path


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
    from patchsim.reporting.risk_wording import risk_text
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
    destinations.deliver(risks, risk_text(risks))
    if plot_map:
        save_figure(plot_map, "invasion", risks)
