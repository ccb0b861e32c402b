"""Analyses take lasting values at their means, and say so once."""

from functools import partial

import pytest
import xarray as xr
from twin import merged

import patchsim

PLAIN = {
    "run": {"years": 6, "seed": 1},
    "species": {"stages": ["seeds", "plants"]},
    "landscape": {"grid": {"columns": 3, "rows": 2, "spacing": 10}},
    "parameters": {"survival": 0.5, "fecundity": 6, "emergence": 0.2, "capacity": 40, "kill": 0.3, "patchiness": 0.2},
    "initial": {"density": {"seeds": "capacity / 10"}},
    "seasons": [
        {
            "name": "year",
            "matrix": [["survival * (1 - patchiness / 10)", 0], ["emergence * (1 if year > 2 else 0.5)", 0]],
            "births": [[0, "fecundity / (1 + mean_within(plants, 10) / capacity)"], [0, 0]],
        }
    ],
    "environment": {"variation": {"fecundity": {"sd": 2}}},
    "ceiling": {"limit": "100 * capacity"},
    "control": {"hoe": {"when": "zone_mean(capacity) > 10", "removes": {"plants": "kill"}}},
    "dispersal": {"wind": {"stages": ["seeds"], "rate": 0.05, "max_distance": 10, "multiplier": "2 * kill"}},
    "uncertainty": {"fecundity": {"low": 4, "high": 8}, "patchiness": {"low": 0.1, "high": 0.3}},
    "strategies": {"usual": {}, "other": {"parameters": {"fecundity": 4, "survival": 0.4, "patchiness": 0.1}}},
}
LASTING = {
    "survival": {"cv": "patchiness", "distribution": "beta"},
    "fecundity": {"cv": "patchiness", "correlation": "exp(-distance / 20)"},
    "emergence": {"sd": "patchiness / 20", "distribution": "normal"},
    "capacity": {"sd": 10, "distribution": "gamma"},
    "kill": {"cv": 0.1},
}


@pytest.mark.parametrize(
    "analysis",
    [
        patchsim.analyze,
        patchsim.ltre,
        patchsim.reproductive_value,
        partial(patchsim.break_even, parameter="fecundity"),
        partial(patchsim.sample, samples=20),
    ],
)
def test_the_numbers_are_those_without_them(analysis):
    plain, lasting = analysis(PLAIN), analysis(merged(PLAIN, {"environment": {"lasting": LASTING}}))
    xr.testing.assert_allclose(lasting, plain, rtol=1e-9)
    (added,) = set(lasting.attrs["notes"].splitlines()) - set(plain.attrs["notes"].splitlines())
    assert added.startswith("Lasting values are taken at their means")
    assert lasting.attrs["notes"].count(added) == 1


@pytest.mark.parametrize("name", ["survival", "fecundity", "emergence"])
def test_one_that_only_one_strategy_has_explains_no_difference(name):
    changed = merged(PLAIN, {"strategies": {"other": {"environment": {"lasting": {name: LASTING[name]}}}}})
    xr.testing.assert_allclose(patchsim.ltre(changed), patchsim.ltre(PLAIN), rtol=1e-9)
