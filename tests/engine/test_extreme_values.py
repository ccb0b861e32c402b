"""Inputs on which simulators of this kind commonly go wrong."""

import copy
import tracemalloc
import warnings

import numpy as np
import pytest
from probes import densities, probe

import patchsim


def wind(rate, max_distance, **keys):
    return {"wind": {"stages": ["plants"], "rate": rate, "max_distance": max_distance, **keys}}


def only_at(column, row, density):
    return {"density": {"plants": f"{density} if column == {column} and row == {row} else 0"}}


def varied(mean, cv, **keys):
    environment = {"variation": {"rate": {"cv": cv}}} | keys.pop("environment", {})
    return probe(**{"growth": "rate", "replicates": 200} | keys, parameters={"rate": mean}, environment=environment)


def test_round_off_colonises_nothing():
    scenario = probe(columns=101, rows=101, years=3, initial=only_at(51, 51, 1e6), dispersal=wind(0.05, 15))
    plants = densities(scenario)[0]
    assert plants.sum(axis=1) == pytest.approx(1e6, rel=1e-13)
    assert (plants > 0).sum(axis=1).tolist() == [1, 9, 25, 49]
    assert plants.min() == 0


@pytest.mark.parametrize("side", [3, 40])
@pytest.mark.parametrize(("edges", "home", "lost"), [("lose", 60, 30), ("keep", 90, 0)])
def test_corner_beside_a_cell_that_is_not_habitat(side, edges, home, lost):
    zones = {"field": "not (column == 2 and row == 1)"}
    scenario = probe(
        columns=side, rows=side, zones=zones, initial=only_at(1, 1, 100), dispersal=wind(0.1, 10, edges=edges)
    )
    plants = densities(scenario)[0, 1]
    assert plants[plants > 0] == pytest.approx([home, 10])
    assert plants.sum() + lost == pytest.approx(100)


@pytest.mark.parametrize(("rate", "multiplier"), [(0.3, 1), (0.1, "3 if column == 2 else 1")])
def test_dispersal_shares_above_1_are_refused_with_the_patch_and_sum(rate, multiplier):
    with pytest.raises(patchsim.ScenarioError, match=r"dispersal\.wind") as error:
        densities(probe(columns=3, rows=3, dispersal=wind(rate, 10, multiplier=multiplier)))
    assert "1.2" in str(error.value)
    assert "patch" in str(error.value)


def test_dispersal_shares_of_exactly_1_leave_nothing_negative():
    plants = densities(probe(columns=5, rows=5, initial=only_at(3, 3, 1), dispersal=wind(0.05, 23)))[0, 1]
    assert plants.min() >= 0
    assert plants[12] == pytest.approx(0, abs=1e-15)
    assert plants.sum() == pytest.approx(1)


def test_dispersal_far_beyond_the_field_is_lost_in_bounded_memory():
    # An exponential kernel with a mean distance of 1,000 m, times the area of a cell.
    kernel = wind("100 * exp(-distance / 500) / (2 * 3.14159265 * 500**2)", 5000)
    densities(probe(columns=5, rows=5, dispersal=wind(0.1, 10)))  # compile first
    tracemalloc.start()
    try:
        plants = densities(probe(columns=5, rows=5, dispersal=kernel))
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 200e6
    # 24 neighbours send 6e-5 each, and the kernel's tail beyond 5,000 m, 11 exp(-10), stays at home.
    assert plants[0, 1].mean() == pytest.approx(25 * 6.05e-5 + 11 * np.exp(-10), rel=0.02)


@pytest.mark.parametrize("correlation", [1, "1 + 0 * distance", "exp(-(distance / 1e7)**2)"])
def test_correlation_of_1_runs(correlation):
    plants = densities(varied(2, 0.3, columns=4, rows=4, environment={"correlation": correlation}))[:, 1]
    assert plants[:, 0].std() == pytest.approx(0.6, rel=0.25)
    assert plants == pytest.approx(np.repeat(plants[:, :1], 16, axis=1), rel=1e-4)


@pytest.mark.parametrize("correlation", ["0.9 if distance < 15 else 0", -0.5, 1.5])
def test_impossible_correlations_are_refused(correlation):
    with pytest.raises(patchsim.ScenarioError, match=r"environment\.correlation"):
        densities(varied(2, 0.3, columns=4, rows=4, environment={"correlation": correlation}))


def test_a_mean_of_0_stays_0_and_a_cv_of_0_is_the_mean():
    assert (densities(varied(0, 0.5))[:, 1] == 0).all()
    assert (densities(varied(2, 0))[:, 1] == 2).all()


