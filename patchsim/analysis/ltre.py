"""Life table response experiments: which differences between two strategies make their growth rates differ.

`contrast` lists the differences and gives the growth of any mixture of the two strategies. This file shares out the
whole difference among them: classically, by a straight line through the midpoint, and exactly, by making the changes
one at a time in every order.
"""

import math
from typing import Any

import numpy as np
import xarray as xr

from patchsim.analysis.contrast import Contrast
from patchsim.analysis.lifecycle import LifeCycle
from patchsim.analysis.mixture import AT_CORNER, UNSETTLED
from patchsim.analysis.sources import as_scenario, bare_document, is_scenario, life_cycles, read_matrices, scope
from patchsim.analysis.spectrum import through_cycle
from patchsim.analysis.tables import Part, gather
from patchsim.errors import ScenarioError, at
from patchsim.files.names import position
from patchsim.scenario.provenance import provenance
from patchsim.scenario.resolved import Resolved

_MOST_ENUMERATED = 16
_MOST_DIFFERENCES = 500
_SAMPLED_MIXTURES = 2**16
_LONG_RUN = "long run"


def ltre(scenario: Any, strategy: str | None = None, *, reference: Any = None, zone: str | None = None) -> xr.Dataset:
    """Explain why two strategies differ in growth rate, by a life table response experiment (LTRE).

    The strategy's growth rate per cycle, less the reference's, is split into contributions by parameter and phase of
    the rotation. The life cycle is that of `analyze`.

    Args:
        scenario: A `Scenario`, or anything that `load` takes. It may also be the treatment's matrix, or its list of
            seasonal matrices.
        strategy: The name of the strategy to explain. Leave it out if there are only two, or with bare matrices.
        reference: The name of the strategy to compare it with, by default the first other one. With bare matrices it is
            the control's matrix or list, and must be given.
        zone: The name of one zone. By default each is analysed.

    Returns:
        A dataset. `growth_difference` is the difference to explain. `classical` is each parameter's `difference` times
        the `sensitivity` midway between the two strategies, and sums to it only roughly. `exact` is the effect of each
        change, averaged over the orders in which the changes could be made (its Shapley value), and sums to it exactly.

    Example:
        >>> effects = patchsim.ltre("foxtail", "red_clover", reference="wheat_alone")
        >>> round(float(effects["growth_difference"]), 3), round(float(effects["exact"].sum()), 3)
        (-0.958, -0.958)
    """
    scenario, strategy, reference = _read_pair(scenario, strategy, reference)
    with at(scenario.source):
        lives = {place: life for place, life in life_cycles(scenario, zone) if place[0] in (strategy, reference)}
        if any(life.is_held for life in lives.values()):  # the two must be compared on the same terms
            lives = {place: life.held() for place, life in lives.items()}
        result, notes = gather(
            {place: _compare(lives[reference, place[1]], life) for place, life in lives.items() if place[0] == strategy}
        )
    result = result.isel(strategy=0, drop=True)
    result.attrs = provenance("ltre", scenario) | {"strategy": strategy, "reference": reference}
    result.attrs |= {"scope": scope(lives), "notes": "\n".join(notes)} | ({"zone": zone} if zone else {})
    return result


def _read_pair(source: Any, strategy: Any, reference: Any) -> tuple[Resolved, str, str]:
    """The scenario, the strategy's name and the reference's. Bare matrices become two strategies."""
    if not is_scenario(source):
        if strategy is not None or reference is None:
            raise ScenarioError("To compare bare matrices, call ltre(treatment, reference=control).")
        new, old = read_matrices(source, "The treatment"), read_matrices(reference, "reference")
        if new.shape != old.shape:
            raise ScenarioError(
                f"The treatment has the shape {new.shape} (seasons, rows, columns), and the reference {old.shape}. "
                "They must be the same."
            )
        strategies = {"reference": {}, "treatment": {"seasons": bare_document(new)["seasons"]}}
        return Resolved(bare_document(old) | {"strategies": strategies}, "matrices"), "treatment", "reference"
    scenario = as_scenario(source)
    names = list(scenario.models)
    for key, name in (("strategy", strategy), ("reference", reference)):
        if name is not None:
            position(str(name), names, "strategy", key)
    if len(names) < 2:
        raise ScenarioError("An LTRE compares two strategies, and this scenario has one. Add [strategies.NAME] tables.")
    reference = reference or next(name for name in names if name != strategy)
    others = [name for name in names if name != reference]
    if strategy == reference or (strategy is None and len(others) > 1):
        raise ScenarioError(f"Name the strategy to compare with {reference}. Choose from: {', '.join(others)}.")
    return scenario, strategy or others[0], reference


