"""The chances that a population dies out or explodes, and how far and fast it spreads."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray
from scipy.special import betaincinv

from patchsim.errors import ScenarioError, suggest
from patchsim.processes.slots import OCCUPANCY
from patchsim.remarks import warn
from patchsim.results import spread
from patchsim.results.arrival import describe_arrival, has_arrived
from patchsim.results.compare import compare_quietly
from patchsim.results.outcomes import outcome
from patchsim.results.repeats import Repeats, repeats_among
from patchsim.results.selection import (
    Names,
    Years,
    as_list,
    calendar_shift,
    check_result,
    one_run,
    refuse_fit,
    start_year,
)
from patchsim.scenario.provenance import provenance

Array = NDArray[np.float64]
Thresholds = float | Sequence[float] | None

MAX_THRESHOLDS = 100
_UNITS = {"density": "m-2", "individuals": "individuals"}
_INHERITED = ("title", "scenario", "declared", "files", "seed", "start_year", "uncertainty")
_CURVE_QUANTILES = np.linspace(0, 1, 101)
# Five individuals, stored as a density and multiplied back, may come to 5.000000000000001.
_TOLERANCE = 1e-12


def risk(
    result: xr.Dataset,
    *,
    below: Thresholds = None,
    above: Thresholds = None,
    zone: Names = None,
    stage: Names = None,
    years: Years = None,
    units: str = "density",
    detection: float | None = None,
    measure: str | None = None,
    front: str | float = "farthest",
    confidence: float = 0.95,
) -> xr.Dataset:
    """Estimate each strategy's chances of decline and explosion, the area invaded and the speed of spread.

    Abundance is taken at the end of each year, and reaching a threshold counts as crossing it. Unless you give
    `detection` or `measure`, a patch counts as invaded if anything lives in it.

    What is not there yet cannot decline. So the chances of decline and the expected minimum leave out each replicate's
    years before the population arrives in those zones and stages, and the replicates in which it never does. The
    attribute `arrival` then says so.

    Args:
        result: The result of `simulate` or `forecast`, or one point of a sweep.
        below: A threshold of decline or a list of them, in `units`. By default they are 0 and a tenth of the mean
            abundance at the start, or on arrival.
        above: A threshold of explosion or a list of them, in `units`. By default they are 2 and 10 times the mean
            initial abundance. If that is 0, they go by the mean on arrival or since then, whichever is larger.
        zone: The zone or list of zones to count, by default all.
        stage: The stage or list of stages to count, by default all.
        years: One year, or `(first, last)` with both included, as for `patchsim.outcome`. By default all years after
            the initial state are used.
        units: Whether abundance is a `"density"` per m², or the number of `"individuals"` in those zones.
        detection: The density per m² above which a patch counts as invaded. This uses only the replicates that
            `run.keep` stored patch by patch.
        measure: The name of one of the scenario's measures. A patch counts as invaded where it is true.
        front: Where the invasion's front is taken to be. `"farthest"` is the farthest invaded patch, and `"radial"` is
            the edge of a circle with the invaded area. A number is the length in metres of a straight front.
        confidence: The level of the intervals, between 0 and 1.

    Returns:
        A dataset by strategy. The estimates have confidence limits, whose names end in `_low` and `_high`.

        - `decline` and `explosion` are the chances of reaching each `threshold` in any year. `decline_final` and
          `explosion_final` are those of being at or past it in the last year.
        - `fallen` and `risen` are the chances of having reached each of `below` and `above` by each year.
          `time_to_fall` and `time_to_rise` are the median years of doing so, or NaN if most replicates never do.
        - `expected_minimum` is the mean of each replicate's lowest abundance. It and the chances of decline rest on
          `decline_replicates` replicates, and are NaN if there are none.
        - `occupancy` is the share of patches with anything alive, by year. Where the result allows, there are also
          `area_invaded` in m², `front` in metres and `speed` in metres a year.
        - `first_invaded` maps the median year in which each patch is reached, or NaN if fewer than half of the
          replicates reach it. `ever_invaded` maps the share that do. Both count from the start to the last of `years`,
          and rest on `map_replicates` stored replicates. They are left out if none is stored, or if you name a
          `measure`.

    Example:
        The median year in which the field reaches 2 shoots per m², under each strategy:

        >>> result = patchsim.simulate("thistle-invasion")
        >>> risks = patchsim.risk(result, zone="field", stage="shoots", above=2)
        >>> risks["time_to_rise"].sel(above=2).to_pandas().to_dict()
        {'patch_control': 12.0, 'margin_control': 13.0, 'field_control': 14.0}
    """
    given, result = result, _one_simulation(result)
    if not isinstance(units, str) or units not in _UNITS:
        raise ScenarioError(f"units = {units!r} is unknown. {suggest(units, _UNITS)}")
    whole = outcome(result, "density", zone=zone, stage=stage, over="each").transpose("strategy", "replicate", "year")
    subject = whole.attrs["long_name"].replace("Density", "Density" if units == "density" else "Number", 1)
    scale = {"long_name": subject, "units": _UNITS[units]}
    scale |= {"things": whole.attrs["things"]} if "things" in whole.attrs else {}
    chosen = outcome(result, "density", zone=zone, stage=stage, years=years, over="each")["year"].values
    whole = whole.dropna("replicate", how="all").dropna("year", how="all")  # a sweep's padding
    if years is None:
        chosen = whole["year"].values[whole["year"].values > start_year(result)]
    if not (chosen.size and np.isin(chosen, whole["year"]).all()) or whole.isnull().any():
        raise ScenarioError("This run lacks some of those years, zones or stages. Choose ones that it has.")
    if units == "individuals":
        whole = whole * spread.zone_area(result, zone)
    result = result.sel(replicate=whole["replicate"].values)
    abundance = whole.sel(year=chosen)
    if stage is not None and not whole.any() and outcome(result, "occupancy", zone=zone, over="max").any():
        message = f"{subject} is 0 at the end of every year, though other stages live on. That is no eradication."
        warn(f"{message} For an annual, take the seeds or all stages.")

    since_arrival = has_arrived(given, whole, zone)
    arrived = since_arrival.sel(year=chosen)
    minimum = (abundance if arrived.all() else abundance.where(arrived)).min("year")
    variables = _mean(result, "expected_minimum", minimum, "Expected minimum", _UNITS[units], confidence)
    counts = minimum.count("replicate").values
    variables["decline_replicates"] = ("strategy", counts, {"long_name": "Replicates that can decline", "units": "1"})

    initial = float(whole.isel(year=0).mean())
    on_arrival = whole.where(since_arrival & ~since_arrival.shift(year=1, fill_value=False))
    at_first, usual = (float(each.mean().fillna(0)) for each in (on_arrival, whole.where(since_arrival)))
    # One that comes late must not seem to fall or explode by arriving, and may arrive as a mere trace.
    lower = _thresholds("below", below, [0, 0.1 * (initial or at_first or usual or 1.0)])
    start = initial or max(at_first, usual) or 1.0
    upper = _thresholds("above", above, [2 * start, 10 * start])
    levels, crossings = _crossings(result, abundance, arrived.values, lower, upper, float(confidence))
    variables |= crossings
    is_low = (on_arrival > 0) & (on_arrival <= lower.max()) & (whole.isel(year=0) == 0)
    arrives_low = bool(is_low.sel(year=chosen).any())
    left_out = describe_arrival(result, arrived, arrives_low)

    occupancy = outcome(result, "occupancy", zone=zone, over="each").sel(year=chosen)
    variables |= _mean(result, "occupancy", occupancy, OCCUPANCY.label, OCCUPANCY.units, confidence)
    invasion, methods = spread.invasion(result, zone, stage, chosen, detection, measure, front)
    for name, values in invasion.items():
        variables |= _mean(result, name, values, values.attrs["long_name"], values.attrs["units"], confidence)
    if "speed" in invasion:
        counts = invasion["speed"].count("replicate").values
        variables["speed_replicates"] = ("strategy", counts, {"long_name": "Replicates with a speed", "units": "1"})

    arrival = None if measure is not None else spread.arrival(result, zone, stage, chosen[-1], detection)
    if arrival is not None:
        variables |= _maps(arrival, chosen[-1], float(confidence))
        methods |= {key: result.attrs[key] for key in ("grid", "crs") if key in result.attrs}
        methods["mapped"] = spread.criterion(result, stage, detection)

    shift = calendar_shift(result)
    return xr.Dataset(
        variables,
        coords={
            "strategy": whole["strategy"].values,
            "year": chosen,
            "threshold": ("threshold", levels, scale),
            "below": ("below", lower, scale),
            "above": ("above", upper, scale),
        },
        attrs=provenance("risk", None)
        | {key: result.attrs[key] for key in _INHERITED if key in result.attrs}
        | {"confidence": float(confidence), "replicates": whole.sizes["replicate"]}
        | {"area": spread.zone_area(result, zone)}
        | ({"calendar_shift": shift} if shift else {})
        | ({"arrival": left_out} if left_out else {})
        | methods,
    )


def _one_simulation(result: xr.Dataset) -> xr.Dataset:
    """Check that the result is one run with its replicates and years."""
    check_result(result)
    refuse_fit(result)
    if "density" not in result or "occupancy" not in result or not {"replicate", "year"} <= set(result.dims):
        raise ScenarioError("Risk needs a simulation with its replicates and years, as saved by `patchsim run`.")
    # Giving a lone strategy its dimension back loads every variable, so the large ones that are not read go first.
    unused = [name for name in ("removed", "patch_removed", "patch_mean", "patch_sd") if name in result]
    return one_run(result.drop_vars(unused), limit="Risk is estimated for one run")


def _thresholds(name: str, given: Thresholds, default: list[float]) -> Array:
    """The user's thresholds in rising order, or the defaults to three digits."""
    if given is None:
        return np.array([float(f"{value:.3g}") for value in default])
    values = as_list(given)
    if not 0 < len(values) <= MAX_THRESHOLDS:
        raise ScenarioError(f"{name} has {len(values)} thresholds. Give from 1 to {MAX_THRESHOLDS}.")
    for value in values:
        if not spread.is_amount(value):
            raise ScenarioError(f"{name} = {value!r} must be an abundance: a finite number, 0 or more.")
    return np.unique(np.array(values, float))


