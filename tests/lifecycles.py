"""Small scenarios for the tests of the analyses."""

import numpy as np
from hypothesis import strategies as st

import patchsim
from patchsim.analysis.lifecycle import LifeCycle


def cycle(matrix, parameters=None, *, births=None, **more):
    """A scenario with one season, and the stages s0, s1, ..."""
    season = {"name": "all_year", "matrix": matrix} | ({"births": births} if births else {})
    stages = [f"s{index}" for index in range(len(matrix))]
    document = {"run": {"years": 1}, "species": {"stages": stages}, "parameters": parameters or {}, "seasons": [season]}
    return patchsim.load(document | more)


def radius(matrix):
    return np.abs(np.linalg.eigvals(matrix)).max()


def growth_by_strategy(scenario):
    """Growth per cycle, by plain multiplication."""
    for model in scenario._resolved.models.values():
        life, whole = LifeCycle(model, 0), np.eye(len(model.stages))
        for matrix in life.steps().sum(axis=0)[0]:
            whole = matrix @ whole
        yield radius(whole)


TWO_ZONES = {"grid": {"columns": 2, "rows": 1, "spacing": 1}, "zones": {"edge": "column == 1", "field": "column == 2"}}
FORMULAS = [
    *("a", "b * c", "a / (1 + b)", "exp(-a) * c", "a ** b", "sqrt(c) + log(1 + a)", "tanh(b) + log10(10 + c)"),
    *(
        "min(a, 3) * max(b, 0)",
        "abs(-c)",
        "2 + sin(a) * cos(b)",
        "a if b < 5 and c > 0 else c",
        "(5 + a) % (4 + b / 9)",
    ),
    *("c / (1 + (a * 0) ** 0.5)", "floor(2.5 + a / 9) - b / 9", 0.3),
]


@st.composite
def documents(draw):
    """Life cycles with positive matrices, a rotation in which crops may recur, and a derived parameter c."""
    size, rates = draw(st.integers(1, 3)), st.floats(0.1, 1.5)
    rotation = draw(st.lists(st.sampled_from(["corn", "oats"]), min_size=1, max_size=3))
    rows = st.lists(st.lists(st.sampled_from(FORMULAS), min_size=size, max_size=size), min_size=size, max_size=size)
    parameters = {name: {phase: draw(rates) for phase in dict.fromkeys(rotation)} for name in "ab"}
    seasons = [{"name": f"t{i}", "matrix": draw(rows), "births": draw(rows)} for i in range(draw(st.integers(1, 2)))]
    seasons[0]["births"][0][0] = "c"
    return {
        "run": {"years": 3},
        "rotation": rotation,
        "species": {"stages": [f"s{index}" for index in range(size)]},
        "parameters": parameters | {"c": "a * b + 0.1"},
        "seasons": seasons,
    }
