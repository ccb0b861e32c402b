"""The `patchsim` command: arguments go in, and plain text, files and an exit status come out.

Each command is a thin function around a public one. Its docstring is its help, and its parameters are its options.
Start with `run` in `running.py`. `options.py` has the options that commands share, `saving.py` checks and writes their
files, and `output.py` prints. `main`, below, turns errors and warnings into messages.

Commands import what they need when they run, so that --help does not wait for numba, xarray or matplotlib.
`startup.py` shortens the wait for the imports that remain.
"""

import io
import sys
import warnings
from collections.abc import Sequence
from typing import Annotated, Any

import typer

import patchsim
from patchsim.cli import analysis, browser, fitting, influence, optimizing, results, risk, running, sampling, scenarios
from patchsim.cli.output import complain
from patchsim.cli.startup import hasten

_BAD_INPUT = 2
_INTERRUPTED = 130

app = typer.Typer(
    help="Simulate weed and other plant populations in space, and compare ways of managing them.",
    epilog="To begin: patchsim run thistle-invasion -o result.nc",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
for _command in (
    browser.app,
    scenarios.examples,
    scenarios.check,
    running.run,
    running.sweep,
    fitting.fit,
    fitting.forecast,
    results.compare,
    results.plot,
    results.export,
    results.report,
    risk.risk,
    optimizing.optimize,
    influence.reproductive_value,
    analysis.analyze,
    analysis.ltre,
    analysis.break_even,
    sampling.sample,
    scenarios.convert,
):
    app.command()(_command)


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"patchsim {patchsim.__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", help="Print the version and exit.", callback=_print_version, is_eager=True)
    ] = False,
) -> None:
    """Options that come before the command."""


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command (by default, the one on the command line) and return its exit status."""
    if arguments is None:
        hasten(sys.argv[1:])
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # not every console can show every name
    status: Any = 0
    with warnings.catch_warnings():
        _tidy_warnings()
        try:
            app(arguments, prog_name="patchsim")
        except SystemExit as stop:
            status = stop.code or 0
        except KeyboardInterrupt:
            status = _INTERRUPTED
        except (patchsim.ScenarioError, OSError) as error:
            problem = f"{error.filename}: {error.strerror}" if isinstance(error, OSError) and error.filename else error
            complain("\n".join([f"Error: {problem}", *getattr(error, "__notes__", ())]))
            status = _BAD_INPUT
        except MemoryError:
            complain("Error: out of memory. Use fewer replicates, years or patches, or set run.maps = false.")
            status = _BAD_INPUT
    if status == _INTERRUPTED:
        complain("Interrupted.")
    return status


def _tidy_warnings() -> None:
    """Show each warning about the input once, without the file and line of our code."""
    show_other, seen = warnings.showwarning, set()

    def show(message: Warning | str, category: type[Warning], *details: Any, **more: Any) -> None:
        if not issubclass(category, patchsim.ScenarioWarning):
            show_other(message, category, *details, **more)
        elif str(message) not in seen:
            seen.add(str(message))
            complain(f"Warning: {message}")

    warnings.simplefilter("always", patchsim.ScenarioWarning)
    warnings.showwarning = show
