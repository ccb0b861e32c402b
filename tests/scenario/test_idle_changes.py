"""Nothing that a user asks for vanishes unannounced, and each cause is told once."""

import pytest

import patchsim
from patchsim.cli import main
from patchsim.runs import machine

pytestmark = pytest.mark.filterwarnings("error::patchsim.ScenarioWarning")
WEED = {
    "run": {"years": 2, "seed": 1},
    "rotation": ["corn", "soybean"],
    "species": {"stages": ["seeds", "plants"]},
    "parameters": {"growth": {"corn": 2, "soybean": 3}, "stay": 0.6, "emerge": 0.35, "spare": 1},
    "terms": {"crowding": "1 / (1 + plants / 100)"},
    "seasons": [{"name": "year", "matrix": [["stay", 0], ["emerge", 0]], "births": [[0, "growth * crowding"], [0, 0]]}],
    "initial": {"density": {"seeds": 1}},
    "control": {"spray": {"removes": {"plants": 0.5}, "when": "plants > 0.05"}},
}
OWN_STAY = {"low": {"parameters": {"stay": 0.1}}, "high": {"parameters": {"stay": 0.2}}}


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"control.spry.removes.plants": 0.9}, "control.spry is added as a new entry, beside control.spray"),
        ({"strategies.new.control.spary.removes.plants": 0.9}, "control.spary is added"),
        ({"terms.crowdng": 1}, "terms.crowdng has no effect.*Did you mean 'crowding'"),
        ({"parameters.spare": 2}, "parameters.spare has no effect"),
        ({"strategies": OWN_STAY, "parameters.stay": 0.3}, "Every strategy sets its own"),
        ({"strategies.new.parameters.growth": {"corn": 1, "default": 0.5}}, "parameters.growth.default has no effect"),
        ({"control.spray.share": 0.4}, "control.spray.share = 0.4 of the 1 patch in all rounds to none"),
        ({"control.spray.share": 0.5}, "rounds to all"),
        (
            {"landscape.grid": {"columns": 7, "rows": 6, "spacing": 1}, "initial.occupied": 0.01, "control": None},
            "42 patches.*none",
        ),
        ({"control.spray.cost": 80}, "the weed has no price"),
        ({"control.spray.cost": 80, "economics.yield_loss": "plants / (1 + plants)"}, "the weed has no price"),
        ({"control.spray.when": "year >= 2025"}, "never reaches 2025"),
        ({"parameters.emerge": 0.6}, r"fates of seeds sum to more than 1 \(up to 1.2\) in every year"),
        ({"parameters.emerge": {"corn": 0.1, "soybean": 0.6}}, "in 1 of 2 years, first in 2"),
        # One lognormal with mean 0.95 and cv 0.2 passes 1 with the chance 1 - Phi(0.358) = 36%.
        ({"environment.variation": {"stay": {"cv": 0.2}, "emerge": {"cv": 0.2}}}, "exceed 1 in about 36% of years"),
        # Two independent ones: Phi(ln(0.6 / 0.65) / 0.141) = 29%.
        (
            {
                "parameters.dormant": 0.65,
                "parameters.emerge": "1 - dormant",
                "environment.variation": {"stay": {"cv": 0.1}, "dormant": {"cv": 0.1, "group": "spring"}},
            },
            "about (28|29|30)%",
        ),
    ],
)
def test_one_warning(changes, message):
    with pytest.warns(patchsim.ScenarioWarning, match=message) as caught:
        patchsim.simulate(patchsim.load(WEED).replace(changes))
    assert len(caught) == 1


def test_sound_changes_get_none():
    changes = {"control.spray_2.removes.plants": 0.1, "control.hoe.removes.plants": 0.1, "parameters.growth.corn": 1}
    changes |= {"control.spray.cost": 80, "economics": {"crop_value": 900, "yield_loss": "plants / (1 + plants)"}}
    assert "net_present_value" in patchsim.simulate(patchsim.load(WEED).replace(changes))


@pytest.mark.parametrize(
    ("changes", "values"),
    [
        ({"strategies": OWN_STAY}, {"parameters.stay": [0.3, 0.4, 0.5]}),
        ({}, {"control.spray.when": ["plants > 0", "plants > 0.01"]}),
    ],
)
def test_a_swept_key_without_effect(changes, values):
    with pytest.warns(patchsim.ScenarioWarning, match=f"{next(iter(values))} has no effect") as caught:
        patchsim.sweep(WEED | changes, values | {"parameters.emerge": [0.1, 0.2]})
    assert len(caught) == 1


def test_samples_whose_fates_pass_one_are_counted():
    result = patchsim.sample(WEED | {"uncertainty": {"stay": {"low": 0.45, "high": 0.75}}}, 90)
    assert "more than 1 in 30 of the 90 samples" in result.attrs["notes"]


def test_the_names_offered_can_be_used():
    with pytest.raises(patchsim.ScenarioError) as caught:
        patchsim.load(WEED).replace({"control.spray.when": "qqq > 2"})
    offered = str(caught.value).partition("Choose from: ")[2].rstrip(".").split(", ")
    assert (offered.count("growth"), offered.count("plants"), offered.count("distance")) == (1, 1, 0)


def test_a_huge_run_is_refused_before_its_landscape_is_built(monkeypatch, capsys):
    patchsim.load("thistle-invasion")
    monkeypatch.setattr(machine, "total_memory", lambda: 2**34)
    monkeypatch.setattr("patchsim.scenario.landscapes.full_grid", None)
    assert (
        main(["check", "thistle-invasion", *(f"--set=landscape.grid.{side}=5000" for side in ("columns", "rows"))]) == 2
    )
    assert "Each thread would need" in capsys.readouterr().err


def test_a_tilde_in_a_name(capsys):
    assert main(["check", "~field.toml"]) == 2
    assert "There is no file" in capsys.readouterr().err
