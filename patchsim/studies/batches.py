"""The spatial runs of a sample. A job holds a batch of samples side by side, each with the same replicates."""

from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from patchsim.compiled.vectors import VECTOR
from patchsim.engine.block import widest_block
from patchsim.errors import ScenarioError, at
from patchsim.remarks import unremarked
from patchsim.results import outcomes
from patchsim.results.display import shown, shown_scale
from patchsim.runs.cautions import Cautions, treating
from patchsim.runs.draws import DrawnValues
from patchsim.runs.gather import blank_result
from patchsim.runs.job import Job
from patchsim.runs.journal import Arrays
from patchsim.runs.machine import require_memory
from patchsim.runs.schedule import progress_bar, run_jobs
from patchsim.runs.workspace import Workspace
from patchsim.scenario.uncertainty import with_stand_ins
from patchsim.studies.design import Design
from patchsim.studies.waiting import Waiting

_BLOCKS = 8  # in a batch: enough to hide the cost of building its job, and little to lose in a kill
_MOST_BYTES = 1 << 26  # of a batch's result


class Batches:
    """The points are the design's samples and then its extremes. A batch is a range of them."""

    def __init__(self, design: Design, outcome: str, selectors: dict[str, Any], threads: int | None, executor: Any):
        self._design, self._extremes, self._where = design, list(design.extremes()), (threads, executor)
        self._define = lambda result: outcomes.define(result, outcome, **selectors)
        self._replicates, self._points = design.scenario.run.replicates, len(design.values) + design.ends.size
        undrawn = {"run.draws": False, "run.from_fit": False} if design.scenario.run.draws else {}
        self._base = design.scenario.replace({"run.maps": False} | undrawn)

    def run(self, workspace: Workspace, progress: bool, cautions: Cautions) -> xr.DataArray:
        """The mean outcome at every point, along `sample`."""
        with self._naming(range(1)):
            with unremarked():
                scenario = self._base.replace(self._point(0)[1])
            with cautions.once_each():
                first = Job(scenario)
        require_memory(first.result_bytes() + first.block_bytes(), "One run", "Use fewer replicates or years.")
        blank = blank_result(first)
        definition = self._define(blank)
        template = outcomes.evaluate(blank, definition).isel(replicate=0, drop=True).transpose("strategy", ...)
        as_shown = shown(blank, definition).attrs
        require_memory(80 * self._points * template.size, "The outcomes", "Draw fewer samples.")
        cautions.about_job(first, as_written=False)
        samples, size = range(len(self._design.values)), self._size(first)
        batches = [samples[start : start + size] for start in samples[::size]]
        batches += [range(point, point + 1) for point in range(len(samples), self._points)]
        found, scales = [], set()
        parts = workspace.recorded(batches, partial(self._means, first, progress))
        for batch, part in zip(batches, parts, strict=True):
            found.append(part["mean"])
            scales.add(float(part["scale"]))
            if batch.start in samples:  # "year == start" may hold at the ends of a range, and nowhere between them
                cautions.after_run(part.get("treating", ()))
        means = xr.DataArray(np.concatenate(found), template.coords, ("sample", *template.dims), attrs=template.attrs)
        if "converted" in as_shown and len(scales) == 1:  # where areas differ, only densities are what is ranked
            means = means.assign_attrs(shown_name=as_shown["long_name"], shown_scale=scales.pop())
        return means

    def _size(self, first: Job) -> int:
        """Samples in a batch. One whose replicates fill much of a block runs faster alone, with its values set."""
        design, widest = self._design, widest_block(self._base.landscape.size)
        fills_little = self._replicates < min(max(widest // 4, VECTOR), widest)
        if not fills_little or not with_stand_ins(self._base, design.keys, design.values[0]):
            return 1
        return max(min(_BLOCKS * widest // self._replicates, _MOST_BYTES // first.result_bytes()), 1)

    def _point(self, index: int) -> tuple[str, dict[str, float]]:
        count = len(self._design.values)
        return self._design.sample(index) if index < count else self._extremes[index - count]

    def _job(self, batch: range, previous: Job | None) -> Job:
        design = self._design
        with unremarked():
            if len(batch) == 1:
                return Job(self._base.replace(self._point(batch[0])[1]), previous)
            given = DrawnValues(design.names, design.keys, design.values[batch], repeats=self._replicates)
            return Job(self._base.replace({"run.replicates": len(batch) * self._replicates}), previous, given)

    def _means(self, first: Job, progress: bool, batches: Sequence[range]) -> Iterator[Arrays]:
        """Build every job before any is run, so that mistakes show early."""
        waiting, job = Waiting(), first
        with progress_bar(progress, len(batches), "Checking") as advance:
            for batch in batches:
                with self._naming(batch):
                    job = first if batch == range(1) else self._job(batch, job)
                    waiting.offer(job)
                advance(1)
        with progress_bar(progress, self._points * self._replicates) as advance:
            advance(batches[0].start * self._replicates)
            with closing(run_jobs(waiting.jobs(batches, self._job), *self._where, advance)) as results:
                for batch in batches:
                    with self._naming(batch):  # results, and so errors, come in order
                        result = next(results).result()
                        definition = self._define(result)
                        values = outcomes.evaluate(result, definition).transpose("strategy", ..., "replicate").values
                    means = values.reshape(*values.shape[:-1], len(batch), -1).mean(axis=-1)
                    scale = np.array(shown_scale(result, definition))
                    yield {"mean": np.moveaxis(means, -1, 0), "scale": scale, "treating": treating(result)}

    @contextmanager
    def _naming(self, batch: range) -> Iterator[None]:
        """Name the point at which an error arose. A batch is halved until the first sample that fails runs alone."""
        if len(batch) == 1:
            with at(self._point(batch[0])[0]):
                yield
            return
        try:
            yield
        except ScenarioError:
            for half in (batch[: len(batch) // 2], batch[len(batch) // 2 :]):
                with self._naming(half):
                    list(run_jobs([self._job(half, None)], *self._where, lambda count: None))
            raise
