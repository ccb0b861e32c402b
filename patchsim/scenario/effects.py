"""Changes to a scenario that do not do what their author expects: misspelt names, and values that nothing reads."""

from collections.abc import Container, Iterator, Mapping
from typing import Any

from patchsim.errors import suggest
from patchsim.files.names import probably_meant
from patchsim.formula.declared import Entries
from patchsim.remarks import warn
from patchsim.scenario.changes import split_key, value_at
from patchsim.scenario.model import Model
from patchsim.scenario.places import places

Path = tuple[str, ...]


def sets_key(changes: Any, path: Path) -> bool:
    """Whether nested changes replace the value at this path."""
    for part in path:
        if not isinstance(changes, dict):
            return True
        if part not in changes:
            return False
        changes = changes[part]
    return True


def leaves(value: Any, path: Path = ()) -> Iterator[Path]:
    """The path of each value inside nested tables."""
    if isinstance(value, dict) and value:
        for key, item in value.items():
            yield from leaves(item, (*path, key))
    else:
        yield path


def warn_of_misspelt_names(old: Mapping[str, Any], new: dict[str, Any], place: str) -> None:
    """Warn of an entry that is added beside one with nearly the same name."""
    strategies = [each for each in old.get("strategies", {}).values() if isinstance(each, dict)]
    for table in places(new, Entries):
        entries = table.declared.entries
        if not (entries and entries.unchecked and isinstance(table.value, dict)):
            continue
        had = set(value_at(old, table.key) or ())
        for name in table.value.keys() - had:
            in_strategies = {other for each in strategies for other in value_at(each, table.key) or ()}
            gone = had - table.value.keys()
            meant = None if name in in_strategies else probably_meant(name, sorted((had | in_strategies) - gone))
            if meant:
                key = ".".join(map(str, table.key))
                warn(f"{place}: {key}.{name} is added as a new entry, beside {key}.{meant}. Is it misspelt?")


def warn_of_idle_changes(
    changed: Mapping[str, list[Path]], models: Mapping[str, Model], strategies: Mapping[str, Any], place: str
) -> None:
    """Warn of each changed key none of whose values (given by path) reach any of the models.

    A value does not reach a model if its strategy sets its own, or if no formula that the model uses reads it.
    """
    for key, paths in changed.items():
        own = [name for name in models if all(sets_key(strategies.get(name, {}), path) for path in paths)]
        others = [model for name, model in models.items() if name not in own]
        if not paths or any(".".join(path) not in model.idle for model in others for path in paths):
            continue
        reason = _why_idle(split_key(key), others[0]) if others else "Every strategy sets its own value."
        warn(f"{place}: {key} has no effect. {reason}", f"no effect of {key}")


def _why_idle(path: list[str], model: Model) -> str:
    if path[-1] == "default":
        return "Tables merge key by key, and every zone or phase has its own entry. Name those to change."
    if ".".join(path[:2]) not in model.idle:
        return "No patch or year takes that entry of the table."
    in_use = [key.split(".")[1] for key in model.written if key.startswith(path[0]) and key not in model.idle]
    return f"No formula that is in use reads it. {suggest(path[1], dict.fromkeys(in_use)) if in_use else ''}".strip()


def changed_by_merging(changes: Mapping[str, Any], merged: Mapping[str, Any]) -> dict[str, list[Path]]:
    """What a strategy or a file with `extends` sets: each named entry, and each `default` that meets older entries."""
    changed: dict[str, list[Path]] = {}
    for path in leaves(changes):
        if path[-1:] == ("default",) and value_at(merged, path[:-1]) != value_at(changes, path[:-1]):
            changed[_dotted(path)] = [path]
        elif len(path) > 1 and path[0] != "strategies":
            changed.setdefault(_dotted(path[:2]), []).append(path)
    return changed


def changed_by_keys(keys: list[str], old: Mapping[str, Any], new: Mapping[str, Any]) -> dict[str, list[Path]]:
    """For each dotted key, the values under it that now differ."""
    paths = {key: tuple(split_key(key)) for key in keys}
    return {
        key: [leaf for leaf in leaves(value_at(new, path), path) if value_at(new, leaf) != value_at(old, leaf)]
        for key, path in paths.items()
        if value_at(new, path) is not None
    }


def values_set(changed: Mapping[str, list[Path]], parameters: Container[str]) -> Iterator[Path]:
    """The paths that some changes set. One that adds to the `parameters` only declares a name, and is left out."""
    for key, paths in changed.items():
        for path in paths or [tuple(split_key(key))]:
            if path[0] != "parameters" or "".join(path[1:2]) in parameters:
                yield path


def _dotted(path: Path) -> str:
    return ".".join(f'"{part}"' if "." in part else part for part in path)
