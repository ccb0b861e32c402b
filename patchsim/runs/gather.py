"""Gathering blocks, in order, into a result."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from patchsim.engine.block import Block, Records
from patchsim.engine.plan import Plan
from patchsim.engine.record import pool
from patchsim.runs.job import Job
from patchsim.runs.workspace import Workspace
from patchsim.scenario.economics import CROP_RETURN

_MEMORY_ORDER = ("strategy", "sample", "control", "stage", "year", "zone", "replicate", "patch")


class Gatherer:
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
        sums = {"means": self._means, "squares": self._squares}
        return {"done": self.done} | {f"{name}{index}": each for name in sums for index, each in enumerate(sums[name])}

    def add(self, block: Block, results: list[Records]) -> None:
        landscape = self._layout.landscape
        for strategy, (plan, records) in enumerate(zip(self._job.plans.values(), results, strict=True)):
            replicates = slice(block.first, block.first + block.live)
            for row, (variable, *labels) in enumerate(plan.recorded):
                if variable.startswith("@"):  # a part of the margin
                    continue
                sums = records.by_zone[:, row, :, : block.live].transpose(2, 0, 1)
                whole = landscape.zone_patches if variable == "occupancy" else landscape.zone_area
                np.divide(sums, whole, out=self._part(variable, labels)[strategy, replicates])
            if self._job.scenario._priced:
                self._add_money(strategy, plan, block, records)
            if not self._job.run.maps:
                continue
            samples = slice(block.first, block.first + block.kept)
            self._arrays["patch_density"][strategy, samples] = records.kept.transpose(3, 0, 2, 1)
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

    def _add_money(self, strategy: int, plan: Plan, block: Block, records: Records) -> None:
        def total(kind: str) -> np.ndarray:
            rows = [row for row, (variable, *_) in enumerate(plan.recorded) if variable == kind]
            return (
                records.by_zone[:, rows].sum(axis=1).transpose(2, 0, 1)[: block.live] / self._layout.landscape.zone_area
            )

        place = (strategy, slice(block.first, block.first + block.live))
        self._arrays["control_cost"][place] = cost = total("@cost")
        self._arrays["gross_margin"][place] = margin = total(CROP_RETURN) - cost
        discount = 1 + plan.model.discount_rate
        years = range(1, margin.shape[1])
        self._arrays["net_present_value"][place] = sum(margin[:, year] * discount**-year for year in years)

    def result(self) -> xr.Dataset:
        for name in self._arrays.keys() & {*self._job.scenario._document.measure, "yield_loss"}:
            self._arrays[name][:, :, 0] = np.nan  # no season has passed yet
        for strategy, plan in enumerate(self._job.plans.values()):
            for name in self._job.scenario._accounts():
                if (name,) not in plan.recorded:
                    self._arrays[name][strategy] = np.nan
        if self._means:  # a run that had only to be saved has its maps already
            self._fill_maps()
        variables = {
            name: (variable.dimensions, self._arrays[name], variable.attributes)
            for name, variable in self._layout.variables.items()
        }
        return xr.Dataset(variables, self._layout.coordinates(), self._layout.attributes() | self._job.methods())

    def _zeros(self, workspace: Workspace, file: str, name: str) -> np.ndarray:
        """In memory, replicates or patches run fastest, as they do in a block. That makes gathering a plain copy."""
        dimensions, shape = self._layout.variables[name].dimensions, self._layout.shape(name)
        order = sorted(range(len(shape)), key=lambda axis: _MEMORY_ORDER.index(dimensions[axis]))
        return workspace.zeros(file, tuple(shape[axis] for axis in order)).transpose(np.argsort(order))

    def _fill_maps(self) -> None:
        for strategy, plan in enumerate(self._job.plans.values()):
            for row, (variable, *labels) in enumerate(plan.mapped):
                name = "patch_mean" if variable == "density" else f"patch_{variable}"
                self._part(name, labels)[strategy] = self._means[strategy][:, row]
            deviations = self._arrays["patch_sd"][strategy]
            np.divide(self._squares[strategy].transpose(0, 2, 1), max(self.done - 1, 1), out=deviations)
            np.sqrt(deviations, out=deviations)

    def _part(self, variable: str, labels: list[str | int]) -> np.ndarray:
        """The part of a variable that one row fills. Rows name their control, and number their stage."""
        controls = self._layout.labels["control"]
        index: list[Any] = [..., *(controls.index(label) if isinstance(label, str) else label for label in labels)]
        return self._arrays[variable][tuple(index)]
