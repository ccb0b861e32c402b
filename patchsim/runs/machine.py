"""What this computer offers: cores and memory, within the limits of a container or a cluster's job."""

import math
import os
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any

import psutil
import threadpoolctl

from patchsim.errors import ScenarioError

_MEMBERSHIP = Path("/proc/self/cgroup")
_CONTROL_GROUPS = Path("/sys/fs/cgroup")


def thread_count(threads: int | None) -> int:
    """The user's number of threads, once checked, or else all the cores that we may use."""
    if threads is None:
        return _cores()
    if not hasattr(threads, "__index__") or not 1 <= threads <= 1024:
        raise ScenarioError(f"threads = {threads!r}: this must be a whole number from 1 to 1,024.")
    return int(threads)


def _cores() -> int:
    limits = [len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1]
    limits.append(_slurm("CPUS_PER_TASK") or _slurm("CPUS_ON_NODE"))
    for group in _control_groups():
        for names in (["cpu.max"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"]):
            with suppress(OSError, ValueError):  # no limit is written "max", or -1
                quota, period = (int(word) for name in names for word in (group / name).read_text().split())
                limits.append(math.ceil(quota / period))
    return min(limit for limit in limits if limit > 0)


@cache
def total_memory() -> int:
    """The bytes that we may use: the machine's, or less if a container or a cluster's job is limited."""
    cores = _slurm("CPUS_ON_NODE") or _slurm("CPUS_PER_TASK")
    limits = [psutil.virtual_memory().total, 2**20 * (_slurm("MEM_PER_NODE") or _slurm("MEM_PER_CPU") * cores)]
    for group in _control_groups():
        for name in ("memory.max", "memory.limit_in_bytes"):
            with suppress(OSError, ValueError):
                limits.append(int((group / name).read_text()))
    return min(limit for limit in limits if limit > 0)


def memory_in_use() -> int:
    """The bytes that this process holds."""
    return psutil.Process().memory_info().rss


def _slurm(name: str) -> int:
    """What a SLURM job was given, or 0. Not every cluster enforces that with control groups."""
    value = os.environ.get(f"SLURM_{name}", "")
    return int(value) if value.isdecimal() else 0


def _control_groups() -> set[Path]:
    """The folders in which Linux may limit this process: those of its own groups, and of every group above them."""
    folders = {_CONTROL_GROUPS / controller for controller in ("", "cpu", "memory")}  # a container's own, at the top
    with suppress(OSError, ValueError):
        for line in _MEMBERSHIP.read_text().splitlines():
            _, controllers, name = line.split(":", 2)  # version 2 has one tree, and names no controllers
            group = Path(name.lstrip("/"))
            for tree in {controllers, *controllers.split(",")}:
                folders |= {_CONTROL_GROUPS / tree / each for each in (group, *group.parents)}
    return folders


def size_in_words(size: float) -> str:
    power = min(max(int(size).bit_length() - 1, 10) // 10, 4)
    return f"{size / 1024**power:,.1f} {' KMGT'[power]}iB"


def require_memory(size: int, what: str, remedy: str) -> None:
    """Refuse `size` bytes if they would leave under a fifth of the memory for everything else."""
    if size > 0.8 * total_memory():
        raise ScenarioError(
            f"{what} would need {size_in_words(size)} of memory, and this machine or job has "
            f"{size_in_words(total_memory())}. {remedy}"
        )


_lock = threading.Lock()
_users = 0
_limiter: Any = None


@cache
def _controller(with_scipy: bool) -> threadpoolctl.ThreadpoolController:
    """It knows only the libraries that are loaded when it is made, and SciPy has a BLAS of its own."""
    return threadpoolctl.ThreadpoolController()


@contextmanager
def single_threaded_blas() -> Iterator[None]:
    """BLAS threads would compete with ours, and their number can change the rounding.

    The setting belongs to the whole process, so it is restored when the last user leaves.
    """
    global _users, _limiter
    with _lock:
        if not _users:
            _limiter = _controller("scipy.linalg" in sys.modules).limit(limits=1, user_api="blas")
        _users += 1
    try:
        yield
    finally:
        with _lock:
            _users -= 1
            if not _users:
                _limiter.restore_original_limits()
