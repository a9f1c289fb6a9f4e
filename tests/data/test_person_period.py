import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import survmodels as sv


@pytest.fixture
def people():
    return pd.DataFrame(
        {
            "since": [0, 1, 0],
            "months": [2, 3, 1],
            "left": [1, 0, 1],
            "sex": list("mfm"),
            "work1": ["no", "no", "yes"],
            "work2": ["yes", "no", None],
            "work3": [None, "yes", None],
        },
        index=list("abc"),
    )


@pytest.mark.parametrize(
    "varying",
    ["work", ["work"], {"work": ["work1", "work2", "work3"]}, {"work": {3: "work3", 1: "work1", 2: "work2"}}],
)
def test_case_worked_on_paper(people, varying):
    before = people.copy()
    out = sv.person_period(people, entry="since", exit="months", event="left", varying=varying)
    assert list(out.columns) == ["sex", "period", "event", "work"]
    assert list(out.itertuples(name=None)) == [
        ("a", "m", 1, 0, "no"),
        ("a", "m", 2, 1, "yes"),
        ("b", "f", 2, 0, "no"),
        ("b", "f", 3, 0, "yes"),
        ("c", "m", 1, 1, "yes"),
    ]
    pd.testing.assert_frame_equal(people, before)


@given(st.lists(st.tuples(st.integers(0, 9), st.integers(1, 9), st.booleans()), min_size=1))
def test_agrees_with_a_loop(spells):
    df = pd.DataFrame(spells, columns=["entry", "length", "event"]).eval("exit = entry + length")
    out = sv.person_period(df, entry="entry", exit="exit", event="event", names={"period": "month"})
    looped = [(i, t, e and t == a + n) for i, (a, n, e) in enumerate(spells) for t in range(a + 1, a + n + 1)]
    assert list(out[["month", "event"]].itertuples(name=None)) == looped


def test_categories_keep_their_order(people):
    kind = pd.CategoricalDtype(["yes", "no"])
    people = people.astype({f"work{k}": kind for k in (1, 2, 3)})
    out = sv.person_period(people, exit="months", event="left", varying="work")
    assert list(out["work"].cat.categories) == ["yes", "no"]


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        ({"months": 2.5}, {}, "whole number"),
        ({"months": 4}, {"varying": "work"}, "periods 4"),
        ({"months": 1e18}, {}, "limit"),
        ({"period": 1}, {}, "names="),
        ({"work_1": 1}, {"varying": "work"}, "one period"),
        ({}, {"varying": "job"}, "'job1'"),
        ({}, {"varying": {"event": "work"}}, "another name"),
        ({"left": np.array([1, 2, 2])}, {}, "== 2"),
    ],
)
def test_bad_input_is_refused(people, change, options, message):
    with pytest.raises(sv.DataError, match=message):
        sv.person_period(people.assign(**change), exit="months", event="left", **options)


def test_a_row_with_no_period_is_dropped_with_a_warning(people):
    with pytest.warns(sv.DataWarning, match="1 row \\('a'\\).*1 event"):
        assert len(sv.person_period(people.assign(months=[0, 3, 1]), exit="months", event="left")) == 4
