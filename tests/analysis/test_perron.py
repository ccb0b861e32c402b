from functools import reduce

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.linalg import eigvalsh_tridiagonal
from scipy.sparse import block_diag, coo_array, csr_array, diags_array, eye_array, kron
from scipy.sparse.csgraph import connected_components

from patchsim.analysis import perron
from patchsim.analysis.perron import log_growth_bounds


def strip(cells, east=0.3, west=0.05, stay=0.65):
    return diags_array([east, stay, west], offsets=[-1, 0, 1], shape=(cells, cells), dtype=float)


def log_growth_of_strip(cells, east=0.3, west=0.05, stay=0.65):
    return np.log(stay + 2 * np.sqrt(east * west) * np.cos(np.pi / (cells + 1)))


def check(factors, exact, width=2e-10):
    lower, upper = log_growth_bounds(factors)
    assert lower - 1e-11 <= exact <= upper + 1e-11
    assert lower <= upper <= lower + width


@pytest.mark.parametrize(("columns", "rows"), [(1, 1), (100, 20), (1000, 1), (2000, 3)])
def test_wind_along_a_field(columns, rows):
    field = kron(strip(columns), strip(rows, 0.1, 0.1, 0.8))
    check([field], log_growth_of_strip(columns) + log_growth_of_strip(rows, 0.1, 0.1, 0.8))


@pytest.mark.parametrize("west", [1e-6, 0])
def test_dispersal_that_is_nearly_or_wholly_one_way(west):
    check([strip(1000, 0.9, west, 0.05)], log_growth_of_strip(1000, 0.9, west, 0.05))


def test_winds_that_differ_between_years():
    # A wind and then its reverse: the product is symmetric.
    wind = strip(300)
    check([wind, wind.T], 2 * np.log(np.linalg.norm(wind.toarray(), 2)))


@pytest.mark.parametrize(
    "quality",
    [np.where(np.arange(1500) == 500, 3, 0.5), np.random.default_rng(0).uniform(0.5, 1.5, 1500)],
    ids=["one good patch", "many good patches"],
)
def test_patches_of_unequal_quality(quality):
    symmetric = eigvalsh_tridiagonal(0.65 * quality, np.sqrt(0.3 * 0.05 * quality[1:] * quality[:-1]))
    check([diags_array(quality), strip(1500)], np.log(symmetric.max()))


def test_a_biennial():
    seasons = kron([[0, 20], [0.1, 0]], eye_array(300))
    check([seasons, block_diag([strip(300), eye_array(300)])], (np.log(2) + log_growth_of_strip(300)) / 2)


def test_identical_unlinked_patches():
    check([kron([[1, 1], [1, 0]], eye_array(5000))], np.log((1 + np.sqrt(5)) / 2))


def test_a_product_that_overflows():
    check([1e10 * eye_array(5), strip(5)] * 50, 50 * (np.log(1e10) + log_growth_of_strip(5)))


@pytest.mark.parametrize("factor", [csr_array((3, 3)), strip(50, 1, 0, 0)])
def test_lineages_that_all_end(factor):
    assert log_growth_bounds([factor]) == (-np.inf, -np.inf)


def test_a_stored_zero_is_no_link_and_is_left_in_place():
    factor = csr_array(coo_array(([1.0, 0.0, 5.0, 2.0], ([0, 0, 1, 1], [0, 1, 0, 1]))))
    check([factor], np.log(2))
    assert factor.data.tolist() == [1, 0, 5, 2]


@pytest.mark.parametrize("limit", ["_MAX_VISITS", "_MAX_HELD", "_MAX_PRODUCT", "_MAX_ELIMINATION"])
def test_the_bounds_hold_when_the_work_is_cut_short(monkeypatch, limit):
    monkeypatch.setattr(perron, "_MAX_STEPS", 5)
    monkeypatch.setattr(perron, limit, 0)
    check([strip(500), strip(500)], 2 * log_growth_of_strip(500), width=1)


def test_projection_alone_sees_past_slow_and_empty_zones(monkeypatch):
    monkeypatch.setattr(perron, "_MAX_HELD", 0)
    check([diags_array([0, 0.5, 2])], np.log(2))
    assert log_growth_bounds([strip(5, 1, 0, 0)]) == (-np.inf, -np.inf)


@settings(max_examples=100)
@given(seed=st.integers(0, 2**32), size=st.integers(1, 12), count=st.integers(1, 4), filled=st.floats(0.05, 0.5))
def test_random_products_agree_with_dense_eigenvalues(seed, size, count, filled):
    random, shape = np.random.default_rng(seed), (count, size, size)
    matrices = random.lognormal(0, 2, shape) * (random.random(shape) < filled)
    product = reduce(np.matmul, matrices[::-1])
    # Block by block, since dense eigenvalues of a reducible matrix can be inaccurate.
    group = connected_components(product > 0, connection="strong")[1]
    radius = max(abs(np.linalg.eigvals(product[group == each][:, group == each])).max() for each in set(group))
    check([csr_array(matrix) for matrix in matrices], np.log(radius) if radius else -np.inf)
