"""Copying, merging and changing the nested tables of a scenario."""

import os
import re
from collections.abc import Collection, Mapping, Sequence
from typing import Any

from patchsim.errors import ScenarioError, suggest
from patchsim.processes.dispersal_keys import WAYS_TO_DISPERSE
from patchsim.scenario.schema import LANDSCAPE_SOURCES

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


def merge(base: Mapping[str, Any], changes: Mapping[str, Any], path: tuple[str, ...] = ()) -> dict[str, Any]:
    """Tables merge key by key; anything else replaces."""
    merged = dict(base)
    for key, value in changes.items():
        both_tables = isinstance(value, dict) and isinstance(base.get(key), dict)
        merged[key] = merge(_making_way(base[key], value, (*path, key)), value, (*path, key)) if both_tables else value
    return merged


def _making_way(old: dict[str, Any], new: Collection[str], path: tuple[str, ...]) -> dict[str, Any]:
    """Another kind of landscape, dispersal, budget or spread replaces the old one, and the keys that describe it."""
    if path == ("landscape",) and _switches(old, new, LANDSCAPE_SOURCES):
        return {}
    if len(path) == 2 and path[0] == "dispersal" and _switches(old, new, WAYS_TO_DISPERSE):
        return {key: value for key, value in old.items() if key not in (*WAYS_TO_DISPERSE, "max_distance")}
    if len(path) == 3 and path[::2] == ("control", "budget") and _switches(old, new, ("share", "hectares", "money")):
        return {}
    if len(path) == 3 and path[:2] == ("environment", "variation") and _switches(old, new, ("cv", "sd")):
        return {key: value for key, value in old.items() if key not in ("cv", "sd")}
    return old


def _switches(old: Collection[str], new: Collection[str], kinds: Sequence[str]) -> bool:
    return any(kind in old for kind in kinds) and any(kind in new and kind not in old for kind in kinds)


def apply_changes(data: dict[str, Any], changes: Mapping[str, Any]) -> None:
    """Set dotted keys in place."""
    deleted = {key for key, value in changes.items() if value is None}
    for key in sorted(deleted, key=list(changes).index):
        assign(data, key, None)
    paths = [split_key(key) for key in changes if key not in deleted]
    for path in paths:
        holder = data
        for depth, part in enumerate(path[:-1], 1):
            if not isinstance(holder.get(part), dict):
                break
            holder[part] = holder = _making_way(holder[part], [path[depth]], tuple(path[:depth]))
    for key, value in changes.items():
        if key not in deleted:
            assign(data, key, value)


def value_at(data: Any, key: Sequence[str | int]) -> Any:
    """None if there is no such value. The data may be of any shape, as it is not yet checked."""
    for part in key:
        in_list = isinstance(data, list) and isinstance(part, int) and part < len(data)
        data = data[part] if in_list else data.get(part) if isinstance(data, Mapping) else None
    return data


def split_key(key: str) -> list[str]:
    """Split a dotted key. As in TOML, a part that holds a dot goes in double quotes."""
    part = r'(?:"[^"]+"|[^."]+)'
    if not isinstance(key, str) or not re.fullmatch(rf"{part}(?:\.{part})*", key):
        raise ScenarioError(f"{key!r} is not a dotted key such as parameters.efficacy.")
    return [piece.strip().strip('"') for piece in re.findall(part, key)]


def assign(data: dict[str, Any], key: str, value: Any) -> None:
    """Set a dotted key in place, or delete it if the value is None. Seasons are addressed by name."""
    *path, last = split_key(key)
    holder: Any = data
    for part in path:
        position = _position(holder, part, key)
        if isinstance(holder, dict):
            inner = holder.setdefault(part, {})
            if not isinstance(inner, dict | list):  # a single value becomes a table, and still applies elsewhere
                holder[part] = {"file" if path[-2:-1] in (["series"], ["layers"]) else "default": inner}
        holder = holder[position]
    position = _position(holder, last, key)
    if value is not None:
        holder[position] = plain(value, key, len(path) + 1)
    elif isinstance(holder, dict) and last not in holder:
        raise ScenarioError(f"{key}: there is no such key to delete. {suggest(last, holder)}")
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


def _position(holder: Any, part: str, key: str) -> Any:
    """Where a part of a dotted key is: itself in a table, and the season's index in the list of seasons."""
    if isinstance(holder, dict):
        return part
    names = [item["name"] for item in holder if isinstance(item, dict) and "name" in item]
    if len(names) < len(holder):
        raise ScenarioError(f"{key}: a list can only be replaced whole. To vary one entry, make it a parameter.")
    if part not in names:
        raise ScenarioError(f"{key}: there is no season named '{part}'. {suggest(part, names)}")
    return names.index(part)
