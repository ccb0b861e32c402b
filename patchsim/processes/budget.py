"""Budgets: of the patches that a control would treat, only the first in rank are treated, as far as it goes."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Annotated, Any, Self

import numpy as np
from pydantic import model_validator

from patchsim import numerals
from patchsim.caching import Cache
from patchsim.errors import ScenarioError, shown
from patchsim.files.keys import Keys
from patchsim.formula.amounts import LIMIT, RATE, SHARE, Amount, Range
from patchsim.formula.declared import Formula, range_of
from patchsim.formula.tree import Needs, Node, call, number, replaced
from patchsim.processes.base import Context, Exchange, Process, Rows
from patchsim.processes.effects import Moment, Unanalysable
from patchsim.processes.slots import Lifetime, Slot
from patchsim.processes.step import AREA, Step
from patchsim.processes.world import World
from patchsim.weather.distributions import Uniform, drawn

_SQUARE_METRES_PER_HECTARE = 1e4
_RANK, _SIZE = Slot("rank", lifetime=Lifetime.STEP), Slot("size", lifetime=Lifetime.STEP)
_ORDER = Slot("order", lifetime=Lifetime.STEP)


class BudgetKeys(Keys):
    """The keys of `control.NAME.budget`: how much it may treat each year."""

    one_of = ("share", "hectares", "money")

    share: Annotated[Any, Formula("Budget, as a share of the area", SHARE, first=1)] = None
    hectares: Annotated[Any, Formula("Budget in hectares", LIMIT, first=1)] = None
    money: Annotated[Any, Formula("Budget in money", LIMIT, hint="A yearly total, not per hectare.", first=100)] = None

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        if len(self.model_fields_set) != 1:
            raise ValueError("give one of `share`, `hectares` and `money`")
        return self


@dataclass(frozen=True, eq=False)
class Budget(Process):
    """Decides where a control acts, just before it does. Its `slot` is then 1 in those patches."""

    wanted: Amount  # not 0 where the control would act without a budget
    rank: Amount
    size: Amount  # what treating a patch takes from the budget: square metres, or money
    limit: Amount  # in the same units, each year
    whole_size: Node  # as `size`, but also where the control is not wanted
    in_words: str

    @classmethod
    def of(cls, key: str, keys: Any, wanted: Amount, zones: Sequence[int], context: Context) -> "Budget":
        """The budget of the control with these keys, which acts in these zones."""
        scope, (kind,) = context.scope, keys.budget.model_fields_set
        written, size = getattr(keys.budget, kind), AREA
        limit = scope.declared(keys.budget, kind, f"{key}.budget", Needs.TIME | Needs.DRAW)
        if kind == "money" and keys.cost is None:
            raise ScenarioError(
                f"{key}.budget.money needs {key}.cost, the price of treating a hectare.", key=f"{key}.budget.money"
            )
        if kind == "money":
            size = call("*", scope.node(keys.cost, f"{key}.cost"), call("/", size, _SQUARE_METRES_PER_HECTARE))
        area = context.world.landscape.zone_area[list(zones)].sum()
        unit = {"share": area, "hectares": _SQUARE_METRES_PER_HECTARE}
        rank = scope.node(0 if keys.rank is None else keys.rank, f"{key}.rank")

        def where_wanted(node: Node, allowed: Range, label: str, name: str) -> Amount:
            return scope.checked(call("if", wanted.node, node, 0), allowed, label, f"{key}.{name}")

        whole = f"the {numerals.number(area / _SQUARE_METRES_PER_HECTARE, 4)} ha of its zones"
        amount = {
            "share": f"a share {shown(written)} of {whole} a year",
            "hectares": f"{shown(written)} ha a year",
            "money": f"a cost of {shown(written)} a year in total for {whole} (not per hectare)",
        }
        return cls(
            f"{key}.budget",
            wanted,
            where_wanted(rank, range_of(keys, "rank"), f"{key}.rank = {shown(keys.rank)}", "rank"),
            where_wanted(size, RATE, f"{key}.cost = {shown(keys.cost)}, which a budget pays", "cost"),
            replace(limit, node=call("*", limit.node, unit.get(kind, 1)), allowed=LIMIT),
            size,
            f"up to {amount[kind]}, "
            + ("in random order" if keys.rank is None else f"highest {shown(keys.rank)} first"),
        )

    @property
    def slot(self) -> Slot:
        return Slot("allotted", lifetime=Lifetime.STEP, filled_by=self)

    @property
    def affords(self) -> Node:
        """1 in the patches that the whole of a year's budget would pay for."""
        from patchsim.compiled.allotting import ROUND_OFF  # numba is slow to import

        return call("<=", self.whole_size, call("*", self.limit.node, 1 + ROUND_OFF))

    def write(self, step: Step) -> None:
        wanted = step.amount(self.wanted)
        step.store(_RANK, f"{step.amount(self.rank)} if {wanted} != 0.0 else np.nan")
        step.store(_SIZE, step.amount(self.size))
        step.store(_ORDER, step.value(drawn(Uniform(self.key))))

    def prepare(self, world: World, cache: Cache) -> Exchange:
        return _Allotment(self)

    def chance_of_fitting(self, moment: Moment, wanted: np.ndarray, chosen: Any) -> Any:
        """The chance that a wanted patch is treated, given the chances that it is `wanted` and `chosen` in a share."""
        from patchsim.compiled.allotting import ROUND_OFF  # numba is slow to import

        room, everywhere = moment.value(self.limit) * (1 + ROUND_OFF), np.ones(moment.world.landscape.size)
        size = everywhere * moment.value(self.size, linear=True) / np.where(wanted > 0, wanted, 1)
        ranks = moment.value(self.rank, linear=True) if self._is_steady(self.rank) else None
        chances = everywhere * wanted * chosen
        if not chances.any():
            return 1
        if self._is_steady(self.size) and size[chances > 0].sum() <= room:
            return 1
        if self._is_steady(self.size) and np.isin(chances, (0, 1)).all():
            if room < size[chances > 0].min():
                return 0
            if ranks is not None:
                ranks = np.where(chances > 0, ranks, -np.inf)
                order = np.argsort(-ranks)
                stop = ranks[order[np.argmax(np.cumsum((size * chances)[order]) > room)]]
                tied, left = size[ranks == stop], room - size[ranks > stop].sum()
                if np.allclose(tied, tied[0], rtol=1e-12, atol=0) or left < tied.min():
                    return (ranks > stop) + (ranks == stop) * (left // tied[0]) / len(tied)
        raise Unanalysable(
            f"{self.key} may not cover every patch that it is wanted in, and which it covers then depends on "
            "densities, on chance or on the order of unequal patches. Simulate it instead."
        )

    def _is_steady(self, amount: Amount) -> bool:
        """Whether an amount is the same in every replicate, apart from where it is wanted."""
        rest = replaced(amount.node, lambda node: number(1) if node is self.wanted.node else None)
        return not rest.needs & Needs.REPLICATE

    def describe(self, world: World) -> str:
        return self.in_words


class _Allotment(Exchange):
    def __init__(self, budget: Budget):
        self._budget, self.needs = budget, budget.limit.node.needs

    def bind(self, rows: Rows, year: int) -> Callable[[], None]:
        from patchsim.compiled.allotting import allot  # numba is slow to import

        limit = np.full(rows.lanes, rows.evaluate(self._budget.limit.node, year)[0])
        arrays = (rows.row(slot).reshape(-1, rows.lanes) for slot in (_RANK, _ORDER, _SIZE, self._budget.slot))
        return partial(allot, limit, *arrays)
