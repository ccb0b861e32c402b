"""Building the landscape that a scenario describes."""

import json
from collections.abc import Collection
from dataclasses import replace
from typing import Any

import numpy as np

from patchsim.caching import Cache, remembered
from patchsim.errors import ScenarioError, at, at_key, shown
from patchsim.files.datafile import Contents, open_file
from patchsim.files.names import normalise
from patchsim.formula.evaluate import evaluate
from patchsim.formula.parse import NAME, names_in
from patchsim.formula.scope import POSITION_NAMES, RESERVED, Scope
from patchsim.formula.tree import Needs
from patchsim.landscape.landscape import MAX_CELLS, Grid, Landscape, full_grid, grid_cells, one_patch
from patchsim.remarks import note
from patchsim.scenario import schema
from patchsim.scenario.uses import Uses, landscape_uses

_ONE_PATCH = one_patch()
# The other keys that each source takes.
_TAKES = {
    "grid": (),
    "table": ("spacing", "columns", "distances", "crs"),
    "raster": ("crs",),
    "boundary": ("spacing", "margin_width", "crs", "columns"),
}


def least_patches(document: schema.Document) -> int:
    """At least how many patches a large grid has, judged from a sample of its cells without building it. Else 0."""
    settings = document.landscape
    if not (settings and settings.grid):
        return 0
    cells = settings.grid.columns * settings.grid.rows
    if not 1e6 < cells <= MAX_CELLS:
        return 0
    sample = grid_cells(Grid(**dict(settings.grid)), np.random.default_rng(0).integers(cells, size=10_000))
    try:
        zone = _zone_of_each(sample, settings.zones or {"all": True}, zone_parameters(document))
    except ScenarioError:  # the conditions need layers, or are wrong
        return 0
    return int(cells * max((zone >= 0).mean() - 0.03, 0))


def build_landscape(document: schema.Document, data: dict[str, Any], files: Contents) -> Landscape:
    """The same description gives the same object, so a sweep builds it once."""
    if document.landscape is None:
        return _ONE_PATCH
    description, uses = document.landscape.model_dump_json(exclude_unset=True), landscape_uses(document, data)
    return _build(description, json.dumps(zone_parameters(document)), uses, tuple(files.items()))


def zone_parameters(document: schema.Document) -> dict[str, Any]:
    """The parameters that the zones' conditions use, directly or through other parameters."""
    found: dict[str, Any] = {}
    environment = document.environment
    pending = names_in(document.landscape.zones, "landscape.zones") if document.landscape else set()
    while pending := (pending & document.parameters.keys()) - found.keys():
        name = min(pending)
        found[name] = document.parameters[name]
        if isinstance(found[name], dict) or name in environment.variation or name in environment.lasting:
            raise ScenarioError(
                f"landscape.zones: the parameter '{name}' varies, so it cannot define a zone.", key="landscape.zones"
            )
        pending |= names_in(found[name], f"parameters.{name}")
    return found


@remembered(2)
def _build(description: str, parameters: str, uses: Uses, files: tuple[tuple[str, bytes], ...]) -> Landscape:
    """Read the source, add the layers, and assign zones. The arguments are hashable, so that the result is cached."""
    settings, contents = schema.LandscapeKeys.model_validate_json(description), dict(files)
    sources = [source for source in _TAKES if getattr(settings, source) is not None]
    if len(sources) != 1:
        raise ScenarioError(f"landscape needs one of {', '.join(_TAKES)}, but has {' and '.join(sources) or 'none'}.")
    misplaced = settings.model_fields_set - {sources[0], *_TAKES[sources[0]], "layers", "zones"}
    if misplaced:
        key = f"landscape.{min(misplaced)}"
        raise ScenarioError(f"{key} does not apply to a {sources[0]}. Remove it.", key=key)
    with at_key(f"landscape.{sources[0]}"):
        landscape = _from_source(settings, uses, contents)
    for name, layer in settings.layers.items():
        with at_key(f"landscape.layers.{name}"):
            if name in landscape.layers or name in RESERVED or not NAME.fullmatch(name):
                raise ScenarioError("a layer needs a name of its own, made of letters, digits and _.")
            values = _layer(name, layer, landscape, settings.crs, contents)
            landscape = replace(landscape, layers={**landscape.layers, name: values})
    zone = landscape.zone
    if settings.zones:  # their conditions may measure from the source's own zones
        landscape = _with_distances(landscape, names_in(settings.zones, "landscape.zones"))
        zone = _assign_zones(landscape, settings.zones, json.loads(parameters))
    surveyed = (uses.starting & landscape.layers.keys()) - RESERVED - {"area"} - names_in(settings.zones, "")
    placed = settings.grid and (zone < 0).any() and uses.starting & POSITION_NAMES
    if placed or any(not name.startswith("distance_to_") for name in surveyed):
        landscape = replace(landscape, outside=_outside(landscape, zone < 0, settings, contents))
    return _with_distances(landscape.with_zones(tuple(settings.zones or landscape.zones), zone), uses.names)


