"""The compiled engine against the NumPy twin, on generated scenarios."""

import itertools
import random

import numpy as np
import pytest
import twin
from hypothesis import given, settings
from hypothesis import strategies as st

import patchsim
from patchsim.weather.streams import fill_normals, fill_uniforms, open_streams

CROPS = ["corn", "soy", "wheat"]


class Maker:
    """Writes a scenario. `form` picks what has to be compiled, and `numbers` what does not."""

    def __init__(self, form, numbers):
        self.form, self.numbers = random.Random(form), random.Random(numbers)
        self.stages = ["seeds", "rosettes", "adults"][: 1 + form % 3]
        self.seasons = ["spring", "summer", "autumn"][: self.form.randint(1, 3)]
        self.parameters, self.matrices = {}, {}

    def number(self, high, low=0):
        return low + (high - low) * self.numbers.uniform(0.1, 1)

    def amount(self, high, stages=()):
        """A number, formula, parameter or table, always between 0 and `high`."""
        a, b = self.number(high), self.number(high)
        kind = self.form.choice(
            ["number", "formula", "formula", "parameter", "table", *(["density"] if stages else [])]
        )
        if kind == "parameter":
            value = self.amount(high)
            name = f"p{len(self.parameters)}"
            self.parameters = {name: value} | self.parameters  # so that each is used before it is defined
            return self.form.choice([name, f"sqrt({name} * {a})"])
        if kind == "table":
            by_crop = {"corn": self.amount(high, stages), "default": a}
            by_zone = {"edge": b, "field": self.amount(high, stages)}
            return self.form.choice(
                [by_crop, by_zone, {"edge": b, "default": by_crop}, {"soy": by_zone, "corn": a, "wheat": 0}]
            )
        if kind == "density":
            one, other = self.form.choice(stages), self.form.choice(stages)
            return self.form.choice(
                [
                    f"{a} / (1 + {self.number(0.2)} * {one})",
                    f"{a} * exp(-min({one} + {other}, 40) * {self.number(0.05)})",
                    f"{a} if {one} > {self.number(9)} and not year % 3 == 0 else {b}",
                    f"{a} / (1 + log(1 + {one} * x / year))^{self.number(2)}",
                ]
            )
        formulas = [
            f"{a} * year / (1 + year)",
            f"{a} * x / (x + y)",
            f"{a} if (column - 2 * row) % 3 == 1 or 2 <= year < 4 else {b}",
            f"max({a} * 2^-abs(year - column), {b} / 4)",
        ]
        return a if kind == "number" else self.form.choice(formulas)

    def matrix(self, high, stages):
        rows = [
            [self.amount(high, stages) if to == source or self.form.random() < 0.5 else 0 for source in self.stages]
            for to in self.stages
        ]
        if self.form.random() < 0.6:
            return rows
        name = f"m{len(self.matrices)}"
        self.matrices[name] = rows
        return self.form.choice([name, {"corn": name, "default": "identity"}])

    def some_stages(self):
        return self.form.sample(self.stages, self.form.randint(1, len(self.stages)))

    def optional(self, **keys):
        return {key: value for key, value in keys.items() if self.form.random() < 0.6}

    def after(self):
        return self.optional(after=self.form.choice(self.seasons))

    def control(self):
        return {"removes": {stage: self.amount(0.9, self.stages) for stage in self.some_stages()}} | self.optional(
            when=f"{self.form.choice(self.stages)} > {self.number(3)} or column == year",
            zones=self.form.choice([["field"], ["edge"], ["field", "edge"]]),
            phases=self.form.sample(CROPS, 2),
            priority=self.form.choice([-1, 0, 2]),
            after=self.form.choice(self.seasons),
        )

    def dispersal(self, spacing):
        wind = f"{self.number(0.4, -0.4)} * dx + {self.number(0.4, -0.4)} * dy"
        return {
            "stages": self.some_stages(),
            "rate": f"{self.number(0.05)} * exp(({wind} - distance) / {spacing})",
            "max_distance": spacing * self.numbers.choice([1, 1.5, 2, 3.3]),  # 1 and 2 fall exactly on a patch
            "edges": self.numbers.choice(["lose", "keep"]),
            **self.optional(multiplier=self.amount(2, self.stages)),
            **self.after(),
        }

    def scenario(self, columns, rows, years, replicates):
        spacing = self.numbers.choice([0.5, 2, 10])
        crops = [self.numbers.sample(CROPS, 3) + self.numbers.choices(CROPS, k=extra) for extra in (0, 1)]
        seasons = [
            {"name": name, "matrix": self.matrix(1 / len(self.stages), self.stages)}
            | ({"births": self.matrix(6, self.stages)} if name == self.seasons[0] or self.form.random() < 0.4 else {})
            for name in self.seasons
        ]
        hole = self.numbers.choice([4, 11, 1000])
        return {
            "run": {"years": years, "replicates": replicates, "keep": 2, "seed": 1},
            "species": {"stages": self.stages},
            "rotation": self.form.choice([crops[1], {"edge": crops[0], "field": crops[1]}]),
            "seasons": seasons,
            "landscape": {
                "grid": {"columns": columns, "rows": rows, "spacing": spacing},
                "zones": {"edge": f"x < {spacing}", "field": f"(column + 3 * row - 2) % {hole} != 0"},
            },
            "initial": {
                "density": {
                    stage: {"edge": self.number(9), "field": f"{self.number(9)} * row if column % 5 == 3 else 0"}
                    for stage in self.some_stages()
                }
            },
            "control": {name: self.control() for name in ["spray", "hoe"][: self.form.randint(1, 2)]},
            "dispersal": {name: self.dispersal(spacing) for name in ["wind", "combine"][: self.form.randint(1, 2)]},
            **self.optional(
                ceiling={"limit": self.amount(30), **self.optional(stages=self.some_stages()), **self.after()},
                extinction={"below": self.amount(0.05), **self.after()},
                strategies={
                    "usual": {},
                    "other": {
                        "control": {"mow": self.control()},
                        "dispersal": {"wind": {"max_distance": spacing * 2.5}},
                        "initial": {"density": {self.stages[0]: self.number(5)}},
                    },
                },
            ),
            "parameters": self.parameters,
            "matrices": self.matrices,
        }


