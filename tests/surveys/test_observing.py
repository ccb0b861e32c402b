"""The distributions of observations against SciPy's, and scores against their definitions."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from patchsim.fitting.scores import crps
from patchsim.surveys.observing import OBSERVINGS, Censored

MEAN, SIGMA = 3.2, np.sqrt(np.log(1.25))
LOGNORMAL = stats.lognorm(SIGMA, scale=MEAN / np.sqrt(1.25))
CASES = {
    "poisson": ((), stats.poisson(MEAN)),
    "negative-binomial": ((1.5,), stats.nbinom(1.5, 1.5 / (1.5 + MEAN))),
    "binomial": ((8,), stats.binom(8, MEAN / 8)),
    "beta-binomial": ((8, 2.5), stats.betabinom(8, 2.5 * MEAN / 8, 2.5 * (1 - MEAN / 8))),
    "normal": ((0.7,), stats.norm(MEAN, 0.7)),
    "lognormal": ((0.5,), LOGNORMAL),
    "classes": ((0.5, 1, 2, 5), stats.rv_discrete(values=(range(4), np.diff(LOGNORMAL.cdf([0, 1, 2, 5, np.inf]))))),
}


@pytest.mark.parametrize("name", OBSERVINGS)
def test_densities_and_draws(name):
    more, right = CASES[name]
    observing, more = OBSERVINGS[name], [np.array([[each]], float) for each in more]
    seen = np.arange(4.0) + 0.5 * (not observing.is_count)
    with np.errstate(divide="ignore"):
        found = observing.log_density(seen[:, None], np.full((4, 1), MEAN), *more)
    np.testing.assert_allclose(found.ravel(), right.logpmf(seen) if observing.is_count else right.logpdf(seen))
    drawn = observing.draw(np.random.default_rng(1), np.full((1, 40_000), MEAN), *more)
    np.testing.assert_allclose((drawn <= seen[:, None]).mean(axis=1), right.cdf(seen), atol=0.01)


def test_no_trials_give_no_successes():
    binomial, none = OBSERVINGS["binomial"], np.zeros((1, 1))
    assert binomial.allows(none, none).all()
    with np.errstate(divide="ignore"):
        assert binomial.log_density(np.array([[0.0], [1]]), none, none).ravel().tolist() == [0, -np.inf]


def test_a_beta_binomial_that_is_sure_gives_none_or_all():
    observing, more = OBSERVINGS["beta-binomial"], (np.array([[5.0]]), np.array([[2.0]]))
    means = np.array([[0.0, 5]])
    found = observing.log_density(np.array([[0.0], [2], [5]]), means, *more)
    np.testing.assert_allclose(np.exp(found), [[1, 0], [0, 0], [0, 1]])
    assert observing.draw(np.random.default_rng(1), means, *more).tolist() == [[0, 5]]


@pytest.mark.parametrize("name", ["normal", "lognormal"])
def test_a_value_below_the_detection_limit_has_the_chance_of_all_such(name):
    (spread,), right = CASES[name]
    observing, more = Censored(OBSERVINGS[name]), (np.array([[spread]]), np.array([[2.5]]))
    with np.errstate(all="ignore"):
        found = observing.log_density(np.array([[0.0], [3]]), np.full((2, 1), MEAN), *more)
    np.testing.assert_allclose(found.ravel(), [right.logcdf(2.5), right.logpdf(3)])
    drawn = observing.draw(np.random.default_rng(1), np.full((1, 40_000), MEAN), *more)
    assert (drawn == 0).mean() == pytest.approx(right.cdf(2.5), abs=0.01)
    assert drawn[drawn != 0].min() >= 2.5


@given(st.lists(st.floats(-50, 50), min_size=1, max_size=30), st.floats(-60, 60))
def test_crps_is_the_mean_error_less_half_the_mean_difference(ensemble, seen):
    ensemble = np.array(ensemble)
    right = np.abs(ensemble - seen).mean() - np.abs(ensemble[:, None] - ensemble).mean() / 2
    assert crps(ensemble, seen) == pytest.approx(right, abs=1e-9)
