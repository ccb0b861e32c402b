"""The random rows that steps read. Each is drawn once a year, and shared by every strategy that asks for it."""

import itertools
import math
from collections import Counter
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from patchsim.compiled.arithmetic import fill_lognormals
from patchsim.compiled.cache import compiled
from patchsim.compiled.threads import Threads
from patchsim.compiled.vectors import aligned_empty
from patchsim.landscape.landscape import Landscape
from patchsim.weather.climate import Groups
from patchsim.weather.distributions import Chosen, Uniform, Weather, deviate, lognormal_sigma, patches_in_share
from patchsim.weather.fields import Field
from patchsim.weather.lasting import Normals
from patchsim.weather.quantiles import QuantilesByLane, look_up, tabulate
from patchsim.weather.streams import fill_uniforms, next_uniform, open_streams
from patchsim.weather.year_types import YearTypes

# All that decides the weather's normals. Strategies that agree in it share them.
WeatherNormals = tuple[tuple[Field, ...], Groups]


@dataclass(frozen=True, eq=False)
class Lanes:
    """Who is in a block. Lanes with one replicate's number meet the same chance, whatever their parameters."""

    replicates: np.ndarray  # from 0
    parameters: Mapping[str, np.ndarray] = field(default_factory=dict)  # those that are drawn, by lane
    year: int = 0  # at whose end they start
    state: Mapping[str, np.ndarray] = field(default_factory=dict)  # by (patch, lane), in place of the initial one
    describe: Callable[[int], str] | None = None  # a lane's values, for messages
    together: int = 1  # so many lanes in a row have the same types of year and regional catastrophes
    # Normals that a fit has chosen, by (year, patch, lane) under their stream's name. Later years are left to chance.
    chosen: Mapping[str, Sequence[np.ndarray]] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class Draw:
    """One random row. `arguments(year, parameters)` gives what `prepare` makes of its distribution's arguments.

    Those hold as long as the entry of `periods` for the year stays the same.
    """

    what: Weather | YearTypes | Uniform | Chosen
    normals: WeatherNormals | None
    arguments: Callable[[int, Mapping[str, np.ndarray]], list[np.ndarray]]
    periods: list[Hashable]
    by_lane: bool  # whether the arguments differ between lanes


def prepare(what: Any, arguments: list[np.ndarray], by_lane: bool) -> list[np.ndarray]:
    """A distribution's arguments in the form that its draws need: sigma for a lognormal, and tables for quantiles.

    Each argument is by (patch, lane), and has length 1 along an axis on which it does not vary.
    """
    if not isinstance(what, Weather) or what.distribution == "normal":
        return arguments
    if what.distribution == "lognormal":
        return [lognormal_sigma(arguments[0])]
    if by_lane:
        return arguments
    tables = tabulate(what, [each[:, 0] for each in arguments])
    return tables or arguments


