"""Running one or many scenarios, block by block, from wherever an earlier attempt got to."""

from collections.abc import Callable, Generator, Iterable, Iterator
from contextlib import closing, contextmanager
from contextvars import ContextVar
from typing import Any

from patchsim.runs.executors import check_where, on_executor, on_threads
from patchsim.runs.gather import Gatherer
from patchsim.runs.job import Job
from patchsim.runs.machine import thread_count
from patchsim.runs.workspace import Workspace

# Hears the description, the work done and the total, in place of a bar. It may raise to abandon the work.
progress_listener: ContextVar[Callable[[str, int, int], None] | None] = ContextVar("progress_listener", default=None)


@contextmanager
def progress_bar(shown: bool, total: int, description: str = "Simulating") -> Iterator[Callable[[int], None]]:
    """Give a function to call with each count of work done. It does nothing unless the bar is `shown`."""
    if not shown:
        yield lambda count: None
        return
    listener = progress_listener.get()
    if listener:
        done = 0

        def advance(count: int) -> None:
            nonlocal done
            done += count
            listener(description, done, total)

        yield advance
        return
    from rich.console import Console
    from rich.progress import Progress

    with Progress(console=Console(stderr=True), transient=True) as bar:
        task = bar.add_task(description, total=total)
        yield lambda count: bar.advance(task, count)


def jobs_finished(workspace: Workspace) -> int:
    """How many of a sweep's points an earlier attempt completed."""
    return int(workspace.progress.get("job", 0))


def run_jobs(
    jobs: Iterable[Job],
    threads: int | None,
    executor: Any,
    advance: Callable[[int], None],
    workspace: Workspace | None = None,
) -> Generator[Gatherer, None, None]:
    """Yield each job's gatherer once it has every block. `jobs` leaves out those that the workspace has finished.

    Blocks are gathered in order, so sums do not depend on which finishes first, or where.
    """
    check_where(threads, executor)
    workspace = workspace or Workspace()
    index, saved = jobs_finished(workspace), workspace.progress
    done = int(saved.get("done", 0))
    advance(done)
    if "whole" in saved:  # only saving the result failed
        yield Gatherer(next(iter(jobs)), workspace, f"job{index}-", saved)
        return
    tasks = ((job, block) for later, job in enumerate(jobs) for block in job.blocks() if later or block.first >= done)
    finished = on_threads(tasks, thread_count(threads)) if executor is None else on_executor(tasks, executor)
    gatherer = None
    with closing(finished):
        for job, block, records in finished:
            gatherer = gatherer or Gatherer(job, workspace, f"job{index}-", saved if block.first else {})
            gatherer.add(block, records)
            advance(block.live)
            del records
            if gatherer.done == job.run.replicates:
                workspace.ending = {"job": index, "done": gatherer.done, "whole": True}
                yield gatherer
                workspace.release(f"job{index}-")
                index, gatherer = index + 1, None
                workspace.ending = {"job": index}
            if workspace.is_due():
                workspace.save({"job": index, **(gatherer.progress() if gatherer else {})})
