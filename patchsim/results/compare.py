"""Which strategy is better, by how much, and how surely."""

import numbers
from collections.abc import Iterator

import numpy as np
import xarray as xr
from numpy.typing import NDArray
from scipy.special import stdtrit  # scipy.stats takes half a second to import

from patchsim.errors import ScenarioError
from patchsim.remarks import unremarked, warn
from patchsim.results import outcomes
from patchsim.results.repeats import Repeats, fit_draws, repeats_among
from patchsim.results.selection import Names, Years, select

Array = NDArray[np.float64]

# Two routes to the same number may differ in the last digits, and that is not a win.
_TIE_TOLERANCE = 1e-12
# A mean of at least 5 replicates is dominated if a tenth of them give half of it, unless it still rests on the
# equivalent of 100 equal ones. docs/methods.md gives the coverage on which these were chosen.
_FEWEST, _DOMINANT, _ENOUGH = 5, 0.5, 100
_MEANINGS = {
    "mean": "Mean of the replicates",
    "mean_low": "Lower confidence limit of the mean",
    "mean_high": "Upper confidence limit of the mean",
    "sd": "Standard deviation of the replicates",
    "spread_low": "Lower end of the central range of the replicates",
    "spread_high": "Upper end of the central range of the replicates",
    "difference": "Mean paired difference from the reference",
    "difference_low": "Lower confidence limit of the difference",
    "difference_high": "Upper confidence limit of the difference",
    "wins": "Share of replicates better than the reference",
    "ties": "Share of replicates equal to the reference",
    "chance_best": "Share of replicates in which it is the best strategy",
    "replicates": "Replicates with a value",
    "pairs": "Replicates with a value in both this strategy and the reference",
}
_UNITLESS = ("wins", "ties", "chance_best", "replicates", "pairs")


