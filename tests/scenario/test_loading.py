import copy
import pickle

import numpy as np
import pytest

import patchsim
from patchsim import ScenarioError
from patchsim.scenario.reading import example_names, example_text, parse_value

THISTLE = patchsim.load("thistle-complete")


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"run.replicate": 5}, "run.replicate: unknown key. Did you mean 'replicates'"),
        ({"control.patch.wen": "1"}, "control.patch.wen: unknown key. Did you mean 'when'"),
        ({"seasons.growth.birth": 1}, "birth: unknown key. Did you mean 'births'"),
        ({"strategies.margin_control.parameter.a": 1}, "strategies.margin_control: parameter: .* 'parameters'"),
        ({"parameters.eficacy": 0.5}, "no formula uses this.*'efficacy'"),
        ({"strategies.margin_control.parameters.eficacy": 0.5}, "margin_control.*no formula uses this.*'efficacy'"),
        ({"run.years": 0}, "run.years = 0: this must be greater"),
        ({"run.years": 2.5}, "run.years = 2.5"),
        ({"run.years": None}, "run.years is missing"),
        ({"format": 2}, "upgrade"),
        ({"seasons.growth.matrix": [[1, 2]]}, "has 1 row.*2 x 2"),
        ({"seasons.growth.matrix": [[1, 2], [3]]}, "row 2 has 1 entries"),
        ({"seasons.growth.matrix": "plough"}, "no matrix 'plough'"),
        ({"seasons.grwth.matrix": "identity"}, "Did you mean 'growth'"),
        ({"seasons.growth.matrix": [[0, -1], [1, 1]]}, "from shoots to seeds = -1: .* 0 or more"),
        ({"control.patch.when": "shots > 5"}, "control.patch.when.*'shots' is unknown. Did you mean 'shoots'"),
        ({"parameters.efficacy": 65}, "removes.shoots.*from 0 to 1, but it is 65.*0.65"),
        ({"parameters.efficacy": "0.2 * year"}, "it is 1.2 in year 6"),
        ({"parameters.efficacy": float("nan")}, "must be a number"),
        ({"parameters.efficacy": "shoots / 10"}, "cannot depend on stage densities"),
        ({"parameters.efficacy": "b", "parameters.b": "efficacy"}, "cycle"),
        ({"parameters.year": 1}, "already"),
        ({"parameters.capacity": {"field": 1}}, "no entry for the zone 'margin'"),
        ({"parameters.capacity.feild": 1}, "Did you mean 'field'"),
        ({"rotation": ["field", "corn"]}, "both a zone and a phase"),
        ({"rotation": ["corn"], "parameters.capacity.corn": 1}, "mixes zones and phases"),
        ({"rotation": {"field": ["corn"]}}, "no entry for the zone 'margin'"),
        ({"species.stages": ["seeds", "seeds"]}, "already a stage"),
        ({"ceiling.after": "winter"}, "no season 'winter'"),
        ({"landscape.zones.margin": "column == 0"}, "no patch is in this zone"),
        ({"landscape.grid.columns": 10**9}, "past the limit"),
        ({"initial.occupied": "column / 10"}, "one number for the whole zone"),
        ({"initial.density.seeds": -1}, "initial.density.seeds = -1"),
        ({"dispersal.wind.max_distance": None}, "max_distance is missing"),
        ({"dispersal.wind.rate": "seed_set"}, "multiplier"),
        ({"environment.variation.growth.cv": 0.1}, "no parameter 'growth'"),
        ({"strategies.margin_control.run.years": 3}, "cannot change run"),
        ({"outcomes.effort.zone": "feld"}, "Did you mean 'field'"),
        ({"outcomes.effort.years": [3, 26]}, "from 0 to 25"),
    ],
)
def test_bad_input_names_the_file_the_key_and_the_remedy(changes, message):
    with pytest.raises(ScenarioError, match=f"^thistle-complete: .*{message}"):
        THISTLE.replace(changes)


@pytest.mark.parametrize("name", example_names())
def test_a_saved_example_loads_again(name, tmp_path):
    scenario = patchsim.load(name)
    scenario.save(tmp_path / "saved.toml")
    saved = patchsim.load(tmp_path / "saved.toml")
    moved = (
        {"landscape": None, "surveys": None} if scenario._resolved.files else {}
    )  # a bundled data file is copied beside it
    assert saved.to_dict() | moved == scenario.to_dict() | moved
    assert list(saved._resolved.files.values()) == list(scenario._resolved.files.values())
    assert pickle.loads(pickle.dumps(scenario)) == scenario


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
@pytest.mark.parametrize("newline", ["\r\n", "\r"])
def test_files_as_editors_save_them(encoding, newline, tmp_path):
    (tmp_path / "s.toml").write_bytes(example_text("thistle-complete").replace("\n", newline).encode(encoding))
    assert patchsim.load(tmp_path / "s.toml") == THISTLE


