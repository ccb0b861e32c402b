"""Times patchsim beside a hand-written NumPy program in one run, and prints the table of docs/speed.md.

Usage: python benchmarks/speed.py BASELINE.py [PART ...]

BASELINE.py defines `simulate(columns, rows, replicates)` for the thistle model's patch_control strategy. The parts
are the functions listed in PARTS (default: all). It takes a few minutes, and needs two idle cores.
"""

import json
import runpy
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import threadpoolctl

import patchsim
from patchsim.weather.streams import fill_normals, open_streams

Rows = Iterator[tuple[str, str]]
ONE_STRATEGY = {"strategies": {"patch_control": {}}}


def sized(columns: int, rows: int, replicates: int, maps: bool = True) -> dict[str, Any]:
    grid = {"landscape.grid.columns": columns, "landscape.grid.rows": rows}
    return grid | {"run.replicates": replicates, "run.maps": maps}


def runner(changes: dict[str, Any], threads: int = 1, example: str = "thistle-complete") -> Callable[[], object]:
    scenario = patchsim.load(example).replace(changes)
    return lambda: patchsim.simulate(scenario, threads=threads)


def fastest(*contestants: Callable[[], object], rounds: int = 7) -> list[float]:
    """Each one's best time. They take turns, so that a busy moment does not favour one."""
    times = [float("inf")] * len(contestants)
    for _ in range(rounds):
        for index, contestant in enumerate(contestants):
            started = time.perf_counter()
            contestant()
            times[index] = min(times[index], time.perf_counter() - started)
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


def alone(changes: dict[str, Any], threads: int) -> tuple[float, float, float]:
    """Seconds, peak bytes and the result's bytes, in a warmed process of its own (Linux)."""
    script = f"""
import json, time, patchsim
scenario = patchsim.load("thistle-complete").replace({changes | ONE_STRATEGY!r})
patchsim.simulate(scenario.replace({{"run.years": 1, "run.replicates": 1}}))
started = time.perf_counter()
result = patchsim.simulate(scenario, threads={threads})
seconds = time.perf_counter() - started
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


PARTS = {part.__name__: part for part in (field, grid, million, replicates, velvetleaf, command)}

if __name__ == "__main__":
    if len(sys.argv) < 2 or set(sys.argv[2:]) - PARTS.keys():
        sys.exit(f"{__doc__}\nParts: {', '.join(PARTS)}")
    threadpoolctl.threadpool_limits(1)
    print("| Work | Measured |\n|---|---|")
    for name in sys.argv[2:] or PARTS:
        for work, measured in PARTS[name](runpy.run_path(sys.argv[1])["simulate"]):
            print(f"| {work} | {measured} |", flush=True)
