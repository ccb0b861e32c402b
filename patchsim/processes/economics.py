"""Prices: the crop's return after the yield that the weed takes, less the cost of control. Money is per hectare."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Annotated, Any

import numpy as np

from patchsim.errors import ScenarioError
from patchsim.files.keys import Name
from patchsim.formula.amounts import FINITE, SHARE, Amount, Range
from patchsim.formula.declared import About, Formula
from patchsim.formula.tree import Needs, call, stages_in
from patchsim.processes.base import Context, Process, ProcessKeys, Rows
from patchsim.processes.control import COST
from patchsim.processes.slots import BY_ZONE, Output, Slot, recorded
from patchsim.processes.step import Step
from patchsim.processes.world import World

_DISCOUNT = Range(-0.5, 1, "is a yearly rate from -0.5 to 1")
_YIELD_LOSS = Output("yield_loss", BY_ZONE, "1", "Share of the yield lost", at_start=math.nan, better="lower")
_RETURN = Output("crop return", BY_ZONE, "", "Margin before the controls are paid for")  # not in results


class EconomicsKeys(ProcessKeys):
    """The keys of `[economics]`, which docs/scenarios.md explains."""

    crop_value: Annotated[Any, Formula("Value of the crop with no weeds", FINITE, unit="per ha")] = 0
    costs: Annotated[Any, Formula("Cost of growing it", FINITE, unit="per ha")] = 0
    yield_loss: Annotated[Any, Formula("Share of the yield lost", SHARE)] = 0
    discount_rate: Annotated[Any, Formula("Yearly discount rate", _DISCOUNT)] = 0
    currency: Annotated[Name, About("Currency")] = "money"

    @classmethod
    def asked_for(cls, written: Mapping[str, Any]) -> list[str]:
        return ["crop_value", "costs", "yield_loss"]


@dataclass(frozen=True, eq=False)
class Economics(Process):
    """Values the crop at one point of the year. Margins and their present value follow from what is recorded."""

    table = "economics"
    keys_class = EconomicsKeys
    example = {"crop_value": 900, "yield_loss": "plants / (50 + plants)"}
    title = "Prices"
    named = False
    only_observes = True

    yield_loss: Amount
    crop_return: Amount
    discount_rate: Amount
    currency: str
    prices_the_weed: bool

    @classmethod
    def entries(cls, document: Any, strategies: Sequence[Any]) -> dict[str, Any]:
        """If any strategy names a price, all are valued: what they do not price is free."""
        if len({(each.economics or EconomicsKeys()).currency for each in strategies}) > 1:
            raise ScenarioError("economics.currency: all strategies must use the same one.")
        priced = any(
            each.economics or any(keys.cost is not None for keys in each.control.values()) for each in strategies
        )
        return {cls.table: document.economics or EconomicsKeys()} if priced else {}

    @classmethod
    def resolve(cls, key: str, keys: EconomicsKeys, context: Context) -> list[Process]:
        scope = context.scope
        value = scope.declared(keys, "crop_value", key)
        costs = scope.declared(keys, "costs", key)
        loss = scope.declared(keys, "yield_loss", key)
        rate = scope.declared(keys, "discount_rate", key, Needs.DRAW)
        earned = call("-", call("*", value.node, call("-", 1, loss.node)), costs.node)
        harms = Needs.DENSITY in (costs.node.needs if keys.crop_value == 0 else earned.needs)
        crop_return = scope.checked(earned, FINITE, f"{value.label}, less {costs.label}")
        return [cls(key, loss, crop_return, rate, keys.currency, harms)]

    @property
    def slots(self) -> list[Slot]:
        return [recorded(_YIELD_LOSS), recorded(_RETURN)]

    @property
    def outputs(self) -> list[Output]:
        money = f"{self.currency} per ha"
        return [
            _YIELD_LOSS,
            Output("control_cost", BY_ZONE, money, "Cost of control", "sum", "lower"),
            Output("gross_margin", BY_ZONE, money, "Gross margin", "sum", "higher"),
            Output("net_present_value", ("strategy", "replicate", "zone"), money, "Net present value", better="higher"),
        ]

    @property
    def acts_on(self) -> set[int]:
        return stages_in(self.yield_loss.node)

    def write(self, step: Step) -> None:
        for slot, amount in zip(self.slots, (self.yield_loss, self.crop_return), strict=True):
            step.store(slot, step.amount(amount))

    def derive(self, total: Callable[[Output], np.ndarray], rows: Rows) -> dict[Output, np.ndarray]:
        """The gross margin is the crop's return less all controls' costs. Year t is discounted t times."""
        cost = total(COST)
        margin = total(_RETURN) - cost
        discount = 1 + rows.evaluate(self.discount_rate.node, 0).T
        present: Any = sum(margin[:, year] * discount**-year for year in range(1, margin.shape[1]))
        return dict(zip(self.outputs[1:], (cost, margin, present), strict=True))

    def describe(self, world: World) -> str:
        return "value the crop"
