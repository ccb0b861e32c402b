from html import escape

import patchsim


def test_a_fits_page_has_its_figures_and_notes_and_keeps_names_as_text(fitted):
    page = patchsim.report(fitted).html
    assert page.count('src="data:image/png') == 4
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
