"""From the weather's standard normals to each distribution, in NumPy."""

from typing import Any

import numpy as np

from patchsim.scenario.model import Since, Struck, Weather


def lognormal_sigma(cv: Any) -> Any:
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
    """A random node's value that leaves parameters at their means, chooses every patch, and has no catastrophe."""
    if isinstance(what, Since):
        return arguments[0] + 1
    return np.float64(not (isinstance(what, Struck) or (isinstance(what, Weather) and what.distribution == "normal")))


def patches_in_share(share: Any, patches: Any) -> Any:
    """floor(share * patches + 0.5), where 0.58 of 25 is 14.5 and not a round-off less."""
    return np.floor(share * patches * (1 + 1e-14) + 0.5)
