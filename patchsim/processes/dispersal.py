"""Dispersal as an event of the year: the step takes the emigrants out, and an exchange then delivers them.

The folder `patchsim.dispersal` works out the shares. It is imported only when needed, as numba is slow to load.
"""

import math
from collections.abc import Callable, Hashable, Iterable
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from patchsim.caching import Cache
from patchsim.dispersal.rule import Rule
from patchsim.errors import ScenarioError
from patchsim.formula.amounts import ROUNDING, Amount, Range
from patchsim.formula.evaluate import evaluate
from patchsim.formula.parse import NAME
from patchsim.formula.tree import Needs, needs_of
from patchsim.landscape.north import true_bearing_of_y_axis
from patchsim.processes.base import Context, Exchange, Process, Rows
from patchsim.processes.dispersal_keys import DispersalKeys, resolve_rule
from patchsim.processes.effects import Effect, Moment
from patchsim.processes.sampling import Sampling
from patchsim.processes.slots import BY_ZONE, Lifetime, Output, Shape, Slot, density_of, recorded, stream
from patchsim.processes.step import Step
from patchsim.processes.world import World
from patchsim.remarks import once_each, warn
from patchsim.weather.distributions import at_mean

if TYPE_CHECKING:
    from patchsim.dispersal.transport import Transport

_ALL_THAT_LEAVES = Range(0, 1 + ROUNDING, "must sum to at most 1")
_MOST_BYTES = 1 << 32
_MOST_TURN = 4  # degrees between the map's north and true north. UTM zones stay within it


def _sent(stage: int) -> Slot:
    """The density that sets out, before the shares apply; or the number of individuals that will arrive somewhere."""
    return Slot("sent", (stage,), lifetime=Lifetime.STEP)


