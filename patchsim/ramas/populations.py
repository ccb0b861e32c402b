"""Reading the populations' lines, and the side files that they name."""

import re
from pathlib import Path

import numpy as np

from patchsim.ramas.lines import LARGEST, Lines
from patchsim.ramas.model import FIRST_POPULATION_LINE, Populations, Setting

DEPENDENCE = ("EX", "CE", "LO", "BH", "EA", "CA", "LA", "BA", "UD")
MAX_POPULATIONS = 5000
MAX_SERIES_VALUES = 10_000_000
_FIELDS = 27
_SIDE_FILE = re.compile(r".+\.[a-z]\w*", re.IGNORECASE)


class PopulationLines:
    """Reads one field at a time from all the populations' lines. Fields count from 1, and an empty number is 0."""

    def __init__(self, lines: Lines, steps: int):
        self._lines, self._steps = lines, steps
        self._rows: list[list[str]] = []
        self._beside: dict[str, list[Path]] = {}
        self.side_files: list[Path] = []
        lines.line = FIRST_POPULATION_LINE - 1
        while True:
            text = lines.take("the heading 'Migration'")
            if self._rows and text.casefold() == "migration":
                break
            self._rows.append([field.strip() for field in text.split(",")])
            if len(self._rows[-1]) < _FIELDS:
                raise lines.unexpected(
                    text, "this line", f"a population of {_FIELDS} fields, or after those 'Migration'"
                )
            if len(self._rows) > MAX_POPULATIONS:
                raise lines.error(f"this is past the limit of {MAX_POPULATIONS:,} populations.")
        self.count = len(self._rows)

    def _at(self, population: int, field: int) -> str:
        """One field's text. The cursor moves there, so that a complaint names that line."""
        self._lines.line = FIRST_POPULATION_LINE + population
        return self._rows[population][field - 1]

    def numbers(self, field: int, what: str, low: float = 0) -> np.ndarray:
        what = f"field {field} ({what})"
        return np.array([self._lines.number(self._at(each, field) or "0", what, low) for each in range(self.count)])

    def _types(self, field: int, what: str, count: int) -> np.ndarray:
        what = f"field {field} (which {what})"
        return np.array([self._lines.whole(self._at(each, field), what, 1, count) - 1 for each in range(self.count)])

    def _choices(self, field: int, what: str, choices: tuple[str, ...]) -> list[str]:
        what = f"field {field} ({what})"
        return [self._lines.choice(self._at(each, field), what, choices) for each in range(self.count)]

    def setting(self, field: int, what: str, low: float = 0, high: float = LARGEST) -> Setting:
        """A field that holds either a number or the name of a side file with a value for each step."""
        what = f"field {field} ({what})"
        return self._joined([self._series(self._at(each, field), what, low, high) for each in range(self.count)])

    def regional_probability(self, line: int) -> Setting:
        what = "the catastrophe's probability"
        return self._joined([self._series(self._lines.take(what, line), what, 0, 1)] * self.count)

    def _joined(self, settings: list[Setting]) -> Setting:
        """Put the populations' settings side by side. The shorter ones keep their last value."""
        length = max(len(each.values) for each in settings)
        if length * self.count > MAX_SERIES_VALUES:
            raise self._lines.error(f"steps times populations is past the limit of {MAX_SERIES_VALUES:,} for a series.")
        return Setting(
            np.column_stack([np.pad(each.values, (0, length - len(each.values)), "edge") for each in settings]),
            np.concatenate([each.from_file for each in settings]),
            tuple(dict.fromkeys(name for each in settings for name in each.short)),
            tuple(place for each in settings for place in each.wide),
        )

    def _series(self, text: str, what: str, low: float, high: float) -> Setting:
        """One population's setting, with `values` by step alone."""
        if not _SIDE_FILE.fullmatch(text) or re.fullmatch(r"[-+\d.eE]+", text):
            return Setting(np.array([self._lines.number(text or "0", what, low, high)]), np.array([False]))
        side = Lines(self._find(text, what))
        values, wide = [], []
        for _ in side.all:
            fields = side.take("a value").split() or [""]
            row = [side.number(field, "each step's value", max(low, 0), high) for field in fields]
            values.append(row[0])
            if len(row) > 1 and side.path.suffix.casefold() != ".dch":
                raise side.unexpected(" ".join(fields), "this line", "one number")
            if len(set(row)) > 1:
                wide.append((self._lines.line, f"{side.path.name}, line {side.line}"))
        missing = max(0, self._steps - len(values))
        short = (side.path.name,) if missing else ()
        return Setting(np.pad(values, (0, missing), "edge"), np.array([True]), short, tuple(wide[:1]))

    def _find(self, text: str, what: str) -> Path:
        """Only beside the model: a path in the file is one on its author's computer."""
        name, folder = re.split(r"[\\/]", text)[-1], self._lines.path.parent
        if not self._beside:
            for path in sorted(folder.iterdir()):
                self._beside.setdefault(path.name.casefold(), []).append(path)
        found = self._beside.get(name.casefold(), [])
        found = [path for path in found if path.name == name] or found
        if len(found) != 1:
            problem = "matches several files, which differ in letter case" if found else "is missing"
            raise self._lines.error(f"{what} names the side file {name}, which {problem}. Put one in {folder}.")
        self.side_files += found
        return found[0]

    def populations(self, dependence: str | None, matrices: int, sd_matrices: int) -> Populations:
        """`dependence` is the type for all, if there is one."""
        types = [dependence] * self.count if dependence else self._choices(5, "density dependence", DEPENDENCE)
        return Populations(
            names=[row[0] for row in self._rows],
            x=self.numbers(2, "x", -LARGEST),
            y=self.numbers(3, "y", -LARGEST),
            stated_total=self.numbers(4, "initial abundance"),
            dependence=types,
            max_growth=self.numbers(6, "Rmax"),
            capacity=self.numbers(7, "K"),
            capacity_sd=self.numbers(8, "SD of K"),
            allee=self.numbers(9, "Allee parameter"),
            capacity_change=self.setting(10, "change in K", -LARGEST),
            dispersal_slope=self.numbers(11, "density-dependent dispersal", -LARGEST),
            in_total=np.array(self._choices(14, "counted in the total", ("TRUE", "FALSE"))) == "TRUE",
            matrix=self._types(15, "stage matrix", matrices),
            sd_matrix=self._types(21, "SD matrix", sd_matrices),
            relative={
                kind: self.setting(field, f"relative {kind}")
                for kind, field in (("fecundity", 16), ("survival", 17), ("dispersal", 25))
            },
            variability={
                kind: self.setting(field, f"relative variability of {kind}")
                for kind, field in (("fecundity", 26), ("survival", 27))
            },
            threshold=self.numbers(18, "local threshold"),
            target_capacity=self.numbers(22, "K threshold for dispersal"),
        )
