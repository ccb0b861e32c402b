"""The Canada thistle model against its paper (Blumenthal & Jordan 2001) and an independent program."""

import numpy as np
import pytest

import patchsim
from experiments import thistle

# Mean effort under patch, margin and field control in 6,000 replicates of an independent NumPy program.
EFFORTS = {
    ("complete", 1, 1): (85.8, 85.6, 67.7),
    ("complete", 0.01, 1): (86.0, 85.7, 67.8),
    ("complete", 0.01, 0.01): (85.7, 85.7, 67.6),
    ("invasion", 1, 1): (63.0, 56.2, 46.9),
    ("invasion", 0.01, 1): (57.5, 29.7, 41.6),
    ("invasion", 0.01, 0.01): (36.3, 29.7, 21.6),
    ("extinction", 1, 1): (27.8, 20.4, 16.1),
    ("extinction", 0.01, 1): (23.3, 10.8, 14.0),
    ("extinction", 0.01, 0.01): (13.0, 10.8, 7.5),
}


@pytest.mark.parametrize(("growth", "row_tolerance", "field_tolerance"), [(2.22, 0.035, 0.035), (2.223, 0.005, 0.012)])
def test_appendix_1(growth, row_tolerance, field_tolerance):
    changes = {"parameters.seedling_growth": growth, "parameters.plant_growth": growth}
    scenario = patchsim.load("thistle-complete").replace(changes | {"environment": None, "run.replicates": 1})
    final = patchsim.simulate(scenario).sel(strategy="patch_control", replicate=1, year=25, stage="shoots")
    row = final["patch_mean"].values.reshape(6, 7)[2]
    assert row[1:] == pytest.approx([2.83, 2.52, 2.46, 2.45, 2.44, 2.42], rel=row_tolerance)
    assert row[0] / 0.55 == pytest.approx(24, rel=0.005)
    assert final["density"].sel(zone="field").item() == pytest.approx(2.48, rel=field_tolerance)
    assert final["removed"].sel(zone="field", control="patch").item() == pytest.approx(4.6, rel=field_tolerance)


@pytest.mark.parametrize(("name", "field", "margin"), EFFORTS)
def test_margin_control_wins_only_with_empty_habitat_and_better_dispersal(name, field, margin):
    result = thistle.simulate(name, thistle.abilities(field, margin) | {"run.maps": False}, 4000)
    table = patchsim.compare(result, "effort", reference="field_control")
    # Three standard errors of the difference between the two programs, and the rounding of the reference.
    limit = 3 * table["sd"].values * np.sqrt(1 / 4000 + 1 / 6000) + 0.05
    np.testing.assert_array_less(np.abs(table["mean"].values - EFFORTS[name, field, margin]), limit)
    if name != "complete" and margin > field:
        assert table["difference_high"].sel(strategy="margin_control") < 0
    else:
        assert table["difference_low"].sel(strategy="margin_control") > 0


def test_the_margins_effect_fades_with_distance():
    result = thistle.simulate("invasion", {})
    assert [thistle.saving(result, column) for column in (2, 3)] == pytest.approx([30, 13], abs=1)


@pytest.mark.parametrize("name", thistle.SCENARIOS)
def test_bundled_examples_equal_the_reference_scenarios(shared, name):
    bundled, reference = (
        patchsim.simulate(patchsim.load(source))
        for source in (f"thistle-{name}", shared / f"scenarios/thistle-{name}.toml")
    )
    assert bundled.equals(reference)


def test_reference_foxtail_grows_at_its_rate_per_cycle(shared):
    seeds = patchsim.simulate(patchsim.load(shared / "scenarios/foxtail.toml"))["density"].sel(stage="seeds")
    assert (seeds.sel(year=18) / seeds.sel(year=15)).values.ravel() == pytest.approx([1.8548, 0.8970], abs=5e-5)


def test_reference_phalaris_spreads_from_one_patch(shared):
    result = patchsim.simulate(patchsim.load(shared / "scenarios/phalaris-patches.toml"))
    occupied = (600 * result["occupancy"]).squeeze().mean("replicate").values
    assert occupied[[0, 1, 15]] == pytest.approx([1, 29, 600])  # 29 cells lie within three cells of a point
    # In year 1, 41 seeds stay dormant, and the spray leaves 1.8 of 18 plants to set seed.
    first = 600 * result["density"].sel(year=1, stage="seed_bank")
    assert first.mean().item() == pytest.approx(41 + 1.8 * 0.3 * 0.34 * 1454 / 1.108, rel=0.06)
