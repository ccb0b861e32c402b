"""Global sensitivity, against explicit regressions, closed forms, and one scenario or run for each sample."""

import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib.figure import Figure
from probes import probe
from scipy import stats

import patchsim
from patchsim import ScenarioError
from patchsim.analysis import lifecycle, prcc
from patchsim.cli import main
from patchsim.scenario import checks

ZONES = {"field": "column > 1", "margin": "true"}


def between(low, high, **more):
    return {"low": low, "high": high, **more}


def ratio(**keys):
    """Growth is a / b, and c is used by nothing."""
    ranges = {"a": between(1, 4), "b": between(1, 2), "c": between(0, 1)}
    return probe(**{"growth": "a / b", "parameters": {"a": 2, "b": 1.6, "c": 0}, "uncertainty": ranges} | keys)


def changes(result, index):
    return dict(zip(result["key"].values.tolist(), result["value"].values[index].tolist(), strict=True))


@settings(derandomize=True, max_examples=30, deadline=None)
@given(st.integers(0, 10**6), st.integers(1, 6), st.sampled_from([0, 0.6]))
def test_prcc_is_the_correlation_of_rank_residuals(seed, parameters, zeros):
    generator = np.random.default_rng(seed)
    values = generator.random((100, parameters))
    outcome = np.exp(values @ generator.normal(size=parameters) + generator.normal(size=100))
    outcome[np.argsort(outcome)[: int(100 * zeros)]] = 0
    found = prcc.correlate(values, outcome[:, None], 0.95)
    ranks = stats.rankdata(values, axis=0)
    for index in range(parameters):
        others = np.column_stack([np.ones(100), np.delete(ranks, index, axis=1)])
        pair = np.column_stack([ranks[:, index], stats.rankdata(outcome, "average")])
        residuals = pair - others @ np.linalg.lstsq(others, pair)[0]
        assert found.prcc[index, 0] == pytest.approx(np.corrcoef(residuals.T)[0, 1], abs=1e-12)
    assert ((found.low < found.prcc) & (found.prcc < found.high)).all()


@pytest.mark.parametrize("noise", [0, 1], ids=["additive", "noisy"])
def test_intervals_cover_the_value_of_a_huge_sample(noise):
    generator = np.random.default_rng(1)

    def draw(samples):
        values = stats.qmc.LatinHypercube(4, rng=generator).random(samples)
        outcome = values @ [3, -2, 1, 0] + noise * generator.normal(size=samples)
        return prcc.correlate(values, outcome[:, None], 0.95)

    truth, trials = draw(100_000).prcc, [draw(200) for _ in range(150)]
    covered = np.mean([(each.low <= truth) & (truth <= each.high) for each in trials], axis=0)
    assert covered.min() >= 0.9
    width = np.median([each.high - each.low for each in trials], axis=0)
    assert (width < 2 * 3.92 * np.std([each.prcc for each in trials], axis=0)).all()


def test_rounding_noise_is_not_ranked():
    values = np.random.default_rng(1).random((50, 2))
    outcomes = np.column_stack([values[:, 0] * 0.7 / values[:, 0], np.where(values[:, 0] < 0.1, np.nan, values[:, 1])])
    assert np.ptp(outcomes[:, 0]) > 0
    found = prcc.correlate(values, outcomes, 0.95)
    assert np.isnan([found.prcc, found.low, found.high]).all()
    assert found.reasons[prcc.CONSTANT][0].tolist() == [True, False]
    assert found.reasons[prcc.NOT_FINITE][0].tolist() == [False, True]


@pytest.mark.parametrize(
    ("declared", "distribution", "ends"),
    [
        (between(2, 5), stats.uniform(2, 3), (2, 5)),
        (between(0.01, 10, distribution="log-uniform"), stats.loguniform(0.01, 10), (0.01, 10)),
        ({"distribution": "normal", "mean": 10, "sd": 1}, stats.norm(10, 1), (8.040036, 11.959964)),
        ({"distribution": "normal", "mean": 1, "sd": 2, "low": 1}, stats.halfnorm(1, 2), (1, 5.482805)),
        ({"distribution": "beta", "mean": 2 / 3, "sd": 18**-0.5}, stats.beta(2, 1), (0.025**0.5, 0.975**0.5)),
        (between(1, 6, distribution="beta", mean=3, sd=1), stats.beta(2, 3, 1, 5), (1, 6)),
    ],
)
def test_each_stratum_of_a_distribution_has_one_sample(declared, distribution, ends):
    result = patchsim.sample(ratio(uncertainty={"a": declared}), 200)
    assert np.sort(np.floor(200 * distribution.cdf(result["value"].values[:, 0]))).tolist() == list(range(200))
    assert (result["low"].item(), result["high"].item()) == pytest.approx(ends)
    assert result["prcc"].item() == pytest.approx(1)


