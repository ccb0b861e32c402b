"""The comparison tables, and the command that writes them."""

import math
import re
from pathlib import Path

import pandas as pd
import pytest

from experiments import thistle
from experiments.__main__ import PAPERS, main
from experiments.report import Row, claim, comparison, digits, largest_gap, markdown, number

ROOT = Path(__file__).parents[2]
MANUAL = (ROOT / "docs/checks.md").read_text(encoding="utf-8")
# What `python -m experiments` writes. The manual sums it up, so change both when a result changes rightly.
RECORDED = Path(__file__).with_name("comparison.md").read_text(encoding="utf-8")
FIGURES = {"foxtail": (2, 3, 4, 5, 6), "phalaris": (1,), "spear-thistle": (2, 3), "velvetleaf": (2, 3, 4, 5)}


@pytest.mark.parametrize(
    ("published", "printed", "inferred", "verdict"),
    [
        (number(-200, relative=0.01), -201, 0, "agrees"),
        (number(200, absolute=0.01), 201, 200, "agrees as inferred"),
        (number(200, relative=0.01), None, 203, "differs"),
        (claim("declines", high=1), 0.9, None, "agrees"),
        (claim("declines", high=1), 1.1, math.nan, "differs"),
        (digits("1.00"), 1.011, 0.991, "agrees as inferred"),
        (digits("-0.28"), -0.269, -0.291, "differs"),
        (digits("21244"), 21351, 21350, "agrees as inferred"),
    ],
)
def test_verdicts_follow_from_the_tolerance(published, printed, inferred, verdict):
    assert Row("quantity", published, printed, inferred).verdict == verdict


def test_a_table_is_judged_by_its_worst_entry():
    assert Row(*largest_gap("table", [1, 2], [1, 2.009], 0.01)).verdict == "agrees"
    assert Row(*largest_gap("table", [1, 2], [1, 1.989], 0.01)).verdict == "differs"
    assert Row(*largest_gap("table", [1, 2], [1, math.nan], 0.01)).verdict == "differs"


def test_markdown_row():
    table = markdown(comparison("Paper", [Row("a | b", number(21244, relative=0.01), 21243.7)]))
    assert table.splitlines()[2] == r"| Paper | a \| b | 21244 | 21244 |  | ±1% | agrees |"


def test_an_unknown_paper_is_refused(capsys):
    with pytest.raises(SystemExit, match="2"):
        main(["thistel"])
    assert "thistle" in capsys.readouterr().err


def test_experiments_use_only_the_public_interface():
    for path in (ROOT / "experiments").rglob("*.py"):
        inside = re.findall(
            r"(?:from|import) patchsim\.(?!files.atomic)\w+|\._[a-z]\w*", path.read_text(encoding="utf-8")
        )
        assert inside == [], path.name


def test_the_thistle_rows_that_need_no_replicates_are_as_recorded():
    assert markdown(comparison(PAPERS["thistle"], thistle.dispersal_rows() + thistle.appendix_rows())) in RECORDED


def test_the_manual_counts_the_recorded_verdicts():
    def counts(paper):
        rows = re.findall(rf"^\| {paper} \|.*\| ([a-z ]+) \|$", RECORDED, re.MULTILINE)
        return [rows.count(verdict) for verdict in ("agrees", "agrees as inferred", "differs")]

    each = [counts(paper) for paper in PAPERS.values()]
    assert all(") | {} | {} | {} |".format(*numbers) in MANUAL for numbers in each)
    totals = map(sum, zip(*each, strict=True))
    assert "{} agree, {} agree only under an inferred reading of the paper, and {} differ".format(*totals) in MANUAL


@pytest.fixture(scope="module")
def quick_papers(tmp_path_factory):
    folder = tmp_path_factory.mktemp("papers")
    main([*FIGURES, "-o", str(folder)])
    return folder


