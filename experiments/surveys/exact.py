"""Fits whose answers are known exactly.

The Gompertz and Ricker series and log likelihoods are from King, Nguyen and Ionides (2016), Journal of Statistical
Software 69. The crossbill visits are from Schmid, Zbinden and Keller (2004), Swiss Ornithological Institute.
"""

from pathlib import Path

import numpy as np
import pandas as pd
from scipy import stats

import patchsim
from experiments.surveys.models import between, log_noise, one_stage, written


def gompertz_scenario(file, years=100):
    survey = {"file": str(file), "expected": "n * exp(tau**2 / 2)", "cv": "sqrt(exp(tau**2) - 1)"}
    return one_stage(
        "n ** (exp(-r) - 1) * noise",
        1,
        years,
        parameters={"r": 0.1, "sigma": 0.1, "tau": 0.1, "weather": 1},
        surveys={"Y": survey | {"distribution": "lognormal"}},
        **log_noise(),
    )


def ricker_scenario(file):
    return one_stage(
        "r * exp(-n) * noise",
        7,
        50,
        parameters={"r": 44.7, "sigma": 0.3, "phi": 10, "weather": 1},
        surveys={"y": {"file": str(file), "expected": "phi * n", "distribution": "poisson"}},
        **log_noise(),
    )


def beside(fitted, means, deviations=None):
    """The posterior's means and SDs beside the right ones."""
    table = pd.DataFrame({"mean": fitted["value"].mean("draw").to_series(), "right mean": means})
    if deviations is not None:
        table["SD"], table["right SD"] = fitted["value"].std("draw").values, deviations
    return table.assign(method=fitted.attrs["method"])


def gompertz(data: Path, folder: Path):
    priors = between(r=(0.01, 1), sigma=(0.01, 1), tau=(0.01, 1))
    fitted = patchsim.fit(gompertz_scenario(data / "gompertz.csv") | {"uncertainty": priors})
    return beside(fitted, [0.054, 0.0812, 0.1136], [0.0329, 0.0184, 0.0144])


def likelihoods(data: Path, folder: Path):
    first, second = gompertz_scenario(data / "gompertz.csv"), ricker_scenario(data / "ricker.csv")
    cases = [
        ("Gompertz", first, {}, 36.01),
        ("Gompertz, at its maximum", first, {"r": 0.0322, "sigma": 0.0694, "tau": 0.117}, 37.88),
        ("Ricker", second, {}, -139.0),
        ("Ricker, at its maximum", second, {"r": 45.2, "sigma": 0.227, "phi": 10.1}, -137.4),
    ]
    rows = {
        name: (patchsim.fit(keys | {"parameters": keys["parameters"] | values}).attrs["log_evidence"], printed)
        for name, keys, values, printed in cases
    }
    return pd.DataFrame.from_dict(rows, orient="index", columns=["log likelihood", "printed"])


def occupancy_scenario(file, landscape, years, visits):
    """Sites that are colonised and abandoned by chance. Each of the `visits` is a column, with 1 where it was found."""
    survey = {"file": str(file), "expected": "detection * n", "distribution": "binomial"}
    names = ["first_occupancy", "colonisation", "extinction", "detection"]
    turnover = {"when": "chance(extinction if n > 0 else colonisation)", "removes": {"n": 1}, "adds": {"n": "1 - n"}}
    return one_stage(1, 1, years, landscape=landscape) | {
        "parameters": dict.fromkeys(names, 0.5),
        "uncertainty": between(**dict.fromkeys(names, (0, 1))),
        "initial": {"density": {"n": 1}, "occupied": "first_occupancy"},
        "control": {"turnover": turnover},
        "surveys": dict.fromkeys(visits, survey),
    }


def crossbill(data: Path, folder: Path):
    return beside(patchsim.fit(crossbill_scenario(data, folder)), [0.311, 0.123, 0.172, 0.516])


def crossbill_scenario(data: Path, folder: Path):
    sites = {"table": written(folder / "crossbill-sites.csv", site=range(1, 268))}
    scenario = occupancy_scenario(data / "crossbill.csv", sites, 8, ["visit1", "visit2", "visit3"])
    scenario["run"]["first_year"] = 2000  # 1999 is the start
    return scenario


def spread(data: Path | None, folder: Path, size: int = 15):
    """Spread from the middle cell with nothing random, against a posterior on a grid from plain NumPy."""
    years, (x, y) = 5, (axis.ravel() for axis in np.meshgrid(np.arange(size), np.arange(size)))
    distance = np.hypot(x[:, None] - x, y[:, None] - y)
    reached = np.hypot(*np.mgrid[-4:5, -4:5]).ravel()
    reached = reached[(reached > 0) & (reached <= 4)]

    def densities(growth, scale):
        arriving = 0.01 * np.exp(-distance / scale) * ((distance > 0) & (distance <= 4))
        staying, now = 1 - 0.01 * np.exp(-reached / scale).sum(), 50.0 * ((x == size // 2) & (y == size // 2))
        return np.concatenate([now := growth * (staying * now + arriving @ now) for _ in range(years)])

    counts = np.random.default_rng(1).poisson(densities(1.6, 2.0))
    place = {"year": np.repeat(np.arange(1, years + 1), x.size), "column": np.tile(x + 1, years)}
    file = written(folder / "spread.csv", **place, row=np.tile(y + 1, years), count=counts)
    scenario = one_stage(
        "growth",
        f"50 if column == {size // 2 + 1} and row == {size // 2 + 1} else 0",
        years,
        size,
        size,
        parameters={"growth": 1.5, "scale": 1},
        dispersal={"seed": {"stages": ["n"], "rate": "0.01 * exp(-distance / scale)", "max_distance": 4}},
        uncertainty=between(growth=(1, 3), scale=(0.3, 6)),
        surveys={"count": {"file": file, "expected": "n", "distribution": "poisson"}},
    )
    growth, scale = np.linspace(1.5, 1.7, 61), np.linspace(1.2, 3, 61)
    powers = growth[:, None] ** place["year"]
    grid = np.array([stats.poisson.logpmf(counts, powers * densities(1, each)).sum(axis=1) for each in scale])
    weights = np.exp(grid - grid.max()) / np.exp(grid - grid.max()).sum()
    margins = (growth, weights.sum(axis=0)), (scale, weights.sum(axis=1))
    means = [values @ chances for values, chances in margins]
    deviations = [np.sqrt(values**2 @ chances - (values @ chances) ** 2) for values, chances in margins]
    return beside(patchsim.fit(scenario), means, deviations)
