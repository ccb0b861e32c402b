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
from patchsim.numerals import listed, number
from patchsim.remarks import unremarked, warn
from patchsim.results.compare import compare_quietly, is_directed
from patchsim.results.display import with_units
from patchsim.runs.machine import thread_count
from patchsim.runs.schedule import progress_bar
from patchsim.runs.workspace import Workspace, workspace_for
from patchsim.scenario.changes import split_key
from patchsim.scenario.effects import sets_key
from patchsim.scenario.provenance import provenance
from patchsim.scenario.resolved import Resolved
from patchsim.scenario.scenario import resolve
from patchsim.scenario.search import Constraint, Search
from patchsim.scenario.strategy import phases_named
from patchsim.studies.space import Point, Space, evolve
from patchsim.studies.trials import Criterion, Score, Trials

MAX_CANDIDATES = 100_000
_RUNNERS_UP = 5
_NOT_MANAGEMENT = ("run", "optimize", "outcomes", "uncertainty", "species", "format", "extends")
_STATISTICS = ("mean", "mean_low", "mean_high", "difference", "difference_low", "difference_high")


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
        holds, as JSON, the changes that make its scenario.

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
        return workspace.finish(_search(base, trials, int(candidates), progress))


def _undirected(aim: Criterion) -> str:
    """A warning that says how to state which direction of an outcome is good."""
    if aim.definition.variable in ("density", "occupancy"):
        remedy = 'Set species.better to "lower" for a weed or to "higher" for a species to keep.'
    else:
        remedy = 'Declare it under [outcomes] with better = "lower" or "higher", and name it in optimize.outcomes.'
    return f"The scenario does not say which direction of {aim.name} is good, so the search makes it lower. {remedy}"


def _search(base: Resolved, trials: Trials, candidates: int, progress: bool) -> xr.Dataset:
    """The same seed asks for the same points in the same order, so a workspace can replay those that it recorded."""
    run, space = base.run, trials.space
    assert run.seed is not None
    seed, fresh_seed = run.seed, int(np.random.SeedSequence(run.seed).generate_state(1)[0]) + 1
    exhaustive = space.size <= candidates
    scores: dict[Point, list[Score]] = {}
    with progress_bar(progress, int(min(space.size, candidates)) * run.replicates, "Searching") as advance:

        def record(points: list[Point]) -> None:
            for score, _ in trials.run(points, seed, advance):
                scores.setdefault(score.point, []).append(score)

        if exhaustive:
            record(space.everything())
        else:
            weights = [1.0] if len(trials.aims) == 1 else [1, 0, 0.5, 0.75, 0.25]
            evolve(space, candidates, seed, record, [_cost(scores, weight) for weight in weights])

    ranked = sorted((score for own in scores.values() for score in own), key=lambda score: score.rank)
    finalists = _finalists(ranked, space)
    points = list(dict.fromkeys(score.point for score in finalists))
    with progress_bar(progress, len(points) * run.replicates, "Checking") as advance:
        again = {(score.point, score.strategy): (score, own) for score, own in trials.run(points, fresh_seed, advance)}
    # Fresh replicates may disqualify a finalist. They promote one only on clear evidence, as choosing flatters it.
    finalists.sort(key=lambda score: score.excess > 0 or again[score.point, score.strategy][0].excess > 0)
    result = _dataset(trials, ranked, finalists, [again[score.point, score.strategy] for score in finalists])
    overturned = _overturning(result, trials.aims[0].sign)
    if overturned:
        finalists.insert(0, finalists.pop(overturned))
        result = _dataset(trials, ranked, finalists, [again[score.point, score.strategy] for score in finalists])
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
            f"Candidate {result['finalist'].values[1]} led the search, but was clearly beaten on fresh replicates. "
            "These chose the winner, so they flatter its mean a little. Raise run.replicates for a surer search."
        )
    if result["feasible"].values[0]:
        result.attrs["best"] = json.dumps(_as_changes(base, space, finalists[0], fresh_seed, notes))
    result.attrs |= {"verdict": _verdict(result, ranked[0].excess <= 0, exhaustive), "notes": "\n".join(notes)}
    if assumed := [aim.name for aim in trials.aims if not is_directed(aim.example)]:
        result.attrs["better_is"] = "assumed"
        result.attrs["verdict"] += f" This assumes that lower is better for {listed(assumed)}."
    return result


