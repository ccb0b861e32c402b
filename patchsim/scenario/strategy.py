"""From a checked document to the model of one strategy."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

from patchsim.caching import Cache
from patchsim.errors import ScenarioError, at_key, concerning, shown
from patchsim.files.datafile import Contents, open_file
from patchsim.files.keys import Keys
from patchsim.files.names import position
from patchsim.formula.amounts import Amount
from patchsim.formula.declared import range_of
from patchsim.formula.parse import names_in
from patchsim.formula.scope import FIXED, Scope
from patchsim.formula.tree import Needs, Node
from patchsim.landscape.landscape import Landscape
from patchsim.processes.base import Context, Process
from patchsim.processes.looking import declare_functions
from patchsim.processes.registry import PROCESSES
from patchsim.processes.sampling import SAMPLINGS
from patchsim.processes.season import resolve_seasons
from patchsim.processes.world import World
from patchsim.scenario import schema
from patchsim.scenario.checks import check_values
from patchsim.scenario.landscapes import zone_parameters
from patchsim.scenario.model import Model
from patchsim.scenario.series import read_series
from patchsim.weather.climate import resolve_climate
from patchsim.weather.distributions import Chosen, drawn
from patchsim.weather.lasting import declare_lasting
from patchsim.weather.variation import declare_variation
from patchsim.weather.year_types import YearTypes, declare_year_types


@dataclass(frozen=True)
class Purpose:
    """What a scenario is resolved for, beyond a plain run."""

    by_lane: tuple[str, ...] = ()  # the parameters of which each lane will have its own value
    fitting: bool = False  # whether its surveys are part of it


@dataclass(frozen=True)
class _Setting:
    """What comes before any parameter. Each model resolves its formulas in a copy of the `scope`."""

    world: World
    scope: Scope
    year_types: YearTypes | None


def resolve_model(
    document: schema.Document,
    strategies: Sequence[schema.Document],
    landscape: Landscape,
    known_phases: tuple[str, ...],
    calendar: int | None,
    files: Contents,
    purpose: Purpose,
    parts: Cache,
) -> Model:
    """Resolve one of the `strategies`.

    `known_phases` are those declared or used by the others, which tables and controls may name too. `calendar` is the
    calendar year of year 1, if known. What is among the `parts` already is neither resolved nor checked again.
    """
    setting = _setting(document, landscape, known_phases, calendar, files, parts)
    scope, environment = setting.scope.copy(), document.environment
    kinds = [kind for kind in PROCESSES if purpose.fitting or not kind.for_fitting]
    entries = [(kind, *entry) for kind in kinds for entry in kind.entries(document, strategies).items()]
    declare_functions(scope)
    declare_lasting(environment.lasting, scope)  # first, so that the weather varies around it
    declare_variation(environment.variation, scope)
    for kind, key, keys in entries:
        with concerning(key):
            kind.declare(key, keys, scope)
    scope.define_parameters(document.parameters, document.terms, parts, purpose.by_lane)

    context = Context(setting.world, scope, files)
    seasons = scope.part(
        parts,
        ("seasons", [*map(_as_written, document.seasons)], document.matrices),
        partial(resolve_seasons, document.seasons, document.matrices, context),
    )
    events = _year(seasons, entries, context, parts)
    initial, occupied = scope.part(
        parts, ("initial", _as_written(document.initial)), partial(_start, document.initial, scope)
    )
    climate = scope.part(
        parts,
        ("environment", _as_written(environment)),
        partial(resolve_climate, environment, setting.year_types, scope, landscape, files),
    )
    elsewhere = zone_parameters(document).keys() | _surveyed_parameters(document)
    model = Model(
        **vars(context.world),
        parameters=scope.parameters,
        events=events,
        initial=initial,
        occupied=occupied,
        climate=climate,
        amounts=tuple(scope.trace.amounts),
        used=frozenset(scope.trace.used.keys() | elsewhere),
        written={
            key: node for key, node in scope.trace.written.items() if "".join(key.split(".")[1:2]) not in elsewhere
        },
    )
    check_values(model, parts.is_new)
    return model


def _as_written(keys: Keys) -> dict[str, Any]:
    return keys.model_dump(exclude_unset=True)


def _setting(
    document: schema.Document,
    landscape: Landscape,
    known_phases: tuple[str, ...],
    calendar: int | None,
    files: Contents,
    parts: Cache,
) -> _Setting:
    """Models share parts only within one setting. So its key has all that a part reads besides its keys and names."""
    run, stages, environment = document.run, tuple(document.species.stages), document.environment
    years, sampling = run.years, SAMPLINGS[run.fates or "multinomial"] if run.individuals else None
    rotations = read_rotations(document.rotation, landscape.zones)

    def resolve() -> _Setting:
        phases = tuple(dict.fromkeys(phase for rotation in rotations for phase in rotation))
        scope = Scope(
            landscape.zones, landscape.layers, landscape.headers, stages, phases, len(rotations) > 1, known_phases
        )
        series = {}
        for name, keys in document.series.items():
            needs = Needs.YEAR | (Needs.PATCH if keys.by_patch else Needs.NOTHING)
            scope.define(name, "a series", "series", Node("input", value=name, needs=needs))
            with at_key(f"series.{name}"):
                series[name] = read_series(name, keys, open_file(keys.file, files), years, calendar, landscape)
        year_types = declare_year_types(environment.year_types, scope)
        by_index = tuple(tuple(map(phases.index, rotation)) for rotation in rotations)
        return _Setting(
            World(stages, years, calendar, landscape, phases, by_index, series, sampling), scope, year_types
        )

    # A varying parameter's own key has its spread.
    varying = [*environment.variation.items(), *environment.lasting.items()]
    shapes = [(name, keys.model_dump(exclude={"cv", "sd", "correlation"})) for name, keys in varying]
    written = repr((rotations, document.series, environment.year_types, shapes))
    return parts.get((landscape, stages, years, sampling, known_phases, calendar, written, *files.items()), resolve)


def _surveyed_parameters(document: schema.Document) -> set[str]:
    """The parameters and terms that surveys use, directly or through others. Only a fit resolves those formulas."""
    defined, found = {**document.parameters, **document.terms}, set[str]()
    pending = {
        name for survey, keys in document.surveys.items() for name in names_in(keys.amounts, f"surveys.{survey}")
    }
    while pending := (pending & defined.keys()) - found:
        found |= pending
        pending = {name for each in pending for name in names_in(defined[each], each)}
    return found


def _year(
    seasons: list[Process], entries: list[tuple[type[Process], str, Any]], context: Context, parts: Cache
) -> tuple[Process, ...]:
    """What opens the year, and then each season followed by the processes that come after it."""
    opening: list[Process] = []
    following, names = [[season] for season in seasons], [season.name for season in seasons]
    for kind, key, keys in entries:
        season = position(names[-1] if keys.after is None else keys.after, names, "season", f"{key}.after")
        for event in context.scope.part(parts, (key, _as_written(keys)), partial(_events, kind, key, keys, context)):
            (opening if event.opens_year else following[season]).append(event)
    return *opening, *itertools.chain(*following)


def _events(kind: type[Process], key: str, keys: Any, context: Context) -> Sequence[Process]:
    with concerning(key):
        return kind.resolve(key, keys, context)


def _start(initial: schema.Initial, scope: Scope) -> tuple[tuple[Amount, ...], Node | None]:
    """Each stage's initial density, and the draw of the patches that get it, if not all do."""
    scope.stage_indices(initial.density, "initial.density")
    densities = []
    with scope.layers_before_stages():
        for stage in scope.stages:
            key, value = f"initial.density.{stage}", initial.density.get(stage, 0)
            node = scope.node(value, key, FIXED)
            densities.append(Amount(node, range_of(initial, "density"), f"{key} = {shown(value)}", key))
    if initial.occupied is None:
        return tuple(densities), None
    share = scope.declared(initial, "occupied", "initial", Needs.PATCH | Needs.PHASE | Needs.DRAW)
    pools = tuple((zone,) for zone in range(len(scope.zones)))
    return tuple(densities), drawn(Chosen("initial.occupied", pools), share.node)


