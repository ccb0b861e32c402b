"""The `patchsim` command: arguments go in, and plain text, files and an exit status come out.

Each command is a thin function around a public one. Its docstring is its help, and its parameters are its options.
Start with `run` in `running.py`. `options.py` has the options that commands share, `saving.py` checks and writes their
files, and `output.py` prints what `reporting/` has put into words. `main`, below, turns errors and warnings into
messages.

Commands import what they need when they run, so that --help does not wait for numba, xarray or matplotlib.
`startup.py` shortens the wait for the imports that remain.
"""

import io
import itertools
import sys
import warnings
from collections.abc import Callable, Sequence
from typing import Annotated, Any

import typer
from typer.core import TyperGroup

import patchsim
from patchsim.cli import analysis, browser, fitting, influence, optimizing, results, risk, running, sampling, scenarios
from patchsim.cli.output import complain
from patchsim.cli.startup import hasten

_BAD_INPUT = 2
_INTERRUPTED = 130
_GROUPS: dict[str, list[Callable[..., None]]] = {
    "Get started": [browser.app, scenarios.examples, scenarios.check, scenarios.convert],
    "Simulate": [running.run, running.sweep],
    "Read a result": [results.compare, risk.risk, results.plot, results.report, results.export],
    "Learn from surveys": [fitting.fit, fitting.forecast],
    "Find what works and what matters": [optimizing.optimize, influence.reproductive_value, sampling.sample],
    "Analyse the life cycle": [analysis.analyze, analysis.ltre, analysis.break_even],
}


class _GroupedCommands(TyperGroup):
    def format_commands(self, ctx: Any, formatter: Any) -> None:
        """List the commands under their purposes, each with the whole first line of its help."""
        width = max(map(len, self.commands))
        for purpose, commands in _GROUPS.items():
            names = [command.__name__.replace("_", "-") for command in commands]
            with formatter.section(purpose):
                formatter.write_dl([(name.ljust(width), self.commands[name].get_short_help_str(100)) for name in names])


app = typer.Typer(
    cls=_GroupedCommands,
    help="Simulate weed and other plant populations in space, and compare ways of managing them.",
    epilog="\b\nTo begin: patchsim run thistle-invasion -o result.nc\nFor options: patchsim COMMAND --help",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
for _command in itertools.chain(*_GROUPS.values()):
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
