"""Global sensitivity: an outcome at many sampled values, and how much each parameter has to do with it."""

import json
import numbers
import os
from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr

from patchsim.analysis import prcc
from patchsim.analysis.lifecycle import LifeCycle
from patchsim.errors import ScenarioError, at, suggest
from patchsim.formula.tree import walk
from patchsim.processes.function import Function
from patchsim.remarks import unremarked
from patchsim.results.selection import Names, Years
from patchsim.runs.cautions import Cautions
from patchsim.runs.machine import require_memory, single_threaded_blas, thread_count
from patchsim.runs.workspace import Workspace, workspace_for
from patchsim.scenario.changes import plain, split_key
from patchsim.scenario.checks import invalid_in_any
from patchsim.scenario.effects import sets_key
from patchsim.scenario.provenance import provenance
from patchsim.scenario.resolved import Resolved
from patchsim.scenario.scenario import resolve
from patchsim.scenario.survival import samples_above_one
from patchsim.studies.batches import Batches
from patchsim.studies.design import Columns, Design
from patchsim.studies.growth import GROWTH_RATES, sampled_growth
from patchsim.studies.sweep import MAX_POINTS

MAX_SAMPLES = 1_000_000
_MOST_TIED = 0.25  # the share of samples with one outcome above which the user is told


def sample(
    scenario: Any,
    samples: int = 1000,
    *,
    outcome: str = "growth_rate",
    zone: Names = None,
    stage: Names = None,
    control: Names = None,
    years: Years = None,
    over: str | None = None,
    confidence: float = 0.95,
    threads: int | None = None,
    executor: Any = None,
    progress: bool = False,
    output: str | os.PathLike[str] | None = None,
) -> xr.Dataset:
    """Tell which uncertain parameters matter most to an outcome.

    The ranges under the scenario's `[uncertainty]` are sampled by Latin hypercube, and the outcome is worked out for
    each sample.

    Args:
        scenario: A `Scenario`, or anything that `load` takes.
        samples: How many sets of values to draw. It must be at least 3 more than the number of uncertain parameters.
        outcome: `"growth_rate"` (per cycle of the rotation) and `"annual_growth_rate"` are those of the life cycle at
            low density, and need no simulation. Any other name is an outcome or variable, as for `patchsim.outcome`.
            Each sample is then simulated, and the outcome is averaged over its replicates.
        zone: As for `patchsim.outcome`.
        stage: As for `patchsim.outcome`.
        control: As for `patchsim.outcome`.
        years: As for `patchsim.outcome`.
        over: As for `patchsim.outcome`.
        confidence: The level of the correlations' intervals, between 0 and 1.
        threads: As for `simulate`.
        executor: As for `simulate`.
        progress: As for `simulate`.
        output: As for `simulate`.

    Returns:
        A dataset. `value` holds the samples by parameter, and `outcome` what each gave under each strategy. `prcc` is
        each parameter's partial rank correlation with the outcome, from -1 to 1, with an interval from `prcc_low` to
        `prcc_high`. `sensitivity_index` is (larger - smaller) / larger of the outcomes at the two ends of that
        parameter's range. The attribute `notes` says why any of them is undefined.

    Example:
        >>> ranges = {"plant_growth": {"low": 1, "high": 3}, "seed_set": {"low": 0.05, "high": 0.2}}
        >>> scenario = patchsim.load("thistle-invasion").replace({"uncertainty": ranges})
        >>> result = patchsim.sample(scenario, 100)
        >>> result["prcc"].sel(strategy="patch_control").idxmax("parameter").item()
        'plant_growth'
    """
    scenario = resolve(scenario)
    selectors = {"zone": zone, "stage": stage, "control": control, "years": years, "over": over}
    selectors = {name: value for name, value in selectors.items() if value is not None}
    thread_count(threads)
    with at(scenario.source):
        _check_request(scenario, samples, outcome, confidence)
    request = json.dumps({"samples": int(samples), "outcome": outcome, **plain(selectors)})

    def run(workspace: Workspace) -> xr.Dataset:
        base = workspace.seeded(scenario)
        with at(base.source):
            design = Design(base, int(samples))
        with unremarked():  # the notes tell what the samples do not reach
            stand_ins = design.with_stand_ins()
            if stand_ins:
                _check_samples(design, *stand_ins)
            found, assumed = (
                sampled_growth(design, stand_ins, outcome, selectors) if outcome in GROWTH_RATES else (None, [])
            )
        cautions = Cautions(base.source)
        cautions.about_scenario(base, design.keys)
        if found is None:
            found = Batches(design, outcome, selectors, threads, executor).run(workspace, progress, cautions)
        cautions.conclude()
        result, undefined = _summarise(design, found, confidence)
        notes = [*_scope_notes(design, stand_ins, outcome in GROWTH_RATES), *assumed, *undefined]
        result.attrs = provenance("sample", base)
        result.attrs |= {"sample": request, "confidence": float(confidence), "notes": "\n".join(notes)}
        return workspace.finish(result)

    with workspace_for(output, scenario, ["sample", request]) as workspace:
        return run(workspace)


