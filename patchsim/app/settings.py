"""Forms that follow from what the keys declare, so that a process needs none of its own.

A table's form has a field for each key that it holds or asks for, and offers the rest in a menu.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from htmltools import Tag, TagChild, tags

from patchsim.app.fields import Fields, Offer, button, fold, in_words, namer, offers, remover
from patchsim.app.jobs import Facts
from patchsim.formula.declared import Condition, Declared, File, Formula, Matrix, NameOf, RowFormula
from patchsim.processes.base import Process
from patchsim.scenario.changes import value_at
from patchsim.scenario.places import Key, declared_at

_WIDEST_RANGE = 1000  # that is worth stating. Wider ones only keep numbers finite


@dataclass(frozen=True)
class Settings:
    fields: Fields
    facts: Facts

    def process(self, process: type[Process]) -> Tag:
        """All that the scenario has of one kind of process, and the means to add one."""
        key, title = (process.table,), process.title or in_words(process.table)
        written, declared = self.fields.table(*key), declared_at(*key)
        if process.named:
            entries = [self.entry((*key, name), in_words(name), "Remove it", len(written) == 1) for name in written]
            adder = namer("Add", "A new one's name", key, self._first(declared.at("")))
            return fold(title, entries, adder, key=key, aside=", ".join(written) or "none")
        if process.table in self.fields.data:
            return self.entry(key, title, "Remove it")
        return fold(title, button("Add it", "put", key, self._first(declared), class_="quiet"), key=key, aside="none")

    def entry(self, key: Key, title: str, removal: str, opened: bool = False, aside: str = "") -> Tag:
        """One table's form in a fold of its own."""
        return fold(title, self.table(key), remover(removal, key), key=key, opened=opened, aside=aside)

    def table(self, key: Key, inherited: Mapping[str, Any] | None = None) -> TagChild:
        """The form of a table of fixed keys. If it only changes an `inherited` one, offers start from that one's."""
        declared, written = declared_at(*key), self.fields.table(*key)
        assert declared.table
        asked = [] if inherited else declared.table.asked_for(written)
        shown: list[TagChild] = []
        absent: list[Offer] = []
        for name in sorted(declared.keys, key=lambda name: name == "after"):
            for inner in self._parts_of(key, name):
                place = (*key, *inner)
                if value_at(written, inner) is not None or name in asked:
                    is_required = declared.keys[name].is_required and not inherited
                    shown.append(self.field(place, required=is_required, removable=name not in asked))
                    continue
                first = value_at(inherited, inner)
                if first is None:
                    first = self._first(declared.keys[name])
                if first is not None:
                    absent.append((_offered_as(place), place, first))
        return [shown, offers("Add a setting…", {"": absent})]

    def field(self, key: Key, *, required: bool = False, removable: bool = False, blank: str = "") -> TagChild:
        """The field of one key. Unless it is `required` or has a cross to remove it, it may be left blank."""
        fields, declared, label = self.fields, _declared(key), _label(key)
        about, value = declared.about, value_at(self.fields.data, key)
        words = f"{_range_in_words(declared)} {about.hint or fields.remarks.get(key, '')}".strip()
        empty = None if required or removable else blank or about.blank or _default_in_words(declared)
        if declared.table:
            return _group(label, self.table(key), remover("Remove it", key) if removable else None)
        if declared_at(*key).entries:
            return self._entries(key)
        if declared.type is bool:
            return fields.flag(key, label, words, removable)
        if isinstance(about, NameOf) and declared.type is list:
            return fields.ticks(key, label, self._names(about.kind), words, removable)
        if isinstance(about, NameOf | File) or declared.choices:
            options = self._options(declared)
            if empty is not None:  # leaving it out stands for the default
                others = {name: each for name, each in options.items() if name != declared.default or name == value}
                options = {"": options.get(declared.default, empty)} | others
            return fields.choice(key, label, options, words, removable)
        if isinstance(about, Matrix):
            return fields.matrix(key, label)
        if isinstance(about, Formula):
            if isinstance(about, Condition | RowFormula) and not isinstance(value, dict):
                return fields.entry(key, label, words, blank=empty, removable=removable, wide=required)
            return fields.amount(key, label, words, blank=empty, removable=removable)
        if declared.type is list or isinstance(value, list):
            return fields.entry(key, label, words, kind="names", blank=empty, removable=removable)
        kind = "value" if declared.type in (int, float) else "text"
        return fields.entry(key, label, words, kind=kind, blank=empty, removable=removable)

    def _entries(self, key: Key) -> Tag:
        """A table whose keys are typed in."""
        rows = [self.field((*key, name), removable=True) for name in self.fields.table(*key)]
        adder = namer("Add", "Its name", key, self._first(_declared((*key, ""))) or "")
        return _group(_offered_as(key), rows, adder, remover("Remove it", key))

    def _parts_of(self, key: Key, name: str) -> list[Key]:
        """A table by stage or parameter has a field or an offer for each of them."""
        entries = declared_at(*key, name).entries
        if not (entries and entries.of):
            return [(name,)]
        return [(name, each) for each in dict.fromkeys([*self._names(entries.of), *self.fields.table(*key, name)])]

    def _names(self, kind: str) -> list[str]:
        if kind == "stage":
            return self.fields.stages
        if kind == "season":
            return self.fields.seasons()
        if kind == "parameter":
            return list(self.fields.table("parameters"))
        return list(self.facts.zones if kind == "zone" else self.facts.phases)

    def _options(self, declared: Declared) -> dict[str, str]:
        about = declared.about
        if isinstance(about, NameOf):
            return {name: name for name in self._names(about.kind)}
        if isinstance(about, File):
            return {name: name for name in self.fields.files}
        return {name: about.options.get(name, name) for name in declared.choices}

    def _first(self, declared: Declared) -> Any:
        """The value with which a key is added, which changes little if it can. None if it is not worth offering."""
        about = declared.about
        if about.first is not None:
            return about.first
        if declared.table:
            needed = [name for name, each in declared.keys.items() if each.is_required]
            needed += declared.table.one_of[:1]
            firsts = {name: self._first(declared.keys[name]) for name in needed}
            return {name: "" if first is None else first for name, first in firsts.items()}
        if declared.entries and not declared.entries.of:
            return {}
        if declared.type is bool or isinstance(about, Condition):
            return True
        if declared.default is not None:
            return declared.default
        if isinstance(about, NameOf):
            return self._first_name(about, declared)
        if isinstance(about, File) or declared.choices:
            return next(iter(self._options(declared)), None)
        if isinstance(about, Formula):
            return max(about.allowed.low, 0) if about.allowed else 0
        return 0 if declared.type in (int, float) else ""

    def _first_name(self, about: NameOf, declared: Declared) -> Any:
        """A list that may be left out limits something, so it starts with all the names."""
        names = self._names(about.kind)
        if declared.is_required:
            return names[0] if names else None
        if len(names) < 2:
            return None
        return names if declared.type is list else names[-1]


def _declared(key: Key) -> Declared:
    """An entry of a table has what is declared of the whole table."""
    outer = declared_at(*key[:-1])
    if outer.entries and not outer.each:
        return Declared(outer.about, outer.type)
    return declared_at(*key)


def _label(key: Key) -> str:
    about, name = _declared(key).about, str(key[-1])
    label = about.label.format(name) or name.replace("_", " ")
    label = label[:1].upper() + label[1:]
    return f"{label}, {about.unit}" if about.unit else label


def _offered_as(key: Key) -> str:
    declared = declared_at(*key)
    if declared.entries and declared.about.label:
        return declared.about.label.format("…")
    return _label(key)


def _default_in_words(declared: Declared) -> str:
    return "" if declared.default is None else str(declared.default)


def _range_in_words(declared: Declared) -> str:
    allowed = declared.about.allowed if isinstance(declared.about, Formula) else None
    if allowed is None or allowed.high > _WIDEST_RANGE:
        return ""
    return f"From {allowed.low:g} to {allowed.high:g}."


def _group(legend: str, *content: TagChild) -> Tag:
    return tags.fieldset(tags.legend(legend), *content, class_="parts")
