"""Growth of the whole landscape's population while it is rare.

At low density a cycle is linear in the densities of all stages in all patches. Its dominant eigenvalue is found
without forming that matrix.
"""

from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse.linalg

from patchsim.errors import ScenarioError
from patchsim.processes.effects import Cache, Effect, Moment
from patchsim.processes.season import Season
from patchsim.scenario.model import Model

MAX_PATCHES = 20_000
_RARE = 1e-100  # not 0, so that a control used "when plants > 0" counts
_DIRECT = 200


def metapopulation_growth(model: Model) -> tuple[dict[str, Any], list[str]]:
    if model.landscape.size == 1 and all(isinstance(event, Season) or event.only_observes for event in model.events):
        return {}, []
    rate, notes, linear = np.nan, [], Linearised(model)
    try:
        if model.landscape.size > MAX_PATCHES:
            raise ScenarioError(f"it is computed for up to {MAX_PATCHES:,} patches. Use larger cells.")
        rate = linear.dominant()
    except ScenarioError as error:
        notes.append(f"The metapopulation's growth rate is missing: {error}")
    notes += linear.omissions("The metapopulation's growth rate")
    meaning = "Growth per cycle of the whole landscape when rare, with its controls, extinction and dispersal"
    return {"metapopulation_growth_rate": ((), rate, {"units": "1", "long_name": meaning})}, notes


class Linearised:
    """The expected densities from year to year, at mean weather and low density."""

    def __init__(self, model: Model):
        self._model = model
        self.shape = (len(model.stages), model.landscape.size)
        self._cache, self._left_out = Cache(), list[str]()

    def omissions(self, subject: str) -> list[str]:
        """Notes on what the processes applied so far have left out."""
        return [f"{subject} leaves out {what}." for what in dict.fromkeys(self._left_out)]

    @cached_property
    def _operations(self) -> list[Effect]:
        """One cycle of every zone's rotation."""
        cycle = self._model.cycle
        if cycle > 1000:
            raise ScenarioError(f"the zones' rotations repeat together only after {cycle:,} years.")
        return [operation for year in range(1, cycle + 1) for operation in self._year(year)]

    def _year(self, year: int) -> list[Effect]:
        inputs = self._model.inputs(year) | dict.fromkeys(range(self.shape[0]), _RARE)
        moment = Moment(self._model, year, inputs, rare=True, left_out=self._left_out, cache=self._cache)
        return [effect for event in self._model.events if (effect := event.effect(moment))]

    def backwards(self, weights: np.ndarray, years: int) -> tuple[np.ndarray, int]:
        """The derivative, by the starting densities, of the weighted sum of the densities after `years`.

        It is the array times 2 to the power of the integer, so that no number of years overflows.
        """
        exponent = 0
        for year in range(years, 0, -1):
            for operation in reversed(self._year(year)):
                weights = operation.apply(weights, True)
                shift = int(np.frexp(weights.max())[1])
                weights, exponent = np.ldexp(weights, -shift), exponent + shift
        return weights, exponent

    def apply(self, densities: np.ndarray, transposed: bool = False) -> np.ndarray:
        state = densities.reshape(self.shape)
        for operation in reversed(self._operations) if transposed else self._operations:
            state = operation.apply(state, transposed)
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
