"""Beta and gamma weather at the speed of a table look-up."""

from functools import lru_cache

import numpy as np

from patchsim.compiled.cache import compiled
from patchsim.weather.distributions import Weather, deviate

_REACH = 8.0  # one normal in 1e15 lies beyond
_NORMALS = np.linspace(-_REACH, _REACH, 4097)
MAX_TABLES = 64


def tabulate(weather: Weather, arguments: list[np.ndarray]) -> list[np.ndarray] | None:
    """A table of quantiles for each kind of patch, and each patch's kind. None if there are too many kinds."""
    kinds, kind = np.unique(np.column_stack(np.broadcast_arrays(*arguments)), axis=0, return_inverse=True)
    if len(kinds) > MAX_TABLES:
        return None
    return [np.array([_table(weather, *each) for each in kinds.tolist()]), kind.reshape(-1)]


@lru_cache(maxsize=256)
def _table(weather: Weather, *arguments: float) -> np.ndarray:
    return deviate(weather, _NORMALS, *map(np.float64, arguments))


@compiled()
def look_up(
    start: int, stop: int, lanes: int, normal: np.ndarray, tables: np.ndarray, kind: np.ndarray, out: np.ndarray
) -> None:
    """Straight lines between the quantiles keep the draws in order and in range."""
    last = tables.shape[1] - 1
    for i in range(start, stop):
        table = kind[0] if kind.size == 1 else kind[i // lanes]
        place = (min(max(normal[i], -_REACH), _REACH) + _REACH) * (last / (2 * _REACH))
        below = min(int(place), last - 1)
        out[i] = tables[table, below] + (place - below) * (tables[table, below + 1] - tables[table, below])


def as_if_tabulated(weather: Weather, normal: np.ndarray, *arguments: np.ndarray) -> np.ndarray:
    """What `look_up` would give, where each lane has arguments of its own. It works out only the entries needed."""
    step = 2 * _REACH / (_NORMALS.size - 1)
    place = (np.clip(normal, -_REACH, _REACH) + _REACH) / step
    below = np.minimum(place.astype(int), _NORMALS.size - 2)
    low, high = (deviate(weather, _NORMALS[index], *arguments) for index in (below, below + 1))
    return low + (place - below) * (high - low)
