"""What earlier releases inferred from names is stated on loading, for their files alone."""

import json

import pytest
import tomli_w
import xarray as xr
from handmade import make_result

import patchsim
from patchsim.results.display import shown
from patchsim.results.outcomes import define
from patchsim.scenario.changes import merge

# The keys by which a model from an earlier `convert` is known, with a harvest that the user has put first.
CONVERTED = {
    "run": {"years": 2, "individuals": True, "fates": "binomial"},
    "species": {"stages": ["adults"]},
    "landscape": {"grid": {"columns": 1, "rows": 1, "spacing": 1}},
    "initial": {"density": {"adults": 100}},
    "seasons": [{"name": "start", "matrix": "identity"}],
    "catastrophe": {"fire": {"probability": 0.5}},
    "control": {
        "harvest": {"after": "start", "takes": {"adults": 1}},
        "fire_effect": {"after": "start", "when": "fire", "takes": {"adults": "0.5 * adults"}},
    },
    "measure": {"total": {"value": "adults", "units": "individuals"}},
    "outcomes": {"left": {"variable": "density"}, "thick": {"variable": "density", "label": "Adult density"}},
}


def test_a_converted_scenario_gains_the_keys_that_convert_now_writes():
    scenario = patchsim.load(CONVERTED)
    gained = {
        "species": {"units": "individuals"},
        "control": {"fire_effect": {"natural": True}},
        "outcomes": {"thick": {"units": "density"}},
    }
    assert scenario.to_dict() == {"format": 1} | merge(CONVERTED, gained)
    assert list(scenario.to_dict()["control"]) == ["harvest", "fire_effect"]
    assert patchsim.load(scenario.to_dict()) == scenario


@pytest.mark.parametrize("change", [{"species": {"units": "individuals"}}, {"measure": {"total": {"units": "1"}}}])
def test_any_other_scenario_is_left_as_it_is(change):
    keys = merge(CONVERTED, change)
    assert patchsim.load(keys).to_dict() == {"format": 1} | keys


def test_a_key_that_the_user_wrote_is_kept():
    keys = merge(CONVERTED, {"control": {"fire_effect": {"natural": False}}})
    assert patchsim.load(keys).to_dict()["control"]["fire_effect"]["natural"] is False


@pytest.mark.parametrize("section", ["species", "control", "catastrophe", "outcomes"])
@pytest.mark.parametrize("value", [3, {"fire_effect": 3}])
def test_keys_of_the_wrong_shape_reach_the_usual_error(section, value):
    with pytest.raises(patchsim.ScenarioError, match=section):
        patchsim.load(CONVERTED | {section: value})


@pytest.mark.parametrize("opener", [patchsim.open_result, xr.open_dataset])
@pytest.mark.parametrize("is_converted", [True, False])
def test_a_stored_result_is_shown_as_it_was(tmp_path, opener, is_converted):
    keys = CONVERTED if is_converted else CONVERTED | {"measure": {}}
    result = make_result(scenario=tomli_w.dumps(keys))
    result.attrs |= {"patchsim_format": 1, "declared": '{"counts": true, "natural_controls": ["fire_effect"]}'}
    result["density"].values[:] = 1  # of each of two stages, on 1,000 m²
    patchsim.save(result, tmp_path / "old.nc")
    with opener(tmp_path / "old.nc") as stored:
        assert shown(stored, define(stored, "left")).values == pytest.approx(2000)
        assert shown(stored, define(stored, "thick")).values == pytest.approx(2)
    with patchsim.open_result(tmp_path / "old.nc") as stored:
        assert json.loads(stored.attrs["declared"])["natural_controls"] == (["fire_effect"] if is_converted else [])


def test_a_stored_result_of_a_converted_model_without_whole_individuals_still_counts_them():
    result = make_result(scenario=tomli_w.dumps(CONVERTED | {"run": {"years": 2}}))
    result.attrs["declared"] = '{"counts": true, "natural_controls": []}'
    result["density"].values[:] = 1  # of each of two stages, on 1,000 m²
    assert shown(result, define(result, "left")).values == pytest.approx(2000)
