"""The pieces of the forms. Each carries the key that it changes, and `static/app.js` sends on what is done with it.

htmltools escapes all text, so nothing of the user's is ever taken for markup.
"""

import json
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import tomlkit
from htmltools import Tag, TagChild, tags

from patchsim.app.draft import Draft
from patchsim.errors import ScenarioError
from patchsim.processes.matrices import cell_key
from patchsim.scenario.changes import value_at
from patchsim.scenario.places import Key

Offer = tuple[str, Key, Any]  # its wording, and the value that it puts at a key

_MOST_STAGES = 20  # in a matrix that is shown as a grid


def in_words(name: str | int) -> str:
    words = "otherwise" if name == "default" else str(name).replace("_", " ")
    return words[:1].upper() + words[1:]


def is_number(value: Any) -> bool:
    return type(value) in (int, float)


def leaves(value: Any, key: Key = ()) -> Iterator[tuple[Key, Any]]:
    if isinstance(value, dict):
        for name, each in value.items():
            yield from leaves(each, (*key, name))
    else:
        yield key, value


def _written(value: Any) -> str:
    """As it would be typed: text without its quotes, and anything else as TOML."""
    if value is None or isinstance(value, str):
        return " ".join((value or "").split("\n"))
    line = tomlkit.array()
    line.append(value)
    return line.as_string()[1:-1]


def hint(*text: TagChild) -> Tag:
    return tags.p(*text, class_="hint")


def fold(title: str, *content: TagChild, key: Key = (), aside: str = "", opened: bool = False) -> Tag:
    summary = tags.summary(title, tags.small(aside) if aside else None)
    return tags.details(summary, *content, data_fold=json.dumps(key or title), open=opened, class_="fold")


def button(words: str, action: str, key: Key = (), value: Any = None, **more: Any) -> Tag:
    data: dict[str, Any] = {"data-action": action, "data-key": json.dumps(key), "data-value": json.dumps(value)}
    return tags.button(words, data, type="button", **more)


def remover(words: str, key: Key) -> Tag:
    return button(words, "put", key, class_="quiet")


def offers(words: str, groups: Mapping[str, Sequence[Offer]]) -> Tag | None:
    """A menu of things to add, so that a form need show only what the scenario has."""

    def options(group: Sequence[Offer]) -> list[Tag]:
        return [tags.option(text, value=json.dumps([key, value])) for text, key, value in group]

    listed = [
        tags.optgroup(options(each), label=name) if name else options(each) for name, each in groups.items() if each
    ]
    menu = tags.select(tags.option(words, value=""), listed, data_action="offer", aria_label=words, class_="offers")
    return menu if listed else None


def namer(words: str, placeholder: str, key: Key, value: Any) -> Tag:
    """Adds an entry to a table, under the name that is typed."""
    return tags.form(
        tags.input(placeholder=placeholder, aria_label=placeholder, required=True, autocomplete="off"),
        tags.button(words),
        {"data-key": json.dumps(key), "data-value": json.dumps(value)},
        class_="namer",
    )


def chooser(label: str, name: str, options: Mapping[str, str], chosen: str | None) -> Tag:
    """A choice of how to look at the result, which is no part of the scenario."""
    listed = [tags.option(words, value=value, selected=value == chosen) for value, words in options.items()]
    return tags.label(tags.span(label), tags.select(listed, data_action="choose", data_name=name), class_="field wide")


