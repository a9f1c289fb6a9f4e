"""The totals that the checks on times find on their way, on enough rows for several blocks."""

import numpy as np
import pandas as pd
import pytest

import survmodels as sv
from survmodels.data.groups import read_groups

FORMULA, ROWS = "Surv(start, stop, died) ~ 1", 100_000


@pytest.fixture
def data():
    rng = np.random.default_rng(0)
    start = 1.0 * rng.integers(10, 50, ROWS)
    return pd.DataFrame({"start": start, "stop": start + rng.integers(1, 9, ROWS), "died": 1, "copies": 2})


@pytest.mark.parametrize("copies", [None, "copies"])
def test_the_extremes_can_lie_in_any_block(data, copies):
    data.loc[50_000, "start"], data.loc[ROWS - 1, "stop"] = 3, 70
    counts = read_groups(FORMULA, data, freq_weights=copies).counts
    total = (data.stop - data.start).sum() * (2 if copies else 1)
    assert (counts.first, counts.last, counts.person_time) == (3, 70, total)


def test_rows_that_are_dropped_later_do_not_count(data):
    data["weight"] = 1.0
    data.loc[70_000, ["start", "stop", "weight"]] = 0, 99, 0
    kept, counts = data.drop(70_000), read_groups(FORMULA, data, prob_weights="weight").counts
    assert (counts.first, counts.last, counts.person_time) == (10, 57, (kept.stop - kept.start).sum())


@pytest.mark.parametrize(
    ("start", "stop", "message"),
    [(-1, 5, "negative"), (5, np.inf, "infinite"), (np.inf, np.inf, "infinite"), (9, 8, "lies before the entry")],
)
def test_one_bad_row_in_a_late_block_is_refused(data, start, stop, message):
    data.loc[ROWS - 5, ["start", "stop"]] = start, stop
    with pytest.raises(sv.DataError, match=message):
        sv.kaplan_meier(FORMULA, data)


@pytest.mark.parametrize("times", ["np.sqrt(start), stop", "start, stop * np.sqrt(copies)"])
def test_a_time_that_an_expression_leaves_without_a_value_is_refused(data, times):
    data.loc[ROWS - 5, "start" if "(start" in times else "copies"] = -1
    with pytest.raises(sv.DataError, match="is not a number"):
        sv.kaplan_meier(f"Surv({times}, died) ~ 1", data)
