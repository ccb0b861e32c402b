"""The verdict and its tables, against numbers worked out by hand."""

import numpy as np
import pytest
from handmade import make_result, make_sweep
from hypothesis import given
from hypothesis import strategies as st

import patchsim
from patchsim.numerals import number
from patchsim.reporting.answer import answer
from patchsim.results.display import shown, titles
from patchsim.results.outcomes import define

WEED = 'species.better = "lower"\n'


def answer_to(values, scenario=WEED, **choices):
    """For a final density of shoots, by (strategy, replicate), that is the same in both zones."""
    result = make_result("abcd"[: len(values)], len(values[0]), controls=(), scenario=scenario)
    result["density"].values[:] = np.array(values)[:, :, None, None, None]
    return answer(result, define(result, "density", stage="shoots"), **choices)


@pytest.mark.parametrize(
    ("values", "expected"),
    [
        (
            [[7, 9], [1, 3]],
            "b cuts the density of shoots in year 4 by 75%, from 8.0 to 2.0 shoots per m², compared with a.",
        ),
        (
            [[1, 3], [7, 9], [4, 6]],
            "a cuts the density of shoots in year 4 by 60%, from 5.0 to 2.0 shoots per m², comp",
        ),
        ([[7, 9], [1, 3], [4, 6]], "It also beats the next best, c, by 3.000 shoots per m²"),
        ([[5, 6, 7], [1, 2, 3.1], [1.1, 1.8, 3.3]], "no clear best, though: its lead over the next best, c, is 0.03 s"),
        (
            [[5, 6, 7], [1, 2, 3], [1, 2, 3]],
            "b and c give the same outcome in every replicate, so there is no single best. b cuts",
        ),
        (
            [[5], [1], [2]],
            "by 80%, from 5.000 to 1.000 shoots per m², compared with a. This rests on a single replicate.",
        ),
        (  # c is surely second, but the reference is the closer rival
            [[0, 9, 3], [2, 3, 4], [2.1, 3.1, 4.1]],
            "There is no clear best. On average, the density of shoots in year 4 is 3.00 shoots per m² under b and 4.0 "
            "under a. That lead is 1.0 shoots per m² (95% CI -9.8 to 11.8), which may be chance.",
        ),
        ([[7, 8, 9], [2, 3, 4], [2.1, 3.1, 4.1], [0, 9, 3]], "no clear best, though: its lead over d is 1.0 shoots"),
        ([[0, 9, 3], [2, 3, 4], [9, 0, 2]], "may be chance. Nor is b clearly ahead of c."),
        ([[0, 9, 3], [2, 3, 4], [2, 3, 4]], "so there is no single best. There is no clear best."),
        ([[9] * 9 + [0], [1] * 10, [2] * 10], "in 100% of replicates. Against a, it does better in 90%."),
        ([[1, 2, 20], [2, 3, np.nan]], "That lead is reversed in the replicates in which both have a value"),
        ([[7, 9], [1, 3], [5, np.nan]], "next best, c, rests on too few independent replicates"),
        ([[7, 9], [1, 3], [np.nan] * 2], "This leaves out c, for lack of a value."),
        ([[1, 1], [np.nan] * 2, [np.nan] * 2], "Too few strategies"),
        ([[1] * 1000, [0] * 999 + [2], [3] * 1000], "by over 99%"),
        ([[1] * 1000, [0.5] * 999 + [2]], "does better in >99% of replicates"),
        ([[85.80, 85.82]], "Density of shoots in year 4: 85.8 shoots per m² on average (95% CI 85.7 to 85.9)."),
        ([[16850, 16850], [16850.5, 16850.5]], "from 16,850.5 to 16,850"),
    ],
)
def test_the_verdict_claims_no_more_than_the_replicates_show(values, expected):
    assert expected in " ".join(answer_to(values).verdict)


def test_no_best_is_named_until_someone_says_which_way_is_better():
    values = [[7, 9], [1, 3]]
    unsaid = answer_to(values, "")
    assert unsaid.verdict[0].endswith("ranges from 2.0 under b to 8.0 shoots per m² under a.")
    assert not {"Wins", "Chance best"} & set(unsaid.comparison.header)
    assert "better" not in unsaid.comparison.title
    for said in (answer_to(values, "", better="higher"), answer_to(values, 'species.better = "higher"')):
        assert said.verdict[0].startswith("a raises the density of shoots in year 4 by 300%, from 2.0 to 8.0")
        assert said.verdict[1].startswith("The difference is 6.000 shoots per m²")


