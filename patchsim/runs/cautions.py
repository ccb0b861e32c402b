"""The one place from which a run, a check, a fit, a forecast, a sweep, a sample and a search take their cautions.

Each makes one `Cautions`, and shows it every scenario or job that it is about to use. If it simulates, it then passes
on which controls treated anything. Last it calls `conclude`, since a control that is idle at only some points of a
study is no fault.
"""

from collections.abc import Collection, Iterable, Mapping, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass

import numpy as np
import xarray as xr

from patchsim.caching import Cache
from patchsim.formula.tree import fingerprint, walk
from patchsim.numerals import listed
from patchsim.processes.control import Control
from patchsim.processes.slots import TREATED
from patchsim.remarks import once_each, warn
from patchsim.runs.job import Job
from patchsim.scenario.cautions import calendar_years_in, give_cautions, rounding_cause, warn_of_rounded_shares
from patchsim.scenario.effects import Path, leaves
from patchsim.scenario.model import Model
from patchsim.scenario.obstacles import Obstacle, amounts_at, obstacle_to
from patchsim.scenario.resolved import Resolved


@dataclass
class _Prospect:
    """What is known before any run of one control under one strategy. `years` names those that are run."""

    control: Control
    obstacle: Obstacle
    years: str
    condition: object  # equal where `when` has the same form and values
    is_explained: bool  # by another warning, or by its being part of the past that a forecast starts from


def treating(result: xr.Dataset) -> np.ndarray:
    """A row for each strategy and control, by name, that treated something anywhere in a result."""
    treated = result.variables[TREATED.name]
    others = tuple(axis for axis, name in enumerate(treated.dims) if name not in ("strategy", "control"))
    strategies, controls = np.nonzero(np.fmax.reduce(treated.values, axis=others) > 0)  # a sweep pads with NaN
    names = result.variables["strategy"].values[strategies], result.variables["control"].values[controls]
    return np.column_stack(names).astype(str)


class Cautions:
    """The warnings of one use of a scenario, which messages call `source`. Each cause is told once."""

    def __init__(self, source: str):
        self._source = source
        self._told: set[str] = set()
        self._prospects: dict[str, dict[str, _Prospect]] = {}  # by control and strategy
        self._strategies: set[str] = set()
        self._treating: set[tuple[str, str]] | None = None  # until something has run

    def once_each(self) -> AbstractContextManager[None]:
        """Give the warnings that arise inside, as in building a job, unless this use has given them already.

        It must not enclose the other methods, whose warnings it would take as given.
        """
        return once_each(self._told)

    def about_job(self, job: Job, *, as_written: bool = True) -> None:
        """Give the warnings about a job. Values that a study picked from a range are not `as_written`."""
        scenario, drawn = job.scenario, job.drawn
        years = job.layout.labels["year"][1:]
        self.about_compiling(scenario)
        if drawn:
            with self.once_each():
                drawn.warn_of_overriding(scenario)
        self.about_scenario(scenario, drawn.keys if drawn else (), years=years, cache=job.cache, as_written=as_written)

    def about_compiling(self, scenario: Resolved) -> None:
        seasons = (season for model in scenario.models.values() for season in model.seasons)
        most = max((len(season.fates.formulas) + len(season.births.formulas) for season in seasons), default=0)
        if most > (150 if scenario.run.individuals else 600):
            with self.once_each():
                warn(f"{self._source}: with so many formulas, the first run may take minutes to compile.")

    def about_scenario(
        self,
        scenario: Resolved,
        drawn_keys: Collection[str],
        *,
        models: Mapping[str, Model] | None = None,
        years: range | None = None,
        later: int = 0,
        cache: Cache | None = None,
        as_written: bool = True,
    ) -> None:
        """Give the warnings that hold for any use of a scenario's `models`, by default those of its strategies.

        `years` are those that are run, by default all. A control may also wait for so many `later` years.
        """
        models = models or scenario.models
        years = years or range(1, scenario.run.years + 1)
        with self.once_each():
            give_cautions([*scenario.documents.values()], models.values(), self._source, cache or Cache())
            if as_written:  # every range of shares has some that round to nothing
                for model in models.values():
                    warn_of_rounded_shares(model, self._source)
        self._strategies.update(models)
        for strategy, model in models.items():
            for control in (event for event in model.events if isinstance(event, Control)):
                prospects = self._prospects.setdefault(control.name, {})
                earlier = prospects.get(strategy)
                if earlier and earlier.obstacle is Obstacle.NONE:
                    continue
                prospect = _prospect(control, model, years, later, drawn_keys, _set_since_fit(scenario, strategy))
                if earlier and earlier.obstacle is not Obstacle.OFF and prospect.obstacle is Obstacle.OFF:
                    continue  # a point that switches it off says least about why it never acts
                prospects[strategy] = prospect

    def after_run(self, pairs: Iterable[Sequence[str]]) -> None:
        """Take note of what `treating` found in one run."""
        self._treating = (self._treating or set()) | {(strategy, control) for strategy, control in pairs}

    def has_told(self, cause: str) -> bool:
        return cause in self._told

    def conclude(self) -> None:
        """Warn of controls that treated nothing in any run or, if nothing was run, that cannot treat anything."""
        with self.once_each():
            for name, prospects in self._prospects.items():
                self._warn_if_idle(name, prospects)

    def _acts(self, strategy: str, prospect: _Prospect) -> bool:
        if self._treating is None:
            return prospect.obstacle is Obstacle.NONE
        return (strategy, prospect.control.name) in self._treating

    def _warn_if_idle(self, name: str, prospects: dict[str, _Prospect]) -> None:
        acting = [prospect for strategy, prospect in prospects.items() if self._acts(strategy, prospect)]
        idle: dict[Obstacle, list[str]] = {}
        for strategy, prospect in prospects.items():
            if self._acts(strategy, prospect) or prospect.is_explained or _is_meant(prospect, acting):
                continue
            if prospect.control.chosen and rounding_cause(prospect.control.chosen, "none") in self._told:
                continue
            idle.setdefault(prospect.obstacle, []).append(strategy)
        for obstacle, strategies in idle.items():
            first = prospects[strategies[0]]
            where = "" if len(strategies) == len(self._strategies) else f" under {listed(strategies)}"
            reason = obstacle.value
            if obstacle is Obstacle.NONE and first.control.budget:
                reason += " Or else its budget, which is a total, does not pay for the first patch in rank."
            warn(
                f"{self._source}: control.{name} never treats anything{where} in {first.years}. {reason}",
                f"control.{name} is idle: {obstacle.name}",
            )


