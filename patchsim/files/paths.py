"""Paths as users type them, and keeping a scenario that someone else wrote to its own folder."""

import os
from collections.abc import Iterator
from contextlib import chdir, contextmanager
from contextvars import ContextVar
from pathlib import Path

from patchsim.errors import ScenarioError, shown

_within: ContextVar[Path | None] = ContextVar("within", default=None)


@contextmanager
def confined(folder: Path) -> Iterator[None]:
    """Work in a folder, and let `user_path` give no path outside it. Bundled files are still found by their names."""
    with chdir(folder):
        token = _within.set(Path.cwd())
        try:
            yield
        finally:
            _within.reset(token)


def user_path(name: str | os.PathLike[str]) -> Path:
    """Expand a leading `~`. Unlike `Path.expanduser`, this leaves a name such as `~field.toml` as it is.

    Every path that a scenario names comes through here before the disk is asked about it. So under `confined` a
    refusal goes by the name alone, and does not tell whether such a file exists.
    """
    path, folder = Path(os.path.expanduser(name)), _within.get()
    if folder and (os.fspath(name).startswith("~") or ".." in path.parts or folder not in (folder / path).parents):
        raise ScenarioError(
            f"{shown(os.fspath(name))} is outside this scenario's own files. Upload it, and name it without a folder."
        )
    return path
