"""Uncertain parameters: their distributions, and a scenario in which each replicate can have its own values."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from patchsim.errors import ScenarioError
from patchsim.remarks import unremarked
from patchsim.scenario.changes import assign, plain, split_key
from patchsim.scenario.landscapes import zone_parameters
from patchsim.scenario.resolved import Resolved
from patchsim.scenario.schema import Uncertainty
from patchsim.weather.distributions import lognormal_sigma


def uncertain_keys(scenario: Resolved) -> dict[str, str]:
    """The dotted key that each entry of `[uncertainty]` sets."""
    keys: dict[str, str] = {}
    for name, uncertainty in scenario.document.uncertainty.items():
        key = f"parameters.{name}" if uncertainty.key is None else uncertainty.key
        for other, taken in keys.items():
            if split_key(taken) == split_key(key):
                raise ScenarioError(
                    f"uncertainty.{other} and uncertainty.{name} both set {key}. Keep one of them.",
                    key=f"uncertainty.{name}.key",
                )
        keys[name] = key
    return keys


def quantiles(uncertainty: Uncertainty, shares: Any) -> np.ndarray:
    """The values below which these shares of the distribution lie."""
    low, high, mean, sd = (getattr(uncertainty, name) for name in ("low", "high", "mean", "sd"))
    if uncertainty.distribution == "uniform":
        return np.asarray(shares) * (high - low) + low

    from scipy import stats  # slower to import than most runs

    if uncertainty.distribution == "log-uniform":
        return stats.loguniform.ppf(shares, low, high)
    if uncertainty.distribution == "normal":
        low, high = -np.inf if low is None else low, np.inf if high is None else high
        return stats.truncnorm.ppf(shares, (low - mean) / sd, (high - mean) / sd, mean, sd)
    if uncertainty.distribution == "lognormal":
        sigma = lognormal_sigma(sd / mean)
        centre = math.log(mean) - sigma**2 / 2
        ends = math.log(low) if low and low > 0 else -np.inf, np.inf if high is None else math.log(high)
        return np.exp(stats.truncnorm.ppf(shares, *((end - centre) / sigma for end in ends), centre, sigma))
    low, high = low or 0, 1 if high is None else high
    size = (mean - low) * (high - mean) / sd**2 - 1
    share = (mean - low) / (high - low)
    return stats.beta.ppf(shares, share * size, (1 - share) * size, low, high - low)


def with_stand_ins(
    scenario: Resolved, keys: Sequence[str], example: Iterable[float], by_lane: bool = True
) -> tuple[Resolved, list[str]] | None:
    """The scenario with each key set to a new parameter, and their names. Giving those values is then as `replace`.

    With `by_lane` the engine can give each lane its own. None if some key takes no formula, or shapes what all
    replicates share, such as the weather's correlation: then each set of values needs a scenario of its own.
    """
    data, prefix = plain(scenario.data), "drawn_"
    while prefix in scenario.toml:
        prefix += "_"
    names = [f"{prefix}{index}" for index in range(len(keys))]
    purpose = replace(scenario.purpose, by_lane=tuple(names) if by_lane else ())
    try:
        for key, name, value in zip(keys, names, example, strict=True):
            assign(data, key, name)
            assign(data, f"parameters.{name}", value)
        with unremarked():
            changed = Resolved(data, scenario.source, scenario.files, purpose=purpose)
    except ScenarioError:
        return None
    return None if zone_parameters(changed.document).keys() & names else (changed, names)


def describe_values(names: Iterable[str], values: Iterable[float]) -> str:
    return ", ".join(f"{name} = {value:.6g}" for name, value in zip(names, values, strict=True))
