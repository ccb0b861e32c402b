"""A comparison's verdict and numbers in words, for the terminal and the report alike."""

import math
from collections.abc import Callable
from typing import Any

import xarray as xr

from patchsim.results.compare import compare_quietly
from patchsim.results.outcomes import start_year

NO_INTERVALS = "One replicate gives no intervals: if anything is random, raise run.replicates."
CHANCE_BEST = "Chance best is the share of replicates in which a strategy does best of all, with ties shared."


def counted(number: int, singular: str) -> str:
    return f"{number:,} {singular}{'' if number == 1 else 's'}"


def duration(result: xr.Dataset) -> str:
    """How many years were simulated, and in a forecast from when."""
    start = start_year(result)
    text = counted(int(result["year"].max()) - start, "year")
    if not start:
        return text
    dates = set(result["calendar_year"].isel(year=0).values.flat) if "calendar_year" in result.coords else set()
    calendar = f" ({dates.pop():.0f})" if len(dates) == 1 else ""  # a sweep may vary it
    return f"{text} after the survey of year {start}{calendar}"


def by_strategy(data: xr.Dataset) -> dict[str, dict[Any, float]]:
    """Plain numbers by strategy and then by variable, from a dataset that has no other dimension."""
    return {
        strategy: {name: variable.values[index].item() for name, variable in data.data_vars.items()}
        for index, strategy in enumerate(data["strategy"].values.tolist())
    }


def verdict(values: xr.DataArray, comparison: xr.Dataset, level: str) -> str:
    """Set the best strategy against the next best, which is the comparison that could overturn it."""
    better = comparison.attrs["better"]
    ranked = comparison["mean"].dropna("strategy")
    ranked = ranked.sortby(ranked if better == "lower" else -ranked)["strategy"].values.tolist()
    if len(ranked) < 2:
        return "Too few strategies have a value to rank them."
    first, second = ranked[:2]
    duel = compare_quietly(
        xr.Dataset(), values, reference=second, confidence=comparison.attrs["confidence"], better=better
    )
    row = by_strategy(duel)[first]
    difference, interval = estimate(row, "difference", "+")
    if row["ties"] == 1:
        return f"No single best: {first} and {second} give the same outcome in every replicate."
    if row["pairs"] < 2:
        return f"Best in this one replicate: {first} ({difference} against the next best, {second})."
    evidence = f"{difference} ({level} CI {interval}), and it wins {percent(row['wins'])} of replicates."
    if row["difference_low"] <= 0 <= row["difference_high"]:
        return f"No clear best: {first} leads, but its difference from {second} may be chance:\n{evidence}"
    return f"Best: {first}, ahead of {second}.\nThe difference is {evidence}"


def estimate(row: dict[Any, float], name: str, sign: str = "") -> tuple[str, str]:
    """The statistic `name` and its interval, with equal digits. `sign` is "+" to sign positive numbers too."""
    value, low, high = row[name], row[f"{name}_low"], row[f"{name}_high"]
    show = formatter(value, high - low, sign)
    return show(value), "n/a" if math.isnan(low) else f"{show(low)} to {show(high)}"


def formatter(size: float, width: float, sign: str = "") -> Callable[[float], str]:
    """Print numbers near `size` with three to six digits: enough to tell apart two that are `width` apart."""
    scale = max(abs(size), width if width > 0 else 0)
    if not scale > 0 or math.isinf(scale):
        return lambda value: "n/a" if math.isnan(value) else f"{value:g}"
    power = math.floor(math.log10(scale))
    digits = min(max(3, power - math.floor(math.log10(width)) + 1), 6) if width > 0 else 4
    form = f".{max(0, digits - 1 - power)}f" if -4 <= power < 7 else f".{digits - 1}e"
    return lambda value: f"{value:{sign}{form}}"


def percent(share: float) -> str:
    """Only all is 100%, and only none is 0%."""
    if math.isnan(share):
        return "n/a"
    return ">99%" if 0.99 < share < 1 else "<1%" if 0 < share < 0.01 else f"{share:.0%}"