def test_a_known_monotone_model():
    result = patchsim.sample(ratio()).sel(strategy="baseline")
    a, b, _ = result["value"].values.T
    np.testing.assert_allclose(result["outcome"], a / b, rtol=1e-14)
    assert result["prcc"][0] > 0.95
    assert result["prcc"][1] < -0.9
    assert result["prcc_low"][2] < 0 < result["prcc_high"][2]
    np.testing.assert_allclose(result["outcome_low"], [1 / 1.6, 2, 1.25])
    np.testing.assert_allclose(result["outcome_high"], [4 / 1.6, 1, 1.25])
    np.testing.assert_allclose(result["sensitivity_index"], [0.75, 0.5, 0])
    assert "No formula of the life cycle uses c, so" in result.attrs["notes"]


def test_arrays_give_what_replace_and_eigenvalues_give(monkeypatch):
    monkeypatch.setattr(lifecycle, "_NUMBERS_AT_ONCE", 700)
    monkeypatch.setattr(checks, "_NUMBERS_AT_ONCE", 56)  # several pieces, the last one short
    scenario = probe(
        columns=2,
        zones=ZONES,
        rotation=["corn", "soy"],
        species={"stages": ["seeds", "plants"]},
        parameters={"g": {"corn": 0.2, "soy": 0.1}, "f": {"field": 30, "margin": 9}, "s": 0.5, "stay": "s * (1 - g)"},
        seasons=[
            {"name": "spring", "matrix": [["stay", 0], ["g", 0.1]]},
            {"name": "autumn", "matrix": [[1, 0], [0, 0.3]], "births": [[0, "f / (1 + plants)"], [0, 0]]},
        ],
        strategies={"usual": {}, "tilled": {"parameters": {"s": 0.1}}},
        uncertainty={
            "s": between(0.2, 0.9),
            "in corn": between(0.1, 0.5, key="parameters.g.corn"),
            "in the field": between(5, 50, key="parameters.f.field"),
        },
    )
    result, annual = (patchsim.sample(scenario, 20, outcome=name) for name in ("growth_rate", "annual_growth_rate"))
    assert result["outcome"].dims == ("sample", "strategy", "zone")
    for index in range(20):
        given = scenario.replace(changes(result, index)).to_dict()["parameters"]
        for strategy, s in (("usual", given["s"]), ("tilled", 0.1)):
            for zone, f in given["f"].items():
                corn, soy = (np.array([[1, f], [0, 0.3]]) @ [[s * (1 - g), 0], [g, 0.1]] for g in given["g"].values())
                found = result["outcome"].sel(strategy=strategy, zone=zone)[index]
                assert found == pytest.approx(max(abs(np.linalg.eigvals(soy @ corn))), rel=1e-12)
    np.testing.assert_allclose(annual["outcome"] ** 2, result["outcome"])
    assert "parameters.s keeps the strategy's own value in tilled" in result.attrs["notes"]
    margin = patchsim.sample(scenario, 20, zone="margin")["outcome"]
    np.testing.assert_array_equal(margin, result["outcome"].sel(zone="margin"))


def test_a_key_that_shapes_the_landscape():
    scenario = probe(growth="x", uncertainty={"cell": between(1, 9, key="landscape.grid.spacing")})
    result = patchsim.sample(scenario, 10)
    np.testing.assert_allclose(result["outcome"], result["value"] / 2)


def test_a_long_rotation_does_not_overflow():
    result = patchsim.sample(ratio(growth="1e30 * a", rotation=["corn"] * 20), 10, outcome="annual_growth_rate")
    np.testing.assert_allclose(result["outcome"][:, 0], 1e30 * result["value"][:, 0])


def test_a_spatial_outcome_is_the_mean_of_each_samples_own_run():
    scenario = ratio(
        columns=3,
        zones=ZONES,
        years=3,
        replicates=4,
        extinction={"probability": 0.1},
        uncertainty={"a": between(1, 4), "loss": between(0, 0.5, key="extinction.probability.field")},
    )
    result = patchsim.sample(scenario, 8, outcome="density", zone="field", over="each", threads=2)

    def run(change):
        return patchsim.outcome(patchsim.simulate(scenario.replace(change)), zone="field", over="each").mean(
            "replicate"
        )

    for index in range(8):
        np.testing.assert_array_equal(result["outcome"][index], run(changes(result, index)))
    np.testing.assert_array_equal(result["outcome_high"].sel(parameter="a"), run({"parameters.a": 4}))
    assert result["prcc"].dims == ("parameter", "strategy", "year")
    assert result["prcc"].isnull().any(["parameter", "strategy"]).values.tolist() == [True, False, False, False]
    assert result.attrs["notes"] == "The PRCC is undefined for year 0: the outcome is the same in every sample."
    axes = patchsim.plot.sample(result, ax=Figure().add_subplot())
    np.testing.assert_array_equal(axes.lines[0].get_xdata(), [0, 1, 2, 3])


def test_undefined_values_say_why():
    dead = patchsim.sample(ratio(growth="0 * a * b"), 100)
    assert dead["prcc"].isnull().all()
    assert dead["sensitivity_index"].isnull().all()
    assert "The PRCC is undefined: the outcome is the same" in dead.attrs["notes"]
    assert "The sensitivity index is undefined: the outcome is 0" in dead.attrs["notes"]
    alone = patchsim.sample(ratio(growth="a"), 100)
    np.testing.assert_allclose(alone["prcc"][:, 0], [1, np.nan, np.nan])
    assert "undefined for parameter b, c: the other parameters alone" in alone.attrs["notes"]


