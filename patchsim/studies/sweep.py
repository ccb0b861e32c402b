"""Running a scenario at many values of its keys."""

import itertools
import json
import math
import os
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from patchsim.errors import ScenarioError, at
from patchsim.files.datafile import Contents
from patchsim.files.names import some
from patchsim.remarks import warn
from patchsim.runs.cautions import Cautions, treating
from patchsim.runs.job import Job
from patchsim.runs.schedule import jobs_finished, progress_bar, run_jobs
from patchsim.runs.workspace import Workspace, workspace_for
from patchsim.scenario.cautions import CALENDAR_YEAR
from patchsim.scenario.changes import apply_changes, plain
from patchsim.scenario.datafiles import collect, pack
from patchsim.scenario.provenance import provenance
from patchsim.scenario.resolved import Resolved
from patchsim.scenario.scenario import resolve
from patchsim.studies.stack import Stack
from patchsim.studies.waiting import Waiting

MAX_POINTS = 100_000


def sweep(
    scenario: Any,
    values: Mapping[str, Sequence[Any]],
    *,
    crossed: bool = True,
    threads: int | None = None,
    executor: Any = None,
    progress: bool = False,
    output: str | os.PathLike[str] | None = None,
) -> xr.Dataset:
    """Simulate a scenario for several values of some of its keys.

    Every point of the sweep uses the same random numbers, and all are checked before any is run.

    Args:
        scenario: A `Scenario`, or anything that `load` takes.
        values: A dict from dotted keys to lists of the values to try.
        crossed: If true, every combination of the values is run. If false, the scenario is run as it is, and then once
            for each value with the other keys unchanged.
        threads: As for `simulate`.
        executor: As for `simulate`.
        progress: As for `simulate`.
        output: As for `simulate`.

    Returns:
        A dataset like that of `simulate`, with one more dimension for each key, named after it. With `crossed=False`
        there is instead the one dimension `case`, whose first label is `"base"`. Points with fewer years or replicates
        than others are padded with NaN. Choose one point with `sel` before you draw or report it.

    Example:
        >>> result = patchsim.sweep("thistle-invasion", {"parameters.efficacy": [0.5, 0.8]})
        >>> patchsim.compare(result)["mean"].sel(strategy="patch_control").round().values
        array([114.,  49.])
        >>> point = result.sel({"parameters.efficacy": 0.8})
    """
    scenario = resolve(scenario)
    lists = _value_lists(values)
    design = json.dumps({"values": lists, "crossed": bool(crossed)})
    changes, dimensions, coordinates = _crossed(lists) if crossed else _one_at_a_time(lists)
    files = _files_named(scenario, lists)
    carried = {"files": pack(tuple(files.items()))} if files else {}

    def run(workspace: Workspace) -> xr.Dataset:
        base, finished = workspace.seeded(scenario), jobs_finished(workspace)

        # Every point is checked before any is run.
        stack, replicates, waiting = Stack(dimensions, coordinates, workspace), [], Waiting()
        series_starts, start_years = set[int](), set[int]()  # by the calendar, and in years of the run
        first_years = set[int | None]()
        build, job = partial(_job, base, files, workspace), None
        cautions = Cautions(base.source)
        for point, change in enumerate(changes):
            with cautions.once_each():
                job = build(change, job)
            if point >= finished:
                waiting.offer(job)
            cautions.about_job(job)
            if job.run.first_year is None and job.scenario.first_year:
                series_starts.add(job.scenario.first_year)
            start_years.add(job.layout.labels["year"].start)
            if len(start_years) > 1:
                raise ScenarioError(
                    f"{base.source}: the sweep's points start in years {min(start_years)} and {max(start_years)}, "
                    "as run.from_fit starts from a fit's last survey. Their outcomes would cover different years, "
                    "so run them separately."
                )
            first_years.add(job.run.first_year)
            if len(first_years) > 1:
                _refuse_dated_outcomes(base)
            stack.expect(job.layout, job.layout.attributes() | job.methods())
            replicates.append(job.run.replicates)
            workspace.require(stack.bytes() + job.result_bytes(), "The sweep's result")
        if len(series_starts) > 1:
            warn(
                f"{base.source}: the sweep's series start in {some(sorted(series_starts))}. "
                "Set run.first_year to use the same years."
            )
        stack.allocate()

        with progress_bar(progress, sum(replicates)) as advance, cautions.once_each():
            advance(sum(replicates[:finished]))
            results = run_jobs(waiting.jobs(changes[finished:], build), threads, executor, advance, workspace)
            for point, gathered in enumerate(results, finished):
                stack.put(point, gathered)
        result = stack.result()
        cautions.after_run(treating(result))
        cautions.conclude()
        if not cautions.has_told(CALENDAR_YEAR):  # all calendar years give the same result
            with cautions.once_each():
                _warn_of_equal_results(lists, changes, stack.digests(), base.source)
        return workspace.finish(result.assign_attrs(provenance("simulation", base), sweep=design, **carried))

    with workspace_for(output, scenario, [design, carried]) as workspace:
        return run(workspace)


