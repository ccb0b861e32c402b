"""Phrases and numbers that the terminal and the pages share."""

import math
from typing import Any

import xarray as xr

from patchsim.numerals import counted, formatter
from patchsim.results.selection import start_year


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


def estimate(row: dict[Any, float], name: str, sign: str = "") -> tuple[str, str]:
    """The statistic `name` and its interval, with equal digits. `sign` is "+" to sign positive numbers too."""
    value, low, high = row[name], row[f"{name}_low"], row[f"{name}_high"]
    show = formatter(value, high - low, sign)
    return show(value), "n/a" if math.isnan(low) else f"{show(low)} to {show(high)}"
