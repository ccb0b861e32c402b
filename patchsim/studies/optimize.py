"""The search for the best management."""

import json
import math
import numbers
import os
from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr

from patchsim.errors import ScenarioError, at
from patchsim.numerals import listed
from patchsim.remarks import unremarked, warn
from patchsim.results.compare import is_directed
from patchsim.runs.machine import thread_count
from patchsim.runs.schedule import progress_bar
from patchsim.runs.workspace import Workspace, workspace_for
from patchsim.scenario.changes import split_key
from patchsim.scenario.describe import crops_from, year_in_words
from patchsim.scenario.effects import sets_key
from patchsim.scenario.provenance import provenance
from patchsim.scenario.resolved import Resolved
from patchsim.scenario.scenario import resolve
from patchsim.scenario.search import Search
from patchsim.scenario.strategy import phases_named
from patchsim.studies.finalists import choose_finalists, judge, verdict
from patchsim.studies.space import Point, Space, evolve, is_rotation
from patchsim.studies.trials import Criterion, Score, Trials, pareto_front

MAX_CANDIDATES = 100_000
_NOT_MANAGEMENT = ("run", "optimize", "outcomes", "uncertainty", "species", "format", "extends")


def optimize(
    scenario: Any,
    *,
    candidates: int = 200,
    threads: int | None = None,
    executor: Any = None,
    progress: bool = False,
    output: str | os.PathLike[str] | None = None,
) -> xr.Dataset:
    """Search for the management with the best mean outcome.

    The scenario's `[optimize]` table says what may change, what is wanted and what must hold. Each setting of its
    options is run under every strategy, all with the same seed. The best of many is partly lucky, so the finalists are
    run again with a fresh seed.

    Args:
        scenario: A `Scenario`, or anything that `load` takes.
        candidates: The most settings to try. If the options are all lists of values and have no more combinations than
            this, every one is tried.
        threads: As for `simulate`.
        executor: As for `simulate`.
        progress: As for `simulate`.
        output: As for `simulate`.

    Returns:
        A dataset whose attribute `verdict` says in words what was found. `search_mean` holds each candidate's outcomes
        in the search. `mean` holds each finalist's on the fresh replicates, and `difference` its paired difference from
        the first finalist. With two outcomes, `on_front` marks the finalists that no other beats in both.

        If a candidate met the constraints with both seeds, the winner is the first finalist. The attribute `best` then
        holds, as JSON, the changes that make its scenario. There is no winner if the species is never present.

    Example:
        >>> import json
        >>> options = {"parameters.efficacy": {"values": [0.5, 0.95]}}
        >>> changes = {"optimize": {"options": options}, "run.replicates": 50}
        >>> scenario = patchsim.load("thistle-invasion").replace(changes)
        >>> search = patchsim.optimize(scenario)
        >>> best = scenario.replace(json.loads(search.attrs["best"]))
        >>> best.to_dict()["parameters"]["efficacy"]
        0.95
    """
    scenario = resolve(scenario)
    thread_count(threads)
    with at(scenario.source):
        search = _request(scenario, candidates)
    with workspace_for(output, scenario, ["optimize", int(candidates)]) as workspace:
        base = workspace.seeded(scenario)
        trials = Trials(base, search, threads, executor, workspace)
        for aim in (aim for aim in trials.aims if not is_directed(aim.example)):
            warn(_undirected(aim))
        result = _search(base, trials, int(candidates), progress)
        trials.cautions.conclude()
        return workspace.finish(result)


def check_search(scenario: Resolved) -> None:
    """Find mistakes in the options and constraints, without running anything."""
    base = Workspace().seeded(scenario)
    with at(base.source):
        search = _request(base, 200)
    Trials(base, search, None, None, Workspace())


def _undirected(aim: Criterion) -> str:
    """A warning that says how to state which direction of an outcome is good."""
    if aim.definition.variable in ("density", "occupancy"):
        remedy = 'Set species.better to "lower" for a weed or to "higher" for a species to keep.'
    else:
        remedy = 'Declare it under [outcomes] with better = "lower" or "higher", and name it in optimize.outcomes.'
    return f"The scenario does not say which direction of {aim.name} is good, so the search makes it lower. {remedy}"


def _search(base: Resolved, trials: Trials, candidates: int, progress: bool) -> xr.Dataset:
    run, space = base.run, trials.space
    assert run.seed is not None
    fresh_seed = int(np.random.SeedSequence(run.seed).generate_state(1)[0]) + 1
    exhaustive = space.size <= candidates
    with progress_bar(progress, int(min(space.size, candidates)) * run.replicates, "Searching") as advance:
        ranked = _ranked(trials, candidates, run.seed, advance)
    finalists = choose_finalists(ranked, space)
    points = list(dict.fromkeys(score.point for score in finalists))
    with progress_bar(progress, len(points) * run.replicates, "Checking") as advance:
        result, finalists, overturned = judge(trials, ranked, finalists, trials.run(points, fresh_seed, advance))
    result.attrs = provenance("optimization", base) | {
        "candidates": candidates,
        "fresh_seed": fresh_seed,
        "replicates": run.replicates,
        "method": "enumeration" if exhaustive else "differential evolution",
    }
    notes = [
        f"{key} keeps the strategy's own value in {strategy}, so there the option does nothing."
        for key in space.options
        for strategy, changes in base.document.strategies.items()
        if sets_key(changes, tuple(split_key(key)))
    ]
    if overturned:
        notes.append(
            f"Candidate {result['finalist'].values[1]} led the search, but was clearly beaten by another finalist on "
            "fresh replicates. These chose the winner, so they flatter its mean a little. "
            "Raise run.replicates for a surer search."
        )
    if any(map(is_rotation, space.options)):
        notes += _add_crops(result, base, trials, finalists)
    if result["feasible"].values[0] and not trials.absence:
        result.attrs["best"] = json.dumps(_as_changes(base, space, finalists[0], fresh_seed, notes))
    result.attrs |= {"verdict": verdict(result, trials, exhaustive), "notes": "\n".join(notes)}
    assumed = [example for example, _ in map(trials.shown, trials.aims) if not is_directed(example)]
    if assumed:
        result.attrs["better_is"] = "assumed"
        labels = [f'"{example.attrs["long_name"]}"' for example in assumed]
        result.attrs["verdict"] += f" This assumes that lower is better for {listed(labels)}."
    return result


