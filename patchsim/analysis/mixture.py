"""The mixture of stages that a rare population settles into, when its rates depend on that mixture.

Mating does this: births depend on the ratio of males to females however few there are. A cycle is then a map
F(x) = A(x) x with F(c x) = c F(x), and the growth rate is the λ of the nonlinear eigenproblem F(w) = λ w. Small
departures from w follow the Jacobian J of F, not A. Euler's theorem on homogeneous functions gives J w = λ w, and
differentiating F(w) = λ w gives dλ = v dA w, where v J = λ v and v w = 1. So v is the reproductive value.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from patchsim.analysis.spectrum import Spectrum, growth_rates, product, spectrum
from patchsim.formula.limits import limits
from patchsim.formula.tree import Needs, Node

RATIOS = "Some rates depend on the ratios between stages."
AT_EQUAL = f"{RATIOS} They are taken at equal densities of all stages."
AT_SETTLED = f"{RATIOS} They are taken at the mixture that a rare population settles into"  # and from where
UNSETTLED = "With some of the values tried, the ratios between stages do not settle. They are then taken to be equal."
AT_CORNER = (
    "The stable mixture lies at a corner of a formula, as equal sexes do in min(). A change that favours one stage has "
    "different effects upwards and downwards. Sensitivities and reproductive values lie between the two."
)

_PROBES = 16
_MOST_STEPS = 60
_NUDGE = 1e-6
_SAME = 1e-7  # eigenvalues that differenced slopes cannot tell apart


@dataclass(frozen=True)
class Course:
    """The steps of a long run, each at the mixture of stages that enters it."""

    steps: np.ndarray  # fates and births, by (2, case, step, target, source)
    jacobians: np.ndarray | None = None  # by (case, step, target, source); None if the mixture is not followed
    mixtures: np.ndarray | None = None  # by (case, step, stage)
    unsettled: bool = False  # whether some case has no steady mixture, and is taken at equal densities
    at_corner: bool = False  # whether some rate has a corner at its mixture

    def response(self, scale: float = 1) -> tuple[np.ndarray, Spectrum]:
        """For the first case, the steps that small departures follow, each divided by `scale`, and their spectrum."""
        matrices = self.steps[:, 0].sum(axis=0) / scale
        found = spectrum(product(matrices))
        if self.jacobians is None or found.stable is None:
            return matrices, found
        jacobians = self.jacobians[0] / scale
        roots, vectors = np.linalg.eig(product(jacobians).T)
        is_growth = np.abs(roots / found.growth - 1) < _SAME
        if is_growth.sum() != 1:
            return matrices, replace(found, second=found.growth, stable=None, value=None)
        value = vectors[:, is_growth.argmax()].real
        second = float(np.abs(roots[~is_growth]).max(initial=0))
        return jacobians, replace(found, second=second, value=value / (value @ found.stable))


def as_inputs(densities: np.ndarray) -> dict[Any, Any]:
    """Densities by (stage, ...) as shares for formulas. An empty stage gets a trace, so that no rate is 0 / 0."""
    totals = densities.sum(axis=0)
    return dict(enumerate(np.maximum(densities / np.where(totals > 0, totals, 1), 1e-100)))


def depends_on_ratios(
    formulas: Sequence[Node], inputs: Mapping[Any, Any], size: int, weathers: Sequence[Callable[..., Any]]
) -> bool:
    """Whether any limit when rare differs among very uneven mixtures of that many stages. Inputs may be by case."""
    formulas = [node for node in formulas if Needs.DENSITY in node.needs]
    probes = 10 ** np.random.default_rng(0).uniform(-3, 3, (size, _PROBES, 1))
    for weather in weathers:
        values = limits(formulas, {**inputs, **dict(enumerate(probes))}, weather)
        rates = [values[node] for node in formulas if np.ndim(values[node]) == 2]
        if not all(np.allclose(rate, rate[0], rtol=1e-8, atol=0, equal_nan=True) for rate in rates):
            return True
    return False


def nudged(shares: np.ndarray) -> np.ndarray:
    """Shares by (stage, case), then with each raised in turn, then with each lowered: by (stage, variant, case)."""
    changes = _NUDGE * np.eye(len(shares))
    return shares[:, None] * (1 + np.hstack([np.zeros((len(shares), 1)), changes, -changes]))[..., None]


def slopes_by_stage(rates: np.ndarray, shares: np.ndarray) -> tuple[np.ndarray, bool]:
    """A rate's slopes by (case, stage), from its values at the `nudged` shares; and whether it has a corner there."""
    raised, lowered = np.split(rates[1:] - rates[0], 2)
    noise = 1e-14 * np.abs(rates[0])
    change = np.where(np.abs(raised - lowered) > noise, raised - lowered, 0)
    at_corner = np.abs(raised + lowered) > 1e-2 * np.abs(change) + 100 * noise
    # Raising all stages alike changes nothing. Differences miss that a little, and J x = F(x) must hold exactly.
    sizes = np.abs(change).sum(axis=0)
    change = change - change.sum(axis=0) * np.abs(change) / np.where(sizes > 0, sizes, 1)
    return (change / (2 * _NUDGE * shares)).T, bool(at_corner.any())