def test_titles_stand_for_names_and_stay_apart():
    scenario = '[strategies]\na.title = "Mow"\nb.title = "Mow"\nc.title = " Do\\n\\u0000nothing "'
    assert titles(make_result(scenario=scenario)) == {"a": "Mow (a)", "b": "Mow (b)", "c": "Do nothing"}
    assert titles(make_result(scenario='strategies.a.title = "b"')) == {"a": "b (a)", "b": "b", "c": "c"}


POND = {
    "run": {"years": 2, "replicates": 2, "seed": 1},
    "species": {"stages": ["seeds", "plants"]},
    "seasons": [{"name": "year", "matrix": [[1, 0], [0, 1]]}],
    "landscape": {"grid": {"columns": 4, "rows": 1, "spacing": 10}, "zones": {"bank": "column == 1", "field": True}},
    "initial": {"density": {"plants": 8}},
    "economics": {"crop_value": 0, "currency": "EUR"},
    "control": {"spray": {"zones": ["field"], "removes": {"plants": 0.5}, "cost": 10}},
    "strategies": {
        "spraying": {},
        "hoeing": {"control": {"hoe": {"zones": ["field"], "removes": {"plants": 0.5}, "priority": 1, "cost": 100}}},
    },
    "outcomes": {
        "sprayed": {"variable": "removed", "zone": "field", "control": "spray", "stage": "plants", "better": "lower"}
    },
}


def test_effort_counts_every_control_where_any_acts():
    """Spraying removes 4 + 2. With hoeing first, the hoe takes 4 + 1 and the spray 2 + 0.5."""
    result = patchsim.simulate(POND)
    found = answer(result, define(result, None))
    assert "by 58%, from 6.000 to 2.500 plants per m²" in found.verdict[0]
    assert found.verdict[-1] == "Once the removals of all controls count, it is behind spraying by 1.500 plants per m²."
    assert found.effort.title == "Effort of spray and hoe control in the field, summed over years 1 to 2"
    assert found.effort.header == ["Strategy", "Plants removed [per m²]", "Treatments", "Cost [EUR per ha]"]
    assert found.effort.rows == [["spraying", "6.00", "2.00", "20.0"], ["hoeing", "7.50", "4.00", "220"]]


@pytest.mark.parametrize(
    ("changes", "expected"),
    [
        ({"strategies.hoeing.control.spray.removes.plants": 0}, "it has no clear lead over spraying."),
        (  # the runner-up removes more still, but the reference far less
            {"strategies.both.control": {"hoe": {"removes": {"plants": 0.99}, "priority": 1}}}
            | {
                "strategies.hoeing.control.spray.removes.plants": 0,
                "strategies.spraying.control.spray.removes.plants": 0.25,
            },
            "it is behind spraying by 2.500 plants per m².",
        ),
    ],
)
def test_all_removals_are_set_against_the_strongest_rival(changes, expected):
    result = patchsim.simulate(patchsim.load(POND).replace(changes))
    assert answer(result, define(result, None)).verdict[-1].endswith(expected)


def test_all_removals_must_clearly_beat_every_rival():
    result = make_result(replicates=3, years=1, scenario=WEED)
    result["removed"].loc[{"control": "spot"}] = np.array([1, 2, 3])[:, None, None, None, None]
    result["removed"].loc[{"control": "extra"}] = np.array([[3, 3, 3], [3, 3, 3], [0, 9, 0]])[..., None, None, None]
    verdict = answer(result, define(result, "removed", control="spot"), better="lower").verdict
    assert verdict[-1].endswith("it has no clear lead over c.")


def test_no_strategy_is_best_where_the_species_never_is():
    scenario = patchsim.load(POND)
    empty = patchsim.simulate(scenario.replace({"initial.density.plants": 0}))
    found = answer(empty, define(empty, "net_present_value"))
    assert found.verdict[0].startswith("The species is never present: ")
    assert "[initial]" in found.verdict[1]
    assert "Chance best" not in found.comparison.header

    banked = patchsim.simulate(scenario.replace({"initial.density.plants": {"bank": 8, "field": 0}}))
    assert "never present in field" in answer(banked, define(banked, None)).verdict[0]
    assert answer(banked, define(banked, "net_present_value")).verdict[0].startswith("spraying raises")

    swept = make_sweep({0: empty, 8: banked}, "start")
    rows = answer(swept, define(swept, "net_present_value")).comparison.rows
    assert [row[1] for row in rows] == ["spraying", "hoeing", "spraying *", "hoeing"]

    empty["removed"][0, 1, 1] = 1  # it came, and was removed within the year
    assert answer(empty, define(empty, "net_present_value")).verdict[0].startswith("spraying raises")


