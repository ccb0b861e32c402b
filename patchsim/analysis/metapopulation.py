"""Growth of the whole landscape's population while it is rare.

At low density a cycle is linear in the densities of all stages in all patches. Its dominant eigenvalue is found
without forming that matrix.
"""

from collections.abc import Callable
from functools import cached_property, partial
from typing import Any

import numpy as np
import scipy.sparse.linalg

from patchsim.engine.dispersal import Transport
from patchsim.engine.plan import Stock, transport_in
from patchsim.errors import ScenarioError
from patchsim.formula.evaluate import evaluate
from patchsim.formula.tree import Needs, needs_of
from patchsim.scenario.checks import check_amount
from patchsim.scenario.distributions import at_mean, patches_in_share
from patchsim.scenario.model import (
    ROUNDING,
    Amount,
    Ceiling,
    Chosen,
    Control,
    Dispersal,
    Extinction,
    Function,
    Measure,
    Model,
    Season,
    Strike,
)

MAX_PATCHES = 20_000
_RARE = 1e-100  # not 0, so that a control used "when plants > 0" counts
_DIRECT = 200

# Takes densities by (stage, patch), and whether to apply the transpose.
_Operation = Callable[[np.ndarray, bool], np.ndarray]


def metapopulation_growth(model: Model) -> tuple[dict[str, Any], list[str]]:
    if model.landscape.size == 1 and all(isinstance(event, Season | Measure) for event in model.events):
        return {}, []
    rate, notes = np.nan, []
    try:
        if model.landscape.size > MAX_PATCHES:
            raise ScenarioError(f"it is computed for up to {MAX_PATCHES:,} patches. Use larger cells.")
        rate = Linearised(model).dominant()
    except ScenarioError as error:
        notes.append(f"The metapopulation's growth rate is missing: {error}")
    notes += omissions(model, "The metapopulation's growth rate")
    meaning = "Growth per cycle of the whole landscape when rare, with its controls, extinction and dispersal"
    return {"metapopulation_growth_rate": ((), rate, {"units": "1", "long_name": meaning})}, notes


def omissions(model: Model, subject: str) -> list[str]:
    """Notes on the processes that `Linearised` leaves out."""
    notes = []
    if any(isinstance(event, Extinction) and event.below for event in model.events):
        notes.append(f"{subject} leaves out extinction.below, which empties any rare population.")
    if any(isinstance(event, Strike) for event in model.events):
        notes.append(f"{subject} is that of years without a catastrophe.")
    return notes


