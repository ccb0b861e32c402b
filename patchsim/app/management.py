"""The form for strategies and controls. It shows the keys that each has, and offers the rest in a menu."""

from typing import Any

from htmltools import Tag, TagChild, tags

from patchsim.app.fields import Fields, Offer, button, fold, hint, in_words, leaves, namer, offers, remover
from patchsim.app.jobs import Facts
from patchsim.app.rewriting import Key
from patchsim.numerals import counted
from patchsim.scenario.changes import value_at

_BY_STAGE = {"removes": "Share of {} removed", "takes": "Number of {} taken", "adds": "Number of {} added"}
_SETTINGS: dict[str, tuple[str, str, Any]] = {  # the label, a hint, and a first value that changes nothing
    "when": ("Only when", "A condition, such as plants > 5. Type false to switch it off.", True),
    "share": ("Share of the patches treated", "They are picked anew each year.", 1),
    "cost": ("Cost per hectare treated", "", 0),
    "priority": ("Priority", "A control with a higher one acts first.", 0),
    "rank": ("Treat first where this is highest", "", None),
    "to": ("Move what is removed to the zone", "", None),
}
_BUDGETS = {"share": "Budget, as a share of the area", "hectares": "Budget in hectares", "money": "Budget in money"}


def management(fields: Fields, facts: Facts) -> TagChild:
    strategies, controls = fields.table("strategies"), fields.table("control")
    prices = [
        fields.entry(("economics", name), in_words(name), kind="text")
        if name in ("currency", "after")
        else fields.amount(("economics", name), in_words(name))
        for name in fields.table("economics")
    ]
    return [
        tags.h2("Strategies to compare"),
        hint("Each is a set of changes to the rest of the scenario. All of them meet the same weather."),
        [_strategy(fields, facts, name) for name in strategies],
        namer("Add", "A new strategy's title", ("strategies",), {}),
        tags.h2("Controls"),
        hint("A control sprays, pulls or harvests. These act under every strategy that does not change them."),
        [
            fold(
                in_words(name),
                _control(fields, facts, ("control", name)),
                remover("Remove this control", ("control", name)),
                key=("control", name),
                opened=len(controls) == 1,
            )
            for name in controls
        ],
        namer("Add", "A new control's name", ("control",), _new_control(fields)),
        fold("Prices", prices) if prices else None,
    ]


def _new_control(fields: Fields) -> dict[str, Any]:
    return {"removes": dict.fromkeys(fields.stages[-1:], 0.5)}


def _strategy(fields: Fields, facts: Facts, name: str) -> Tag:
    key, changes = ("strategies", name), fields.table("strategies", name)
    shown: list[TagChild] = []
    for part in changes:
        if part == "control":
            shown += [
                tags.fieldset(
                    tags.legend(f"Control: {control}"),
                    _control(fields, facts, (*key, part, control)),
                    remover(
                        "Drop these changes" if control in fields.table(part) else "Remove this control",
                        (*key, part, control),
                    ),
                    class_="parts",
                )
                for control in fields.table(*key, part)
            ]
        elif part == "seasons":
            shown += [seasons(fields, *key), remover("Drop these seasons", (*key, part))]
        elif part != "title":
            shown += [_change(fields, key, inner, value) for inner, value in leaves(changes[part], (part,))]

    def unchanged(*table: str) -> list[Offer]:
        found = leaves(fields.table(*table), table)
        return [(_label(inner), (*key, *inner), value) for inner, value in found if value_at(changes, inner) is None]

    shared, own = fields.table("control"), fields.table(*key, "control")
    free = next(each for count in range(1, 999) if (each := "extra" + f"_{count}" * (count > 1)) not in shared | own)
    controls: list[Offer] = [(f"Change {each}", (*key, "control", each), {}) for each in shared if each not in own]
    controls.append(("Add a control of its own", (*key, "control", free), _new_control(fields)))
    rotation = fields.data.get("rotation")
    crops = [("Another rotation", (*key, "rotation"), rotation)] if rotation and "rotation" not in changes else []
    count = sum(inner != ("title",) for inner, _ in leaves(changes))
    return fold(
        str(changes.get("title") or name),
        fields.entry((*key, "title"), "Title", kind="text", blank=name),
        shown,
        offers("Add a change…", {"Controls": controls, "Crops": crops, "Rates": unchanged("parameters")}),
        remover("Remove this strategy", key),
        key=key,
        aside=counted(count, "change") if count else "no changes",
    )


