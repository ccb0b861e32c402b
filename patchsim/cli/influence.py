"""The command that maps where to act."""

from pathlib import Path
from typing import Annotated

import patchsim
from patchsim.cli import options
from patchsim.cli.options import option, output_option
from patchsim.cli.saving import Destinations


def reproductive_value(
    source: options.Source,
    zone: Annotated[str | None, option("NAME", "Only this zone: count the descendants there.")] = None,
    years: Annotated[int | None, option("N", "How many years to look ahead (default: run.years).")] = None,
    output: Annotated[
        Path | None, output_option("FILE", "Save the result (.nc), or its maps (.tif, .geojson, .csv).")
    ] = None,
    settings: options.Settings = None,
    plot: options.Plot = None,
) -> None:
    """Map where a plant now adds most to the later total.

    \b
    Example:
      patchsim reproductive-value thistle-invasion --zone field -o value.csv --plot value.png
    """
    from patchsim.reporting.analyses import reproductive_value_text

    destinations = Destinations(source, output, plot, ".tif", ".tiff", ".geojson", ".csv")
    result = patchsim.reproductive_value(options.load_scenario(source, settings), zone=zone, years=years)
    destinations.deliver(result, reproductive_value_text(result))
