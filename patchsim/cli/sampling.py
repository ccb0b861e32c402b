"""The command for global sensitivity."""

from typing import Annotated, Any

import patchsim
from patchsim.cli import options
from patchsim.cli.options import option
from patchsim.cli.running import computing
from patchsim.cli.saving import Destinations


def sample(
    source: options.Source,
    samples: Annotated[int, option("N", "How many sets of values to draw.")] = 1000,
    outcome: Annotated[
        str, option("NAME", "A declared outcome, a variable such as density, growth_rate or annual_growth_rate.")
    ] = "growth_rate",
    zone: options.Zones = None,
    stage: options.Stages = None,
    control: options.Controls = None,
    years: options.Years = None,
    over: Annotated[str | None, option("HOW", "How years combine: final, sum, mean, min, max, or each.")] = None,
    confidence: options.Confidence = 0.95,
    output: options.Output = None,
    plot: options.Plot = None,
    settings: options.Settings = None,
    threads: options.Threads = None,
    scheduler: options.Scheduler = None,
) -> None:
    """Rank the parameters under [uncertainty] by their effect.

    \b
    Examples:
      patchsim sample spear-thistle --samples 10000 --plot prcc.png
      patchsim sample my-field.toml --outcome density --over each -o sample.nc
    """
    from patchsim.reporting.samples import sample_text

    destinations = Destinations(source, output, plot)
    scenario = options.load_scenario(source, settings)
    selectors: dict[str, Any] = {"zone": zone, "stage": stage, "control": control, "over": over}
    selectors["years"] = options.read_years(years)
    with computing(threads, scheduler) as how:
        result = patchsim.sample(
            scenario, samples, outcome=outcome, confidence=confidence, output=output, **how | selectors
        )
    destinations.deliver(result, sample_text(result), saved=True)