def _add_crops(result: xr.Dataset, base: Resolved, trials: Trials, finalists: list[Score]) -> list[str]:
    """Give the result each finalist's crops in the order in which they are grown, and return notes on their years."""
    with unremarked():
        models = [base.replace(trials.space.changes(each.point)).models[each.strategy] for each in finalists]
    start, first_year = trials.start, base.run.first_year
    crops = np.array([crops_from(model, start) for model in models], str)
    result["crops"] = ("finalist", crops, {"long_name": f"Crops from {year_in_words(start, first_year)}"})
    dated = crops_from(models[0], start, lambda crop, year: f"{crop} in {year_in_words(year, first_year)}")
    notes = [f"The crops of candidate {result['finalist'].values[0]} are {dated}, and then the same again."]
    if start > 1:
        notes.append(
            f"A scenario's `rotation` counts from {year_in_words(1, first_year)}, before the forecast starts. Written "
            f"there, these crops are {crops_from(models[0], 1)}."
        )
    return notes


def _ranked(trials: Trials, candidates: int, seed: int, advance: Callable[[int], None]) -> list[Score]:
    """Try all the points, or as many as there are `candidates`, and return their scores from the best.

    The same seed asks for the same points in the same order, so a workspace can replay those that it recorded.
    """
    scores: dict[Point, list[Score]] = {}

    def record(points: list[Point]) -> None:
        for score, _ in trials.run(points, seed, advance):
            scores.setdefault(score.point, []).append(score)

    if trials.space.size <= candidates:
        record(trials.space.everything())
    else:
        weights = [1.0] if len(trials.aims) == 1 else [1, 0, 0.5, 0.75, 0.25]
        evolve(trials.space, candidates, seed, record, [_cost(scores, weight) for weight in weights])
    return sorted((score for own in scores.values() for score in own), key=lambda score: score.rank)


def _request(base: Resolved, candidates: Any) -> Search:
    search = base.document.optimize or Search()
    if not search.options and len(base.models) < 2:
        raise ScenarioError(
            "there is nothing to choose among. Add strategies, or options under [optimize.options], "
            "as in parameters.threshold = { low = 0, high = 10 }."
        )
    if not isinstance(candidates, numbers.Integral) or not 10 <= int(candidates) <= MAX_CANDIDATES:
        raise ScenarioError(f"candidates = {candidates!r}: this must be a whole number from 10 to {MAX_CANDIDATES:,}.")
    for key in search.options:
        if split_key(key)[0] in _NOT_MANAGEMENT or key == "strategies":
            raise ScenarioError(f"optimize.options.{key}: all candidates must share this. Use a sweep to vary it.")
    return search


def _cost(scores: dict[Point, list[Score]], weight: float) -> Callable[[Point], float]:
    """One number to minimise. Two outcomes are joined by Chebyshev's rule, which also reaches hollows in a front."""
    scales: list[np.ndarray] = []

    def of(score: Score) -> float:
        if score.excess > 0:
            return 1000 + math.asinh(score.excess)  # asinh keeps the order, and stays within 711 of 0
        if len(score.losses) == 1:
            return math.asinh(score.losses[0])
        if not scales:
            front = np.array([each.losses for each in pareto_front([each for own in scores.values() for each in own])])
            scales.extend([front.min(axis=0), np.where(np.ptp(front, axis=0) > 0, np.ptp(front, axis=0), 1)])
        scaled = (score.losses - scales[0]) / scales[1]
        parts = [share * part for share, part in zip((weight, 1 - weight), scaled, strict=True) if share]
        return math.asinh(max(parts) + 1e-3 * scaled.sum())

    return lambda point: min(map(of, scores[point]))


def _as_changes(base: Resolved, space: Space, winner: Score, seed: int, notes: list[str]) -> dict[str, Any]:
    """The changes that turn the scenario into the winner alone."""
    changes = space.changes(winner.point) | {"run.seed": seed} | ({"optimize": None} if base.document.optimize else {})
    others = [name for name in base.models if name != winner.strategy]
    if not others:
        return changes
    alone = changes | {f'strategies."{name}"': None for name in others}
    if any(document.rotation for document in base.documents.values()):
        landscape, documents = base.models[winner.strategy].landscape, (base.document, *base.documents.values())
        alone["phases"] = list(dict.fromkeys(phase for each in documents for phase in phases_named(each, landscape)))
    try:
        with unremarked():
            base.replace(alone)
    except ScenarioError:  # such as an outcome that names another strategy's control
        notes.append(f"The best scenario refers to the other strategies, so it keeps them. Use {winner.strategy}.")
        return changes
    return alone