class Draws:
    """The random numbers of one block of replicates.

    `parameters` has what formulas read by lane: the drawn parameters, and the normals of the lasting ones.
    """

    def __init__(self, landscape: Landscape, seed: int, lanes: Lanes, threads: Threads):
        self._landscape, self._seed, self._lanes, self._threads = landscape, seed, lanes, threads
        self._shape = landscape.size, len(lanes.replicates)
        self._rows: dict[Draw, np.ndarray] = {}
        self._fillers: list[Callable[[int], Any]] = []
        self._coming: list[Iterator[None]] = []
        self._normals: dict[WeatherNormals, dict[str, np.ndarray]] = {}
        self._memories: list[dict[str, np.ndarray]] = []
        self._by_periods: list[dict[Hashable, Any]] = []  # what has been worked out from the parameters
        self.parameters: dict[Any, np.ndarray] = dict(lanes.parameters)

    def streams(self, name: str, parts: int = 1) -> np.ndarray:
        """The states of `parts` streams for each replicate, which depend only on the seed, name and replicate."""
        return open_streams(self._seed, name, self._lanes.replicates, parts)

    def _common_streams(self, name: str) -> np.ndarray:
        """Streams for what befalls all patches at once."""
        together = self._lanes.together
        return open_streams(self._seed, name, self._lanes.replicates // together * together)

    def row(self, draw: Draw) -> np.ndarray:
        """The array that `advance` will fill anew each year."""
        if isinstance(draw.what, Weather) and draw.what.distribution == "normal":
            return self._normals_of(draw)
        if draw not in self._rows:
            self._rows[draw] = aligned_empty(math.prod(self._shape))
            self._fillers.append(self._filler(draw, self._rows[draw]))
        return self._rows[draw]

    def once(self, draw: Draw) -> np.ndarray:
        """A row for the initial state."""
        out = np.empty(math.prod(self._shape))
        self._filler(draw, out)(0)
        return out

    def draw_lasting(self, normals: Normals, field: Field) -> None:
        """Give each patch of each lane its own normal, unless another strategy has, or it goes on from a fit's."""
        if normals in self.parameters:
            return
        out = aligned_empty(*self._shape)
        if normals.name in self._lanes.state:
            out[:] = self._lanes.state[normals.name]
        else:
            next(self._years(normals.name, field, out))
        self.parameters[normals] = out
        self._memories.append({normals.name: out})

    def forget(self) -> None:
        """Drop all that was worked out from the lasting normals, because they have been changed."""
        for kept in self._by_periods:
            kept.clear()

    def advance(self, year: int) -> None:
        """Draw the next year's normals, and fill every row that has been asked for."""
        for years in self._coming:
            next(years)
        for fill in self._fillers:
            fill(year)

    def memory(self) -> dict[str, np.ndarray]:
        """What next year's draws depend on, by (patch, lane): the lasting normals, and last year's weather."""
        return {name: row.reshape(self._shape) for memory in self._memories for name, row in memory.items()}

    def _remembered(self, *names: str) -> dict[str, np.ndarray]:
        """A new part of the memory, which starts from the lanes' state if that has it."""
        state = self._lanes.state
        self._memories.append({name: state[name].flatten() for name in names if name in state})
        return self._memories[-1]

    def _normals_of(self, draw: Draw) -> np.ndarray:
        """The row that holds each year's standard normals of a parameter's group."""
        assert isinstance(draw.what, Weather)
        assert draw.normals
        if draw.normals not in self._normals:
            fields, groups = draw.normals
            rows = {name: aligned_empty(math.prod(self._shape)) for name in groups.names}
            self._normals[draw.normals] = rows
            for (name, row), own in zip(rows.items(), fields, strict=True):
                self._coming.append(self._years(f"weather {name}", own, row.reshape(self._shape)))
            if not groups.are_independent:
                memory = self._remembered(*(f"weather {name}" for name in rows))
                self._coming.append(_in_place(groups.years(itertools.repeat([*rows.values()]), memory), rows))
        return self._normals[draw.normals][draw.what.group]

    def _years(self, name: str, field: Field, out: np.ndarray) -> Iterator[None]:
        """Each time that it is advanced, fill `out` with a new year's normals."""
        for chosen in self._lanes.chosen.get(name, ()):
            out[:] = chosen
            yield
        yield from field.years(partial(self.streams, name), out, self._threads)

    def _by_period(self, draw: Draw, make: Callable[[list[np.ndarray]], Any]) -> Callable[[int], Any]:
        """What `make` makes of a draw's arguments in a given year. It is made anew only when they change."""
        latest: dict[Hashable, Any] = {}
        self._by_periods.append(latest)

        def in_year(year: int) -> Any:
            period = draw.periods[year]
            if period not in latest:
                latest.clear()
                latest[period] = make(self._arguments(draw, year))
            return latest[period]

        return in_year

    def _arguments(self, draw: Draw, year: int) -> list[np.ndarray]:
        if not draw.by_lane:
            return draw.arguments(year, {})
        return [np.broadcast_to(each, self._shape).copy() for each in draw.arguments(year, self.parameters)]

    def _multipliers(self, draw: Draw, out: np.ndarray) -> Callable[[int], None]:
        """Each year, turn the normals of a parameter's group into its multipliers."""
        what, normals, lanes = draw.what, self._normals_of(draw), self._shape[1]
        assert isinstance(what, Weather)

        def transformer(arguments: list[np.ndarray]) -> Any:
            if what.distribution == "lognormal":
                return self._threads.bound(out.size, fill_lognormals, lanes, normals, arguments[0].ravel(), out)
            if arguments[-1].dtype.kind == "i":  # `prepare` has made tables, and these say which is each patch's
                return self._threads.bound(out.size, look_up, lanes, normals, *arguments, out)
            return lambda: np.copyto(out, deviate(what, normals.reshape(self._shape), *arguments).ravel())

        transform_in = self._by_period(draw, transformer)
        return lambda year: transform_in(year)()

    def _quantiles(self, draw: Draw, out: np.ndarray) -> Callable[[int], None]:
        """Beta or gamma weather whose arguments differ between lanes."""
        what, normals, periods = draw.what, self._normals_of(draw), draw.periods
        assert isinstance(what, Weather)
        years = Counter(periods[self._lanes.year + 1 :])
        kept: dict[Hashable, QuantilesByLane] = {}
        self._by_periods.append(kept)

        def fill(year: int) -> None:
            period = periods[year]
            quantiles = kept.get(period)
            if quantiles is None:
                arguments = draw.arguments(year, self.parameters)
                quantiles = QuantilesByLane(what, arguments, self._shape, years[period], len(years))
                if years[period] > 1:
                    kept[period] = quantiles
            quantiles.fill(normals, out)

        return fill

    def _filler(self, draw: Draw, out: np.ndarray) -> Callable[[int], Any]:
        """The function that fills `out` for a given year. It owns the streams, which carry on from year to year."""
        what = draw.what
        if isinstance(what, YearTypes):
            return self._year_types(what, out)
        if isinstance(what, Uniform):
            return self._uniforms(what, out)
        if isinstance(what, Chosen):
            return self._choices(what, draw, out)
        if draw.by_lane and what.distribution in ("beta", "gamma"):
            return self._quantiles(draw, out)
        return self._multipliers(draw, out)

    def _year_types(self, types: YearTypes, out: np.ndarray) -> Callable[[int], None]:
        states = self._common_streams("environment.year_types")
        memory = self._remembered("year type")
        out[:] = memory.get("year type", -1)  # -1 stands for no year before
        memory["year type"] = out
        by_lane = out.reshape(self._shape)

        def follow(year: int) -> None:
            previous = by_lane[0].astype(int)
            fill_uniforms(states, by_lane[:1])
            by_lane[:] = types.after(previous, by_lane[0])

        return follow

    def _uniforms(self, what: Uniform, out: np.ndarray) -> Callable[[int], None]:
        states = self._common_streams(what.stream) if what.shared else self.streams(what.stream)
        by_lane = out.reshape(self._shape)

        def fill(year: int) -> None:
            fill_uniforms(states, by_lane[:1] if what.shared else by_lane)
            if what.shared:
                by_lane[1:] = by_lane[0]

        return fill

    def _choices(self, what: Chosen, draw: Draw, out: np.ndarray) -> Callable[[int], None]:
        """A share is the same throughout a pool, so it is read in the pool's first patch."""
        states, by_lane = self.streams(what.stream), out.reshape(self._shape)
        out[:] = 0
        pool_of_zone = np.full(len(self._landscape.zones), -1)
        for index, zones in enumerate(what.pools):
            pool_of_zone[list(zones)] = index
        pool = pool_of_zone[self._landscape.zone]
        counts = np.bincount(pool + 1, minlength=len(what.pools) + 1)[1:]
        first = [np.argmax(pool == each) for each in range(len(what.pools))]

        def wanted(arguments: list[np.ndarray]) -> np.ndarray:
            return patches_in_share(np.broadcast_to(arguments[0], self._shape)[first], counts[:, None])

        wanted_in = self._by_period(draw, wanted)

        def choose(year: int) -> None:
            _pick(states, pool, counts.astype(float), wanted_in(year).copy(), by_lane)  # it counts both down

        return choose


def _in_place(years: Iterator[dict[str, np.ndarray]], rows: dict[str, np.ndarray]) -> Iterator[None]:
    """Write each year's related normals over the independent ones that they were made from."""
    for related in years:
        for name, row in rows.items():
            row[:] = related[name]
        yield


@compiled()
def _pick(states: np.ndarray, pool: np.ndarray, to_come: np.ndarray, wanted: np.ndarray, out: np.ndarray) -> None:
    """Mark a fair choice of exactly the `wanted` number, by (pool, lane), of each pool's patches `to_come`.

    This is selection sampling: a patch is taken with the chance (still wanted) / (still to come). `pool` is each
    patch's, or -1, and `out` is by (patch, lane) and starts as zeros.
    """
    patches, lanes = out.shape
    for patch in range(patches):
        index = pool[patch]
        if index >= 0:
            left, row, still = to_come[index], out[patch], wanted[index]
            for lane in range(lanes):
                row[lane] = 1.0 if next_uniform(states, lane) * left < still[lane] else 0.0
                still[lane] -= row[lane]
            to_come[index] -= 1
