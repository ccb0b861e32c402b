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
