"""What is compared with what. Each part gives lines of the table."""

from collections.abc import Iterator
from functools import partial
from importlib.util import find_spec

import numpy as np

from benchmarks import workloads
from benchmarks.browser import CHROMIUM
from benchmarks.contenders import Contest
from benchmarks.table import Measured, median, row
from benchmarks.thistle_numpy import YEARS
from benchmarks.workloads import Changes, large_simulation, simulation

Lines = Iterator[str]
ONE_STRATEGY = {"strategies": {"patch_control": {}}}
BUFFER = "max_within(shoots, 15) > 5"  # all eight neighbours, as patches are 10 m apart
RULES: dict[str, Changes] = {
    "zone mean": {"control.patch.when": "zone_mean(shoots) > 5"},
    "one-cell buffer": {"control.patch.when": BUFFER},
    "budget": {"control.patch.when": True, "control.patch.rank": "shoots", "control.patch.budget": {"share": 0.1}},
}
RATES = {"parameters.seed_set": (0.05, 0.2), "parameters.plant_growth": (1.5, 2.5), "parameters.efficacy": (0.4, 0.9)}


def sized(columns: int, rows: int, replicates: int, maps: bool = True) -> Changes:
    grid = {"landscape.grid.columns": columns, "landscape.grid.rows": rows}
    return grid | {"run.replicates": replicates, "run.maps": maps}


def uncertain(ranges: dict[str, tuple[float, float]]) -> Changes:
    return {"uncertainty": {key: {"key": key, "low": low, "high": high} for key, (low, high) in ranges.items()}}


def each(seconds: np.ndarray, patches: int, replicates: int) -> str:
    return median(seconds / (patches * replicates * YEARS) * 1e9, "ns")


def seconds_of(name: str, times: Measured) -> str:
    return median(times[name], "s")


def ratio_of(name: str, other: str, times: Measured) -> str:
    return median(times[name] / times[other], "times")


def seconds_and_peak(name: str, times: Measured) -> str:
    return f"{seconds_of(name, times)}; {median(times.values(name, 'peak_bytes') / 2**30, 'GiB')}"


def against_baseline(contest: Contest, size: tuple[int, int, int], threads: dict[str, int], turns: int) -> Lines:
    columns, rows, count = size
    runs = {name: partial(simulation, sized(*size) | ONE_STRATEGY, number) for name, number in threads.items()}
    found = contest.warm(runs, turns, baseline=partial(workloads.baseline, *size))

    def describe(name: str, times: Measured) -> str:
        return f"{each(times[name], columns * rows, count)}; {ratio_of('baseline', name, times)} the baseline"

    for name in runs:
        yield row(f"{columns} x {rows}, {count:,} replicates, {name}", found, name, partial(describe, name))
    yield row(
        "Its baseline, one thread", found, "baseline", lambda times: each(times["baseline"], columns * rows, count)
    )


def field(contest: Contest) -> Lines:
    return against_baseline(contest, (7, 6, 20_000), {"one thread": 1, "two threads": 2}, turns=7)


def grid(contest: Contest) -> Lines:
    return against_baseline(contest, (50, 50, 200), {"one thread": 1}, turns=5)


def command(contest: Contest) -> Lines:
    found = contest.warm({"warm": workloads.command}, turns=7)
    yield row("`patchsim run thistle-invasion`", found, "warm", partial(seconds_of, "warm"))


def first(contest: Contest) -> Lines:
    found = contest.fresh({"first": workloads.first_command}, turns=3)
    yield row("That command, the first time after installing", found, "first", partial(seconds_of, "first"))


def sweep(contest: Contest) -> Lines:
    points = 20
    found = contest.warm({"sweep": partial(workloads.sweep, points)}, turns=5)
    work = "A sweep point of one replicate"
    yield row(work, found, "sweep", lambda times: median(times["sweep"] / points * 1000, "ms"), processor=True)


def report(contest: Contest) -> Lines:
    found = contest.warm({"report": partial(workloads.report, 30)}, turns=3)
    yield row("A report of 30 strategies, 1,000 replicates", found, "report", partial(seconds_of, "report"))


