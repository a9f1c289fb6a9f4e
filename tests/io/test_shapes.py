"""Headers of several rows, several tables in a file, long preambles, and tables written by R."""

import numpy as np
import pandas as pd
import pytest

import survmodels as sv
from survmodels.io import sheet
from tests.io.test_table import read, workbook

MEN, WOMEN = ["0,0.25,100", "1,0.5,75", "2,1,37.5"], ["0,0.2,100", "1,0.4,80", "2,1,48"]
BOTH = pd.DataFrame(
    {
        "sex": ["Males"] * 3 + ["Females"] * 3,
        "age": [0, 1, 2] * 2,
        "qx": [0.25, 0.5, 1, 0.2, 0.4, 1],
        "lx": [100, 75, 37.5, 100, 80, 48],
    }
)


def beside(head, form):
    """``form`` takes the age, q and l of the men, and then those of the women."""
    return head + "".join(form.format(*m.split(","), *w.split(",")) + "\n" for m, w in zip(MEN, WOMEN, strict=True))


def below(head, between):
    return head + "\n".join(MEN) + between + "\n".join(WOMEN) + "\n"


TITLE = "Life tables,,,,,Back to contents\n\nPeriod,,,,,An office\n\n"
SHAPES = {
    "one column of ages": beside(TITLE + "Age,Males,,,Females,\nx,qx,lx,,qx,lx\n", "{0},{1},{2},,{4},{5}"),
    "ages in each": beside("Males,,,,Females,,\nage,qx,lx,,age,qx,lx\n", "{0},{1},{2},,{3},{4},{5}"),
    "a gap under the labels": beside("Males,,,Females,,\n\nage,qx,lx,age,qx,lx\n", "{0},{1},{2},{3},{4},{5}"),
    "centred labels": beside(",Males,,,Females,\nage,qx,lx,age,qx,lx\n", "{0},{1},{2},{3},{4},{5}"),
    "labels at the right": beside("Age,,Males,,Females\n,qx,lx,qx,lx\n", "{0},{1},{2},{4},{5}"),
    "repeated labels": beside("Age,Males,Males,Females,Females\n,qx,lx,qx,lx\n", "{0},{1},{2},{4},{5}"),
    "pandas": beside(",Males,Males,Females,Females\n,qx,lx,qx,lx\nage,,,,\n", "{0},{1},{2},{4},{5}"),
    "sexes under the names": beside("Age,qx,,lx,\n,Males,Females,Males,Females\n", "{0},{1},{4},{2},{5}"),
    "units": beside(",Males,,Females,\nAge (years),qx,lx,qx,lx\n,,persons,,persons\n", "{0},{1},{2},{4},{5}"),
    "below each other": below("Life tables\n\nMales\nage,qx,lx\n", "\nSource: an office\n\nFemales\nage,qx,lx\n"),
    "below without a gap": below("Males\nage,qx,lx\n", "\nFemales\nage,qx,lx\n"),
    "sections": below("age,qx,lx\nMales,,\n", "\nFemales,,\n"),
}


@pytest.fixture(params=["careful", "quick"], autouse=True)
def _either_parser(request, monkeypatch):
    if request.param == "quick":
        monkeypatch.setattr(sheet, "QUICK_FROM", 0)


def as_workbook(text):
    def cell(text):
        return float(text) if text[:1].isdigit() else text or None

    return workbook(data=[[cell(text) for text in line.split(",")] for line in text.splitlines()])


SAVES = {
    "csv": str,
    "xlsx": as_workbook,
    "European": lambda text: text.replace(",", ";").replace(".", ",").replace("\n", "\r\n").encode("utf-16"),
}


@pytest.mark.parametrize("save", SAVES)
@pytest.mark.parametrize("shape", SHAPES)
def test_the_sexes_are_stacked(shape, save):
    pd.testing.assert_frame_equal(read(SAVES[save](SHAPES[shape])), BOTH)


