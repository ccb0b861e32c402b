"""The area invaded and the position of the front, replicate by replicate, and when each patch is first invaded."""

import math
import numbers
from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from patchsim.errors import ScenarioError, suggest
from patchsim.numerals import listed, number
from patchsim.results.outcomes import Definition, evaluate
from patchsim.results.repeats import repeats_among
from patchsim.results.selection import Names, as_list, select
from patchsim.scenario.provenance import declared

Array = NDArray[np.float64]

_MEANINGS = {
    "area_invaded": {"long_name": "Area invaded", "units": "m2"},
    "front": {"long_name": "Position of the front", "units": "m"},
    "speed": {"long_name": "Speed of spread", "units": "m year-1"},
}
_NEARLY = 1 - 1e-9
NO_MAP = (
    "A map of invasion needs replicates stored patch by patch (run.maps = true, and run.keep of 1 or more). Measures "
    "are not stored that way, so use detection in place of measure."
)


def zone_area(result: xr.Dataset, zone: Names) -> float:
    """The area of the chosen zones together, in m²."""
    return float(select(result["zone_area"], "zone", zone).sum())


def criterion(result: xr.Dataset, stage: Names, detection: float | None) -> str:
    """In words, when a patch counts as invaded."""
    if detection is None:
        return "any trace of any stage"
    stages = np.atleast_1d(result["stage"].values) if stage is None else as_list(stage)
    which = "all stages" if stage is None and len(stages) > 1 else listed(stages)
    return f"{which}{' together' if len(stages) > 1 else ''} above {number(detection, 6)} per m²"


def invasion(
    result: xr.Dataset,
    zone: Names,
    stage: Names,
    years: NDArray[Any],
    detection: float | None,
    measure: str | None,
    front: str | float,
) -> tuple[dict[str, xr.DataArray], dict[str, str]]:
    """Return those of `area_invaded`, `front` and `speed` that the result can tell, and their methods in words.

    The area (m²) and the front (m) are by (strategy, replicate, year), and the speed (m a year) by (strategy,
    replicate). Where they need each patch's density, the replicates are only those that `run.keep` stored.
    """
    _check(result, detection, measure, front)
    stored = _samples(result).size > 0
    farthest = front == "farthest" and stored and measure is None and {"x", "y"} <= set(result.coords)
    if detection is not None and not stored:
        raise ScenarioError(
            "detection needs replicates stored patch by patch. Run again with run.maps = true and run.keep of 1 or "
            'more, or record a measure such as "plants > 0.1" and pass its name as `measure`.'
        )

    area: Array | None
    if detection is not None or farthest:
        area, position, ended = _from_patches(result, zone, stage, years, detection, farthest)
    by_replicate = True
    if detection is not None:
        method = f"{criterion(result, stage, detection)}, in the stored replicates ({position.shape[1]:,})"
    elif measure is not None:
        area, method = _from_measure(result, measure, zone, years), f"where the measure {measure} is true"
    else:
        (area, by_replicate), method = _from_occupancy(result, zone, years), criterion(result, stage, None)
    if area is None:
        return {}, {}

    found, methods = {"area_invaded": area}, {"invaded": method}
    if farthest:
        methods["front"] = f"the invaded patch farthest from the start, in the stored replicates ({position.shape[1]})"
    elif front != "farthest":
        if not by_replicate:
            raise ScenarioError(f"front = {front!r} needs each replicate's invaded area. Give detection or measure.")
        position = np.sqrt(area / np.pi) if front == "radial" else area / float(front)
        position, ended = np.where(area > 0, position, np.nan), area >= _NEARLY * zone_area(result, zone)
        methods["front"] = (
            "the radius of a circle of that area" if front == "radial" else f"the area over {number(float(front), 6)} m"
        )
    if "front" in methods:
        found |= {"front": position, "speed": _slope(years, np.where(ended.cumsum(axis=-1) > 0, np.nan, position))}
    arrays = {}
    for name, values in found.items():
        from_patches = detection is not None or (farthest and name != "area_invaded")
        replicates = result["sample"].values[_samples(result)] if from_patches else result["replicate"].values
        # A mean over all replicates stands as a single one, and so gets no interval.
        coordinates = {"strategy": result["strategy"].values, "replicate": replicates[: values.shape[1]]}
        dimensions = ("strategy", "replicate", "year")[: values.ndim]
        arrays[name] = xr.DataArray(values, coordinates, dimensions, attrs=_MEANINGS[name])
    return arrays, methods