@pytest.mark.parametrize(
    ("natural", "is_effort"),
    [
        ({}, True),
        ({"control.frost_effect.natural": True}, False),
        ({f"strategies.{name}.control.frost_effect.natural": True for name in ("spraying", "hoeing")}, False),
        ({"strategies.spraying.control.frost_effect.natural": True}, True),
    ],
)
def test_a_control_is_effort_unless_it_is_declared_natural(natural, is_effort):
    """Spraying takes 4 of the field's 8 plants per m², and the frost takes the rest and the bank's 8."""
    frost = {"catastrophe.frost.probability": 1, "control.frost_effect": {"when": "frost", "removes": {"plants": 1}}}
    result = patchsim.simulate(patchsim.load(POND).replace(frost).replace(natural))
    effort = answer(result, define(result, None)).effort
    assert ("frost_effect" in effort.title) == is_effort
    assert effort.rows[0][1] == ("8.00" if is_effort else "4.00")


@pytest.mark.parametrize(
    ("species", "own", "expected"),
    [(None, None, 8), ("individuals", None, 800), ("individuals", "density", 8), ("density", "individuals", 800)],
)
def test_units_are_those_of_the_outcome_or_else_of_the_species(species, own, expected):
    bank = {"variable": "density", "zone": "bank", "label": "Reeds", "units": own}
    changes = {"outcomes.bank": bank} | ({"species.units": species} if species else {})
    result = patchsim.simulate(patchsim.load(POND).replace(changes))
    assert (shown(result, define(result, "bank")) == expected).all()


def test_a_label_changes_no_number_but_one_that_misleads_is_warned_of():
    bank = {"variable": "density", "zone": "bank", "label": "Reeds per m2"}
    changes = {"species.units": "individuals", "outcomes.bank": bank, "outcomes.meant": bank | {"units": "individuals"}}
    result = patchsim.simulate(patchsim.load(POND).replace(changes))
    with pytest.warns(patchsim.ScenarioWarning, match='outcomes.bank is shown in individuals.*units = "density"'):
        assert (shown(result, define(result, "bank")) == 800).all()
    assert (shown(result, define(result, "meant")) == 800).all()


def test_whole_individuals_are_counted_and_the_dataset_keeps_densities():
    """Nothing acts in the bank's 100 m², which hold 800 plants."""
    result = patchsim.simulate(patchsim.load(POND).replace({"run.individuals": True}))
    found = answer(result, define(result, "density", zone="bank", stage="plants"))
    assert found.comparison.title == "Number of plants in the bank in year 2"
    assert found.comparison.rows[0][1][0] == "800.0"
    assert patchsim.outcome(result, "density", zone="bank").values.tolist() == [[8, 8], [8, 8]]


def test_the_report_shows_the_description_and_source_as_text():
    scenario = patchsim.load(POND).replace({"description": "Reeds <b>& rushes", "source": "Our <i>own"})
    page = patchsim.report(patchsim.simulate(scenario)).html
    assert "Reeds &lt;b&gt;&amp; rushes" in page
    assert "Source: Our &lt;i&gt;own" in page


@pytest.mark.parametrize(
    ("value", "text"),
    [(16850.2, "16,850"), (0.25, "0.25"), (999.96, "1,000"), (-0.0, "0"), (1.2e-9, "1.2 × 10⁻⁹"), (100, "100")],
)
def test_numbers_are_written_out(value, text):
    assert number(value) == text


@given(st.floats(1e-300, 1e300), st.integers(1, 6))
def test_a_written_number_is_the_number(value, digits):
    plain = number(value, digits).translate(str.maketrans("⁻⁰¹²³⁴⁵⁶⁷⁸⁹", "-0123456789", ",")).replace(" × 10", "e")
    assert float(plain) == pytest.approx(value, rel=0.51 * 10.0 ** (1 - digits), abs=0)
