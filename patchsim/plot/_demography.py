"""What the figures of analyses share."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from patchsim.errors import ScenarioError
from patchsim.files.names import position
from patchsim.plot._style import plain

MOST_BARS = 20


def one_zone(result: Any, content: str, variable: str, zone: Any, strategy: Any = None) -> tuple[xr.Dataset, str]:
    """Check the kind of dataset and keep one zone, by default the first. Also return words that name the zone."""
    if not isinstance(result, xr.Dataset) or result.attrs.get("content") != content:
        function = "analyze" if content == "analysis" else content
        raise ScenarioError(f"plot.{content} draws the result of patchsim.{function}, and this is not one.")
    if "strategy" in result.coords and "strategy" not in result.dims:
        result = result.expand_dims("strategy")
    if strategy is not None:
        known = result["strategy"].values.tolist()
        names = [strategy] if isinstance(strategy, str) else strategy
        result = result.isel(strategy=[position(name, known, "strategy", "strategy") for name in names])
    zones = [zone] if isinstance(zone, str) else list(zone or [])
    if len(zones) > 1:
        raise ScenarioError("zone: this figure shows one zone at a time. Name one.")
    if "zone" not in result.dims:
        if zones and zones[0] != result.attrs.get("zone"):
            raise ScenarioError(f"zone = {zones[0]}: this result is not divided by zone. Leave it out.")
        return result, ""
    index = position(zones[0], result["zone"].values.tolist(), "zone", "zone") if zones else 0
    return result.isel(zone=index), f" ({result['zone'].values[index]})" if "zone" in result[variable].dims else ""


def largest(values: np.ndarray) -> np.ndarray:
    """The rows of (row, series) that are not all 0, largest first."""
    size = np.abs(np.nan_to_num(values)).max(axis=1, initial=0)
    return np.argsort(-size, kind="stable")[: np.count_nonzero(size)]


def by_parameter(data: xr.DataArray, series: str) -> tuple[list[str], np.ndarray]:
    """A label for each parameter and phase, and the values by (label, series)."""
    phases = data["phase"].values.tolist()
    labels = data["parameter"].values.tolist()
    if len(phases) != 1:
        labels = [f"{name}, {phase}" for name in labels for phase in phases]
    data = data.compute()  # older xarray cannot transpose an empty variable that is still on disk
    return labels, data.transpose("parameter", "phase", series).values.reshape(len(labels), data.sizes[series])


def bars(
    ax: Axes, labels: list[str], values: np.ndarray, colours: list[Any], quantity: str, *, sort: bool = True
) -> list[Any]:
    """Draw the largest rows of (label, series) as groups of bars, and return one handle for each series."""
    rows = largest(values)
    shown, height = rows[:MOST_BARS] if sort else np.sort(rows[:MOST_BARS]), 0.8 / len(colours)
    handles = [
        ax.barh(np.arange(len(shown)) - 0.4 + (index + 0.5) * height, values[shown, index], height, color=colour)
        for index, colour in enumerate(colours)
    ]
    ax.set_yticks(range(len(shown)), [plain(labels[row], 44) for row in shown], fontsize="small")
    ax.set_ylim(max(len(shown), 1) - 0.4, -0.6)
    ax.axvline(0, color="black", linewidth=0.8)
    ax.spines[["top", "right"]].set_visible(False)
    if len(rows) > MOST_BARS:
        quantity += f"\n(the {MOST_BARS} largest of {len(rows)})"
    ax.set_xlabel(quantity)
    if not len(rows):
        ax.text(0.5, 0.5, "All are 0 or undefined", ha="center", transform=ax.transAxes, backgroundcolor="white")
    return handles
