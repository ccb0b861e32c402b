"""What went into the run, and how to repeat it."""

import json
import shlex
from typing import Any

import xarray as xr

from patchsim.reporting.fit_wording import median_and_interval
from patchsim.reporting.lifecycle import life_cycle
from patchsim.reporting.markup import folded, note, section, tag
from patchsim.reporting.tables import Cell, DisplayTable, as_html
from patchsim.results.display import titles
from patchsim.scenario.provenance import declared
from patchsim.scenario.scenario import resolve

_MOST_CHARACTERS = 300_000
_MOST_PARAMETERS = 300


def assumptions(run: xr.Dataset, point: str, choices: dict[str, str]) -> str:
    """The page's last sections: the life cycle, the scenario, and the commands that repeat the run.

    `point` names the point of a sweep, or is empty. `choices` are the options that the report was made with.
    """
    text, coded = run.attrs["scenario"], declared(run.attrs)["function_seasons"]
    scenario = resolve(run, functions=dict.fromkeys(coded, _unstored))
    parameters = [[name, _shown(value)] for name, value in scenario.data.get("parameters", {}).items()]
    names, strategies = titles(run), scenario.data.get("strategies", {})
    changes: list[list[Cell]] = [
        [
            name if names.get(name, name) == name else (names[name], name),
            _shown({key: value for key, value in own.items() if key != "title"}) or "Nothing",
        ]
        for name, own in strategies.items()
    ]
    base = note(f"This describes the sweep's base scenario. The results above are for {point}.") if point else ""
    listed = as_html(DisplayTable(["Parameter", "Value"], parameters[:_MOST_PARAMETERS], labels=2))
    if len(parameters) > _MOST_PARAMETERS:
        listed += note(f"These are the first {_MOST_PARAMETERS} of {len(parameters):,}.")
    whole = len(text) <= _MOST_CHARACTERS
    return (
        life_cycle(list(scenario.models.values()))
        + section(
            "Assumptions",
            base,
            _drawn(run),
            as_html(DisplayTable(["Strategy", "What it changes"], changes, labels=2)) if changes else "",
            folded("Parameters", listed) if parameters else "",
            folded("Order of events", tag("pre", scenario.describe())),
            scenario_text(run),
            made_with(run),
        )
        + _again(coded, point, choices, whole and "files" not in run.attrs)
    )


def scenario_text(result: xr.Dataset) -> str:
    text = result.attrs["scenario"]
    if len(text) > _MOST_CHARACTERS:
        return folded("The scenario", note("It is too long to show. The result file holds it."))
    return folded("The scenario", tag("pre", text))


def made_with(result: xr.Dataset) -> str:
    versions = ", ".join(f"{name} {version}" for name, version in json.loads(result.attrs["versions"]).items())
    return note((f"Seed {result.attrs['seed']}. " if "seed" in result.attrs else "") + f"Made with {versions}.")


def _drawn(run: xr.Dataset) -> str:
    """The values that the replicates really had. A sweep pads those that its point did not draw."""
    if "drawn" not in run:
        return ""
    drawn = run["drawn"].dropna("parameter")
    if not drawn.size:
        return ""
    rows = [[name, *median_and_interval(drawn.sel(parameter=name).values)] for name in drawn["parameter"].values]
    scope = "These take the place of the scenario's own values, which the life cycle and the lists below show."
    return as_html(DisplayTable(["Drawn for each replicate", "Median", "Central 90%"], rows, notes=[scope]))


def _again(coded: list[str], point: str, choices: dict[str, str], text_is_enough: bool) -> str:
    """How to make this page again. `coded` names the seasons that are Python functions, which no file holds."""
    commands = "patchsim run result.nc -o again.nc\npatchsim report again.nc"
    commands += "".join(f" --{key}={shlex.quote(value)}" for key, value in choices.items())
    words = "The result file, here called result.nc, holds the scenario, its data files and the seed."
    if coded:
        functions = ", ".join(f"{name!r}: your_function" for name in coded)
        keywords = "".join(f", {key}={value!r}" for key, value in choices.items())
        commands = (
            f'import patchsim\n\nscenario = patchsim.load("result.nc", functions={{{functions}}})\n'
            f'patchsim.report(patchsim.simulate(scenario), "again.html"{keywords})'
        )
        words += " It holds no code, so supply the seasons that are functions."
    if text_is_enough:
        words += " Without that file, save the scenario above as scenario.toml and use it in its place."
    if point:
        words += f" This runs the sweep's base scenario; to repeat this point, also set {point}."
    return section("Run it again", tag("p", words), tag("pre", commands))


def _unstored(density: Any) -> None:
    """Takes the place of a season's function, so that the scenario can be described."""


def _shown(value: Any, prefix: str = "") -> str:
    """A value as lines of `dotted.key = value`, each cut to a readable length."""
    if isinstance(value, dict) and (value or not prefix):
        return "\n".join(_shown(item, f"{prefix}.{key}" if prefix else key) for key, item in value.items())
    text = value if isinstance(value, str) else json.dumps(value, ensure_ascii=False, default=str)
    return (f"{prefix} = " if prefix else "") + (text if len(text) <= 500 else text[:500] + "…")
