"""The answer to "which way is best?", as text that the terminal, the report and the app each lay out in their way."""

import itertools
from dataclasses import dataclass

import numpy as np
import xarray as xr

from patchsim.numerals import counted, formatter, percent
from patchsim.reporting.effort import effort
from patchsim.reporting.tables import Cell, DisplayTable
from patchsim.reporting.verdict import Verdict
from patchsim.reporting.wording import estimate
from patchsim.results.absence import describe_absence, is_absent
from patchsim.results.compare import compare, is_directed
from patchsim.results.display import shown, titles, with_units
from patchsim.results.outcomes import Definition
from patchsim.results.repeats import repeats_among
from patchsim.results.selection import with_dimension

_MOST_ROWS = 120  # of a sweep
NO_INTERVALS = "One replicate gives no intervals: if anything is random, raise run.replicates."
_CHANCE_BEST = "Chance best is the share of replicates in which a strategy does best of all, with ties shared."
_ABSENT = "Where the species is never present, no strategy is marked. Check [initial] at those points."
_CONVERTED = "These are numbers of individuals. Saved results and tables hold densities per m²."


@dataclass(frozen=True)
class Answer:
    """A sweep has no `verdict`. Only a single run with controls has an `effort`."""

    verdict: list[str]
    comparison: DisplayTable
    effort: DisplayTable | None


def answer(
    result: xr.Dataset,
    definition: Definition,
    reference: str | None = None,
    confidence: float = 0.95,
    better: str | None = None,
) -> Answer:
    """Put an outcome of a run or a sweep into words. The choices are those of `compare`."""
    result = with_dimension(result, "strategy")
    values = shown(result, definition)
    comparison = compare(result, values, reference=reference, confidence=confidence, better=better)
    absent = is_absent(result, definition.zone)
    table = _comparison(result, values, comparison.transpose(..., "strategy"), absent)
    if comparison["mean"].ndim > 1:
        return Answer([], table, None)
    if absent:
        verdict = describe_absence(result, definition.zone)
    else:
        verdict = Verdict(result, definition, values, comparison).sentences()
    return Answer(verdict, table, effort(result, definition))


def _comparison(result: xr.Dataset, values: xr.DataArray, comparison: xr.Dataset, absent: xr.Variable) -> DisplayTable:
    """A row for each strategy at each point of a sweep. Columns that could say nothing are left out."""
    reference, better, names = comparison.attrs["reference"], comparison.attrs["better"], titles(result)
    paired, sampled, directed = len(names) > 1, bool(comparison["replicates"].max() > 1), is_directed(comparison)
    tied = bool((comparison["ties"].drop_sel(strategy=reference) > 0).any())
    wins = "Wins" if directed else "Lower"
    columns = {"Mean": True, "SD": sampled, "Difference": paired, wins: paired and sampled, "Ties": tied and sampled}
    columns["Chance best"] = paired and sampled and directed and not absent.all()

    statistics = {name: variable.values for name, variable in comparison.data_vars.items()}
    dimensions, means = list(map(str, comparison["mean"].dims)), statistics["mean"]
    labels = [comparison[name].values.tolist() for name in dimensions]
    best = (np.fmin if better == "lower" else np.fmax).reduce(means, axis=-1)
    best = np.where(absent.set_dims(dict(zip(dimensions[:-1], best.shape, strict=True))), np.nan, best)
    marked = paired and directed and means.ndim > 1
    rows: list[list[Cell]] = []
    for index in itertools.islice(np.ndindex(means.shape), _MOST_ROWS if means.ndim > 1 else None):
        row = {name: array.item(index) for name, array in statistics.items()}
        *point, strategy = (str(label[position]) for label, position in zip(labels, index, strict=True))
        cells: list[Cell] = [estimate(row, "mean"), formatter(row["sd"], row["sd"])(row["sd"])]
        if strategy == reference:
            cells += ["reference", "", ""]
        else:
            cells += [estimate(row, "difference", "+"), percent(row["wins"]), percent(row["ties"])]
        cells.append(percent(row["chance_best"]))
        is_best = marked and row["mean"] == best[index[:-1]]
        name = f"{names[strategy]} *" if is_best else names[strategy]
        kept = [cell for cell, wanted in zip(cells, columns.values(), strict=True) if wanted]
        if index[-1]:  # only a point's first row names it
            point = ["" for _ in point]
        rows.append([*point, name, *kept])

    compared = "Differences and wins" if directed and sampled else "Differences"
    left_out = means.size - len(rows)
    notes = {
        f"... and {counted(left_out, 'more row')}. `patchsim compare -o table.csv` saves all.": left_out > 0,
        "* marks the best mean, however small its lead.": marked and not absent.all(),
        _ABSENT: means.ndim > 1 and bool(absent.any()),
        f'{compared} are against "{names[reference]}", replicate by replicate.': paired,
        "Lower is the share of replicates in which a strategy is below it.": paired and sampled and not directed,
        _CHANCE_BEST: columns["Chance best"],
        NO_INTERVALS: values.sizes["replicate"] == 1,
        _CONVERTED: "converted" in values.attrs,
    }
    if repeats := repeats_among(result, values["replicate"].values):
        draws = f"{counted(repeats.draws, 'draw')} of the fit"
        if np.size(result.coords.get("fit_draws", 0)) > 1:
            draws = "the draws of a fit at some points"
        repeated = f"The replicates repeat {draws}, and the intervals allow for that."
        notes[f"{repeated} To narrow them, fit with more draws."] = True
    title = with_units(values)
    if paired and directed:
        title += f"; {better} is better"
    return DisplayTable(
        [*dimensions[:-1], "Strategy", *(name for name, wanted in columns.items() if wanted)],
        rows,
        title,
        [note for note, wanted in notes.items() if wanted],
        labels=len(dimensions),
        interval=f"{100 * comparison.attrs['confidence']:g}% CI",
    )