class Linearised:
    """The expected densities from year to year, at mean weather and low density."""

    def __init__(self, model: Model):
        self._model = model
        self.shape = (len(model.stages), model.landscape.size)
        self._transports: dict[Any, Transport] = {}

    @cached_property
    def _operations(self) -> list[_Operation]:
        """One cycle of every zone's rotation."""
        cycle = self._model.cycle
        if cycle > 1000:
            raise ScenarioError(f"the zones' rotations repeat together only after {cycle:,} years.")
        return [operation for year in range(1, cycle + 1) for operation in self._year(year)]

    def _year(self, year: int) -> list[_Operation]:
        return [operation for event in self._model.events if (operation := self._operation(event, year))]

    def backwards(self, weights: np.ndarray, years: int) -> tuple[np.ndarray, int]:
        """The derivative, by the starting densities, of the weighted sum of the densities after `years`.

        It is the array times 2 to the power of the integer, so that no number of years overflows.
        """
        exponent = 0
        for year in range(years, 0, -1):
            for operation in reversed(self._year(year)):
                weights = operation(weights, True)
                shift = int(np.frexp(weights.max())[1])
                weights, exponent = np.ldexp(weights, -shift), exponent + shift
        return weights, exponent

    def apply(self, densities: np.ndarray, transposed: bool = False) -> np.ndarray:
        state = densities.reshape(self.shape)
        for operation in reversed(self._operations) if transposed else self._operations:
            state = operation(state, transposed)
        return state.reshape(-1)

    def dominant(self) -> float:
        """No entry is negative, so the eigenvalue with the largest real part is real and the largest in size."""
        size = self.shape[0] * self.shape[1]
        if size <= _DIRECT:
            return float(np.linalg.eigvals(np.array([self.apply(unit) for unit in np.eye(size)])).real.max())
        start = np.ones(size)
        for _ in range(self.shape[0] + 1):
            start = self.apply(start / start.max())
            if not start.any():
                return 0.0
        operator = scipy.sparse.linalg.LinearOperator((size, size), self.apply, dtype=float)
        try:
            options = {"which": "LR", "v0": start, "ncv": 40, "tol": 1e-10, "maxiter": 300}
            return float(scipy.sparse.linalg.eigs(operator, 1, return_eigenvectors=False, **options)[0].real)
        except scipy.sparse.linalg.ArpackError:
            raise ScenarioError("the search for the dominant eigenvalue did not converge.") from None

    def _operation(self, event: Any, year: int) -> _Operation | None:
        model = self._model
        inputs = model.inputs(year)

        def value(amount: Amount) -> np.ndarray:
            values = evaluate(amount.node, inputs | dict.fromkeys(range(self.shape[0]), _RARE), at_mean)
            check_amount(model, amount, values, year)
            return values

        stages = range(self.shape[0])
        match event:
            case Season():
                entries = (*event.fates.items(), *event.births.items())
                return partial(_project, [(*place, value(amount)) for place, amount in entries])
            case Function():
                raise ScenarioError(
                    f"seasons.{event.name} is a Python function, which has no matrix to analyse. Simulate it instead."
                )
            case Ceiling():  # only a limit of 0 touches a rare population
                room = value(event.limit) > 0
                return partial(_project, [(stage, stage, room if stage in event.stages else 1) for stage in stages])
            case Control(kind="catastrophe"):
                return None
            case Control() if event.takes or event.adds or event.to is not None:
                if np.any(value(event.applies)):
                    raise ScenarioError(
                        f"{event.key} takes, adds or moves individuals, which no growth rate describes."
                    )
            case Control():
                treated = (value(event.applies) != 0) * self._share_chosen(event, inputs)
                kept = [1 - treated * value(event.removes[stage]) if stage in event.removes else 1 for stage in stages]
                return partial(_project, list(zip(stages, stages, kept, strict=True)))
            case Extinction(probability=Amount() as probability):
                return partial(_project, [(stage, stage, 1 - value(probability)) for stage in stages])
            case Dispersal():
                transport, multiplier = self._transport(event, year), value(event.multiplier)
                if (leaving := np.max(transport.leaving * multiplier)) > 1 + ROUNDING:
                    raise ScenarioError(f"dispersal.{event.name}: the shares that leave a patch sum to {leaving:.6g}.")
                return partial(_disperse, transport, multiplier, event.stages)
        return None

    def _transport(self, dispersal: Dispersal, year: int) -> Transport:
        model, needs = self._model, needs_of(dispersal.formulas)
        build = partial(transport_in, model, dispersal, model.inputs(year), Stock())
        if Needs.YEAR in needs:  # never used twice
            return build()
        key = (dispersal, model.occasion(needs, year))
        if key not in self._transports:
            self._transports[key] = build()
        return self._transports[key]

    def _share_chosen(self, control: Control, inputs: dict[Any, Any]) -> Any:
        """The chance that a patch is among those drawn for a control."""
        if control.chosen is None:
            return 1.0
        landscape = self._model.landscape
        chosen: Chosen = control.chosen.value
        pool = np.ones(len(landscape.zones))
        for zones in chosen.pools:
            pool[list(zones)] = landscape.zone_patches[list(zones)].sum()
        share, count = evaluate(control.chosen.arguments[0], inputs), pool[landscape.zone]
        return patches_in_share(share, count) / count


def _project(entries: list[tuple[int, int, Any]], state: np.ndarray, transposed: bool) -> np.ndarray:
    projected = np.zeros_like(state)
    for target, source, rate in entries:
        projected[source if transposed else target] += rate * state[target if transposed else source]
    return projected


def _disperse(
    transport: Transport, multiplier: np.ndarray, stages: tuple[int, ...], state: np.ndarray, transposed: bool
) -> np.ndarray:
    state = state.copy()
    for stage in stages:
        if transposed:
            moved = multiplier * transport.movement.arrivals(state[stage], transposed=True)
        else:
            moved = transport.movement.arrivals(multiplier * state[stage])
        state[stage] = state[stage] * (1 - multiplier * transport.leaving) + moved
    return state
