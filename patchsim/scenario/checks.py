"""Checking a model's values before any work starts."""

import itertools
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any

import numpy as np

from patchsim.errors import ScenarioError
from patchsim.formula.amounts import NUMBER, Amount
from patchsim.formula.evaluate import evaluate, evaluate_all, inputs_by_lane
from patchsim.formula.tree import Needs, Node, call, input_names, walk
from patchsim.processes.step import AREA
from patchsim.scenario.model import Model
from patchsim.weather.climate import with_normals

_NUMBERS_AT_ONCE = 2**21


def _to_check(model: Model) -> Iterator[tuple[list[Amount], list[int]]]:
    """The amounts that do not depend on density, in groups, each with enough years to meet all its values."""
    yield list(model.initial), [0]
    if model.sampling:
        yield (
            [
                Amount(call("*", each.node, AREA), NUMBER, f"{each.label}, times area", each.key)
                for each in model.initial
            ],
            [0],
        )
    known = [amount for amount in model.amounts if not amount.node.needs & (Needs.DENSITY | Needs.PAIR | Needs.ROW)]
    for time in (Needs.NOTHING, Needs.PHASE, Needs.YEAR, Needs.TIME):
        if amounts := [amount for amount in known if amount.node.needs & Needs.TIME == time]:
            yield amounts, list(model.distinct_years(time))


def _each_type_of_year(model: Model) -> list[Callable[..., Any]]:
    """The values of random nodes at mean weather."""
    types = model.climate.year_types
    return [with_normals({}, index) for index in range(len(types.names) if types else 1)]


def invalid_samples(model: Model, parameters: Mapping[str, np.ndarray], last_year: float = np.inf) -> np.ndarray:
    """Which samples of these parameters take an amount out of its range, as `check_values` would find one by one."""
    invalid = np.zeros(max(map(len, parameters.values())), bool)
    for amounts, years in _to_check(model):
        changed = [each for each in amounts if any(node.value in parameters for node in walk([each.node]))]
        nodes = [amount.node for amount in changed]
        names = {name for node in nodes for name in input_names(node)}
        for inputs in (model.inputs(year) for year in years if changed and year <= max(last_year, 1)):
            layers = [name for name in names if np.ndim(inputs[name])]
            # Patches that look alike to these formulas are checked once.
            kinds = np.unique([inputs[name] for name in layers], axis=1) if layers else np.empty((0, 1))
            inputs |= dict(zip(layers, kinds[..., None], strict=True))
            step = max(1, _NUMBERS_AT_ONCE // (kinds.shape[1] * len(nodes)))
            for rows in (slice(first, first + step) for first in range(0, invalid.size, step)):
                sampled = inputs | {name: each[rows] for name, each in parameters.items()}
                for values in (evaluate_all(nodes, sampled, random) for random in _each_type_of_year(model)):
                    for amount in changed:
                        invalid[rows] |= ~np.atleast_2d(amount.allowed.holds(values[amount.node])).all(axis=0)
    return invalid


def lasting_out_of_range(
    model: Model, by_lane: Mapping[Any, np.ndarray], last_year: int
) -> Iterator[tuple[Amount, int, np.ndarray]]:
    """Each amount and year in which lasting values break a range at mean weather, with where, by (patch, lane)."""
    if not model.lasting:
        return
    for group, years in _to_check(model):
        amounts = [amount for amount in group if Needs.LASTING in amount.node.needs]
        for year, random in itertools.product(years, _each_type_of_year(model)):
            if not amounts or year > max(last_year, 1):
                break
            inputs = inputs_by_lane(model.inputs(year), by_lane)
            values = evaluate_all((amount.node for amount in amounts), inputs, random)
            for amount in amounts:
                wrong = ~amount.allowed.holds(values[amount.node])
                if wrong.any():
                    yield amount, year, wrong


def _has_drawn_parameter(root: Node) -> bool:
    """Lasting values are drawn too, but they have a mean at which to check them."""
    if Needs.LASTING not in root.needs:
        return Needs.DRAW in root.needs
    return any(Needs.DRAW in node.needs and Needs.LASTING not in node.needs for node in walk([root]))


def check_values(model: Model, is_new: Callable[[Amount], bool]) -> None:
    """Check every new amount that does not depend on density, at mean weather, in every year and patch."""
    for group, years in _to_check(model):
        # `invalid_samples` checks those that are drawn.
        amounts = [amount for amount in group if not _has_drawn_parameter(amount.node) and is_new(amount)]
        if not amounts:
            continue
        for year, random in itertools.product(years, _each_type_of_year(model)):
            values = evaluate_all((amount.node for amount in amounts), model.inputs(year), random)
            for amount in amounts:
                model.check(amount, values[amount.node], year)
    for node in model.shares_of_patches:
        if Needs.PATCH in node.arguments[0].needs:
            _check_even_within_zones(model, node)


def _check_even_within_zones(model: Model, chosen: Node) -> None:
    """Patches are chosen zone by zone, so a share that differs within one has no meaning."""
    share, zone = chosen.arguments[0], model.landscape.zone
    first = np.unique(zone, return_index=True)[1]
    for year in model.distinct_years(share.needs):
        values = np.broadcast_to(evaluate(share, model.inputs(year)), zone.shape)
        uneven = np.flatnonzero(values != values[first][zone])
        if uneven.size:
            raise ScenarioError(
                f"{chosen.value.stream}: a share of a zone's patches must be one number for the whole zone, but it "
                f"differs within '{model.landscape.zones[zone[uneven[0]]]}'. Use a number or a table by zone.",
                key=chosen.value.stream,
            )


def invalid_in_any(models: Iterable[Model], parameters: Mapping[str, np.ndarray]) -> np.ndarray:
    """Which samples of these parameters are invalid under at least one strategy."""
    return np.logical_or.reduce([invalid_samples(model, parameters) for model in models])
