import numpy as np
import pytest

import patchsim


def test_a_log_uniform_prior_has_a_logarithmic_axis(fitted):
    assert [ax.get_xscale() for ax in patchsim.plot.fit(fitted).axes] == ["linear", "log", "linear"]
    corner = patchsim.plot.pairs(fitted).axes[0]
    np.testing.assert_allclose(corner.collections[0].get_offsets(), fitted["value"][:, :2])
    with pytest.raises(patchsim.ScenarioError, match="2 or more"):
        patchsim.plot.pairs(fitted.isel(parameter=[0]))


def test_surveys_are_drawn_by_place_and_calendar_year(fitted):
    first, _, zone = patchsim.plot.surveys(fitted).axes
    assert first.lines[1].get_xydata().tolist() == [[2020, 4], [2021, 8], [2022, 16], [2023, 32]]
    assert first.lines[2].get_xdata()[0] == 2022.5
    assert zone.get_title() == "count: zone field"


def test_maps_leave_out_zone_rows_and_unsurveyed_patches(fitted):
    observed = patchsim.plot.survey_maps(fitted, year=2021).axes[0]
    assert observed.images[-1].get_array().tolist() == [[8, 8, None]]
    with pytest.raises(patchsim.ScenarioError, match="Its years are 2020"):
        patchsim.plot.survey_maps(fitted, year=2)


def test_the_learnt_map_has_the_last_fitted_counts_in_its_own_colours(fitted):
    fitted["state"].values[:] = np.resize([[1, 2, 3], [1, 4, 9]], fitted["state"].shape)
    mean, sd = patchsim.plot.learnt_map(fitted).axes[:2]
    assert mean.images[-1].get_array().tolist() == [[1, 3, 6]]
    np.testing.assert_allclose(sd.images[-1].get_array(), [[0, 1, 3]], rtol=0.01)
    dots = mean.collections[-1]
    assert dots.get_offsets().tolist() == [[5, 5], [15, 5]]
    assert mean.images[-1].norm.vmax == 16
    np.testing.assert_allclose(dots.get_facecolor(), mean.images[-1].to_rgba(np.array([16, 16])))


def test_counts_that_are_no_densities_are_rings_in_their_own_units(fitted):
    fitted["observed"].values[4] = 4
    figure = patchsim.plot.learnt_map(fitted.drop_vars("observed_density"))
    small, large = figure.axes[0].collections[-2].get_sizes()
    assert large == 4 * small
    assert [text.get_text() for text in figure.legends[0].get_texts()] == ["0", "4", "16"]


def test_the_map_opens_with_the_surveyed_stage_unless_it_is_empty(fitted):
    both = fitted.isel(memory=[0, 0]).assign_coords(memory=["density seeds", "density plants"])
    assert "plants" in patchsim.plot.learnt_map(both).axes[2].get_xlabel()
    both["state"].values[:, 1] = 0
    figure = patchsim.plot.learnt_map(both)
    assert "seeds" in figure.axes[2].get_xlabel()
    assert "survey's units" in figure.legends[0].get_title().get_text()
    with pytest.raises(patchsim.ScenarioError, match="no stage 'seed'"):
        patchsim.plot.learnt_map(both, stage="seed")


def test_patches_without_positions_stand_side_by_side(fitted):
    (ax,) = patchsim.plot.learnt_map(fitted.drop_vars(["x", "y", "column", "row"])).axes
    np.testing.assert_allclose(ax.lines[0].get_ydata().astype(float), fitted["state"].mean("draw")[0])
    assert ax.lines[-1].get_xydata().tolist() == [[1, 16], [2, 16]]


def test_scores_are_drawn_by_calendar_year(fitted):
    error, inside = patchsim.plot.scores(fitted).axes
    assert error.lines[1].get_xydata().tolist() == [[2023, 16]]
    assert inside.lines[1].get_xydata().tolist() == [[2023, 0]]
