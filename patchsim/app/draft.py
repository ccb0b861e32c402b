"""The scenario that is being worked on: its text, and a private folder with its files."""

import os
import zipfile
from contextlib import suppress
from copy import deepcopy
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from pathlib import Path
from typing import Any

from patchsim.app.rewriting import Key, remarks_by_key, rewritten, same, with_remarks
from patchsim.errors import ScenarioError
from patchsim.files.datafile import companion_names, split_reference
from patchsim.files.text import decode
from patchsim.scenario.changes import merge, value_at
from patchsim.scenario.datafiles import EXAMPLES, file_places
from patchsim.scenario.reading import MAX_EXTENDS, example_text, parse_toml

SEED = 1  # for a scenario that has none, so that its download gives the numbers that were shown
_NAMED = ("strategies", "control", "surveys", "uncertainty")  # whose entries go only when they are themselves removed


def with_value(data: Any, key: Key, value: Any, whole: Any = None) -> Any:
    """A copy with one value set, or deleted if it is None. A list on the way is taken from `whole` if it is absent."""
    if not key:
        return value
    part, rest = key[0], key[1:]
    if isinstance(part, int):
        items = list(data if isinstance(data, list) else whole if isinstance(whole, list) else [])
        if part >= len(items):
            raise ScenarioError("That entry is no longer in the scenario.")
        inner = with_value(items[part], rest, value, value_at(whole, (part,)))
        items[part : part + 1] = [] if inner is None else [inner]
        return items
    # A single value that becomes a table still applies elsewhere.
    table = dict(data) if isinstance(data, dict) else {} if data is None else {"default": data}
    table[part] = with_value(table.get(part), rest, value, value_at(whole, (part,)))
    return {name: each for name, each in table.items() if each is not None}


@dataclass(frozen=True)
class Draft:
    """`name` is that of the scenario's file. `uploads` counts the changes to the folder, so that drafts compare.

    The text need not be valid. What is worked out from it then raises `ScenarioError`.
    """

    folder: Path
    name: str
    text: str
    uploads: int = 0

    @cached_property
    def _chain(self) -> list[tuple[str, str, dict[str, Any]]]:
        """The name, text and keys of this file, and then of each that it extends."""
        chain = [(self.name, self.text, parse_toml(self.text, self.name))]
        while (parent := chain[-1][2].get("extends")) is not None:
            if not isinstance(parent, str) or len(chain) > MAX_EXTENDS:
                raise ScenarioError("extends must lead, file by file, to a whole scenario.")
            is_here = (parent := os.path.normpath(parent)) in self.files()
            text = decode((self.folder / parent).read_bytes(), parent) if is_here else example_text(parent)
            chain.append((parent, text, parse_toml(text, parent)))
        return chain

    def _merged_with(self, own: dict[str, Any]) -> dict[str, Any]:
        merged = reduce(merge, [*(keys for _, _, keys in reversed(self._chain[1:])), own])
        return with_value(merged, ("extends",), None)

    @cached_property
    def data(self) -> dict[str, Any]:
        """All its keys, with those that it inherits."""
        return self._merged_with(self._chain[0][2])

    @property
    def is_readable(self) -> bool:
        try:
            return self.data is not None
        except ScenarioError:
            return False

    @property
    def parent(self) -> str | None:
        return self._chain[0][2].get("extends")

    def remarks(self) -> dict[Key, str]:
        return {key: remark for _, text, _ in reversed(self._chain) for key, remark in remarks_by_key(text).items()}

    def files(self) -> list[str]:
        return sorted(name for name in os.listdir(self.folder) if name != self.name)

    def edited(self, key: Key, value: Any) -> "Draft":
        """With one value set, or deleted if it is None.

        `extends` can only add and replace. So where the change takes away something inherited, all the rest is written
        into the text in its place.
        """
        if same(value_at(self.data, key), value):
            return self
        while value is None and len(key) > 1 and self._is_alone(key):
            key = key[:-1]  # an empty table that was left behind would itself be a value
        wanted = with_value(self.data, key, value)
        own = with_value(self._chain[0][2], key, value, self.data)
        if same(self._merged_with(own), wanted):
            return replace(self, text=rewritten(self.text, own))
        return replace(self, text=with_remarks(rewritten(self.text, wanted), self.remarks()))

    def _is_alone(self, key: Key) -> bool:
        """Whether its table has nothing else, and no reason to stay when it is empty."""
        table = value_at(self.data, key[:-1])
        return isinstance(table, dict) and len(table) == 1 and not (len(key) == 3 and key[0] in _NAMED)

    @cached_property
    def seeded(self) -> "Draft":
        """What is run and downloaded."""
        with suppress(ScenarioError):
            if isinstance(run := self.data.get("run"), dict) and "seed" not in run:
                return self.edited(("run", "seed"), SEED)
        return self

    def _needed(self) -> dict[str, Path]:
        """The files that it names. If the text cannot be read, those are all that it has."""
        here = {name: self.folder / name for name in self.files()}
        if not self.is_readable:
            return here
        named = [name for name, _, _ in self._chain[1:] if name in here]
        for data in [self.data, *(keys for name, _, keys in self._chain if name in named)]:
            for holder, key in file_places(deepcopy(data)):
                name = os.path.normpath(split_reference(holder[key])[0])
                named += [name, *companion_names(name).values()]
        known = {path.name: path for path in EXAMPLES.iterdir()} | here
        wanted = {name.lower() for name in named}  # side files may be in any letter case
        return {name: path for name, path in known.items() if name.lower() in wanted}

    def write(self, folder: Path) -> Path:
        """Write it for downloading: a TOML file, or a zip if it needs other files."""
        if not (needed := self._needed()):
            (path := folder / self.name).write_bytes(self.seeded.text.encode())
            return path
        with zipfile.ZipFile(path := (folder / self.name).with_suffix(".zip"), "w", zipfile.ZIP_DEFLATED) as archive:
            archive.writestr(self.name, self.seeded.text)
            for name, source in needed.items():
                archive.writestr(name, source.read_bytes())
        return path
