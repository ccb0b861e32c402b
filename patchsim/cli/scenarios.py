"""Commands that look at scenarios without running them, or bring one over from RAMAS Metapop."""

import sys
from pathlib import Path
from typing import Annotated, Any

import typer

import patchsim
from patchsim.cli import options
from patchsim.cli.options import output_option
from patchsim.cli.output import say
from patchsim.remarks import gathering
from patchsim.reporting.tables import DisplayTable, as_text


def examples(
    name: Annotated[str | None, typer.Argument(metavar="NAME", help="The example to print.")] = None,
) -> None:
    """List the bundled examples, or print one to start from.

    \b
    Example:
      patchsim examples thistle-complete > my-field.toml
    """
    import tomllib

    from patchsim.scenario.reading import example_names, example_text

    if name is not None:
        sys.stdout.buffer.write(example_text(name).encode())  # TOML is UTF-8, whatever the console uses
        return
    rows = [(each, tomllib.loads(example_text(each)).get("title", "")) for each in example_names()]
    say(as_text(DisplayTable([], rows, labels=2)))
    say("\nRun one:   patchsim run NAME\nCopy one:  patchsim examples NAME > my-field.toml")


def check(source: options.Source, settings: options.Settings = None) -> None:
    """Check a scenario without running it.

    Prints how the landscape and files were understood, the order of a year's events under each strategy, any
    surveys, and what the run will need.

    \b
    Example:
      patchsim check thistle-invasion --set run.years=10
    """
    from patchsim.runs.job import load_to_run
    from patchsim.runs.simulate import preflight

    scenario = load_to_run(source, options.read_settings(settings))
    with gathering():
        blocks, ready = [scenario.describe().rstrip(), preflight(scenario).rstrip()], "run"
        if scenario.document.optimize:
            from patchsim.studies.optimize import check_search

            check_search(scenario)
        if scenario.document.surveys and not scenario.run.from_fit:  # a forecast may end before its withheld surveys
            blocks.insert(1, _surveys(scenario))
            ready = "run and to fit"
    say("\n\n".join([*blocks, f"The scenario is ready to {ready}."]))


def _surveys(scenario: Any) -> str:
    """Make a fit's checks, and say how its surveys were understood."""
    from patchsim.fitting.problem import Problem
    from patchsim.reporting.fit_wording import surveys_text

    problem = Problem(scenario)
    learnt = ", ".join(problem.names) or "only the state of the field"
    return f"{surveys_text(problem.observations.account())}\nA fit learns: {learnt}"


def convert(
    model: Annotated[Path, typer.Argument(metavar="MODEL.mp", help="A RAMAS Metapop file, version 5.1 or 6.0.")],
    output: Annotated[Path, output_option("SCENARIO.toml", "The scenario to write.")],
) -> None:
    """Turn a RAMAS Metapop model into a scenario.

    Side files are read from the model's folder. Tables are written beside the scenario, named after it.

    \b
    Example:
      patchsim convert lizard.mp -o lizard.toml
    """
    scenario = patchsim.convert(model, output)
    say(f"{scenario.describe().rstrip()}\n\nWrote {output} and its tables.")
