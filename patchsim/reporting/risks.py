"""The section on the chances of reaching thresholds, and on the speed of spread."""

import shlex

import xarray as xr

from patchsim.reporting import risk_wording
from patchsim.reporting.charts import chart
from patchsim.reporting.markup import note, section, tag
from patchsim.reporting.tables import as_html
from patchsim.results.notable import notable
from patchsim.results.outcomes import Definition
from patchsim.results.risk import risk
from patchsim.results.selection import as_list

_FRONT = "The front is the farthest patch with any trace of life, which may lie well beyond what a survey would find."


def risks(run: xr.Dataset, density: Definition) -> str:
    """For the default thresholds. The spread is shown only if its speed says something."""
    if run.sizes["replicate"] < 2:
        return ""
    found = notable(risk(run, zone=density.zone, stage=density.stage))
    tables, sentences = risk_wording.chances(found)
    certain = "".join(tag("li", sentence) for sentence in sentences)
    charts = []
    for each in found.crossings:
        if each.varies:
            series = [each.data[name] for name in ("chance", "chance_low", "chance_high")]
            charts.append(chart(run, f"Chance by each year that it {each.event}", series, "chance"))
    spread = risk_wording.spread(found) if "speed" in found.telling else None
    options = "".join(
        f" --{option}={shlex.quote(name)}"
        for option, names in (("zone", density.zone), ("stage", density.stage))
        for name in as_list(names or [])
    )
    return section(
        "Risk",
        tag("p", risk_wording.subject(found.risks)),
        tag("p", found.risks.attrs["arrival"]) if "arrival" in found.risks.attrs else "",
        *map(as_html, tables),
        f"<ul>{certain}</ul>" if certain else "",
        f"<div class=figures>{''.join(charts)}</div>",
        as_html(spread) + note(_FRONT) if spread else "",
        note(
            "Intervals, bands and bars are at 95% confidence. The command "
            f"patchsim risk result.nc{options} gives these numbers, and takes thresholds of your own."
        ),
    )
