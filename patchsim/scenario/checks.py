"""Checking a model's values before any work starts."""

import numpy as np

from patchsim.errors import ScenarioError
from patchsim.formula.amounts import NUMBER, Amount
from patchsim.formula.evaluate import evaluate, evaluate_all
from patchsim.formula.tree import Needs, Node
from patchsim.scenario.model import Model
from patchsim.weather.distributions import at_mean


def check_values(model: Model) -> None:
    """Check every amount that does not depend on density, at mean weather, in every year and patch."""
    for amount in model.initial:
        density = evaluate(amount.node, model.inputs(0))
        model.check(amount, density, 0)
        if model.sampling:
            model.check(Amount(amount.node, NUMBER, f"{amount.label}, times area"), density * model.landscape.area, 0)
    known = [amount for amount in model.amounts if not amount.node.needs & (Needs.DENSITY | Needs.PAIR)]
    for time in (Needs.NOTHING, Needs.PHASE, Needs.YEAR, Needs.TIME):
        amounts = [amount for amount in known if amount.node.needs & Needs.TIME == time]
        for year in model.distinct_years(time) if amounts else ():
            values = evaluate_all((amount.node for amount in amounts), model.inputs(year), at_mean)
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
        if (uneven := np.flatnonzero(values != values[first][zone])).size:
            raise ScenarioError(
                f"{chosen.value.stream}: a share of a zone's patches must be one number for the whole zone, but it "
                f"differs within '{model.landscape.zones[zone[uneven[0]]]}'. Use a number or a table by zone."
            )
