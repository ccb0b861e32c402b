"""The resistance example against the textbook recursion for selection at one locus."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import patchsim

EXAMPLE = patchsim.load("resistance").replace({"run.replicates": 2})


def uniform(**parameters):
    """A small field with the same frequency everywhere, and generations that do not overlap."""
    changes = {f"parameters.{name}": value for name, value in ({"bank_survival": 0} | parameters).items()}
    return patchsim.simulate(EXAMPLE.replace(changes | {"landscape.grid.columns": 3, "landscape.grid.rows": 2}))


def selected(p, kill, dominance):
    rr, ss = 0.9, 1 - kill
    rs = ss + dominance * (rr - ss)
    return (p * p * rr + p * (1 - p) * rs) / (p * p * rr + 2 * p * (1 - p) * rs + (1 - p) ** 2 * ss)


@settings(max_examples=6, derandomize=True, deadline=None)
@given(st.floats(1e-6, 0.9), st.floats(0.2, 0.99), st.floats(0, 1))
def test_the_allele_follows_the_selection_recursion(start, kill, dominance):
    result = uniform(start_frequency=start, efficacy=kill, dominance=dominance)
    for strategy in result["strategy"].values:
        p = start
        for year in range(1, 16):
            if strategy != "alternation" or year % 2:
                p = selected(p, kill, dominance)
            now = result.sel(strategy=strategy, year=year)
            np.testing.assert_allclose(now["allele_frequency"], p, rtol=1e-9)
            bank = now["patch_mean"].values[0, :3]
            np.testing.assert_allclose(bank / bank.sum(), [(1 - p) ** 2, 2 * p * (1 - p), p * p], atol=1e-9)


def test_a_seed_bank_slows_selection():
    quick, slow = (
        uniform(start_frequency=1e-4, bank_survival=survival)["allele_frequency"][0, 0, 3, 0] for survival in (0, 0.9)
    )
    assert 1e-4 < slow < quick


def test_resistance_spreads_from_the_gateway_and_every_strategy_helps():
    result = patchsim.simulate(EXAMPLE)
    resistant = result["patch_mean"].sel(strategy="one_herbicide", stage="bank_rs", patch=160)
    assert resistant[1] == 0 < resistant[-1]
    seeds = patchsim.outcome(result).mean("replicate").values
    assert (seeds[1:] < seeds[0] / 2).all()


@pytest.mark.filterwarnings("error")
def test_empty_patches_are_safe():
    result = patchsim.simulate(EXAMPLE.replace({"initial.density.bank_ss": 0, "run.years": 2}))
    assert not result["patch_mean"].sel(patch=160).any()
    assert np.isfinite(result["allele_frequency"].sel(year=[1, 2])).all()
