"""From a checked document to the model of one strategy."""

from typing import Any

from patchsim.errors import ScenarioError
from patchsim.landscape.landscape import Landscape
from patchsim.scenario import schema
from patchsim.scenario.checks import check_values
from patchsim.scenario.climate import resolve_climate
from patchsim.scenario.datafiles import Contents, open_file
from patchsim.scenario.economics import resolve_discount_rate
from patchsim.scenario.landscapes import zone_parameters
from patchsim.scenario.model import Model
from patchsim.scenario.processes import order_events, resolve_initial, resolve_occupied
from patchsim.scenario.schema import shown
from patchsim.scenario.scope import Scope, at, position
from patchsim.scenario.seasons import resolve_seasons
from patchsim.scenario.series import read_series


def resolve(
    document: schema.Document,
    landscape: Landscape,
    known_phases: tuple[str, ...],
    calendar: int | None,
    files: Contents,
) -> Model:
    """`known_phases` are those declared or used by other strategies: tables and controls may name them too.

    `calendar` is the calendar year of year 1, if known.
    """
    rotations = read_rotations(document.rotation, landscape.zones)
    phases = tuple(dict.fromkeys(phase for rotation in rotations for phase in rotation))
    scope = Scope(document, landscape, phases, len(rotations) > 1, known_phases, files)
    series = {}
    for name, settings in document.series.items():
        with at(f"series.{name}"):
            series[name] = read_series(
                name, settings, open_file(settings.file, files), document.run.years, calendar, landscape
            )
    events = order_events(document, resolve_seasons(document, scope), scope, landscape)
    initial = resolve_initial(document.initial, scope)
    occupied = resolve_occupied(document.initial, scope)
    discount_rate = resolve_discount_rate(document.economics, scope)
    climate = resolve_climate(document.environment, scope, landscape)
    zoning = zone_parameters(document)
    model = Model(
        stages=scope.stages,
        years=document.run.years,
        landscape=landscape,
        phases=phases,
        rotations=tuple(tuple(phases.index(phase) for phase in rotation) for rotation in rotations),
        series=series,
        parameters=scope.parameters,
        events=events,
        initial=initial,
        occupied=occupied,
        climate=climate,
        discount_rate=discount_rate,
        fates=document.run.fates or ("multinomial" if document.run.individuals else None),
        amounts=tuple(scope.amounts),
        used=frozenset(scope.used | zoning.keys()),
        written={key: node for key, node in scope.written.items() if key.removeprefix("parameters.") not in zoning},
    )
    check_values(model)
    return model


def phases_named(document: schema.Document, landscape: Landscape) -> list[str]:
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
        raise ScenarioError(f"rotation: there is no entry for the zone '{missing[0]}'. Add one, or add 'default'.")
    return [lists[zone if zone in lists else "default"] for zone in zones]


def _phase_list(phases: Any, key: str) -> list[str]:
    if not (isinstance(phases, list) and 0 < len(phases) <= 1000 and all(p and isinstance(p, str) for p in phases)):
        raise ScenarioError(f'{key} = {shown(phases)}: this must list 1 to 1,000 phases, such as ["corn", "soybean"].')
    return phases