def _crossings(
    result: xr.Dataset,
    abundance: xr.DataArray,
    arrived: NDArray[np.bool_],
    lower: Array,
    upper: Array,
    confidence: float,
) -> tuple[Array, dict[str, Any]]:
    """Return the curves' thresholds and every chance. `abundance` and `arrived` run by strategy, replicate and year."""
    years, replicates = abundance["year"].values, abundance["replicate"].values
    lowest = np.minimum.accumulate(np.where(arrived, abundance.values, np.inf), axis=2)
    highest = np.maximum.accumulate(abundance.values, axis=2)
    ends = (lowest[..., -1], highest[..., -1], abundance.values[..., -1])
    observed = np.quantile(np.nan_to_num(ends, posinf=0), _CURVE_QUANTILES, axis=-1, method="nearest")
    levels = np.unique(np.concatenate([[0], lower, upper, observed.ravel()]))

    def chance(values: Array, thresholds: Array, falling: bool) -> Array:
        shares = np.full((3, len(values), thresholds.size, *values.shape[2:]), np.nan)
        counted = arrived[..., -1] if falling else np.ones(values.shape[:2], bool)
        # To rise to a threshold is for the negative to fall to it.
        sign, limits = (1, thresholds * (1 + _TOLERANCE)) if falling else (-1, -thresholds * (1 - _TOLERANCE))
        for strategy in np.flatnonzero(counted.any(axis=1)):
            own = counted[strategy]
            repeats = repeats_among(result, replicates[own])
            shares[:, strategy] = _share_at_most(sign * values[strategy, own], limits, repeats, confidence)
        return shares

    variables: dict[str, Any] = {}
    for name, values, falling, meaning in (
        ("decline", ends[0], True, "Chance of being at or below the threshold in any year"),
        ("decline_final", ends[2], True, "Chance of ending at or below the threshold"),
        ("explosion", ends[1], False, "Chance of being at or above the threshold in any year"),
        ("explosion_final", ends[2], False, "Chance of ending at or above the threshold"),
    ):
        variables |= _with_limits(name, ("strategy", "threshold"), chance(values, levels, falling), meaning, "1")
    for name, verb, side, shares in (
        ("fallen", "fall", "below", chance(lowest, lower, True)),
        ("risen", "rise", "above", chance(highest, upper, False)),
    ):
        meaning = f"Chance of having {name} to the threshold"
        variables |= _with_limits(name, ("strategy", side, "year"), shares, meaning, "1")
        # The upper limit of the chance reaches a half first, so it gives the lower limit of the time.
        half = shares[[0, 2, 1]] >= 0.5
        medians = np.where(half.any(axis=-1), years[half.argmax(axis=-1)], np.nan)
        meaning = f"Median year of the first {verb} to the threshold"
        variables |= _with_limits(f"time_to_{verb}", ("strategy", side), medians, meaning, "year")
    return levels, variables


