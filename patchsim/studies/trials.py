"""Running the candidates of a search, and scoring them."""

import json
import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from patchsim.errors import ScenarioError, at, reworded
from patchsim.remarks import gathering, unremarked
from patchsim.results import outcomes
from patchsim.results.absence import describe_absence, is_absent
from patchsim.results.display import shown, shown_scale
from patchsim.runs.cautions import Cautions, treating
from patchsim.runs.gather import Gatherer, blank_result
from patchsim.runs.job import Job
from patchsim.runs.journal import Arrays
from patchsim.runs.machine import require_memory
from patchsim.runs.schedule import run_jobs
from patchsim.runs.workspace import Workspace
from patchsim.scenario.changes import split_key
from patchsim.scenario.resolved import Resolved
from patchsim.scenario.search import Constraint, Search
from patchsim.studies.space import Point, Space


class _Refused(ScenarioError):
    """A candidate that cannot be built. Its message names it, which matters since it is built while another runs."""


class Criterion:
    """An outcome that a search aims at or limits. `example` has its label and units, but no real values."""

    def __init__(self, template: xr.Dataset, name: str | None):
        self.definition = outcomes.define(template, name)
        self.name, self.example = self.definition.name, outcomes.evaluate(template, self.definition)
        self.sign = 1 if self.example.attrs["better"] == "lower" else -1


@dataclass(frozen=True)
class Score:
    """How one setting of the options did under one strategy."""

    point: Point
    strategy: str
    losses: tuple[float, ...]  # each outcome's mean, signed so that lower is better
    attained: tuple[float, ...]  # what each constraint compares with its limit
    excess: float  # of the worst constraint, relative to its limit. At most 0 if all are met

    @property
    def rank(self) -> tuple[float, ...]:
        """Sorts the best first: by how far the constraints are missed, and then by the outcomes."""
        return max(self.excess, 0), *self.losses


def pareto_front(scores: list[Score], second: Callable[[Score], float] = lambda score: score.losses[-1]) -> list[Score]:
    """Those that meet the constraints and that none beats on both counts, from the best in the first outcome."""
    front: list[Score] = []
    for score in sorted(scores, key=lambda score: (score.losses[0], second(score))):
        if score.excess <= 0 and (not front or second(score) < second(front[-1])):
            front.append(score)
    return front


def _values(result: xr.Dataset, criterion: Criterion) -> np.ndarray:
    """A candidate's outcome by (strategy, replicate)."""
    try:
        values = outcomes.evaluate(result, criterion.definition).values
    except ScenarioError as error:
        raise reworded(error, f"{error} {criterion.name} needs it, so keep it in every candidate.") from None
    if not np.isfinite(values).all():
        raise ScenarioError(
            f"{criterion.name} is undefined in some replicates, so candidates cannot be ranked. "
            "Choose an outcome that every strategy has, in the years from 1."
        )
    return values


def _attained(values: np.ndarray, constraint: Constraint) -> float:
    """The mean, or the value that the required share of replicates is no worse than."""
    if constraint.share is None:
        return float(np.clip(values.mean(), values.min(), values.max()))  # equal values have exactly that mean
    needed = max(math.ceil(round(constraint.share * values.size, 6)), 1)
    return float(np.sort(values)[needed - 1 if constraint.at_least is None else -needed])


def _excess(value: float, constraint: Constraint) -> float:
    """How far a value is on the wrong side of its limit, as a share of that limit. Negative if there is room to
    spare.
    """
    if constraint.at_most is not None:
        return (value - constraint.at_most) / (abs(constraint.at_most) or 1)
    assert constraint.at_least is not None
    return (constraint.at_least - value) / (abs(constraint.at_least) or 1)


