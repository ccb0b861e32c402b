"""The work that is timed. Each function sets up, and returns what to time.

They run in a worker, under any version of patchsim, so they use only its public interface.
"""

import itertools
import json
import os
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Callable
from contextlib import ExitStack
from functools import partial
from multiprocessing.util import Finalize
from pathlib import Path
from typing import Any

import numpy as np

import patchsim
from benchmarks import browser, thistle_numpy

Timed = Callable[[], object]
Changes = dict[str, Any]


def _thistle(changes: Changes) -> Any:
    """As if the changes stood in a file, so that nothing warns of a set value that draws override."""
    return patchsim.load(patchsim.load("thistle-complete").replace(changes).to_dict())


def _empty_folder() -> Path:
    """It is inside the version's own folder, and so is removed with that."""
    return Path(tempfile.mkdtemp(dir=Path.cwd()))


def baseline(columns: int, rows: int, replicates: int) -> Timed:
    return partial(thistle_numpy.simulate, columns, rows, replicates)


def normals(count: int) -> Timed:
    """NumPy's fastest normal numbers, drawn into an array that stays in the processor's cache."""
    random, block = np.random.Generator(np.random.SFC64(1)), np.empty(21_000)
    return lambda: [random.standard_normal(out=block) for _ in range(count // block.size)]


def simulation(changes: Changes, threads: int = 1) -> Timed:
    return partial(patchsim.simulate, _thistle(changes), threads=threads)


def large_simulation(changes: Changes, threads: int = 1) -> Timed:
    """For a fresh process: one year of one replicate loads the compiled code."""
    simulation(changes | {"run.years": 1, "run.replicates": 1}, threads)()
    return simulation(changes, threads)


def velvetleaf(replicates: int) -> Timed:
    """Its first strategy. The result is the number of patch-years."""
    scenario = patchsim.load("velvetleaf-field")
    first = next(iter(scenario.to_dict()["strategies"].items()))
    scenario = scenario.replace({"strategies": dict([first]), "run.replicates": replicates})

    def run() -> str:
        sizes = patchsim.simulate(scenario, threads=1).sizes
        return str(sizes["patch"] * replicates * (sizes["year"] - 1))

    return run


def command(folder: Path | None = None) -> Timed:
    """Python finds the package in the folder that it starts in, which is by default the version's own."""
    environment = os.environ | ({"PATCHSIM_CACHE_DIR": str(folder / "cache")} if folder else {})
    arguments = [sys.executable, "-m", "patchsim", "run", "thistle-invasion"]
    return partial(subprocess.run, arguments, cwd=folder, env=environment, check=True, stdout=subprocess.DEVNULL)


def first_command() -> Timed:
    folder = _empty_folder()
    shutil.copytree("patchsim", folder / "patchsim", ignore=shutil.ignore_patterns("*.nbi", "*.nbc"))
    return command(folder)


def sweep(points: int) -> Timed:
    values = {"parameters.efficacy": np.linspace(0.4, 0.9, points).tolist()}
    return partial(patchsim.sweep, _thistle({"run.replicates": 1}), values, threads=1)


def report(strategies: int) -> Timed:
    efficacies = enumerate(np.linspace(0.4, 0.9, strategies).tolist(), 1)
    changes = {f"spray_{number}": {"parameters": {"efficacy": efficacy}} for number, efficacy in efficacies}
    return partial(patchsim.report, patchsim.simulate(_thistle({"strategies": changes})))


def app_redraw() -> Timed:
    """From entering another efficacy until the browser has been given the new verdict and has drawn the new map."""
    stack = ExitStack()
    Finalize(None, stack.close, exitpriority=0)  # a worker's exit does not run atexit
    address, page = stack.enter_context(browser.running_app()), stack.enter_context(browser.browser_page())
    page.goto(address)
    browser.settle(page)
    efficacies = itertools.cycle(range(66, 100))

    def change() -> None:
        page.evaluate("() => { window.old = [...document.querySelectorAll('.verdict, #section-maps canvas')] }")
        browser.enter(page, "parameters.efficacy", str(next(efficacies) / 100))
        page.wait_for_function("() => old.length > 1 && old.every((each) => !each.isConnected)")

    return change


def dense_matrix(stages: int) -> Timed:
    """For a fresh process: loading and running it, with no compiled steps in the cache."""
    os.environ["PATCHSIM_CACHE_DIR"] = str(_empty_folder())
    scenario = {
        "run": {"years": 30},
        "species": {"stages": [f"size_{index}" for index in range(stages)]},
        "seasons": [{"name": "year", "matrix": np.random.default_rng(1).random((stages, stages)) / stages}],
        "initial": {"density": {"size_0": 1}},
    }
    return lambda: patchsim.simulate(scenario, threads=1)


def sample(changes: Changes, samples: int) -> Timed:
    return partial(patchsim.sample, _thistle(changes), samples, outcome="effort", threads=1)


_THRESHOLD = {
    "run.maps": False,
    "parameters.threshold": 5,
    "control.patch.when": "shoots > threshold",
    "optimize.options.parameters.threshold": {"low": 0.1, "high": 10},
}


def search(candidates: int) -> Timed:
    """The result is the number of steps that it had to compile, beyond those of a short search."""
    scenario, cache = _thistle(_THRESHOLD), Path(os.environ["PATCHSIM_CACHE_DIR"])
    patchsim.optimize(scenario, candidates=10)
    compiled = set(cache.glob("*.py"))

    def run() -> str:
        patchsim.optimize(scenario, candidates=candidates)
        return str(len(set(cache.glob("*.py")) - compiled))

    return run


def bare_search(candidates: int) -> Timed:
    """Only the simulations of the same search."""
    settings = patchsim.optimize(_thistle(_THRESHOLD), candidates=candidates)["setting"].values[:, 0]
    ready = [_thistle(_THRESHOLD | {"parameters.threshold": json.loads(text)}) for text in set(settings)]

    def run() -> None:
        for scenario in ready:
            patchsim.simulate(scenario)

    return run


def _fit(scenario: Any, smaller: Any = None) -> Timed:
    """A small fit compiles the code first. The result is the method that was used."""
    patchsim.fit((smaller or scenario).replace({"uncertainty": None}), 10)
    return lambda: patchsim.fit(scenario, threads=2).attrs["method"]


def thistle_fit(columns: int, rows: int) -> Timed:
    from experiments.surveys.space import surveyed_thistle

    return _fit(surveyed_thistle(_empty_folder(), 1, columns, rows)[0], surveyed_thistle(_empty_folder(), 1)[0])


def field_map_fit() -> Timed:
    return _fit(patchsim.load("field-map"))


def sprayed_fit(columns: int, rows: int, points: int) -> Timed:
    """An unknown map under a threshold spray and a kernel, with six years of counts at so many points."""
    from experiments.surveys.fields import sprayed_field

    field = sprayed_field(_empty_folder(), 2, columns, rows, points, years=6)[0]
    return _fit(patchsim.load(field), patchsim.load(sprayed_field(_empty_folder(), 2)[0]))


def gompertz_fit() -> Timed:
    """A hundred simulated years, like the published series."""
    from experiments.surveys.exact import gompertz_scenario
    from experiments.surveys.models import between, written

    random, level, seen = np.random.default_rng(1), 0.0, []
    for _ in range(100):
        level = np.exp(-0.1) * level + 0.1 * random.standard_normal()
        seen.append(np.exp(level + 0.1 * random.standard_normal()))
    scenario = gompertz_scenario(written(_empty_folder() / "y.csv", year=range(1, 101), Y=seen))
    return _fit(patchsim.load(scenario | {"uncertainty": between(r=(0.01, 1), sigma=(0.01, 1), tau=(0.01, 1))}))
