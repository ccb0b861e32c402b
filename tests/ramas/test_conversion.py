"""Converted files against arithmetic done by hand, and against the results that RAMAS stored."""

import tomllib
import warnings

import numpy as np
import pytest

import patchsim
from experiments.ramas import compare, model_text, references
from patchsim import ScenarioError

pytestmark = pytest.mark.filterwarnings("ignore::patchsim.ScenarioWarning")
MILLION = 1_000_000


@pytest.fixture
def run(tmp_path):
    """Abundances by replicate, year, population and stage."""

    def run(matrix, patches, lines=None, files=None, **parts):
        for name, values in (files or {}).items():
            (tmp_path / name).write_text("".join(f"{value}\r\n" for value in values))
        (tmp_path / "model.mp").write_text(model_text(matrix, patches, lines, **parts))
        scenario = patchsim.convert(tmp_path / "model.mp", tmp_path / "model.toml")
        run.result = patchsim.simulate(scenario.replace({"run.seed": 1, "run.keep": max(1, (lines or {}).get(7, 1))}))
        return run.result.patch_density.isel(strategy=0).to_numpy()

    return run


def action(kind, source, target, steps=(1, 1, 1), after=0, number=0, share=0, stages=(1, 1), **rule):
    test = [rule.get("condition", 0), *rule.get("thresholds", (0, 0)), 0, *rule.get("linear", (0, 0, 0))]
    return [1, kind, source, target, *steps, after, int(share > 0), number, share, *stages, *test, 2, 0]


def test_each_population_has_its_own_density_dependence(run):
    kinds = {
        "EX": 1.5,
        "CE": 1.25,
        "LO": 2**0.2,
        "BH": 2 / 1.8,
        "EA": 1.5 * 0.8,
        "CA": 1.5 * 0.8,
        "LA": 2**0.2 * 0.8,
        "BA": 2 / 1.8 * 0.8,
    }
    patches = [{"type": kind, "rmax": 2, "K": 10_000, "allee": 2000, "initial": [8000]} for kind in kinds]
    patches += [{"type": kind, "rmax": 2, "K": 0, "initial": [10]} for kind in ("LO", "BH", "CE")]
    found = run([[1.5]], patches, is_survival=[[0]])[0, 1, :, 0]
    assert found.tolist() == [round(8000 * growth) for growth in kinds.values()] + [0, 0, 0]


@pytest.mark.parametrize("affected", ["fecundities", "survival rates"])
def test_contest_grows_at_rmax_when_rare_and_settles_at_k(run, affected):
    patch = {"type": "BH", "rmax": 1.2, "K": 1e12, "initial": [MILLION, 0], "relative_fecundity": 0.9}
    found = run([[0, 2], [0.3, 0.5]], [patch], {8: 250, 26: affected}, is_survival=[[0, 0], [1, 1]])[0].sum(axis=(1, 2))
    assert found[21] / found[20] == pytest.approx(1.2, rel=1e-4)
    assert found[-1] == pytest.approx(1e12, rel=1e-6)


def test_series_trends_matrix_types_and_totals(run):
    patches = [
        {"type": "CE", "K": 100, "K_trend": -30, "initial": [1000, 7]},
        {"type": "CE", "K": 1, "K_trend": r"C:\models\DRY.KCH", "initial": [1000, 7]},
        {"relative_fecundity": "a.fch", "initial": [10, 0], "in_total": "FALSE"},
        {"relative_survival": "a.SCH", "matrix": 2, "initial": [1, 800]},
    ]
    found = run(
        [[2, 0], [0, 1]],
        patches,
        {8: 4, 32: "SelectedStages"},
        {"dry.kch": [50, 60, 70], "A.FCH": [1, 2, 0.5, 1], "a.sch": [1, 0.5, 1, 1]},
        other_matrices=[[[3, 0], [0, 0.5]]],
        is_survival=[[0, 0], [0, 1]],
        stage_counts=[True, False],
        stage_in_total=[True, False],
    )[0, 1:]
    assert found[..., 0].T.tolist() == [[70, 40, 10, 0], [50, 60, 70, 70], [20, 80, 80, 160], [3, 9, 27, 81]]
    assert found[..., 1].T.tolist() == [[7] * 4, [7] * 4, [0] * 4, [400, 100, 50, 25]]
    assert patchsim.outcome(run.result, "final_total").item() == pytest.approx(151)
    assert patchsim.outcome(run.result, "minimum_total").item() == pytest.approx(107)


