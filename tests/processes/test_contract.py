"""What every registered process must do. Each is tried with its own `example`, so a new one needs nothing here."""

import numpy as np
import pytest
import xarray as xr

import patchsim
from patchsim.processes.effects import Moment, Unanalysable
from patchsim.processes.registry import PROCESSES
from patchsim.scenario.scenario import resolve

REPLICATES = 4000
pytestmark = pytest.mark.parametrize(
    "process", [each for each in PROCESSES if not each.for_fitting], ids=lambda process: process.table
)


@pytest.fixture(scope="module")
def plain(tmp_path_factory):
    """Four unequal patches whose one season changes nothing."""
    table = tmp_path_factory.mktemp("contract") / "patches.csv"
    table.write_text("x,y,area,n\n0,0,100,2\n30,40,400,9\n90,5,50,14\n20,95,200,30\n")
    return {
        "run": {"years": 1, "replicates": REPLICATES, "keep": REPLICATES, "seed": 1},
        "species": {"stages": ["seeds", "plants"]},
        "seasons": [{"name": "year", "matrix": "identity"}],
        "landscape": {"table": str(table)},
        "initial": {"density": {"seeds": "2 * n", "plants": "n"}},
    }


def holding(process, plain, **more):
    keys = dict(process.example) | more
    return patchsim.load(plain | {process.table: {"trial": keys} if process.named else keys})


def events_of(scenario):
    model = resolve(scenario).models["baseline"]
    return model, [event for event in model.events if not event.key.startswith("seasons.")]


@pytest.mark.parametrize("individuals", [False, True])
def test_the_engine_does_on_average_what_the_effect_says(process, plain, individuals):
    scenario = holding(process, plain).replace({"run.individuals": individuals})
    start, end = patchsim.simulate(scenario).patch_density.values[0].transpose(1, 3, 2, 0)
    model, events = events_of(scenario)
    counts = end * model.landscape.area[:, None]
    assert (end >= 0).all()
    assert not individuals or np.allclose(counts, np.rint(counts), rtol=0, atol=1e-9)
    if process.only_observes:
        np.testing.assert_array_equal(end, start)

    state, left_out = start[..., 0], []
    try:
        for event in events:
            effect = event.effect(Moment(model, 1, model.inputs(1) | dict(enumerate(state)), left_out=left_out))
            state = effect.apply(state) if effect else state
    except Unanalysable as error:
        left_out.append(str(error))
    if left_out:
        assert events[0].key in " ".join(left_out)
    else:
        assert (np.abs(end.mean(axis=-1) - state) <= 4.5 * end.std(axis=-1) / REPLICATES**0.5 + 1e-9).all()


def test_the_transposed_effect_is_the_transpose(process, plain):
    model, events = events_of(holding(process, plain))
    left, right = np.random.default_rng(1).uniform(1, 40, (2, 2, 4))
    for event in events:
        try:
            effect = event.effect(Moment(model, 1, model.inputs(1) | dict(enumerate(right))))
        except Unanalysable:
            continue
        if effect:
            assert (left * effect.apply(right)).sum() == pytest.approx((effect.apply(left, True) * right).sum())


def test_an_analysis_names_it_unless_it_only_observes(process, plain):
    scenario = holding(process, plain)
    about = patchsim.analyze(scenario).attrs
    assert (events_of(scenario)[1][0].key in about["scope"] + about["notes"]) != process.only_observes


def test_its_outputs_are_in_the_result_and_survive_a_file(process, plain, tmp_path):
    scenario = holding(process, plain).replace({"run.years": 3, "run.keep": 1})
    result = patchsim.simulate(scenario, threads=1, output=tmp_path / "result.nc")
    for output in (output for event in events_of(scenario)[1] for output in event.outputs):
        assert (result[output.name].dims, result[output.name].units) == (output.dimensions, output.units)
        assert np.isfinite(patchsim.outcome(result, output.name)).all()
    xr.testing.assert_equal(patchsim.simulate(tmp_path / "result.nc", threads=2), result)


def test_a_forecast_goes_on_as_the_run_would_have(process, plain, tmp_path):
    """The survey is too vague to teach anything, so whatever differs was lost between the fit and the forecast."""
    (tmp_path / "seen.csv").write_text("year,seen\n3,1\n")
    survey = {"file": str(tmp_path / "seen.csv"), "expected": "plants", "distribution": "normal", "sd": 1e9}
    scenario = holding(process, plain | {"surveys": {"seen": survey}}).replace({"run.years": 5, "run.keep": 0})
    whole = patchsim.simulate(scenario).sel(year=[4, 5])
    tail = patchsim.forecast(patchsim.fit(scenario, draws=REPLICATES)).sel(year=[4, 5])
    for name in (name for name in whole.data_vars if {"replicate", "year"} <= set(whole[name].dims)):
        gap = abs(tail[name].mean("replicate") - whole[name].mean("replicate"))
        assert (gap <= 4.5 * whole[name].std("replicate") * (2 / REPLICATES) ** 0.5 + 1e-9).all(), name


def test_check_describes_it_after_its_season(process, plain):
    scenario = holding(process, plain)
    model, events = events_of(scenario)
    text = scenario.describe()
    for event in events:
        assert (text.index(event.describe(model)) < text.index("season year")) == event.opens_year


@pytest.mark.parametrize(
    ("keys", "message"), [({"colour": 1}, "colour: unknown key"), ({"after": "x"}, "no season 'x'")]
)
def test_its_errors_name_its_keys(process, plain, keys, message):
    with pytest.raises(patchsim.ScenarioError, match=f"{process.table}.*{message}"):
        holding(process, plain, **keys)
