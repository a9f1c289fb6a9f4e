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
