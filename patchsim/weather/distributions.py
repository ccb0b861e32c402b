"""What a formula's random nodes draw, and the distributions of the weather in NumPy."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from patchsim.formula.evaluate import evaluate
from patchsim.formula.tree import Needs, Node, call
from patchsim.landscape.landscape import Landscape
from patchsim.weather.year_types import YearTypes


@dataclass(frozen=True)
class Weather:
    """This year's standard normal of a `group` of parameters, transformed to a distribution."""

    distribution: str
    group: str


@dataclass(frozen=True)
class Uniform:
    """A number from 0 to 1 for each patch and year, or one that is `shared` by all patches."""

    stream: str
    shared: bool = False


@dataclass(frozen=True)
class Chosen:
    """1 in a share of the patches of each pool of zones, and 0 elsewhere. The node's argument is that share."""

    stream: str
    pools: tuple[tuple[int, ...], ...]


def drawn(what: Weather | Uniform | Chosen, *arguments: Node) -> Node:
    return call("random", *arguments, value=what, needs=Needs.CHANCE)


def lognormal_sigma(cv: Any) -> Any:
    """The standard deviation of the logarithm."""
    return np.sqrt(np.log1p(np.square(cv)))


def deviate(weather: Weather, normal: Any, *arguments: Any) -> Any:
    """A weather node's value for a given standard normal: that normal itself, or a multiplier with mean 1.

    The arguments are the CV, and for a beta also the mean.
    """
    if weather.distribution == "normal":
        return normal
    cv = arguments[0]
    if weather.distribution == "lognormal":
        sigma = lognormal_sigma(cv)
        return np.exp(sigma * normal - sigma**2 / 2)

    from scipy import special

    with np.errstate(all="ignore"):
        if weather.distribution == "gamma":
            shape = 1 / np.square(cv)
            quantile = special.gammainccinv(shape, special.ndtr(-normal)) / shape
        else:
            mean = arguments[1]
            size = (1 - mean) / (mean * np.square(cv)) - 1
            quantile = special.betaincinv(mean * size, (1 - mean) * size, special.ndtr(normal)) / mean
    # With so little spread the quantile functions lose their accuracy, and the normal is within round-off of them.
    return np.where(cv < 1e-6, 1 + cv * normal, quantile)


def at_mean(what: Any, *arguments: Any) -> Any:
    """A random node's value that leaves parameters at their means and chooses every patch, in an average year."""
    if isinstance(what, YearTypes):
        return np.float64(-1)
    return np.float64(not (isinstance(what, Weather) and what.distribution == "normal"))


def patches_in_share(share: Any, patches: Any) -> Any:
    """floor(share * patches + 0.5), where 0.58 of 25 is 14.5 and not a round-off less."""
    return np.floor(share * patches * (1 + 1e-14) + 0.5)


def chance_of_being_chosen(chosen: Node, landscape: Landscape, inputs: dict[Any, Any]) -> np.ndarray:
    """For each patch, after rounding. One in none of the pools counts as a pool by itself."""
    patches = np.ones(len(landscape.zones))
    for zones in chosen.value.pools:
        patches[list(zones)] = landscape.zone_patches[list(zones)].sum()
    return patches_in_share(evaluate(chosen.arguments[0], inputs), patches[landscape.zone]) / patches[landscape.zone]
