"""Shortening the wait for a command, most of which is spent on imports.

These settings hold for the whole process, so they are made only in one that exists to run the command.
"""

import atexit
import gc
import sys
from collections.abc import Sequence


def hasten(arguments: Sequence[str]) -> None:
    """Spare the process work that the command with these arguments does not need."""
    _keep_imports_from_the_collector()
    if not any(argument.startswith("--scheduler") for argument in arguments):
        # Where dask is installed, xarray imports much of it and of SciPy, only to see that our arrays are not dask's.
        sys.modules.setdefault("dask", None)  # type: ignore[arg-type]


def _keep_imports_from_the_collector() -> None:
    """Modules last as long as the process, yet the garbage collector would search them again and again, and at exit.

    So set aside what survives a collection, but only while modules are being imported. Other garbage is found as usual.
    """
    modules = len(sys.modules)

    def set_aside(phase: str, _: dict[str, int]) -> None:
        nonlocal modules
        if phase == "stop" and len(sys.modules) > modules:
            modules = len(sys.modules)
            gc.freeze()

    gc.callbacks.append(set_aside)
    atexit.register(gc.freeze)
