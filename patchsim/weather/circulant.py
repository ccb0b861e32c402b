"""Exact correlated normals on a grid by circulant embedding (Dietrich and Newsam 1997).

The grid is laid on a torus at least twice its size, where the FFT diagonalises the correlation matrix. The method is
exact if no eigenvalue is negative. Where one is, beyond round-off, a larger torus is tried.
"""

import math
from collections.abc import Callable, Iterator

import numpy as np
import scipy.fft

from patchsim.compiled.cache import compiled
from patchsim.compiled.threads import GRAIN, Threads
from patchsim.compiled.vectors import VECTOR, aligned_zeros, load, store
from patchsim.landscape.landscape import Grid, Landscape
from patchsim.weather.fourier import ELEMENT, prepare_transform, transform
from patchsim.weather.streams import fill_normals

MAX_TORUS = 110_000_000
_ROUND_OFF = 1e-9  # the most that dropping negative eigenvalues may change any correlation


def embed(grid: Grid, correlation: Callable[[np.ndarray], np.ndarray], max_cells: float) -> np.ndarray | None:
    """Return the amplitude of each Fourier mode, or None if no torus of up to `max_cells` cells will do."""
    diameter = grid.spacing * math.hypot(grid.rows - 1, grid.columns - 1)
    sides = (grid.rows - 1, grid.columns - 1)
    for growth in (1, 1.5, 2, 3, 4, 6, 8, 12, 16):
        halves = sides if growth == 1 else [side and math.ceil(growth * max(sides)) for side in sides]
        shape = [scipy.fft.next_fast_len(2 * half) if half else 1 for half in halves]
        if math.prod(shape) > min(max_cells, MAX_TORUS):
            return None
        lags = [grid.spacing * np.minimum(np.arange(size), size - np.arange(size)) for size in shape]
        distance = np.hypot(lags[0][:, None], lags[1])
        radius = max(lag.max() for lag in lags)
        for covariance in _continuations(correlation, distance, diameter, radius):
            covariance[0, 0] = 1
            eigenvalues = scipy.fft.fft2(covariance).real / covariance.size
            if -np.minimum(eigenvalues, 0).sum() <= _ROUND_OFF:
                return np.sqrt(np.maximum(eigenvalues, 0))
    return None


def _continuations(
    correlation: Callable[[np.ndarray], np.ndarray], distance: np.ndarray, diameter: float, radius: float
) -> Iterator[np.ndarray]:
    """No two patches are further apart than the diameter, so beyond it the correlation is ours to choose."""
    covariance = correlation(distance)
    yield covariance
    if radius > diameter:
        # Level off smoothly before the torus wraps round, after the cut-off embedding of Gneiting and others (2006).
        before, edge = correlation(np.array([diameter * (1 - 1e-6), diameter]))
        slope = (edge - before) / (diameter * 1e-6)
        beyond = np.minimum(distance, radius)
        fall = (radius**2 * (beyond - diameter) - (beyond**3 - diameter**3) / 3) / (radius**2 - diameter**2)
        yield np.where(distance > diameter, edge + slope * fall, covariance)


