"""The study of when margin control pays."""

import pytest

import patchsim
from experiments import margin_economics as study


def test_mowing_at_the_break_even_price_earns_what_its_rival_does():
    row = study.break_even("thistle-invasion", [100], 30).set_index("rival").loc["patch_control"]
    assert 0 < row["ratio_low"] < row["ratio"] < row["ratio_high"]
    scenario = study.priced("thistle-invasion", 30, float(row["ratio"]))
    result = patchsim.simulate(scenario.replace({"parameters.dispersal_ability.field": 0.01}))
    value = patchsim.outcome(result, "net_present_value").mean("replicate")
    assert value.sel(strategy="margin_control").item() == pytest.approx(value.sel(strategy="patch_control").item())


def test_the_study_prints_and_draws(tmp_path, capsys, monkeypatch):
    monkeypatch.setattr(study, "CONTRASTS", (1, 100))
    study.main(["-o", str(tmp_path), "--replicates", "5"])
    assert "illustrative" in capsys.readouterr().out
    assert (tmp_path / "break_even.png").read_bytes().startswith(b"\x89PNG")
