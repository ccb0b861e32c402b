"""Where a run keeps its arrays: in memory, or in a folder from which a killed run can go on."""

import errno
import hashlib
import json
import math
import os
import secrets
import shutil
import sys
import time
import traceback
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import filelock
import numpy as np
import xarray as xr

from patchsim.errors import ScenarioError
from patchsim.files.atomic import behind_links, check_writable, failing_as, replacing
from patchsim.processes.function import Function
from patchsim.runs.journal import Arrays, Journal
from patchsim.runs.machine import require_memory, size_in_words
from patchsim.runs.netcdf import open_result, save
from patchsim.scenario.provenance import provenance
from patchsim.scenario.resolved import Resolved

SECONDS_BETWEEN_SAVES = 3.0
LAZY_BYTES = 1 << 28
_PROGRESS = "progress.npz"
_LOCK, _JOURNAL = "lock", "journal"
_SMALLER = "Use fewer replicates or years, lower run.keep, or set run.maps = false."


class Workspace:
    """Keeps the arrays in memory and records no progress. `Folder` does both on disk."""

    def __init__(self) -> None:
        self.progress: dict[str, np.ndarray] = {}  # as it was last saved
        self.ending: dict[str, Any] = {}  # the progress to record if the result is now whole

    def seeded(self, scenario: Resolved) -> Resolved:
        """Draw a seed if there is none, so that the result records it."""
        if scenario.run.seed is not None:
            return scenario
        seed = self.progress.setdefault("seed", np.array(secrets.randbelow(2**31)))
        return scenario.replace({"run.seed": int(seed)})

    def require(self, size: int, what: str) -> None:
        """Refuse a result of `size` bytes if there is no room for it. `what` names it in the message."""
        require_memory(size, what, f"Name an output file, so that it is kept on disk. Or else: {_SMALLER}")

    def zeros(self, name: str, shape: tuple[int, ...]) -> np.ndarray:
        """An array to fill. If an earlier attempt saved one of this name, it comes back as that left it."""
        return np.zeros(shape)

    def release(self, prefix: str) -> None:
        """The arrays whose names start so are no longer needed."""

    def is_due(self) -> bool:
        """Whether it is time to `save`."""
        return False

    def save(self, progress: Mapping[str, Any]) -> None:
        """Record progress. The arrays must already hold all that it counts as done."""

    def recorded(self, tasks: Sequence[Any], work: Callable[[Sequence[Any]], Iterable[Arrays]]) -> Iterator[Arrays]:
        """Yield each task's result. `work` is given the tasks that no earlier attempt has finished.

        Each attempt must ask for the same things in the same order.
        """
        yield from work(tasks)

    def finish(self, result: xr.Dataset) -> xr.Dataset:
        """Store the whole result, and return one that no longer depends on the workspace's arrays."""
        return result


class Folder(Workspace):
    """Arrays are mapped files, in which redoing work only writes the same numbers again."""

    def __init__(self, folder: Path, output: Path):
        super().__init__()
        self._folder, self._output = folder, output
        self._arrays: dict[str, np.memmap] = {}
        self._released: list[str] = []
        self._journal: Journal | None = None
        self._next_save = time.monotonic() + SECONDS_BETWEEN_SAVES
        self.progress_file = folder / _PROGRESS
        if self.progress_file.exists():
            try:
                with self.progress_file.open("rb") as file, np.load(file) as stored:
                    self.progress = dict(stored)
            except Exception:  # a damaged archive raises many kinds
                raise self._damaged() from None
        self.proven = bool(self.progress)  # whether the work was good in an earlier attempt, or to the end
        self._spare = folder / "spare"  # room to record the end of the run, even if the disk is full by then
        with failing_as(output, folder):
            _reserve(self._spare, 2**14)

    def require(self, size: int, what: str) -> None:
        # The arrays, and then the result file.
        needed = size if self.progress.get("files") is not None else 2 * size
        free = shutil.disk_usage(self._folder).free
        if needed > free:
            raise ScenarioError(
                f"{what} is too large: it would need {size_in_words(needed)} of memory or disk while it is written, "
                f"and {self._folder.parent} has {size_in_words(free)} free. {_SMALLER}"
            )

    def zeros(self, name: str, shape: tuple[int, ...]) -> np.ndarray:
        if not math.prod(shape):
            return np.zeros(shape)
        path, resumed = self._folder / name, name in self.progress.get("files", ())
        if resumed and (not path.exists() or path.stat().st_size != 8 * math.prod(shape)):
            raise self._damaged()
        with failing_as(self._output, self._folder):
            if not resumed:
                _reserve(path, 8 * math.prod(shape))
            self._arrays[name] = np.memmap(path, float, "r+", shape=shape)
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
        kept = {"files": np.array(list(self._arrays), str)} | {k: v for k, v in self.progress.items() if k == "seed"}
        with failing_as(self._output, self._folder), replacing(self.progress_file) as temporary:
            for array in self._arrays.values():
                array.flush()
            np.savez(temporary, **{**kept, **progress})
        self.progress = kept
        self._delete_released()
        # Saving never takes more than a twentieth of the time.
        self._next_save = time.monotonic() + max(SECONDS_BETWEEN_SAVES, 20 * (time.monotonic() - started))

    def recorded(self, tasks: Sequence[Any], work: Callable[[Sequence[Any]], Iterable[Arrays]]) -> Iterator[Arrays]:
        if self._journal is None:
            if not self.progress_file.exists():
                (self._folder / _JOURNAL).unlink(missing_ok=True)  # it may be of another seed
                self.save({})
            self._journal = Journal(self._folder / _JOURNAL)
        done = 0
        while done < len(tasks):
            result = self._journal.read()
            if result is None:
                break
            done += 1
            yield result
        if done == len(tasks):
            return
        for result in work(tasks[done:]):
            with failing_as(self._output, self._folder):
                self._journal.append(result)
            yield result

    def finish(self, result: xr.Dataset) -> xr.Dataset:
        self.proven = True
        self._spare.unlink(missing_ok=True)
        if self.ending:
            self.save(self.ending)
        save(result, self._output)
        return open_result(self._output) if result.nbytes > LAZY_BYTES else result.copy(deep=True)

    def close(self) -> None:
        self._arrays.clear()

    def _delete_released(self) -> None:
        """Files that the saved progress still counts on have to stay. On Windows, so do those still mapped."""
        needed = self.progress.get("files", ())
        for name in [name for name in self._released if name not in needed]:
            with suppress(OSError):
                (self._folder / name).unlink(missing_ok=True)
                self._released.remove(name)

    def _damaged(self) -> ScenarioError:
        self.progress_file.unlink()
        return ScenarioError(f"The unfinished run in {self._folder} was damaged, and is discarded. Run it again.")


