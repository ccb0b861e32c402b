"""Round-off neither refuses good input nor keeps a population alive."""

import pytest

import patchsim


def run(rate, years=1, **more):
    scenario = {
        "run": {"years": years},
        "species": {"stages": ["n"]},
        "parameters": {"g": 0.9, "m": 0.1},
        "seasons": [{"name": "s", "matrix": [[rate]]}],
        "landscape": {"grid": {"columns": 1, "rows": 1, "spacing": 10}},
        "initial": {"density": {"n": 0.1}},
    }
    return patchsim.simulate(scenario | more).density.values.ravel()


@pytest.mark.parametrize("rate", ["1 - g - m", "(1 - g - m) / (1 + n)"])
def test_shares_that_use_up_everything(rate):
    assert run(rate)[1] == 0


def test_a_share_that_sums_to_one():
    assert run(1, control={"c": {"removes": {"n": "0.33 + 0.56 + 0.11"}}})[1] == 0


def test_taking_the_last_plant_leaves_nothing():
    density = run(1, 10, control={"pull": {"takes": {"n": 1}}})
    assert (density[9], density[10]) == (pytest.approx(0.01), 0)


def test_an_amount_is_checked_only_where_it_is_used():
    density = run(1, 9, control={"c": {"when": "year <= 2", "removes": {"n": "1 - 0.25 * year"}}})
    assert density[-1] == pytest.approx(0.1 * 0.25 * 0.5)


def test_more_individuals_than_can_be_counted_are_refused():
    with pytest.raises(patchsim.ScenarioError, match=r"times area.*1e15"):
        run(0.9, run={"years": 1, "individuals": True}, initial={"density": {"n": 2e14}})
