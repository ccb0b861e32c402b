"""Finding the keys of one kind in a scenario's data, which may be of any shape, as it is not yet checked."""

from collections.abc import Iterable
from dataclasses import replace
from functools import cache
from typing import Any, NamedTuple

from patchsim.formula.declared import UNKNOWN, About, Declared, keys_of
from patchsim.scenario.schema import Document

Key = tuple[str | int, ...]  # the way to a value, through tables and lists


class Place(NamedTuple):
    """Where a value is, and what it is declared to be."""

    holder: Any  # the table or list that has it
    key: Key
    declared: Declared

    @property
    def value(self) -> Any:
        return self.holder[self.key[-1]]

    @property
    def section(self) -> str | int:
        """Its top-level key, in the scenario or in a strategy."""
        return self.key[2] if self.key[0] == "strategies" and len(self.key) > 2 else self.key[0]


@cache
def _whole() -> Declared:
    """A strategy can hold the same keys as the scenario itself."""
    keys = keys_of(Document)
    strategy = Declared(About(), table=Document, keys=keys)
    return replace(strategy, keys=keys | {"strategies": replace(keys["strategies"], each=strategy)})


def declared_at(*key: str | int) -> Declared:
    return _whole().at(*key)


def places(data: dict[str, Any], *kinds: type) -> list[Place]:
    """Each value that is declared as one of these kinds, such as `File` or `Entries`."""
    found: list[Place] = []

    def search(holder: Any, outer: Declared, key: Key) -> None:
        if isinstance(holder, dict):
            names: Iterable[Any] = holder
        elif isinstance(holder, list) and outer.each:
            names = range(len(holder))
        else:
            return
        for name in names:
            declared = outer.each or outer.keys.get(name, UNKNOWN)
            if declared.kinds.isdisjoint(kinds):
                continue
            if isinstance(declared.about, kinds) or isinstance(declared.entries, kinds):
                found.append(Place(holder, (*key, name), declared))
            if declared.each or declared.keys:
                search(holder[name], declared, (*key, name))

    search(data, _whole(), ())
    return found
