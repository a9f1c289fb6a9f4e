import numpy as np
import pandas as pd
import pytest

from survmodels import DataError, DataWarning
from survmodels.data.counts.table import read_counts


@pytest.fixture
def table():
    return pd.DataFrame(
        {
            "area": list("bbbaaa"),
            "age": ["0-14", "15-64", "65+"] * 2,
            "deaths": [1.0, 5, 30, 2, 6, 40],
            "exposure": [100.0, 300, 200, 110, 310, 210],
        },
        index=list("uvwxyz"),
    )


@pytest.fixture
def causes():
    index = pd.MultiIndex.from_product([range(0, 60, 10), ["x", "y"]], names=["age", "cause"])
    return pd.DataFrame({"deaths": np.arange(12.0) ** 2, "exposure": 1000.0}, index).reset_index()


def test_layout_follows_category_order_and_ignores_row_order(table):
    table["area"] = pd.Categorical(table["area"], ["c", "b", "a"])
    counts = read_counts(table.sample(frac=1, random_state=1).convert_dtypes(), by="area")
    (grid,) = counts.grids
    assert counts.keys["area"].tolist() == ["b", "a"] and grid.end == np.inf
    np.testing.assert_equal(grid.deaths, [[1, 5, 30], [2, 6, 40]])
    np.testing.assert_equal(grid.rates[0], [1 / 100, 5 / 300, 30 / 200])


def test_different_grids(table):
    table["age"] = ["0-14", "15-64", "65-74", 0, 20, 70]
    counts = read_counts(table, by="area")
    np.testing.assert_equal(counts.gather([grid.lower[None] for grid in counts.grids]), [[0, 20, 70], [0, 15, 65]])
    np.testing.assert_equal(counts.gather([np.array([grid.end]) for grid in counts.grids]), [np.nan, 75])


@pytest.mark.parametrize(
    ("name", "value", "message"),
    [
        ("deaths", np.nan, r"'deaths' is missing or suppressed in 1 row \('v'\)"),
        ("deaths", -1, "negative"),
        ("exposure", np.inf, "infinite"),
        ("exposure", 0, "'exposure' is zero"),
        ("age", "15-59", "gap from 60 to 65"),
        ("age", "10-64", "0-14 and 10-64 overlap"),
        ("age", "0-14", "repeats '0-14'"),
        ("age", "Total", "total"),
        ("age", "Not Stated", "unknown"),
        ("age", None, "missing"),
    ],
)
def test_faults_raise_or_skip(table, name, value, message):
    table.loc["v", name] = value
    with pytest.raises(DataError, match=f"area='b'.*{message}"):
        read_counts(table, by="area")
    with pytest.warns(DataWarning, match=message) as caught:
        counts = read_counts(table, by="area", errors="skip")
    assert len(caught) == 1
    np.testing.assert_equal(counts.gather([grid.deaths.sum(axis=1) for grid in counts.grids]), [48, np.nan])


def test_a_forgotten_key_is_named(table):
    with pytest.raises(DataError, match="differ in 'area'"):
        read_counts(table)


def test_forms(table):
    rates = table.assign(mx=0.1).drop(columns="deaths")
    assert read_counts(rates, by="area", forms=[("deaths", "exposure"), ("mx",)]).form == ("mx",)
    with pytest.raises(DataError, match="no column 'deaths'"):
        read_counts(rates, by="area")
    with pytest.raises(DataError, match="no column 'died'"):
        read_counts(rates, by="area", deaths="died", forms=[("deaths", "exposure"), ("mx",)])


def test_exposure_counts_once_over_causes(causes):
    (grid,) = read_counts(causes).grids
    assert (grid.exposure == 1000).all() and grid.deaths[0, 1] == 13 and grid.by_cause["deaths"][0, 1, 1] == 9


@pytest.mark.parametrize("label", ["All causes", "A00-Y89"])
def test_a_total_among_the_causes(causes, label):
    total = causes.groupby("age", as_index=False).agg({"deaths": "sum", "exposure": "first"}).assign(cause=label)
    with pytest.raises(DataError, match=f"{label}.*twice"):
        read_counts(pd.concat([causes, total]))


def test_faults_of_causes(causes):
    with pytest.raises(DataError, match="'y' at age 10"):
        read_counts(causes.drop(3))
    causes.loc[3, "exposure"] = 900
    with pytest.raises(DataError, match=r"differs between the causes.*\(2, 3\)"):
        read_counts(causes)


def test_a_lost_row_among_bare_bounds():
    table = pd.DataFrame({"age": range(0, 90, 5), "deaths": 1, "exposure": 50}).drop(6)
    with pytest.warns(DataWarning, match="from 25 to 35"):
        read_counts(table)
