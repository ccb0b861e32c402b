"""Simulating one scenario."""

import os
from typing import Any

import xarray as xr

from patchsim.errors import at
from patchsim.runs.cautions import Cautions, treating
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
    """Run every strategy of a scenario, for all its years and replicates.

    Within a replicate, all strategies meet the same weather. The scenario's `run.seed` fixes the numbers, and they do
    not depend on `threads` or `executor`.

    Args:
        scenario: A `Scenario`, or anything that `load` takes.
        threads: How many threads share the work. By default all cores are used.
        executor: A `concurrent.futures` executor or a dask client to send the work to. By default it is done in this
            process.
        progress: Whether to show a progress bar.
        output: A NetCDF file (`.nc`) to save the result in. The result is then kept on disk as it grows, so it may be
            larger than memory, and the same call goes on from where a killed one stopped. By default nothing is saved.

    Returns:
        An xarray dataset. Its main variable is `density`, per m², by strategy, replicate, year, zone and stage. Year 0
        is the initial state, and other years are recorded at their end. `occupancy` is the share of patches with
        anything alive, `removed` and `treated` tell what the controls did, and the variables that start with `patch_`
        are maps. The attributes hold the scenario and its seed. :doc:`results` lists every variable.

    Example:
        >>> result = patchsim.simulate("thistle-invasion")
        >>> shoots = result["density"].sel(zone="field", stage="shoots", year=15)
        >>> shoots.mean("replicate").round(1).to_pandas().to_dict()
        {'patch_control': 3.1, 'margin_control': 2.9, 'field_control': 2.6}
    """
    scenario = load_to_run(scenario)

    def run(workspace: Workspace) -> xr.Dataset:
        job, cautions = _prepare(scenario, workspace)
        with progress_bar(progress, job.run.replicates) as advance:
            result = next(run_jobs([job], threads, executor, advance, workspace)).result()
        cautions.after_run(treating(result))
        cautions.conclude()
        result.attrs = provenance("simulation", job.scenario) | result.attrs
        return workspace.finish(result)

    with workspace_for(output, scenario) as workspace:
        return run(workspace)


def preflight(scenario: Any) -> str:
    """Make every check that comes before the first replicate, and say what the run will need."""
    job, cautions = _prepare(resolve(scenario), Workspace())
    cautions.conclude()
    return job.describe()


def _prepare(scenario: Resolved, workspace: Workspace) -> tuple[Job, Cautions]:
    """Build the job, refuse a result too large for the workspace, and give the warnings that need no run."""
    cautions = Cautions(scenario.source)
    with cautions.once_each():
        job = Job(workspace.seeded(scenario), workspace=workspace)
    with at(scenario.source):
        workspace.require(job.result_bytes(), "The result")
    cautions.about_job(job)
    return job, cautions