def test_every_kind_of_management(run):
    actions = [
        action(0, 1, 1, (1, 3, 2), number=30, stages=(1, 2)),
        action(1, 2, 2, (2, 2, 1), after=1, number=8, stages=(1, 2)),
        action(2, 3, 2, share=0.1),
        action(0, 4, 4, (1, 3, 1), number=50, condition=2, thresholds=(0, 220)),
        action(1, 5, 5, (1, 3, 1), number=50, condition=1, thresholds=(320, 0)),
        action(0, 6, 6, share=0.1, condition=4, linear=(0.5, 200, 600)),
        action(0, 7, 7, (1, 3, 1), number=20, condition=3, thresholds=(400, 290)),
        [0, *action(0, 7, 7, number=99)[1:]],
    ]
    found = run(np.eye(2), [{"initial": [200, 100]}] * 7, {8: 3}, actions=actions)[0, -1]
    assert found.tolist() == [[160, 80], [224, 104], [180, 100], [100, 100], [250, 100], [160, 100], [180, 100]]


def test_dispersal_by_function_stage_source_and_target(run):
    patches = [
        {"x": 0, "initial": [MILLION, MILLION], "relative_dispersal": "out.dch"},
        {"x": 3, "initial": [0, 0], "K": 25, "K_threshold": 100},
        {"x": 4, "initial": [0, 0]},
        {"x": 6, "initial": [0, 0]},
    ]
    found = run(np.eye(2), patches, {31: "Yes"}, {"OUT.DCH": [0.5]}, dispersal="0.4,20,2,5", stage_dispersal=[1, 0.1])
    rates = 0.5 * 0.4 * np.array([0.25 * np.exp(-9 / 20), np.exp(-16 / 20), 0])
    assert found[0, 1, 1:] == pytest.approx(MILLION * np.outer(rates, [1, 0.1]), abs=1)


def test_dispersal_by_matrix_with_crowding_and_local_thresholds(run):
    patches = [
        {"x": 0, "initial": [1000], "K": 800, "dispersal_slope": 0.0005},
        {"x": 0, "initial": [1e9]},
        {"x": 0, "initial": [0], "threshold": 101},
    ]
    found = run([[1]], patches, {29: "assume dead"}, dispersal=[[0, 1e-6, 0], [0.05, 0, 0], [0.05, 0, 0]])
    assert found[0, 1, :, 0].tolist() == [800, 1e9 + 100, 0]


def test_no_more_than_all_disperse(run):
    patches = [{"x": x, "initial": [start]} for x, start in ((0, 1000), (2, 0), (-2, 0), (900, 0))]
    with pytest.warns(patchsim.ScenarioWarning, match="sum to over 1"):
        assert run([[1]], patches, dispersal="0.9,20,1,1000")[0, 1, :, 0].tolist() == [0, 500, 500, 0]


def test_capacity_and_dispersal_vary(run):
    patches = [{"type": "CE", "K": 1e4, "K_sd": 500, "initial": [MILLION]}, {"initial": [0]}]
    found = run([[1]], patches, {7: 3000, 28: 0.2}, dispersal=[[0, 0], [0.3, 0]])[:, 1, :, 0]
    total = found.sum(axis=1)
    moved = found[:, 1] / total
    assert [total.mean(), total.std(), moved.mean(), moved.std()] == pytest.approx([1e4, 500, 0.3, 0.06], rel=0.04)


