"""The command that maps where to act."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import patchsim
from patchsim.cli import options
from patchsim.cli.options import option, output_option
from patchsim.cli.output import bullets, key_to_names, table, titled
from patchsim.cli.saving import Destinations
from patchsim.numerals import number

if TYPE_CHECKING:
    import xarray as xr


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
    from patchsim.results.display import titles

    destinations = Destinations(source, output, plot, ".tif", ".tiff", ".geojson", ".csv")
    result = patchsim.reproductive_value(options.load_scenario(source, settings), zone=zone, years=years)
    names = titles(result)
    lines = [titled(result.attrs), "", result["reproductive_value"].attrs["long_name"], _summary(result, names)]
    destinations.deliver(
        result, "\n\n".join(["\n".join([*lines, *bullets(result.attrs["notes"])]), *key_to_names(names)])
    )


def _summary(result: xr.Dataset, names: dict[str, str]) -> str:
    """A table of each strategy and stage's range of values, and the patch where the value is highest."""
    import numpy as np

    axes = [axis for axis in "xy" if axis in result.coords]
    rows = [["Strategy", "Stage", "Lowest", "Highest", "Highest / mean", "In patch", *axes]]
    for strategy, stage in np.ndindex(result.sizes["strategy"], result.sizes["stage"]):
        layer = result.isel(strategy=strategy, stage=stage)
        top = layer.isel(patch=layer["relative_value"].values.argmax())
        numbers = [layer["reproductive_value"].values.min(), top["reproductive_value"], top["relative_value"]]
        place = [
            str(top.coords.get("patch_name", top["patch"]).item()),
            *(number(float(top[axis]), 10) for axis in axes),
        ]
        rows.append(
            [
                names[layer["strategy"].item()],
                layer["stage"].item(),
                *("-" if np.isnan(value) else number(float(value), 4) for value in numbers),
                *(place if top["relative_value"] > 0 else ["-"] * len(place)),
            ]
        )
    return table(rows, labels=2)
