"""Tables and matrices as people save them."""

import io
import warnings

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from patchsim import ScenarioError
from patchsim.files.datafile import DataFile
from patchsim.files.matrix import read_matrix
from patchsim.files.table import read_table

CLEAN = "x,y,zone\n1.5,2,Böschung\n3,-4.25,low field\n"
SEMICOLONS = CLEAN.replace(",", ";").replace(".", ",")


def text(content, name="t.csv"):
    return DataFile(name, content.encode() if isinstance(content, str) else content)


def workbook(part=None, **sheets):
    book = openpyxl.Workbook()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(buffer := io.BytesIO())
    return DataFile("t.xlsx", buffer.getvalue(), part)


@pytest.mark.parametrize(
    "file",
    [
        *(text(CLEAN.encode(encoding)) for encoding in ("utf-8", "utf-8-sig", "utf-16", "cp1252")),
        text(SEMICOLONS),
        text("sep=;\n" + SEMICOLONS),
        text("Survey, spring, 2020\n\n" + SEMICOLONS + ";;\n"),
        text(SEMICOLONS.replace(";", "\t")),
        text(CLEAN.replace("\n", "\r")),
        text(CLEAN.replace("\n", ",,\n,,,\n")),
        text(CLEAN.replace("x,y,zone", " X , Y,ZONE ")),
        text("My survey\n" + CLEAN.replace(",", ", ")),
        text('x  y  zone\n 1,5  2 Böschung\n3 -4,25 "low field"\n'),
        text('"x" "y" "zone"\n"1" 1.5 2 "Böschung"\n"2" 3 -4.25 "low field"\n'),
        workbook(
            a=[["Survey"], [], [None, "X", "y", "Zone"], [None, 1.5, "2", "Böschung"], [0, 3, -4.25, "low field"]]
        ),
    ],
)
@pytest.mark.parametrize("expected", [(), ("x", "y")])
def test_every_form_gives_the_same_table(file, expected):
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*Windows-1252")
        table = read_table(file, expected)
    assert table.numbers("x").tolist() == [1.5, 3]
    assert table.numbers("y").tolist() == [2, -4.25]
    assert table.texts("zone") == ["Böschung", "low field"]


@pytest.mark.parametrize(
    ("content", "values"),
    [
        ("a,b\n1.234,1\n2,1", [1.234, 2]),
        ("a\tb\n1.234\t1\n2\t1", [1.234, 2]),
        ("a;b\n1,234;0,5\n2;1", [1.234, 2]),
        ("a;b\n1.234;0.5\n2;1", [1.234, 2]),
        ("a;b\n1.234;1\n2,5;1", [1234, 2.5]),
        ('a,b\n"1,234",1\n2.5,1', [1234, 2.5]),
        ("a;b\n1 234,5;1\n\u22122;1", [1234.5, -2]),
    ],
)
def test_the_file_settles_a_mark(content, values):
    assert read_table(text(content)).numbers("a").tolist() == values


@pytest.mark.parametrize(
    ("file", "message"),
    [
        (text("title\n\na,b\n1,2\n,3"), "t.csv, row 5, column 'a': the value is missing"),
        (text("a,b\nNA,2"), "row 2, column 'a': the value is missing"),
        *((text(f"a,b\n{cell},2"), "row 2, column 'a'.*not a finite") for cell in ("5 m", "inf", "1_0", "1e999")),
        (text('a,b\n"1,234",2'), "row 2, column 'a': '1,234' is ambiguous"),
        (text("a;b\n1.234;2"), "ambiguous"),
        (text("a\tb\n1.234\t2,5"), "ambiguous"),
        (text("a,b\n1,5,2"), "row 2 has 3 cells"),
        (text("a b c\n1 2 3\n1 2\n1 2 3"), "row 3 has 2 cells"),
        (text('a,b\n1,"open\n2,3'), "quotation marks"),
        (text("a,A\n1,2"), "more than one column"),
        (text("a,b\n"), "no values"),
        (text(""), "empty"),
        (text("a", "t.xls"), "Save it as .xlsx"),
        (text("a", "t.xlsx"), "not a readable workbook"),
        (workbook(one=[["a"], ["=1+1"]]), "row 2, column 'a'.*no saved value"),
        (workbook(one=[["a"], [1]], two=[["a"], [2]]), "several sheets"),
        (workbook("twp", one=[["a"], [1]], two=[["a"], [2]]), "Did you mean 'two'"),
    ],
)
def test_refusals_name_the_place(file, message):
    with pytest.raises(ScenarioError, match=message):
        read_table(file, ["a"]).numbers("a")


@settings(derandomize=True, max_examples=40, deadline=None)
@given(st.lists(st.floats(-1e9, 1e9), min_size=1, max_size=6), st.sampled_from([",.", ";,", "\t,", " ."]))
def test_reads_what_pandas_writes(values, style):
    written = pd.DataFrame({"a": values, "b": 0.5}).to_csv(sep=style[0], decimal=style[1], index=False)
    assert read_table(text(written)).numbers("a").tolist() == values


@pytest.mark.parametrize(
    ("content", "rows", "columns"),
    [
        ("0,2\n0.5,1", None, None),
        ("Matrix\n\n0;2;\n0,5;1;", None, None),
        ("a,b\n0,2\n0.5,1", None, ["a", "b"]),
        ("a,0,2\nb,0.5,1", ["a", "b"], None),
        ('"","V1","V2"\n"1",0,2\n"2",0.5,1', ["1", "2"], ["V1", "V2"]),
        ('"a" "b"\n"a" 0 2\n"b" 0.5 1', ["a", "b"], ["a", "b"]),
        (",1,2\n1,0,2\n2,0.5,1", ["1", "2"], ["1", "2"]),
        ("Rates,,\nto,a,b\na,0,2\nb,0.5,1", ["a", "b"], ["a", "b"]),
    ],
)
@pytest.mark.parametrize("formulas", [False, True])
def test_matrix_forms(content, rows, columns, formulas):
    matrix = read_matrix(text(content), formulas)
    assert np.array_equal(matrix.cells, [[0, 2], [0.5, 1]])
    assert (matrix.row_labels, matrix.column_labels) == (rows, columns)


def test_matrix_of_formulas():
    assert read_matrix(text("s * (1 - g),f\ng,0"), True).cells == [["s * (1 - g)", "f"], ["g", 0]]
    assert read_matrix(text("s,f\ng,h"), True).cells == [["s", "f"], ["g", "h"]]
    assert read_matrix(workbook(a=[[], [None, 1.234, "f"], [None, 1, 0]]), True).cells == [[1.234, "f"], [1, 0]]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("1,2,3\n4,5,6\n7,8", "row 3, column 3: the value is missing"),
        (",2,3\n4,5,6\n7,8,9", "row 1, column 1: the value is missing"),
        ("0,2\n0.5,1\n3,4", "must be square"),
        ("0,2,3\n1,0,4", "must be square"),
        ("to,a,b\na,0,1\nb,1,0\ntotal,1,1", "must be square"),
        ("0," * 6000, "limit"),
    ],
    ids=range(6),
)
def test_bad_matrices(content, message):
    with pytest.raises(ScenarioError, match=message):
        read_matrix(text(content))