def test_a_legacy_code_page_is_read_with_a_warning(tmp_path):
    (tmp_path / "s.toml").write_bytes('extends = "thistle-complete"\ntitle = "Mühle"'.encode("cp1252"))
    with pytest.warns(patchsim.ScenarioWarning, match="Windows-1252"):
        assert patchsim.load(tmp_path / "s.toml").title == "Mühle"


@pytest.mark.parametrize(
    ("text", "message"),
    [("a = 0,65", "point"), ("a = “b”", "straight quotes"), ("a = .5", "zero before"), ("a = " + "[" * 5000, "nested")],
    ids=lambda text: text[:12],
)
def test_broken_toml_is_explained(text, message, tmp_path):
    (tmp_path / "s.toml").write_text(text, encoding="utf-8")
    with pytest.raises(ScenarioError, match=f"(?s)s.toml.*{message}"):
        patchsim.load(tmp_path / "s.toml")


def test_extends_is_relative_to_its_file_and_merges_tables(tmp_path):
    (tmp_path / "sub").mkdir()
    (tmp_path / "sub/a.toml").write_text('extends = "b.toml"\nparameters.capacity.field = 9')
    (tmp_path / "sub/b.toml").write_text('extends = "thistle-complete"\nparameters.efficacy = 0.1')
    parameters = patchsim.load(tmp_path / "sub/a.toml").to_dict()["parameters"]
    assert (parameters["capacity"], parameters["efficacy"]) == ({"field": 9, "margin": 13.75}, 0.1)


def test_an_extends_cycle_is_named(tmp_path):
    (tmp_path / "a.toml").write_text('extends = "b.toml"')
    (tmp_path / "b.toml").write_text('extends = "a.toml"')
    with pytest.raises(ScenarioError, match=r"cycle \(a.toml -> b.toml -> a.toml\)"):
        patchsim.load(tmp_path / "a.toml")


def test_a_misspelt_override_is_pointed_out():
    with pytest.warns(patchsim.ScenarioWarning, match="eficacy.*Did you mean 'efficacy'"):
        patchsim.load({"extends": "thistle-complete", "parameters": {"eficacy": 0.9}})


def test_a_scenario_shares_nothing_with_its_caller():
    data = THISTLE.to_dict()
    data["parameters"]["efficacy"] = np.float32(0.5)
    before = copy.deepcopy(data)
    scenario = patchsim.load(data)
    scenario.replace({"parameters.capacity.field": 1})
    assert data == before
    data["parameters"]["capacity"]["field"] = scenario.to_dict()["parameters"]["capacity"]["field"] = 2
    assert scenario.to_dict() == before


def test_setting_one_zone_of_a_plain_value_keeps_it_elsewhere():
    changed = THISTLE.replace({"parameters.plant_growth.margin": 3})
    assert changed.to_dict()["parameters"]["plant_growth"] == {"default": 2.22, "margin": 3}


def test_parameters_chain_to_any_depth_and_share_their_parts():
    chain = {f"p{level}": f"(p{level + 1} + p{level + 1}) / 2" for level in range(2000)} | {"p2000": 1.5}
    scenario = {
        "run": {"years": 1},
        "species": {"stages": ["n"]},
        "parameters": chain,
        "seasons": [{"name": "growth", "matrix": [["p0"]]}],
        "initial": {"density": {"n": 2}},
    }
    assert patchsim.simulate(scenario).density.sel(year=1).item() == 3


def test_zones_can_use_fixed_parameters():
    wide = THISTLE.replace({"parameters.width": 2, "landscape.zones.margin": "column <= width"})
    assert "margin 12, field 30" in wide.describe()
    with pytest.raises(ScenarioError, match="defines the zones"):
        wide.replace({"strategies.margin_control.parameters.width": 3})


def test_strategies_may_have_rotations_of_their_own():
    scenario = {
        "rotation": ["corn"],
        "run": {"years": 2},
        "species": {"stages": ["n"]},
        "seasons": [{"name": "growth", "matrix": [[{"corn": 2, "oats": 5}]]}],
        "initial": {"density": {"n": 1}},
        "strategies": {"short": {}, "long": {"rotation": ["corn", "oats"]}},
    }
    assert patchsim.simulate(scenario).density.sel(year=2).values.ravel().tolist() == [4, 10]


@pytest.mark.parametrize(
    ("text", "expected"), [("0.5", 0.5), ("true", True), ("a > 5", "a > 5"), ("1/6", "1/6"), ("{a=[1]}", {"a": [1]})]
)
def test_command_line_values(text, expected):
    assert parse_value(text) == expected


def test_a_notebook_shows_names_as_text():
    shown = THISTLE.replace({"title": "<script>", "strategies.<i>": {}})._repr_html_()
    assert "&lt;script&gt;" in shown
    assert "<script>" not in shown
    assert "<i>" not in shown
