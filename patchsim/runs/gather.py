"""Gathering blocks, in order, into a result."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from patchsim.engine.block import Block, Records
from patchsim.engine.record import pool
from patchsim.processes.slots import PATCH_DENSITY, PATCH_SD, Output, Slot
from patchsim.runs.draws import DRAWN
from patchsim.runs.job import Job
from patchsim.runs.workspace import Workspace

_MEMORY_ORDER = ("strategy", "sample", "control", "stage", "year", "zone", "replicate", "patch", "parameter")


class Gatherer:
    """Fills one job's result, block by block.

    Variables by replicate are copied into place. Maps keep no replicates: for each strategy there are running means and
    sums of squared deviations, by (year, slot or stage, patch), into which each block is pooled.
    """

    def __init__(self, job: Job, workspace: Workspace, prefix: str, saved: Mapping[str, np.ndarray]):
        """`saved` is what `progress` returned in an earlier attempt, if any."""
        self._job, self._layout = job, job.layout
        self.done = int(saved.get("done", 0))  # replicates
        self._arrays = {
            name: self._zeros(workspace, f"{prefix}{index}", name) for index, name in enumerate(self._layout.variables)
        }
        strategies = range(len(job.plans) if "means0" in saved else 0)
        self._means = [saved[f"means{strategy}"] for strategy in strategies]
        self._squares = [saved[f"squares{strategy}"] for strategy in strategies]

    def progress(self) -> dict[str, Any]:
        """What a later attempt needs, besides the workspace's arrays, to go on from here."""
        sums = {"means": self._means, "squares": self._squares}
        return {"done": self.done} | {f"{name}{index}": each for name in sums for index, each in enumerate(sums[name])}

    def add(self, block: Block, results: list[Records]) -> None:
        """Copy in the records of the next block, one for each strategy."""
        for strategy, (plan, records) in enumerate(zip(self._job.plans.values(), results, strict=True)):
            place, means = (strategy, slice(block.first, block.first + block.live)), records.by_zone[..., : block.live]
            for row, slot in enumerate(plan.recorded):
                if slot.output and self._layout.variables.get(slot.name) == slot.output:
                    self._part(slot.output, slot)[place] = means[:, row].transpose(2, 0, 1)
            for name, values in records.derived.items():
                self._arrays[name][place] = values[: block.live]
            if not self._job.run.maps:
                continue
            samples = slice(block.first, block.first + block.kept)
            self._arrays[PATCH_DENSITY.name][strategy, samples] = records.kept.transpose(3, 0, 2, 1)
            if self.done:
                pool(
                    self._means[strategy],
                    self._squares[strategy],
                    self.done,
                    records.means,
                    records.squares,
                    block.live,
                )
            else:
                self._means.append(np.require(records.means, requirements="W"))
                self._squares.append(np.require(records.squares, requirements="W"))
        self.done += block.live

    def arrays(self) -> dict[str, np.ndarray]:
        """The values of each variable, once all blocks are in."""
        for name, output in self._job.scenario.outputs.items():
            if output.at_start != 0:
                self._arrays[name][:, :, 0] = output.at_start
            for strategy, plan in enumerate(self._job.plans.values()):
                if output.if_absent != 0 and not any(slot.name == name for slot in plan.recorded):
                    self._arrays[name][strategy] = output.if_absent
        drawn = self._job.drawn
        if drawn and not self._job.given:
            self._arrays[DRAWN.name][:] = drawn.of(np.arange(self._job.run.replicates))
        if self._means:  # a run that had only to be saved has its maps already
            self._fill_maps()
        return self._arrays

    def result(self) -> xr.Dataset:
        arrays = self.arrays()
        variables = {
            name: (variable.dimensions, arrays[name], variable.attributes)
            for name, variable in self._layout.variables.items()
        }
        return xr.Dataset(variables, self._layout.coordinates(), self._layout.attributes() | self._job.methods())

    def _zeros(self, workspace: Workspace, file: str, name: str) -> np.ndarray:
        """In memory, replicates or patches run fastest, as they do in a block. That makes gathering a plain copy."""
        dimensions, shape = self._layout.variables[name].dimensions, self._layout.shape(name)
        order = sorted(range(len(shape)), key=lambda axis: _MEMORY_ORDER.index(dimensions[axis]))
        return workspace.zeros(file, tuple(shape[axis] for axis in order)).transpose(np.argsort(order))

    def _fill_maps(self) -> None:
        """Turn the running sums into each patch's mean and standard deviation over the replicates."""
        for strategy, plan in enumerate(self._job.plans.values()):
            for row, slot in enumerate(plan.mapped):
                if slot.output and slot.output.mapped:
                    self._part(slot.output.mapped, slot)[strategy] = self._means[strategy][:, row]
            deviations = self._arrays[PATCH_SD.name][strategy]
            np.divide(self._squares[strategy].transpose(0, 2, 1), max(self.done - 1, 1), out=deviations)
            np.sqrt(deviations, out=deviations)

    def _part(self, output: Output, slot: Slot) -> np.ndarray:
        """The part of a variable that one slot fills. Slots name their control, and number their stage."""
        controls = self._layout.labels["control"]
        index: list[Any] = [..., *(controls.index(label) if isinstance(label, str) else label for label in slot.labels)]
        return self._arrays[output.name][tuple(index)]


def blank_result(job: Job) -> xr.Dataset:
    """A result with the right labels and no real values, on which to try choices out before anything runs."""
    return Gatherer(job, Workspace(), "", {}).result()
