"""Simulating one scenario."""

import os
from typing import Any

import xarray as xr

from patchsim.errors import at
from patchsim.remarks import gathering
from patchsim.runs.job import Job, load_to_run
from patchsim.runs.schedule import progress_bar, run_jobs
from patchsim.runs.workspace import Workspace, workspace_for
from patchsim.scenario.provenance import provenance
from patchsim.scenario.resolved import Resolved
from patchsim.scenario.scenario import resolve


def simulate(
    scenario: Any,
    *,
    threads: int | None = None,
    executor: Any = None,
    progress: bool = False,
    output: str | os.PathLike[str] | None = None,
) -> xr.Dataset:
    """Run every strategy and replicate of a scenario (or of anything that `load` takes).

    The work is shared among `threads` (default: all cores), or sent to `executor`: a `concurrent.futures` executor or a
    dask client. Neither changes the numbers. `progress` shows a bar.

    With `output`, the result is also saved there as NetCDF. It is then kept on disk as it grows, so it may be larger
    than memory, and the same call goes on from where a killed one stopped.
    """
    scenario = load_to_run(scenario)

    def run(workspace: Workspace) -> xr.Dataset:
        job = _prepare(scenario, workspace)
        with progress_bar(progress, job.run.replicates) as advance:
            result = next(run_jobs([job], threads, executor, advance, workspace)).result()
        result.attrs = provenance("simulation", job.scenario) | result.attrs
        return workspace.finish(result)

    with workspace_for(output, scenario) as workspace:
        return run(workspace)


def preflight(scenario: Any) -> str:
    """Make every check that comes before the first replicate, and say what the run will need."""
    return _prepare(resolve(scenario), Workspace()).describe()


def _prepare(scenario: Resolved, workspace: Workspace) -> Job:
    """Build the job, refuse a result too large for the workspace, and give each warning once."""
    with gathering():
        job = Job(workspace.seeded(scenario))
        with at(scenario.source):
            workspace.require(job.result_bytes(), "The result")
        job.warn()
    return job
