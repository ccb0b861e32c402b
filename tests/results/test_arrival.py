"""What has not arrived has not died out. The expected numbers are counted by hand."""

import numpy as np
import pytest
from handmade import make_result

import patchsim
from patchsim.reporting.risk_wording import risk_text


def with_shoots(*strategies):
    """A result from each strategy's shoots in the field, by replicate and year. The margin always has some."""
    shoots = np.array(strategies, float)
    result = make_result("abc"[: len(shoots)], shoots.shape[1], shoots.shape[2] - 1)
    result["density"].loc[{"zone": "field"}] = shoots[..., None] * [0, 1]
    result["occupancy"].loc[{"zone": "field"}] = shoots > 0
    result["removed"].values[:] = 0
    return result


PATHS = [[0, 0, 4, 5, 6], [0, 0, 0, 3, 0], [2, 0, 0, 9, 9], [0, 0, 0, 0, 0]]


def test_each_replicate_counts_from_its_own_arrival():
    risks = patchsim.risk(with_shoots(PATHS), zone="field", below=0, above=5).squeeze()
    assert risks["fallen"].values == pytest.approx([1 / 3, 1 / 3, 1 / 3, 2 / 3])
    assert risks["decline_final"].sel(threshold=0) == pytest.approx(1 / 3)
    assert (risks["time_to_fall"], risks["decline_replicates"]) == (4, 3)
    assert risks["expected_minimum"] == pytest.approx(4 / 3)
    assert risks["risen"].values.tolist() == [0, 0, 0.5, 0.5]
    assert "from the year in which it arrives" in risks.attrs["arrival"]
    assert "of 4, that is 1." in risks.attrs["arrival"]


def test_an_arrival_before_the_chosen_years_counts():
    risks = patchsim.risk(with_shoots(PATHS).sel(strategy="a"), zone="field", below=0, years=2)
    assert (risks["fallen"].item(), risks["decline_replicates"].item()) == (0.5, 2)


def test_a_species_that_came_and_went_unseen_has_died_out():
    result = with_shoots([[0, 0, 0, 0], [0, 0, 0, 0], [0, 0, 1, 1]])
    result["occupancy"].loc[{"zone": "field", "replicate": 1, "year": [0, 1]}] = 1  # seeds alone
    result["removed"].loc[{"zone": "field", "replicate": 2, "year": 3}] = 1
    risks = patchsim.risk(result, zone="field", stage="shoots", below=0)
    assert risks["fallen"].values.ravel() == pytest.approx([0, 1 / 3, 2 / 3])


def test_a_population_that_is_there_at_the_start_needs_no_remark():
    assert "arrival" not in patchsim.risk(with_shoots(PATHS)).attrs


def test_the_default_threshold_lies_below_a_late_arrival():
    risks = patchsim.risk(with_shoots([[0, 0, 1, 100, 10_000]]), zone="field")
    assert risks["below"].values.tolist() == [0, 0.1]
    assert "counts as a fall" in patchsim.risk(with_shoots(PATHS), zone="field", below=3).attrs["arrival"]


def test_a_strategy_under_which_it_never_arrives_has_no_chance_of_falling():
    scenario = '[outcomes.field]\nvariable = "density"\nzone = "field"'
    result = with_shoots([[0, 0, 0]] * 2, [[0, 0, 1]] * 2).assign_attrs(scenario=scenario)
    risks = patchsim.risk(result, zone="field", below=0)
    np.testing.assert_equal(risks["fallen"].values[:, 0, -1], [np.nan, 0])
    text = " ".join(risk_text(risks).split())
    assert 'of 2, that is 2 under "a".' in text
    assert "a - - - b 0% 0% to 84.2%" in text
    assert "never falls" not in text
    assert "arrives" in " ".join(patchsim.plot.risk(risks).get_supxlabel().split())
    assert "that it falls" not in risk_text(patchsim.risk(result.sel(strategy=["a"]), zone="field"))


@pytest.mark.parametrize(("path", "start"), [([0, 0, 0, 1, 5], 3), ([0, 0, 0, 5, 1], 5), ([0, 4, 4, 4, 4], 4)])
def test_the_default_explosion_leaves_out_the_years_before_arrival(path, start):
    assert patchsim.risk(with_shoots([path]), zone="field")["above"].values.tolist() == [2 * start, 10 * start]
