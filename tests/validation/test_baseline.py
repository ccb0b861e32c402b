"""The benchmark is fair only if its NumPy baseline simulates the same model as the engine."""

import numpy as np

import patchsim
from benchmarks import thistle_numpy
from benchmarks.parts import ONE_STRATEGY, sized

REPLICATES = 2000


def test_the_baseline_and_the_engine_agree_within_four_standard_errors():
    result = patchsim.simulate(patchsim.load("thistle-complete").replace(sized(7, 6, REPLICATES) | ONE_STRATEGY))
    run = result.sel(strategy="patch_control", zone=["field", "margin"], year=slice(1, None))
    run = run.transpose("year", "replicate", "zone", ...)
    density, removed = run["density"], run["removed"].sel(control="patch", stage="shoots")
    ours = np.stack([density.sel(stage="seeds"), density.sel(stage="shoots"), removed, run["occupancy"]])
    theirs = thistle_numpy.simulate(7, 6, REPLICATES)[0]

    error = np.sqrt((ours.var(axis=2) + theirs.var(axis=2)) / REPLICATES)
    assert (abs(ours.mean(axis=2) - theirs.mean(axis=2)) <= 4 * error + 1e-12).all()
