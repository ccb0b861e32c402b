"""Dispersal: one table for each set of stages that move alike."""

from dataclasses import replace

import numpy as np

from patchsim.ramas.density import PROJECTION, Density
from patchsim.ramas.draft import ScenarioDraft, figure, product
from patchsim.ramas.model import Metapopulation, Pairs
from patchsim.ramas.weather import decline, normal

# In RAMAS's results, this rate moves nobody even out of populations of millions.
NEGLIGIBLE = 1e-6


def write_dispersal(model: Metapopulation, draft: ScenarioDraft, density: Density, has_positions: bool) -> None:
    """Write the movement between populations, if there is any. `leaving`, here and below, is each source's total
    rate.
    """
    model = replace(model, dispersal=_without_the_negligible(model.dispersal, draft))
    pairs, relative = model.dispersal, model.populations.relative["dispersal"]
    leaving = pairs.matrix.sum(axis=0)
    weights = [weight for weight in dict.fromkeys(model.stage_dispersal.tolist()) if weight]
    if not (weights and leaving.any() and (relative.values.any() or relative.wide)):
        return
    if relative.wide:
        line, place = relative.wide[0]
        draft.refuse(line, f"relative dispersal that differs by target ({place})")
    route: dict[str, str | float]
    if pairs.function and has_positions:
        route = {"rate": decline(pairs.function), "max_distance": pairs.function[3]}
    else:
        route = {"matrix": draft.table("dispersal", pairs.matrix)}

    varying = product(_crowding(model, draft, density, leaving, len(weights)), _noise(model, draft, leaving))
    shared = product(draft.setting("relative_dispersal", relative), varying)
    attraction = _attraction(model, draft, density)
    for number, weight in enumerate(weights, 1):
        multiplier, note = product(figure(weight), shared), ""
        too_many = (weight * relative.values[: model.steps] * leaving > 1).any()
        if too_many:
            draft.assume(f"Line {pairs.line}: a population's dispersal rates sum to over 1, and are scaled down to 1.")
        if too_many or varying != "1":
            multiplier = f"min({multiplier}, 1 / max({_total(draft, leaving)}, 1e-12))"
            note = "No more than all can leave."
        draft.write(
            f"dispersal.migration_{number}" if len(weights) > 1 else "dispersal.migration",
            note,
            after=PROJECTION,
            stages=[stage for stage, own in zip(draft.stages, model.stage_dispersal, strict=True) if own == weight],
            **route,
            multiplier=None if multiplier == "1" else multiplier,
            attraction=attraction,
        )


def _without_the_negligible(pairs: Pairs, draft: ScenarioDraft) -> Pairs:
    """Drop the rates that RAMAS ignores. A function of distance gets the range at which it falls that low."""
    tiny = (pairs.matrix > 0) & (pairs.matrix <= NEGLIGIBLE)
    if not tiny.any():
        return pairs
    draft.assume(
        f"Line {pairs.line}: {tiny.sum():,} dispersal rates of {NEGLIGIBLE:g} or less are left out, as RAMAS moves "
        "nobody at that rate. Its own cut-off may be higher."
    )
    matrix, function = np.where(tiny, 0, pairs.matrix), pairs.function
    if function and matrix.any():
        a, b, c, _ = function
        function = [a, b, c, (b * np.log(a / NEGLIGIBLE)) ** (1 / c)]
    return Pairs(pairs.line, matrix, function)


def _total(draft: ScenarioDraft, leaving: np.ndarray) -> str:
    return draft.value("total_dispersal", leaving, "The sum of the dispersal rates out of a population.")


def _crowding(model: Metapopulation, draft: ScenarioDraft, density: Density, leaving: np.ndarray, sets: int) -> str:
    """The factor by which abundance changes a source's rates. `sets` counts the groups of stages that move alike."""
    slope = model.populations.dispersal_slope
    if not (slope * leaving).any():
        return "1"
    draft.assume("Density-dependent dispersal adds (N - K) times the slope to a population's total rate.")
    if sets > 1:
        draft.assume("Stages with different dispersal move in turn, so its density dependence sees the earlier moves.")
    total = _total(draft, leaving)
    change = f"{draft.value('dispersal_slope', slope)} * ({density.crowd()} - {density.capacity()})"
    note = "The total rate is as stated at K, and changes by the slope for each individual more or fewer."
    return draft.term("emigration", f"max(0, 1 + {change} / {total}) if {total} > 0 else 0", note)


def _noise(model: Metapopulation, draft: ScenarioDraft, leaving: np.ndarray) -> str:
    """The factor by which a source's rates vary from year to year."""
    if not (model.dispersal_cv and model.replicates):
        return "1"
    draft.assume(
        "Line 28: RAMAS varies each dispersal rate by itself. Here a source's rates vary together, with the same CV "
        "of their sum, and sources are correlated as their weather is."
    )
    spread = np.linalg.norm(model.dispersal.matrix, axis=0) / np.where(leaving > 0, leaving, 1)
    return (
        f"max(0, 1 + {draft.value('dispersal_cv', model.dispersal_cv * spread)} * {normal(model, draft, 'dispersal')})"
    )


def _attraction(model: Metapopulation, draft: ScenarioDraft, density: Density) -> str | None:
    """The factor on arrivals in a population whose K is below its threshold, or None if that never happens."""
    populations, change = model.populations, model.populations.capacity_change
    trend = np.minimum(0, change.values[0]) * model.steps
    lowest = np.where(change.from_file, change.values[: model.steps].min(axis=0), populations.capacity + trend)
    if not (model.by_target_capacity and (np.maximum(lowest, 0) < populations.target_capacity).any()):
        return None
    draft.assume("Line 31: dispersal into a population falls in proportion to its mean K, once that is under field 22.")
    threshold = draft.value("capacity_threshold", populations.target_capacity)
    return f"min(1, {density.mean_capacity(restarting=False)} / {threshold}) if {threshold} > 0 else 1"
