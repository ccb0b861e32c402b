"""Names, parameters and tables by zone or phase: from what a scenario says to formula trees."""

import math
import re
from collections import Counter
from collections.abc import Callable, Container, Iterable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager
from copy import copy
from dataclasses import dataclass, field
from functools import partial, reduce
from graphlib import CycleError, TopologicalSorter
from typing import Any, TypeVar

from patchsim.caching import Cache
from patchsim.errors import ScenarioError, Unknown, at, shown, suggest
from patchsim.files.keys import Keys
from patchsim.files.names import find, position, positions
from patchsim.formula.amounts import RATE, SHARE, Amount, Range
from patchsim.formula.declared import keys_of, range_of
from patchsim.formula.parse import KEYWORDS, NAME, names_in, parse
from patchsim.formula.tree import Needs, Node, call, number, rewrite, walk

_Part = TypeVar("_Part")

# Inputs that no formula can name, which tables by zone and phase select on. No name has a space.
ZONE = "zone index"
PHASE = "phase index"

CONSTANTS = {"pi": math.pi, "true": 1.0, "false": 0.0, "inf": math.inf}
PAIR_NAMES = ("distance", "dx", "dy")
POSITION_NAMES = {"x", "y", "column", "row"}
RESERVED = {"year", *POSITION_NAMES, *PAIR_NAMES, *KEYWORDS}

FIXED = Needs.PATCH | Needs.TIME | Needs.DRAW | Needs.LASTING  # known before the run
LOCAL = FIXED | Needs.REPLICATE  # all that is known in one cell as it runs
_MEANINGS = {
    Needs.DENSITY: "stage densities",
    Needs.CHANCE: "the weather or the type of year",
    Needs.LASTING: "a parameter in environment.lasting",
    Needs.DRAW: "a value that is drawn for each replicate",
    Needs.ROW: "a survey's column",
    Needs.PAIR: "distance, dx or dy",
    Needs.YEAR: "the year",
    Needs.PHASE: "the phase",
    Needs.PATCH: "the zone or the position",
}


def _in_order(uses: dict[str, set[str]], key: str) -> list[str]:
    """The names, each after those that it `uses`. A cycle is an error."""
    try:
        return list(TopologicalSorter({name: sorted(uses[name] & uses.keys()) for name in uses}).static_order())
    except CycleError as error:
        raise ScenarioError(
            f"{key}: these are defined by each other in a cycle: {' -> '.join(reversed(error.args[1]))}. "
            "Give one of them a number."
        ) from None


@dataclass
class Trace:
    """What a scope has been asked to resolve."""

    amounts: list[Amount] = field(default_factory=list)
    used: dict[str, Node] = field(default_factory=dict)  # the names that formulas have used, and what they meant
    written: dict[str, Node] = field(default_factory=dict)  # by dotted key
    is_complete: bool = True  # whether `used` has all the meanings that mattered


