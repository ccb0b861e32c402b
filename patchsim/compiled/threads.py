"""Sharing one block's work among threads, for when there are fewer blocks than cores."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any

GRAIN = 1 << 16


class Threads:
    """Pieces have the same bounds whatever the number of threads, so the results do too."""

    def __init__(self, count: int):
        self.count = count
        self._pool = ThreadPoolExecutor(count) if count > 1 else None

    def over(self, size: int, work: Callable[..., Any], *arguments: Any, grain: int = GRAIN) -> list[Any]:
        """Call `work(start, stop, *arguments)` on pieces of `range(size)`."""
        if size <= grain:
            return [work(0, size, *arguments)]

        def piece(start: int) -> Any:
            return work(start, min(start + grain, size), *arguments)

        return list((self._pool.map if self._pool else map)(piece, range(0, size, grain)))

    def bound(self, size: int, work: Callable[..., Any], *arguments: Any, grain: int = GRAIN) -> Callable[..., Any]:
        """The same, as a function to call year after year, which may add arguments."""
        if size <= grain:
            return partial(work, 0, size, *arguments)
        return partial(self.over, size, work, *arguments, grain=grain)

    def close(self) -> None:
        if self._pool:
            self._pool.shutdown()
