"""A published life table goes in as it is, and its ex comes out."""

import numpy as np
import pandas as pd
import pytest

import survmodels as sv

DROPPED = [[], ["mx"], ["mx", "qx"], ["qx", "lx", "dx"]]


def printed_table(last):
    """A table worked out to age 130 and printed, rounded, up to the closed age ``last``."""
    age = np.arange(40, 131)
    m = 0.6 / (1 + np.exp(-0.115 * (age - 93)))
    q = m / (1 + m / 2)
    alive = 1e5 * np.cumprod(np.r_[1, 1 - q[:-1]])
    ex = (alive * (1 - q / 2))[::-1].cumsum()[::-1] / alive
    table = pd.DataFrame({"age": age, "mx": m, "qx": q, "lx": alive, "dx": alive * q, "ex": ex})
    return table[age <= last].round({"mx": 6, "qx": 6, "lx": 1, "dx": 1, "ex": 2})


@pytest.mark.parametrize("last", [69, 100])
@pytest.mark.parametrize("dropped", DROPPED, ids=str)
def test_a_closed_last_age_takes_the_printed_ex(dropped, last):
    printed = printed_table(last)
    ours = sv.life_table(printed.drop(columns=dropped)).table
    np.testing.assert_allclose(ours["ex"], printed["ex"], atol=0.011)


def test_an_ex_that_does_not_belong_to_the_rates_is_left_alone():
    changed = printed_table(100).assign(mx=lambda d: 1.2 * d["mx"])
    for table in (changed, changed.assign(ex="n/a")):
        pd.testing.assert_frame_equal(sv.life_table(table).table, sv.life_table(changed[["age", "mx"]]).table)


def test_ons_sheets(shared):
    pytest.importorskip("openpyxl")
    path = shared / "files/ons/nationallifetables3yearuk.xlsx"
    for sheet in pd.read_excel(path, sheet_name=["2017-2019", "1980-1982"], header=6, nrows=101).values():
        for dropped in DROPPED:
            ours = sv.life_table(sheet.iloc[:, :6].drop(columns=dropped), age="x").table
            np.testing.assert_allclose(ours["ex"], sheet["ex"], atol=0.011)


def test_an_actuarial_table_that_ends_in_one(shared):
    table = pd.read_csv(shared / "files/actuarial/t17.csv", encoding="cp1252", skiprows=24, names=["age", "qx"])
    complete = np.cumprod(1 - table["qx"]).sum() + 0.5
    assert sv.life_table(table).life_expectancy(0)["estimate"].item() == pytest.approx(complete, abs=0.002)


RUNS_OUT = {"age": [97, 98, 99, 100], "qx": [0.4, 0.5, 0.7, 1]}


def test_a_last_probability_of_one_ends_the_table_within_that_year():
    table = sv.life_table(RUNS_OUT)
    alive = np.array([1, 0.6, 0.3, 0.09])
    assert table.table["age"].tolist() == RUNS_OUT["age"]
    np.testing.assert_allclose(table.table["ex"], alive[::-1].cumsum()[::-1] / alive - 0.5)
    np.testing.assert_allclose(table.survival([100, 100.5, 101, 120])["estimate"], [0.09, 0.045, 0, 0])
    np.testing.assert_allclose(table.life_expectancy([100, 100.5], horizon=101)["estimate"], [0.5, 0.25])
    np.testing.assert_allclose(table.quantile([0.5, 0.99], given=100)["estimate"], [100.5, 100.99])


@pytest.mark.parametrize(
    "ask",
    [
        lambda t: t.life_expectancy(101),
        lambda t: t.hazard(115),
        lambda t: t.cumulative_hazard(102),
        lambda t: t.survival(103, given=102),
        lambda t: t.quantile(0.5, given=101),
    ],
)
def test_no_one_is_left_after_the_last_year(ask):
    with pytest.warns(sv.DataWarning, match="No one in the table reaches age 101") as caught:
        answer = ask(sv.life_table(RUNS_OUT))
    assert len(caught) == 1 and not np.isfinite(answer["estimate"]).any()


@pytest.mark.parametrize("change", [{"age": ["97", "98", "99", "100+"]}, {"qx": [0.3, 0.32, 0.35, 1]}])
def test_a_one_that_only_marks_the_open_group_does_not_end_the_table(change):
    with pytest.warns(sv.DataWarning, match="extrapolated"):
        table = sv.life_table(RUNS_OUT | change)
    assert table.survival(101, given=100)["estimate"].item() > 0.2
