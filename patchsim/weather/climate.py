"""Resolving how the weather's normals are related: between patches, between groups of parameters, and between years."""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field

from patchsim.errors import ScenarioError
from patchsim.files.datafile import Contents
from patchsim.files.keys import Keys, Name
from patchsim.files.names import position
from patchsim.formula.amounts import Range
from patchsim.formula.declared import Entries, Formula, PairFormula, range_of
from patchsim.formula.evaluate import evaluate
from patchsim.formula.scope import Scope
from patchsim.formula.tree import Needs
from patchsim.landscape.landscape import Landscape
from patchsim.weather.correlation import CORRELATION, Correlation, resolve_correlation
from patchsim.weather.distributions import Weather, at_mean, deviate
from patchsim.weather.lasting import LastingKeys
from patchsim.weather.variation import Variation
from patchsim.weather.year_types import YearTypes

_GROUP = "group in environment.variation"


class Environment(Keys):
    """The keys of `[environment]`."""

    variation: Annotated[dict[str, Variation], Entries("parameter", ordered=True)] = Field(default_factory=dict)
    lasting: Annotated[dict[str, LastingKeys], Entries("parameter")] = Field(default_factory=dict)
    correlation: Annotated[Any, PairFormula("Correlation between patches", CORRELATION)] = 1
    groups: Annotated[dict[str, dict[str, Any]], Formula("Correlation of {}", CORRELATION), Entries(ordered=True)] = (
        Field(default_factory=dict)
    )
    autocorrelation: Annotated[Any, Formula("Correlation with the year before", CORRELATION)] = 0
    year_types: Annotated[dict[Name, Any], Formula("Chance of a {} year"), Entries(ordered=True)] = Field(
        default_factory=dict
    )
    method: Literal["auto", "cholesky", "fft", "neighbours"] = "auto"


@dataclass(frozen=True)
class Groups:
    """The groups of parameters that share a standard normal, and how those normals go together at one place."""

    names: tuple[str, ...]
    mixing: tuple[tuple[float, ...], ...]  # the lower-triangular factor of their correlations
    autocorrelation: float  # of each with the year before

    @property
    def are_independent(self) -> bool:
        """Whether each group's normals are unrelated to the other groups' and to last year's."""
        return not self.autocorrelation and all(row[group] == 1 for group, row in enumerate(self.mixing))

    def mixed(self, independent: Sequence[Any]) -> dict[str, Any]:
        """From an array of independent normals for each group to that group's own."""
        normals = {}
        for group, (name, weights) in enumerate(zip(self.names, self.mixing, strict=True)):
            if weights[group] == 1:
                normals[name] = independent[group]
            else:
                normals[name] = sum(weight * each for weight, each in zip(weights, independent, strict=True) if weight)
        return normals

    def years(
        self, independent: Iterable[Sequence[Any]], memory: dict[str, Any] | None = None
    ) -> Iterator[dict[str, Any]]:
        """The same, year after year. The normals are standard in every year, the first included.

        With an autocorrelation r, this year's normal is r * last year's + sqrt(1 - r²) * a new one: an AR(1) process.
        `memory` then holds last year's as "weather NAME". Changing it changes what follows.
        """
        if memory is None:
            memory = {}
        carried = self.autocorrelation
        for normals in map(self.mixed, independent):
            if carried:
                for name in normals:
                    key = f"weather {name}"
                    if key in memory:
                        normals[name] = carried * memory[key] + math.sqrt(1 - carried**2) * normals[name]
                    memory[key] = normals[name].copy()
            yield normals


@dataclass(frozen=True, eq=False)
class Climate:
    """How the weather's standard normals are related."""

    correlations: tuple[Correlation, ...]  # between patches, for each of the groups
    method: str
    groups: Groups
    year_types: YearTypes | None


def with_normals(normals: Mapping[str, Any], year_type: Any = -1) -> Callable[..., Any]:
    """The values of random nodes, for `evaluate`, given each group's normals and the index of the year's type.

    Whatever is not given is at its mean.
    """

    def random(what: Any, *arguments: Any) -> Any:
        if isinstance(what, Weather) and normals:
            return deviate(what, normals[what.group], *arguments)
        return np.asarray(year_type, float) if isinstance(what, YearTypes) else at_mean(what)

    return random


def resolve_climate(
    environment: Environment, year_types: YearTypes | None, scope: Scope, landscape: Landscape, files: Contents
) -> Climate:
    """Check the correlations of `[environment]`, and read any matrix of them."""

    def constant(value: object, key: str, allowed: Range) -> float:
        amount = scope.amount(value, key, allowed, Needs.NOTHING)
        number = float(evaluate(amount.node, {}))
        if not allowed.holds(number):
            raise ScenarioError(f"{amount.label}: this {allowed.rule}.")
        return number

    # The default group comes first, so that it keeps its own numbers whatever is correlated with it.
    groups = sorted({each.group for each in environment.variation.values()}, key=lambda name: (name != "weather", name))
    between = np.full((len(groups),) * 2, np.nan)
    for first, others in environment.groups.items():
        for second, value in others.items():
            key = f"environment.groups.{first}.{second}"
            row, column = (position(name, groups, _GROUP, key) for name in (first, second))
            if row == column or not np.isnan(between[row, column]):
                raise ScenarioError(f"{key}: give the correlation of two different groups, once.")
            between[row, column] = between[column, row] = constant(value, key, range_of(environment, "groups"))

    correlations = _correlations(environment.correlation, groups, scope, landscape, files)
    for row, column in np.argwhere(np.nan_to_num(between) != 0):
        if correlations[row].key != correlations[column].key:
            raise ScenarioError(
                f"environment.correlation: the groups {groups[row]} and {groups[column]} are correlated with each "
                "other, so they must have the same correlation between patches. Give them the same entry.",
                key="environment.correlation",
            )
    return Climate(
        correlations=correlations,
        method=environment.method,
        year_types=year_types,
        groups=Groups(
            tuple(groups),
            _factor(np.nan_to_num(between) + np.eye(len(groups))),
            constant(
                environment.autocorrelation, "environment.autocorrelation", range_of(environment, "autocorrelation")
            ),
        ),
    )


def _correlations(
    setting: Any, groups: list[str], scope: Scope, landscape: Landscape, files: Contents
) -> tuple[Correlation, ...]:
    """Each group's, from one setting for all or from a table of them."""
    key = "environment.correlation"
    if not isinstance(setting, dict):
        return (resolve_correlation(setting, key, scope, landscape, files),) * len(groups)
    entries = {}
    for name, entry in ({"default": 1} | setting).items():
        group = name if name == "default" else groups[position(name, groups, _GROUP, key)]
        entries[group] = resolve_correlation(entry, f"{key}.{name}", scope, landscape, files)
    return tuple(entries.get(group, entries["default"]) for group in groups)


def _factor(matrix: np.ndarray) -> tuple[tuple[float, ...], ...]:
    """Cholesky's factor, allowing for correlations of 1 or -1, where LAPACK would stop."""
    factor = np.zeros_like(matrix)
    for column in range(len(matrix)):
        rest = matrix[column:, column] - factor[column:] @ factor[column]
        if rest[0] > 1e-12:
            factor[column:, column] = rest / math.sqrt(rest[0])
    if not np.allclose(factor @ factor.T, matrix, rtol=0, atol=1e-6):
        raise ScenarioError(
            "environment.groups: these correlations cannot all hold at once (their matrix is not positive "
            "semi-definite). Pairs that are not listed have correlation 0."
        )
    return tuple(map(tuple, factor.tolist()))
