"""How a job's failure comes back from the worker's process."""

import asyncio
import os

import pytest

from patchsim import ScenarioError
from patchsim.app.worker import Worker


def nothing(*_):
    """Serves as a warm-up, a listener and a job."""


def refuse():
    error = ScenarioError("too many")
    error.detail = ("run", "years")
    raise error


def test_a_jobs_error_arrives_whole_and_other_failures_are_wrapped(tmp_path):
    async def failure(worker, job, *arguments):
        with pytest.raises(ScenarioError) as caught:
            await worker.run(nothing, job, *arguments)
        return caught.value

    async def work():
        worker = Worker(tmp_path, nothing)
        try:
            error = await failure(worker, refuse)
            assert (str(error), error.detail) == ("too many", ("run", "years"))
            assert str(await failure(worker, open, tmp_path / "absent")).startswith("[Errno 2]")
            assert "fault in patchsim" in str(await failure(worker, divmod, 1, 0))
            assert "stopped unexpectedly" in str(await failure(worker, os._exit, 1))
        finally:
            worker.close()

    asyncio.run(work())