def app(contest: Contest) -> Lines:
    work = "The app, from a changed number to the thistle's new verdict and map"
    if not CHROMIUM or not all(map(find_spec, ("playwright", "starlette"))):
        yield f"| {work} | Not timed: it needs Chromium on the PATH, and the extra `test` |"
        return
    yield row(work, contest.warm({"app": workloads.app_redraw}, turns=7), "app", partial(seconds_of, "app"))


def strategies(contest: Contest) -> Lines:
    for size in ((7, 6, 20_000), (50, 50, 200)):
        runs = {"one": partial(simulation, sized(*size) | ONE_STRATEGY), "three": partial(simulation, sized(*size))}
        work = f"Three strategies against one, {size[0]} x {size[1]}"
        yield row(work, contest.warm(runs, turns=3), "three", partial(ratio_of, "three", "one"))


def floor(contest: Contest) -> Lines:
    run = partial(simulation, sized(7, 6, 20_000) | ONE_STRATEGY)
    found = contest.warm({"run": run}, turns=5, baseline=partial(workloads.normals, 42 * 20_000 * YEARS))
    yield row("7 x 6 against NumPy drawing one normal a patch-year", found, "run", partial(ratio_of, "run", "baseline"))


def million(contest: Contest) -> Lines:
    cases = {"small": (100, 200, 1), "1 thread": (1000, 2, 1), "2 threads": (1000, 2, 2)}
    cases |= {"alone": (1000, 1, 1), "shared": (1000, 1, 2)}
    runs = {
        name: partial(large_simulation, sized(side, side, count, maps=False) | ONE_STRATEGY, threads)
        for name, (side, count, threads) in cases.items()
    }
    found = contest.fresh(runs, turns=3)

    def describe(name: str, times: Measured) -> str:
        return f"{each(times[name], 10**6, 2)}; {seconds_and_peak(name, times)}"

    for name in ("1 thread", "2 threads"):
        yield row(f"1,000 x 1,000, 2 replicates, maps off, {name}", found, name, partial(describe, name))
    work = "On 1 thread, against 100 x 100 with 200 replicates"
    yield row(work, found, "1 thread", partial(ratio_of, "1 thread", "small"))
    yield row("One such replicate, 1 thread against 2", found, "shared", partial(ratio_of, "alone", "shared"))


def replicates(contest: Contest) -> Lines:
    counts = {"few": 20_000, "many": 200_000}
    runs = {name: partial(large_simulation, sized(7, 6, count) | ONE_STRATEGY) for name, count in counts.items()}

    def describe(times: Measured) -> str:
        peak, result = (
            median((times.values("many", size) - times.values("few", size)) / 2**20, "MiB")
            for size in ("peak_bytes", "result_bytes")
        )
        return f"{ratio_of('many', 'few', times)}; memory grows by {peak}, and the result by {result}"

    yield row("200,000 replicates against 20,000", contest.fresh(runs, turns=3), "many", describe)


def velvetleaf(contest: Contest) -> Lines:
    def describe(times: Measured) -> str:
        return median(times["run"] / times.values("run", "remark").astype(int) * 1e9, "ns")

    found = contest.warm({"run": partial(workloads.velvetleaf, 1000)}, turns=3)
    yield row("velvetleaf-field, 1,000 replicates", found, "run", describe)


def looking(contest: Contest) -> Lines:
    """Correlated weather is much of the plain run, so the rules are also timed without it."""
    for weather, changes in (("", {}), (", one weather for all", {"environment.correlation": 1})):
        size = sized(400, 400, 2, maps=False) | ONE_STRATEGY | changes
        runs = {name: partial(simulation, size | rule) for name, rule in ({"plain": {}} | RULES).items()}
        found = contest.warm(runs, turns=3)
        work = f"400 x 400, 2 replicates{weather}"
        yield row(work, found, "plain", lambda times: each(times["plain"], 400**2, 2), processor=True)
        for name in RULES:
            yield row(f"With a {name}, against that", found, name, partial(ratio_of, name, "plain"), processor=True)