def _overturning(result: xr.Dataset, sign: int) -> int:
    """The place of the best feasible finalist, if any clearly beats the first in a search for one outcome; else 0."""
    if "near_tie" not in result:
        return 0
    low, high, mean = (sign * result[name].values[:, 0] for name in ("difference_low", "difference_high", "mean"))
    feasible = result["feasible"].values
    return int(np.where(feasible, mean, np.inf).argmin()) if (feasible & (np.maximum(low, high) < 0)).any() else 0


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
            front = np.array([each.losses for each in _front([each for own in scores.values() for each in own])])
            scales.extend([front.min(axis=0), np.where(np.ptp(front, axis=0) > 0, np.ptp(front, axis=0), 1)])
        scaled = (score.losses - scales[0]) / scales[1]
        parts = [share * part for share, part in zip((weight, 1 - weight), scaled, strict=True) if share]
        return math.asinh(max(parts) + 1e-3 * scaled.sum())

    return lambda point: min(map(of, scores[point]))


def check_search(scenario: Resolved) -> None:
    """Find mistakes in the options and constraints, without running anything."""
    base = Workspace().seeded(scenario)
    with at(base.source):
        search = _request(base, 200)
    Trials(base, search, None, None, Workspace())


def _front(scores: list[Score], second: Callable[[Score], float] = lambda score: score.losses[-1]) -> list[Score]:
    """Those that meet the constraints and that none beats on both counts, from the best in the first outcome."""
    front: list[Score] = []
    for score in sorted(scores, key=lambda score: (score.losses[0], second(score))):
        if score.excess <= 0 and (not front or second(score) < second(front[-1])):
            front.append(score)
    return front


def _finalists(ranked: list[Score], space: Space) -> list[Score]:
    """The front, or the best few that really differ. And safer ones, since the best often sits on a limit."""
    chosen = _front(ranked) if len(ranked[0].losses) == 2 else []
    if not chosen:
        for score in ranked:
            if len(chosen) == _RUNNERS_UP or (score.excess > 0) != (ranked[0].excess > 0):
                break
            rivals = [each for each in chosen if each.strategy == score.strategy]
            if not any(each.losses == score.losses or space.alike(each.point, score.point) for each in rivals):
                chosen.append(score)
    ladder = _front(ranked, lambda score: score.excess)
    for slack in (0.002, 0.01, 0.03, 0.1, 0.3):
        chosen += [score for score in ladder if score.excess <= -slack][:1]
    return sorted(dict.fromkeys(chosen + ladder[-1:]), key=lambda score: score.rank)


def _in_words(name: str, constraint: Constraint) -> str:
    side, level = ("least", constraint.at_least) if constraint.at_most is None else ("most", constraint.at_most)
    limit = f"at {side} {number(level or 0, 6)}"
    return f"{name} {limit} " + (f"in {100 * constraint.share:g}% of replicates" if constraint.share else "on average")


