"""Whether intervals are honest when the weather is correlated between patches."""

import itertools
from pathlib import Path

import numpy as np
import pandas as pd

import patchsim
from experiments.surveys.exact import beside
from experiments.surveys.models import between, log_noise, one_stage, written

YEARS = 10
THISTLE_PRIORS = between(plant_growth=(1.2, 3), efficacy=(0.4, 0.9), spread=(0.05, 0.5))


def surveyed_thistle(folder: Path, seed: int, columns: int = 7, rows: int = 6):
    """A truth from the priors, and the scenario with its counts of shoots in 2 m² of each patch.

    Returns the scenario, the true values, and the true shoots by (year, patch) for three more years than were counted.
    """
    random = np.random.default_rng(seed)
    truth = {name: random.uniform(prior["low"], prior["high"]) for name, prior in THISTLE_PRIORS.items()}
    keys = patchsim.load("thistle-complete").to_dict()
    del keys["strategies"]
    keys["run"] = {"years": YEARS + 3, "replicates": 1, "seed": seed}
    keys["parameters"] |= truth
    keys["environment"]["variation"]["plant_growth"] = {"cv": "spread"}
    keys["landscape"]["grid"] |= {"columns": columns, "rows": rows}
    field = patchsim.simulate(keys)
    shoots = field["patch_density"].sel(stage="shoots").values[0, 0]
    file = written(
        folder / "thistle.csv",
        year=np.repeat(np.arange(1, YEARS + 1), shoots.shape[1]),
        **{axis: np.tile(field[axis], YEARS) for axis in ("column", "row")},
        count=random.poisson(2 * shoots[1 : YEARS + 1]).ravel(),
    )
    keys["run"] |= {"replicates": 400, "keep": 400, "seed": seed + 1000}
    keys["parameters"] |= {name: (prior["low"] + prior["high"]) / 2 for name, prior in THISTLE_PRIORS.items()}
    keys["uncertainty"] = THISTLE_PRIORS
    keys["surveys"] = {"count": {"file": file, "expected": "2 * shoots", "distribution": "poisson"}}
    return patchsim.load(keys), truth, shoots


def calibration(data: Path | None, folder: Path, surveys: int = 100):
    """How often 90% intervals hold the truth. For the forecast of a patch, each survey takes one at random."""
    held = []
    for seed in range(1, surveys + 1):
        scenario, truth, shoots = surveyed_thistle(folder, seed)
        fitted = patchsim.fit(scenario, draws=400)
        ahead = patchsim.forecast(fitted)["patch_density"].sel(stage="shoots").values[0]
        cases = {name: (fitted["value"].sel(parameter=name).values, value) for name, value in truth.items()}
        patch = np.random.default_rng(seed).integers(shoots.shape[1])
        for year in (0, 1, 3):
            cases[f"mean shoots, {year} years on"] = ahead[:, year].mean(axis=1), shoots[YEARS + year].mean()
            cases[f"one patch, {year} years on"] = ahead[:, year, patch], shoots[YEARS + year, patch]
        held.append({name: abs(np.mean(draws < true) - 0.5) <= 0.45 for name, (draws, true) in cases.items()})
        held[-1]["(fits that converged)"] = bool(fitted.attrs["converged"])
        held[-1]["(fits said not to reproduce)"] = "cannot reproduce" in fitted.attrs["notes"]
        print(f"  {seed} of {surveys}: {pd.DataFrame(held).sum().tolist()}", flush=True)
    return pd.DataFrame(held).sum().to_frame(f"of {surveys}")


def kalman(data: Path | None, folder: Path, seed: int = 1, draws: int = 1000):
    """Log densities on 25 patches follow a linear Gaussian model, for which the Kalman filter is exact."""
    side, memory, reach = 5, 0.7, 4
    x, y = (axis.ravel() for axis in np.meshgrid(np.arange(side), np.arange(side)))
    variances, modes = np.linalg.eigh(np.exp(-np.hypot(x[:, None] - x, y[:, None] - y) / reach))
    random, logs = np.random.default_rng(seed), [np.zeros(x.size)]
    for _ in range(YEARS):
        logs.append(0.3 + memory * logs[-1] + 0.3 * modes @ (np.sqrt(variances) * random.standard_normal(x.size)))
    seen = np.array(logs[1:]) + 0.2 * random.standard_normal((YEARS, x.size))
    place = {"year": np.repeat(np.arange(1, YEARS + 1), x.size), "column": np.tile(x + 1, YEARS)}
    file = written(folder / "gaussian.csv", **place, row=np.tile(y + 1, YEARS), seen=seen.ravel())
    priors = between(growth=(-0.3, 0.9), sigma=(0.1, 0.6), tau=(0.1, 0.35))
    scenario = one_stage(
        f"exp(growth) * n ** {memory - 1} * noise",
        1,
        YEARS + 1,
        side,
        side,
        parameters={"growth": 0, "sigma": 0.2, "tau": 0.2, "weather": 1},
        uncertainty=priors,
        surveys={"seen": {"file": file, "expected": "log(n)", "distribution": "normal", "sd": "tau"}},
        **log_noise(f"exp(-distance / {reach})"),
    )

    # Each of the correlation's eigenvectors has a filter of its own. Arrays are by (point of the grid, eigenvector).
    grid = np.array(list(itertools.product(*(np.linspace(*prior.values(), 41) for prior in priors.values()))))
    growth, sigma, tau = grid.T[..., None]
    mean, variance, log_weights = growth * modes.sum(axis=0), sigma**2 * variances, 0
    for year in seen @ modes:
        total = variance + tau**2
        log_weights -= 0.5 * ((year - mean) ** 2 / total + np.log(total)).sum(axis=1)
        mean = growth * modes.sum(axis=0) + memory * (mean + variance / total * (year - mean))
        variance = memory**2 * variance * tau**2 / total + sigma**2 * variances
    weights = np.exp(log_weights - log_weights.max()) / np.exp(log_weights - log_weights.max()).sum()
    by_patch = mean @ modes.T
    right_mean = weights @ by_patch
    right_sd = np.sqrt(weights @ (variance @ modes.T**2 + by_patch**2) - right_mean**2)

    fitted = patchsim.fit(scenario, draws)
    ahead = patchsim.forecast(fitted, changes={"run.replicates": 4000, "run.keep": 4000})
    ahead = np.log(ahead["patch_density"].values[0, :, 1, :, 0])
    table = beside(fitted, weights @ grid, np.sqrt(weights @ grid**2 - (weights @ grid) ** 2))
    for index in range(x.size):
        row = [ahead[:, index].mean(), right_mean[index], ahead[:, index].std(), right_sd[index], "forecast"]
        table.loc[f"patch {index + 1} next year"] = row
    return table
