"""The forms, one for each tab. They show the scenario with all that it inherits."""

from collections.abc import Mapping, Sequence
from typing import Any

from htmltools import TagChild, TagList, tags

from patchsim.app.draft import SEED
from patchsim.app.edits import FIELD_FILES
from patchsim.app.fields import (
    Fields,
    Offer,
    button,
    chooser,
    fold,
    hint,
    in_words,
    is_number,
    leaves,
    namer,
    offers,
)
from patchsim.app.jobs import Facts
from patchsim.app.management import management, seasons
from patchsim.app.settings import Settings
from patchsim.processes.control import Control
from patchsim.processes.economics import Economics
from patchsim.processes.registry import PROCESSES
from patchsim.processes.survey import Survey
from patchsim.scenario.changes import value_at, with_value
from patchsim.scenario.places import declared_at

_ON_OTHER_TABS = (Control, Economics, Survey)  # every other process is part of the life cycle


def forms(fields: Fields, facts: Facts, choices: Mapping[str, Any], files: Sequence[str]) -> dict[str, str]:
    """The HTML of each form, by the id of its place in the page."""
    settings = Settings(fields, facts)
    content = {
        "rates": _rates(fields, facts),
        "management": management(settings),
        "cycle": _life_cycle(settings),
        "field": _field(settings),
        "survey": _survey(settings),
        "run": _run(settings, choices),
        "files": hint(f"Its files: {', '.join(files)}") if files else None,
    }
    return {f"form-{name}": str(TagList(each)) for name, each in content.items()}


def _amounts(fields: Fields, *key: str) -> list[TagChild]:
    return [fields.amount((*key, name), in_words(name)) for name in fields.table(*key)]


def _rates(fields: Fields, facts: Facts) -> TagChild:
    parameters, strategies = fields.table("parameters"), fields.table("strategies")
    drawn = fields.table("uncertainty") if value_at(fields.data, ("run", "draws")) else {}
    rates = []
    for name in parameters:
        own = [each for each in strategies if value_at(strategies, (each, "parameters", name)) is not None]
        titles = ", ".join(str(fields.table("strategies", each).get("title", each)) for each in own)
        remark = f"Changed by: {titles}" if own else ""
        if name in drawn:
            remark = "Each replicate draws its own value."
        rates.append(
            tags.div(
                fields.amount(("parameters", name), in_words(name)), hint(remark) if remark else None, class_="rate"
            )
        )
    single = {name: value for name, value in parameters.items() if not isinstance(value, dict)}
    splits: dict[str, list[Offer]] = {
        f"By {kind}": [
            (in_words(name), ("parameters", name), dict.fromkeys(parts, value)) for name, value in single.items()
        ]
        for kind, parts in (("zone", facts.zones), ("crop", facts.phases))
        if 1 < len(parts) <= 20
    }
    return [
        hint("Drag a slider, or type a number or a formula. The answer follows."),
        rates,
        _spreads(fields, "variation", "Variation from year to year"),
        _spreads(fields, "lasting", "Lasting differences between patches"),
        fold(
            "More rates",
            offers("Let a rate differ by zone or crop…", splits),
            namer("Add", "A new rate's name", ("parameters",), 0),
            offers("Remove a rate…", {"": [(in_words(name), ("parameters", name), None) for name in parameters]}),
        ),
    ]


def _spreads(fields: Fields, table: str, title: str) -> TagChild:
    spreads = [
        fields.amount(("environment", table, name, spread), f"{in_words(name)} ({spread})")
        for name in fields.table("environment", table)
        for spread in ("cv", "sd")
        if spread in fields.table("environment", table, name)
    ]
    return fold(title, hint("cv is the standard deviation (sd) as a share of the mean."), spreads) if spreads else None


def _life_cycle(settings: Settings) -> TagChild:
    fields = settings.fields
    matrices = [fields.matrix(("matrices", name), in_words(name)) for name in fields.table("matrices")]
    terms = _amounts(fields, "terms")
    about = declared_at("rotation").about
    rotations = [
        fields.entry(key, ": ".join(map(in_words, key)), about.hint, kind="names")
        for key, crops in leaves(fields.data.get("rotation"), ("rotation",))
        if crops is not None
    ]
    return [
        hint(
            "A year is these seasons in turn. A cell says how many of its row's stage come from one of its column's. "
            "It holds a number, a rate's name or a formula."
        ),
        seasons(fields),
        fold("Named matrices", matrices) if matrices else None,
        fold("Terms that the matrices use", terms) if terms else None,
        rotations,
        tags.h2("Between the seasons"),
        [settings.process(process) for process in PROCESSES if process not in _ON_OTHER_TABS],
    ]


