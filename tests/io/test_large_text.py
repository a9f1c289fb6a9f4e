"""A large file is parsed in pieces, which must not show."""

import pandas as pd
import pytest

import survmodels as sv
from survmodels.io import delimited, sheet

ROWS = [f"{i},{i % 7},{'ab'[i % 2]}" for i in range(3000)]


@pytest.mark.filterwarnings("ignore::survmodels.DataWarning")
@pytest.mark.parametrize("place", [0, 1500, 2999])
@pytest.mark.parametrize("odd", ["1,2,a", "1,2.5,a", "1,,", "1,NA,a", "1,unknown,a", "1,2,3", "", '1,2,"a\nb"'])
def test_pieces_give_what_the_whole_gives(tmp_path, monkeypatch, odd, place):
    (path := tmp_path / "long.csv").write_text("\n".join(["id,count,group", *ROWS[:place], odd, *ROWS[place:]]))
    monkeypatch.setattr(sheet, "QUICK_FROM", 0)
    whole = sv.read_table(path)
    monkeypatch.setattr(delimited, "_PIECE", 2000)
    pd.testing.assert_frame_equal(sv.read_table(path), whole)
    assert len(whole) == len(ROWS) + bool(odd)


@pytest.mark.parametrize("piece", [20_000, 4_000_000])
def test_letters_of_several_bytes_shift_nothing(tmp_path, monkeypatch, piece):
    towns = ["Malmö", "Łódź", None, "東京"] * 15_000
    rows = [f"{i},{town or ''}" for i, town in enumerate(towns)]
    (path := tmp_path / "long.csv").write_text("\n".join(["Décès à domicile", "", "n°,città", *rows]), "utf-8")
    monkeypatch.setattr(sheet, "QUICK_FROM", 0)
    monkeypatch.setattr(sheet, "_from_rows", None)  # the slow way would hide a failure of the quick one
    monkeypatch.setattr(delimited, "_PIECE", piece)
    table = sv.read_table(path)
    assert table["n°"].tolist() == list(range(len(towns)))
    assert [None if pd.isna(town) else town for town in table["città"]] == towns
