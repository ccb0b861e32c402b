"""Writing the source of a step: one loop over cells that applies a run of events within each patch.

A cell is one patch in one replicate. The source holds no name or number of the user's: whatever does not depend on
chance or density is worked out beforehand and passed in, so other numbers reuse the same compiled code.
"""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np

from patchsim.formula.amounts import LASTING_REMEDY, LIMIT, RATE, USE_BETA, Amount, Range
from patchsim.formula.tree import COMPARISONS, Needs, Node, walk
from patchsim.processes.slots import FAULTS, Shape, Slot, density_of, stream
from patchsim.weather.distributions import Weather

NO_FAULT = 2**62
_GROWTH = "Growth is out of bounds: add a ceiling or density dependence, or run fewer years."
_BOUNDED = Range(0, 1e150, "must stay below 1e150")  # squares of densities must be finite, for standard deviations
_COUNTABLE = Range(0, 1e15, "must stay below 1e15 individuals in a patch")
AREA = Node("input", value="area", needs=Needs.PATCH)

_HEADER = """import numpy as np
from patchsim.compiled.arithmetic import choose, exp, larger, smaller, snap, truth
from patchsim.compiled.vectors import use_widest_registers
"""
_SAMPLERS = "from patchsim.weather.samplers import binomial, next_fate, next_uniform, poisson, whole\n"
_TEMPLATES = {
    **{operator: f"{{0}} {operator} {{1}}" for operator in ("+", "-", "*", "/")},
    **{test: f"truth({{0}} {test} {{1}}, {{0}}, {{1}})" for test in COMPARISONS},
    **{name: f"np.{name}({{0}})" for name in ("log", "log10", "sqrt", "abs", "floor", "ceil", "sin", "cos", "tanh")},
    "**": "np.power({0}, {1}) * truth(True, {0}, {1})",
    "chance": "(1.0 if {0} < {1} else 0.0) if ({1} >= 0.0) & ({1} <= 1.0) else np.nan",
    "year is": "1.0 if {0} == {1} else 0.0",
    "snap": "snap({0}, {1})",
    "%": "np.mod({0}, {1})",
    "negative": "-{0}",
    "and": "choose({0}, choose({1}, 1.0, 0.0), 0.0)",
    "or": "choose({0}, 1.0, choose({1}, 1.0, 0.0))",
    "if": "choose({0}, {1}, {2})",
    "exp": "exp({0})",
    "min": "smaller({0}, {1})",
    "max": "larger({0}, {1})",
    "parameter": "{0}",
}


@dataclass(frozen=True)
class Check:
    """What one of a step's fault codes stands for."""

    label: str
    allowed: Range
    remedy: str = ""
    key: str = ""  # the dotted key that it is about


@dataclass(frozen=True, eq=False)
class Data:
    """A flat array of constants, such as a large matrix, that is passed to a step and not compiled into it."""

    values: np.ndarray


@dataclass(frozen=True)
class Source:
    """The step is `step(start, stop, lanes, patches, numbers, *rows)`, for the patches from `start` to `stop`.

    It returns its first fault as (lane * patches + patch) * len(checks) + check, or else NO_FAULT.
    """

    text: str
    numbers: list[Node]
    rows: list[Slot | Node | Data]  # a node is drawn for each cell, or worked out for each patch
    checks: list[Check]
    functions: dict[str, Callable[..., None]]  # the user's own, by key. The source calls them function0, function1, ...
    allocates: bool  # whether it makes arrays of its own

    @property
    def streams(self) -> list[bool]:
        """Which of the rows hold the states of random streams."""
        return [isinstance(row, Slot) and row.shape == Shape.STREAM for row in self.rows]


def _is_multiplier(node: Node) -> bool:
    return isinstance(node.value, Weather) and node.value.distribution != "normal"


def _checked_on_loading(amount: Amount) -> bool:
    """Loading checks amounts at mean weather. That also settles the sign of their product with multipliers."""
    if not amount.node.needs & Needs.REPLICATE:  # lasting values are checked as each block starts
        return True
    factors = walk([amount.node], lambda node: node.operation not in ("*", "parameter", "snap"))
    return amount.allowed in (RATE, LIMIT) and all(
        node.operation in ("*", "parameter", "snap") or _is_multiplier(node) or not node.needs & Needs.REPLICATE
        for node in factors
    )


