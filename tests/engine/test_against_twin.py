"""The compiled engine against the NumPy twin, on generated deterministic scenarios."""

import random

import numpy as np
import pytest
import twin
from hypothesis import given, settings
from hypothesis import strategies as st

import patchsim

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