def test_capacity_0_empties_a_patch_and_leaves_an_empty_one():
    plants = densities(probe(columns=2, years=2, initial=only_at(1, 1, 5), ceiling={"limit": 0}))
    assert plants[0].tolist() == [[5, 0], [0, 0], [0, 0]]


def test_growth_of_exactly_1_does_not_drift():
    assert (densities(probe(years=1000, ceiling={"limit": 1})) == 1).all()


def test_survival_drawn_above_1_warns_and_is_not_clipped():
    with pytest.warns(patchsim.ScenarioWarning, match=r"seasons\.winter\.matrix.*exceed 1.*beta"):
        plants = densities(varied(0.9, 0.5, seasons=[{"name": "winter", "matrix": [["rate"]]}], replicates=5000))
    assert plants[:, 1].max() > 2
    assert plants[:, 1].mean() == pytest.approx(0.9, abs=0.025)


def test_varied_births_and_growth_do_not_warn():
    with warnings.catch_warnings():
        warnings.simplefilter("error", patchsim.ScenarioWarning)
        assert densities(varied(0.9, 0.5)).max() > 1
        assert densities(varied(2.2, 0.5, seasons=[{"name": "growth", "matrix": [["rate"]]}])).max() > 1


@pytest.mark.filterwarnings("ignore::patchsim.ScenarioWarning")
@pytest.mark.parametrize(
    ("keys", "place"),
    [
        ({"growth": "1 - rate"}, "growth"),
        ({"control": {"spray": {"removes": {"plants": "rate"}}}}, r"control\.spray"),
        ({"extinction": {"probability": "rate"}}, r"extinction\.probability"),
    ],
)
def test_a_share_drawn_out_of_range_stops_the_run(keys, place):
    with pytest.raises(patchsim.ScenarioError, match=place):
        densities(varied(0.9, 0.5, **keys))


@pytest.mark.parametrize(
    ("growth", "year", "culprit"),
    [
        ("1e30 if column == 2 else 1", 5, "plants"),
        ("sqrt(6.5 - year) if column == 2 else 1", 7, "growth"),
        ("6.5 - year if column == 2 else 1", 7, "growth"),
        ("2 if plants < 50 or column != 2 else -1", 7, "growth"),
        ("2 if plants < 50 or column != 2 else log(-plants)", 7, "growth"),
    ],
)
def test_impossible_numbers_stop_the_run_naming_year_patch_and_culprit(growth, year, culprit):
    with pytest.raises(patchsim.ScenarioError, match=rf"year {year}\b") as error:
        densities(probe(columns=3, years=20, growth=growth))
    assert "column 2" in str(error.value)
    assert culprit in str(error.value)


def test_a_ceiling_does_not_hide_a_nan():
    with pytest.raises(patchsim.ScenarioError, match="ceiling"):
        densities(probe(ceiling={"limit": "sqrt(-plants)"}))


@pytest.mark.parametrize("patches", [1, 2, 3])
def test_the_smallest_runs(patches):
    keys = {"environment": {"correlation": "exp(-distance)"}, "dispersal": wind(0.1, 10, edges="keep")}
    result = patchsim.simulate(varied(2, 1e-9, columns=patches, replicates=1, **keys))
    assert result["patch_mean"].sel(year=1).values.ravel() == pytest.approx([2] * patches)
    assert (result["patch_sd"] == 0).all()


def test_no_32_bit_overflow():
    plants = densities(probe(growth=3, initial={"density": {"plants": 3_000_000_001}}))
    assert plants.ravel().tolist() == [3_000_000_001, 9_000_000_003]


def test_survival_then_germination():
    scenario = probe(
        species={"stages": ["seeds", "plants"]},
        seasons=[
            {"name": "winter", "matrix": [[0.8, 0], [0, 0]]},
            {"name": "spring", "matrix": [[0.75, 0], [0.25, 0]]},
        ],
        initial={"density": {"seeds": 1000}},
    )
    assert patchsim.simulate(scenario)["density"].sel(year=1).values.ravel() == pytest.approx([600, 200])


def test_the_callers_dicts_are_neither_changed_nor_kept():
    document = {
        "run": {"years": 1},
        "species": {"stages": ["plants"]},
        "seasons": [{"name": "growth", "matrix": [[2]]}],
        "strategies": {"a": {}, "b": {"initial": {"density": {"plants": 3}}}},
    }
    changes, values = {"initial.density": {"plants": 1}}, {"run.replicates": [1, 2]}
    before = copy.deepcopy((document, changes, values))
    scenario = patchsim.load(document).replace(changes)
    patchsim.sweep(scenario, values)
    assert (document, changes, values) == before
    document["seasons"][0]["matrix"][0][0] = changes["initial.density"]["plants"] = 99
    assert patchsim.simulate(scenario)["density"].sel(year=1).values.ravel().tolist() == [2, 6]
