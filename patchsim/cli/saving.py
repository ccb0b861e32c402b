"""The files that commands write: checked before the work starts, then saved and announced."""

import io
from pathlib import Path
from typing import Any

import patchsim
from patchsim.cli.output import say
from patchsim.errors import ScenarioError
from patchsim.files.atomic import check_writable, replacing
from patchsim.files.paths import user_path

FIGURE_SUFFIXES = (".png", ".pdf", ".svg", ".tif", ".tiff")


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


class Destinations:
    """Where --output and --plot send a command's dataset. Make it before the work, so that a bad name wastes none.

    The output is NetCDF, or else a map or table of the patches with one of the `map_suffixes`.
    """

    def __init__(self, source: str | Path, output: Path | None, plot: Path | None, *map_suffixes: str):
        self._output, self._plot = output, plot
        check_output(output, source, ".nc", *map_suffixes)
        check_output(plot, source, *FIGURE_SUFFIXES)
        if output and plot and user_path(output).resolve() == user_path(plot).resolve():
            raise ScenarioError(f"The map and the figure would both be {plot}. Choose another name for one.")

    def deliver(self, result: Any, text: str, saved: bool = False) -> None:
        """Print the text, then save the dataset unless it is `saved`, and draw the figure named after its `content`."""
        try:
            say(text)
        finally:  # a closed pipe must not lose the work
            if self._output and not saved:
                if self._output.suffix.lower() == ".nc":
                    patchsim.save(result, self._output)
                else:
                    patchsim.export(result, self._output, table="patches")
        if self._output:
            say(f"Saved {self._output}.")
        if self._plot:
            save_figure(self._plot, result.attrs["content"], result)


def save_figure(path: Path, kind: str, *arguments: Any, **choices: Any) -> None:
    """Call the function of `patchsim.plot` named `kind`, without opening a window. Write its figure and say so."""
    import matplotlib.pyplot as plt

    plt.switch_backend("agg")
    figure = getattr(patchsim.plot, kind)(*arguments, **choices).figure
    drawn = io.BytesIO()  # the writers of PDF and TIFF do not fail cleanly on a full disk
    try:
        with plt.rc_context({"pdf.fonttype": 42}):  # journals ask for fonts that stay editable
            figure.savefig(drawn, format=path.suffix[1:].lower(), dpi=300)
    finally:
        plt.close(figure)
    with replacing(path) as temporary:
        temporary.write_bytes(drawn.getbuffer())
    say(f"Saved {path}.")