def test_stacked_tables_go_into_a_life_table():
    life = sv.life_table(read(SHAPES["ages in each"]).assign(ex=0.5), by="sex", ax="midpoint")
    found = life.life_expectancy(0).set_index("sex")["estimate"]
    assert found.to_dict() == pytest.approx({"Males": 0.5 + 0.75 + 0.375, "Females": 0.5 + 0.8 + 0.48})


def test_other_groups_by_age_are_stacked_and_may_differ_in_length():
    table = read("North,,,South,\nage,qx,,age,qx\n0,0.5,,0,0.25\n1,0.75,,1,1\n2,1,,,\n")
    assert table.to_dict("list") == {
        "group": ["North"] * 3 + ["South"] * 2,
        "age": [0, 1, 2, 0, 1],
        "qx": [0.5, 0.75, 1, 0.25, 1],
    }
    assert read(",2019,,2020,\nage,d,n,d,n\n0,1,2,3,4\n1,5,6,7,8\n")["year"].tolist() == [2019, 2019, 2020, 2020]


def test_the_visits_of_a_cohort_are_not_stacked():
    table = read(",,Entry,,Exit,\nid,age,bmi,sbp,bmi,sbp\n1,60,22,120,23,130\n2,61,25,140,26,150\n")
    assert list(table) == ["id", "age", "Entry bmi", "Entry sbp", "Exit bmi", "Exit sbp"]
    assert table["Exit bmi"].tolist() == [23, 26]


def test_groups_of_different_widths_and_a_row_that_says_what_is_counted():
    table = read(
        "Deaths by week\n,2019,2020,,2021*,\n,All,All,Flu,All,Flu*\n,number of deaths,,,,\n\n"
        "week 1,1,2,3,4,5\nweek 2,6,7,8,9,\n\nSource: an office\n"
    )
    assert list(table) == ["column_1", "2019 All", "2020 All", "2020 Flu", "2021* All", "2021* Flu*"]
    assert table.iloc[0].tolist() == ["week 1", 1, 2, 3, 4, 5]


def test_an_outer_label_is_repeated():
    table = read(",,a,b\n\n,,share of deaths,\n\n2020,May,1,2\n,June,3,4\n2021*,May,5,6\n,June,7,8\n")
    assert table["column_1"].tolist() == ["2020", "2020", "2021*", "2021*"]


def test_labels_that_could_head_either_column_are_refused():
    with pytest.raises(sv.DataError, match="Several columns are named"):
        read(",,Males,,Females,Other,\nage,a,b,c,a,b,c\n0,1,2,3,4,5,6\n1,1,2,3,4,5,6\n")


def test_a_header_of_years_in_a_later_table_is_not_data():
    table = read("Cancer\n,2018,2019,2020\nMay,1,2,3\nJune,4,5,6\n\nHeart\n,2018,2019,2020\nMay,7,8,9\nJune,1,1,1\n")
    assert table[["table", "2018"]].to_numpy().tolist() == [["Cancer", 1], ["Cancer", 4], ["Heart", 7], ["Heart", 1]]


def test_tables_with_different_columns_must_be_chosen():
    two = "age,deaths\n0,1\n1,2\n\nPopulation\nyear,men,women\n2019,3,4\n2020,5,6\n"
    with pytest.warns(sv.DataWarning, match="line 6 was read, and another on line 1 was left out"):
        pd.testing.assert_frame_equal(read(two), read(two, header=6))
    with pytest.raises(sv.DataError, match="2 tables with different columns.*lines 2, 7.*part="):
        read(two, header=1)
    assert read(two, part=1).to_dict("list") == {"age": [0, 1], "deaths": [1, 2]}
    assert read(two, part=2, line_numbers=True)["women"].to_dict() == {7: 4, 8: 6}
    with pytest.raises(sv.DataError, match="holds 2 tables"):
        read(two, part=3)


def test_joined_files_with_the_same_title_are_one_table():
    one = "Deaths in the town\nage,deaths\n0,1\n1,2\n\n"
    assert read(one * 2)["deaths"].tolist() == [1, 2, 1, 2]


