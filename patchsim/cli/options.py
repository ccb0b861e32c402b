"""Arguments that several commands share, and how they are read."""

from __future__ import annotations

import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import patchsim
from patchsim.errors import ScenarioError, suggest
from patchsim.files.paths import user_path

if TYPE_CHECKING:
    import xarray as xr


def option(metavar: str, text: str, *names: str) -> Any:
    """An option that takes a value. Without `names`, it is called after the function's parameter."""
    return typer.Option(*names, metavar=metavar, help=text)


def output_option(metavar: str, text: str) -> Any:
    return option(metavar, text, "--output", "-o")


Source = Annotated[
    str, typer.Argument(metavar="SCENARIO", help="A scenario file, a bundled example's name, or a result file.")
]
ResultFile = Annotated[Path, typer.Argument(metavar="RESULT", help="A result file saved by run, sweep or forecast.")]
Settings = Annotated[
    list[str] | None, option("KEY=VALUE", "Change a scenario key, as in run.years=10. Repeatable.", "--set")
]
Outcome = Annotated[str | None, option("NAME", "A declared outcome, or a variable such as density or removed.")]
Zones = Annotated[list[str] | None, option("NAME", "Only this zone. Repeatable.")]
Zone = Annotated[str | None, option("NAME", "Only this zone.")]
Stages = Annotated[list[str] | None, option("NAME", "Only this stage. Repeatable.")]
Controls = Annotated[list[str] | None, option("NAME", "Only this control. Repeatable.")]
Years = Annotated[str | None, option("FIRST-LAST", "Only these years, as in 5-10 or 2025-2030, or one year.")]
Over = Annotated[str | None, option("HOW", "How years combine: final, sum, mean, min or max.")]
Point = Annotated[list[str] | None, option("KEY=VALUE", "In a sweep, only the runs with this value. Repeatable.")]
Strategies = Annotated[list[str] | None, option("NAME", "Only this strategy. Repeatable.")]
Reference = Annotated[str | None, option("STRATEGY", "The strategy to compare with (default: the first).")]
Confidence = Annotated[float, option("LEVEL", "The level of the intervals, between 0 and 1.")]
Output = Annotated[Path | None, output_option("RESULT.nc", "Save the result here.")]
Plot = Annotated[Path | None, option("FIGURE", "Draw the result in a .png, .pdf, .svg or .tif.")]
Threads = Annotated[
    int | None,
    typer.Option(metavar="N", min=1, help="Threads to use (default: all cores). The numbers do not depend on it."),
]
Scheduler = Annotated[str | None, option("ADDRESS", "Run on the dask cluster with this scheduler, instead of here.")]


def split_assignment(text: str, option: str) -> tuple[str, str]:
    """Part KEY=VALUE at its first "=". `option` is the flag to name if that fails."""
    key, _, value = (part.strip() for part in text.partition("="))
    if not key or not value:
        raise ScenarioError(f"{option} {text}: expected KEY=VALUE, as in {option} run.years=10 (no spaces around =).")
    return key, value


def read_settings(settings: list[str] | None) -> dict[str, Any]:
    """The changes that --set asks for, by dotted key. Values are read as TOML, or else as text."""
    from patchsim.scenario.reading import parse_value

    return {key: parse_value(value) for key, value in (split_assignment(text, "--set") for text in settings or [])}


def load_scenario(source: str, settings: list[str] | None) -> patchsim.Scenario:
    changes = read_settings(settings)
    scenario = patchsim.load(source)
    warn_if_fit(source)
    return scenario.replace(changes) if changes else scenario


def stored_attributes(source: str) -> dict[str, Any]:
    """Those of a result file, or none if the source is anything else."""
    path = user_path(source)
    if not path.is_file():
        return {}
    with path.open("rb") as file:
        if file.read(4) != b"\x89HDF":  # a result is known by its content, whatever it was renamed to
            return {}
    with patchsim.open_result(path) as stored:
        return dict(stored.attrs)


def warn_if_fit(source: str) -> None:
    """A fit's file stands for its scenario as it was before the fit, which is seldom what was meant."""
    from patchsim.remarks import warn

    if stored_attributes(source).get("content") == "fit":
        warn(
            f"{source} is a fit, but this takes only its scenario, without the fitted values. To use those, run "
            f"`patchsim forecast {source}`, or set run.draws to this file."
        )


def read_years(text: str | None) -> tuple[int, int] | None:
    """The first and last year, both included."""
    if text is None:
        return None
    match = re.fullmatch(r"\s*(\d{1,9})\s*(?:[-:]\s*(\d{1,9})\s*)?", text)
    if not match:
        raise ScenarioError(f"--years {text}: expected one year or a range, as in --years 10 or --years 5-10.")
    return int(match[1]), int(match[2] or match[1])


@contextmanager
def opened(path: Path, point: list[str] | None) -> Iterator[xr.Dataset]:
    """A result file, narrowed to the `point` of a sweep that --at names."""
    with patchsim.open_result(path) as stored:
        yield _select_point(stored, point)


def _select_point(result: xr.Dataset, point: list[str] | None) -> xr.Dataset:
    """Apply --at. In a one-at-a-time sweep, KEY=VALUE is itself the name of a case."""
    from patchsim.results.selection import sweep_dimensions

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
    """So that --at KEY=1 finds the point 1.0."""
    try:
        return float(label) == float(wanted)
    except ValueError:
        return False
