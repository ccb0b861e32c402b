"""Running blocks and other tasks: on this machine's threads, or wherever an executor sends them."""

import itertools
import threading
from collections import deque
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import closing
from functools import lru_cache, partial
from typing import Any, NamedTuple

import cloudpickle

import patchsim
from patchsim.engine.block import Block, Records
from patchsim.errors import ScenarioError
from patchsim.remarks import unremarked
from patchsim.runs.job import Job
from patchsim.runs.machine import single_threaded_blas, thread_count, total_memory

Tasks = Iterator[tuple[Job, Block]]
Finished = Generator[tuple[Job, Block, list[Records]], None, None]
_WORTH_A_THREAD = 2000  # densities in a block. With fewer, threads only wait for each other's use of the interpreter


class _Later(NamedTuple):
    """In place of a future: work that the caller does when it wants the result."""

    result: Callable[[], Any]

    def cancel(self) -> None:
        """Nothing has started."""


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

    def submit(job: Job, block: Block) -> Future[list[Records]] | _Later:
        numbers = block.lanes * job.layout.landscape.size * len(job.layout.labels["stage"])
        work = partial(job.run_block, block, threads // workers, stop)
        return pool.submit(work) if numbers >= _WORTH_A_THREAD else _Later(work)

    with ThreadPoolExecutor(workers) as pool:
        try:
            yield from _in_order(tasks, submit, lambda: workers)
        finally:
            stop.set()


def check_where(threads: int | None, executor: Any) -> None:
    """Refuse a choice of threads or executor that cannot work."""
    if threads is not None and executor is not None:
        raise ScenarioError("Give threads or an executor, not both: an executor's workers have their own threads.")
    if executor is not None and not hasattr(executor, "submit"):
        raise ScenarioError(f"executor = {executor!r}: this must be a concurrent.futures executor or a dask client.")
    thread_count(threads)


def on_executor(tasks: Tasks, executor: Any) -> Finished:
    """Each task carries its scenario, so workers need the package and nothing else."""
    packed = lru_cache(maxsize=1)(lambda job: cloudpickle.dumps((job.scenario, job.given)))
    yield from _sent(tasks, executor, lambda job, block: (run_elsewhere, patchsim.__version__, packed(job), block))


def call_each(
    function: Callable[..., Any], subject: Any, tasks: Sequence[tuple[Any, ...]], threads: int | None, executor: Any
) -> Iterator[Any]:
    """Yield `function(subject, *task)` for each task in order. A worker unpickles the subject only once."""
    if executor is not None:
        shared = call_elsewhere, patchsim.__version__, cloudpickle.dumps(subject), function
        yield from (result for *_, result in _sent(iter(tasks), executor, lambda *task: (*shared, *task)))
        return
    workers = thread_count(threads)
    with ThreadPoolExecutor(workers) as pool:
        finished = _in_order(iter(tasks), partial(pool.submit, function, subject), lambda: workers)
        with closing(finished):
            yield from (result for *_, result in finished)


def _sent(tasks: Iterator[Any], executor: Any, call: Callable[..., tuple[Any, ...]]) -> Generator[Any, None, None]:
    """`call` gives the function and the arguments for a task."""
    is_dask = hasattr(executor, "nthreads")
    options = {"pure": False} if is_dask else {}  # not to be shared with another run, which might cancel it
    answered = itertools.count()
    workers = getattr(executor, "_max_workers", None) or thread_count(None)

    def count_workers() -> int:
        nonlocal workers
        if is_dask and next(answered) % 16 == 0:  # a cluster grows as its jobs leave the queue
            workers = max(sum(executor.nthreads().values()), 1)
        return workers

    return _in_order(tasks, lambda *task: executor.submit(*call(*task), **options), count_workers)


def _in_order(
    tasks: Iterator[Any], submit: Callable[..., Future[Any] | _Later], workers: Callable[[], int]
) -> Generator[Any, None, None]:
    """Yield each task with its result added. Few are in flight at once, which bounds the memory."""
    pending: deque[tuple[Any, Future[Any] | _Later]] = deque()
    try:
        while True:
            for task in itertools.islice(tasks, max(2 * workers() - len(pending), 0)):
                pending.append((task, submit(*task)))
            if not pending:
                return
            task, future = pending.popleft()
            yield *task, future.result()
    finally:
        for _, future in pending:
            future.cancel()


_lock = threading.Lock()
_latest: tuple[bytes, Job] | None = None


def run_elsewhere(version: str, scenario: bytes, block: Block) -> list[Records]:
    """What a worker runs. It keeps the job for the latest pickled `scenario`, which the next block may share."""
    global _latest
    _require_version(version)
    with _lock:
        if _latest is None or _latest[0] != scenario:
            resolved, given = cloudpickle.loads(scenario)
            _latest = scenario, Job(resolved, _latest[1] if _latest else None, given)
        job = _latest[1]
    return job.run_block(block)


def call_elsewhere(version: str, subject: bytes, function: Callable[..., Any], *arguments: Any) -> Any:
    _require_version(version)
    with _lock, unremarked():
        unpickled = _unpickled(subject)
    with single_threaded_blas():
        return function(unpickled, *arguments)


_unpickled = lru_cache(maxsize=1)(cloudpickle.loads)


def _require_version(version: str) -> None:
    if version != patchsim.__version__:
        raise RuntimeError(f"A worker has patchsim {patchsim.__version__}, but the run needs {version}. Install that.")