def arrival(
    result: xr.Dataset, zone: Names, stage: Names, last_year: int, detection: float | None
) -> xr.Dataset | None:
    """Tell when each patch of the zones is first invaded, up to `last_year`. None if no replicate is stored.

    By strategy and patch, `median` is the first year by which half of the stored replicates have reached the patch
    (NaN if fewer ever do), and `reached` is how many ever do, with its `design_effect`. `replicates` is how many each
    strategy has.
    """
    if not _samples(result).size:
        return None
    inside, years = _patches(result, zone), result["year"].values
    firsts: list[list[Array]] = [[] for _ in range(result.sizes["strategy"])]
    for (strategy, _), invaded in _invaded(result, stage, detection):
        here = invaded[years <= last_year][:, inside]
        firsts[strategy].append(np.where(here.any(axis=0), years[here.argmax(axis=0)], np.nan))
    median = np.full((len(firsts), inside.sum()), np.nan)
    reached, effect = np.zeros(median.shape, int), np.ones(median.shape)
    for strategy, rows in enumerate(firsts):
        if rows:
            ordered = np.sort(rows, axis=0)  # NaN comes last, as later than any year
            median[strategy], reached[strategy] = ordered[(len(rows) - 1) // 2], np.isfinite(ordered).sum(axis=0)
            # A point of a sweep that stores fewer replicates has the first ones.
            if repeats := repeats_among(result, result["sample"].values[_samples(result)][: len(rows)]):
                effect[strategy] = repeats.design_effect(np.isfinite(rows).T)
    places = {name: values[inside] for name, values in result.coords.variables.items() if values.dims == ("patch",)}
    by_patch = ("strategy", "patch")
    return xr.Dataset(
        {"median": (by_patch, median), "reached": (by_patch, reached), "design_effect": (by_patch, effect)}
        | {"replicates": ("strategy", [*map(len, firsts)])},
        {name: ("patch", values.values, values.attrs) for name, values in places.items()},
    )


def is_amount(value: Any) -> bool:
    """Whether it is a finite number, 0 or more."""
    return isinstance(value, numbers.Real) and not isinstance(value, bool) and 0 <= float(value) < math.inf


def _check(result: xr.Dataset, detection: Any, measure: Any, front: Any) -> None:
    if detection is not None and measure is not None:
        raise ScenarioError("detection and measure both say where the population is found. Give only one.")
    if detection is not None and not is_amount(detection):
        raise ScenarioError(f"detection = {detection!r} must be a density per m²: a finite number, 0 or more.")
    if not (front in ("farthest", "radial") if isinstance(front, str) else is_amount(front) and front > 0):
        raise ScenarioError(f"front = {front!r} must be 'farthest', 'radial', or a straight front's length in metres.")
    measures = declared(result.attrs)["measures"]
    if measure is not None and measure not in measures:
        raise ScenarioError(
            f"The scenario has no measure {measure!r}. {suggest(measure, measures)} "
            'Declare one before the run, as in measure.found.value = "plants > 0.1".'
        )


def _patches(result: xr.Dataset, zone: Names) -> NDArray[np.bool_]:
    """For each patch, whether it is in the chosen zones and is not a sweep's padding."""
    zones = np.atleast_1d(result["zone"].values) if zone is None else as_list(zone)
    return np.isin(result["patch_zone"].values, zones) & result["area"].notnull().values


def _samples(result: xr.Dataset) -> NDArray[np.intp]:
    """The places of the replicates that are stored patch by patch. A sweep pads the rest."""
    if not result.sizes.get("sample") or "patch_density" not in result:
        return np.zeros(0, np.intp)
    return np.flatnonzero(result["sample"].values <= result["replicate"].values.max())


def _invaded(
    result: xr.Dataset, stage: Names, detection: float | None
) -> Iterator[tuple[tuple[int, int], NDArray[np.bool_]]]:
    """Yield each stored (strategy, replicate), with whether it is invaded by (year, patch). One is read at a time."""
    density, samples = select(result["patch_density"], "stage", None if detection is None else stage), _samples(result)
    for strategy, replicate in np.ndindex(result.sizes["strategy"], samples.size):
        one = density.isel(strategy=strategy, sample=samples[replicate]).compute()
        if not one.isnull().all():
            total = one.sum("stage") if "stage" in one.dims else one
            yield (strategy, replicate), total.transpose("year", "patch").values > (detection or 0)


def _from_measure(result: xr.Dataset, measure: str, zone: Names, years: NDArray[Any]) -> Array:
    """The area in m² where a measure is true, by (strategy, replicate, year)."""
    share = select(result[measure], "zone", zone).sel(year=years)
    if ((share < 0) | (share * _NEARLY > 1)).any():
        raise ScenarioError(f"The measure '{measure}' is not between 0 and 1. Use a condition, as in \"plants > 0.1\".")
    pooled = evaluate(result, Definition(measure, measure, zone, over="each")).sel(year=years)
    return pooled.transpose("strategy", "replicate", "year").values * zone_area(result, zone)


def _from_occupancy(result: xr.Dataset, zone: Names, years: NDArray[Any]) -> tuple[Array | None, bool]:
    """Return the area, and whether it is by replicate. A share of patches is one of area only if they are equal."""
    areas, counts = (select(result[name], "zone", zone).fillna(0) for name in ("zone_area", "zone_patches"))
    if "patch_occupancy" in result:
        inside = _patches(result, zone)
        sizes, zones = result["area"].values[inside], result["patch_zone"].values[inside]
        if any(np.ptp(sizes[zones == name]) > 0 for name in np.unique(zones)):
            chances = result["patch_occupancy"].sel(year=years).transpose("strategy", "year", "patch").values
            return (chances[..., inside] @ sizes)[:, None], False
    elif not ((counts <= 1) | (abs(areas - counts * result.attrs.get("spacing", 0) ** 2) <= 1e-9 * areas)).all():
        return None, False
    occupied = select(result["occupancy"], "zone", zone).sel(year=years).fillna(0) * areas
    occupied = occupied.sum("zone") if "zone" in occupied.dims else occupied
    return occupied.transpose("strategy", "replicate", "year").values, True


def _from_patches(
    result: xr.Dataset, zone: Names, stage: Names, years: NDArray[Any], detection: float | None, farthest: bool
) -> tuple[Array, Array, NDArray[np.bool_]]:
    """Return the area, the front's distance from the first patches invaded, and whether it can go no farther."""
    from scipy.spatial import KDTree

    shape = (result.sizes["strategy"], _samples(result).size, years.size)
    area, position, ended = np.full(shape, np.nan), np.full(shape, np.nan), np.zeros(shape, bool)
    inside, rows = _patches(result, zone), result.indexes["year"].get_indexer(years)
    start, distances = np.zeros(0, bool), np.zeros(0)
    for place, invaded in _invaded(result, stage, detection):
        here = invaded[rows][:, inside]
        area[place] = here @ result["area"].values[inside]
        if farthest and here.any():
            first = invaded[invaded.any(axis=1).argmax()]
            if not np.array_equal(first, start):
                centres = np.column_stack([result["x"].values, result["y"].values])
                start, distances = first, KDTree(centres[first]).query(centres[inside])[0]
            position[place] = np.fmax.reduce(np.where(here, distances, np.nan), axis=1)
            ended[place] = position[place] >= _NEARLY * distances.max()
    return area, position, ended


def _slope(years: NDArray[Any], positions: Array) -> Array:
    """Least squares along the last axis, through the positions that are known. Fewer than two give NaN."""
    known = ~np.isnan(positions)
    with np.errstate(invalid="ignore", divide="ignore"):
        centred = known * (years - (known * years).sum(axis=-1, keepdims=True) / known.sum(axis=-1, keepdims=True))
        moved = np.nan_to_num(positions - np.fmin.reduce(positions, axis=-1, keepdims=True))
        return np.asarray((centred * moved).sum(axis=-1) / (centred**2).sum(axis=-1))
