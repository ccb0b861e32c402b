"""Jobs that have been checked and wait to run."""

from collections import deque
from collections.abc import Callable, Iterator, Sequence
from typing import Any

from patchsim.runs.job import Job
from patchsim.runs.machine import memory_in_use, total_memory

_SHARE_OF_MEMORY = 0.05


class Waiting:
    """The jobs that checking built, kept so that they need not be built again.

    One may hold a few kilobytes or a large matrix of its own, so the process's growth is measured. Once that passes
    the limit no more are kept, and the rest are built again as their turns come.
    """

    def __init__(self) -> None:
        self._kept: deque[Job] = deque()
        self._limit, self._full = 0.0, False

    def offer(self, job: Job) -> None:
        # The first job is not counted: it is needed anyway, and the others share much of it.
        self._limit = self._limit or memory_in_use() + _SHARE_OF_MEMORY * total_memory()
        self._full = self._full or memory_in_use() >= self._limit
        if not self._full:
            self._kept.append(job)

    def jobs(self, points: Sequence[Any], build: Callable[[Any, Job | None], Job]) -> Iterator[Job]:
        """Yield a job for each point. Those that were kept are let go one by one, since a job grows as it runs.

        `build` is given a point and the job before it.
        """
        rest, job = points[len(self._kept) :], None
        while self._kept:
            job = self._kept.popleft()
            yield job
        for point in rest:
            job = build(point, job)
            yield job
