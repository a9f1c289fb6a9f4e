"""Stata, SAS and SPSS files."""

import gzip
import io
import sys
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

import survmodels as sv
from tests.io.test_table import read

PLAIN = pd.DataFrame(
    {
        "t": [0, 2.5, np.nan],
        "n": [100, 0, 3],
        "town": ["Lund", np.nan, "Oslo"],
        "born": np.array(["1920-01-02", "NaT", "2001-12-31"], dtype="datetime64[us]"),
    }
)


@pytest.fixture
def pyreadstat():
    return pytest.importorskip("pyreadstat")


def stata(table, **options):
    saved = io.BytesIO()
    pd.DataFrame(table).to_stata(saved, write_index=False, **options)
    return saved.getvalue()


@pytest.mark.parametrize("version", [114, 117, 118, 119])
def test_stata(version):
    saved = stata(PLAIN.astype({"n": "int8"}).fillna({"town": ""}), version=version, convert_dates={"born": "td"})
    pd.testing.assert_frame_equal(read(saved), PLAIN)
    pd.testing.assert_frame_equal(read(gzip.compress(saved), columns=["n"]), PLAIN[["n"]])
    with pytest.raises(sv.DataError, match="not a readable Stata file"):
        read(saved[: len(saved) // 2])


@pytest.mark.parametrize("kind", ["sav", "xport", "por", "dta"])
def test_what_pyreadstat_writes(pyreadstat, tmp_path, kind):
    getattr(pyreadstat, f"write_{kind}")(PLAIN, str(tmp_path / "data"))
    pd.testing.assert_frame_equal(sv.read_table(tmp_path / "data").rename(columns=str.lower), PLAIN)


def test_labels_are_categories_in_the_order_of_their_codes():
    saved = stata({"g": [10, 2, np.nan, 3, 4]}, value_labels={"g": {10: "a", 2: "z", 3: "o", 4: "o", 7: "unused"}})
    found = read(saved)["g"]
    assert found.cat.categories.tolist() == ["z", "o (3)", "o (4)", "a"]
    assert found.cat.codes.tolist() == [3, 0, -1, 1, 2]
    assert read(saved, codes="g")["g"].sum() == read(saved, codes=True)["g"].sum() == 19


def test_a_partly_labelled_column_keeps_its_numbers():
    saved = stata(
        {"age": [50, 90, 999], "pain": [1, 3, 5]},
        value_labels={"age": {999: "Refused", 90: "90 or over"}, "pain": {1: "None", 5: "Worst"}},
    )
    with pytest.warns(sv.DataWarning, match="numbers: 'age' has 999 for 'Refused'\\. "):
        assert read(saved).to_dict("list") == {"age": [50, 90, 999], "pain": [1, 3, 5]}
    for missing in ("Refused", 999):
        np.testing.assert_array_equal(read(saved, missing=missing)["age"], [50, 90, np.nan])
    assert read(saved, codes="age", text="pain")["pain"].tolist() == ["None", "3", "Worst"]


def test_declared_missing_codes(pyreadstat, tmp_path):
    labels = {"g": {1: "yes", 2: "no", 9: "refused"}}
    table = pd.DataFrame({"g": [2, 9, 1], "x": [-1, 5.5, -3]})
    ranges = {"g": [9], "x": [{"lo": -9, "hi": -1}]}
    pyreadstat.write_sav(table, str(tmp_path / "a"), variable_value_labels=labels, missing_ranges=ranges)
    table = pd.DataFrame({"g": [2, "a", 1], "x": ["z", 5.5, "b"]})
    labels, letters = {"g": {1: "yes", 2: "no", "a": "refused"}}, {"g": ["a"], "x": ["z", "b"]}
    pyreadstat.write_dta(table, str(tmp_path / "b"), variable_value_labels=labels, missing_user_values=letters)
    right = pd.DataFrame({"g": pd.Categorical(["no", None, "yes"], ["yes", "no"]), "x": [np.nan, 5.5, np.nan]})
    for name in "ab":
        pd.testing.assert_frame_equal(sv.read_table(tmp_path / name), right)


def test_old_stata_text_and_years():
    table = {"town": ["Malm\xf6"], "g": pd.Categorical(["\xe9"]), "year": pd.to_datetime(["1999-01-01"])}
    assert read(stata(table, version=114, convert_dates={"year": "ty"})).iloc[0].tolist() == ["Malm\xf6", "\xe9", 1999]


def test_sas_special_missings_and_faults(pyreadstat, tmp_path):
    pyreadstat.write_xport(pd.DataFrame({"x": [1, np.nan, 2]}), str(tmp_path / "a"), file_format_version=5)
    saved = (tmp_path / "a").read_bytes()
    assert saved.count(b"." + bytes(7)) == 1
    np.testing.assert_array_equal(read(saved.replace(b"." + bytes(7), b"A" + bytes(7)))["x"], [1, np.nan, 2])
    with pytest.raises(sv.DataError, match="cut short"):
        read(saved[:-70])
    with pytest.raises(sv.DataError, match="2 data sets"):
        read(saved + saved[240:])


def test_sas_labels_come_from_the_catalogue_beside_the_file(monkeypatch, tmp_path):
    """No free program writes these two files, so the parser is a stand-in."""
    about = SimpleNamespace(original_variable_types={"sex": "SEXF8", "t": None})
    parser = SimpleNamespace(
        read_sas7bdat=lambda file, **_: (pd.DataFrame({"sex": [2.0, 1.0], "t": [1.0, 2.0]}), about),
        read_sas7bcat=lambda file, **_: (None, SimpleNamespace(value_labels={"SEXF": {1.0: "M", 2.0: "F"}})),
    )
    monkeypatch.setitem(sys.modules, "pyreadstat", parser)
    (tmp_path / "a.sas7bdat").write_bytes(bytes(12) + b"\xc2\xea\x81\x60")
    assert sv.read_table(tmp_path / "a.sas7bdat")["sex"].tolist() == [2, 1]
    (tmp_path / "formats.sas7bcat").touch()
    assert sv.read_table(tmp_path / "a.sas7bdat").to_dict("list") == {"sex": ["F", "M"], "t": [1, 2]}


def test_messages(monkeypatch):
    monkeypatch.setitem(sys.modules, "pyreadstat", None)
    with pytest.raises(sv.DataError, match=r"SPSS files needs pyreadstat.*survmodels\[readstat\]"):
        read(b"$FL2@(#) SPSS DATA FILE")
    with pytest.raises(sv.DataError, match="sep= does not apply"):
        read(stata({"x": [1]}), sep=";")
