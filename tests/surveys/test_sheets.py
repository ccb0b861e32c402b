"""Field sheets as people keep them: the observations that each gives, and what is said about it."""

import datetime
import io
import re
import warnings

import numpy as np
import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import patchsim
from experiments.surveys import exact, hindcasts
from patchsim.cli import main
from patchsim.fitting.problem import Problem
from patchsim.scenario.scenario import resolve

PLOTS = "plot,x,y,area\nA,0,0,100\nB,63,20,100\nC,110,90,100\n"
NUMBERED = "name,x,y,area\n1,0,0,100\n2,63,20,100\n3,110,90,100\n"
CLEAN = [(2019, 0, 5), (2019, 1, 7), (2020, 0, 0), (2020, 1, 9)]


def workbook(rows, merged=(), **others):
    book = openpyxl.Workbook()
    for title, own in {**others, "Counts": rows}.items():
        sheet = book.create_sheet(title)
        for row in own:
            sheet.append(row)
    for cells in merged:
        sheet.merge_cells(cells)
    book.save(buffer := io.BytesIO())
    return buffer.getvalue()


@pytest.fixture
def scenario(tmp_path):
    def build(sheet, plots=PLOTS, landscape=None, **survey):
        file = tmp_path / ("counts.csv" if isinstance(sheet, str) else "counts.xlsx")
        file.write_bytes(sheet.encode() if isinstance(sheet, str) else sheet)
        (tmp_path / "plots.csv").write_text(plots or "")
        keys = {
            "run": {"first_year": 2019, "years": 6, "seed": 1},
            "species": {"stages": ["plants"]},
            "seasons": [{"name": "summer", "matrix": [[1]]}],
            "initial": {"density": {"plants": 4}},
            "surveys": {"count": {"file": str(file), "expected": "plants", "distribution": "poisson"} | survey},
        }
        return keys | ({"landscape": {"table": str(tmp_path / "plots.csv")} | (landscape or {})} if plots else {})

    return build


@pytest.fixture
def read(scenario):
    """A sheet's observations as (year, patch, value), its warnings, and its account."""

    def observations(*arguments, **keys):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            found = Problem(resolve(scenario(*arguments, **keys))).observations
        rows = sorted(zip((found.year + 2018).tolist(), found.patch.tolist(), found.seen.tolist(), strict=True))
        return rows, list(dict.fromkeys(str(each.message) for each in caught)), " ".join(found.account())

    return observations


def long(*years, header="year,plot,count"):
    cells = zip(years if len(years) == 4 else np.repeat(years, 2), "ABAB", (5, 7, 0, 9), strict=True)
    return "\n".join([header, *(f'"{year}",{plot},{count}' for year, plot, count in cells)])


