"""The end of a search: which candidates are run again with a fresh seed, and the dataset and verdict that follow."""

import json
from collections.abc import Iterable
from typing import Any

import numpy as np
import xarray as xr

from patchsim.numerals import counted, number
from patchsim.results.compare import compare_quietly
from patchsim.results.display import units_of, with_units
from patchsim.scenario.search import Constraint
from patchsim.studies.space import Space
from patchsim.studies.trials import Criterion, Score, Trials, pareto_front

_RUNNERS_UP = 5
_STATISTICS = ("mean", "mean_low", "mean_high", "difference", "difference_low", "difference_high")


def choose_finalists(ranked: list[Score], space: Space) -> list[Score]:
    """The front, or the best few that really differ. And safer ones, since the best often sits on a limit."""
    chosen = pareto_front(ranked) if len(ranked[0].losses) == 2 else []
    if not chosen:
        for score in ranked:
            if len(chosen) == _RUNNERS_UP or (score.excess > 0) != (ranked[0].excess > 0):
                break
            rivals = [each for each in chosen if each.strategy == score.strategy]
            if not any(each.losses == score.losses or space.alike(each.point, score.point) for each in rivals):
                chosen.append(score)
    ladder = pareto_front(ranked, lambda score: score.excess)
    for slack in (0.002, 0.01, 0.03, 0.1, 0.3):
        chosen += [score for score in ladder if score.excess <= -slack][:1]
    return sorted(dict.fromkeys(chosen + ladder[-1:]), key=lambda score: score.rank)


def judge(
    trials: Trials, ranked: list[Score], finalists: list[Score], fresh: Iterable[tuple[Score, np.ndarray]]
) -> tuple[xr.Dataset, list[Score], bool]:
    """Return the dataset, its finalists in order, and whether the `fresh` runs put one ahead of the search's best.

    Fresh replicates may disqualify a finalist. They promote one only on clear evidence, as choosing flatters it.
    """
    by_candidate = {(score.point, score.strategy): (score, values) for score, values in fresh}
    again = {score: by_candidate[score.point, score.strategy] for score in finalists}
    finalists = sorted(finalists, key=lambda score: score.excess > 0 or again[score][0].excess > 0)
    if max(finalists[0].excess, again[finalists[0]][0].excess) > 0:  # no winner, so the nearest miss comes first
        finalists.sort(key=lambda score: max(again[score][0].excess, 0))
    result = _dataset(trials, ranked, finalists, [again[score] for score in finalists])
    if place := _overturning(result, trials.aims[0].sign):
        finalists.insert(0, finalists.pop(place))
        result = _dataset(trials, ranked, finalists, [again[score] for score in finalists])
    return result, finalists, bool(place)


def _overturning(result: xr.Dataset, sign: int) -> int:
    """The place of the best feasible finalist, if any clearly beats the first in a search for one outcome; else 0."""
    if "near_tie" not in result:
        return 0
    low, high, mean = (sign * result[name].values[:, 0] for name in ("difference_low", "difference_high", "mean"))
    feasible = result["feasible"].values
    return int(np.where(feasible, mean, np.inf).argmin()) if (feasible & (np.maximum(low, high) < 0)).any() else 0


