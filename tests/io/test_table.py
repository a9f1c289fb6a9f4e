import gzip
import io
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import survmodels as sv
from survmodels.io import sheet, source

CLEAN = """\
born,sex,age,time,death,region,smoker
1950-03-14,F,61.5,1200.25,1,São Paulo,true
1948-11-02,M,70,300.5,0,North East,false
1939-01-25,F,-3.125,,1,North East,true
1951-06-07,M,55,2400000,0,West,false
"""
RIGHT = pd.DataFrame(
    {
        "born": np.array(["1950-03-14", "1948-11-02", "1939-01-25", "1951-06-07"], dtype="datetime64[us]"),
        "sex": list("FMFM"),
        "age": [61.5, 70, -3.125, 55],
        "time": [1200.25, 300.5, np.nan, 2400000],
        "death": [1, 0, 1, 0],
        "region": ["São Paulo", "North East", "North East", "West"],
        "smoker": [True, False, True, False],
    }
)
HEADER, BODY = CLEAN.split("\n", 1)
DUTCH = CLEAN.replace(",", ";").replace(".", ",")


def dated(form):
    text = CLEAN
    for day in RIGHT["born"]:
        text = text.replace(f"{day:%Y-%m-%d}", day.strftime(form))
    return text


def zipped(**members):
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w") as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return packed.getvalue()


def workbook(**sheets):
    book, saved = openpyxl.Workbook(), io.BytesIO()
    book.remove(book.active)
    for name, rows in sheets.items():
        page = book.create_sheet(name)
        for row in rows:
            page.append(row)
    book.save(saved)
    return saved.getvalue()


def read(content, **options):
    return sv.read_table(io.BytesIO(content.encode() if isinstance(content, str) else content), **options)


CELLS = [list(RIGHT.columns), *RIGHT.astype(object).where(RIGHT.notna(), None).to_numpy().tolist()]
SAVED = {
    "clean": CLEAN,
    "tabs": CLEAN.replace(",", "\t"),
    "bars": CLEAN.replace(",", "|"),
    "decimal commas": DUTCH,
    "thousands points": DUTCH.replace("1200", "1.200").replace("2400000", "2.400.000"),
    "thousands spaces": DUTCH.replace("1200", "1\u00a0200").replace("2400000", "2 400 000"),
    "thousands apostrophes": CLEAN.replace("1200", "1'200").replace("2400000", "2'400'000"),
    "thousands commas": CLEAN.replace("1200.25", '"1,200.25"').replace("2400000", '"2,400,000"'),
    "quoted decimal commas": "\n".join('"' + line.replace(";", '","') + '"' for line in DUTCH.splitlines()),
    "stated separator": "sep=;\n" + DUTCH,
    "BOM": CLEAN.encode("utf-8-sig"),
    "UTF-16": CLEAN.encode("utf-16"),
    "UTF-16 without BOM": CLEAN.encode("utf-16-be"),
    "UTF-32": CLEAN.encode("utf-32"),
    "Windows-1252": CLEAN.encode("cp1252"),
    "CRLF": CLEAN.replace("\n", "\r\n"),
    "CR": CLEAN.replace("\n", "\r"),
    "title": "Cohort of 2024\n\n" + CLEAN,
    "padded title": "Cohort,,,,,,\n,,,,,,\n" + CLEAN,
    "title with commas": "Deaths by age, sex, region, year, cause, class, and more\n" + CLEAN,
    "details": "# Exported: 2024-05-14\nRows,4\n" + CLEAN,
    "group names": "Person,,,Follow-up,,,\n" + CLEAN,
    "repeated group names": "Who,Who,Who,What,What,Where,Habit\n" + CLEAN,
    "units": f"{HEADER}\n,,years,(days),-,,\n{BODY}",
    "footer": CLEAN + "\nSource: the registry, 2024\n* provisional\n",
    "padded footer": CLEAN + ",,,,,,\nSource: the registry,,,,,,\n",
    "fence": f"```csv\n{CLEAN}```\n",
    "blank rows": CLEAN.replace("\n1939", "\n\n   \n,,,,,,\n1939") + "\n\n",
    "joined files": CLEAN.replace("\n1939", f"\n{HEADER}\n1939"),
    "stray spaces": CLEAN.replace(",", " , ").replace("North East", "North\u00a0East"),
    "trailing separators": CLEAN.replace("\n", ",\n"),
    "decomposed accents": CLEAN.replace("ã", "a\u0303"),
    "typographic digits": CLEAN.replace("-3.125", "\u22123.125").replace(",70,", ",\uff17\uff10,"),
    "whole numbers with a point": CLEAN.replace(",1,", ",1.0,"),
    "capital truth": CLEAN.replace("true", "TRUE"),
    "day first": dated("%d/%m/%Y"),
    "month first": dated("%m/%d/%Y"),
    "dotted dates": dated("%d.%m.%Y"),
    "month names": dated("%d %b %Y"),
    "Stata dates": dated("%d%b%Y"),
    "midnight": dated("%Y-%m-%dT00:00:00Z"),
    "gzip": gzip.compress(CLEAN.encode()),
    "zip": zipped(table=CLEAN),
    "xlsx": workbook(data=CELLS),
    "xlsx after notes": workbook(notes=[["Read me"]], data=[["Title"], [], *([None, *row] for row in CELLS)]),
    **{f"missing as {word}": CLEAN.replace(",,", f",{word},") for word in ("NA", "n/a", ".", "-", "#N/A", "Unknown")},
}


