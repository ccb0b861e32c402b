"""Dominant eigenvalues and vectors of non-negative matrices, and of cycles of them.

The dominant eigenvalue is the factor by which a population grows once its mixture of stages has settled. Its right
vector is that mixture (the stable stages), and its left vector is what one individual of each stage is worth to the
future population (reproductive value). These are for the small, dense matrices of one patch; `perron` is for
landscapes.
"""

from dataclasses import dataclass

import numpy as np
from scipy.sparse.csgraph import connected_components, shortest_path

from patchsim.errors import ScenarioError

# Growth rates closer than this, relatively, cannot be told apart.
TIE = 1e-11


def scaled_product(steps: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The product of matrices by (..., step, target, source), first applied first, as a matrix and a power of 2."""
    result, power = np.eye(steps.shape[-1]), np.zeros(steps.shape[:-3], dtype=int)
    for step in np.moveaxis(steps, -3, 0):
        result = step @ result
        shift = np.frexp(result.max(axis=(-2, -1)))[1]
        result, power = np.ldexp(result, -shift[..., None, None]), power + shift
    return result, power


def product(steps: np.ndarray) -> np.ndarray:
    """The product of matrices by (step, target, source), first applied first."""
    matrix, power = scaled_product(steps)
    if abs(power) > 900 and matrix.any():
        raise ScenarioError(
            f"over one rotation the population changes by a factor near 1e{power * np.log10(2):.0f}, which is "
            "beyond what can be analysed (1e-270 to 1e270). Check the rates, or shorten the rotation."
        )
    return np.ldexp(matrix, power)


def growth_rates(steps: np.ndarray, parts: int = 1) -> np.ndarray:
    """Growth through the matrices by (..., step, target, source), or through one of that many equal `parts` of them.

    It is NaN where an entry is negative or not finite.
    """
    valid = (np.isfinite(steps) & (steps >= 0)).all(axis=(-3, -2, -1))
    with np.errstate(over="ignore"):
        matrix, power = scaled_product(np.where(valid[..., None, None, None], steps, 0))
        radius = np.abs(np.linalg.eigvals(matrix)).max(axis=-1)
        return np.where(valid, np.ldexp(radius ** (1 / parts) * 2 ** (power % parts / parts), power // parts), np.nan)


def classes(matrix: np.ndarray) -> list[tuple[np.ndarray, np.ndarray]]:
    """Each group of stages that all lead to each other: its mask, and the moduli of its eigenvalues."""
    count, labels = connected_components(matrix > 0, connection="strong")
    masks = [labels == label for label in range(count)]
    return [(mask, np.abs(np.linalg.eigvals(matrix[np.ix_(mask, mask)]))) for mask in masks]


def reached(matrix: np.ndarray, start: np.ndarray) -> np.ndarray:
    """The mask of the stages in `start` and all they lead to."""
    reached = start
    while True:
        wider = reached | (matrix[:, reached] > 0).any(axis=1)
        if (wider == reached).all():
            return reached
        reached = wider


def separate_groups(steps: np.ndarray) -> list[np.ndarray]:
    """The masks of groups of stages that do not feed each other in any of the steps, in the order of the stages.

    A group is the fastest class that is left, with all that lead to it and all that those lead to. So a stage past
    breeding is in its parents' group, and one that two species both feed does not join them.
    """
    links, left, groups = steps.sum(axis=0), np.ones(steps.shape[-1], bool), []
    while left.any():
        own = links * np.outer(left, left)
        masks = [mask for mask, _ in classes(own) if (mask & left).any()]
        whole = scaled_product(steps * left)[0]
        fastest = max(masks, key=lambda mask: np.abs(np.linalg.eigvals(whole[np.ix_(mask, mask)])).max())
        groups.append(reached(own, reached(own.T, fastest)))
        left = left & ~groups[-1]
    return sorted(groups, key=np.argmax)


def cohorts(matrix: np.ndarray) -> np.ndarray:
    """Number the stages of one class by cohort, from 0. Cohorts take turns and never mix: a strict biennial has two."""
    level = shortest_path(matrix > 0, unweighted=True, indices=0).astype(int)
    sources, targets = np.nonzero(matrix > 0)
    return level % np.gcd.reduce(level[sources] + 1 - level[targets])


@dataclass(frozen=True)
class Spectrum:
    """What one matrix does in the long run. Masks and vectors are by stage."""

    growth: float
    second: float  # the modulus of the next eigenvalue
    leaders: list[np.ndarray]  # the classes that grow at that rate
    period: int  # the steps after which the stage structure comes round again; 1 if it settles
    stable: np.ndarray | None  # sums to 1; None unless the growth rate is a simple eigenvalue above 0
    value: np.ndarray | None  # scaled so that value @ stable is 1


def spectrum(matrix: np.ndarray) -> Spectrum:
    """Work class by class, so that zeros are exact and a repeated root is seen for what it is."""
    groups = classes(matrix)
    moduli = np.sort(np.concatenate([[0.0], *(moduli for _, moduli in groups)]))
    growth, second = float(moduli[-1]), float(moduli[-2])
    leaders = [mask for mask, moduli in groups if moduli.max() >= growth * (1 - TIE)]
    if growth == 0 or len(leaders) > 1:
        return Spectrum(growth, second, leaders, 1, None, None)
    period = int(cohorts(matrix[np.ix_(leaders[0], leaders[0])]).max()) + 1
    stable, value = _eigenvector(matrix / growth, leaders[0]), _eigenvector(matrix.T / growth, leaders[0])
    return Spectrum(growth, growth if period > 1 else second, leaders, period, stable, value / (value @ stable))


def _eigenvector(matrix: np.ndarray, leader: np.ndarray) -> np.ndarray:
    """The stable shares of a matrix with growth 1: in the leading class, and then in the stages that it feeds."""
    roots, vectors = np.linalg.eig(matrix[np.ix_(leader, leader)])
    vector = np.zeros(len(matrix))
    vector[leader] = np.abs(vectors[:, roots.real.argmax()])
    fed = reached(matrix, leader) & ~leader
    vector[fed] = np.linalg.solve(np.eye(fed.sum()) - matrix[np.ix_(fed, fed)], matrix[fed] @ vector)
    return vector / vector.sum()


def through_cycle(steps: np.ndarray, found: Spectrum, turns: int = 1) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Stable stages and reproductive values by (step, stage), and sensitivities by (step, target, source).

    `found` is of the steps' product. They make up that many `turns`, and it is growth per turn that is differentiated.
    """
    stable, value = np.full((2, *steps.shape[:2]), np.nan)
    sensitivity = np.full(steps.shape, np.nan)
    if found.stable is not None and found.value is not None:
        stable[0] = found.stable
        for index, step in enumerate(steps[:-1]):
            following = step @ stable[index]
            stable[index + 1] = following / following.sum()
        after = found.value
        for index in reversed(range(len(steps))):
            after = after / (after @ steps[index] @ stable[index])
            sensitivity[index] = found.growth ** (1 / turns) / turns * np.outer(after, stable[index])
            after = value[index] = after @ steps[index]
    return stable, value, sensitivity