def _check_request(scenario: Resolved, samples: Any, outcome: Any, confidence: Any) -> None:
    document = scenario.document
    count = len(document.uncertainty)
    if not count:
        raise ScenarioError(
            "there is nothing to sample. Give parameters a range under [uncertainty], "
            "as in survival = { low = 0.2, high = 0.6 }."
        )
    own = [*document.outcomes, *document.measure]
    known = [*GROWTH_RATES, *document.outcomes, *scenario.outputs]
    if not isinstance(outcome, str) or outcome not in known:
        raise ScenarioError(f"there is no outcome {outcome!r}. {suggest(outcome, known)}")
    if outcome in GROWTH_RATES and outcome in own:
        raise ScenarioError(f"'{outcome}' is both the life cycle's growth rate and a name of yours. Rename yours.")
    fewest, most = prcc.fewest_samples(count), MAX_SAMPLES if outcome in GROWTH_RATES else MAX_POINTS
    if not isinstance(samples, numbers.Integral) or not fewest <= int(samples) <= most:
        raise ScenarioError(
            f"samples = {samples!r}: this must be a whole number from {fewest} (3 more than the number of uncertain "
            f"parameters, which partial correlations need) to {most:,}."
        )
    if not isinstance(confidence, numbers.Real) or not 0 < float(confidence) < 1:
        raise ScenarioError(f"confidence = {confidence!r}: this must be between 0 and 1, such as 0.95.")
    require_memory(80 * int(samples) * count, "The samples", "Draw fewer.")


def _check_samples(design: Design, scenario: Resolved, columns: Columns) -> None:
    """Find invalid samples all at once, and let `replace` word the message. The first sample checks the keys."""
    invalid = invalid_in_any(scenario.models.values(), columns)
    place, changes = design.sample(int(np.argmax(invalid)))
    try:
        with at(place):
            design.scenario.replace(changes)
    except ScenarioError as error:
        if not invalid.any():
            raise
        raise ScenarioError(
            f"{error} {invalid.sum():,} of the {invalid.size:,} samples are invalid. "
            "Narrow the range with `low` and `high`."
        ) from None


