"""The ceiling: where some stages together pass a limit, all of them are scaled down to it."""

from dataclasses import dataclass
from typing import Annotated, Any

import numpy as np

from patchsim.files.keys import Names
from patchsim.formula.amounts import LIMIT, Amount
from patchsim.formula.declared import Formula, NameOf
from patchsim.processes.base import Context, Process, ProcessKeys
from patchsim.processes.effects import Effect, Moment, Projection
from patchsim.processes.sampling import Sampling
from patchsim.processes.step import Step
from patchsim.processes.world import World


class CeilingKeys(ProcessKeys):
    """The keys of `[ceiling]`, which docs/scenarios.md explains."""

    limit: Annotated[Any, Formula("Ceiling on density", LIMIT, unit="per m²", first=100)]
    stages: Annotated[Names | None, NameOf("Only these stages count", "stage")] = None


@dataclass(frozen=True, eq=False)
class Ceiling(Process):
    """Crowding at its simplest. The stages keep their proportions, and those that are not listed are untouched."""

    table = "ceiling"
    keys_class = CeilingKeys
    example = {"limit": 30}
    named = False
    intrinsic = True

    limit: Amount  # per m²
    stages: tuple[int, ...]

    @classmethod
    def resolve(cls, key: str, keys: CeilingKeys, context: Context) -> list[Process]:
        stages = context.scope.stage_indices(keys.stages, f"{key}.stages")
        return [cls(key, context.scope.declared(keys, "limit", key), stages)]

    def write(self, step: Step) -> None:
        limit, total = step.amount(self.limit), step.total(self.stages)
        scale = step.let(f"{limit} / {total}")  # outside the choice, so that the loop has no branch
        scale = step.let(f"{scale} if {total} > {limit} else 1.0")
        step.scale(self.stages, scale)

    def write_individuals(self, step: Step, sampling: Sampling) -> None:
        limit = step.let(f"{step.amount(self.limit)} * {step.area}")
        counts = {stage: step.count(stage) for stage in self.stages}
        step.update_counts(sampling.thinned(step, counts, step.let(" + ".join(counts.values())), limit))

    def effect(self, moment: Moment) -> Effect:
        limit, total = moment.value(self.limit), moment.total(self.stages)
        with np.errstate(all="ignore"):  # only a limit of 0 touches a rare population
            scale = np.sign(limit) if moment.rare else np.where(total <= limit, 1, limit / total)
        return Projection.scaling(scale if stage in self.stages else 1 for stage in moment.stages)

    def describe(self, world: World) -> str:
        return f"ceiling on {world.named(self.stages)}"
