"""Running blocks: on this machine's threads, or wherever an executor sends them."""

import itertools
import threading
from collections import deque
from collections.abc import Callable, Generator, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from functools import lru_cache
from typing import Any

import cloudpickle

import patchsim
from patchsim.engine.block import Block, Records
from patchsim.errors import ScenarioError
from patchsim.runs.job import Job
from patchsim.runs.machine import thread_count, total_memory

Tasks = Iterator[tuple[Job, Block]]
Finished = Generator[tuple[Job, Block, list[Records]], None, None]


def on_threads(tasks: Tasks, threads: int) -> Finished:
    """Run the blocks here, and yield them in order. Fewer run at once if they would take over a quarter of the
    memory.
    """
    first = list(itertools.islice(tasks, threads))
    if not first:
        return
    # With few or huge blocks, the spare threads work inside each block instead.
    workers = max(1, min(len(first), int(total_memory() / 4 / first[0][0].block_bytes())))
    tasks = itertools.chain(first, tasks)
    if workers == 1:
        yield from ((job, block, job.run_block(block, threads)) for job, block in tasks)
        return
    stop = threading.Event()
    with ThreadPoolExecutor(workers) as pool:
        try:
            yield from _in_order(
                tasks, lambda job, block: pool.submit(job.run_block, block, threads // workers, stop), lambda: workers
            )
        finally:
            stop.set()


def on_executor(tasks: Tasks, executor: Any) -> Finished:
    """Each task carries its scenario, so workers need the package and nothing else."""
    if not hasattr(executor, "submit"):
        raise ScenarioError(f"executor = {executor!r}: this must be a concurrent.futures executor or a dask client.")
    is_dask = hasattr(executor, "nthreads")
    options = {"pure": False} if is_dask else {}  # not to be shared with another run, which might cancel it
    packed = lru_cache(maxsize=1)(lambda job: cloudpickle.dumps(job.scenario))
    answered = itertools.count()
    workers = getattr(executor, "_max_workers", None) or thread_count(None)

    def count_workers() -> int:
        nonlocal workers
        if is_dask and next(answered) % 16 == 0:  # a cluster grows as its jobs leave the queue
            workers = max(sum(executor.nthreads().values()), 1)
        return workers

    def submit(job: Job, block: Block) -> Future[list[Records]]:
        return executor.submit(run_elsewhere, patchsim.__version__, packed(job), block, **options)

    yield from _in_order(tasks, submit, count_workers)


def _in_order(
    tasks: Tasks, submit: Callable[[Job, Block], Future[list[Records]]], workers: Callable[[], int]
) -> Finished:
    """Few blocks are in flight at once, which bounds the memory."""
    pending: deque[tuple[Job, Block, Future[list[Records]]]] = deque()
    try:
        while True:
            for job, block in itertools.islice(tasks, max(2 * workers() - len(pending), 0)):
                pending.append((job, block, submit(job, block)))
            if not pending:
                return
            job, block, future = pending.popleft()
            yield job, block, future.result()
    finally:
        for _, _, future in pending:
            future.cancel()


_lock = threading.Lock()
_latest: tuple[bytes, Job] | None = None


def run_elsewhere(version: str, scenario: bytes, block: Block) -> list[Records]:
    """What a worker runs. It keeps the job for the latest pickled `scenario`, since the next block is likely to
    share it.
    """
    global _latest
    if version != patchsim.__version__:
        raise RuntimeError(f"A worker has patchsim {patchsim.__version__}, but the run needs {version}. Install that.")
    with _lock:
        if _latest is None or _latest[0] != scenario:
            _latest = scenario, Job(cloudpickle.loads(scenario), _latest[1] if _latest else None)
        job = _latest[1]
    return job.run_block(block)