def remedy_for(needs: Needs) -> str:
    """What to do about a value that leaves its range, from what it changes with."""
    remedies = {
        Needs.LASTING: f"It depends on a lasting value, which is never clipped. {LASTING_REMEDY}",
        Needs.CHANCE: f"It varies with the weather, and nothing is clipped. {USE_BETA}",
        Needs.DENSITY: 'Guard it where densities are high or 0, as in "max(0, 1 - n / k)" or "a / n if n > 0 else 0".',
    }
    return " ".join(remedy for need, remedy in remedies.items() if need in needs)


class Step:
    """The body of the loop, as processes write it line by line.

    Its methods take and return Python expressions as text. `density[stage]` is the variable that holds a stage's
    density per m² at this point of the year. Whole individuals are stored as densities too: a count over the area.
    """

    _imports = ""

    def __init__(self, stages: tuple[str, ...], one_lane: bool):
        self.stages, self._one_lane = stages, one_lane
        self._setup: list[str] = []  # before the loop
        self._lines: list[str] = []
        self._numbers: dict[Node, str] = {}
        self._rows: dict[Slot | Node | Data, str] = {}
        self._by_patch: dict[Slot | Node, str] = {}
        self._values: dict[Node, str] = {}
        self._functions: dict[str, Callable[..., None]] = {}
        self._checks: list[Check] = []
        self.density = self._load_densities()
        self._loaded = list(self.density)

    def _load_densities(self) -> list[str]:
        return [self.load(density_of(stage)) for stage in range(len(self.stages))]

    def _store_densities(self) -> None:
        for stage, density in enumerate(self.density):
            if density != self._loaded[stage]:
                self.store(density_of(stage), density)

    def let(self, expression: str) -> str:
        """Work out an expression now, and return the variable that holds it."""
        name = f"v{len(self._lines)}"
        self._lines.append(f"{name} = {expression}")
        return name

    def load(self, row: Slot | Node) -> str:
        """This cell's value of a slot or a random node."""
        return (
            self._patch_value(row)
            if isinstance(row, Slot) and row.shape == Shape.PATCH
            else self.let(f"{self._row(row)}[i]")
        )

    def store(self, slot: Slot, expression: str) -> None:
        """Write this cell's value of a slot."""
        if any(node.operation == "slot" and node.value == slot for node in self._values):
            self._values.clear()  # what was worked out from its old value
        self._lines.append(f"{self._row(slot)}[i] = {expression}")

    def stream(self, name: str) -> str:
        """The first arguments of a sampler such as `binomial`: this replicate's random stream of that name."""
        return f"{self._row(stream(name))}, lane"

    @property
    def area(self) -> str:
        """The patch's area in square metres."""
        return self._patch_value(AREA)

    def total(self, stages: Iterable[int]) -> str:
        """The summed density of some stages."""
        return self.let(" + ".join(self.density[stage] for stage in stages))

    def update(self, densities: dict[int, str]) -> None:
        """Give stages new densities, all at once."""
        for stage, expression in densities.items():
            self.density[stage] = self.let(expression)
        self._forget_densities()

    def _forget_densities(self) -> None:
        self._values = {node: name for node, name in self._values.items() if Needs.DENSITY not in node.needs}

    def scale(self, stages: Iterable[int], factor: str) -> None:
        self.update({stage: f"{self.density[stage]} * {factor}" for stage in stages})

    def nearest(self, number: str) -> str:
        return self.let(f"np.rint({number})")

    def count(self, stage: int) -> str:
        """The number of whole individuals in the patch."""
        return self.nearest(f"{self.density[stage]} * {self.area}")

    def update_counts(self, counts: dict[int, str]) -> None:
        """Give stages new numbers of whole individuals."""
        self.update({stage: f"{count} / {self.area}" for stage, count in counts.items()})

    def call(self, key: str, function: Callable[..., None], arguments: Iterable[Node]) -> None:
        """Let the user's compiled function change the densities."""
        values = [self.value(node) for node in arguments]
        self._setup.append(f"local = np.empty({len(self.stages)})")
        self._lines += [f"local[{stage}] = {density}" for stage, density in enumerate(self.density)]
        self._lines.append(f"function{len(self._functions)}({', '.join(['local', *values])})")
        self._functions[key] = function
        self.update({stage: f"local[{stage}]" for stage in range(len(self.stages))})

    def require(self, value: str, allowed: Range, label: str, needs: Needs = Needs.NOTHING, key: str = "") -> None:
        """Stop the run if the value is out of range in any cell. `needs` is what it changes with, for the remedy."""
        upper = f" & ({value} <= {float(allowed.high)})" if allowed.high < math.inf else ""
        self._check(f"({value} >= {float(allowed.low)}){upper}", Check(label, allowed, remedy_for(needs), key))

    def require_bounded(self, value: str, label: str, *, is_count: bool = False) -> None:
        """The same for a density or a count that can only grow too large."""
        allowed = _COUNTABLE if is_count else _BOUNDED
        self._check(f"{value} <= {allowed.high}", Check(label, allowed, _GROWTH))

    def amount(self, amount: Amount) -> str:
        """An amount's value in this cell, checked here if loading could not."""
        value = self.value(amount.node)
        if not _checked_on_loading(amount):
            self.require(value, amount.allowed, amount.label, amount.node.needs, amount.key)
        return value

    def finish(self, counts_faults: bool = False) -> Source:
        """Wrap the lines in the loop over patches and lanes. A fit also needs to know which lanes have faults."""
        self._store_densities()
        count = len(self._checks)
        self._lines += [f"place = (lane * patches + np.int64(patch)) * {count}", f"fault = {NO_FAULT}"]
        for code in range(count, 0, -1):  # backwards, so that the first fault is the one that stays
            self._lines.append(f"fault = fault if sound{code} else place + {code - 1}")
        if counts_faults:
            self._lines.append(f"{self._row(FAULTS)}[lane] += 0.0 if fault == {NO_FAULT} else 1.0")
        lines = [
            f"def step(start, stop, lanes, patches, numbers, {', '.join(self._rows.values())}):",
            "    use_widest_registers()",
            *(f"    {name} = numbers[{index}]" for index, name in enumerate(self._numbers.values())),
            *(f"    {line}" for line in dict.fromkeys(self._setup)),
            *(["    lanes = 1"] if self._one_lane else []),  # the compiler then vectorises over patches instead
            f"    first_fault = {NO_FAULT}",
            "    for patch in range(start, stop):",
            *(f"        {name} = {self._rows[key]}[patch]" for key, name in self._by_patch.items()),
            "        for lane in range(lanes):",
            "            i = np.uint64(np.int64(patch) * lanes + lane)",
            *(f"            {line}" for line in self._lines),
            "            first_fault = min(first_fault, fault)",
            "    return first_fault",
        ]
        streams = any(isinstance(row, Slot) and row.shape == Shape.STREAM for row in self._rows)
        text = _HEADER + _SAMPLERS * streams + self._imports + "\n\n" + "\n".join(lines) + "\n"
        return Source(text, list(self._numbers), list(self._rows), self._checks, self._functions, bool(self._setup))

    def _row(self, key: Slot | Node | Data) -> str:
        return self._rows.setdefault(key, f"row{len(self._rows)}")

    def _patch_value(self, key: Slot | Node) -> str:
        """A value that is the same in all lanes, and so is read once for each patch."""
        return self._by_patch.setdefault(key, f"patch_{self._row(key)}")

    def _check(self, condition: str, check: Check) -> None:
        self._checks.append(check)
        self._lines.append(f"sound{len(self._checks)} = {condition}")

    def value(self, root: Node) -> str:
        """A formula's value in this cell. The parts that are the same in every replicate are passed in."""

        def is_leaf(node: Node) -> bool:
            return node in self._values or node.operation in ("random", "slot") or not node.needs & Needs.REPLICATE

        for node in walk([root], is_leaf):
            if node in self._values:
                continue
            if node.operation == "stage":
                name = self.density[node.value]
            elif not is_leaf(node):
                name = self._operation(node.operation, [self._values[argument] for argument in node.arguments])
            elif node.operation in ("random", "slot"):
                name = self.load(node if node.operation == "random" else node.value)
            elif Needs.DRAW in node.needs:
                name = self.let(f"{self._row(node)}[{'i' if Needs.PATCH in node.needs else 'lane'}]")
            elif Needs.PATCH in node.needs:
                name = self._patch_value(node)
            else:
                name = self._numbers.setdefault(node, f"number{len(self._numbers)}")
            self._values[node] = name
        return self._values[root]

    def _operation(self, operation: str, arguments: list[str]) -> str:
        """Write one operation on variables that are already worked out. Choices compile to no branch."""
        if operation != "select":
            return self.let(_TEMPLATES[operation].format(*arguments))
        index, chosen, *others = arguments
        for position, other in enumerate(others, 1):
            chosen = self.let(f"{other} if {index} == {position} else {chosen}")
        return chosen
