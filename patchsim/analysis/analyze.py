"""The demography of a life cycle."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from patchsim.analysis.equilibrium import equilibrium
from patchsim.analysis.lifecycle import LifeCycle
from patchsim.analysis.lifetime import lifetime
from patchsim.analysis.long_run import LongRun
from patchsim.analysis.metapopulation import metapopulation_growth
from patchsim.analysis.mixture import AT_CORNER
from patchsim.analysis.slopes import parameter_slopes
from patchsim.analysis.sources import as_scenario, is_scenario, life_cycles, read_matrices, scope
from patchsim.analysis.spectrum import Spectrum, classes, growth_rates, product, spectrum, through_cycle
from patchsim.analysis.stochastic import growth_among_matrices, stochastic_growth
from patchsim.analysis.tables import Part, gather, names_at
from patchsim.analysis.transients import transients
from patchsim.caching import Cache
from patchsim.errors import ScenarioError, at
from patchsim.remarks import gathering
from patchsim.scenario.provenance import provenance
from patchsim.scenario.schema import Document

_MOST_ENTRIES = 20_000_000
_STAGES = ("year", "season", "stage")
_ENTRIES = ("year", "season", "to_stage", "from_stage")


@gathering()
def analyze(source: Any, *, births: Any = None, probabilities: Sequence[float] | None = None) -> xr.Dataset:
    """Work out a life cycle's growth rate, stable stages, elasticities and other demography.

    The life cycle is the seasons alone, at mean parameters and low density, in the years that the scenario settles
    into. Its values are the scenario's own, even if it comes from a fit or a forecast.

    Args:
        source: A `Scenario`, or anything that `load` takes. It may also be a square matrix, whose columns are the
            stages that individuals come from and whose rows are those they go to. A list of matrices gives the seasons
            of one year, in the order in which they act.
        births: With bare matrices, the births, in the same shape as `source`. `source` then holds only survival and
            growth. Generation times and the net reproductive rate need births to be given apart.
        probabilities: With a list of matrices, the chance of each, summing to 1. The matrices are then kinds of year,
            drawn at random. Their mean is analysed, and the stochastic growth rate is added.

    Returns:
        A dataset by strategy, and by zone if the life cycle differs between zones. :doc:`analysis` explains it further.

        - `growth_rate` is the factor by which the population multiplies in one cycle of the rotation, and
          `annual_growth_rate` is the factor for one year.
        - `stable_stage` and `reproductive_value` hold at the start of each season.
        - `sensitivity` and `elasticity` tell how the growth rate responds to each parameter. `matrix_sensitivity` and
          `matrix_elasticity` do so for each entry.
        - Where they apply, `annual_metapopulation_growth_rate` adds dispersal and the other processes, and
          `annual_stochastic_growth_rate` adds the weather.
        - The attribute `scope` names what the life cycle leaves out, and `notes` gives the reason for each undefined
          value.

    Example:
        >>> rates = patchsim.analyze("thistle-invasion")
        >>> rates["growth_rate"].sel(strategy="patch_control").round(3).item()
        2.319
        >>> patchsim.analyze([[0, 4], [0.25, 0.5]])["growth_rate"].round(3).item()
        1.281
    """
    if probabilities is not None:
        return _kinds_of_year(source, births, probabilities)
    scenario = as_scenario(source, births)
    seed, cache = scenario.run.seed or 0, Cache()
    with at(scenario.source):
        lives = dict(life_cycles(scenario))
        _check_size(list(lives.values()))
        cores = {place: _demography(life, scenario.documents[place[0]]) for place, life in lives.items()}
        # Each group has the zone dimension only if it needs it.
        groups = [
            cores,
            {place: equilibrium(life, cache) for place, life in lives.items()},
            {place: stochastic_growth(life, seed, cache) for place, life in lives.items()},
            {(name, ""): metapopulation_growth(model, lives.values()) for name, model in scenario.models.items()},
        ]
    result, notes = xr.Dataset(), []
    for group in groups:
        dataset, more = gather(group)
        result.update(dataset)
        notes += more
        if any(part.variables for part in group.values()) and not all(part.variables for part in group.values()):
            notes.append(
                f"{', '.join(map(str, dataset))}: NaN in the strategies or zones to which this does not apply."
            )
    uneven = [
        f"{name}s"
        for name in ("year", "phase", "season", "parameter")
        if any(len(part.labels[name]) != result.sizes[name] for part in cores.values())
    ]
    if uneven:
        notes.append(f"The life cycles differ in their {' and '.join(uneven)}. Those that one lacks are NaN.")
    result.attrs = provenance("analysis", scenario) | {"scope": scope(lives), "notes": "\n".join(notes)}
    if struck := {event.key: 0 for model in scenario.models.values() for event in model.events if event.opens_year}:
        result.attrs["catastrophes"] = ", ".join(struck)
    return result


def _kinds_of_year(source: Any, births: Any, probabilities: Sequence[float]) -> xr.Dataset:
    """The demography of the mean of bare matrices, and the stochastic growth of drawing one each year."""
    if is_scenario(source):
        raise ScenarioError("probabilities goes with bare matrices. In a scenario, use environment.year_types.")
    as_scenario(source, births)  # checks the shapes
    fates = read_matrices(source, "The source")
    offspring = np.zeros_like(fates) if births is None else read_matrices(births, "births")
    chances = np.array(probabilities, float) if np.asarray(probabilities).dtype.kind in "fi" else np.empty(0)
    if chances.shape != (len(fates),) or (chances < 0).any() or not abs(chances.sum() - 1) < 1e-9:
        raise ScenarioError(
            f"probabilities = {probabilities!r}: give one for each of the {len(fates)} matrices, summing to 1."
        )
    mean_fates, mean_births = (np.tensordot(chances, matrices, 1) for matrices in (fates, offspring))
    result = analyze(mean_fates, births=None if births is None else mean_births)
    growth, notes = gather({("baseline", ""): growth_among_matrices(fates + offspring, chances.tolist(), 0)})
    return result.assign(growth).assign_attrs(notes="\n".join([*result.attrs["notes"].splitlines(), *notes]))


def _check_size(lives: list[LifeCycle]) -> None:
    seasons = {season.name for life in lives for season in life.model.seasons}
    entries = (
        len(lives) * max(len(life.long_run.years) for life in lives) * len(seasons) * len(lives[0].model.stages) ** 2
    )
    if entries > _MOST_ENTRIES:
        raise ScenarioError(
            f"over all strategies, zones, years and seasons the matrices have {entries:,} entries, and at most "
            f"{_MOST_ENTRIES:,} can be analysed. Take fewer strategies at a time, or shorten the rotation."
        )


def _demography(life: LifeCycle, document: Document) -> Part:
    """All that follows from the matrices of the seasons."""
    life.cycle_values()  # refuses invalid entries
    model, names = life.model, life.phase_names
    size, turns = len(model.stages), life.long_run.turns
    course = life.course()
    fates, births = course.steps.reshape(2, len(names), -1, size, size)
    matrices = fates + births
    steps = matrices.reshape(-1, *matrices.shape[2:])
    whole = product(steps)
    found = spectrum(whole)
    responses, settling = course.response()
    stable, value, sensitivity = through_cycle(responses, settling, turns)
    sensitivity = sensitivity.reshape(matrices.shape)
    phases, growth = list(dict.fromkeys(names)), found.growth ** (1 / turns)
    part = Part(
        labels={"year": range(1, len(names) + 1), "phase": phases, "parameter": list(model.parameters)}
        | {"season": [season.name for season in model.seasons]}
        | dict.fromkeys(("stage", "to_stage", "from_stage"), model.stages)
    )
    part.add_rate("growth_rate", growth, len(life.rotation), "of the seasons alone")
    part.add("cycle_years", (), len(life.rotation), "Length of the rotation cycle", "years")
    alone = [_phase_growth(life, phase, part) for phase in phases]
    part.add("phase_growth_rate", ("phase",), alone, "Growth rate per year if the phase were repeated")
    part.add("rotation", ("year",), names, "Phase in each year of the cycle")
    part.include(_parameters(life, np.nan if settling.stable is None else growth))
    part.add("stable_stage", _STAGES, stable.reshape(matrices.shape[:3]), "Stable share at the start of the season")
    part.add("reproductive_value", _STAGES, value.reshape(matrices.shape[:3]), "Reproductive value")
    part.add("cycle_matrix", _ENTRIES[2:], whole, "Projection matrix of one rotation cycle")
    part.add("matrix", _ENTRIES, matrices, "Projection matrix of the season")
    part.add("matrix_sensitivity", _ENTRIES, sensitivity, "Sensitivity of the growth rate to the entry")
    part.add("matrix_elasticity", _ENTRIES, sensitivity * matrices / growth, "Elasticity to the entry")
    part.add("damping_ratio", (), _damping_ratio(settling, part) ** (1 / turns), "Damping ratio per rotation cycle")
    part.notes += life.notes() + _structure_notes(whole, found, model.stages, by_ratios=life.depends_on_ratios)
    if course.mixtures is not None:
        part.note(
            "R0, generation times, life expectancy and the transient bounds hold the ratios between stages at those of "
            "the stable mixture."
        )
    if course.at_corner:
        part.note(AT_CORNER)
    if settling.stable is None and found.stable is not None:
        part.note(
            "More than one mixture of the stages grows at this rate. Stable stages, reproductive values, "
            "sensitivities and elasticities are undefined."
        )
    if turns > 1:
        part.note(f"cycle_matrix and the transient bounds take all {len(names)} years that repeat as one step.")
    given = any(season.births is not None for season in document.seasons)
    part.include(lifetime(fates, births, model.stages, births_given=given))
    part.include(transients(whole, found))
    return part


def _phase_growth(life: LifeCycle, phase: str, part: Part) -> float:
    """Growth per year if only the years of this phase came round."""
    years = tuple(year for year, name in zip(life.long_run.years, life.phase_names, strict=True) if name == phase)
    course = life.over(LongRun(years)).course()
    if course.unsettled:
        part.note(f"If {phase} were repeated, the ratios between stages would not settle. They are taken to be equal.")
    return float(growth_rates(course.steps[:, 0].sum(axis=0), len(years)))


def _parameters(life: LifeCycle, growth: float) -> Part:
    """Sensitivities by (parameter, phase). `growth` is NaN if there are none."""
    part, parameters, phases = Part(), life.model.parameters, list(dict.fromkeys(life.phase_names))
    rows = {name: row for row, name in enumerate(parameters)}
    sensitivity, elasticity = np.full((2, len(rows), len(phases)), 0.0 * growth)
    if not math.isnan(growth):
        # A timed effect of size 0 is no part of the long run, but it is once its parameter changes.
        long_runs = {name: life.long_run_with(*life.histories(nudged=name)) for name in parameters}
        for years in dict.fromkeys(long_runs.values()):
            slopes = _slopes(life.over(years), growth)
            for name in (name for name in parameters if long_runs[name] == years):
                sensitivity[rows[name]], elasticity[rows[name]] = slopes[name]
        rough = np.isnan(sensitivity).any(axis=1)
        if rough.any():
            part.note(
                f"The sensitivity to {names_at(list(rows), rough)} is undefined where a formula has a corner, a jump "
                "or an infinite slope at the present value, or where any change would alter the long run."
            )
    part.add("sensitivity", ("parameter", "phase"), sensitivity, "Sensitivity of the growth rate per cycle")
    part.add("elasticity", ("parameter", "phase"), elasticity, "Elasticity of the growth rate per cycle")
    return part


def _slopes(life: LifeCycle, growth: float) -> dict[str, np.ndarray]:
    """Each parameter's sensitivity and elasticity by phase. They are NaN unless these years give that `growth`."""
    course, turns, names = life.course(), life.long_run.turns, life.phase_names
    steps = course.steps[:, 0].sum(axis=0)
    phases = list(dict.fromkeys(names))
    if not np.isclose(growth_rates(steps, turns), growth, rtol=1e-9, atol=0):
        return dict.fromkeys(life.model.parameters, np.full((2, len(phases)), np.nan))
    # Growth is divided out, so that no number of years overflows.
    scale = growth ** (turns / len(steps))
    by_entry = through_cycle(*course.response(scale), turns)[2] * growth / scale
    slopes = {name: np.zeros((2, len(phases))) for name in life.model.parameters}
    for index, (phase, entries) in enumerate(zip(names, np.split(by_entry, len(names)), strict=True)):
        for name, pair in parameter_slopes(life, index, entries, {}, course).items():
            slopes[name][:, phases.index(phase)] += pair / [1, growth]
    return slopes


