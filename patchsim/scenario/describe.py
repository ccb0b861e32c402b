"""A scenario in words."""

from collections.abc import Mapping

import numpy as np

from patchsim.formula.evaluate import evaluate
from patchsim.landscape.landscape import Landscape
from patchsim.scenario import schema
from patchsim.scenario.model import Model
from patchsim.weather.distributions import chance_of_being_chosen


def describe(
    title: str, documents: Mapping[str, schema.Document], models: Mapping[str, Model], notes: list[str]
) -> str:
    """`notes` say how the scenario's files were read."""
    document, model = next(iter(documents.values())), next(iter(models.values()))
    landscape, first = model.landscape, document.run.first_year
    zones = ", ".join(f"{zone} {count:,}" for zone, count in zip(landscape.zones, landscape.zone_patches, strict=True))
    starts = {name: _start(each) for name, each in models.items()}
    alike_at_start = len(set(starts.values())) == 1
    lines = [
        title,
        f"Stages: {', '.join(model.stages)}",
        f"Landscape: {_layout(landscape)}",
        f"Patches: {landscape.size:,} ({zones})",
        *dict.fromkeys(
            f"At the start{'' if alike_at_start else f' of {name}'}: {text}" for name, text in starts.items()
        ),
        f"Years: {model.years:,}{f' ({first} to {first + model.years - 1})' if first else ''}; "
        f"replicates: {document.run.replicates:,}"
        + (f"; whole individuals, {model.sampling.name} fates" if model.sampling else ""),
    ]
    if notes:
        lines += ["", "How the files were read:", *(f"  {note}" for note in notes)]
    alike: dict[str, list[str]] = {}
    for name in models:
        alike.setdefault(_year(documents[name], models[name]), []).append(name)
    for year, names in alike.items():
        lines += ["", f"A year under {', '.join(names)}:", year]
    return "\n".join(lines)


def _figure(value: float) -> str:
    return f"{value:,.0f}" if 1000 <= value < 1e15 else f"{value:.4g}"


def _layout(landscape: Landscape) -> str:
    """Whether it is a grid or a network, and how large its patches are."""
    area, grid = landscape.area, landscape.grid
    each = _figure(area.min()) + (f" to {_figure(area.max())}" if area.max() > area.min() else "")
    if landscape.size == 1 and not grid:
        return f"one patch of {each} m²"
    kind = f"a grid of {grid.columns:,} x {grid.rows:,} cells, {grid.spacing:.6g} m wide" if grid else "a network"
    return f"{kind}; {each} m² a patch, {_figure(area.sum())} m² in all"


def _start(model: Model) -> str:
    """The number of each stage in the whole landscape: on average, if the occupied patches are drawn."""
    landscape, inputs = model.landscape, model.inputs(0)
    area = landscape.area
    if model.occupied:
        area = area * chance_of_being_chosen(model.occupied, landscape, inputs)
    totals = (float(np.sum(evaluate(amount.node, inputs) * area)) for amount in model.initial)
    listed = ", ".join(f"{_figure(total)} {stage}" for total, stage in zip(totals, model.stages, strict=True))
    return f"{listed} in all{', on average' if model.occupied else ''}"


def _year(document: schema.Document, model: Model) -> str:
    """The numbered events of one strategy's year."""
    varied = document.environment.variation
    steps = [f"weather: draw {', '.join(varied)}"] if varied else []
    steps += [event.describe(model) for event in model.events]
    lines = [f"  rotation: {document.rotation}".replace("'", "")] if document.rotation else []
    return "\n".join(lines + [f"  {count}. {step}" for count, step in enumerate([*steps, "record"], 1)])
