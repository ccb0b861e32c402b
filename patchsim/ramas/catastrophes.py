"""RAMAS's two catastrophes: when they strike, and what they do to abundances."""

from dataclasses import dataclass

import numpy as np

from patchsim.ramas.draft import ScenarioDraft, figure, product
from patchsim.ramas.model import Catastrophe, Metapopulation

ABUNDANCES, RATES, CAPACITY = "abundances", "vital rates", "carrying capacities"
START = "start"


@dataclass(frozen=True)
class Hazard:
    """A catastrophe that can happen, with its names in formulas."""

    source: Catastrophe
    name: str
    multiplier: str
    hits: frozenset[str]


def write_catastrophes(model: Metapopulation, draft: ScenarioDraft) -> list[Hazard]:
    """Write when each catastrophe strikes and what it does to abundances. Return them, for their effects on rates
    and K.
    """
    hazards: list[Hazard] = []
    chances: list[str] = []
    for number, each in enumerate(model.catastrophes, 1):
        if not (model.replicates and each.hits and each.probability.values.any()):
            continue
        _refuse_the_unknown(each, len(model.initial), draft)
        name = draft.name(each.name or str(number), "catastrophe")
        multiplier = draft.setting(f"{name}_multiplier", each.multiplier, f"Scales the effects of {name}.")
        chances.append(_chance(each, name, draft))
        chance = chances[-1]
        if hazards and model.catastrophe_correlation.casefold() != "zero":
            chance = _given_the_first(model, hazards[0].name, *chances, draft=draft)
        since = draft.value(f"{name}_clock", each.steps_since) if each.steps_since.any() else None
        extent = "regional" if each.regional else "local"
        draft.write(f"catastrophe.{name}", probability=chance, extent=extent, years_since=since)
        hazards.append(Hazard(each, name, multiplier, frozenset(map(str.casefold, each.hits))))
    for hazard in sorted(hazards, key=lambda hazard: not hazard.source.regional):
        if ABUNDANCES in hazard.hits:
            _write_losses(hazard, draft)
    return hazards


def clock(hazards: list[Hazard], hit: str, draft: ScenarioDraft) -> str:
    """The step of a trend that starts again with each catastrophe of this kind."""
    counts = [f"years_since_{hazard.name} + 1" for hazard in hazards if hit in hazard.hits]
    if not counts:
        return "year"
    draft.assume(f"Trends in {hit} go back to their first step in the year of a catastrophe.")
    return draft.term(f"step of {hit}", f"min(year, {', '.join(counts)})")


def _refuse_the_unknown(catastrophe: Catastrophe, populations: int, draft: ScenarioDraft) -> None:
    if catastrophe.spread.casefold() != "not spread" and populations > 1 and not catastrophe.regional:
        draft.refuse(catastrophe.line + 4, f"a spreading catastrophe ('{catastrophe.spread}')")
    for hit in catastrophe.hits:
        if hit.casefold() not in (ABUNDANCES, RATES, CAPACITY):
            draft.refuse(catastrophe.line + 3, f"a catastrophe that affects '{hit}'")


def _chance(catastrophe: Catastrophe, name: str, draft: ScenarioDraft) -> str:
    """A formula for the yearly probability, which may depend on the time since the last strike."""
    values = catastrophe.probability.values
    if (values == values[0]).all():
        return draft.value(f"{name}_probability", values[0])
    draft.assume(f"The probabilities of {name} are read by the steps since it last struck; the last one then holds.")
    return draft.lookup(f"{name}_probability", values, f"years_since_{name}")


def _given_the_first(model: Metapopulation, name: str, first: str, second: str, *, draft: ScenarioDraft) -> str:
    """The second catastrophe's probability, given whether the first (`name`) struck. `first` and `second` are their
    own probabilities.
    """
    kind = model.catastrophe_correlation
    both = {"maxpositive": f"min({first}, {second})", "maxnegative": f"max(0, {first} + {second} - 1)"}
    one, other = model.catastrophes
    if kind.casefold() not in both or one.regional != other.regional or "years_since" in first:
        draft.refuse(25, f"correlated catastrophes ('{kind}'), unless of one extent and the first of fixed probability")
        return second
    draft.assume(f"Line 25: '{kind}' is read as the most extreme correlation that the two probabilities allow.")
    joint = both[kind.casefold()]
    return f"min(1, {joint} / {first} if {name} else max(0, {second} - {joint}) / (1 - {first}))"


def _write_losses(hazard: Hazard, draft: ScenarioDraft) -> None:
    """A control that multiplies abundances: it takes individuals where the factor is below 1, and adds them where it
    is above.
    """
    effects: dict[str, dict[str, str]] = {}
    for stage, own in zip(draft.stages, hazard.source.on_stages, strict=True):
        factor, values = product(figure(own), hazard.multiplier), own * hazard.source.multiplier.values
        if np.any(values < 1):
            effects.setdefault("takes", {})[stage] = f"{stage} * max(0, 1 - {factor})" if values.any() else stage
        if np.any(values > 1):
            effects.setdefault("adds", {})[stage] = f"{stage} * max(0, {factor} - 1)"
    if effects:
        control = f"control.{draft.name(f'{hazard.name}_effect')}"
        note = "Abundances are multiplied and rounded, and a multiplier may exceed 1."
        draft.write(control, note, after=START, when=hazard.name, natural=True)
        for key, amounts in effects.items():
            draft.write(f"{control}.{key}", **amounts)