class Fields:
    """Builds the fields of one scenario. It remembers each one's dotted key, so that an error can be put beside it."""

    def __init__(self, draft: Draft):
        self.data, self.files = draft.data, draft.files()
        # A shorter one is only a paper's symbol.
        self.remarks = {key: text for key, text in draft.remarks().items() if len(text) > 3}
        self.stages = self.names("species", "stages")
        self._keys: dict[str, Key] = {}

    def table(self, *key: str | int) -> dict[str, Any]:
        found = value_at(self.data, key)
        return found if isinstance(found, dict) else {}

    def names(self, *key: str | int) -> list[str]:
        found = value_at(self.data, key)
        if isinstance(found, str):
            return [found]
        return list(map(str, found)) if isinstance(found, list) else []

    def seasons(self, *key: str | int) -> list[str]:
        listed = range(len(self.names(*key, "seasons")))
        return [str(value_at(self.data, (*key, "seasons", index, "name"))) for index in listed]

    def _marked(self, key: Key, kind: str, optional: bool, name: str = "") -> dict[str, Any]:
        parts = (
            str(value_at(self.data, (*key[: depth + 1], "name"))) if isinstance(part, int) else part
            for depth, part in enumerate(key)
        )
        name = name or ".".join(parts)
        self._keys[name] = key
        marks = {"data-action": "enter", "data-key": json.dumps(key), "data-kind": kind, "data-name": name}
        return marks | ({"data-optional": "true"} if optional else {})

    def _field(
        self, key: Key, label: str, control: TagChild, style: str, help: str, removable: bool, *more: Any
    ) -> Tag:
        cross = button("×", "put", key, class_="cross", title="Remove", aria_label=f"Remove {label}")
        words = help or self.remarks.get(key, "")
        return tags.div(
            tags.label(tags.span(label), control),
            *more,
            cross if removable else None,
            hint(words) if words else None,
            tags.p(class_="problem", role="alert"),
            class_=f"field {style}",
        )

    def entry(
        self,
        key: Key,
        label: str,
        help: str = "",
        *,
        kind: str = "value",
        blank: str | None = None,
        removable: bool = False,
        slides: bool = False,
        wide: bool = False,
    ) -> Tag:
        """A box to type in. `blank` says what leaving it empty means, if that is allowed."""
        value = value_at(self.data, key)
        text = ", ".join(self.names(*key)) if kind == "names" else _written(value)
        marks = self._marked(key, kind, blank is not None)
        box = tags.input(marks, value=text, placeholder=blank, autocomplete="off", spellcheck="false")
        slider = tags.input(type="range", aria_label=f"{label}, as a slider") if slides else None
        is_wide = wide or kind != "value" or len(text) > (7 if isinstance(value, str) else 9) or len(blank or "") > 14
        style = "amount" if slides else "short"
        return self._field(key, label, box, f"{style} wide" if is_wide else style, help, removable, slider)

    def amount(self, key: Key, label: str, help: str = "", *, blank: str | None = None, removable: bool = False) -> Tag:
        """A number with its slider, a formula, or a table of them by zone or crop."""
        parts = self.table(*key)
        if not parts:
            return self.entry(key, label, help, blank=blank, removable=removable, slides=True)
        words = help or self.remarks.get(key, "")
        return tags.fieldset(
            tags.legend(label),
            hint(words) if words else None,
            [self.amount((*key, name), in_words(name), removable=removable) for name in parts],
            class_="parts",
        )

    def choice(self, key: Key, label: str, options: Mapping[str, str], help: str = "", removable: bool = False) -> Tag:
        """The option "" leaves the key out. A value that is none of the options is shown as it is."""
        value = _written(value_at(self.data, key))
        listed = [
            tags.option(options.get(name, name), value=name, selected=name == value)
            for name in dict.fromkeys([*options, value])
        ]
        menu = tags.select(listed, self._marked(key, "text", True))
        return self._field(key, label, menu, "menu", help, removable)

    def flag(self, key: Key, label: str, help: str = "", removable: bool = False) -> Tag:
        box = tags.input(self._marked(key, "value", False), type="checkbox", checked=value_at(self.data, key) is True)
        return self._field(key, label, box, "flag", help, removable)

    def ticks(self, key: Key, label: str, options: Sequence[str], help: str = "", removable: bool = False) -> Tag:
        """Some of several names. Leaving the key out would mean all of them, so that takes a button of its own."""
        chosen, marks = self.names(*key), self._marked(key, "value", True)
        marks["data-action"] = "tick"
        boxes = [
            tags.label(tags.input(type="checkbox", value=name, checked=name in chosen), name)
            for name in dict.fromkeys([*options, *chosen])
        ]
        return tags.fieldset(
            tags.legend(label),
            tags.div(boxes, marks, class_="ticks-of"),
            remover("Remove this limit", key) if removable else None,
            hint(help) if help else None,
            tags.p(class_="problem", role="alert"),
            class_="field",
        )

    def matrix(self, key: Key, label: str) -> TagChild:
        """A grid from stage to stage, the name of a matrix or of its file, or a table of these."""
        rows, size = value_at(self.data, key), len(self.stages)
        if isinstance(rows, dict):
            return [self.matrix((*key, name), f"{label}: {in_words(name).lower()}") for name in rows]
        if not isinstance(rows, list) or [isinstance(row, list) and len(row) for row in rows] != [size] * size:
            identity = [[int(row == column) for column in range(size)] for row in range(size)]
            grid = button("Edit it as a grid", "put", key, identity, class_="quiet") if rows == "identity" else None
            return [self.entry(key, label), grid]
        if size > _MOST_STAGES:
            return hint(f"{label}: this has more than {_MOST_STAGES} stages, so change it under Text.")
        name = self._marked(key, "value", False)["data-name"]

        def cell(row: int, column: int) -> Tag:
            text, place = _written(rows[row][column]), f"from {self.stages[column]} to {self.stages[row]}"
            marks = self._marked((*key, row, column), "value", False, f"{name}, {place}")
            self._keys[cell_key(name, row, column)] = (*key, row, column)
            box = tags.input(
                marks,
                value=text,
                size=min(max(len(text), 3), 34),
                aria_label=f"{label}, {place}",
                title=text,
                spellcheck="false",
                autocomplete="off",
            )
            return tags.td(box, class_="zero" if text == "0" else None)

        head = tags.tr(tags.td(), [tags.th(tags.small("from"), stage, scope="col") for stage in self.stages])
        body = [
            tags.tr(tags.th(tags.small("to"), stage, scope="row"), [cell(row, column) for column in range(size)])
            for row, stage in enumerate(self.stages)
        ]
        return tags.fieldset(
            tags.legend(label),
            tags.div(tags.table(tags.thead(head), tags.tbody(body)), class_="matrix", data_key=json.dumps(key)),
            tags.p(class_="problem", role="alert"),
            class_="field",
        )

    def key_of(self, error: ScenarioError) -> Key | None:
        """The field of an error's key, or else the nearest. A strategy's own field comes before the one it shares."""
        wanted = [error.key] if error.key else []
        if error.strategy:
            wanted.insert(0, f"strategies.{error.strategy}.{error.key}".rstrip("."))
        for key in wanted:
            around = [name for name in self._keys if key == name or key.startswith((f"{name}.", f"{name},"))]
            if around:
                return self._keys[max(around, key=len)]
        for key in wanted:
            within = [name for name in self._keys if name.startswith(f"{key}.")]
            if within:
                return self._keys[within[0]]
        return None