@dataclass(frozen=True, eq=False)
class Dispersal(Process):
    """Some stages move between patches. Individuals are conserved, so densities change with the patches' areas."""

    table = "dispersal"
    keys_class = DispersalKeys
    example = {"stages": "seeds", "rate": "0.1 * exp(-distance / 50)", "account": True}

    stages: tuple[int, ...]
    rule: Rule
    multiplier: Amount  # of all the shares from a patch
    account: tuple[Slot, ...]  # the densities that stayed, moved and were lost, if they are recorded

    @classmethod
    def resolve(cls, key: str, keys: DispersalKeys, context: Context) -> list[Process]:
        name, scope = key.partition(".")[2], context.scope
        if keys.account and not NAME.fullmatch(name):
            raise ScenarioError(f"{key}: to have an account, its name must be of letters, digits and _.")
        fates = {"stayed": "stayed", "moved": "moved", "lost": "was lost"} if keys.account else {}
        labels = {f"{name}_{fate}": f"Dispersal {name}: density that {verb}" for fate, verb in fates.items()}
        account = tuple(
            recorded(Output(output, BY_ZONE, "m-2", label, "sum", if_absent=math.nan))
            for output, label in labels.items()
        )
        rule, stages = resolve_rule(key, keys, context), scope.stage_indices(keys.stages, f"{key}.stages")
        return [cls(key, stages, rule, scope.declared(keys, "multiplier", key), account)]

    @property
    def slots(self) -> tuple[Slot, ...]:
        return self.account

    @property
    def acts_on(self) -> tuple[int, ...]:
        return self.stages

    @property
    def by_lane(self) -> bool:
        """Whether its rule depends on values that each replicate draws for itself."""
        return Needs.DRAW in needs_of(self.rule.formulas)

    @property
    def shares(self) -> tuple[Slot, Slot]:
        """The share of each patch that leaves it, what is lost included, and the share that reaches another patch."""
        shape = Shape.CELL if self.by_lane else Shape.PATCH
        return Slot(f"{self.key} leaving", shape=shape), Slot(f"{self.key} landing", shape=shape)

    def write(self, step: Step) -> None:
        multiplier, leaving = self._write_leaving(step)
        if self.account:
            moved, total = step.let(f"{multiplier} * {step.load(self.shares[1])}"), step.total(self.stages)
            for slot, share in zip(self.account, (f"1.0 - {leaving}", moved, f"{leaving} - {moved}"), strict=True):
                step.store(slot, f"{total} * larger({share}, 0.0)")
        for stage in self.stages:
            step.store(_sent(stage), f"{step.density[stage]} * {multiplier}")
        step.update({stage: f"{step.density[stage]} * larger(1.0 - {leaving}, 0.0)" for stage in self.stages})

    def write_individuals(self, step: Step, sampling: Sampling) -> None:
        source, leaving = step.stream(self.key), self._write_leaving(step)[1]
        arrives = step.let(f"{step.load(self.shares[1])} / {step.load(self.shares[0])}")
        stayed, fates = {}, []
        for stage in self.stages:
            count = step.count(stage)
            left = sampling.some(step, source, count, leaving)
            moved = sampling.some(step, source, left, arrives)
            step.store(_sent(stage), moved)
            stayed[stage] = step.let(f"{count} - {left}")
            fates.append((stayed[stage], moved, f"({left} - {moved})"))
        for slot, numbers in zip(self.account, zip(*fates, strict=True), strict=False):
            step.store(slot, f"({' + '.join(numbers)}) / {step.area}")
        step.update_counts(stayed)

    def _write_leaving(self, step: Step) -> tuple[str, str]:
        """The multiplier, and the share that leaves."""
        multiplier = step.amount(self.multiplier)
        leaving = step.let(f"{multiplier} * {step.load(self.shares[0])}")
        if self.by_lane or self.multiplier.node.needs & (Needs.REPLICATE | Needs.DRAW):
            label = f"{self.key}: the shares that leave a patch, times {self.multiplier.label}"
            step.require(leaving, _ALL_THAT_LEAVES, label, self.multiplier.node.needs, self.key)
        return multiplier, leaving

    def transport(self, world: World, year: int, cache: Cache) -> "Transport":
        """The shares of one year. Equal rules on one landscape share them."""
        return _transport(self.rule, world, year, cache)

    def check_leaving(self, world: World, leaving: np.ndarray, year: int) -> None:
        """Refuse shares, by patch and with the multiplier applied, that would send out more than there is."""
        patch = int(np.argmax(leaving))
        if leaving[patch] > _ALL_THAT_LEAVES.high:
            raise ScenarioError(
                f"{self.key}: the shares that leave {world.landscape.describe_patch(patch)} sum to "
                f"{leaving[patch]:.12g} in year {year}, which is more than 1. Lower the rate, the multiplier or "
                "max_distance.",
                key=self.key,
            )

    def prepare(self, world: World, cache: Cache) -> Exchange:
        return _DeliveryByLane(self, world, cache) if self.by_lane else _Delivery(self, world, cache)

    def effect(self, moment: Moment) -> Effect:
        changes_yearly = Needs.YEAR in needs_of(self.rule.formulas)  # so its shares are never used twice
        cache = Cache() if changes_yearly else moment.cache
        transport = self.transport(moment.world, moment.year, cache)
        multiplier = moment.value(self.multiplier, linear=True)
        moment.read += self.rule.formulas
        self.check_leaving(moment.world, transport.leaving * multiplier, moment.year)
        effect = _Redistribution(transport, multiplier, self.stages)
        if Needs.YEAR in self.multiplier.node.needs:
            return effect
        return cache.get((self, transport, multiplier.tobytes()), lambda: effect)  # equal years share one matrix

    def describe(self, world: World) -> str:
        edges = "is lost" if self.rule.loses else "stays at home"
        return f"dispersal {self.name}: moves {world.named(self.stages)}; what would leave the habitat {edges}"

    def caution(self, world: World, place: str) -> None:
        """Bearings are measured from the map's y axis, which in some projections is far from true north."""
        bearings = sorted({"wind_from", "along"} & self.rule.kernel_values.keys())
        turn = true_bearing_of_y_axis(world.landscape) if bearings else 0
        if abs(turn) > _MOST_TURN:
            warn(
                f"{place}: {self.key}.kernel.{bearings[0]} is measured from the map's north, which here is "
                f"{abs(turn):.0f} degrees {'east' if turn > 0 else 'west'} of true north. If it is a true bearing, "
                f"{'subtract' if turn > 0 else 'add'} {abs(turn):.0f}, or reproject the map to its UTM zone.",
                "grid north",
            )


