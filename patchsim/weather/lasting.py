"""Parameters of which each patch of each replicate draws its own value once, and keeps it."""

from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import Annotated, Any

from patchsim.formula.declared import Formula
from patchsim.formula.scope import Scope
from patchsim.formula.tree import Needs, Node, call, walk
from patchsim.weather.correlation import CORRELATION, Correlation, correlation_formula
from patchsim.weather.distributions import Weather, at_mean, deviate
from patchsim.weather.variation import Spread, varied


class LastingKeys(Spread):
    """The keys of `environment.lasting.PARAMETER`."""

    correlation: Annotated[Any, Formula("Correlation between patches", CORRELATION)] = 0


@dataclass(frozen=True)
class Normals:
    """The standard normals of one lasting parameter. As an input of formulas, they are by (patch, lane)."""

    parameter: str
    key: Hashable  # that of the correlation
    correlation: Correlation = field(compare=False)

    @property
    def name(self) -> str:
        """Of their random stream, and of their place in a fit's state. It must never change."""
        return f"lasting {self.parameter}"


@dataclass(frozen=True)
class Lasting:
    """What a formula's lasting node stands for: a patch's own normal, transformed as the weather's are."""

    distribution: str
    normals: Normals

    def value(self, inputs: Mapping[Any, Any], *arguments: Any) -> Any:
        """Checks and analyses have no normals among their `inputs`, and get what leaves the parameter at its mean."""
        like_weather = Weather(self.distribution, self.normals.name)
        if self.normals not in inputs:
            return at_mean(like_weather)
        return deviate(like_weather, inputs[self.normals], *arguments)


def declare_lasting(lasting: Mapping[str, LastingKeys], scope: Scope) -> None:
    """Have each such parameter pass through its patch's own draw, wherever a formula uses it."""
    for name, keys in lasting.items():
        key = f"environment.lasting.{name}"
        formulas = {"cv": keys.cv, "sd": keys.sd, "correlation": keys.correlation}
        scope.modify(name, key, formulas, partial(_by_patch, name, keys, key, scope))


def lasting_normals(formulas: Iterable[Node]) -> list[Normals]:
    """All that these formulas read."""
    own = (formula for formula in formulas if Needs.LASTING in formula.needs)
    return list(dict.fromkeys(node.value.normals for node in walk(own) if node.operation == "lasting"))


def _by_patch(name: str, keys: LastingKeys, key: str, scope: Scope, mean: Node) -> Node:
    correlation = correlation_formula(keys.correlation, f"{key}.correlation", scope)
    lasting = Lasting(keys.distribution, Normals(name, correlation.key, correlation))
    draw = partial(call, "lasting", value=lasting, needs=Needs.LASTING | Needs.DRAW | Needs.PATCH)
    return varied(keys, key, scope, draw, mean)
