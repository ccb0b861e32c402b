"""Versions of patchsim, each in a process of its own, taking turns so that a busy moment does not favour one.

A worker imports this module before it knows its version, so nothing here may import patchsim.
"""

import compileall
import io
import multiprocessing
import os
import shutil
import subprocess
import sys
import time
import zipfile
from collections.abc import Callable, Mapping
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import psutil
import threadpoolctl

ROOT = Path(__file__).resolve().parent.parent
Workload = Callable[[], Callable[[], object]]  # sets up, and returns what is to be timed


class CannotRun(Exception):
    """A version lacks something that a workload needs."""


class Turn(NamedTuple):
    seconds: float
    processor_seconds: float
    peak_bytes: int  # of the worker, since it started
    result_bytes: int
    remark: str  # what the workload returned, if that was text


Turns = dict[str, list[Turn] | CannotRun]  # of one version, by the name of the workload


@dataclass(frozen=True)
class Version:
    """A copy of the package in `folder`, as pip leaves it: with .pyc files, and nothing compiled by numba."""

    name: str
    folder: Path


def git(*arguments: str) -> bytes:
    """What git prints, or nothing if it fails."""
    try:
        return subprocess.run(["git", *arguments], cwd=ROOT, capture_output=True, check=True).stdout
    except (OSError, subprocess.CalledProcessError):
        return b""


def checkout(folder: Path) -> Version:
    shutil.copytree(ROOT / "patchsim", folder / "patchsim", ignore=shutil.ignore_patterns("__pycache__"))
    compileall.compile_dir(folder, quiet=1)
    return Version(git("describe", "--always", "--dirty").decode().strip() or "This copy", folder)


def exported(commit: str, folder: Path) -> Version:
    zipfile.ZipFile(io.BytesIO(git("archive", "--format=zip", commit, "patchsim"))).extractall(folder)
    compileall.compile_dir(folder, quiet=1)
    return Version(commit, folder)


_prepared: dict[str, Callable[[], object]] = {}


def _enter(folder: Path) -> None:
    os.chdir(folder)
    sys.path.insert(0, str(folder))
    os.environ.pop("NUMBA_CACHE_DIR", None)
    os.environ["PATCHSIM_CACHE_DIR"] = str(folder / "cache")


def _prepare(name: str, workload: Workload) -> None:
    _prepared[name] = workload()
    threadpoolctl.threadpool_limits(1)  # or BLAS would take every core


def _processor_seconds() -> float:
    times = os.times()
    return time.process_time() + times.children_user + times.children_system


def _peak_bytes() -> int:
    if sys.platform == "win32":
        return psutil.Process().memory_info().peak_wset
    import resource

    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)


def _time(name: str) -> Turn:
    started, used = time.perf_counter(), _processor_seconds()
    result = _prepared[name]()
    seconds, used = time.perf_counter() - started, _processor_seconds() - used
    return Turn(seconds, used, _peak_bytes(), getattr(result, "nbytes", 0), result if isinstance(result, str) else "")


def _attempt(action: Callable[..., Any], *arguments: Any) -> Any:
    try:
        return action(*arguments)
    except Exception as error:
        raise CannotRun(f"{type(error).__name__}: {error}") from error


class Worker(ProcessPoolExecutor):
    """One process, in which `import patchsim` gives the chosen version."""

    def __init__(self, version: Version):
        super().__init__(1, multiprocessing.get_context("spawn"), _enter, (version.folder,))

    def prepare(self, name: str, workload: Workload) -> None:
        self.submit(_attempt, _prepare, name, workload).result()

    def time(self, name: str) -> Turn:
        return self.submit(_attempt, _time, name).result()


@dataclass(frozen=True)
class Contest:
    """The first version is the checkout, which must be able to run everything. `turns` overrides each part's own."""

    versions: list[Version]
    turns: int | None = None

    def warm(self, workloads: Mapping[str, Workload], turns: int, baseline: Workload | None = None) -> list[Turns]:
        """Time workloads in one lasting process for each version, after a first call that does not count.

        The baseline has a process of its own, and its turns are given to every version, as "baseline".
        """
        with ExitStack() as stack:
            workers = {version: stack.enter_context(Worker(version)) for version in self.versions}
            entries = {(version, name): workers[version] for name in workloads for version in self.versions}
            if baseline:
                workloads = {**workloads, "baseline": baseline}
                entries[self.versions[0], "baseline"] = stack.enter_context(Worker(self.versions[0]))

            def warm_up(version: Version, name: str) -> None:
                entries[version, name].prepare(name, workloads[name])
                entries[version, name].time(name)

            found = self._take_turns(
                list(entries), turns, warm_up, lambda version, name: entries[version, name].time(name)
            )
        return [each | {"baseline": found[0]["baseline"]} for each in found] if baseline else found

    def fresh(self, workloads: Mapping[str, Workload], turns: int) -> list[Turns]:
        """Time each turn in a new process, for first calls and peaks of memory.

        An earlier process only sets up, so that what it takes to compile does not count towards the peak.
        """

        def warm_up(version: Version, name: str) -> None:
            with Worker(version) as worker:
                worker.prepare(name, workloads[name])

        def turn(version: Version, name: str) -> Turn:
            with Worker(version) as worker:
                worker.prepare(name, workloads[name])
                return worker.time(name)

        return self._take_turns(
            [(version, name) for name in workloads for version in self.versions], turns, warm_up, turn
        )

    def _take_turns(
        self,
        entries: list[tuple[Version, str]],
        turns: int,
        warm_up: Callable[[Version, str], None],
        turn: Callable[[Version, str], Turn],
    ) -> list[Turns]:
        found: dict[Version, Turns] = {version: {} for version in self.versions}
        for number in range(1 + (self.turns or turns)):
            for version, name in entries if number % 2 else reversed(entries):  # nobody always goes first
                try:
                    if number == 0:
                        warm_up(version, name)
                        found[version][name] = []
                    elif isinstance(taken := found[version][name], list):
                        taken.append(turn(version, name))
                except CannotRun as reason:
                    if version is self.versions[0]:
                        raise
                    found[version][name] = reason
        return list(found.values())
