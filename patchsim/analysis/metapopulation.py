"""Growth of the whole landscape's population while it is rare.

A rare population's year is linear in the densities of all stages in all patches. Each process gives its own part of
that map as an `Effect`, and `perron` bounds the growth rate of their product.
"""

import math

import numpy as np

from patchsim.analysis.long_run import long_run
from patchsim.analysis.perron import log_growth_bounds
from patchsim.analysis.tables import Part
from patchsim.errors import ScenarioError
from patchsim.processes.effects import Cache, Effect, Moment, formulas_read
from patchsim.scenario.model import Model

MAX_PATCHES = 20_000
_MOST_ENTRIES = 100_000_000
_EXACT, _USEFUL = 1e-6, 0.02  # widths of the bounds on the logarithm of annual growth
_SUBJECT = "The metapopulation's growth rate"


def metapopulation_growth(model: Model) -> Part:
    """Growth with every process, at mean weather. Nothing is given for one patch with only seasons."""
    part, rate, linear = Part(), np.nan, Linearised(model)
    if model.landscape.size == 1 and all(event in model.seasons or event.only_observes for event in model.events):
        return part
    try:
        rate = _annual_growth(model, linear, part)
    except ScenarioError as error:
        part.note(f"{_SUBJECT} is missing: {error}")
    part.notes += linear.omissions(_SUBJECT)
    meaning = "of the whole landscape when rare, with its controls, extinction and dispersal"
    with np.errstate(over="ignore"):
        part.add_rate("metapopulation_growth_rate", np.float64(rate) ** model.cycle, model.cycle, meaning, rate)
    part.add("metapopulation_cycle_years", (), model.cycle, "Length of the whole landscape's cycle", "years")
    return part


def _annual_growth(model: Model, linear: "Linearised", part: Part) -> float:
    """The rate, with notes added to `part` on what was assumed and on any doubt that the bounds leave."""
    if model.landscape.size > MAX_PATCHES:
        raise ScenarioError(f"it is computed for up to {MAX_PATCHES:,} patches. Use larger cells.")
    if model.cycle > 1000:
        raise ScenarioError(f"the zones' rotations repeat together only after {model.cycle:,} years.")
    settled = long_run(model, model.cycle, (formulas_read(model.events, linear.moment(1)), model.inputs))
    if settled.assumption:
        part.note(f"{_SUBJECT}: {settled.assumption}")
    effects = [effect for year in settled.years for effect in linear.effects(year)]
    distinct = {id(effect): effect for effect in effects}
    if sum(effect.links(linear.shape) for effect in distinct.values()) > _MOST_ENTRIES:
        raise ScenarioError(
            f"it is computed for up to {_MOST_ENTRIES:,} links between stages and patches. Use larger cells or a "
            "shorter max_distance."
        )
    matrices = {key: effect.matrix(linear.shape) for key, effect in distinct.items()}
    lower, upper = np.divide(log_growth_bounds([matrices[id(effect)] for effect in effects]), len(settled.years))
    if upper == -np.inf:
        return 0.0
    if upper - lower > _EXACT:
        part.note(f"{_SUBJECT} is only known to lie between {math.exp(lower):.7g} and {math.exp(upper):.7g} a year.")
    return math.exp((lower + upper) / 2) if upper - lower <= _USEFUL else math.nan


class Linearised:
    """A rare population's expected densities, by (stage, patch), from year to year at mean weather."""

    def __init__(self, model: Model):
        self._model = model
        self.shape = (len(model.stages), model.landscape.size)
        self._cache, self._left_out = Cache(), list[str]()

    def omissions(self, subject: str) -> list[str]:
        """Notes on what the processes applied so far have left out."""
        return [f"{subject} leaves out {what}." for what in dict.fromkeys(self._left_out)]

    def moment(self, year: int) -> Moment:
        inputs = self._model.inputs(year) | dict.fromkeys(range(self.shape[0]), 1.0)
        return Moment(self._model, year, inputs, rare=True, left_out=self._left_out, cache=self._cache)

    def effects(self, year: int) -> list[Effect]:
        """The events of that year, in order."""
        moment = self.moment(year)
        return [effect for event in self._model.events if (effect := event.effect(moment))]

    def backwards(self, weights: np.ndarray, years: int) -> tuple[np.ndarray, int]:
        """The derivative, by the starting densities, of the weighted sum of the densities after `years`.

        It is the array times 2 to the power of the integer, so that no number of years overflows.
        """
        exponent = 0
        for year in range(years, 0, -1):
            for effect in reversed(self.effects(year)):
                weights = effect.apply(weights, True)
                shift = int(np.frexp(weights.max())[1])
                weights, exponent = np.ldexp(weights, -shift), exponent + shift
        return weights, exponent
