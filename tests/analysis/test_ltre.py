import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from lifecycles import TWO_ZONES, cycle, documents, growth_by_strategy, radius
from numpy.testing import assert_allclose

import patchsim
from patchsim import ScenarioError, ltre


def pair(matrix, parameters, changes, **more):
    return cycle(matrix, parameters, strategies={"old": {}, "new": changes}, **more)


def test_foxtail():
    # Recomputed independently from Davis, Dixon & Liebman (2003), with predation survival in corn of 0.024.
    scenario = patchsim.load("foxtail").replace({"parameters.predation_survival.corn": 0.024})
    found = ltre(scenario, "wheat_alone")
    assert_allclose(found.classical.sel(parameter="germination"), [-0.290, 0.197, 0.395], atol=5e-4)
    assert_allclose([found.classical.sum(), found.exact.sum()], [1.305, 1.325], atol=5e-4)
    assert_allclose(found.classical_error, -0.020, atol=1e-3)


@settings(max_examples=15)
@given(documents(), st.floats(0.1, 1.5), st.sampled_from(["a * b + 0.1", "a + b", 0.7]))
def test_exact_contributions_sum_to_the_difference(document, a, c):
    seasons = [document["seasons"][0] | {"matrix": "identity"}, *document["seasons"][1:]]
    changes = {"parameters": {"a": a, "c": c}} | ({"seasons": seasons} if len(seasons[0]["births"]) < 3 else {})
    scenario = patchsim.load(document | {"strategies": {"old": {}, "new": changes}})
    old, new = growth_by_strategy(scenario)
    assert_allclose(ltre(scenario).exact.values.sum(), new - old, atol=1e-11 * (old + new))


def test_a_derived_parameter_is_not_counted_twice():
    parameters = {"a": 1, "b": 2, "c": "a * b"}
    weather = {"variation": {"c": {"cv": 0.1}}}
    found = ltre(pair([["c"]], parameters, {"parameters": {"a": 3, "b": 5}, "environment": weather}))
    assert_allclose(found.exact.values.ravel(), [2 * 3.5, 3 * 2, 0])
    assert_allclose(found.classical, found.exact)


def test_many_differences_are_sampled_but_still_sum():
    old, new = np.random.default_rng(1).random((2, 5, 5))
    found = ltre(new, reference=old)
    assert_allclose(found.exact.sum(), radius(new) - radius(old))
    assert 0 < found.exact_standard_error.max() < 1e-3
    assert_allclose(found.exact, found.classical, atol=0.01)
    assert "random orders" in found.notes


def test_zones_and_impossible_mixtures():
    scenario = pair([["r"]], {"r": 1}, {"parameters": {"r": {"edge": 2, "field": 4}}}, landscape=TWO_ZONES)
    assert_allclose(ltre(scenario).exact.values.ravel(), [1, 3])
    assert ltre(scenario, zone="field").exact.item() == 3
    found = ltre(pair([["1 - a - b"]], {"a": 0.8, "b": 0.1}, {"parameters": {"a": 0.1, "b": 0.7}}))
    assert found.exact.isnull().all()
    assert "mixture" in found.notes
    assert ltre([[2]], reference=[[2]]).growth_difference == 0


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: ltre("velvetleaf"), "same rotation"),
        (lambda: ltre("thistle-invasion"), "Name the strategy"),
        (lambda: ltre("foxtail", "clover"), "red_clover"),
        (lambda: ltre(cycle([[1]])), "has one"),
        (lambda: ltre([[1]], reference=np.eye(2)), "must be the same"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(ScenarioError, match=message):
        call()
