"""Copying, merging and changing the nested tables of a scenario."""

import os
import re
from collections.abc import Collection, Mapping, Sequence
from typing import Any

from patchsim.errors import ScenarioError, suggest
from patchsim.formula.declared import File
from patchsim.scenario.places import Key, declared_at

MAX_NESTING = 20


def plain(value: Any, key: str = "the scenario", depth: int = 0) -> Any:
    """Return a deep copy made of what TOML can hold, so that the caller's objects are never shared."""
    if depth > MAX_NESTING:
        raise ScenarioError(f"{key}: tables and lists are nested more than {MAX_NESTING} deep.")
    if type(value) in (str, float):  # most values, and quicker to tell than the rest
        return value
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, Mapping):
        if wrong := [name for name in value if not isinstance(name, str)]:
            raise ScenarioError(f"{key}: the key {wrong[0]!r} must be text.")
        prefix = f"{key}." if depth else ""
        return {name: plain(item, prefix + name, depth + 1) for name, item in value.items() if item is not None}
    if isinstance(value, list | tuple | range):
        return [plain(item, key, depth + 1) for item in value]
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if isinstance(value, int) and abs(value) > 10**308:
        raise ScenarioError(f"{key}: the number is too large to compute with (above 1e308).")
    if isinstance(value, str | int | float) or (callable(value) and key.endswith("function")):
        return value
    raise ScenarioError(f"{key} = {value!r}: a scenario holds only numbers, text, true, false, lists and tables.")


def merge(base: Mapping[str, Any], changes: Mapping[str, Any], path: Key = ()) -> dict[str, Any]:
    """Tables merge key by key; anything else replaces."""
    merged = dict(base)
    for name, value in changes.items():
        if isinstance(value, dict) and isinstance(base.get(name), dict):
            inner = (*path, name)
            value = merge(_making_way(base[name], value, inner), value, inner)
        merged[name] = value
    return merged


def _making_way(old: dict[str, Any], new: Collection[str | int], path: Key) -> dict[str, Any]:
    """Another of a table's alternatives, such as a kernel for a rate, replaces the old one and what describes it."""
    table = declared_at(*path).table
    if table is None:
        return old
    had, gets = old.keys() & table.one_of, set(new) & set(table.one_of)
    if not (had and gets - had):
        return old
    return {name: value for name, value in old.items() if name not in table.replaced_together()}


def _make_way_for(data: dict[str, Any], key: Sequence[str | int]) -> None:
    """Remove, in place, all that a value at this key takes the place of."""
    holder: Any = data
    for depth, part in enumerate(key[:-1], 1):
        if not isinstance(holder.get(part), dict):
            return
        holder[part] = _making_way(holder[part], [key[depth]], tuple(key[:depth]))
        holder = holder[part]


def apply_changes(data: dict[str, Any], changes: Mapping[str, Any]) -> None:
    """Set dotted keys in place."""
    for key, value in changes.items():
        if value is None:
            assign(data, key, None)
    given = {key: value for key, value in changes.items() if value is not None}
    for key in given:
        _make_way_for(data, split_key(key))
    for key, value in given.items():
        assign(data, key, value)


def value_at(data: Any, key: Sequence[str | int]) -> Any:
    """None if there is no such value. The data may be of any shape, as it is not yet checked."""
    for part in key:
        if isinstance(data, Mapping):
            data = data.get(part)
        elif isinstance(data, list) and isinstance(part, int) and part < len(data):
            data = data[part]
        else:
            return None
    return data


def split_key(key: str) -> list[str]:
    """Split a dotted key. As in TOML, a part that holds a dot goes in double quotes."""
    part = r'(?:"[^"]+"|[^."]+)'
    if not isinstance(key, str) or not re.fullmatch(rf"{part}(?:\.{part})*", key):
        raise ScenarioError(f"{key!r} is not a dotted key such as parameters.efficacy.")
    return [piece.strip().strip('"') for piece in re.findall(part, key)]


def assign(data: dict[str, Any], key: str, value: Any) -> None:
    """Set a dotted key in place, or delete it if the value is None. Seasons are addressed by name."""
    _put(data, split_key(key), value, key)


def with_value(data: Mapping[str, Any], key: Key, value: Any) -> dict[str, Any]:
    """A copy with one value set, or deleted if it is None and is there. Lists are addressed by position."""
    changed = plain(data)
    if value is not None:
        _make_way_for(changed, key)
    if value is not None or value_at(changed, key) is not None:
        _put(changed, key, value, ".".join(map(str, key)))
    return changed


def _put(data: dict[str, Any], path: Sequence[str | int], value: Any, key: str) -> None:
    """`key` is what messages call the path."""
    holder: Any = data
    for depth, part in enumerate(path[:-1], 1):
        position = _position(holder, part, key)
        if isinstance(holder, dict):
            inner = holder.setdefault(part, {})
            if not isinstance(inner, dict | list):  # a single value becomes a table, and still applies elsewhere
                declared = declared_at(*path[:depth])
                is_path_alone = declared.table and isinstance(declared.about, File)
                holder[part] = {"file" if is_path_alone else "default": inner}
        holder = holder[position]
    position = _position(holder, path[-1], key)
    if value is not None:
        holder[position] = plain(value, key, len(path))
    elif isinstance(holder, dict) and position not in holder:
        raise ScenarioError(f"{key}: there is no such key to delete. {suggest(position, holder)}")
    else:
        del holder[position]


def assign_function(data: dict[str, Any], season: str, function: Any) -> None:
    """Make every season of that name the function. If some already name a function, only those."""
    strategies = data.get("strategies")
    holders = [data, *(strategies.values() if isinstance(strategies, dict) else ())]
    lists = [each["seasons"] for each in holders if isinstance(each, dict) and isinstance(each.get("seasons"), list)]
    seasons = [each for listed in lists for each in listed if isinstance(each, dict)]
    named = [each for each in seasons if each.get("name") == season]
    if not named:
        known = [each.get("name", "") for each in seasons]
        raise ScenarioError(f"functions: there is no season named '{season}'. {suggest(season, known)}")
    for each in [each for each in named if "function" in each] or named:
        each.clear()
        each.update(name=season, function=function)


def _position(holder: Any, part: str | int, key: str) -> Any:
    """Where a part of a dotted key is: itself in a table, and the season's index in the list of seasons."""
    if isinstance(part, int):
        if not isinstance(holder, list) or part >= len(holder):
            raise ScenarioError("That entry is no longer in the scenario.")
        return part
    if isinstance(holder, dict):
        return part
    names = [item["name"] for item in holder if isinstance(item, dict) and "name" in item]
    if len(names) < len(holder):
        raise ScenarioError(f"{key}: a list can only be replaced whole. To vary one entry, make it a parameter.")
    if part not in names:
        raise ScenarioError(f"{key}: there is no season named '{part}'. {suggest(part, names)}")
    return names.index(part)