@np.errstate(all="ignore")
def settle(course_from: Callable[[np.ndarray], Course], start: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The stable mixture that follows from each `start`, both by (case, stage); and whether it was found.

    This is inverse iteration, x <- ((1 + d) r I - J(x))^-1 x, where r is the greatest real part of J's eigenvalues.
    With a large d it moves as the population would, and as d shrinks it becomes Newton's method. Stages that the
    start never leads to stay empty.
    """
    mixture = filled(course_from, start / start.sum(axis=1, keepdims=True))
    present, identity = mixture > 0, np.eye(start.shape[1])
    settled, failed = np.zeros((2, len(start)), bool)
    for step in range(_MOST_STEPS):
        course = course_from(mixture)
        assert course.jacobians is not None
        following, jacobian, factors = _relative_cycle(course.steps.sum(axis=0), course.jacobians, mixture)
        failed |= ~np.isfinite(jacobian).all(axis=(1, 2))
        jacobian = np.where(present[:, :, None] & present[:, None], jacobian, 0)
        jacobian[failed] = identity
        roots = np.linalg.eigvals(jacobian)
        # Where two regimes tie, the approach is slow, and in the end less will do.
        change, excess = (1e-13, _SAME) if step < _MOST_STEPS - 1 else (1e-7, 1e-5)
        steady = np.abs(following - mixture).max(axis=1) < change
        # A part of the population that would outgrow the rest, at the rates of this mixture, has yet to settle.
        fastest = np.maximum(np.abs(roots).max(axis=1), growth_rates(course.steps.sum(axis=0) / factors))
        settled = ~failed & ((steady & (fastest < 1 + excess)) | ~following.any(axis=1))
        if (settled | failed).all():
            break
        shift = (1 + max(0.3**step, 1e-5)) * np.maximum(roots.real.max(axis=1), 1e-9)
        moved = np.linalg.solve(shift[:, None, None] * identity - jacobian, mixture[..., None])[..., 0]
        moved /= moved.sum(axis=1, keepdims=True)
        moved = np.where(present & (moved > 0), moved, mixture / 10)  # negative slopes can overshoot
        mixture = np.where((settled | failed)[:, None], mixture, moved / moved.sum(axis=1, keepdims=True))
    return mixture, settled


@np.errstate(all="ignore")
def filled(course_from: Callable[[np.ndarray], Course], mixture: np.ndarray) -> np.ndarray:
    """Take half steps from mixtures by (case, stage), until each has all the stages that it leads to."""
    while not mixture.all():
        course = course_from(mixture)
        assert course.jacobians is not None
        following = _relative_cycle(course.steps.sum(axis=0), course.jacobians, mixture)[0]
        following = np.where(following > 1e-30, following, 0)  # any less comes from the traces of `as_inputs`
        gains = ((following > 0) & (mixture == 0)).any(axis=1, keepdims=True)
        if not gains.any():
            break
        mixture = np.where(gains, (mixture + following) / 2, mixture)
    return mixture


def _relative_cycle(
    matrices: np.ndarray, jacobians: np.ndarray, mixture: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The mixture after the steps, their Jacobian with growth divided out, and each step's factor of growth."""
    state, whole, factors = mixture[..., None], np.eye(mixture.shape[1]), []
    for matrix, jacobian in zip(matrices.swapaxes(0, 1), jacobians.swapaxes(0, 1), strict=True):
        state = matrix @ state
        totals = state.sum(axis=1, keepdims=True)
        factors.append(np.where(totals == 0, 1, totals))
        state, whole = state / factors[-1], jacobian @ whole / factors[-1]
    return state[..., 0], whole, np.stack(factors, axis=1)