def assert_agrees(scenario):
    result = patchsim.simulate(patchsim.load(scenario))
    controls = result["control"].values.tolist()
    for strategy in scenario.get("strategies", ["baseline"]):
        expected = twin.run(scenario, strategy, controls)
        assert set(expected) == set(result.data_vars)
        for name, values in expected.items():
            computed = result[name].sel(strategy=strategy).values
            # An SD of 0 has no relative error, so it is measured against the mean.
            offset = expected["patch_mean"] if name == "patch_sd" else 0
            values = np.broadcast_to(values, computed.shape)
            np.testing.assert_allclose(computed + offset, values + offset, rtol=1e-10, err_msg=f"{strategy}: {name}")
    return result


# Each form is compiled, so there are few. Between them they use every key, and one to three stages and seasons.
@pytest.mark.parametrize("form", [9, 10, 11])
@settings(max_examples=15)
@given(
    numbers=st.integers(0, 2**32),
    size=st.tuples(st.integers(2, 7), st.integers(1, 5), st.integers(1, 7), st.sampled_from([1, 3, 70])),
)
def test_small_grids(form, numbers, size):
    assert_agrees(Maker(form, numbers).scenario(*size))


@pytest.mark.parametrize(("form", "columns", "rows"), [(9, 4, 230), (10, 31, 29), (11, 300, 3)])
def test_grids_that_disperse_by_stencil(form, columns, rows):
    result = assert_agrees(Maker(form, numbers=columns).scenario(columns, rows, years=4, replicates=2))
    assert "stencil" in result.attrs["dispersal_method"]


# The twin's name for each draw, and the engine's stream.
STREAMS = {
    "year_types": "environment.year_types",
    "detection": "terms.noticed, chance 1",
    "rogue": "control.rogue.budget",
}


def uniforms_of(replicate, years, patches):
    found = {}
    for name, stream in STREAMS.items():
        draws = np.empty((years * (1 if name == "year_types" else patches), 1))
        fill_uniforms(open_streams(1, stream, range(replicate, replicate + 1)), draws)
        found[name] = np.broadcast_to(draws.reshape(years, -1), (years, patches))
    return found


