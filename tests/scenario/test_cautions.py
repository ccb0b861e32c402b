"""A beginner's slips get a useful word, not a confident wrong answer."""

import pytest

import patchsim
from patchsim.cli import main

ANNUAL = patchsim.load(
    {
        "run": {"years": 3, "replicates": 4, "seed": 1},
        "species": {"stages": ["seeds", "plants"]},
        "parameters": {"fecundity": 9},
        "seasons": [
            {"name": "spring", "matrix": [[0.5, 0], [0.2, 0]]},
            {"name": "fall", "matrix": [[1, 0], [0, 0]], "births": [[0, "fecundity"], [0, 0]]},
        ],
        "landscape": {"grid": {"columns": 3, "rows": 1, "spacing": 5}, "zones": {"edge": "column == 1", "rest": 1}},
        "initial": {"density": {"seeds": 5}},
        "economics": {"after": "spring", "crop_value": 100, "yield_loss": "plants / (9 + plants)"},
    }
)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"economics.after": None}, "economics comes after the season fall, which leaves no plants"),
        ({"control.spray.removes.plants": 0.9}, "control.spray comes after the season fall"),
        ({"environment.variation.fecundity.cv": 30}, "Write 30% as 0.3"),
    ],
)
def test_doubtful_scenarios(changes, message):
    with pytest.warns(patchsim.ScenarioWarning, match=message):
        patchsim.simulate(ANNUAL.replace(changes))


@pytest.mark.filterwarnings("error")
def test_a_priced_result_has_default_figures():
    result = patchsim.simulate(ANNUAL)
    assert "Gross margin" in patchsim.plot.trajectories(result).get_ylabel()
    assert "Density" in patchsim.plot.trajectories(result, stage="seeds").get_ylabel()
    assert "density" in patchsim.plot.distance(result).get_ylabel()


def test_an_annuals_missing_plants_are_no_eradication():
    with pytest.warns(patchsim.ScenarioWarning, match="no eradication"):
        patchsim.risk(patchsim.simulate(ANNUAL), stage="plants")


def test_the_wrong_kind_of_result(tmp_path):
    rates = patchsim.analyze(ANNUAL)
    for use in (patchsim.compare, lambda result: patchsim.export(result, tmp_path / "x.csv")):
        with pytest.raises(patchsim.ScenarioError, match=r"needs a simulation.*analysis"):
            use(rates)


@pytest.mark.parametrize(
    ("search", "status"),
    [
        ({"options": {"parameters": {"fecundity": {"low": 1, "high": 5}}}}, 0),
        ({"options": {"parameters": {"fecundty": {"low": 1, "high": 5}}}}, 2),
        ({"options": {"parameters": {"fecundity": {"values": [1]}}}, "constraints": {"plants": {"at_most": 1}}}, 2),
    ],
)
def test_check_covers_the_search(search, status, tmp_path):
    ANNUAL.replace({"optimize": search}).save(tmp_path / "s.toml")
    assert main(["check", str(tmp_path / "s.toml")]) == status
