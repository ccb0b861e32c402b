"""The forms, one for each tab. They show the scenario with all that it inherits."""

from collections.abc import Mapping, Sequence
from typing import Any

from htmltools import TagChild, TagList, tags

from patchsim.app.draft import SEED, with_value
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
    remover,
)
from patchsim.app.jobs import Facts
from patchsim.app.management import management, seasons
from patchsim.scenario.changes import value_at

_OBSERVATIONS = {
    "poisson": ("Counts", ()),
    "negative-binomial": ("Counts of clumped plants", ("size",)),
    "binomial": ("Found or not found", ("trials",)),
    "beta-binomial": ("Frequency or percent cover", ("trials", "size")),
    "normal": ("Measurements (normal)", ("sd",)),
    "lognormal": ("Measurements (lognormal)", ("cv",)),
    "classes": ("Scores in classes", ("breaks", "cv")),
}
_SCATTER = {
    "size": ("Size", "The smaller it is, the more clumped the plants."),
    "trials": ("Quadrats or visits", "How many each row stands for. Without it there is one."),
    "sd": ("Standard deviation", ""),
    "cv": ("Coefficient of variation", ""),
    "breaks": ("Limits of the classes", "A list, such as [1, 10, 100]."),
}
_PRIORS = {
    "": "Any in the range",
    "log-uniform": "Any order of magnitude",
    "normal": "Normal",
    "lognormal": "Lognormal",
    "beta": "Beta",
}


def forms(fields: Fields, facts: Facts, choices: Mapping[str, Any], files: Sequence[str]) -> dict[str, str]:
    """The HTML of each form, by the id of its place in the page."""
    content = {
        "rates": _rates(fields, facts),
        "management": management(fields, facts),
        "cycle": _life_cycle(fields),
        "field": _field(fields, facts),
        "survey": _survey(fields, files),
        "run": _run(fields, facts, choices),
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
        remark = "Each replicate draws its own value." if name in drawn else f"Changed by: {titles}" if own else ""
        rates.append(
            tags.div(
                fields.amount(("parameters", name), in_words(name)), hint(remark) if remark else None, class_="rate"
            )
        )
    varied = [
        fields.amount(("environment", "variation", name, spread), f"{in_words(name)} ({spread})")
        for name in fields.table("environment", "variation")
        for spread in ("cv", "sd")
        if spread in fields.table("environment", "variation", name)
    ]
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
        fold("Variation from year to year", hint("cv is the standard deviation (sd) as a share of the mean."), varied)
        if varied
        else None,
        fold(
            "More rates",
            offers("Let a rate differ by zone or crop…", splits),
            namer("Add", "A new rate's name", ("parameters",), 0),
            offers("Remove a rate…", {"": [(in_words(name), ("parameters", name), None) for name in parameters]}),
        ),
    ]


def _life_cycle(fields: Fields) -> TagChild:
    matrices = [fields.matrix(("matrices", name), in_words(name)) for name in fields.table("matrices")]
    terms = _amounts(fields, "terms")
    rotations = [
        fields.entry(key, ": ".join(map(in_words, key)), "One crop a year, parted by commas.", kind="names")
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
        fields.amount(("ceiling", "limit"), "Ceiling on density, per m²") if fields.table("ceiling") else None,
    ]


def _field(fields: Fields, facts: Facts) -> TagChild:
    landscape = fields.table("landscape")
    kind = next((kind for kind in FIELD_FILES if kind in landscape), None)
    shape: list[TagChild] = []
    if "grid" in landscape:
        labels = {
            "columns": "Cells from west to east",
            "rows": "Cells from south to north",
            "spacing": "Width of a cell, in m",
        }
        shape += [fields.entry(("landscape", "grid", name), label) for name, label in labels.items()]
    if kind:
        shape.append(
            fields.entry(("landscape", kind), in_words(kind), "Add #NAME for a sheet, band or layer.", kind="text")
        )
    if kind in ("boundary", "table"):
        shape.append(
            fields.entry(
                ("landscape", "spacing"), "Width of a cell, in m", blank="as found" if kind == "table" else None
            )
        )
    if kind == "boundary":
        shape.append(fields.entry(("landscape", "margin_width"), "Width of the margin, in m", blank="none"))
    if kind:
        words = "Such as EPSG:4326 for longitude and latitude, or local for plain metres."
        shape.append(
            fields.entry(("landscape", "crs"), "Coordinate system", words, kind="text", blank="the file's own")
        )
    if kind == "table":
        headers = [
            fields.entry(("landscape", "columns", name), f"Header of {name}", kind="text", blank=name)
            for name in ("x", "y", "area", "zone", "name")
        ]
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
            [fields.amount(("initial", "density", stage), in_words(stage), blank="0") for stage in fields.stages],
            fields.amount(("initial", "occupied"), "Share of the patches that get them", blank="1"),
            opened=True,
        ),
    ]


