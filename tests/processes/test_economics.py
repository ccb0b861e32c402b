"""Money, against hand calculations."""

import numpy as np
import pytest

import patchsim

# Two patches start with 1 and 10 plants per m2, which double each year. Above 5, a spray kills three in four.
FARM = patchsim.load(
    {
        "rotation": ["corn", "beans"],
        "run": {"years": 3},
        "species": {"stages": ["plants"]},
        "parameters": {"price": 30},
        "seasons": [{"name": "summer", "matrix": [[2]]}, {"name": "winter", "matrix": "identity"}],
        "landscape": {"grid": {"columns": 2, "rows": 1, "spacing": 10}},
        "initial": {"density": {"plants": "1 if column == 1 else 10"}},
        "control": {"spray": {"when": "plants > 5", "removes": {"plants": 0.75}, "cost": "price"}},
        "economics": {
            "after": "summer",
            "crop_value": {"corn": 1000, "beans": 600},
            "costs": {"corn": 400, "beans": 200},
            "yield_loss": "0.05 * plants / (1 + 0.05 * plants / 0.5)",
            "discount_rate": 0.1,
            "currency": "EUR",
        },
    }
)
# In summer the patches hold 2 and 20, then 4 and 10, then 8 and 5. One of the two is sprayed each year.
LOSSES = np.array([(1 / 12 + 1 / 3) / 2, (1 / 7 + 1 / 4) / 2, (2 / 9 + 1 / 6) / 2])
MARGINS = np.array([1000, 600, 1000]) * (1 - LOSSES) - [400, 200, 400] - 15
VALUE = MARGINS[0] / 1.1 + MARGINS[1] / 1.21 + MARGINS[2] / 1.331


def test_net_present_value_by_hand():
    result = patchsim.simulate(FARM)
    np.testing.assert_allclose(result.yield_loss.squeeze(), [np.nan, *LOSSES])
    np.testing.assert_allclose(result.control_cost.squeeze(), [0, 15, 15, 15])
    np.testing.assert_allclose(result.gross_margin.squeeze(), [0, *MARGINS])
    value = patchsim.outcome(result)
    assert (value.item(), value.better, value.units) == (pytest.approx(VALUE, rel=1e-12), "higher", "EUR per ha")
    assert patchsim.outcome(result, "gross_margin", over="mean").item() == pytest.approx(MARGINS.mean())


def test_money_is_an_outcome_of_comparisons_sweeps_and_samples():
    saving = 5 * (1 / 1.1 + 1 / 1.21 + 1 / 1.331)
    both = FARM.replace({"strategies": {"dear": {}, "cheap": {"parameters": {"price": 20}}}, "run.replicates": 2})
    cheap = patchsim.compare(patchsim.simulate(both)).sel(strategy="cheap")
    assert (cheap.difference.item(), cheap.wins.item()) == (pytest.approx(saving), 1)
    swept = patchsim.outcome(patchsim.sweep(FARM, {"economics.discount_rate": [0, 0.1]}))
    np.testing.assert_allclose(swept.squeeze(), [MARGINS.sum(), VALUE])
    sampled = patchsim.sample(
        FARM.replace({"uncertainty.price": {"low": 20, "high": 40}}), 8, outcome="net_present_value"
    )
    np.testing.assert_allclose(sampled.outcome.squeeze(), VALUE + saving * (30 - sampled.value.squeeze()) / 10)


def test_a_cost_alone_is_valued_and_what_has_no_price_is_free():
    strategies = {"free": {}, "paid": {"control": {"spray": {"cost": 30}}}}
    scenario = FARM.replace({"economics": None, "control.spray.cost": None, "strategies": strategies})
    assert patchsim.outcome(patchsim.simulate(scenario)).values.ravel().tolist() == [0, -45]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"economics.discount_rate": 4}, "yearly rate"),
        ({"economics.yield_loss": "0.1 * plants"}, "yield_loss.*year 1, patch 2"),
    ],
)
def test_mistakes(changes, message):
    with pytest.raises(patchsim.ScenarioError, match=message):
        patchsim.simulate(FARM.replace(changes))
