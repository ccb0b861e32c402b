"""The sections of a fit's page."""

import base64
import io
from html import escape
from typing import Any

import xarray as xr
from matplotlib.figure import Figure

from patchsim import plot
from patchsim.reporting import fit_wording
from patchsim.reporting.assumptions import made_with, scenario_text
from patchsim.reporting.markup import note, section, tag
from patchsim.reporting.tables import as_html
from patchsim.results.fits import figure_kinds, survey_names, survey_years

_DOTS_PER_INCH = 130
_MOST_PAIRED = 12


def fit_sections(fitted: xr.Dataset) -> list[str]:
    kinds = figure_kinds(fitted)
    cautions = [line for name in ("survey_warnings", "notes") for line in fitted.attrs.get(name, "").splitlines()]
    count = fitted.sizes["parameter"]
    parts = [
        section(
            "Estimates",
            as_html(fit_wording.estimates(fitted)) if count else "",
            tag("p", " ".join(fit_wording.method(fitted))),
        )
    ]
    if cautions:
        parts.append(section("Before you rely on it", f"<ul>{''.join(tag('li', line) for line in cautions)}</ul>"))
    if "crps" in fitted:
        verdicts = "\n".join(fit_wording.verdicts(fitted))
        answer = tag("p", verdicts, "answer") if verdicts else ""
        parts.append(section("The withheld years", answer, as_html(fit_wording.scores(fitted))))
    if "fit" in kinds:
        pairs = ""
        if count > _MOST_PAIRED:
            pairs = note("There are too many pairs to show here. patchsim plot --kind pairs draws them.")
        elif "pairs" in kinds:
            side = min(2.1, 10 / (count - 1))  # a wider image would be shrunk, with its labels
            pairs = _picture(fitted, "pairs", "Pairs of parameters", (side, side))
        learnt = _picture(fitted, "fit", "Prior and posterior, scaled to the same height", (2.9, 2.0))
        parts.append(section("What the surveys taught", learnt, pairs))
    maps = (
        _picture(fitted, "survey_maps", f"{name} on the map", (1.8, 1.7), survey=name)
        for name in survey_names(fitted, in_patches=True)
    )
    return [
        *parts,
        section(
            "Surveys and predictions",
            _picture(fitted, "surveys", "Year by year", (4.0, 2.7)),
            *maps,
            note(
                "A fitted year is predicted from the field's state as the earlier surveys show it, with the fitted "
                "parameters. Withheld years are forecast from the last fitted one."
            ),
        ),
        _reading(fitted),
        section("Assumptions", scenario_text(fitted), made_with(fitted)),
        _next(fitted),
    ]


def _reading(fitted: xr.Dataset) -> str:
    lines = [note(line.strip()) if line.startswith(" ") else tag("p", line) for line in fit_wording.reading(fitted)]
    return section("How the surveys were read", *lines) if lines else ""


def _picture(fitted: xr.Dataset, kind: str, title: str, panel: tuple[float, float], **choices: Any) -> str:
    """A figure of `patchsim.plot` as an image in the page. `panel` is the size of one of its panels, in inches."""
    figure = getattr(plot, kind)(fitted, figure=Figure(layout="compressed"), **choices)
    rows, columns = figure.axes[0].get_gridspec().get_geometry()
    width = max(panel[0] * columns + (2 if kind == "survey_maps" else 1), 5.5)
    figure.set_size_inches(width, panel[1] * rows + 1.1)
    drawn = io.BytesIO()
    figure.savefig(drawn, format="png", dpi=_DOTS_PER_INCH)
    source = f"data:image/png;base64,{base64.b64encode(drawn.getvalue()).decode()}"
    image = f'<img alt="{escape(title)}" width={96 * width:.0f} style="min-width:{64 * width:.0f}px" src="{source}">'
    return f"<figure>{tag('figcaption', title)}<div class=scroll>{image}</div></figure>"


def _next(fitted: xr.Dataset) -> str:
    withheld = fitted["withheld"].values
    until = f" --until {survey_years(fitted)[~withheld].max()}" if withheld.any() else ""
    return section(
        "Forecast, or fit again",
        tag("p", "The fit's file, here called fit.nc, holds the scenario, its surveys and the seed."),
        tag(
            "pre",
            "patchsim forecast fit.nc --years 10 -o result.nc\n"
            f"patchsim fit fit.nc --draws {fitted.sizes['draw']}{until} -o again.nc",
        ),
    )
