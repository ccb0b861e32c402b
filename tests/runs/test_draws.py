"""Parameters by replicate: a replicate with drawn values is the same replicate with those values set."""

import warnings
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from probes import probe
from scipy import stats

import patchsim
from patchsim import ScenarioError, ScenarioWarning
from patchsim.cli import main
from patchsim.engine.block import widest_block
from patchsim.runs import job, workspace
from patchsim.weather import quantiles
from patchsim.weather.distributions import Weather

NETWORK = Path(__file__).parents[1] / "samples" / "network-format-1.toml"
RANGES = {"a": {"low": 1, "high": 2}, "b": {"low": 3, "high": 4}}


def drawing(draws=True, **keys):
    """Growth is a * b * c, and the first two are uncertain."""
    given = {"growth": "a * b * c", "parameters": {"a": 1, "b": 1, "c": 1}, "uncertainty": RANGES, "replicates": 5}
    return probe(**given | keys).replace({"run.draws": draws})


def assert_as_if_set(scenario, ranges, by_lane=True):
    fixed = scenario.replace({"run.replicates": 3, "run.keep": 3, "uncertainty": {}})
    uncertainty = {key: {"key": key, "low": low, "high": high} for key, (low, high) in ranges.items()}
    drawn = fixed.replace({"uncertainty": uncertainty, "run.draws": True})
    assert len(list(job.Job(job.load_to_run(drawn)).blocks())) == (1 if by_lane else 3)
    result = patchsim.simulate(drawn)
    for index in (0, 2):
        values = dict(zip(ranges, result["drawn"].values[index].tolist(), strict=True))
        expected = patchsim.simulate(fixed.replace(values))
        for name, variable in expected.data_vars.items():
            if own := dict.fromkeys({"replicate", "sample"} & set(variable.dims), index):
                np.testing.assert_allclose(result[name][own], variable[own], rtol=1e-9, atol=1e-13, err_msg=name)


def test_whole_individuals_in_a_network_with_most_processes():
    ranges = {
        "parameters.survival": (0.6, 0.8),
        "environment.variation.survival.sd": (0.05, 0.15),
        "environment.variation.fecundity.cv": (0.1, 0.5),
        "parameters.fecundity.corn": (2, 6),
        "parameters.threshold": (0.1, 2),
        "ceiling.limit": (1, 9),
        "catastrophe.flood.probability": (0.1, 0.9),
        "catastrophe.flood.multiplies.fecundity": (1, 3),
        "control.spray.cost": (1, 50),
        "control.move.takes.plants": (1, 4),
        "dispersal.wind.kernel.mean_distance": (10, 60),
        "economics.crop_value": (500, 1000),
        "economics.discount_rate": (0, 0.1),
    }
    assert_as_if_set(patchsim.load(NETWORK).replace({"optimize": None, "strategies": None}), ranges)


def spreading(**keys):
    wind = {"stages": ["plants"], "rate": "0.02 * exp(-distance / scale) * (1 + (dx > 0))", "max_distance": 25}
    return probe(
        **{"columns": 5, "rows": 4, "years": 3, "growth": "rate", "parameters": {"rate": 2, "scale": 10}}
        | {"environment": {"variation": {"rate": {"cv": 0.3, "distribution": "gamma"}}, "correlation": 0.5}}
        | {"dispersal": {"wind": wind}, "strategies": {"drawn": {}, "own": {"parameters": {"rate": 3}}}}
        | keys
    )


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"dispersal.wind.edges": "keep", "dispersal.wind.rate": "0.005 * column * exp(-distance / scale)"},
        {"dispersal.wind.attraction": "scale * column / 30"},
        {"landscape.grid.columns": 110, "landscape.grid.rows": 100},
    ],
    ids=["plain", "by source", "attracted", "one lane"],
)
def test_weather_and_dispersal_on_a_grid(changes):
    ranges = {"parameters.rate": (1, 3), "parameters.scale": (5, 15), "dispersal.wind.max_distance": (12, 35)}
    ranges |= {"environment.variation.rate.cv": (0.1, 0.9), "initial.density.plants": (1, 9)}
    assert_as_if_set(spreading().replace(changes), ranges, by_lane="landscape.grid.rows" not in changes)


def test_a_key_that_lanes_must_share():
    assert_as_if_set(spreading(), {"environment.correlation": (0.1, 0.9), "parameters.rate": (1, 3)}, by_lane=False)


@pytest.mark.parametrize("distribution", ["gamma", "beta"])
def test_tables_by_lane_are_those_of_single_runs(distribution):
    weather, cv = Weather(distribution, "weather"), np.array([[0, 1e-7, 1e-3, 0.1, 0.3, 0.3, 0.9, 2.9]])
    arguments = [cv, np.array([[0.5, 0.5, 0.99, 0.9, 0.9, 0.01, 0.5, 0.1]])][: 1 + (distribution == "beta")]
    normal, out = np.linspace(-6, 6, 8000).reshape(-1, 8), np.empty(8000)
    quantiles.QuantilesByLane(weather, arguments, normal.shape, 1, 1).fill(normal.ravel(), out)
    for lane in range(8):
        tables, expected = quantiles.tabulate(weather, [each[:, lane] for each in arguments]), np.empty(1000)
        quantiles.look_up(0, 1000, 1, normal[:, lane].copy(), *tables, expected)
        np.testing.assert_allclose(out[lane::8], expected, rtol=1e-10, atol=1e-300)


