"""A comparison in words and a small table: which strategy is best, and how sure that is."""

import math
import textwrap
from typing import Any

import numpy as np
import xarray as xr

from patchsim.cli.output import counted, table
from patchsim.processes.slots import OCCUPANCY
from patchsim.reporting.wording import CHANCE_BEST, NO_INTERVALS, duration, estimate, formatter, percent, verdict
from patchsim.results.compare import compare
from patchsim.results.outcomes import sweep_dimensions, with_units

_MOST_ROWS = 120


def heading(result: xr.Dataset) -> str:
    """The title, and the size and seed of the run or sweep."""
    facts = [counted(result.sizes["replicate"], "replicate"), duration(result)]
    if "sweep" in result.attrs:
        runs = math.prod(result.sizes[name] for name in sweep_dimensions(result))
        padded = result[OCCUPANCY.name].isel(replicate=-1, year=-1).isnull().any()
        facts = [f"{counted(runs, 'run')} of {'up to ' if padded else ''}{' and '.join(facts)}"]
    if "seed" in result.attrs and "run.seed" not in result.attrs.get("sweep", ""):
        facts.append(f"seed {result.attrs['seed']}")
    return f"{result.attrs.get('title', '')}\n{', '.join(facts)}".strip()


def described(result: xr.Dataset, values: xr.DataArray, **choices: Any) -> str:
    """The heading, the `summary` of one of the result's outcomes, and whether its parameters were uncertain."""
    doubt = textwrap.fill(result.attrs.get("uncertainty", ""), 100)
    return f"{heading(result)}\n\n{summary(values, **choices)}\n{doubt}".rstrip()


def summary(values: xr.DataArray, **choices: Any) -> str:
    """Describe an outcome's values; `choices` are passed to `compare`."""
    comparison = compare(xr.Dataset(), values, **choices).transpose(..., "strategy")
    level = f"{100 * comparison.attrs['confidence']:g}%"
    paired = comparison.sizes["strategy"] > 1
    parts = [with_units(comparison) + (f"; {comparison.attrs['better']} is better" if paired else "")]
    parts.append(_table(comparison, level))
    notes = []
    if paired and comparison["mean"].ndim == 1:
        notes.append(verdict(values, comparison, level))
    elif paired:
        notes.append("* marks the best mean, however small its lead.")
    if paired:
        notes.append(f"Differences and wins are against {comparison.attrs['reference']}, replicate by replicate.")
    if comparison["replicates"].max() < 2:
        notes.append(NO_INTERVALS)
    elif paired:
        notes.append(CHANCE_BEST)
    return "\n\n".join([*parts, "\n".join(notes)]).rstrip()


def _table(comparison: xr.Dataset, level: str) -> str:
    """A row for each strategy at each point of a sweep. Columns that could say nothing, such as the intervals of one
    replicate, are left out.
    """
    dimensions = list(map(str, comparison["mean"].dims))
    paired = comparison.sizes["strategy"] > 1
    sampled = bool(comparison["replicates"].max() > 1)
    tied = bool((comparison["ties"].drop_sel(strategy=comparison.attrs["reference"]) > 0).any())
    columns = {"mean": True, f"{level} CI": sampled, "SD": sampled}
    columns |= {"difference": paired, f"its {level} CI": paired and sampled, "wins": paired, "ties": tied}
    columns["chance best"] = paired and sampled
    rows = [[*dimensions, *(name for name, shown in columns.items() if shown)]]

    statistics = {name: variable.values for name, variable in comparison.data_vars.items()}
    labels = [comparison[name].values.tolist() for name in dimensions]
    means = statistics["mean"]
    best = (np.fmin if comparison.attrs["better"] == "lower" else np.fmax).reduce(means, axis=-1)
    for _, index in zip(range(_MOST_ROWS), np.ndindex(means.shape), strict=False):
        row = {name: array.item(index) for name, array in statistics.items()}
        names = [str(label[position]) for label, position in zip(labels, index, strict=True)]
        cells = [*estimate(row, "mean"), formatter(row["sd"], row["sd"])(row["sd"])]
        if names[-1] == comparison.attrs["reference"]:
            cells += ["reference", "", "", ""]
        else:
            cells += [*estimate(row, "difference", "+"), percent(row["wins"]), percent(row["ties"])]
        cells.append(percent(row["chance_best"]))
        if paired and means.ndim > 1 and row["mean"] == best[index[:-1]]:
            names[-1] += " *"
        if index[-1]:
            names[:-1] = [""] * (len(names) - 1)
        rows.append([*names, *(cell for cell, shown in zip(cells, columns.values(), strict=True) if shown)])
    text = table(rows, labels=len(dimensions))
    if means.size > _MOST_ROWS:
        text += f"\n... and {counted(means.size - _MOST_ROWS, 'more row')}. `patchsim compare -o table.csv` saves all."
    return text
