import numpy as np
import pandas as pd
import pytest

import survmodels as sv
from survmodels.nonparametric import rank_tests

ARMS = "Surv(entry, exit, died) ~ arm"


@pytest.mark.parametrize(
    ("options", "weights"),
    [
        ({}, [1, 1, 1]),
        ({"method": "wilcoxon"}, [4, 4, 3]),
        ({"method": "tarone-ware"}, np.sqrt([4, 4, 3])),
        ({"method": "peto"}, [4 / 5, 16 / 25, 8 / 25]),
        ({"method": "fleming-harrington", "p": 1, "q": 1}, [0, 3 / 16, 63 / 256]),
    ],
)
def test_on_paper(six, options, weights):
    # At the times 1, 2 and 4, arm a has 2 of 4, 1 of 4 and 1 of 3 at risk, and one death each time, of 1, 1 and 2.
    excess, variance = np.array([1 / 2, 3 / 4, 1 / 3]), np.array([1 / 4, 3 / 16, 2 / 9])
    test = sv.logrank(ARMS, six, **options)
    assert test.statistic == pytest.approx((excess @ weights) ** 2 / (variance @ np.square(weights)))
    assert test.table["observed"].tolist() == [3, 1] and test.table["expected"][0] == pytest.approx(17 / 12)
    assert "on 1 df" in repr(test)


def test_matched_pairs_give_the_sign_test_in_any_block_size(monkeypatch):
    rng = np.random.default_rng(0)
    time = rng.exponential([1, 1.2], (1000, 2))
    rows = {"t": time.ravel(), "d": 1, "arm": np.tile([0, 1], 1000), "pair": np.repeat(np.arange(1000), 2)}
    first = (time[:, 0] < time[:, 1]).sum()
    for block in (7, 10**6):
        monkeypatch.setattr(rank_tests, "_BLOCK_CELLS", block)
        for options in ({}, {"method": "peto"}):
            test = sv.logrank("Surv(t, d) ~ arm + strata(pair)", rows, **options)
            assert test.statistic == pytest.approx((2 * first - 1000) ** 2 / 1000)


def test_groups_that_never_meet_cost_degrees_of_freedom(six):
    later = six.assign(entry=six["entry"] + 10, exit=six["exit"] + 10, arm=six["arm"].str.upper())
    test = sv.logrank(ARMS, pd.concat([six, later]))
    assert (test.statistic, test.df) == (pytest.approx(2 * sv.logrank(ARMS, six).statistic), 2)
    with pytest.raises(sv.DataError, match="nothing can be compared"):
        sv.logrank(ARMS + " + strata(arm)", six)


def test_trend_follows_the_order_of_categories_or_the_scores(simulate):
    rows = simulate(3, 50)
    rows["dose"] = pd.Categorical.from_codes(rows["run"], ["low", "mid", "high"])
    by_number, by_label = "Surv(exit, died) ~ I(run ** 2)", "Surv(exit, died) ~ dose"
    squares = sv.logrank(by_number, rows, trend=True).statistic
    for scores in ([0, 1, 4], {"high": 9, "low": 1, "mid": 3}):
        assert sv.logrank(by_label, rows, trend=scores).statistic == pytest.approx(squares)
    assert sv.logrank(by_label, rows, trend=True).statistic == pytest.approx(
        sv.logrank(by_number, rows, trend=[0, 1, 2]).statistic
    )


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("Surv(exit, died) ~ 1", {}, "only one"),
        (ARMS, {"p": 1}, "fleming-harrington"),
        (ARMS, {"method": "fleming-harrington"}, "at least one"),
        (ARMS, {"method": "fleming-harrington", "p": -1}, "not negative"),
        (ARMS, {"trend": [1, 1]}, "not all the same"),
        (ARMS, {"trend": {"a": 1}}, "each of"),
        (ARMS + " + cause", {"trend": True}, "one column"),
    ],
)
def test_bad_options(six, formula, options, message):
    with pytest.raises(sv.DataError, match=message):
        sv.logrank(formula, six, **options)


def test_a_series_of_scores_is_matched_by_its_index():
    rows = {"time": range(1, 10), "died": [1] * 9, "dose": list("aababcbcc")}
    by_label = sv.logrank("Surv(time, died) ~ dose", rows, trend=pd.Series({"b": 1, "a": 0, "c": 4}))
    assert by_label.statistic == sv.logrank("Surv(time, died) ~ dose", rows, trend=[0, 1, 4]).statistic
