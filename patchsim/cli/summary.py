"""A comparison in words and a small table: which strategy is best, and how sure that is."""

import math
import textwrap
from typing import Any

import xarray as xr

from patchsim.cli.output import table
from patchsim.numerals import counted, listed
from patchsim.processes.slots import OCCUPANCY
from patchsim.reporting.answer import Cell, Table, answer
from patchsim.reporting.wording import duration
from patchsim.results.display import titles
from patchsim.results.outcomes import Definition, sweep_dimensions

_WIDTH = 100
_MOST_NAMES = 12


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
    parts = [heading(result), _wrapped(" ".join(found.verdict))]
    parts += [_laid_out(each, found.level) for each in (found.comparison, found.effort) if each]
    parts.append(_wrapped(result.attrs.get("uncertainty", "")))
    if len(names) <= _MOST_NAMES and list(names) != list(names.values()):
        parts.append(
            _wrapped(f"Options and files call {'these strategies' if len(names) > 1 else 'it'} {listed(names)}.")
        )
    return "\n\n".join(filter(None, parts))


def _wrapped(text: str) -> str:
    return textwrap.fill(text, _WIDTH, break_long_words=False, break_on_hyphens=False)


def _laid_out(found: Table, level: str) -> str:
    """Each interval gets a column of its own."""

    def spread(row: list[Cell]) -> list[str]:
        return [text for cell in row for text in (cell if isinstance(cell, tuple) else [cell])]

    pairs = zip(found.header, found.rows[0], strict=True)
    header: list[Cell] = [(name, f"{level} CI") if isinstance(cell, tuple) else name for name, cell in pairs]
    lines = [found.title, table([spread(row) for row in (header, *found.rows)], labels=found.labels)]
    if found.left_out:
        lines.append(f"... and {counted(found.left_out, 'more row')}. `patchsim compare -o table.csv` saves all.")
    return "\n".join([*lines, *map(_wrapped, found.notes)])
