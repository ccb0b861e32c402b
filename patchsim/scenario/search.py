"""The keys of a search for the best management."""

from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field, model_validator

from patchsim.files.keys import Finite, Keys
from patchsim.formula.declared import About, Entries


class Option(Keys):
    """What a search may set one key to: a number in a range, one of some values, or an order of crops."""

    low: Finite | None = None
    high: Finite | None = None
    values: Annotated[list[Any], Field(min_length=1, max_length=10_000), About("Values to try")] | None = None
    order: Annotated[list[str], Field(min_length=2, max_length=8)] | None = None

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        if self.model_fields_set not in ({"low", "high"}, {"values"}, {"order"}):
            raise ValueError("give either `low` and `high`, or `values`, or `order`")
        if self.low is not None and self.high is not None and self.low >= self.high:
            raise ValueError(f"low = {self.low:g} must be below high = {self.high:g}")
        return self


class Constraint(Keys):
    """A limit on an outcome's mean, or one that this `share` of the replicates must keep to."""

    at_most: Finite | None = None
    at_least: Finite | None = None
    share: Annotated[float, Field(gt=0, le=1)] | None = None

    @model_validator(mode="after")
    def _one_limit(self) -> Self:
        if (self.at_most is None) == (self.at_least is None):
            raise ValueError("give either `at_most` or `at_least`")
        return self


def _dotted(options: Any) -> Any:
    """TOML reads a dotted key without quotes as nested tables."""
    if not isinstance(options, dict):
        return options
    flat: dict[str, Any] = {}
    for key, value in options.items():
        nested = isinstance(value, dict) and value and all(isinstance(inner, dict) for inner in value.values())
        found = {f"{key}.{rest}": inner for rest, inner in _dotted(value).items()} if nested else {key: value}
        if twice := flat.keys() & found.keys():
            raise ValueError(f"{min(twice)} is given twice, with and without quotes. Write it one way")
        flat |= found
    return flat


class Search(Keys):
    """The keys of `[optimize]`."""

    outcomes: Annotated[list[str], BeforeValidator(lambda v: [v] if isinstance(v, str) else v), Field(max_length=2)] = (
        Field(default_factory=list)
    )
    options: Annotated[dict[str, Option], BeforeValidator(_dotted), Field(max_length=50), Entries(ordered=True)] = (
        Field(default_factory=dict)
    )
    constraints: dict[str, Constraint] = Field(default_factory=dict)
