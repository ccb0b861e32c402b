"""Exact correlated normals on a grid by circulant embedding (Dietrich and Newsam 1997).

The grid is laid on a torus at least twice its size, where the FFT diagonalises the correlation matrix. The method is
exact if no eigenvalue is negative. Where one is, beyond round-off, a larger torus is tried.
"""

import math
from collections.abc import Callable, Iterator

import numpy as np
import scipy.fft

from patchsim.compiled.product import aligned_zeros
from patchsim.compiled.threads import Threads
from patchsim.landscape.landscape import Grid, Landscape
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
    """Correlated normals on a grid: white noise on the torus, scaled by each mode's `amplitude`, and transformed."""

    method = "fft"

    def __init__(self, landscape: Landscape, amplitude: np.ndarray):
        assert landscape.grid
        self._grid = landscape.grid
        self._amplitude = np.repeat(amplitude, 2, axis=1)  # for real and imaginary parts
        whole = landscape.size == self._grid.rows * self._grid.columns
        self._cells = slice(None) if whole else landscape.cells(self._grid.columns)

    def years(self, streams: Callable[[int], np.ndarray], lanes: int, threads: Threads) -> Iterator[np.ndarray]:
        """One transform gives two independent fields, its real and imaginary parts, which serve two years."""
        noise = aligned_zeros(*self._amplitude.shape)
        states = np.ascontiguousarray(streams(noise.shape[1]).reshape(4, lanes, -1).transpose(1, 0, 2))
        fields = np.empty((2, lanes, self._grid.rows, self._grid.columns))

        def draw(start: int, stop: int, lane: int) -> None:
            fill_normals(start, stop, states[lane], noise)
            noise[:, start:stop] *= self._amplitude[:, start:stop]

        while True:
            for lane in range(lanes):
                threads.over(noise.shape[1], draw, lane, grain=max(512, -(-noise.shape[1] // threads.count)))
                # Only the corner that holds the grid is needed, so half of the second pass is skipped.
                half = scipy.fft.fft(noise.view(complex), axis=1, overwrite_x=True, workers=threads.count)
                corner = scipy.fft.fft(half[:, : self._grid.columns], axis=0, overwrite_x=True, workers=threads.count)
                fields[0, lane], fields[1, lane] = corner[: self._grid.rows].real, corner[: self._grid.rows].imag
            for field in fields:
                yield field.reshape(lanes, -1).T[self._cells].reshape(-1)