@pytest.mark.parametrize(
    ("sheet", "keys"),
    [
        (long(2019, 2020), {}),
        (long("2018/19", "2019/20"), {}),
        (long("2018-2019", "2019–20", header="Season,Plot,Count"), {}),
        (long("2019-06-14", "2020-06-01T10:30:00Z", header="Survey date,plot,count"), {}),
        (long("03/04/2019", "03/04/2020", header="Date,plot,count"), {}),
        (long("14.6.19", "Mon 1st June, 2020", header="visited,plot,count"), {"columns": {"year": "visited"}}),
        (long(43630, "43996.5", header="Date,plot,count"), {}),
        (long(2019, 2020) + "\nTotal,,21", {}),
        ("plot,2019,2020\nA,5,0\nB,7,9\nSum:,12,9\nMean,6,4.5", {}),
        (",2019,2020 (dry)\nA,5,0\nB,7,9\nMean,6,4.5\nSD,1,6\nCounted by JS,,", {}),
        (",dock,,fern,\nplot,2019,2020,2019,2020\nA,5,0,50,60\nB,7,9,70,80", {"column": "dock"}),
        (long("03/10/2018", "03/10/2019") + "\n25/10/2019,C,NA", {"year_starts": 9}),
        ("year,plot,location,count\n2019,A,by gate,5\n2019,B,,7\n2020,A,near gate,0\n2020,B,,9", {}),
        ("year,habitat,x,y,count\n2019,wet,0,0,5\n2019,wet,63,20,7\n2020,dry,0,0,0\n2020,dry,63,20,9", {}),
        (
            "plot,sp,2019,2020,2021\nA,dock,5,0,NA\nB,dock,7,9,NA\nC,fern,NA,NA,\n",
            {"only": {"sp": "dock"}, "omitted": "sp"},
        ),
        (long("14. Mai 2019", "20200601"), {}),
        (long("2018-10-14", "2019-08-31", "Sep 1, 2019", "2020-03"), {"year_starts": 9}),
        (long("03/10/2018", "13/10/2018", "10/03/2020", "03/09/2019"), {"year_starts": 9}),
        (long("10/03/2018", "10/13/2018", "03/10/2020", "09/03/2019"), {"year_starts": 9}),
        ("Year (harvest),Plot,Time,Count\n2019,A,10,5\n2019,B,10,7\n2020,A,10,0\n2020,B,10,9", {}),
        ("Date,Plot,Time,Count\n1/6/2019,A,10,5\n1/6/2019,B,15,7\n1/6/2020,A,10,0\n1/6/2020,B,9,9", {}),
        ("date,plot,time,count\n1/6/1990,A,1,5\n1/6/1990,B,1,7\n1/6/1991,A,2,0\n1/6/1991,B,2,9", {}),
        ("plot,2019,2020\nA,5,0\nB,7,9\nC,NA,\n", {}),
        ("Count\n\nplot;X2020;X2019;Total\nA;0;5;5\nB;9;7;16\n", {}),
        ("plot,2018/19,2019/20\nA,5,0\nB,7,9\n", {}),
        ("plot,2018-10-01,2019-10-01\nA,5,0\nB,7,9\n", {"year_starts": 8}),
        ("plot,Dock 2019,Fern 2019,Dock 2020,Fern 2020\nA,5,1,0,1\nB,7,1,9,1\n", {"column": "dock"}),
        ('# Docks, "as found, 2019\n# year, plot, count\n' + long(2019, 2020) + "\n#2021,A,3\n# the end", {}),
        ("#,year,plot,count\n#1,2019,A,5\n#2,2019,B,7\n#3,2020,A,0\n#4,2020,B,9\n# checked", {}),
        ("year,plot,count,n,n,\n2019,A,5,x,?,\n2019,B,7,#REF!,,\n2020,A,0,,,\n2020,B,9,,,", {}),
        ("id,site,year,plot,count\n1,Farm,2019,A,5\n2,Farm,2019,B,7\n3,Farm,2020,A,0\n4,Farm,2020,B,9", {}),
        ("id,year,x,y,count\n1,2019,0,0,5\n2,2019,63,20,7\n3,2020,0,0,0\n4,2020,63,20,9", {}),
        (
            workbook(
                [["Docks"], ["Year", "Plot", "Count"], [2019, "A", 5], [None, "B", 7], [2020, "A", 0], [None, "B", 9]],
                ["A1:C1", "A3:A4", "A5:A6"],
            ),
            {},
        ),
        (
            workbook(
                [["Plot", "Count"], [None, 2019, datetime.date(2020, 6, 1)], ["A", 5, 0], ["B", 7, 9]],
                ["A1:A2", "B1:C1"],
                Cropping=[["Year", "Crop"], [2019, "wheat"]],
            ),
            {},
        ),
    ],
    ids=lambda each: re.sub(r"\W+", " ", each[:40]) if isinstance(each, str) else "",
)
def test_every_way_of_keeping_it_gives_the_same_observations_without_a_warning(read, sheet, keys):
    assert read(sheet, **keys)[:2] == (CLEAN, [])


@settings(max_examples=25, suppress_health_check=["function_scoped_fixture"])
@given(
    st.lists(st.dates(datetime.date(2019, 1, 1), datetime.date(2023, 12, 31)), min_size=1, max_size=5),
    st.sampled_from(["%d/%m/%Y", "%m/%d/%y", "%Y-%m-%d", "%d %b %Y", "%B %d %Y", "%d.%m.%Y %H:%M"]),
    st.sampled_from([None, 2, 9]),
)
def test_a_date_gets_its_own_year_or_is_refused_as_ambiguous(read, dates, form, starts):
    sheet = "\n".join(["date,plot,count", *(f"{date:{form}},A,{index}" for index, date in enumerate(dates))])
    could_swap = all(date.day <= 12 for date in dates) and "%m" in form and not form.startswith("%Y")
    if starts and could_swap and any((date.day >= starts) != (date.month >= starts) for date in dates):
        with pytest.raises(patchsim.ScenarioError, match="more than one way"):
            read(sheet, year_starts=starts)
    else:
        right = sorted((date.year + (date.month >= (starts or 13)), 0, index) for index, date in enumerate(dates))
        assert read(sheet, year_starts=starts)[0] == right


