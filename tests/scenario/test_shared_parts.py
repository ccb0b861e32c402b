"""A scenario that takes over parts of an earlier one must be what it would be if it were resolved from nothing."""

import numpy as np
import pytest

import patchsim
from patchsim.caching import Cache
from patchsim.formula.tree import walk
from patchsim.processes.slots import Slot
from patchsim.remarks import unremarked
from patchsim.runs.cautions import Cautions
from patchsim.runs.job import Job
from patchsim.scenario.resolved import Resolved
from patchsim.scenario.scenario import resolve

FILES = {"rain.csv": b"year,rain\n1,1\n2,2\n3,3\n4,4\n", "winter.csv": b"0.5,0\n0.1,cold\n"}
KEYS = {
    "run": {"years": 3, "replicates": 1, "seed": 1},
    "species": {"stages": ["seeds", "plants"]},
    "rotation": ["corn", "soy"],
    "landscape": {"grid": {"columns": 2, "rows": 2, "spacing": 10}, "zones": {"west": "column == 1", "east": True}},
    "series": {"rain": "rain.csv"},
    "parameters": {"half": 0.5, "kill": "half", "cold": 0.4, "crop": {"corn": 2, "soy": 3}, "reach": 10, "odds": 0.1},
    "terms": {"crowded": "crop * rain / (1 + plants)"},
    "matrices": {"summer": [[0.5, 0], [{"wet": 0.2, "dry": 0.1}, 0]]},
    "seasons": [
        {"name": "summer", "matrix": "summer", "births": [[0, "crowded"], [0, 0]]},
        {"name": "winter", "matrix": "winter.csv"},
    ],
    "initial": {"density": {"seeds": "reach"}},
    "environment": {"variation": {"crop": {"cv": "half"}}, "year_types": {"wet": 0.3, "dry": 0.7}},
    "catastrophe": {"frost": {"probability": "odds", "multiplies": {"cold": 0.5}}},
    "measure": {"seen": {"value": "plants", "initial": 1}},
    "control": {
        "spray": {"removes": {"plants": "kill"}, "when": "max_within(plants, reach) > 1", "budget": {"share": 0.5}},
        "pull": {"removes": {"plants": 0.2}, "when": "last(seen) > 1"},
        "idle": {"removes": {"seeds": 1}, "rank": 1},
    },
    "strategies": {"usual": {}, "harder": {"parameters": {"kill": 0.9}}},
}
CHANGES = [
    {"parameters.half": 0.25},
    {"parameters.crop.soy": 4},
    {"parameters.reach": 20},
    {"parameters.cold": 0.3},
    {"terms.crowded": "crop * rain"},
    {"matrices.summer": [[0.95, 0], [0.3, 0]]},
    {"seasons.summer.births": [[0, 2], [0, 0]]},
    {"rotation": ["soy", "corn"]},
    {"run.years": 4},
    {"run.individuals": True},
    {"species.stages": ["plants", "seeds"]},
    {"landscape.zones.west": "row == 1"},
    {"initial.occupied": 0.5},
    {"environment.variation.crop.cv": 0.1},
    {"environment.variation.crop.distribution": "gamma"},
    {"environment.variation.crop.group": "other"},
    {"environment.year_types": {"wet": 0.5, "dry": 0.5}},
    {"environment.autocorrelation": 0.5},
    {"catastrophe.frost.multiplies.cold": 0.1},
    {"catastrophe.frost.years_since": 2},
    {"measure.seen.initial": 2},
    {"control.spray.budget.share": 0.25},
    {"control.idle.removes.seeds": True},
]


def described(value):
    return (value.name, getattr(value.filled_by, "radius", None)) if isinstance(value, Slot) else value


def outline(scenario, previous=None):
    """All that was resolved and planned, with each node as its place among them."""
    with unremarked() as remarks:
        job = Job(scenario, previous)
        Cautions(job.scenario.source).about_job(job)
    found = [scenario.describe(), remarks.warnings, scenario.remarks.warnings]
    for plan in job.plans.values():
        model = plan.model
        places = {node: place for place, node in enumerate(walk([*model.formulas, *model.written.values()]))}
        found += [(node.operation, described(node.value), [places[each] for each in node.arguments]) for node in places]
        found += [(amount.label, places[amount.node]) for amount in (*model.amounts, *model.initial)]
        found += [model.used, model.idle, list(model.written), model.climate.groups, model.rotations, model.years]
        found += [dict(model.series), [(season.fates.numbers, season.births.numbers) for season in model.seasons]]
        found += [(stretch.source.text, plan.numbers(stretch, 2)) for stretch in plan.stretches]
    return found


@pytest.fixture(scope="module")
def first():
    with unremarked():
        job = Job(Resolved(KEYS, files=FILES))
        Cautions(job.scenario.source).about_job(job)
    return job


def assert_as_if_new(first, changes, files, monkeypatch):
    with unremarked():
        found = outline(changed := first.scenario.replace(changes, files), first)
        monkeypatch.setattr(Cache, "get", lambda self, key, resolve, fits=None: resolve())
        np.testing.assert_equal(found, outline(Resolved(changed.data, files=files)))


@pytest.mark.parametrize("changes", CHANGES, ids=lambda changes: next(iter(changes)))
def test_a_change_reaches_all_that_depends_on_it(first, changes, monkeypatch):
    assert_as_if_new(first, changes, FILES, monkeypatch)


@pytest.mark.parametrize("name", FILES)
def test_a_changed_file_is_read_again(name, monkeypatch):
    with unremarked():  # one patch, as any other landscape is built anew when a file changes
        first = Job(Resolved(KEYS | {"landscape": None}, files=FILES))
    assert_as_if_new(first, {}, FILES | {name: FILES[name].replace(b",2", b",7").replace(b"0.5", b"0.6")}, monkeypatch)


def test_an_unchanged_amount_is_checked_again_if_its_parameter_changes(first):
    with unremarked(), pytest.raises(patchsim.ScenarioError, match=r"removes\.plants .* it is 1\.5"):
        first.scenario.replace({"parameters.half": 1.5})


def test_what_did_not_change_is_taken_over():
    old = resolve("thistle-complete")
    before, after = (each.models["patch_control"] for each in (old, old.replace({"parameters.efficacy": 0.1})))
    assert [event.key for event in after.events if event not in before.events] == ["control.patch"]
