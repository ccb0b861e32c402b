"""A run or a sweep as text: which strategy is best, and how sure that is."""

import math
from typing import Any

import xarray as xr

from patchsim.numerals import counted
from patchsim.processes.slots import OCCUPANCY
from patchsim.reporting.answer import answer
from patchsim.reporting.plain import key_to_names, paragraphs, wrapped
from patchsim.reporting.tables import as_text
from patchsim.reporting.wording import duration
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


def comparison_text(result: xr.Dataset, definition: Definition, **choices: Any) -> str:
    """The heading, the verdict and the tables of one of the result's outcomes. `choices` are those of `compare`."""
    found = answer(result, definition, **choices)
    return paragraphs(
        heading(result),
        wrapped(" ".join(found.verdict)),
        as_text(found.comparison),
        as_text(found.effort) if found.effort else "",
        wrapped(result.attrs.get("uncertainty", "")),
        key_to_names(titles(result)),
    )
