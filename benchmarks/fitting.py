"""How long a fit takes, and how that grows with the patches. Run it from the checkout: python -m benchmarks.fitting

Each fit has a process of its own, so that its peak memory is known. A small fit compiles its code first.
"""

import multiprocessing
import resource
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np

import patchsim
from experiments.surveys.exact import gompertz_scenario
from experiments.surveys.models import between, written
from experiments.surveys.space import surveyed_thistle

GRIDS = {"thistle, 42 patches": (7, 6), "thistle, 168 patches": (14, 12), "thistle, 672 patches": (28, 24)}


def gompertz(folder: Path):
    """A hundred simulated years, like the published series."""
    random, level, seen = np.random.default_rng(1), 0.0, []
    for _ in range(100):
        level = np.exp(-0.1) * level + 0.1 * random.standard_normal()
        seen.append(np.exp(level + 0.1 * random.standard_normal()))
    priors = between(r=(0.01, 1), sigma=(0.01, 1), tau=(0.01, 1))
    return gompertz_scenario(written(folder / "y.csv", year=range(1, 101), Y=seen)) | {"uncertainty": priors}


def measure(name: str) -> str:
    with tempfile.TemporaryDirectory() as folder:
        scenario = surveyed_thistle(Path(folder), 1, *GRIDS[name])[0] if name in GRIDS else gompertz(Path(folder))
        scenario = patchsim.load(scenario)
    patchsim.fit(scenario.replace({"uncertainty": None}), 10)
    started, used = time.perf_counter(), time.process_time()
    fitted = patchsim.fit(scenario, threads=2)
    seconds, processor = time.perf_counter() - started, time.process_time() - used
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (2**30 if sys.platform == "darwin" else 2**20)
    return f"{name}: {seconds:.0f} s ({processor:.0f} s of processor time), {peak:.2f} GiB; {fitted.attrs['method']}"


if __name__ == "__main__":
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), max_tasks_per_child=1) as pool:
        for line in pool.map(measure, ["Gompertz", *GRIDS]):
            print(line, flush=True)
