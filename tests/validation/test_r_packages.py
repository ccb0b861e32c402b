"""The matrix analyses against popbio, popdemo, exactLTRE and Rage. r_packages.toml has the figures and their credit."""

import math
import tomllib
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import patchsim

FIGURES = tomllib.loads(Path(__file__).with_name("r_packages.toml").read_text())


def one(source, **options):
    return patchsim.analyze(source, **options).isel(strategy=0, year=0, season=0)


@pytest.mark.parametrize("species", FIGURES["popbio"])
def test_popbio(species):
    expected = dict(FIGURES["popbio"][species])
    found = one(expected.pop("fates"), births=expected.pop("births"))
    found["reproductive_value"] = found.reproductive_value / found.reproductive_value.values[0]
    # popbio's damping ratio is one of eigenvalues rounded to five decimals. popdemo's is not.
    found["damping_ratio"] = found.growth_rate.round(5) / (found.growth_rate / found.damping_ratio).round(5)
    for name, value in expected.items():
        assert_allclose(found[name], value, rtol=1e-9, err_msg=name)


def test_popbio_stochastic_growth():
    expected = FIGURES["hudsonia"]
    found = patchsim.analyze(list(expected["years"].values()), probabilities=[0.25] * 4)
    assert_allclose(found.mean_matrix_growth_rate, expected["mean_matrix_growth_rate"], rtol=1e-6)
    error = math.hypot(np.ptp(expected["log_growth_interval"]) / 3.92, found.stochastic_growth_rate_se.item())
    assert error < 2e-4
    assert abs(math.log(found.stochastic_growth_rate.item()) - expected["log_growth"]) < 3 * error


@pytest.mark.parametrize("species", FIGURES["popdemo"])
def test_popdemo(species):
    expected = dict(FIGURES["popdemo"][species])
    found = one(expected.pop("matrix"))
    assert_allclose(found.kreiss_upper, expected.pop("kreiss_upper"), rtol=1e-6)
    # The lower bound is a limit as r falls to 1. popdemo's search stops short of it, on the inner side.
    assert 0 <= expected.pop("kreiss_lower") - found.kreiss_lower < 2e-6
    assert_allclose(found.kreiss_lower, expected["inertia_lower"], rtol=1e-9)
    for name, value in expected.items():
        assert_allclose(found[name], value, rtol=1e-9, err_msg=name)


def test_rage():
    expected = dict(FIGURES["rage"])
    fates, births = expected.pop("fates"), expected.pop("births")
    found = one(fates, births=births)
    for name, value in expected.items():
        assert_allclose(found[name], value, rtol=0, atol=5e-7, err_msg=name)
    offspring = np.array([(births @ np.linalg.matrix_power(fates, age))[0, 0] for age in range(300)])
    assert_allclose(found.cohort_generation_time, np.average(np.arange(1, 301), weights=offspring))


def test_exactltre():
    expected = FIGURES["exactltre"]
    found = patchsim.ltre(expected["treatment"], reference=expected["reference"]).isel(phase=0)
    for row, column in np.argwhere(expected["exact"]):
        here = found.sel(parameter=f"season_1.matrix[stage_{row + 1}, stage_{column + 1}]")
        assert_allclose([here.exact, here.classical], [expected[name][row][column] for name in ("exact", "classical")])
    assert_allclose(found.exact.sum(), expected["growth_difference"])
