import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from lifecycles import TWO_ZONES, cycle
from numpy.testing import assert_allclose

from patchsim import ScenarioError, break_even


def test_foxtail_isocline():
    # Recomputed independently from Davis, Dixon & Liebman (2003).
    found = break_even("foxtail", "predation_survival", along=("plant_survival", [0.97, 0.1]))
    assert_allclose(found.break_even, [[0.029, 0.279], [0.038, 0.365]], atol=5e-4)


@settings(max_examples=20)
@given(st.floats(0.01, 0.9), st.floats(2, 1e7))
def test_control_needed_through_a_derived_parameter(survival, seeds):
    scenario = cycle([[survival]], {"kill": 0.5, "f": f"{seeds} * (1 - kill)"}, births=[["f"]])
    assert_allclose(break_even(scenario, "kill").break_even, 1 - (1 - survival) / seeds, rtol=1e-12)


def test_phases_zones_and_other_targets():
    scenario = cycle([[0]], {"r": 4}, births=[["r"]], rotation=["corn", "oats", "corn"])
    assert_allclose(break_even(scenario, "r", phase="corn").break_even, 0.5)
    assert_allclose(break_even(scenario, "r", growth=8).break_even, 2)
    found = break_even(scenario, "r", phase="oats", along=("r", [1, 2]), along_phase="corn")
    assert_allclose(found.break_even, [[1, 0.25]])
    scenario = cycle([["r * k"]], {"r": 1, "k": {"edge": 2, "field": 4}}, landscape=TWO_ZONES)
    assert_allclose(break_even(scenario, "r").break_even, [[0.5, 0.25]])
    assert_allclose(break_even(scenario, "r", zone="field").break_even, [0.25])


@pytest.mark.parametrize(
    ("formula", "expected", "note"),
    [
        ("2 + p", np.nan, "above 1"),
        ("0.5 - p", np.nan, "from 0 to 0.5"),
        ("(p - 2.5) ** 2", 1.5, "several break-even values (1.5, 3.5)"),
        ("2 if p > 0.333 else 0.5", np.nan, "jumps past 1 at 0.333"),
        ("1 + 0 * p", np.nan, "at every valid value"),
        ("max(p, 1)", 0, "stays at 1"),
        ("2", np.nan, "do not use p"),
    ],
)
def test_no_root_or_several_is_said(formula, expected, note):
    found = break_even(cycle([[formula]], {"p": 0.1}), "p")
    assert_allclose(found.break_even, expected)
    assert note in found.notes


def test_within_and_survival_above_one():
    assert_allclose(break_even(cycle([["exp(p + 2)"]], {"p": 1}), "p", within=(-5, 5)).break_even, -2)
    found = break_even(cycle([[0, 0], ["p", 0]], {"p": 0.5}, births=[[0, 0.5], [0, 0]]), "p")
    assert_allclose(found.break_even, 2)
    assert "sum to more than 1" in found.notes


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"phase": "maize"}, "no phase 'maize'"),
        ({"growth": 0}, "above 0"),
        ({"within": (1, 0)}, "lowest and the highest"),
        ({"along": ("fecundity", [1])}, "being sought"),
        ({"along": ("germination", [np.nan])}, "finite"),
        ({"along": ("germinaton", [1])}, "Did you mean"),
        ({"along_phase": "corn"}, "second parameter"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises(ScenarioError, match=message):
        break_even("foxtail", "fecundity", **options)