def _dataset(
    trials: Trials, ranked: list[Score], finalists: list[Score], fresh: list[tuple[Score, np.ndarray]]
) -> xr.Dataset:
    """The result. `fresh` has each finalist's new score, and its values by (outcome, replicate)."""
    aims, numbers = trials.aims, {score: place for place, score in enumerate(ranked, 1)}
    values = xr.DataArray(
        np.array([own[: len(aims)] for _, own in fresh]),
        {"strategy": [str(numbers[score]) for score in finalists]},
        ("strategy", "outcome", "replicate"),
    )
    compared = compare_quietly(xr.Dataset(), values)
    feasible = [old.excess <= 0 and new.excess <= 0 for old, (new, _) in zip(finalists, fresh, strict=True)]

    def variable(dimensions: str, data: Any, long_name: str, kind: Any = float) -> tuple[Any, ...]:
        return dimensions.split(), np.array(data, kind), {"long_name": long_name, "units": "1"}

    variables = {
        "strategy": variable("candidate", [score.strategy for score in ranked], "Strategy", str),
        "search_mean": variable(
            "candidate outcome",
            np.array([score.losses for score in ranked]) * [aim.sign for aim in aims],
            "Mean in the search",
        ),
        "search_feasible": variable(
            "candidate", [score.excess <= 0 for score in ranked], "Met the constraints in the search", bool
        ),
        "feasible": variable("finalist", feasible, "Met the constraints with both seeds", bool),
    }
    variables |= {name: variable("finalist outcome", compared[name], compared[name].long_name) for name in _STATISTICS}
    coordinates = {
        "candidate": list(numbers.values()),
        "finalist": [numbers[score] for score in finalists],
        "outcome": [aim.name for aim in aims],
        "label": ("outcome", [with_units(aim.example) for aim in aims]),
        "better": ("outcome", [aim.example.attrs["better"] for aim in aims]),
    }
    if len(aims) == 2:
        front = _front([new for (new, _), met in zip(fresh, feasible, strict=True) if met])
        variables["on_front"] = variable("finalist", [new in front for new, _ in fresh], "On the Pareto front", bool)
    else:
        ends = compared[["difference", "difference_low", "difference_high"]].to_array().values[..., 0]
        tied = (np.nanmin(aims[0].sign * ends, axis=0) <= 0) & feasible
        variables["near_tie"] = variable("finalist", tied, "Feasible, and not clearly worse than the winner", bool)
    if trials.space.options:
        settings = [list(trials.space.changes(score.point).values()) for score in ranked]
        texts = [[json.dumps(value, ensure_ascii=False) for value in row] for row in settings]
        variables["setting"] = variable("candidate option", texts, "The option's value, as JSON", str)
        coordinates["option"] = list(trials.space.options)
    if trials.constraints:
        variables["attained"] = variable(
            "finalist constraint", [new.attained for new, _ in fresh], "The mean or quantile that is held to the limit"
        )
        coordinates["constraint"] = list(trials.constraints)
        coordinates["requirement"] = ("constraint", [_in_words(*item) for item in trials.constraints.items()])
    return xr.Dataset(variables, coordinates)


def _as_changes(base: Resolved, space: Space, winner: Score, seed: int, notes: list[str]) -> dict[str, Any]:
    """The changes that turn the scenario into the winner alone."""
    changes = space.changes(winner.point) | {"run.seed": seed} | ({"optimize": None} if base.document.optimize else {})
    if not (others := [name for name in base.models if name != winner.strategy]):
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


def _verdict(result: xr.Dataset, met_in_search: bool, exhaustive: bool) -> str:
    first = int(result["finalist"][0])
    if "best" in result.attrs:
        if "on_front" in result:
            return f"Candidates on the Pareto front: {int(result['on_front'].sum())}."
        ties = ", ".join(map(str, result["finalist"].values[1:][result["near_tie"].values[1:]]))
        return f"Candidate {first} is the best{' found' * (not exhaustive)}." + f" Not clearly worse: {ties}." * bool(
            ties
        )
    misses = zip(result["requirement"].values, result["attained"].values[0], strict=True)
    nearest = f"The nearest miss is candidate {first}: " + "; ".join(
        f"{number(got, 6)} for {need}" for need, got in misses
    )
    if met_in_search:
        return f"No winner: the finalists met the constraints in the search, but not on fresh replicates. {nearest}."
    return f"No winner: no {'possible candidate' if exhaustive else 'candidate tried'} met the constraints. {nearest}."
