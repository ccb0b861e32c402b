"""Resolving how the weather's normals are related: between patches, between groups of parameters, and between years."""

import math

import numpy as np

from patchsim.errors import ScenarioError
from patchsim.files.datafile import DataFile
from patchsim.files.matrix import read_in_order
from patchsim.formula.evaluate import evaluate
from patchsim.formula.tree import Needs
from patchsim.landscape.landscape import Landscape
from patchsim.remarks import remembered
from patchsim.scenario import schema
from patchsim.scenario.datafiles import names_a_table, open_file
from patchsim.scenario.model import Climate, Range
from patchsim.scenario.scope import Scope, at, position

CORRELATION = Range(-1, 1, "is a correlation, so it must be from -1 to 1")


def resolve_climate(environment: schema.Environment, scope: Scope, landscape: Landscape) -> Climate:
    def constant(value: object, key: str) -> float:
        amount = scope.amount(value, key, CORRELATION, Needs.NOTHING)
        number = float(evaluate(amount.node, {}))
        if not -1 <= number <= 1:
            raise ScenarioError(f"{amount.label}: this {CORRELATION.rule}.")
        return number

    # The default group comes first, so that it keeps its own numbers whatever is correlated with it.
    groups = sorted({each.group for each in environment.variation.values()}, key=lambda name: (name != "weather", name))
    between = np.full((len(groups),) * 2, np.nan)
    for first, others in environment.groups.items():
        for second, value in others.items():
            key = f"environment.groups.{first}.{second}"
            row, column = (position(name, groups, "group in environment.variation", key) for name in (first, second))
            if row == column or not np.isnan(between[row, column]):
                raise ScenarioError(f"{key}: give the correlation of two different groups, once.")
            between[row, column] = between[column, row] = constant(value, key)

    setting, matrix = environment.correlation, None
    if isinstance(setting, str) and names_a_table(setting):
        with at("environment.correlation"):
            matrix = _read_correlations(open_file(setting, scope.files), landscape)
    formula = scope.node(0 if matrix is not None else setting, "environment.correlation", Needs.PAIR)
    return Climate(
        correlation=scope.checked(formula, CORRELATION, f"environment.correlation = {schema.shown(setting)}"),
        matrix=matrix,
        method=environment.method,
        groups=tuple(groups),
        mixing=_factor(np.nan_to_num(between) + np.eye(len(groups))),
        autocorrelation=constant(environment.autocorrelation, "environment.autocorrelation"),
    )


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


@remembered(4)
def _read_correlations(file: DataFile, landscape: Landscape) -> np.ndarray:
    if landscape.grid:
        raise ScenarioError("a matrix needs a network of patches. On a grid, use a formula of distance.")
    matrix = read_in_order(file, landscape.size, landscape.namings, "patches").cells
    wrong = ~(np.abs(matrix) <= 1) | (np.abs(matrix - matrix.T) > 1e-9) | np.diag(np.diag(matrix) != 1)
    for row, column in np.argwhere(wrong):
        raise ScenarioError(
            f"{file.name}: the correlation of patches {row + 1} and {column + 1} is {matrix[row, column]:g}. The "
            "matrix must be symmetric, from -1 to 1, and 1 on its diagonal."
        )
    matrix.flags.writeable = False
    return matrix