class Scope:
    """What names mean in one strategy. Its `trace` has every amount it resolves, so that all can be checked.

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
        self.trace = Trace()
        self._origin = object()  # its copies have the same, and only they share its parts
        self.parameters: dict[str, Node] = {}
        # The meaning of each function that looks at the simulation, from its arguments and a name for its place.
        self.functions: dict[str, Callable[[list[Node], str], Node]] = {}
        self._memories: dict[str, Callable[[], Node]] = {}
        self.year_types: dict[str, Node] = {}  # each is 1 in its years, 0 in others, and its share on average
        self._terms: Mapping[str, Any] = {}
        self._modifiers: list[tuple[str, str, Any, Callable[[Node], Node]]] = []
        self._layers = {name: Node("input", value=name, needs=Needs.PATCH) for name in layers}
        self._names = {name: number(value) for name, value in CONSTANTS.items()} | self._layers
        self._names |= {name: Node("input", value=name, needs=Needs.PAIR) for name in PAIR_NAMES}
        self._names["year"] = Node("input", value="year", needs=Needs.YEAR)

        for name in (*zones, *self.known_phases):
            if name == "default" or (name in zones and name in self.known_phases):
                clash = "the fallback in tables" if name == "default" else "both a zone and a phase"
                raise ScenarioError(f"'{name}' names {clash}, so tables could not tell them apart. Rename one.")
        layer = 'a landscape layer (rename a table\'s column with landscape.columns = { new_name = "header" })'
        self._kinds = dict.fromkeys(self._layers.keys() - {*stages}, layer)  # what each name is taken for, in words
        self._kinds |= dict.fromkeys(RESERVED, "a word of formulas")
        for index, name in enumerate(stages):
            self.define(name, "a stage", "species.stages", Node("stage", value=index, needs=Needs.DENSITY))

    def copy(self) -> "Scope":
        """A scope that starts with the same meanings, and so can share parts with the other copies."""
        new = copy(self)
        vars(new).update({name: value.copy() for name, value in vars(self).items() if isinstance(value, dict | list)})
        new.trace = Trace()
        return new

    @property
    def names(self) -> Mapping[str, Node]:
        """What every name means. A part that asks may depend on any of them, so it is always resolved anew."""
        self.trace.is_complete = False
        return self._names

    @property
    def memories(self) -> dict[str, Callable[[], Node]]:
        """What last(NAME) reads. As with `names`, a part that asks is always resolved anew."""
        self.trace.is_complete = False
        return self._memories

    def part(self, parts: Cache, written: Any, resolve: Callable[[], _Part]) -> _Part:
        """Resolve something, or take over one of the `parts` that was `written` alike and whose names mean the same."""
        whole = self.trace

        def traced() -> tuple[_Part, Trace]:
            self.trace = own = Trace()
            try:
                return resolve(), own
            finally:
                self.trace = whole

        def fits(known: tuple[_Part, Trace]) -> bool:
            return known[1].is_complete and known[1].used.items() <= self._names.items()

        # As text, since 1, 1.0 and true are equal, and so are tables in another order.
        part, trace = parts.get((self._origin, repr(written)), traced, fits)
        whole.amounts += trace.amounts
        whole.used |= trace.used
        whole.written |= trace.written
        return part

    def define(self, name: str, kind: str, key: str, node: Node | None = None) -> None:
        """Claim a name for a `kind` of thing, such as "a series". Its meaning may be given later."""
        if name in self._kinds:
            raise ScenarioError(
                f"{key}: '{name}' is already {self._kinds[name]}. Choose another name.", key=f"{key}.{name}"
            )
        if name not in self.stages and not NAME.fullmatch(name):
            raise ScenarioError(
                f"{key}: formulas cannot use the name '{name}'. Use letters, digits and _.", key=f"{key}.{name}"
            )
        self._kinds[name] = kind
        if node:
            self._names[name] = node

    def modify(self, parameter: str, key: str, formulas: Any, change: Callable[[Node], Node]) -> None:
        """Have a parameter pass through `change`, as the weather does, once the names in `formulas` are defined."""
        self._modifiers.append((parameter, key, formulas, change))

    def define_parameters(
        self, parameters: Mapping[str, Any], terms: Mapping[str, Any], parts: Cache, by_lane: Container[str] = ()
    ) -> None:
        """Each may use the others, in any order. Those that are `by_lane` get their values only as a block starts."""
        for kind, key, names in (("a term", "terms", terms), ("a parameter", "parameters", parameters)):
            for name in names:
                self.define(name, kind, key)
        self._terms = terms
        uses = {name: names_in(value, f"parameters.{name}") for name, value in parameters.items()}
        modifiers: dict[str, list[tuple[str, Any]]] = {name: [] for name in parameters}
        changes: dict[str, list[Callable[[Node], Node]]] = {}
        for name, key, formulas, change in self._modifiers:
            position(name, list(parameters), "parameter", key)
            uses[name] |= names_in(formulas, key)
            modifiers[name].append((key, formulas))
            changes.setdefault(name, []).append(change)

        def parameter(name: str) -> Node:
            node = self.node(parameters[name], f"parameters.{name}", FIXED | Needs.CHANCE)
            for change in changes.get(name, ()):
                node = change(node)
            return call("parameter", node, value=name, needs=Needs.DRAW if name in by_lane else Needs.NOTHING)

        self.parameters = dict.fromkeys(parameters, number(math.nan))  # keeps the file's order
        for name in _in_order(uses, "parameters"):
            written = "parameters", name, parameters[name], modifiers[name], name in by_lane
            self._names[name] = self.parameters[name] = self.part(parts, written, partial(parameter, name))
        for name in _in_order({name: names_in(value, f"terms.{name}") for name, value in terms.items()}, "terms"):
            term = partial(self.node, terms[name], f"terms.{name}")
            self._names[name] = self.part(parts, ("terms", name, terms[name]), term)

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
        names, self._names = self._names, {**self._names, **more}
        try:
            yield
        finally:
            self._names = names

    def amount(self, value: Any, key: str, allowed: Range, may_need: Needs = LOCAL) -> Amount:
        """Resolve what the scenario says at a dotted key. It may change only with what it `may_need`."""
        return self.checked(self.node(value, key, may_need), allowed, f"{key} = {shown(value)}", key)

    def declared(self, keys: Keys, name: str, key: str, may_need: Needs = LOCAL) -> Amount:
        """Resolve one of the `keys` of the table at a dotted key, within the range that it declares."""
        if keys_of(type(keys))[name].entries:  # its keys would be taken for zones or phases
            raise TypeError(f"{type(keys).__name__}.{name} is a table of amounts. Resolve each with `Scope.amount`.")
        return self.amount(getattr(keys, name), f"{key}.{name}", range_of(keys, name), may_need)

    def checked(self, node: Node, allowed: Range, label: str, key: str = "") -> Amount:
        """Make an amount of a tree. A sum that round-off may take just outside its range is snapped back."""
        sums = set()
        if allowed is RATE or allowed is SHARE:
            sums.add("-")
        if allowed is SHARE:
            sums.add("+")
        if sums and Needs.PAIR not in node.needs and any(each.operation in sums for each in walk([node])):
            node = call("snap", node, allowed.high)
        amount = Amount(node, allowed, label, key)
        self.trace.amounts.append(amount)
        return amount

    def node(self, value: Any, key: str, may_need: Needs = LOCAL) -> Node:
        """Resolve a number, a formula or a table of them."""
        if isinstance(value, dict):
            entries = {name: self.node(item, f"{key}.{name}", may_need) for name, item in value.items()}
            node = self.table(entries, key)
        elif isinstance(value, str):
            with at(f"{key} = {shown(value)}", key):
                node = rewrite(parse(value), partial(self._bind, key, may_need, Counter()))
        elif isinstance(value, int | float) and not math.isnan(value):
            node = number(value)
        else:
            raise ScenarioError(
                f"{key} = {shown(value)}: this must be a number, a formula or a table of them.", key=key
            )
        for need, meaning in _MEANINGS.items():
            if need in node.needs and need not in may_need:
                message = f"{key} = {shown(value)}: this cannot depend on {meaning}.{_way_out(key, need)}"
                raise ScenarioError(message, key=key)
        self.trace.written[key] = node
        return node

    def table(self, entries: dict[str, Node], key: str) -> Node:
        """Choose among the entries by zone, by phase or by the type of year."""
        kinds = {"zone": self.zones, "phase": self.known_phases, "year type": tuple(self.year_types)}
        known = [name for names in kinds.values() for name in names]
        spelt = {name: find(name, self.zones) for name in entries.keys() - {"default", *known}}
        respelt = {name: zone for name, zone in spelt.items() if zone and zone not in entries}
        entries = {respelt.get(name, name): node for name, node in entries.items()}
        named = [name for name in entries if name != "default"]
        if not named and entries:
            return entries["default"]
        for name in named:
            if name not in known:
                raise ScenarioError(
                    f"{key}.{name}: there is no zone or phase '{name}'. {suggest(name, known)} "
                    "Zones come from the landscape's file or from landscape.zones. A crop that is in no rotation must "
                    "be listed under the top-level key `phases`.",
                    key=f"{key}.{name}",
                    unknown=Unknown("zone", name),
                )
        kind, *others = [kind for kind, names in kinds.items() if set(names) & set(named)] or ["zone"]
        if others:
            raise ScenarioError(
                f"{key}: the table mixes {kind}s and {others[0]}s ({', '.join(named)}). "
                "Nest one kind inside the other.",
                key=key,
            )
        names = self.phases if kind == "phase" else kinds[kind]
        missing = [name for name in names if name not in entries]
        if missing and "default" not in entries:
            raise ScenarioError(
                f"{key}: there is no entry for the {kind} '{missing[0]}'. Add one, or add 'default'.", key=key
            )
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
        if name not in self._names and name in self._terms:
            raise ScenarioError(f"'{name}' is a term, which only seasons, processes and other terms can use.")
        if name not in self._names and name in ("x", "y"):
            raise ScenarioError(f"'{name}' needs the patches' positions. Give landscape.table the columns x and y.")
        if name not in self._names:
            usable = [each for each, node in self._names.items() if node.needs in may_need]
            columns = self._headers if Needs.PATCH in may_need else ()
            offered = dict.fromkeys([*(each for each in self.parameters if each not in self._names), *usable, *columns])
            raise ScenarioError(
                f"the name '{name}' is unknown. {suggest(name, offered)}", unknown=Unknown("name", name)
            )
        self.trace.used[name] = self._names[name]
        return self._names[name]


def _way_out(key: str, need: Needs) -> str:
    """Advice for a formula that depends on something that it may not."""
    if key.startswith("parameters") and need == Needs.DENSITY:
        return " Put it under [terms] instead."
    if key.startswith("dispersal") and need in Needs.REPLICATE | Needs.LASTING:
        return " Put that part in the dispersal's multiplier."
    return ""
