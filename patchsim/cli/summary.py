"""A comparison in words and a small table: which strategy is best, and how sure that is."""

import math
from typing import Any

import xarray as xr

from patchsim.cli.output import key_to_names, table, wrapped
from patchsim.numerals import counted
from patchsim.processes.slots import OCCUPANCY
from patchsim.reporting.answer import answer
from patchsim.reporting.wording import Cell, Table, duration
from patchsim.results.display import titles
from patchsim.results.outcomes import Definition
from patchsim.results.selection import sweep_dimensions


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


def described(result: xr.Dataset, definition: Definition, **choices: Any) -> str:
    """The heading, the verdict and the tables of one of the result's outcomes. `choices` are those of `compare`."""
    found, names = answer(result, definition, **choices), titles(result)
    parts = [heading(result), wrapped(" ".join(found.verdict))]
    parts += [_laid_out(each, found.level) for each in (found.comparison, found.effort) if each]
    parts.append(wrapped(result.attrs.get("uncertainty", "")))
    parts += key_to_names(names)
    return "\n\n".join(filter(None, parts))


def _laid_out(found: Table, level: str) -> str:
    """Each interval gets a column of its own."""

    def spread(row: list[Cell]) -> list[str]:
        return [text for cell in row for text in (cell if isinstance(cell, tuple) else [cell])]

    pairs = zip(found.header, found.rows[0], strict=True)
    header: list[Cell] = [(name, f"{level} CI") if isinstance(cell, tuple) else name for name, cell in pairs]
    lines = [found.title, table([spread(row) for row in (header, *found.rows)], labels=found.labels)]
    if found.left_out:
        lines.append(f"... and {counted(found.left_out, 'more row')}. `patchsim compare -o table.csv` saves all.")
    return "\n".join([*lines, *map(wrapped, found.notes)])