def phases_named(document: schema.Document, landscape: Landscape) -> list[str]:
    """All the phases in a strategy's rotations and in its key `phases`."""
    rotations = read_rotations(document.rotation, landscape.zones)
    return [phase for rotation in (*rotations, document.phases or ()) for phase in rotation]


def read_rotations(rotation: Any, zones: tuple[str, ...]) -> list[list[str]]:
    """One list of phases for all zones, or one for each."""
    if rotation is None:
        return [["year"]]
    if not isinstance(rotation, dict):
        return [_phase_list(rotation, "rotation")]
    rotation = {
        name if name == "default" else zones[position(name, zones, "zone", "rotation")]: phases
        for name, phases in rotation.items()
    }
    lists = {name: _phase_list(phases, f"rotation.{name}") for name, phases in rotation.items()}
    if missing := [zone for zone in zones if zone not in lists and "default" not in lists]:
        raise ScenarioError(
            f"rotation: there is no entry for the zone '{missing[0]}'. Add one, or add 'default'.", key="rotation"
        )
    return [lists[zone if zone in lists else "default"] for zone in zones]


def _phase_list(phases: Any, key: str) -> list[str]:
    if not (isinstance(phases, list) and 0 < len(phases) <= 1000 and all(p and isinstance(p, str) for p in phases)):
        raise ScenarioError(
            f'{key} = {shown(phases)}: this must list 1 to 1,000 phases, such as ["corn", "soybean"].', key=key
        )
    return phases