def test_executors_and_an_interruption_change_nothing(monkeypatch, tmp_path):
    scenario = drawing(replicates=2 * widest_block(1) + 3)
    expected, original = patchsim.simulate(scenario, threads=2), job.run_block
    np.testing.assert_allclose(patchsim.outcome(expected)[0], expected["drawn"].prod("parameter"))
    with ThreadPoolExecutor(2) as pool:
        xr.testing.assert_identical(patchsim.simulate(scenario, executor=pool), expected)
    with monkeypatch.context() as patch:
        patch.setattr(workspace.Folder, "is_due", lambda self: True)
        patch.setattr(job, "run_block", lambda *given: 1 / 0 if given[3].first else original(*given))
        with pytest.raises(ZeroDivisionError):
            patchsim.simulate(scenario, threads=1, output=tmp_path / "result.nc")
    xr.testing.assert_identical(patchsim.simulate(scenario, output=tmp_path / "result.nc"), expected)


def test_a_table_gives_its_rows_in_turn(tmp_path):
    (path := tmp_path / "draws.csv").write_text("draw,b,c,a\n1,2,10,1.5\n2,3,100,0.5\n")
    result = patchsim.simulate(drawing(str(path)))
    assert patchsim.outcome(result)[0].values.tolist() == [30, 150, 30, 150, 30]
    path.unlink()
    xr.testing.assert_identical(patchsim.simulate(result), result)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a,c\n1,2\n", "no column for the uncertain parameter b"),
        ("a,b\n", "draws.csv"),
        ("a,b\n1,2\n3,\n", "draws.csv"),
        ("a,b\n1,2\n-1,2\n1,-2\n", r"replicate 2 \(a = -1, b = 2\).* 2 of the 3 draws are impossible"),
    ],
)
def test_bad_tables_are_refused(tmp_path, text, message):
    (path := tmp_path / "draws.csv").write_text(text)
    with pytest.raises(ScenarioError, match=message):
        patchsim.simulate(drawing(str(path)))


@pytest.mark.parametrize("rows", ["0.5\n2\n3\n0.1", "2\n0.5\n3\n0.1"])
def test_impossible_draws_are_counted_where_they_cannot_go_by_lane(tmp_path, rows):
    (path := tmp_path / "draws.csv").write_text(f"alike\n{rows}\n")
    uncertainty = {"alike": {"key": "environment.autocorrelation", "low": 0, "high": 1}}
    with pytest.raises(ScenarioError, match="2 of the 4 draws are impossible"):
        patchsim.simulate(spreading(replicates=4, uncertainty=uncertainty).replace({"run.draws": str(path)}))


def test_a_fault_in_a_run_names_the_drawn_values():
    scenario = spreading(replicates=4, uncertainty={"scale": {"low": 100, "high": 200}})
    with pytest.raises(ScenarioError, match=r"sum to at most 1.*replicate 1 \(scale = 1"):
        patchsim.simulate(scenario.replace({"run.draws": True, "dispersal.wind.max_distance": 90}))


@pytest.mark.parametrize("ends", [{}, {"low": 2, "high": 5}])
def test_a_lognormal_prior_has_its_mean_and_deviation(ends):
    prior = {"distribution": "lognormal", "mean": 3, "sd": 1.5} | ends
    drawn = patchsim.simulate(drawing(replicates=20_000, uncertainty={"a": prior}))["drawn"].values[:, 0]
    theory = stats.lognorm(np.sqrt(np.log(1.25)), scale=3 / np.sqrt(1.25))
    assert (theory.mean(), theory.std()) == pytest.approx((3, 1.5))
    low, high = theory.cdf([ends.get("low", 0), ends.get("high", np.inf)])
    assert stats.kstest((theory.cdf(drawn) - low) / (high - low), "uniform").pvalue > 0.01


def test_strategies_that_tie_share_the_chance_of_being_best():
    strategies = {"one": {}, "twin": {}, "steady": {"parameters": {"a": 1.3}}}
    result = patchsim.simulate(drawing(replicates=200, strategies=strategies))
    share = float((result["drawn"].sel(parameter="a") < 1.3).mean())
    np.testing.assert_allclose(patchsim.compare(result)["chance_best"], [share / 2, share / 2, 1 - share])


