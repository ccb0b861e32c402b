"""Changing the values in TOML text, and leaving its comments and layout as they are."""

import json
import re
import tomllib
from collections.abc import Iterator, Mapping
from contextlib import suppress
from functools import lru_cache
from typing import Any

import tomli_w
import tomlkit
from tomlkit.exceptions import TOMLKitError
from tomlkit.items import AoT, Comment, InlineTable, Item, Table

from patchsim.scenario.places import Key, declared_at


def same(one: Any, other: Any, *key: str | int) -> bool:
    """Whether two values at a key mean the same in a scenario. Unlike `==`, this minds order, and tells true from 1."""
    if isinstance(one, dict) and isinstance(other, dict):
        same_keys = list(one) == list(other) if _is_ordered(key) else one.keys() == other.keys()
        return same_keys and all(same(one[name], other[name], *key, name) for name in one)
    if isinstance(one, list) and isinstance(other, list):
        return len(one) == len(other) and all(same(item, other[index], *key, index) for index, item in enumerate(one))
    return repr(one) == repr(other)


def _is_ordered(key: Key) -> bool:
    entries = declared_at(*key).entries
    return entries is not None and entries.ordered


def rewritten(text: str, wanted: dict[str, Any]) -> str:
    """The text, changed as little as will make it read as `wanted`.

    tomlkit can misplace a new table among dotted keys, so each attempt is read back. If none is right, the text is
    written afresh, with its comments at the top.
    """
    for headed in (True, False):
        with suppress(TOMLKitError, ValueError, TypeError, LookupError):
            document = tomlkit.parse(text)
            _update(document, tomllib.loads(text), wanted, (), headed)
            for attempt in (_reunited(document.as_string(), text), document.as_string()):
                if same(tomllib.loads(attempt), wanted):
                    return attempt
    return "".join(f"{line}\n" for _, line in _comments(text)) + tomli_w.dumps(wanted)


def _reunited(text: str, old: str) -> str:
    """Put comments back above the [heading] that they were about. tomlkit counts them with the table before."""
    for comments, heading in re.findall(r"(?<=\n\n)((?:#.*\n)+)(\[[^\[\]\n]+\])", old):
        if comments + heading not in text:
            text = text.replace(f"\n\n{comments}", "\n", 1)
            text = re.sub(rf"\n+(?={re.escape(heading)})", f"\n\n{comments}".replace("\\", r"\\"), text, count=1)
    return text


def _update(holder: Any, old: Any, new: Any, key: Key, headed: bool) -> None:
    """`headed` gives new tables near the top a [heading], and without it they are written on one line."""
    if isinstance(new, dict):
        for name in old.keys() - new.keys():
            del holder[name]
    entries = new.items() if isinstance(new, dict) else enumerate(new)
    for name, value in entries:
        before = old.get(name) if isinstance(old, dict) else old[name]
        if same(before, value, *key, name):
            continue
        both_lists = isinstance(before, list) and isinstance(value, list) and len(before) == len(value)
        # A table made of dotted keys would vanish with its last one, so an emptied table is written anew.
        if both_lists or (isinstance(before, dict) and isinstance(value, dict) and value):
            _update(holder[name], before, value, (*key, name), headed)
        else:
            may_head = not key or (headed and not isinstance(holder, InlineTable))
            holder[name] = _item(value, (*key, name), may_head and before is None)
    if _is_ordered(key) and isinstance(new, dict) and list(holder) != list(new):
        for name in new:
            holder[name] = holder.pop(name)


def _item(value: Any, key: Key, headed: bool) -> Any:
    if isinstance(value, dict):
        is_entry = len(key) == 2 and _is_ordered(key[:1]) and key[0] != "uncertainty"  # whose entries fit on a line
        headed = headed and (len(key) == 1 or is_entry)
        table = tomlkit.table() if headed else tomlkit.inline_table()
        table.update({name: _item(each, (*key, name), headed) for name, each in value.items()})
        return table
    if isinstance(value, list):
        if headed and key == ("seasons",) and value and all(isinstance(each, dict) for each in value):
            return AoT([_item(each, key, True) for each in value])
        array = tomlkit.array()
        array.extend(_item(each, key, False) for each in value)
        return array.multiline(len(json.dumps(value)) > 60 and isinstance(value[0], list))
    return value


def with_remarks(text: str, remarks: Mapping[Key, str]) -> str:
    """Give values that have no comment on their line the one that they had elsewhere."""
    with suppress(TOMLKitError):
        document: Any = tomlkit.parse(text)
        for key in remarks.keys() - remarks_by_key(text).keys():
            table = document.get(key[0])
            item = table.get(key[1]) if len(key) == 2 and isinstance(table, Table) else None
            if isinstance(item, Item):
                item.comment(remarks[key])
        return document.as_string()
    return text


@lru_cache(maxsize=8)
def remarks_by_key(text: str) -> Mapping[Key, str]:
    """The comment at the end of each value's line, which often says what the value means."""
    return {key: line.lstrip("# ") for key, line in _comments(text) if key}


def _comments(text: str) -> list[tuple[Key, str]]:
    """Each comment, with the key on its line if there is one."""

    def walk(container: Any, key: Key) -> Iterator[tuple[Key, str]]:
        for name, item in container.body:
            if isinstance(item, Comment):
                yield (), item.trivia.comment
            elif name is not None:
                if item.trivia.comment:
                    yield (*key, name.key), item.trivia.comment
                members = item.body if isinstance(item, AoT) else [item]
                for member in members:
                    if isinstance(member, Table):
                        yield from walk(member.value, (*key, name.key))

    try:
        return list(walk(tomlkit.parse(text), ()))
    except TOMLKitError:
        return [((), line) for line in text.splitlines() if line.startswith("#")]
