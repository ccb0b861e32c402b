import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from xarray.backends import BackendArray
from xarray.core import indexing

from patchsim import ScenarioError, outcome
from tests.handmade import EFFORT, make_result, make_sweep

RESULT = make_result()
DECLARED = make_result(scenario=EFFORT)


def test_default_is_final_density_weighted_by_area():
    values = outcome(RESULT)
    assert values.dims == ("strategy", "replicate")
    assert set(values.coords) == {"strategy", "replicate"}
    assert_allclose(values, RESULT.density.values[:, :, -1].sum(-1) @ [0.1, 0.9])
    assert values.attrs == {
        "long_name": "Density of seeds and shoots together in year 4",
        "units": "m-2",
        "better": "lower",
        "better_is": "assumed",
    }


def test_occupancy_is_weighted_by_patches_and_treated_by_area():
    assert_allclose(outcome(RESULT, "occupancy"), RESULT.occupancy.values[:, :, -1] @ [0.25, 0.75])
    assert_allclose(outcome(RESULT, "treated"), RESULT.treated.values[:, :, 1:].sum((2, 4)) @ [0.1, 0.9])


def test_declared_outcomes():
    effort = outcome(DECLARED)
    assert_allclose(effort, DECLARED.removed.values[:, :, 1:, 1, 0, 1].sum(-1))
    assert (effort.name, effort.long_name) == ("effort", "Shoots removed")
    cover = outcome(DECLARED, "cover")
    assert_allclose(cover, DECLARED.occupancy.values[:, :, 2:4].mean(2) @ [0.25, 0.75])
    assert cover.better == "higher"


def test_a_changed_outcome_loses_its_label():
    changed = outcome(DECLARED, zone="margin")
    assert_allclose(changed, DECLARED.removed.values[:, :, 1:, 0, 0, 1].sum(-1))
    assert changed.long_name == "Shoots removed by spot control in the margin, summed over years 1 to 4"
    assert outcome(DECLARED, zone=["field"]).long_name == "Shoots removed"


@settings(max_examples=30)
@given(st.sampled_from(["sum", "mean", "min", "max"]), st.integers(0, 4), st.integers(0, 4))
def test_years_are_inclusive(over, one, other):
    first, last = sorted([one, other])
    expected = getattr(np, over)(RESULT.density.values[:, :, first : last + 1, 1].sum(-1), axis=-1)
    assert_allclose(outcome(RESULT, zone="field", years=(first, last), over=over), expected)


def test_year_zero():
    shoots = RESULT.density.values[..., 1, 1]
    assert_allclose(outcome(RESULT, zone="field", stage="shoots", over="mean"), shoots[:, :, 1:].mean(-1))
    assert_allclose(outcome(RESULT, zone="field", stage="shoots", over="each"), shoots)
    assert outcome(RESULT, "removed", over="each").year.values.tolist() == [1, 2, 3, 4]
    assert_allclose(outcome(RESULT, "removed", years=(0, 4), over="mean"), outcome(RESULT, "removed") / 4)


@pytest.mark.parametrize("variable", ["density", "removed", "treated", "occupancy"])
@pytest.mark.parametrize("over", ["final", "sum", "mean", "min", "max"])
def test_each_point_of_a_padded_sweep_equals_its_own_run(variable, over):
    points = {
        1: make_result(years=2, replicates=3, controls=()),
        2: make_result(years=5, controls=["spot"], seed=1).sel(zone=["field"], stage=["shoots"]),
        3: make_result(seed=2),
    }
    values = outcome(make_sweep(points), variable, over=over)
    assert values.dims == ("run.years", "strategy", "replicate")
    for key, point in points.items():
        expected = outcome(point, variable, over=over).reindex(replicate=values.replicate)
        assert_allclose(values.sel({"run.years": key}), expected)


def test_years_that_a_point_never_reached_give_nan_not_a_partial_sum():
    swept = make_sweep({2: make_result(years=2), 4: RESULT})
    assert outcome(swept, "removed", years=(1, 3)).isnull().all(["strategy", "replicate"]).values.tolist() == [1, 0]
    assert_allclose(outcome(swept.sel({"run.years": 2})), outcome(make_result(years=2)))


def test_an_undefined_value_is_not_padding():
    swept = make_sweep({2: make_result(years=2), 4: RESULT})
    swept["measure"] = swept.occupancy.where(swept.year < 4)
    assert outcome(swept, "measure").isnull().all(["strategy", "replicate"]).values.tolist() == [False, True]


def test_no_controls_remove_nothing():
    none = make_result(controls=())
    assert_array_equal(outcome(none, "removed"), np.zeros((3, 6)))
    swept = make_sweep({2: make_result(controls=(), replicates=2), 6: none})
    assert outcome(swept, "removed").count("replicate").values.tolist() == [[2] * 3, [6] * 3]


def test_a_variable_without_years():
    result = RESULT.assign(profit=RESULT.occupancy.isel(year=1, drop=True).assign_attrs(better="higher"))
    assert_allclose(outcome(result, "profit"), RESULT.occupancy.values[:, :, 1] @ [0.1, 0.9])
    assert outcome(result, "profit").better == "higher"
    with pytest.raises(ScenarioError, match="does not vary by year"):
        outcome(result, "profit", over="sum")


def test_a_result_already_narrowed_to_one_zone():
    assert_allclose(outcome(DECLARED.sel(zone="field")), outcome(DECLARED))
    with pytest.raises(ScenarioError, match="no zone 'field'"):
        outcome(DECLARED.sel(zone="margin"))


def test_only_the_selection_is_read():
    sizes = []

    class Counting(BackendArray):
        shape, dtype = RESULT.density.shape, RESULT.density.dtype

        def __getitem__(self, key):
            values = indexing.NumpyIndexingAdapter(RESULT.density.values)
            values = indexing.apply_indexer(values, key)
            sizes.append(values.size)
            return values

    lazy = RESULT.assign(density=xr.Variable(RESULT.density.dims, indexing.LazilyIndexedArray(Counting())))
    assert_allclose(outcome(lazy, zone="field", stage="shoots"), RESULT.density.values[:, :, -1, 1, 1])
    assert sum(sizes) == 3 * 6


def test_the_result_is_left_unchanged():
    before = RESULT.copy(deep=True)
    outcome(RESULT, "occupancy", zone="field", over="each")
    xr.testing.assert_identical(RESULT, before)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"name": "efort"}, "Did you mean 'effort'"),
        ({"name": "patch_mean"}, "for each replicate"),
        ({"zone": "feild"}, "Did you mean 'field'"),
        ({"zone": ["field", "field"]}, "only once"),
        ({"stage": []}, "at least one"),
        ({"name": "occupancy", "stage": "seeds"}, "not recorded by stage"),
        ({"years": (1, 9)}, "no year '9'. They run from 0 to 4"),
        ({"years": (3, 1)}, "first and last"),
        ({"years": [1, 2, 3]}, "first and last"),
        ({"years": 1.5}, "first and last"),
        ({"years": 0}, "initial state"),
        ({"over": "total"}, "not a way to combine"),
    ],
)
def test_bad_choices(arguments, message):
    with pytest.raises(ScenarioError, match=message):
        outcome(DECLARED, **arguments)


def test_a_path_is_not_a_result():
    with pytest.raises(ScenarioError, match="open_result"):
        outcome("result.nc")
