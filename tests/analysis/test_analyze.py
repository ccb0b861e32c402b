import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from lifecycles import TWO_ZONES, cycle, documents, growth_by_strategy, radius
from numpy.testing import assert_allclose

import patchsim
from patchsim import ScenarioError, analyze
from patchsim.cli import main


def one(source, **options):
    return analyze(source, **options).isel(strategy=0, year=0, season=0)


@settings(max_examples=15)
@given(documents())
def test_parameter_sensitivities_match_finite_differences(document):
    scenario, step = patchsim.load(document), 1e-6
    found = analyze(scenario).isel(strategy=0)
    for phase in set(document["rotation"]):
        a, b = (document["parameters"][name][phase] for name in "ab")
        for name, value in {"a": a, "b": b, "c": a * b + 0.1}.items():
            nudged = {
                label: {
                    "parameters": {name: {phase: value + change} | ({"default": "a * b + 0.1"} if name == "c" else {})}
                }
                for label, change in (("up", step), ("down", -step))
            }
            up, down = growth_by_strategy(patchsim.load(document | {"strategies": nudged}))
            slope, here = (up - down) / (2 * step), found.sel(parameter=name, phase=phase)
            assert_allclose(here.sensitivity, slope, rtol=1e-6, atol=1e-7 * up)
            assert_allclose(here.elasticity, slope * value * 2 / (up + down), rtol=1e-6, atol=1e-6)


@settings(max_examples=25)
@given(st.integers(0, 10**6), st.integers(1, 4), st.integers(1, 3))
def test_seasonal_matrices_match_finite_differences_and_the_block_matrix(seed, size, count):
    random = np.random.default_rng(seed)
    fates, births = random.random((2, count, size, size)) / size
    steps, found = fates + births, analyze(list(fates), births=list(births)).isel(strategy=0, year=0)

    def whole(matrices):
        return np.linalg.multi_dot([np.eye(size), *matrices[::-1]])

    for index in np.ndindex(steps.shape):
        nudge = np.zeros_like(steps)
        nudge[index] = 1e-6
        slope = (radius(whole(steps + nudge)) - radius(whole(steps - nudge))) / 2e-6
        assert_allclose(found.matrix_sensitivity.values[index], slope, atol=1e-7)
    for season in range(count):
        matrix = whole(np.roll(steps, -season, axis=0))
        stable, value = found.stable_stage.values[season], found.reproductive_value.values[season]
        assert_allclose([matrix @ stable, value @ matrix], radius(matrix) * np.array([stable, value]))
        assert_allclose([stable.sum(), value @ stable, found.matrix_elasticity[season].sum()], 1)
    shift = np.roll(np.eye(count), 1, axis=0)
    surviving, born = (
        sum(np.kron(shift * (np.arange(count) == k), m[k]) for k in range(count)) for m in (fates, births)
    )
    assert_allclose(found.net_reproductive_rate, radius(born @ np.linalg.inv(np.eye(size * count) - surviving)))


@settings(max_examples=60)
@given(st.lists(st.sampled_from([0, 0, 0, 0, 0.5, 1, 2]), min_size=18, max_size=18))
def test_sparse_matrices_get_an_answer_or_a_reason(entries):
    fates, births = np.reshape(entries, (2, 3, 3))
    found = one(fates / 2, births=births * (births != 1))
    assert_allclose(found.growth_rate, radius(found.matrix.values), atol=1e-4)
    if any(found[name].isnull().any() for name in found.data_vars):
        assert "undefined" in found.notes
    if found.stable_stage.notnull().all():
        assert_allclose(found.matrix.values @ found.stable_stage.values, found.growth_rate * found.stable_stage)
        assert_allclose(found.matrix_elasticity.sum(), 1)
    if found.net_reproductive_rate > 0 and radius(fates / 2) < 0.999:
        assert_allclose(
            found.net_reproductive_rate, radius(births * (births != 1) @ np.linalg.inv(np.eye(3) - fates / 2))
        )


def test_an_imprimitive_matrix():
    found = one([[0, 0, 8], [0.5, 0, 0], [0, 0.5, 0]])
    assert_allclose(found.growth_rate, 1.259921, atol=1e-6)
    assert_allclose(found.matrix_elasticity, np.roll(np.eye(3), 1, axis=0) / 3)
    assert found.damping_ratio == 1
    assert "cycles with period 3" in found.notes


@pytest.mark.parametrize(
    ("matrix", "growth", "reason"),
    [
        ([[0, 0], [0, 0]], 0, "dies out"),
        ([[0, 0], [3, 0]], 0, "dies out"),
        ([[1, 0], [0, 1]], 1, "repeated"),
        ([[2, 0], [1, 2]], 2, "repeated"),
    ],
)
def test_degenerate_matrices(matrix, growth, reason):
    found = one(matrix)
    assert found.growth_rate == growth
    assert found.matrix_sensitivity.isnull().all()
    assert reason in found.notes


def test_r0_and_an_immortal_seed_bank():
    assert_allclose(one([[0.5, 0], [0.25, 0]], births=[[0, 2], [0, 1]]).net_reproductive_rate, 2)
    found = one([[1, 0], [0, 0.5]], births=[[0, 2], [0, 1]])
    assert_allclose(found.life_expectancy, [np.nan, 2])
    assert_allclose([found.growth_rate, found.net_reproductive_rate], [1.5, 2])
    assert "Life expectancy is undefined for stage_1" in found.notes