def _label(key: Key) -> str:
    return in_words(", ".join(map(str, key[1:] if key[0] == "parameters" else key)))


def _change(fields: Fields, strategy: Key, key: Key, value: Any) -> TagChild:
    if key[0] == "rotation":
        return fields.entry((*strategy, *key), _label(key), kind="names", removable=True)
    if key[0] == "matrices":
        return fields.matrix((*strategy, *key), _label(key))
    return fields.entry((*strategy, *key), _label(key), removable=True, slides=not isinstance(value, list))


def _control(fields: Fields, facts: Facts, key: Key) -> TagChild:
    """In a strategy, what is offered starts from the value in the scenario's own control of that name."""
    own, shared = fields.table(*key), fields.table("control", key[-1])
    shown: list[TagChild] = []
    absent: list[Offer] = []

    def offer(label: str, inner: Key, first: Any) -> None:
        first = value if (value := value_at(shared, inner)) is not None else first
        absent.extend([] if first is None else [(label, (*key, *inner), first)])

    rows: list[tuple[Key, str, str, Any]] = [
        ((verb, stage), words.format(stage), "", 0)
        for verb, words in _BY_STAGE.items()
        for stage in dict.fromkeys([*fields.stages, *fields.table(*key, verb)])
    ]
    rows += [((name,), *setting) for name, setting in _SETTINGS.items()]
    rows += [
        (("budget", name), label, "", 1 if name == "share" and "budget" not in own else None)
        for name, label in _BUDGETS.items()
    ]
    for inner, label, words, first in rows:
        if value_at(own, inner) is None:
            offer(
                label, inner, fields.stages[-1] if inner == ("rank",) and "budget" in own and fields.stages else first
            )
        elif inner[0] in ("when", "priority", "rank", "to") and not fields.table(*key, *inner):
            shown.append(fields.entry((*key, *inner), label, words, removable=True))
        else:
            shown.append(fields.amount((*key, *inner), label, words, removable=True))
    for name, label, options in (
        ("zones", "Only in these zones", facts.zones),
        ("phases", "Only in these crops", facts.phases),
    ):
        if name in own:
            shown.append(fields.ticks((*key, name), label, options))
        elif len(options) > 1:
            offer(label, (name,), list(options))
    if "after" in own:
        shown.append(
            fields.choice(
                (*key, "after"), "After the season", {each: each for each in fields.seasons()}, removable=True
            )
        )
    elif len(listed := fields.seasons()) > 1:
        offer("After another season", ("after",), listed[-1])
    return [shown, offers("Add a setting…", {"": absent})]


def seasons(fields: Fields, *holder: str | int) -> TagChild:
    """The seasons of the scenario, or of a strategy that has its own."""
    folds, zeros = [], [[0] * len(fields.stages) for _ in fields.stages]
    for index, name in enumerate(names := fields.seasons(*holder)):
        key = (*holder, "seasons", index)
        has_births = "births" in fields.table(*key)
        folds.append(
            fold(
                f"{index + 1}. {in_words(name)}",
                fields.matrix((*key, "matrix"), "Survival and growth" if has_births else "Rates"),
                fields.matrix((*key, "births"), "Births") if has_births else None,
                remover("Remove the births", (*key, "births"))
                if has_births
                else button("Add a matrix of births", "put", (*key, "births"), zeros, class_="quiet"),
                key=key,
                opened=index == 0 or len(names) < 3,
            )
        )
    return folds
