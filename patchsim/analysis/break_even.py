"""The value of a parameter at which a population just holds its own.

Growth need not rise or fall steadily with a parameter, and some values give no valid matrix. So the whole range is
scanned first, and each crossing of the target is then refined. What the scan sees besides (several crossings, a jump,
a flat stretch) goes into the notes.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import xarray as xr
from scipy.optimize import brentq

from patchsim.analysis.lifecycle import LifeCycle
from patchsim.analysis.mixture import UNSETTLED
from patchsim.analysis.sources import as_scenario, life_cycles, scope
from patchsim.analysis.tables import Part, gather
from patchsim.errors import ScenarioError, at
from patchsim.files.names import positions
from patchsim.scenario.provenance import provenance

_FARTHEST = 1e9
_MOST_ALONG = 10_000
_Curve = Callable[[np.ndarray], np.ndarray]


@dataclass(frozen=True)
class _Setting:
    """A parameter, and the phases in which it is set (None for all)."""

    parameter: str
    phases: tuple[str, ...] | None

    def applies(self, phase: str) -> bool:
        return self.phases is None or phase in self.phases

    def __str__(self) -> str:
        return self.parameter + (f" in {', '.join(self.phases)}" if self.phases else "")


def break_even(
    scenario: Any,
    parameter: str,
    *,
    phase: str | Sequence[str] | None = None,
    zone: str | None = None,
    growth: float = 1,
    within: tuple[float, float] | None = None,
    along: tuple[str, Sequence[float]] | None = None,
    along_phase: str | Sequence[str] | None = None,
) -> xr.Dataset:
    """Find the value of a parameter at which the population neither grows nor shrinks.

    The life cycle is that of `analyze`.

    Args:
        scenario: A `Scenario`, or anything that `load` takes.
        parameter: The name of the parameter to solve for, as it stands under `[parameters]`.
        phase: A phase of the rotation, or a list of them, in which the value is set. By default it is set in all.
        zone: The name of one zone. By default each is analysed.
        growth: The growth rate per cycle of the rotation to reach. At 1 the population is steady, and at 0.5 it halves
            in each cycle.
        within: The `(lowest, highest)` values to search. By default they are 0 and 1e9, or -1e9 and 1e9 if the
            parameter is now negative. Values that make a matrix entry negative or infinite are skipped.
        along: A pair of another parameter's name and a list of its values. The break-even value is then found at each
            of them, which gives an isocline.
        along_phase: The phase or phases in which that other parameter is set, by default all.

    Returns:
        A dataset whose `break_even` holds the value for each strategy, and for each value of `along`. It is NaN if
        there is no such value, and the lowest if there are several. The attribute `notes` then says so.

    Example:
        >>> found = patchsim.break_even("thistle-invasion", "plant_growth")
        >>> found["break_even"].sel(strategy="patch_control").round(3).item()
        0.771
    """
    scenario = as_scenario(scenario)
    with at(scenario.source):
        lives = dict(life_cycles(scenario, zone))
        setting = _read_setting(list(lives.values()), parameter, phase, "parameter", "phase")
        if not (isinstance(growth, Real) and 0 < growth < math.inf):
            raise ScenarioError(f"growth = {growth!r}: this must be a number above 0.")
        if within is not None:
            ends = _numbers(within, "within")
            if len(ends) != 2 or not ends[0] < ends[1]:
                raise ScenarioError(f"within = {within!r}: give the lowest and the highest value to try, as in (0, 1).")
        other, levels = _read_along(list(lives.values()), setting, along, along_phase)
        parts = {place: _solve(life, setting, growth, within, other, levels) for place, life in lives.items()}
        if other is None:
            _add_curves(parts, lives, setting, within)
    result, notes = gather(parts)
    for name, what in (("value", setting), ("along", other)):
        if name in result.coords:
            result[name].attrs = {"long_name": str(what), "units": "1"}
    result.attrs = provenance("break_even", scenario) | {"parameter": str(setting), "growth": float(growth)}
    result.attrs |= {"scope": scope(lives), "notes": "\n".join(notes)} | ({"zone": zone} if zone else {})
    return result


def _numbers(values: Any, key: str) -> np.ndarray:
    try:
        numbers = np.array(values, dtype=float)
    except (TypeError, ValueError):
        numbers = np.array(math.nan)
    if numbers.ndim != 1 or not np.isfinite(numbers).all():
        raise ScenarioError(f"{key}: {values!r} is not a list of finite numbers.")
    return numbers


def _read_setting(lives: list[LifeCycle], parameter: str, phase: Any, key: str, phase_key: str) -> _Setting:
    positions([parameter], list({name: 0 for life in lives for name in life.model.parameters}), "parameter", key)
    if phase is None:
        return _Setting(parameter, None)
    phases = tuple(phase) if np.iterable(phase) and not isinstance(phase, str) else (phase,)
    if not phases:
        raise ScenarioError(f"{phase_key} is empty. Name a phase, or leave it out to mean all.")
    positions(phases, list({name: 0 for life in lives for name in life.phase_names}), "phase", phase_key)
    return _Setting(parameter, phases)


def _read_along(
    lives: list[LifeCycle], setting: _Setting, along: Any, phase: Any
) -> tuple[_Setting | None, list[float]]:
    """The second setting of an isocline and its values. Without one there is a single level, NaN."""
    if along is None and phase is None:
        return None, [math.nan]
    if not (isinstance(along, tuple | list) and len(along) == 2):
        raise ScenarioError('along must be a second parameter and its values, as in ("survival", [0.1, 0.2, 0.3]).')
    other, levels = _read_setting(lives, along[0], phase, "along", "along_phase"), _numbers(along[1], "along")
    if not 0 < len(levels) <= _MOST_ALONG or len(set(levels)) < len(levels):
        raise ScenarioError(f"along: give from 1 to {_MOST_ALONG:,} values, each once.")
    phases = {name for life in lives for name in life.phase_names}
    if other.parameter == setting.parameter and any(other.applies(name) and setting.applies(name) for name in phases):
        raise ScenarioError(f"along: {other} is the value being sought. Choose another parameter, or other phases.")
    return other, levels.tolist()


def _changes(life: LifeCycle, settings: dict[_Setting, Any], index: int) -> dict[str, Any]:
    """The values that are set in the year of the long run that has this index."""
    phase = life.model.phases[life.rotation[index % len(life.rotation)]]
    return {each.parameter: value for each, value in settings.items() if each.applies(phase)}


def _remark_on_answer(life: LifeCycle, settings: dict[_Setting, Any]) -> str:
    """What must be said of the life cycle with these values, if it differs from that with the present ones."""
    [years] = life.cases_by_long_run(1, lambda rows, index: _changes(life, settings, index))
    usual = life.over(years).steps()[0].sum(axis=-2)
    course = life.over(years).course(lambda index: _changes(life, settings, index))
    survival = course.steps[0].sum(axis=-2)
    remark = f" At the break-even value: {years.assumption}" if years != life.long_run else ""
    if course.unsettled:
        remark += " At the break-even value the ratios between stages do not settle, and are taken to be equal."
    if ((survival > 1 + 1e-9) & (usual < 1 + 1e-9)).any():
        remark += " At the break-even value the fates of a stage sum to more than 1, which survival cannot."
    return remark


def _curve(life: LifeCycle, setting: _Setting, fixed: dict[_Setting, Any]) -> _Curve:
    """The growth rate as a function of the setting's values, and NaN where the matrices are not valid."""

    def curve(values: np.ndarray) -> np.ndarray:
        return life.growth_alone(len(values), lambda rows, i: _changes(life, fixed | {setting: values[rows]}, i))[0]

    return curve


