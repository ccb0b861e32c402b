"""Other processors get other code, which must give the same numbers."""

import os
import pickle
import subprocess
import sys

import pytest
import xarray as xr
from llvmlite import binding

SCRIPT = """
import pickle, sys, patchsim
sizes = [(7, 6, 27), (50, 47, 9), (110, 101, 1)]  # dense matrices; the FFT and the stencil; the same in one lane
keys = "landscape.grid.columns", "landscape.grid.rows", "run.replicates"
scenario = patchsim.load("thistle-complete").replace({"run.years": 6})
results = [patchsim.simulate(scenario.replace(dict(zip(keys, size)))) for size in sizes]
sys.stdout.buffer.write(pickle.dumps(results))
"""


def results(**environment):
    return pickle.loads(subprocess.check_output([sys.executable, "-c", SCRIPT], env=os.environ | environment))


@pytest.mark.long
@pytest.mark.parametrize(("name", "features"), [("generic", ""), ("haswell", "+avx,+avx2,+fma")])
def test_narrower_registers_give_the_same_numbers(name, features, tmp_path):
    if features and not binding.get_host_cpu_features().get("avx2"):
        pytest.skip("This processor cannot run AVX2 code.")
    narrow = results(NUMBA_CPU_NAME=name, NUMBA_CPU_FEATURES=features, NUMBA_CACHE_DIR=str(tmp_path))
    for found, expected in zip(narrow, results(), strict=True):
        xr.testing.assert_allclose(found, expected, rtol=1e-9, atol=1e-12)
