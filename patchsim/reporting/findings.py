"""What the run showed: the answer, the trajectories and the risks."""

from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from patchsim.numerals import percent
from patchsim.reporting.answer import Table
from patchsim.reporting.answer import answer as put_into_words
from patchsim.reporting.charts import chart
from patchsim.reporting.markup import note, section, table, tag
from patchsim.reporting.wording import by_strategy, estimate
from patchsim.results.compare import compare_quietly
from patchsim.results.display import with_units
from patchsim.results.outcomes import Definition, evaluate, output_of, start_year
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


def trajectories(run: xr.Dataset, definition: Definition, density: Definition) -> str:
    """Charts by year of the `density`, and of the variable behind the outcome if that is another."""
    variable, wanted = definition.yearly_variable, [density]
    if variable != "density" and "year" in run[variable].dims:
        wanted.append(replace(definition, variable=variable, years=None, over="each", label=None))
    charts = []
    for each in wanted:
        values = evaluate(run, each)
        if output_of(run, each.variable).is_flow:
            values = values.sel(year=values["year"] > start_year(run))
        lines = compare_quietly(run, values)
        charts.append(chart(with_units(values), lines["mean"], lines["spread_low"], lines["spread_high"]))
    bands = note("Lines are means. Bands hold the central 95% of replicates.") if run.sizes["replicate"] > 1 else ""
    return section("Year by year", f"<div class=figures>{''.join(charts)}</div>", bands)


def risks(run: xr.Dataset, density: Definition) -> str:
    """The chances of reaching the default thresholds. One that every replicate reaches, or none, gets a sentence in
    place of a column.
    """
    if (replicates := run.sizes["replicate"]) < 2:
        return ""
    found = risk(run, zone=density.zone, stage=density.stage)
    subject, last = found["threshold"].attrs["long_name"], found["year"].values[-1]
    rows: list[list[Any]] = []
    charts, certain = [], []
    for name, side, verb in (("fallen", "below", "falls to"), ("risen", "above", "rises to")):
        for level in found[side].values:
            chances = [found[name + suffix].sel({side: level}, drop=True) for suffix in ("", "_low", "_high")]
            event = f"{verb} {level:g} per m²"
            ends = np.stack([each.isel(year=-1).values for each in chances], axis=1)
            if not ends[:, 0].any() or ends[:, 0].min() == 1:
                certain.append(f"It {event} in {'all' if ends[0, 0] else 'none of the'} {replicates:,} replicates.")
            else:
                cells = [(percent(chance), f"{percent(low)} to {percent(high)}") for chance, low, high in ends]
                rows.append([event.capitalize(), *cells])
            if chances[0].any() and chances[0].min() < 1:
                charts.append(chart(f"Chance by each year that it {event}", *chances))
    header = ["Strategy", *(row[0] for row in rows)]
    lines = list(zip(found["strategy"].values.tolist(), *(row[1:] for row in rows), strict=True))
    return section(
        "Risk",
        tag("p", f"{subject}: the chance of reaching a threshold at least once by year {last}."),
        table(header, lines) if rows else "",
        f"<ul>{''.join(tag('li', fact) for fact in certain)}</ul>" if certain else "",
        f"<div class=figures>{''.join(charts)}</div>",
        _spread(found),
        note("Intervals and bands are at 95% confidence. The command patchsim risk takes thresholds of your own."),
    )


def _spread(found: xr.Dataset) -> str:
    """Without a detection limit, a landscape is often full from the first year, which says nothing."""
    if "speed" not in found or not (abs(found["speed"]) > 1e-9).any():
        return ""
    if found.sizes["strategy"] > 1 and np.ptp(found["speed"].values) < 1e-9:  # only the reach of dispersal
        return ""
    rows = by_strategy(found[["speed", "speed_low", "speed_high", "speed_replicates"]])
    lines: list[Any] = [[name, estimate(row, "speed"), str(row["speed_replicates"])] for name, row in rows.items()]
    return table(["Strategy", "Spread [m a year]", "Replicates"], lines) + note(
        "The front is the farthest patch with any trace of life, which may lie well beyond what a survey would find."
    )
