"""Arguments that several commands share, and how they are read."""

from __future__ import annotations

import re
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import patchsim
from patchsim.errors import ScenarioError, suggest
from patchsim.files.atomic import check_writable
from patchsim.files.paths import user_path

if TYPE_CHECKING:
    import xarray as xr


def _option(name: str, metavar: str, text: str) -> Any:
    return typer.Option(name, metavar=metavar, help=text, show_default=False)


Source = Annotated[
    str, typer.Argument(metavar="SCENARIO", help="A scenario file, a bundled example's name, or a result file.")
]
ResultFile = Annotated[Path, typer.Argument(metavar="RESULT", help="A result file saved by run or sweep.")]
Settings = Annotated[
    list[str] | None, _option("--set", "KEY=VALUE", "Change a scenario key, as in run.years=10. Repeatable.")
]
Outcome = Annotated[
    str | None,
    _option("--outcome", "NAME", "A declared outcome, or a variable such as density or removed."),
]
Zones = Annotated[list[str] | None, _option("--zone", "NAME", "Only this zone. Repeatable.")]
Stages = Annotated[list[str] | None, _option("--stage", "NAME", "Only this stage. Repeatable.")]
Controls = Annotated[list[str] | None, _option("--control", "NAME", "Only this control. Repeatable.")]
Years = Annotated[str | None, _option("--years", "FIRST-LAST", "Only these years, as in 5-10, or one year.")]
Over = Annotated[str | None, _option("--over", "HOW", "How years combine: final, sum, mean, min or max.")]
Point = Annotated[
    list[str] | None, _option("--at", "KEY=VALUE", "In a sweep, only the runs with this value. Repeatable.")
]


def split_assignment(text: str, option: str) -> tuple[str, str]:
    key, _, value = (part.strip() for part in text.partition("="))
    if not key or not value:
        raise ScenarioError(f"{option} {text}: expected KEY=VALUE, as in {option} run.years=10 (no spaces around =).")
    return key, value


def read_settings(settings: list[str] | None) -> dict[str, Any]:
    from patchsim.scenario.reading import parse_value

    return {key: parse_value(value) for key, value in (split_assignment(text, "--set") for text in settings or [])}


def load_scenario(source: str, settings: list[str] | None) -> patchsim.Scenario:
    changes = read_settings(settings)
    scenario = patchsim.load(source)
    return scenario.replace(changes) if changes else scenario


def read_years(text: str | None) -> tuple[int, int] | None:
    if text is None:
        return None
    if not (match := re.fullmatch(r"\s*(\d{1,9})\s*(?:[-:]\s*(\d{1,9})\s*)?", text)):
        raise ScenarioError(f"--years {text}: expected one year or a range, as in --years 10 or --years 5-10.")
    return int(match[1]), int(match[2] or match[1])


def check_output(output: Path | None, source: str | Path, *suffixes: str) -> None:
    """Refuse, before any work, an output that is the input, is the wrong kind of file, or cannot be written."""
    if output is None:
        return
    target, origin = user_path(output), user_path(source)
    if target.exists() and origin.exists() and target.samefile(origin):
        raise ScenarioError(f"The output {output} is the input, which would be lost. Choose another name.")
    check_writable(output)
    if suffixes and output.suffix.lower() not in suffixes:
        raise ScenarioError(f"Cannot write {output}: the name must end in {' or '.join(suffixes)}.")


def select_point(result: xr.Dataset, point: list[str] | None) -> xr.Dataset:
    """Apply --at. In a one-at-a-time sweep, KEY=VALUE is itself the name of a case."""
    from patchsim.results.outcomes import sweep_dimensions

    for text in point or []:
        swept = sweep_dimensions(result)
        if not swept:
            raise ScenarioError(f"--at {text}: the result has no swept key left to choose from. Leave it out.")
        key, value = ("case", text.removeprefix("case=")) if swept == ["case"] else split_assignment(text, "--at")
        if key not in swept:
            raise ScenarioError(f"--at {text}: '{key}' was not swept. {suggest(key, swept)}")
        labels = [str(label) for label in result[key].values.tolist()]
        matches = [value] if value in labels else [label for label in labels if _same_number(label, value)]
        if not matches:
            raise ScenarioError(f"--at {text}: the sweep has no such point. Choose from: {', '.join(labels)}.")
        result = result.isel({key: labels.index(matches[0])})
    return result


def _same_number(label: str, wanted: str) -> bool:
    try:
        return float(label) == float(wanted)
    except ValueError:
        return False
