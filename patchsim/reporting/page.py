"""Assembling the report."""

import base64
import hashlib
import os
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from html import escape
from importlib.resources import files
from pathlib import Path

import xarray as xr

from patchsim.errors import ScenarioError
from patchsim.files.atomic import check_writable, replacing
from patchsim.numerals import counted
from patchsim.reporting import findings
from patchsim.reporting.assumptions import assumptions
from patchsim.reporting.fit_wording import facts as fit_facts
from patchsim.reporting.maps import maps
from patchsim.reporting.markup import note, tag
from patchsim.reporting.risks import risks
from patchsim.reporting.wording import duration
from patchsim.results.outcomes import Definition, define
from patchsim.results.selection import RUN_DIMENSIONS, check_result, is_fit, one_run, without_padding
from patchsim.runs.netcdf import open_result
from patchsim.scenario.provenance import declared


@dataclass(frozen=True, repr=False)
class Report:
    """The finished web page that `patchsim.report` returns. A notebook displays it.

    Attributes:
        html: The whole page, as a string.

    Example:
        >>> page = patchsim.report(patchsim.simulate("thistle-invasion"))
        >>> page.html.splitlines()[0]
        '<!doctype html>'
    """

    html: str

    def __repr__(self) -> str:
        return f"<patchsim report of {len(self.html):,} characters>"

    def _repr_html_(self) -> str:
        return (
            f'<iframe sandbox="allow-scripts" title="patchsim report" srcdoc="{escape(self.html)}" '
            'style="width:100%;height:720px;border:0"></iframe>'
        )


def report(
    result: xr.Dataset | str | os.PathLike[str],
    path: str | os.PathLike[str] | None = None,
    *,
    outcome: str | None = None,
    reference: str | None = None,
) -> Report:
    """Make one web page that explains a simulation or a fit, and works offline.

    For a simulation it has the verdict, trajectories, maps, risks and assumptions.

    Args:
        result: The result of `simulate`, `forecast` or `fit`, or the path of its file. For a sweep, choose one point
            first.
        path: The file to write, ending in `.html`. By default nothing is written.
        outcome: The name of the outcome to judge the strategies on, with the same default as in `patchsim.outcome`. A
            fit takes none.
        reference: The name of the strategy that the others are compared with, by default the first. A fit takes none.

    Returns:
        A `Report`, which a notebook displays and whose `html` is the page's text.

    Example:
        >>> result = patchsim.simulate("thistle-invasion")
        >>> page = patchsim.report(result, "report.html", reference="margin_control")
        >>> "Mowing the margin" in page.html
        True
    """
    if path is not None and check_writable(path).suffix.lower() not in (".html", ".htm"):
        raise ScenarioError(f"Cannot write {path}: the name must end in .html.")
    if isinstance(result, str | os.PathLike):
        with open_result(Path(result)) as stored:
            return report(stored, path, outcome=outcome, reference=reference)
    check_result(result)
    if is_fit(result) and (outcome or reference):
        raise ScenarioError("A fit has no outcome or reference. Leave them out, or report on its forecast.")
    page = Report(_fit_page(result) if is_fit(result) else _page(_simulation(result), outcome, reference))
    if path is not None:
        with replacing(path) as temporary:
            temporary.write_bytes(page.html.encode())
    return page


def _simulation(result: xr.Dataset) -> xr.Dataset:
    """Check that the result is one whole run, and trim it to its own size if it is a point of a sweep."""
    whole = {"replicate", "year", "zone", "stage"} <= set(result.dims) and {"density", "occupancy"} <= set(result)
    if not whole or "scenario" not in result.attrs:
        raise ScenarioError("A report needs a simulation with its replicates and years, as saved by `patchsim run`.")
    return without_padding(one_run(result), "strategy", "replicate", "year")


def findings_of(
    run: xr.Dataset, outcome: str | None = None, reference: str | None = None
) -> dict[str, Callable[[], str]]:
    """A function that writes each section about one run's outcome, in the page's order. The app shows these too."""
    definition = define(run, outcome)
    density = Definition("density", zone=definition.zone, stage=definition.stage, over="each")
    return {
        "answer": partial(findings.answer, run, definition, reference),
        "trajectories": partial(findings.trajectories, run, definition, density, reference),
        "maps": partial(maps, run, density.stage),
        "risks": partial(risks, run, density),
    }


def about(result: xr.Dataset) -> str:
    """The scenario's description and source, if it has them."""
    text = declared(result.attrs)
    description = tag("p", text["description"].strip(), "about") if text["description"] else ""
    return description + (note(f"Source: {text['source'].strip()}") if text["source"] else "")


def _page(run: xr.Dataset, outcome: str | None, reference: str | None) -> str:
    swept = {name: each.item() for name, each in run.coords.items() if not each.ndim and name not in RUN_DIMENSIONS}
    point = str(swept["case"]) if "case" in swept else ", ".join(f"{name}={value}" for name, value in swept.items())
    facts = f"{counted(run.sizes['replicate'], 'replicate')}, {duration(run)}" + (f", at {point}" if point else "")
    body = [
        about(run),
        *(write() for write in findings_of(run, outcome, reference).values()),
        assumptions(run, point, {key: name for key, name in (("outcome", outcome), ("reference", reference)) if name}),
    ]
    return _document(run.attrs.get("title", "Report"), facts, body)


def _fit_page(fitted: xr.Dataset) -> str:
    from patchsim.reporting.fit import fit_sections  # only this page needs matplotlib's figures

    return _document(
        fitted.attrs.get("title", "Fit"), fit_facts(fitted), [about(fitted), *fit_sections(fitted)], "; img-src data:"
    )


def _document(title: str, facts: str, sections: list[str], allowed: str = "") -> str:
    """The whole HTML. Its policy lets the browser run our one script and fetch nothing, whatever the names in it."""
    body = [f"<header>{tag('h1', title)}{note(facts)}</header>", *sections]
    style, script = (files(__package__).joinpath(name).read_text("utf-8") for name in ("page.css", "page.js"))
    digest = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
    policy = f"default-src 'none'; style-src 'unsafe-inline'; script-src 'sha256-{digest}'{allowed}"
    return (
        f'<!doctype html>\n<html lang="en"><head><meta charset="utf-8">'
        f'<meta http-equiv="Content-Security-Policy" content="{policy}">'
        f'<meta name="viewport" content="width=device-width, initial-scale=1">{tag("title", title)}'
        f"<style>{style}</style></head><body><main>{''.join(body)}</main><script>{script}</script></body></html>\n"
    )