def _maps(arrival: xr.Dataset, last_year: int, confidence: float) -> dict[str, Any]:
    """The variables by patch, from what `spread.arrival` returns."""
    shares = np.full((3, *arrival["reached"].shape), np.nan)
    for strategy, total in enumerate(arrival["replicates"].values):
        if total:
            reached, effect = (arrival[name].values[strategy] for name in ("reached", "design_effect"))
            shares[:, strategy] = _share(reached, total, effect, confidence)
    meaning = f"Share of replicates invaded by year {last_year}"
    return {
        "first_invaded": arrival["median"].assign_attrs(long_name="Median year of first invasion", units="year"),
        **_with_limits("ever_invaded", ("strategy", "patch"), shares, meaning, "1"),
        "map_replicates": arrival["replicates"].assign_attrs(long_name="Replicates in the maps", units="1"),
    }


def _share_at_most(values: Array, limits: Array, repeats: Repeats | None, confidence: float) -> Array:
    """The `_share` of the replicates, along the first axis, that are at or below each of the limits."""
    counts = np.apply_along_axis(np.searchsorted, 0, np.sort(values, axis=0), limits, "right")
    effect = np.array([repeats.design_effect(limit >= values.T) for limit in limits] if repeats else 1.0)
    return _share(counts, len(values), effect, confidence)