def managed(seed, kind, folder):
    """Management that looks around and remembers, on a network if the seed is odd, and else on a grid with holes."""
    numbers = random.Random(seed)
    number = numbers.uniform
    if seed % 2:
        places = numbers.sample([(x, y) for x in range(5, 60, 10) for y in range(5, 50, 10)], numbers.randint(9, 20))
        rows = [f"{x},{y},{number(20, 100)}" for x, y in {(5, 5), (55, 45), *places}]
        (folder / "patches.csv").write_text("\n".join(["x,y,area", *rows]))
        landscape, habitat = {"table": str(folder / "patches.csv")}, "x > 0"
    else:
        landscape = {"grid": {"columns": numbers.randint(4, 7), "rows": numbers.randint(2, 5), "spacing": 10}}
        habitat = f"(column + 3 * row) % {numbers.choice([4, 7])} != 0"
    stays, wet = number(0.1, 0.9), number(0.2, 0.8)
    in_runs = {"wet": {"wet": stays, "dry": 1 - stays}, "dry": {"wet": wet, "dry": 1 - wet}}
    return {
        "run": {"years": 5, "replicates": 2, "keep": 2, "seed": 1},
        "species": {"stages": ["seeds", "plants"]},
        "landscape": landscape | {"zones": {"edge": "x < 10", "field": habitat}},
        "environment": {"year_types": numbers.choice([in_runs, in_runs["dry"]])},
        "parameters": {
            "radius": numbers.choice([0, 10, 15, 20, 33, 500]),  # 10 and 20 fall exactly on a patch
            "detection": number(0.4, 0.9),
            "fecundity": {"wet": number(4, 8), "dry": {"edge": number(1, 3), "field": number(0.5, 2)}},
        },
        "outcomes": {"weed": {"variable": "density"}},
        "terms": {"noticed": "chance(detection)", "crowding": "mean_within(plants + 0.1 * seeds, radius)"},
        "initial": {"density": {"seeds": f"{number(1, 9)} * (1 + (x * 0.37 + y * 0.11) % 3)"}},
        "seasons": [
            {"name": "spring", "matrix": {"wet": [[0.5, 0], [number(0.2, 0.5), 0.1]], "dry": [[0.7, 0], [0.2, 0.3]]}},
            {"name": "summer", "matrix": "identity", "births": [[0, "fecundity / (1 + 0.2 * crowding)"], [0, 0]]},
        ],
        "measure": {
            "map": {"after": "summer", "value": f"plants > {number(1, 4)} and noticed", "initial": 1},
            "pressure": {
                "after": "spring",
                "value": "0.5 * last(pressure) + zone_mean(plants)",
                "initial": number(0, 4),
            },
        },
        "control": {
            "patch": {
                "after": "spring",
                "when": "max_within(last(map), radius) > 0",
                "removes": {"plants": "0.3 + 0.2 * noticed"},
            },
            "blanket": {
                "when": {"wet": f"last(pressure) > {number(0.5, 2)} * landscape_mean(zone_mean(plants))", "dry": 0},
                "removes": {"seeds": "0.4 * plants / (0.1 + max_within(plants, 12))"},
            },
            "rogue": {
                "zones": numbers.choice([["field"], ["edge", "field"]]),
                "when": f"seeds > {number(0, 5)}",
                "removes": {"plants": number(0.5, 0.9)},
                "cost": "20 + x",
                "rank": f"floor(plants * {numbers.choice([0, 0.7, 1000])})",  # all tied, some, or none
                "budget": {kind: number(0.1, 0.7) * {"share": 1, "hectares": 0.1, "money": 5}[kind]},
            },
        },
    }


@pytest.mark.parametrize("kind", ["share", "hectares", "money"])
@pytest.mark.parametrize("seed", range(6))
def test_management_that_looks_around_and_remembers(seed, kind, tmp_path):
    scenario = managed(seed + 10 * len(kind), kind, tmp_path)
    result = patchsim.simulate(patchsim.load(scenario)).isel(strategy=0)
    for replicate in range(2):
        uniforms = uniforms_of(replicate, 5, result.sizes["patch"])
        expected = twin.run(scenario, "baseline", result["control"].values.tolist(), uniforms)
        np.testing.assert_allclose(result["patch_density"][replicate], expected["patch_density"], rtol=1e-10)
        for name in ("density", "removed", "treated", "map", "pressure"):
            np.testing.assert_allclose(result[name][replicate], expected[name], rtol=1e-10, err_msg=name)


