"""The vector transform, and the field that is built on it, against NumPy's transform."""

from contextlib import closing
from functools import partial

import numpy as np
import pytest
import scipy.fft
from hypothesis import example, given
from hypothesis import strategies as st

import patchsim
from patchsim.compiled.threads import Threads
from patchsim.scenario.scenario import resolve
from patchsim.weather.circulant import CirculantField
from patchsim.weather.fourier import prepare_transform, transform
from patchsim.weather.streams import fill_normals, open_streams


@given(st.integers(1, 3000).map(scipy.fft.next_fast_len))
@example(2 * 3 * 5 * 7 * 11)
@example(1)
def test_transform(length):
    strips = np.random.default_rng(length).normal(size=(2, length, 16))
    expected = np.fft.fft(strips[0, :, :8] + 1j * strips[0, :, 8:], axis=0)
    found = strips[transform(*prepare_transform(length), strips)]
    np.testing.assert_allclose(found[:, :8] + 1j * found[:, 8:], expected, rtol=0, atol=1e-14 * length)


@pytest.mark.parametrize(
    ("columns", "rows", "torus", "lanes", "threads"),
    [(13, 9, (16, 25), 8, 1), (30, 1, (1, 60), 8, 1), (1, 30, (60, 1), 16, 1), (150, 141, (280, 300), 1, 3)],
)
def test_the_field_is_the_corner_of_the_transformed_torus(columns, rows, torus, lanes, threads):
    grid = {"columns": columns, "rows": rows, "spacing": 1}
    changes = {"landscape.grid": grid, "landscape.zones": {"margin": "column + row == 2", "field": "column + row > 3"}}
    landscape = resolve(patchsim.load("thistle-complete").replace(changes)).landscape
    assert landscape.size < columns * rows  # it has holes
    amplitude, streams = np.random.default_rng(1).random(torus), partial(open_streams, 1, "test", range(lanes))
    states, noise, out = (
        streams(2 * torus[1]),
        np.empty((torus[0], lanes * 2 * torus[1])),
        np.zeros((landscape.size, lanes)),
    )
    with closing(Threads(threads)) as pool:
        years = CirculantField(landscape, amplitude).years(streams, out, pool)
        for _ in range(2):
            fill_normals(states, noise)
            corner = np.fft.fft2(noise.view(complex).reshape(torus[0], lanes, -1).swapaxes(0, 1) * amplitude)
            expected = corner[:, :rows, :columns].reshape(lanes, -1).T[landscape.cells(columns)]
            for part in (expected.real, expected.imag):
                next(years)
                np.testing.assert_allclose(out, part, rtol=0, atol=1e-10)
