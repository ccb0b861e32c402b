"""Resolving only what has changed. Strategies, and the points of a study, differ in few of their keys."""

from collections.abc import Callable, Hashable
from typing import Any, TypeVar

from patchsim.remarks import Remarked

_Part = TypeVar("_Part")
_MOST_VERSIONS = 50  # of one part. They are searched in turn, and there may be a thousand strategies


class Parts:
    """What one scenario has resolved, such as its parameters and events, by what each was resolved from.

    Its strategies share them, and a scenario that `replace` makes from it takes over those that still fit.
    """

    def __init__(self, earlier: "Parts | None" = None):
        self._inherited = earlier._versions if earlier else {}
        self._versions: dict[Hashable, list[Remarked[Any]]] = {}

    def get(
        self, key: Hashable, resolve: Callable[[], _Part], fits: Callable[[_Part], bool] = lambda part: True
    ) -> _Part:
        """A part that has this key and `fits`, or else a new one. Either comes with the remarks made about it."""
        own = self._versions.setdefault(key, [])
        known = (*own, *self._inherited.get(key, ()))
        version = next((each for each in known if fits(each.answer)), None) or Remarked(resolve)
        if version not in own and len(own) < _MOST_VERSIONS:
            own.append(version)
        return version.recall()

    def is_new(self, key: Hashable) -> bool:
        """Whether this is met for the first time, here and in the earlier scenario."""
        known = key in self._versions or key in self._inherited
        self._versions.setdefault(key, [])
        return not known