def normals_of(replicate, years, patches, shared):
    """One replicate's independent normals. The streams that are `shared` by all patches give one a year."""
    found = {}
    for stream in ("weather weather", "weather local", *(f"lasting {name}" for name in LASTING)):
        states = open_streams(1, stream, range(replicate, replicate + 1))
        found[stream] = np.empty((years, 1 if stream in shared else patches))
        for row in found[stream]:
            fill_normals(states, row[:, None])
    return found


LASTING = {
    "start": {"cv": 0.8, "correlation": "exp(-distance / reach)"},
    "fecundity": {"sd": {"wet": 1, "dry": 0.2}, "distribution": "gamma"},
    "detection": {"sd": 0.1, "distribution": "beta", "correlation": 0.4},
    "price": {"cv": "0.1 + 0.01 * column", "distribution": "normal"},
    "wind": {"cv": 0.3, "correlation": 1},
}


@pytest.mark.parametrize(("seed", "correlation"), [(2, {"local": "exp(-distance / 15)"}), (4, {"local": 0})])
def test_lasting_values_and_weather_by_group(seed, correlation, tmp_path):
    scenario = twin.merged(
        managed(seed, "money", tmp_path),
        {
            "parameters": {"start": 4, "reach": 20, "price": 30, "wind": 1},
            "environment": {
                "lasting": LASTING,
                "variation": {"fecundity": {"sd": 0.3, "group": "local"}, "wind": {"cv": 0.2}},
                "correlation": correlation,
            },
            "initial": {"density": {"seeds": "start"}},
            "ceiling": {"limit": "start * (2 + year)"},
            "measure": {"pressure": {"initial": "start / 2"}},
            "control": {"rogue": {"cost": "price", "rank": "start", "removes": {"plants": "detection"}}},
            "dispersal": {"wind": {"stages": ["seeds"], "rate": 0.02, "max_distance": 15, "multiplier": "wind"}},
            "strategies": {
                "usual": {},
                "patchier": {"environment": {"lasting": {"start": {"cv": 1.5}}}},
                "smoother": {"parameters": {"reach": 60}, "environment": {"correlation": {"local": 0.5}}},
            },
        },
    )
    result = patchsim.simulate(patchsim.load(scenario))
    patches, controls = result.sizes["patch"], result["control"].values.tolist()
    for strategy, replicate in itertools.product(scenario["strategies"], range(2)):
        normals = normals_of(replicate, 5, patches, shared=("weather weather", "lasting wind"))
        expected = twin.run(scenario, strategy, controls, uniforms_of(replicate, 5, patches), normals)
        for name in ("patch_density", "removed", "treated", "map", "pressure"):
            computed = result[name].sel(strategy=strategy)[replicate]
            np.testing.assert_allclose(computed, expected[name], rtol=1e-9, err_msg=f"{strategy}: {name}")


def test_twin_against_a_year_worked_by_hand():
    scenario = {
        "run": {"years": 1},
        "species": {"stages": ["plants"]},
        "seasons": [{"name": "growth", "matrix": [[0.5]], "births": [[2.5]]}],
        "landscape": {"grid": {"columns": 2, "rows": 1, "spacing": 1}},
        "initial": {"density": {"plants": "10 if column == 1 else 1"}},
        "ceiling": {"limit": 20},
        "control": {"spray": {"when": "plants > 5", "removes": {"plants": 0.5}}},
        "extinction": {"below": 4},
        "dispersal": {"wind": {"stages": ["plants"], "rate": "0.2 if dx > 0 else 0.1", "max_distance": 1}},
    }
    # West: 10 grows to 30, is capped at 20, sprayed to 10, and half leaves. East: 1 grows to 3, dies out, receives 2.
    assert twin.run(scenario, "baseline", ["spray"])["patch_density"][1, :, 0] == pytest.approx([5, 2])
    assert_agrees(scenario)
