"""Beta and gamma weather at the speed of a table look-up."""

from functools import cache, lru_cache

import numpy as np
from numpy.polynomial import chebyshev

from patchsim.compiled.cache import compiled
from patchsim.weather.distributions import Weather, deviate

_REACH = 8.0  # one normal in 1e15 lies beyond
_NORMALS = np.linspace(-_REACH, _REACH, 4097)
MAX_TABLES = 64
_MIDDLE = slice(1024, 3073)  # the entries for normals from -4 to 4, which are all but 1 in 16,000
_TERMS = (24, 48, 96)  # of a series for them, tried in turn
_NEGLIGIBLE = 1e-12  # a term of that series
_MOST_TABLES_BY_LANE = 4096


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


def _as_if_tabulated(weather: Weather, normal: np.ndarray, *arguments: np.ndarray) -> np.ndarray:
    """What `look_up` would give, where each lane has arguments of its own. It works out only the entries needed."""
    step = 2 * _REACH / (_NORMALS.size - 1)
    place = (np.clip(normal, -_REACH, _REACH) + _REACH) / step
    below = np.minimum(place.astype(int), _NORMALS.size - 2)
    low, high = (deviate(weather, _NORMALS[index], *arguments) for index in (below, below + 1))
    return low + (place - below) * (high - low)


class QuantilesByLane:
    """The multipliers that each lane would get in a run of its own. Arguments broadcast to (patch, lane).

    They will serve for so many `years`, and share the room for tables with those of the run's other `periods`.
    """

    def __init__(self, weather: Weather, arguments: list[np.ndarray], shape: tuple[int, int], years: int, periods: int):
        self._weather, arguments = weather, list(np.broadcast_arrays(*arguments))
        self._arguments = [np.broadcast_to(each, shape).ravel() for each in arguments]
        pairs = arguments[0] + 1j * arguments[-1]  # complex numbers sort much faster than rows
        self._exactly = _as_if_tabulated if np.unique(pairs[:, 0]).size <= MAX_TABLES else deviate
        _, first, kind = np.unique(pairs.ravel(), return_index=True, return_inverse=True)
        self._kind, self._tables = np.broadcast_to(kind.reshape(pairs.shape), shape).flatten(), None
        pays = self._kind.size * years > _TERMS[1] * first.size
        if self._exactly is not deviate and pays and first.size * periods <= _MOST_TABLES_BY_LANE:
            self._tables = _tables_from_series(weather, [each.reshape(-1, 1)[first] for each in arguments])

    def fill(self, normal: np.ndarray, out: np.ndarray) -> None:
        left: slice | np.ndarray = slice(None)
        if self._tables is not None:
            look_up(0, out.size, 1, normal, self._tables, self._kind, out)
            left = np.flatnonzero(np.isnan(out))
        out[left] = self._exactly(self._weather, normal[left], *(each[left] for each in self._arguments))


def _tables_from_series(weather: Weather, arguments: list[np.ndarray]) -> np.ndarray:
    """A table for each row of the arguments, at a hundredth of the cost. Entries that are not known are NaN.

    The logarithm of a quantile is smooth in the normal, so a Chebyshev series through a few exact ones gives the rest.
    It is used only if its last terms are negligible.
    """
    tables, left = np.full((len(arguments[0]), _NORMALS.size), np.nan), np.arange(len(arguments[0]))
    for terms in _TERMS:
        normals, to_series, to_table = _series_matrices(terms)
        with np.errstate(all="ignore"):
            series = np.log(deviate(weather, normals, *(each[left] for each in arguments))) @ to_series
            good = np.abs(series[:, -3:]).max(axis=1) < _NEGLIGIBLE
        entries = np.exp(series[good] @ to_table)
        if weather.distribution == "beta":  # round-off must not take a share above 1
            np.minimum(entries, 1 / arguments[1][left[good]], out=entries)
        tables[left[good], _MIDDLE], left = entries, left[~good]
    return tables


@cache
def _series_matrices(terms: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The normals to evaluate, and the matrices from those values to a series and from that to a table's middle."""
    points, end = chebyshev.chebpts1(terms), _NORMALS[_MIDDLE][-1]
    to_series = np.linalg.inv(chebyshev.chebvander(points, terms - 1)).T
    return end * points, to_series, chebyshev.chebvander(_NORMALS[_MIDDLE] / end, terms - 1).T
