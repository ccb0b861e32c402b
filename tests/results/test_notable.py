import numpy as np
import xarray as xr

import patchsim
from patchsim.results.notable import notable
from tests.handmade import make_result


def test_thresholds_keep_their_meaning_and_are_shown_as_individuals():
    result = make_result(scenario="run.individuals = true")
    risks = patchsim.risk(result, zone="field", stage="shoots", below=0.1, above=5)
    found = notable(risks)
    assert [each.event for each in found.crossings] == ["falls to 90 shoots", "rises to 4,500 shoots"]
    lowest = result.density.values[:, :, 1:, 1, 1].min(-1)
    np.testing.assert_allclose(found.crossings[0].data["chance"][:, -1], (lowest <= 0.1).mean(1))
    np.testing.assert_allclose(found.risks["expected_minimum"], 900 * lowest.mean(1))
    np.testing.assert_allclose(risks["expected_minimum"], lowest.mean(1))
    counted = notable(patchsim.risk(result, zone="field", stage="shoots", below=90, units="individuals"))
    xr.testing.assert_equal(counted.crossings[0].data, found.crossings[0].data)


def test_what_says_nothing_becomes_a_sentence():
    result = make_result()
    result["density"] = xr.ones_like(result.density) * (1 + result.year)
    result["occupancy"][:] = 1
    found = notable(patchsim.risk(result, stage="seeds", below=0, above=4))
    assert found.telling == []
    assert not any(each.varies for each in found.crossings)
    assert found.sentences(found.crossings) == [
        "In 6 replicates of each strategy, it never falls to 0 seeds per m². That puts the chance below about 46%.",
        "In 6 replicates of each strategy, it always rises to 4 seeds per m² by year 3.",
    ]  # 1 - 0.025 ** (1 / 6) is 0.459
