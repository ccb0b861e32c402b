"""Drawing the uncertain values of a scenario, and evaluating its life cycle at all of them at once."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np
from scipy import stats

from patchsim.analysis.lifecycle import LifeCycle
from patchsim.errors import ScenarioError
from patchsim.formula.amounts import Amount
from patchsim.formula.evaluate import evaluate_all
from patchsim.formula.tree import Needs, Node, needs_of, walk
from patchsim.scenario.changes import assign, plain, split_key
from patchsim.scenario.landscapes import zone_parameters
from patchsim.scenario.model import Model
from patchsim.scenario.resolved import Resolved
from patchsim.scenario.schema import Uncertainty
from patchsim.weather.distributions import at_mean

TAIL = 0.025  # a range with no declared end stops this far into the distribution
_NUMBERS_AT_ONCE = 2**21

Arrays = Mapping[str, np.ndarray]


class Design:
    """A Latin hypercube over the scenario's `uncertainty`."""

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


def parameters_under(roots: Iterable[Node]) -> set[str]:
    return {node.value for node in walk(roots) if node.operation == "parameter"}


def _pieces(arrays: Arrays, numbers_each: int) -> Iterator[tuple[slice, Arrays]]:
    """A few samples at a time, so that memory stays bounded."""
    step = max(1, _NUMBERS_AT_ONCE // numbers_each)
    for first in range(0, _count(arrays), step):
        rows = slice(first, first + step)
        yield rows, {name: column[rows] for name, column in arrays.items()}


def _count(arrays: Arrays) -> int:
    return max(map(len, arrays.values()), default=1)


def _outside(amount: Amount, values: Mapping[Node, Any]) -> np.ndarray:
    return ~((values[amount.node] >= amount.allowed.low) & (values[amount.node] <= amount.allowed.high))


def invalid_samples(model: Model, arrays: Arrays) -> np.ndarray:
    """Tell which samples take an amount out of its range, in any year or patch, as loading them would."""
    invalid = np.zeros(_count(arrays), bool)
    known = [amount for amount in model.amounts if not amount.node.needs & (Needs.DENSITY | Needs.PAIR)]
    for amounts, initial in ((model.initial, True), (known, False)):
        changed = [amount for amount in amounts if arrays.keys() & parameters_under([amount.node])]
        nodes = [amount.node for amount in changed]
        names = {node.value for node in walk(nodes) if node.operation == "input"}
        for year in [0] if initial else model.distinct_years(needs_of(nodes)):
            inputs = model.inputs(year)
            layers = [name for name in names if np.ndim(inputs[name])]
            # Patches that look alike to these formulas are checked once.
            kinds = np.unique([inputs[name] for name in layers], axis=1) if layers else np.empty((0, 1))
            inputs |= dict(zip(layers, kinds[..., None], strict=True))
            for rows, piece in _pieces(arrays, kinds.shape[1] * (len(nodes) + 1)):
                values = evaluate_all(nodes, inputs | dict(piece), at_mean)
                for amount in changed:
                    invalid[rows] |= np.atleast_2d(_outside(amount, values)).any(axis=0)
    return invalid


class InvalidEntry(ScenarioError):
    def __init__(self, message: str, sample: int):
        super().__init__(message)
        self.sample = sample


def growth_rates(cycle: LifeCycle, arrays: Arrays, annual: bool) -> np.ndarray:
    """The dominant eigenvalue of the rotation's matrix in each sample (in one, if there are no arrays)."""
    size, years = len(cycle.model.stages), len(cycle.rotation)
    rates = np.empty(_count(arrays))
    for rows, piece in _pieces(arrays, size**2 * len(cycle.model.seasons)):
        product, exponent = np.eye(size), np.zeros((), int)
        for year in range(1, years + 1):
            values = cycle.values(year, piece)
            _check_entries(cycle, values, year, rows.start)
            fates, births = cycle.matrices(values)
            for matrix in np.moveaxis(fates + births, -3, 0):
                product = matrix @ product
                # Powers of two keep a long rotation in range, and round nothing.
                shift = np.frexp(product.max(axis=(-2, -1)))[1]
                product, exponent = np.ldexp(product, -shift[..., None, None]), exponent + shift
        radius = np.abs(np.linalg.eigvals(product)).max(axis=-1)
        with np.errstate(over="ignore"):
            root = years if annual else 1
            rates[rows] = radius ** (1 / root) * np.exp2(exponent / root)
    return rates


def _check_entries(cycle: LifeCycle, values: Mapping[Node, Any], year: int, first: int) -> None:
    """Loading a scenario cannot check the entries that depend on density."""
    for season in cycle.model.seasons:
        for amount in (*season.fates.values(), *season.births.values()):
            if (wrong := np.flatnonzero(_outside(amount, values))).size:
                value = np.ravel(values[amount.node])[wrong[0]]
                raise InvalidEntry(
                    f"{amount.label}: this {amount.allowed.rule}, but it is {value:.6g} at low density in year {year}.",
                    first + int(wrong[0]),
                )
