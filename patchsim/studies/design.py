"""Drawing the uncertain values of a scenario.

A Latin hypercube cuts each parameter's distribution into as many equally likely slices as there are samples, uses each
slice once, and pairs the slices at random. That covers every range evenly with few samples.
"""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from scipy import stats

from patchsim.errors import ScenarioError
from patchsim.scenario.changes import assign, plain, split_key
from patchsim.scenario.landscapes import zone_parameters
from patchsim.scenario.resolved import Resolved
from patchsim.scenario.schema import Uncertainty

TAIL = 0.025  # a range with no declared end stops this far into the distribution

Arrays = Mapping[str, np.ndarray]  # each parameter's values, by sample


class Design:
    """A Latin hypercube over `uncertainty`: its `values` by (sample, parameter), `ends` by (parameter, 2)."""

    def __init__(self, scenario: Resolved, samples: int):
        self.scenario = scenario
        self.declared = scenario.document.uncertainty
        self.names = list(self.declared)
        self.keys = [f"parameters.{name}" if each.key is None else each.key for name, each in self.declared.items()]
        paths = [split_key(key) for key in self.keys]
        for name, key, path in zip(self.names, self.keys, paths, strict=True):
            if (first := self.names[paths.index(path)]) != name:
                raise ScenarioError(f"uncertainty.{first} and uncertainty.{name} both set {key}. Keep one of them.")
        generator = np.random.default_rng(scenario.run.seed)
        shares = stats.qmc.LatinHypercube(len(self.names), rng=generator).random(samples)
        self.values = np.column_stack([*map(_quantiles, self.declared.values(), shares.T)])
        self.ends = np.array([_ends(each) for each in self.declared.values()])

    def sample(self, index: int) -> tuple[str, dict[str, float]]:
        """What messages call a sample, and its changes to the scenario."""
        values = self.values[index].tolist()
        listed = ", ".join(f"{name} = {value:.6g}" for name, value in zip(self.names, values, strict=True))
        return f"In sample {index + 1} of [uncertainty] ({listed})", dict(zip(self.keys, values, strict=True))

    def samples(self) -> Iterator[tuple[str, dict[str, float]]]:
        return map(self.sample, range(len(self.values)))

    def extremes(self) -> Iterator[tuple[str, dict[str, float]]]:
        """Each parameter alone at its low end, then at its high end."""
        for name, key, ends in zip(self.names, self.keys, self.ends.tolist(), strict=True):
            for side, value in zip(("low", "high"), ends, strict=True):
                yield f"At the {side} end of uncertainty.{name} ({value:.6g})", {key: value}

    def with_stand_ins(self) -> tuple[Resolved, Arrays] | None:
        """The scenario with each key set to a new parameter, and the samples of those parameters.

        None if a key takes no formula or shapes the landscape: then each sample needs a scenario of its own.
        """
        data, prefix, text = plain(self.scenario.data), "sampled_", self.scenario.toml
        while prefix in text:
            prefix += "_"
        arrays = {f"{prefix}{index}": column for index, column in enumerate(self.values.T)}
        try:
            for key, (name, column) in zip(self.keys, arrays.items(), strict=True):
                assign(data, key, name)
                assign(data, f"parameters.{name}", column[0])
            scenario = Resolved(data, self.scenario.source, self.scenario.files)
        except ScenarioError:
            return None
        return None if arrays.keys() & zone_parameters(scenario.document) else (scenario, arrays)


def _quantiles(uncertainty: Uncertainty, shares: Any) -> np.ndarray:
    low, high, mean, sd = (getattr(uncertainty, name) for name in ("low", "high", "mean", "sd"))
    if uncertainty.distribution == "uniform":
        return stats.uniform.ppf(shares, low, high - low)
    if uncertainty.distribution == "log-uniform":
        return stats.loguniform.ppf(shares, low, high)
    if uncertainty.distribution == "normal":
        low, high = -np.inf if low is None else low, np.inf if high is None else high
        return stats.truncnorm.ppf(shares, (low - mean) / sd, (high - mean) / sd, mean, sd)
    low, high = low or 0, 1 if high is None else high
    size = (mean - low) * (high - mean) / sd**2 - 1
    share = (mean - low) / (high - low)
    return stats.beta.ppf(shares, share * size, (1 - share) * size, low, high - low)


def _ends(uncertainty: Uncertainty) -> tuple[float, float]:
    low, high = _quantiles(uncertainty, [TAIL, 1 - TAIL])
    return low if uncertainty.low is None else uncertainty.low, high if uncertainty.high is None else uncertainty.high