SPECIES = """year,season,plot,species,quadrat,count
2019,spring,A,dock,2,5
2019,spring,A,fern,2,40
2019,spring,B,Dock ,1,7
2019,autumn,C,fern,1,3
2020,spring,A,fern,0.5,n.d.
2020,spring,B,dock,1,9
2021,spring,A,dock,1,NA
2021,spring,A,fern,1,2
"""


def test_omitted_zeros_are_filled_in_where_something_else_was_recorded(read, scenario):
    keys = {"only": {"species": "dock", "season": ["spring"]}, "omitted": "species", "expected": "plants * quadrat"}
    rows, said, account = read(SPECIES, **keys)
    assert (rows, said) == (CLEAN, [])
    assert "Of 8 rows: 3 used, 4 filtered out (kept where species is 'dock'; season is 'spring') and 1 not" in account
    assert "Filled with 0: 1 place and year" in account
    right = stats.poisson.logpmf([5, 7, 0, 9], 4 * np.array([2, 1, 0.5, 1])).sum()
    assert patchsim.fit(scenario(SPECIES, **keys), 10).attrs["log_evidence"] == pytest.approx(right)


def test_each_point_in_a_cell_gets_its_own_zero(read):
    sheet = "year,x,y,species,count\n2019,1,1,dock,5\n2019,2,2,fern,1\n2019,2,2,moss,1\n"
    cell = {"table": None, "grid": {"columns": 1, "rows": 1, "spacing": 10}}
    assert read(sheet, landscape=cell, only={"species": "dock"}, omitted="species")[0] == [(2019, 0, 0), (2019, 0, 5)]


def test_formulas_can_use_columns_that_are_also_kept_by_year(scenario):
    sheet = "plot,count 2019,quadrat 2019,count 2020,quadrat 2020\nA,5,2,0,0.5\nB,7,1,9,3\n"
    right = stats.poisson.logpmf([5, 0, 7, 9], 4 * np.array([2, 0.5, 1, 3])).sum()
    assert patchsim.fit(scenario(sheet, expected="plants * quadrat"), 10).attrs["log_evidence"] == pytest.approx(right)


@pytest.mark.parametrize("declared", [None, ["plot", "quadrat"], ["quadrat", "plot"]])
def test_a_place_may_take_several_columns(read, declared):
    plots = "plot,quadrat\n1,2\n2,1\n1,1\n"
    sheet = "year,quadrat,plot,count\n2019,2,1,5\n2019,1,2,7\n2020,2.0,01,0\n2020,1,2,9\n"
    columns = {"name": declared} if declared else {}
    assert read(sheet, plots, {"columns": {"name": ["plot", "quadrat"]}}, columns=columns)[:2] == (CLEAN, [])


def test_labelled_classes_are_scores_and_a_dash_can_be_one(read):
    classes = {"distribution": "classes", "cv": 0.5, "breaks": [0.1, 1, 5], "labels": ["-", "r", "+", 1]}
    rows, said, _ = read("plot,2019,2020\nA,-,R\nB,+,1.0\nC,NA,\n", **classes)
    assert (rows, said) == ([(2019, 0, 0), (2019, 1, 2), (2020, 0, 1), (2020, 1, 3)], [])
    with pytest.raises(patchsim.ScenarioError, match=r"row 3, column '2020': '2a' is not one of the survey's labels"):
        read("plot,2019,2020\nA,-,r\nB,+,2a\n", **classes)


def test_values_below_a_detection_limit_are_known_only_to_be_below_it(scenario):
    sheet, keys = "plot,2019,2020\nA,0,3\nB,<1.5,-0.2\n", {"distribution": "lognormal", "cv": 1}
    measured = stats.lognorm(np.sqrt(np.log(2)), scale=4 / np.sqrt(2))
    fitted = patchsim.fit(scenario(sheet, **keys, detection_limit=1.5), 10)
    assert fitted.attrs["log_evidence"] == pytest.approx(3 * measured.logcdf(1.5) + measured.logpdf(3))
    with pytest.raises(patchsim.ScenarioError, match=r"row 2, column '2019' \(0\).*lognormal.*detection_limit"):
        patchsim.fit(scenario("plot,2019,2020\nA,0,3\n", **keys), 10)


