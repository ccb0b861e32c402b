"""From a RAMAS model to a whole draft, in the order of RAMAS's step."""

import re

import numpy as np

from patchsim.files.names import normalise
from patchsim.ramas.catastrophes import ABUNDANCES, START, write_catastrophes
from patchsim.ramas.density import Density
from patchsim.ramas.dispersal import write_dispersal
from patchsim.ramas.draft import ScenarioDraft, printable, product, summed
from patchsim.ramas.management import END, write_management
from patchsim.ramas.model import Metapopulation
from patchsim.ramas.rates import write_projection
from patchsim.ramas.weather import write_weather


def translate(model: Metapopulation, stem: str) -> ScenarioDraft:
    """Write each part of the model into a new draft. Side tables are named after `stem`."""
    patches, stages = _patch_names(model.populations.names), [stage.name for stage in model.stages]
    draft = ScenarioDraft(stem, model.steps, patches, stages)
    if model.two_sexes:
        draft.refuse(38, "two sexes with a mating system")
    if not model.complete:
        draft.assume("The file is cut short within its stored results. The model before them is whole.")
    fates = "binomial" if model.demographic and model.replicates else "rounded"
    draft.write("run", years=model.steps, replicates=max(1, model.replicates), individuals=True, fates=fates)
    draft.write("species", f"In RAMAS: {'; '.join(stages)}", stages=draft.stages, units="individuals")
    has_positions = _write_positions(model, draft)
    _write_initial(model, draft)

    hazards = write_catastrophes(model, draft)
    if any(ABUNDANCES in hazard.hits for hazard in hazards):
        draft.write(f"seasons.{START}", "Catastrophes come before the projection.", name=START, matrix="identity")
    density = Density(model, draft, hazards)
    write_projection(model, draft, hazards, density)
    density.write_ceiling()
    write_management(model, draft)
    write_dispersal(model, draft, density, has_positions)
    write_weather(model, draft, has_positions)
    _write_end(model, draft)
    table = draft.table("populations", [list(draft.columns), *zip(*draft.columns.values(), strict=True)])
    draft.write("landscape", "Each population has area 1, so its density is its abundance.", table=table, crs="local")
    return draft


def _patch_names(names: list[str]) -> list[str]:
    """Names head the columns of series, so must differ, and no spreadsheet may take one for a formula or a gap."""
    names = [printable(name).strip() for name in names]
    keys = {normalise(name) for name in names} - {"", "year", "na", "n_a", "nan", "null", "none"}
    if len(keys) == len(names) and all(re.fullmatch(r"[^\W_][\w .-]*", name) for name in names):
        return names
    return [f"Pop {number} {name.replace(';', ',')}".strip() for number, name in enumerate(names, 1)]


def _write_positions(model: Metapopulation, draft: ScenarioDraft) -> bool:
    """Tell whether the positions are RAMAS's. A table cannot hold two at one spot, and cells 1 apart make a grid."""
    x, y = model.populations.x, model.populations.y
    nearest = np.hypot(x[:, None] - x, y[:, None] - y)[np.triu_indices(len(x), 1)].min(initial=np.inf)
    usable = bool(nearest > 1e-6 and not (len(x) > 3 and 0.85 < nearest < 1.05))
    draft.columns |= {"x": x, "y": y, "area": np.ones_like(x)}
    if not usable:
        draft.columns |= {"x": 10 * np.arange(len(x)), "y": np.zeros_like(x), "ramas_x": x, "ramas_y": y}
        draft.write("landscape", "x and y only line the populations up. All matrices come from ramas_x and ramas_y.")
    return usable


def _write_initial(model: Metapopulation, draft: ScenarioDraft) -> None:
    """The abundances at the start. RAMAS also states each population's total, which may disagree with its stages."""
    counted = [stage.in_total for stage in model.stages]
    stated = model.populations.stated_total
    sums = np.array([model.initial.sum(axis=1), model.initial[:, counted].sum(axis=1)])
    disagrees = (np.abs(sums - stated) > len(counted) + 0.01 * stated).all(axis=0)
    if disagrees.any():
        population = disagrees.argmax()
        draft.assume(
            f"Line {model.initial_line + population}: the initial stage abundances sum to {sums[0, population]:g}, "
            f"but the population's line says {stated[population]:g}. The stage abundances are used."
        )
    for stage, values in zip(draft.stages, model.initial.T, strict=True):
        start = values[0] if (values == values[0]).all() else draft.value(f"initial_{stage}", values)
        draft.write("initial.density", **{stage: start})


def _write_end(model: Metapopulation, draft: ScenarioDraft) -> None:
    """Local thresholds, and the total that RAMAS reports."""
    populations, rule = model.populations, model.under_threshold.casefold()
    empties, above = False, "1"
    if populations.threshold.any() and rule != "count in total":
        threshold = draft.value("local_threshold", populations.threshold)
        empties = "dead" in rule
        if empties:
            draft.write("extinction", after=END, below=threshold)
        elif re.search(r"not|n't|exclu", rule):
            above = f"({summed(draft.stages)} >= {threshold})"
        else:
            draft.refuse(29, f"the use of local thresholds '{model.under_threshold}'")
        fate = "emptied" if empties else "left out of the total"
        draft.assume(f"Line 29: a population whose stages sum to less than its threshold is {fate}.")
    if empties or any(action.after_dispersal for action in model.actions):
        draft.write(f"seasons.{END}", "For what comes after dispersal.", name=END, matrix="identity")

    stages = summed([name for name, stage in zip(draft.stages, model.stages, strict=True) if stage.in_total])
    value = product(str(len(model.initial)), draft.value("in_total", populations.in_total, usual=1), above, stages)
    note = "RAMAS's total abundance. A measure is a mean over patches, hence the factor of their number."
    draft.write("measure.total", note, value=value, units="individuals", label="Total abundance")
    draft.write("outcomes.final_total", variable="total", over="final", better="higher", label="Final total abundance")
    draft.write(
        "outcomes.minimum_total",
        "The thresholds for risk in RAMAS were {:g} (extinction) and {:g} (explosion).".format(*model.risk_thresholds),
        variable="total",
        years=[min(model.steps_left_out + 1, model.steps), model.steps],
        over="min",
        better="higher",
        label="Minimum total abundance",
    )