@pytest.fixture(params=["careful", "quick"])
def _either_parser(request, monkeypatch):
    if request.param == "quick":
        monkeypatch.setattr(sheet, "QUICK_FROM", 0)


pytestmark = pytest.mark.usefixtures("_either_parser")


@pytest.mark.parametrize("way", SAVED)
def test_a_file_as_people_save_it_gives_the_clean_table(way):
    pd.testing.assert_frame_equal(read(SAVED[way]), RIGHT)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CLEAN.replace(",70,", ",about 70,"), "'age' holds numbers, but has 'about 70' on line 3"),
        (CLEAN.replace(",70,", ",#DIV/0!,"), "'#DIV/0!' on line 3"),
        ("Title\n\nx,death\n1,0\n2,1\n3,yes\n4,1\n", "'death' holds numbers, but has 'yes' on line 6"),
        ("age,x\n" + "".join(f"{60 + i * i % 23},1\n" for i in range(99)) + "90+,1\n" + "60,1\n" * 50, r"'90\+'"),
        ("id,level\n1,0.5\n2,<0.1\n3,2.25\n4,1.5\n", "'<0.1' on line 3"),
        (CLEAN.replace("1948-11-02", "1948-13-02"), "'born' holds dates, but has '1948-13-02'"),
        ("born,x\n01/02/1950,1\n03/04/1951,2\n", "either the day or the month.*dayfirst="),
        ("born,x\n21/02/1950,1\n03/24/1951,2\n", "day first, but also '03/24/1951'"),
        ("born,x\n21/02/50,1\n23/04/51,2\n", "without a century"),
        ("age;exposure\n0;1.234\n1;5.678\n", "decimals or thousands.*'1.234'.*decimal="),
        ("age;x\n0;1,5\n1;2,5\n2;3.5\n", "mixes decimal points and commas, as in '3.5'"),
        ("age,deaths\n0,5\n4-Jan,2\n9-May,1\nOct-14,1\n15-19,3\n", "'4-Jan'.*spreadsheet"),
        ("age,deaths\n0,5\n45383,2\n45540,1\n10-14,1\n15-19,3\n", "'45383'.*spreadsheet"),
        (workbook(s=[["age", "d"], [0, 5], [pd.Timestamp("2024-04-01"), 2], ["15-19", 3]]), "2024-04-01.*spreadsheet"),
        ("age,mx\n0,0,5\n1,0,25\n", "header has 2 cells, but there are more on 2 lines"),
        ('a,b\n1,"x\n2,y\n3,z\n', "Line 2 opens a quote"),
        ('a,b\n1,"x\n2,y\n3,z"\n4,w\n', "Line 2 opens a quote"),
        ("1,2,3\n4,5,6\n", "column names are expected"),
        ("F,61.5,1\nM,70,0\n", "column names are expected"),
        ("a,b,a\n1,2,3\n", "named 'a'"),
        ("a,b,c\n1,2,3\n\na,b,d\n4,5,6\n", "'a' holds numbers, but has 'a' on line 4"),
        ("a,b\n", "no rows"),
        ("", "no table"),
        ("<!DOCTYPE html><title>Log in</title>", "web page"),
        (b"\xd0\xcf\x11\xe0" + bytes(99), r"\.xls"),
        (bytes(range(256)), "not a text file"),
        (gzip.compress(CLEAN.encode())[:-20], "damaged"),
        (zipped(a=CLEAN, b=CLEAN), "holds 2 files"),
        (workbook(s=[["a", "b"], [1, "=A2*2"], [2, "=A3*2"]]), "formula whose result was never saved"),
    ],
    ids=lambda value: value if isinstance(value, str) and "\n" not in value else "",
)
def test_a_doubtful_file_gets_a_message_that_names_the_cause(content, message):
    with pytest.raises(sv.DataError, match=message):
        read(content)


