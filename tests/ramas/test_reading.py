"""RAMAS files that are damaged, unusual or beyond us, and what converting leaves on disk."""

import csv
import random
import re
import warnings
from pathlib import Path

import pytest

import patchsim
from experiments.ramas import model_text
from patchsim import ScenarioError, ScenarioWarning
from patchsim.formula.parse import parse

PATCH = {"initial": [20, 10], "type": "BH", "rmax": 1.2, "K": 50, "K_trend": "k.kch", "probability_1": 0.1}
HARVEST = [1, 0, 1, 1, 1, 3, 1, 0, 1, 0, 0.1, 1, 2, 0, 0, 0, 0, 0, 0, 0, 0, 0]


def text(lines=None, patches=(PATCH, PATCH | {"K_trend": ""}), **parts):
    parts = {
        "is_survival": [[0, 0], [1, 1]],
        "sd": [[0, 0.2], [0.05, 0.05]],
        "dispersal": [[0, 0.1], [0.2, 0]],
        "correlation": "1,20,1",
        "effects": [[1, 1], [1, 1], [0.5, 1]],
        "actions": [HARVEST],
    } | parts
    header = {2: "Café", 7: 10, 8: 3, 9: "TRUE", 14: "Abundances"} | (lines or {})
    return model_text([[0, 2], [0.3, 0.6]], patches, header, **parts)


@pytest.fixture
def convert(tmp_path):
    (tmp_path / "k.kch").write_text("50\n40\n30\n")

    def convert(content, output="out.toml"):
        (tmp_path / "in.mp").write_bytes(content if isinstance(content, bytes) else content.encode())
        return patchsim.convert(tmp_path / "in.mp", tmp_path / output)

    return convert


def test_encodings_give_one_scenario(convert):
    clean = convert(text())
    as_ramas = text().replace("\n", "\r\n").encode("cp1252").replace(b"map=", b"map=\xff")
    for content in (as_ramas, text().encode("utf-16"), text().encode("utf-8-sig"), text().replace("\n", " \n")):
        assert convert(content) == clean
    assert clean.title == "Café"


def test_all_refusals_come_together_and_nothing_is_written(convert, tmp_path):
    with pytest.raises(ScenarioError) as caught:
        convert(text({14: "Abundances,Dispersal", 15: "carried by dispersers", 33: "No", 34: "UD", 38: "TwoSexes"}))
    assert re.findall(r"line (\d+):", str(caught.value)) == ["14", "15", "34", "38"]
    assert {path.name for path in tmp_path.iterdir()} == {"in.mp", "k.kch"}


def test_dispersal_by_target_is_refused_only_where_there_is_dispersal(convert, tmp_path):
    (tmp_path / "d.dch").write_text("1 1\n1 2\n1 1\n")
    patches = [PATCH, PATCH | {"relative_dispersal": "d.dch"}]
    with pytest.raises(ScenarioError, match=r"line 46: .* by target \(d.dch, line 2\)"):
        convert(text(patches=patches))
    assert "dispersal" not in convert(text(patches=patches, dispersal=[[0, 0], [0, 0]])).to_dict()


def test_settings_without_effect_are_no_obstacle(convert):
    idle = {21: "Dispersal", 22: "carried by dispersers", 27: "Lognormal,PoolVar", 29: "unheard of", 34: "UD"}
    assert convert(text(idle)) == convert(text())


def test_an_assumption_is_both_a_warning_and_a_comment(convert, tmp_path):
    with pytest.warns(ScenarioWarning, match="k.kch: there are fewer lines than the 5 steps"):
        convert(text({8: 5}))
    assert "# - k.kch: there are fewer lines" in (tmp_path / "out.toml").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("k.kch", "gone.kch", "line 45: .* gone.kch, which is missing"),
        ("(6.0)", "(4.0)", "line 1: this is version 4.0"),
        ("0.3 0.6", "0,3 0,6", "line 61: .*'0,3'"),
        ("0.3 0.6", "0.3", "line 61: .*2 values, not 1"),
        ("Pop 2,", "Pop 2,north,", "line 46: field 2"),
        ("Migration\n", "", "line 47: .*'Migration'"),
    ],
)
def test_edits_name_their_line(convert, old, new, message):
    with pytest.raises(ScenarioError, match=message):
        convert(text().replace(old, new))