def rows_of(header, *rows):
    return "\n".join([header, *(f"{year},{row}" for year in (2019, 2020) for row in rows)])


@pytest.mark.parametrize(
    ("sheet", "keys", "message"),
    [
        (rows_of("year,plot,species,count", "A,dock,3", "A,fern,8"), {}, "column 'species'.*only = "),
        (rows_of("year,plot,taxon,quadrat,count", "A,17,1,3", "A,52,1,8", "A,17,2,4"), {}, "column 'taxon'"),
        (rows_of("year,plot,count", "A,3", "B,-", "C,–"), {}, "row 3.*'-' is read as not surveyed.* 4 observations"),
        (rows_of("year,plot,count", "A,1", "B,"), {}, "empty cell is read as not surveyed, though this sheet seems to"),
        (rows_of("year,plot,sp,count", "A,dock,3", "B,fern,8"), {"only": {"sp": "dock"}}, 'set omitted = "sp"'),
        (rows_of("year,plot,sp,count", "A,dock,0", "B,docks,8"), {"only": {"sp": "dock"}}, "'docks' are filtered"),
        (rows_of("year,plot,sp,count", "A,dock,0", "B,,8"), {"only": {"sp": "dock"}}, "row 3.*cell is empty"),
        (
            rows_of("year,plot,quadrat,sp,count", "A,1,dock,3", "A,2,fern,8"),
            {"only": {"sp": "dock"}, "omitted": "sp"},
            "'quadrat'.*zeros of single searches are missed",
        ),
        ("id,year,plot,count\n" + 2 * "1,2019,A,3\n2,2019,B,4\n", {}, "row 4 is the same as row 2 in every cell"),
        ("year,plot,count\n" + 2 * "2019,A,3\n2019,A,4\n2019,B,0\n2019,B,1\n", {}, "row 6 is the same as row 2"),
        ("date,plot,count\n2019-04-01,A,3\n2019-10-20,A,40\n", {}, "fitted as repeated observations of one moment"),
        ("year,date,plot,count\n2019,1/4/2019,A,3\n2019,20/10/2019,A,40\n", {"only": {"plot": "A"}}, "one moment"),
        ("year,plot,nvc,count\n2019,A,101,1\n2019,A,205,20\n2019,B,307,0\n2019,B,412,3", {}, "column 'nvc'"),
        (rows_of("year,plot,species,count", "A,dock,0", "B,fern,8"), {}, "rows are of several species"),
        (rows_of("year,plot,visit,count", "A,spring,0", "A,autumn,8"), {}, "column 'visit'"),
        (
            "date,plot,sp,count\n2019-05-01,A,dock,4\n2019-06-01,A,fern,2\n",
            {"only": {"sp": "dock"}, "omitted": "sp"},
            "column 'date'.*zeros of single searches",
        ),
        (
            rows_of("year,plot,sp,count", "A,Rumex crispus,0", "B,R. crispus,8", "C,Rumex crispus L.,8"),
            {"only": {"sp": "Rumex crispus"}},
            "'R. crispus', 'Rumex crispus L.' are filtered out",
        ),
        ("date,Year (sown),plot,count\n2021-05-01,2019,A,1", {}, "'date' says otherwise"),
        ("plot,2019,2020,2021 est\nA,0,1,2", {}, "'2021 est' is not used"),
        ("plot,2019,2020,2019-2020\nA,0,1,1", {}, "or of a span of years"),
        (
            "id,year,plot,count\n" + "".join(f"{n},2019,{'ABC'[n % 3]},{n % 3}\n" for n in range(6)),
            {},
            "but its number",
        ),
        (long(2019, 2020), {"year_starts": 9}, "year_starts has no effect"),
        (long(2019, 2020), {"expected": "count"}, "expected.*uses the observed column itself"),
        (
            "year,time,plot,count\n2019,1,A,3\n".replace("year", "date") + "2020,5,A,3",
            {},
            "'time' is taken for the year",
        ),
        ("plot,2019,202O,2021\nA,1,2,3\n", {}, "column 3, after '2019', holds numbers"),
        ("plot,year,count\nA,2019,3\n#B,2019,4\nC,2019,0\n", {}, "'#B' may be a name"),
        ("plot,2019\nA,3\nTotal,3\nB,4\n", {"plots": None}, "row 3.*says 'Total'"),
        (workbook([["plot", 2019, 2020], ["A", 5], ["B", 0, 9]], ["B2:C2"]), {}, "row 2, column '2020'.*merged"),
        (
            rows_of("year,transect,quadrat,count", "1,1,3", "1,2,4", "2,1,5", "2,2,6"),
            {"plots": NUMBERED},
            "numbers in the column 'quadrat' are taken for the patches' names",
        ),
    ],
    ids=lambda each: re.sub(r"\W+", " ", each[:40]) if isinstance(each, str) else "",
)
def test_each_doubt_gets_one_warning(read, sheet, keys, message):
    (said,) = read(sheet, **keys)[1]
    assert re.search(message, said)


