"""Keeping what is costly to work out. An answer that is kept comes with its warnings, as if it were worked out again.

A `Cache` belongs to one scenario, run or analysis, and goes when that does. `remembered` is for reading files, which a
scenario that is loaded afresh, as after each edit in the app, must not do again.
"""

import math
from collections.abc import Callable, Hashable
from functools import lru_cache, partial, wraps
from typing import Any, TypeVar, cast

from patchsim.remarks import Remarked

_Answer = TypeVar("_Answer")
_Function = TypeVar("_Function", bound=Callable[..., Any])
_MOST_VERSIONS = 50  # under one key. They are searched in turn, and there may be a thousand strategies


class Cache:
    """Answers by what they were worked out from, such as a resolved process or the shares of a dispersal.

    Strategies share them, and the next point of a study takes over those of the `earlier` one that it asks for. Once
    the arrays among them fill `most_bytes`, no more are kept.
    """

    def __init__(self, earlier: "Cache | None" = None, most_bytes: float = math.inf):
        self._inherited = earlier._versions if earlier else {}
        self._versions: dict[Hashable, list[Remarked[Any]]] = {}
        self._room = most_bytes

    def get(
        self, key: Hashable, work_out: Callable[[], _Answer], fits: Callable[[_Answer], bool] | None = None
    ) -> _Answer:
        """An answer that has this key and `fits`, or else a new one."""
        own = self._versions.setdefault(key, [])
        for version in own:
            if fits is None or fits(version.answer):
                return version.recall()
        fitting = [each for each in self._inherited.get(key, ()) if fits is None or fits(each.answer)]
        version = fitting[0] if fitting else Remarked(work_out)
        if len(own) < _MOST_VERSIONS and self._room > 0:
            own.append(version)
            arrays = version.answer if isinstance(version.answer, list) else [version.answer]
            self._room -= sum(getattr(each, "nbytes", 0) for each in arrays)
        return version.recall()

    def is_new(self, key: Hashable) -> bool:
        """Whether this is met for the first time, here and in the earlier cache."""
        known = key in self._versions or key in self._inherited
        self._versions.setdefault(key, [])
        return not known


def remembered(count: int) -> Callable[[_Function], _Function]:
    """Like `lru_cache`, for a function that may warn."""

    def decorate(function: Any) -> Any:
        @lru_cache(maxsize=count)
        def with_remarks(*arguments: Any) -> Remarked[Any]:
            return Remarked(partial(function, *arguments))

        return wraps(function)(lambda *arguments: with_remarks(*arguments).recall())

    return cast(Callable[[_Function], _Function], decorate)
