import numpy as np
import pandas as pd
import pytest

import survmodels as sv

pytestmark = pytest.mark.filterwarnings("error")

RATES = {"age": ["60-64", "65-69", "70+"], "mx": [0.01, 0.02, 0.04]}
SINCE = {"age": "since", "exposure": "lived", "age_entry": "since_entry", "age_exit": "since_exit"}


@pytest.fixture
def first():
    """Ages 62-65, 65-68 (dies) and 69-70, 70-73, with the time since diagnosis at both ends of each piece."""
    people = {"start": [62.0, 69.0], "stop": [68.0, 73.0], "died": [1, 0], "diagnosed": [61.0, 69.0], "born": 1930.0}
    pieces = sv.split_follow_up(people, entry="start", exit="stop", event="died", birth="born", ages=5, years=5)
    return pieces.assign(a=pieces.age_entry - pieces.diagnosed, b=pieces.age_exit - pieces.diagnosed)


@pytest.mark.parametrize("unit", [1, 12, 52])
def test_a_second_split_keeps_every_sum(first, unit):
    first = sv.expected_deaths(first, RATES).assign(a=first.a * unit, b=first.b * unit)
    names = SINCE | {"deaths": "event"}
    second = sv.split_follow_up(first, entry="a", exit="b", event=first.deaths == 1, ages=2 * unit, names=names)
    np.testing.assert_allclose(second["exposure"], [1, 2, 2, 1, 1, 1, 2])
    np.testing.assert_allclose(second["age_entry"], [62, 63, 65, 67, 69, 70, 71])
    np.testing.assert_allclose(second["year_exit"], [1993, 1995, 1997, 1998, 2000, 2001, 2003])
    np.testing.assert_allclose(second["expected"], [0.01, 0.02, 0.04, 0.02, 0.02, 0.04, 0.08])
    assert second["deaths"].tolist() == [0, 0, 0, 1, 0, 0, 0]
    again = sv.expected_deaths(second.drop(columns="expected"), RATES)
    np.testing.assert_allclose(again["expected"], second["expected"])


def test_a_second_split_on_dask(first):
    dd = pytest.importorskip("dask.dataframe")
    options = {"entry": "a", "exit": "b", "event": "deaths", "ages": 2, "names": SINCE}
    lazy = sv.split_follow_up(dd.from_pandas(first, 2), **options)
    pd.testing.assert_frame_equal(lazy.compute(), sv.split_follow_up(first, **options))


def test_person_period_shares_out_too():
    people = {"months": [3, 2], "left": [1, 0], "pyrs": [3 / 12, 2 / 12], "deaths": [1, 1], "expected": [0.6, 0.2]}
    periods = sv.person_period(people, exit="months", event="left")
    np.testing.assert_allclose(periods["pyrs"], 1 / 12)
    np.testing.assert_allclose(periods["expected"], [0.2, 0.2, 0.2, 0.1, 0.1])
    assert periods["deaths"].tolist() == [0, 0, 1, 0, 1]


def test_covariates_of_the_same_names_are_copied():
    people = {
        "t": [2, 1],
        "left": [1, 0],
        "exposure": [7.5, 0.0],
        "deaths": [0, 3],
        "age_entry": 50,
        "age_exit": [52, 51],
    }
    periods = sv.person_period(people, exit="t", event="left")
    pd.testing.assert_frame_equal(periods.iloc[:, :4], pd.DataFrame(people).iloc[[0, 0, 1], 2:])


def test_expected_deaths_that_cannot_be_shared_get_a_warning():
    with pytest.warns(sv.DataWarning, match="'expected' is copied"):
        sv.split_follow_up({"a": 60.0, "b": 63.0, "e": 0, "expected": 0.1}, entry="a", exit="b", event="e")