def compare(
    result: xr.Dataset,
    outcome: str | xr.DataArray | None = None,
    *,
    reference: str | None = None,
    confidence: float = 0.95,
    better: str | None = None,
    zone: Names = None,
    stage: Names = None,
    control: Names = None,
    years: Years = None,
    over: str | None = None,
) -> xr.Dataset:
    """Tell which strategy does best on an outcome, by how much, and how sure that is.

    Strategies share their weather, so they are compared replicate by replicate. Missing values are left out. There is a
    warning if a few replicates dominate a mean, because the intervals are then too narrow. Where replicates repeat
    the draws of a fit, the intervals allow for that.

    Args:
        result: The result of `simulate`, `sweep` or `forecast`.
        outcome: The name of an outcome or variable, with the same default as in `patchsim.outcome`. It may also be your
            own `DataArray` by strategy and replicate, to which `zone` and the arguments after it do not apply. Keep
            its `replicate` numbers, which tell the replicates that share a draw of a fit.
        reference: The name of the strategy that the others are compared with. By default it is the first.
        confidence: The level of the intervals, between 0 and 1.
        better: Whether `"lower"` or `"higher"` values win. By default it is as the scenario says, or else lower.
        zone: As for `patchsim.outcome`.
        stage: As for `patchsim.outcome`.
        control: As for `patchsim.outcome`.
        years: As for `patchsim.outcome`.
        over: As for `patchsim.outcome`.

    Returns:
        A dataset by strategy, and by any dimensions of a sweep. With one replicate, its intervals and spreads are NaN.

        - `mean` is in the outcome's units, with Student's t interval from `mean_low` to `mean_high`.
        - `sd` is the standard deviation among replicates. The central `confidence` share of them lies between
          `spread_low` and `spread_high`.
        - `difference` is this strategy minus the reference, with the paired t interval from `difference_low` to
          `difference_high`.
        - `wins` and `ties` are the shares of replicates in which it beats and equals the reference. `chance_best` is
          the share in which it is the best of all.
        - `replicates` counts those with a value, and `pairs` those in which the reference has one too.

    Example:
        >>> result = patchsim.simulate("thistle-invasion")
        >>> table = patchsim.compare(result, "effort", reference="patch_control")
        >>> print(table[["mean", "difference", "wins"]].to_pandas().round(1))
                        mean  difference  wins
        strategy
        patch_control   62.8         0.0   0.0
        margin_control  56.2        -6.6   1.0
        field_control   46.8       -16.0   1.0
    """
    if not isinstance(confidence, numbers.Real) or not 0 < confidence < 1:
        raise ScenarioError(f"confidence = {confidence!r} must lie between 0 and 1, as in 0.95.")
    if not isinstance(outcome, xr.DataArray):
        outcome = outcomes.outcome(result, outcome, zone=zone, stage=stage, control=control, years=years, over=over)
    elif any(selector is not None for selector in (zone, stage, control, years, over)):
        raise ScenarioError(
            "zone, stage, control, years and over apply to a named outcome. Select from the array first."
        )
    assumed = better is None and ("better" not in outcome.attrs or "better_is" in outcome.attrs)
    better = outcome.attrs.get("better", "lower") if better is None else better
    if better not in ("lower", "higher"):
        raise ScenarioError(f"better = {better!r} must be 'lower' or 'higher'.")
    if "strategy" in outcome.coords and "strategy" not in outcome.dims:
        outcome = outcome.expand_dims("strategy")
    if not (outcome.sizes.get("strategy") and outcome.sizes.get("replicate") and "strategy" in outcome.coords):
        raise ScenarioError(
            f"An outcome needs named strategies and replicates, but its sizes are {dict(outcome.sizes)}."
        )

    outcome = outcome.transpose(..., "replicate").astype(float).compute()
    if np.isinf(outcome.values).any():
        raise ScenarioError("The outcome is infinite in some replicates, so it has no mean. Was it divided by zero?")
    reference = str(outcome["strategy"].values[0]) if reference is None else reference
    baseline = select(outcome, "strategy", [reference]).values
    template = outcome.isel(replicate=0, drop=True)
    statistics: dict[str, Array] = {}
    dominated = xr.zeros_like(template, bool)
    few, remedy = "replicates", "raise run.replicates"
    for here, repeats in _repeats_by_point(result, outcome):
        for name, values in _statistics(outcome.values, baseline, float(confidence), better, repeats).items():
            statistics[name] = np.where(here, values, statistics.get(name, values))
        is_dominated = here & _is_dominated(repeats.means(outcome.values) if repeats else outcome.values)
        dominated.values |= is_dominated
        if repeats and is_dominated.any():
            few, remedy = "draws of the fit", "fit with more draws"

    statistics["chance_best"] = _chance_best(
        outcome.values * (1 if better == "lower" else -1), outcome.dims.index("strategy")
    )
    if dominated.any():
        names = dominated["strategy"].values[dominated.any([each for each in dominated.dims if each != "strategy"])]
        warn(
            f"A few {few} dominate the mean of {', '.join(map(str, names))}, so the confidence intervals of means "
            f"and differences are too narrow. Go by the share of wins, compare logarithms, or {remedy}."
        )
    units = outcome.attrs.get("units", "1")
    return xr.Dataset(
        {
            name: (
                template.dims,
                statistics[name],
                {"long_name": meaning, "units": "1" if name in _UNITLESS else units},
            )
            for name, meaning in _MEANINGS.items()
        },
        coords=template.coords,
        attrs={
            "long_name": outcome.attrs.get("long_name", str(outcome.name or "Outcome")),
            "units": units,
            "better": better,
            "reference": reference,
            "confidence": float(confidence),
        }
        | ({"better_is": "assumed"} if assumed else {})
        | ({"things": outcome.attrs["things"]} if "things" in outcome.attrs else {}),
    )


# For callers that show no interval of a mean, or whose user has had the warning already.
compare_quietly = unremarked()(compare)


def is_directed(data: xr.Dataset | xr.DataArray) -> bool:
    """Whether anyone has said which direction of an outcome, or of its comparison, is better."""
    return "better_is" not in data.attrs


def _repeats_by_point(result: xr.Dataset, outcome: xr.DataArray) -> Iterator[tuple[NDArray[np.bool_], Repeats | None]]:
    """Where each way of sharing draws holds. There are several only in a sweep whose points differ in their fit."""
    if "fit_draws" not in outcome.coords or not isinstance(result, xr.Dataset):
        yield np.array(True), _repeats(result, outcome)
        return
    counts = outcome["fit_draws"].broadcast_like(outcome.isel(replicate=0)).transpose(*outcome.dims[:-1]).values
    for count in np.unique(counts):
        yield counts == count, _repeats(result.assign_coords(fit_draws=count), outcome)


