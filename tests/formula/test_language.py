import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import patchsim
from patchsim.formula.evaluate import evaluate
from patchsim.formula.parse import parse


def value(text, **inputs):
    return float(evaluate(parse(text), inputs))


CASES = {
    "1 + 2 * a": 7,
    "-a^2": -9,  # as in R
    "2^a^2": 512,
    "2 * a^2 + 1": 19,
    "2^-a": 0.125,
    "-a % 2": 1,
    "7.5 % -a": -1.5,
    "1 < a <= 3": 1,
    "1 < a < 3": 0,
    "a != 3 or a >= 3": 1,
    "a and 5": 1,
    "not a": 0,
    "a == 3 and not a > 3": 1,
    "10 if a > 5 else 20 if a > 2 else 30": 20,
    "ifelse(a > 2, 1, log(0 - a))": 1,
    "a < 0 and log(-a) > 1": 0,
    "min(a, 2, 5) + max(a, 2, 5)": 7,
    "floor(a / 2) + ceil(a / 2) + abs(-a)": 6,
    "exp(a) + log(a) + log10(a) + sqrt(a)": math.exp(3) + math.log(3) + math.log10(3) + math.sqrt(3),
    "sin(a) + cos(a) + tanh(a)": math.sin(3) + math.cos(3) + math.tanh(3),
    "1.5e-1 *\n a": 0.45,
}


@pytest.mark.parametrize(("text", "expected"), CASES.items())
def test_values(text, expected):
    assert value(text, a=3) == pytest.approx(expected, rel=1e-14)


def test_compiled_formulas_give_the_same_values():
    stages = ["a", *(f"case{index}" for index in range(len(CASES)))]
    matrix = [[entry] + [0] * len(CASES) for entry in (1, *(f"100 + ({text})" for text in CASES))]
    result = patchsim.simulate(
        {
            "run": {"years": 1},
            "species": {"stages": stages},
            "seasons": [{"name": "only", "matrix": matrix}],
            "initial": {"density": {"a": 3}},
        }
    )
    computed = result.density.sel(year=1).values.ravel()[1:] / 3 - 100
    np.testing.assert_allclose(computed, list(CASES.values()), atol=1e-12)


def test_names_that_python_reserves_or_normalises():
    assert value("lambda * yield + µ", **{"lambda": 2, "yield": 3, "µ": 1}) == 7


@pytest.mark.parametrize("text", ["log(-1) > 0", "1 if 0/0 else 2", "max(0, 0/0)", "min(0/0, 1)", "not 0/0"])
def test_an_undefined_value_is_never_hidden(text):
    assert math.isnan(value(text))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a & b", "'and'"),
        ("a = 1", "'=='"),
        ("0,65", "point"),
        ("65%", "percentage"),
        ("2a", r"'\*'"),
        ("a(1 - b)", r"'\*'"),
        ("expp(1)", "Did you mean 'exp'"),
        ("log(1, 2)", "takes 1 value"),
        ("max(1)", "two or more"),
        ("(1 + 2", "brackets"),
        ("", "cannot be read"),
        ("a.real", "outside the formula language"),
        ("__import__('os')", "only numbers"),
        ("a # b", "only numbers"),
        ("1e999", "too large"),
        ("(" * 500 + "1" + ")" * 500, "nested"),
        ("-" * 5000 + "1", "nested"),
        ("1+" * 20000 + "1", "longer"),
    ],
    ids=lambda text: text[:20],
)
def test_mistakes_are_explained(text, message):
    with pytest.raises(patchsim.ScenarioError, match=message):
        parse(text)


PIECES = [*"a1.+-*/^%()<>=!,_ e\n\0é²", "if", "else", "and", "not", "min", "exp", "**", "0x", "j", "lambda", "..."]


@settings(max_examples=1500)
@given(st.lists(st.sampled_from(PIECES), max_size=12).map("".join) | st.text(max_size=20))
def test_any_text_gives_a_tree_or_a_clean_error(text):
    class Ones(dict):
        def __missing__(self, name):
            return 1.0

    try:
        tree = parse(text)
    except patchsim.ScenarioError:
        return
    assert evaluate(tree, Ones()).shape == ()
