"""What the analyses start from: scenarios or bare matrices, and the life cycles in them."""

import itertools
import os
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from patchsim.analysis.expected import looks_around
from patchsim.analysis.lifecycle import LifeCycle
from patchsim.errors import ScenarioError
from patchsim.files.names import position
from patchsim.formula.tree import walk
from patchsim.remarks import warn
from patchsim.scenario.resolved import Resolved
from patchsim.scenario.scenario import Scenario, resolve


def is_scenario(source: Any) -> bool:
    return isinstance(source, Scenario | Resolved | str | os.PathLike | Mapping)


def read_matrices(source: Any, name: str) -> np.ndarray:
    """One matrix or a list of them, by (season, target, source)."""
    shape = f"{name} must be a square matrix of numbers, or a list of such matrices of one size"
    try:
        if np.iscomplexobj(source) or np.ma.is_masked(source):
            raise ValueError
        matrices = np.array(source, dtype=float)
    except (TypeError, ValueError):
        raise ScenarioError(f"{shape}.") from None
    if matrices.ndim not in (2, 3) or matrices.shape[-1] != matrices.shape[-2] or not matrices.size:
        raise ScenarioError(f"{shape}, but its shape is {matrices.shape}.")
    matrices = matrices.reshape(-1, *matrices.shape[-2:])
    wrong = ~(np.isfinite(matrices) & (matrices >= 0))
    if wrong.any():
        season, row, column = np.argwhere(wrong)[0]
        raise ScenarioError(
            f"{name}: row {row + 1}, column {column + 1} of matrix {season + 1} is {matrices[season, row, column]:g}. "
            "Every entry must be a finite number, 0 or more."
        )
    return matrices


def bare_document(fates: np.ndarray, births: np.ndarray | None = None) -> dict[str, Any]:
    """The scenario whose seasons are these matrices."""
    if births is not None and births.shape != fates.shape:
        raise ScenarioError(
            f"births has the shape {births.shape} (seasons, rows, columns), but the fates have {fates.shape}. "
            "Give one matrix of births for each season, with zeros where there are none."
        )
    seasons = [
        {"name": f"season_{index + 1}", "matrix": matrix.tolist()}
        | ({} if births is None else {"births": births[index].tolist()})
        for index, matrix in enumerate(fates)
    ]
    stages = [f"stage_{index + 1}" for index in range(fates.shape[-1])]
    return {"title": "Matrix model", "run": {"years": 1}, "species": {"stages": stages}, "seasons": seasons}


def as_scenario(source: Any, births: Any = None) -> Resolved:
    """A scenario as it is, or the one-year scenario of bare matrices."""
    if not is_scenario(source):
        fates = read_matrices(source, "The source")
        return Resolved(bare_document(fates, None if births is None else read_matrices(births, "births")), "matrix")
    if births is not None:
        raise ScenarioError("births goes with bare matrices. In a scenario, give each season its own `births`.")
    return analysed(source)


def analysed(source: Any) -> Resolved:
    """The scenario of anything that `load` takes, with a warning if it has fitted or drawn values that go unused."""
    scenario = resolve(source)
    if scenario.run.from_fit or getattr(source, "attrs", {}).get("content") == "fit":
        warn(
            f"{scenario.source}: this analysis uses the values that the scenario had before the fit, not the fitted "
            "ones. To analyse those, set each parameter to its estimate, with --set or Scenario.replace."
        )
    elif isinstance(scenario.run.draws, str):
        warn(
            f"{scenario.source}: this analysis uses the scenario's own values, not those in {scenario.run.draws}, "
            "which run.draws gives only to simulations. To analyse those, set each parameter to its estimate."
        )
    return scenario


def life_cycles(scenario: Resolved, zone: str | None = None) -> Iterator[tuple[tuple[str, str], LifeCycle]]:
    """The life cycle of each strategy, in one zone or in each."""
    for strategy, model in scenario.models.items():
        zones = model.landscape.zones
        chosen = range(len(zones)) if zone is None else [position(zone, zones, "zone", "zone")]
        for index in chosen:
            yield (strategy, zones[index]), LifeCycle(model, index)


def scope(lives: Mapping[tuple[str, str], LifeCycle]) -> str:
    """Say what the matrices stand for, and what in the scenario they leave out."""
    left_out = dict.fromkeys(key for life in lives.values() for key in life.others(life.model.seasons))
    nodes = [node for life in lives.values() for node in life.nodes]
    text = "The life cycle is the seasons alone, at mean parameters and low density, with no spatial processes."
    if left_out:
        text += f" Left out: {', '.join(left_out)}."
    assumed = {place: (life.long_run.assumption, life.ratio_assumption) for place, life in lives.items()}
    for assumption in filter(None, dict.fromkeys(itertools.chain(*assumed.values()))):
        names = {strategy: 0 for (strategy, _), own in assumed.items() if assumption in own}
        if any(strategy not in names for strategy, _ in lives):
            text += f" {', '.join(names)}:"
        text += f" {assumption}"
    if any(node.operation == "year is" for node in walk(nodes)):
        text += " Each season's matrix is its mean over the types of year."
    if any(node.operation == "mixed" for node in walk(nodes)):
        text += " Rates that use chance() are averaged over its outcomes."
    if any(map(looks_around, walk(nodes))):
        text += " A patch's surroundings are taken to be like it."
    inputs = {node.value for node in walk(nodes) if node.operation == "input"}
    if layers := sorted(inputs & set(next(iter(lives.values())).model.landscape.layers)):
        text += f" Formulas depend on position ({', '.join(layers)}): each zone's mean is used."
    return text
