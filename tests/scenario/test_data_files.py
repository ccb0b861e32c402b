"""Series, matrices and landscapes from files; and those files' way into results."""

import shutil

import numpy as np
import pytest
import xarray as xr

import patchsim
from patchsim.landscape.landscape import Landscape
from patchsim.weather.neighbours import NeighbourField

PATCHES = "name,x,y,area,zone,n,quality\nA,0,0,2,wet,10,1\nB,30,40,4,dry,0,2\nC,100,7,1,dry,0,3\n"
SCENARIO = """
run.years = 2
species.stages = ["n"]
seasons = [{ name = "growth", matrix = [["rain * quality"]] }]
landscape.table = "data/patches.csv"
initial.density.n = "n"
series.rain = "data/rain.csv"
dispersal.walk = { stages = ["n"], matrix = "data/moves.csv", account = true }
"""


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "study/data").mkdir(parents=True)
    for name, text in {
        "s.toml": SCENARIO,
        "data/patches.csv": PATCHES,
        "data/rain.csv": "year,rain\n2021,3\n2020,2\n",
        "data/moves.csv": ",B,A,C\nB,0,0.4,0\nA,0,0,0\nC,0.5,0,0\n",
    }.items():
        (tmp_path / "study" / name).write_text(text)
    return tmp_path / "study"


def test_a_network_by_hand(folder):
    result = patchsim.simulate(folder / "s.toml").squeeze()
    # Year 1: A grows to 20 and sends 40% of its 40 individuals to B's 4 m2. Year 2: A is 36, and B 24 before moving.
    np.testing.assert_allclose(result.patch_mean, [[10, 0, 0], [12, 4, 0], [21.6, 12 + 7.2, 48]])
    assert list(result.patch_name) == ["A", "B", "C"]
    np.testing.assert_allclose(result.walk_moved.sel(zone="wet"), [0, 8, 14.4])
    np.testing.assert_allclose(result.walk_stayed.sel(zone="dry"), [0, 0, 12 * 4 / 5])
    assert patchsim.outcome(patchsim.simulate(folder / "s.toml"), "walk_moved", zone="wet").item() == pytest.approx(
        22.4
    )


def test_a_result_runs_again_and_gives_back_its_files(folder, tmp_path):
    (tmp_path / "child.toml").write_text('extends = "study/s.toml"')
    result = patchsim.simulate(
        patchsim.load(tmp_path / "child.toml").replace({"run.seed": 1}), output=tmp_path / "r.nc"
    )
    shutil.rmtree(folder)
    scenario = patchsim.load(tmp_path / "r.nc")
    xr.testing.assert_identical(patchsim.simulate(scenario), result)
    xr.testing.assert_equal(patchsim.sweep(scenario, {"run.seed": [1]}).isel({"run.seed": 0}, drop=True), result)
    (tmp_path / "again-rain.csv").write_text("someone else's")
    scenario.save(tmp_path / "again.toml")
    xr.testing.assert_equal(patchsim.simulate(tmp_path / "again.toml"), result)
    assert (tmp_path / "again-rain.csv").read_text() == "someone else's"


def test_strategies_with_other_series_do_not_share_their_dispersal(folder):
    (folder / "calm.csv").write_text("year,wind\n1,0\n2,0\n")
    (folder / "gale.csv").write_text("year,wind\n1,0.1\n2,0.2\n")
    changes = {"dispersal.walk.rate": "wind", "series.wind": folder / "calm.csv"}
    changes["strategies"] = {"calm": {}, "gale": {"series": {"wind": folder / "gale.csv"}}}
    moved = patchsim.simulate(patchsim.load(folder / "s.toml").replace(changes)).walk_moved.sel(zone="wet", year=1)
    np.testing.assert_allclose(moved.squeeze(), [0, 4])


def test_a_series_by_patch_and_distance_to_a_zone(folder):
    (folder / "k.csv").write_text("year,C,a,B\n1,3,1,2\n2,6,4,5\n")
    changes = {"series.k": {"file": folder / "k.csv", "by_patch": True}, "ceiling.limit": "k", "dispersal": None}
    scenario = patchsim.load(folder / "s.toml").replace(changes | {"initial.density.n": "50 + distance_to_wet"})
    expected = [[50, 100, 50 + np.hypot(100, 7)], [1, 2, 3], [3, 5, 6]]
    np.testing.assert_allclose(patchsim.simulate(scenario).patch_mean.squeeze(), expected)
    growth = patchsim.analyze(scenario).growth_rate.sel(zone="dry").item()
    assert growth == pytest.approx(np.sqrt(2 * 3) * (2 * 4 + 3) / 5)  # the geometric mean of the two years


