"""The compiled building blocks, each against NumPy, SciPy or exact arithmetic."""

import math
from decimal import Decimal

import numba
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from patchsim.compiled import arithmetic
from patchsim.compiled.arithmetic import fill_lognormals
from patchsim.compiled.product import PackedMatrix
from patchsim.compiled.threads import Threads
from patchsim.weather.streams import EDGES, fill_normals, fill_uniforms, open_streams

exp = numba.njit(lambda x: arithmetic.exp(x))


def test_exp_is_within_two_units_in_the_last_place():
    random = np.random.default_rng(1)
    for x in np.concatenate([random.uniform(-745, 709.7, 4000), random.normal(size=4000)]).tolist():
        exact = Decimal(x).exp()
        assert abs(Decimal(exp(x)) - exact) <= 2 * Decimal(math.ulp(float(exact)))


@pytest.mark.parametrize("x", [0.0, 1e-300, 709.79, 710.0, 1e300, np.inf, -745.0, -745.2, -1e300, -np.inf, np.nan])
def test_exp_at_the_extremes(x):
    with np.errstate(over="ignore"):
        np.testing.assert_equal(exp(x), np.exp(x))


@pytest.mark.parametrize("cv", [0, 1e-8, 0.5, 30, 1e100])
def test_lognormal_multipliers(cv):
    normal, sigma = np.linspace(-14, 14, 1001), math.sqrt(math.log1p(cv**2))
    for sigmas in (np.array([sigma]), np.full(normal.size, sigma)):
        out = np.empty_like(normal)
        fill_lognormals(0, out.size, 1, normal, sigmas, out)
        exponent = sigma * (normal.astype(np.longdouble) - sigma / 2)
        assert np.all(np.abs(out / np.exp(exponent) - 1) <= 5e-16 * (1 + sigma * (np.abs(normal) + sigma)))


def test_each_stream_is_numpys_sfc64():
    states = open_streams(1, "test", range(5, 14))
    first, uniforms = states.copy(), np.empty((50, 9))
    fill_uniforms(states, uniforms)
    for stream, drawn in enumerate(uniforms.T):
        reference = np.random.SFC64()
        reference.state = reference.state | {"state": {"state": first[:, stream].copy()}}
        np.testing.assert_array_equal(drawn, (reference.random_raw(50) >> 12) / 2**52)


def test_the_ziggurat_closes_at_the_top():
    areas = EDGES[1:-1] * np.diff(np.exp(-(EDGES[1:] ** 2) / 2))
    np.testing.assert_allclose(areas, areas[0], rtol=1e-8)


def test_normals_are_normal_and_independent():
    draws, streams = np.empty(20_000_000), 500_000  # many short streams, as in a run, to test the seeding too
    fill_normals(open_streams(1, "test", range(streams // 10), 10), draws.reshape(-1, streams))
    for edges in (np.linspace(-4.8, 4.8, 97), np.linspace(-3, 3, 3001)):  # the tails, then single layers
        counts = [(draws < edges[0]).sum(), *np.histogram(draws, edges.size - 1, edges[[0, -1]])[0]]
        expected = draws.size * np.diff(stats.norm.cdf([-np.inf, *edges, np.inf]))
        assert stats.chisquare([*counts, draws.size - sum(counts)], expected).pvalue > 0.001
    assert abs(draws.var() - 1) < 4 * math.sqrt(2 / draws.size)
    for lag in (1, 2, 10, streams):
        assert abs(draws[lag:] @ draws[:-lag]) < 4 * math.sqrt(draws.size)


def test_normals_in_vectors_are_those_of_single_streams():
    together, states = np.empty((3000, 19)), open_streams(1, "test", range(19))
    fill_normals(states, together)
    assert np.abs(together[:, :16]).max() > EDGES[1]  # so the tail was met
    for stream in range(19):
        alone, state = np.empty((3000, 1)), open_streams(1, "test", [stream])
        fill_normals(state, alone)
        np.testing.assert_array_equal(together[:, stream], alone[:, 0])
        np.testing.assert_array_equal(states[:, stream], state[:, 0])


@given(st.integers(1, 40), st.integers(1, 40), st.sampled_from([8, 16, 24]), st.booleans(), st.booleans())
def test_packed_product(rows, columns, lanes, add, triangular):
    random = np.random.default_rng(rows * columns)
    matrix, source = random.normal(size=(rows, columns)), random.normal(size=(columns, lanes))
    matrix = np.tril(matrix) if triangular else matrix
    guarded = random.normal(size=(rows + 6, lanes))
    expected = guarded.copy()
    expected[:rows] = matrix @ source + add * guarded[:rows]
    PackedMatrix(matrix).multiplier(lanes, Threads(1), add=add)(source.ravel(), guarded[:rows].reshape(-1))
    np.testing.assert_allclose(guarded, expected, atol=1e-12)
