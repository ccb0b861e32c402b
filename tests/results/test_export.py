import csv
import sys

import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from patchsim import ScenarioError, export
from tests.handmade import make_result, make_sweep

RESULT = make_result()
# Read by Python, because older versions of pandas may lose the last digit.
EXACT = ["density.shoots", "removed.extra.seeds", "patch_mean.shoots", "patch_density.sample1.shoots"]


@pytest.fixture
def exported(tmp_path):
    def read(result, **options):
        export(result, tmp_path / "table.csv", **options)
        return pd.read_csv(tmp_path / "table.csv", converters=dict.fromkeys(EXACT, float))

    return read


def test_zones_read_back_exactly(exported):
    table = exported(RESULT)
    assert list(table)[:7] == ["strategy", "replicate", "year", "zone", "zone_area", "zone_patches", "density.seeds"]
    assert table.shape == (3 * 6 * 5 * 2, 6 + 2 + 1 + 4 + 2)
    rows = {name: ("row", table[name].to_numpy()) for name in ["strategy", "replicate", "year", "zone"]}
    expected = RESULT.sel(type(RESULT)(rows))
    assert_array_equal(table["removed.extra.seeds"], expected.removed.sel(control="extra", stage="seeds"))
    assert_array_equal(table["density.shoots"], expected.density.sel(stage="shoots"))
    assert_array_equal(table["zone_area"], expected.zone_area)


def test_patches(exported):
    table = exported(RESULT, table="patches").set_index(["strategy", "year", "patch"])
    row, expected = table.loc["b", 3, 6], RESULT.sel(strategy="b", year=3, patch=6, stage="shoots", sample=1)
    assert len(table) == 3 * 5 * 8
    assert (row.x, row.y, row.patch_zone) == (15, 15, "field")
    assert row["patch_mean.shoots"] == expected.patch_mean
    assert row["patch_density.sample1.shoots"] == expected.patch_density


@pytest.mark.parametrize("cells", [15, 70, 400])
def test_pieces_join_seamlessly(exported, monkeypatch, cells):
    result = make_result(replicates=2, years=2)
    whole = exported(result)
    monkeypatch.setattr(sys.modules[export.__module__], "_CELLS_PER_PIECE", cells)
    pd.testing.assert_frame_equal(exported(result), whole)


def test_sweep_padding_makes_no_rows(exported):
    table = exported(make_sweep({2: make_result(years=2, replicates=1), 4: RESULT}))
    assert table.groupby("run.years").size().to_dict() == {2: 3 * 3 * 2, 4: 3 * 6 * 5 * 2}


def test_no_controls_and_missing_values(exported):
    result = make_result(controls=())
    result["occupancy"] = result.occupancy.where(result.year > 0)
    table = exported(result)
    assert list(table)[6:] == ["density.seeds", "density.shoots", "occupancy"]
    assert table.occupancy.isna().tolist() == (table.year == 0).tolist()


def test_names_stay_text(tmp_path):
    names = ["=1+1", "@SUM(A1)", "-half", " +x", 'a,"b"\nc', "blé", "-0.5"]
    export(make_result(strategies=names, replicates=1), tmp_path / "names.csv")
    with (tmp_path / "names.csv").open(encoding="utf-8", newline="") as file:
        written = list(dict.fromkeys(row["strategy"] for row in csv.DictReader(file)))
    assert written == ["'=1+1", "'@SUM(A1)", "'-half", "' +x", 'a,"b"\nc', "blé", "-0.5"]


@pytest.mark.parametrize(
    ("result", "name", "table", "message"),
    [
        (RESULT, "old.xlsx", "zones", r"must end in \.csv"),
        (RESULT, "old.csv", "patch", "Did you mean 'patches'"),
        (RESULT.drop_dims("patch"), "old.csv", "patches", "run.maps = true"),
        (RESULT.assign_coords(control=["a", "a.b"], stage=["c", "b.c"]), "old.csv", "zones", "removed.a.b.c"),
    ],
)
def test_a_refusal_leaves_the_old_file(tmp_path, result, name, table, message):
    (tmp_path / name).write_text("old")
    with pytest.raises(ScenarioError, match=message):
        export(result, tmp_path / name, table=table)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]
