"""The form for strategies, controls and prices."""

from typing import Any

from htmltools import Tag, TagChild, tags

from patchsim.app.fields import Fields, Offer, button, fold, hint, in_words, leaves, namer, offers, remover
from patchsim.app.settings import Settings
from patchsim.numerals import counted
from patchsim.processes.economics import Economics
from patchsim.scenario.changes import value_at
from patchsim.scenario.places import Key


def management(settings: Settings) -> TagChild:
    fields = settings.fields
    strategies, controls = fields.table("strategies"), fields.table("control")
    return [
        tags.h2("Strategies to compare"),
        hint("Each is a set of changes to the rest of the scenario. All of them meet the same weather."),
        [_strategy(settings, name) for name in strategies],
        namer("Add", "A new strategy's title", ("strategies",), {}),
        tags.h2("Controls"),
        hint("A control sprays, pulls or harvests. These act under every strategy that does not change them."),
        [
            settings.entry(("control", name), in_words(name), "Remove this control", opened=len(controls) == 1)
            for name in controls
        ],
        namer("Add", "A new control's name", ("control",), _new_control(fields)),
        settings.process(Economics),
    ]


def _new_control(fields: Fields) -> dict[str, Any]:
    return {"removes": dict.fromkeys(fields.stages[-1:], 0.5)}


def _strategy(settings: Settings, name: str) -> Tag:
    fields = settings.fields
    key, changes = ("strategies", name), fields.table("strategies", name)
    shown: list[TagChild] = []
    for part in changes:
        if part == "control":
            shown += [
                tags.fieldset(
                    tags.legend(f"Control: {control}"),
                    settings.table((*key, part, control), inherited=fields.table(part, control)),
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
    names = ("extra", *(f"extra_{count}" for count in range(2, 999)))
    free = next(each for each in names if each not in shared | own)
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


def seasons(fields: Fields, *holder: str | int) -> TagChild:
    """The seasons of the scenario, or of a strategy that has its own."""
    folds, zeros = [], [[0] * len(fields.stages) for _ in fields.stages]
    names = fields.seasons(*holder)
    for index, name in enumerate(names):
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
