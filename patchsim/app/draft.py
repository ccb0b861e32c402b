"""The scenario that is being worked on: its text, and a private folder with its files."""

import os
import zipfile
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import takewhile
from pathlib import Path
from typing import Any

from patchsim.app.rewriting import remarks_by_key, rewritten, same, with_remarks
from patchsim.errors import ScenarioError
from patchsim.files.datafile import companion_names, split_reference
from patchsim.scenario.changes import value_at, with_value
from patchsim.scenario.datafiles import EXAMPLES, file_places
from patchsim.scenario.places import Key, declared_at
from patchsim.scenario.reading import Parent, example_path, extended, parents_of, parse_toml

SEED = 1  # for a scenario that has none, so that its download gives the numbers that were shown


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
    def _own(self) -> dict[str, Any]:
        return parse_toml(self.text, self.name)

    @cached_property
    def _parents(self) -> list[Parent]:
        return parents_of(self._own, self.folder / self.name, self.name, self._locate)

    def _locate(self, name: str, folder: Path) -> Path:
        """It can extend only its own files and the bundled examples."""
        name = os.path.normpath(name)
        return folder / name if folder == self.folder and name in self.files() else example_path(name)

    def _merged_with(self, own: dict[str, Any]) -> dict[str, Any]:
        return extended([own, *(parent.data for parent in self._parents)])

    @cached_property
    def data(self) -> dict[str, Any]:
        """All its keys, with those that it inherits."""
        return self._merged_with(self._own)

    @property
    def is_readable(self) -> bool:
        try:
            return self.data is not None
        except ScenarioError:
            return False

    @property
    def parent(self) -> str | None:
        return self._own.get("extends")

    def remarks(self) -> dict[Key, str]:
        texts = [self.text, *(parent.text for parent in self._parents)]
        return {key: remark for text in reversed(texts) for key, remark in remarks_by_key(text).items()}

    def files(self) -> list[str]:
        return sorted(name for name in os.listdir(self.folder) if name != self.name)

    def edited(self, key: Key, value: Any) -> "Draft":
        """With one value set, or deleted if it is None.

        `extends` can only add and replace. So where the change takes away something inherited, all the rest is written
        into the text in its place.
        """
        if same(value_at(self.data, key), value, *key):
            return self
        while value is None and len(key) > 1 and self._is_alone(key):
            key = key[:-1]  # an empty table that was left behind would itself be a value
        wanted = with_value(self.data, key, value)
        up_to_list = tuple(takewhile(lambda part: isinstance(part, str), key))  # since a list is inherited only whole
        own = with_value(self._own, up_to_list, value_at(wanted, up_to_list))
        if same(self._merged_with(own), wanted):
            return replace(self, text=rewritten(self.text, own))
        return replace(self, text=with_remarks(rewritten(self.text, wanted), self.remarks()))

    def _is_alone(self, key: Key) -> bool:
        """Whether its table has nothing else, and no reason to stay when it is empty."""
        table = value_at(self.data, key[:-1])
        is_named = len(key) == 3 and declared_at(key[0]).each is not None  # so it goes only when it is itself removed
        return isinstance(table, dict) and len(table) == 1 and not is_named

    @cached_property
    def seeded(self) -> "Draft":
        """What is run and downloaded."""
        with suppress(ScenarioError):
            run = self.data.get("run")
            if isinstance(run, dict) and "seed" not in run:
                return self.edited(("run", "seed"), SEED)
        return self

    def _needed(self) -> dict[str, Path]:
        """The files that it names. If the text cannot be read, those are all that it has."""
        here = {name: self.folder / name for name in self.files()}
        if not self.is_readable:
            return here
        parents = [parent for parent in self._parents if parent.path.parent == self.folder]
        named = [parent.path.name for parent in parents]
        for data in [self.data, *(parent.data for parent in parents)]:
            for holder, key in file_places(data):
                name = os.path.normpath(split_reference(holder[key])[0])
                named += [name, *companion_names(name).values()]
        known = {path.name: path for path in EXAMPLES.iterdir()} | here
        wanted = {name.lower() for name in named}  # side files may be in any letter case
        return {name: path for name, path in known.items() if name.lower() in wanted}

    def write(self, folder: Path) -> Path:
        """Write it for downloading: a TOML file, or a zip if it needs other files."""
        needed, path = self._needed(), folder / self.name
        if not needed:
            path.write_bytes(self.seeded.text.encode())
            return path
        path = path.with_suffix(".zip")
        with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
            archive.writestr(self.name, self.seeded.text)
            for name, source in needed.items():
                archive.writestr(name, source.read_bytes())
        return path