class Trials:
    """Runs points of a search's `space`, and scores them.

    `aims` are the outcomes to optimise, and `limited` those that the `constraints` hold to a limit, in the same order.
    `cautions` hears of every candidate, and `start` is the first year of the scenario that they run.
    `absence` is what to say in place of a verdict, as long as no candidate has held the species.
    """

    def __init__(self, base: Resolved, search: Search, threads: int | None, executor: Any, workspace: Workspace):
        self.space, self.constraints = Space(search.options), search.constraints
        self._base, self._where, self._workspace = base, (threads, executor), workspace
        self._job: Job | None = None
        self.absence: list[str] | None = None  # until something has run
        self.cautions = Cautions(base.source)
        # Both ends of every range are checked before anything runs.
        *_, job = self._jobs([self.space.point([end] * self.space.dimensions) for end in (0, 1)], {})
        for key in search.options:
            if job.drawn and job.drawn.overriding(split_key(key), wholly=True):
                raise ScenarioError(
                    f"{base.source}: optimize.options.{key}: run.draws gives each replicate its own value of this, so "
                    "the option would do nothing. Take it out of the options, or out of what is drawn."
                )
        require_memory(job.result_bytes() + job.block_bytes(), "One run", "Use fewer replicates or years.")
        self.cautions.about_job(job)
        self.start: int = job.layout.labels["year"][1]
        template = blank_result(job).isel(replicate=[0])
        self.fit_draws: int | None = template.attrs.get("fit_draws")
        with at(f"{base.source}: optimize"):
            names: list[str | None] = [*dict.fromkeys(search.outcomes)]
            self.aims = [Criterion(template, name) for name in names or [None]]
            self.limited = [Criterion(template, name) for name in search.constraints]
        self._criteria = [*self.aims, *self.limited]
        with gathering():  # an aim may be limited too
            self._shown = {each: shown(template, each.definition) for each in self._criteria}
        self._scales: dict[Criterion, set[float]] = {each: set() for each in self._criteria}

    def shown(self, criterion: Criterion) -> tuple[xr.DataArray, float]:
        """An example in the units that people read, and the factor that leads to them.

        Where candidates differ in area, numbers of individuals would not be what was ranked, so densities stay.
        """
        scales = self._scales[criterion]
        return (self._shown[criterion], min(scales)) if len(scales) == 1 else (criterion.example, 1.0)

    def _place(self, point: Point) -> str:
        changes = self.space.changes(point).items()
        return "with " + (", ".join(f"{key} = {json.dumps(value)}" for key, value in changes) or "no options")

    def _jobs(self, points: Sequence[Point], settings: dict[str, Any]) -> Iterator[Job]:
        """Build each point's job when its turn nears. Scores need no maps, so none are kept."""
        for point in points:
            try:
                with unremarked():
                    scenario = self._base.replace(self.space.changes(point) | settings | {"run.maps": False})
                with self.cautions.once_each():
                    self._job = Job(scenario, self._job, None, Workspace())
            except ScenarioError as error:
                raise _Refused(f"{self._place(point)}: {error}") from None
            self.cautions.about_job(self._job, as_written=math.isfinite(self.space.size))
            yield self._job

    def run(self, points: list[Point], seed: int, advance: Callable[[int], None]) -> Iterator[tuple[Score, np.ndarray]]:
        """Yield each point's score under each strategy, with its values by outcome (then constraint) and replicate."""
        simulated = False

        def work(left: Sequence[Point]) -> Iterator[Arrays]:
            nonlocal simulated
            simulated = True
            with closing(run_jobs(self._jobs(left, {"run.seed": seed}), *self._where, advance)) as results:
                yield from (self._read(results, point) for point in left)

        for point, found in zip(points, self._workspace.recorded(points, work), strict=True):
            if not simulated:  # an earlier attempt ran it
                advance(self._base.run.replicates)
            self.cautions.after_run(found.get("treating", ()))
            for scales, scale in zip(self._scales.values(), found["scales"], strict=True):
                scales.add(float(scale))
            if self.absence != []:
                self.absence = list(found.get("absence", ()))
            for strategy, own in zip(self._base.models, found["values"], strict=True):
                yield self._score(point, strategy, own), own

    def _read(self, results: Iterator[Gatherer], point: Point) -> Arrays:
        """Wait for the next result, which is the point's. Its `values` are by (strategy, criterion, replicate)."""
        try:
            result = next(results).result()
            values = np.stack([_values(result, criterion) for criterion in self._criteria], axis=1)
            zones = [aim.definition.zone for aim in self.aims]
            absence = describe_absence(result, zones[0]) if all(is_absent(result, zone) for zone in zones) else []
            scales = np.array([shown_scale(result, criterion.definition) for criterion in self._criteria])
            return {"values": values, "scales": scales, "treating": treating(result), "absence": np.array(absence, str)}
        except _Refused:
            raise
        except ScenarioError as error:
            raise reworded(error, f"{self._place(point)}: {error}") from None

    def _score(self, point: Point, strategy: str, values: np.ndarray) -> Score:
        losses = tuple(aim.sign * float(own.mean()) for aim, own in zip(self.aims, values, strict=False))
        attained = tuple(map(_attained, values[len(self.aims) :], self.constraints.values()))
        return Score(point, strategy, losses, attained, self.excess(attained))

    def excess(self, attained: Iterable[float]) -> float:
        """That of the worst constraint, given what each attained."""
        return max(map(_excess, attained, self.constraints.values()), default=0)