def _dataset(
    trials: Trials, ranked: list[Score], finalists: list[Score], fresh: list[tuple[Score, np.ndarray]]
) -> xr.Dataset:
    """The result. `fresh` has each finalist's new score, and its values by (outcome, replicate)."""
    aims, numbers = trials.aims, {score: place for place, score in enumerate(ranked, 1)}
    values = xr.DataArray(
        np.array([own[: len(aims)] for _, own in fresh]),
        {"strategy": [str(numbers[score]) for score in finalists], "replicate": np.arange(fresh[0][1].shape[-1]) + 1},
        ("strategy", "outcome", "replicate"),
    )
    compared = compare_quietly(xr.Dataset(attrs={"fit_draws": trials.fit_draws} if trials.fit_draws else {}), values)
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
    shown = [trials.shown(aim) for aim in aims]
    coordinates = {
        "candidate": list(numbers.values()),
        "finalist": [numbers[score] for score in finalists],
        "outcome": [aim.name for aim in aims],
        "label": ("outcome", [with_units(aim.example) for aim in aims]),
        "shown_label": ("outcome", [with_units(example) for example, _ in shown]),
        "shown_scale": ("outcome", [scale for _, scale in shown]),
        "better": ("outcome", [aim.example.attrs["better"] for aim in aims]),
    }
    if len(aims) == 2:
        front = pareto_front([new for (new, _), met in zip(fresh, feasible, strict=True) if met])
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
        limits = zip(trials.limited, trials.constraints.values(), strict=True)
        coordinates["requirement"] = ("constraint", [_in_words(trials, *limit) for limit in limits])
    return xr.Dataset(variables, coordinates)


def _in_words(trials: Trials, limited: Criterion, constraint: Constraint) -> str:
    """A limit is written in the units of the dataset. Where people read individuals, it is given in those too."""
    side, level = ("least", constraint.at_least) if constraint.at_most is None else ("most", constraint.at_most)
    limit = f"at {side} {number(level or 0, 6)} {units_of(limited.example)}".rstrip()
    example, scale = trials.shown(limited)
    if scale != 1:
        limit += f" ({number((level or 0) * scale, 6)} {units_of(example)})"
    how = f"in {100 * constraint.share:g}% of replicates" if constraint.share else "on average"
    return f'"{limited.example.attrs["long_name"]}" {limit} {how}'


def verdict(result: xr.Dataset, trials: Trials, exhaustive: bool) -> str:
    """What was found, in a few sentences that are true of the finalists' fresh values."""
    if trials.absence:
        return " ".join(trials.absence)
    if "best" not in result.attrs:
        return _no_winner(result, trials, exhaustive)
    scope = " in a single replicate" if result.attrs["replicates"] == 1 else ""
    if "on_front" in result:
        return f"Candidates on the Pareto front{scope}: {int(result['on_front'].sum())}."
    numbers, tied = result["finalist"].values, result["near_tie"].values
    ahead = tied & (trials.aims[0].sign * result["difference"].values[:, 0] < 0)
    best = "the best" if exhaustive else "the best found"
    if not result["feasible"].all():
        best += " that meets the constraints"
    if ahead.any():
        sentences = [
            f"Candidate {numbers[0]} was {best} in the search, but its lead is not sure.",
            f"Ahead of it on fresh replicates, though not clearly: {', '.join(map(str, numbers[ahead]))}.",
        ]
    else:
        sentences = [f"Candidate {numbers[0]} is {best}{scope}."]
    if ties := numbers[tied & ~ahead][1:].tolist():
        sentences.append(f"Not clearly worse: {', '.join(map(str, ties))}.")
    means = result["search_mean"][:, 0]
    equal = (means == means.sel(candidate=numbers[0])) & result["search_feasible"] & ~result["candidate"].isin(numbers)
    if count := int(equal.sum()):  # `choose_finalists` leaves them out
        sentences.append(f"In the search, {counted(count, 'other candidate')} did exactly as well.")
    return " ".join(sentences)


def _no_winner(result: xr.Dataset, trials: Trials, exhaustive: bool) -> str:
    first, attained = int(result["finalist"][0]), result["attained"].values[0]
    values = "; ".join(
        f"{number(got, 6)} for {need}" for need, got in zip(result["requirement"].values, attained, strict=True)
    )
    if trials.excess(attained) <= 0:
        return (
            f"No winner: no finalist met the constraints with both seeds. Candidate {first} met them only on fresh "
            f"replicates: {values}."
        )
    nearest = f"The nearest miss is candidate {first}: {values}"
    if result["search_feasible"].any():
        return f"No winner: the finalists met the constraints in the search, but not on fresh replicates. {nearest}."
    return f"No winner: no {'possible candidate' if exhaustive else 'candidate tried'} met the constraints. {nearest}."
