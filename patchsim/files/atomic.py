"""Writing files so that a failure never damages what was there."""

import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from patchsim.errors import ScenarioError
from patchsim.files.paths import user_path


def check_writable(path: str | os.PathLike[str]) -> Path:
    """Refuse a destination that cannot be written, before any work is spent on it."""
    path = user_path(path)
    if path.is_dir():
        raise ScenarioError(f"Cannot write {path}: it is a folder. Name a file.")
    if not path.parent.is_dir():
        raise ScenarioError(f"Cannot write {path}: the folder {path.parent} does not exist. Create it first.")
    if not os.access(path.parent, os.W_OK):
        raise ScenarioError(f"Cannot write {path}: no permission to write in {path.parent}. Choose another folder.")
    return path


@contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield a temporary path with the same suffix, which takes the place of `path` if all goes well."""
    path = check_writable(path)
    temporary = path.with_name(f".{secrets.token_hex(6)}{path.suffix}")
    try:
        yield temporary
        with temporary.open("r+b") as written:
            os.fsync(written.fileno())
        temporary.replace(path)
    finally:
        temporary.unlink(missing_ok=True)
