"""Fates that sum to more than 1, so that survival creates individuals. They are used as they are, with a warning."""

from collections.abc import Iterator, Mapping
from functools import cache
from statistics import NormalDist
from typing import Any

import numpy as np

from patchsim.formula.amounts import LASTING_REMEDY, ROUNDING, USE_BETA
from patchsim.formula.evaluate import evaluate_all
from patchsim.formula.tree import Needs, Node, needs_of
from patchsim.remarks import warn
from patchsim.scenario.model import Model
from patchsim.weather.climate import with_normals
from patchsim.weather.distributions import at_mean

_DRAWS = 2000
_YEARS_TRIED = 12  # those in which the mean comes nearest to 1
_CASES = {Needs.LASTING: "patches", Needs.CHANCE: "years"}
_REMEDIES = {Needs.LASTING: LASTING_REMEDY, Needs.CHANCE: USE_BETA}


def warn_of_survival_above_one(model: Model, place: str) -> None:
    """Without `births`, a matrix whose mean passes 1 is taken to hold them, and gets no warning."""
    has_births = any(season.births for season in model.seasons)
    for subject, column, entries in _columns(model):
        needs = needs_of(column)
        years = list(model.distinct_years(needs))
        peaks = np.array([np.nanmax(np.append(_total(model, column, model.inputs(year)), 0)) for year in years])
        # Published shares with two decimals, as in a tillage matrix, may well sum to 1.01.
        over = peaks > 1 + 0.005 * min(entries - 1, 2) + ROUNDING
        if has_births and over.any():
            often = (
                "every year"
                if over.all()
                else f"{over.sum():,} of {over.size:,} years, first in {years[over.argmax()]}"
            )
            warn(
                f"{place}: {subject} sum to more than 1 (up to {peaks.max():.4g}) in {often}, so survival creates "
                "individuals. Lower them or, if this is growth, move it to births.",
                subject,
            )
        elif needs & (Needs.CHANCE | Needs.LASTING):
            tried = [years[index] for index in np.argsort(np.where(peaks > 1 + ROUNDING, 0, -peaks))[:_YEARS_TRIED]]
            chances = [chance for year in tried for chance in _chances(model, column, year)]
            chance = max(chances, default=0)
            if chance > 0.001:
                cases = " and ".join(text for need, text in _CASES.items() if need in needs)
                remedy = " ".join(text for need, text in _REMEDIES.items() if need in needs)
                warn(
                    f"{place}: {subject} sum to at most 1 on average, but exceed 1 in "
                    f"{'about' if min(chances) == chance else 'up to'} {100 * chance:.2g}% of {cases}. Draws are not "
                    f"clipped, so survival then creates individuals. {remedy} If this is growth, move it to births.",
                    subject,
                )


def samples_above_one(model: Model, parameters: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    """For each column of fates that is a set of shares as it stands, which samples of parameters take it past 1."""
    if not any(season.births for season in model.seasons):
        return {}
    found = {}
    for subject, column, _ in _columns(model):
        over: Any = False
        for year in list(model.distinct_years(needs_of(column)))[:100]:
            for inputs in _likeliest_patches(model, column, year, np.inf):
                over = over | (_total(model, column, inputs | dict(parameters)) > 1 + ROUNDING)
        if np.ndim(over) and over.any():
            found[subject] = over
    return found


def _columns(model: Model) -> Iterator[tuple[str, list[Node], int]]:
    """What to call each column of fates, formulas that sum to it, and how many entries it has."""
    for season in model.seasons:
        for source, stage in enumerate(model.stages):
            if column := season.fates.column(source):
                yield (
                    f"seasons.{season.name}.matrix: the fates of {stage}",
                    column,
                    int(season.fates.filled[:, source].sum()),
                )


def _total(model: Model, column: list[Node], inputs: dict[Any, Any], random: Any = at_mean) -> np.ndarray:
    """The sum of the fates at low density."""
    values = evaluate_all(column, inputs | dict.fromkeys(range(len(model.stages)), 0.0), random)
    return np.asarray(sum(values[node] for node in column))


def _likeliest_patches(model: Model, column: list[Node], year: int, most: float) -> Iterator[dict[Any, Any]]:
    """The inputs of the patch in each zone whose mean sum is highest, among those where it is at `most` that."""
    inputs, zone = model.inputs(year), model.landscape.zone
    totals = _total(model, column, inputs)
    zones = range(len(model.landscape.zones)) if totals.ndim else zone[:1]
    for index in zones:
        candidates = np.where((zone == index) & (totals <= most), totals, -1)
        patch = int(candidates.argmax())
        if candidates[patch] >= 0:
            yield {name: value[patch] if np.ndim(value) else value for name, value in inputs.items()}


def _chances(model: Model, column: list[Node], year: int) -> Iterator[float]:
    groups, types = model.climate.groups, model.climate.year_types
    count = len(groups.names)
    even = list(_even_normals(count + len(model.lasting)))
    normals, lasting = groups.mixed(even[:count]), dict(zip(model.lasting, even[count:], strict=True))
    for inputs in _likeliest_patches(model, column, year, 1 + ROUNDING):
        yield sum(
            share * float(np.mean(_total(model, column, inputs | lasting, with_normals(normals, index)) > 1 + ROUNDING))
            for index, share in enumerate(types.shares if types else [1.0])
        )


@cache
def _even_normals(groups: int) -> np.ndarray:
    """A Latin hypercube of standard normals, by (group, draw)."""
    quantiles = [NormalDist().inv_cdf((index + 0.5) / _DRAWS) for index in range(_DRAWS)]
    return np.random.default_rng(0).permuted(np.tile(quantiles, (groups, 1)), axis=1)