def _share(counts: NDArray[Any], total: int, design_effect: Array, confidence: float) -> Array:
    """The share with Clopper and Pearson's limits, which keep their coverage at 0 and 1.

    The count and the total are first divided by the design effect, which is 1 for independent replicates (Korn and
    Graubard 1998, Survey Methodology).
    """
    if (design_effect != 1).any():
        return np.stack([counts / total, *_clopper_pearson(counts / design_effect, total / design_effect, confidence)])
    count, places = np.unique(counts, return_inverse=True)  # the limits are slow to work out, and counts repeat
    return np.stack([count / total, *_clopper_pearson(count, total, confidence)])[:, places.reshape(counts.shape)]


def _clopper_pearson(count: NDArray[Any], total: Array | int, confidence: float) -> tuple[Array, Array]:
    tail = (1 - confidence) / 2
    low = np.where(count > 0, betaincinv(count, total - count + 1, tail), 0)
    high = np.where(count < total, betaincinv(count + 1, total - count, 1 - tail), 1)
    return low, high


def _mean(
    result: xr.Dataset, name: str, values: xr.DataArray, meaning: str, units: str, confidence: float
) -> dict[str, Any]:
    """The variables for a mean over the replicates, with the limits of Student's t interval."""
    table = compare_quietly(result, values, confidence=confidence)
    estimates = np.stack([table[key].values for key in ("mean", "mean_low", "mean_high")])
    return _with_limits(name, table["mean"].dims, estimates, meaning, units)


def _with_limits(name: str, dimensions: tuple[Any, ...], estimates: Array, meaning: str, units: str) -> dict[str, Any]:
    """Three variables, from `estimates` whose first axis is the value, its lower limit and its upper limit."""
    notes = {"": "", "_low": ": lower confidence limit", "_high": ": upper confidence limit"}
    return {
        name + suffix: (dimensions, values, {"long_name": meaning + note, "units": units})
        for (suffix, note), values in zip(notes.items(), estimates, strict=True)
    }