def _present(life: LifeCycle, setting: _Setting) -> list[float]:
    """The parameter's values as they stand, in the years where it is set and the seasons use it."""
    node = life.model.parameters.get(setting.parameter)
    years = zip(life.phase_names, life.cycle_values(), strict=True)
    return [float(values[node]) for phase, values in years if setting.applies(phase) and node in values]


def _solve(
    life: LifeCycle, setting: _Setting, growth: float, within: Any, other: _Setting | None, levels: list[float]
) -> Part:
    """One life cycle's break-even value at each of the `levels` of the `other` setting."""
    part, answers = Part(labels={"along": levels}, notes=life.notes()), np.full(len(levels), np.nan)
    present = _present(life, setting)
    if other and not _present(life, other):
        part.note(f"The seasons do not use {other}, so it changes nothing.")
    if not present:
        part.note(f"There is no break-even value: the seasons do not use {setting}.")
    else:
        low, high = (-_FARTHEST if min(present) < 0 else 0, _FARTHEST) if within is None else map(float, within)
        remarks: dict[str, list[float]] = {}
        for index, level in enumerate(levels):
            fixed = {other: level} if other else {}
            answers[index], remark = _search(_curve(life, setting, fixed), growth, low, high, detailed=other is None)
            if not np.isnan(answers[index]):
                remark += _remark_on_answer(life, fixed | {setting: answers[index]})
            if remark:
                remarks.setdefault(remark.strip(), []).append(level)
        for remark, where in remarks.items():
            shown = ", ".join(f"{level:g}" for level in where[:6])
            if len(where) > 6:
                shown += f" and {len(where) - 6} more"
            part.note(f"Where {other} is {shown}: {remark}" if other else remark)
    part.add("cycle_years", (), len(life.rotation), "Length of the rotation cycle", "years")
    meaning = f"Value of {setting} for a growth rate of {growth:g}"
    part.add("break_even", ("along",) if other else (), answers if other else answers[0], meaning)
    return part


