"""Commands that simulate."""

import json
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Any

import typer

import patchsim
from patchsim.cli import options
from patchsim.cli.options import option
from patchsim.cli.output import complain, say
from patchsim.cli.saving import check_output
from patchsim.errors import ScenarioError
from patchsim.extras import require


@contextmanager
def computing(threads: int | None, scheduler: str | None) -> Iterator[dict[str, Any]]:
    """The options that say where to run, and whether to show progress."""
    how = {"threads": threads, "progress": sys.stderr.isatty()}
    if scheduler is None:
        yield how
        return
    distributed = require("distributed", "cluster", "--scheduler")
    try:
        client = distributed.Client(scheduler, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise ScenarioError(f"--scheduler {scheduler}: no dask scheduler answers there ({error}).") from None
    with client:
        if not client.nthreads():
            complain("The cluster has no workers yet. Waiting for some.")
        yield how | {"executor": client}


def run(
    source: options.Source,
    output: options.Output = None,
    settings: options.Settings = None,
    threads: options.Threads = None,
    scheduler: options.Scheduler = None,
) -> None:
    """Simulate a scenario and compare its strategies.

    Given a result file, runs its stored scenario or sweep again.

    \b
    Examples:
      patchsim run thistle-invasion -o result.nc
      patchsim run my-field.toml --set parameters.efficacy=0.85
    """
    _simulate(source, settings, output, computing(threads, scheduler), _stored_sweep(source))


def sweep(
    source: options.Source,
    vary: Annotated[list[str], option("KEY=A,B,...", "A scenario key and the values to try. Repeatable.")],
    one_at_a_time: Annotated[
        bool, typer.Option("--one-at-a-time", help="Change one key at a time, instead of trying every combination.")
    ] = False,
    output: options.Output = None,
    settings: options.Settings = None,
    threads: options.Threads = None,
    scheduler: options.Scheduler = None,
) -> None:
    """Run a scenario for several values of any of its keys.

    \b
    Example:
      patchsim sweep thistle-invasion --vary parameters.efficacy=0.5,0.65,0.8
    """
    values: dict[str, list[Any]] = {}
    for text in vary:
        key, listed = options.split_assignment(text, "--vary")
        if key in values:
            raise ScenarioError(f"--vary names {key} twice. Give all its values at once, parted by commas.")
        values[key] = _read_values(key, listed)
    _simulate(source, settings, output, computing(threads, scheduler), {"values": values, "crossed": not one_at_a_time})


def _simulate(
    source: str, settings: list[str] | None, output: Path | None, place: Any, design: dict[str, Any] | None
) -> None:
    """Run, save and summarise. `place` comes from `computing`, and is entered only once the input is known to be good.

    `design` is None for a single run, or else a sweep's `values` and whether they are `crossed`.
    """
    from patchsim.runs.job import load_to_run

    check_output(output, source, ".nc")
    if design:
        scenario: Any = options.load_scenario(source, settings)
    else:
        scenario = load_to_run(source, options.read_settings(settings))
        options.warn_if_fit(source)
    if design and design["crossed"]:
        both = options.read_settings(settings).keys() & design["values"].keys()
        if both:
            raise ScenarioError(f"--set {min(both)} would have no effect, because the sweep varies it. Leave it out.")
    with place as how:
        if design is None:
            result = patchsim.simulate(scenario, output=output, **how)
        else:
            result = patchsim.sweep(scenario, design["values"], crossed=design["crossed"], output=output, **how)
    summarise(result, output)


def summarise(result: Any, output: Path | None) -> None:
    """Compare the strategies of a new result, and say where it went even if that fails."""
    from patchsim.reporting.summary import comparison_text
    from patchsim.results.outcomes import define

    try:
        say(f"{comparison_text(result, define(result, None))}\n")
    finally:
        say(f"Saved {output}." if output else "Nothing was saved. Add -o result.nc to keep the result.")


def _stored_sweep(source: str) -> dict[str, Any] | None:
    """The design of the sweep that a result file holds, or None if the source is anything else."""
    return json.loads(options.stored_attributes(source).get("sweep", "null"))


def _read_values(key: str, text: str) -> list[Any]:
    """Split at the commas outside brackets and quotes, so that a value may be a formula, list or table."""
    from patchsim.scenario.reading import parse_value

    parts, depth, quote = [""], 0, ""
    for character in text:
        if quote:
            quote = "" if character == quote else quote
        elif character in "\"'":
            quote = character
        elif character == "," and depth == 0:
            parts.append("")
            continue
        else:
            depth += (character in "([{") - (character in ")]}")
        parts[-1] += character
    if depth or quote or not all(part.strip() for part in parts):
        raise ScenarioError(f"--vary {key}={text}: a value is missing, or a bracket or quote is not closed.")
    values = [parse_value(part.strip()) for part in parts]
    # A lone list is the list of values: nobody sweeps over one value.
    return values[0] if len(values) == 1 and isinstance(values[0], list) else values
