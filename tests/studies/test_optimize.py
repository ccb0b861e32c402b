import itertools
import json
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from probes import probe

import patchsim
from patchsim.cli import optimizing
from patchsim.scenario.search import Constraint
from patchsim.studies.trials import _attained


def dosed(**search):
    """Plants are 1 - dose, so the margin is 100 (1 - (1 - dose)^2) - 60 dose: at most 49, with a dose of 0.7."""
    return probe(
        parameters={"dose": 0.1, "vigour": 1},
        growth="vigour",
        control={"spray": {"removes": {"plants": "dose"}, "cost": "60 * dose"}},
        economics={"crop_value": 100, "yield_loss": "min(plants**2, 1)"},
        optimize={"options": {"parameters": {"dose": {"low": 0, "high": 1}}}} | search,
    )


def best(result):
    return patchsim.load(result).replace(json.loads(result.attrs["best"]))


def dose(result):
    return json.loads(result.attrs["best"])["parameters.dose"]


def test_optimum_on_paper():
    result = patchsim.optimize(dosed(), candidates=80)
    assert dose(result) == pytest.approx(0.7, abs=0.005)
    assert result["mean"][0, 0] == pytest.approx(49, abs=0.003)
    assert result.sizes["candidate"] <= 80


def test_a_search_warns_if_nobody_said_which_direction_is_good():
    scenario = dosed(outcomes=["density"]).replace({"species.better": None})
    with pytest.warns(patchsim.ScenarioWarning, match=r"species\.better"):
        assumed = patchsim.optimize(scenario, candidates=10)
    stated = patchsim.optimize(scenario.replace({"species.better": "lower"}), candidates=10)
    assert (
        assumed.attrs["verdict"]
        == stated.attrs["verdict"] + ' This assumes that lower is better for "Density of plants in year 1".'
    )
    assert assumed.attrs["best"] == stated.attrs["best"]


def test_binding_constraint():
    result = patchsim.optimize(dosed(constraints={"density": {"at_most": 0.2}}), candidates=80)
    assert 0.8 <= dose(result) < 0.81


def test_impossible_constraint(tmp_path, capsys):
    dosed(constraints={"net_present_value": {"at_least": 50}}).save(tmp_path / "in.toml")
    with pytest.raises(patchsim.ScenarioError, match="no winner"):
        optimizing.optimize(str(tmp_path / "in.toml"), 30, tmp_path / "out.nc", tmp_path / "best.toml")
    assert "nearest miss" in capsys.readouterr().out
    with patchsim.open_result(tmp_path / "out.nc") as result:
        assert "best" not in result.attrs
        assert not result["feasible"].any()
        assert 48.5 < result["attained"][0, 0] <= 49
    assert not (tmp_path / "best.toml").exists()


def test_front_is_the_doses_above_the_most_profitable():
    result = patchsim.optimize(dosed(outcomes=["net_present_value", "density"]), candidates=60)
    margin, plants = result["mean"].values[result["on_front"].values].T
    assert margin == pytest.approx(100 * (1 - plants**2) - 60 * (1 - plants))
    assert len(plants) > 10
    assert (plants.min(), plants.max()) == pytest.approx((0, 0.3), abs=0.02)
    assert patchsim.plot.optimization(result).get_xlabel().startswith("Density")


def test_rotation_matches_brute_force():
    growth = {"a": 3, "b": 0.5, "c": 1.2}
    scenario = probe(
        years=4,
        rotation=list("abc"),
        parameters={"rate": growth, "start": 1},
        growth="rate * start",
        outcomes={"burden": {"variable": "density", "over": "sum"}},
        strategies={"usual": {}, "clean": {"parameters": {"start": 0.9}}},
        optimize={"options": {"rotation": {"order": list("aabc")}}},
    )
    brute = sorted(
        np.cumprod([growth[crop] * start for crop in order]).sum()
        for order in set(itertools.permutations("aabc"))
        for start in (1, 0.9)
    )
    result = patchsim.optimize(scenario)
    assert result["search_mean"].values[:, 0] == pytest.approx(brute)
    assert best(result).to_dict()["rotation"] == list("bcaa")
    assert list(best(result).to_dict()["strategies"]) == ["clean"]
    assert patchsim.optimize(scenario, candidates=11)["mean"][0, 0] == pytest.approx(brute[0])


