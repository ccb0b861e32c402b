"""Drawing the uncertain values of a scenario.

A Latin hypercube cuts each parameter's distribution into as many equally likely slices as there are samples, uses each
slice once, and pairs the slices at random. That covers every range evenly with few samples.
"""

from collections.abc import Iterator, Mapping

import numpy as np
from scipy import stats

from patchsim.scenario.resolved import Resolved
from patchsim.scenario.schema import Uncertainty
from patchsim.scenario.uncertainty import describe_values, quantiles, uncertain_keys, with_stand_ins

TAIL = 0.025  # a range with no declared end stops this far into the distribution

Columns = Mapping[str, np.ndarray]  # each parameter's values, by sample


class Design:
    """A Latin hypercube over `uncertainty`: its `values` by (sample, parameter), `ends` by (parameter, 2)."""

    def __init__(self, scenario: Resolved, samples: int):
        self.scenario = scenario
        self.declared = scenario.document.uncertainty
        self.names = list(self.declared)
        self.keys = list(uncertain_keys(scenario).values())
        generator = np.random.default_rng(scenario.run.seed)
        shares = stats.qmc.LatinHypercube(len(self.names), rng=generator).random(samples)
        self.values = np.column_stack([*map(quantiles, self.declared.values(), shares.T)])
        self.ends = np.array([_ends(each) for each in self.declared.values()])

    def sample(self, index: int) -> tuple[str, dict[str, float]]:
        """What messages call a sample, and its changes to the scenario."""
        values = self.values[index].tolist()
        listed = describe_values(self.names, values)
        return f"In sample {index + 1} of [uncertainty] ({listed})", dict(zip(self.keys, values, strict=True))

    def samples(self) -> Iterator[tuple[str, dict[str, float]]]:
        return map(self.sample, range(len(self.values)))

    def extremes(self) -> Iterator[tuple[str, dict[str, float]]]:
        """Each parameter alone at its low end, then at its high end."""
        for name, key, ends in zip(self.names, self.keys, self.ends.tolist(), strict=True):
            for side, value in zip(("low", "high"), ends, strict=True):
                yield f"At the {side} end of uncertainty.{name} ({value:.6g})", {key: value}

    def with_stand_ins(self) -> tuple[Resolved, Columns] | None:
        """The scenario with each key set to a new parameter, and the samples of those parameters.

        None if a key takes no formula or shapes the landscape: then each sample needs a scenario of its own.
        """
        stand_in = with_stand_ins(self.scenario, self.keys, self.values[0], by_lane=False)
        return stand_in and (stand_in[0], dict(zip(stand_in[1], self.values.T, strict=True)))


def _ends(uncertainty: Uncertainty) -> tuple[float, float]:
    low, high = quantiles(uncertainty, [TAIL, 1 - TAIL])
    return low if uncertainty.low is None else uncertainty.low, high if uncertainty.high is None else uncertainty.high
