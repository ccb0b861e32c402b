"""A scenario in words."""

from collections.abc import Callable, Iterator, Mapping

import numpy as np

from patchsim.formula.evaluate import evaluate
from patchsim.formula.tree import Needs, needs_of, walk
from patchsim.landscape.landscape import Landscape
from patchsim.numerals import number
from patchsim.processes.looking import Surroundings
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
    if draws := document.run.draws:
        origin = "[uncertainty]" if draws is True else draws
        start = ", and starts from that fit's last survey instead of the start above" if document.run.from_fit else ""
        lines.append(f"Each replicate takes its uncertain parameters from {origin}{start}")
    if notes:
        lines += ["", "How the files were read:", *(f"  {note}" for note in notes)]
    alike: dict[str, list[str]] = {}
    for name in models:
        alike.setdefault(_year(documents[name], models[name]), []).append(name)
    for year, names in alike.items():
        lines += ["", f"A year under {', '.join(names)}:", year]
    return "\n".join(lines)


def year_in_words(year: int, first_year: int | None) -> str:
    """A year of the run, with its calendar year if that of year 1 is known."""
    return f"year {year} ({first_year + year - 1})" if first_year else f"year {year}"


def crops_from(model: Model, year: int, say: Callable[[str, int], str] = lambda crop, year: crop) -> str:
    """One turn of the rotation from this year on, by zone if they differ. `say` words a crop and its year."""
    turns = [
        ", ".join(say(model.phases[phases[(each - 1) % len(phases)]], each) for each in range(year, year + len(phases)))
        for phases in model.rotations
    ]
    if len(set(turns)) == 1:
        return turns[0]
    return "; ".join(f"{zone}: {turn}" for zone, turn in zip(model.landscape.zones, turns, strict=True))


def _layout(landscape: Landscape) -> str:
    """Whether it is a grid or a network, and how large its patches are."""
    area, grid = landscape.area, landscape.grid
    each = number(area.min(), 4) + (f" to {number(area.max(), 4)}" if area.max() > area.min() else "")
    if landscape.size == 1 and not grid:
        return f"one patch of {each} m²"
    kind = (
        f"a grid of {grid.columns:,} x {grid.rows:,} cells, {number(grid.spacing, 6)} m wide" if grid else "a network"
    )
    return f"{kind}; {each} m² a patch, {number(area.sum(), 4)} m² in all"


def _start(model: Model) -> str:
    """The number of each stage in the whole landscape: on average, if the occupied patches are drawn."""
    landscape, inputs = model.landscape, model.inputs(0)
    area = landscape.area
    if model.occupied:
        area = area * chance_of_being_chosen(model.occupied, landscape, inputs)
    totals = (float(np.sum(evaluate(amount.node, inputs) * area)) for amount in model.initial)
    listed = ", ".join(f"{number(total, 4)} {stage}" for total, stage in zip(totals, model.stages, strict=True))
    text = f"{listed} in all{', on average' if model.occupied else ''}"
    is_lasting = Needs.LASTING in needs_of(amount.node for amount in model.initial)
    return f"{text}, with lasting values at their means" if is_lasting else text


def _year(document: schema.Document, model: Model) -> str:
    """The numbered events of one strategy's year."""
    varied = document.environment.variation
    steps = [f"weather: draw {', '.join(varied)}"] if varied else []
    steps += [model.climate.year_types.describe()] if model.climate.year_types else []
    steps += filter(None, (event.describe(model) for event in model.events))
    rotation = str(document.rotation).replace("'", "")
    lines = [f"  rotation: {rotation}, from {year_in_words(1, document.run.first_year)}"] if document.rotation else []
    if lasting := document.environment.lasting:
        lines.append(f"  lasting: each patch keeps its own {', '.join(lasting)}, drawn at the start of each replicate")
    lines += [f"  {count}. {step}" for count, step in enumerate([*steps, "record"], 1)]
    return "\n".join([*lines, *(f"  {line}" for line in _looking(model))])


def _looking(model: Model) -> Iterator[str]:
    """What the formulas see of other patches, of chance and of the past."""
    for node in walk(amount.node for amount in model.amounts):
        if node.operation == "chance":
            yield f"{node.arguments[0].value.stream.rpartition(', ')[0]} draws a chance in each patch, once a year"
        elif node.operation == "slot" and isinstance(node.value.filled_by, Surroundings):
            surroundings = node.value.filled_by
            yield f"{surroundings.key.rpartition(', ')[0]} looks at {surroundings.describe(model)}"
        elif node.operation == "slot" and node.value.output:
            yield f"last({node.value.name}) is this year's measure once that is made, and before then last year's"