def _field(settings: Settings) -> TagChild:
    fields, facts = settings.fields, settings.facts
    landscape = fields.table("landscape")
    kind = next((kind for kind in FIELD_FILES if kind in landscape), None)
    shape: list[TagChild] = []
    if "grid" in landscape:
        shape.append(settings.table(("landscape", "grid")))
    if kind:
        about = declared_at("landscape", kind).about
        shape.append(fields.entry(("landscape", kind), about.label, about.hint, kind="text"))
    if kind in ("boundary", "table"):
        shape.append(settings.field(("landscape", "spacing"), required=kind == "boundary"))
    if kind == "boundary":
        shape.append(settings.field(("landscape", "margin_width")))
    if kind:
        shape.append(settings.field(("landscape", "crs")))
    if kind == "table":
        roles = ("x", "y", "area", "zone", "name")
        headers = [settings.field(("landscape", "columns", role), blank=role) for role in roles]
        shape.append(fold("The table's headers", headers))
    if "grid" not in landscape:
        grid = {"grid": {"columns": 10, "rows": 10, "spacing": 10}} | {
            name: landscape[name] for name in landscape.keys() & {"zones"}
        }
        shape.append(button("Use a plain grid", "put", ("landscape",), grid, class_="quiet"))
    rules = fields.table("landscape", "zones")
    # Until the scenario loads again, its last good zones are the ones that its rates and controls name.
    names = rules or (facts.zones if 1 < len(facts.zones) <= 20 else ())
    zones = [
        fields.entry(
            ("landscape", "zones", name),
            in_words(name),
            blank=None if rules else "as in the field's file",
            removable=bool(rules),
        )
        for name in names
    ]
    if rules:
        zones += [
            fields.entry(("landscape", "zones", name), in_words(name), blank="no rule: not a zone")
            for name in facts.zones
            if name not in rules
        ][:20]
    summary = [
        line for line in facts.description.splitlines() if line.startswith(("Landscape:", "Patches:", "At the start:"))
    ]
    return [
        tags.p([[line, tags.br()] for line in summary], class_="summary") if summary else None,
        shape,
        fold(
            "Zones",
            hint(
                "A patch is in the first zone whose rule it meets, and is no habitat if it meets none. "
                "Rules are such as x < 10, value > 50 on a raster, or true for all the rest."
            ),
            zones,
            namer("Add", "A new zone's name", ("landscape", "zones"), True),
            opened=bool(rules) or kind != "boundary",
        )
        if landscape
        else None,
        fold(
            "Densities at the start, per m²",
            [settings.field(("initial", "density", stage)) for stage in fields.stages],
            settings.field(("initial", "occupied")),
            opened=True,
        ),
    ]


def _survey(settings: Settings) -> TagChild:
    fields = settings.fields
    uncertain, surveys = fields.table("uncertainty"), fields.table("surveys")
    certain: list[Offer] = [
        (in_words(name), ("uncertainty", name), {"low": 0, "high": 1 if value <= 1 else 2 * value})
        for name, value in fields.table("parameters").items()
        if is_number(value) and value >= 0 and name not in uncertain
    ]
    # A new survey that also copied the column would count the same observations twice.
    another = with_value(fields.table("surveys", next(iter(surveys), "")), ("column",), None)
    return [
        [settings.entry(("surveys", name), f"Survey: {name}", "Remove this survey", opened=True) for name in surveys],
        namer("Add", "Another survey's name", ("surveys",), another) if surveys else None,
        settings.field(("run", "first_year")) if surveys else None,
        tags.h2("What is uncertain"),
        hint("The fit learns these rates. Give each the range that you thought possible before the survey."),
        [_prior(settings, name) for name in uncertain],
        offers("Add an uncertain rate…", {"": certain}),
    ]


def _prior(settings: Settings, name: str) -> TagChild:
    prior = settings.fields.table("uncertainty", name)
    aside = f"{prior['low']} to {prior['high']}" if {"low", "high"} <= prior.keys() else ""
    return settings.entry(("uncertainty", name), in_words(name), "This is not uncertain", aside=aside)


def _run(settings: Settings, choices: Mapping[str, Any]) -> TagChild:
    fields, facts = settings.fields, settings.facts
    titles = {name: str(fields.table("strategies", name).get("title") or name) for name in fields.table("strategies")}
    can_draw = fields.table("uncertainty") and not fields.names("run", "draws")
    return [
        tags.h2("What to show"),
        chooser(
            "Judge the strategies by",
            "outcome",
            {"": "The scenario's main outcome"} | facts.outcomes,
            choices["outcome"],
        ),
        chooser("Compare them with", "reference", {"": "The first strategy"} | titles, choices["reference"])
        if len(titles) > 1
        else None,
        tags.h2("The run"),
        settings.field(("run", "years"), required=True),
        settings.field(("run", "replicates")),
        settings.field(("run", "seed"), blank=str(SEED)),
        settings.field(("run", "first_year")),
        settings.field(("run", "individuals")),
        settings.field(("run", "draws")) if can_draw else None,
        settings.field(("species", "better")),
        settings.field(("species", "units")),
        settings.field(("title",)),
        fold("How the scenario was understood", tags.pre(facts.description)) if facts.description else None,
    ]