@pytest.mark.parametrize(
    ("sheet", "keys"),
    [
        (rows_of("year,plot,quadrat,fern,count,notes", "A,1,3,0,wet", "A,2,8,0,dry", "B,1,3,4,", "B,2,3,5,"), {}),
        (rows_of("year,plot,count", "A,0", "A,0", "A,2", "B,1", "B,3", "B,1"), {}),
        (rows_of("year,plot,season,count", "A,May,0", "A,June,2"), {"only": {"season": ["May", "June"]}}),
        (rows_of("year,plot,count", "1,0", "2,2"), {"plots": None}),
        ("year,date,plot,observer,count\n2019,2019-05-01,A,JB,0\n2019,2019-05-02,A,AK,3", {}),
        (rows_of("year,plot,ok,count", "A,TRUE,3", "B,FALSE,2"), {"only": {"ok": True}}),
    ],
)
def test_ordinary_repeats_get_none(read, sheet, keys):
    assert read(sheet, **keys)[1] == []


def test_a_quadrats_number_does_not_stand_in_for_its_plot(read):
    sheet = rows_of("year,plot,quadrat,count", "1,1,3", "1,2,4", "3,1,5", "3,2,6")
    rows, said, account = read(sheet, NUMBERED)
    assert ([patch for _, patch, _ in rows], said) == ([0, 0, 2, 2] * 2, [])
    assert "the place from 'plot'. Rows that differ in 'quadrat' are repeats" in account
    with pytest.raises(patchsim.ScenarioError, match="row 4, column 'plot': the landscape has no patch '33'"):
        read(sheet.replace("2019,3,1", "2019,33,1"), NUMBERED)
    with pytest.raises(patchsim.ScenarioError, match="no patch 'P1'"):
        read(re.sub(r"(?m)^(\d+),", r"\1,P", sheet), NUMBERED)


@pytest.mark.parametrize(
    ("sheet", "keys", "message"),
    [
        (long("03/10/2019", "04/10/2020"), {"year_starts": 9}, "row 2.*its year may be 2019 or 2020"),
        (long("31/02/2019", 2020), {}, "'31/02/2019' is not a year, a date or a season"),
        (long(2019, 2019, "Total 2019", 2020), {}, "'Total 2019' is not a year"),
        ("plot,2019,Poa 2019\nA,1,2\n", {"column": "Poa annua"}, "Name one, as in column = .poa"),
        (long("2018/20", 2020), {}, "is not a year, a date or a season"),
        (long("spring 2019", 2020), {"year_starts": 9}, "has no month"),
        (long(43630, 43996), {}, "a spreadsheet's number for a date"),
        (long(2019, 2020, header="when,plot,count"), {}, "has no column 'year'.*Name the column"),
        ("plot,Dock 2019,Fern 2019\nA,1,2\n", {}, "'dock', 'fern'. Name one"),
        ("plot,2019,2020\nA,5,some\n", {}, "row 2, column '2020': 'some' is not a finite number"),
        (SPECIES, {"only": {"species": "dokc"}}, "no row with 'dokc'.*Did you mean"),
        (SPECIES, {"only": {"species": "dock", "season": "autumn"}}, "no row has all the values"),
        (SPECIES, {"omitted": "species"}, "`omitted` must be a column that `only` names"),
        ("plot,2019\nA,<2\n", {"distribution": "normal", "sd": 1}, "set the survey's detection_limit"),
        ("plot,2019\nA,<2\n", {"distribution": "normal", "sd": 1, "detection_limit": 1}, "below 2, but the detection"),
        ("plot,2019\nA,2\n", {"detection_limit": 1}, "a poisson survey takes no `detection_limit`"),
        ("plot,2019\nA,2\n", {"distribution": "classes", "cv": 1, "breaks": [1], "labels": [0]}, "make 2 classes"),
        ("plot,2019\nA,9\n", {"distribution": "beta-binomial", "trials": 5, "size": 2}, "more than the number of"),
        ("plot,2019\nA,9\n", {"columns": {"year": ["a", "b"]}}, "Only `name` may be a list"),
    ],
    ids=lambda each: re.sub(r"\W+", " ", each[:30]) if isinstance(each, str) else "",
)
def test_what_cannot_be_read_is_refused_with_its_cause(read, sheet, keys, message):
    with pytest.raises(patchsim.ScenarioError, match=message):
        read(sheet, **keys)


