"""Converting a RAMAS Metapop file into a scenario file and its side tables."""

import os
import re
import tempfile
from contextlib import ExitStack
from pathlib import Path

from patchsim.errors import ScenarioError
from patchsim.files.atomic import check_writable, replacing
from patchsim.files.paths import user_path
from patchsim.ramas.reader import read_model
from patchsim.ramas.translate import translate
from patchsim.remarks import unremarked, warn
from patchsim.scenario.scenario import Scenario, load


def convert(source: str | os.PathLike[str], path: str | os.PathLike[str]) -> Scenario:
    """Turn a RAMAS Metapop model into a scenario file.

    Each rule that had to be assumed gives a `ScenarioWarning`, and is listed at the top of the file.

    Args:
        source: The `.mp` file, of version 5.1 or 6.0. Its side files are read from the same folder.
        path: The scenario file to write, ending in `.toml`. Its tables are written beside it and named after it.

    Returns:
        The new `Scenario`. One of its years is one time step of the RAMAS model.

    Raises:
        ScenarioError: The model uses something that cannot be carried over. Nothing is written then.

    Example:
        With a model of your own in `lizard.mp`:

        >>> scenario = patchsim.convert("lizard.mp", "lizard.toml")
        >>> scenario == patchsim.load("lizard.toml")
        True
    """
    source, output = user_path(source), check_writable(path)
    if output.suffix.casefold() != ".toml":
        raise ScenarioError(f"Cannot write {output}: a scenario's name must end in .toml.")
    model = read_model(source)
    draft = translate(model, re.sub(r"[^\w .-]", "_", output.stem))
    if draft.refusals:
        listed = "".join(f"\n  line {line}: {what}" for line, what in sorted(draft.refusals))
        raise ScenarioError(
            f"{source} uses what patchsim cannot carry over:{listed}\n"
            "Switch these off in RAMAS and convert again; formulas in the scenario may then take their place."
        )
    heading = [f"Converted from {source.name} (RAMAS Metapop). A year here is its time step: {model.step_length}."]
    texts = draft.tables | {output.name: draft.text([*heading, *model.comments], model.title or source.stem)}
    for path in map(output.with_name, texts):
        if path.exists() and any(map(path.samefile, model.sources)):
            raise ScenarioError(f"Cannot write {path}: it is part of the RAMAS model. Choose another name.")
    try:
        _try_loading(texts, output.name, source)
        with ExitStack() as stack:  # none takes its place until all are written, and the scenario goes last
            for name, text in reversed(texts.items()):
                stack.enter_context(replacing(output.with_name(name))).write_text(text, encoding="utf-8")
    except OSError as error:
        problem = f"{error.filename}: {error.strerror}" if error.filename else str(error.strerror)
        raise ScenarioError(f"Cannot write {output} and its tables: {problem.rstrip('.')}.") from None
    for assumption in draft.assumptions:
        warn(f"{source}: not confirmed against RAMAS: {assumption}")
    return load(output)


def _try_loading(texts: dict[str, str], scenario: str, source: Path) -> None:
    """Load the files from a temporary folder, so that a scenario that cannot run never replaces one of the user's."""
    with tempfile.TemporaryDirectory() as folder, unremarked():  # warnings come again from the real file
        for name, text in texts.items():
            Path(folder, name).write_text(text, encoding="utf-8")
        try:
            load(Path(folder, scenario))
        except ScenarioError as error:
            reason = str(error).replace(folder + os.sep, "")
            raise ScenarioError(f"{source} gives a scenario that patchsim cannot run. {reason}") from None
