"""Names, parameters and tables by zone or phase: from what a scenario says to formula trees."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import partial
from graphlib import CycleError, TopologicalSorter
from typing import Any

from patchsim.errors import ScenarioError, suggest
from patchsim.files.names import find
from patchsim.formula.parse import KEYWORDS, NAME, parse
from patchsim.formula.tree import Needs, Node, bind, call, input_names, number, walk
from patchsim.landscape.landscape import Landscape
from patchsim.scenario import schema
from patchsim.scenario.model import PHASE, RATE, SHARE, SPREAD, ZONE, Amount, Range, Since, Struck, Weather
from patchsim.scenario.schema import shown

CONSTANTS = {"pi": math.pi, "true": 1.0, "false": 0.0, "inf": math.inf}
PAIR_NAMES = ("distance", "dx", "dy")
RESERVED = {"year", "x", "y", "column", "row", *PAIR_NAMES, *KEYWORDS}

_BETA = Range(0, 1 - 1e-9, "must be below 1 in a beta distribution (lower the spread)")
FIXED = Needs.PATCH | Needs.TIME
LOCAL = FIXED | Needs.REPLICATE
_MEANINGS = {
    Needs.DENSITY: "stage densities",
    Needs.CHANCE: "a parameter that varies with the weather",
    Needs.PAIR: "distance, dx or dy",
    Needs.YEAR: "the year",
    Needs.PHASE: "the phase",
    Needs.PATCH: "the zone or the position",
}


@contextmanager
def at(place: str) -> Iterator[None]:
    """Put the place in front of any error raised inside."""
    try:
        yield
    except ScenarioError as error:
        raise ScenarioError(f"{place}: {error}") from None


def position(name: str, known: Sequence[str], kind: str, key: str) -> int:
    """The index of a name. Zones often come from a file, so they are matched as its labels are."""
    if kind == "zone" and name not in known:
        name = find(name, known) or name
    if name not in known:
        raise ScenarioError(f"{key}: there is no {kind} '{name}'. {suggest(name, known)}")
    return known.index(name)


def positions(names: Iterable[str] | None, known: Sequence[str], kind: str, key: str) -> tuple[int, ...]:
    """The indices of the names, or all of them for None."""
    return tuple(sorted({position(name, known, kind, key) for name in (known if names is None else names)}))


def names_in(value: Any, key: str) -> set[str]:
    """The names that an amount's formulas use."""
    if isinstance(value, dict):
        return {name for entry, item in value.items() for name in names_in(item, f"{key}.{entry}")}
    if not isinstance(value, str):
        return set()
    with at(f"{key} = {shown(value)}"):
        return set(input_names(parse(value)))


def _in_order(uses: dict[str, set[str]], key: str) -> list[str]:
    try:
        return list(TopologicalSorter({name: sorted(uses[name] & uses.keys()) for name in uses}).static_order())
    except CycleError as error:
        raise ScenarioError(
            f"{key}: these are defined by each other in a cycle: {' -> '.join(reversed(error.args[1]))}. "
            "Give one of them a number."
        ) from None