@pytest.mark.parametrize("paper", FIGURES)
@pytest.mark.long
def test_a_fresh_run_is_as_recorded(quick_papers, paper):
    fresh = (quick_papers / "comparison.md").read_text(encoding="utf-8")
    recorded, computed = (re.findall(rf"^\| {PAPERS[paper]} \|.*", text, re.MULTILINE) for text in (RECORDED, fresh))
    assert len(computed) > 10
    assert recorded == computed
    assert {path.stem for path in (quick_papers / paper).glob("figure-*.png")} == {
        f"figure-{n}" for n in FIGURES[paper]
    }


# From a separate NumPy program. Each must match to its last digit, or within the sampling error given.
INDEPENDENT = [
    ("Foxtail", "inferred", "^Growth per cycle", "2.497 1.172 0.0680 0.0552", None),
    ("Foxtail", "inferred", "^Figure 6", "2.9 3.8 27.9 36.5", None),
    ("Foxtail", "inferred", "^Figure 4", "172 53", None),
    ("Foxtail", "inferred", "^Figure 5", "0.517 0.395 0.197 -0.290 0.187", None),
    ("Foxtail", "inferred", "^Sum|^Difference", "1.305 1.325", None),
    ("Phalaris", "inferred", "^Table 1", "0.577 0.571 0.439 0.103 0.013", None),
    ("Phalaris", "inferred", "^Adult", "1147 217 42", None),
    ("Spear thistle", "printed", "^Growth|^Seed loss", "1.5399 5.207 98.17", None),
    ("Spear thistle", "printed", "that decline", "1.0 7", 1),
    ("Spear thistle", "inferred", "^Managed: samples", "17.4", 1),
    ("Spear thistle", "printed", "PRCC of `[mhf]", "-0.58 -0.74 0.81", 0.03),
    ("Spear thistle", "inferred", "PRCC of", "-0.73 -0.73 0.72 -0.24", 0.03),
    ("Velvetleaf", "printed", "^Annual.*predation", "0.967 1.037 0.967 0.924", None),
    ("Velvetleaf", "printed", "alone", "0.942 1.000 0.979 8.639 1.000 0.863 0.959 2.036", None),
    ("Velvetleaf", "printed", "^Figure 3", "1.011 0.995 1.030 1.037", None),
    ("Velvetleaf", "printed", "predation needed", "0.733 0.930", None),
    ("Velvetleaf", "printed", "^Figure 5", "1.689 92.9 1.031 82.7", None),
    ("Velvetleaf", "inferred", "^Annual.*no predation|at 75%", "0.967 1.048 1.726 1.042", None),
]


@pytest.mark.parametrize(("paper", "reading", "pattern", "expected", "error"), INDEPENDENT)
@pytest.mark.long
def test_values_match_an_independent_computation(quick_papers, paper, reading, pattern, expected, error):
    table = pd.read_csv(quick_papers / "comparison.csv")
    values = table[(table["Paper"] == paper) & table["Quantity"].str.contains(pattern)].filter(like=reading)
    for value, text in zip(values.iloc[:, 0], expected.split(), strict=True):
        assert value == pytest.approx(float(text), abs=error or 0.51 / 10 ** len(text.partition(".")[2]))


@pytest.mark.long
def test_the_thistle_paper_runs(tmp_path, monkeypatch):
    monkeypatch.setattr(thistle, "REPLICATES", 200)
    monkeypatch.setattr(thistle, "BOUND_REPLICATES", 20)
    main(["thistle", "-o", str(tmp_path)])
    folder = tmp_path / "thistle"
    assert {path.stem for path in folder.glob("*.png")} == {"bounds", "patterns", *(f"figure-{n}" for n in range(3, 9))}
    verdicts = pd.read_csv(tmp_path / "comparison.csv", index_col="Quantity")["Verdict"]
    assert verdicts.filter(like="margin minus field").tolist() == ["agrees"] * 9
    bounds = pd.read_csv(folder / "bounds.csv")
    assert bounds["scenario"].value_counts().to_dict() == {"complete": 18, "invasion": 19, "extinction": 21}
    assert not bounds.drop(columns="bound").duplicated().any()  # so every bound changed something