def test_a_bad_side_file_names_its_line(convert, tmp_path):
    (tmp_path / "k.kch").write_text("50\n\n30\n")
    with pytest.raises(ScenarioError, match=r"k\.kch, line 2"):
        convert(text())


def test_every_truncation_names_a_line(convert):
    lines = text().splitlines(keepends=True)
    for end in range(len(lines)):
        with pytest.raises(ScenarioError, match=r"in\.mp, line \d+"):
            convert("".join(lines[:end]))


def test_names_stay_text(convert, tmp_path):
    patches = [PATCH | {"name": '=SUM("a")'}, PATCH | {"name": "year", "K_trend": ""}]
    title = 'a" \\ \x1b[run]'
    scenario = convert(text({2: title, 3: "\x0c[run]", 11: "capacity"}, patches, stage_names=["if", "IF"]), "a#b.toml")
    assert scenario.title == title.replace("\x1b", " ")
    assert scenario.to_dict()["species"]["stages"] == ["if_no2", "if_no3"]
    with (tmp_path / "a_b-populations.csv").open() as file:
        assert [row["name"] for row in csv.DictReader(file)] == ['Pop 1 =SUM("a")', "Pop 2 year"]


def test_the_input_is_never_overwritten(tmp_path):
    (source := tmp_path / "model.toml").write_text(content := text(patches=[PATCH | {"K_trend": ""}] * 2))
    with pytest.raises(ScenarioError, match="part of the RAMAS model"):
        patchsim.convert(source, source)
    assert source.read_text() == content


def test_a_table_that_cannot_be_written_leaves_nothing(convert, tmp_path):
    (tmp_path / "out-dispersal.csv").mkdir()
    with pytest.raises(ScenarioError, match="is a folder"):
        convert(text())
    assert {path.name for path in tmp_path.iterdir()} == {"in.mp", "k.kch", "out-dispersal.csv"}


def test_the_command(tmp_path, capsys):
    from patchsim.cli.scenarios import convert

    (tmp_path / "in.mp").write_text(text(patches=[PATCH | {"K_trend": ""}] * 2))
    convert(Path(tmp_path, "in.mp"), Path(tmp_path, "out.toml"))
    assert "Wrote" in capsys.readouterr().out
    assert patchsim.load(tmp_path / "out.toml").to_dict()["run"]["fates"] == "binomial"


def damaged(chance):
    pieces = re.split(r"([ ,\n])", text())
    words = [
        "",
        "0",
        "1",
        "2",
        "4",
        "-1",
        "0.5",
        "1e14",
        "1e-300",
        "1e999",
        "nan",
        "TRUE",
        "FALSE",
        "k.kch",
        "LA",
        "\0",
    ]
    for _ in range(chance.randint(1, 3)):
        pieces[chance.randrange(len(pieces)) & ~(chance.random() < 0.9)] = chance.choice(words)
    return "".join(pieces)


def test_damage_gives_a_scenario_or_a_clean_error(convert):
    chance, refused = random.Random(1), 0
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ScenarioWarning)
        for _ in range(200):
            try:
                convert(damaged(chance))
            except ScenarioError as error:
                refused += "in.mp" in str(error)
    assert 50 < refused < 190


def test_random_formulas_parse_or_give_a_clean_error():
    chance, parsed = random.Random(1), 0
    words = [
        *"ab1()+-*/^%<,.'\\\0\né²",
        " if ",
        " else ",
        " not ",
        "min(",
        "exp(",
        "1e999",
        "0x1",
        "1j",
        "==",
        "9" * 5000,
    ]
    for _ in range(3000):
        try:
            parsed += bool(parse("".join(chance.choices(words, k=chance.randint(0, 6)))))
        except ScenarioError:
            continue
    assert 50 < parsed < 1500
