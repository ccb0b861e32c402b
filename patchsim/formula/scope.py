"""Names, parameters and tables by zone or phase: from what a scenario says to formula trees."""

import math
import re
from collections import Counter
from collections.abc import Callable, Container, Iterable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager
from functools import lru_cache, partial, reduce
from graphlib import CycleError, TopologicalSorter
from typing import Any

from patchsim.errors import ScenarioError, at, shown, suggest
from patchsim.files.names import find, position, positions
from patchsim.formula.amounts import RATE, SHARE, Amount, Range
from patchsim.formula.parse import KEYWORDS, NAME, parse
from patchsim.formula.tree import Needs, Node, call, input_names, number, rewrite, walk

# Inputs that no formula can name, which tables by zone and phase select on. No name has a space.
ZONE = "zone index"
PHASE = "phase index"

CONSTANTS = {"pi": math.pi, "true": 1.0, "false": 0.0, "inf": math.inf}
PAIR_NAMES = ("distance", "dx", "dy")
RESERVED = {"year", "x", "y", "column", "row", *PAIR_NAMES, *KEYWORDS}

FIXED = Needs.PATCH | Needs.TIME | Needs.DRAW  # known before the run
LOCAL = FIXED | Needs.REPLICATE
_MEANINGS = {
    Needs.DENSITY: "stage densities",
    Needs.CHANCE: "the weather or the type of year",
    Needs.DRAW: "a value that is drawn for each replicate",
    Needs.ROW: "a survey's column",
    Needs.PAIR: "distance, dx or dy",
    Needs.YEAR: "the year",
    Needs.PHASE: "the phase",
    Needs.PATCH: "the zone or the position",
}


def names_in(value: Any, key: str) -> set[str]:
    """The names that an amount's formulas use."""
    if isinstance(value, dict):
        return {name for entry, item in value.items() for name in names_in(item, f"{key}.{entry}")}
    if not isinstance(value, str):
        return set()
    with at(f"{key} = {shown(value)}"):
        return set(_names_in_formula(value))


@lru_cache(maxsize=4096)
def _names_in_formula(text: str) -> tuple[str, ...]:
    return tuple(input_names(parse(text)))


def _in_order(uses: dict[str, set[str]], key: str) -> list[str]:
    """The names, each after those that it `uses`. A cycle is an error."""
    try:
        return list(TopologicalSorter({name: sorted(uses[name] & uses.keys()) for name in uses}).static_order())
    except CycleError as error:
        raise ScenarioError(
            f"{key}: these are defined by each other in a cycle: {' -> '.join(reversed(error.args[1]))}. "
            "Give one of them a number."
        ) from None


