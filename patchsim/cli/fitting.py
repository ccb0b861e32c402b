"""Commands that fit a scenario to its surveys, and forecast from there."""

from pathlib import Path
from typing import Annotated

import typer

import patchsim
from patchsim.cli import options
from patchsim.cli.options import option, output_option
from patchsim.cli.output import say
from patchsim.cli.running import computing, summarise
from patchsim.cli.saving import FIGURE_SUFFIXES, check_output, save_figure
from patchsim.files.paths import user_path


def fit(
    source: options.Source,
    output: Annotated[Path | None, output_option("FIT.nc", "Save the fit here, to forecast from.")] = None,
    draws: Annotated[int, option("N", "How many draws from the posterior to keep.")] = 1000,
    until: Annotated[int | None, option("YEAR", "Withhold the later surveys, and score their forecast.")] = None,
    ahead: Annotated[
        int | None, option("N", "With --until: forecast each withheld year from the surveys up to N years before it.")
    ] = None,
    plot: options.Plot = None,
    settings: options.Settings = None,
    threads: options.Threads = None,
    scheduler: options.Scheduler = None,
) -> None:
    """Learn the parameters under [uncertainty] from [surveys].

    \b
    Examples:
      patchsim fit thistle-survey -o fit.nc --plot fit.png
      patchsim fit thistle-survey --until 2021 --ahead 1
    """
    from patchsim.reporting.fit_wording import fit_text
    from patchsim.results.fits import figure_kinds
    from patchsim.runs.job import load_to_run

    check_output(output, source, ".nc")
    check_output(plot, source, *FIGURE_SUFFIXES)
    scenario = load_to_run(source, options.read_settings(settings))
    with computing(threads, scheduler) as how:
        fitted = patchsim.fit(scenario, draws, until=until, ahead=ahead, output=output, **how)
    try:
        say(f"{fit_text(fitted)}\n")
    finally:
        say(f"Saved {output}." if output else "The fit was not saved. Add -o fit.nc to forecast from it.")
    if plot:
        save_figure(plot, figure_kinds(fitted)[0], fitted)


def forecast(
    path: Annotated[Path, typer.Argument(metavar="FIT", help="A file saved by fit.")],
    years: Annotated[
        int | None,
        option("N", "How many years to look ahead from the last survey (default: to the end of the run, or else 10)."),
    ] = None,
    output: options.Output = None,
    settings: options.Settings = None,
    threads: options.Threads = None,
    scheduler: options.Scheduler = None,
) -> None:
    """Compare the strategies from a fit's last survey on.

    \b
    Example:
      patchsim forecast fit.nc --years 10 -o result.nc
    """
    check_output(output, path, ".nc")
    changes = options.read_settings(settings)
    if years is not None and "run.years" in changes:
        raise patchsim.ScenarioError("--years and --set run.years both say when the forecast ends. Give only one.")
    if path.suffix.lower() == ".toml" or not user_path(path).is_file():
        raise patchsim.ScenarioError(f"{path} is not a saved fit. Make one with `patchsim fit SCENARIO -o fit.nc`.")
    with computing(threads, scheduler) as how:
        result = patchsim.forecast(path, years, changes=changes, output=output, **how)
    summarise(result, output)
