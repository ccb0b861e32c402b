"""What a RAMAS Metapop file says, in its own terms. Populations and stages count from 0; lines count from 1."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

FIRST_POPULATION_LINE = 45


@dataclass(frozen=True)
class Setting:
    """One field of all the populations. `values` is by step and population, with one row if no side file is named."""

    values: np.ndarray
    from_file: np.ndarray  # by population
    short: tuple[str, ...] = ()  # files that end before the run does, so that their last line was repeated
    wide: tuple[tuple[int, str], ...] = ()  # the line naming a file, and where that has unequal numbers in a row


@dataclass(frozen=True)
class Populations:
    """The populations' lines. Each list and array has one entry for each population, and abundances are individuals."""

    names: list[str]
    x: np.ndarray
    y: np.ndarray
    stated_total: np.ndarray  # the initial abundance, which the stages' own should sum to
    dependence: list[str]  # RAMAS's code for the kind of density dependence
    max_growth: np.ndarray  # Rmax, per step
    capacity: np.ndarray
    capacity_sd: np.ndarray
    allee: np.ndarray  # the abundance at which the Allee effect halves the rates
    capacity_change: Setting  # added to K each step, or K itself if from a file
    dispersal_slope: np.ndarray  # the change in total dispersal for each individual
    in_total: np.ndarray
    matrix: np.ndarray  # an index into `Metapopulation.means`
    sd_matrix: np.ndarray  # an index into `Metapopulation.sds`
    relative: dict[str, Setting]  # "fecundity", "survival" and "dispersal"
    variability: dict[str, Setting]  # "fecundity" and "survival"
    threshold: np.ndarray  # the local extinction threshold
    target_capacity: np.ndarray  # the K below which fewer arrive


@dataclass(frozen=True)
class Catastrophe:
    """One of RAMAS's two catastrophes. `hits` says what it affects, and `line` where its description starts."""

    line: int
    name: str
    regional: bool
    hits: list[str]
    spread: str
    probability: Setting
    multiplier: Setting
    steps_since: np.ndarray  # by population, at the start
    on_rates: np.ndarray  # multipliers by target stage and source stage
    on_stages: np.ndarray  # multipliers of each stage's abundance


@dataclass(frozen=True)
class Pairs:
    """Dispersal or correlation, by target and source. `function` is a, b, c and perhaps Dmax, if they gave it."""

    line: int
    matrix: np.ndarray
    function: list[float] | None


@dataclass(frozen=True)
class Stage:
    """`in_total` says whether it counts in the reported abundance, and `crowds` whether it is selected for density
    dependence.
    """

    name: str
    in_total: bool
    crowds: bool


@dataclass(frozen=True)
class Action:
    """A harvest, introduction or translocation. Populations and stages count from 0, and steps from 1."""

    line: int
    kind: str
    populations: tuple[int, ...]
    target: int | None
    steps: tuple[int, int, int]  # first, last, period
    after_dispersal: bool
    proportional: bool
    amount: float
    stages: range
    condition: int  # 0 always, 1 under `below`, 2 over `above`, 3 by both, 4 `linear`
    below: float
    above: float
    linear: tuple[float, float, float]  # the other amount; the N of `amount`; the N of the other
    counts_stages: int  # the condition counts 0 each stage by itself, 1 the action's stages, 2 all
    counts_all_populations: bool


@dataclass(frozen=True)
class Metapopulation:
    """All that a RAMAS file says of its model. With 0 `replicates`, RAMAS runs it once without chance."""

    sources: list[Path]  # the file and its side files
    complete: bool  # whether the file reaches its last line
    title: str
    comments: list[str]
    replicates: int
    steps: int
    demographic: bool  # demographic stochasticity
    ignores_constraints: bool
    restarts_trends: bool
    catastrophe_correlation: str
    affected: str  # the rates that density acts on
    lognormal: bool
    advanced: str
    dispersal_cv: float
    under_threshold: str
    independence: int  # what varies together: 1 fecundity, survival and K; 2 the first two; 3 nothing
    by_target_capacity: bool
    crowding_basis: str
    by_population: bool
    step_length: str
    two_sexes: bool
    sampling_error: float
    steps_left_out: int
    populations: Populations
    dispersal: Pairs
    correlation: Pairs
    means: np.ndarray  # by type, target stage and source stage
    sds: np.ndarray
    survival_share: np.ndarray  # RAMAS's constraints matrix: the part of each element that is survival
    stage_dispersal: np.ndarray  # a multiplier for each stage
    catastrophes: list[Catastrophe]
    initial_line: int
    initial: np.ndarray  # individuals by population and stage
    stages: list[Stage]
    actions: list[Action]
    risk_thresholds: tuple[float, float]  # of extinction and of explosion
