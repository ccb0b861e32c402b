"""What the run showed: the answer, the trajectories and the risks."""

import shlex
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from patchsim.numerals import percent
from patchsim.reporting.answer import answer as put_into_words
from patchsim.reporting.charts import chart
from patchsim.reporting.markup import note, section, table, tag
from patchsim.reporting.wording import Table, by_strategy, estimate
from patchsim.results.compare import compare_quietly
from patchsim.results.display import shown, titles, with_units, year_name
from patchsim.results.lines import MOST_BANDS, differences, hides_differences, needs_logarithm
from patchsim.results.notable import notable
from patchsim.results.outcomes import Definition, as_list, output_of, start_year
from patchsim.results.risk import risk


def answer(run: xr.Dataset, definition: Definition, reference: str | None) -> str:
    """Which strategy is best and how surely, the table behind that, and the effort that each takes."""
    found = put_into_words(run, definition, reference)
    sampled = run.sizes["replicate"] > 1
    cover = (
        "They take the model's form as given." if "drawn" in run else "They cover chance, not doubt about the model."
    )
    intervals = [f"Small figures are {found.level} confidence intervals. {cover}"] * sampled
    first, *rest = found.verdict
    return section(
        "The answer",
        f"<div class=answer>{tag('p', first, 'verdict')}{tag('p', ' '.join(rest)) if rest else ''}</div>",
        _titled(found.comparison, intervals),
        tag("p", run.attrs["uncertainty"]) if "uncertainty" in run.attrs else "",
        _titled(found.effort, []) if found.effort else "",
    )


def _titled(found: Table, notes: list[str]) -> str:
    """Readers of a page get the spread of replicates from its charts, so the SD is left out."""
    columns = [index for index, name in enumerate(found.header) if name != "SD"]
    header, rows = [found.header[index] for index in columns], [[row[index] for index in columns] for row in found.rows]
    return tag("h3", found.title) + table(header, rows) + note(" ".join([*notes, *found.notes]))


def trajectories(run: xr.Dataset, definition: Definition, density: Definition, reference: str | None) -> str:
    """Charts by year of the `density`, and of the variable behind the outcome if that is another.

    One that hides the differences between strategies is followed by a chart of those.
    """
    variable, wanted = definition.yearly_variable, [density]
    if variable != "density" and "year" in run[variable].dims:
        wanted.append(replace(definition, variable=variable, years=None, over="each", label=None))

    def summary(values: xr.DataArray) -> list[xr.DataArray]:
        lines = compare_quietly(run, values)
        return [lines[name] for name in ("mean", "spread_low", "spread_high")]

    charts, notes = [], []
    previous = None
    for each in wanted:
        values = shown(run, each)
        if output_of(run, each.variable).is_flow:
            values = values.sel(year=values["year"] > start_year(run))
        if previous is not None and np.allclose(*xr.align(previous, values.dropna("year", how="all")), 1e-9, 0):
            continue  # as the total abundance of a converted RAMAS model often is
        series, previous = summary(values), values
        if (series[1] < series[2]).any():
            ranges = "Bands" if run.sizes["strategy"] <= MOST_BANDS else "Bars and bands"
            notes.append(f"Lines are means. {ranges} hold the central 95% of replicates.")
        log = needs_logarithm(*series)
        charts.append(chart(run, with_units(values), series, "log" if log else "linear"))
        if not log and hides_differences(*series):
            paired = differences(run, values, reference or run["strategy"].values[0])
            name = paired.attrs["long_name"]
            charts.append(chart(run, f"{with_units(values)}: {name[0].lower()}{name[1:]}", summary(paired)))
            notes.append("Differences are between strategies under the same weather.")
    remarks = note(" ".join(dict.fromkeys(notes))) if notes else ""
    return section("Year by year", f"<div class=figures>{''.join(charts)}</div>", remarks)


def risks(run: xr.Dataset, density: Definition) -> str:
    """The chances of reaching the default thresholds. One that every replicate reaches, or none, gets a sentence in
    place of a column.
    """
    if run.sizes["replicate"] < 2:
        return ""
    found = notable(risk(run, zone=density.zone, stage=density.stage))
    subject, last = found.risks["threshold"].attrs["long_name"], year_name(run, run["year"].values[-1])
    columns: dict[str, list[Any]] = {"Strategy": list(titles(run).values())}
    charts = []
    for each in found.crossings:
        series = [each.data[name] for name in ("chance", "chance_low", "chance_high")]
        if not each.certainty:
            ends = zip(*(map(percent, chances.values[:, -1]) for chances in series), strict=True)
            columns[each.event[0].upper() + each.event[1:]] = [
                (chance, f"{low} to {high}") for chance, low, high in ends
            ]
        if each.varies:
            charts.append(chart(run, f"Chance by each year that it {each.event}", series, "chance"))
    certain = "".join(tag("li", sentence) for sentence in found.sentences(found.crossings))
    options = "".join(
        f" --{option}={shlex.quote(name)}"
        for option, names in (("zone", density.zone), ("stage", density.stage))
        for name in as_list(names or [])
    )
    return section(
        "Risk",
        tag("p", f"{subject}: the chance of reaching a threshold at least once by {last}."),
        table(list(columns), list(zip(*columns.values(), strict=True))) if len(columns) > 1 else "",
        f"<ul>{certain}</ul>" if certain else "",
        f"<div class=figures>{''.join(charts)}</div>",
        _spread(found.risks) if "speed" in found.telling else "",
        note(
            "Intervals, bands and bars are at 95% confidence. The command "
            f"patchsim risk result.nc{options} gives these numbers, and takes thresholds of your own."
        ),
    )


def _spread(found: xr.Dataset) -> str:
    rows, names = by_strategy(found[["speed", "speed_low", "speed_high", "speed_replicates"]]), titles(found)
    lines: list[Any] = [
        [names[name], estimate(row, "speed"), f"{row['speed_replicates']:,}"] for name, row in rows.items()
    ]
    return table(["Strategy", "Spread [m a year]", "Replicates"], lines) + note(
        "The front is the farthest patch with any trace of life, which may lie well beyond what a survey would find."
    )