def test_time_stays_the_year_where_dates_cannot_be_used(scenario):
    keys = scenario("time,date,plot,count\n1,2024-05-01,A,1\n2,2024-05-01,B,1")
    del keys["run"]["first_year"]
    with pytest.warns(patchsim.ScenarioWarning, match="'time' is taken for the year"):
        assert Problem(resolve(keys)).observations.year.tolist() == [1, 2]


def test_two_surveys_of_the_same_cells_are_pointed_out(scenario):
    keys = scenario(long(2019, 2020), column="count")
    keys["surveys"]["again"] = keys["surveys"]["count"]
    with pytest.warns(patchsim.ScenarioWarning, match="count twice"):
        Problem(resolve(keys))


def test_check_fit_and_the_report_give_the_same_account(scenario, tmp_path, capsys):
    file, fit, page = (str(tmp_path / name) for name in ("docks.toml", "fit.nc", "fit.html"))
    patchsim.load(scenario("Date,plot,who,count\n1/6/2019,A,JB,5\n1/6/2019,B,JB,NA\n", "plot\nA\nB\n")).save(file)
    for command in (["check", file], ["fit", file, "--draws", "10", "-o", fit], ["report", fit]):
        assert main(command) == 0
        text = capsys.readouterr().out if command[0] != "report" else open(page, encoding="utf-8").read()  # noqa: SIM115
        text = " ".join(text.replace("&#x27;", "'").split())
        assert "value is from 'count', the year from 'Date' (a date has its calendar year), and the place from" in text
        assert "Not used: 'who'." in text
        assert "Of 2 rows: 1 used, 0 filtered out and 1 not surveyed." in text


def test_a_doubt_about_the_sheet_follows_the_fit_into_its_report_and_forecast(scenario, tmp_path):
    with pytest.warns(patchsim.ScenarioWarning, match="read as not surveyed"):
        fitted = patchsim.fit(scenario("plot,2019\nA,5\nB,-\n", "plot\nA\nB\n"), 10)
    with pytest.warns(patchsim.ScenarioWarning, match="The fit had this warning: .*read as not surveyed"):
        patchsim.forecast(fitted)
    patchsim.report(fitted, tmp_path / "fit.html")
    assert "read as not surveyed" in (tmp_path / "fit.html").read_text(encoding="utf-8")


def test_real_surveys_are_read_as_they_are(shared, tmp_path):
    data, plots = shared / "surveys", hindcasts.broadbalk_plots(shared / "surveys", tmp_path)
    broadbalk = hindcasts.broadbalk_scenario(data / "broadbalk.csv", plots, "papaver_rhoeas", "wandering")
    visits = np.genfromtxt(data / "crossbill.csv", delimiter=",", skip_header=1)[:, 4:]
    for keys, count, total in (
        (broadbalk, 18 * 26, np.nansum(np.genfromtxt(data / "broadbalk.csv", delimiter=",", skip_header=1)[:, 8])),
        (exact.crossbill_scenario(data, tmp_path), np.isfinite(visits).sum(), np.nansum(visits)),
    ):
        with warnings.catch_warnings(action="error"):
            seen = Problem(resolve(keys)).observations.seen
        assert (seen.size, seen.sum()) == (count, total)
