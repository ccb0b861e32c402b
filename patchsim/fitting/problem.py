"""A scenario made ready to fit."""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import ndtr

from patchsim.caching import Cache
from patchsim.engine.plan import plan_strategies
from patchsim.errors import ScenarioError, at
from patchsim.fitting.forecast import USUAL_YEARS
from patchsim.fitting.observations import Observations
from patchsim.fitting.unknowns import Unknowns
from patchsim.formula.evaluate import evaluate
from patchsim.formula.tree import Node
from patchsim.remarks import gathering, warn
from patchsim.runs.cautions import Cautions
from patchsim.runs.machine import single_threaded_blas
from patchsim.runs.simulate import simulate
from patchsim.scenario.changes import plain, split_key, value_at
from patchsim.scenario.checks import invalid_in_any, invalid_samples
from patchsim.scenario.resolved import Resolved
from patchsim.scenario.uncertainty import describe_values, quantiles, uncertain_keys, with_stand_ins
from patchsim.surveys.places import EVERYWHERE
from patchsim.weather.distributions import Chosen, Uniform, Weather
from patchsim.weather.year_types import YearTypes

_MANY_PATCHES = 10  # with so many chosen and so many not, an exact share is much like a chance for each


class Problem:
    """The priors, the observations, and the plan of the scenario without its strategies.

    Building one makes every check that needs no simulation. `survey_warnings` are those about the surveys' sheets.
    """

    def __init__(self, scenario: Resolved, until: int | None = None):
        self.scenario, self.until = scenario, until
        with at(scenario.source):
            if not scenario.document.surveys:
                raise ScenarioError("there is nothing to fit to. Describe a file of observations under [surveys.NAME].")
            keys = uncertain_keys(scenario)
        self.names, self.keys = list(keys), list(keys.values())
        with gathering() as remarks:
            surveyed, strategy = _as_surveyed(scenario)
            with at(scenario.source):
                self._running, self.stand_ins = _by_lane(surveyed, keys, self.values(np.zeros((1, len(keys))))[0])
                self.model = self._running.models[strategy]
                self.observations = Observations(self.model, scenario.first_year, until)
        self.survey_warnings = list(remarks.warnings.values())
        with at(scenario.source), single_threaded_blas():
            self.plan = plan_strategies({strategy: self.model}, Cache())[strategy]
        self._give_cautions(surveyed, strategy)
        for key in self.keys:
            table = value_at(scenario.data, split_key(key))
            if isinstance(table, dict) and len(table) > 1:
                warn(
                    f"{scenario.source}: {key} is a table, but its range under [uncertainty] fits one value for all "
                    f'its entries. To fit one entry, give the range key = "{key}.{next(iter(table))}".'
                )

    def _give_cautions(self, surveyed: Resolved, strategy: str) -> None:
        """A control may wait for the years of a forecast, which goes past the run if the surveys reach its end."""
        models = {**self.scenario.models, "the scenario without its strategies": surveyed.models[strategy]}
        later = USUAL_YEARS if self.observations.last_year >= surveyed.run.years else 0
        cautions = Cautions(surveyed.source)
        cautions.about_compiling(surveyed)
        cautions.about_scenario(surveyed, self.keys, models=models, later=later)
        cautions.conclude()

    @cached_property
    def unknowns(self) -> Unknowns:
        return Unknowns(self.plan)

    def __reduce__(self) -> tuple[Any, ...]:
        return Problem, (self.scenario, self.until)

    def values(self, normals: np.ndarray) -> np.ndarray:
        """The parameters' values by (draw, parameter). Standard normals give draws from the priors."""
        shares, values = np.clip(ndtr(normals), 1e-300, 1 - 1e-16), np.empty(normals.shape)
        for index, prior in enumerate(self.scenario.document.uncertainty.values()):
            values[:, index] = quantiles(prior, shares[:, index])
        return values

    def are_invalid(self, values: np.ndarray, *, in_forecast: bool = False) -> np.ndarray:
        """Which draws put an amount out of its range in the fitted years, or else in any strategy and year."""
        parameters = dict(zip(self.stand_ins, values.T, strict=True))
        if not parameters:
            return np.zeros(len(values), bool)
        if in_forecast:
            return invalid_in_any(self._running.models.values(), parameters)
        return invalid_samples(self.model, parameters, self.observations.last_year)

    def explain_impossible(self, values: np.ndarray) -> None:
        """Raise the error that one draw gives, for when all are impossible."""
        with at(f"every draw from [uncertainty] is impossible. With {describe_values(self.names, values) or 'none'}"):
            changed = self.scenario.replace(dict(zip(self.keys, values.tolist(), strict=True)), self.scenario.files)
            simulate(changed.replace({"run.replicates": 8, "run.draws": None, "run.from_fit": None}), threads=1)
            raise ScenarioError(
                "a survey's distribution does not exist. Its expected value must not be negative, nor above the "
                "number of trials, its spread or size must be above 0, and its breaks must rise."
            )

    @property
    def is_random(self) -> bool:
        return bool(self.plan.draws or self.plan.lasting or self.has_jumps)

    @property
    def has_jumps(self) -> bool:
        """Whether anything is left to chance besides the normals of the weather and of lasting values."""
        streams = any(any(stretch.source.streams) for stretch in self.plan.stretches)
        events = any(not isinstance(node.value, Weather) for node in self.plan.draws)
        return bool(self.model.sampling or streams or events)

    @property
    def patch_years(self) -> int:
        """The work of simulating and observing the fitted years once. A few visits to a patch share its simulation."""
        observations = self.observations
        return max(self.model.landscape.size * observations.last_year, int((~observations.withheld).sum()) // 3, 1)

    @property
    def chooses_patches(self) -> bool:
        return any(isinstance(node.value, Chosen) for node in self.plan.draws)

    @property
    def has_common_events(self) -> bool:
        """Whether types of year or regional catastrophes befall all patches at once."""
        return any(map(_is_common, self.plan.draws))

    @property
    def patches_are_apart(self) -> bool:
        """Whether nothing links the patches: no exchange, no common chance and no survey of several together."""

        def is_own(node: Node) -> bool:
            if isinstance(node.value, Weather):
                return all(field.method == "independent" for field in self.plan.weather_fields)
            if isinstance(node.value, Chosen):
                share = evaluate(node.arguments[0], self.model.inputs(1))  # at the priors' medians
                return np.minimum(share, 1 - share).min() * self.model.landscape.zone_patches.min() >= _MANY_PATCHES
            return not _is_common(node)

        return (
            not any(stretch.exchange for stretch in self.plan.stretches)
            and all(map(is_own, self.plan.draws))
            and all(field.method == "independent" for field in self.plan.lasting.values())
            and bool((self.observations.patch != EVERYWHERE).all())
        )


def _is_common(node: Node) -> bool:
    return isinstance(node.value, YearTypes) or (isinstance(node.value, Uniform) and node.value.shared)


def _as_surveyed(scenario: Resolved) -> tuple[Resolved, str]:
    """The scenario with its surveys at work, and the name of a strategy in it that changes nothing."""
    data, name = plain(scenario.data), "surveyed"
    while name in scenario.models:
        name += "_"
    data["strategies"] = data.get("strategies", {}) | {name: {}}
    purpose = replace(scenario.purpose, fitting=True)
    return Resolved(data, scenario.source, scenario.files, scenario.remarks.warnings, purpose=purpose), name


def _by_lane(scenario: Resolved, keys: dict[str, str], example: np.ndarray) -> tuple[Resolved, list[str]]:
    if found := with_stand_ins(scenario, list(keys.values()), example.tolist()):
        return found
    values = dict(zip(keys, example.tolist(), strict=True))
    name = next((name for name in keys if not with_stand_ins(scenario, [keys[name]], [values[name]])), next(iter(keys)))
    with at(f"uncertainty.{name}"):
        scenario.replace({keys[name]: values[name]}, scenario.files)  # names a key that does not exist
        raise ScenarioError(
            f"{keys[name]} cannot be fitted, because it shapes what all draws share, such as the patches or the "
            "weather's correlation. Give it a value, fit with a few such values, and compare how well they forecast."
        )