def growth(contest: Contest) -> Lines:
    """All three rules at once, as the patches grow fourfold. Memory is the peak above that of a small field."""
    rules = ONE_STRATEGY | RULES["budget"] | {"control.patch.when": f"zone_mean(shoots) > 1 and {BUFFER}"}
    sides = (7, 200, 400, 800)
    runs = {str(side): partial(large_simulation, sized(side, side, 1, maps=False) | rules) for side in sides}
    found = contest.fresh(runs, turns=3)

    def describe(side: int, times: Measured) -> str:
        grown = times.values(str(side), "peak_bytes") - times.values(str(sides[0]), "peak_bytes")
        return f"{each(times[str(side)], side**2, 1)}; {median(grown / side**2, 'bytes a patch')}"

    for side in sides[1:]:
        yield row(
            f"All three rules, {side} x {side}, 1 replicate", found, str(side), partial(describe, side), processor=True
        )


def matrices(contest: Contest) -> Lines:
    runs = {f"{stages} x {stages}": partial(workloads.dense_matrix, stages) for stages in (2, 50, 200)}
    Contest(contest.versions).fresh(runs, turns=1)  # compiles the engine, so that only the steps are left
    found = contest.fresh(runs, turns=3)
    for name in runs:
        yield row(f"First run of a dense {name} matrix", found, name, partial(seconds_of, name), processor=True)


def draws(contest: Contest) -> Lines:
    """Each run with draws is set against the same scenario without them."""
    spread, rate = "environment.variation.seed_set", "0.2 * exp(-distance**0.5 / scale)"
    kernel = {"dispersal.wind.kernel": {"family": "exponential", "mean_distance": 5}}
    cases: dict[str, tuple[Changes, dict[str, tuple[float, float]]]] = {
        "three rates": ({}, RATES),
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
        drawn = uncertain(ranges) | {"run.draws": True}
        for columns, rows, count in ((7, 6, 200 if changes is kernel else 10_000), (50, 50, 48), (100, 100, 16)):
            fixed = sized(columns, rows, count) | changes
            runs = {"fixed": partial(simulation, fixed), "drawn": partial(simulation, fixed | drawn)}
            work = f"Drawing {name} against not, {columns} x {rows}"
            yield row(work, contest.warm(runs, turns=3), "drawn", partial(ratio_of, "drawn", "fixed"), processor=True)


def sampling(contest: Contest) -> Lines:
    runs = {
        f"{samples} samples of {count:,}": partial(
            workloads.sample, uncertain(RATES) | {"run.replicates": count}, samples
        )
        for samples, count in ((200, 1), (200, 10), (50, 100), (20, 1000))
    }
    found = contest.warm(runs, turns=3)
    for name in runs:
        yield row(name, found, name, partial(seconds_of, name), processor=True)


def search(contest: Contest) -> Lines:
    def describe(times: Measured) -> str:
        cost = f"{seconds_of('search', times)}; {ratio_of('search', 'bare', times)} its bare simulations"
        return f"{cost}; {times.values('search', 'remark')[-1]} steps compiled"

    found = contest.warm(
        {"bare": partial(workloads.bare_search, 200), "search": partial(workloads.search, 200)}, turns=3
    )
    for processor in (False, True):
        yield row("A search of 200 thresholds, 3 strategies, 1,000 replicates", found, "search", describe, processor)


def fitting(contest: Contest) -> Lines:
    def describe(times: Measured) -> str:
        used = median(times.values("fit", "processor_seconds"), "s")
        return f"{seconds_and_peak('fit', times)}; {used} of processor time; {times.values('fit', 'remark')[0]}"

    fits = {"Gompertz, 100 years of one patch": partial(workloads.gompertz_fit)}
    for columns, rows in ((7, 6), (14, 12), (28, 24)):
        fits[f"thistle, 10 years of {columns * rows} patches"] = partial(workloads.thistle_fit, columns, rows)
    fits["field-map"] = partial(workloads.field_map_fit)
    for columns, rows, points in ((25, 20, 100), (50, 40, 25), (50, 40, 100), (50, 40, 400)):
        name = f"an unknown map of {columns * rows:,} cells, 6 years at {points} points"
        fits[name] = partial(workloads.sprayed_fit, columns, rows, points)
    for name, fit in fits.items():
        yield row(f"A fit on two threads: {name}", contest.fresh({"fit": fit}, turns=1), "fit", describe)


HEADLINE = {part.__name__: part for part in (field, grid, command, first, sweep, report)}
PARTS = HEADLINE | {
    part.__name__: part
    for group in (
        (strategies, floor, million, replicates, velvetleaf),
        (looking, growth, matrices, draws, sampling, search, fitting, app),
    )
    for part in group
}