class Scope:
    """What names mean in one strategy. It collects every amount it resolves, so that all can be checked.

    `phases` are those of this strategy's rotation, which differs between zones if `by_zone`. `known_phases` are any
    others that tables may name. `layers` are the landscape's, and `headers` the columns that could become layers.
    """

    def __init__(
        self,
        zones: tuple[str, ...],
        layers: Iterable[str],
        headers: Sequence[str] = (),
        stages: Sequence[str] = (),
        phases: tuple[str, ...] = (),
        by_zone: bool = False,
        known_phases: tuple[str, ...] = (),
    ):
        self.stages, self.zones, self.phases, self._headers = tuple(stages), zones, phases, headers
        self.known_phases = tuple(dict.fromkeys((*phases, *known_phases)))  # this strategy's come first
        self.zone = Node("input", value=ZONE, needs=Needs.PATCH)
        self.phase = Node("input", value=PHASE, needs=Needs.PHASE | (Needs.PATCH if by_zone else Needs.NOTHING))
        self.amounts: list[Amount] = []
        self.used: set[str] = set()
        self.written: dict[str, Node] = {}  # by dotted key
        self.parameters: dict[str, Node] = {}
        # The meaning of each function that looks at the simulation, from its arguments and a name for its place.
        self.functions: dict[str, Callable[[list[Node], str], Node]] = {}
        self.memories: dict[str, Callable[[], Node]] = {}  # what last(NAME) reads
        self.year_types: dict[str, Node] = {}  # each is 1 in its years, 0 in others, and its share on average
        self._terms: Mapping[str, Any] = {}
        self._modifiers: list[tuple[str, str, Any, Callable[[Node], Node]]] = []
        self._layers = {name: Node("input", value=name, needs=Needs.PATCH) for name in layers}
        self.names = {name: number(value) for name, value in CONSTANTS.items()} | self._layers
        self.names |= {name: Node("input", value=name, needs=Needs.PAIR) for name in PAIR_NAMES}
        self.names["year"] = Node("input", value="year", needs=Needs.YEAR)

        for name in (*zones, *self.known_phases):
            if name == "default" or (name in zones and name in self.known_phases):
                clash = "the fallback in tables" if name == "default" else "both a zone and a phase"
                raise ScenarioError(f"'{name}' names {clash}, so tables could not tell them apart. Rename one.")
        layer = 'a landscape layer (rename a table\'s column with landscape.columns = { new_name = "header" })'
        self._kinds = dict.fromkeys(self._layers.keys() - {*stages}, layer) | dict.fromkeys(
            RESERVED, "a word of formulas"
        )
        for index, name in enumerate(stages):
            self.define(name, "a stage", "species.stages", Node("stage", value=index, needs=Needs.DENSITY))

    def define(self, name: str, kind: str, key: str, node: Node | None = None) -> None:
        """Claim a name for a `kind` of thing, such as "a series". Its meaning may be given later."""
        if name in self._kinds:
            raise ScenarioError(f"{key}: '{name}' is already {self._kinds[name]}. Choose another name.")
        if name not in self.stages and not NAME.fullmatch(name):
            raise ScenarioError(f"{key}: formulas cannot use the name '{name}'. Use letters, digits and _.")
        self._kinds[name] = kind
        if node:
            self.names[name] = node

    def modify(self, parameter: str, key: str, formulas: Any, change: Callable[[Node], Node]) -> None:
        """Have a parameter pass through `change`, as the weather does, once the names in `formulas` are defined."""
        self._modifiers.append((parameter, key, formulas, change))

    def define_parameters(
        self, parameters: Mapping[str, Any], terms: Mapping[str, Any], by_lane: Container[str] = ()
    ) -> None:
        """Each may use the others, in any order. Those that are `by_lane` get their values only as a block starts."""
        for kind, key, names in (("a term", "terms", terms), ("a parameter", "parameters", parameters)):
            for name in names:
                self.define(name, kind, key)
        self._terms = terms
        uses = {name: names_in(value, f"parameters.{name}") for name, value in parameters.items()}
        changes: dict[str, list[Callable[[Node], Node]]] = {}
        for name, key, formulas, change in self._modifiers:
            position(name, list(parameters), "parameter", key)
            uses[name] |= names_in(formulas, key)
            changes.setdefault(name, []).append(change)
        self.parameters = dict.fromkeys(parameters, number(math.nan))  # keeps the file's order
        for name in _in_order(uses, "parameters"):
            node = self.node(parameters[name], f"parameters.{name}", FIXED | Needs.CHANCE)
            for change in changes.get(name, ()):
                node = change(node)
            self.names[name] = self.parameters[name] = call(
                "parameter", node, value=name, needs=Needs.DRAW if name in by_lane else Needs.NOTHING
            )
        for name in _in_order({name: names_in(value, f"terms.{name}") for name, value in terms.items()}, "terms"):
            self.names[name] = self.node(terms[name], f"terms.{name}")

    def in_zones(self, zones: Container[int]) -> Node:
        """1 in the zones with these indices, and 0 elsewhere."""
        return call("select", self.zone, *(index in zones for index in range(len(self.zones))))

    def in_phases(self, phases: Container[int]) -> Node:
        """1 in the years of the phases with these indices, and 0 in others."""
        return call("select", self.phase, *(index in phases for index in range(len(self.phases))))

    def stage_indices(self, names: Iterable[str] | None, key: str) -> tuple[int, ...]:
        """In the order of the life cycle. None means all stages."""
        return positions(names, self.stages, "stage", key)

    def layers_before_stages(self) -> AbstractContextManager[None]:
        """A table's column may have its stage's name. In the initial state, that name can only mean the column."""
        return self.meaning_also(self._layers)

    @contextmanager
    def meaning_also(self, more: Mapping[str, Node]) -> Iterator[None]:
        """Give names these meanings for a while."""
        names, self.names = self.names, {**self.names, **more}
        try:
            yield
        finally:
            self.names = names

    def amount(self, value: Any, key: str, allowed: Range, may_need: Needs = LOCAL) -> Amount:
        """Resolve what the scenario says at a dotted key. It may change only with what it `may_need`."""
        return self.checked(self.node(value, key, may_need), allowed, f"{key} = {shown(value)}")

    def checked(self, node: Node, allowed: Range, label: str) -> Amount:
        """Make an amount of a tree. A sum that round-off may take just outside its range is snapped back."""
        sums = {"-"} if allowed is RATE else {"-", "+"} if allowed is SHARE else set()
        if sums and Needs.PAIR not in node.needs and any(each.operation in sums for each in walk([node])):
            node = call("snap", node, allowed.high)
        self.amounts.append(Amount(node, allowed, label))
        return self.amounts[-1]

    def node(self, value: Any, key: str, may_need: Needs = LOCAL) -> Node:
        """Resolve a number, a formula or a table of them."""
        if isinstance(value, dict):
            entries = {name: self.node(item, f"{key}.{name}", may_need) for name, item in value.items()}
            node = self.table(entries, key)
        elif isinstance(value, str):
            with at(f"{key} = {shown(value)}"):
                node = rewrite(parse(value), partial(self._bind, key, may_need, Counter()))
        elif isinstance(value, int | float) and not math.isnan(value):
            node = number(value)
        else:
            raise ScenarioError(f"{key} = {shown(value)}: this must be a number, a formula or a table of them.")
        for need, meaning in _MEANINGS.items():
            if need in node.needs and need not in may_need:
                raise ScenarioError(f"{key} = {shown(value)}: this cannot depend on {meaning}.{_way_out(key, need)}")
        self.written[key] = node
        return node

    def table(self, entries: dict[str, Node], key: str) -> Node:
        """Choose among the entries by zone, by phase or by the type of year."""
        kinds = {"zone": self.zones, "phase": self.known_phases, "year type": tuple(self.year_types)}
        known = [name for names in kinds.values() for name in names]
        spelt = {name: find(name, self.zones) for name in entries.keys() - {"default", *known}}
        entries = {
            zone if (zone := spelt.get(name)) and zone not in entries else name: entries[name] for name in entries
        }
        named = [name for name in entries if name != "default"]
        if not named and entries:
            return entries["default"]
        for name in named:
            if name not in known:
                raise ScenarioError(
                    f"{key}.{name}: there is no zone or phase '{name}'. {suggest(name, known)} "
                    "Zones come from the landscape's file or from landscape.zones. A crop that is in no rotation must "
                    "be listed under the top-level key `phases`."
                )
        kind, *others = [kind for kind, names in kinds.items() if set(names) & set(named)] or ["zone"]
        if others:
            raise ScenarioError(
                f"{key}: the table mixes {kind}s and {others[0]}s ({', '.join(named)}). Nest one kind inside the other."
            )
        names = self.phases if kind == "phase" else kinds[kind]
        missing = [name for name in names if name not in entries]
        if missing and "default" not in entries:
            raise ScenarioError(f"{key}: there is no entry for the {kind} '{missing[0]}'. Add one, or add 'default'.")
        choices = [entries[name if name in entries else "default"] for name in names]
        if kind != "year type":
            return call("select", self.zone if kind == "zone" else self.phase, *choices)
        # As a sum, so that the analyses get the mean over the years. A choice that is not taken may be undefined.
        terms = (
            call("if", now, call("*", now, each), 0)
            for now, each in zip(self.year_types.values(), choices, strict=True)
        )
        return reduce(partial(call, "+"), terms)

    def _bind(self, key: str, may_need: Needs, seen: Counter[str], node: Node, arguments: list[Node]) -> Node | None:
        """The meaning of a name, or of a function that looks at the simulation. `seen` counts those so far."""
        if node.operation != "looking":
            return self._meaning(may_need, node.value) if node.operation == "input" else None
        if Needs.DENSITY not in may_need:
            raise ScenarioError(
                f"{node.value}() looks at the simulation as it runs, so it can stand only where stage names can."
                + _way_out(key, Needs.DENSITY)
            )
        seen[node.value] += 1
        place = re.sub(r" \(.*\)(?=, row)", "", key)  # without a matrix file's path, which saving may change
        return self.functions[node.value](arguments, f"{place}, {node.value} {seen[node.value]}")

    def _meaning(self, may_need: Needs, name: str) -> Node:
        """The node for a name in a formula. If it is unknown, only names that could stand there are offered."""
        if name not in self.names and name in self._terms:
            raise ScenarioError(f"'{name}' is a term, which only seasons, processes and other terms can use.")
        if name not in self.names:
            usable = [each for each, node in self.names.items() if node.needs in may_need]
            columns = self._headers if Needs.PATCH in may_need else ()
            offered = dict.fromkeys([*(each for each in self.parameters if each not in self.names), *usable, *columns])
            raise ScenarioError(f"the name '{name}' is unknown. {suggest(name, offered)}")
        self.used.add(name)
        return self.names[name]


def _way_out(key: str, need: Needs) -> str:
    """Advice for a formula that depends on something that it may not."""
    if key.startswith("parameters") and need == Needs.DENSITY:
        return " Put it under [terms] instead."
    if key.startswith("dispersal") and need in Needs.REPLICATE:
        return " Put that part in the dispersal's multiplier."
    return ""
