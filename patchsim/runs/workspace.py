"""Where a run keeps its arrays: in memory, or in a folder from which a killed run can go on."""

import hashlib
import json
import math
import os
import secrets
import shutil
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import filelock
import numpy as np
import xarray as xr

from patchsim.errors import ScenarioError
from patchsim.files.atomic import check_writable, replacing
from patchsim.provenance import provenance
from patchsim.results.netcdf import open_result, save
from patchsim.runs.machine import require_memory, size_in_words
from patchsim.scenario.model import Function
from patchsim.scenario.scenario import Scenario

SECONDS_BETWEEN_SAVES = 3.0
LAZY_BYTES = 1 << 28
SMALLER = "Use fewer replicates or years, lower run.keep, or set run.maps = false."


class Workspace:
    """Memory. Progress is not kept."""

    def __init__(self) -> None:
        self.progress: dict[str, np.ndarray] = {}  # as it was last saved

    def seeded(self, scenario: Scenario) -> Scenario:
        """Draw a seed if there is none, so that the result records it."""
        if scenario._document.run.seed is not None:
            return scenario
        seed = self.progress.setdefault("seed", np.array(secrets.randbelow(2**31)))
        return scenario.replace({"run.seed": int(seed)})

    def require(self, size: int, what: str) -> None:
        require_memory(size, what, f"Name an output file, so that it is kept on disk. Or else: {SMALLER}")

    def zeros(self, name: str, shape: tuple[int, ...]) -> np.ndarray:
        return np.zeros(shape)

    def release(self, prefix: str) -> None:
        """The arrays whose names start so are no longer needed."""

    def is_due(self) -> bool:
        return False

    def save(self, progress: Mapping[str, Any]) -> None:
        """Record progress. The arrays must already hold all that it counts as done."""

    def finish(self, result: xr.Dataset) -> xr.Dataset:
        return result


class Folder(Workspace):
    """Arrays are mapped files, in which redoing work only writes the same numbers again."""

    def __init__(self, folder: Path, output: Path):
        super().__init__()
        self._folder, self._output = folder, output
        self._arrays: dict[str, np.memmap] = {}
        self._released: list[str] = []
        self._next_save = time.monotonic() + SECONDS_BETWEEN_SAVES
        self.progress_file = folder / "progress.npz"
        if self.progress_file.exists():
            try:
                with np.load(self.progress_file) as stored:
                    self.progress = dict(stored)
            except Exception:  # a damaged archive raises many kinds
                raise self._damaged() from None

    def require(self, size: int, what: str) -> None:
        # The arrays, and then the result file.
        needed, free = (
            size if self.progress.get("files") is not None else 2 * size,
            shutil.disk_usage(self._folder).free,
        )
        if needed > free:
            raise ScenarioError(
                f"{what} is too large: it would need {size_in_words(needed)} of memory or disk while it is written, "
                f"and {self._folder.parent} has {size_in_words(free)} free. {SMALLER}"
            )

    def zeros(self, name: str, shape: tuple[int, ...]) -> np.ndarray:
        if not math.prod(shape):
            return np.zeros(shape)
        path, resumed = self._folder / name, name in self.progress.get("files", ())
        if resumed and (not path.exists() or path.stat().st_size != 8 * math.prod(shape)):
            raise self._damaged()
        self._arrays[name] = np.memmap(path, float, "r+" if resumed else "w+", shape=shape)
        return self._arrays[name].view(np.ndarray)

    def release(self, prefix: str) -> None:
        for name in [name for name in self._arrays if name.startswith(prefix)]:
            del self._arrays[name]
            self._released.append(name)
        self._delete_released()

    def is_due(self) -> bool:
        return time.monotonic() >= self._next_save

    def save(self, progress: Mapping[str, Any]) -> None:
        started = time.monotonic()
        for array in self._arrays.values():
            array.flush()
        kept = {"files": np.array(list(self._arrays), str)} | {k: v for k, v in self.progress.items() if k == "seed"}
        with replacing(self.progress_file) as temporary:
            np.savez(temporary, allow_pickle=False, **kept, **progress)
        self.progress = kept
        self._delete_released()
        # Saving never takes more than a twentieth of the time.
        self._next_save = time.monotonic() + max(SECONDS_BETWEEN_SAVES, 20 * (time.monotonic() - started))

    def finish(self, result: xr.Dataset) -> xr.Dataset:
        save(result, self._output)
        self._arrays.clear()
        return open_result(self._output) if result.nbytes > LAZY_BYTES else result.copy(deep=True)

    def _delete_released(self) -> None:
        """Files that the saved progress still counts on have to stay."""
        needed = self.progress.get("files", ())
        for name in self._released:
            if name not in needed:
                with suppress(OSError):
                    (self._folder / name).unlink()
        self._released = [name for name in self._released if name in needed]

    def _damaged(self) -> ScenarioError:
        return ScenarioError(f"The unfinished run in {self._folder} was damaged, and is discarded. Run it again.")


@contextmanager
def workspace_for(output: str | os.PathLike[str] | None, scenario: Scenario, design: Any = None) -> Iterator[Workspace]:
    """The folder's name stands for the work, so only the very same run goes on from it."""
    if output is None:
        yield Workspace()
        return
    path = check_writable(output)
    identity = [provenance("simulation", scenario), design]
    if any(isinstance(event, Function) for model in scenario._models.values() for event in model.events):
        identity.append(secrets.token_hex())  # nothing tells whether the user's code has changed
    digest = hashlib.sha256(json.dumps(identity).encode()).hexdigest()[:12]
    folder = path.with_name(f"{path.name[:200]}.{digest}.partial")
    folder.mkdir(exist_ok=True)
    lock = filelock.FileLock(folder / "lock")
    try:
        lock.acquire(timeout=0)
    except filelock.Timeout:
        raise ScenarioError(f"Another process is writing this same run to {path}. Wait for it, or stop it.") from None
    worth_keeping = False
    try:
        yield Folder(folder, path)
    except BaseException as error:
        worth_keeping = not isinstance(error, ScenarioError) and (folder / "progress.npz").exists()
        if worth_keeping:
            error.add_note(f"Progress is kept in {folder}. The same run goes on from there.")
        raise
    finally:
        lock.release()
        if not worth_keeping:
            shutil.rmtree(folder, ignore_errors=True)
