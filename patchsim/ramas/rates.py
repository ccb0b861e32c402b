"""The projection: each vital rate's mean, its noise, and RAMAS's constraints on survival."""

from typing import Any

import numpy as np

from patchsim.ramas.catastrophes import RATES, Hazard, clock
from patchsim.ramas.density import AFFECTED, PROJECTION, Density, shares
from patchsim.ramas.draft import ScenarioDraft, figure, product, summed
from patchsim.ramas.model import Metapopulation
from patchsim.ramas.weather import normal

# Below this, the lognormal's spread would overflow.
_TINY = "1e-12"


def write_projection(model: Metapopulation, draft: ScenarioDraft, hazards: list[Hazard], density: Density) -> None:
    """Write the one season that applies the stage matrix, with survival as its fates and fecundity as its births."""
    _check_options(model, draft)
    crowding = density.factor()
    draft.write("parameters", "Rates are named by row and column: survival_2_1 is from the first stage to the second.")
    if model.lognormal and model.replicates and model.sds.any():
        draft.write("terms", "Rates are lognormal, except that where survival is above 0.5, mortality is.")
    fates, births = (
        _rates(model, draft, hazards, kind, crowding if kind in AFFECTED[model.affected] else "1")
        for kind in ("survival", "fecundity")
    )
    note = "Survival is cut to at most 1; where a stage has several fates, they are scaled down together."
    if _unconstrained(model):
        note = "The file ignores constraints, so survival may exceed 1. Only births can, and nothing is drawn."
        births |= {place: summed([rate, births[place]]) if place in births else rate for place, rate in fates.items()}
        fates = {}
    for source in sorted({source for _, source in fates}):
        column = {place: rate for place, rate in fates.items() if place[1] == source}
        if len(column) == 1:
            fates |= {place: f"min(1, {rate})" for place, rate in column.items()}
        else:
            excess = draft.term(f"excess_{source + 1}", f"max(1, {summed(list(column.values()))})")
            fates |= {place: f"{rate} / {excess}" for place, rate in column.items()}

    def rows(entries: dict[tuple[int, int], str]) -> list[list[Any]]:
        stages = range(len(model.stages))
        return [[entries.get((target, source), 0) for source in stages] for target in stages]

    draft.write(
        f"seasons.{PROJECTION}", note, name=PROJECTION, matrix=rows(fates), births=rows(births) if births else None
    )


def _check_options(model: Metapopulation, draft: ScenarioDraft) -> None:
    """Refuse, or note an assumption about, those of RAMAS's options that would matter to this model's rates."""
    survival = model.means[np.unique(model.populations.matrix)] * model.survival_share
    varying = (model.sds[np.unique(model.populations.sd_matrix)] * model.survival_share).any(axis=0)
    # Both advanced options relate the fates of one stage to each other.
    several = ((survival.any(axis=0).sum(axis=0) > 1) & varying.any(axis=0)).any()
    if model.advanced not in ("", "0") and model.replicates and several:
        draft.refuse(27, f"the advanced option '{model.advanced}' for the variation of survival")
    if model.ignores_constraints and model.demographic and model.replicates:
        if (survival.sum(axis=1) > 1 + 1e-6).any():
            draft.refuse(10, "demographic stochasticity with constraints ignored and survival above 1")
        draft.assume("Line 10 ignores constraints, but survival is drawn, and so is still cut to at most 1.")
    if ((survival > 0) & (model.survival_share < 1)).any():
        draft.assume("An element that is part survival and part fecundity is split in that proportion, as is its SD.")


def _rates(
    model: Metapopulation, draft: ScenarioDraft, hazards: list[Hazard], kind: str, crowding: str
) -> dict[tuple[int, int], str]:
    """A formula for each "survival" or "fecundity" that is not 0, by (target stage, source stage).

    Trends, `crowding` and catastrophes multiply the mean, and the year's value is drawn around that.
    """
    populations, share = model.populations, shares(model)[kind]
    trend = populations.relative[kind]
    step = clock(hazards, RATES, draft) if model.restarts_trends and trend.from_file.any() else "year"
    relative = draft.setting(f"relative_{kind}", trend, clock=step)
    rates = {}
    for target, source in np.argwhere(model.means[np.unique(populations.matrix)].any(axis=0) * share).tolist():
        label, part = f"{kind}_{target + 1}_{source + 1}", share[target, source]
        strikes = []
        for hazard in hazards:
            factor = product(figure(hazard.source.on_rates[target, source]), hazard.multiplier)
            if RATES in hazard.hits and factor != "1":
                strikes.append(f"ifelse({hazard.name}, {factor}, 1)")
        base = draft.value(label, model.means[populations.matrix, target, source] * part)
        rate = draft.term(f"{label}_mean", product(base, relative, crowding, *strikes))
        sds = model.sds[populations.sd_matrix, target, source] * part
        if model.replicates and sds.any():
            variability = draft.setting(f"{kind}_variability", populations.variability[kind])
            sd = product(draft.value(f"{label}_sd", sds), variability)
            rate = draft.term(f"{label}_now", _drawn(model, draft, kind, label, rate, sd))
        rates[target, source] = rate
    return rates


def _drawn(model: Metapopulation, draft: ScenarioDraft, kind: str, label: str, mean: str, sd: str) -> str:
    """A formula for the year's value of a rate with this mean and SD. Lognormal survival above 0.5 is drawn as
    mortality.
    """
    z = normal(model, draft, kind)
    if not model.lognormal:
        return f"max(0, {mean} + {sd} * {z}) if {mean} > 0 else 0"
    mirrored = f"0.5 < {mean} <= 1" if _unconstrained(model) else f"{mean} > 0.5"
    scale = f"ifelse({mirrored}, 1 - {mean}, {mean})" if kind == "survival" else mean
    sigma = draft.term(f"{label}_sigma", f"sqrt(log(1 + ({sd} / max({scale}, {_TINY})) ^ 2))")
    drawn = f"{mean} * exp({sigma} * ({z} - {sigma} / 2))"
    if kind != "survival":
        return drawn
    return f"max(0, 1 - (1 - {mean}) * exp(-{sigma} * ({z} + {sigma} / 2))) if {mirrored} else {drawn}"


def _unconstrained(model: Metapopulation) -> bool:
    """Whether survival may exceed 1. It cannot where survivors are drawn one by one."""
    return model.ignores_constraints and not (model.demographic and model.replicates)