def _outside(
    landscape: Landscape, dropped: np.ndarray, settings: schema.LandscapeKeys, files: Contents
) -> dict[str, Any]:
    """The layers of the patches that are `dropped`, and of a grid's other cells. NaN where they are not known."""
    from patchsim.landscape.raster import RASTER_SUFFIXES, raster_layer_at

    layers = {name: layer[dropped] for name, layer in landscape.layers.items()}
    grid = landscape.grid
    if not grid:
        return layers
    is_hole = np.ones(grid.rows * grid.columns, bool)
    is_hole[landscape.cells(grid.columns)] = False
    holes = grid_cells(grid, np.flatnonzero(is_hole))
    known = dict(holes.layers)
    for name, layer in settings.layers.items():
        file = open_file(layer.file, files)
        if holes.size and file.name.lower().endswith(RASTER_SUFFIXES):
            known[name] = raster_layer_at(file, holes.x, holes.y, landscape.crs, landscape.source_unit)
    return {name: np.append(layers[name], known.get(name, np.full(holes.size, np.nan))) for name in layers}


def _from_source(settings: schema.LandscapeKeys, uses: Uses, files: Contents) -> Landscape:
    """The patches of a table, raster, boundary or plain grid. Readers are imported only when they are used."""
    if settings.table is not None:
        from patchsim.landscape.table import Request, table_landscape

        request = Request(
            columns=settings.columns,
            spacing=settings.spacing,
            crs=settings.crs,
            distances=None if settings.distances is None else open_file(settings.distances, files),
            as_network=uses.as_network,
            has_zones=bool(settings.zones),
            wanted=uses.names - settings.layers.keys(),
            undefined=uses.undefined,
        )
        return table_landscape(open_file(settings.table, files), request)
    if settings.raster is not None:
        from patchsim.landscape.raster import raster_landscape

        return raster_landscape(open_file(settings.raster, files), settings.crs)
    if settings.boundary is not None:
        from patchsim.landscape.boundary import boundary_landscape

        if settings.spacing is None:
            raise ScenarioError("a boundary needs landscape.spacing, the width of a cell in metres.")
        boundary = open_file(settings.boundary, files)
        return boundary_landscape(boundary, settings.spacing, settings.margin_width, settings.crs, settings.columns)
    assert settings.grid
    return full_grid(Grid(settings.grid.columns, settings.grid.rows, settings.grid.spacing))


def _layer(name: str, layer: schema.Layer, landscape: Landscape, crs: str | None, files: Contents) -> np.ndarray:
    """One number for each patch, from a raster or from point samples."""
    from patchsim.landscape.interpolation import interpolate_samples
    from patchsim.landscape.raster import RASTER_SUFFIXES, raster_layer

    file = open_file(layer.file, files)
    if not file.name.lower().endswith(RASTER_SUFFIXES):
        return interpolate_samples(file, layer.column or name, layer.columns, layer.method, landscape, layer.crs or crs)
    misplaced = layer.model_fields_set - {"file"}
    if misplaced:
        raise ScenarioError(f"`{min(misplaced)}` is for point samples, and {file.name} is a raster. Remove it.")
    return raster_layer(file, landscape)


def _with_distances(landscape: Landscape, names: Collection[str]) -> Landscape:
    """Add the layers distance_to_ZONE that are among the `names`. They are costly, so only on demand."""
    zones = {
        f"distance_to_{spelt(zone)}": index for spelt in (normalise, str) for index, zone in enumerate(landscape.zones)
    }
    wanted = [name for name in zones if name in names]
    if not wanted:
        return landscape
    from patchsim.landscape.interpolation import distance_to_zone

    layers = dict(landscape.layers)
    for name in wanted:
        with at(name):
            layers[name] = distance_to_zone(landscape, zones[name])
    return replace(landscape, layers=layers)


def _assign_zones(landscape: Landscape, conditions: dict[str, Any], parameters: dict[str, Any]) -> np.ndarray:
    """Each patch's zone index, or -1 if it is not habitat. A zone that gets no patch is an error."""
    zone = _zone_of_each(landscape, conditions, parameters)
    for index, (name, condition) in enumerate(conditions.items()):
        if not (zone == index).any():
            raise ScenarioError(
                f"landscape.zones.{name} = {shown(condition)}: no patch is in this zone (the first zone that matches "
                "wins). Change the condition or remove the zone.",
                key=f"landscape.zones.{name}",
            )
    if count := int((zone < 0).sum()):
        note(f"landscape.zones: {count:,} of {zone.size:,} places are in no zone, so they are not habitat.")
    return zone


def _zone_of_each(landscape: Landscape, conditions: dict[str, Any], parameters: dict[str, Any]) -> np.ndarray:
    """The index of the first condition that each patch meets, or -1."""
    scope = Scope(landscape.zones, landscape.layers, landscape.headers)
    scope.define_parameters(parameters, {}, Cache())
    zone = np.full(landscape.size, -1)
    for index, (name, condition) in enumerate(conditions.items()):
        key = f"landscape.zones.{name}"
        if isinstance(condition, dict):
            raise ScenarioError(f'{key}: this must be a condition such as "column > 1", not a table.', key=key)
        holds = evaluate(scope.node(condition, key, Needs.PATCH), landscape.layers)
        free = zone < 0
        undefined = np.flatnonzero(free & np.isnan(holds))
        if undefined.size:
            where = landscape.describe_patch(undefined[0])
            raise ScenarioError(f"{key} = {shown(condition)}: undefined in {where}.", key=key)
        zone[free & (holds != 0)] = index
    return zone