def _search(curve: _Curve, growth: float, low: float, high: float, *, detailed: bool) -> tuple[float, str]:
    """The lowest root, and what must be said of it."""
    points, rates = _scan(curve, low, high)
    if np.isnan(rates).all():
        return math.nan, f"There is no break-even value: the matrices are not valid anywhere from {low:g} to {high:g}."
    excess = np.where(np.abs(rates / growth - 1) < 1e-13, 0, rates / growth - 1)
    if np.nanmax(np.abs(excess)) == 0:
        return math.nan, f"There is no single break-even value: the growth rate is {growth:g} at every valid value."

    def miss(value: float) -> float:  # a gap in the valid values ends the search, and fails the test below
        return float(np.nan_to_num(curve(np.array([value]))[0] / growth - 1))

    level = excess == 0
    runs = [points[level & (np.cumsum(~level) == run)] for run in np.unique(np.cumsum(~level)[level])]
    roots = [float(run[0]) for run in runs]
    jumps: list[float] = []
    for index in np.flatnonzero(np.sign(excess[:-1]) * np.sign(excess[1:]) < 0):
        root = brentq(miss, points[index], points[index + 1], xtol=1e-300, maxiter=2000)
        (roots if abs(curve(np.array([root]))[0] / growth - 1) < 1e-7 else jumps).append(root)
    roots.sort()
    remark = f" The growth rate jumps past {growth:g} at {jumps[0]:.6g}." if jumps else ""
    for run in runs:
        if run[-1] - run[0] > 1e-6:
            remark += f" The growth rate stays at {growth:g} from about {run[0]:.3g} to {run[-1]:.3g}."
    if len(roots) > 1:
        listed = ", ".join(f"{root:.6g}" for root in roots[:6])
        if len(roots) > 6:
            listed += ", ..."
        shown = f" ({listed})" if detailed else ""
        remark += f" There are several break-even values{shown}; the lowest is given."
    if roots:
        return roots[0], remark
    if not jumps:
        valid = points[~np.isnan(rates)]
        span = f"{valid[0]:.6g} to {valid[-1]:.6g}" if detailed else f"{low:g} to {high:g}"
        if np.nanmin(excess) > 0:
            side = "above"
        elif np.nanmax(excess) < 0:
            side = "below"
        else:
            side = "never"
        remark = f" The growth rate is {side} {growth:g} over the valid values from {span}."
    return math.nan, f"There is no break-even value.{remark}"


def _scan(curve: _Curve, low: float, high: float) -> tuple[np.ndarray, np.ndarray]:
    """Growth rates on a grid that suits shares and counts alike, and that reaches the edges of the valid values."""
    sizes = np.concatenate([[0], np.logspace(-12, 9, 253), np.arange(1, 100) / 100])
    points = np.unique(np.concatenate([sizes, -sizes, np.linspace(low, high, 101)]).clip(low, high))
    rates = curve(points)
    for _ in range(8):
        edges = np.flatnonzero(np.diff(np.isnan(rates)))[:20]
        if not edges.size:
            break
        more = np.linspace(points[edges], points[edges + 1], 34)[1:-1].ravel()
        points, order = np.unique(np.concatenate([points, more]), return_index=True)
        rates = np.concatenate([rates, curve(more)])[order]
    return points, rates


def _add_curves(parts: dict[Any, Part], lives: dict[Any, LifeCycle], setting: _Setting, within: Any) -> None:
    """Add the growth rate over values around the answers, or around the present values if there are none."""
    marks = [float(part.variables["break_even"][1]) for part in parts.values()]
    if not np.isfinite(marks).any():
        marks = [value for life in lives.values() for value in _present(life, setting)]
    marks = [0.0, *(mark for mark in marks if math.isfinite(mark))]
    high = min(2 * max(marks), 1) if max(marks) <= 1 else 2 * max(marks)
    low, high = (2 * min(marks), high if any(marks) else 1) if within is None else within
    values = np.unique(np.linspace(low, high, 201))
    for place, part in parts.items():
        part.labels["value"] = values.tolist()
        life = lives[place]
        rates, assumed = life.growth_alone(len(values), lambda rows, i: _changes(life, {setting: values[rows]}, i))  # noqa: B023
        if UNSETTLED in assumed:
            part.note(f"The curve growth_rate: {UNSETTLED}")
        part.add("growth_rate", ("value",), rates, "Growth rate per rotation cycle")
        part.add("annual_growth_rate", ("value",), rates ** (1 / len(life.rotation)), "Growth rate per year")
        if np.isnan(rates).any():
            part.note("The curve growth_rate is NaN at values that make a matrix entry negative or not finite.")
