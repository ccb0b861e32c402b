"""Standard normals for each patch and year, with the correlation between patches that a scenario asks for."""

from collections.abc import Callable, Iterator
from typing import Protocol, runtime_checkable

import numpy as np

from patchsim.compiled.product import MAX_DENSE, PackedMatrix
from patchsim.compiled.threads import Threads
from patchsim.compiled.vectors import aligned_empty
from patchsim.errors import ScenarioError, at
from patchsim.formula.amounts import ROUNDING, Amount
from patchsim.formula.evaluate import evaluate
from patchsim.formula.tree import Needs, input_names
from patchsim.landscape.landscape import Landscape
from patchsim.weather.correlation import Correlation
from patchsim.weather.streams import fill_normals

# Opens that many streams for each replicate of a block.
Streams = Callable[[int], np.ndarray]


class Field(Protocol):
    """One way of drawing normals that are correlated between patches. `method` names it in results."""

    method: str

    def years(self, streams: Streams, out: np.ndarray, threads: Threads) -> Iterator[None]:
        """Each time that it is advanced, fill `out`, by (patch, lane), with a new year's normals."""


@runtime_checkable
class LinearField(Protocol):
    """A field that can be given its independent normals, `size` of them, as a fit needs."""

    size: int

    def correlated(self, independent: np.ndarray) -> np.ndarray:
        """From normals by (`size`, lane) to those of the patches, by (patch, lane) or by (1, lane) if all are equal."""


class UniformField:
    """One normal for all patches, or an independent one for each."""

    def __init__(self, patches: int, shared: bool):
        self.method = "shared" if shared else "independent"
        self.size = 1 if shared else patches

    def correlated(self, independent: np.ndarray) -> np.ndarray:
        return independent

    def years(self, streams: Streams, out: np.ndarray, threads: Threads) -> Iterator[None]:
        states = streams(1)
        while True:
            fill_normals(states, out[:1] if self.method == "shared" else out)
            if self.method == "shared":
                out[1:] = out[0]
            yield


class FactorField:
    """Independent normals times a factor F of the correlation matrix, which is F times its transpose."""

    def __init__(self, factor: np.ndarray, method: str):
        self._factor = PackedMatrix(factor)
        self.method = method
        self.size = factor.shape[1]

    def correlated(self, independent: np.ndarray) -> np.ndarray:
        lanes = independent.shape[1]
        source, out = aligned_empty(self.size, lanes), aligned_empty(self._factor.shape[0], lanes)
        source[:] = independent
        self._factor.multiplier(lanes, Threads(1), add=False)(source.reshape(-1), out.reshape(-1))
        return out

    def years(self, streams: Streams, out: np.ndarray, threads: Threads) -> Iterator[None]:
        states, independent = streams(1), aligned_empty(self._factor.shape[1], out.shape[1])
        multiply = self._factor.multiplier(out.shape[1], threads, add=False)
        rows = independent.reshape(-1), out.reshape(-1)
        while True:
            fill_normals(states, independent)
            multiply(*rows)
            yield


def build_field(landscape: Landscape, between: Correlation, method: str) -> Field:
    """Choose the method: the one that is asked for, or else the fastest that is exact at this size."""
    correlation = between.formula
    if between.matrix is not None:
        if method not in ("auto", "cholesky"):
            raise ScenarioError(
                f'environment.method = "{method}": a matrix of correlations needs "cholesky" or "auto".'
            )
        return _factorise(between.matrix, correlation.label)
    if {"dx", "dy"} & set(input_names(correlation.node)):
        raise ScenarioError(f"{correlation.label}: a correlation is a formula of distance alone, without dx or dy.")
    if method == "fft" and not landscape.grid:
        raise ScenarioError('environment.method = "fft": this needs a grid. Use "auto" or "cholesky".')
    if landscape.size == 1:
        return UniformField(1, shared=True)
    if Needs.PAIR not in correlation.node.needs:
        constant = evaluate(correlation.node, {})
        if constant in (0, 1):
            return UniformField(landscape.size, shared=bool(constant))

    if Needs.PAIR in correlation.node.needs and landscape.distances is None:
        with at(correlation.label):
            landscape.require_positions()
    landscape = landscape.placed_anyhow
    too_large = landscape.size > MAX_DENSE
    if method == "neighbours" or (method == "auto" and too_large and not landscape.grid):
        from patchsim.weather.neighbours import NeighbourField

        return NeighbourField(landscape, lambda distance: correlation_at(correlation, distance), correlation.label)
    if landscape.grid and (method == "fft" or (method == "auto" and landscape.size > 600)):
        from patchsim.weather.circulant import CirculantField, embed

        # Past this size of torus, multiplying by the Cholesky factor is the faster way.
        max_cells = np.inf if too_large or method == "fft" else landscape.size**2 / 150
        amplitude = embed(landscape.grid, lambda distance: correlation_at(correlation, distance), max_cells)
        if amplitude is not None:
            return CirculantField(landscape, amplitude)
        if too_large or method == "fft":
            raise ScenarioError(
                f"{correlation.label}: the FFT method cannot draw this exactly, as every embedding tried has negative "
                "eigenvalues. Either no random field has this correlation, or it is very smooth and reaches far beyond "
                'the grid. Shorten its range, or use method = "cholesky" or, approximately, "neighbours".'
            )
    if too_large:
        raise ScenarioError(
            f"environment.method: Cholesky takes up to {MAX_DENSE:,} patches, and there are {landscape.size:,}. "
            'Use method = "auto".'
        )
    return _factorise(correlation_matrix(landscape, correlation), correlation.label)


def correlation_at(correlation: Amount, distance: np.ndarray) -> np.ndarray:
    """The formula's value at each distance, in metres."""
    return np.array(np.broadcast_to(evaluate(correlation.node, {"distance": distance}), distance.shape))


def correlation_matrix(landscape: Landscape, correlation: Amount) -> np.ndarray:
    """By (patch, patch). It is filled in strips, so that it is the only array of that size."""
    matrix, patches = np.empty((landscape.size, landscape.size)), np.arange(landscape.size)
    for start in range(0, landscape.size, 256):
        rows = slice(start, start + 256)
        distance = landscape.distance(patches, patches[rows, None])
        matrix[rows] = correlation_at(correlation, distance)
        np.fill_diagonal(matrix[rows, rows], 1)
        wrong = ~(np.abs(matrix[rows]) <= 1 + ROUNDING)
        if wrong.any():
            raise ScenarioError(
                f"{correlation.label}: this {correlation.allowed.rule}, but it is {matrix[rows][wrong][0]:.6g} "
                f"at a distance of {distance[wrong][0]:.6g} m."
            )
    return matrix


def _factorise(matrix: np.ndarray, label: str) -> Field:
    """Cholesky's factor if there is one, or else one from the eigenvectors, which allows for singular matrices."""
    try:
        return FactorField(np.linalg.cholesky(matrix), "cholesky")
    except np.linalg.LinAlgError:  # perhaps valid but singular, as with two patches at one spot
        eigenvalues, vectors = np.linalg.eigh(matrix)
    if eigenvalues[0] < -1e-10 * len(matrix):
        raise ScenarioError(
            f"{label}: no random field can have these correlations: their matrix is not positive semi-definite "
            f'(its smallest eigenvalue is {eigenvalues[0]:.3g}). Use a function such as "exp(-distance / 50)".'
        )
    real = eigenvalues > 1e-14 * len(matrix)  # the rest is round-off
    return FactorField(vectors[:, real] * np.sqrt(eigenvalues[real]), "eigenvectors")