@pytest.mark.parametrize(
    "cells",
    [
        ["0", "1", "2", "3", "110+"],
        ["<1", "1", "5", "10", "15", "85+"],
        ["1-7", "8-9", "10", "10", "10"],
        ["0", "0", "0", "0", "cancer", "heart"],
        ["0", "1", "2", "3+", "0", "0", "0", "0"],
        ["None", "Light", "Unknown"],
        ["+", "-", "+"],
        ["12345678901234567891", "12345678901234567892"],
    ],
)
def test_labels_stay_labels(cells):
    assert read("x,n\n" + "".join(f"{cell},1\n" for cell in cells))["x"].tolist() == cells


def test_options_settle_what_the_file_does_not():
    assert read("a;b\n0;1.234\n1;5.678\n", decimal=",")["b"].tolist() == [1234, 5678]
    assert read("a;b\n0;1.234\n1;5.678\n", decimal=".")["b"].tolist() == [1.234, 5.678]
    assert read("d,x\n01/02/1950,1\n", dayfirst=False)["d"][0] == pd.Timestamp("1950-01-02")
    assert read("a,b\n007,NA\n010,NL\n", text=["a", "b"]).to_numpy().tolist() == [["007", "NA"], ["010", "NL"]]
    assert read("a,b\n1,-99\n2,5\n3,refused\n", missing=[-99, "refused"])["b"].count() == 1
    assert list(read("a,b\n2019,2020\n1,2\n", header=2)) == ["2019", "2020"]
    assert read("a,b\nМосква,1\n".encode("cp1251"), encoding="cp1251")["a"][0] == "Москва"  # noqa: RUF001
    assert list(read(CLEAN.replace(",70,", ",old,"), columns=["time", "sex"])) == ["time", "sex"]
    with pytest.raises(sv.DataError, match="Did you mean 'death'"):
        read(CLEAN, columns=["deaht"])


def test_one_column_settles_another():
    assert read("a;b\n0,5;1.234\n1;5.678\n")["b"].tolist() == [1234, 5678]
    assert read("a;b\n17;1.230\n1;678\n")["b"].tolist() == [1230, 678]
    assert read("a,b\n25/01/1950,01/02/2000\n")["b"][0] == pd.Timestamp("2000-02-01")


def test_a_fraction_in_a_workbook_is_never_thousands():
    table = read(workbook(s=[["a", "b"], [1.234, "0,5"], [5.678, "1,5"]]))
    assert table.to_numpy().tolist() == [[1.234, 0.5], [5.678, 1.5]]


