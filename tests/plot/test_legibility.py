"""What the figures choose for their reader: titles, units, differences, scales, years and fonts."""

import itertools
import warnings

import matplotlib.pyplot as plt
import numpy as np
import pytest
from numpy.testing import assert_allclose

import patchsim
from patchsim import ScenarioError, ScenarioWarning, plot
from patchsim.numerals import percent, tick_labels
from patchsim.plot import _fonts
from patchsim.results.cartography import most_telling, scale_bar, zone_names
from patchsim.results.lines import bar_places
from tests.handmade import make_result

TITLED = 'strategies.a.title = "Doing nothing"\n'


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    plt.close("all")


def test_numbers_on_axes_and_chances():
    assert tick_labels([-0.1, 1e-17, 0.1 + 0.2, 16850]) == ["−0.1", "0", "0.3", "16,850"]
    assert tick_labels([1e-15, 1, 2.5e9]) == ["10⁻¹⁵", "1", "2.5 × 10⁹"]
    assert [percent(each, 1) for each in (0, 1e-4, 0.004, 0.9996, 1)] == ["0%", "<0.1%", "0.4%", ">99.9%", "100%"]


def test_hidden_differences_get_a_panel_of_pairs():
    result = make_result(scenario=TITLED)
    assert len(plot.trajectories(result).figure.axes) == 1
    result["density"] += 20_000
    ax = plot.trajectories(result, zone="field", stage="shoots", confidence=0.8)
    shoots, (upper, lower) = result.density.values[..., 1, 1], ax.figure.axes
    assert ax is upper
    assert_allclose([line.get_ydata() for line in upper.lines], shoots.mean(1))
    assert_allclose([line.get_ydata() for line in lower.lines[:2]], (shoots[1:] - shoots[0]).mean(1))
    corners = lower.collections[0].get_paths()[0].vertices
    assert_allclose(np.unique(corners[corners[:, 0] == 2, 1]), np.quantile((shoots[1] - shoots[0])[:, 2], [0.1, 0.9]))
    assert "Doing nothing" in lower.get_ylabel()
    assert "20,000" in [label.get_text() for label in upper.get_yticklabels()]

    alone = plot.trajectories(result, zone="field", stage="shoots", strategy="a", reference="c")
    assert_allclose(alone.lines[0].get_ydata(), (shoots[0] - shoots[2]).mean(0))
    with pytest.raises(ScenarioError, match="no logarithm"):
        plot.trajectories(result, reference="a", log=True)


def test_a_logarithmic_axis_says_so_and_never_hides_a_zero():
    result = make_result()
    result["density"] *= 100.0**result.year
    assert "logarithmic" in plot.trajectories(result).get_ylabel()
    assert plot.trajectories(result, log=False).get_yscale() == "linear"
    result["density"][0, :, 0] = 0
    assert plot.trajectories(result).get_yscale() == "linear"


def test_small_populations_are_counted():
    result = make_result(scenario="run.individuals = true")
    ax = plot.trajectories(result, stage="shoots")
    assert_allclose(ax.lines[0].get_ydata(), result.density.values[0, ..., 1].mean(0) @ [100, 900])
    image = plot.maps(result, stage="shoots", year=2).axes[0].images[0]
    assert_allclose(image.get_array().ravel(), 100 * result.patch_mean.values[0, 2, :, 1])


def test_a_dated_forecast_is_drawn_in_calendar_years():
    result = make_result().isel(year=slice(2, None)).assign_attrs(start_year=2)
    result = result.assign_coords(calendar_year=result.year + 2020)
    assert plot.trajectories(result).lines[0].get_xdata().tolist() == [2022, 2023, 2024]
    assert plot.maps(result, year=3, strategy="a").axes[0].get_title() == "2023 (year 3)"
    risks = patchsim.risk(result, above=1)
    assert plot.risk(risks.sel(below=0)).axes[2].lines[0].get_xdata().tolist() == [2023, 2024]


@pytest.mark.parametrize("count", [4, 10, 30])
def test_many_ranges_never_share_a_place(count):
    places = [bar_places(index, count, np.arange(26.0))[1] for index in range(count)]
    assert all(each.size for each in places)
    assert np.unique(np.concatenate(places)).size == sum(each.size for each in places)


def test_maps_find_the_year_that_shows_something():
    start, split, full = np.array([[[9, 0], [9, 0]], [[9, 6], [9, 1]], [[9, 9], [9, 9]]])
    assert most_telling([start, split, full, full]) == 1
    assert most_telling([start, 0 * full]) == 0
    result = make_result(years=20, strategies="a")
    result["patch_mean"] = result.patch_mean.where(result.year == 3, 1)
    assert [ax.get_title()[5:] for ax in plot.maps(result).axes[:5]] == ["0", "2", "3", "4", "20"]


def test_scale_bars_and_zone_names():
    assert [scale_bar(width) for width in (70, 6000)] == [(20, "20 m"), (2000, "2 km")]
    names, remark = zone_names(np.array([0, 1, 99]), np.zeros(3), np.array(["one", "two", "far"]), 2, False)
    assert ({name.text for name in names}, remark) == ({"far", "one"}, "There is room to name 2 of the 3 zones.")


def test_the_labels_of_flat_maps_with_long_coordinates_stay_apart():
    result = make_result(scenario='strategies.a.title = "Spraying the patches that a survey has mapped"')
    figure = plot.maps(result.assign_coords(x=result.x + 500_000, y=result.y + 200_000), year=[1, 2, 3])
    figure.draw_without_rendering()
    labels = [*(ax.yaxis.label for ax in figure.axes), *figure.texts, *figure.axes[2].texts]
    boxes = [label.get_window_extent() for label in labels if label.get_text()]
    assert len(boxes) == 7
    assert not any(one.overlaps(other) for one, other in itertools.combinations(boxes, 2))
    assert "x = 500,000 m, y = 200,000 m" in figure.get_supxlabel()


def test_letters_come_from_any_installed_font_or_get_one_warning(monkeypatch):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        ax = plot.trajectories(make_result(strategies=["\N{SCRIPT SMALL G}"]))  # matplotlib's STIX fonts have it
        ax.figure.draw_without_rendering()
    assert len(ax.get_legend().get_texts()[0].get_fontfamily()) == 2
    monkeypatch.setattr(_fonts, "_family_with", lambda letter: None)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        plot.trajectories(make_result(strategies=["除草剂", "割草"])).figure.draw_without_rendering()
    assert [each.category for each in caught] == [ScenarioWarning]
