"""How alike the normals of two patches are: a formula of their distance, or a matrix."""

from collections.abc import Hashable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from patchsim.caching import remembered
from patchsim.errors import ScenarioError, at_key, shown
from patchsim.files.datafile import Contents, DataFile, names_a_table, open_file
from patchsim.files.matrix import read_in_order
from patchsim.formula.amounts import Amount, Range
from patchsim.formula.scope import Scope
from patchsim.formula.tree import Needs, digest, fingerprint
from patchsim.landscape.landscape import Landscape

CORRELATION = Range(-1, 1, "is a correlation, so it must be from -1 to 1")


@dataclass(frozen=True, eq=False)
class Correlation:
    """The `formula` holds unless there is a `matrix`, by (patch, patch)."""

    formula: Amount
    matrix: np.ndarray | None = None

    @cached_property
    def key(self) -> Hashable:
        """Equal for correlations that are written alike."""
        return fingerprint(self.formula.node), digest(self.matrix)


def correlation_formula(setting: object, key: str, scope: Scope) -> Correlation:
    return Correlation(scope.amount(setting, key, CORRELATION, Needs.PAIR))


def resolve_correlation(setting: object, key: str, scope: Scope, landscape: Landscape, files: Contents) -> Correlation:
    """A formula, or the name of a file that holds a matrix."""
    if not (isinstance(setting, str) and names_a_table(setting)):
        return correlation_formula(setting, key, scope)
    with at_key(key):
        matrix = _read_correlations(open_file(setting, files), landscape)
    return Correlation(scope.checked(scope.node(0, key), CORRELATION, f"{key} = {shown(setting)}", key), matrix)


@remembered(4)
def _read_correlations(file: DataFile, landscape: Landscape) -> np.ndarray:
    """A read-only matrix by (patch, patch)."""
    if landscape.grid:
        raise ScenarioError("a matrix needs a network of patches. On a grid, use a formula of distance.")
    matrix = read_in_order(file, landscape.size, landscape.namings, "patches").cells
    wrong = ~(np.abs(matrix) <= 1) | (np.abs(matrix - matrix.T) > 1e-9) | np.diag(np.diag(matrix) != 1)
    if wrong.any():
        row, column = np.argwhere(wrong)[0]
        raise ScenarioError(
            f"{file.name}: the correlation of patches {row + 1} and {column + 1} is {matrix[row, column]:g}. The "
            "matrix must be symmetric, from -1 to 1, and 1 on its diagonal."
        )
    matrix.flags.writeable = False
    return matrix