def _compare(old: LifeCycle, new: LifeCycle) -> Part:
    """The classical and exact contributions in one zone, by (parameter, phase)."""
    contrast = Contrast(old, new)
    count = len(contrast.factors)
    if count > _MOST_DIFFERENCES:
        raise ScenarioError(
            f"the strategies differ in {count:,} values, and an LTRE takes at most {_MOST_DIFFERENCES}."
        )
    before, after = (life.growth(1, lambda rows, index: {})[0] for life in (old, new))
    cautions = [*old.notes(), *new.notes()]
    if not old.is_held and new.depends_on_ratios and not np.allclose(old.origin, new.origin):
        cautions.append("The strategies start with different mixtures. Contributions are those from the reference's.")
    shared = contrast.growth(np.array([[0.0] * count, [1.0] * count]))
    same_years, old = np.allclose(shared, [before, after], rtol=1e-9, atol=0), contrast.old
    labels = [*old.model.parameters, *(contrast.label(key) for key, _ in contrast.factors)]
    if not same_years:
        labels.append(_LONG_RUN)
    rows, phases = list(dict.fromkeys(labels)), list(dict.fromkeys(old.phase_names))
    part = Part(labels={"parameter": rows, "phase": phases}, notes=contrast.notes + cautions)
    difference, sensitivity, classical, exact, error = np.zeros((5, len(rows), len(phases)))
    places = [(rows.index(contrast.label(key)), phases.index(phase)) for key, phase in contrast.factors]

    course, found = old.course(contrast.midpoint), None
    if contrast.growth(np.full((1, count), 0.5))[0] > 0:
        middle, found = course.response()
    if found is None or found.stable is None:
        sensitivity[:] = classical[:] = np.nan
    else:
        by_entry = through_cycle(middle, found, old.long_run.turns)[2].reshape(
            len(old.phase_names), -1, *middle.shape[1:]
        )
        for year, phase in enumerate(old.phase_names):
            for key, slope in contrast.midpoint_slopes(year, by_entry[year], course).items():
                place = rows.index(contrast.label(key)), phases.index(phase)
                sensitivity[place] += slope
                change = contrast.change(key, year)
                if change:  # or an undefined slope would spoil the sum
                    classical[place] += slope * change
    sensitivity[[rows.index(name) for name in contrast.dormant]] = np.nan
    if np.isnan(sensitivity).any():
        part.note("Some sensitivities, and classical contributions that need them, are undefined at the midpoint.")

    for place, (key, phase), share, spread in zip(places, contrast.factors, *_shapley(contrast, part), strict=True):
        years = [year for year, name in enumerate(old.phase_names) if name == phase]
        difference[place] = np.mean([contrast.change(key, year) for year in years])
        exact[place], error[place] = share, spread
    if course.at_corner:
        part.note(AT_CORNER)
    if contrast.unsettled:
        part.note(UNSETTLED)
    if not same_years:
        exact[-1] = classical[-1] = (after - before - (shared[1] - shared[0])) / len(phases)
        difference[-1] = sensitivity[-1] = np.nan
        first, last = old.long_run.years[0], old.long_run.years[-1]
        part.note(
            f"The strategies have different long runs. Contributions are over years {first} to {last}, and "
            f"the row '{_LONG_RUN}' is the rest of the difference, which comes from taking each in its own years."
        )
    by = ("parameter", "phase")
    part.add_rate("growth_rate", after, len(old.rotation), "of the strategy")
    part.add_rate("reference_growth_rate", before, len(old.rotation), "of the reference")
    part.add("cycle_years", (), len(old.rotation), "Length of the rotation cycle", "years")
    part.add("growth_difference", (), after - before, "Difference in growth rate per cycle")
    part.add("difference", by, difference, "Value in the strategy less that in the reference")
    part.add("sensitivity", by, sensitivity, "Sensitivity of the growth rate at the midpoint")
    part.add("classical", by, classical, "Classical contribution to the difference in growth rate")
    part.add("classical_error", (), classical.sum() - (after - before), "Classical sum less the true difference")
    part.add("exact", by, exact, "Exact contribution to the difference in growth rate")
    part.add("exact_standard_error", by, error, "Standard error of the exact contribution, from sampling orders")
    return part


def _shapley(contrast: Contrast, part: Part) -> tuple[np.ndarray, np.ndarray]:
    """Each factor's mean effect over the orders of changing them one by one, and its standard error."""
    count = len(contrast.factors)
    if count <= _MOST_ENUMERATED:
        subsets = np.arange(2**count)
        changed = subsets[:, None] >> np.arange(count) & 1
        growth = contrast.growth(changed)
        weights = np.array([1 / (count * math.comb(count - 1, size)) for size in range(count)])
        shares, errors = np.zeros((2, count))
        for factor in range(count):
            without = subsets[changed[:, factor] == 0]
            shares[factor] = weights[changed[without].sum(axis=1)] @ (growth[without + 2**factor] - growth[without])
    else:
        pairs = max(16, _SAMPLED_MIXTURES // (2 * count * max(1, len(contrast.old.model.stages) // 8) ** 2))
        ranks = np.random.default_rng(0).permuted(np.tile(np.arange(count), (pairs, 1)), axis=1)
        ranks = np.concatenate([ranks, count - 1 - ranks])  # an order and its reverse cancel interactions of two
        made = ranks[:, None, :] < np.arange(count + 1)[:, None]
        growth = contrast.growth(made.reshape(-1, count)).reshape(2 * pairs, -1)
        effects = np.take_along_axis(np.diff(growth), ranks, axis=1).reshape(2, pairs, count).mean(axis=0)
        shares, errors = effects.mean(axis=0), effects.std(axis=0, ddof=1) / math.sqrt(pairs)
        part.note(
            f"With {count} differences, the exact contributions average {2 * pairs:,} random orders, not all. "
            "Their sum is still exact, and exact_standard_error gives the precision of each."
        )
    if np.isnan(growth).any():
        part.note(
            "The exact contributions are undefined: some mixture of the two strategies' values makes a matrix entry "
            "negative or not finite. Write the rates so that each is free of the others, as conditional shares."
        )
        shares[:] = errors[:] = np.nan
    return shares, errors
