"""Noticing a run that never holds the species, in which the cheapest strategy would win for no good reason."""

import xarray as xr

from patchsim.numerals import listed
from patchsim.processes.slots import DENSITY, REMOVED
from patchsim.results.selection import RUN_DIMENSIONS, Names, as_list, select, start_year


def is_absent(result: xr.Dataset, zone: Names) -> xr.Variable:
    """Whether the zones hold nothing in any strategy, replicate or year, by the points of a sweep.

    What arrives and is removed within the year was there. The first replicate nearly always settles the question.
    """
    absent = xr.Variable((), DENSITY.name in result)
    for replicates in (slice(1), slice(1, None)):
        for name in (DENSITY.name, REMOVED.name):
            if name in result and absent.any():
                values = select(result[name], "zone", zone).variable.isel(replicate=replicates)
                absent = absent & ~(values > 0).any([each for each in values.dims if each in RUN_DIMENSIONS])
    return absent


def describe_absence(run: xr.Dataset, zone: Names) -> list[str]:
    """What to say in place of a verdict, with the likely remedy."""
    place, remedy = "", "Give it a density above 0 under [initial], or let a control add it."
    if zone is not None and not is_absent(run, None):
        place = f" in {listed(as_list(zone))}"
        remedy = "It lives in other zones, so check [initial] and the reach of its dispersal, or judge another zone."
    elif start_year(run):
        remedy = "The fit leaves none at the last survey, so check the surveys and [initial], or let a control add it."
    return [
        f"The species is never present{place}: its density is 0 in every replicate and year, so no strategy is called "
        "best.",
        remedy,
    ]