def _repeats(result: xr.Dataset, outcome: xr.DataArray) -> Repeats | None:
    """Which of an outcome's replicates share a draw. A user's own array may have lost their numbers."""
    if not isinstance(result, xr.Dataset) or not fit_draws(result):
        return None
    if "replicate" in outcome.coords and outcome["replicate"].dtype.kind in "iuf":
        return repeats_among(result, outcome["replicate"].values)
    repeats = repeats_among(result, np.atleast_1d(result["replicate"].values))
    if repeats and outcome.sizes["replicate"] != result.sizes["replicate"]:
        warn(
            "The result's replicates repeat the draws of a fit, but the array does not say which replicates it has, so "
            "the intervals may be too narrow. Keep their numbers as its coordinate `replicate`."
        )
        return None
    return repeats


def _is_dominated(values: Array) -> Array:
    """Whether the largest tenth of the replicates, along the last axis, make up most of a total that they leave unsure.

    Such a sample comes from a long tail, of which it has seldom seen enough.
    """
    sizes, count = -np.sort(-np.nan_to_num(np.abs(values))), (~np.isnan(values)).sum(axis=-1)
    with np.errstate(invalid="ignore", divide="ignore"):
        shares = sizes / sizes.sum(axis=-1, keepdims=True)
    largest = (shares * (np.arange(shares.shape[-1]) < np.ceil(count / 10)[..., None])).sum(axis=-1)
    return (count >= _FEWEST) & (largest > _DOMINANT) & (np.square(shares).sum(axis=-1) > 1 / _ENOUGH)


def _chance_best(losses: Array, axis: int) -> Array:
    """The share of replicates in which each strategy, along `axis`, loses least. Those that tie share the replicate."""
    least = np.fmin.reduce(losses, axis=axis, keepdims=True)
    best = losses - least <= _TIE_TOLERANCE * np.abs(least)
    with np.errstate(invalid="ignore"):
        return np.nansum(best / best.sum(axis=axis, keepdims=True), axis=-1) / (~np.isnan(least)).sum(axis=-1)


def _statistics(
    values: Array, baseline: Array, confidence: float, better: str, repeats: Repeats | None
) -> dict[str, Array]:
    """Replicates run along the last axis."""
    differences = values - baseline
    tied = np.abs(differences) <= _TIE_TOLERANCE * np.abs(baseline)
    won = ~tied & (differences < 0 if better == "lower" else differences > 0)
    with np.errstate(invalid="ignore", divide="ignore"):  # too few replicates give NaN, as they should
        count, mean, sd, margin = _estimate(values, confidence, repeats)
        pairs, difference, _, difference_margin = _estimate(differences, confidence, repeats)
        wins, ties = won.sum(axis=-1) / pairs, tied.sum(axis=-1) / pairs
    spread = np.full((2, *count.shape), np.nan)
    varied = count > 1
    if varied.any():
        quantile = np.nanquantile if np.isnan(values).any() else np.quantile  # the first goes row by row, in Python
        spread[:, varied] = quantile(values[varied], [(1 - confidence) / 2, (1 + confidence) / 2], axis=-1)
    return {
        "mean": mean,
        "mean_low": mean - margin,
        "mean_high": mean + margin,
        "sd": sd,
        "spread_low": spread[0],
        "spread_high": spread[1],
        "difference": difference,
        "difference_low": difference - difference_margin,
        "difference_high": difference + difference_margin,
        "wins": wins,
        "ties": ties,
        "replicates": count,
        "pairs": pairs,
    }


def _estimate(values: Array, confidence: float, repeats: Repeats | None) -> tuple[Array, Array, Array, Array]:
    """Return the count, mean, standard deviation and half-width of the mean's confidence interval."""
    count = (~np.isnan(values)).sum(axis=-1)
    # Measured from one of the values, equal replicates have a spread of exactly 0.
    origin = np.fmax.reduce(values, axis=-1)
    origin = np.where(origin == np.fmin.reduce(values, axis=-1), origin, 0)
    mean = origin + np.nansum(values - origin[..., None], axis=-1) / count
    freedom = np.where(count > 1, count - 1, np.nan)
    sd = np.sqrt(np.nansum((values - mean[..., None]) ** 2, axis=-1) / freedom)
    if repeats:
        error, freedom = repeats.standard_error(values - mean[..., None])
        return count, mean, sd, stdtrit(freedom, (1 + confidence) / 2) * error
    return count, mean, sd, stdtrit(freedom, (1 + confidence) / 2) * sd / np.sqrt(count)