@dataclass(frozen=True)
class _Redistribution:
    """A dispersal's effect on densities by (stage, patch)."""

    transport: "Transport"
    multiplier: np.ndarray  # of the shares that leave: one number, or one for each patch
    stages: tuple[int, ...]

    @property
    def _staying(self) -> np.ndarray:
        return np.maximum(1 - self.multiplier * self.transport.leaving, 0)  # round-off can take it below 0

    def apply(self, state: np.ndarray, transposed: bool = False) -> np.ndarray:
        state, arrivals, multiplier = state.copy(), self.transport.movement.arrivals, self.multiplier
        for stage in self.stages:
            moved = multiplier * arrivals(state[stage], True) if transposed else arrivals(multiplier * state[stage])
            state[stage] = state[stage] * self._staying + moved
        return state

    def matrix(self, shape: tuple[int, int]) -> Any:
        from scipy import sparse  # slow to import

        moved = self.transport.movement.sparse() @ sparse.diags_array(np.full(shape[1], self.multiplier))
        block, still = moved + sparse.diags_array(self._staying), sparse.eye_array(shape[1])
        return sparse.block_diag([block if stage in self.stages else still for stage in range(shape[0])], "csr")

    def links(self, shape: tuple[int, int]) -> int:
        return len(self.stages) * self.transport.movement.links + shape[0] * shape[1]


class _Delivery(Exchange):
    """The shares of every year, built and checked before the run."""

    def __init__(self, dispersal: Dispersal, world: World, cache: Cache):
        self._dispersal, self._world, self._cache = dispersal, world, cache
        self.needs, multiplier = needs_of(dispersal.rule.formulas), dispersal.multiplier.node
        self._transports: dict[Hashable, Transport] = {}
        for year in world.distinct_years(self.needs | multiplier.needs):
            transport = dispersal.transport(world, year, cache)
            self._transports[world.period(self.needs, year)] = transport
            size = transport.movement.nbytes * world.years
            if Needs.YEAR in self.needs and size > _MOST_BYTES:
                raise ScenarioError(
                    f"{dispersal.key} changes every year, and its shares for all years would need "
                    f"{size / 2**30:.0f} GiB (the limit is 4). Move what changes to the multiplier, or shorten it."
                )
            if not multiplier.needs & (Needs.DENSITY | Needs.DRAW):
                dispersal.check_leaving(
                    world, transport.leaving * evaluate(multiplier, world.inputs(year), at_mean), year
                )
            if world.sampling:
                self._destinations(transport, world.sampling)
        self.methods = {each.movement.method for each in self._transports.values()}
        self.truncated = max(float(each.truncated) for each in self._transports.values())

    def _in(self, year: int) -> "Transport":
        return self._transports[self._world.period(self.needs, year)]

    def _destinations(self, transport: "Transport", sampling: Sampling) -> Any:
        """Where whole individuals go, as a list of targets for each source."""
        from patchsim.dispersal.scatter import Destinations
        from patchsim.dispersal.shares import individual_shares

        key, by_chance = self._dispersal.key, sampling.moves_by_chance
        return self._cache.get(
            (transport, by_chance), lambda: Destinations(individual_shares(transport, key), transport.area, by_chance)
        )

    def by_patch(self, slot: Slot, year: int) -> np.ndarray:
        return self._in(year).leaving if slot == self._dispersal.shares[0] else self._in(year).landing

    def bind(self, rows: Rows, year: int) -> Callable[[], None]:
        key, transport = self._dispersal.key, self._in(year)
        if sampling := self._world.sampling:
            move = partial(self._destinations(transport, sampling).scatter, rows.row(stream(f"{key} arrivals")))
        else:
            # One mover is kept at a time, as each holds a padded copy of the grid.
            if key not in rows.shared or rows.shared[key][0] is not transport.movement:
                rows.shared[key] = transport.movement, transport.movement.mover(rows.lanes, rows.threads)
            move = rows.shared[key][1]
        return _for_each_stage(move, rows, self._dispersal.stages)

    def describe(self) -> list[str]:
        """Where evenly spread seed goes in year 1, before any multiplier."""
        first = self._in(1)
        leaves, lands = (np.average(shares, weights=first.area) for shares in (first.leaving, first.landing))
        cut = f"; {100 * first.truncated:.3g}% is cut off beyond {first.reach:.4g} m" if first.truncated > 0 else ""
        return [
            f"Dispersal {self._dispersal.name}, from the average patch: {100 * (1 - leaves):.4g}% stays, "
            f"{100 * lands:.3g}% moves, {100 * round(leaves - lands, 12):.3g}% is lost{cut}"
        ]


