"""The command that searches for the best management."""

import json
from pathlib import Path
from typing import Annotated

import patchsim
from patchsim.cli import options
from patchsim.cli.options import option
from patchsim.cli.output import say
from patchsim.cli.running import computing
from patchsim.cli.saving import Destinations, check_output
from patchsim.errors import ScenarioError


def optimize(
    source: options.Source,
    candidates: Annotated[int, option("N", "The most settings of the options to try.")] = 200,
    output: options.Output = None,
    best: Annotated[Path | None, option("SCENARIO.toml", "Write the winner as a scenario.")] = None,
    plot: options.Plot = None,
    settings: options.Settings = None,
    threads: options.Threads = None,
    scheduler: options.Scheduler = None,
) -> None:
    """Search for the best of the options under [optimize].

    \b
    Example:
      patchsim optimize my-field.toml --best best.toml --plot search.png
    """
    from patchsim.reporting.search import search_text

    check_output(best, source, ".toml")
    destinations = Destinations(source, output, plot)
    scenario = options.load_scenario(source, settings)
    with computing(threads, scheduler) as how:
        result = patchsim.optimize(scenario, candidates=candidates, output=output, **how)
    destinations.deliver(result, search_text(result), saved=True)
    if best:
        if "best" not in result.attrs:
            remedy = "See the verdict." if result["feasible"][0] else "Relax a constraint or widen an option."
            raise ScenarioError(f"There is no winner, so {best} was not written. {remedy}")
        scenario.replace(json.loads(result.attrs["best"])).save(best)
        say(f"Saved {best}.")
