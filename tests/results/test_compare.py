import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

from patchsim import ScenarioError, ScenarioWarning, compare, outcome
from tests.handmade import EFFORT, make_result, make_sweep

RESULT = make_result(scenario=EFFORT)


def array(**strategies):
    return xr.DataArray(list(strategies.values()), {"strategy": list(strategies)}, ("strategy", "replicate"))


@settings(max_examples=25)
@given(st.integers(2, 60), st.floats(0.5, 0.999), st.integers(0, 1000))
def test_agrees_with_scipy(replicates, confidence, seed):
    a, b = np.random.default_rng(seed).lognormal(size=(2, replicates))
    row = compare(RESULT, array(a=a, b=b), confidence=confidence).sel(strategy="b")
    assert_allclose([row["mean"], row.sd, row.difference], [b.mean(), stats.tstd(b), (b - a).mean()])
    assert_allclose([row.mean_low, row.mean_high], stats.ttest_1samp(b, 0).confidence_interval(confidence))
    assert_allclose([row.difference_low, row.difference_high], stats.ttest_rel(b, a).confidence_interval(confidence))
    spread = stats.scoreatpercentile(b, [50 - 50 * confidence, 50 + 50 * confidence])
    assert_allclose([row.spread_low, row.spread_high], spread)


def test_the_interval_covers_the_true_difference_as_often_as_it_says():
    random = np.random.default_rng(1)
    values = 10 * random.normal(size=(4000, 1, 5)) + random.normal(size=(4000, 2, 5)) + [[0], [1]]
    trials = xr.DataArray(values, {"strategy": ["a", "b"]}, ("trial", "strategy", "replicate"))
    row = compare(RESULT, trials).sel(strategy="b")
    assert ((row.difference_low < 1) & (row.difference_high > 1)).mean() == pytest.approx(0.95, abs=0.012)


def test_wins_ties_and_direction():
    values = array(a=[1, 2, 0.3, 0, 5], b=[0, 1, 0.1 + 0.2, 0, 6])
    lower = compare(RESULT, values)
    assert (lower.wins.values.tolist(), lower.ties.values.tolist()) == ([0, 0.4], [1, 0.4])
    assert compare(RESULT, values, better="higher").wins.values.tolist() == [0, 0.2]
    turned = compare(RESULT, values, reference="b")
    assert turned.wins.values.tolist() == [0.2, 0]
    assert turned.difference.values.tolist() == pytest.approx([0.2, 0])


def test_named_outcomes_and_selectors():
    table = compare(RESULT, "cover", zone="field")
    values = RESULT.occupancy.values[:, :, 2:4, 1].mean(-1)
    assert_allclose(table["mean"], values.mean(-1))
    assert_allclose(table.wins, (values > values[0]).mean(-1))
    assert (table.better, table.reference, table.confidence) == ("higher", "a", 0.95)
    assert compare(RESULT).difference.units == "m-2"


@pytest.mark.filterwarnings("error")
def test_one_replicate_has_no_intervals():
    table = compare(RESULT, array(a=[2], b=[1]))
    assert table.difference.values.tolist() == [0, -1]
    for name in ["sd", "mean_low", "mean_high", "spread_low", "spread_high", "difference_low", "difference_high"]:
        assert table[name].isnull().all()


def test_identical_replicates_and_strategies():
    row = compare(RESULT, array(a=[0.1] * 7, b=[0.1] * 7)).sel(strategy="b")
    assert [row["mean"], row.sd, row.difference_low, row.difference_high, row.wins, row.ties] == [0.1, 0, 0, 0, 0, 1]


@pytest.mark.filterwarnings("error")
def test_missing_values_are_counted_not_scored():
    table = compare(RESULT, array(a=[1, np.nan, 3, 4], b=[0, 5, np.nan, 5], c=[np.nan] * 4))
    assert (table.replicates.values.tolist(), table.pairs.values.tolist()) == ([3, 3, 0], [3, 2, 0])
    assert_allclose(table.wins, [0, 0.5, np.nan])
    assert_allclose(table["mean"], [8 / 3, 10 / 3, np.nan])


def test_a_padded_point_equals_its_own_run():
    small = make_result(replicates=3, years=2, scenario=EFFORT)
    table = compare(make_sweep({2: small, 4: RESULT}))
    xr.testing.assert_allclose(table.sel({"run.years": 2}, drop=True), compare(small))


def test_one_selected_strategy():
    assert_allclose(compare(RESULT.sel(strategy="b"))["mean"], [compare(RESULT)["mean"][1]])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"confidence": 95}, "between 0 and 1"),
        ({"better": "less"}, "'lower' or 'higher'"),
        ({"reference": "z"}, "no strategy 'z'. Choose from: a, b, c"),
        ({"outcome": outcome(RESULT), "zone": "field"}, "apply to a named outcome"),
        ({"outcome": outcome(RESULT).mean("replicate")}, "strategies and replicates"),
        ({"outcome": array(a=[1, np.inf])}, "infinite"),
    ],
)
def test_bad_choices(arguments, message):
    with pytest.raises(ScenarioError, match=message):
        compare(RESULT, **arguments)


def test_a_mean_that_a_few_replicates_dominate_gets_one_warning():
    logs = np.random.default_rng(0).standard_normal((2, 100)) * [[0.5], [2.5]]
    values = xr.DataArray(np.exp(logs), {"strategy": ["even", "skewed"]}, ("strategy", "replicate"))
    with pytest.warns(ScenarioWarning, match="dominate the mean of skewed, so") as caught:
        compare(xr.Dataset(), values)
    assert len(caught) == 1
