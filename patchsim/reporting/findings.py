"""The sections on the outcome: which strategy is best, and how each goes year by year."""

from dataclasses import replace

import numpy as np
import xarray as xr

from patchsim.reporting.answer import answer as put_into_words
from patchsim.reporting.charts import chart
from patchsim.reporting.markup import note, section, tag
from patchsim.reporting.tables import DisplayTable, as_html
from patchsim.results.display import shown, with_units
from patchsim.results.lines import MOST_BANDS, differences, hides_differences, mean_and_band, needs_logarithm
from patchsim.results.outcomes import Definition, output_of
from patchsim.results.selection import start_year


def answer(run: xr.Dataset, definition: Definition, reference: str | None) -> str:
    """Which strategy is best and how surely, the table behind that, and the effort that each takes."""
    found = put_into_words(run, definition, reference)
    cover = (
        "They take the model's form as given." if "drawn" in run else "They cover chance, not doubt about the model."
    )
    intervals = [f"Small figures are 95% confidence intervals. {cover}"] if run.sizes["replicate"] > 1 else []
    first, *rest = found.verdict
    return section(
        "The answer",
        f"<div class=answer>{tag('p', first, 'verdict')}{tag('p', ' '.join(rest)) if rest else ''}</div>",
        as_html(_for_a_page(found.comparison, intervals)),
        tag("p", run.attrs["uncertainty"]) if "uncertainty" in run.attrs else "",
        as_html(found.effort) if found.effort else "",
    )


def _for_a_page(found: DisplayTable, notes: list[str]) -> DisplayTable:
    """Readers of a page get the spread of replicates from its charts, so the SD is left out."""
    columns = [index for index, name in enumerate(found.header) if name != "SD"]
    header, rows = [found.header[index] for index in columns], [[row[index] for index in columns] for row in found.rows]
    return replace(found, header=header, rows=rows, notes=[*notes, *found.notes])


def trajectories(run: xr.Dataset, definition: Definition, density: Definition, reference: str | None) -> str:
    """Charts by year of the `density`, and of the variable behind the outcome if that is another.

    One that hides the differences between strategies is followed by a chart of those.
    """
    variable, wanted = definition.yearly_variable, [density]
    if variable != "density" and "year" in run[variable].dims:
        wanted.append(replace(definition, variable=variable, years=None, over="each", label=None))

    charts, notes = [], []
    previous = None
    for each in wanted:
        values = shown(run, each)
        if output_of(run, each.variable).is_flow:
            values = values.sel(year=values["year"] > start_year(run))
        if previous is not None and np.allclose(*xr.align(previous, values.dropna("year", how="all")), 1e-9, 0):
            continue  # as the total abundance of a converted RAMAS model often is
        series, previous = mean_and_band(run, values), values
        if (series[1] < series[2]).any():
            ranges = "Bands" if run.sizes["strategy"] <= MOST_BANDS else "Bars and bands"
            notes.append(f"Lines are means. {ranges} hold the central 95% of replicates.")
        log = needs_logarithm(*series)
        charts.append(chart(run, with_units(values), series, "log" if log else "linear"))
        if not log and hides_differences(*series):
            paired = differences(run, values, reference or run["strategy"].values[0])
            name = paired.attrs["long_name"]
            title = f"{with_units(values)}: {name[0].lower()}{name[1:]}"
            charts.append(chart(run, title, mean_and_band(run, paired)))
            notes.append("Differences are between strategies under the same weather.")
    remarks = note(" ".join(dict.fromkeys(notes))) if notes else ""
    return section("Year by year", f"<div class=figures>{''.join(charts)}</div>", remarks)
