"""The part of the page that is the same for every scenario. `view.py` fills it in."""

import tomllib
from typing import Any, NamedTuple

from htmltools import Tag, TagChild, tags

from patchsim.app.edits import FIELD_FILES
from patchsim.app.fields import button, hint
from patchsim.app.guard import TOO_LARGE, UPLOAD_LIMIT
from patchsim.scenario.reading import example_names, example_text

SECTIONS = ("about", "answer", "trajectories", "maps", "risks")


class Download(NamedTuple):
    words: str
    of: str  # "scenario", "answer" or "fit"
    ending: str = ""
    table: str | None = None


DOWNLOADS = {
    "scenario": Download("The scenario, with its data (.toml or .zip)", "scenario"),
    "report": Download("The report, to hand on (.html)", "answer", ".html"),
    "comparison": Download("The comparison of strategies (.csv)", "answer", "-comparison.csv", "comparison"),
    "zones": Download("Each zone, year and replicate (.csv)", "answer", "-zones.csv", "zones"),
    "patches": Download("Each patch and year (.csv)", "answer", "-patches.csv", "patches"),
    "result": Download("The whole result (.nc)", "answer", ".nc"),
    "fit-report": Download("The fit's report (.html)", "fit", "-fit.html"),
    "draws": Download("The fit's draws (.csv)", "fit", "-draws.csv", "draws"),
    "learnt-map": Download("The learnt density of each patch (.csv)", "fit", "-learnt-map.csv", "patches"),
    "fit": Download("The fit (.nc)", "fit", "-fit.nc"),
}


def page() -> str:
    head = tags.head(
        tags.meta(charset="utf-8"),
        tags.meta(name="viewport", content="width=device-width, initial-scale=1"),
        tags.title("patchsim"),
        tags.link(rel="icon", href="data:,"),
        tags.link(rel="stylesheet", href="static/app.css"),
        tags.script(src="static/page.js", defer=True),
        tags.script(src="static/app.js", defer=True),
    )
    bar = tags.header(
        tags.b("patchsim"),
        tags.h1(id="app-title"),
        tags.button("Text beside the forms", id="app-split", aria_pressed="false"),
        button("Undo", "undo", id="app-undo", disabled=True),
        tags.button("Open", popovertarget="app-open"),
        tags.button("Download", popovertarget="app-downloads", class_="primary"),
        id="app-bar",
    )
    gone = tags.p(
        "The app has stopped, or its connection was lost. Reload the page if it is still running.",
        id="app-gone",
        hidden=True,
    )
    limits: dict[str, Any] = {"data-upload-limit": UPLOAD_LIMIT, "data-too-large": TOO_LARGE}
    app = tags.div(bar, gone, _inputs(), _result(), _opener(), _downloads(), limits, id="app")
    return f"<!DOCTYPE html>\n{tags.html(head, tags.body(app), lang='en')}"


def _upload(purpose: str, words: str, explanation: str, accept: str | None = None) -> Tag:
    name = f"upload_{purpose}"
    chooser = tags.input(id=name, type="file", multiple=purpose != "survey", accept=accept, data_purpose=purpose)
    return tags.div(
        tags.label(words, chooser, class_="button"),
        hint(f"{explanation} Up to {UPLOAD_LIMIT // 10**6} MB a file."),
        tags.progress(id=f"{name}_progress", aria_label="Uploading", hidden=True),
        class_="upload",
    )


def _form(name: str) -> Tag:
    return tags.fieldset(id=f"form-{name}", class_="form")


def _inputs() -> Tag:
    field = "A table of patches, a raster with its side files, or a boundary (GeoJSON, GeoPackage or zipped shapefile)."
    survey = "A table with a row for each observation: its year, its place and what was found."
    years = tags.input(
        type="number", min=1, step=1, id="app-years", data_action="choose", data_name="years", placeholder="usual"
    )
    tabs: dict[str, TagChild] = {
        "Rates": _form("rates"),
        "Management": _form("management"),
        "Life cycle": _form("cycle"),
        "Field": [_upload("field", "Upload your field", field), tags.div(id="app-zones"), _form("field")],
        "Survey": [
            _upload("survey", "Upload a survey", survey, ",".join(FIELD_FILES["table"])),
            _form("survey"),
            tags.h2("Fit and forecast"),
            tags.div(
                tags.label(tags.span("Years to forecast"), years),
                hint("The usual is to the end of the run, or 10 years if the surveys reach that."),
                class_="field short",
            ),
            button("Fit to the survey", "fit", id="app-fit", class_="primary"),
        ],
        "Run": _form("run"),
        "Text": [
            hint("This is the whole scenario. The forms change this text, and follow what you type in it."),
            tags.div(
                tags.p(class_="problem", role="alert"),
                tags.textarea(
                    id="app-text",
                    data_key="[]",
                    aria_label="The scenario as TOML",
                    spellcheck="false",
                    autocomplete="off",
                ),
                class_="field editor",
            ),
            _upload("data", "Add data files", "Series, layers or matrices that the text names."),
            tags.div(id="form-files"),
        ],
    }
    names = [
        tags.button(name, role="tab", id=f"tab-{index}", aria_controls=f"panel-{index}")
        for index, name in enumerate(tabs)
    ]
    panels = [
        tags.div(content, role="tabpanel", id=f"panel-{index}", aria_labelledby=f"tab-{index}", hidden=True)
        for index, content in enumerate(tabs.values())
    ]
    locked = tags.p(
        "The text cannot be read, so these forms wait until it is mended or undone.", id="app-locked", hidden=True
    )
    return tags.div(
        tags.nav(names, role="tablist"),
        tags.div(tags.div(id="app-notice", role="status"), locked, panels, id="app-panels"),
        tags.div(id="app-beside", hidden=True),
        tags.a(href="#app-result", id="app-glance"),
        id="app-inputs",
    )


def _result() -> Tag:
    return tags.main(
        tags.div(id="app-status", role="status"),
        tags.div(
            tags.div(id="app-views"),
            tags.div(id="app-warnings"),
            tags.div([tags.div(id=f"section-{name}") for name in SECTIONS], id="app-findings"),
            tags.div(id="section-fit", hidden=True),
            id="app-sheet",
        ),
        id="app-result",
    )


def _opener() -> Tag:
    examples = [
        button(
            tomllib.loads(example_text(name)).get("title", name),
            "example",
            value=name,
            popovertarget="app-open",
            popovertargetaction="hide",
            title=name,
        )
        for name in sorted(example_names(), key=lambda name: not name.startswith("thistle"))
    ]
    own = "Choose a scenario and its data files together, a RAMAS .mp file and its side files, a .zip or a result."
    return tags.div(
        tags.h2("Open your own files"),
        _upload("scenario", "Choose files", own),
        tags.h2("Or start from an example"),
        tags.div(examples, class_="examples"),
        hint("Undo brings back the scenario that you have now."),
        id="app-open",
        popover=True,
    )


def _downloads() -> Tag:
    links = [
        tags.a(each.words, href=f"download/{name}", download=True, data_of=each.of) for name, each in DOWNLOADS.items()
    ]
    reminder = hint("Your own files are never changed, so download the scenario to keep your edits.")
    return tags.div(links, reminder, id="app-downloads", popover=True)
