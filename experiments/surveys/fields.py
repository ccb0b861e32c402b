"""Whether a fit learns the map of a field: against a reference sampler, an exact answer and simulated truths."""

from pathlib import Path
from typing import ClassVar

import numpy as np
import pandas as pd
from scipy import linalg, optimize, stats

import patchsim
from experiments.surveys.models import between, one_stage, written

FIELD_MAP = Path(__file__).parent / "field_map"


def against(fitted, right, logs, right_map):
    """Errors in right SDs, and SDs over the right ones. `right` and `right_map` each hold means and then SDs.

    `logs` are the fitted log densities by (draw, patch). The map's error is the root mean square over the patches.
    """
    values, (means, deviations) = fitted["value"].values, right
    table = pd.DataFrame(
        {"error": (values.mean(axis=0) - means) / deviations, "width": values.std(axis=0) / deviations},
        index=fitted["parameter"].values,
    )
    errors, widths = (logs.mean(axis=0) - right_map[0]) / right_map[1], logs.std(axis=0) / right_map[1]
    table.loc["map"] = np.sqrt((errors**2).mean()), np.sqrt((widths**2).mean())
    return table.assign(method=fitted.attrs["method"], exact=fitted.attrs["exact"])


def log_densities(fitted):
    return np.log(fitted["state"].isel(memory=0).values)


def field_map(data: Path | None, folder: Path, draws: int = 1000):
    """Five years of counts in 40 of 400 cells, against the posterior from NumPyro's NUTS sampler.

    That had two chains of 2,000 draws, no divergences and effective sizes of about 1,500. Its map is of log densities.
    """
    fitted = patchsim.fit("field-map", draws)
    right = pd.read_csv(FIELD_MAP / "reference.csv", index_col=0)
    cells = pd.read_csv(FIELD_MAP / "reference_map.csv")[["mean_log", "sd_log"]].to_numpy().T
    table = against(fitted, right.loc[fitted["parameter"].values].to_numpy().T, log_densities(fitted), cells)
    field, (mean, deviation) = np.exp(log_densities(fitted)).mean(axis=1), right.loc["field"]
    table.loc["field's mean", ["error", "width"]] = (field.mean() - mean) / deviation, field.std() / deviation
    return table


def surveyed(keys, seed, points, folder, observe):
    """Run the scenario once, and survey some of its cells in every year.

    Returns the file, the true densities by (year, patch), and the surveyed patches.
    """
    field = patchsim.simulate(keys | {"run": keys["run"] | {"replicates": 1, "seed": 1000 + seed}})
    densities = field["patch_density"].values[0, 0, :, :, 0]
    random = np.random.default_rng([seed, 1])
    patches, years = random.choice(densities.shape[1], points, replace=False), len(densities) - 1
    file = written(
        folder / f"survey-{seed}.csv",
        year=np.repeat(np.arange(1, years + 1), points),
        **{axis: np.tile(field[axis].values[patches], years) for axis in ("column", "row")},
        seen=observe(random, densities[1:, patches]).ravel(),
    )
    return file, densities, patches


