"""The forms and the text are two views of one scenario."""

import html
import json
import re

import pytest
import tomli_w

import patchsim
from patchsim import ScenarioError
from patchsim.app import edits, jobs, opening
from patchsim.app.draft import Draft
from patchsim.app.fields import Fields, leaves
from patchsim.app.forms import forms
from patchsim.app.jobs import Facts
from patchsim.files.paths import confined
from patchsim.processes.registry import PROCESSES
from patchsim.scenario.changes import with_value
from patchsim.scenario.reading import example_names, parse_toml

ZONES = ("margin", "field")


def shown(draft):
    fields = Fields(draft)
    return fields, "".join(forms(fields, Facts(zones=ZONES), {"outcome": None, "reference": None}, []).values())


@pytest.fixture
def thistle(tmp_path):
    return opening.example("thistle-invasion", tmp_path)


@pytest.mark.parametrize("name", example_names())
def test_every_rate_of_an_example_has_a_field_even_if_inherited(name, tmp_path):
    draft = opening.example(name, tmp_path)
    fields, _ = shown(draft)
    for key, _ in leaves(draft.data["parameters"], ("parameters",)):
        assert fields.key_of(ScenarioError("wrong", key=".".join(key))) == key
    assert "seed" in draft.seeded.data["run"]


def test_a_lasting_spread_has_a_field(thistle):
    key = ("environment", "lasting", "seed_set", "cv")
    fields, page = shown(thistle.edited(key[:2], {"seed_set": {"cv": 0.3}}))
    assert fields.key_of(ScenarioError("wrong", key=".".join(key))) == key
    assert "Lasting differences between patches" in page


def test_an_edit_changes_one_value_and_keeps_the_comments(tmp_path):
    draft = opening.example("thistle-complete", tmp_path)
    edited = draft.edited(("parameters", "efficacy"), 0.85).edited(("seasons", 0, "matrix", 0, 0), 0.125)
    assert edited.text == draft.text.replace("= 0.65 ", "= 0.85 ").replace('[0, "seed_set"]', '[0.125, "seed_set"]')


def test_a_removed_strategy_takes_only_its_own_comment(tmp_path):
    text = opening.example("thistle-complete", tmp_path).edited(("strategies", "margin_control"), None).text
    assert "# Mow the margin" not in text
    assert "before the patch control.\n[strategies.field_control]" in text


def test_an_inherited_value_is_overridden_and_an_inherited_strategy_can_be_removed(thistle):
    edited = thistle.edited(("parameters", "capacity", "margin"), 9).edited(("seasons", 0, "matrix", 0, 0), 0.1)
    assert edited.text.startswith(thistle.text)
    removed = edited.edited(("strategies", "margin_control"), None)
    expected = patchsim.load(parse_toml(edited.text, "")).replace({"strategies.margin_control": None}).to_dict()
    assert patchsim.load(parse_toml(removed.text, "")).to_dict() == expected
    assert list(removed.data["strategies"]) == ["patch_control", "field_control"]
    assert "# Formulas can use" in removed.text
    assert "efficacy = 0.65 # the share of shoots that a spray kills" in removed.text


def test_removing_a_strategys_last_change_leaves_no_empty_tables(thistle):
    key = ("strategies", "margin_control", "parameters", "dispersal_ability", "margin")
    assert thistle.edited(key, None).data["strategies"]["margin_control"] == {"title": "Mowing the margin"}


@pytest.mark.parametrize(
    ("text", "value"), [(".5", 0.5), ("0,5", "0,5"), ("1/6", "1/6"), ("", ""), ("2020-01-01", "2020-01-01")]
)
def test_what_is_typed_is_never_guessed_at(text, value):
    assert edits.entered(text, "value", optional=False) == value


@pytest.mark.parametrize(
    ("key", "value"),
    [
        (("run", "years"), 0),
        (("parameters", "capacity", "field"), "1 +"),
        (("seasons", 0, "matrix", 0, 1), -1),
        (("control", "patch", "zones"), ["pond"]),
        (("strategies", "field_control", "control", "extra", "share"), 3),
        (("strategies", "field_control", "control", "extra", "priority"), "first"),
        (("landscape", "zones", "margin"), False),
        (("seasons", 0, "matrix", 1, 0), "1 +"),
        (("dispersal", "wind", "max_distance"), -1),
        (("extinction", "probability"), 2),
        (("initial", "occupied"), 2),
        (("environment", "variation", "plant_growth", "cv"), -1),
    ],
)
def test_an_error_finds_its_field(thistle, key, value):
    draft = thistle.edited(key, value)
    with pytest.raises(ScenarioError) as caught:
        patchsim.load(parse_toml(draft.text, ""))
    assert shown(draft)[0].key_of(caught.value) == key


@pytest.mark.parametrize("value", [3, "text", [[1], {"a": 1}], {"a": {"a": [{}]}}])
def test_forms_survive_a_scenario_of_any_shape(tmp_path, value):
    whole = opening.example("thistle-survey", tmp_path).data
    for key in {key[:depth] for key, _ in leaves(whole) for depth in (1, 2)} | {("rotation",), ("matrices",)}:
        if key[0] in ("strategies", "control", "surveys", "landscape", "dispersal", "uncertainty") or len(key) == 1:
            text = tomli_w.dumps(with_value({"extends": "thistle-survey"}, key, value))
            shown(Draft(tmp_path, "mine.toml", text))