def _refuse_dated_outcomes(base: Resolved) -> None:
    """An outcome takes the same years of the run at every point, so its calendar years need one calendar."""
    dated = [name for name, outcome in base.document.outcomes.items() if np.max(outcome.years or 0) > base.run.years]
    if dated:
        raise ScenarioError(
            f"{base.source}: outcomes.{dated[0]}.years counts by the calendar, but the sweep's points differ in "
            "run.first_year. Write years of the run there, or run the points separately."
        )


def _warn_of_equal_results(
    lists: dict[str, list[Any]], changes: list[dict[str, Any]], digests: list[str], place: str
) -> None:
    """Warn of a key whose values all gave the same result, wherever the other keys stood."""
    for key in (key for key, items in lists.items() if len(items) > 1):
        outcomes: dict[str, set[str]] = {}
        for change, digest in zip(changes, digests, strict=True):
            if key in change:
                outcomes.setdefault(_label(change | {key: None}), set()).add(digest)
        if all(len(found) == 1 for found in outcomes.values()):
            warn(
                f"{place}: {key} has no effect: all its values gave exactly the same result. Check that the run uses "
                "it, or try a wider range.",
                f"no effect of {key}",
            )


def _files_named(scenario: Resolved, lists: dict[str, list[Any]]) -> dict[str, bytes]:
    """Every data file that any point uses, read once, so that all of them identify the run and go into its result."""
    files = dict(scenario.files)
    for key, items in lists.items():
        for item in (item for item in items if isinstance(item, str | dict | list)):
            data = plain(scenario.data)
            with at(f"With {key}={_label(item)}"):
                apply_changes(data, {key: item})
                files |= collect(data, {**scenario.stored, **files})
    return files


def _job(base: Resolved, files: Contents, workspace: Workspace, change: dict[str, Any], previous: Job | None) -> Job:
    """Build the job for a change. It inherits the costly parts, such as dispersal, from the one before it."""
    with at(f"With {', '.join(f'{key}={_label(value)}' for key, value in change.items()) or 'no change'}"):
        return Job(base.replace(change, files), previous, None, workspace)


def _value_lists(values: Mapping[str, Sequence[Any]]) -> dict[str, list[Any]]:
    """Check the user's values, and return them as plain lists by key."""
    example = 'such as {"parameters.efficacy": [0.25, 0.65, 0.85]}'
    if not isinstance(values, Mapping) or not values:
        raise ScenarioError(f"A sweep needs at least one key with its values, {example}.")
    lists = plain(values, "sweep")
    for key in values:
        items = lists.get(key)
        if not isinstance(items, list) or not items:
            raise ScenarioError(f"sweep: {key} needs a list of values, {example}.")
        if "function" in key.split(".")[-1:] and any(map(callable, items)):
            raise ScenarioError(f"sweep: {key}: functions cannot be swept. Give each to a strategy of its own.")
        labels = _labels(items).tolist()
        if len(set(labels)) < len(labels):
            twice = next(label for label in labels if labels.count(label) > 1)
            raise ScenarioError(f"sweep: {key} has the value {twice} twice. List each value once.")
    return lists


def _label(value: Any) -> str:
    return value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)


def _labels(items: list[Any]) -> np.ndarray:
    """A swept key's coordinate: its values if all are numbers, or else their text."""
    numbers = all(type(item) in (int, float) for item in items)
    return np.array(items if numbers else [_label(item) for item in items])


def _check_size(points: int) -> None:
    if points > MAX_POINTS:
        raise ScenarioError(f"The sweep has {points:,} points, and the limit is {MAX_POINTS:,}. Sweep fewer values.")


def _crossed(lists: dict[str, list[Any]]) -> tuple[list[dict[str, Any]], dict[str, int], dict[str, Any]]:
    """Every combination: the changes at each point, the size of each dimension, and the coordinates."""
    _check_size(math.prod(map(len, lists.values())))
    slashed = [key for key in lists if "/" in key]
    if slashed:
        raise ScenarioError(f"sweep: {slashed[0]} would name a dimension, and NetCDF allows no / in that. Rename it.")
    changes = [dict(zip(lists, point, strict=True)) for point in itertools.product(*lists.values())]
    sizes = {key: len(items) for key, items in lists.items()}
    return changes, sizes, {key: (key, _labels(items)) for key, items in lists.items()}


def _one_at_a_time(lists: dict[str, list[Any]]) -> tuple[list[dict[str, Any]], dict[str, int], dict[str, Any]]:
    """As `_crossed`, for the unchanged scenario followed by each value of each key by itself."""
    cases = [(key, item) for key, items in lists.items() for item in items]
    _check_size(len(cases))
    coordinates = {
        "case": ("case", ["base", *(f"{key}={_label(item)}" for key, item in cases)]),
        "key": ("case", ["", *(key for key, _ in cases)]),
        "value": ("case", ["", *(_label(item) for _, item in cases)]),
    }
    return [{}, *({key: item} for key, item in cases)], {"case": len(cases) + 1}, coordinates