def _is_meant(prospect: _Prospect, acting: list[_Prospect]) -> bool:
    """Whether one strategy has good reason to do without a control that is `acting` under others.

    It may switch the control off. Or it may have the same rule and no call for it, with other crops or fewer weeds.
    """
    if not acting or prospect.obstacle in (Obstacle.TIME, Obstacle.BUDGET):
        return False
    alike = [each for each in acting if _rule(each.control) == _rule(prospect.control)]
    if prospect.obstacle is Obstacle.NONE:  # the same words may hide another threshold
        alike = [each for each in alike if each.condition == prospect.condition]
    return prospect.obstacle is Obstacle.OFF or bool(alike)


def _rule(control: Control) -> tuple[object, ...]:
    keys = control.keys
    return keys.after, keys.zones, keys.phases, keys.when, keys.share, keys.budget


def _prospect(
    control: Control, model: Model, years: range, later: int, drawn_keys: Collection[str], new: Collection[Path]
) -> _Prospect:
    if model.series_read_by([control.wanted]):  # which end with the run
        later = 0
    obstacle = obstacle_to(control, model, range(years.start, years.stop + later), drawn_keys)
    is_explained = obstacle is Obstacle.TIME and bool(calendar_years_in(control.wanted, model))
    if years.start > 1 and obstacle is not Obstacle.NONE and not _is_changed(control, model, new):
        is_explained |= obstacle_to(control, model, range(1, years.start), drawn_keys) is Obstacle.NONE
    period = f"years {years[0]} to {years[-1]}" if len(years) > 1 else f"year {years[0]}"
    when = model.written.get(f"{control.key}.when")
    return _Prospect(control, obstacle, period, when and fingerprint(when), is_explained)


def _set_since_fit(scenario: Resolved, strategy: str) -> list[Path]:
    """The keys in which a forecast's strategy differs from what was fitted."""
    own = scenario.document.strategies.get(strategy)
    replaced = [path for path in scenario.replaced if path[0] != "strategies"]
    return [*replaced, *leaves(own)] if own else replaced


def _is_changed(control: Control, model: Model, paths: Collection[Path]) -> bool:
    """Whether any of the keys is the control's own, or is read by its condition."""
    is_named = any(path[:2] == ("control", control.name) for path in paths)
    return is_named or not amounts_at(paths, model).isdisjoint(walk([control.wanted]))
