"""Times patchsim beside a hand-written NumPy program in one run, and prints the table of docs/speed.md.

Usage: python benchmarks/speed.py [BASELINE.py] [PART ...]

BASELINE.py defines `simulate(columns, rows, replicates)` for the thistle model's patch_control strategy. Only the
parts `field` and `grid` need it. The parts are the functions listed in PARTS (default: all).
It takes a few minutes, and needs two idle cores.
"""

import json
import os
import runpy
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
import threadpoolctl

import patchsim
from patchsim.weather.streams import fill_normals, open_streams

Rows = Iterator[tuple[str, str]]
ONE_STRATEGY = {"strategies": {"patch_control": {}}}
SPACING = patchsim.load("thistle-complete").to_dict()["landscape"]["grid"]["spacing"]
RULES: dict[str, dict[str, Any]] = {
    "zone mean": {"control.patch.when": "zone_mean(shoots) > 5"},
    "one-cell buffer": {"control.patch.when": f"max_within(shoots, {1.5 * SPACING}) > 5"},  # all eight neighbours
    "budget": {"control.patch.when": True, "control.patch.rank": "shoots", "control.patch.budget": {"share": 0.1}},
}


def sized(columns: int, rows: int, replicates: int, maps: bool = True) -> dict[str, Any]:
    grid = {"landscape.grid.columns": columns, "landscape.grid.rows": rows}
    return grid | {"run.replicates": replicates, "run.maps": maps}


def runner(changes: dict[str, Any], threads: int = 1, example: str = "thistle-complete") -> Callable[[], object]:
    scenario = patchsim.load(example).replace(changes)
    return lambda: patchsim.simulate(scenario, threads=threads)


def fastest(
    *contestants: Callable[[], object], rounds: int = 7, clock: Callable[[], float] = time.perf_counter
) -> list[float]:
    """Each one's best time. They take turns, so that a busy moment does not favour one."""
    times = [float("inf")] * len(contestants)
    for _ in range(rounds):
        for index, contestant in enumerate(contestants):
            started = clock()
            contestant()
            times[index] = min(times[index], clock() - started)
    return times


def each(seconds: float, patches: int, replicates: int, years: int = 25) -> str:
    return f"{seconds / (patches * replicates * years) * 1e9:.1f} ns"


def field(baseline: Callable[..., object]) -> Rows:
    size = sized(7, 6, 20_000)
    states, normals, numpy = (
        open_streams(1, "floor", range(500)),
        np.empty((42, 500)),
        np.random.Generator(np.random.SFC64(1)),
    )
    theirs, one, two, three, floor, numpy_floor = fastest(
        lambda: baseline(7, 6, 20_000),
        runner(size | ONE_STRATEGY),
        runner(size | ONE_STRATEGY, threads=2),
        runner(size),
        lambda: [fill_normals(0, 500, states, normals) for _ in range(1000)],
        lambda: [numpy.standard_normal(out=normals) for _ in range(1000)],
    )
    ours, base = each(one, 42, 20_000), each(theirs, 42, 20_000)
    yield (
        "7 x 6, 20,000 replicates, one thread",
        f"{ours} against {base}: {theirs / one:.1f} times the baseline",
    )
    yield "The same on two threads", f"{each(two, 42, 20_000)}: {theirs / two:.1f} times the baseline on one"
    yield "Three strategies against one, 7 x 6", f"{three / one:.2f} times the time"
    floors = f"{each(floor, 42, 20_000)} (NumPy's: {each(numpy_floor, 42, 20_000)})"
    yield "The floor: one normal per patch-year", f"{floors}; a run takes {one / floor:.1f} times that"


def grid(baseline: Callable[..., object]) -> Rows:
    size = sized(50, 50, 200)
    theirs, one, three = fastest(lambda: baseline(50, 50, 200), runner(size | ONE_STRATEGY), runner(size), rounds=3)
    ours, base = each(one, 2500, 200), each(theirs, 2500, 200)
    yield (
        "50 x 50, 200 replicates, one thread",
        f"{ours} against {base}: {theirs / one:.1f} times the baseline",
    )
    yield "Three strategies against one, 50 x 50", f"{three / one:.2f} times the time"


