"""Parameters that vary with the weather."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Annotated, Any, Literal, Self

from pydantic import model_validator

from patchsim.errors import ScenarioError, shown
from patchsim.files.keys import Keys, Name
from patchsim.formula.amounts import RATE, SHARE, SPREAD, Range
from patchsim.formula.declared import Formula, range_of
from patchsim.formula.scope import FIXED, Scope
from patchsim.formula.tree import Needs, Node, call, walk
from patchsim.weather.distributions import Weather, drawn
from patchsim.weather.year_types import in_year_type

_BETA = Range(0, 1 - 1e-9, "must be below 1 in a beta distribution (lower the spread)")


class Spread(Keys):
    """How a parameter scatters around its mean."""

    one_of = ("cv", "sd")

    cv: Annotated[Any, Formula("cv", SPREAD)] = None
    sd: Annotated[Any, Formula("sd", SPREAD)] = None
    distribution: Literal["lognormal", "beta", "gamma", "normal"] = "lognormal"

    @model_validator(mode="after")
    def _one_spread(self) -> Self:
        if (self.cv is None) == (self.sd is None):
            raise ValueError("give either `cv` or `sd`")
        return self


class Variation(Spread):
    """The keys of `environment.variation.PARAMETER`."""

    group: Name = "weather"


def declare_variation(variations: Mapping[str, Variation], scope: Scope) -> None:
    """Have each varying parameter pass through this year's draw, wherever a formula uses it."""
    for name, variation in variations.items():
        key = f"environment.variation.{name}"
        draw = partial(drawn, Weather(variation.distribution, variation.group))
        scope.modify(name, key, {"cv": variation.cv, "sd": variation.sd}, partial(varied, variation, key, scope, draw))


def varied(variation: Spread, key: str, scope: Scope, draw: Callable[..., Node], mean: Node) -> Node:
    """The formula of a parameter that varies around its `mean`. `draw` makes a node of what `deviate` takes."""
    kind, value = ("cv", variation.cv) if variation.sd is None else ("sd", variation.sd)
    spread = scope.node(value, f"{key}.{kind}", FIXED | Needs.CHANCE)

    def vary(mean: Node, spread: Node) -> Node:
        if Needs.CHANCE in spread.needs:
            raise ScenarioError(f"{key}.{kind} = {shown(value)}: this cannot depend on the weather.", key=key)
        checked = scope.checked(spread, range_of(variation, kind), f"{key}.{kind} = {shown(value)}", f"{key}.{kind}")
        return _around(variation, key, scope, draw, mean, checked.node)

    # A distribution's shape is worked out before the run, so each type of year gets its own.
    shaping = [spread, mean] if kind == "sd" or variation.distribution == "beta" else [spread]
    if not any(node.operation == "year is" for node in walk(shaping)):
        return vary(mean, spread)
    types = enumerate(scope.year_types)
    return scope.table(
        {name: vary(in_year_type(mean, index), in_year_type(spread, index)) for index, name in types}, key
    )


def _around(variation: Spread, key: str, scope: Scope, draw: Callable[..., Node], mean: Node, spread: Node) -> Node:
    """The draw itself, given the `spread` as a CV or an SD. All but normal draws are multipliers with mean 1."""
    kind = "cv" if variation.sd is None else "sd"
    if variation.distribution == "normal":
        sd = spread if kind == "sd" else call("*", spread, call("abs", mean))
        return call("+", mean, call("*", sd, draw()))
    if variation.distribution == "lognormal" and kind == "cv":
        return call("*", mean, draw(spread))
    if Needs.CHANCE in mean.needs and (kind == "sd" or variation.distribution == "beta"):
        raise ScenarioError(
            f"{key}: this distribution needs a mean that does not itself vary with the weather.", key=key
        )
    label = f"{key}: the parameter's mean"
    scope.checked(mean, SHARE if variation.distribution == "beta" else RATE, label, key)
    # A mean of 0 leaves no room to vary.
    cv = call("if", mean, call("/", spread, mean), 0) if kind == "sd" else spread
    if variation.distribution != "beta":
        return call("*", mean, draw(scope.checked(cv, SPREAD, f"{key}: sd over the mean", key).node))
    cv = call("if", mean, cv, 0)
    crowding = call("if", cv, call("/", call("*", mean, call("*", cv, cv)), call("-", 1, mean)), 0)
    scope.checked(crowding, _BETA, f"{key}: the variance over mean * (1 - mean)", key)
    return call("min", call("*", mean, draw(cv, mean)), 1)  # against round-off only
