"""The random rows that steps read. Each is drawn once a year, and shared by every strategy that asks for it."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from numba.extending import register_jitable

from patchsim.compiled.arithmetic import lognormal
from patchsim.compiled.cache import compiled
from patchsim.compiled.product import aligned_zeros
from patchsim.compiled.threads import Threads
from patchsim.landscape.landscape import Landscape
from patchsim.weather.climate import Groups
from patchsim.weather.distributions import Chosen, Uniform, Weather, deviate, lognormal_sigma, patches_in_share
from patchsim.weather.fields import Field
from patchsim.weather.quantiles import look_up, tabulate
from patchsim.weather.streams import fill_uniforms, next_uniform, open_streams
from patchsim.weather.year_types import YearTypes

# All that decides the weather's normals. Strategies that agree in it share them.
Normals = tuple[Field, Groups]


@dataclass(frozen=True, eq=False)
class Draw:
    """One random row. `arguments(year)` gives what `prepare` makes of its distribution's arguments."""

    what: Weather | YearTypes | Uniform | Chosen
    normals: Normals | None
    arguments: Callable[[int], list[np.ndarray]]


def prepare(what: Weather | YearTypes | Uniform | Chosen, arguments: list[np.ndarray]) -> list[np.ndarray]:
    """Each argument has one value for all patches, or one for each."""
    if not isinstance(what, Weather) or what.distribution == "normal":
        return arguments
    if what.distribution == "lognormal":
        return [lognormal_sigma(arguments[0])]
    return tabulate(what, arguments) or arguments


class Draws:
    """The random numbers of one block of replicates."""

    def __init__(self, landscape: Landscape, seed: int, replicates: range, threads: Threads):
        self._landscape, self._lanes, self._threads = landscape, len(replicates), threads
        self._seed, self._replicates = seed, replicates
        self._rows: dict[Draw, np.ndarray] = {}
        self._fillers: list[Callable[[int], Any]] = []
        self._coming: dict[Normals, Iterator[dict[str, np.ndarray]]] = {}
        self._normals: dict[Normals, dict[str, np.ndarray]] = {}

    def streams(self, name: str, parts: int = 1) -> np.ndarray:
        """The states of `parts` streams for each replicate, which depend only on the seed, name and replicate."""
        return open_streams(self._seed, name, self._replicates, parts)

    def row(self, draw: Draw) -> np.ndarray:
        """The array that `advance` will fill anew each year."""
        if draw not in self._rows:
            self._rows[draw] = aligned_zeros(self._landscape.size * self._lanes)
            self._fillers.append(self._filler(draw, self._rows[draw]))
        return self._rows[draw]

    def once(self, draw: Draw) -> np.ndarray:
        """A row for the initial state."""
        out = np.zeros(self._landscape.size * self._lanes)
        self._filler(draw, out)(0)
        return out

    def advance(self, year: int) -> None:
        """Draw the next year's normals, and fill every row that has been asked for."""
        for source, years in self._coming.items():
            self._normals[source] = next(years)
        for fill in self._fillers:
            fill(year)

    def _years(self, field: Field, groups: Groups) -> Iterator[dict[str, np.ndarray]]:
        fields = [
            field.years(partial(self.streams, f"weather {name}"), self._lanes, self._threads) for name in groups.names
        ]
        return groups.years(zip(*fields, strict=True))

    def _transform(self, draw: Draw, out: np.ndarray, year: int) -> None:
        """Turn this year's normals of a parameter's group into its multipliers, in `out`."""
        assert isinstance(draw.what, Weather)
        assert draw.normals
        normals, arguments = self._normals[draw.normals][draw.what.group], draw.arguments(year)
        if draw.what.distribution == "lognormal":
            self._threads.over(out.size, lognormal, self._lanes, normals, *arguments, out)
        elif arguments and arguments[0].ndim == 2:
            self._threads.over(out.size, look_up, self._lanes, normals, *arguments, out)
        else:
            out[:] = deviate(
                draw.what, normals.reshape(-1, self._lanes), *(each[:, None] for each in arguments)
            ).ravel()

    def _filler(self, draw: Draw, out: np.ndarray) -> Callable[[int], Any]:
        """The function that fills `out` for a given year. It owns the streams, which carry on from year to year."""
        what = draw.what
        if isinstance(what, Weather):
            assert draw.normals
            self._coming.setdefault(draw.normals, self._years(*draw.normals))
            return partial(self._transform, draw, out)

        by_lane = out.reshape(-1, self._lanes)
        if isinstance(what, YearTypes):
            types = what.years(_uniforms(self.streams("environment.year_types")))
            return lambda year: np.copyto(by_lane, next(types))
        states = self.streams(what.stream)
        if isinstance(what, Uniform):

            def fill(year: int) -> None:
                fill_uniforms(states, by_lane[:1] if what.shared else by_lane)
                if what.shared:
                    by_lane[1:] = by_lane[0]

            return fill
        pool_of_zone = np.full(len(self._landscape.zones), -1)
        for index, zones in enumerate(what.pools):
            pool_of_zone[list(zones)] = index
        pool = pool_of_zone[self._landscape.zone]
        return lambda year: _pick(states, pool, len(what.pools), *draw.arguments(year), by_lane)


def _uniforms(states: np.ndarray) -> Iterator[np.ndarray]:
    """One number for each stream, again and again."""
    out = np.empty((1, states.shape[1]))
    while True:
        fill_uniforms(states, out)
        yield out[0]


register_jitable(patches_in_share)


@compiled()
def _pick(states: np.ndarray, pool: np.ndarray, pools: int, share: np.ndarray, out: np.ndarray) -> None:
    """Mark a fair choice of exactly `patches_in_share` of each pool's patches, in an array that starts as zeros.

    This is selection sampling: a patch is taken with the chance (still wanted) / (still to come). `pool` is each
    patch's, or -1, and `out` is by (patch, lane).
    """
    patches, lanes = out.shape
    to_come, shares, wanted = np.zeros(pools), np.zeros(pools), np.empty((pools, lanes))
    for patch in range(patches):
        if pool[patch] >= 0:
            to_come[pool[patch]] += 1
            shares[pool[patch]] = share[0 if share.size == 1 else patch]
    for index in range(pools):
        wanted[index] = patches_in_share(shares[index], to_come[index])
    for patch in range(patches):
        index = pool[patch]
        if index >= 0:
            left, row, still = to_come[index], out[patch], wanted[index]
            for lane in range(lanes):
                row[lane] = 1.0 if next_uniform(states, lane) * left < still[lane] else 0.0
                still[lane] -= row[lane]
            to_come[index] -= 1