class LinearField:
    """log n = growth + 0.8 * last year's + shared weather + local weather, from an unknown map. All of it is normal."""

    MEMORY, SHARED_SD, REACH = 0.8, 0.2, 6
    TRUTH: ClassVar = {"level": 1, "map_sd": 0.8, "growth": 0.3, "local_sd": 0.25, "tau": 0.2}
    PRIORS = between(level=(-1, 3), map_sd=(0.2, 2), growth=(-0.3, 1), local_sd=(0.05, 0.6), tau=(0.05, 0.6))

    def __init__(self, folder, side, points, years, seed):
        normal = {"distribution": "normal"}
        keys = one_stage(
            f"exp(growth + shared + local) * n ** {self.MEMORY - 1}",
            "exp(start)",
            years,
            side,
            side,
            parameters=self.TRUTH | {"shared": 0, "local": 0, "start": "level"},
            environment={
                "lasting": {"start": normal | {"sd": "map_sd", "correlation": f"exp(-distance / {self.REACH})"}},
                "variation": {
                    "shared": normal | {"sd": self.SHARED_SD},
                    "local": normal | {"sd": "local_sd", "group": "local"},
                },
                "correlation": {"weather": 1, "local": 0},
            },
        )
        file, _, patches = surveyed(
            keys, seed, points, folder, lambda random, n: random.normal(np.log(n), self.TRUTH["tau"])
        )
        survey = {"file": file, "expected": "log(n)", "distribution": "normal", "sd": "tau"}
        self.scenario = keys | {"uncertainty": self.PRIORS, "surveys": {"seen": survey}}
        self.side, self.seen = side, pd.read_csv(file)["seen"].to_numpy()
        self.rows = np.repeat(np.arange(1, years + 1), points), np.tile(patches, years)
        self.cells = np.full(side**2, years), np.arange(side**2)
        self.among_rows = self.parts(self.rows, self.rows)

    def parts(self, first, second):
        """The covariances of log densities, at (year, patch), that come of a unit of each kind of chance."""
        (year, patch), (other_year, other) = (each[:, None] for each in first), second
        apart = np.hypot(patch % self.side - other % self.side, patch // self.side - other // self.side)
        decay = self.MEMORY ** (year + other_year)
        weather = (self.MEMORY ** np.abs(year - other_year) - decay) / (1 - self.MEMORY**2)
        return np.array([decay * np.exp(-apart / self.REACH), weather, weather * (apart == 0)])

    def moments(self, values, years, parts):
        level, map_sd, growth, local_sd, _ = values
        mean = level * self.MEMORY**years + growth * (1 - self.MEMORY**years) / (1 - self.MEMORY)
        return mean, np.tensordot(np.square([map_sd, self.SHARED_SD, local_sd]), parts, 1)

    def whitened(self, values):
        mean, covariance = self.moments(values, self.rows[0], self.among_rows)
        factor = linalg.cholesky(covariance + values[-1] ** 2 * np.eye(mean.size), lower=True)
        return factor, linalg.solve_triangular(factor, self.seen - mean, lower=True)

    def log_likelihood(self, values):
        factor, whitened = self.whitened(values)
        return -whitened @ whitened / 2 - np.log(np.diag(factor)).sum()

    def exact(self, samples=2000):
        """The means and SDs of the parameters and of the last year's map, by weighting draws with the likelihood."""
        random, bounds = np.random.default_rng(0), np.array([list(each.values()) for each in self.PRIORS.values()])
        best = optimize.minimize(lambda values: -self.log_likelihood(values), [*self.TRUTH.values()], bounds=bounds).x
        centre, shape = best, np.diag(np.ptp(bounds, axis=1) / 12) ** 2
        for count in (samples // 4, samples // 4, samples):
            proposal = stats.multivariate_t(centre, shape, df=5, seed=random)
            values = proposal.rvs(count)
            values = values[((values > bounds[:, 0]) & (values < bounds[:, 1])).all(axis=1)]
            logs = np.array([self.log_likelihood(each) for each in values]) - proposal.logpdf(values)
            weights = np.exp(logs - logs.max()) / np.exp(logs - logs.max()).sum()
            centre = weights @ values
            covariance = (values - centre).T * weights @ (values - centre)
            shape = 0.9 * covariance + 0.1 * shape
        across = self.parts(self.rows, self.cells)
        own = self.parts(*[(self.cells[0][:1], self.cells[1][:1])] * 2)
        means, variances = [], []
        for each in random.choice(values, 100, p=weights):
            factor, whitened = self.whitened(each)
            mean, between_them = self.moments(each, self.cells[0], across)
            gain = linalg.solve_triangular(factor, between_them, lower=True)
            means.append(mean + whitened @ gain)
            variances.append(self.moments(each, 0, own)[1].item() - (gain**2).sum(axis=0))
        cells = np.mean(means, axis=0), np.sqrt(np.mean(variances, axis=0) + np.var(means, axis=0))
        return (centre, np.sqrt(np.diag(covariance))), cells


def linear_field(data: Path | None, folder: Path, side=30, points=150, years=4, seed=1, draws=1000):
    """900 cells with an unknown map, shared weather and local weather, against the exact answer."""
    field = LinearField(folder, side, points, years, seed)
    fitted = patchsim.fit(field.scenario, draws)
    parameters, cells = field.exact()
    return against(fitted, parameters, log_densities(fitted), cells)


SPRAYED_PRIORS = between(level=(1, 6), patchiness=(0.4, 2), growth=(1.1, 2), efficacy=(0.4, 0.9))


def sprayed_field(folder: Path, seed: int, columns=10, rows=10, points=25, years=5):
    """A truth from the priors: a patchy weed that disperses, and is sprayed where it passes 8 plants per m².

    Returns the scenario with its counts, the true values, the true densities by (year, patch) and the counted patches.
    """
    random = np.random.default_rng(seed)
    truth = {name: random.uniform(prior["low"], prior["high"]) for name, prior in SPRAYED_PRIORS.items()}
    keys = one_stage(
        "growth * luck / (1 + 0.01 * n)",
        "start",
        years,
        parameters=truth | {"start": "level", "luck": 1},
        landscape={"grid": {"columns": columns, "rows": rows, "spacing": 10}},
        environment={
            "lasting": {"start": {"cv": "patchiness", "correlation": "exp(-distance / 40)"}},
            "variation": {"luck": {"cv": 0.2}},
        },
        control={"spray": {"when": "n > 8", "removes": {"n": "efficacy"}}},
        dispersal={
            "seed": {"stages": ["n"], "kernel": {"family": "exponential", "mean_distance": 4}, "max_distance": 30}
        },
    )
    file, densities, patches = surveyed(keys, seed, points, folder, lambda random, n: random.poisson(n))
    keys["parameters"] |= {name: (prior["low"] + prior["high"]) / 2 for name, prior in SPRAYED_PRIORS.items()}
    keys["run"]["seed"] = seed
    keys |= {
        "uncertainty": SPRAYED_PRIORS,
        "surveys": {"seen": {"file": file, "expected": "n", "distribution": "poisson"}},
    }
    return keys, truth, densities, patches


def sprayed_fields(data: Path | None, folder: Path, fields: int = 100, first: int = 1):
    """How often 90% intervals hold the truth, for the parameters and for the densities at the last survey."""
    held = []
    for seed in range(first, first + fields):
        scenario, truth, densities, counted = sprayed_field(folder, seed)
        fitted = patchsim.fit(scenario, draws=256)
        state, true = fitted["state"].sel(memory="density n").values, densities[-1]
        unseen = np.random.default_rng(seed).choice(np.setdiff1d(np.arange(true.size), counted))
        cases = {name: (fitted["value"].sel(parameter=name).values, value) for name, value in truth.items()}
        cases["the field's mean"] = state.mean(axis=1), true.mean()
        cases["a cell never surveyed"] = state[:, unseen], true[unseen]
        cases["a surveyed cell"] = state[:, counted[0]], true[counted[0]]
        held.append({name: abs(np.mean(draws < value) - 0.5) <= 0.45 for name, (draws, value) in cases.items()})
        held[-1]["(fits that were exact)"] = bool(fitted.attrs["exact"])
        held[-1]["(fits whose chains were stuck)"] = "approximate Bayesian" in fitted.attrs["method"]
        print(f"  {len(held)} of {fields}: {pd.DataFrame(held).sum().tolist()}", flush=True)
    return pd.DataFrame(held).sum().to_frame(f"of {fields}")