def test_catastrophes_follow_their_clock_and_restart_k(run, tmp_path):
    patches = [
        {"initial": [8000], "multiplier_1": "size.mch"},
        {"initial": [8000], "multiplier_1": 2, "type": "CE", "K_trend": "k.kch"},
    ]
    lines = {7: 1, 8: 4, 12: "fire.pch", 13: "Regional", 14: "Abundances,Vital Rates,Carrying Capacities"}
    files = {"fire.pch": [0, 1], "size.mch": [1, 1, 1, 4], "k.kch": [900, 100, 500, 100]}
    found = run([[1]], patches, lines, files, effects=[[0.5], [0.5]], is_survival=[[0]])[0, 1:, :, 0]
    assert found.T.tolist() == [[8000, 2000, 2000, 8000], [900, 900, 100, 100]]
    written = tomllib.loads((tmp_path / "model.toml").read_text())
    assert written["species"]["units"] == "individuals"
    assert [control["natural"] for control in written["control"].values()] == [True]


def test_opposed_catastrophes_never_strike_together(run):
    patch = {"initial": [600], "probability_1": 0.3, "multiplier_1": 0.5, "probability_2": 0.6, "multiplier_2": 2 / 3}
    found = run([[1]], [patch], {7: 4000, 14: "Abundances", 21: "Abundances", 25: "False,MaxNegative"})[:, 1].ravel()
    assert [np.mean(found == left) for left in (200, 300, 400, 600)] == pytest.approx([0, 0.3, 0.6, 0.1], abs=0.03)


@pytest.mark.parametrize(("distribution", "together", "skew"), [("Lognormal,0", 1, -1), ("Normal,0", 3, 0)])
def test_rates_have_the_stated_mean_spread_and_correlation(run, distribution, together, skew):
    patches = [{"initial": [MILLION, MILLION], "fecundity_variability": name} for name in (1, "v.vch")]
    found = run(
        [[3, 0], [0, 0.8]],
        patches,
        {7: 6000, 27: distribution, 30: together},
        {"v.vch": [2]},
        sd=[[0.3, 0], [0, 0.05]],
        is_survival=[[0, 0], [0, 1]],
        correlation="0.9,20,1",
    )
    rates = found[:, 1].reshape(-1, 4) / MILLION
    assert rates.mean(axis=0) == pytest.approx([3, 0.8, 3, 0.8], rel=0.01)
    assert rates.std(axis=0) == pytest.approx([0.3, 0.05, 0.6, 0.05], rel=0.04)
    assert np.corrcoef(rates.T)[0, 1:3] == pytest.approx([float(together == 1), 0.9 * np.exp(-0.5)], abs=0.05)
    assert np.mean(((rates[:, 1] - 0.8) / 0.05) ** 3) == pytest.approx(0.77 * skew, abs=0.2)


@pytest.mark.parametrize(("ignored", "expected"), [("FALSE", [600, 400]), ("TRUE", [900, 600])])
def test_constraints(run, ignored, expected):
    assert run([[0.9, 0], [0.6, 0]], [{"initial": [1000, 0]}], {10: f"2 {ignored}"})[0, 1, 0].tolist() == expected


@pytest.mark.parametrize(
    "name",
    [
        "case_05",
        pytest.param("case_08", marks=pytest.mark.long),
        pytest.param("SandLizard_1_modified_0001", marks=pytest.mark.long),
    ],
)
def test_agrees_with_ramas(shared, tmp_path, name):
    reference = next(each for each in references(shared / "ramas", tmp_path) if each.path.stem == name)
    assert [each for each in compare(reference, tmp_path, 2000) if not each.agrees] == []


def test_real_files_convert_or_are_refused(shared, tmp_path):
    refused = {}
    for path in (shared / "ramas").rglob("*.mp"):
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("error", RuntimeWarning)
                patchsim.convert(path, tmp_path / "model.toml")
        except ScenarioError as error:
            refused[path.stem] = str(error)
    assert refused.keys() == {"FLSNPL_HI", "TurtleMetapopNorthern"}
    assert "line 34: density dependence from a user DLL" in refused["TurtleMetapopNorthern"]
    assert all("line 38: two sexes" in message for message in refused.values())