def test_a_matrix_file_is_ordered_by_its_labels(tmp_path):
    (tmp_path / "m.csv").write_text(";Shoots;seeds\nShoots;plant_growth;2,22\nseeds;0,103;0\n")
    still = patchsim.load("thistle-complete").replace({"environment": None, "run.replicates": 1})
    from_file = still.replace({"seasons.growth.matrix": tmp_path / "m.csv"})
    xr.testing.assert_equal(patchsim.simulate(from_file), patchsim.simulate(still))


def test_another_kind_of_landscape_replaces_the_inherited_one(folder):
    (folder / "f.csv").write_text("x,y,zone\n5,5,margin\n15,5,field\n")
    by_replace = patchsim.load("thistle-complete").replace({"landscape.table": folder / "f.csv"})
    assert by_replace == patchsim.load({"extends": "thistle-complete", "landscape": {"table": folder / "f.csv"}})
    assert "margin 1, field 1" in by_replace.describe()


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"run.years": 5}, "series.rain: .*no row for years 2022, 2023, 2024"),
        ({"series.rain": "rian.csv"}, "no file 'rian.csv'"),
        ({"landscape.margin_width": 3}, "does not apply to a table"),
        ({"parameters.quality": 1}, "already a landscape layer"),
        ({"dispersal.walk.edges": "lose"}, "only a `kernel`"),
        ({"dispersal.walk.matrix": None}, "needs one of"),
    ],
)
def test_mistakes(folder, changes, message):
    with pytest.raises(patchsim.ScenarioError, match=message):
        patchsim.load(folder / "s.toml").replace(changes)


def test_two_patches_at_one_spot_share_their_weather(folder):
    (folder / "d.csv").write_text("0,0,50\n0,0,50\n50,50,0\n")
    changes = {"landscape.distances": folder / "d.csv", "dispersal": None, "initial.density.n": 1, "parameters.w": 1}
    changes |= {"seasons.growth.matrix": [["2 * w"]], "environment.variation.w.cv": 0.3, "run.seed": 1}
    scenario = patchsim.load(folder / "s.toml").replace(changes | {"environment.correlation": "exp(-distance / 9)"})
    first, second, third = patchsim.simulate(scenario).patch_mean.sel(year=2).values.ravel()
    assert first == pytest.approx(second, rel=1e-6)
    assert abs(first - third) > 0.01


def scattered(count):
    x, y = np.random.default_rng(1).uniform(0, 1000, (2, count))
    return Landscape({"x": x, "y": y, "area": np.ones(count)}, ("all",), np.zeros(count, np.int32))


@pytest.mark.parametrize(
    ("correlation", "bound"),
    [
        (lambda d: np.exp(-d / 30), 0.002),
        (lambda d: np.exp(-d / 400), 0.01),
        (lambda d: np.exp(-np.sqrt(d) / 5), 0.02),
    ],
)
def test_the_neighbour_approximation_is_close_to_the_correlation_asked_for(correlation, bound):
    landscape, patches = scattered(1000), np.arange(1000)
    factor = np.eye(1000)
    NeighbourField(landscape, correlation, "").correlate(factor)
    assert np.abs(factor @ factor.T - correlation(landscape.distance(patches, patches[:, None]))).max() < bound


def test_the_neighbour_method_refuses_an_impossible_correlation():
    with pytest.raises(patchsim.ScenarioError, match="no random field"):
        NeighbourField(scattered(200), lambda d: 0.9 * (d < 150), "")


def test_a_sweep_carries_the_files_of_all_its_points(folder, tmp_path):
    (folder / "wet.csv").write_text("year,rain\n1,5\n2,5\n")
    values = {"series.rain": [folder / "data/rain.csv", folder / "wet.csv"]}
    result = patchsim.sweep(folder / "s.toml", values, output=tmp_path / "r.nc")
    shutil.rmtree(folder)
    xr.testing.assert_equal(patchsim.sweep(tmp_path / "r.nc", values), result)


def test_one_strategys_matrix_cannot_change_the_landscape_of_the_others(folder):
    (folder / "lattice.csv").write_text("x,y,n,quality\n0,0,1,1\n10,0,1,1\n0,10,1,1\n10,10,1,1\n")
    strategies = {
        "plain": {},
        "moving": {"dispersal": {"walk": {"stages": ["n"], "matrix": folder / "data/moves.csv"}}},
    }
    changes = {"landscape.table": folder / "lattice.csv", "dispersal": None, "strategies": strategies}
    with pytest.raises(patchsim.ScenarioError, match="every strategy needs a matrix"):
        patchsim.load(folder / "s.toml").replace(changes)