def _damping_ratio(found: Spectrum, part: Part) -> float:
    """How fast the stages settle: the growth rate over the modulus of the next eigenvalue."""
    if found.growth == 0:
        return math.nan
    if found.second > 1e-14 * found.growth:
        return found.growth / found.second
    part.note("The damping ratio is infinite: every other eigenvalue is 0, so the stages settle in a finite time.")
    return math.inf


def _structure_notes(matrix: np.ndarray, found: Spectrum, stages: Sequence[str], *, by_ratios: bool) -> list[str]:
    """Explain a matrix whose stages do not simply settle into one mixture."""
    if found.growth == 0:
        when = "at the mixture that is analysed, so such" if by_ratios else "when rare, so"
        return [
            f"The growth rate is 0: no stage leads back to itself {when} a rare population dies out. Stable stages, "
            "reproductive values, sensitivities, elasticities, the damping ratio and transient bounds are undefined."
        ]
    if found.stable is None or found.value is None:
        groups = "; ".join(names_at(stages, mask) for mask in found.leaders)
        return [
            f"The dominant eigenvalue is repeated: separate groups of stages ({groups}) grow equally fast. Stable "
            "stages, reproductive values, sensitivities, elasticities and long-run transient bounds are undefined."
        ]
    notes = []
    if found.period > 1:
        notes.append(
            f"The stage structure cycles with period {found.period} (the matrix is imprimitive). The stable stages "
            "are a long-run average, never approached, and inertia is undefined."
        )
    if len(classes(matrix)) > 1:
        text = f"The cycle's matrix is reducible: its growth rate is that of {names_at(stages, found.leaders[0])}."
        empty = found.stable == 0
        if empty.any():
            text += f" Empty in the long run at the start of the cycle: {names_at(stages, empty)}."
        barren = found.value == 0
        if barren.any():
            text += f" A population that starts with only {names_at(stages, barren)} never reaches that rate."
        notes.append(text)
    return notes