def test_other_shapes_of_table():
    assert list(read("cause,2019,2020\nheart,1,2\nlung,3,4\n")) == ["cause", "2019", "2020"]
    assert list(read('"","a","b"\n"1",1,2\n"2",3,4\n')) == ["column_1", "a", "b"]
    assert list(read("# time,died\n1.5,1\n2,0\n")) == list(read("# time died\n1.5 1\n2 0\n")) == ["time", "died"]
    assert list(read("#,time,died\n1,1.5,1\n2,2,0\n")) == ["#", "time", "died"]
    assert list(read("age,0,1\n50,3,4\n60,5,6\n")) == ["age", "0", "1"]
    assert read("time\n1\n2.5\n")["time"].tolist() == [1, 2.5]
    assert read('time  group\n1  "a b"\n2.5  c\n')["group"].tolist() == ["a b", "c"]
    assert read('a,b\n1,"two\nlines"\n2,x\n')["b"][0] == "two\nlines"
    assert read("a,b\n1,6.3%\n2,12%\n")["b"].tolist() == [6.3, 12]
    assert len(read("age,deaths,exposure\n0-84,1,2\n85 years and over,,\n")) == 2


def test_what_is_left_out_or_guessed_is_said():
    with pytest.warns(sv.DataWarning, match="Line 6 .'Total'. adds up"):
        pd.testing.assert_frame_equal(read(CLEAN + "Total,,183.375,2401500.75,2,,\n"), RIGHT)
    with pytest.warns(sv.DataWarning, match="fewer cells than column names on line 3"):
        read("a,b,c\n1,2,3\n4,5\n6,7,8\n")
    with pytest.warns(sv.DataWarning, match="Windows-1252"):
        read("a,b\nМосква,1\n".encode("cp1251"))  # noqa: RUF001
    with pytest.warns(sv.DataWarning, match="three decimals"):
        assert read("a\tb\n" + "".join(f"{40 + i / 7:.3f}\t1\n" for i in range(30)))["a"][1] == 40.143
    for twin in ("Male", "male.", "\uff4dale"):
        with pytest.warns(sv.DataWarning, match="'male' and, on line 4,.*different labels"):
            read(f"sex,x\nmale,1\nfemale,2\n{twin},3\n")
    two = workbook(men=CELLS, women=CELLS[:3])
    with pytest.warns(sv.DataWarning, match="'men', 'women'"):
        assert len(read(two)) == 4
    assert len(read(two, sheet="women")) == len(read(two, sheet=1)) == 2


def test_paths(tmp_path, monkeypatch):
    (tmp_path / "cohort.csv").write_bytes(gzip.compress(CLEAN.encode()))
    pd.testing.assert_frame_equal(sv.read_table(tmp_path / "cohort.csv"), RIGHT)
    with pytest.raises(sv.DataError, match="Did you mean 'cohort.csv'"):
        sv.read_table(tmp_path / "cohrt.csv")
    with pytest.raises(sv.DataError, match="cannot be opened"):
        sv.read_table(tmp_path)
    monkeypatch.setattr(source, "UNPACKED_BYTES", 100)
    with pytest.raises(sv.DataError, match="unpacks to more than"):
        sv.read_table(tmp_path / "cohort.csv")


@given(
    st.lists(st.tuples(st.integers(-(10**9), 10**9), st.sampled_from(["a b", "x;y", "p,q", 'say "é"'])), min_size=1),
    st.sampled_from([(",", "."), (";", ","), (";", "."), ("\t", "."), ("\t", ","), (",", ",")]),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
)
def test_what_pandas_writes_comes_back(rows, style, encoding):
    table = pd.DataFrame([(1, "first"), *rows], columns=["count", "label"]).assign(share=lambda t: t["count"] / 100)
    pd.testing.assert_frame_equal(
        read(table.to_csv(sep=style[0], decimal=style[1], index=False).encode(encoding)), table
    )


def test_a_label_far_down_a_long_file_keeps_the_codes_above_it_as_written():
    table = read("code,a,b,c,d,e,f,g\n" + "01,,,,,,,1\n" * 70_000 + "01,,,,,,,1\nx,,,,,,,1\n", columns=["code"])
    assert table["code"].unique().tolist() == ["01", "x"]


def test_rows_can_be_labelled_by_their_lines():
    assert read("Title\n\na,b\n1,2\n\n3,4\n", line_numbers=True).index.tolist() == [4, 6]