def _summarise(design: Design, found: xr.DataArray, confidence: float) -> tuple[xr.Dataset, list[str]]:
    """The result and its notes, from the outcome in every sample and then at each parameter's low and high end."""
    count = len(design.values)
    sampled, at_low, at_high = found.values[:count], found.values[count::2], found.values[count + 1 :: 2]
    with single_threaded_blas():
        correlations = prcc.correlate(design.values, sampled.reshape(count, -1), float(confidence))
    index = prcc.sensitivity_index(at_low, at_high)
    dimensions = ("parameter", *found.dims[1:])

    def by_parameter(values: np.ndarray, long_name: str, units: str = "1") -> tuple[Any, ...]:
        return dimensions, values.reshape(at_low.shape), {"long_name": long_name, "units": units}

    name, units = found.attrs["long_name"], found.attrs["units"]
    variables = {
        "value": (("sample", "parameter"), design.values, {"long_name": "Sampled value", "units": "1"}),
        "outcome": (found.dims, sampled, found.attrs),
        "prcc": by_parameter(correlations.prcc, "Partial rank correlation coefficient"),
        "prcc_low": by_parameter(correlations.low, "Lower confidence limit of the PRCC"),
        "prcc_high": by_parameter(correlations.high, "Upper confidence limit of the PRCC"),
        "sensitivity_index": by_parameter(index, "Sensitivity index"),
        "outcome_low": by_parameter(at_low, f"{name}, with one parameter at its low end", units),
        "outcome_high": by_parameter(at_high, f"{name}, with one parameter at its high end", units),
    }
    coordinates = {
        "sample": np.arange(1, count + 1),
        "parameter": design.names,
        "key": ("parameter", design.keys, {"long_name": "Resolved key"}),
        "low": ("parameter", design.ends[:, 0], {"long_name": "Low end of the range"}),
        "high": ("parameter", design.ends[:, 1], {"long_name": "High end of the range"}),
    }
    result = xr.Dataset(variables, {**found.coords, **coordinates})
    gaps = [("The PRCC", reason, where.reshape(index.shape)) for reason, where in correlations.reasons.items()]
    reason = "the outcome is 0 at both ends of the range, or is negative or undefined at one"
    gaps.append(("The sensitivity index", reason, np.isnan(index)))
    notes = [f"{what} is undefined{_places(result['prcc'], where)}: {why}." for what, why, where in gaps if where.any()]
    tied = np.where(np.isnan(correlations.prcc), 0, correlations.tied).reshape(index.shape)
    many = tied > _MOST_TIED
    if many.any():
        notes.append(
            f"Up to {tied.max():.0%} of the samples are tied at one outcome{_places(result['prcc'], many)}, as when "
            "the population dies out. The PRCC then partly measures what leads to that outcome, and is pulled towards "
            "0. Narrow the ranges, or choose an earlier year."
        )
    return result, notes


def _places(like: xr.DataArray, where: np.ndarray) -> str:
    """Name the labels along each dimension at which something is found."""
    marks = like.copy(data=where)
    parts, spanned = [], 1
    for dimension in like.dims:
        labels = like[dimension].values[marks.any([other for other in like.dims if other != dimension]).values]
        spanned *= len(labels)
        if len(labels) < like.sizes[dimension]:
            parts.append(f"{dimension} {', '.join(map(str, labels))}")
    return (" in some cases" if spanned > where.sum() else "") + (f" for {'; '.join(parts)}" if parts else "")


def _scope_notes(design: Design, stand_ins: tuple[Resolved, Columns] | None, growth: bool) -> Iterator[str]:
    """Say what the outcome leaves out, and which samples cannot reach it."""
    base = design.scenario
    if base.run.draws:
        start = ", and runs start from [initial], not from the fit" if base.run.from_fit else ""
        yield f"run.draws is not used: the values are the samples of [uncertainty]{start}."
    if growth:
        yield "Growth rates are those of the life cycle at low density and mean weather, with no spatial processes."
    models, columns = (stand_ins[0].models, stand_ins[1]) if stand_ins else ({}, {})
    reached = {}  # by strategy, the names that its formulas use
    for strategy, model in models.items():
        under = f"In {strategy}, " if len(base.models) > 1 else ""
        for subject, over in samples_above_one(model, columns).items():
            yield (
                f"{under}{subject} sum to more than 1 in {over.sum():,} of the "
                f"{over.size:,} samples, so survival creates individuals. These samples are used. Narrow the ranges."
            )
        roots = [amount.node for amount in (*model.amounts, *model.initial)]
        roots += [node for event in model.events if isinstance(event, Function) for node in event.arguments]
        reached[strategy] = {node.value for node in walk(LifeCycle(model, 0).nodes if growth else roots)}
    for index, (name, key) in enumerate(zip(design.names, design.keys, strict=True)):
        own = [
            strategy
            for strategy, changes in base.document.strategies.items()
            if sets_key(changes, tuple(split_key(key)))
        ]
        if own:
            yield f"{key} keeps the strategy's own value in {', '.join(own)}, so there the PRCC of {name} is noise."
        stand_in = list(columns)[index] if columns else None
        if idle := [strategy for strategy in reached if stand_in not in reached[strategy] and strategy not in own]:
            where = "" if len(idle) == len(reached) else f" in {', '.join(idle)}"
            yield f"No formula{' of the life cycle' if growth else ''} uses {name}{where}, so its PRCC is noise."
