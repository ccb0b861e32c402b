"""Carrying capacity (K), and the ceiling, scramble, contest and Allee kinds of density dependence.

RAMAS's codes are EX (none), CE (ceiling), LO (scramble, as Ricker) and BH (contest, as Beverton-Holt). EA, CA, LA and
BA are the same four with an Allee effect, and UD is the user's own code.
"""

import numpy as np

from patchsim.ramas.catastrophes import CAPACITY, Hazard, clock
from patchsim.ramas.draft import ScenarioDraft, product, summed
from patchsim.ramas.model import FIRST_POPULATION_LINE, Metapopulation
from patchsim.ramas.weather import normal

AFFECTED = {
    "all vital rates": ("survival", "fecundity"),
    "survival rates": ("survival",),
    "fecundities": ("fecundity",),
}
PROJECTION = "projection"


def shares(model: Metapopulation) -> dict[str, np.ndarray]:
    """The part of each matrix element that is survival, and that is fecundity, by (target stage, source stage)."""
    return {"survival": model.survival_share, "fecundity": 1 - model.survival_share}


class Density:
    """Formulas for density dependence. Each is written when first asked for, so that a scenario holds only what it
    uses.
    """

    def __init__(self, model: Metapopulation, draft: ScenarioDraft, hazards: list[Hazard]):
        self._model, self._draft, self._hazards = model, draft, hazards
        self._populations = model.populations
        selected = model.crowding_basis == "SelectedStages"
        self._stages = [
            name for name, each in zip(draft.stages, model.stages, strict=True) if each.crowds or not selected
        ]

    def _of_type(self, *types: str) -> np.ndarray:
        """For each population, whether it has one of these codes."""
        return np.isin(self._populations.dependence, types)

    def _check_basis(self) -> None:
        if self._model.crowding_basis == "FecundityWeighted":
            self._draft.refuse(32, "density dependence on abundance weighted by fecundity")
        elif not self._stages:
            self._draft.refuse(32, "density dependence on selected stages, with none selected")

    def crowd(self) -> str:
        """The name of the abundance that density dependence responds to."""
        self._check_basis()
        return self._draft.term(
            "crowd",
            summed(self._stages).strip("()") if len(self._stages) <= 50 else summed(self._stages),
            "The abundance that density dependence responds to.",
        )

    def mean_capacity(self, *, restarting: bool = True) -> str:
        """K with its trend or series, before any noise. Unless `restarting`, a trend that catastrophes restart is
        refused.
        """
        draft, change = self._draft, self._populations.capacity_change
        draft.note_short_files(change)
        start = np.where(change.from_file, change.values, self._populations.capacity)[: self._model.steps]
        slope = np.where(change.from_file, 0, change.values[0])
        for hazard in self._hazards:
            if CAPACITY in hazard.hits and ((hazard.source.multiplier.values < 1) & ~change.from_file).any():
                draft.refuse(
                    hazard.source.line + 3, "a catastrophe that multiplies K, in a population with no .KCH file"
                )
        changes = slope.any() or (start != start[0]).any()
        step = clock(self._hazards, CAPACITY, draft) if changes else "year"
        if step == "year":
            base = draft.value("capacity", start, "RAMAS's K.")
        else:
            base = draft.term("capacity", draft.lookup("capacity", start, step), "RAMAS's K.")
            if not restarting:
                draft.refuse(31, "dispersal that depends on a target's K which catastrophes change")
        if not slope.any():
            return base
        draft.assume("A trend in K has been added once by the first step.")
        return f"max(0, {base} + {draft.value('capacity_trend', slope)} * {step})"

    def capacity(self) -> str:
        """This year's K, with its noise."""
        formula = self.mean_capacity()
        if self._model.replicates and self._populations.capacity_sd.any():
            sd = self._draft.value("capacity_sd", self._populations.capacity_sd)
            formula = f"max(0, {formula} + {sd} * {normal(self._model, self._draft, 'capacity')})"
            self._draft.assume("K varies as a normal, cut off at 0, whatever the distribution of vital rates.")
        return self._draft.term("capacity_now", formula)

    def write_ceiling(self) -> None:
        capped = self._of_type("CE", "CA")
        if capped.any():
            self._check_basis()
            limit = self.capacity()
            if not capped.all():
                limit += f" if {self._draft.value('has_ceiling', capped)} else inf"
            stages = self._stages if 0 < len(self._stages) < len(self._draft.stages) else None
            self._draft.write("ceiling", after=PROJECTION, limit=limit, stages=stages)

    def factor(self) -> str:
        """What multiplies the affected vital rates."""
        user_defined = np.flatnonzero(self._of_type("UD"))
        if user_defined.size:
            line = FIRST_POPULATION_LINE + int(user_defined[0]) if self._model.by_population else 34
            self._draft.refuse(line, "density dependence from a user DLL (UD)")
        return product(self._competition(), self._allee())

    def _allee(self) -> str:
        half = self._populations.allee * self._of_type("EA", "CA", "LA", "BA")
        if not half.any():
            return "1"
        self._draft.assume(
            "The types EA, CA, LA and BA are read as EX, CE, LO and BH with an Allee effect, N / (A + N)."
        )
        name, crowd = self._draft.value("allee", half, "The abundance at which rates are halved."), self.crowd()
        return self._draft.term("allee_effect", f"{crowd} / ({name} + {crowd}) if {name} > 0 else 1")

    def _competition(self) -> str:
        """The factor under scramble or contest. It gives the matrix the growth rate Rmax when empty, and 1 at K."""
        draft, scramble, contest = self._draft, self._of_type("LO", "LA"), self._of_type("BH", "BA")
        competing = scramble | contest
        if not competing.any():
            return "1"
        growth = self._populations.max_growth
        declining = np.flatnonzero(competing & (growth < 1))
        if declining.size:
            draft.refuse(FIRST_POPULATION_LINE + int(declining[0]), "scramble or contest with an Rmax below 1")
            return "1"
        if contest.any() and len(AFFECTED[self._model.affected]) == 1:
            draft.assume(f"Under contest, the factor on {self._model.affected} follows a Beverton-Holt curve.")
        note = "The factor on {} that gives the matrix a growth rate of {}. Convert again if you change the matrix."
        empty = draft.value(
            "factor_when_empty", self._factors(growth, competing), note.format(self._model.affected, "Rmax")
        )
        full = draft.value(
            "factor_when_full", self._factors(np.ones_like(growth), competing), note.format(self._model.affected, 1)
        )
        capacity = self.capacity()
        load = f"{self.crowd()} / {capacity}"
        formula = "1"
        for kind, members, rule in (
            ("contest", contest, f"{empty} / (1 + ({empty} / {full} - 1) * {load})"),
            ("scramble", scramble, f"{empty} * ({full} / {empty}) ^ ({load})"),
        ):
            if members.any():
                name = draft.term(kind, f"{rule} if {capacity} > 0 else 0")
                formula = name if members.all() else f"{name} if {draft.value(f'has_{kind}', members)} else {formula}"
        return draft.term("competition", formula)

    def _factors(self, growth: np.ndarray, competing: np.ndarray) -> np.ndarray:
        """By step and population, the m for which `fixed + m * scaled` has the dominant eigenvalue `growth`."""
        model, affected = self._model, AFFECTED[self._model.affected]
        relative = {kind: self._populations.relative[kind].values[: model.steps] for kind in shares(model)}
        if any((values[:, competing] != 1).any() for values in relative.values()):
            self._draft.assume("Scramble and contest set the growth rate after relative fecundity and survival apply.")
        factors = np.ones((max(map(len, relative.values())), len(growth)))
        for population in np.flatnonzero(competing):
            mean = model.means[self._populations.matrix[population]]
            fixed, scaled = np.zeros((2, len(factors), *mean.shape))
            for kind, share in shares(model).items():
                part = scaled if kind in affected else fixed
                part += relative[kind][:, population, None, None] * mean * share
            # As with R0: the matrix grows at that rate when its next-generation matrix has the eigenvalue 1.
            possible = (_radius(fixed) < growth[population] - 1e-9).all()
            gap = growth[population] * np.eye(len(mean)) - fixed
            radius = _radius(scaled @ np.linalg.inv(gap)) if possible else np.zeros(1)
            if (radius > 1e-12).all():
                factors[:, population] = 1 / radius
            else:
                problem = (
                    f"scramble or contest where no factor on {model.affected} gives a growth rate of 1 and of Rmax"
                )
                self._draft.refuse(FIRST_POPULATION_LINE + int(population), problem)
                break
        return factors


def _radius(matrices: np.ndarray) -> np.ndarray:
    """The growth rate of each of a stack of matrices."""
    return np.abs(np.linalg.eigvals(matrices)).max(axis=-1)