class _DeliveryByLane(Exchange):
    """Each lane has shares of its own, which are worked out as its block starts."""

    methods = ("by replicate",)

    def __init__(self, dispersal: Dispersal, world: World, cache: Cache):
        self._dispersal, self._world, self.needs = dispersal, world, needs_of(dispersal.rule.formulas)
        self._told: set[str] = cache.get("causes told by lane", set)  # for all blocks, strategies and points

    def bind(self, rows: Rows, year: int) -> Callable[[], None]:
        from patchsim.dispersal.by_lane import transport_by_lane

        dispersal, world, rule = self._dispersal, self._world, self._dispersal.rule
        key = (
            rule.identity,
            world.series_read_by(rule.formulas),
            world.phases_in(year) if Needs.PHASE in self.needs else None,
        )
        if Needs.YEAR in self.needs or key not in rows.shared:
            by_chance = world.sampling.moves_by_chance if world.sampling else None
            with once_each(self._told):
                rows.shared[key] = transport_by_lane(
                    world.landscape.placed_anyhow, rule, world.inputs(year), rows.parameters, by_chance
                )
        leaving, landing, move = rows.shared[key]
        for slot, shares in zip(dispersal.shares, (leaving, landing), strict=True):
            rows.row(slot).reshape(-1, rows.lanes)[:] = shares
        return _for_each_stage(partial(move, rows.row(stream(f"{dispersal.key} arrivals"))), rows, dispersal.stages)


def _for_each_stage(
    move: Callable[[np.ndarray, np.ndarray], None], rows: Rows, stages: Iterable[int]
) -> Callable[[], None]:
    pairs = [(rows.row(_sent(stage)), rows.row(density_of(stage))) for stage in stages]

    def deliver() -> None:
        for sent, density in pairs:
            move(sent, density)

    return deliver


def _transport(rule: Rule, world: World, year: int, cache: Cache) -> "Transport":
    """Build a rule's shares for a year, unless the cache has them from another year, strategy or point of a sweep."""

    def build() -> "Transport":
        from patchsim.dispersal.transport import build_transport

        if not rule.attraction:
            return build_transport(world.landscape.placed_anyhow, rule, world.inputs(year))
        from patchsim.dispersal.shares import attracted

        plain = replace(rule, attraction=None)
        unattracted = _transport(plain, world, year, Cache() if needs_of(plain.formulas) & Needs.TIME else cache)
        return attracted(
            unattracted, np.full(world.landscape.size, evaluate(rule.attraction.node, world.inputs(year))), rule.key
        )

    needs = needs_of(rule.formulas)
    when = world.period(needs, year), world.phases_in(year) if Needs.PHASE in needs else None
    return cache.get((world.landscape, rule.identity, world.series_read_by(rule.formulas), when), build)