def _reserve(path: Path, size: int) -> None:
    """Make a file of zeros that has its room on the disk. Finding none for a mapped page would kill the process."""
    with path.open("wb") as file:
        if hasattr(os, "posix_fallocate"):
            try:
                return os.posix_fallocate(file.fileno(), 0, size)
            except OSError as error:
                if error.errno not in (errno.EINVAL, errno.EOPNOTSUPP):  # not every disk can
                    raise
        for start in range(0, size, 2**20):
            file.write(bytes(min(size - start, 2**20)))


@contextmanager
def workspace_for(output: str | os.PathLike[str] | None, scenario: Resolved, design: Any = None) -> Iterator[Workspace]:
    """The folder's name stands for the work, so only the very same run goes on from it.

    Windows deletes no file that is still mapped. So do the work in a function of its own, whose variables are gone
    when the `with` block ends.
    """
    if output is None:
        yield Workspace()
        return
    path = check_writable(output)
    digest = hashlib.sha256(json.dumps([provenance("simulation", scenario), design]).encode()).hexdigest()[:12]
    target = behind_links(path)
    folder = target.with_name(f"{target.name[:200]}.{digest}.partial")
    # Nothing tells whether the user's code has changed.
    resumable = not any(isinstance(event, Function) for model in scenario.models.values() for event in model.events)
    lock = filelock.FileLock(folder / _LOCK)
    try:
        with failing_as(path, folder):
            folder.mkdir(exist_ok=True)
            lock.acquire(timeout=0)
    except filelock.Timeout:
        raise ScenarioError(f"Another process is writing this same run to {path}. Wait for it, or stop it.") from None
    workspace, worth_keeping, callers_error = None, False, sys.exception()
    try:
        if not resumable:
            _empty(folder)
        workspace = Folder(folder, path)
        yield workspace
    except BaseException as error:
        would_recur = isinstance(error, ScenarioError) and not (workspace and workspace.proven)
        worth_keeping = resumable and not would_recur and (folder / _PROGRESS).exists()
        if worth_keeping:
            error.add_note(f"Progress is kept in {folder}. The same run goes on from there.")
        cause: BaseException | None = error
        while cause and cause is not callers_error:  # a notebook keeps tracebacks, and they would keep the arrays
            traceback.clear_frames(cause.__traceback__)
            cause = cause.__context__
        raise
    finally:
        if workspace:
            workspace.close()
        if not worth_keeping:
            _empty(folder)  # before another run can take the lock
        lock.release()
        if not worth_keeping:
            with suppress(OSError):
                (folder / _LOCK).unlink(missing_ok=True)
                folder.rmdir()


def _empty(folder: Path) -> None:
    """Delete all but the lock. The progress goes first, so that a kill leaves none that counts on missing arrays."""
    for path in [folder / _PROGRESS, *folder.glob("*")]:
        if path.name != _LOCK:
            with suppress(OSError):
                path.unlink()
