"""What follows from the keys' declarations, and what errors tell besides their text."""

import pickle
from typing import Any

import pytest

import patchsim
from patchsim import ScenarioError
from patchsim.errors import Unknown
from patchsim.formula.declared import About, Formula, keys_of
from patchsim.formula.scope import Scope
from patchsim.processes.base import ProcessKeys
from patchsim.processes.control import ControlKeys
from patchsim.processes.registry import PROCESSES
from patchsim.scenario.datafiles import file_places
from patchsim.scenario.scenario import resolve


@pytest.fixture
def plots(tmp_path):
    """Two plots whose column `soil` has a faulty cell."""
    (tmp_path / "plots.csv").write_text("name,area,soil,wheat\na,1,0.5,1\nb,1,O.7,2\n")
    return {
        "run": {"years": 1},
        "species": {"stages": ["plants"]},
        "seasons": [{"name": "year", "matrix": [[1]]}],
        "landscape": {"table": str(tmp_path / "plots.csv")},
        "initial": {"density": {"plants": 1}},
    }


@pytest.mark.parametrize(
    "keys",
    [
        {"parameters": {"order": "soil"}, "ceiling": {"limit": "order"}},
        {"control": {"group": {"removes": {"plants": "soil"}}}},
        {"measure": {"soil": {"value": "soil"}}},
        {"matrices": {"soil": [["soil"]]}, "seasons": [{"name": "year", "matrix": "soil"}]},
        {"strategies": {"a": {"extinction": {"probability": "soil"}}}},
    ],
)
def test_a_faulty_column_that_a_formula_uses_gives_the_cells_error(plots, keys):
    with pytest.raises(ScenarioError, match=r"row 3.*O\.7"):
        patchsim.load(plots | keys)


@pytest.mark.parametrize("word", ["soil", "wheat"])
def test_a_word_that_is_no_amount_is_never_taken_for_a_column(plots, word):
    keys = {
        "rotation": [word],
        "matrices": {word: [[1]]},
        "seasons": [{"name": word, "matrix": word}],
        "control": {"hoe": {"removes": {"plants": 0.5}, "phases": word, "after": word}},
        "measure": {"seen": {"value": "plants", "label": word}},
        "optimize": {"options": {"rotation": {"values": [[word]]}}},
    }
    assert set(resolve(plots | keys).landscape.layers) == {"area"}


def test_a_column_of_text_is_no_rival_to_a_parameter(plots):
    assert "soil" in resolve(plots | {"parameters": {"soil": 3}, "ceiling": {"limit": "soil"}}).models["baseline"].used


def test_every_file_is_found_and_nothing_else():
    data = {
        "title": "no.csv",
        "run": {"draws": "1"},
        "landscape": {"table": "2", "distances": "3", "layers": {"a": "4", "b": {"file": "5", "column": "no.csv"}}},
        "series": {"rain": "6"},
        "seasons": [{"name": "no.csv", "matrix": {"corn": "7.csv", "default": "plough"}}, 3],
        "matrices": {"plough": "8.csv"},
        "environment": {"correlation": "9.csv"},
        "surveys": {"a": {"file": "10"}, "b": []},
        "strategies": {"a": {"dispersal": {"seed": {"matrix": "11"}}}, "b": "no.csv"},
    }
    assert sorted(int(holder[key].removesuffix(".csv")) for holder, key in file_places(data)) == list(range(1, 12))


@pytest.mark.parametrize("process", PROCESSES, ids=lambda process: process.table)
def test_every_key_of_a_process_has_a_label(process):
    assert [name for name, each in keys_of(process.keys_class).items() if not each.about.label] == []


def test_a_key_that_declares_nothing_goes_by_its_type():
    class Bare(ProcessKeys):
        stage: str
        share: Any

    assert [type(keys_of(Bare)[name].about) for name in ("stage", "share")] == [About, Formula]


def test_a_strategys_kernel_replaces_its_rate():
    key = "strategies.margin_control.dispersal.wind"
    scenario = patchsim.load("thistle-complete").replace({f"{key}.rate": 0.001})
    changed = scenario.replace({f"{key}.kernel": {"family": "gaussian", "mean_distance": 5}})
    assert list(changed.to_dict()["strategies"]["margin_control"]["dispersal"]["wind"]) == ["kernel"]


@pytest.mark.parametrize(
    ("changes", "key", "strategy", "unknown"),
    [
        ({"run.years": 0}, "run.years", "", None),
        ({"seasons.growth.colour": 1}, "seasons.growth.colour", "", None),
        ({"ceiling.limit": "plants"}, "ceiling.limit", "", Unknown("name", "plants")),
        ({"parameters.capacity.pond": 1}, "parameters.capacity.pond", "", Unknown("zone", "pond")),
        ({"dispersal.birds.stages": "seeds"}, "dispersal.birds", "", None),
        ({"strategies.a.control.patch.zones": "pond"}, "control.patch.zones", "a", Unknown("zone", "pond")),
        ({"strategies.a.control.patch.share": 2}, "control.patch.share", "a", None),
        ({"strategies.a.control.patch.priority": "x"}, "control.patch.priority", "a", None),
    ],
)
def test_an_error_has_its_place_and_kind_as_data_even_after_pickling(changes, key, strategy, unknown):
    with pytest.raises(ScenarioError) as caught:
        patchsim.load("thistle-complete").replace(changes)
    error = pickle.loads(pickle.dumps(caught.value))
    assert (str(error), error.key, error.strategy, error.unknown) == (str(caught.value), key, strategy, unknown)


def test_a_table_by_stage_is_not_resolved_as_one_by_zone():
    scope = Scope(("plants",), (), stages=("plants",))
    with pytest.raises(TypeError, match="table of amounts"):
        scope.declared(ControlKeys(removes={"plants": 0.5}), "removes", "control.pull")
