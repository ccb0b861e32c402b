"""Local extinction: a patch is emptied by chance, or when its total density is too low."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Annotated, Any

from patchsim.formula.amounts import LIMIT, SHARE, Amount
from patchsim.formula.declared import Formula
from patchsim.processes.base import Context, Process, ProcessKeys
from patchsim.processes.effects import Effect, Moment, Projection
from patchsim.processes.step import Step
from patchsim.processes.world import World
from patchsim.weather.distributions import Uniform, drawn


class ExtinctionKeys(ProcessKeys):
    """The keys of `[extinction]`, which docs/scenarios.md explains."""

    probability: Annotated[Any, Formula("Yearly chance that a patch is emptied", SHARE)] = None
    below: Annotated[Any, Formula("Emptied below a density", LIMIT, unit="per m²")] = None

    @classmethod
    def asked_for(cls, written: Mapping[str, Any]) -> list[str]:
        return ["probability", "below"]


@dataclass(frozen=True, eq=False)
class Extinction(Process):
    """All stages of a patch go at once, seed bank included. Dispersal, which comes later, may recolonise it."""

    table = "extinction"
    keys_class = ExtinctionKeys
    example = {"probability": 0.1, "below": 20}
    title = "Local extinction"
    named = False

    probability: Amount | None
    below: Amount | None  # per m²

    @classmethod
    def resolve(cls, key: str, keys: ExtinctionKeys, context: Context) -> list[Process]:
        probability = None if keys.probability is None else context.scope.declared(keys, "probability", key)
        below = None if keys.below is None else context.scope.declared(keys, "below", key)
        return [cls(key, probability, below)]

    def write(self, step: Step) -> None:
        stages, causes = range(len(step.stages)), ["False"]
        if self.probability:
            causes.append(f"({step.value(drawn(Uniform('extinction')))} < {step.amount(self.probability)})")
        if self.below:
            causes.append(f"({step.total(stages)} < {step.amount(self.below)})")
        step.scale(stages, step.let(f"0.0 if {' | '.join(causes)} else 1.0"))

    def effect(self, moment: Moment) -> Effect:
        lasting = 1 - moment.value(self.probability, linear=True) if self.probability else 1
        if self.below and moment.rare:
            moment.left_out.append(f"{self.key}.below, which empties any rare population")
        elif self.below:
            lasting = lasting * (moment.total(moment.stages) >= moment.value(self.below))
        return Projection.scaling(lasting for _ in moment.stages)

    def describe(self, world: World) -> str:
        return "extinction"