def alone(changes: dict[str, Any], threads: int, clock: str = "perf_counter") -> tuple[float, float, float]:
    """Seconds, peak bytes and the result's bytes, in a warmed process of its own (Linux)."""
    script = f"""
import json, time, patchsim
scenario = patchsim.load("thistle-complete").replace({changes | ONE_STRATEGY!r})
patchsim.simulate(scenario.replace({{"run.years": 1, "run.replicates": 1}}))
started = time.{clock}()
result = patchsim.simulate(scenario, threads={threads})
seconds = time.{clock}() - started
peak = next(int(line.split()[1]) for line in open("/proc/self/status") if line.startswith("VmHWM")) * 1024
print(json.dumps([seconds, peak, result.nbytes]))
"""
    return json.loads(subprocess.check_output([sys.executable, "-c", script]))


def million(_: object) -> Rows:
    small = alone(sized(100, 100, 200, maps=False), 1)[0]
    for threads in (1, 2):
        seconds, peak, _ = alone(sized(1000, 1000, 2, maps=False), threads)
        versus = f", {seconds / small:.2f} times that of 100 x 100 with 200 replicates" * (threads == 1)
        yield (
            f"1,000 x 1,000, 2 replicates, maps off, {threads} thread{'s' * (threads > 1)}",
            f"{seconds:.1f} s; {each(seconds, 10**6, 2)}{versus}; {peak / 2**30:.2f} GiB",
        )
    one, two = (alone(sized(1000, 1000, 1, maps=False), threads)[0] for threads in (1, 2))
    yield "One such replicate, two threads against one", f"{one / two:.2f} times as fast"


def replicates(_: object) -> Rows:
    few, many = (alone(sized(7, 6, count), 1) for count in (20_000, 200_000))
    yield (
        "200,000 replicates against 20,000",
        f"{many[0] / few[0]:.1f} times the time; memory grows by {(many[1] - few[1]) / 2**20:.0f} MiB, "
        f"and the result by {(many[2] - few[2]) / 2**20:.0f} MiB",
    )


def velvetleaf(_: object) -> Rows:
    scenario = patchsim.load("velvetleaf-field")
    first = next(iter(scenario.to_dict()["strategies"].items()))
    run = runner({"strategies": dict([first]), "run.replicates": 1000}, example="velvetleaf-field")
    sizes = run().sizes  # type: ignore[attr-defined]
    yield (
        f"velvetleaf-field: {sizes['stage']} stages, 5 seasons, {sizes['patch']} patches",
        each(fastest(run, rounds=3)[0], sizes["patch"], 1000, sizes["year"] - 1),
    )


def command(_: object) -> Rows:
    def python(*arguments: str) -> Callable[[], object]:
        return lambda: subprocess.run([sys.executable, *arguments], check=True, capture_output=True)

    whole, imports = fastest(
        python("-m", "patchsim", "run", "thistle-invasion"), python("-c", "import numba, xarray, scipy.linalg")
    )
    yield (
        "`patchsim run thistle-invasion`",
        f"{whole:.2f} s; importing numba, xarray and scipy.linalg takes {imports:.2f} s",
    )


def looking(_: object) -> Rows:
    """In processor time. Correlated weather is half of the plain run, so the rules are also timed without it."""
    for weather, changes in (("", {}), (", one weather for all", {"environment.correlation": 1})):
        size = sized(400, 400, 2, maps=False) | ONE_STRATEGY | changes
        runs = [runner(size | rule) for rule in ({}, *RULES.values())]
        plain, *others = fastest(*runs, rounds=4, clock=time.process_time)
        ratios = "; ".join(f"{name} {seconds / plain:.2f}" for name, seconds in zip(RULES, others, strict=True))
        yield f"400 x 400, 2 replicates{weather}", f"{each(plain, 400**2, 2)} plain. Times that: {ratios}"


def growth(_: object) -> Rows:
    """All three rules at once, as the patches grow fourfold. Memory is the peak above that of a 7 x 6 field."""
    rules = RULES["budget"] | {
        "control.patch.when": f"zone_mean(shoots) > 1 and {RULES['one-cell buffer']['control.patch.when']}"
    }
    floor = alone(sized(7, 6, 1, maps=False) | rules, 1, "process_time")[1]
    for side in (200, 400, 800):
        seconds, peak, _ = alone(sized(side, side, 1, maps=False) | rules, 1, "process_time")
        measured = f"{each(seconds, side**2, 1)}; {(peak - floor) / side**2:.0f} bytes a patch"
        yield f"All three rules, {side} x {side}, 1 replicate", measured