def test_a_sheet_of_notes_is_not_the_default():
    book = workbook(Methodology=[["a", "b"], [1, 2], [3, 4]], data=[["c", "d"], [5, 6], [7, 8]])
    with pytest.warns(sv.DataWarning, match="'data', 'Methodology'"):
        assert list(read(book)) == ["c", "d"]


@pytest.mark.parametrize("sep", ",;\t")
@pytest.mark.parametrize("line", ["Key {0}:{1}some words", "A remark, number {0}, in prose", "Key {0}{1}words"])
@pytest.mark.parametrize("length", [15, 150])
def test_a_long_preamble(length, line, sep):
    preamble = "".join(line.format(i, sep) + "\n" for i in range(length))
    table = read(f"{preamble}\nage{sep}qx\n" + "".join(f"{age}{sep}0.5\n" for age in range(20)))
    assert table.to_dict("list") == {"age": list(range(20)), "qx": [0.5] * 20}


FROM_R = {
    "write.table": '"t" "e" "g"\n"1" 2.5 TRUE "a b, c"\n"2" NA FALSE "say \\"d\\""\n"3" 1e+05 TRUE NA\n',
    "dec": '"t" "e" "g"\n"1" 2,5 TRUE "a b, c"\n"2" NA FALSE "say \\"d\\""\n"3" 1e+05 TRUE NA\n',
    "sep": '"t","e","g"\n"1",2.5,TRUE,"a b, c"\n"2",NA,FALSE,"say \\"d\\""\n"3",1e+05,TRUE,NA\n',
    "no quotes": 't\te\tg\n1\t2.5\tTRUE\ta b, c\n2\tNA\tFALSE\tsay "d"\n3\t1e+05\tTRUE\tNA\n',
    "write.csv": '"","t","e","g"\n"1",2.5,TRUE,"a b, c"\n"2",NA,FALSE,"say ""d"""\n"3",1e+05,TRUE,NA\n',
    "write.csv2": '"";"t";"e";"g"\n"1";2,5;TRUE;"a b, c"\n"2";NA;FALSE;"say ""d"""\n"3";1e+05;TRUE;NA\n',
}


@pytest.mark.parametrize("way", FROM_R)
def test_tables_written_by_r(way):
    right = {
        "column_1": [1, 2, 3],
        "t": [2.5, np.nan, 1e5],
        "e": [True, False, True],
        "g": ["a b, c", 'say "d"', np.nan],
    }
    pd.testing.assert_frame_equal(read(FROM_R[way]), pd.DataFrame(right))


def test_other_row_names_from_r():
    assert read('"a" "b"\n"Ann Lee" "x" "y"\n"Bo" "z" "w"\n')["b"].tolist() == ["y", "w"]
    assert read('"t"\n"1" 2.5\n"2" 4\n')["t"].tolist() == [2.5, 4]
    assert read("t e\n2 2.5 1\n7 4 0\n")["t"].tolist() == [2.5, 4]
    assert read('"path","n"\n"C:\\",1\n"D:\\",2\n')["path"].tolist() == ["C:\\", "D:\\"]


@pytest.mark.parametrize(
    "text", ["id,t\n1,0,5\n2,0,25\n", "t,e\n1,5,0\n2,5,1\n3,25,1\n", "age\td\n1\t3\t90\n2\t4\t80\n"]
)
def test_a_header_that_is_short_for_another_reason_is_refused(text):
    with pytest.raises(sv.DataError, match="header has 2 cells"):
        read(text)


def test_the_national_life_tables_of_the_uk(shared):
    table = sv.read_table(shared / "files/ons/nationallifetables3yearuk.xlsx", sheet="2017-2019")
    assert list(table) == ["sex", "age", "mx", "qx", "lx", "dx", "ex"] and len(table) == 202
    found = sv.life_table(table, by="sex").life_expectancy(0).set_index("sex")["estimate"]
    assert found.to_dict() == pytest.approx({"Males": 79.37, "Females": 83.06}, abs=0.01)
