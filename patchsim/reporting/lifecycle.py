"""The life cycle as a row of diagrams: for each season, which stage gives rise to which."""

from collections.abc import Sequence
from html import escape

from patchsim.processes.function import Function
from patchsim.processes.season import Season
from patchsim.reporting.markup import note, section, tag
from patchsim.scenario.model import Model

_MOST_STAGES = 40
_MOST_ARROWS = 5000
_LONGEST_NAME = 16
_ROW = 28

# What the formulas say, by kind ("fates" or "births"), target stage and source stage.
Arrows = dict[tuple[str, int, int], str]


def life_cycle(models: Sequence[Model]) -> str:
    """A diagram for each season, with the arrows of all strategies' `models` together."""
    stages = models[0].stages
    too_large = section("Life cycle", note("It is too large to draw. Its matrices are in the scenario, below."))
    if len(stages) > _MOST_STAGES:
        return too_large
    seasons: dict[str, Arrows] = {}
    coded = set()
    for event in (event for model in models for event in model.events):
        if isinstance(event, Function):
            seasons.setdefault(event.name, {})
            coded.add(event.name)
        elif isinstance(event, Season):
            arrows = seasons.setdefault(event.name, {})
            for kind in ("fates", "births"):
                for (target, source), amount in getattr(event, kind).items():
                    arrows.setdefault((kind, target, source), amount.label)
            if sum(map(len, seasons.values())) > _MOST_ARROWS:
                return too_large
    figures = [
        f"<figure>{tag('figcaption', f'{number}. {name}')}"
        + (note("This season is a Python function, which cannot be drawn.") if name in coded else "")
        + (_diagram(stages, arrows) if arrows or name not in coded else "")
        + "</figure>"
        for number, (name, arrows) in enumerate(seasons.items(), 1)
    ]
    births = any(kind == "births" for arrows in seasons.values() for kind, _, _ in arrows)
    return section(
        "Life cycle",
        note(
            "Arrows lead from the stages at a season's start to those at its end, under any strategy. "
            + ("Dashed orange arrows are births. " if births else "")
            + "The last season leads back to the first."
        ),
        f'<div class="figures seasons">{"".join(figures)}</div>',
    )


def _diagram(stages: Sequence[str], arrows: Arrows) -> str:
    """SVG with the stages at the season's start on the left, and at its end on the right. Pointing at an arrow shows
    its formula.
    """
    parts = []
    for (kind, target, source), label in arrows.items():
        shift = 4 if kind == "births" else 0  # so that a birth does not hide a fate between the same stages
        start, end = (_ROW * index + _ROW // 2 + shift for index in (source, target))
        parts.append(
            f'<g class="{kind}">{tag("title", label)}<path d="M116 {start}C160 {start} 160 {end} 197 {end}"/>'
            f'<polygon points="204,{end} 196,{end - 4} 196,{end + 4}"/></g>'
        )
    for left, used in ((1, {key[2] for key in arrows}), (205, {key[1] for key in arrows})):
        for index, stage in enumerate(stages):
            short = stage if len(stage) <= _LONGEST_NAME else f"{stage[:9]}…{stage[-6:]}"
            parts.append(
                f'<g class="{"stage" if index in used else "stage idle"}">{tag("title", stage)}'
                f'<rect x="{left}" y="{_ROW * index + 3}" width="114" height="22" rx="11"/>'
                f'<text x="{left + 57}" y="{_ROW * index + 18}" text-anchor="middle">{escape(short)}</text></g>'
            )
    return f'<svg viewBox="0 0 320 {_ROW * len(stages)}" role="img" aria-label="Transitions">{"".join(parts)}</svg>'
