"""Paths as users type them."""

import os
from pathlib import Path


def user_path(name: str | os.PathLike[str]) -> Path:
    """Expand a leading `~`. Unlike `Path.expanduser`, this leaves a name such as `~field.toml` as it is."""
    return Path(os.path.expanduser(name))
