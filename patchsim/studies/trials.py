"""Running the candidates of a search, and scoring them."""

import json
import math
from collections.abc import Callable, Iterator
from contextlib import closing
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from patchsim.errors import ScenarioError, at
from patchsim.remarks import gathering, unremarked
from patchsim.results import outcomes
from patchsim.runs.gather import Gatherer
from patchsim.runs.job import Job
from patchsim.runs.machine import require_memory
from patchsim.runs.schedule import run_jobs
from patchsim.runs.workspace import Workspace
from patchsim.scenario.resolved import Resolved
from patchsim.scenario.search import Constraint, Search
from patchsim.studies.space import Point, Space


class Reader:
    """`patchsim.outcome` for many results of one length. With xarray it would slow a search of small fields."""

    def __init__(self, template: xr.Dataset, name: str | None):
        self._definition = definition = outcomes.define(template, name)
        self.name, self.example = definition.name, outcomes.evaluate(template, definition)
        self.sign = 1 if self.example.attrs["better"] == "lower" else -1
        data = template[definition.variable]
        if "year" in data.dims:
            over = definition.over or ("sum" if outcomes.is_flow(template, definition) else "final")
            years = outcomes.select_years(template, data, definition, over)[0]["year"].values
            self._years, self._over = slice(years[0], years[-1] + 1), "sum" if over == "final" else over

    def __call__(self, result: xr.Dataset) -> np.ndarray:
        """The outcome by strategy and replicate."""
        variables, definition = result.variables, self._definition
        source = variables[definition.variable]
        values = source.values[:, :, self._years] if "year" in source.dims else source.values
        for dimension in reversed([str(name) for name in source.dims[2:] if name != "year"]):
            labels = variables[dimension].values.tolist()
            wanted = outcomes.as_list(getattr(definition, dimension) or labels)
            if missing := set(wanted) - set(labels):
                raise ScenarioError(f"{self.name} needs the {dimension} '{min(missing)}'. Keep it in every candidate.")
            places = [labels.index(label) for label in wanted]
            parts = [values[..., place] for place in places]
            if dimension == "zone" and len(parts) > 1:
                sizes = variables["zone_patches" if definition.variable == "occupancy" else "zone_area"].values[places]
                parts = [part * weight for part, weight in zip(parts, sizes / sizes.sum(), strict=True) if weight]
            values = sum(parts[1:], parts[0]) if parts else values.sum(axis=-1)
        return getattr(values, self._over)(axis=2) if "year" in source.dims else values


@dataclass(frozen=True)
class Score:
    point: Point
    strategy: str
    losses: tuple[float, ...]  # each outcome's mean, signed so that lower is better
    attained: tuple[float, ...]  # what each constraint compares with its limit
    excess: float  # of the worst constraint, relative to its limit. At most 0 if all are met

    @property
    def rank(self) -> tuple[float, ...]:
        return max(self.excess, 0), *self.losses


def _attained(values: np.ndarray, constraint: Constraint) -> float:
    """The mean, or the value that the required share of replicates is no worse than."""
    if constraint.share is None:
        return float(np.clip(values.mean(), values.min(), values.max()))  # equal values have exactly that mean
    needed = max(math.ceil(round(constraint.share * values.size, 6)), 1)
    return float(np.sort(values)[needed - 1 if constraint.at_least is None else -needed])


def _excess(value: float, constraint: Constraint) -> float:
    if constraint.at_most is not None:
        return (value - constraint.at_most) / (abs(constraint.at_most) or 1)
    assert constraint.at_least is not None
    return (constraint.at_least - value) / (abs(constraint.at_least) or 1)


class Trials:
    def __init__(self, base: Resolved, search: Search, threads: int | None, executor: Any):
        self.space, self.constraints = Space(search.options), search.constraints
        self._base, self._where = base, (threads, executor)
        self._job: Job | None = None
        # Both ends of every range are checked before anything runs.
        *_, job = self._jobs([self.space.point([end] * self.space.dimensions) for end in (0, 1)], {})
        require_memory(job.result_bytes() + job.block_bytes(), "One run", "Use fewer replicates or years.")
        with gathering():
            job.warn()
        template = Gatherer(job, Workspace(), "", {}).result().isel(replicate=[0])
        with at(f"{base.source}: optimize"):
            names: list[str | None] = [*dict.fromkeys(search.outcomes)]
            self.aims = [Reader(template, name) for name in names or [None]]
            self.limited = [Reader(template, name) for name in search.constraints]

    def _place(self, point: Point) -> str:
        changes = self.space.changes(point).items()
        return "with " + (", ".join(f"{key} = {json.dumps(value)}" for key, value in changes) or "no options")

    def _jobs(self, points: list[Point], settings: dict[str, Any]) -> Iterator[Job]:
        for point in points:
            with at(self._place(point)), unremarked():
                scenario = self._base.replace(self.space.changes(point) | settings | {"run.maps": False})
                self._job = Job(scenario, self._job)
            yield self._job

    def run(self, points: list[Point], seed: int, advance: Callable[[int], None]) -> Iterator[tuple[Score, np.ndarray]]:
        """Yield each point's score under each strategy, with its values by outcome (then constraint) and replicate."""
        results: Any = run_jobs(self._jobs(points, {"run.seed": seed}), *self._where, advance)
        with closing(results):
            for point in points:
                values = self._read(results, point)
                for strategy, own in zip(self._base.models, values, strict=True):
                    yield self._score(point, strategy, own), own
            next(results, None)  # lets the pool close

    def _read(self, results: Iterator[xr.Dataset], point: Point) -> np.ndarray:
        readers = [*self.aims, *self.limited]
        try:
            result = next(results)
        except ScenarioError as error:
            if str(error).startswith("with "):  # a later candidate, refused while this one ran
                raise
            raise ScenarioError(f"{self._place(point)}: {error}") from None
        with at(self._place(point)):
            values = np.stack([reader(result) for reader in readers], axis=1)
        for index in np.flatnonzero(~np.isfinite(values).all(axis=(0, 2))):
            raise ScenarioError(
                f"{self._place(point)}: {readers[index].name} is undefined in some replicates, so candidates cannot "
                "be ranked. Choose an outcome that every strategy has, in the years from 1."
            )
        return values

    def _score(self, point: Point, strategy: str, values: np.ndarray) -> Score:
        losses = tuple(aim.sign * float(own.mean()) for aim, own in zip(self.aims, values, strict=False))
        attained = tuple(map(_attained, values[len(self.aims) :], self.constraints.values()))
        return Score(
            point, strategy, losses, attained, max(map(_excess, attained, self.constraints.values()), default=0)
        )