def test_generation_time_at_a_growth_rate_of_one():
    found = one([[0, 0], [0.5, 0]], births=[[0, 2], [0, 0]])
    assert_allclose([found.generation_time, found.mean_parent_age, found.cohort_generation_time], 2)


def test_seasons_act_in_order():
    found = one([[[0.8, 0], [0, 1]], [[0.75, 0], [0.25, 1]]])
    assert_allclose(found.cycle_matrix.values @ [1000, 0], [600, 200])


def test_life_expectancy_follows_the_rotation():
    found = analyze(cycle([["s"]], {"s": {"corn": 0.5, "oats": 0.2}}, births=[[1]], rotation=["corn", "oats"]))
    assert_allclose(found.life_expectancy.values.ravel(), [1.5 / 0.9, 1.2 / 0.9])
    alive = np.cumprod([1, *[0.5, 0.2] * 30])
    assert_allclose(found.life_span_variance[0, 0], alive @ (2 * np.arange(61) + 1) - alive.sum() ** 2)
    assert_allclose(found.phase_growth_rate[0], [1.5, 1.2])


@pytest.mark.parametrize("formula", ["min(a, 1)", "1 + abs(a - 1)", "2 if a > 1 else 1", "floor(a)", "1 + sqrt(a - 1)"])
def test_corners_and_jumps_have_no_sensitivity(formula):
    found = one(cycle([[f"b * ({formula})"]], {"a": 1, "b": 2}))
    assert_allclose(found.sensitivity.values.ravel(), [np.nan, 1])
    assert "sensitivity to a is undefined" in found.notes


def test_crowding_has_no_effect_at_low_density():
    found = one(cycle([["r / (1 + (a * s0) ** b)"]], {"r": 3, "a": 0.1, "b": 0.5}))
    assert found.sensitivity.values.ravel().tolist() == [1, 0, 0]
    assert_allclose(found.equilibrium, 40)


def test_zones_appear_only_where_they_matter():
    found = analyze("thistle-invasion")
    assert found.growth_rate.dims == ("strategy",)
    assert found.sensitivity.dims == ("strategy", "parameter", "phase")
    assert "zone" in found.equilibrium.dims
    assert "ceiling, control.patch, dispersal.wind" in found.scope
    found = analyze(cycle([["r * x * year"]], {"r": {"edge": 2, "field": 4}}, landscape=TWO_ZONES))
    assert_allclose(found.growth_rate.sel(zone=["edge", "field"]), [[1, 6]])
    assert "depend on the year" in found.scope
    assert "position (x)" in found.scope


def test_strategies_with_other_rotations_are_padded():
    strategies = {"short": {"rotation": ["corn"]}, "long": {"rotation": ["oats", "corn", "corn"]}}
    found = analyze(cycle([["r"]], {"r": {"corn": 2, "oats": 3}}, strategies=strategies))
    assert_allclose(found.growth_rate, [2, 12])
    assert_allclose(found.elasticity.sel(parameter="r", phase=["corn", "oats"]), [[1, np.nan], [2, 1]])
    assert found.rotation.values.tolist() == [["corn", "", ""], ["oats", "corn", "corn"]]
    assert "differ in their years and phases" in found.notes


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: analyze([[1, 2]]), "square"),
        (lambda: analyze([[1, 2], [3]]), "square"),
        (lambda: analyze(np.array([[1j]])), "square"),
        (lambda: analyze([[1, -2], [0, 1]]), "row 1, column 2"),
        (lambda: analyze([[np.nan]]), "finite"),
        (lambda: analyze([[1]], births=np.eye(2)), "births has the shape"),
        (lambda: analyze("foxtail", births=[[1]]), "bare matrices"),
        (lambda: analyze(cycle([["1 / s0"]])), "inf at low density"),
        (lambda: analyze(cycle([["s0 - 1"]])), "-1 at low density"),
        (lambda: analyze([[[1e-200]], [[1e-200]]]), "beyond what can be analysed"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(ScenarioError, match=message):
        call()


@pytest.mark.parametrize(
    ("command", "printed"),
    [
        ("analyze foxtail", "0.89702"),
        ("ltre foxtail", "-0.95774"),
        ("break-even foxtail predation_survival", "0.02878"),
        ("break-even foxtail predation_survival --along plant_survival=0.1:1:3", "0.27917"),
    ],
)
def test_commands_print_save_and_draw(command, printed, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert main([*command.split(), "-o", "out.nc", "--plot", "direct.svg"]) == 0
    assert printed in capsys.readouterr().out
    assert main(["plot", "out.nc", "-o", "later.svg"]) == 0
    assert all("Wheat with red clover" in (tmp_path / name).read_text() for name in ("direct.svg", "later.svg"))
    assert main(["plot", "out.nc", "--kind", "maps"]) == 2
    assert "does not fit" in capsys.readouterr().err


def test_a_saved_analysis_is_the_same_and_can_be_run_again(tmp_path):
    matrix = np.array([[0.1, 2], [0.5, 0.3]])
    found = analyze(matrix)
    assert matrix.tolist() == [[0.1, 2], [0.5, 0.3]]
    patchsim.save(found, tmp_path / "a.nc")
    with patchsim.open_result(tmp_path / "a.nc") as stored:
        xr.testing.assert_equal(stored, found)
        figure = patchsim.plot.analysis(stored)
    assert_allclose(sum(bar.get_width() for bar in figure.axes[2].patches), 1)
    xr.testing.assert_equal(analyze(tmp_path / "a.nc"), found)