class Scope:
    """What names mean in one strategy. It collects every amount it resolves, so that all can be checked."""

    def __init__(
        self,
        document: schema.Document,
        landscape: Landscape,
        phases: tuple[str, ...] = (),
        by_zone: bool = False,
        known_phases: tuple[str, ...] = (),
        files: Mapping[str, bytes] | None = None,
    ):
        self.files = files or {}
        self.stages = tuple(document.species.stages)
        self.zones = landscape.zones
        self.phases = phases
        self.known_phases = tuple(dict.fromkeys((*phases, *known_phases)))  # this strategy's come first
        self.zone = Node("input", value=ZONE, needs=Needs.PATCH)
        self.phase = Node("input", value=PHASE, needs=Needs.PHASE | (Needs.PATCH if by_zone else Needs.NOTHING))
        self.amounts: list[Amount] = []
        self._terms = document.terms
        self._headers = landscape.headers
        self.used: set[str] = set()
        self.written: dict[str, Node] = {}
        self.parameters: dict[str, Node] = {}
        self.names = {name: number(value) for name, value in CONSTANTS.items()}
        self._layers = {name: Node("input", value=name, needs=Needs.PATCH) for name in landscape.layers}
        self.names |= self._layers
        for name, series in document.series.items():
            self.names[name] = Node(
                "input", value=name, needs=Needs.YEAR | (Needs.PATCH if series.by_patch else Needs.NOTHING)
            )
        self.names |= {name: Node("input", value=name, needs=Needs.PAIR) for name in PAIR_NAMES}
        self.names["year"] = Node("input", value="year", needs=Needs.YEAR)
        self._check_names(document, landscape)
        self.names |= {name: Node("stage", value=index, needs=Needs.DENSITY) for index, name in enumerate(self.stages)}
        for name, catastrophe in document.catastrophe.items():
            start = self.amount(catastrophe.years_since, f"catastrophe.{name}.years_since", RATE, Needs.PATCH).node
            self.names[name] = call("random", value=Struck(name), needs=Needs.CHANCE)
            self.names[f"years_since_{name}"] = call("random", start, value=Since(name), needs=Needs.CHANCE)
        self._define_parameters(document)
        self._define_terms(document.terms)

    def _check_names(self, document: schema.Document, landscape: Landscape) -> None:
        for name in (*self.zones, *self.known_phases):
            if name == "default" or (name in self.zones and name in self.known_phases):
                clash = "the fallback in tables" if name == "default" else "both a zone and a phase"
                raise ScenarioError(f"'{name}' names {clash}, so tables could not tell them apart. Rename one.")
        layer = 'a landscape layer (rename a table\'s column with landscape.columns = { new_name = "header" })'
        taken = dict.fromkeys(landscape.layers.keys() - {*self.stages}, layer) | dict.fromkeys(
            RESERVED, "a word of formulas"
        )
        for kind, key, names in (
            ("a stage", "species.stages", self.stages),
            ("a series", "series", document.series),
            (
                "a catastrophe",
                "catastrophe",
                [each for name in document.catastrophe for each in (name, f"years_since_{name}")],
            ),
            ("a term", "terms", document.terms),
            ("a parameter", "parameters", document.parameters),
        ):
            for name in names:
                if name in taken:
                    raise ScenarioError(f"{key}: '{name}' is already {taken[name]}. Choose another name.")
                if key != "species.stages" and not NAME.fullmatch(name):
                    raise ScenarioError(f"{key}: formulas cannot use the name '{name}'. Use letters, digits and _.")
                taken[name] = kind

    def _define_parameters(self, document: schema.Document) -> None:
        variation = document.environment.variation
        for name in variation:
            position(name, list(document.parameters), "parameter", f"environment.variation.{name}")
        uses = {name: names_in(value, f"parameters.{name}") for name, value in document.parameters.items()}
        for name, spread in variation.items():
            uses[name] |= names_in({"cv": spread.cv, "sd": spread.sd}, f"environment.variation.{name}")
        factors: dict[str, list[tuple[str, Any]]] = {name: [] for name in uses}
        for cause, catastrophe in document.catastrophe.items():
            for name, factor in catastrophe.multiplies.items():
                position(name, list(uses), "parameter", f"catastrophe.{cause}.multiplies")
                uses[name] |= names_in(factor, f"catastrophe.{cause}.multiplies.{name}")
                factors[name].append((cause, factor))
        self.parameters = dict.fromkeys(document.parameters, number(math.nan))  # keeps the file's order
        for name in _in_order(uses, "parameters"):
            node = self.node(document.parameters[name], f"parameters.{name}", FIXED | Needs.CHANCE)
            if name in variation:
                node = self._varied(node, variation[name], f"environment.variation.{name}")
            for cause, factor in factors[name]:
                amount = self.amount(factor, f"catastrophe.{cause}.multiplies.{name}", RATE, FIXED)
                node = call("*", node, call("if", self.names[cause], amount.node, 1))
            self.names[name] = self.parameters[name] = call("parameter", node, value=name)

    def _define_terms(self, terms: dict[str, Any]) -> None:
        for name in _in_order({name: names_in(value, f"terms.{name}") for name, value in terms.items()}, "terms"):
            self.names[name] = self.node(terms[name], f"terms.{name}")

    def _varied(self, mean: Node, variation: schema.Variation, key: str) -> Node:
        kind, value = ("cv", variation.cv) if variation.sd is None else ("sd", variation.sd)
        spread = self.amount(value, f"{key}.{kind}", SPREAD, FIXED).node

        def drawn(*arguments: Node) -> Node:
            return call(
                "random", *arguments, value=Weather(variation.distribution, variation.group), needs=Needs.CHANCE
            )

        if variation.distribution == "normal":
            sd = spread if kind == "sd" else call("*", spread, call("abs", mean))
            return call("+", mean, call("*", sd, drawn()))
        if variation.distribution == "lognormal" and kind == "cv":
            return call("*", mean, drawn(spread))
        if Needs.CHANCE in mean.needs and (kind == "sd" or variation.distribution == "beta"):
            raise ScenarioError(f"{key}: this distribution needs a mean that does not itself vary with the weather.")
        label = f"{key}: the parameter's mean"
        self.checked(mean, SHARE if variation.distribution == "beta" else RATE, label)
        # A mean of 0 leaves no room to vary.
        cv = call("if", mean, call("/", spread, mean), 0) if kind == "sd" else spread
        if variation.distribution != "beta":
            return call("*", mean, drawn(self.checked(cv, SPREAD, f"{key}: sd over the mean").node))
        cv = call("if", mean, cv, 0)
        crowding = call("if", cv, call("/", call("*", mean, call("*", cv, cv)), call("-", 1, mean)), 0)
        self.checked(crowding, _BETA, f"{key}: the variance over mean * (1 - mean)")
        return call("min", call("*", mean, drawn(cv, mean)), 1)  # against round-off only

    @contextmanager
    def layers_before_stages(self) -> Iterator[None]:
        """A survey's column may have its stage's name. In the initial state, that name can only mean the column."""
        names, self.names = self.names, self.names | self._layers
        try:
            yield
        finally:
            self.names = names

    def amount(self, value: Any, key: str, allowed: Range, may_need: Needs = LOCAL) -> Amount:
        return self.checked(self.node(value, key, may_need), allowed, f"{key} = {shown(value)}")

    def checked(self, node: Node, allowed: Range, label: str) -> Amount:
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
                node = bind(parse(value), partial(self._meaning, may_need))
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
        """Choose among the entries by zone or by phase."""
        spelt = {name: find(name, self.zones) for name in entries.keys() - {"default", *self.zones, *self.known_phases}}
        entries = {
            zone if (zone := spelt.get(name)) and zone not in entries else name: entries[name] for name in entries
        }
        named = [name for name in entries if name != "default"]
        if not named and entries:
            return entries["default"]
        for name in named:
            if name not in (known := (*self.zones, *self.known_phases)):
                raise ScenarioError(
                    f"{key}.{name}: there is no zone or phase '{name}'. {suggest(name, known)} "
                    "A crop that is in no rotation must be listed under the top-level key `phases`."
                )
        by_zone = all(name in self.zones for name in named)
        if not by_zone and any(name in self.zones for name in named):
            raise ScenarioError(
                f"{key}: the table mixes zones and phases ({', '.join(named)}). Nest one kind inside the other."
            )
        kind, index, names = ("zone", self.zone, self.zones) if by_zone else ("phase", self.phase, self.phases)
        missing = [name for name in names if name not in entries]
        if missing and "default" not in entries:
            raise ScenarioError(f"{key}: there is no entry for the {kind} '{missing[0]}'. Add one, or add 'default'.")
        return call("select", index, *(entries[name if name in entries else "default"] for name in names))

    def _meaning(self, may_need: Needs, name: str) -> Node:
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
    if key.startswith("parameters") and need == Needs.DENSITY:
        return " Put it under [terms] instead."
    if key.startswith("dispersal") and need in Needs.REPLICATE:
        return " Put that part in the dispersal's multiplier."
    return ""