def first_run(stages: int) -> float:
    """Processor seconds to load and run a dense matrix, in a new process with no compiled steps in its cache."""
    script = f"""
import time, numpy, patchsim
started = time.process_time()
patchsim.simulate({{
    "run": {{"years": 30}},
    "species": {{"stages": [f"size_{{index}}" for index in range({stages})]}},
    "seasons": [{{"name": "year", "matrix": numpy.random.default_rng(1).random(({stages}, {stages})) / {stages}}}],
    "initial": {{"density": {{"size_0": 1}}}},
}}, threads=1)
print(time.process_time() - started)
"""
    with tempfile.TemporaryDirectory() as folder:
        return float(
            subprocess.check_output([sys.executable, "-c", script], env=os.environ | {"PATCHSIM_CACHE_DIR": folder})
        )


def matrices(_: object) -> Rows:
    small, *large = np.min([[first_run(stages) for stages in (2, 50, 200)] for _ in range(2)], axis=0)
    for stages, seconds in zip((50, 200), large, strict=True):
        measured = f"{seconds:.1f} s against {small:.1f} s for a 2 x 2: {seconds / small:.2f} times"
        yield f"First run of a dense {stages} x {stages} matrix", measured


def draws(_: object) -> Rows:
    """In processor time. Each run with draws is set against the same scenario without them."""
    rates = {
        "parameters.seed_set": (0.05, 0.2),
        "parameters.plant_growth": (1.5, 2.5),
        "parameters.efficacy": (0.4, 0.9),
    }
    spread, rate = "environment.variation.seed_set", "0.2 * exp(-distance**0.5 / scale)"
    kernel = {"dispersal.wind.kernel": {"family": "exponential", "mean_distance": 5}}
    cases: dict[str, tuple[dict[str, Any], dict[str, tuple[float, float]]]] = {
        "three rates": ({}, rates),
        **{
            f"a {name} spread": ({f"{spread}.distribution": name}, {f"{spread}.cv": (0.2, 0.6)})
            for name in ("lognormal", "gamma", "beta")
        },
        "a dispersal rate's distance": (
            {"dispersal.wind.rate": rate, "parameters.scale": 0.7},
            {"parameters.scale": (0.5, 0.8)},
        ),
        "a kernel's distance": (kernel, {"dispersal.wind.kernel.mean_distance": (2, 8)}),
    }
    for name, (changes, ranges) in cases.items():
        uncertainty = {key: {"key": key, "low": low, "high": high} for key, (low, high) in ranges.items()}
        ratios = []
        for columns, rows, count in ((7, 6, 200 if changes is kernel else 10_000), (50, 50, 48), (100, 100, 16)):
            fixed = patchsim.load("thistle-complete").replace(sized(columns, rows, count) | changes).to_dict()
            drawn = patchsim.load(fixed).replace({"uncertainty": uncertainty, "run.draws": True})
            runs = [partial(patchsim.simulate, each, threads=1) for each in (patchsim.load(fixed), drawn)]
            without, with_draws = fastest(*runs, rounds=2, clock=time.process_time)
            ratios.append(f"{columns} x {rows}: {with_draws / without:.2f}")
        yield f"Drawing {name}", "; ".join(ratios)


def sampling(_: object) -> Rows:
    """In processor time."""
    ranges = {"seed_set": (0.05, 0.2), "plant_growth": (1.5, 2.5), "efficacy": (0.4, 0.9)}
    uncertainty = {name: {"low": low, "high": high} for name, (low, high) in ranges.items()}
    for samples, count in ((200, 1), (200, 10), (50, 100), (20, 1000)):
        scenario = patchsim.load("thistle-complete").replace({"uncertainty": uncertainty, "run.replicates": count})
        run = partial(patchsim.sample, scenario, samples, outcome="effort", threads=1)
        yield f"{samples} samples of {count:,}", f"{fastest(run, rounds=2, clock=time.process_time)[0]:.2f} s"


PARTS = {
    part.__name__: part
    for part in (field, grid, million, replicates, velvetleaf, command, looking, growth, matrices, draws, sampling)
}

if __name__ == "__main__":
    names = sys.argv[1:]
    program = runpy.run_path(names.pop(0))["simulate"] if names and names[0].endswith(".py") else None
    names = names or list(PARTS)
    if set(names) - PARTS.keys() or (program is None and {"field", "grid"} & set(names)):
        sys.exit(f"{__doc__}\nParts: {', '.join(PARTS)}")
    threadpoolctl.threadpool_limits(1)
    print("| Work | Measured |\n|---|---|")
    for name in names:
        for work, measured in PARTS[name](program):
            print(f"| {work} | {measured} |", flush=True)