def _survey(fields: Fields, files: Sequence[str]) -> TagChild:
    uncertain, surveys = fields.table("uncertainty"), fields.table("surveys")
    certain: list[Offer] = [
        (in_words(name), ("uncertainty", name), {"low": 0, "high": 1 if value <= 1 else 2 * value})
        for name, value in fields.table("parameters").items()
        if is_number(value) and value >= 0 and name not in uncertain
    ]
    # A new survey that also copied the column would count the same observations twice.
    another = with_value(fields.table("surveys", next(iter(surveys), "")), ("column",), None)
    return [
        [_one_survey(fields, name, files) for name in surveys],
        namer("Add", "Another survey's name", ("surveys",), another) if surveys else None,
        fields.entry(
            ("run", "first_year"),
            "Calendar year of year 1",
            "Needed if the table has years such as 2024.",
            blank="none",
        )
        if surveys
        else None,
        tags.h2("What is uncertain"),
        hint("The fit learns these rates. Give each the range that you thought possible before the survey."),
        [_prior(fields, name) for name in uncertain],
        offers("Add an uncertain rate…", {"": certain}),
    ]


def _one_survey(fields: Fields, name: str, files: Sequence[str]) -> TagChild:
    key, survey = ("surveys", name), fields.table("surveys", name)
    tables = {each: each for each in files if each.lower().endswith(FIELD_FILES["table"])}
    _, needed = _OBSERVATIONS.get(str(survey.get("distribution")), ("", ()))
    after = {"": "The end of the year"} | {season: f"After {season}" for season in fields.seasons()}
    return fold(
        f"Survey: {name}",
        fields.choice((*key, "file"), "File", tables),
        fields.entry((*key, "column"), "Column with the observations", kind="text", blank=name),
        fields.entry(
            (*key, "expected"),
            "What a row should show",
            "Such as plants * quadrat, where the column quadrat holds the m² searched.",
            wide=True,
        ),
        fields.choice(
            (*key, "distribution"), "The observations are", {each: words for each, (words, _) in _OBSERVATIONS.items()}
        ),
        [
            fields.entry((*key, each), *_SCATTER[each], blank="")
            for each in _SCATTER
            if each in needed or each in survey
        ],
        fields.choice((*key, "after"), "Made at", after),
        remover("Remove this survey", key),
        key=key,
        opened=True,
    )


def _prior(fields: Fields, name: str) -> TagChild:
    key, prior = ("uncertainty", name), fields.table("uncertainty", name)
    is_range = str(prior.get("distribution", "uniform")).endswith("uniform")
    labels = {"low": "At least", "high": "At most", "mean": "Mean", "sd": "Standard deviation"}
    shown = [each for each in labels if each in prior or each in ("low", "high") or not is_range]
    return fold(
        in_words(name),
        [fields.entry((*key, each), labels[each], blank="") for each in shown],
        fields.choice((*key, "distribution"), "Likely values", _PRIORS),
        remover("This is not uncertain", key),
        key=key,
        aside=f"{prior['low']} to {prior['high']}" if {"low", "high"} <= prior.keys() else "",
    )


def _run(fields: Fields, facts: Facts, choices: Mapping[str, Any]) -> TagChild:
    titles = {name: str(fields.table("strategies", name).get("title") or name) for name in fields.table("strategies")}
    directions = {"": "Not stated", "lower": "Better when lower", "higher": "Better when higher"}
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
        fields.entry(("run", "years"), "Years"),
        fields.entry(
            ("run", "replicates"), "Replicates", "Each has its own weather. More give a surer answer.", blank="1"
        ),
        fields.entry(("run", "seed"), "Seed", "The same seed gives the same numbers.", blank=str(SEED)),
        fields.entry(("run", "first_year"), "Calendar year of year 1", blank="none"),
        fields.flag(("run", "individuals"), "Follow whole individuals", "For small populations, where chance counts."),
        fields.flag(
            ("run", "draws"), "Draw the uncertain rates", "Each replicate gets its own, from the ranges under Survey."
        )
        if can_draw
        else None,
        fields.choice(
            ("species", "better"),
            "The species' density is",
            directions,
            "Lower for a weed, and higher for a species to save.",
        ),
        fields.entry(("title",), "Title", kind="text", blank=""),
        fold("How the scenario was understood", tags.pre(facts.description)) if facts.description else None,
    ]
