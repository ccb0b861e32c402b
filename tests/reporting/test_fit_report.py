import re
from html import escape

import patchsim


def test_a_fits_page_has_its_figures_and_notes_and_keeps_names_as_text(fitted):
    page = patchsim.report(fitted).html
    assert page.count('src="data:image/png') == 6
    assert page.index("The population at the end of 2022 (year 3)") < page.index("Estimates")
    assert "All withheld years are forecast from the surveys up to 2022." in page
    assert "--until 2022" in page
    assert all(escape(line) in page for line in fitted.attrs["notes"].splitlines())
    assert "<b>" not in page
    assert "<i>" not in page


def test_a_forecasts_page_tells_of_its_draws(fitted):
    result = patchsim.forecast(fitted, 2)
    page = patchsim.report(result).html
    for words in ("2 years after the survey", "Chance best", "Drawn for each", escape(result.attrs["uncertainty"])):
        assert words in page
    assert "They cover chance" not in page


def test_a_fit_of_one_patch_has_its_density_and_no_map(fitted):
    one = fitted.isel(patch=[0], observation=fitted["in_patch"].values == 1, parameter=[])
    one["state"].values[:] = 12.5
    page = patchsim.report(one.assign_attrs(ahead=1)).html
    assert "--until 2022 --ahead 1 -o" in page
    assert re.search(r"plants</t.>\s*<td[^>]*>12\.50*\b", page)
    assert "What the fit has learnt" not in page