def test_winner_is_reported_on_fresh_replicates():
    scenario = dosed(constraints={"density": {"at_most": 0.3, "share": 0.95}})
    scenario = scenario.replace({"run.replicates": 100, "environment.variation.vigour.cv": 0.3})
    result = patchsim.optimize(scenario, candidates=30)
    run = patchsim.simulate(best(result))
    assert result["mean_low"][0, 0] == pytest.approx(patchsim.compare(run)["mean_low"].item())
    assert result["mean"][0, 0] != result["search_mean"].sel(candidate=result["finalist"][0])[0]
    assert (patchsim.outcome(run, "density") <= 0.3).sum() >= 95
    with ThreadPoolExecutor(2) as executor:
        assert patchsim.optimize(scenario, candidates=30, executor=executor).equals(result)


@settings(derandomize=True, max_examples=50, deadline=None)
@given(st.lists(st.integers(0, 9), min_size=1, max_size=25), st.integers(1, 100))
def test_a_share_constraint_counts_replicates(values, percent):
    values, share = np.array(values, float), percent / 100
    needed = percent * values.size
    assert (_attained(values, Constraint(at_most=4, share=share)) <= 4) == (100 * (values <= 4).sum() >= needed)
    assert (_attained(values, Constraint(at_least=4, share=share)) >= 4) == (100 * (values >= 4).sum() >= needed)


@pytest.mark.parametrize(
    ("search", "message"),
    [
        ({"options": {}}, "nothing to choose"),
        ({"options": {"parameters.dos": {"values": [1]}}}, "dose"),
        ({"options": {"parameters.dose": {"low": 0}}}, "give either"),
        ({"options": {"parameters.dose": {"lo": 0}}}, "low"),
        ({"options": {"parameters.dose": {"low": 0, "high": 2}}}, "with parameters.dose = 2"),
        ({"options": {"run.seed": {"values": [1, 2]}}}, "must share"),
        ({"constraints": {"densty": {"at_most": 1}}}, "density"),
    ],
)
def test_bad_input(search, message):
    with pytest.raises(patchsim.ScenarioError, match=message):
        patchsim.optimize(dosed(**search))


def test_a_leader_that_fresh_replicates_clearly_beat_does_not_win():
    found = patchsim.optimize(
        {
            "run": {"years": 5, "replicates": 20, "seed": 4},
            "species": {"stages": ["n"]},
            "initial": {"density": {"n": 1}},
            "seasons": [{"name": "grow", "matrix": [[0]], "births": [["growth"]]}],
            "parameters": {"growth": 1.5, "kill": 0.5},
            "environment": {"variation": {"growth": {"cv": 0.4}}},
            "control": {"spray": {"removes": {"n": "kill"}, "cost": "300 * kill * kill"}},
            "economics": {"crop_value": 1000, "yield_loss": "n / (5 + n)"},
            "optimize": {"options": {"parameters": {"kill": {"values": [0.48, 0.51, 0.54, 0.57, 0.6]}}}},
        }
    )
    assert "clearly beaten" in found.notes
    assert (found.difference <= 0).all()


def test_the_verdict_is_true_of_its_table():
    """Two doses earn nearly the same, so over some seeds each is ahead on the fresh replicates."""
    scenario = dosed(options={"parameters.dose": {"values": [0.66, 0.73]}})
    scenario = scenario.replace({"run.replicates": 4, "environment.variation.vigour.cv": 0.3})
    overtaken = []
    for seed in range(12):
        found = patchsim.optimize(scenario.replace({"run.seed": seed}))
        overtaken.append(bool(found["mean"][1, 0] > found["mean"][0, 0]))
        assert ("is the best" not in found.verdict) == ("Ahead of it" in found.verdict) == overtaken[-1]
    assert 0 < sum(overtaken) < 12


def test_the_verdict_tells_of_equal_candidates_that_the_table_leaves_out():
    scenario = dosed(outcomes=["density"], options={"economics.crop_value": {"values": [1, 2, 3]}})
    assert "2 other candidates did exactly as well" in patchsim.optimize(scenario).verdict


def test_the_nearest_miss_is_the_nearest_in_the_table():
    scenario = dosed(options={"parameters.dose": {"values": [0.66, 0.7, 0.73]}})
    limit = {"optimize.constraints.net_present_value.at_least": 49.5}
    scenario = scenario.replace({"run.replicates": 4, "environment.variation.vigour.cv": 0.3} | limit)
    searches = [patchsim.optimize(scenario.replace({"run.seed": seed})) for seed in range(12)]
    verdicts = set()
    for found in (each for each in searches if "best" not in each.attrs):
        attained = found["attained"].values[:, 0]
        is_met = attained[0] >= 49.5
        assert is_met or attained[0] == attained.max()
        assert ("only on fresh replicates" in found.verdict) == is_met
        verdicts.add(is_met)
    assert verdicts == {True, False}
