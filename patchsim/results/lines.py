"""How to draw strategies year by year so that they can be told apart, for the figures and the report alike."""

import numpy as np
import xarray as xr

from patchsim.errors import ScenarioError
from patchsim.results.compare import compare_quietly
from patchsim.results.display import titles
from patchsim.results.selection import select

MOST_BANDS = 3  # more would blend into one grey
_HIDDEN_GAP = 0.1
_FLATTENED = 0.02


def mean_and_band(
    result: xr.Dataset, values: xr.DataArray, band: str = "spread", confidence: float = 0.95
) -> list[xr.DataArray]:
    """The mean over the replicates, and the low and high ends of a `band`: "spread", "mean" or "none"."""
    table = compare_quietly(result, values, confidence=confidence)
    ends = ["mean", "mean"] if band == "none" else [f"{band}_low", f"{band}_high"]
    return [table[name] for name in ("mean", *ends)]


def differences(result: xr.Dataset, values: xr.DataArray, reference: str) -> xr.DataArray:
    """Each other strategy's values less those of the reference, replicate by replicate."""
    paired = values - select(values, "strategy", [reference]).isel(strategy=0, drop=True)
    if values.sizes["strategy"] == 1:
        raise ScenarioError(f"There is no strategy to set against '{reference}'. Leave out the reference.")
    name = f'Difference from "{titles(result)[reference]}"'
    return paired.drop_sel(strategy=reference).assign_attrs(values.attrs, long_name=name)


def hides_differences(mean: xr.DataArray, low: xr.DataArray, high: xr.DataArray) -> bool:
    """Whether the means differ, but never by a tenth of an axis that holds 0 and the bands."""
    drawn = np.append(np.nan_to_num([mean, low, high]), 0)
    gap = float((mean.max("strategy") - mean.min("strategy")).fillna(0).max())
    return bool(1e-9 < gap / (np.ptp(drawn) or 1) < _HIDDEN_GAP)


def needs_logarithm(mean: xr.DataArray, low: xr.DataArray, high: xr.DataArray) -> bool:
    """Whether a linear axis would press most means into its lowest fiftieth, and a logarithmic one can hold it all."""
    drawn = np.array([mean, low, high])
    if np.isnan(mean.values).all() or (drawn <= 0).any():
        return False
    return bool(np.nanmedian(mean.values) < _FLATTENED * np.nanmax(drawn))


def bar_places(index: int, count: int, along: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Where one of `count` lines shows its range as bars: which points of `along`, and their positions.

    The lines take turns, back from the last point. Those that must share a point stand slightly apart.
    """
    step = max(count, -(-along.size // 4))
    lap, first = divmod(index * step // count, along.size)
    points = np.arange(along.size)[::-1][first::step]
    return points, along[points] - 0.3 * lap / -(-count // along.size) * np.ptp(along) / along.size