TWELVE = [f"p{index}" for index in range(12)]
MANY = {"growth": 1, "parameters": dict.fromkeys(TWELVE, 1), "uncertainty": dict.fromkeys(TWELVE, between(0, 1))}
SHARE = {"extinction": {"probability": 0}, "uncertainty": {"loss": between(0.2, 1.2, key="extinction.probability")}}


@pytest.mark.parametrize(
    ("keys", "options", "message"),
    [
        (MANY, {}, "samples = 10: this must be a whole number from 15"),
        ({"uncertainty": {"a": between(-1, 1, distribution="log-uniform")}}, {}, r"uncertainty\.a.*above 0"),
        ({"uncertainty": {"a": between(-1, 4)}}, {}, r"In sample \d+ .*\(a = -0\..*0 or more.* 2 of the 10"),
        ({"growth": "(a - 1.3) / (1 + plants)"}, {}, r"In sample \d+ .*\(a = 1\.[012].*at low density"),
        ({"growth": "a - 1.3 * (column == 2) * (year == 3)", "columns": 3, "years": 3}, {}, "year 3.*1 of the 10"),
        (SHARE, {}, r"\(loss = 1\..*is a share"),
        (SHARE, {"outcome": "density"}, r"\(loss = 1\..*is a share"),
        ({"uncertainty": {"b": between(0, 1)}}, {}, r"low end of uncertainty\.b \(0\)"),
        ({"uncertainty": {"z": between(0, 1, key="parameters.aa")}}, {}, "Did you mean 'a'"),
        ({"uncertainty": {"z": between(1, 9, key="run.years")}}, {}, r"run\.years"),
        ({"uncertainty": {"a": between(1, 2), "z": between(1, 2, key="parameters.a")}}, {}, "both set"),
        ({"uncertainty": {}}, {}, "nothing to sample"),
        ({}, {"outcome": "growth"}, "Did you mean 'growth_rate'"),
        ({}, {"over": "each"}, "does not apply"),
        ({}, {"outcome": "density", "stage": "plant"}, "Did you mean 'plants'"),
        ({}, {"confidence": 95}, "such as 0.95"),
    ],
)
def test_bad_input_is_refused_before_any_run(monkeypatch, keys, options, message):
    monkeypatch.setattr("patchsim.studies.batches.run_jobs", lambda *_, **__: pytest.fail("a run started"))
    with pytest.raises(ScenarioError, match=message):
        patchsim.sample(ratio(**keys), 10, **options)


def test_a_failure_during_a_run_names_its_sample():
    with pytest.raises(ScenarioError, match=r"In sample \d+ .*\(a = 1\.[012]"):
        patchsim.sample(ratio(growth="a - 1.3 * plants"), 10, outcome="density", threads=2)


def test_a_drawn_seed_is_recorded_and_the_file_repeats_the_result(tmp_path):
    first = patchsim.sample(ratio().replace({"run.seed": None}), 20)
    patchsim.save(first, tmp_path / "sample.nc")
    with patchsim.open_result(tmp_path / "sample.nc") as stored:
        xr.testing.assert_identical(stored, patchsim.sample(stored, 20))
    other = patchsim.sample(ratio().replace({"run.seed": first.attrs["seed"] + 1}), 20)
    assert (other["value"] != first["value"]).all()


@pytest.mark.parametrize("show", ["prcc", "sensitivity_index", "outcome"])
def test_figures_draw_the_results_numbers(show):
    result = patchsim.sample(ratio(), 50)
    axes = patchsim.plot.sample(result, show, ax=Figure().add_subplot())
    np.testing.assert_array_equal(np.sort(axes.lines[0].get_xdata()), np.sort(result[show].values.ravel()))


def test_the_command_prints_saves_and_draws(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    ratio().save("ratio.toml")
    arguments = "sample ratio.toml --samples 50 --set uncertainty.a.high=5 -o sample.nc --plot prcc.png"
    assert main(arguments.split()) == 0
    printed = capsys.readouterr().out
    with patchsim.open_result("sample.nc") as result:
        row = next(line.split() for line in printed.splitlines() if line.startswith("a "))
        assert [*row[:4], row[-1]] == ["a", "1", "5", f"{result['prcc'].values[0, 0]:.3f}", "0.800"]
        assert result.attrs["notes"] in printed
    assert (tmp_path / "prcc.png").read_bytes().startswith(b"\x89PNG")


def test_outcomes_tied_at_zero_are_pointed_out():
    document = {"run": {"years": 1, "seed": 1}, "species": {"stages": ["n"]}, "parameters": {"r": 1}}
    document |= {"seasons": [{"name": "all", "matrix": [["max(r - 0.8, 0)"]]}]}
    found = patchsim.sample(document | {"uncertainty": {"r": {"low": 0, "high": 1}}}, 40)
    assert "80% of the samples are tied" in found.notes
