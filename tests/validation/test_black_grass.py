"""The black-grass example against its sources, and its study."""

import numpy as np
import pandas as pd
import pytest

import patchsim
from experiments import black_grass as study


def test_the_first_year_by_hand():
    steady = {"environment.variation": None, "run.years": 1, "run.replicates": 1, "parameters.field_threshold": 0}
    steady |= {f"strategies.{rule}": None for rule in ("patch", "buffered", "budget")}
    # So many seeds that 12 plants per m2 survive both herbicides.
    seeds = 12 / (0.6 * 0.15 * 0.2 * 0.1)
    result = patchsim.simulate(patchsim.load("black-grass").replace(steady | {"parameters.first_seeds": seeds}))
    assert patchsim.outcome(result, "value").item() == pytest.approx((1600 * 0.95 - 900 - 70) / 1.04)
    middle = result["patch_mean"].sel(year=1, stage="seeds").where((result.column == 30) & (result.row == 15)).sum()
    assert middle.item() == pytest.approx(0.3 * seeds + 12 * 10 / 1.12 * 100 * 0.55 * 0.45, rel=1e-5)


@pytest.mark.filterwarnings("ignore:A few replicates dominate")
@pytest.mark.long
def test_the_study_searches_prints_and_draws(tmp_path, capsys, monkeypatch):
    options = {rule: {"buffer": [6]} for rule in ("buffered", "budget")}
    options |= {"blanket": {"field_threshold": [4, 1000]}, "patch": {"map_threshold": [0.125, 1000]}}
    monkeypatch.setattr(study, "OPTIONS", options)
    study.main(["-o", str(tmp_path), "--replicates", "3"])
    table = pd.read_csv(tmp_path / "rules.csv").set_index("rule")
    assert table["settings"][["blanket", "patch"]].tolist() == ["field_threshold = 4", "map_threshold = 0.125"]
    assert table["sprayed"]["budget"] == pytest.approx(0.25)
    np.testing.assert_allclose(table["gain"], table["value"] - table["value"]["blanket"], atol=1e-8)
    assert table["seed_bank"]["buffered"] < table["seed_bank"]["patch"] / 3
    assert "GBP per ha" in capsys.readouterr().out
    assert (tmp_path / "years.png").exists()
