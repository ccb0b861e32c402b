"""The standard normals behind RAMAS's environmental stochasticity, and their correlation between populations."""

import numpy as np

from patchsim.ramas.draft import ScenarioDraft, figure
from patchsim.ramas.model import Metapopulation

# A matrix that was saved to a few digits may fall this far short of being a correlation matrix.
_ROUNDING = 0.01


def normal(model: Metapopulation, draft: ScenarioDraft, kind: str) -> str:
    """The name of the year's standard normal for "fecundity", "survival", "capacity" or "dispersal"."""
    together = {1: ("fecundity", "survival", "capacity"), 2: ("fecundity", "survival"), 3: ()}[model.independence]
    group = "weather" if kind in together else kind
    name = draft.value(f"z_{group}", 0, "A standard normal, drawn for each population and year.")
    draft.normals[name] = group
    return name


def decline(function: list[float]) -> str:
    """RAMAS's function of distance, for dispersal and correlation alike, as a formula."""
    a, b, c = map(figure, function[:3])
    return f"{a} * exp(-distance ^ {c} / {b})"


def write_weather(model: Metapopulation, draft: ScenarioDraft, has_positions: bool) -> None:
    """Declare the normals that the formulas have asked for. So this comes after all that may ask."""
    if not draft.normals:
        return
    draft.write("environment", correlation=_correlation(model, draft, has_positions))
    for name, group in draft.normals.items():
        draft.write(f"environment.variation.{name}", sd=1, distribution="normal", group=group)


def _correlation(model: Metapopulation, draft: ScenarioDraft, has_positions: bool) -> str | int:
    """The correlation between populations: 0, 1, a formula of distance, or the name of a matrix's file."""
    pairs, matrix = model.correlation, model.correlation.matrix
    if (matrix == 1).all():
        return 1
    if (matrix == np.eye(len(matrix))).all():
        return 0
    values, vectors = np.linalg.eigh(matrix)
    if values[0] < -_ROUNDING:
        draft.refuse(pairs.line, "correlations that cannot all hold at once (the matrix is not positive semi-definite)")
    elif values[0] < -1e-10:
        repaired = (vectors * np.maximum(values, 1e-9)) @ vectors.T
        repaired /= np.sqrt(np.outer(repaired.diagonal(), repaired.diagonal()))
        change, matrix = np.abs(repaired - matrix).max(), (repaired + repaired.T) / 2
        np.fill_diagonal(matrix, 1)
        draft.assume(f"Line {pairs.line}: the correlations could not all hold, and were moved by up to {change:.1g}.")
    elif pairs.function and has_positions:
        return f"{decline(pairs.function)} if distance > 0 else 1"
    return draft.table("correlation", matrix)
