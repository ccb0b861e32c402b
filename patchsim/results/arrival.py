"""From when a population can decline: what has not yet arrived has not died out."""

import numpy as np
import xarray as xr

from patchsim.numerals import listed
from patchsim.results.display import titles, year_name
from patchsim.results.outcomes import outcome
from patchsim.results.selection import Names


def has_arrived(result: xr.Dataset, abundance: xr.DataArray, zone: Names) -> xr.DataArray:
    """Whether each year of each replicate counts. `abundance` is that in the zones, from the initial state on.

    Years count from the first with any abundance. They also count once the species has come and gone: seeds that all
    die are an extinction of the adults too, and a weed that is removed in the year of its arrival is eradicated.
    """
    if (abundance.isel(year=0) > 0).all():
        return xr.ones_like(abundance, bool)

    def is_positive(name: str) -> xr.DataArray:
        values = outcome(result, name, zone=zone, over="each")
        return values.reindex(replicate=abundance["replicate"].values, year=abundance["year"].values) > 0

    occupied = is_positive("occupancy")
    was_there = occupied.shift(year=1, fill_value=False)
    if "removed" in result and result["removed"].size:
        was_there = was_there | is_positive("removed")
    begun = ((abundance > 0) | (was_there & ~occupied)).transpose(*abundance.dims)
    return abundance.copy(data=np.logical_or.accumulate(begun.values, axis=begun.get_axis_num("year")))


def describe_arrival(result: xr.Dataset, arrived: xr.DataArray, arrives_low: bool) -> str:
    """Say which years and replicates were left out, if any were. If it `arrives_low`, it does so below a threshold."""
    ever, names, total = arrived.isel(year=-1), titles(result), arrived.sizes["replicate"]
    sentences = []
    if (ever & ~arrived.isel(year=0)).any():
        sentences.append(
            "It is absent at first, so falls and the minimum count only from the year in which it arrives in each "
            "replicate."
        )
        if arrives_low:
            sentences.append("Where it arrives at or below a threshold, that counts as a fall.")
    missing = (~ever).sum("replicate").to_series()
    if missing.any():
        which = listed(f'{count:,} under "{names[name]}"' for name, count in missing.items() if count)
        if missing.nunique() == 1:
            which = f"{missing.iloc[0]:,}"
        sentences.append(
            f"Falls and the minimum leave out the replicates in which it has not arrived by the end of "
            f"{year_name(result, int(arrived['year'][-1]))}: of {total:,}, that is {which}."
        )
    return " ".join(sentences)