class CirculantField:
    """Correlated normals on a grid: white noise on the torus, scaled by each mode's `amplitude`, and transformed.

    The torus is taken in strips of VECTOR columns, each drawn and transformed while it is in cache. Only the rows that
    hold the grid are kept, and those are then transformed in strips of VECTOR rows, of one lane or several.
    """

    method = "fft"

    def __init__(self, landscape: Landscape, amplitude: np.ndarray):
        assert landscape.grid
        self._torus, grid = amplitude.shape, landscape.grid
        self._transforms = [prepare_transform(length) for length in amplitude.shape]
        self._amplitude = _in_strips(amplitude, 0.0)
        patches = np.full(grid.rows * grid.columns, -1, np.int32)
        patches[landscape.cells(grid.columns)] = np.arange(landscape.size)
        self._patches = patches.reshape(grid.rows, grid.columns)

    def years(self, streams: Callable[[int], np.ndarray], out: np.ndarray, threads: Threads) -> Iterator[None]:
        """One transform gives two independent fields, its real and imaginary parts, which serve two years."""
        lanes, later = out.shape[1], aligned_zeros(*out.shape)
        # Each column of the torus has a stream for its real parts, and one for its imaginary parts.
        states = _in_strips(streams(2 * self._torus[1]).reshape(4, lanes, -1, 2).transpose(1, 0, 3, 2), 1)
        states = states.reshape(-1, lanes, 4, ELEMENT).transpose(1, 0, 2, 3).copy()
        cells = np.hstack([np.where(self._patches < 0, -1, self._patches * lanes + lane).T for lane in range(lanes)])
        cells = _in_strips(cells, -1)
        half = aligned_zeros(len(cells), self._torus[1], ELEMENT)

        def over_strips(axis: int, strips: int, work: Callable[..., None], *arguments: object) -> Callable[..., None]:
            grain = max(-(-strips // threads.count), GRAIN // (self._torus[axis] * ELEMENT))
            spare = aligned_zeros(-(-strips // grain), 2, self._torus[axis], ELEMENT)
            return threads.bound(strips, work, grain, spare, *self._transforms[axis], half, *arguments, grain=grain)

        down = over_strips(0, len(self._amplitude), _down_columns, self._amplitude, len(self._patches))
        along = over_strips(1, len(half), _along_rows, cells, out.reshape(-1), later.reshape(-1))
        while True:
            for lane in range(lanes):
                down(states[lane], lane)
            along()
            yield
            out[:] = later
            yield


def _in_strips(values: np.ndarray, filler: float) -> np.ndarray:
    """Cut the last axis into strips of VECTOR, and put the strips first."""
    spare = [(0, 0)] * (values.ndim - 1) + [(0, -values.shape[-1] % VECTOR)]
    padded = np.pad(values, spare, constant_values=filler)
    return np.moveaxis(padded.reshape(*values.shape[:-1], -1, VECTOR), -2, 0).copy()


@compiled()
def _down_columns(
    start: int,
    stop: int,
    grain: int,
    spare: np.ndarray,
    radices: np.ndarray,
    roots: np.ndarray,
    half: np.ndarray,
    amplitude: np.ndarray,
    rows: int,
    states: np.ndarray,
    lane: int,
) -> None:
    """Draw strips of columns and transform them. The first `rows` go into `half`, which is in strips of rows."""
    strips, length = spare[start // grain], len(roots)
    for strip in range(start, stop):
        fill_normals(states[strip], strips[0])
        for index in range(2 * length):
            scale = load(amplitude, (strip * length + index // 2) * VECTOR, VECTOR)
            store(strips, index * VECTOR, scale * load(strips, index * VECTOR, VECTOR))
        done = transform(radices, roots, strips)
        for row in range(np.uint64(rows)):
            among_all = np.uint64(lane * rows) + row
            to, place = among_all // np.uint64(VECTOR), among_all % np.uint64(VECTOR)
            for column in range(np.uint64(min(VECTOR, half.shape[1] - strip * VECTOR))):
                at = np.uint64(strip * VECTOR + column)
                half[to, at, place] = strips[done, row, column]
                half[to, at, place + np.uint64(VECTOR)] = strips[done, row, column + np.uint64(VECTOR)]


@compiled()
def _along_rows(
    start: int,
    stop: int,
    grain: int,
    spare: np.ndarray,
    radices: np.ndarray,
    roots: np.ndarray,
    half: np.ndarray,
    cells: np.ndarray,
    real: np.ndarray,
    imaginary: np.ndarray,
) -> None:
    """Transform strips of rows, and hand each pair of normals to its cell, unless that is -1."""
    strips, length = spare[start // grain], len(roots)
    for strip in range(start, stop):
        for index in range(length):
            store(strips, index * ELEMENT, load(half, (strip * length + index) * ELEMENT, ELEMENT))
        done = transform(radices, roots, strips)
        for column in range(cells.shape[1]):
            for place in range(VECTOR):
                cell = cells[strip, column, place]
                if cell >= 0:
                    real[cell], imaginary[cell] = strips[done, column, place], strips[done, column, VECTOR + place]
