"""The command for global sensitivity."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator
from typing import TYPE_CHECKING, Annotated, Any

import patchsim
from patchsim.cli import options
from patchsim.cli.options import option
from patchsim.cli.output import key_to_names, table
from patchsim.cli.running import computing
from patchsim.cli.saving import Destinations
from patchsim.numerals import counted, number

if TYPE_CHECKING:
    import xarray as xr

_YEARS_SHOWN = 10


def sample(
    source: options.Source,
    samples: Annotated[int, option("N", "How many sets of values to draw.")] = 1000,
    outcome: Annotated[
        str, option("NAME", "A declared outcome, a variable such as density, growth_rate or annual_growth_rate.")
    ] = "growth_rate",
    zone: options.Zones = None,
    stage: options.Stages = None,
    control: options.Controls = None,
    years: options.Years = None,
    over: Annotated[str | None, option("HOW", "How years combine: final, sum, mean, min, max, or each.")] = None,
    confidence: options.Confidence = 0.95,
    output: options.Output = None,
    plot: options.Plot = None,
    settings: options.Settings = None,
    threads: options.Threads = None,
    scheduler: options.Scheduler = None,
) -> None:
    """Rank the parameters under [uncertainty] by their effect.

    \b
    Examples:
      patchsim sample spear-thistle --samples 10000 --plot prcc.png
      patchsim sample my-field.toml --outcome density --over each -o sample.nc
    """
    destinations = Destinations(source, output, plot)
    scenario = options.load_scenario(source, settings)
    selectors: dict[str, Any] = {"zone": zone, "stage": stage, "control": control, "over": over}
    selectors["years"] = options.read_years(years)
    with computing(threads, scheduler) as how:
        result = patchsim.sample(
            scenario, samples, outcome=outcome, confidence=confidence, output=output, **how | selectors
        )
    destinations.deliver(result, "\n\n".join(_report(result, outcome)), saved=True)


def _report(result: xr.Dataset, outcome: str) -> Iterator[str]:
    """A table for each strategy (and zone), with the most influential parameter first."""
    from patchsim.results.display import titles, with_units
    from patchsim.studies.growth import GROWTH_RATES

    size = f"{counted(result.sizes['sample'], 'sample')} of {counted(result.sizes['parameter'], 'parameter')}"
    yield f"{result.attrs['title']}: {size}, seed {result.attrs['seed']}\n{with_units(result['outcome'])}"
    names = titles(result)
    dimensions = [name for name in ("strategy", "zone") if name in result.dims]
    for labels in itertools.product(*(result[name].values.tolist() for name in dimensions)):
        case = result.sel(dict(zip(dimensions, labels, strict=True)))
        case = case.isel(
            parameter=(-abs(case["prcc"]).fillna(0).max(set(case["prcc"].dims) - {"parameter"})).argsort().values
        )
        text = _by_year(case) if "year" in case.dims else _ranking(case, outcome in GROWTH_RATES)
        yield f"{', '.join([names[labels[0]], *labels[1:]])}: {text}"
    if result.attrs["notes"]:
        yield result.attrs["notes"]
    yield from key_to_names(names)


def _shown(value: float) -> str:
    return "undefined" if math.isnan(value) else f"{value:.3f}"


def _ranking(case: xr.Dataset, is_growth_rate: bool) -> str:
    """The outcome's range, and each parameter's partial rank correlation (PRCC) and sensitivity index."""
    values = case["outcome"]
    low, middle, high = (number(value, 4) for value in values.quantile([0.025, 0.5, 0.975], skipna=False).values)
    summary = f"median {middle}; 95% of samples from {low} to {high}"
    if is_growth_rate:
        summary += f"; {counted(int((values < 1).sum()), 'sample')} below 1"
    rows = [["Parameter", "Low", "High", "PRCC", f"{100 * case.attrs['confidence']:g}% interval", "Index"]]
    columns = ("parameter", "low", "high", "prcc", "prcc_low", "prcc_high", "sensitivity_index")
    for name, start, end, prcc, lower, upper, index in zip(*(case[key].values for key in columns), strict=True):
        interval = "" if math.isnan(prcc) else f"{lower:.3f} to {upper:6.3f}"
        rows.append([str(name), number(start, 4), number(end, 4), _shown(prcc), interval, _shown(index)])
    return f"{summary}\n{table(rows)}"


def _by_year(case: xr.Dataset) -> str:
    """The PRCC by parameter and year, for evenly spaced years that end with the last."""
    step = math.ceil(case.sizes["year"] / _YEARS_SHOWN)
    prcc = case["prcc"].isel(year=slice((case.sizes["year"] - 1) % step, None, step))
    rows = [["Parameter", *map(str, prcc.coords.get("calendar_year", prcc["year"]).values)]]
    rows += [[str(name), *map(_shown, row)] for name, row in zip(prcc["parameter"].values, prcc.values, strict=True)]
    return f"PRCC by year{' (the result holds every year)' * (step > 1)}\n{table(rows)}"
