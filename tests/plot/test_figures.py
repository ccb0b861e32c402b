import matplotlib
import matplotlib.pyplot as plt
import numpy as np
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

from patchsim import ScenarioError, plot
from tests.handmade import EFFORT, make_result, make_sweep

RESULT = make_result(scenario=EFFORT)
KINDS = [plot.trajectories, plot.maps, plot.distance]


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    plt.close("all")


def band_at(ax, x):
    corners = ax.collections[0].get_paths()[0].vertices
    heights = corners[np.isclose(corners[:, 0], x), 1]
    return heights.min(), heights.max()


def test_trajectories_show_the_mean_and_spread():
    given = Figure().add_subplot()
    ax = plot.trajectories(RESULT, "density", zone="field", stage="shoots", confidence=0.8, ax=given)
    shoots = RESULT.density.values[..., 1, 1]
    assert ax is given
    assert not plt.get_fignums()
    assert_allclose([line.get_ydata() for line in ax.lines], shoots.mean(1))
    assert_allclose(band_at(ax, 2), np.quantile(shoots[0, :, 2], [0.1, 0.9]))
    assert "m²" in ax.get_ylabel()
    assert "80%" in ax.get_legend().get_title().get_text()


def test_a_strategy_keeps_its_colour():
    every, one = plot.trajectories(RESULT), plot.trajectories(RESULT, strategy="c")
    assert len({line.get_color() for line in every.lines}) == 3
    assert [line.get_color() for line in one.lines] == [every.lines[2].get_color()]


def test_one_replicate_has_no_band():
    assert not plot.trajectories(make_result(replicates=1, years=1)).collections


def test_maps_put_row_one_in_the_south_and_leave_gaps_blank():
    figure = plot.maps(RESULT.drop_sel(patch=3), year=[4, 1], stage="shoots", strategy=["b", "c"])
    expected = RESULT.patch_mean.values[1, 4, :, 1].reshape(2, 4).copy()
    expected[0, 2] = np.nan
    first = figure.axes[0]
    assert (len(figure.axes), first.get_title()) == (5, "Year 4")
    assert_allclose(first.images[0].get_array().filled(np.nan), expected)
    assert (first.images[0].origin, list(first.images[0].get_extent())) == ("lower", [0, 40, 0, 20])
    assert len({ax.images[0].get_clim() for ax in figure.axes[:4]}) == 1
    assert_allclose(first.collections[0].get_segments(), [[[10, 0], [10, 10]], [[10, 10], [10, 20]]])


def test_maps_of_one_replicate_and_of_removals():
    image = plot.maps(RESULT, year=2, sample=1).axes[0].images[0]
    assert_allclose(image.get_array().ravel(), RESULT.patch_density.values[0, 0, 2].sum(-1))
    first = plot.maps(RESULT, "removed", control="extra", strategy="a").axes[0]
    assert first.get_title() == "Year 1"
    assert_allclose(first.images[0].get_array().ravel(), RESULT.patch_removed.values[0, 1, :, 1].sum(-1))


def test_patches_off_a_grid_are_points():
    given = Figure()
    assert plot.maps(RESULT.drop_vars(["column", "row"]), year=1, log=True, figure=given) is given
    points = given.axes[0].collections[0].get_offsets()
    assert sorted(map(tuple, points)) == sorted(zip(RESULT.x.values, RESULT.y.values, strict=True))


def test_distance_shows_the_declared_outcome_column_by_column():
    ax = plot.distance(RESULT)
    removed = RESULT.patch_removed.values[:, 1:, :, 0, 1].sum(1).reshape(3, 2, 4)[:, :, 1:]
    assert_allclose(ax.lines[0].get_xdata(), [10, 20, 30])
    assert_allclose([line.get_ydata() for line in ax.lines], removed.mean(1))
    assert_allclose(band_at(ax, 20), sorted(removed[0, :, 1]))
    effect = plot.distance(RESULT, reference="a", strategy="c")
    assert_allclose(effect.lines[0].get_ydata(), (removed[2] - removed[0]).mean(0))


@pytest.mark.parametrize("zone", ["field", ["field"]])
def test_distance_in_a_result_narrowed_to_one_zone_is_from_the_other(zone):
    whole, narrowed = plot.distance(RESULT), plot.distance(RESULT.sel(zone=zone))
    assert narrowed.get_xlabel() == whole.get_xlabel()
    assert_allclose(narrowed.lines[0].get_xydata(), whole.lines[0].get_xydata())


def test_distance_weights_patches_by_area():
    uneven = RESULT.assign_coords(area=("patch", [1.0] * 4 + [3.0] * 4))
    line = plot.distance(uneven, "occupancy").lines[0]
    assert_allclose(line.get_ydata(), [0.25, 0.75] @ RESULT.patch_occupancy.values[0, -1].reshape(2, 4)[:, 1:])


@pytest.mark.parametrize("draw", KINDS)
def test_names_stay_text_and_settings_stay_put(draw):
    before = dict(matplotlib.rcParams)
    figure = draw(make_result(strategies=[r"$\oops{$", "_hidden"], years=1)).figure
    figure.draw_without_rendering()
    texts = " ".join(text.get_text() for text in figure.findobj(matplotlib.text.Text))
    assert r"\$\oops{\$" in texts
    assert "_hidden" in texts
    assert dict(matplotlib.rcParams) == before


@pytest.mark.parametrize("draw", KINDS)
def test_a_sweep_needs_a_point(draw):
    swept = make_sweep({2: make_result(years=2), 4: RESULT})
    with pytest.raises(ScenarioError, match=r"run\.years=2"):
        draw(swept)
    ax = draw(swept.sel({"run.years": 2}), strategy="a").figure.axes[-2 if draw is plot.maps else 0]
    if draw is plot.maps:
        assert ax.get_title() == "Year 2"
    else:
        assert np.isfinite(ax.lines[0].get_ydata()).sum() == 3


@pytest.mark.parametrize(
    ("draw", "arguments", "message"),
    [
        (plot.trajectories, {"band": "sd"}, "no band"),
        (plot.trajectories, {"strategy": "z"}, "no strategy 'z'"),
        (plot.maps, {"year": 9}, "0 to 4"),
        (plot.maps, {"sample": 2}, "no sample '2'"),
        (plot.maps, {"variable": "patch_sd"}, "Name one stage"),
        (plot.maps, {"variable": "treated"}, "patch by patch"),
        (plot.maps, {"variable": "removed", "year": [0, 1]}, "initial state"),
        (plot.distance, {"origin": "field"}, "another origin"),
        (plot.distance, {"origin": "margn"}, "Did you mean 'margin'"),
        (plot.distance, {"over": "max"}, "final, sum or mean"),
    ],
)
def test_bad_choices_open_no_figure(draw, arguments, message):
    with pytest.raises(ScenarioError, match=message):
        draw(RESULT, **arguments)
    assert not plt.get_fignums()


@pytest.mark.parametrize("draw", [plot.maps, plot.distance])
def test_a_result_without_maps(draw):
    with pytest.raises(ScenarioError, match=r"run\.maps = true"):
        draw(RESULT.drop_dims("patch"))