def test_setting_what_is_drawn_does_not_pass_in_silence(tmp_path, capsys):
    for scenario in (
        drawing().replace({"parameters.a": 7}),
        drawing(False).replace({"parameters.a": 1}).replace({"run.draws": True}),
    ):
        with pytest.warns(ScenarioWarning, match="parameters.a was set, but run.draws overrides it"):
            patchsim.simulate(scenario)
    with pytest.warns(ScenarioWarning, match="run.draws overrides it"):
        patchsim.sweep(drawing(), {"parameters.a": [1, 2]})
    with pytest.raises(ScenarioError, match=r"optimize.options.parameters.a: run.draws"):
        patchsim.optimize(drawing(optimize={"options": {"parameters.a": {"low": 1, "high": 2}}}))
    drawing().save(path := tmp_path / "drawing.toml")
    assert main(["run", str(path), "--set", "parameters.b=2"]) == 0
    assert "run.draws overrides it" in capsys.readouterr().err


@pytest.mark.filterwarnings("error::patchsim.ScenarioWarning")
def test_every_point_of_a_study_has_the_same_draws():
    scenario = drawing(optimize={"options": {"parameters.c": {"values": [3, 2]}}})
    products = patchsim.simulate(scenario)["drawn"].prod("parameter").values
    swept = patchsim.sweep(scenario, {"parameters.c": [2, 3]})
    np.testing.assert_allclose(patchsim.outcome(swept).squeeze(), np.outer([2, 3], products))
    np.testing.assert_allclose(patchsim.optimize(scenario)["search_mean"][:, 0], np.array([2, 3]) * products.mean())


def test_a_sweep_can_turn_draws_on():
    swept = patchsim.sweep(drawing(), {"run.draws": [False, True]})
    assert swept["drawn"][0].isnull().all()
    np.testing.assert_array_equal(swept["drawn"][1], patchsim.simulate(drawing())["drawn"])


def test_samples_are_not_overridden():
    found, expected = (patchsim.sample(drawing(draws), 8, outcome="density") for draws in (True, False))
    xr.testing.assert_equal(found, expected)
    assert "run.draws is not used" in found.attrs["notes"]


@pytest.mark.parametrize(
    ("title", "cells", "is_told"),
    [
        ("weight", (9, 1), True),
        (".log_weight", (-1, -7), True),
        ("p", (0.9, 0.1), True),
        ("n", (7, 2), True),
        ("part", (87.5, 12.5), True),
        ("n_leapfrog__", (7, 3), False),
        ("draw", (812, 40), False),
        ("run", (1, 2), False),
        ("log_lik", (-3.5, -2.5), False),
        ("weight", (0.5, 0.5), False),
        ("chain", (1, 2), False),
        ("remark", ("good", ""), False),
    ],
)
def test_weights_are_said_not_to_be_used(tmp_path, recwarn, title, cells, is_told):
    (path := tmp_path / "draws.csv").write_text(f"a,b,{title}\n1,3,{cells[0]}\n2,4,{cells[1]}\n")
    result = patchsim.simulate(drawing(str(path)))
    assert patchsim.outcome(result)[0].values.tolist() == [3, 8, 3, 8, 3]
    assert f"count equally, and the column '{title}' is not used. The replicates repeat" in result.attrs["uncertainty"]
    assert [f"'{title}' is not used, so every row" in str(each.message) for each in recwarn] == [True] * is_told


@pytest.mark.parametrize(
    ("labels", "told"), [("1 2 SD Total", ["SD"]), ("x y z Mean", ["Mean"]), ("low mean high top", []), ("1 2 3 4", [])]
)
def test_summaries_below_the_draws_are_used_with_a_warning(tmp_path, recwarn, labels, told):
    (path := tmp_path / "draws.csv").write_text("draw,a,b\n" + "".join(f"{each},1,3\n" for each in labels.split()))
    assert patchsim.simulate(drawing(str(path)))["drawn"].values.tolist() == [[1, 3]] * 5
    assert [str(each.message).split("labelled '")[1].split("'")[0] for each in recwarn] == told


def test_a_table_whose_rows_go_mostly_unused(tmp_path):
    (path := tmp_path / "draws.csv").write_text("a,b\n" + "1,3\n" * 11)
    scenario = drawing(str(path), optimize={"options": {"parameters.c": {"values": [3, 2]}}})
    for use in (patchsim.simulate, patchsim.optimize):
        with pytest.warns(ScenarioWarning, match="only the first 5 of its 11 rows") as caught:
            use(scenario)
        assert len(caught) == 1
    with warnings.catch_warnings(action="error"):
        patchsim.simulate(scenario.replace({"run.replicates": 6}))


def test_an_oversized_run_is_refused_before_its_draws_are_made(monkeypatch):
    monkeypatch.setattr(job, "drawn_values", lambda scenario: pytest.fail("the draws were made"))
    scenario = drawing(optimize={"options": {"parameters.c": {"values": [3, 2]}}})
    scenario = scenario.replace({"run.replicates": 10**9, "run.years": 10_000, "run.keep": 1})
    for use in (patchsim.simulate, patchsim.optimize, lambda each: patchsim.sweep(each, {"parameters.c": [1, 2]})):
        with pytest.raises(ScenarioError, match="The result"):
            use(scenario)
