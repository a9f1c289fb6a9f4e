"""Workbooks, actuarial tables and Stata files on the command line."""

import io

import numpy as np
import pandas as pd
import pytest

from survmodels.cli import main
from tests.io.test_actuarial import SELECT, ULTIMATE, export
from tests.io.test_shapes import SHAPES, as_workbook
from tests.io.test_statistical import stata


@pytest.fixture
def printed(tmp_path, capsys):
    def call(command, content, *words):
        (tmp_path / "data").write_bytes(content)
        assert main([command, str(tmp_path / "data"), *words, "--format", "csv"]) == 0
        return pd.read_csv(io.StringIO(capsys.readouterr().out))

    return call


def test_tables_side_by_side_give_a_life_table_each(printed):
    found = printed("lifetable", as_workbook(SHAPES["one column of ages"]), "--at", "1", "--horizon", "2")
    assert found.set_index("sex")["estimate"].to_dict() == pytest.approx({"Males": 0.75, "Females": 0.8})


@pytest.mark.parametrize(("issue_age", "years"), [("61", 1.840625), ("ultimate", 1.4375)])
def test_one_age_at_issue(printed, issue_age, years):
    found = printed(
        "lifetable",
        export(SELECT, ULTIMATE).encode(),
        "--where",
        f"issue_age={issue_age}",
        "--at",
        "61",
        "--horizon",
        "64",
    )
    assert found["estimate"].tolist() == pytest.approx([years])


def test_a_stata_file_gives_what_its_csv_gives(printed):
    draw = np.random.default_rng(0)
    cohort = pd.DataFrame({"t": draw.weibull(2, 60), "died": draw.integers(0, 2, 60), "g": draw.choice(["a", "b"], 60)})
    saved = stata(cohort.astype({"g": "category"}), value_labels={"died": {0: "alive", 1: "dead"}})
    pd.testing.assert_frame_equal(
        printed("fit", saved, "Surv(t, died == 'dead') ~ g", "--model", "cox"),
        printed("fit", cohort.to_csv(index=False).encode(), "Surv(t, died) ~ g", "--model", "cox"),
    )
    counts = pd.DataFrame({"age": [0, 40, 70], "deaths": [40, 210, 900], "exposure": [50_000, 35_000, 12_000]})
    pd.testing.assert_frame_equal(
        printed("lifetable", stata(counts)), printed("lifetable", counts.to_csv(index=False).encode())
    )


def test_part_chooses_one_of_several_tables(printed):
    content = b"Rates\nage,mx\n0,0.01\n60,0.1\n80,0.2\n\nCounts\nage,deaths,exposure\n0,1,100\n60,5,100\n80,25,100\n"
    found = [printed("lifetable", content, "--part", part, "--at", "80")["estimate"].item() for part in "12"]
    assert found == pytest.approx([5, 4])


def test_codes_keeps_the_numbers_of_a_labelled_column(printed):
    counts = pd.DataFrame({"area": [1, 1, 2, 2], "age": [60, 80] * 2, "deaths": [3, 20, 4, 25], "exposure": 100})
    saved, words = stata(counts, value_labels={"area": {1: "north", 2: "south"}}), ("--by", "area", "--at", "80")
    for flags, areas in (((), ["north", "south"]), (("--codes", "area"), [1, 2])):
        found = printed("lifetable", saved, *words, *flags)
        assert found["area"].tolist() == areas and found["estimate"].tolist() == pytest.approx([5, 4])
