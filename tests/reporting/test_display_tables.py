"""The two layouts of a table, and the tables of searches and samples against numbers worked out by hand."""

import pytest
from probes import probe

import patchsim
from patchsim.reporting.samples import sample_text
from patchsim.reporting.search import search_text
from patchsim.reporting.tables import DisplayTable, as_html, as_text

TABLE = DisplayTable(
    ["Strategy", "Difference", "Mean"],
    [["a", "reference", ("1", "n/a")], ["<b>", ("+10", "9 to 11"), ("11", "n/a")]],
    "Plants",
    ["One note.", "Another."],
)


def test_in_text_the_intervals_that_are_known_get_a_column():
    assert as_text(TABLE).splitlines() == [
        "Plants",
        "Strategy  Difference   95% CI  Mean",
        "a          reference              1",
        "<b>              +10  9 to 11    11",
        "One note.",
        "Another.",
    ]


def test_in_html_they_stand_below_their_estimates_and_names_are_escaped():
    page = as_html(TABLE)
    assert "<tr><td>&lt;b&gt;</td><td>+10<small>9 to 11</small></td><td>11</td></tr>" in page
    assert page.startswith("<h3>Plants</h3>")
    assert page.endswith("<p class=note>One note. Another.</p>")


def test_a_long_heading_may_wrap():
    table = DisplayTable(["Rate", "Spraying a sixth of the field"], [["r", "1"]], wraps_header=True)
    assert as_text(table).splitlines() == ["      Spraying a sixth", "Rate      of the field", "r                    1"]


def orchids(**keys):
    """One plant per m² on 100 m², which grows by `vigour` for a year."""
    counted = {"species.units": "individuals", "landscape.grid": {"columns": 1, "rows": 1, "spacing": 10}}
    return probe(parameters={"vigour": 1}, growth="vigour", **keys).replace(counted | {"species.better": "higher"})


def test_a_search_speaks_of_individuals_and_its_dataset_keeps_densities(tmp_path):
    search = {"options": {"parameters.vigour": {"values": [2, 3]}}, "constraints": {"density": {"at_most": 5}}}
    patchsim.optimize(orchids(optimize=search), output=tmp_path / "search.nc")
    with patchsim.open_result(tmp_path / "search.nc") as result:
        assert result["mean"].values[:, 0].tolist() == [3, 2]
        text = " ".join(search_text(result).split())
        assert patchsim.plot.optimization(result).lines[0].get_ydata().tolist() == [300, 200]
    assert "The winner has vigour = 3. Number of plants in year 1; higher is better" in text
    assert "1 3 300.0 reference 3 yes 2 2 200.0 -100.0 2 yes" in text
    assert '"Density of plants in year 1" at most 5 plants per m² (500 plants) on average' in text


def test_a_sample_speaks_of_individuals_and_its_dataset_keeps_densities():
    result = patchsim.sample(orchids(uncertainty={"vigour": {"low": 2, "high": 2.0001}}), 4, outcome="density")
    assert result["outcome"].values == pytest.approx(2, rel=1e-4)
    assert "Number of plants in year 1\n\nbaseline: median 200 plants;" in sample_text(result)


def test_studies_of_different_areas_stay_in_the_densities_that_they_rank():
    search = patchsim.optimize(orchids(optimize={"options": {"landscape.grid.spacing": {"values": [10, 20]}}}))
    assert "Density of plants in year 1 [per m²]" in search_text(search)
    spacing = {"spacing": {"key": "landscape.grid.spacing", "low": 10, "high": 20}}
    samples = patchsim.sample(orchids(uncertainty=spacing), 4, outcome="density")
    assert "median 1 plants per m²;" in sample_text(samples)
