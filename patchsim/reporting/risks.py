"""The section on the chances of reaching thresholds, and on the speed of spread."""

import shlex
from typing import Any

import xarray as xr

from patchsim.numerals import percent
from patchsim.reporting.charts import chart
from patchsim.reporting.markup import note, section, table, tag
from patchsim.reporting.wording import by_strategy, estimate
from patchsim.results.display import titles, year_name
from patchsim.results.notable import notable
from patchsim.results.outcomes import Definition
from patchsim.results.risk import risk
from patchsim.results.selection import as_list


def risks(run: xr.Dataset, density: Definition) -> str:
    """For the default thresholds. One that every replicate reaches, or none, gets a sentence in place of a column."""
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
                chance if chance == "n/a" else (chance, f"{low} to {high}") for chance, low, high in ends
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
        tag("p", found.risks.attrs["arrival"]) if "arrival" in found.risks.attrs else "",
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
