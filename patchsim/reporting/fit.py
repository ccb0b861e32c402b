"""The sections of a fit's page."""

import base64
import io
from html import escape
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from patchsim import plot
from patchsim.reporting import fit_wording
from patchsim.reporting.assumptions import made_with, scenario_text
from patchsim.reporting.markup import folded, note, section, tag
from patchsim.reporting.tables import as_html
from patchsim.results.fits import figure_kinds, stages_to_show, survey_names, survey_years, year_shift
from patchsim.results.naming import period_name

_DOTS_PER_INCH = 130
_MOST_PAIRED = 12
_MOST_STAGES = 6


def fit_sections(fitted: xr.Dataset) -> list[str]:
    kinds = figure_kinds(fitted)
    cautions = [line for name in ("survey_warnings", "notes") for line in fitted.attrs.get(name, "").splitlines()]
    count = fitted.sizes["parameter"]
    parts = [
        _learnt(fitted),
        section(
            "Estimates",
            as_html(fit_wording.estimates(fitted)) if count else "",
            tag("p", " ".join(fit_wording.method(fitted))),
        ),
    ]
    if cautions:
        parts.append(section("Before you rely on it", f"<ul>{''.join(tag('li', line) for line in cautions)}</ul>"))
    if "crps" in fitted:
        verdicts = "\n".join(fit_wording.verdicts(fitted))
        answer = tag("p", verdicts, "answer") if verdicts else ""
        scoring = tag("p", " ".join(fit_wording.scoring(fitted)))
        by_year = _picture(fitted, "scores", "Scores year by year", (3.6, 2.6)) if "scores" in kinds else ""
        parts.append(section("The withheld years", answer, scoring, as_html(fit_wording.scores(fitted)), by_year))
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
                "parameters."
            ),
        ),
        _reading(fitted),
        section("Assumptions", scenario_text(fitted), made_with(fitted)),
        _next(fitted),
    ]


def _learnt(fitted: xr.Dataset) -> str:
    last = int(fitted.attrs["last_year"])
    title = f"The population at the end of {period_name(last, last, year_shift(fitted))}"
    table = as_html(fit_wording.abundances(fitted))
    if "learnt_map" not in figure_kinds(fitted):
        return section(title, table)
    stages = stages_to_show(fitted)
    first, *others = (
        _picture(fitted, "learnt_map", f"What the fit has learnt of {stage} in each patch", None, stage=stage)
        for stage in stages[:_MOST_STAGES]
    )
    more = [folded(f"The stage {stage}", picture) for stage, picture in zip(stages[1:], others, strict=False)]
    if len(stages) > _MOST_STAGES:
        more.append(note("patchsim plot --stage draws the other stages."))
    return section(title, first, *more, table)


def _reading(fitted: xr.Dataset) -> str:
    lines = [note(line.strip()) if line.startswith(" ") else tag("p", line) for line in fit_wording.reading(fitted)]
    return section("How the surveys were read", *lines) if lines else ""


def _picture(fitted: xr.Dataset, kind: str, title: str, panel: tuple[float, float] | None, **choices: Any) -> str:
    """A figure of `patchsim.plot` as an image in the page. `panel` is the size of one of its panels, in inches.

    Without one, the figure is a pair of maps in the shape of the landscape.
    """
    figure = getattr(plot, kind)(fitted, figure=Figure(layout="compressed"), **choices)
    rows, columns = figure.axes[0].get_gridspec().get_geometry()
    panel = panel or _map_size(fitted)
    width = max(panel[0] * columns + (2 if kind == "survey_maps" else 1), 5.5)
    figure.set_size_inches(width, panel[1] * rows + 1.1)
    drawn = io.BytesIO()
    figure.savefig(drawn, format="png", dpi=_DOTS_PER_INCH)
    source = f"data:image/png;base64,{base64.b64encode(drawn.getvalue()).decode()}"
    image = f'<img alt="{escape(title)}" width={96 * width:.0f} style="min-width:{64 * width:.0f}px" src="{source}">'
    return f"<figure>{tag('figcaption', title)}<div class=scroll>{image}</div></figure>"


def _map_size(fitted: xr.Dataset) -> tuple[float, float]:
    if "x" not in fitted.coords:
        return 6.4, 2.8
    wide, tall = (np.ptp(fitted[axis].values) + fitted.attrs.get("spacing", 1) for axis in "xy")
    return 3.6, 1.4 + 3.3 * float(np.clip(tall / wide, 0.25, 1.5))


def _next(fitted: xr.Dataset) -> str:
    withheld = fitted["withheld"].values
    until = f" --until {survey_years(fitted)[~withheld].max()}" if withheld.any() else ""
    ahead = f" --ahead {fitted.attrs['ahead']}" if "ahead" in fitted.attrs else ""
    return section(
        "Forecast, or fit again",
        tag("p", "The fit's file, here called fit.nc, holds the scenario, its surveys and the seed."),
        tag(
            "pre",
            "patchsim forecast fit.nc --years 10 -o result.nc\n"
            f"patchsim fit fit.nc --draws {fitted.sizes['draw']}{until}{ahead} -o again.nc",
        ),
    )