@pytest.mark.parametrize(
    ("name", "content", "rules"),
    [
        ("zoned.csv", "x,y,zone\n5,5,margin\n15,5,field\n5,15,margin\n15,15,field\n", False),
        ("cover.asc", "ncols 2\nnrows 1\nxllcorner 0\nyllcorner 0\ncellsize 10\n1 2\n", True),
    ],
)
def test_a_field_keeps_its_own_zones_or_else_takes_the_old_rules(thistle, name, content, rules):
    (thistle.folder / name).write_text(content)
    ways = edits.with_field(thistle, [name], ZONES)
    draft, notice = ways[jobs.first_that_loads([draft for draft, _ in ways])]
    assert ("zones" in draft.data["landscape"]) == ("old field's rules" in notice) == rules


def test_a_field_that_lacks_the_zones_asks_for_their_rules(thistle):
    (thistle.folder / "points.csv").write_text("x,y\n0,0\n13,7\n40,29\n")
    ways = edits.with_field(thistle, ["points.csv"], ZONES)
    assert jobs.first_that_loads([draft for draft, _ in ways]) is None
    assert "names the zones margin and field" in ways[-1][1]
    assert 'data-name="landscape.zones.margin"' in shown(ways[-1][0])[1]


def test_a_field_that_lacks_the_zones_can_take_a_margin_along_any_edge(thistle):
    (thistle.folder / "points.csv").write_text("x,y\n500000,0\n500004,17\n500040,29\n")
    draft, _ = edits.with_field(thistle.edited(("initial", "density"), {"shoots": 1}), ["points.csv"], ZONES)[-1]
    margins = {}
    for words, rules in edits.edge_zones(jobs.extent_of(draft), ZONES[::-1]).items():
        with confined(draft.folder):
            described = patchsim.load(draft.edited(("landscape", "zones"), rules).data).describe()
        margins[words.split()[-2]] = int(re.search(r"3 \(margin (\d)", described)[1])
    assert margins == {"west": 2, "east": 1, "south": 1, "north": 1}


def test_a_corrected_field_keeps_its_settings(thistle):
    draft = thistle.edited(("landscape",), {"table": "field.xlsx#north", "crs": "EPSG:4326", "columns": {"x": "E"}})
    assert [way for way, _ in edits.with_field(draft, ["field.xlsx"], ZONES)] == [draft]


def test_an_upload_never_mixes_surveys_up_unannounced(thistle):
    draft = thistle.edited(("surveys",), {"spring": {"file": "a.csv"}, "autumn": {"file": "b.xlsx#2024"}})
    assert edits.with_survey(draft, "b.xlsx", ["year"])[0] == draft
    assert "also uses autumn" in edits.with_survey(draft, "c.csv", ["year"])[1]


def test_another_survey_does_not_count_the_first_ones_column_again(thistle):
    draft, _ = edits.with_survey(thistle, "counts.csv", ["year", "found"])
    offered = re.search(r'<form data-key="\[&quot;surveys&quot;\]" data-value="(.*?)"', shown(draft)[1])[1]
    assert "counts.csv" in offered
    assert "found" not in offered


def test_rotations_by_zone_have_fields(thistle):
    draft = thistle.edited(("rotation",), {"field": ["wheat", "beans"], "default": ["grass"]})
    assert 'data-name="rotation.field" value="wheat, beans"' in shown(draft)[1]


def offered(draft):
    """Each key that a menu offers to add, with its first value."""
    options = re.findall(r'<option value="(\[\[.*?)">', shown(draft)[1])
    return {tuple(key): value for key, value in map(json.loads, map(html.unescape, options))}


@pytest.mark.parametrize("process", [each for each in PROCESSES if not each.for_fitting], ids=lambda each: each.table)
@pytest.mark.filterwarnings("ignore::patchsim.ScenarioWarning")
def test_a_process_can_be_added_and_given_each_setting_without_typing(thistle, process):
    marks = rf'data-key="\[&quot;{process.table}&quot;\]" data-value="(.*?)"'
    key = (process.table, "trial") if process.named else (process.table,)
    thistle = thistle.edited(key, None)
    draft = thistle.edited(key, json.loads(html.unescape(re.search(marks, shown(thistle)[1])[1])))
    patchsim.load(draft.data)
    for inner, value in offered(draft).items():
        if inner[: len(key)] == key:
            changed = draft.edited(inner, value)
            assert re.search(rf'data-name="{".".join(inner)}[".]', shown(changed)[1])
            if inner[-1] not in ("rate", "shape", "wind_from", "wind_strength", "forward", "spread"):  # need a second
                patchsim.load(changed.data)


def test_a_kernel_takes_the_place_of_a_rate(thistle):
    key = ("dispersal", "wind", "kernel")
    dispersal = thistle.edited(key, offered(thistle)[key]).data["dispersal"]["wind"]
    assert dispersal["kernel"] == {"family": "exponential", "mean_distance": 10}
    assert not dispersal.keys() & {"rate", "max_distance"}


def test_a_surveys_form_asks_for_what_its_distribution_takes_and_offers_the_sheets_keys(thistle):
    draft, _ = edits.with_survey(thistle, "counts.csv", ["year", "found"])
    key = ("surveys", "counts")
    assert 'data-name="surveys.counts.size"' not in shown(draft)[1]
    draft = draft.edited((*key, "distribution"), "negative-binomial")
    assert 'data-name="surveys.counts.size"' in shown(draft)[1]
    assert {"only", "omitted", "year_starts", "labels"} <= {each[-1] for each in offered(draft) if each[:2] == key}
    draft = draft.edited((*key, "only", "species"), ["dock", "thistle"])
    assert 'data-name="surveys.counts.only.species" value="dock, thistle"' in shown(draft)[1]
